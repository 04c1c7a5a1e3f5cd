"""Weighted least squares about a sounding's mean, with the nuisances projected out.

Each beam's sample is split into its *radial* part, along b_m, and its *tangential* part, across
it. Phase noise lowers the weight of the tangential part, and a power report has none. A vector
is a row of 2M reals: the radial parts, then the tangential ones. With D the diagonal of weights
and K the covariance of what leaks, the inner product of two vectors is uᵀ (D⁻¹ + SNR · K)⁻¹ v.
"""

from functools import cached_property

import numpy as np

from pilotbeam._core.leakage import Leak
from pilotbeam._types import Complex, Real

# A pivot that rounding alone has left is this share of what it was.
_ROUNDING = 1e-13


class Frame:
    """The polar axes of responses b, shape (K, beams)."""

    def __init__(self, values: Complex) -> None:
        values = values + 1e-100
        self.sizes = np.abs(values)
        self.turns = values.conj() / self.sizes

    def split(self, vectors: Complex, *, radial: bool = False) -> Real:
        """From complex (K, V, beams) to real (K, V, 2 · beams), or to the `radial` parts alone."""
        turned = vectors * self.turns[:, None]
        return turned.real if radial else np.concatenate([turned.real, turned.imag], axis=2)

    def factors(self, vectors: Real) -> Complex:
        """The vectors as complex multiples of each b_m."""
        radial, tangential = np.split(vectors, 2, axis=2)
        return np.asarray((radial + 1j * tangential) / self.sizes[:, None])

    def join(self, vectors: Real) -> Complex:
        radial, tangential = np.split(vectors, 2, axis=2)
        return np.asarray((radial + 1j * tangential) * self.turns[:, None].conj())


