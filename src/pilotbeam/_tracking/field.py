"""One end of the link over all that it can follow, in the coordinates that the tracker uses.

A *position* counts the array's narrowest beamwidths from the middle of the field, so that no figure
of the tracker depends on the array's size. Positions have the shape (axes, users).
"""

import math

import numpy as np

from pilotbeam._arrays import Manifold, Region, SineRegion
from pilotbeam._arrays.manifold import local_beamwidths
from pilotbeam._types import Complex, Index, Real

# Nodes in a beamwidth, for one angle and for two. Half of a step is well within any window.
_DENSITY = {1: 8, 2: 4}


class Field:
    """A manifold with a lattice of *nodes*, on which beams and likelihoods are centred.

    Attributes:
        unit, middle: the narrowest beamwidth and the centre, in the region's coordinates: shape
            (axes, 1).
        edge: the position of the upper corner, which is minus that of the lower one.
        nodes, widths: each node's position and its local beamwidth, shape (axes, nodes).
        offsets: a grid within ±1 that follows a likelihood across a window, shape (axes, points).
    """

    def __init__(self, manifold: Manifold, region: Region) -> None:
        self.manifold, self.region, self.axes = manifold.over(region), region, region.dimension
        self.circular = bool(region.width[0] >= 2 * np.pi - 1e-9)
        self.unit, self.middle = self.manifold.beamwidth[:, None], region.centre[:, None]
        self.edge = region.width[:, None] / self.unit / 2

        shape = self.manifold.grid_shape(_DENSITY[self.axes])
        self.nodes = self.positions(region.grid(shape))
        last, self._stride = np.array(shape)[:, None] - 1.0, shape[-1]
        self._density, self._centre, self._last = (
            last / (2 * self.edge + 1e-300),
            (last + 1) / 2,
            last,
        )

        probes, across = ((65,), (21,)) if self.axes == 1 else ((25, 13), (11, 11))
        self.offsets = Region((-1.0,) * self.axes, (1.0,) * self.axes).grid(across).T
        widths = local_beamwidths(manifold.array, region, region.grid(probes)).T / self.unit
        nearest = (self.nodes / (2 * self.edge + 1e-300) + 0.5) * (np.array(probes)[:, None] - 1)
        self.widths = widths[:, np.ravel_multi_index(tuple(nearest.round().astype(int)), probes)]

    def positions(self, points: Real) -> Real:
        """From the region's points, shape (K, axes)."""
        return np.asarray((points.T - self.middle) / self.unit)

    def points(self, positions: Real) -> Real:
        return np.asarray((positions * self.unit + self.middle).T)

    def wrapped(self, positions: Real) -> Real:
        """Positions, or differences of them, on the field's own turn of the circle."""
        if not self.circular:
            return positions
        half = self.edge.item(0)
        turned = (positions + half) % (2 * half) - half
        if self.axes > 1:
            turned[1:] = positions[1:]
        return turned

    def inside(self, positions: Real) -> Real:
        return np.asarray(np.minimum(np.maximum(self.wrapped(positions), -self.edge), self.edge))

    def node(self, positions: Real) -> Index:
        """The nearest, shape (users,)."""
        steps = self.wrapped(positions) * self._density + self._centre
        index = np.minimum(np.maximum(steps, 0.0), self._last).astype(np.intp)
        return np.asarray(index[0] if self.axes == 1 else index[0] * self._stride + index[1])

    def spread(self, region: Region, spacing: Real | float) -> Real:
        """The centres of cells that fill a region, each at most `spacing` local beamwidths wide."""
        corners, lines = self.positions(np.array([region.lower, region.upper])), []
        for axis, most in enumerate(np.broadcast_to(spacing, self.axes)):
            probes = corners.mean(axis=1, keepdims=True).repeat(129, axis=1)
            line = probes[axis] = np.linspace(corners[axis, 0], corners[axis, 1], 129)
            steps = np.diff(line) / self.widths[axis, self.node(probes)][1:]
            passed = np.append(0, np.cumsum(steps))
            count = max(math.ceil(passed[-1] / most - 1e-9), 1)
            lines.append(np.interp((np.arange(count) + 0.5) * passed[-1] / count, passed, line))
        return np.array(np.meshgrid(*lines, indexing="ij")).reshape(self.axes, -1)

    def widened(self, region: Region, beamwidths: float) -> Region:
        """A region with a margin of so many local beamwidths, as far as the field reaches."""
        corners = self.positions(np.array([region.lower, region.upper]))
        corners += beamwidths * self.widths[:, self.node(corners)] * [-1, 1]
        return region.resized(*self.region.clip(self.points(corners)))

    def values(self, positions: Real) -> Complex:
        return self.manifold.values(self.points(positions))

    def degrees(self, positions: Real, spreads: Real) -> tuple[Real, Real]:
        """Angles, and spreads about them, in degrees."""
        points, spreads = self.wrapped(positions) * self.unit + self.middle, spreads * self.unit
        if isinstance(self.region, SineRegion):
            low, high = self._degrees(points - spreads), self._degrees(points + spreads)
            return self._degrees(points), abs(high - low) / 2
        return np.degrees(points), np.degrees(spreads)

    def azimuths_about(self, centres: Real, reaches: Real) -> Real:
        """In degrees, the field's azimuths within so many beamwidths of centres: shape (K, 2)."""
        half = reaches * self.widths[0, self.node(centres)]
        ends = centres[0, :, None] + half[:, None] * [-1, 1]
        if not self.circular:
            ends = np.clip(ends, -self.edge[0], self.edge[0])
        return np.asarray(self._degrees(ends * self.unit[0] + self.region.centre[0]))

    def _degrees(self, coordinates: Real) -> Real:
        if isinstance(self.region, SineRegion):
            coordinates = self.region.broadside + np.arcsin(np.clip(coordinates, -1, 1))
        return np.asarray(np.degrees(coordinates))
