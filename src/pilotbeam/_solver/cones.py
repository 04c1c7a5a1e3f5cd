"""Stacks of Hermitian matrices, shape (K, s, s), and their Nesterov–Todd scaling as cones.

LAPACK and BLAS are called once per matrix, so closed forms serve the many blocks of size 1 and 2.
"""

import numpy as np

from pilotbeam._types import Complex, Real


class Scaling:
    """The congruence G under which primal S and dual Y are one diagonal matrix.

        G⁻¹ S G⁻ᴴ = Gᴴ Y G = Λ,    W = G Gᴴ,    W Y W = S.

    Steps are handled *relative* to that point: a step D stands for Λ^½ D Λ^½ in the scaled
    space, so the point stays inside the cone for as long as I + αD does.
    """

    def __init__(self, primal: Complex, dual: Complex) -> None:
        lower = np.linalg.cholesky(primal)
        squares, vectors = np.linalg.eigh(adjoint(lower) @ dual @ lower)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the dual point has left the cone")
        self._squares, values = squares, np.sqrt(squares)
        self._row, self._column = values[:, :, None], values[:, None, :]
        self._to_primal = lower @ vectors  # G Λ^½
        self._to_dual = self._to_primal / self._column  # G Λ^-½
        self._from_primal = adjoint(self._to_primal).copy()
        self._from_dual = adjoint(self._to_dual).copy()
        self.weight = self._to_dual @ self._from_primal

    def relative_dual(self, step: Complex) -> Complex:
        return np.asarray(self._from_dual @ step @ self._to_dual)

    def absolute_primal(self, step: Complex) -> Complex:
        return np.asarray(self._to_primal @ step @ self._from_primal)

    def affine_terms(self, dual_step: Complex) -> tuple[float, float]:
        """⟨Y, ΔS⟩ + ⟨S, Y⟩ = −⟨S, ΔY⟩ and ⟨ΔS, ΔY⟩, for the relative primal step −I − ΔY."""
        linear = inner(self._squares, dual_step.diagonal(0, 1, 2))
        return linear, -linear - inner(dual_step, dual_step * (self._row * self._column))

    def corrector(self, dual_step: Complex, target: float) -> Complex:
        """The sum that the relative primal and dual steps must have to reach S Y = target · I.

        It solves  Λ∘(ΔS + ΔY) = target · I − Λ² − ΔS_affine∘ΔY_affine,  with ∘ the Jordan product.
        """
        total = (dual_step * self._column) @ dual_step
        total = 2 * total / (self._row + self._column) + dual_step
        total.reshape(len(total), -1)[:, :: total.shape[1] + 1] += target / self._squares - 1
        return np.asarray((total + adjoint(total)) / 2)


def eigenvalue_range(*steps: list[Complex]) -> Real:
    """Each relative step's least and greatest eigenvalue over all cones, shape (2, steps)."""
    cones = [_extreme_eigenvalues(np.array(each)) for each in zip(*steps, strict=True)]
    least, greatest = (np.concatenate(side, axis=1) for side in zip(*cones, strict=True))
    return np.array([least.min(axis=1), greatest.max(axis=1)])


def step_length(least_eigenvalue: float, fraction: float) -> float:
    """The step, at most 1, that covers `fraction` of the way to the cone's boundary."""
    return fraction / max(-least_eigenvalue, fraction)


def adjoint(stack: Complex) -> Complex:
    return stack.conj().mT


def _extreme_eigenvalues(stack: Complex) -> tuple[Real, Real]:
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
