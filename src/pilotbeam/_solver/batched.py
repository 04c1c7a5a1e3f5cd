"""Linear algebra on stacks of Hermitian matrices, shape (K, s, s).

LAPACK and BLAS are called once per matrix, so closed forms serve the many blocks of size 1 and 2.
"""

import numpy as np

from pilotbeam._types import Complex, Real


def adjoint(stack: Complex) -> Complex:
    return stack.conj().mT


def product(left: Complex, right: Complex) -> Complex:
    size = left.shape[-1]
    if size == 1:
        return left * right
    if size == 2:
        return np.asarray(left[:, :, :1] * right[:, :1] + left[:, :, 1:] * right[:, 1:])
    return left @ right


def extreme_eigenvalues(stack: Complex) -> tuple[Real, Real]:
    """The smallest and the largest eigenvalue of each matrix."""
    size = stack.shape[-1]
    first = stack[..., 0, 0].real
    if size == 1:
        return first, first
    if size == 2:
        last = stack[..., 1, 1].real
        mean = (first + last) / 2
        radius = np.hypot(mean - last, np.abs(stack[..., 0, 1]))
        return mean - radius, mean + radius
    values = np.linalg.eigvalsh(stack)
    return values[..., 0], values[..., -1]


def inner(left: Complex, right: Complex) -> float:
    """Σ tr(left · right)."""
    return float(np.vdot(left, right).real)
