"""Pictures of estimates, and of error against SNR."""

from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pilotbeam._estimation.results import Estimates
from pilotbeam._plots import canvas, sounding
from pilotbeam._scenario import Patterns
from pilotbeam._simulation.comparison import Comparison
from pilotbeam._types import Real

_ANGLES = {
    "aod": "AoD azimuth",
    "aod_elevation": "AoD elevation",
    "aoa": "AoA azimuth",
    "aoa_elevation": "AoA elevation",
    "delay": "Delay",
}
_FIGURES = {
    "worst": "Worst-case RMSE, with 95 % intervals",
    "bound": "Worst-case root bound",
    "average": "Average RMSE",
}
_MOST_ERROR_BARS = 300
_MOST_LINES_NAMED = 20


def of_estimates(estimates: Estimates) -> canvas.Picture:
    names = [name for name in _ANGLES if _with_deviations(estimates, name) is not None]

    def alone(name: str, axes: Axes) -> None:
        _angles(axes, estimates, name)
        canvas.legend_beside(axes)

    def whole(figure: Figure) -> None:
        figure.set_size_inches(9, 1 + 2.2 * len(names))
        rows = np.ravel(figure.subplots(len(names), sharex=True))
        for axes, name in zip(rows, names, strict=True):
            _angles(axes, estimates, name)
            axes.label_outer()
        canvas.legend_beside(rows[0])

    def single(figure: Figure) -> None:
        figure.set_size_inches(8, 5.2)
        sounding.likelihood(figure.subplots(), estimates)

    panels: dict[str, Any] = {name: partial(alone, name) for name in names}
    if estimates._first is None:
        return canvas.Picture(whole, panels)
    panels["likelihood"] = partial(sounding.likelihood, estimates=estimates)
    return canvas.Picture(whole if len(estimates) > 1 else single, panels)


def _with_deviations(estimates: Estimates, name: str) -> Real | None:
    """An angle and its deviation in degrees, or the delay and its deviation in nanoseconds."""
    unit, factor = ("s", 1e9) if name == "delay" else ("deg", 1.0)
    columns = [getattr(estimates, f"{name}_{part}") for part in (unit, f"std_{unit}")]
    return None if columns[0] is None else np.multiply(columns, factor)


def _angles(axes: Axes, estimates: Estimates, name: str) -> None:
    index, flagged = np.arange(len(estimates)), estimates.flagged
    columns = _with_deviations(estimates, name)
    assert columns is not None
    angles, deviations = columns
    sound = index[~flagged], angles[~flagged]
    if len(estimates) <= _MOST_ERROR_BARS:
        axes.errorbar(*sound, deviations[~flagged], fmt=".", lw=0.8, label="Estimate ± deviation")
    else:
        axes.plot(*sound, ".", ms=2, label="Estimate", rasterized=True)
    if flagged.any():
        axes.plot(index[flagged], angles[flagged], "x", color=canvas.RED, label="Flagged")
    axes.set(xlabel="Sounding", ylabel=f"{_ANGLES[name]} ({'ns' if name == 'delay' else '°'})")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def of_comparison(comparison: Comparison) -> canvas.Picture:
    def alone(name: str, axes: Axes) -> None:
        lines = _curves(axes, comparison, name)
        canvas.log_axis(axes)
        canvas.legend(axes, lines, loc="upper left", bbox_to_anchor=(1, 1))

    def whole(figure: Figure) -> None:
        figure.set_size_inches(12, 4.8)
        panels = figure.subplots(1, 3, sharey=True)
        for axes, name in zip(panels, ["bound", "worst", "average"], strict=True):
            lines = _curves(axes, comparison, name)
            axes.label_outer()
        canvas.log_axis(panels[0])
        canvas.legend(figure, lines, loc="outside lower center", ncols=4)

    return canvas.Picture(whole, {name: partial(alone, name) for name in _FIGURES})


def _curves(axes: Axes, comparison: Comparison, figure: str) -> dict[str, Any]:
    """One of `_FIGURES` against SNR. Return each codebook's line."""
    snrs, lines = comparison.snrs_db, {}
    alone = len(snrs) == 1  # the codebooks then stand side by side
    for i, (name, curve) in enumerate(comparison.curves.items()):
        colour = canvas.INK if i == 0 else canvas.COLOURS[(i - 1) % len(canvas.COLOURS)]
        snrs = np.array([i]) if alone else snrs
        if figure == "bound":
            values = np.minimum(curve.bound_deg, 360)
        else:
            values, margins = (getattr(curve, f"{figure}_rmse_{end}") for end in ("deg", "ci_deg"))
            lowest = np.maximum(values - margins, values / 2)
            if alone:
                axes.vlines(snrs, lowest, values + margins, color=colour, alpha=0.3, lw=6)
            else:
                axes.fill_between(snrs, lowest, values + margins, color=colour, alpha=0.15, lw=0)
        (lines[name],) = axes.plot(
            snrs,
            values,
            color=colour,
            lw=2.2 if i == 0 else 1.1,
            marker="os^vDP*X"[i % 8],
            ms=6 if alone else 3.5,
            zorder=3 if i == 0 else 2,
            label=name,
        )
    axes.set(xlabel="SNR (dB)", ylabel="Error (°)", title=_FIGURES[figure])
    if alone:
        patterns = isinstance(comparison.design.scenario.tx, Patterns)
        label = "Beams" if patterns else f"Beams, at an SNR of {comparison.snrs_db[0]:g} dB"
        axes.set(xlabel=label, xticks=[], xlim=(-0.7, len(lines) - 0.3))
    return lines


def of_sweep(rows: list[dict[str, Any]]) -> canvas.Picture:
    def whole(figure: Figure) -> None:
        figure.set_size_inches(9, 4.8)
        _swept(figure.subplots(), rows)

    return canvas.Picture(whole, {"bound": lambda axes: _swept(axes, rows)})


def _swept(axes: Axes, rows: list[dict[str, Any]]) -> None:
    """The bound against the first varied key, with a line for each combination of the others."""
    first, *others = takewhile(lambda name: name != "status", rows[0])
    lines: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        lines.setdefault(", ".join(f"{key} = {row[key]}" for key in others), []).append(row)
    numeric = all(isinstance(row[first], int | float) for row in rows)
    # Only a design for the position has a limit in metres. Simulated errors are those of angles.
    metres = any(row.get("lower_bound_m") for row in rows)
    names = ("bound_m", "") if metres else ("bound_deg", "worst_rmse_deg")
    for label, line in lines.items():
        places = [row[first] if numeric else str(row[first]) for row in line]
        bounds, errors = (np.array([row.get(n) for row in line], float) for n in names)
        (drawn,) = axes.plot(places, bounds, "o-", ms=4, label=label)
        axes.plot(places, errors, "x--", lw=0.8, color=drawn.get_color())
    title = "Worst-case root bound" + "; dashed: worst-case RMSE" * (names[1] in rows[0])
    axes.set(xlabel=first, ylabel="Position error (m)" if metres else "Error (°)", title=title)
    if any(row["bound_deg"] for row in rows):
        canvas.log_axis(axes)
    if others and len(lines) <= _MOST_LINES_NAMED:
        canvas.legend_beside(axes)
