"""The picture of a tracking run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pilotbeam._plots import canvas
from pilotbeam._tracking.run import TrackErrors, TrackReport
from pilotbeam._types import Real

_STATES = {"locked": canvas.GREEN, "coasting": canvas.ORANGE, "searching": canvas.RED}
_SMOOTHING_STEPS = 15


def draw_track(figure: Figure, report: TrackReport) -> None:
    time, ours = report.time_s, report.aod["pilotbeam"]
    ends = [("AoD", report.true_aod_deg, ours)]
    if report.aoa is not None and report.true_aoa_deg is not None:
        ends.append(("AoA", report.true_aoa_deg, report.aoa))
    angles = [(*end, axis) for end in ends for axis in range(end[1].shape[1])]
    heights = [3, *[1.5] * (len(angles) - 1), 0.3, 2.4]
    figure.set_size_inches(11, 1 + sum(heights))
    *panels, states, errors = figure.subplots(len(heights), sharex=True, height_ratios=heights)

    low, high = np.array([state.aod_range_deg for state in report.states]).T
    panels[0].fill_between(
        time, low, high, step="mid", color=canvas.RANGE, lw=0, label="Range of the beams"
    )
    for axes, (name, truth, tracked, axis) in zip(panels, angles, strict=True):
        axes.plot(time, truth[:, axis], color=canvas.INK, lw=1, label="Strongest path")
        axes.plot(time, tracked.estimate_deg[:, axis], ".", ms=3, label="Estimate")
        axes.set_ylabel(f"{name} {('azimuth', 'elevation')[axis]} (°)")
    canvas.legend_beside(panels[0])

    statuses = np.array([state.status for state in report.states])
    half = (time[1] - time[0]) / 2 if len(time) > 1 else 0.5
    for status, colour in _STATES.items():
        spans = [(t - half, 2 * half) for t in time[statuses == status]]
        states.broken_barh(spans, (0, 1), color=colour, lw=0, label=status, antialiased=False)
    states.set(yticks=[], ylabel="State", ylim=(0, 1))
    states.legend(
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        ncols=3,
        handlelength=0.7,
        columnspacing=0.8,
        handletextpad=0.3,
    )

    for i, (name, tracked) in enumerate(report.aod.items()):
        _error_line(errors, time, tracked, name, canvas.COLOURS[i], 2 if i == 0 else 1)
    errors.set(
        xlabel="Time (s)",
        ylabel=f"AoD error (°), median of {_SMOOTHING_STEPS} steps",
        xlim=(time[0] - half, time[-1] + half),
    )
    canvas.log_axis(errors)
    canvas.legend_beside(errors)


def _error_line(
    axes: Axes, time: Real, tracked: TrackErrors, name: str, colour: str, width: float
) -> None:
    from scipy.ndimage import median_filter

    scored = ~np.isnan(tracked.error_deg)
    smooth = median_filter(tracked.error_deg[scored], _SMOOTHING_STEPS, mode="reflect")
    label = f"{name}: RMSE {tracked.rmse_deg:.3g}°"
    axes.plot(time[scored], np.maximum(smooth, 1e-6), color=colour, lw=width, label=label)
