"""Ray-traced channels from the NIST Q-D tools: qdOutput.json, and text files such as Tx0Rx1.txt."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pilotbeam._formats.account import FileError, doubt, listing, note
from pilotbeam._formats.containers import json_values
from pilotbeam._formats.source import MAX_SLOW_VALUES, check_size, kind_of, text_of
from pilotbeam._readers.columns.frequencies import hertz
from pilotbeam._readers.traces.paths import Link, Trace, padded_trace
from pilotbeam._types import Index, Real

_CARRIER_HZ = 60e9
_FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")  # in the text's order
_ENDS = ("tx", "rx", "paa_tx", "paa_rx")
_MOST_ARRAY_PAIRS = 16


def is_qd(file: Path) -> bool:
    """Whether a file is Q-D text, or JSON that starts with a link of that format."""
    kind = kind_of(file)
    if kind != "json":
        return kind == "qd"
    return not next(_records(file), {}).keys().isdisjoint({"aodaz", "paa_tx"})


def read_qd(file: Path, link: Link | None, carrier_hz: float | None) -> Trace:
    """One link, by default the first. A path's gain is 10^(Gain/20)·exp(j(Phase − 2π·f·Delay))."""
    counts, fields = (_from_text if kind_of(file) == "qd" else _from_json)(file, link)
    present = fields[1] > -np.inf  # A path that is absent has a gain of null or −Inf.
    step, paths = np.repeat(np.arange(len(counts)), counts)[present], fields[:, present]
    for name, values in zip(_FIELDS, paths, strict=True):
        if not np.isfinite(values).all() or (name == "Gain" and np.any(values > 1000)):
            raise FileError(f'"{name}" has a missing or infinite value. Export the trace again')
    delay, gain_db, phase, aod_zenith, aod, aoa_zenith, aoa = paths
    order = np.lexsort((delay, step))
    first = order[np.diff(step[order], prepend=-1) > 0]
    if kind_of(file) == "qd":
        _check_one_pair_of_arrays(paths[:, first])
    note(f"carrier {hertz(carrier_hz or _CARRIER_HZ)}{'' if carrier_hz else ', by default'}")
    carrier_hz = carrier_hz or _CARRIER_HZ
    cycles = (carrier_hz + _included_hz(phase[first], delay[first], carrier_hz)) * delay
    gain = 10 ** (gain_db / 20) * np.exp(1j * (phase - 2 * np.pi * cycles))
    upward = {"aod elevation": 90 - aod_zenith, "aoa elevation": 90 - aoa_zenith}
    each = {"gain": gain, "delay": delay, "aod": aod, "aoa": aoa} | upward
    return padded_trace(len(counts), step, each)


