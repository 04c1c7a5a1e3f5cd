"""Where a user may be in the world, and how an array sees that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pilotbeam._arrays.geometry import phasors
from pilotbeam._arrays.pose import Pose
from pilotbeam._arrays.region import wrapped
from pilotbeam._types import Real

_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Place:
    """The points within a horizontal `radius` of a route, at the route's height.

    Attributes:
        corners: of the route, in metres, shape (corners, 3). One corner is a point.
        pose: of the array that sees it.
    """

    corners: Real
    radius: float
    pose: Pose

    def clip(self, points: Real) -> Real:
        """The place's nearest points to any of the world, both of shape (K, 3)."""
        best, least = np.empty_like(points), np.full(len(points), np.inf)
        ends = self.corners if len(self.corners) > 1 else self.corners[[0, 0]]
        runs = [(start, run, run) for start, run in zip(ends, np.diff(ends, axis=0), strict=False)]
        # Beside a slope, a point of the place belongs to the route's point at its own height.
        runs += [(start, run, run * [0, 0, 1]) for start, run, _ in runs if self.radius and run[2]]
        for start, run, gauge in runs:
            along = np.clip((points - start) @ gauge / (run @ gauge + 1e-300), 0, 1)
            on_route = start + along[:, None] * run
            aside = (points - on_route) * [1, 1, 0]
            lengths = np.sqrt(np.vecdot(aside, aside))[:, None] + 1e-300
            found = on_route + aside * np.minimum(self.radius / lengths, 1)
            squares = np.vecdot(found - points, found - points)
            best[squares < least], least = found[squares < least], np.minimum(squares, least)
        return best

    @cached_property
    def nearest(self) -> float:
        """The least distance from the array."""
        return float(self.pose.view(self.clip(self.pose.position[None]))[0, 2])

    @cached_property
    def points(self) -> Real:
        """Many of them, edges included: evenly spread in bearing and in log distance."""
        foot, rim = self.pose.position, self.radius * phasors(np.arange(64) * np.pi / 32)
        shares = np.linspace(0, len(self.corners) - 1, 64 * len(self.corners) - 63)
        route = np.column_stack(
            [np.interp(shares, np.arange(len(line)), line) for line in self.corners.T]
        )
        outline = (((route - foot) @ [1, 1j, 0])[:, None] + rim).ravel()
        lower, upper = covering_arc(np.angle(outline), np.angle(outline))
        reach = np.log(np.abs(outline) + self.nearest / 100)
        closest = np.log(np.hypot(*(self.clip(foot[None])[0] - foot)[:2]) + self.nearest / 100)
        across = np.arange(_SAMPLES) / (_SAMPLES - 1)
        outward = np.arange(_SAMPLES) * (5**0.5 - 1) / 2 % 1
        level = np.exp(closest - 0.05 + outward * (reach.max() - closest + 0.1))
        level = level * phasors(lower + (1.04 * across - 0.02) * (upper - lower))
        heights = route[np.arange(_SAMPLES) % len(route), 2]
        spread = np.column_stack([foot[0] + level.real, foot[1] + level.imag, heights])
        return self.clip(np.vstack([spread, self.corners, foot]))


def covering_arc(lower: Real, upper: Real) -> tuple[float, float]:
    """The shortest arc that holds all of these arcs, in radians, with its middle within ±π."""
    order = np.argsort(starts := wrapped(lower))
    starts, ends = starts[order], (starts + upper - lower)[order]
    ends = np.maximum.accumulate(np.maximum(ends, ends.max() - 2 * np.pi))
    gaps = starts - np.append(ends[-1] - 2 * np.pi, ends[:-1])
    width = 2 * np.pi - max(float(gaps.max()), 0)
    middle = float(wrapped(starts[gaps.argmax()] + width / 2))
    return middle - width / 2, middle + width / 2
