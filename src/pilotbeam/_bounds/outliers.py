"""The real error of maximum likelihood: the bound, plus what outliers add to it.

An outlier happens when noise makes a distant angle fit better than the true one. Its share of
the mean square error is the sum, over rival angles, of the chance that the rival wins times its
squared distance. Rivals form a continuum, so each grid point counts for the number of independent
likelihood peaks in its cell.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._bounds.extremes import grid_steps
from pilotbeam._core import Noise
from pilotbeam._core.vectors import TINY, power
from pilotbeam._types import Real

# Rice's formula gives about this many peaks of the likelihood in a beamwidth near threshold.
_PEAKS_PER_BEAMWIDTH = 2.0
_MOST_TRUTHS = 400


def pair_error(energy: Real, alike: Real) -> tuple[Real, Real, Real]:
    """The chance that a rival beats the truth, and its derivatives by `energy` and by `alike`.

    This closed form of the non-coherent error probability, a difference of Marcum functions, is
    exact for orthogonal and for identical signals and at high energy, and within 25 % elsewhere.

    Args:
        energy: the received energy over the noise power.
        alike: the root of the two angles' correlation.
    """
    unlike, plus = 1 - alike, 1 + alike
    mixed = np.pi * alike * unlike / plus
    spread = 1 + energy * mixed
    # The floor keeps single precision clear of denormal numbers, which are slow.
    chance = 0.5 * np.exp(-np.minimum(energy * unlike / 2, 60)) / np.sqrt(spread)
    by_energy = chance * (unlike + mixed / spread) / -2
    by_alike = chance * energy * (1 - np.pi * (2 / plus**2 - 1) / spread) / 2
    return chance, by_energy, by_alike


@dataclass(frozen=True)
class Rivals:
    """Points of a range, with the number of independent likelihood peaks that each stands for."""

    manifold: Manifold
    points: Real
    counts: Real

    @classmethod
    def on_grid(cls, manifold: Manifold, shape: tuple[int, ...]) -> "Rivals":
        shares = grid_steps(manifold, shape) / _lobe(manifold) * _PEAKS_PER_BEAMWIDTH
        axes = [np.full(count, share) for count, share in zip(shape, shares, strict=True)]
        for axis in axes:
            axis[[0, -1]] = axis[0] / 2 + 0.5  # an edge is a peak whenever the slope points out
        return cls(manifold, manifold.region.grid(shape), reduce(np.multiply.outer, axes).ravel())

    def including(self, points: Real, count: float) -> "Rivals":
        counts = np.append(self.counts, np.full(len(points), count))
        return Rivals(self.manifold, np.vstack([self.points, points]), counts)

    def against(self, truths: Real) -> tuple[Real, Real]:
        """Counts and squared distances, shape (truths, rivals). The main lobe has none."""
        region = self.manifold.region
        lobe = _lobe(self.manifold)
        # Single precision is enough once azimuths are taken from the region's centre.
        origin = region.centre * (np.arange(region.dimension) == 0)
        truths, rivals = ((p - origin).astype(np.float32) for p in (truths[:, None], self.points))
        lobes = sum(((truths[..., i] - rivals[:, i]) / float(w)) ** 2 for i, w in enumerate(lobe))
        squares = region.distance(truths, rivals) ** 2
        distant = (lobes > 0.26) & (squares > lobe.min() ** 2 / 16)
        return self.counts.astype(np.float32) * distant, squares


def _lobe(manifold: Manifold) -> Real:
    """The width of a likelihood peak. Beams for a narrow range resolve less than a beamwidth."""
    return np.minimum(manifold.beamwidth, manifold.region.width / 1.5)


def rival_grid(manifold: Manifold, most: int, fineness: float = 1.0) -> tuple[int, ...]:
    """A grid that follows every lobe, thinned toward `most` points for very wide ranges."""
    density, sparsest = (8, 2.2) if manifold.region.dimension == 1 else (5, 1.6)
    return manifold.thinned_shape(density * fineness, sparsest, most)


def spare_peaks(manifold: Manifold | None) -> float:
    """How many more noise peaks each rival has because the other end's angle is unknown too."""
    if manifold is None or manifold.outputs == 1:
        return 0.0
    return float(np.prod(1 + _PEAKS_PER_BEAMWIDTH * manifold.cells / 2) - 1)


