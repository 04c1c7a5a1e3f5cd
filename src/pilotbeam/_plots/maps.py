"""Pictures of beams for azimuth and elevation together."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from pilotbeam._arrays import Region
from pilotbeam._arrays.region import interval
from pilotbeam._arrays.table import FittedTable
from pilotbeam._design.evaluation import Evaluation
from pilotbeam._plots import beams as cuts
from pilotbeam._plots import canvas
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Real

Box = tuple[float, float, float, float]  # left, right, bottom, top

_RANGE = "Prior range"
_RANGE_POINTS = (61, 45)


def of_design(result: Evaluation) -> canvas.Picture:
    maps = _Maps(result)
    panels = {
        "gain": maps.aggregate,
        "bound": lambda axes: maps.bound(axes, 0),
        "matched": lambda axes: maps.bound(axes, 1),
        "correlation": maps.correlation,
        "beams": maps.every_beam,
    }
    return canvas.Picture(maps.whole, panels)


class _Maps:
    def __init__(self, result: Evaluation) -> None:
        self._result, self._link = result, result._link
        self._sky = _surroundings(self._link)
        self._points = self._link.tx.region.grid(_RANGE_POINTS)
        least_columns = 8
        most = max(least_columns, math.ceil(math.sqrt(2 * result.beams)))
        self._rows = math.ceil(result.beams / most)
        self._columns = math.ceil(result.beams / self._rows)

    def whole(self, figure: Figure) -> None:
        width, summary = 15, 3.9  # inches
        tiles = 0.9 + self._rows * 0.75 * width / max(self._columns, 5)
        figure.set_size_inches(width, summary + tiles)
        figure.suptitle(cuts.headline(self._result), x=0.01, ha="left", fontweight="bold")
        upper, lower = figure.subfigures(2, squeeze=False, height_ratios=[summary, tiles]).flat
        total, ours, theirs, alike = upper.subplots(1, 4)
        self.aggregate(total)
        self.bound(ours, 0)
        self.bound(theirs, 1)
        self.correlation(alike)
        self.every_beam(lower.subplots())

    def aggregate(self, axes: Axes) -> None:
        total = cuts.decibels(self._gains.sum(axis=2))
        _map(axes, self._sky, total, "Aggregate gain", "Gain (dB)", **_below(total.max()))
        if (rest := cuts.others(self._link, self._result)) is not None:
            axes.plot(*self._peaks(rest), ".", color=cuts.OTHERS, ms=3)
            axes.plot(*self._peaks(self._result.weights), "o", color=canvas.RED, mec="white", ms=6)
            axes.set_title("Aggregate gain, and the peaks of\nthe chosen (red) and other beams")
        for box, colour, label in _boxes(self._result):
            _outline(axes, box, colour)
            left, right, bottom, top = box
            inward = "left" if left + right <= sum(axes.get_xlim()) else "right"
            # The range's name goes above its box and the others' below, to keep them apart.
            y, offset = (top, 4) if colour == "white" else (bottom, -12)
            _label(axes, label, (left if inward == "left" else right, y), (0, offset), ha=inward)

    def every_beam(self, axes: Axes) -> None:
        """A tile for each beam, all in one set of axes: hundreds of axes would take minutes."""
        gains, sky = cuts.decibels(self._gains), np.degrees([self._sky.lower, self._sky.upper]).T
        scale, boxes = _below(gains.max()), _boxes(self._result)
        roomy = axes.bbox.width / axes.figure.dpi > 0.8 * self._columns  # inches for a name
        names = cuts.beam_labels(self._result)
        for beam in range(self._result.beams):
            row, column = divmod(beam, self._columns)
            left, right, bottom, top = extent = (column, column + 0.97, -row - 0.96, -row)
            image = axes.imshow(
                gains[:, :, beam].T, origin="lower", extent=extent, aspect="auto", **scale
            )
            name = names[beam] if roomy else names[beam].removeprefix("Beam ")
            _label(axes, name, (left, top), (2, -2), va="top")
            for box, colour, _ in boxes:
                across = np.interp(box[:2], sky[0], (left, right))
                _outline(axes, (*across, *np.interp(box[2:], sky[1], (bottom, top))), colour, 0.8)
        spans = [f"{lo:.0f}° to {hi:.0f}°".replace("-", "−") for lo, hi in sky]
        axes.set(
            xlim=(0, self._columns),
            ylim=(-self._rows, 0),
            title=f"Each beam, over azimuth {spans[0]} and elevation {spans[1]}",
        )
        axes.set_axis_off()
        axes.figure.colorbar(image, ax=axes, label="Gain (dB)", pad=0.01)

    def bound(self, axes: Axes, which: int) -> None:
        """The result's bound (0) or that of matched beams (1), on a scale that they share."""
        ours, theirs = self._bounds
        values, lowest = self._bounds[which], min(ours.min(), theirs.min())
        highest = min(max(ours.max(), theirs.max()), 4 * ours.max())
        name = cuts.matched_label(self._link) if which else "These beams"
        worst = self._result.matched_bound_deg if which else self._result.bound_deg
        title = f"{name}: bound\nworst {worst:.3g}°, median {np.median(values):.3g}°"
        scale = {"vmin": lowest, "vmax": highest, "cmap": "cividis"}
        label = "Root bound along the worst direction (°)"
        extend = "max" if values.max() > highest else "neither"
        self._range_map(axes, values, title, label, extend=extend, **scale)

    def correlation(self, axes: Axes) -> None:
        link, points = self._link, self._points
        values = link.judged.hearing(link.tx.through(self._result.weights)).values(points)
        distant = link.tx.region.distance(points[:, None], points) >= link.resolution
        away = f"{self._result.resolution_deg:.3g}° or more away"
        scale = {"vmin": 0, "cmap": "magma"}
        if link.patterns is not None:
            least = np.where(distant, cuts.report_differences(values, link), np.inf).min(axis=1)
            title = f"Least difference of reports,\n{away}"
            self._range_map(axes, least, title, "Difference (dB rms)", **scale)
            return
        worst = (cuts.correlations(values) * distant).max(axis=1)
        worst = np.where(distant.any(axis=1), worst, np.nan)
        title = f"Worst correlation,\n{away}"
        title += "\n(blank where nothing is that far)" * bool(np.isnan(worst).any())
        self._range_map(axes, worst, title, "Correlation", vmax=1, **scale)

    def _range_map(self, axes: Axes, values: Real, title: str, label: str, **style: Any) -> None:
        _map(axes, self._link.tx.region, values.reshape(_RANGE_POINTS), title, label, **style)

    def _peaks(self, weights: Complex) -> Real:
        """The azimuth and the elevation at which each beam is strongest, shape (2, beams)."""
        points = self._sky.grid(_RANGE_POINTS)
        sizes = np.abs(self._link.tx.over(self._sky).through(weights).values(points))
        return np.asarray(np.degrees(points[sizes.argmax(axis=0)]).T)

    @cached_property
    def _gains(self) -> Real:
        """Each beam's, over the surroundings: (azimuths, elevations, beams)."""
        beams = self._link.tx.over(self._sky).through(self._result.weights)
        shape = (161, 121)
        gains = np.abs(beams.values(self._sky.grid(shape))) ** 2 * self._result.beams
        return np.asarray(gains.reshape(*shape, -1))

    @cached_property
    def _bounds(self) -> list[Real]:
        return cuts.bounds_beside_matched(self._link, self._result, self._points)


