"""The [[user]] sections: for each user, a range of angles or a place in the world."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from pilotbeam._arrays import Geometry, Region
from pilotbeam._arrays.geometry import SPEED_OF_LIGHT
from pilotbeam._arrays.place import Place, covering_arc
from pilotbeam._arrays.region import wrapped
from pilotbeam._arrays.users import FAR_M, Crowd, User, as_on_cut
from pilotbeam._scenario import values
from pilotbeam._scenario.checks import aperture, extent
from pilotbeam._scenario.end import End
from pilotbeam._scenario.model import KeyProblem, Section
from pilotbeam._types import Real

# A table does not tell its beamwidth before it is fitted to the users' ranges.
_MEASURED_BEAMWIDTH = math.radians(4)
_NEAREST_M = 0.01
MAX_USERS, MAX_CORNERS = 64, 256


def _route(value: Any) -> tuple[tuple[float, ...], ...]:
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    nested = isinstance(rows, list | tuple) and rows and not values.is_number(rows[0])
    if nested and len(rows) > MAX_CORNERS:
        raise ValueError(f"Give a route of at most {MAX_CORNERS} corners")
    return tuple(map(values.position, rows if nested else [rows]))


class UserKeys(Section):
    azimuth: values.MaybeAzimuthRange = None
    elevation: values.MaybeElevation = None
    snr_db: Annotated[float | None, values.optional(values.number(-100, 200, "decibels"))] = None
    position_m: Annotated[tuple[tuple[float, ...], ...] | None, values.optional(_route)] = None
    radius_m: Annotated[float, PlainValidator(values.number(0, 1e6, "metres"))] = 0.0

    def model_post_init(self, context: Any, /) -> None:
        if (self.azimuth is None) == (self.position_m is None):
            raise KeyProblem(
                "azimuth", "give either azimuth = [-5, 5] or position_m = [20, 5, 1.5], not both."
            )
        if self.position_m and self.elevation is not None:
            raise KeyProblem("elevation", "follows from position_m. Remove it.")
        if self.azimuth and self.radius_m:
            raise KeyProblem("radius_m", "applies to a place. Remove it, or give position_m.")


def check_users(listed: Sequence[UserKeys], tx: End, objective: str, *, has_band: bool) -> None:
    if objective == "position" and not (has_band and listed and all(u.position_m for u in listed)):
        raise KeyProblem(
            "objective",
            '"position" needs a [band] for the delay, and a position_m for every [[user]]. Add '
            'them, or use "aod".',
        )
    if len(listed) > MAX_USERS:
        raise KeyProblem("user", f"there are {len(listed)}. Give at most {MAX_USERS}.")
    if listed and getattr(tx, "unknown", "angle") != "angle":
        raise KeyProblem("tx.unknown", "users are sought by their angles. Remove it.")


@contextmanager
def in_terms_of(listed: Sequence[UserKeys], number: int) -> Iterator[None]:
    """Reword the errors of a block that takes a user's range for the transmitter's."""
    try:
        yield
    except KeyProblem as error:
        if not listed:
            raise
        key, problem = error.key, error.problem.replace("tx.azimuth =", f"of user[{number}],")
        if key in ("tx.azimuth", "tx.elevation"):
            angle = key.removeprefix("tx.")
            key = f"user[{number}].{'position_m' if listed[number].position_m else angle}"
            problem = f"its range of {angle} {problem}" if listed[number].position_m else problem
        raise KeyProblem(
            key, problem.replace(', or set unknown = "spatial_frequency"', "")
        ) from None


def in_degrees(box: Region) -> dict[str, Any]:
    """The keys of an end with this range."""
    around, *above = map(tuple, np.degrees([box.lower, box.upper]).round(10).T.tolist())
    return {
        "azimuth": around,
        "elevation": above[0] if above else round(math.degrees(box.elevation), 10),
    }


def at_carrier(crowd: Crowd, tx: End, hertz: float | None) -> Crowd:
    """With each place's wavefront, if the wavelength is known."""
    if hertz is None or tx.array == "patterns" or not any(user.place for user in crowd.users):
        return crowd
    size = aperture(tx._antennas) * SPEED_OF_LIGHT / hertz
    for number, user in enumerate(crowd.users):
        _check_clear(number, user.nearest, size)
    return replace(crowd, per_metre=hertz / SPEED_OF_LIGHT, size_m=size)


