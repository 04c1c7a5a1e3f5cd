"""Sets of directions, and the coordinates in which their angles are unknown."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pilotbeam._arrays.base import Array
from pilotbeam._types import Index, Mask, Real

Interval = tuple[float, float]


@dataclass(frozen=True)
class Region:
    """A box of directions. A *point* is a row of its coordinates, in radians.

    With one coordinate it is a cut in azimuth at a known elevation; with two, a patch in azimuth
    and elevation.

    Attributes:
        lower, upper: the corners, one number for each coordinate.
        elevation: the known elevation of a cut.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    elevation: float = 0.0

    @classmethod
    def from_degrees(cls, azimuth: Interval, elevation: Interval | float = 0.0) -> "Region":
        if isinstance(elevation, tuple):
            lower, upper = np.radians([azimuth, elevation]).T.tolist()
            return Region(tuple(lower), tuple(upper))
        lo, hi = map(math.radians, azimuth)
        return Region((lo,), (hi,), math.radians(elevation))

    @classmethod
    def patch(cls, azimuth: Interval, elevation: Interval) -> "Region":
        """From degrees, with both coordinates even for a cut. Azimuth runs counter-clockwise."""
        width = azimuth[1] - azimuth[0]
        width = min(width, 360) if width >= 0 else width % 360
        return cls.from_degrees((azimuth[0], azimuth[0] + width), (elevation[0], elevation[1]))

    @cached_property
    def dimension(self) -> int:
        return len(self.lower)

    @cached_property
    def width(self) -> Real:
        return np.subtract(self.upper, self.lower)

    @cached_property
    def centre(self) -> Real:
        return np.add(self.upper, self.lower) / 2

    @cached_property
    def _corners(self) -> Real:
        return np.array([self.lower, self.upper])

    def resized(self, lower: Real, upper: Real) -> Self:
        return replace(self, lower=tuple(lower.tolist()), upper=tuple(upper.tolist()))

    def padded(self, margin: Real) -> Self:
        return self.resized(self.lower - margin, self.upper + margin)

    def beyond(self, points: Real) -> Real:
        """How far `points` (..., dimension) lie outside along each axis; negative inside."""
        return np.asarray(np.abs(wrapped(points - self.centre)) - self.width / 2)

    def lines(self, steps: Real) -> list[Real]:
        """Each coordinate from edge to edge, at most `steps` (dimension,) apart."""
        counts = np.ceil(self.width / steps - 1e-9).astype(int) + 1
        return list(map(np.linspace, self.lower, self.upper, counts))

    def clip(self, points: Real) -> Real:
        return np.asarray(np.minimum(np.maximum(points, self._corners[0]), self._corners[1]))

    def grid(self, shape: tuple[int, ...]) -> Real:
        """Evenly spaced points that include the corners, shape (∏ shape, dimension)."""
        points = np.empty((*shape, self.dimension))
        for axis, count in enumerate(shape):
            fractions = np.arange(count) / (count - 1) if count > 1 else 0.5
            line = self.lower[axis] * (1 - fractions) + self.upper[axis] * fractions
            points[..., axis].swapaxes(axis, -1)[:] = line
        return points.reshape(-1, self.dimension)

    def directions(self, points: Real) -> tuple[Real, Real]:
        """Azimuth and elevation in radians, each of shape (K,)."""
        if self.dimension == 2:
            return points[:, 0], points[:, 1]
        return points[:, 0], np.full(len(points), self.elevation)

    def points(self, azimuth: Real, elevation: Real) -> Real:
        """The inverse of `directions`, with azimuth on the turn nearest to the region."""
        azimuth = wrapped(azimuth - self.centre[0]) + self.centre[0]
        return np.column_stack([azimuth, elevation][: self.dimension])

    def stretch(self, points: Real) -> Real:
        """Units of error for each unit of each coordinate: cos(elevation) for a patch's azimuth."""
        scale = np.ones_like(points)
        if self.dimension == 2:
            scale[..., 0] = np.cos(points[..., 1])
        return scale

    def slopes(self, points: Real) -> Real | None:
        """Radians of azimuth and elevation for each unit of error, or None if all are 1."""
        return 1 / self.stretch(points) if self.dimension == 2 else None

    def distance(self, first: Real, second: Real) -> Real:
        """Separation of points, broadcast: in azimuth on a cut, on a great circle in a patch."""
        turn = first[..., 0] - second[..., 0]
        if self.dimension == 1:
            return np.abs(wrapped(turn) if self.width[0] > np.pi else turn)
        haversine = np.sin((first[..., 1] - second[..., 1]) / 2) ** 2
        haversine += np.cos(first[..., 1]) * np.cos(second[..., 1]) * np.sin(turn / 2) ** 2
        return np.asarray(2 * np.arcsin(np.sqrt(np.minimum(haversine, 1))))

    def degrees(self, points: Real) -> Real:
        """Azimuth, and elevation in a patch, in degrees: shape (K, dimension)."""
        return np.asarray(np.degrees(np.column_stack(self.directions(points)[: self.dimension])))

    def describe(self, point: Real) -> str:
        angles = [f"{angle:.4g}°" for angle in self.degrees(point[None])[0].round(6) + 0.0]
        return angles[0] if len(angles) == 1 else f"({', '.join(angles)})"

    # A region is the prior of one user, who is equally strong everywhere. `Crowd` has many.

    @property
    def columns(self) -> int:
        """Of the points at which beams are judged."""
        return self.dimension

    @property
    def depth(self) -> float:
        """How much the wavefronts along one direction differ, as a turn in radians."""
        return 0.0

    @property
    def parts(self) -> list["Region"]:
        """What each user searches."""
        return [self]

    def shapes(self, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Of the parts' grids that are as fine as this one of the whole."""
        return [shape]

    def sample(self, shape: tuple[int, ...]) -> Real:
        """Points at which to judge beams, as dense as `grid`."""
        return self.grid(shape)

    def places(self, shape: tuple[int, ...]) -> Real:
        """Those of the `sample` that lie on no part's grid."""
        return np.empty((0, self.columns))

    def within(self, number: int, points: Real) -> Real:
        """Points of one of the parts, as those of the whole."""
        return points

    def toward(self, azimuth: Real, elevation: Real) -> Real:
        """Any directions, as points at which to judge beams."""
        return self.points(azimuth, elevation)

    def coordinates(self, points: Real) -> Real:
        """The angles that an estimate would give."""
        return points

    def owners(self, points: Real) -> Index:
        return np.zeros(len(points), int)

    def limits(self, points: Real) -> tuple[Real, Real]:
        """The corners of each point's part."""
        return self._corners[0], self._corners[1]

    def holds(self, points: Real) -> Mask:
        """Where a user may be, and not only be sought."""
        return np.ones(len(points), bool)

    def strengths(self, points: Real) -> Real:
        """The path's amplitude, over that of the scenario's SNR."""
        return np.ones(len(points))

    def facing(self, array: Array, points: Real) -> Array:
        """The array with each point's own wavefront."""
        return array

    def at(self, scale: float) -> Self:
        """For so many times the frequency."""
        return self


@dataclass(frozen=True)
class SineRegion(Region):
    """A cut whose coordinate is the sine of the azimuth from a line array's broadside.

    That is spatial frequency up to a constant. It equals the angle near broadside and, unlike
    the angle, its information does not vanish at endfire.
    """

    broadside: float = 0.0

    def directions(self, points: Real) -> tuple[Real, Real]:
        # Stopping just short of endfire keeps the chain rule finite.
        sine = np.clip(points[:, 0], -1 + 1e-12, 1 - 1e-12)
        return self.broadside + np.arcsin(sine), np.full(len(points), self.elevation)

    def points(self, azimuth: Real, elevation: Real) -> Real:
        return np.sin(azimuth - self.broadside)[:, None]

    def slopes(self, points: Real) -> Real:
        return 1 / np.cos(self.directions(points)[0] - self.broadside)[:, None]


def interval(angles: Interval | float) -> Interval:
    """A range as it is, and one angle as a range of no width."""
    return angles if isinstance(angles, tuple) else (angles, angles)


def wrapped(angle: Real, turn: float = 2 * np.pi) -> Real:
    """Radians brought into [−π, π), or other angles into the same half of their `turn`."""
    return np.asarray(angle - turn * np.floor(angle / turn + 0.5))


def wrapped_degrees(angle: Real) -> Real:
    """Degrees in (−180, 180], rounded to 1e-9° so that 350.1 and −9.9 are one number."""
    return 0.0 - wrapped(-np.round(angle, 9), 360).round(9)