def _below(peak_db: float) -> dict[str, Any]:
    depth_db = 35
    return {"vmin": peak_db - depth_db, "vmax": peak_db}


def _map(axes: Axes, region: Region, values: Real, title: str, label: str, **style: Any) -> None:
    """An image over the region, with a colour bar that takes the `label` and any `extend`."""
    extent = tuple(np.degrees([region.lower, region.upper]).T.ravel())
    extend = style.pop("extend", None)
    axes.set(xlabel="Azimuth (°)", ylabel="Elevation (°)", title=title)
    axes.grid(False)
    image = axes.imshow(values.T, origin="lower", extent=extent, aspect="auto", **style)
    axes.figure.colorbar(image, ax=axes, label=label, extend=extend)


def _surroundings(link: Link) -> Region:
    scenario = link.scenario
    zones = [zone.elevation for zone in scenario._quiet()]
    heights = np.ravel([interval(angles) for angles in (scenario.tx.elevation, *zones)])
    margin = 2.5 * float(np.degrees(link.tx.beamwidth[1]))
    measured = link.tx.array.elevation_span if isinstance(link.tx.array, FittedTable) else None
    lowest, highest = measured or (-90, 90)
    shown = max(heights.min() - margin, lowest), min(heights.max() + margin, highest)
    return Region.from_degrees(cuts.view(link), shown)


def _boxes(result: Evaluation) -> list[tuple[Box, str, str]]:
    """The range, the zones and the nulls, each with its colour and its name."""
    tx, boxes = result.scenario.tx, []
    for i, end in enumerate(result.scenario._ranges):
        around, name = cuts.on_turn(end.azimuth, tx.azimuth), _RANGE if end is tx else f"User {i}"
        boxes.append(((*around, *interval(end.elevation)), "white", name))
    for zone, name in zip(result.scenario._quiet(), cuts.depth_labels(result), strict=True):
        around = cuts.on_turn(interval(zone.azimuth), tx.azimuth)
        boxes.append(((*around, *interval(zone.elevation)), canvas.RED, name))
    return boxes


def _outline(axes: Axes, box: Box, colour: str, width: float = 1.4) -> None:
    left, right, bottom, top = box
    if (left, bottom) == (right, top):
        axes.plot(left, bottom, "x", color=colour, mew=1.4 * width, ms=4.5 * width)
    axes.add_patch(
        Rectangle((left, bottom), right - left, top - bottom, fill=False, ec=colour, lw=width)
    )


def _label(
    axes: Axes, text: str, place: tuple[float, float], offset: tuple[float, float], **style: Any
) -> None:
    """White text with a dark edge, which reads on any colour of a map."""
    axes.annotate(
        text,
        place,
        offset,
        textcoords="offset points",
        color="white",
        fontsize="small",
        path_effects=[withStroke(linewidth=2, foreground=canvas.INK)],
        **style,
    ).set_in_layout(False)
