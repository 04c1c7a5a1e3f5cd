"""The prior of several users: a set of points, each with a strength and a distance of its own.

Each user knows its own *box* of directions, and searches that. Beams are judged at *spots*: rows
of azimuth, elevation, the logarithm of the distance in metres, and the user's number. A range's
spots fill its box, and a place's are its own points.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from pilotbeam._arrays.base import Array
from pilotbeam._arrays.geometry import SPEED_OF_LIGHT, direction_frame
from pilotbeam._arrays.place import Place
from pilotbeam._arrays.region import Region, wrapped
from pilotbeam._types import Index, Mask, Real

FAR_M = 1e9
# The points of a place lie about this share of their distance apart.
SPOT_GAP = 0.01


class User(NamedTuple):
    """One user, with the `box` of directions that it searches.

    Attributes:
        strength: its amplitude at its `nearest` distance, over that of the scenario's SNR.
        curvature: 1 over its distance, as a constant and a slope along each axis of its box.
    """

    box: Region
    strength: float
    nearest: float
    curvature: Real
    place: Place | None


@dataclass(frozen=True, eq=False)
class Boxes(Region):
    """The users' boxes within their hull. A direction has the wavefront of the nearest box.

    Attributes:
        per_metre: wavelengths in a metre, or None where the array's own wavefront serves all.
        line: the direction of the elements, if they lie on one line.
        size_m: across the array, where each place has its own wavefront.
    """

    users: tuple[User, ...] = ()
    per_metre: float | None = None
    line: Real | None = None
    size_m: float = 0.0

    def at(self, scale: float) -> Self:
        return self if self.per_metre is None else replace(self, per_metre=scale * self.per_metre)

    def owners(self, points: Real) -> Index:
        if len(self.users) == 1:
            return np.zeros(points.shape[:-1], int)
        outside = [user.box.beyond(points).max(axis=-1) for user in self.users]
        return np.asarray(np.argmin(outside, axis=0))

    def limits(self, points: Real) -> tuple[Real, Real]:
        corners = self._corners_of[self.owners(points)]
        return corners[..., 0, :], corners[..., 1, :]

    def clip(self, points: Real) -> Real:
        return points.clip(*self.limits(points))

    def directions(self, points: Real) -> tuple[Real, Real]:
        if self.dimension == 2:
            return points[:, 0], points[:, 1]
        return points[:, 0], self._table[self.owners(points), 0]

    def distances(self, points: Real) -> Real:
        terms = np.array([user.curvature for user in self.users])[self.owners(points)]
        curvatures: Real = terms[:, 0] + np.vecdot(terms[:, 1:], points)
        return np.asarray(1 / curvatures.clip(1 / FAR_M))

    def facing(self, array: Array, points: Real) -> Array:
        if self.per_metre is None:
            return array
        return array.facing_source(self.per_metre * self.distances(points)[:, None, None])

    @cached_property
    def _corners_of(self) -> Real:
        return np.array([[user.box.lower, user.box.upper] for user in self.users])

    @cached_property
    def _table(self) -> Real:
        """For each user: a cut's elevation, the strength, and a place's nearest distance."""
        rows = [(u.box.elevation, u.strength, u.nearest if u.place else 0) for u in self.users]
        return np.array(rows)


@dataclass(frozen=True, eq=False)
class Crowd(Boxes):
    """The users' prior, whose points are spots. Its methods take bare directions as well."""

    @property
    def columns(self) -> int:
        return 4

    @cached_property
    def parts(self) -> list[Region]:
        return [
            self.alone(number, Boxes) if u.place else u.box for number, u in enumerate(self.users)
        ]

    def alone(self, number: int, kind: type[Boxes]) -> Region:
        """One user's prior, with strengths that are relative to that user's own SNR."""
        user = self.users[number]._replace(strength=1.0)
        box, shared = user.box, (self.per_metre, self.line, self.size_m)
        return kind(box.lower, box.upper, box.elevation, (user,), *shared)

    def owners(self, points: Real) -> Index:
        return points[..., 3].astype(int) if points.shape[-1] > 2 else super().owners(points)

    def directions(self, points: Real) -> tuple[Real, Real]:
        return (points[:, 0], points[:, 1]) if points.shape[-1] > 2 else super().directions(points)

    def distances(self, points: Real) -> Real:
        return np.exp(points[:, 2]) if points.shape[-1] > 2 else super().distances(points)

    def strengths(self, points: Real) -> Real:
        if points.shape[-1] < 3:
            return super().strengths(points)
        _, strength, nearest = self._table[self.owners(points)].T
        return np.asarray(strength * np.where(nearest > 0, nearest / self.distances(points), 1))

    def within(self, number: int, points: Real) -> Real:
        own = Boxes(self.lower, self.upper, users=self.users[number : number + 1])
        where = [*own.directions(points), np.log(own.distances(points))]
        return np.column_stack([*where, np.full(len(points), number)])

    def toward(self, azimuth: Real, elevation: Real) -> Real:
        """With the distance and the user of the spot that is nearest in direction."""
        spots, tree = self._lookup
        nearest = tree.query(direction_frame(azimuth, elevation)[:, 0])[1]
        return np.asarray(np.column_stack([azimuth, elevation, spots[nearest, 2:]]))

    @cached_property
    def _lookup(self) -> tuple[Real, "scipy.spatial.KDTree"]:
        spots = self.sample((2000,) if self.dimension == 1 else (200, 100))
        return spots, scipy.spatial.KDTree(direction_frame(spots[:, 0], spots[:, 1])[:, 0])

    def coordinates(self, points: Real) -> Real:
        if self.dimension == 2 or points.shape[-1] < 3:
            return points[..., :2]
        return as_on_cut(points, self._table[self.owners(points), 0], self.line)[..., None]

    def stretch(self, points: Real) -> Real:
        return super().stretch(points[..., : self.dimension])

    def distance(self, first: Real, second: Real) -> Real:
        """Between two users it is 0, as they are never taken for each other."""
        apart = super().distance(self.coordinates(first), self.coordinates(second))
        return np.asarray(
            apart * (first[..., 3] == second[..., 3]) if first.shape[-1] > 2 else apart
        )

    def holds(self, points: Real) -> Mask:
        return np.asarray(np.abs(self.clip(points) - points).max(axis=1) < 1e-7)

    def clip(self, points: Real) -> Real:
        if points.shape[-1] < 3:
            return super().clip(points)
        clipped = points.copy()
        for number in np.unique(owners := self.owners(points)).tolist():
            own, (box, *_, place) = points[owners == number], self.users[number]
            if place is None:
                clipped[owners == number] = self.within(number, box.clip(own[:, : box.dimension]))
            else:
                clipped[owners == number] = self.seen(number, place.clip(self.in_world(own)))
        return clipped

    def shapes(self, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
        steps, least = self.width / np.subtract(shape, 1), np.minimum(shape, 13 - 4 * len(shape))
        counts = [np.ceil(box.width / steps - 1e-9).astype(int) + 1 for box in self.parts]
        return [tuple(np.maximum(count, least).tolist()) for count in counts]

    def sample(self, shape: tuple[int, ...]) -> Real:
        each = enumerate(zip(self.users, self.shapes(shape), strict=True))
        ranges = [self.within(n, user.box.grid(own)) for n, (user, own) in each if not user.place]
        return np.vstack([*ranges, self.places(shape)])

    def places(self, shape: tuple[int, ...]) -> Real:
        """Of each place, the farthest spot in each cell of the grid, and the outermost ones."""
        parts, shapes = [np.empty((0, 4))], self.shapes(shape)
        for number, (spots, across) in self._spots.items():
            user = self.users[number]
            steps = user.box.width / np.subtract(shapes[number], 1)
            # Along one direction, the elevation and the wavefront may differ enough to matter.
            nearness = user.nearest / np.exp(spots[:, 2])
            layers = np.maximum(self.bends(spots) / steps.min(), 1.9 * nearness)
            cells = (across - user.box.lower) / steps + 0.5
            cells = np.column_stack([cells, spots[:, 1] * 6 + 0.5, layers])
            kept = [first_of_each(cells), across.argmin(axis=0), across.argmax(axis=0)]
            parts.append(spots[np.unique(np.concatenate(kept))])
        return np.vstack(parts)

    def bends(self, spots: Real) -> Real:
        """The turn, in radians, that changes a line's phases as much as each wavefront does."""
        return np.asarray(self.size_m / 8 / np.exp(spots[:, 2]))

    @cached_property
    def depth(self) -> float:
        step, layers = 1 / (4 * (self.size_m * (self.per_metre or 0) or 1)), 1.0
        for spots, across in self._spots.values():
            cells = np.column_stack([across, self.bends(spots)]) / step
            layers = max(layers, len(first_of_each(cells)) / len(first_of_each(cells[:, :-1])))
        return step * (layers - 1)

    @property
    def place_spots(self) -> Real:
        """All the points of all places."""
        return np.vstack([spots for spots, _ in self._spots.values()])

    @cached_property
    def seen_places(self) -> "scipy.spatial.KDTree":
        """Those points in metres, along the directions that the array reports."""
        spots = self.place_spots
        units = direction_frame(*self.directions(self.coordinates(spots)))[:, 0]
        return scipy.spatial.KDTree(np.exp(spots[:, 2:3]) * units)

    def is_place(self, spots: Real) -> Mask:
        return np.asarray(self._table[self.owners(spots), 2] > 0)

    def in_world(self, spots: Real) -> Real:
        """Of places' spots, shape (K, 3)."""
        place = next(user.place for user in self.users if user.place)
        return place.pose.place(np.column_stack([spots[:, :2], np.exp(spots[:, 2])]))

    def by_position(self, spots: Real) -> Real:
        """The slopes of places' angles, and then their delay, by x and y: (K, dimension + 1, 2)."""
        place = next(user.place for user in self.users if user.place)
        slopes = place.pose.jacobian(self.in_world(spots))[:, :, :2]
        slopes[:, 2] /= SPEED_OF_LIGHT
        if self.dimension == 2:
            slopes[:, 0] *= np.cos(spots[:, 1:2])
            return slopes
        if self.line is not None:  # a line sees a change in elevation as one in azimuth
            around, up = (direction_frame(spots[:, 0], spots[:, 1], 2)[:, 1:] @ self.line).T
            slopes[:, 0] += (up / around)[:, None] * slopes[:, 1]
        return slopes[:, ::2]

    @cached_property
    def _spots(self) -> dict[int, tuple[Real, Real]]:
        """Each place's `points` as spots, the farthest first, and their coordinates."""
        each = {n: self.seen(n, u.place.points) for n, u in enumerate(self.users) if u.place}
        each = {number: spots[np.argsort(-spots[:, 2])] for number, spots in each.items()}
        return {number: (spots, self.coordinates(spots)) for number, spots in each.items()}

    def seen(self, number: int, points: Real) -> Real:
        """Points of the world, as spots of a user who has a place."""
        box, *_, place = self.users[number]
        assert place is not None
        azimuth, elevation, distance = place.pose.view(points).T
        azimuth = box.centre[0] + wrapped(azimuth - box.centre[0])
        return np.column_stack([azimuth, elevation, np.log(distance), 0 * distance + number])


def as_on_cut(directions: Real, elevation: Real | float, line: Real | None) -> Real:
    """The azimuths at which a `line` of elements sees these directions, at an assumed elevation."""
    azimuth, true = directions[..., 0], directions[..., 1]
    if line is None:
        return azimuth
    turn, rise = wrapped(azimuth - np.arctan2(line[1], line[0])), line[2] / np.hypot(*line[:2])
    along = np.cos(true) * np.cos(turn) + rise * (np.sin(true) - np.sin(elevation))
    cone = np.arccos(np.clip(along / np.cos(elevation), -1, 1))
    return np.asarray(azimuth - turn + np.copysign(cone, turn))


def first_of_each(cells: Real) -> Index:
    """The first row in each unit cell, in the rows' order."""
    keys = np.floor(cells) @ 4096.0 ** np.arange(cells.shape[1])
    return np.sort(np.unique(keys, return_index=True)[1])
