"""Pictures of beams for one angle, and what those for two angles share with them."""

import os
import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from pilotbeam._arrays import Manifold, Region
from pilotbeam._arrays.region import Interval, interval
from pilotbeam._arrays.table import FittedTable
from pilotbeam._arrays.users import Crowd, first_of_each
from pilotbeam._bounds.scores import ATTENUATION_TOLERANCE_DB, Scores
from pilotbeam._core.vectors import normalised
from pilotbeam._design.design import Design
from pilotbeam._design.evaluation import Evaluation
from pilotbeam._display import excess
from pilotbeam._plots import canvas, world
from pilotbeam._scenario import Link, Patterns
from pilotbeam._types import Complex, Real

OTHERS = "#c4c4c4"
_BINS = 60


def of_design(result: Evaluation) -> canvas.Picture:
    link = result._link

    def gain(axes: Axes) -> None:
        patterns(axes, link, result.weights, names=beam_labels(result))
        axes.set_title("Beam patterns")
        _write_depths(axes, link, result)
        if (rest := others(link, result)) is not None:
            _draw_others(axes, link, rest)
        canvas.legend_beside(axes)

    def bound(axes: Axes) -> None:
        bound_against_angle(axes, result)

    def correlation(axes: Axes) -> None:
        if link.patterns is not None:
            difference_map(axes, link, result)
            return
        image = correlation_map(axes, Scores(link, result.weights).heard, link.resolution)
        axes.set_title(f"Correlation (dashed: {result.resolution_deg:.3g}° apart)")
        axes.figure.colorbar(image, ax=axes, label="Correlation")

    def whole(figure: Figure) -> None:
        figure.set_size_inches(10.5, 7)
        figure.suptitle(headline(result), x=0.01, ha="left", fontweight="bold")
        upper, lower = figure.subfigures(2, squeeze=False).flat
        gain(upper.subplots())
        left, right = lower.subplots(1, 2, width_ratios=[1.6, 1])
        bound(left)
        correlation(right)

    return canvas.Picture(whole, {"gain": gain, "bound": bound, "correlation": correlation})


def of_both_ends(result: Evaluation, tx: canvas.Picture, rx: canvas.Picture) -> canvas.Picture:
    """A row for each end. The receiver's panels have rx_ before their names."""

    def whole(figure: Figure) -> None:
        figure.set_size_inches(16, 9)
        figure.suptitle(headline(result), x=0.01, ha="left", fontweight="bold")
        rows = zip(figure.subfigures(2, squeeze=False).flat, (tx, rx), strict=True)
        for (row, end), name in zip(rows, ("Transmitter", "Receiver"), strict=True):
            row.supylabel(name, fontweight="bold")
            gain, bound, correlation = row.subplots(1, 3, width_ratios=[1.4, 1.4, 1])
            for panel, axes in {"gain": gain, "bound": bound, "correlation": correlation}.items():
                end.panels[panel](axes)

    return canvas.Picture(whole, {**tx.panels, **{f"rx_{k}": v for k, v in rx.panels.items()}})


def of_users(result: Evaluation, usual: canvas.Picture) -> canvas.Picture:
    """The gains of the `usual` picture, above each user's bound and a map of any places."""

    def whole(figure: Figure) -> None:
        figure.set_size_inches(10.5, 3.5 * len(shown))
        figure.suptitle(headline(result), x=0.01, ha="left", fontweight="bold")
        for name, row in zip(shown, figure.subfigures(len(shown), squeeze=False).flat, strict=True):
            row.supylabel("Receiver" * name.startswith("rx_"), fontweight="bold")
            panels[name](row.subplots())

    panels = {k: v for k, v in usual.panels.items() if k.endswith(("gain", "beams"))}
    panels["bound"] = lambda axes: bound_against_angle(axes, result)
    if any(result.scenario._placed):
        panels["map"] = lambda axes: world.places(result, axes)
    shown = [name for name in panels if not name.endswith("beams")]
    return canvas.Picture(whole, panels)