class EndError:
    """The predicted mean square error of one end's angle at points of its range, at any SNR.

    Args:
        other_gain: of the other end, at its worst.
        peaks: points that the grid would miss, such as those of least information.
    """

    def __init__(
        self,
        own: Manifold,
        noise: Noise,
        other: Manifold | None,
        other_gain: float,
        peaks: Real,
    ) -> None:
        self._own, self._noise, self._other_gain = own, noise, other_gain
        rivals = Rivals.on_grid(own, rival_grid(own, 1500, noise.fineness))
        every = math.ceil(len(rivals.points) / _MOST_TRUTHS)
        self._on_grid = len(rivals.points[::every])
        truths = self._truths = np.vstack([rivals.points[::every], rivals.points[-1:], peaks])
        rivals = rivals.including(peaks, 0.5)
        self._values, self._rival_values = own.values(truths), own.values(rivals.points)
        self.least_gain = other_gain * float(power(self._values).min())
        self._counts, self._squares = rivals.against(truths)
        self._spare = spare_peaks(other) * rivals.counts
        inset = np.minimum(truths - own.region.lower, own.region.upper - truths)
        self._edge_squares = inset.max(axis=1) ** 2
        self._guess = self._squares @ rivals.counts / rivals.counts.sum()
        self._measured: dict[float, tuple[Real, Real, Real]] = {}

    def bound(self, snr: float) -> float:
        return float(1 / (2 * snr * self._at(snr)[0].min()))

    def mean_squares(
        self, snr: float, bound_snr: float | None = None, *, saturate: bool = True
    ) -> Real:
        """At each point. With `saturate`, no error exceeds that of a blind guess.

        The bound may be taken at an SNR of its own.
        """
        _, gain, alike = self._at(snr)
        energy = np.minimum(snr * gain, 1e30)[:, None]
        chances = self._counts * pair_error(energy.astype(np.float32), alike)[0]
        chances += self._spare * 0.5 * np.exp(-energy / 2)
        outliers = np.vecdot(chances, self._squares) / (1 + chances.sum(axis=1))
        bound = 1 / (2 * (bound_snr or snr) * self._at(bound_snr or snr)[0])
        # At the range's end half of the errors are clipped away. Two deviations inside, few are.
        error = (
            bound * (1 - 0.5 * np.exp(-0.7 * np.minimum(self._edge_squares / bound, 50))) + outliers
        )
        return np.asarray(np.minimum(error, self._guess) if saturate else error)

    def typical(self, snr: float) -> float:
        """The mean over evenly spread angles."""
        return float(self.mean_squares(snr)[: self._on_grid].mean())

    def _at(self, snr: float) -> tuple[Real, Real, Real]:
        """Information and energy over the SNR, and the root of each pair's correlation."""
        noise, other = self._noise, self._other_gain + TINY**0.5
        snr = 1.0 if noise.perfect else snr
        if snr not in self._measured:
            information = noise.least_information(
                self._own, self._truths, snr * other, predictive=True
            )
            pairs = noise.confusion_through(
                self._own, self._values, self._rival_values, snr * other
            )
            alike = np.sqrt(np.minimum(pairs.correlation, 1, dtype=np.float32))
            self._measured[snr] = other * information + TINY, pairs.energy / snr, alike
        return self._measured[snr]


class Prediction:
    """The real error of the worst of some ends."""

    def __init__(self, ends: list[EndError]) -> None:
        self._ends = ends

    def rmse_deg(
        self, snr: float, bound_snr: float | None = None, *, saturate: bool = True
    ) -> float:
        worst = max(end.mean_squares(snr, bound_snr, saturate=saturate).max() for end in self._ends)
        return math.degrees(math.sqrt(worst))

    def typical_rmse_deg(self, snr: float) -> float:
        return math.degrees(math.sqrt(max(end.typical(snr) for end in self._ends)))

    def threshold_db(self) -> float:
        """The SNR below which outliers add more to the mean square error than the bound is.

        It is infinite where they never stop doing so, as when two angles look the same.
        """

        def spoiled(snr_db: float) -> bool:
            snr = 10 ** (snr_db / 10)
            error = max(end.mean_squares(snr, saturate=False).max() for end in self._ends)
            return bool(error > 2 * max(end.bound(snr) for end in self._ends))

        # At very low SNR the bound outgrows any outlier, so the search must come from above.
        high = 42 - 10 * math.log10(min(end.least_gain for end in self._ends) + TINY)
        if spoiled(high):
            return math.inf
        for drop in (18.0, 6.0, 3.0, 3.0, 3.0, 3.0):
            if spoiled(high - drop):
                break
            high -= drop
        for _ in range(math.ceil(math.log2(drop / 0.2))):
            drop /= 2
            high -= 0 if spoiled(high - drop) else drop
        return high
