"""What each end of the link imprints on a sounding, tabulated for a search."""

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._core import LocalFit
from pilotbeam._core import Noise as Measurement
from pilotbeam._core.vectors import normalised
from pilotbeam._types import Complex, Real

# The angle in radians between the unit signatures of neighbouring grid points.
_SPACING = 0.4
_MOST_POINTS = 20_000


class Signatures:
    """A grid on which neighbouring signatures are alike enough that no likelihood peak is missed.

    Attributes:
        jets: responses and derivatives on the grid, shape (points, 1 + dimension, outputs).
        matched: conjugate unit responses, shape (outputs, points).
        scanner: the measurement's quick score on the grid.
        loss: the least fraction of a peak's height that the nearest grid point shows.
    """

    def __init__(self, manifold: Manifold, measurement: Measurement) -> None:
        self.manifold, self.region, self.measurement = manifold, manifold.region, measurement
        self.outputs = manifold.outputs
        spacing = _SPACING / measurement.fineness
        shape = np.array(manifold.grid_shape(1.6 / spacing, least=5))
        for _ in range(4):
            self.shape = tuple(shape.tolist())
            self.points = self.region.grid(self.shape)
            units = normalised(manifold.values(self.points))
            turns = _largest_turns(units.reshape(*self.shape, -1))
            shape = np.ceil((shape - 1) * np.clip(turns / spacing, 1, 3)).astype(int) + 1
            if turns.max() <= 1.1 * spacing or shape.prod() > _MOST_POINTS:
                break
        self.jets = manifold.jets(self.points)
        self.matched = np.ascontiguousarray(units.conj().T, np.complex64)
        self.steps = self.region.width / (np.array(self.shape) - 1)
        self.scanner = measurement.scanner(units)
        self.loss = float(np.cos(min(turns.sum() / 2, 1)) ** 2) * self.scanner.loss

    def fit(self, seen: Complex, points: Real, jets: Complex, noise: Real) -> LocalFit:
        """Of this end's vectors (K, outputs), each at its point."""
        return self.measurement.fit(seen, jets, noise, self.measurement.leak(self.manifold, points))


def _largest_turns(units: Complex) -> Real:
    """For each axis, the largest angle between the signatures of neighbours along it."""
    lines = [units.swapaxes(0, axis) for axis in range(units.ndim - 1)]
    return np.arccos([min(np.abs(np.vecdot(line[:-1], line[1:])).min(), 1) for line in lines])
