"""What every kind of noise provides, and the fit and the information that follow from it.

A kind states how a report is distributed about its mean, the noise-free sounding of a path. All
soundings are in units of the noise's rms amplitude. A *deviance* is minus the log-likelihood, less
that of a perfect fit: in white noise it is the energy of the residual.

Beams enter as their responses b = weightsᵀ a, or as *jets*: b and its derivatives by the angles, of
shape (K, 1 + angles, beams). An `snr` includes the gain of the other end. Gradients are taken by
conjugates, so a change Δb changes a figure by 2 Re⟨gradient, Δb⟩.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.geometry import phasors
from pilotbeam._core.confusion import Confusion
from pilotbeam._core.leakage import Leak, Leakage, element_responses
from pilotbeam._core.projection import Frame, Projection
from pilotbeam._core.radio import Imperfections
from pilotbeam._core.vectors import TINY, least_eigenvalue, power
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._types import Complex, Index, Mask, Real


class Deviance(NamedTuple):
    """Of soundings from their means, with the weighted least squares that has the same slope.

    Attributes:
        value: shape (K,).
        residual, weights: in the polar axes of the mean, as `Projection` takes them. The deviance
            falls by 2 · weights · residual for a unit step of the mean along each axis, and twice
            the weights are the Fisher information of that step.
    """

    value: Real
    residual: Real
    weights: Real | None


class Alignment(NamedTuple):
    """The nuisances at their best for each sounding.

    Attributes:
        gain: the path's, shape (K,).
        mean: that gain times b, with any drift: shape (K, beams).
        sensitivity: by how much a path of unit gain would raise the deviance of "no path".
        pinned: where the drift is at its limit, if anywhere.
    """

    gain: Complex
    mean: Complex
    sensitivity: Real
    pinned: Mask | None = None


class Fit(NamedTuple):
    """Soundings against one point each, with the nuisances at their best.

    Attributes:
        gain, sensitivity: as in `Alignment`.
        slope, curvature: of the log-likelihood by the angles, the curvature as expected.
        fisher: the Fisher matrix of the angles, shape (K, angles, angles).
        mean: the fitted sounding, apart from a common factor.
        projection: the linearised problem, where it was solved in full.
        volume: gives what a leak costs in log-likelihood beside the deviance.
    """

    deviance: Real
    gain: Complex
    sensitivity: Real
    slope: Real
    curvature: Real
    fisher: Real
    mean: Complex
    projection: Projection | None = None
    volume: Callable[[], Real | float] = float

    def as_sent(self) -> Complex:
        """The mean, with each beam turned by the part of its phase error that is not noise."""
        if self.projection is None or (weights := self.projection.weights) is None:
            return self.mean
        jitter = ((1 - weights) * self.projection.residual)[:, self.mean.shape[1] :]
        return self.mean * phasors(jitter / (np.abs(self.mean) + TINY**0.25))


class Scan(NamedTuple):
    """A quick stand-in for the deviance on a grid of angles, in single precision.

    Attributes:
        total: the deviance of "no path", shape (K,).
        explained: how much of it a path at each point removes, shape (K, points).
        sensitivity: as in `Alignment`, for unit signatures. It broadcasts to that shape.
    """

    total: Real
    explained: Real
    sensitivity: Real


class Absence(NamedTuple):
    """How well soundings do without a path.

    Attributes:
        total: the deviance of noise alone, and of any floor that is known.
        flat: that of a steady floor of any power, where reports err by a factor.
        dimensions: how many complex numbers' worth each sounding holds.
        signs: the logarithm of how many soundings would give the same amplitudes.
        ranks: that of how many sets of beams could have been the reported ones.
    """

    total: Real
    flat: Real | None
    dimensions: Real
    signs: Real | float = 0.0
    ranks: Real | float = 0.0


class Information(NamedTuple):
    """Fisher matrices of the angles, over 2 · SNR, with every nuisance unknown too.

    Attributes:
        matrix: shape (K, angles, angles).
        gradient: from a figure's symmetric gradient by `matrix` to that by the jets, and to what
            it has by the elements' weights besides, if anything leaks.
    """

    matrix: Real
    gradient: Callable[[Real], tuple[Complex, Complex | None]]


# The weights that reports of given energies have on average, and the way from a gradient by their
# logarithms to that by the logarithms of the energies.
Weighting = tuple[Real | None, Callable[[Real], Real | float]]


@dataclass(frozen=True, eq=False)
class Noise(ABC):
    """What disturbs the soundings of one end of a link.

    Attributes:
        leakage: None where there are no element errors and no scatter.
        typical_gain: about the ‖b‖² that beams can give to every angle of the range.
        arrival: the noise of the other end, where soundings have two.
        stray: the power of scatter in each dimension that holds neither end's signal.
    """

    radio: Imperfections
    leakage: Leakage | None
    typical_gain: float
    arrival: "Noise | None" = None
    stray: float = 0.0

    # What a kind states.

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Complex) -> Complex:
        """Soundings about these means, shape (count, chains, beams)."""

    @abstractmethod
    def deviance(self, seen: Complex, mean: Complex, leaked: Real | None = None) -> Deviance:
        """Of soundings (K, beams). `leaked` is the power of what leaks into each beam."""

    @abstractmethod
    def aligned(self, seen: Complex, values: Complex, leak: Leak | None) -> Alignment:
        """The nuisances that fit soundings to responses b, found without linearising."""

    def nuisance(self, sizes: Real, amplitude: Real) -> tuple[Real | None, Real | float]:
        """Beside the gain: its vector for `Projection`, and half of the precision of its prior."""
        return None, 0.0

    @abstractmethod
    def scan(self, seen: Complex, matched: Complex, noise: Real | None = None) -> Scan:
        """Soundings (K, beams) against conjugate unit signatures, (beams, points) or (K, …).

        Args:
            noise: the power to assume in place of 1, shape (K,), as for the grid's own error.
        """

    @abstractmethod
    def weighting(self, energy: Real, snr: float, *, predictive: bool) -> Weighting:
        """For beams that are received with these energies, shape (K, beams)."""

    @abstractmethod
    def confusion(self, truths: Complex, rivals: Complex | None, snr: float) -> Confusion:
        """From b at true angles and at rivals, which by default are the true angles again."""

    @abstractmethod
    def freedom(self, soundings: Complex, angles: int) -> Real:
        """How many real numbers of each sounding a fit leaves over. It may be none, or less."""

    @abstractmethod
    def mimicry(self, beams: int, places: float) -> tuple[float, float]:
        """In how many real dimensions a fit takes up pure noise, and how many such fits it has."""

    def absent(self, seen: Complex, excess: Real, noise: Real | None = None) -> Absence:
        """Soundings (K, samples) against no path at all.

        Args:
            excess: how many times stronger than 1 the noise may be. The caller divides by that.
            noise: as in `scan`.
        """
        total = power(seen) if noise is None else power(seen) / noise
        return Absence(total, None, np.array([float(seen.shape[1])]))

    def energy(self, seen: Complex) -> Real:
        """Of soundings (K, samples), less any floor."""
        return power(seen)

    def filled(self, soundings: Complex) -> Complex:
        """Soundings in which a radio's silence is put down as what it says."""
        return soundings

    def complete(self, soundings: Complex) -> Mask | bool:
        """Which soundings have all the samples that the radio gives."""
        return True

    def part(self, rows: Index | slice) -> Self:
        """For only some of the soundings, where each has a noise of its own."""
        return self

    @property
    def perfect(self) -> bool:
        """Whether it is white noise alone, under which any unitary mix of beams is as good."""
        return False

    @property
    def loses_signs(self) -> bool:
        """Whether a beam's sign is in doubt, so that the likelihood has a cusp at each null."""
        return False

    @cached_property
    def has_floor(self) -> bool:
        """Whether some error grows with the signal, so that the bound is not simply 1 / SNR."""
        return bool(self.leakage or self.radio.phase_noise or np.any(self.radio.report_variance))

    def comparisons(self, beams: int) -> int:
        """How many products of all pairs of angles a `confusion` takes."""
        return 1

    # What follows from that.

    @property
    def fineness(self) -> float:
        """How many times finer than in white noise a grid of angles must be."""
        return 2.5 if self.loses_signs else 1.0

    @property
    def projections(self) -> int:
        """How many projections the information takes at each point: none in white noise."""
        return (not self.perfect) + (self.leakage is not None)

    def leak(self, beams: Manifold, points: Real) -> Leak | None:
        if self.leakage is None:
            return None
        return Leak(self.leakage, beams.weights, element_responses(beams, points), points)

    def fit(self, seen: Complex, jets: Complex, leak: Leak | None) -> Fit:
        """Align each sounding with its jets, and let weighted least squares do the rest."""
        frame, size = Frame(jets[:, 0]), jets.shape[1] - 1
        found = self.aligned(seen, jets[:, 0], leak)
        amplitude = np.abs(found.gain) + TINY**0.25
        snr = amplitude * amplitude
        value, residual, weights = self.deviance(
            seen, found.mean, None if leak is None else snr[:, None] * leak.powers
        )
        vectors = np.empty((len(seen), size + 1, residual.shape[1]))
        slopes = frame.split(jets[:, 1:], radial=residual.shape == seen.shape)
        vectors[:, :size], vectors[:, size] = slopes * amplitude[:, None, None], residual
        nuisance, precision = self.nuisance(frame.sizes, amplitude)
        projection = Projection(frame, vectors, weights, leak, snr, nuisance)
        gram = known = projection.gram(precision)
        if found.pinned is not None:  # a drift has no prior within its limits, and cannot pass them
            gram = projection.gram(np.where(found.pinned, 1e100, 0))
        # What the linear problem explains comes off the deviance, in proportion where that is less.
        linear = np.vecdot(residual, residual if weights is None else weights * residual) + TINY
        value = value - (linear - gram[:, size, size]) * np.minimum(value / linear, 1)
        return Fit(
            deviance=np.maximum(value, 0),
            gain=found.gain * (1 + projection.gain_step / amplitude),
            sensitivity=found.sensitivity,
            slope=2 * gram[:, :size, size],
            curvature=2 * gram[:, :size, :size],
            fisher=2 * known[:, :size, :size],
            mean=found.mean,
            projection=projection,
            volume=projection.volume,
        )

    def information(
        self, jets: Complex, snr: float, leak: Leak | None, *, predictive: bool = False
    ) -> Information:
        """That of the bound, or with `predictive` that which predicts the estimator's error best.

        The bound has the drift as a free unknown, whereas the estimator knows its limit.
        """
        frame, kept = Frame(jets[:, 0]), self.radio.kept_power
        snr, powers = snr * kept, frame.sizes**2
        weights, through_weights = self.weighting(snr * powers, snr, predictive=predictive)
        nuisance, precision = self.nuisance(frame.sizes, np.array([snr**0.5]))
        projection = Projection(frame, frame.split(jets[:, 1:]), weights, leak, snr, nuisance)
        precision = precision * predictive

        def gradient(by_matrix: Real) -> tuple[Complex, Complex | None]:
            by_values, by_slopes, by_log, by_weights = projection.gradient(
                kept * by_matrix, precision
            )
            by_values += through_weights(by_log) / powers * jets[:, 0]
            return np.concatenate([by_values[:, None], by_slopes], axis=1), by_weights

        return Information(kept * projection.fisher(precision), gradient)

    def least_information(
        self, beams: Manifold, points: Real, snr: float, *, predictive: bool = False
    ) -> Real:
        """The information along the worst direction at each point of the range."""
        each = beams.outputs * (4 * beams.outputs if self.leakage else 8)
        chunk, parts = max(CHUNK_VALUES // each, 1), []
        for start in range(0, len(points), chunk):
            some = points[start : start + chunk]
            leak = self.leak(beams, some)
            found = self.information(beams.jets(some), snr, leak, predictive=predictive)
            parts.append(least_eigenvalue(found.matrix))
        return np.concatenate(parts)

    def confusion_through(
        self, beams: Manifold, truths: Complex, rivals: Complex, snr: float
    ) -> Confusion:
        """`confusion` with no gradient, and so free to use these beams' leak, not a typical one."""
        return self.confusion(truths, rivals, snr)

    def leaked_share(self, beams: int) -> float:
        """About how much leaks into each sample, over the sounding's energy."""
        if self.leakage is None:
            return 0.0
        dimensions = min(beams, self.leakage.manifold.cell_count)
        return self.leakage.power / dimensions / self.typical_gain

    def effective_snr(self, snr: float, beams: int) -> float:
        """The SNR at which white noise alone would be as strong as noise and leakage are."""
        snr = snr * self.radio.kept_power
        return snr / (1 + snr * self.typical_gain * self.leaked_share(beams))