def crowd_of(listed: Sequence[UserKeys], tx: End, snr_db: float) -> Crowd:
    """The users as the transmitter sees them.

    Places have two angles wherever the array can see both, unless all are at its known elevation.
    """
    array, line, least = tx._layout, None, _MEASURED_BEAMWIDTH
    if array is not None:
        rank, axes = extent(array.positions)
        line = axes[0] if rank == 1 and axes[0, :2].any() else None
        least = 1 / max(aperture(array), 2)
    places = {
        number: Place(np.array(keys.position_m), keys.radius_m, tx._pose)
        for number, keys in enumerate(listed)
        if keys.position_m
    }
    views = {n: _checked_views(n, place, array) for n, place in places.items()}
    level = math.radians(np.mean(tx.elevation))
    stated = [tx.elevation if keys.elevation is None else keys.elevation for keys in listed]
    patch = any(isinstance(elevation, tuple) for elevation in stated)
    if array is not None and line is None:
        patch |= any(np.abs(view[:, 1] - level).max() > 1e-6 for view in views.values())

    users = []
    for number, (keys, elevation) in enumerate(zip(listed, stated, strict=True)):
        strength = 10 ** ((snr_db if keys.snr_db is None else keys.snr_db) / 20 - snr_db / 20)
        if keys.azimuth and patch and not isinstance(elevation, tuple):
            raise KeyProblem(
                f"user[{number}].elevation",
                "other users have two unknown angles, so this one needs a range [lo, hi] too.",
            )
        if keys.azimuth:
            box = Region.from_degrees(keys.azimuth, elevation)
        else:
            view = views[number]
            angles = view[:, :2] if patch else as_on_cut(view, level, line)[:, None]
            box = _box(angles, least, level, array)
        users.append(User(box, strength, tx.distance_m or FAR_M, np.empty(0), places.get(number)))

    corners = np.array([[user.box.lower, user.box.upper] for user in users])
    lower, upper = corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)
    # Ranges keep the turn on which they are stated, as far as one range can hold them all.
    all_around = array is not None and not places and extent(array.positions[:, :2])[0] == 2
    if upper[0] - lower[0] > (2 * np.pi if all_around else np.pi):
        lower[0], upper[0] = covering_arc(*corners[:, :, 0].T)
    hull = Region(tuple(lower.tolist()), tuple(upper.tolist()), users[0].box.elevation)
    users = [_finished(user, hull, views.get(n), line) for n, user in enumerate(users)]
    corners = np.array([[user.box.lower, user.box.upper] for user in users])
    return Crowd(
        tuple(corners[:, 0].min(axis=0).tolist()),
        tuple(corners[:, 1].max(axis=0).tolist()),
        hull.elevation,
        users=tuple(users),
        line=line,
    )


def _box(angles: Real, least: float, elevation: float, array: Geometry | None) -> Region:
    """About a place's angles, and widened toward a beamwidth, which leaves something to find.

    It widens at most half of the way to the array's own line or plane, where mirror images begin.
    """
    lower, upper = angles.min(axis=0), angles.max(axis=0)
    lower[0], upper[0] = covering_arc(angles[:, 0], angles[:, 0])
    below = above = np.maximum(least - (upper - lower), 0) / 2
    if array is not None:
        rank, axes = extent(array.positions[:, :2])
        bearing = math.atan2(axes[0, 1], axes[0, 0])
        is_flat = np.array([rank == 1, np.ptp(array.positions[:, 2]) == 0])[: len(lower)]
        mirror = np.array([bearing, 0])[: len(lower)]  # and half a turn from it
        below = np.where(is_flat, np.minimum(below, (lower - mirror) % np.pi / 2), below)
        above = np.where(is_flat, np.minimum(above, (mirror - upper) % np.pi / 2), above)
    top = np.radians([np.inf, values.HIGHEST_ELEVATION])[: len(lower)]
    lower, upper = np.maximum(lower - below, -top), np.minimum(upper + above, top)
    return Region(tuple(lower.tolist()), tuple(upper.tolist()), elevation)


def _finished(user: User, hull: Region, views: Real | None, line: Real | None) -> User:
    """With its azimuths within half a turn of the hull's, and a place's curvature fitted."""
    shift, box = np.zeros(hull.dimension), user.box
    shift[0] = 2 * np.pi * round((hull.centre[0] - box.centre[0]) / (2 * np.pi))
    box = box.resized(box.lower + shift, box.upper + shift)
    if user.place is None or views is None:
        return user._replace(box=box, curvature=np.append(1 / user.nearest, 0 * shift))
    angles = views[:, :2] if hull.dimension == 2 else as_on_cut(views, box.elevation, line)[:, None]
    offsets = wrapped(angles - box.centre)
    terms = np.column_stack([np.ones(len(views)), offsets])
    ridge = np.diag([0, *(1e-4 * len(views) * box.width**2)])
    fit = np.linalg.solve(terms.T @ terms + ridge, terms.T @ (1 / views[:, 2]))
    fit[0] -= fit[1:] @ box.centre
    return user._replace(box=box, nearest=user.place.nearest, curvature=fit)


def _check_clear(number: int, nearest_m: float, size_m: float) -> None:
    if nearest_m < size_m:
        raise KeyProblem(
            f"user[{number}].position_m",
            f"the place comes within {nearest_m:.3g} m of the array's centre, which is on top of "
            "it. Check it against tx.position_m, or use a smaller radius_m.",
        )


def _checked_views(number: int, place: Place, array: Geometry | None) -> Real:
    key, remedy = f"user[{number}].position_m", "Check it against tx.position_m"
    _check_clear(number, place.nearest, _NEAREST_M)
    views = place.pose.view(place.points)
    ahead = np.ones(len(views))
    if array is not None and not np.ndim(array.facing):
        # Isotropic elements that are spread in depth as well as across can see all around.
        flat = array.pattern or extent(array.positions[:, :2])[0] < 2
        ahead = np.cos(views[:, 0] - array.facing) * np.cos(views[:, 1]) if flat else ahead
    steep = np.abs(views[:, 1]) - math.radians(values.HIGHEST_ELEVATION)
    for fault, words in [(steep, "straight above or below"), (1e-6 - ahead, "beside or behind")]:
        if fault.max() > 0:
            x, y, z = place.points[fault.argmax()].round(6) + 0.0
            raise KeyProblem(
                key,
                f"the point [{x:.4g}, {y:.4g}, {z:.4g}] lies {words} the array. {remedy} and "
                "tx.orientation_deg, or leave that part of the place out.",
            )
    return views