def headline(result: Evaluation) -> str:
    heard = "" if result.rx_weights is None else f" × {result.rx_weights.shape[1]}"
    metres = result.scenario.objective == "position"
    bound = f"{result.bound_m:.3g} m" if metres else f"{result.bound_deg:.3g}°"
    text = f"{result.beams}{heard} beams, worst-case bound {bound}"
    if isinstance(result.scenario.tx, Patterns):
        whole = isinstance(result, Design) and f", and {result.lower_bound_deg:.3g}° with all"
        return text + (whole or "")
    text += "" if result.scenario.user else f" at {result.scenario.snr_db:g} dB"
    if not isinstance(result, Design):
        return text
    if result.scenario._analog and not metres:
        gap = excess(result.bound_deg / result.hardware_bound_deg - 1)
        return f"{text}, {gap} above the proven limit of analog beams"
    return f"{text}, {excess(result.gap)} above the proven limit"


def depth_labels(result: Evaluation) -> list[str]:
    """For each zone and then each null, what the beams reach there, and any more that was asked."""
    link, labels = Link(result.scenario), []
    depths = result.attenuation_db + result.null_db
    for zone, depth in zip(link.zones + link.nulls, depths, strict=True):
        is_met = depth >= zone.db - ATTENUATION_TOLERANCE_DB
        level = f"{abs(depth):.1f} dB {'down' if depth >= 0 else 'up'}"
        if zone in link.nulls:
            labels.append("Null" if is_met else f"Null, {level}")
        else:
            labels.append(level if is_met else f"{level}, not {zone.db:g}")
    return labels


def patterns(
    axes: Axes,
    link: Link,
    weights: Complex,
    span: Interval | None = None,
    names: Sequence[str] = (),
) -> Axes:
    """Each beam's gain and the aggregate, with the range, the zones and the nulls marked."""
    span = span or view(link)
    azimuths, gains = gain_cut(link, weights, span)
    colours = len(canvas.COLOURS)  # Fixed beams go through them a second time, dashed.
    named = weights.shape[1] <= colours * (1 if link.book is None else 2)
    names = names or [f"Beam {beam}" for beam in range(weights.shape[1])]
    for beam, gain in enumerate(gains.T):
        label = names[beam] if named else None if beam else "Each beam"
        dashes = "--" if named and beam >= colours else "-"
        colour, width = None if named else canvas.CYAN, 0.9 if link.book is None else 1.3
        axes.plot(azimuths, decibels(gain), ls=dashes, lw=width, color=colour, label=label)
    total = decibels(gains.sum(axis=1))
    axes.plot(azimuths, total, color=canvas.INK, lw=2, label="Aggregate")
    shade(axes, link, span)
    usual_depth_db = 45
    depth = max([usual_depth_db] + [zone.db + 20 for zone in link.zones])
    if link.patterns is not None:  # measured patterns are often far shallower
        depth = min(depth, total.max() - decibels(gains).min() + 2)
    axes.set(
        xlabel="Azimuth (°)",
        ylabel="Gain (dB)",
        xlim=span,
        ylim=(total.max() - depth, total.max() + 3),
    )
    return axes


