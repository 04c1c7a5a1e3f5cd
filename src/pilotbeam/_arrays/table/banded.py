"""Positive definite banded systems: solutions, and the inverse's entries within the band."""

import numpy as np
import scipy

from pilotbeam._types import Index, Real

_SMALLEST_BLOCK = 32


class BandedCholesky:
    """The Cholesky factor of a sparse matrix, taken as block tridiagonal.

    Unknown i is moved to `place[i]`, which should bring all entries near the diagonal.
    """

    def __init__(self, matrix: "scipy.sparse.coo_array", place: Index) -> None:
        row, column = place[matrix.row], place[matrix.col]
        size = max(int(np.abs(row - column).max()), _SMALLEST_BLOCK)
        count = -(-len(place) // size)
        # strips[k] = [A(k, k−1), A(k, k), A(k, k+1)], padded with the identity.
        strips = np.zeros((count * size, 3 * size))
        strips[row, column - (row // size - 1) * size] = matrix.data
        padding = np.arange(len(place), count * size)
        strips[padding, size + padding % size] = 1.0
        blocks = strips.reshape(count, size, 3, size)

        self._place = place
        self._inverse = np.zeros((count, size, size))  # L(k, k)⁻¹
        self._below = np.zeros((count + 1, size, size))  # L(k, k−1)
        for k in range(count):
            pivot = blocks[k, :, 1] - self._below[k] @ self._below[k].T
            self._inverse[k] = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(pivot), lower=1)[0]
            self._below[k + 1] = (self._inverse[k] @ blocks[k, :, 2]).T

    def solve(self, right: Real) -> Real:
        """A⁻¹ · right, shape (unknowns, columns)."""
        count, size, _ = self._inverse.shape
        flat = np.zeros(((count + 1) * size, right.shape[1]))
        flat[self._place] = right
        x = flat.reshape(count + 1, size, -1)
        for k in range(count):
            x[k] = self._inverse[k] @ (x[k] - self._below[k] @ x[k - 1])
        for k in reversed(range(count)):
            x[k] = self._inverse[k].T @ (x[k] - self._below[k + 1].T @ x[k + 1])
        return flat[self._place]

    def quadratic_forms(self, index: Index, weights: Real) -> Real:
        """bᵀA⁻¹b for sparse vectors b that fit in the band, given as (n, taps) entries."""
        count, size, _ = self._inverse.shape
        # Takahashi's recurrence, with G = L(k+1, k) L(k, k)⁻¹ and Z = A⁻¹:
        # Z(k+1, k) = −Z(k+1, k+1) G,   Z(k, k) = L(k, k)⁻ᵀ L(k, k)⁻¹ − Gᵀ Z(k+1, k).
        strips = np.zeros((count + 1, size, 3, size))
        for k in reversed(range(count)):
            gain = self._below[k + 1] @ self._inverse[k]
            lower = -strips[k + 1, :, 1] @ gain
            strips[k + 1, :, 0], strips[k, :, 2] = lower, lower.T
            strips[k, :, 1] = self._inverse[k].T @ self._inverse[k] - gain.T @ lower
        # Vectors with the same first entry have the same pattern, and share one gathered block.
        _, first, pattern = np.unique(index[:, 0], return_index=True, return_inverse=True)
        place = self._place[index[first]]
        starts = place * 3 * size - (place // size - 1) * size
        blocks = strips.take(starts[:, :, None] + place[:, None, :])
        forms = np.empty(len(index))
        for start in range(0, len(index), 256):
            part = slice(start, start + 256)
            row = weights[part, None, :]
            forms[part] = (row @ blocks[pattern[part]] @ row.swapaxes(1, 2)).ravel()
        return forms