class Projection:
    """Inner products of vectors, less what the path's gain and one more nuisance can explain.

    Args:
        vectors: shape (K, V, 2 · beams), or (K, V, beams) where only radial parts count.
        weights: D, of the same length, or None for ones.
        snr: what `leak` is to be scaled by, one number or shape (K,).
        nuisance: the vector by which a drift or a floor changes a sounding, if there is one.
    """

    def __init__(
        self,
        frame: Frame,
        vectors: Real,
        weights: Real | None,
        leak: Leak | None,
        snr: float | Real,
        nuisance: Real | None,
    ) -> None:
        self.frame, self.leak, self.snr, self.weights = frame, leak, snr, weights
        (count, beams), size = frame.sizes.shape, vectors.shape[2]
        self._gains = size // beams
        first = self._first = self._gains + (nuisance is not None)
        rows = self._rows = np.zeros((count, first + vectors.shape[1], size))
        for part in range(self._gains):
            rows[:, part, part * beams : (part + 1) * beams] = frame.sizes
        if nuisance is not None:
            rows[:, first - 1] = nuisance
        rows[:, first:] = vectors
        self._covariance = None
        if leak is not None:
            covariance = leak.covariance(frame.turns)[:, :size, :size]
            self._covariance = covariance * np.reshape(snr, (-1, 1, 1))
        self._weighted = self._weigh(rows)
        # With the directions on the last axis, each step of the elimination is one long loop.
        self._gram = np.ascontiguousarray((rows @ self._weighted.mT).transpose(1, 2, 0))
        self._scale = self._gram.diagonal().T + 1e-250
        for pivot in range(self._gains):
            self._gram = self._swept(self._gram, pivot, 0)

    @property
    def whole(self) -> Real:
        """Each vector's product with itself before the projection, shape (K, V)."""
        return np.asarray(self._scale[self._first :].T)

    def gram(self, precision: float | Real = 0.0) -> Real:
        """Shape (K, V, V). The precision is half of that of a prior on the nuisance."""
        return self._solved(precision)[self._first :, self._first :].transpose(2, 0, 1)

    def fisher(self, precision: float | Real = 0.0) -> Real:
        """`gram`, with what rounding alone has left set to zero."""
        gram = self.gram(precision)
        real = np.einsum("kii->ki", gram) > 100 * _ROUNDING * self.whole
        return np.asarray(gram * (real[:, :, None] & real[:, None]))

    @property
    def gain_step(self) -> Complex:
        """The change in the path's gain that explains most of the last vector."""
        return np.asarray(self._gram[0, -1] + (1j * self._gram[1, -1] if self._gains == 2 else 0))

    def nuisance_evidence(self) -> tuple[Real, Real]:
        """The slope and the curvature of the log-likelihood by the nuisance, all else unknown."""
        gram, own = self._gram, self._first - 1
        for pivot in range(self._first, len(gram) - 1):
            gram = self._swept(gram, pivot, 0)
        return 2 * gram[own, -1], 2 * np.maximum(gram[own, own], 0)

    @cached_property
    def operator(self) -> Real:
        """P, whose product uᵀ P v leaves out the nuisances and all vectors but the last."""
        count, _, size = self._rows.shape
        known, weighted = self._rows[:, :-1], self._weighted[:, :-1]
        inverse = self._weigh(np.broadcast_to(np.eye(size), (count, size, size)))
        scale = self._scale[:-1].T[:, :, None] ** -0.5
        gram = (scale * known) @ (scale * weighted).mT + 1e-9 * np.eye(known.shape[1])
        weighted = scale * weighted
        return np.asarray(inverse - weighted.mT @ np.linalg.solve(gram, weighted))

    @property
    def freedom(self) -> Real:
        """In how many dimensions that product is not zero."""
        count, known, size = self._rows.shape
        if self.weights is None:
            return np.full(count, size - known + 1.0)
        blind = self._scale[:-1] < 1e-200
        return np.asarray(np.sum(self.weights > 1e-25, axis=1) - known + 1.0 + blind.sum(axis=0))

    @property
    def residual(self) -> Real:
        return self._rows[:, -1]

    def volume(self) -> Real | float:
        """What a leak costs in log-likelihood beside the deviance: log det(I + D K) / 2.

        Its part along the signal is left out, as the path's gain is free to follow it.
        """
        if self._covariance is None:
            return 0.0
        weights = np.ones((1, 1, 1)) if self.weights is None else self.weights[:, None]
        whole = np.linalg.slogdet(self._covariance * weights + np.eye(self._rows.shape[2]))[1]
        gains = self._rows[:, : self._gains]
        kept = self._scale[: self._gains].T / (np.vecdot(gains, gains * weights) + 1e-250)
        return np.asarray((whole + np.log(kept).sum(axis=1)) / 2)

    def in_samples(self) -> tuple[Real, Complex | None, Complex, Complex]:
        """The product, for vectors v of complex samples, with all but the last vector left out.

        That of v with itself is Σ a |v|² + Re Σ b v² − Σ Re(qᴴ v)², at most, and that with the last
        vector is Re(gᴴ v). Return a, b, the rows q and g.
        """
        count, beams = self.frame.sizes.shape
        known, weighted = self._rows[:, :-1], self._weighted[:, :-1]
        scale = self._scale[:-1].T[:, :, None] ** -0.5
        gram = (scale * known) @ (scale * weighted).mT + 1e-9 * np.eye(known.shape[1])
        rows = np.linalg.inv(np.linalg.cholesky(gram)) @ (scale * weighted)
        pull = self._weighted[:, -1:] - (self._rows[:, -1:] @ rows.mT) @ rows
        both = np.zeros((count, rows.shape[1] + 2, 2 * beams))
        both[:, 2:, : rows.shape[2]], both[:, 1:2, : rows.shape[2]] = rows, pull
        joined = self.frame.join(both[:, 1:])
        if self.weights is None:
            return np.ones((1, beams)), None, joined[:, 1:], joined[:, 0]
        both[:, 0, : rows.shape[2]] = self.weights
        radial, tangential = np.split(both[:, 0] / 2, 2, axis=1)
        pseudo = (radial - tangential) * self.frame.turns**2
        return radial + tangential, pseudo, joined[:, 1:], joined[:, 0]

    def gradient(
        self, by_gram: Real, precision: float | Real
    ) -> tuple[Complex, Complex, Real, Complex | None]:
        """A figure's gradients by b, by the vectors, by log D, and by the weights through K.

        The nuisances are at their best, so only the direct dependence on each of these counts.
        """
        frame, first = self.frame, self._first
        nuisances = self._solved(precision)[:first, first:].transpose(2, 1, 0)
        pulls = self._weighted[:, first:] - nuisances @ self._weighted[:, :first]
        left = self._rows[:, first:] - nuisances @ self._rows[:, :first]
        if self._covariance is not None:
            left = left - pulls @ self._covariance
        mixed = by_gram @ pulls
        by_vectors = frame.join(mixed)

        factors = (nuisances[:, :, 0] + 1j * nuisances[:, :, 1])[:, :, None]
        if first > 2:  # a drift, whose vector is a factor on each b_m too
            factors = factors + nuisances[:, :, 2:] * frame.factors(self._rows[:, 2:3])
        # Turning b_m also turns the axes along which its weights apply.
        (along, across), (radial, tangential) = (np.split(a, 2, axis=2) for a in (mixed, left))
        twist = np.sum(along * tangential - across * radial, axis=1)
        by_values = 1j * twist * frame.turns.conj() / frame.sizes
        by_values -= np.sum(factors.conj() * by_vectors, axis=1)
        by_weights = None
        if self.leak is not None:
            by_weights = -self.snr * self.leak.gradient(frame.join(pulls), by_vectors)
        return by_values, by_vectors, np.sum(mixed * left, axis=1), by_weights

    def _weigh(self, rows: Real) -> Real:
        if self._covariance is None:
            return rows if self.weights is None else rows * self.weights[:, None]
        # (D⁻¹ + K)⁻¹ = D^½ (I + D^½ K D^½)⁻¹ D^½, which allows weights of zero.
        roots = np.ones((1, 1, 1)) if self.weights is None else np.sqrt(self.weights)[:, None]
        inner = roots * self._covariance * roots.mT + np.eye(rows.shape[2])
        return np.asarray(np.linalg.solve(inner, (rows * roots).mT).mT * roots)

    def _solved(self, precision: float | Real) -> Real:
        if self._first == self._gains:
            return self._gram
        return self._swept(self._gram, self._gains, precision)

    def _swept(self, gram: Real, pivot: int, precision: float | Real) -> Real:
        """One step of Gauss–Jordan elimination. The pivot's row then holds its coefficients."""
        row = gram[pivot] / (gram[pivot, pivot] + _ROUNDING * self._scale[pivot] + precision)
        result = gram - gram[:, pivot, None] * row
        result[pivot] = row
        return np.asarray(result)
