"""The commands that make, score, export and read with one set of beams."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pilotbeam
from pilotbeam._cli import beam_report, reports
from pilotbeam._cli.options import (
    Json,
    Plot,
    SavedDesign,
    ScenarioFile,
    file_flags,
    scenario_flags,
    scenario_from,
    taking,
)
from pilotbeam._cli.output import fields_of, present
from pilotbeam._cli.results import Keys, check_distinct, check_output, draw, figures_of
from pilotbeam._cli.syntax import values_of
from pilotbeam._design.codebooks import read_codebooks
from pilotbeam._errors import InputError
from pilotbeam._readers import read_soundings
from pilotbeam._readers.soundings.reports import Sent, read_reports
from pilotbeam._scenario import Link
from pilotbeam._scenario.end import FileKeys


@taking("flags", scenario_flags)
def design(
    flags: Keys,
    scenario: ScenarioFile = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="BEAMS.npz", help="Save the design.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Design the best training beams for a range of angles.

    Example: pilotbeam design --tx ula:30 --aod -5:5 --beams 5 --snr-db 10 -o beams.npz
    """
    check_output(output, (".npz",))
    check_output(plot)
    beams = pilotbeam.design(scenario_from(scenario, flags))
    if output:
        pilotbeam.save_design(beams, output)
    draw(beams, plot)
    present(as_json, figures_of(beams), beam_report.evaluation(beams), output, plot)


@taking("flags", scenario_flags)
@taking("file", file_flags)
def evaluate(
    flags: Keys,
    file: Keys,
    scenario: Annotated[Path, Argument(metavar="SCENARIO", help="A TOML file.")],
    weights: Annotated[
        Path,
        Argument(
            metavar="WEIGHTS", help="(elements, beams) in .npz, .npy, .mat, .csv, .xlsx or .json."
        ),
    ],
    conjugate: Annotated[
        bool, Option("--conjugate", help="The weights were made for a tool that applies wᴴa.")
    ] = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="BOOK.npz", help="Save it for estimate and export."),
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Score any codebook in a scenario.

    Example: pilotbeam evaluate link.toml codebook.mat --plot codebook.png
    """
    check_output(output, (".npz",))
    check_distinct(output, weights)
    check_output(plot)
    link = scenario_from(scenario, flags)
    (matrix,), _ = read_codebooks([weights], link, file)
    result = pilotbeam.evaluate(link, matrix.conj() if conjugate else matrix)
    if output:
        pilotbeam.export(result, output)
    draw(result, plot)
    present(as_json, figures_of(result), beam_report.evaluation(result), output, plot)


@taking("file", file_flags)
def estimate(
    file: Keys,
    beams: SavedDesign,
    samples: Annotated[
        Path,
        Argument(
            metavar="SAMPLES",
            help="(count, rx chains, beams): .npy, .npz, .mat, a table or raw complex64. "
            "Power reports: an array, or a table with a row for each sounding.",
        ),
    ],
    noise_power: Annotated[
        float | None, Option(help="Of one sample; estimated by default.")
    ] = None,
    pilots: Annotated[
        Path | None,
        Option(metavar="FILE", help="Pilot symbols, if the samples' last axis is raw symbols."),
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Estimate angles from soundings by maximum likelihood.

    Example: pilotbeam estimate beams.npz samples.npy --json
    """
    check_output(plot)
    saved = pilotbeam.load_design(beams)
    received, symbols = _received(saved, samples, pilots, FileKeys(**file))
    result = pilotbeam.estimate(saved, received, noise_power=noise_power, pilots=symbols)
    draw(result, plot)
    data = {key: value for key, value in fields_of(result).items() if value is not None}
    text = reports.estimates(result, book.names if (book := saved.scenario._book) else ())
    present(as_json, data | {"flagged": result.flagged}, text, plot)


@taking("file", file_flags)
def export(
    file: Keys,
    beams: SavedDesign,
    output: Annotated[
        Path,
        Option(
            "--output", "-o", metavar="FILE", help=".mat, .npy, .csv or .json; .npz for estimate."
        ),
    ],
    conjugate: Annotated[bool, Option("--conjugate", help="For tools that apply wᴴa.")] = False,
    phase_bits: Annotated[
        int | None, Option(help="Write chip codes with this many phase bits.")
    ] = None,
    gain_step_db: Annotated[float | None, Option(help="Step of the chip's attenuators.")] = None,
    gain_range_db: Annotated[float | None, Option(help="Range of the chip's attenuators.")] = None,
    full_gain_code: Annotated[
        int | None, Option(help="If the gain code rises with gain: its value at full gain.")
    ] = None,
    gain_law: Annotated[
        str | None,
        Option(metavar="linear|FILE", help="Codes linear in amplitude, or columns code, gain_db."),
    ] = None,
    channels: Annotated[
        str | None, Option(metavar="N,N,…", help="The chip's channel for each element.")
    ] = None,
    calibration: Annotated[
        Path | None,
        Option(metavar="FILE", help="Columns phase_deg, gain_db, channel; a row per element."),
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Write weights for other tools, codes for a beamformer chip, or a list of fixed beams.

    Example: pilotbeam export beams.npz -o codes.csv --phase-bits 6
    """
    check_output(plot)
    for source in (beams, calibration or beams, Path(gain_law or beams)):
        check_distinct(output, source)
    saved = pilotbeam.load_design(beams)
    written = pilotbeam.export(
        saved,
        output,
        conjugate=conjugate,
        phase_bits=phase_bits,
        gain_step_db=gain_step_db,
        gain_range_db=gain_range_db,
        channels=None if channels is None else values_of(channels),
        calibration=calibration,
        full_gain_code=full_gain_code,
        gain_law=gain_law,
        **file,
    )
    draw(written, plot)
    data = figures_of(written) | {
        "designed_bound_deg": saved.bound_deg,
        "lower_bound_deg": getattr(saved, "lower_bound_deg", None),
        "hardware_bound_deg": getattr(saved, "hardware_bound_deg", None),
    }
    text = reports.export(saved, written, for_estimate=output.suffix.lower() == ".npz")
    present(as_json, data, text, output, plot)


def _received(
    beams: pilotbeam.Evaluation, path: Path, pilots: Path | None, keys: FileKeys
) -> tuple[Any, Any]:
    """The samples or the power reports in a file, and any pilots."""
    scenario = beams.scenario
    if scenario.radio.report == "complex":
        return read_soundings(path, pilots, keys, Link(scenario).chains, beams.beams)
    if pilots is not None:
        raise InputError("--pilots: power reports cannot be despread. Leave it out.")
    sent = Sent(range(beams.beams), [str(beam) for beam in range(beams.beams)])
    if scenario._book is not None and beams.selected is not None:
        sent = Sent(beams.selected.tolist(), scenario._book.names)
    return read_reports(path, keys, sent, in_decibels=scenario.radio.report == "power_db"), None
