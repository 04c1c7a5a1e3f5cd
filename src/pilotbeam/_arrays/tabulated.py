"""An array's jets on a fixed grid, as a quick linear map from weights to the beams' jets."""

from dataclasses import replace

import numpy as np

from pilotbeam._arrays.geometry import Geometry, phasors
from pilotbeam._arrays.manifold import Manifold
from pilotbeam._types import Complex


class Tabulated:
    """In single precision, with the points in the order of `Region.grid`.

    At one elevation, every column of a panel responds as the same vector over its rows, and every
    derivative lies in the span of that vector and of its own derivative. Weights are summed down
    the columns first, which leaves a sixteenth of the work for 32 rows. Any other array counts as
    a single row.
    """

    def __init__(self, bare: Manifold, shape: tuple[int, ...]) -> None:
        array, points = bare.array, bare.region.grid(shape)
        self._live = np.ones((array.elements, 1), np.float32)
        lines, self._down = points[None], np.ones((1, 1, 1), np.complex64)
        if len(shape) == 2 and isinstance(array, Geometry) and _is_panel(array):
            assert array.lattice is not None
            lines, heights = points.reshape(*shape, 2).swapaxes(0, 1), array.lattice[1][:, 2]
            waves = phasors(2 * np.pi * np.outer(np.sin(lines[:, 0, 1]), heights))
            spans = np.linalg.qr(np.stack([waves, waves * heights], axis=2)).Q
            self._down = spans.mT.astype(np.complex64)
            if array.live is not None:
                self._live[:, 0] = array.live
                bare = replace(bare, array=replace(array, live=None))
        rows = self._down.shape[2]
        self._shape = (*lines.shape[:2], 1 + len(shape))
        self._across = np.empty((len(lines), np.prod(self._shape[1:]), self._width), np.complex64)
        for across, line, down in zip(self._across, lines, self._down, strict=True):
            parts = bare.jets(line).reshape(len(across), -1, rows) @ down.conj().T
            across[:] = parts.mT.reshape(across.shape)

    @property
    def products(self) -> int:
        """How many complex products one beam takes."""
        return int(self._across.size)

    @property
    def _width(self) -> int:
        return self._down.shape[1] * len(self._live) // self._down.shape[2]

    def jets(self, weights: Complex) -> Complex:
        """Shape (points · (1 + dimension), beams)."""
        rows, beams = self._down.shape[2], weights.shape[1]
        by_row = (weights * self._live).astype(np.complex64).reshape(-1, rows, beams).swapaxes(0, 1)
        summed = self._down.reshape(-1, rows) @ by_row.reshape(rows, -1)
        jets = self._across @ summed.reshape(len(self._across), -1, beams)
        return np.asarray(jets.reshape(*self._shape, beams).swapaxes(0, 1).reshape(-1, beams))

    def adjoint(self, by_jets: Complex) -> Complex:
        """From a gradient by those jets to that by the weights."""
        (lines, count, size), rows, beams = self._shape, self._down.shape[2], by_jets.shape[1]
        by_line = np.conjugate(by_jets.reshape(count, lines, size, beams).swapaxes(0, 1), order="C")
        summed = self._across.mT @ by_line.reshape(lines, -1, beams)
        by_row = self._down.reshape(-1, rows).T @ summed.reshape(lines * self._down.shape[1], -1)
        by_weights = by_row.reshape(rows, -1, beams).swapaxes(0, 1).reshape(-1, beams)
        return np.asarray(by_weights.conj() * self._live, complex)


def _is_panel(array: Geometry) -> bool:
    """Whether the elements stand in equal vertical columns of more than two."""
    if array.lattice is None or array.distance or np.ndim(array.facing):
        return False
    across, down = array.lattice
    return len(down) > 2 and not down[:, :2].any() and len(across) * len(down) == array.elements
