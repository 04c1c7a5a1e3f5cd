"""The Newton system, reduced to the dual blocks and built from one Gram matrix.

The system is  𝒜(W 𝒜*(ΔY) W) + W_k ΔY_k W_k = rhs.  A Hermitian block Y is stored as the real
matrix Re Y + Im Y, in which the map Y → P Y Pᴴ has the entries

    M[ij, kl] = Re(P_ik conj P_jl) + Im(P_il conj P_jk).

With P = R W Rᴴ over the rows of all blocks, each entry costs one product, whatever the size of X.
Where blocks are sums, it costs one for each pair of their terms.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pilotbeam._solver.problem import Problem, free_entries
from pilotbeam._types import Complex, Index, Real

_CACHED_VALUES = 1 << 16


class SchurSystem:
    """Factor once for each iterate, then solve for the predictor and for the corrector.

    Unknowns are mask ∘ ΔY, ordered by batch, then by entry, then by block.
    """

    def __init__(self, problem: Problem) -> None:
        from scipy.linalg import lapack

        self._potrf, self._potrs = lapack.dpotrf, lapack.dpotrs
        batches = problem.batches
        self._shapes = [(batch.size, batch.size, len(batch)) for batch in batches]
        self._rows = [b.rows.swapaxes(0, 1).reshape(-1, len(problem.cost)) for b in batches]
        self._terms = [batch.terms for batch in batches]
        self._adjoints = [rows.conj().T for rows in self._rows]
        edges = np.cumsum([0] + [batch.mask.size for batch in batches])
        self._spans = [slice(start, stop) for start, stop in pairwise(edges)]
        self._unmask = 1 / _flattened([batch.mask for batch in batches])
        self._matrix = np.zeros((edges[-1], edges[-1]))
        self._factor = self._matrix
        self._level = batches[0].level * self._unmask[: len(batches[0]), None]
        self._scalars = problem.scalars

        numbers = [
            np.arange(span.start, span.stop).reshape(shape)
            for span, shape in zip(self._spans, self._shapes, strict=True)
        ]
        self._diagonal_blocks = [n[:, :, None, None] * edges[-1] + n for n in numbers]
        self._diagonal_scale = [
            self._unmask[n][:, :, None, None] * self._unmask[n] for n in numbers
        ]
        self._ties: list[tuple[Index, Index]] = [
            (n[i, j], n[j, i]) for n in numbers for i, j in free_entries(len(n))
        ]

    def factor(self, weight: Complex, block_weights: Sequence[Complex]) -> None:
        """Raises LinAlgError when the system is singular to working precision."""
        for ridge in (1e-14, 1e-11, 1e-8):
            matrix = self._assemble(weight, block_weights)
            matrix.flat[:: len(matrix) + 1] *= 1 + ridge
            self._factor, failed = self._potrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return
        raise np.linalg.LinAlgError("the Newton system is singular")

    def solve(self, rhs: Sequence[Complex]) -> list[Complex]:
        vector = _flattened([block.real + block.imag for block in rhs]) * self._unmask
        for kept, tied in self._ties:
            vector[kept] += vector[tied]
            vector[tied] = 0
        vector, _ = self._potrs(self._factor, vector, lower=True)
        for kept, tied in self._ties:
            vector[tied] = vector[kept]
        vector = vector * self._unmask
        steps = []
        for span, shape in zip(self._spans, self._shapes, strict=True):
            half = vector[span].reshape(shape).transpose(2, 0, 1) * (0.5 + 0.5j)
            steps.append(half + half.conj().mT)
        return steps

    def _assemble(self, weight: Complex, block_weights: Sequence[Complex]) -> Real:
        """The Schur matrix. Batches below the diagonal are left out: the factor ignores them."""
        matrix = self._matrix
        for first, (size, _, count) in enumerate(self._shapes):
            left = self._rows[first] @ weight
            for second in range(first, len(self._shapes)):
                shape = self._shapes[second]
                part = matrix[self._spans[first], self._spans[second]]
                part = part.reshape(size, size, count, *shape)
                if self._terms[first] == self._terms[second] == 1:
                    _coupling(
                        (left @ self._adjoints[second]).reshape(size, count, *shape[1:]), part
                    )
                else:
                    _summed_coupling(left, self._adjoints[second], part)

        flat = matrix.reshape(-1)
        scaled = zip(self._diagonal_blocks, self._diagonal_scale, block_weights, strict=True)
        for places, scale, block_weight in scaled:
            own = block_weight.transpose(1, 2, 0)
            products = own[:, None, :, None] * own.conj()[None, :, None, :]
            flat[places] += (products.real + products.imag.swapaxes(2, 3)) * scale
        if len(self._scalars):
            scaled_level = self._level * weight[self._scalars, self._scalars].real
            matrix[self._spans[0], self._spans[0]] += scaled_level @ scaled_level.T

        # A free imaginary part makes its dual entry real: two unknowns become one.
        for kept, tied in self._ties:
            matrix[kept] += matrix[tied]
            matrix[:, kept] += matrix[:, tied]
            matrix[tied] = matrix[:, tied] = 0
            matrix[tied, tied] = 1
        return matrix


def _coupling(gram: Complex, out: Real) -> None:
    """Write M[i, j, block, k, l, block′] from the Gram matrix P[i, block, k, block′]."""
    conjugate = gram.conj()
    for i in range(len(gram)):
        for j in range(i + 1):
            products = gram[i, :, :, None] * conjugate[j, :, None]
            np.add(products.real, products.imag.swapaxes(1, 2), out=out[i, j])
            if j < i:
                np.subtract(products.real.swapaxes(1, 2), products.imag, out=out[j, i])


def _summed_coupling(left: Complex, right: Complex, out: Real) -> None:
    """The same from the Gram matrix left · right, in which each row of a block has many terms."""
    size, _, count, other, _, others = out.shape
    left = left.reshape(size, count, -1, len(right))
    chunk = max(_CACHED_VALUES // (size * left.shape[2] * right.shape[1]), 1)
    for start in range(0, count, chunk):
        some = left[:, start : start + chunk]
        gram = (some.reshape(-1, len(right)) @ right).reshape(*some.shape[:3], other, others, -1)
        gram = gram.transpose(1, 4, 0, 3, 2, 5).reshape(some.shape[1], others, size * other, -1)
        products = (gram @ gram.conj().mT).reshape(*gram.shape[:2], size, other, size, other)
        products = products.transpose(2, 4, 0, 3, 5, 1)
        out[:, :, start : start + chunk] = products.real + products.imag.swapaxes(3, 4)


def _flattened(blocks: Sequence[Real]) -> Real:
    return np.concatenate([block.transpose(1, 2, 0).ravel() for block in blocks])
