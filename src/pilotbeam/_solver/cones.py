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
        squares, vectors = np.linalg.eigh(product(adjoint(lower), product(dual, lower)))
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the dual point has left the cone")
        values = np.sqrt(squares)
        self._row, self._column = values[:, :, None], values[:, None, :]
        self._identity = np.eye(primal.shape[-1])
        self._to_primal = product(lower, vectors)  # G Λ^½
        self._to_dual = self._to_primal / self._column  # G Λ^-½
        self._to_primal_adjoint = adjoint(self._to_primal)
        self._to_dual_adjoint = adjoint(self._to_dual)
        self.weight = product(self._to_dual, self._to_primal_adjoint)

    def relative_dual(self, step: Complex) -> Complex:
        return product(self._to_dual_adjoint, product(step, self._to_dual))

    def absolute_primal(self, step: Complex) -> Complex:
        return product(self._to_primal, product(step, self._to_primal_adjoint))

    def affine_terms(self, dual_step: Complex) -> tuple[float, float]:
        """⟨Y, ΔS⟩ + ⟨S, Y⟩ = −⟨S, ΔY⟩ and ⟨ΔS, ΔY⟩, for the relative primal step −I − ΔY."""
        weighted = dual_step * (self._row * self._column)
        linear = float(np.einsum("kii->", weighted).real)
        return linear, -linear - float(np.vdot(dual_step, weighted).real)

    def corrector(self, dual_step: Complex, target: float) -> Complex:
        """The sum that the relative primal and dual steps must have to reach S Y = target · I.

        It solves  Λ∘(ΔS + ΔY) = target · I − Λ² − ΔS_affine∘ΔY_affine,  with ∘ the Jordan product.
        """
        second_order = product((dual_step + self._identity) * self._column, dual_step)
        symmetric = (second_order + adjoint(second_order)) / (self._row + self._column)
        return np.asarray(symmetric + self._identity * (target / self._row**2 - 1))


def eigenvalue_range(steps: list[Complex]) -> tuple[float, float]:
    """The least and the greatest eigenvalue over the relative steps of all cones."""
    extremes = [extreme_eigenvalues(step) for step in steps]
    return min(float(low.min()) for low, _ in extremes), max(float(h.max()) for _, h in extremes)


def least_eigenvalues(primal: list[Complex], dual: list[Complex]) -> list[float]:
    """The least over all cones for each of the two steps, which share their calls to LAPACK."""
    lows = [
        extreme_eigenvalues(np.array(both))[0].min(axis=1)
        for both in zip(primal, dual, strict=True)
    ]
    return [min(side) for side in zip(*(low.tolist() for low in lows), strict=True)]


def step_length(least_eigenvalue: float, fraction: float) -> float:
    """The step, at most 1, that covers `fraction` of the way to the cone's boundary."""
    return fraction / max(-least_eigenvalue, fraction)


def adjoint(stack: Complex) -> Complex:
    return stack.conj().mT


def product(left: Complex, right: Complex) -> Complex:
    return left * right if left.shape[-1] == 1 else left @ right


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
