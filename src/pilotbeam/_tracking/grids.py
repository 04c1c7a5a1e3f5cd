"""What a window's beams give on a fine grid about a node, kept for all users that need it."""

from collections.abc import Callable

import numpy as np

from pilotbeam._arrays import Region
from pilotbeam._core.vectors import TINY, power, unit_jets
from pilotbeam._tracking.designs import REACHES
from pilotbeam._tracking.field import Field
from pilotbeam._tracking.scalars import Each, plain
from pilotbeam._types import Complex, Index, Real

_POINTS = {1: 21, 2: 11}
# A grid reaches this many beamwidths beyond its level, so that a sudden turn stays on it.
_MARGIN = 0.6
_BYTES = 1 << 23
_CHUNK_VALUES = 1 << 20


def unit_grid(axes: int) -> Real:
    """Points within ±1, shape (axes, points)."""
    return Region((-1.0,) * axes, (1.0,) * axes).grid((_POINTS[axes],) * axes).T


class LocalGrids:
    """A cache of fixed size. Each *slot* holds one window's tables for one grid.

    Attributes:
        grid: the points within ±1, shape (axes, points).
        halves: the half-widths of each slot's grid, shape (axes, slots).
        weights: shape (slots, elements, beams), or None at a receiver.
        units: b / ‖b‖, shape (slots, points, outputs).
        positions, jets, gains: the unit jets and ‖b‖², in an *entry* for each point of each slot.
    """

    def __init__(
        self, field: Field, weights_of: Callable[[Index], Complex] | None, users: int
    ) -> None:
        self.field, self._weights_of, axes = field, weights_of, field.axes
        self.grid = unit_grid(axes)
        shape = None if weights_of is None else weights_of(np.zeros(1, np.intp)).shape[1:]
        points, outputs = self.grid.shape[1], shape[1] if shape else field.manifold.outputs
        each = 16 * outputs * (points * (1.5 + axes) + (shape[0] if shape else 0))
        slots = self._capacity = max(int(_BYTES / each), 3 * users)
        # Filled from the start, so that the memory in use does not grow.
        self.halves, self.positions = np.ones((axes, slots)), np.ones((axes, slots * points))
        self.weights = None if shape is None else np.ones((slots, *shape), complex)
        self.jets = np.ones((slots * points, 1 + axes, outputs), complex)
        self.units = np.ones((slots, points, outputs), np.complex64)
        self.gains = np.ones(slots * points)
        self._slots: dict[int, int] = {}

    def slots(self, windows: Index, levels: Each, nodes: Each) -> Index:
        """For grids of these levels about these nodes. They hold until the next call."""
        sizes = len(REACHES), self.field.nodes.shape[1]
        keys = (plain(windows) * sizes[0] + levels) * sizes[1] + nodes
        keys = keys.tolist() if type(keys) is np.ndarray else [int(keys)]
        try:
            return np.array([self._slots[key] for key in keys])
        except KeyError:
            missing = set(keys).difference(self._slots)
        if len(self._slots) + len(missing) > self._capacity:
            self._slots, missing = {}, set(keys)
        new, chunk = list(missing), _CHUNK_VALUES // self.grid.size // self.field.manifold.outputs
        for start in range(0, len(new), chunk + 1):
            some, first = new[start : start + chunk + 1], len(self._slots)
            rest, nodes = np.divmod(some, sizes[1])
            self._fill(slice(first, first + len(some)), *np.divmod(rest, sizes[0]), nodes)
            self._slots.update(zip(some, range(first, first + len(some)), strict=True))
        return np.array([self._slots[key] for key in keys])

    def jets_at(self, slots: Index, positions: Real) -> Complex:
        """Off the grid: one position for each slot."""
        jets = self.field.jets(positions)
        return unit_jets(jets if self.weights is None else jets @ self.weights[slots])

    def _fill(self, slots: slice, windows: Index, levels: Index, nodes: Index) -> None:
        field, points = self.field, self.grid.shape[1]
        entries = slice(slots.start * points, slots.stop * points)
        halves = self.halves[:, slots] = (REACHES[levels] + _MARGIN) * field.widths[:, nodes]
        positions = field.nodes[:, nodes, None] + halves[:, :, None] * self.grid[:, None]
        self.positions[:, entries] = positions.reshape(field.axes, -1)
        jets = field.jets(self.positions[:, entries])
        if self._weights_of is not None and self.weights is not None:
            self.weights[slots] = self._weights_of(windows)
            jets = jets.reshape(len(nodes), -1, jets.shape[2]) @ self.weights[slots]
        jets = jets.reshape(-1, *self.jets.shape[1:])
        gains = power(jets[:, 0]).reshape(len(nodes), points) + TINY**0.25
        self.jets[entries] = unit_jets(jets)
        self.units[slots] = self.jets[entries, 0].reshape(len(nodes), points, -1)
        # A stray peak where the beams are weak must not pass for a path of great strength.
        self.gains[entries] = np.maximum(gains, gains[:, [points // 2]] / 2).ravel()