def _draw_others(axes: Axes, link: Link, weights: Complex) -> None:
    """The beams of a book that were not chosen, as one grey bundle behind the rest."""
    azimuths, gains = gain_cut(link, weights / np.sqrt(weights.shape[1]), view(link))
    most = 128  # More lines would fill the picture with grey.
    every = -(-gains.shape[1] // most)
    lines = [np.column_stack([azimuths, gain]) for gain in decibels(gains).T[::every]]
    label = "Not chosen" + f", 1 in {every}" * (every > 1)
    axes.add_collection(LineCollection(lines, colors=OTHERS, lw=0.5, zorder=1.5, label=label))


def gain_cut(link: Link, weights: Complex, span: Interval) -> tuple[Real, Real]:
    """Azimuths in degrees, and each beam's gain there: (azimuths, beams)."""
    cut = link.tx.over(Region.from_degrees(span, float(np.degrees(link.tx.region.elevation))))
    points = cut.region.grid((int(np.clip(20 * cut.cells[0], 600, 6000)),))
    gains = np.abs(cut.through(weights).values(points)) ** 2 * weights.shape[1]
    return np.degrees(points[:, 0]), gains


def shade(axes: Axes, link: Link, span: Interval) -> None:
    scenario = link.scenario
    for i, end in enumerate(scenario._ranges):
        label = None if i else "Prior range"
        axes.axvspan(*on_turn(end.azimuth, span), color=canvas.RANGE, alpha=0.6, lw=0, label=label)
    for i, zone in enumerate(scenario.attenuate):
        lo, hi = on_turn(interval(zone.azimuth), span)
        label = None if i else "Attenuated"
        axes.axvspan(lo, hi, color=canvas.ZONE, alpha=0.7, lw=2 * (lo == hi), label=label)
    for i, null in enumerate(scenario.null):
        where = on_turn(interval(null.azimuth), span)[0]
        axes.axvline(where, color=canvas.RED, ls=":", label=None if i else "Null")


def view(link: Link) -> Interval:
    """Azimuths in degrees that show the range, its surroundings, and every zone and null."""
    scenario = link.scenario
    lo, hi = scenario.tx.azimuth
    margin = min(max(5 * float(np.degrees(link.tx.beamwidth[0])), (hi - lo) / 2), 60)
    lo, hi = lo - margin, hi + margin
    for zone in scenario._quiet():
        first, last = on_turn(interval(zone.azimuth), scenario.tx.azimuth)
        lo, hi = min(lo, first - margin / 4), max(hi, last + margin / 4)
    if isinstance(array := link.tx.array, FittedTable):
        first, last = on_turn(array.azimuth_span, scenario.tx.azimuth)
        lo, hi = (max(lo, first), min(hi, last)) if last - first < 360 else (lo, hi)
    excess = max(hi - lo - 360, 0) / 2
    return lo + excess, hi - excess


def _write_depths(axes: Axes, link: Link, result: Evaluation) -> None:
    for zone, label in zip(link.scenario._quiet(), depth_labels(result), strict=True):
        if label != "Null":
            middle = float(np.mean(on_turn(interval(zone.azimuth), view(link))))
            place = axes.get_xaxis_transform()
            axes.text(middle, 0.98, label, transform=place, ha="center", va="top", size="small")


def on_turn(angles: Interval, near: Interval) -> Interval:
    turn = 360 * round((sum(near) - sum(angles)) / 720)
    return angles[0] + turn, angles[1] + turn


def bound_against_angle(axes: Axes, result: Evaluation) -> None:
    """For users, the worst of each one's points at each azimuth."""
    link = result._link.as_asked()
    region, metres = link.tx.region, link.wants_position
    points = (
        region.sample(link.tx.thinned_shape(24, 4, 20_000))
        if link.shared
        else link.tx.grid(24, least=200)
    )
    if isinstance(region, Crowd) and region.is_place(points).any():  # their edges fill the bins
        points = np.vstack([points, region.place_spots[::4]])
    azimuths, both = (
        np.degrees(region.directions(points)[0]),
        bounds_beside_matched(link, result, points),
    )
    styles = [(canvas.INK, 2, "These beams"), (canvas.ORANGE, 1.5, matched_label(link))]
    for number in range(len(region.parts)):
        rows = np.flatnonzero(region.owners(points) == number)
        for bounds, (colour, width, label) in zip(both, styles, strict=True):
            shown = rows[np.argsort(-bounds[rows])]
            if link.shared:
                bins = (azimuths[shown] - azimuths[rows].min()) / (np.ptp(azimuths[rows]) + 1e-9)
                shown = shown[first_of_each(bins[:, None] * _BINS + 0.5)]
            shown = shown[np.argsort(azimuths[shown])]
            line = azimuths[shown], bounds[shown], "o" if len(shown) == 1 else "-"
            axes.plot(*line, color=colour, lw=width, label=None if number else label)
        name, place = f"User {number}" * link.shared, axes.get_xaxis_transform()
        axes.text(np.median(azimuths[rows]), 0.02, name, transform=place, ha="center", size="small")
    if isinstance(result, Design):
        analog, limit = result.scenario._analog, result.lower_bound_m or result.lower_bound_deg
        name = "Digital limit" if analog else "Worst-case limit"
        axes.axhline(limit, color=canvas.GREEN, ls="--", lw=1.2, label=name)
        if analog and not metres:
            limit = result.hardware_bound_deg
            axes.axhline(limit, color=canvas.GREEN, ls=":", lw=1.5, label="Analog limit")
    axes.margins(x=0.03 * link.shared)
    axes.set(
        title="Each user's bound, at its own SNR" if link.shared else "Bound against angle",
        xlabel="Azimuth (°)",
        ylabel="Root bound of the position (m)" if metres else "Root bound (°)",
        ylim=(0, 1.1 * min(np.max(both), 4 * both[0].max())),
    )
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=4, columnspacing=1, handlelength=1.5
    )