def _included_hz(phase: Real, delay: Real, carrier_hz: float) -> float:
    """The f at which the tracer has added 2π·f·Delay to Phase, or 0 if it has not.

    These are the first paths of their steps. They are specular, so their own phase is 0 or π.
    """
    if not len(phase):
        return 0.0
    some = delay[:: len(delay) // 64 + 1]
    digits = next((n for n in range(3, 10) if all(float(f"{x:.{n}g}") == x for x in some)), 10)
    for frequency in (0.0, carrier_hz, _CARRIER_HZ):
        turned = 2 * np.pi * frequency * delay
        slack = np.minimum(2e-3 + turned * 10.0 ** (1 - digits) / 2, 0.3)
        if np.mean(np.abs(np.sin(phase - turned)) <= slack) > 0.6:
            if frequency:
                note(f"Phase includes the propagation at {hertz(frequency)}, which is applied once")
            return frequency
    doubt(
        "its first paths have phases other than 0 and π, and propagation at "
        f"{hertz(carrier_hz)} does not explain them, so it is added to them. If the trace was made "
        "with enablePhaseOutput, set carrier_hz to the frequency that it was made at"
    )
    return 0.0


def _from_text(file: Path, link: Link | None) -> tuple[Index, Real]:
    """A line with each step's number of paths and, if there are any, a line for each field."""
    named = re.search(r"(?i)Tx(\d+)Rx(\d+)", file.name)
    if link is not None and any(link[2:]):
        raise FileError("Q-D text does not mark a node's arrays. Trace with outputFormat json")
    if link is not None and (named is None or link[:2] != (int(named[1]), int(named[2]))):
        raise FileError(
            f"Q-D text holds one link. Name the file Tx{link[0]}Rx{link[1]}.txt, or leave link out"
        )
    text = text_of(file)
    check_size(values=text.count(",") + text.count("\n"), limit=MAX_SLOW_VALUES)
    lines = ((n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip())
    counts: list[int] = []
    fields: list[list[float]] = [[] for _ in _FIELDS]
    for number, line in lines:
        try:
            counts.append(int(line))
            for field in fields if counts[-1] else ():
                number, line = next(lines)
                cells = line.strip().rstrip(",").split(",")
                if len(cells) != counts[-1]:
                    raise ValueError
                field.extend(map(float, cells))
        except StopIteration:
            raise FileError("it ends inside a step, so it was cut short. Copy it again") from None
        except ValueError:
            raise FileError(
                f"line {number} does not fit a Q-D trace, which has each step's number of paths "
                "and then seven lines of so many numbers. Mend it, or export the trace again"
            ) from None
    note("Q-D text")
    return np.array(counts), np.array(fields)


def _check_one_pair_of_arrays(first_paths: Real) -> None:
    """Warn of blocks that take turns, as those of a node's arrays do with nothing to mark them."""
    angles = np.exp(1j * np.radians(first_paths[3:]))
    course = np.vstack([angles, np.log(np.abs(first_paths[:1]) + 1e-15)])
    lags = range(1, min(_MOST_ARRAY_PAIRS, course.shape[1] // 2) + 1)
    moves = [np.median(np.abs(course[:, n:] - course[:, :-n]).sum(axis=0)) for n in lags]
    if period := next((n for n in lags if moves[n - 1] < moves[0] / 2), 0):
        doubt(
            f"its blocks are read as steps, but they repeat in turns of {period}, as those of "
            "several arrays do. Trace with outputFormat json, and choose the arrays with link"
        )


def _records(file: Path) -> Iterator[dict[str, Any]]:
    for value in json_values(file):
        for record in value if isinstance(value, list) else [value]:
            if isinstance(record, dict):
                yield {key.strip().lower(): field for key, field in record.items()}


def _from_json(file: Path, link: Link | None) -> tuple[Index, Real]:
    record = _find_link(file, link)
    counts, fields = zip(*(_field(record, name) for name in _FIELDS), strict=True)
    for name, others in zip(_FIELDS, counts, strict=True):
        if not np.array_equal(others, counts[1]):
            raise FileError(f'"{name}" and "Gain" list different paths. Export the trace again')
    if spare := record.keys() - {*_ENDS, *map(str.lower, _FIELDS)}:
        doubt(f"the Q-D fields {listing(sorted(spare))} are not used. Remove them if that is right")
    return counts[1], np.stack(fields)


def _find_link(file: Path, link: Link | None) -> dict[str, Any]:
    wanted, chosen = list(map(str, link or ())), None
    seen: list[list[str]] = []
    for record in _records(file):
        seen.append([str(record.get(end, 0)) for end in _ENDS])
        if chosen is None and seen[-1][: len(wanted)] == wanted:
            chosen, ends = record, seen[-1]
    if chosen is None:
        names = dict.fromkeys(":".join(e) if wanted[2:] else " → ".join(e[:2]) for e in seen)
        raise FileError(f"it has no such link. Set link to one of {', '.join(list(names)[:12])}")
    if seen.count(ends) > 1:
        raise FileError(f"it has {seen.count(ends)} records of link {':'.join(ends)}. Keep one")
    others = [other for other in seen if other[:2] == ends[:2] and other != ends]
    arrays = f", from array {ends[2]} to array {ends[3]}" * bool(others)
    links = len({tuple(other[:2]) for other in seen})
    note(f"Q-D link {ends[0]} → {ends[1]}{arrays}" + f", one of {links} links" * (links > 1))
    if others and not wanted[2:]:
        doubt(
            f"link {ends[0]} → {ends[1]} has {len(others) + 1} pairs of arrays (PAA_TX, PAA_RX), "
            f"and the first is read. Choose with link, as in --link {':'.join(others[0])} or "
            f"link=({', '.join(others[0])})"
        )
    return chosen


def _field(record: dict[str, Any], name: str) -> tuple[Index, Real]:
    """The number of paths in each step, and a field's values for all paths in a row."""
    if name.lower() not in record:
        raise FileError(f'the link has no "{name}". Export the trace again with all its fields')
    steps = record[name.lower()]
    # MATLAB writes a list of one number as the bare number.
    steps = [
        step if isinstance(step, list) else [] if step is None else [step]
        for step in (steps if isinstance(steps, list) else [steps])
    ]
    try:
        values = np.array([np.nan if v is None else float(v) for step in steps for v in step])
    except (TypeError, ValueError, OverflowError):
        raise FileError(f'"{name}" is not numbers by step and path. Export it again') from None
    return np.array([len(step) for step in steps], dtype=int), values
