"""Where a table's rows lie: their extent, spacing and neighbours, and those near a range."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from pilotbeam._arrays.region import Region, wrapped
from pilotbeam._arrays.table.spline import TURN, Axes, Axis
from pilotbeam._types import Index, Mask, Real

_SAME_ANGLE = 1e-7
_WIDEST_PERIODIC_GAP = np.radians(46)
MOST_INTERVALS = 3000
# A gap of so many steps is a hole in the table, and no longer a part of its grid.
HOLE_STEPS = 4.5


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows at `angles` (rows, 2), azimuth and elevation in radians, within `axes`.

    `steps` (2,) is their typical spacing and `finest` (2,) the closest that knots may be.
    """

    angles: Real
    axes: Axes
    steps: Real
    finest: Real

    @classmethod
    def of(cls, azimuth: Real, elevation: Real) -> "Layout":
        """The layout of rows at these angles, which may lie on any branch."""
        across = _azimuth_axis(azimuth)
        extent = float(np.ptp(elevation))
        axes = (across, Axis(float(elevation.min()), extent if extent > _SAME_ANGLE else 0.0))
        angles = np.column_stack([across.start + across.offset(azimuth), elevation])
        extents = np.array([axis.extent for axis in axes])
        steps = _steps(angles, extents)
        return cls(angles, axes, steps, _finest(angles, extents, steps))

    @property
    def varying(self) -> Index:
        """The axes along which the rows differ."""
        return np.flatnonzero([axis.extent for axis in self.axes])

    @property
    def rim(self) -> Mask:
        """The rows at the ends of an axis that has several rows between its ends."""
        rim = np.zeros(len(self.angles), bool)
        for axis, angles, step in zip(self.axes, self.angles.T, self.steps, strict=True):
            if not axis.periodic and axis.extent > 2.5 * step:
                rim |= np.abs(axis.offset(angles) - axis.extent / 2) > (axis.extent - step / 2) / 2
        return rim

    @cached_property
    def neighbours(self) -> Index:
        """Each row's nearest rows, itself among them, shape (rows, at most 13)."""
        points = self.angles / self.steps
        if self.axes[0].periodic:
            circle = np.exp(1j * self.angles[:, 0]) / self.steps[0]
            points = np.column_stack([circle.real, circle.imag, points[:, 1]])
        ranks = np.arange(1, min(len(points), 13) + 1)
        return np.asarray(scipy.spatial.KDTree(points).query(points, ranks.tolist())[1])

    @cached_property
    def pairs(self) -> tuple[Index, Index]:
        """Pairs of nearby rows, each once, that join all the rows together."""
        count, nearest = len(self.angles), self.neighbours[:, :5]
        first, second = np.repeat(np.arange(count), nearest.shape[1]), nearest.ravel()
        graph = scipy.sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
        chain = np.lexsort(self.angles.T[::-1])
        islands = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][chain]
        # Each island is bridged once, from the row that comes before its first.
        arrivals = np.sort(np.unique(islands, return_index=True)[1])[1:]
        first, second = np.append(first, chain[arrivals - 1]), np.append(second, chain[arrivals])
        codes = np.minimum(first, second) * count + np.maximum(first, second)
        return np.divmod(np.unique(codes[first != second]), count)

    def nearby(self, region: Region, fewest: int = 16) -> Mask:
        """The rows in the region or near it: within a tenth of its width, or the nearest."""
        margin = np.maximum(0.1 * region.width, self.steps)
        distance = (region.beyond(self.angles) / margin).max(axis=1)
        return np.asarray(distance <= max(1.0, np.sort(distance)[:fewest][-1]) + 1e-6)

    def judges(self, region: Region, columns: int) -> Mask:
        """The rows that cross-validation scores: near the region, and holding 128 values or more.

        Leaving out a row on the rim tests extrapolation, which would favour far too smooth a fit.
        """
        near = self.nearby(region, max(16, 128 // columns))
        inner = near & ~self.rim
        return inner if inner.any() else near

    def around(self, centre: Real, count: int) -> tuple[Index, "Layout"]:
        """The `count` rows nearest to `centre` (2,), and their own layout."""
        if count >= len(self.angles):
            return np.arange(len(self.angles)), self
        distance = np.abs(wrapped(self.angles - centre) / self.steps).max(axis=1)
        rows = np.sort(np.argsort(distance, kind="stable")[:count])
        return rows, replace(Layout.of(*self.angles[rows].T), steps=self.steps, finest=self.finest)


def distinct(angles: Real) -> Real:
    """The different values among `angles`, in order."""
    ordered = np.sort(angles)
    return ordered[np.diff(ordered, prepend=-np.inf) > _SAME_ANGLE]


def _azimuth_axis(azimuth: Real) -> Axis:
    """The circle less its widest gap, or all of it if that gap is like the others."""
    angles = distinct(wrapped(azimuth + _SAME_ANGLE / 2) - _SAME_ANGLE / 2)
    if len(angles) == 1:
        return Axis(float(angles[0]), 0.0)
    gaps = np.diff(angles, prepend=angles[-1] - TURN)
    widest = int(gaps.argmax())
    if gaps[widest] <= min(HOLE_STEPS * np.quantile(gaps, 0.9), _WIDEST_PERIODIC_GAP):
        return Axis(-np.pi, TURN)
    return Axis(float(angles[widest]), float(TURN - gaps[widest]))


def _finest(angles: Real, extents: Real, steps: Real) -> Real:
    """A knot at every row of a grid, or two to a row of a line, as far as their number allows."""
    if extents.all():
        return np.asarray(steps * np.sqrt(max(np.prod(extents / steps) / MOST_INTERVALS, 1)))
    gaps = np.diff(distinct(angles[:, extents.argmax()]))
    close = min(steps[extents.argmax()] / 2, np.quantile(gaps, 0.25)) if len(gaps) else 1.0
    finest = max(close, steps.min() / 16, extents.max() / MOST_INTERVALS)
    return np.where(extents > 0, finest, 1.0)


def _steps(angles: Real, extents: Real) -> Real:
    """The typical spacing of rows along each axis, and 1 where there is none."""
    steps, counts = np.ones(2), np.ones(2)
    for axis in np.flatnonzero(extents):
        gaps = np.diff(distinct(angles[:, axis]))
        steps[axis] = min(gaps.mean(), np.quantile(gaps, 0.9))
        counts[axis] = len(gaps) + 1
    if counts.prod() > 2 * len(angles):
        # Rows off a grid share few angles, so they are further apart than their angles are.
        few, many = np.argsort(counts)
        lines = min(counts[few], np.sqrt(len(angles) * extents[few] / extents[many]))
        if counts[few] ** 2 < 2 * len(angles):
            lines = counts[few]
        steps[few], steps[many] = extents[few] / lines, extents[many] * lines / len(angles)
    return steps
