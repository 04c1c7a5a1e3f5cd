"""Quantities at single angles and at pairs of angles, from responses b = weightsᵀ a."""

from collections.abc import Sequence

import numpy as np

from pilotbeam._arrays import transverse
from pilotbeam._types import Complex, Mask, Real

TINY = 1e-300


def power(values: Complex) -> Real:
    """‖b‖², over the last axis."""
    if values.size < 2000 or values.shape[-1] > 32 or not values.flags.c_contiguous:
        return np.asarray(np.vecdot(values, values).real)
    # Many short rows add up several times faster as one matrix product.
    parts = values.view(values.real.dtype).reshape(values.size // values.shape[-1], -1)
    return np.asarray((parts * parts) @ np.ones(parts.shape[1], parts.dtype)).reshape(
        values.shape[:-1]
    )


def scaled(values: Complex, factor: float) -> Complex:
    """In double precision. A batch is large, so it is not copied if nothing changes."""
    unchanged = abs(factor - 1) < 1e-15 and values.real.dtype == float
    return values if unchanged else values * np.float64(factor)


def normalised(values: Complex) -> Complex:
    return values / np.sqrt(power(values) + TINY)[..., None]


def correlation(first: Complex, second: Complex) -> Real:
    """|bᴴ b′|² / (‖b‖² ‖b′‖²), the paper's measure of ambiguity."""
    return np.asarray(np.abs(np.vecdot(first, second)) ** 2 / (power(first) * power(second) + TINY))


def fisher_matrix(jets: Complex) -> Real:
    """Re(Ḃᴴ Ḃ − Ḃᴴ b bᴴ Ḃ / ‖b‖²), shape (K, dimension, dimension).

    Times 2 · SNR · (the other end's ‖b‖²) it is the Fisher information of this end's angles when
    the complex gain and the other end's angles are unknown too: the paper's DEB⁻¹ and OEB⁻¹.
    """
    across = transverse(jets)
    return np.asarray(np.vecdot(across[:, :, None], across[:, None]).real)


def least_eigenvalue(matrix: Real) -> Real:
    """Of Fisher matrices (K, dimension, dimension): the information along the worst direction."""
    if matrix.shape[1] == 1:
        return matrix[:, 0, 0]
    mean = (matrix[:, 0, 0] + matrix[:, 1, 1]) / 2
    return np.asarray(np.maximum(mean - np.hypot(mean - matrix[:, 0, 0], matrix[:, 0, 1]), 0))


def inverse(matrices: Real) -> Real:
    """Of Fisher matrices (K, n, n). One that is singular gets a huge inverse, not an error."""
    if (size := matrices.shape[1]) == 1:
        return np.reciprocal(matrices + 1e-100)
    firm = matrices * (1 + 1e-9 * np.eye(size)) + 1e-100 * np.eye(size)
    if size > 2:
        return np.asarray(np.linalg.inv(firm))
    determinant = firm[:, 0, 0] * firm[:, 1, 1] - firm[:, 0, 1] * firm[:, 1, 0]
    return np.asarray(firm[:, ::-1, ::-1] * [[1, -1], [-1, 1]] / determinant[:, None, None])


def inverted(matrices: Complex) -> tuple[Complex, Real]:
    """The inverses of positive definite matrices (K, n, n), and their log determinants.

    Gauss–Jordan elimination on all of them at once is several times faster than LAPACK on each.
    """
    swept, pivots = matrices.transpose(1, 2, 0).copy(), np.empty(matrices.shape[1::-1])
    for index, row in enumerate(swept):
        column, pivots[index] = swept[:, index].copy(), row[index].real
        swept[:, index], row[index], column[index] = 0, 1, 0
        row *= 1 / pivots[index]
        swept -= column[:, None] * row
    return np.ascontiguousarray(swept.transpose(2, 0, 1)), np.log(np.abs(pivots)).sum(axis=0)


def times_table(rows: Complex, table: Complex) -> Complex:
    """Rows (..., K, M) times one table (M, points), or each times its own, (K, M, points)."""
    return rows @ table if table.ndim == 2 else (rows[..., None, :] @ table)[..., 0, :]


def information(jets: Complex) -> Real:
    """The least eigenvalue of `fisher_matrix`."""
    if jets.shape[1] == 2:
        return power(transverse(jets)[:, 0])
    return least_eigenvalue(fisher_matrix(jets))


def is_peak(scores: Real, axes: Sequence[int]) -> Mask:
    """Where a score is above the one before it and no lower than the next, along every axis."""
    peak = np.ones(scores.shape, bool)
    for axis in axes:
        line, flags = scores.swapaxes(0, axis), peak.swapaxes(0, axis)
        rising = line[1:] > line[:-1]
        flags[1:] &= rising
        flags[:-1] &= ~rising
    return peak


def unit_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Circular Gaussian noise of power 1."""
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]