def bounds_beside_matched(link: Link, result: Evaluation, points: Real) -> list[Real]:
    """The root bound at each point: the result's, and that of as many matched beams."""
    plain = result._matched_position if link.wants_position else result._matched_bound
    return [each.bounds_at(points) for each in (Scores(link, result.weights), plain)]


def matched_label(link: Link) -> str:
    if link.book is not None:
        return "Evenly spread"
    return "Matched, unconstrained" if link.zones or link.nulls else "Matched beams"


def correlation_map(axes: Axes, beams: Manifold, resolution: float | None) -> AxesImage:
    points = beams.region.grid((int(np.clip(8 * beams.cells[0], 200, 1000)),))
    azimuths = beams.region.degrees(points)[:, 0]
    even = np.linspace(azimuths[0], azimuths[-1], len(points))
    points = np.interp(even, azimuths, points[:, 0])[:, None]
    image = _pair_map(axes, correlations(beams.values(points)), (even[0], even[-1]), vmax=1)
    if resolution is not None and resolution < beams.region.width[0]:
        apart = beams.region.distance(points[:, None], points)
        axes.contour(even, even, apart, [resolution], colors="white", linestyles="--", linewidths=1)
    return image


def difference_map(axes: Axes, link: Link, result: Evaluation) -> None:
    """For patterns, in place of the correlation: dark where two angles give the same reports."""
    points = link.tx.grid(12, least=200)
    apart = report_differences(link.tx.through(result.weights).values(points), link)
    image = _pair_map(axes, apart, link.scenario.tx.azimuth)
    axes.set_title("How far the reports differ")
    axes.figure.colorbar(image, ax=axes, label="Difference (dB rms)")


def _pair_map(axes: Axes, values: Real, ends: Interval, vmax: float | None = None) -> AxesImage:
    """A value for every two azimuths between the `ends`."""
    axes.set(xlabel="Azimuth (°)", ylabel="Other azimuth (°)")
    axes.grid(False)
    extent = (*ends, *ends)
    return axes.imshow(values, origin="lower", extent=extent, vmin=0, vmax=vmax, cmap="magma")


def correlations(values: Complex) -> Real:
    """Between every two directions, of the beams' `values` (directions, beams)."""
    units = normalised(values)
    return np.asarray(np.abs(units.conj() @ units.T) ** 2)


def decibels(gain: Real) -> Real:
    return np.asarray(10 * np.log10(gain + 1e-30))


def beam_labels(result: Evaluation) -> list[str]:
    """What to call each beam. Long names lose the start that they share, up to its last word."""
    names = list(result.selected_names or map(str, range(result.beams)))
    shared = os.path.commonprefix(names) if len(names) > 1 else ""  # noqa: RUF071
    words = [match.start() for match in re.finditer(r"[^\W\d_]+", shared)]
    start = words[-1] if words and len(shared) > 12 else 0
    return [f"Beam {name}" if name.isdecimal() else name[start:] for name in names]


def others(link: Link, result: Evaluation) -> Complex | None:
    """The weights of the beams that were not chosen, if there are any."""
    if link.book is None or result.selected is None or result.beams >= link.book.shape[1]:
        return None
    return np.delete(link.book, result.selected, axis=1)


def report_differences(values: Complex, link: Link) -> Real:
    """Between every two directions, the rms difference of the reports in dB, less their means."""
    levels = 10 * np.log10(np.abs(values) ** 2 + 1 / link.snr)
    levels -= levels.mean(axis=1, keepdims=True)
    squares = np.vecdot(levels, levels)
    apart = np.maximum(squares + squares[:, None] - 2 * levels @ levels.T, 0)
    return np.asarray(np.sqrt(apart / levels.shape[1]))
