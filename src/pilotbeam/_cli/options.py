"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pilotbeam._atomic import PICTURE_SUFFIXES, check_destination
from pilotbeam._cli.syntax import assignment, meanings_of, numbers_of, value_of
from pilotbeam._errors import InputError
from pilotbeam._scenario import Scenario
from pilotbeam._scenario.kinds import KINDS
from pilotbeam._scenario.loading import scenario_keys
from pilotbeam._scenario.scenario import changed

Command = Callable[..., None]
Keys = dict[str, Any]

Json = Annotated[bool, Option("--json", help="Print one JSON object; all else goes to stderr.")]
ScenarioFile = Annotated[
    Path | None, Argument(metavar="[SCENARIO]", help="A TOML file. Flags override its keys.")
]
SavedDesign = Annotated[Path, Argument(metavar="BEAMS", help="The .npz file that design wrote.")]


def _writable(suffixes: tuple[str, ...]) -> Callable[[Path | None], Path | None]:
    """An option's callback, which refuses a destination before any work is spent."""
    return lambda path: path and check_destination(path, suffixes)


_picture = _writable(PICTURE_SUFFIXES)
Plot = Annotated[
    Path | None,
    Option(metavar="FILE", help="Draw a picture: .png, .pdf or .svg.", callback=_picture),
]


def output_option(metavar: str, text: str, *suffixes: str) -> Any:
    """The option -o. With `suffixes`, it is checked here and not by the library."""
    callback = _writable(suffixes) if suffixes else None
    return Option("--output", "-o", metavar=metavar, help=text, callback=callback)


Rows = Annotated[Path | None, output_option("ROWS.csv", "Write a row for each sounding.", ".csv")]


def check_distinct(output: Path | None, source: Path | None) -> None:
    if output and source and output.exists() and source.exists() and output.samefile(source):
        raise InputError(f"Cannot write {output}: it is the file being read. Choose another name.")


def _scenario(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel="Scenario")


def _file(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="When a file is ambiguous")


def scenario_flags(
    tx: Annotated[
        str | None,
        _scenario("ARRAY", "ula:30, uca:30, upa:8x8, table:FILE, patterns:FILE or positions:FILE."),
    ] = None,
    aod: Annotated[
        str | None, _scenario("LO:HI", "Prior range of departure azimuth, degrees.")
    ] = None,
    aod_elevation: Annotated[
        str | None, _scenario("LO:HI", "Range for two angles, or one known angle.")
    ] = None,
    rx: Annotated[str | None, _scenario("ARRAY", "Receive array; one antenna by default.")] = None,
    aoa: Annotated[
        str | None, _scenario("LO:HI", "Prior range of arrival azimuth, degrees.")
    ] = None,
    aoa_elevation: Annotated[
        str | None, _scenario("LO:HI", "Range for two angles, or one known angle.")
    ] = None,
    rf_chains: Annotated[
        str | None, _scenario("N", "Subarrays of the receiver; digital by default.")
    ] = None,
    rx_beams: Annotated[
        str | None, _scenario("N", "Beams that a receiver with one chain sweeps.")
    ] = None,
    objective: Annotated[
        str | None, _scenario("NAME", "aod (default), aoa, joint or position.")
    ] = None,
    beams: Annotated[str | None, _scenario("N", "By default, as few as reach the optimum.")] = None,
    snr_db: Annotated[
        str | None, _scenario("DB", "SNR before any array gain; 0 by default.")
    ] = None,
    max_correlation: Annotated[
        str | None, _scenario("RHO", "Above 0 to 1, which is off; auto by default.")
    ] = None,
    resolution: Annotated[
        str | None, _scenario("DEG", "Separation from which that limit applies.")
    ] = None,
    attenuate: Annotated[
        list[str] | None,
        _scenario("LO:HI:DB", "A zone to keep quiet; repeatable. Add :EL or :LO:HI for elevation."),
    ] = None,
    null: Annotated[
        list[str] | None, _scenario("AZ", "A direction to null, or AZ:EL; repeatable.")
    ] = None,
    hardware: Annotated[
        str | None, _scenario("KIND", "digital (default), analog or codebook:FILE.")
    ] = None,
    phase_bits: Annotated[
        str | None, _scenario("N", "Bits of the phase shifters; implies analog.")
    ] = None,
    time_limit: Annotated[
        str | None, _scenario("S", "Seconds for a design; 30 by default.")
    ] = None,
    seed: Annotated[str | None, _scenario("N", "Seed of all that is random; 0 by default.")] = None,
    set_: Annotated[
        list[str] | None, _scenario("KEY=VALUE", "Any other key: tx.spacing=0.6.", "--set")
    ] = None,
) -> Keys:
    """The scenario keys that the flags set, by dotted name."""
    texts = {
        "tx.azimuth": aod,
        "tx.elevation": aod_elevation,
        "rx.azimuth": aoa,
        "rx.elevation": aoa_elevation,
        "rx.rf_chains": rf_chains,
        "rx.beams": rx_beams,
        "objective": objective,
        "beams": beams,
        "snr_db": snr_db,
        "ambiguity.max_correlation": max_correlation,
        "ambiguity.resolution": resolution,
        "hardware.kind": hardware or (phase_bits and "analog"),
        "hardware.phase_bits": phase_bits,
        "time_limit": time_limit,
        "seed": seed,
    } | dict(assignment("--set", text, "tx.spacing=0.6") for text in set_ or [])
    keys = _array("tx", tx) | _array("rx", rx)
    kind, _, book = (hardware or "").partition(":")
    if book:
        keys["hardware.file"], texts["hardware.kind"] = book, kind
    if (hardware or "").lower() == "digital":
        keys |= {f"hardware.{key}": None for key in ("phase_bits", "gain_range_db", "gain_step_db")}
    if attenuate:
        zones = [numbers_of("--attenuate", text, (3, 4, 5), "30:60:20") for text in attenuate]
        keys["attenuate"] = [
            {"azimuth": [lo, hi], "db": db, "elevation": [above[0], above[-1]] if above else None}
            for lo, hi, db, *above in zones
        ]
    if null:
        nulls = [numbers_of("--null", text, (1, 2), "-40") for text in null]
        keys["null"] = [dict(zip(("azimuth", "elevation"), n, strict=False)) for n in nulls]
    return keys | {key: value_of(text) for key, text in texts.items() if text is not None}


