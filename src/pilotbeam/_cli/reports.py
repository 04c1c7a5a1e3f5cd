"""Results as text that reads at a glance."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from pilotbeam import Evaluation, Patterns
from pilotbeam._cli.beam_report import degrees, evaluation
from pilotbeam._cli.hardware_report import backoff_note, conditions
from pilotbeam._formats.account import counted

if TYPE_CHECKING:
    from pilotbeam import Comparison, Estimates, Fixes, TrackReport

_MOST_ROWS = 24


def export(designed: Evaluation, written: Evaluation, path: Path) -> RenderableType:
    change = written.bound_deg / designed.bound_deg - 1
    pairs = [(written.weights, designed.weights), (written.rx_weights, designed.rx_weights)]
    rounded = any(a is not None and np.abs(a - b).max() > 1e-12 for a, b in pairs)
    text = (
        f"As the chip sends them: the bound is {abs(change):.1%} "
        f"{'above' if change >= 0 else 'below'} the design's {degrees(designed.bound_deg)}"
    )
    same = "The weights as designed" if written.selected is None else "The fixed beams as chosen"
    title = Text(text if rounded else same, "bold")
    hint = "To estimate with the weights really sent, repeat this command with -o sent.npz."
    notes = [hint] * (rounded and path.suffix.lower() != ".npz")
    if path.suffix.lower() == ".h":  # its first line names the function and its tables' size
        notes = [path.read_text().partition("\n")[0].strip("/* ")]
    return Group(title, evaluation(written), *notes)


def estimates(result: Estimates, book: Sequence[str]) -> RenderableType:
    """`book` has the names of the fixed beams, if there are any."""
    names = {
        "aod": "AoD (°)",
        "aod_elevation": "Elevation (°)",
        "aoa": "AoA (°)",
        "aoa_elevation": "AoA elevation (°)",
    }
    columns = {
        title: (getattr(result, f"{name}_deg"), getattr(result, f"{name}_std_deg"))
        for name, title in names.items()
        if getattr(result, f"{name}_deg") is not None
    }
    if result.delay_s is not None and result.delay_std_s is not None:
        columns["Delay (ns)"] = result.delay_s * 1e9, result.delay_std_s * 1e9

    # Patterns have no noise power of their own, so the path's gain stands in for the SNR.
    level, levels = "SNR (dB)", result.snr_db
    if np.isnan(result.noise_power):
        level, levels = "Path gain (dB)", 20 * np.log10(np.abs(result.gain) + 1e-300)

    served = {} if result.best_beam is None else {"Best beam": result.best_beam}

    counts = {"Paths": result.paths.count} if result.paths.count.max() > 1 else {}
    header = ["Sounding", *columns, level, *served, *counts, "Flags"]

    def row(i: int) -> list[str]:
        if np.isnan(result.gain[i]):
            return [str(i), *["–"] * (len(header) - 2), "zero or not finite"]
        flags = ["ambiguous"] * bool(result.ambiguous[i]) + ["poor fit"] * bool(result.poor_fit[i])
        angles = [_with_deviation(angle[i], deviation[i]) for angle, deviation in columns.values()]
        best = [book[places[i]] for places in served.values()]
        found = [str(count[i]) for count in counts.values()]
        return [str(i), *angles, f"{levels[i]:.1f}", *best, *found, ", ".join(flags)]

    few = result.poor_fit.any() and len(result) < 10 and not np.isnan(result.noise_power)
    advice = " So few soundings show the noise only roughly: give --noise-power if you know it."
    return _soundings(result, header, row, advice if few else "")


def fixes(result: Fixes) -> RenderableType:
    deviations = np.sqrt(result.covariance_m2.diagonal(0, 1, 2))

    def row(i: int) -> list[str]:
        cells = [
            f"{value:g}" if np.isnan(value) or not deviation else _with_deviation(value, deviation)
            for value, deviation in zip(result.position_m[i], deviations[i], strict=True)
        ]
        used = ", ".join(map(str, np.flatnonzero(result.used[i])))
        return [str(i), *cells, used, "flagged" * bool(result.flagged[i])]

    header = ["Sounding", "x (m)", "y (m)", "z (m)", "Stations", "Flags"]
    return _soundings(result, header, row)


def _soundings(
    result: Estimates | Fixes, header: list[str], row: Callable[[int], list[str]], advice: str = ""
) -> RenderableType:
    """A row for each of the first soundings, and how many of all are flagged."""
    table = _table(header, map(row, range(min(len(result), _MOST_ROWS))))
    more = f" The first {_MOST_ROWS} are shown; --json has all." if len(result) > _MOST_ROWS else ""
    return Group(table, f"{result.flagged.sum()} of {len(result)} flagged.{more}{advice}")


def _with_deviation(value: float, deviation: float) -> str:
    places = (
        int(np.clip(1 - np.floor(np.log10(deviation + 1e-12)), 1, 7)) if deviation > 1e-7 else 3
    )
    return f"{value:.{places}f} ± {deviation:.{places}f}"


def comparison(result: Comparison) -> RenderableType:
    parts: list[RenderableType] = []
    patterns = isinstance(result.design.scenario.tx, Patterns)
    alone = patterns and len(result.snrs_db) == 1
    for i, snr in enumerate(result.snrs_db):
        ours = result.curves["design"].worst_rmse_deg[i]
        rows = [
            [
                name,
                f"{curve.bound_deg[i]:.3g}",
                _with_deviation(curve.worst_rmse_deg[i], curve.worst_rmse_ci_deg[i]),
                f"{curve.average_rmse_deg[i]:.3g}",
                f"{curve.worst_rmse_deg[i] / ours:.2f}×",
            ]
            for name, curve in result.curves.items()
        ]
        corner = "Beams" if alone else f"SNR {snr:g} dB"
        parts += [_table([corner, "Bound (°)", "Worst RMSE (°)", "Average (°)", "Ratio"], rows), ""]
    note = (
        f"{result.design.beams} beams, tuned {conditions(result.design)}; "
        f"{result.trials} trials at each angle; ± is a 95 % interval.\n"
        "Ratio is the worst RMSE over the design's."
    )
    return Group(*parts, note, *(() if patterns else backoff_note(result.curves)))


def tracking(report: TrackReport) -> RenderableType:
    arrivals = {"pilotbeam, AoA": report.aoa, "matched, AoA": report.matched_aoa}
    runs = dict(report.aod) | {name: run for name, run in arrivals.items() if run}
    ours = report.aod["pilotbeam"]
    columns = {
        "Lost (dB)": ("mean_lost_db", "", ".2f"),
        "Within 1°": ("within_one_degree", "within_one_degree_ci", ".1%"),
        "Median (°)": ("median_error_deg", "median_error_ci_deg", ".3f"),
        "RMSE (°)": ("rmse_deg", "rmse_ci_deg", ".3f"),
    }
    columns = {title: keys for title, keys in columns.items() if getattr(ours, keys[0]) is not None}

    def figure(run: object, mean: str, interval: str, form: str) -> str:
        values = getattr(run, mean), getattr(run, interval, None)
        return " ± ".join(f"{value:{form}}" for value in values if value is not None)

    rows = [[name, *(figure(run, *c) for c in columns.values())] for name, run in runs.items()]
    statuses = [state.status for state in report.states]
    counts = ", ".join(f"{statuses.count(s)} {s}" for s in ("locked", "coasting", "searching"))
    note = f"Steps: {counts}."
    if report.runs > 1:
        note = f"Means of {report.runs} runs, with 95 % intervals.\nSteps of the first: {counts}."
    if report.drive is not None:
        note = (
            f"Steps in {counted(len(set(report.drive)), 'drive')}: {counts}.\n"
            "Lost is the mean power of the served beam below the best of each sweep.\n"
            "The two plain trackers have the settings that serve this log best."
        )
    if "searching" in statuses and ours.error_deg is not None:
        held = ours.error_deg[[state.locked for state in report.states]]
        if len(held := held[~np.isnan(held)]):
            rmse = np.sqrt(np.mean(held**2))
            note += f"\nRMSE counts the searches too. While locked, pilotbeam's is {rmse:.3f}°."
    if report.delay_rmse_s is not None:
        note += f"\nWhile locked, the delay's RMSE is {1e9 * report.delay_rmse_s:.3g} ns."
        note += "\nThe last two trackers are given the strongest path's delay tap."
    return Group(_table(["Tracker", *columns], rows), note)


def sweep(rows: Sequence[dict[str, Any]], varied: Iterable[str]) -> RenderableType:
    metres = ["bound_m"] * any(row.get("bound_m") for row in rows)
    wanted = [*varied, "status", "beams", "bound_deg", *metres, "worst_rmse_deg"]
    names = [name for name in dict.fromkeys(wanted) if name in rows[0]]

    def cell(value: Any) -> str:
        return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    table = _table(names, ([cell(row[name]) for name in names] for row in rows[:_MOST_ROWS]))
    notes = [f"The first {_MOST_ROWS} of {len(rows)} rows."] if len(rows) > _MOST_ROWS else []
    failed = [f"{row['status']}: {row['message']}" for row in rows if row["bound_deg"] is None]
    return Group(table, *notes, *list(dict.fromkeys(failed))[:5])


def claims(rows: Iterable[Sequence[str]]) -> RenderableType:
    return _table(["Claim", "Paper", "Measured"], rows, justify="left")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], justify: Any = "right") -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, title in enumerate(header):
        table.add_column(
            title, justify=justify if i and title != "Flags" else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*row)
    return table
