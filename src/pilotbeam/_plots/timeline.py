"""The picture of a tracking run."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pilotbeam._plots import canvas
from pilotbeam._tracking.runs.report import TrackErrors, TrackReport
from pilotbeam._types import Real

_STATES = {"locked": canvas.GREEN, "coasting": canvas.ORANGE, "searching": canvas.RED}
_SMOOTHING_STEPS = 15


def of_track(report: TrackReport) -> canvas.Picture:
    ends = {"aod": (report.true_aod_deg, report.aod["pilotbeam"])}
    if report.aoa is not None and report.true_aoa_deg is not None:
        ends["aoa"] = (report.true_aoa_deg, report.aoa)
    angles = {
        end + ("", "_elevation")[axis]: partial(_angle, report, end, axis, truth, tracked)
        for end, (truth, tracked) in ends.items()
        for axis in range(tracked.estimate_deg.shape[1])
    }
    if report.true_delay_s is not None:
        angles["delay"] = partial(_delay, report, report.true_delay_s)
    held = {"error": report.true_aod_deg, "lost": report.drive}
    scores = {k: partial(_scores, report, lost=k == "lost") for k in held if held[k] is not None}
    panels = {**angles, "state": partial(_states, report), **scores}

    def whole(figure: Figure) -> None:
        heights = [3, *[1.5] * (len(angles) - 1), 0.3, *[2.4] * len(scores)]
        figure.set_size_inches(11, 1 + sum(heights))
        rows = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, draw in zip(rows, panels.values(), strict=True):
            draw(axes)
            axes.label_outer()

    return canvas.Picture(whole, panels)


def _angle(
    report: TrackReport, end: str, axis: int, truth: Real | None, tracked: TrackErrors, axes: Axes
) -> None:
    time = report.time_s
    if (end, axis) == ("aod", 0):
        low, high = np.array([state.aod_range_deg for state in report.states]).T
        axes.fill_between(
            time, low, high, step="mid", color=canvas.RANGE, lw=0, label="Range of the beams"
        )
    starts = np.flatnonzero(np.diff([] if report.drive is None else report.drive)) + 1
    for i, start in enumerate(time[starts] - _half_step(time)):
        axes.axvline(start, color=canvas.INK, lw=0.6, ls=":", label=None if i else "New drive")
    if truth is not None:
        line = (np.insert(values, starts, np.nan) for values in (time, truth[:, axis]))
        label = "Strongest path" if report.drive is None else "Logged angle"
        axes.plot(*line, color=canvas.INK, lw=1, label=label)
    field = end + ("_std_deg", "_elevation_std_deg")[axis]
    name = f"{'AoD' if end == 'aod' else 'AoA'} {('azimuth', 'elevation')[axis]}"
    _estimates(report, tracked.estimate_deg[:, axis], _column(report, field), f"{name} (°)", axes)


def _delay(report: TrackReport, truth: Real, axes: Axes) -> None:
    axes.plot(report.time_s, 1e9 * truth, color=canvas.INK, lw=1, label="Strongest path")
    delay, deviation = (1e9 * _column(report, name) for name in ("delay_s", "delay_std_s"))
    _estimates(report, delay, deviation, "Delay (ns)", axes)


def _estimates(report: TrackReport, values: Real, deviation: Real, name: str, axes: Axes) -> None:
    (dots,) = axes.plot(time := report.time_s, values, ".", ms=3, label="Estimate")
    # A search's deviation is the whole range, which would hide the others.
    spread = np.where(_column(report, "locked"), 2 * deviation, np.nan)
    band, label = (values - spread, values + spread), "± 2 deviations, if locked"
    axes.fill_between(time, *band, step="mid", color=dots.get_color(), alpha=0.3, lw=0, label=label)
    axes.set(xlabel="Time (s)", ylabel=name)
    canvas.legend_beside(axes)


def _column(report: TrackReport, name: str) -> Real:
    return np.array([getattr(state, name) for state in report.states])


def _half_step(time: Real) -> float:
    return float(time[1] - time[0]) / 2 if len(time) > 1 else 0.5


def _states(report: TrackReport, axes: Axes) -> None:
    time, half = report.time_s, _half_step(report.time_s)
    statuses = np.array([state.status for state in report.states])
    for status, colour in _STATES.items():
        spans = [(t - half, 2 * half) for t in time[statuses == status]]
        axes.broken_barh(spans, (0, 1), color=colour, lw=0, label=status, antialiased=False)
    axes.set(xlabel="Time (s)", yticks=[], ylabel="State", ylim=(0, 1))
    axes.legend(
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        ncols=3,
        handlelength=0.7,
        columnspacing=0.8,
        handletextpad=0.3,
    )


def _scores(report: TrackReport, axes: Axes, *, lost: bool) -> None:
    """Each tracker's lost power as a running mean, or its error as a running median."""
    from scipy.ndimage import median_filter, uniform_filter

    time, half = report.time_s, _half_step(report.time_s)
    for i, (name, tracked) in enumerate(report.aod.items()):
        values = tracked.lost_db if lost else tracked.error_deg
        assert values is not None
        values = values[scored := ~np.isnan(values)]
        smooth = (uniform_filter if lost else median_filter)(values, _SMOOTHING_STEPS)
        label = f"mean {values.mean():.2f} dB" if lost else f"median {np.median(values):.3g}°"
        line = time[scored], np.maximum(smooth, 1e-6)
        axes.plot(*line, color=canvas.COLOURS[i], lw=1 if i else 2, label=f"{name}: {label}")
    quantity = "Lost power (dB), mean" if lost else "AoD error (°), median"
    axes.set(
        xlabel="Time (s)" + f", in the first of {report.runs} runs" * (report.runs > 1),
        ylabel=f"{quantity} of {_SMOOTHING_STEPS} steps",
        xlim=(time[0] - half, time[-1] + half),
    )
    if not lost:
        canvas.log_axis(axes)
    canvas.legend_beside(axes)
