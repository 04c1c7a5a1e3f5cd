"""The Newton system, reduced to the dual blocks and built from one Gram matrix.

The system is  𝒜(W 𝒜*(ΔY) W) + W_k ΔY_k W_k = rhs.  A dual block is a real combination of the
matrices E_u = (c e_i e_jᵀ + conj(c) e_j e_iᵀ) / 2, with c = 1 for a real part and √−1 for an
imaginary one. In these the map Y → P Y Pᴴ has the entries

    M[u, v] = Re(conj(c) Σ_kl P_ik conj(P_jl) E_v[k, l]).

With P = R W Rᴴ over the rows of all blocks, an entry costs a few products, whatever the size of X.
Where blocks are sums, it costs as many for each pair of their terms.
"""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise

import numpy as np

from pilotbeam._solver.problem import Blocks, Problem
from pilotbeam._types import Complex, Real

_CACHED_VALUES = 1 << 16


class SchurSystem:
    """Factor once for each iterate, then solve for the predictor and for the corrector.

    Unknowns are the parts of mask ∘ ΔY, ordered by batch, then by part, then by block.
    """

    def __init__(self, problem: Problem) -> None:
        from scipy.linalg import blas, lapack

        self._potrf, self._trsv = lapack.dpotrf, blas.dtrsv
        self._batches = [_Unknowns(batch) for batch in problem.batches]
        edges = [0, *accumulate(batch.unmask.size for batch in self._batches)]
        self._spans = [slice(start, stop) for start, stop in pairwise(edges)]
        self._factor = self._matrix = np.zeros((edges[-1], edges[-1]))
        self._level = problem.batches[0].level * self._batches[0].unmask[0, :, None]
        self._scalars = problem.scalars

    def factor(self, weight: Complex, block_weights: Sequence[Complex]) -> None:
        """Raises LinAlgError when the system is singular to working precision."""
        for ridge in (1e-14, 1e-11, 1e-8):
            matrix = self._assemble(weight, block_weights)
            matrix.reshape(-1)[:: len(matrix) + 1] *= 1 + ridge
            self._factor, failed = self._potrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return
        raise np.linalg.LinAlgError("the Newton system is singular")

    def solve(self, rhs: Sequence[Complex]) -> list[Complex]:
        vector = np.concatenate(list(map(_Unknowns.parts, self._batches, rhs)), axis=None)
        vector = self._trsv(self._factor, vector, lower=True)
        vector = self._trsv(self._factor, vector, lower=True, trans=True)
        return [b.blocks(vector[span]) for b, span in zip(self._batches, self._spans, strict=True)]

    def _assemble(self, weight: Complex, block_weights: Sequence[Complex]) -> Real:
        """The Schur matrix above its diagonal, which is all that the factor reads."""
        matrix, placed = self._matrix, list(zip(self._batches, self._spans, strict=True))
        for first, (batch, rows) in enumerate(placed):
            left = batch.rows @ weight
            for other, columns in placed[first:]:
                part = matrix[rows, columns].reshape(*batch.unmask.shape, *other.unmask.shape)
                batch.couple(left, other, part)
                if other is batch:
                    np.einsum("ukvk->uvk", part)[:] += batch.alone(block_weights[first])
        if len(self._scalars):
            scaled_level = self._level * weight[self._scalars, self._scalars].real
            matrix[self._spans[0], self._spans[0]] += scaled_level @ scaled_level.T
        return matrix


class _Unknowns:
    """Those of one batch. Arrays of them have the shape (parts, blocks)."""

    def __init__(self, batch: Blocks) -> None:
        self._shape, self._terms = batch.mask.shape, batch.terms
        self._entries, self._basis = _basis(batch.size, np.isrealobj(batch.rows))
        self.unmask = 1 / np.array([batch.mask[:, i, j] for i, j, _ in self._entries])
        self._scales = self.unmask[:, None] * self.unmask
        self.rows = batch.rows.swapaxes(0, 1).reshape(batch.size, -1, batch.flat.shape[1])
        self._adjoints = self.rows.conj().mT.copy()

    def parts(self, blocks: Complex) -> Real:
        parts = self._basis.conj() @ blocks.reshape(len(blocks), -1).T
        return np.asarray(parts.real * self.unmask)

    def blocks(self, parts: Real) -> Complex:
        parts = parts.reshape(self.unmask.shape) * self.unmask
        return np.asarray(parts.T @ self._basis).reshape(self._shape)

    def alone(self, weights: Complex) -> Real:
        """M for each block's own W_k, shape (parts, parts, blocks)."""
        own, entries = weights.transpose(1, 2, 0).copy(), self._basis.shape[1]
        products = (own[:, None, :, None] * own.conj()[:, None]).reshape(entries, entries, -1)
        mapped = self._basis.conj() @ (self._basis @ products).swapaxes(0, 1)
        return np.asarray(mapped.real * self._scales)

    def couple(self, left: Complex, other: "_Unknowns", out: Real) -> None:
        """Write M[u, block, v, the other's block], where `left` is R W."""
        terms, size, others = self._terms, len(other.rows), out.shape[3]
        chunk = _CACHED_VALUES // (terms * size * other.rows.shape[1]) + 1
        for start in range(0, out.shape[1], chunk):
            gram = left[:, None, start * terms : (start + chunk) * terms] @ other._adjoints
            sums = _summed(gram, terms, other._terms) if terms * other._terms > 1 else None
            for u, (i, j, phase) in enumerate(self._entries):
                products = gram[i, :, None] * gram[j].conj() if sums is None else sums[i, j]
                first = u * (other is self)
                mapped = other._basis[first:] @ products.reshape(size * size, -1)
                parts = (mapped.real if phase == 1 else mapped.imag).reshape(
                    len(mapped), -1, others
                )
                out[u, start : start + chunk, first:] = parts.swapaxes(0, 1)


def _summed(gram: Complex, terms: int, others: int) -> Complex:
    """Σ P_ik conj(P_jl) over all pairs of two blocks' terms, shape (i, j, k, l, block pairs)."""
    sizes = gram.shape[:2]
    split = gram.reshape(sizes[0] * sizes[1], gram.shape[2] // terms, terms, -1, others)
    rows = split.transpose(1, 3, 0, 2, 4).reshape(-1, len(split), terms * others)
    return np.asarray(rows @ rows.conj().mT).reshape(-1, *sizes, *sizes).transpose(1, 3, 2, 4, 0)


@cache
def _basis(size: int, real: bool) -> tuple[list[tuple[int, int, complex]], Complex]:
    """The i, j and c of each E_u, and the E_u as rows. A free imaginary part has no dual."""
    entries: list[tuple[int, int, complex]] = [
        (i, j, 1) for i in range(size) for j in range(i, size)
    ]
    entries += [(0, j, 1j) for j in range(1, 1 if real else size)]
    units = np.eye(size)
    halves = np.array([phase / 2 * np.outer(units[i], units[j]) for i, j, phase in entries])
    return entries, (halves + halves.conj().mT).reshape(len(entries), -1)
