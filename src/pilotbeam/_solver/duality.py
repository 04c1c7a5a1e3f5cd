"""The lower bound that dual blocks prove, whoever found them."""

import math
from collections.abc import Sequence

import numpy as np

from pilotbeam._solver.cones import adjoint
from pilotbeam._solver.problem import Blocks
from pilotbeam._types import Complex, Real


def proven_trace(families: Sequence[Blocks], duals: Sequence[Complex]) -> float:
    """A number below tr X for every X that satisfies the blocks.

    For duals Y ⪰ 0 that are real where the blocks are free, and that give z no positive weight,

        0 ≤ Σ ⟨Y_k, block_k⟩ ≤ λ_max(Σ R_kᴴ (mask_k ∘ Y_k) R_k) · tr X − Σ ⟨Y_k, offset_k⟩.

    The duals are first made to meet those conditions, so the result holds for any input.
    """
    rows, weighted, value = weighted_sum(families, duals)
    if value <= 0:
        return 0.0
    largest = largest_eigenvalue(rows, weighted)
    return value / largest if largest > 0 else math.inf


def weighted_sum(
    families: Sequence[Blocks], duals: Sequence[Complex]
) -> tuple[Complex, Complex, float]:
    """S = rowsᴴ · weighted, and a value that ⟨S, X⟩ reaches if X satisfies the blocks.

    The blocks may share one scalar.
    """
    pairs = [(f, _admissible(y)) for f, y in zip(families, duals, strict=True) if len(f)]
    weights = np.concatenate([family.level * dual[:, 0, 0].real for family, dual in pairs])
    gained, spent = weights[weights > 0].sum(), -weights[weights < 0].sum()
    shrink = spent / gained if gained > spent else 1.0

    width = pairs[0][0].flat.shape[1]
    rows, weighted, value = [], [], 0.0
    for family, dual in pairs:
        dual = dual * np.where(family.level > 0, shrink, 1.0)[:, None, None]
        value += float(np.einsum("kii,ki->", dual, family.offset).real)
        rows.append(family.flat)
        weighted.append(((family.mask * dual) @ family.rows).reshape(-1, width))
    return np.concatenate(rows), np.concatenate(weighted), value


def _admissible(dual: Complex) -> Complex:
    """The dual made Hermitian, real in its free corner and positive semidefinite."""
    dual = (dual + adjoint(dual)) / 2
    dual[:, 1:, 1:] = dual[:, 1:, 1:].real
    scale: Real = np.abs(np.einsum("kii->ki", dual)) + 1e-300
    balanced = dual / np.sqrt(scale)[:, :, None] / np.sqrt(scale)[:, None, :]
    shortfall = np.maximum(-np.linalg.eigvalsh(balanced)[:, :1], 0)
    return np.asarray(dual + (shortfall * scale)[:, :, None] * np.eye(dual.shape[1]))


def largest_eigenvalue(rows: Complex, weighted: Complex) -> float:
    """λ_max(rowsᴴ · weighted), in the span of the rows when that is the smaller space."""
    if 2 * len(rows) < rows.shape[1]:
        basis, _ = np.linalg.qr(rows.conj().T)
        rows, weighted = rows @ basis, weighted @ basis
    return float(np.linalg.eigvalsh(rows.conj().T @ weighted)[-1])
