"""The commands that run many designs or trials."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import pilotbeam
from pilotbeam._cli import reports
from pilotbeam._cli.options import (
    Json,
    Plot,
    ScenarioFile,
    file_flags,
    scenario_flags,
    scenario_from,
    taking,
)
from pilotbeam._cli.output import fields_of, present, progress_bar
from pilotbeam._cli.results import Keys, check_distinct, check_output, draw, figures_of
from pilotbeam._cli.syntax import assignment, numbers_of, values_of
from pilotbeam._errors import InputError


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
    check_output(plot)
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
        name: fields_of(c, leaving_out=("weights",)) | {"backoff_db": c.backoff_db}
        for name, c in result.curves.items()
    }
    data = {
        "snrs_db": result.snrs_db,
        "trials": trials,
        "curves": curves,
        "design": figures_of(result.design),
    }
    present(as_json, data, reports.comparison(result), plot)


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
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Run the closed loop over a channel trace or a log of sweeps, beside plainer trackers.

    Example: pilotbeam track link.toml qdOutput.json --facing 45 --bandwidth-hz 1.76e9
    """
    check_output(plot)
    if trace is None and scenario and "tx.array" in flags and scenario.suffix.lower() != ".toml":
        scenario, trace = None, scenario  # flags stand in for the scenario
    request = scenario_from(scenario, flags)
    if table is not None:
        if trace is not None:
            check_distinct(table, trace)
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
    draw(report, plot)
    data = fields_of(report) | {
        "states": [fields_of(state) for state in report.states],
        "aod": {name: fields_of(errors) for name, errors in report.aod.items()},
        "aoa": report.aoa and fields_of(report.aoa),
    }
    present(as_json, data, reports.tracking(report), plot, table)


@taking("flags", scenario_flags)
def sweep(
    flags: Keys,
    vary: Annotated[
        list[str], Option(metavar="KEY=A,B,…", help="A scenario key and its values; repeatable.")
    ],
    scenario: ScenarioFile = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE.csv",
            help="Takes each row as it finishes; run again to resume.",
        ),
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
    check_output(plot)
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


def paper(
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FOLDER",
            help="Takes a picture and a CSV file for each experiment.",
        ),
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
