"""Pictures of estimates, and of error against SNR."""

from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pilotbeam._estimation.estimates import Estimates
from pilotbeam._plots import canvas
from pilotbeam._simulation.comparison import Comparison

_ANGLES = {
    "aod": "AoD azimuth",
    "aod_elevation": "AoD elevation",
    "aoa": "AoA azimuth",
    "aoa_elevation": "AoA elevation",
}
_MOST_ERROR_BARS = 300
_MOST_LINES_NAMED = 20


def draw_estimates(figure: Figure, estimates: Estimates) -> None:
    names = [name for name in _ANGLES if getattr(estimates, f"{name}_deg") is not None]
    figure.set_size_inches(9, 1 + 2.2 * len(names))
    rows = np.ravel(figure.subplots(len(names), sharex=True))
    index, flagged = np.arange(len(estimates)), estimates.flagged
    for axes, name in zip(rows, names, strict=True):
        angles, deviations = (getattr(estimates, f"{name}_{part}") for part in ("deg", "std_deg"))
        if len(estimates) <= _MOST_ERROR_BARS:
            axes.errorbar(
                index[~flagged],
                angles[~flagged],
                deviations[~flagged],
                fmt=".",
                lw=0.8,
                label="Estimate ± deviation",
            )
        else:
            axes.plot(
                index[~flagged], angles[~flagged], ".", ms=2, label="Estimate", rasterized=True
            )
        if flagged.any():
            axes.plot(index[flagged], angles[flagged], "x", color=canvas.RED, label="Flagged")
        axes.set_ylabel(f"{_ANGLES[name]} (°)")
    rows[-1].set_xlabel("Sounding")
    rows[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.legend_beside(rows[0])


def draw_comparison(figure: Figure, comparison: Comparison) -> None:
    figure.set_size_inches(12, 4.8)
    bound, worst, average = panels = figure.subplots(1, 3, sharey=True)
    snrs = comparison.snrs_db
    for i, (name, curve) in enumerate(comparison.curves.items()):
        colour = canvas.INK if i == 0 else canvas.COLOURS[(i - 1) % len(canvas.COLOURS)]
        style = {
            "color": colour,
            "lw": 2.2 if i == 0 else 1.1,
            "marker": "os^vDP*X"[i % 8],
            "ms": 3.5,
            "zorder": 3 if i == 0 else 2,
        }
        bound.plot(snrs, np.minimum(curve.bound_deg, 360), label=name, **style)
        for axes, values, margins in [
            (worst, curve.worst_rmse_deg, curve.worst_rmse_ci_deg),
            (average, curve.average_rmse_deg, curve.average_rmse_ci_deg),
        ]:
            axes.plot(snrs, values, **style)
            axes.fill_between(
                snrs,
                np.maximum(values - margins, values / 2),
                values + margins,
                color=colour,
                alpha=0.15,
                lw=0,
            )
    titles = ("Worst-case root bound", "Worst-case RMSE, with 95 % intervals", "Average RMSE")
    for axes, title in zip(panels, titles, strict=True):
        axes.set(xlabel="SNR (dB)", title=title)
    bound.set_ylabel("Error (°)")
    canvas.log_axis(bound)
    figure.legend(loc="outside lower center", ncols=4)


def draw_sweep(figure: Figure, rows: list[dict[str, Any]]) -> None:
    """The bound against the first varied key, with a line for each combination of the others."""
    first, *others = takewhile(lambda name: name != "status", rows[0])
    lines: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        lines.setdefault(", ".join(f"{key} = {row[key]}" for key in others), []).append(row)
    numeric = all(isinstance(row[first], int | float) for row in rows)
    figure.set_size_inches(9, 4.8)
    axes = figure.subplots()
    for label, line in lines.items():
        places = [row[first] if numeric else str(row[first]) for row in line]
        bounds, errors = (
            np.array([row.get(n) for row in line], float) for n in ("bound_deg", "worst_rmse_deg")
        )
        (drawn,) = axes.plot(places, bounds, "o-", ms=4, label=label)
        axes.plot(places, errors, "x--", lw=0.8, color=drawn.get_color())
    dashed = "; dashed: worst-case RMSE" if "worst_rmse_deg" in rows[0] else ""
    axes.set(xlabel=first, ylabel="Error (°)", title=f"Worst-case root bound{dashed}")
    if any(row["bound_deg"] for row in rows):
        canvas.log_axis(axes)
    if others and len(lines) <= _MOST_LINES_NAMED:
        canvas.legend_beside(axes)