def file_flags(
    angle_unit: Annotated[str | None, _file("UNIT", "deg or rad.")] = None,
    phase_unit: Annotated[str | None, _file("UNIT", "deg or rad.")] = None,
    magnitude_unit: Annotated[str | None, _file("UNIT", "db or linear.")] = None,
    decimal: Annotated[str | None, _file("MARK", "The decimal mark: . or ,")] = None,
    variable: Annotated[str | None, _file("NAME", "The array or sheet to read.")] = None,
    columns: Annotated[
        list[str] | None, _file("HEADER=MEANING", "Such as snr_mean=gain_db; repeatable.")
    ] = None,
) -> Keys:
    return locals() | {"columns": meanings_of(columns) if columns else None}


def scenario_from(path: Path | None, flags: Keys) -> Scenario:
    if path is None and "tx.array" not in flags:
        raise InputError("No scenario. Name a TOML file, or give --tx ula:30 --aod -5:5.")
    keys = {} if path is None else scenario_keys(path)
    for end, flag in [("tx", "--aod"), ("rx", "--aoa")]:
        if (kind := KINDS.get(str(flags.get(f"{end}.array")).lower())) is None:
            continue
        # A new kind of array keeps those keys of the file's that apply to it.
        section = keys.get(end) if isinstance(keys.get(end), dict) else {}
        keys[end] = {
            key: value for key, value in (section or {}).items() if key in kind.model_fields
        }
        has_users = end == "tx" and (keys.get("user") or flags.get("user"))
        if not ("azimuth" in keys[end] or f"{end}.azimuth" in flags or has_users):
            raise InputError(f"{end}.azimuth: missing. Give the prior range, such as {flag} -5:5.")
    return Scenario(**changed(keys, flags))


def taking(name: str, group: Callable[..., Keys]) -> Callable[[Command], Command]:
    """Replace a command's parameter `name` by the options of `group`, whose result it receives."""
    added = inspect.signature(group).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            collected = group(**{key: given.pop(key) for key in added})
            command(**given, **{name: collected})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != name]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *added.values())]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate


def _array(end: str, text: str | None) -> Keys:
    if text is None:
        return {}
    kind, _, detail = text.partition(":")
    kind = kind.lower()
    if kind not in KINDS or not detail:
        raise InputError(
            f"--{end}: cannot read {text!r}. Write ula:30, uca:30, upa:8x8, table:FILE, "
            "patterns:FILE or positions:FILE."
        )
    if "file" in KINDS[kind].model_fields:
        return {f"{end}.array": kind, f"{end}.file": detail}
    return {f"{end}.array": kind, f"{end}.elements": value_of(detail.lower())}
