"""What a window's beams give on a fine grid about a node, kept for all users that need it."""

from collections.abc import Callable

import numpy as np

from pilotbeam._core.signal import Grid
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._tracking.beams.designs import REACHES
from pilotbeam._tracking.field import Field
from pilotbeam._types import Complex, Index, Real

_USUAL_BYTES = 1 << 28


class LocalGrids:
    """A cache that grows only if one step needs it. A *slot* holds a window's grid about a node.

    Attributes:
        halves: the half-widths of each slot's grid, shape (axes, slots).
        weights: shape (slots, elements, beams), or None at a receiver.
    """

    _keys: Index
    _slots: Index
    weights: Complex | None

    def __init__(
        self, field: Field, weights_of: Callable[[Index], Complex] | None, users: int
    ) -> None:
        self.field, self._weights_of, axes = field, weights_of, field.axes
        self._beams = None if weights_of is None else weights_of(np.zeros(1, np.intp)).shape[1:]
        elements, self._outputs = self._beams or (0, field.manifold.outputs)
        self.slot_bytes = 16 * self._outputs * (field.offsets.shape[1] * (2 + axes) + elements)
        sizes = len(REACHES), field.nodes.shape[1]
        self._squares, self._sizes = field.offsets**2, [*map(np.array, sizes)]
        # Users share grids, so very many of them need fewer slots than their number, as a rule.
        self._allocate(max(8 * CHUNK_VALUES, min(4 * users * self.slot_bytes, _USUAL_BYTES)))

    def slots(self, windows: Index, levels: Index, nodes: Index) -> Index:
        """For grids of these levels about these nodes. They hold until the next call."""
        sizes = self._sizes
        keys = (windows * sizes[0] + levels) * sizes[1] + nodes
        places = self._keys.searchsorted(keys)
        if np.count_nonzero(missing := self._keys[places] != keys):
            if len(self._keys) + len(new := np.unique(keys[missing])) > self._capacity + 1:
                self._clear()
                if len(new := np.unique(keys)) > self._capacity:
                    del self.grid, self.weights
                    self._allocate(min(len(new) * 5 // 4, len(keys)) * self.slot_bytes)
            first, places = len(self._keys) - 1, self._keys.searchsorted(new)
            chunk = CHUNK_VALUES // self._squares.size // self.field.manifold.outputs + 1
            for start in range(0, len(new), chunk):
                rest, nodes = np.divmod(new[start : start + chunk], sizes[1])
                self._fill(first + start, *np.divmod(rest, sizes[0]), nodes)
            self._keys = np.insert(self._keys, places, new)
            self._slots = np.insert(self._slots, places, first + np.arange(len(new)))
            places = self._keys.searchsorted(keys)
        return np.asarray(self._slots[places])

    def costs(self, halves: Real, variance: Real) -> Real:
        """The squared distance of each point from the centre, in deviations: (users, size).

        A prediction lies up to half a node from its grid's centre, which adds to its variance.
        """
        return np.asarray((halves * halves / (variance + 0.01)).T.dot(self._squares))

    def _allocate(self, space: int) -> None:
        """So many bytes, filled from the start, so that the memory in use does not grow."""
        slots = self._capacity = max(space // self.slot_bytes, 1)
        (axes, size), outputs = self.field.offsets.shape, self._outputs
        self.halves = np.ones((axes, slots))
        self.weights = None if self._beams is None else np.ones((slots, *self._beams), complex)
        self.grid = Grid(
            np.ones((slots * size, axes)),
            np.ones((slots * size, 1 + axes, outputs), complex),
            np.ones((slots, outputs, size), np.complex64),
        )
        self._clear()

    def _clear(self) -> None:
        """The keys are sorted, and end in one that no grid has."""
        self._keys, self._slots = np.array([np.iinfo(np.intp).max]), np.array([-1])

    def _fill(self, first: int, windows: Index, levels: Index, nodes: Index) -> None:
        field, weights, slots = self.field, None, slice(first, first + len(nodes))
        if self._weights_of is not None and self.weights is not None:
            weights = self.weights[slots] = self._weights_of(windows)
        # A grid reaches beyond its level, so that a sudden turn stays on it.
        halves = self.halves[:, slots] = (REACHES[levels] + REACHES[1]) * field.widths[:, nodes]
        positions = field.nodes[:, nodes, None] + halves[:, :, None] * field.offsets[:, None]
        points = field.points(positions.reshape(field.axes, -1)).reshape(len(nodes), -1, field.axes)
        new, size = Grid.of(field.manifold, points, weights), points.shape[1]
        rows = slice(slots.start * size, slots.stop * size)
        self.grid.points[rows], self.grid.jets[rows], self.grid.matched[slots] = new
