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
        for axis in range(truth.shape[1])
    }
    panels = {**angles, "state": partial(_states, report), "error": partial(_errors, report)}

    def whole(figure: Figure) -> None:
        heights = [3, *[1.5] * (len(angles) - 1), 0.3, 2.4]
        figure.set_size_inches(11, 1 + sum(heights))
        rows = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, draw in zip(rows, panels.values(), strict=True):
            draw(axes)
            axes.label_outer()

    return canvas.Picture(whole, panels)


def _angle(
    report: TrackReport, end: str, axis: int, truth: Real, tracked: TrackErrors, axes: Axes
) -> None:
    time = report.time_s
    if (end, axis) == ("aod", 0):
        low, high = np.array([state.aod_range_deg for state in report.states]).T
        axes.fill_between(
            time, low, high, step="mid", color=canvas.RANGE, lw=0, label="Range of the beams"
        )
    axes.plot(time, truth[:, axis], color=canvas.INK, lw=1, label="Strongest path")
    axes.plot(time, tracked.estimate_deg[:, axis], ".", ms=3, label="Estimate")
    name = f"{'AoD' if end == 'aod' else 'AoA'} {('azimuth', 'elevation')[axis]}"
    axes.set(xlabel="Time (s)", ylabel=f"{name} (°)")
    canvas.legend_beside(axes)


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


def _errors(report: TrackReport, axes: Axes) -> None:
    time, half = report.time_s, _half_step(report.time_s)
    for i, (name, tracked) in enumerate(report.aod.items()):
        _error_line(axes, time, tracked, name, canvas.COLOURS[i], 2 if i == 0 else 1)
    axes.set(
        xlabel="Time (s)" + f", in the first of {report.runs} runs" * (report.runs > 1),
        ylabel=f"AoD error (°), median of {_SMOOTHING_STEPS} steps",
        xlim=(time[0] - half, time[-1] + half),
    )
    canvas.log_axis(axes)
    canvas.legend_beside(axes)


def _error_line(
    axes: Axes, time: Real, tracked: TrackErrors, name: str, colour: str, width: float
) -> None:
    from scipy.ndimage import median_filter

    scored = ~np.isnan(tracked.error_deg)
    smooth = median_filter(tracked.error_deg[scored], _SMOOTHING_STEPS, mode="reflect")
    label = f"{name}: median {np.median(tracked.error_deg[scored]):.3g}°"
    axes.plot(time[scored], np.maximum(smooth, 1e-6), color=colour, lw=width, label=label)
