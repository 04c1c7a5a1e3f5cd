"""What a window's beams give on a fine grid about a node, kept for all users that need it."""

from collections.abc import Callable

import numpy as np

from pilotbeam._core.signal import Grid
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._tracking.beams.designs import REACHES
from pilotbeam._tracking.field import Field
from pilotbeam._types import Complex, Index, Real


class LocalGrids:
    """A cache of fixed size. Each *slot* holds one window's grid about one node.

    Attributes:
        halves: the half-widths of each slot's grid, shape (axes, slots).
        weights: shape (slots, elements, beams), or None at a receiver.
    """

    def __init__(
        self, field: Field, weights_of: Callable[[Index], Complex] | None, users: int
    ) -> None:
        self.field, self._weights_of, axes = field, weights_of, field.axes
        shape = None if weights_of is None else weights_of(np.zeros(1, np.intp)).shape[1:]
        size, outputs = field.offsets.shape[1], shape[1] if shape else field.manifold.outputs
        each = outputs * (size * (2 + axes) + (shape[0] if shape else 0))
        slots = self._capacity = max(CHUNK_VALUES // 2 // each, 2 * users)
        # Filled from the start, so that the memory in use does not grow.
        self.halves = np.ones((axes, slots))
        self.weights = None if shape is None else np.ones((slots, *shape), complex)
        self.grid = Grid(
            np.ones((slots * size, axes)),
            np.ones((slots * size, 1 + axes, outputs), complex),
            np.ones((slots, outputs, size), np.complex64),
        )
        self._squares, self._slots = field.offsets**2, dict[int, int]()

    def slots(self, windows: Index, levels: Index, nodes: Index) -> Index:
        """For grids of these levels about these nodes. They hold until the next call."""
        sizes = (len(REACHES), self.field.nodes.shape[1])
        keys = ((windows * sizes[0] + levels) * sizes[1] + nodes).tolist()
        if missing := set(keys).difference(self._slots):
            if len(self._slots) + len(missing) > self._capacity:
                self._slots, missing = {}, set(keys)
            new, chunk = (
                list(missing),
                CHUNK_VALUES // self._squares.size // self.field.manifold.outputs,
            )
            for start in range(0, len(new), chunk + 1):
                some, first = new[start : start + chunk + 1], len(self._slots)
                rest, nodes = np.divmod(some, sizes[1])
                self._fill(slice(first, first + len(some)), *np.divmod(rest, sizes[0]), nodes)
                self._slots.update(zip(some, range(first, first + len(some)), strict=True))
        return np.array([self._slots[key] for key in keys])

    def costs(self, halves: Real, variance: Real) -> Real:
        """The squared distance of each point from the centre, in deviations: (users, size).

        A prediction lies up to half a node from its grid's centre, which adds to its variance.
        """
        return np.asarray((halves * halves / (variance + 0.01)).T.dot(self._squares))

    def _fill(self, slots: slice, windows: Index, levels: Index, nodes: Index) -> None:
        field, weights = self.field, None
        if self._weights_of is not None and self.weights is not None:
            weights = self.weights[slots] = self._weights_of(windows)
        # A grid reaches beyond its level, so that a sudden turn stays on it.
        halves = self.halves[:, slots] = (REACHES[levels] + REACHES[1]) * field.widths[:, nodes]
        positions = field.nodes[:, nodes, None] + halves[:, :, None] * field.offsets[:, None]
        points = field.points(positions.reshape(field.axes, -1)).reshape(len(nodes), -1, field.axes)
        new, size = Grid.of(field.manifold, points, weights), points.shape[1]
        rows = slice(slots.start * size, slots.stop * size)
        self.grid.points[rows], self.grid.jets[rows], self.grid.matched[slots] = new
