"""Element errors and scatter: noise that grows with the signal and passes through the beams."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pilotbeam._arrays import Array, Geometry, Manifold
from pilotbeam._arrays.geometry import phasors
from pilotbeam._arrays.table import FittedTable
from pilotbeam._core.radio import Imperfections
from pilotbeam._core.vectors import TINY, power, unit_noise
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._types import Complex, Real

_MOST_DIRECTIONS = 20_000


@dataclass(frozen=True, eq=False)
class Leakage:
    """The leakage of one bare array, relative to a path whose nominal pattern has the gain 1."""

    manifold: Manifold
    radio: Imperfections

    @cached_property
    def moments(self) -> tuple[float, float, float]:
        """E|δ|² and E δ² of an element's error δ = h / E h − 1, and the power of the scatter.

        Phase errors are nearly imaginary and gain errors real, so E δ² does not vanish. It matters:
        phase errors tilt the wavefront, and gain errors hardly do.
        """
        gain, phase = self.radio.element_gain**2, self.radio.element_phase**2
        scatter = self.radio.scatter / self.radio.kept_power
        return math.expm1(gain + phase), math.expm1(gain - phase), scatter

    @property
    def diffuse(self) -> Complex:
        """The mean of a aᴴ over all directions, shape (elements, elements)."""
        return diffuse_covariance(self.manifold.array)

    @cached_property
    def power(self) -> float:
        """About how much leaks through beams of unit total energy."""
        circular, _, scatter = self.moments
        responses = element_responses(self.manifold, self.manifold.grid(1))
        total = circular * float(np.mean(np.abs(responses) ** 2))
        return total + (scatter and scatter * float(self.diffuse.diagonal().real.mean()))


def draw_field(
    rng: np.random.Generator,
    radio: Imperfections,
    ends: tuple[Manifold, Manifold | None],
    paths: tuple[Complex, Complex, Complex | None],
) -> Complex:
    """Soundings without noise, each with element errors and scatter of its own.

    Args:
        ends: the transmitter through its beams, and the receiver through its combiner.
        paths: their gains (count, paths), the transmit elements' responses to them, and the
            receiver's outputs, both of shape (count, paths, size).

    Returns:
        Shape (count, chains, beams).
    """
    (tx, rx), (gains, leaving, arriving) = ends, paths
    count, _, elements = leaving.shape
    if phase := radio.element_phase:
        leaving = leaving * phasors(rng.normal(0, phase, (count, 1, elements)))
    if gain := radio.element_gain:
        leaving = leaving * np.exp(rng.normal(-(gain**2), gain, (count, 1, elements)))
    sent = (leaving.reshape(-1, elements) @ tx.weights).reshape(*gains.shape, tx.outputs)
    field = (gains[:, None] if arriving is None else arriving.mT * gains[:, None]) @ sent
    if radio.scatter:
        others = unit_noise(rng, field.shape) @ _root(scattered(tx.array, tx.weights)).T
        if rx is not None:
            others = _root(scattered(rx.array, rx.weights)) @ others
        field += math.sqrt(radio.scatter) * np.abs(gains).max(axis=1)[:, None, None] * others
    return np.asarray(field)


class Leak:
    """What leaks through given weights toward K directions, as δ in each output.

    Attributes:
        circular, pseudo: E δδᴴ and E δδᵀ, shape (K or 1, outputs, outputs).
    """

    def __init__(
        self, leakage: Leakage, weights: Complex | None, responses: Complex, at: Real | None = None
    ) -> None:
        """If the points that the responses are `at` differ in strength, so does their scatter."""
        self._levels: Real = np.ones((1, 1, 1))
        if at is not None and at.shape[1] > 2:
            levels = leakage.manifold.region.strengths(at) ** 2
            self._levels = np.repeat(levels, len(responses) // len(at))[:, None, None]
        self._leakage, self._weights, self._responses = leakage, weights, responses
        circular, pseudo, scatter = leakage.moments
        outputs = responses.shape[1] if weights is None else weights.shape[-1]
        self.circular = self.pseudo = np.zeros((1, outputs, outputs), complex)
        if circular and weights is not None:
            powers = np.abs(responses) ** 2
            powers = powers[:1] if np.ptp(powers) < 1e-9 else powers
            self.circular = _weighted_products(circular * powers, weights, weights.conj())
            self.pseudo = _weighted_products(pseudo * responses**2, weights, weights)
        self._errors = self.circular
        self._scatter = scatter * scattered(leakage.manifold.array, weights) if scatter else None
        if self._scatter is not None:
            self.circular = self.circular + self._levels * self._scatter

    def in_slots(self, other: Complex, diffuse: Complex | None, *, fastest: bool = True) -> "Leak":
        """In each pair of one of these outputs, which may run `fastest`, and one of the other end.

        Args:
            other: that end's responses to the path, shape (K or 1, outputs).
            diffuse: the covariance that scatter of unit power has there, if there is scatter.
        """

        def pairs(own: Complex, theirs: Complex) -> Complex:
            slow, fast = (theirs, own) if fastest else (own, theirs)
            product = slow[..., :, None, :, None] * fast[..., None, :, None, :]
            return product.reshape(-1, *[own.shape[-1] * theirs.shape[-1]] * 2)

        leak = copy.copy(self)
        leak.circular = pairs(self._errors, other[:, :, None] * other[:, None].conj())
        leak.pseudo = pairs(self.pseudo, other[:, :, None] * other[:, None])
        if self._scatter is not None and diffuse is not None:
            leak.circular = leak.circular + pairs(self._scatter, diffuse)
        return leak

    @property
    def powers(self) -> Real:
        """E|δ|² in each output."""
        return np.asarray(np.einsum("kmm->km", self.circular).real)

    def covariance(self, turns: Complex) -> Real:
        """Twice that of the real parts and then the imaginary parts of turns · δ: (K, 2M, 2M)."""
        circular = turns[:, :, None] * self.circular * turns[:, None].conj()
        pseudo = turns[:, :, None] * self.pseudo * turns[:, None]
        plus, minus = circular + pseudo, circular - pseudo
        return np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])

    def gradient(self, first: Complex, second: Complex) -> Complex:
        """Of Σ firstᵀ · covariance · second, by the conjugate weights.

        Both have the shape (K, V, outputs), and the sum must be symmetric in the two.
        """
        assert self._weights is not None
        circular, pseudo, scatter = self._leakage.moments
        seen, responses = first.conj() @ self._weights.T, self._responses[:, None]
        pull = circular * np.abs(responses) ** 2 * seen + pseudo * (responses**2 * seen).conj()
        parts = (seen * self._levels, pull, second)
        seen, pull, second = (a.reshape(-1, a.shape[-1]) for a in parts)
        gradient = pull.T @ second
        if scatter:
            gradient += scatter * (self._leakage.diffuse.T @ (seen.T @ second))
        return np.asarray(gradient)


def _weighted_products(factors: Complex, left: Complex, right: Complex) -> Complex:
    """leftᵀ diag(f) right for each row f of the factors."""
    if left.ndim == 3:
        return np.asarray((left.mT * factors[:, None]) @ right)
    elements, outputs = left.shape
    if elements * outputs**2 > 2 * CHUNK_VALUES:
        return np.array([(left.T * row) @ right for row in factors])
    pairs = (left[:, :, None] * right[:, None]).reshape(elements, -1)
    return np.asarray(factors @ pairs).reshape(-1, outputs, outputs)


def element_responses(manifold: Manifold, points: Real) -> Complex:
    """Of the elements themselves, whatever weights follow them: shape (K, elements)."""
    return Manifold(manifold.array, manifold.region, None, manifold.beamwidth).values(points)


def scattered(array: Array, weights: Complex | None) -> Complex:
    """The covariance that scatter of unit power has behind weights (elements, outputs)."""
    diffuse = diffuse_covariance(array)
    return diffuse if weights is None else weights.mT @ diffuse @ weights.conj()


def scatter_shares(end: Manifold) -> tuple[float, float]:
    """What scatter of unit power brings to an end that is combined toward a path.

    First the most that it adds to that combination, over the path's own gain. Then its mean power
    in each of the other dimensions.
    """
    covariance, values = scattered(end.array, end.weights), end.values(points := end.grid(2))
    values /= end.region.strengths(points)[:, None]
    gains = power(values) + TINY
    along = np.vecdot(values, values @ covariance.T).real / gains
    rest = (np.trace(covariance).real - along.mean()) / max(end.outputs - 1, 1)
    return float(np.max(along / gains)), max(float(rest), 0.0)


def _root(covariance: Complex) -> Complex:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T)


@lru_cache(maxsize=2)
def diffuse_covariance(array: Array) -> Complex:
    """The mean of a aᴴ over the sphere, or over the directions that a table covers."""
    if isinstance(array, Geometry) and array.pattern is None:
        from scipy.spatial.distance import cdist

        covariance = np.sinc(2 * cdist(array.positions, array.positions))
        return np.asarray(covariance * (1 if array.live is None else np.outer(*[array.live] * 2)))
    count = min(2000 + 16 * array.elements, _MOST_DIRECTIONS)
    azimuth, elevation = _spread_directions(array, count)
    total = np.zeros((array.elements, array.elements), complex)
    for part in np.array_split(np.arange(count), count * array.elements // 2 // CHUNK_VALUES + 1):
        responses = array.response(azimuth[part], elevation[part])[:, 0]
        total += responses.T @ responses.conj()
    return total / count


def _spread_directions(array: Array, count: int) -> tuple[Real, Real]:
    """A Fibonacci lattice, whose points stand for equal solid angles."""
    even = (np.arange(count) + 0.5) / count
    scattered = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    if isinstance(array, FittedTable):
        lo, hi = np.radians(array.azimuth_span)
        bottom, top = np.sin(np.radians(array.elevation_span or (0, 0)))
        return lo + even * (hi - lo), np.arcsin(bottom + scattered * (top - bottom))
    # The lattice is finest along its polar axis, so that is laid along the longest side.
    along, around = 2 * even - 1, 2 * np.pi * scattered
    across = np.sqrt(1 - along**2)
    longest = np.ptp(array.positions, axis=0).argmax() if isinstance(array, Geometry) else 1
    x, y, z = np.roll([along, across * np.cos(around), across * np.sin(around)], longest, axis=0)
    return np.arctan2(y, x), np.arcsin(z)
