"""What phase errors do to an estimator that does not expect them.

Write ḋ for the derivative of b less its part along b, and d for its dual, F⁻¹ḋ with F the Fisher
matrix. Turning beam m by φ_m moves the estimate by Re Σ q_m exp(jφ_m), with q_m = conj(d_m) b_m.
The q_m sum to zero. Their imaginary parts, which vanish for real patterns, give the error to first
order in φ, and their real parts that to second order.
"""

import math
from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays import Manifold, transverse
from pilotbeam._arrays.geometry import phasors
from pilotbeam._core import Noise
from pilotbeam._core.radio import beam_times
from pilotbeam._core.vectors import fisher_matrix, information, power
from pilotbeam._types import Complex, Real

# An error is tolerated while it raises the typical RMSE by less than this factor.
TOLERATED_GROWTH = 1.25
# Tolerances are sought up to here. Beyond it, whole lobes are confused.
HIGHEST_TOLERANCE_DEG = 30.0

_MOST_POINTS = 300


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Of beams at evenly spread angles: b of shape (K, beams) and d of shape (K, dimension, beams).

    A unitary mix of the beams mixes both in the same way.
    """

    values: Complex
    duals: Complex

    @classmethod
    def of(cls, beams: Manifold) -> "Sensitivity":
        return cls.at(beams.jets(_even_points(beams)))[0]

    @classmethod
    def at(cls, jets: Complex) -> tuple["Sensitivity", Real]:
        """At the points of some jets, with the inverse of the Fisher matrix at each."""
        fisher = fisher_matrix(jets)
        ridge = (1e-9 * np.abs(fisher).max() + 1e-200) * np.eye(fisher.shape[1])
        inverse = np.linalg.inv(fisher + ridge)
        return cls(jets[:, 0], inverse @ transverse(jets)), inverse

    def mixed(self, mix: Complex) -> "Sensitivity":
        return Sensitivity(self.values @ mix, self.duals @ mix)

    @property
    def levers(self) -> Complex:
        """q, shape (K, dimension, beams)."""
        return np.asarray(self.duals.conj() * self.values[:, None])

    @property
    def shares(self) -> Real:
        """Of the received energy, shape (K, beams)."""
        return np.asarray(np.abs(self.values) ** 2 / (power(self.values)[:, None] + 1e-300))

    def noise_error(self, snr: float) -> float:
        """The mean square error from noise alone."""
        return float(power(self.duals).mean() / (2 * snr))

    def under_drift(self, drifts: Real, error: float) -> Real:
        """The mean square error, which is `error` with no drift, at each of ± these drifts."""
        ramps = phasors(np.outer(beam_times(self.values.shape[1]), np.append(drifts, -drifts)))
        gains = (self.shares @ ramps)[:, None] + 1e-30
        squares = (self.levers @ ramps / gains).real ** 2 + error / np.abs(gains) ** 2
        return np.asarray(squares.mean(axis=(0, 1)).reshape(2, -1).mean(axis=0))

    def under_phase_noise(self, deviations: Real, error: float) -> Real:
        """The same for independent errors of these deviations."""
        levers, shares, variance = self.levers, self.shares, deviations**2
        # The part of the errors that is common to the strong beams goes into the gain's phase.
        along, shares = levers.real, shares[:, None]
        second = np.vecdot(along**2, 0.5 - 2 * shares + power(shares)[..., None])
        second += 2 * np.vecdot(along, shares) ** 2
        noise = error + power(levers.imag).mean() * variance + second.mean() * variance**2
        return np.asarray(noise * np.exp(variance * (1 - power(shares).mean())))  # the gain shrinks


def _even_points(beams: Manifold) -> Real:
    return beams.region.sample(beams.thinned_shape(4, 1, _MOST_POINTS))


def typical_bound(beams: Manifold, noise: Noise, snr: float) -> float:
    """The mean square error of each angle, over evenly spread angles."""
    points = _even_points(beams)
    kept = noise.least_information(beams, points, snr) / information(beams.jets(points))
    return Sensitivity.of(beams).noise_error(snr) * float(np.mean(1 / np.maximum(kept, 1e-12)))


def tolerances_deg(beams: Manifold, noise: Noise, snr: float) -> tuple[float, float]:
    """The drift and the phase noise that add a quarter to the bound over evenly spread angles."""
    sensitivity, levels = Sensitivity.of(beams), np.geomspace(1e-4, HIGHEST_TOLERANCE_DEG, 100)
    error = typical_bound(beams, noise, snr)

    def tolerated(errors: Real) -> float:
        rises = np.maximum.accumulate(np.maximum(errors / error - 1, 1e-30))
        return math.exp(np.interp(math.log(TOLERATED_GROWTH**2 - 1), np.log(rises), np.log(levels)))

    return (
        tolerated(sensitivity.under_drift(np.radians(levels), error)),
        tolerated(sensitivity.under_phase_noise(np.radians(levels), error)),
    )
