"""Maps of the world from above: arrays, their users' places, and fixes."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from pilotbeam._arrays.place import Place
from pilotbeam._bounds.scores import Scores
from pilotbeam._design.evaluation import Evaluation
from pilotbeam._location.fixes import Fixes
from pilotbeam._plots import canvas
from pilotbeam._scenario.end import End
from pilotbeam._types import Real

_MOST_ELLIPSES = 100
# An ellipse of so many deviations holds 95 % of a normal error in the plane.
_REACH = math.sqrt(-2 * math.log(0.05))


def of_fixes(fixes: Fixes) -> canvas.Picture:
    def whole(figure: Figure) -> None:
        figure.set_size_inches(9, 6)
        _fixes(fixes, figure.subplots())

    return canvas.Picture(whole, {"map": partial(_fixes, fixes)})


def _fixes(fixes: Fixes, axes: Axes) -> None:
    sound, colour = np.flatnonzero(~fixes.flagged), canvas.COLOURS[0]
    axes.plot(*fixes.position_m[sound, :2].T, ".", color=colour, ms=3, label="Fix")
    every = math.ceil(len(sound) / _MOST_ELLIPSES) or 1
    label = "95 % ellipse" + f", 1 in {every}" * (every > 1)
    for row in sound[::every]:
        variances, directions = np.linalg.eigh(fixes.covariance_m2[row, :2, :2])
        sizes, (x, y) = 2 * _REACH * np.sqrt(np.abs(variances)), directions[:, 0]
        ellipse = Ellipse(
            tuple(fixes.position_m[row, :2]), *sizes, angle=math.degrees(math.atan2(y, x))
        )
        ellipse.set(fill=False, color=colour, lw=0.6, alpha=0.6, label=label * int(row == sound[0]))
        axes.add_patch(ellipse)
    _arrays(axes, fixes._stations)
    if fixes.flagged.any():  # one may be far away, and must not shrink the rest to a dot
        (marks,) = axes.plot([], [], "x", color=canvas.RED, ms=4, label="Flagged")
        marks.set_data(*fixes.position_m[fixes.flagged, :2].T)
        if 2 * len(sound) < len(fixes):
            axes.relim()
    axes.set_title(f"{len(sound)} of {len(fixes)} fixes are unflagged")
    canvas.legend_beside(axes)


def places(result: Evaluation, axes: Axes) -> None:
    """The bound over the users' places: of the position with a band, and else of the angle."""
    crowd, link = result.scenario._crowd, result._link
    assert crowd is not None
    each = {n: user.place for n, user in enumerate(crowd.users) if user.place}
    outline = np.vstack([result.scenario.tx.position_m, *(p.points for p in each.values())])
    step = np.max(np.ptp(outline[:, :2], axis=0) / [300, 100]) + 1e-3
    points = {number: _lattice(place, step) for number, place in each.items()}
    spots = np.vstack([crowd.seen(number, own) for number, own in points.items()])
    bounds = Scores(link.locating(link.band is not None), result.weights).bounds_at(spots)
    order = np.argsort(bounds)  # the worst are drawn on top
    x, y, _ = np.vstack(list(points.values()))[order].T
    top = min(bounds.max(), 10 * np.median(bounds))
    dots = axes.scatter(x, y, 12, bounds[order], vmin=0, vmax=top, lw=0, rasterized=True)
    unit = "of the position (m)" if link.band else "of the angle (°)"
    beyond = "max" if top < bounds.max() else "neither"
    axes.figure.colorbar(dots, ax=axes, label=f"Root bound {unit}", extend=beyond, pad=0.02)
    axes.plot(x[-1], y[-1], "o", mfc="none", mec=canvas.RED, ms=10)
    for number, own in points.items():
        at = own[np.argmax(own[:, 1] - np.abs(own[:, 0] - own[:, 0].mean()) / 1e3), :2]
        axes.annotate(f"User {number}", tuple(at), (0, 7), textcoords="offset points", ha="center")
    _arrays(axes, [result.scenario.tx])
    axes.set_title("The array and the places, with the worst point ringed")


def _lattice(place: Place, step: float) -> Real:
    """Points that fill a place evenly, with its edge."""
    lower, upper = place.points.min(axis=0), place.points.max(axis=0)
    lines = [np.arange(lower[axis], upper[axis] + step, step) for axis in (0, 1)]
    grid = np.stack(np.meshgrid(*lines, (lower[2] + upper[2]) / 2), axis=3).reshape(-1, 3)
    inside = place.clip(grid)
    return np.vstack([place.corners, inside[np.abs(inside - grid)[:, :2].max(axis=1) < step]])


def _arrays(axes: Axes, ends: Sequence[End]) -> None:
    """Each at its place, with an arrow toward the middle of its range."""
    for number, end in enumerate(ends):
        region, pose = end._region(), end._pose
        view = np.append(region.directions(region.centre[None]), 1)
        x, y, _ = pose.place(view) - pose.position
        at, behind = tuple(pose.position[:2]), -12 / (math.hypot(x, y) + 1e-9)
        axes.plot(*at, "s", color=canvas.INK, label="Array" * (number == 0))
        axes.quiver(*at, x, y, color=canvas.INK, scale=3, units="inches", width=0.015)
        name, offset = str(number) * (len(ends) > 1), (behind * x, behind * y)
        axes.annotate(name, at, offset, textcoords="offset points", ha="center", va="center")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.06, 0.15)
