"""The four questions that every kind of measurement answers.

A measurement belongs to one end of the link and serves any beams. They enter as their responses
b = weightsᵀ a, or as *jets*: b and its derivatives by the angles, shape (K, 1 + dimension, beams).
An `snr` here includes the gain of the other end. Gradients are taken by conjugates, so a change Δb
changes a figure by 2 Re⟨gradient, Δb⟩.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.geometry import phasors
from pilotbeam._core.confusion import Confusion
from pilotbeam._core.leakage import Leak, Leakage, element_responses
from pilotbeam._core.projection import Projection
from pilotbeam._core.radio import Imperfections, beam_times
from pilotbeam._core.vectors import least_eigenvalue, unit_noise
from pilotbeam._types import Complex, Mask, Real

_CHUNK_VALUES = 1 << 20


class Information(NamedTuple):
    """Fisher matrices of the angles, over 2 · SNR, with every nuisance unknown too.

    Attributes:
        matrix: shape (K, dimension, dimension).
        gradient: from a figure's symmetric gradient by `matrix` to that by the jets, and to what
            it has by the elements' weights besides, if anything leaks.
    """

    matrix: Real
    gradient: Callable[[Real], tuple[Complex, Complex | None]]


class LocalFit(NamedTuple):
    """Soundings against one angle each, with the nuisances at their best.

    Attributes:
        score: the sounding's energy, plus the noise power times the log-likelihood of this fit
            over that of a perfect one. On a perfect radio it is the energy that the path explains.
        gain: the path's, shape (K,).
        signature: b with the phases that the radio gave it, shape (K, beams).
        slope, curvature: of the score by the angles, the curvature as expected.
        fisher: the Fisher matrix times the noise power.
        projection: the linearised problem, whose last vector is the residual, where there is one.
    """

    score: Real
    gain: Complex
    signature: Complex
    slope: Real
    curvature: Real
    fisher: Real
    projection: Projection | None = None


class Scanner(NamedTuple):
    """A quick stand-in for the score on a grid of angles, by which peaks are found.

    Attributes:
        heights: from soundings (rows, beams) and their noise powers (rows,), both over the whole
            sounding's energy, to the root of the share that each point explains: (rows, points).
        loss: the least share of a peak that it shows, apart from the grid of angles.
        hypotheses: how many it tries at each point.
    """

    heights: Callable[[Complex, Real], Real]
    loss: float = 1.0
    hypotheses: int = 1


@dataclass(frozen=True, eq=False)
class Noise(ABC):
    """What one end of a link can tell from a sounding.

    Attributes:
        leakage: None where there are no element errors and no scatter.
        typical_gain: about the ‖b‖² that beams can give to every angle of the range.
    """

    radio: Imperfections
    leakage: Leakage | None
    typical_gain: float

    perfect: ClassVar[bool] = False

    @property
    def loses_signs(self) -> bool:
        """Whether a beam's sign is in doubt, so that the likelihood has a cusp at each null."""
        return False

    @property
    def fineness(self) -> float:
        """How many times finer than for a perfect radio a grid of angles must be."""
        return 2.5 if self.loses_signs else 1.0

    @property
    def has_floor(self) -> bool:
        """Whether some error grows with the signal, so that the bound is not simply 1 / SNR."""
        return bool(self.leakage or self.radio.phase_noise)

    def leak(self, beams: Manifold, points: Real) -> Leak | None:
        if self.leakage is None:
            return None
        return Leak(self.leakage, beams.weights, element_responses(beams, points))

    # Draw a sounding.

    def draw(
        self,
        rng: np.random.Generator,
        gains: Complex,
        responses: Complex,
        weights: Complex,
        rx: Complex | None = None,
        rx_scatter: Complex | None = None,
    ) -> Complex:
        """Soundings at unit noise power, shape (count, chains, beams), as `soundings` gives them.

        Args:
            gains: α, shape (count,).
            responses: of the transmit elements, shape (count, elements).
            rx: the receiver's responses, shape (count, chains), or None for one antenna.
            rx_scatter: the root of the covariance that scatter has at the receiver.
        """
        if self.leakage is not None:
            responses = self.leakage.perturbed(rng, responses)
        field = (responses @ weights)[:, None]
        if rx is not None:
            field = field * rx[:, :, None]
        if self.leakage is not None and self.radio.scatter:
            root = np.ones((1, 1)) if rx_scatter is None else rx_scatter
            field = field + self.leakage.draw_scatter(rng, len(gains), weights, root)
        return self.receive(rng, gains[:, None, None] * field)

    def receive(self, rng: np.random.Generator, field: Complex) -> Complex:
        """What the radio makes of noise-free soundings, shape (count, chains, beams)."""
        count, _, beams = field.shape
        if self.radio.drift or self.radio.phase_noise:
            drift = rng.uniform(-self.radio.drift, self.radio.drift, (count, 1, 1))
            jitter = rng.normal(0, self.radio.phase_noise, (count, 1, beams))
            field = field * phasors(drift * beam_times(beams) + jitter)
        return field + unit_noise(rng, field.shape)

    @abstractmethod
    def soundings(
        self, samples: ArrayLike, chains: int, beams: int, pilots: ArrayLike | None = None
    ) -> Complex:
        """What a radio recorded, checked, as amplitudes of shape (count, chains, beams)."""

    def recorded(self, soundings: Complex) -> Complex:
        """The inverse of `soundings`."""
        return soundings

    # How likely is a sounding at each angle?

    @abstractmethod
    def scanner(self, units: Complex) -> Scanner:
        """For a grid with these unit signatures, shape (points, beams)."""

    @abstractmethod
    def explained(self, seen: Complex, units: Complex) -> tuple[Real, Real | None]:
        """About the score of soundings (K, beams) at unit noise power, each on a table of its own.

        The unit signatures have the shape (K, points, beams). Leakage must be part of the noise.
        Beside the scores, of shape (K, points), is how many free phases each fit has in effect, or
        None if it has only the path's.
        """

    @abstractmethod
    def fit(self, seen: Complex, jets: Complex, noise: Real, leak: Leak | None) -> LocalFit:
        """Of soundings (K, beams) with noise powers (K,), each at the angle of its jets."""

    def slopes(self, seen: Complex, jets: Complex) -> tuple[Real, Real, Real, Complex]:
        """The score, slope, Fisher matrix and signature of `fit`, for `unit_jets` at unit noise."""
        fit = self.fit(seen, jets, np.ones(len(seen)), None)
        return fit.score, fit.slope, fit.fisher, fit.signature

    def freedom(self, soundings: Complex, angles: int, noise: float = 0.0) -> Real:
        """How many real numbers of each sounding a fit leaves over. It may be none, or less.

        With a `noise` power, those that show less of it than the rest are left out.
        """
        drifts = bool(self.radio.drift) and soundings.shape[2] > 1
        return np.full(len(soundings), 2.0 * soundings[0].size - 2 - angles - drifts)

    def incomplete(self, soundings: Complex, angles: int) -> Mask:
        """Which soundings lack too many beams to be trusted."""
        return np.zeros(len(soundings), bool)

    def censors(self, beams: int) -> bool:
        """Whether the weakest of so many beams are not reported."""
        return self.radio.strongest is not None and self.radio.strongest < beams

    def detection(self, beams: int, hypotheses: float) -> tuple[float, float]:
        """In how many real dimensions a fit takes up pure noise, and how many such fits it has."""
        return 2.0, hypotheses

    # How much information is there at an angle?

    @abstractmethod
    def information(
        self, jets: Complex, snr: float, leak: Leak | None, *, predictive: bool = False
    ) -> Information:
        """That of the bound, or with `predictive` that which predicts the estimator's error best.

        The bound has the drift as a free unknown, whereas the estimator knows its limit.
        """

    def least_information(
        self, beams: Manifold, points: Real, snr: float, *, predictive: bool = False
    ) -> Real:
        """The information along the worst direction at each point of the range."""
        each = beams.outputs * (4 * beams.outputs if self.leakage else 8)
        chunk, parts = max(_CHUNK_VALUES // each, 1), []
        for start in range(0, len(points), chunk):
            some = points[start : start + chunk]
            leak = self.leak(beams, some)
            found = self.information(beams.jets(some), snr, leak, predictive=predictive)
            parts.append(least_eigenvalue(found.matrix))
        return np.concatenate(parts)

    # How easily are two angles confused?

    @abstractmethod
    def confusion(self, truths: Complex, rivals: Complex | None, snr: float) -> Confusion:
        """From b at true angles and at rivals, which by default are the true angles again."""

    def confusion_through(
        self, beams: Manifold, truths: Complex, rivals: Complex, snr: float
    ) -> Confusion:
        """The same with no gradient, and so free to use the beams' own leak, not a typical one."""
        return self.confusion(truths, rivals, snr)

    def comparisons(self, beams: int) -> int:
        """How many products of all pairs of angles a `confusion` takes."""
        return 1

    def leaked_power(self, beams: int) -> float:
        """About how much leaks into each dimension that the beams span."""
        if self.leakage is None:
            return 0.0
        return self.leakage.power / min(beams, self.leakage.manifold.cell_count)

    def effective_snr(self, snr: float, beams: int) -> float:
        """The SNR at which white noise alone would be as strong as noise and leakage are."""
        snr = snr * self.radio.kept_power
        return snr / (1 + snr * self.leaked_power(beams))

    def relative_floor(self, beams: int) -> float:
        """The error in each sample that no SNR removes, over the sounding's energy."""
        return self.leaked_power(beams) / self.typical_gain
