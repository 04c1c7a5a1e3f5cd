"""The real error of maximum likelihood, confined to a range.

An estimate is either an outlier or lies on the truth's main lobe. There it is Gaussian, and clipped
at the range's ends. Its covariance is the bound times 1 + 1 / energy, as the path's gain must be
found from the same noisy samples. Neither kind of estimate can leave the range. With two angles,
an error is that along the worst direction.
"""

import math
from collections.abc import Callable

import numpy as np

from pilotbeam._arrays import Manifold, Region
from pilotbeam._bounds.outliers import Outliers, Rivals, rival_grid
from pilotbeam._core import Noise
from pilotbeam._core.vectors import TINY, inverse, least_eigenvalue, power
from pilotbeam._types import Real


def mean_squares(region: Region, truths: Real, fisher: Real, outliers: Outliers | None) -> Real:
    """From Fisher matrices (..., K, angles, angles) at K true angles, the errors (..., K)."""
    stretch, identity = region.stretch(truths), np.eye(region.dimension)
    if outliers is not None:
        fisher = fisher * (outliers.energy / (1 + outliers.energy))[:, :, None]
    trace = fisher.trace(0, -2, -1)[..., None, None]
    fisher = fisher + (1e-12 * trace + 1e-6) * identity
    if region.dimension == 1:
        covariance = 1 / fisher
    else:
        determinant = fisher[..., 0, 0] * fisher[..., 1, 1] - fisher[..., 0, 1] ** 2
        covariance = fisher[..., ::-1, ::-1] * (2 * identity - 1) / determinant[..., None, None]
    deviations = np.sqrt(covariance.diagonal(0, -2, -1))
    angles, (lower, upper) = region.coordinates(truths), region.limits(truths)
    rooms = np.array([angles - lower, upper - angles]) * stretch
    (below, above), (square_below, square_above) = _clipped_moments(
        np.array([room / deviations for room in rooms])
    )
    bias = (above - below) * deviations
    kept = np.sqrt(np.maximum(square_below + square_above - (above - below) ** 2, 0))
    moments = covariance * kept[..., None] * kept[..., None, :]
    moments += bias[..., None] * bias[..., None, :]
    if outliers is not None:
        moments = moments / outliers.total[:, None, None] + outliers.error.T
    if region.dimension == 1:
        return np.asarray(moments[..., 0, 0])
    mean = (moments[..., 0, 0] + moments[..., 1, 1]) / 2
    return np.asarray(mean + np.hypot(mean - moments[..., 0, 0], moments[..., 0, 1]))


def _clipped_moments(limit: Real) -> tuple[Real, Real]:
    """The mean and the mean square of a standard normal variable clipped to [0, limit]."""
    limit, peak = np.minimum(np.maximum(limit, 0), 8), 1 / math.sqrt(2 * math.pi)
    square = limit * limit
    inside = np.tanh(2 * peak * limit * (1 + 0.044715 * square)) / 2  # Page's form of Φ − ½
    density, tail = peak * np.exp(square / -2), 0.5 - inside
    return peak - density + limit * tail, inside - limit * density + square * tail


class EndError:
    """The predicted mean square error of one end's angle at points of its range, at any SNR.

    Args:
        spare_peaks: for each rival, from the unknowns of the other end and the delay.
        other_gain: of the other end, at its worst.
        weakest, twins: points that the grid would miss: those of least information, and those
            of the most alike pairs.
        locating: the noise at any points, if the error is that of the position, in metres.
    """

    def __init__(
        self,
        own: Manifold,
        noise: Noise,
        spare_peaks: float,
        other_gain: float,
        weakest: Real,
        twins: Real,
        locating: Callable[[Real], Noise] | None = None,
    ) -> None:
        self._own, self._noise, self._other_gain = own, noise, other_gain + TINY**0.5
        rivals = Rivals.on_grid(own, rival_grid(own, 1500, noise.fineness))
        spread = rivals.points[own.region.holds(rivals.points)]
        spread = spread[:: math.ceil(len(spread) / 400)]
        self._on_grid = len(spread)
        corners = own.region.sample((2,) * own.region.dimension)
        self.truths = np.vstack([spread, corners, weakest, twins])
        rivals = rivals.including(twins, 0)
        self._jets, self._rivals = own.jets(self.truths), own.values(rivals.points)
        self._rivalry = rivals.against(self.truths, spare_peaks, by_axis=not locating)
        self._rivalry = self._rivalry.in_metres(self.truths) if locating else self._rivalry
        self._locating, self._held = locating, own.region.holds(self.truths)
        # A twin is there for its own partner, whose likeness to it may be too sharp for the grid.
        if count := len(twins):
            self._rivalry.counts[-count:, -count:] = 0.5 * np.eye(count)[np.arange(count) ^ 1]
        self.least_gain = other_gain * float(power(self._jets[self._held, 0]).min())
        self._known: dict[tuple[float, float], tuple[Real, float]] = {}

    def at(self, snr: float, bound_snr: float | None = None) -> tuple[Real, float]:
        """The errors, and the worst bound. The main lobe's may be taken at an SNR of its own."""
        key = snr, bound_snr or snr
        if key not in self._known:
            own, noise, jets = self._own, self._noise, self._jets
            far, near = (self._other_gain * each for each in key)
            pairs = noise.confusion_through(own, jets[:, 0], self._rivals, far)
            # What leaks through the beams takes their number squared in memory at each point.
            chunk = 1 + 2**18 // own.outputs**2
            matrices = [
                (self._locating(self.truths[part]) if self._locating else noise)
                .information(jets[part], near, noise.leak(own, self.truths[part]), predictive=True)
                .matrix
                for part in (slice(start, start + chunk) for start in range(0, len(jets), chunk))
            ]
            fisher = 2 * near * np.concatenate(matrices)
            outliers = Outliers(self._rivalry, pairs)
            if self._locating:
                bounds = np.einsum("kii->k", inverse(fisher))
                errors = bounds * (1 + 1 / (pairs.energy + TINY**0.25)) + outliers.error
            else:
                errors = mean_squares(own.region, self.truths, fisher, outliers)
            weakest = float(least_eigenvalue(fisher[self._held]).min())
            self._known[key] = errors * self._held, 1 / (weakest + TINY)
        return self._known[key]

    def typical(self, snr: float) -> float:
        """The mean over evenly spread angles."""
        return float(self.at(snr)[0][: self._on_grid].mean())


class Prediction:
    """The real error of the worst of some ends."""

    def __init__(self, ends: list[EndError]) -> None:
        self.ends = ends

    def rmse_deg(self, snr: float, bound_snr: float | None = None) -> float:
        return math.degrees(math.sqrt(max(end.at(snr, bound_snr)[0].max() for end in self.ends)))

    def typical_rmse_deg(self, snr: float) -> float:
        return math.degrees(math.sqrt(max(end.typical(snr) for end in self.ends)))

    def threshold_db(self) -> float:
        """The SNR below which outliers add more to the mean square error than the bound is.

        It is infinite where they never stop doing so, as when two angles look the same. Where they
        never do, as in a narrow range, it is the SNR at which the signal is twice the noise.
        """

        def spoiled(snr_db: float) -> bool:
            errors, bounds = zip(*(end.at(10 ** (snr_db / 10)) for end in self.ends), strict=True)
            return bool(max(error.max() for error in errors) > 2 * max(bounds))

        # At very low SNR the bound outgrows any outlier, so the search must come from above.
        high = 42 - 10 * math.log10(min(end.least_gain for end in self.ends) + TINY)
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
