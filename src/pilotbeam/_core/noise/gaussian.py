"""Complex samples in Gaussian noise: the paper's model, y = α b + noise.

What leaks is Gaussian too. Without it the fit and the information have closed forms.
"""

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._core.confusion import FLOOR, Confusion, overlaps
from pilotbeam._core.leakage import Leak
from pilotbeam._core.noise.base import (
    Alignment,
    Deviance,
    Fit,
    Information,
    Noise,
    Scan,
    Weighting,
)
from pilotbeam._core.projection import Frame
from pilotbeam._core.vectors import TINY, information, power, times_table, unit_noise
from pilotbeam._types import Complex, Real

_UNIT = np.ones((1, 1))


class Gaussian(Noise):
    """The path's complex gain is the only nuisance."""

    @property
    def perfect(self) -> bool:
        return self.leakage is None

    def draw(self, rng: np.random.Generator, mean: Complex) -> Complex:
        return mean + unit_noise(rng, mean.shape)

    def deviance(self, seen: Complex, mean: Complex, leaked: Real | None = None) -> Deviance:
        residual = Frame(mean).split((seen - mean)[:, None])[:, 0]
        return Deviance(power(residual), residual, None)

    def aligned(self, seen: Complex, values: Complex, leak: Leak | None) -> Alignment:
        size = power(values) + TINY**0.5
        gain = np.vecdot(values, seen) / size
        return Alignment(gain, gain[:, None] * values, size)

    def scan(self, seen: Complex, matched: Complex, noise: Real | None = None) -> Scan:
        weight = _UNIT if noise is None else 1 / noise[:, None]
        rows = (seen if noise is None else seen * np.sqrt(weight)).astype(np.complex64, copy=False)
        sizes = np.abs(times_table(rows, matched))
        return Scan(power(rows), np.square(sizes, out=sizes), weight)

    def weighting(self, energy: Real, snr: float, *, predictive: bool) -> Weighting:
        return None, lambda _: 0.0

    def confusion(self, truths: Complex, rivals: Complex | None, snr: float) -> Confusion:
        return overlaps(truths, rivals, self.effective_snr(snr, truths.shape[1]))

    def confusion_through(
        self, beams: Manifold, truths: Complex, rivals: Complex, snr: float
    ) -> Confusion:
        leak = self.leak(beams, beams.region.centre[None])
        if leak is None or self.radio.drift or self.radio.phase_noise:
            return self.confusion(truths, rivals, snr)
        snr *= self.radio.kept_power
        covariance = np.eye(beams.outputs) + snr * leak.circular[0]
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        return overlaps(truths @ whitening, rivals @ whitening, snr)

    def freedom(self, soundings: Complex, angles: int) -> Real:
        drifts = bool(self.radio.drift) and soundings.shape[2] > 1
        return np.full(len(soundings), 2.0 * soundings[0].size - 2 - angles - drifts)

    def mimicry(self, beams: int, places: float) -> tuple[float, float]:
        return 2.0, places

    # In white noise alone, with ḋ and r what is left of b's derivative and of y across b:
    #     gain = bᴴy / ‖b‖²,  deviance = ‖r‖²,  slope = 2 Re(conj(gain) ḋᴴr),
    #     Fisher = 2 |gain|² Re(ḋᴴḋ).
    # All of these are in the Schur complement of the Gram matrix of b, its derivatives and y.

    def fit(self, seen: Complex, jets: Complex, leak: Leak | None) -> Fit:
        if not self.perfect:
            return super().fit(seen, jets, leak)
        vectors = np.concatenate([jets, seen[:, None]], axis=1)
        gram = vectors.conj() @ vectors.mT
        size = gram[:, :1, :1].real + TINY**0.5
        along = gram[:, :1, 1:] / size
        rest, gain = gram[:, 1:, 1:] - gram[:, 1:, :1] * along, along[:, :, -1:]
        pulled = rest[:, :-1] * (gain + gain).conj()
        fisher = (pulled[:, :, :-1] * gain).real
        slope, deviance = pulled[:, :, -1].real, np.abs(rest[:, -1, -1].real)
        return Fit(deviance, gain.ravel(), size.ravel(), slope, fisher, fisher, jets[:, 0])

    def information(
        self, jets: Complex, snr: float, leak: Leak | None, *, predictive: bool = False
    ) -> Information:
        if not self.perfect:
            return super().information(jets, snr, leak, predictive=predictive)
        along = np.vecdot(jets[:, :1], jets[:, 1:]) / (power(jets[:, :1]) + FLOOR)
        across = jets[:, 1:] - along[:, :, None] * jets[:, :1]

        def gradient(by_matrix: Real) -> tuple[Complex, None]:
            by_jets = np.empty_like(jets)
            by_matrix = by_matrix.astype(across.real.dtype, copy=False)
            pull = by_matrix * across if jets.shape[1] == 2 else by_matrix @ across
            by_jets[:, 1:], by_jets[:, 0] = pull, -np.vecdot(along[:, None], pull.mT)
            return by_jets, None

        return Information(np.vecdot(across[:, :, None], across[:, None]).real, gradient)

    def least_information(
        self, beams: Manifold, points: Real, snr: float, *, predictive: bool = False
    ) -> Real:
        if self.perfect:
            return information(beams.jets(points))
        return super().least_information(beams, points, snr, predictive=predictive)
