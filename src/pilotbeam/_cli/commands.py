"""The commands. Each reads its options, calls the library, and reports."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import pilotbeam
from pilotbeam._cli import beam_report, reports
from pilotbeam._cli.options import (
    Json,
    Keys,
    Plot,
    Rows,
    SavedDesign,
    ScenarioFile,
    check_distinct,
    file_flags,
    output_option,
    scenario_flags,
    scenario_from,
    taking,
)
from pilotbeam._cli.output import draw, fields_of, figures_of, present, progress_bar, tabulate
from pilotbeam._cli.soundings import estimates_of, estimator_flags
from pilotbeam._cli.syntax import assignment, numbers_of, values_of
from pilotbeam._design.codebooks import read_codebooks
from pilotbeam._design.evaluation import heard_through
from pilotbeam._errors import InputError
from pilotbeam._formats.account import accounting

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pilotbeam {pilotbeam.__version__}")
        raise Exit


@app.callback()
def overview(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Training beams that measure the angle of a mmWave path best, with proof.

    Example: pilotbeam design --tx ula:30 --aod -5:5 --beams 5 --snr-db 10 -o beams.npz
    """


@app.command()
@taking("flags", scenario_flags)
def design(
    flags: Keys,
    scenario: ScenarioFile = None,
    output: Annotated[Path | None, output_option("BEAMS.npz", "Save the design.", ".npz")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Design the best training beams for a range of angles.

    Example: pilotbeam design --tx ula:30 --aod -5:5 --beams 5 --snr-db 10 -o beams.npz
    """
    beams = pilotbeam.design(scenario_from(scenario, flags))
    if output:
        pilotbeam.save_design(beams, output)
    draw(beams, plot)
    present(as_json, figures_of(beams), beam_report.evaluation(beams), output, plot)


@app.command()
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
    rx_weights: Annotated[
        Path | None,
        Option(metavar="FILE", help="The receiver's swept beams; by default those in WEIGHTS."),
    ] = None,
    conjugate: Annotated[
        bool, Option("--conjugate", help="The weights were made for a tool that applies wᴴa.")
    ] = False,
    output: Annotated[
        Path | None, output_option("BOOK.npz", "Save it for estimate and export.", ".npz")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Score any codebook in a scenario.

    Example: pilotbeam evaluate link.toml codebook.mat --plot codebook.png
    """
    for source in (weights, rx_weights):
        check_distinct(output, source)
    link = scenario_from(scenario, flags)
    (matrix,), _ = read_codebooks([weights], link, file)
    both: list[Any] = [matrix, heard_through(link, weights, rx_weights, file).rx_weights]
    both = [each.conj() if conjugate else each for each in both if each is not None]
    result = pilotbeam.evaluate(link, *both)
    if output:
        pilotbeam.export(result, output)
    draw(result, plot)
    present(as_json, figures_of(result), beam_report.evaluation(result), output, plot)


@app.command()
@taking("file", file_flags)
@taking("wanted", estimator_flags)
def estimate(
    file: Keys,
    wanted: Keys,
    beams: SavedDesign,
    samples: Annotated[
        Path,
        Argument(
            metavar="SAMPLES",
            help="(count, rx chains, beams[, subcarriers]): .npy, .npz, .mat, HDF5, a table or "
            "raw complex64. Power reports: an array, or a table with a row for each sounding.",
        ),
    ],
    pilots: Annotated[
        Path | None,
        Option(metavar="FILE", help="Pilot symbols, if the samples' last axis is raw symbols."),
    ] = None,
    output: Rows = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Estimate angles, and with a band delays, from soundings.

    Example: pilotbeam estimate beams.npz samples.npy --json
    """
    for source in (samples, pilots):
        check_distinct(output, source)
    saved = pilotbeam.load_design(beams)
    result = estimates_of(saved, samples, pilots, file, wanted)
    tabulate(result, output)
    draw(result, plot)
    data, listed = (
        {key: value for key, value in fields_of(record).items() if value is not None}
        for record in (result, result.paths)
    )
    text = reports.estimates(result, book.names if (book := saved.scenario._book) else ())
    present(as_json, data | {"paths": listed, "flagged": result.flagged}, text, output, plot)


@app.command()
@taking("file", file_flags)
@taking("wanted", estimator_flags)
def locate(
    file: Keys,
    wanted: Keys,
    stations: Annotated[
        list[Path],
        Argument(metavar="BEAMS SAMPLES …", help="For each station, the two files of estimate."),
    ],
    height_m: Annotated[float | None, Option(help="The user's z, if it is known.")] = None,
    clock: Annotated[
        str, Option(metavar="known|unknown", help="Unknown if the delays share an offset.")
    ] = "known",
    output: Rows = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fix a user's position from the soundings of one station or several.

    Example: pilotbeam locate a.npz a.npy b.npz b.npy --height-m 1.5 --plot fixes.png
    """
    if len(stations) % 2:
        raise InputError("Give the files in pairs: each station's beams, then its samples.")
    pairs, known = [], Keys(height_m=height_m, clock=clock)
    with accounting(None, file):  # A key may serve only one station's file.
        for beams, samples in zip(stations[::2], stations[1::2], strict=True):
            check_distinct(output, samples)
            saved = pilotbeam.load_design(beams)
            pairs.append((saved, estimates_of(saved, samples, None, file, wanted)))
    fixes = pilotbeam.locate(pairs, **known)
    tabulate(fixes, output)
    draw(fixes, plot)
    doubts = [f"Station {n}: {text}" for n, pair in enumerate(pairs) for text in pair[1].warnings]
    data = fields_of(fixes) | {"warnings": [*doubts, *fixes.warnings]}
    present(as_json, data, reports.fixes(fixes), output, plot)


@app.command()
@taking("flags", scenario_flags)
@taking("file", file_flags)
def compare(
    flags: Keys,
    file: Keys,
    scenario: ScenarioFile = None,
    snrs_db: Annotated[
        str | None,
        Option(metavar="DB,DB,…", help="SNRs to simulate; by default six about the scenario's."),
    ] = None,
    trials: Annotated[int, Option(help="At each true angle and SNR.")] = 1000,
    codebook: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Other weights to include; repeatable.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Set the design's bound and real error beside those of the baselines.

    Example: pilotbeam compare link.toml --snrs-db -10,0,10 --plot errors.png
    """
    link = scenario_from(scenario, flags)
    codebooks = {str(path): path for path in codebook or []}
    levels = None if snrs_db is None else values_of(snrs_db)
    if any(isinstance(level, list) for level in levels or []):
        raise InputError(f"--snrs-db: cannot read {snrs_db!r}. List the SNRs, such as 0,10,20.")
    with progress_bar("Simulating") as progress:
        result = pilotbeam.compare(
            link, snrs_db=levels, trials=trials, codebooks=codebooks, progress=progress, **file
        )
    draw(result, plot)
    curves = {
        name: fields_of(c, leaving_out=("weights", "rx_weights")) | {"backoff_db": c.backoff_db}
        for name, c in result.curves.items()
    }
    data = {
        "snrs_db": result.snrs_db,
        "trials": trials,
        "curves": curves,
        "design": figures_of(result.design),
    }
    present(as_json, data, reports.comparison(result), plot)


@app.command()
@taking("file", file_flags)
def export(
    file: Keys,
    beams: SavedDesign,
    output: Annotated[
        Path, output_option("FILE", ".mat, .npy, .csv or .json; .npz for estimate; .h for C.")
    ],
    end: Annotated[
        str, Option(metavar="tx|rx", help="rx writes the beams that the receiver sweeps.")
    ] = "tx",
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
    """Write weights for other tools, a chip's codes, a list of fixed beams, or a C estimator.

    Example: pilotbeam export beams.npz -o codes.csv --phase-bits 6
    """
    for source in (beams, calibration or beams, Path(gain_law or beams)):
        check_distinct(output, source)
    saved = pilotbeam.load_design(beams)
    written = pilotbeam.export(
        saved,
        output,
        end=end,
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
    text = reports.export(saved, written, output)
    present(as_json, data, text, output, plot)


@app.command()
@taking("flags", scenario_flags)
@taking("file", file_flags)
def track(
    flags: Keys,
    file: Keys,
    scenario: ScenarioFile = None,
    trace: Annotated[
        Path | None,
        Argument(
            metavar="[TRACE]",
            help="Paths from Q-D, Sionna, DeepMIMO or a table, or a log of whole sweeps of fixed "
            "beams; a synthetic drive by default.",
        ),
    ] = None,
    facing: Annotated[
        float, Option(help="The trace's azimuth of the array's azimuth 0, degrees.")
    ] = 0.0,
    rx_facing: Annotated[float, Option(help="The same for the receive array.")] = 0.0,
    carrier_hz: Annotated[
        float | None,
        Option("--carrier-hz", "--carrier", help="For traces without the propagation phase."),
    ] = None,
    bandwidth_hz: Annotated[
        float | None,
        Option("--bandwidth-hz", "--bandwidth", help="Take the strongest path's delay tap."),
    ] = None,
    link: Annotated[
        str | None,
        Option(metavar="TX:RX", help="Nodes of the trace, and optionally their arrays: 0:1:1:0."),
    ] = None,
    runs: Annotated[int, Option(help="Give means and 95 % intervals over so many seeds.")] = 1,
    table: Annotated[
        Path | None,
        Option("--export-table", help="Write the beams of track.beam_table, as export does."),
    ] = None,
    output: Rows = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Run the closed loop over a channel trace or a log of sweeps, beside plainer trackers.

    Example: pilotbeam track link.toml qdOutput.json --facing 45 --bandwidth-hz 1.76e9
    """
    if trace is None and scenario and "tx.array" in flags and scenario.suffix.lower() != ".toml":
        scenario, trace = None, scenario  # flags stand in for the scenario
    request = scenario_from(scenario, flags)
    for written in (output, table):
        check_distinct(written, trace)
    if table is not None:
        pilotbeam.export(pilotbeam.Tracker(request).beam_table, table)
    with progress_bar("Tracking") as progress:
        report = pilotbeam.track(
            request,
            trace,
            facing=facing,
            rx_facing=rx_facing,
            carrier_hz=carrier_hz,
            bandwidth_hz=bandwidth_hz,
            link=None if link is None else tuple(numbers_of("--link", link, (2, 4), "0:1")),
            runs=runs,
            progress=progress,
            **file,
        )
    tabulate(report, output)
    draw(report, plot)
    data = fields_of(report) | {
        "states": [fields_of(state) for state in report.states],
        "aod": {name: fields_of(errors) for name, errors in report.aod.items()},
        "aoa": report.aoa and fields_of(report.aoa),
        "matched_aoa": report.matched_aoa and fields_of(report.matched_aoa),
    }
    present(as_json, data, reports.tracking(report), output, plot, table)


@app.command()
@taking("flags", scenario_flags)
def sweep(
    flags: Keys,
    vary: Annotated[
        list[str], Option(metavar="KEY=A,B,…", help="A scenario key and its values; repeatable.")
    ],
    scenario: ScenarioFile = None,
    output: Annotated[
        Path | None,
        output_option("FILE.csv", "Takes each row as it finishes; run again to resume."),
    ] = None,
    trials: Annotated[int, Option(help="Also simulate, with this many trials at each angle.")] = 0,
    workers: Annotated[
        int | None, Option(help="Local processes; one for each core by default.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use a running Dask cluster.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Design every combination of some scenario keys.

    Example: pilotbeam sweep link.toml --vary tx.elements=16,32 --vary snr_db=0,10 -o results.csv
    """
    varied: dict[str, list[Any]] = {}
    for key, text in (assignment("--vary", text, "snr_db=-10,0,10") for text in vary):
        varied.setdefault(key, []).extend(values_of(text))
    try:
        with progress_bar("Designing") as progress:
            rows = pilotbeam.sweep(
                scenario_from(scenario, flags),
                varied,
                output=output,
                trials=trials,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    except KeyboardInterrupt:
        begun = output is not None and output.exists()
        kept = f" Finished rows are in {output}; run the same command to resume." if begun else ""
        print(f"Interrupted.{kept}", file=sys.stderr)
        raise Exit(130) from None
    draw(rows, plot)
    present(as_json, {"rows": rows}, reports.sweep(rows, varied), output, plot)


@app.command()
def paper(
    output: Annotated[
        Path, output_option("FOLDER", "Takes a picture and a CSV file for each experiment.")
    ],
    trials: Annotated[int, Option(help="Monte Carlo trials at each true angle and SNR.")] = 3000,
    as_json: Json = False,
) -> None:
    """Repeat the experiments of Garcia, Wymeersch and Slock.

    Example: pilotbeam paper -o figures
    """
    from pilotbeam._paper import reproduce

    with progress_bar("Experiments") as progress:
        files, claims = reproduce(output, trials, progress)
    data = {"files": list(map(str, files)), "claims": [claim._asdict() for claim in claims]}
    present(as_json, data, reports.claims(claims), output)
