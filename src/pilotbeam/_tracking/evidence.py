"""The hypothesis test of a path against noise alone, from one sounding.

Energies are in units of the noise power. The path fades as Rayleigh's, the least that can be
assumed. Under either hypothesis there is a small chance that the noise is far stronger than it was
thought to be, so a sounding that is merely large proves nothing: it must also have a path's shape.
"""

import math

import numpy as np

from pilotbeam._core import Noise as Measurement
from pilotbeam._tracking.scalars import Each, log, minimum
from pilotbeam._types import Complex, Real

# In nepers: 2 dB.
_SMALL_ERROR = 0.23
# Log powers never agree more closely than this, in their summed squares.
_CLOSEST = 1e-3
# The chance that a beam is among the strongest for no reason.
_UPSET = 0.1


class Detector:
    """The test for one radio's soundings of so many beams."""

    def __init__(self, measurement: Measurement, beams: int) -> None:
        self._beams, self._shapes = beams, math.lgamma(beams)
        self._report_floor = 2 * float(np.mean(measurement.radio.report_variance)) / beams
        self._reported = measurement.radio.strongest or beams
        # An error is a factor, which cannot make noise as loud as the same variance would if it
        # were added. So beyond a small one, the test counts only the geometric mean of the two.
        self._tested_floor = math.sqrt(self._report_floor * 2 * _SMALL_ERROR**2 / beams)

    @property
    def most_energy(self) -> float:
        """As much as a sounding can count for, given its reports' errors."""
        return 1 / self._report_floor if self._report_floor else math.inf

    def noise_share(self, energy: Each) -> Each:
        """The noise's share of a report's error. Energies count in the test only by that factor."""
        return 1 / (1 + self._report_floor * energy)

    def log_ratio(
        self,
        energy: Each,
        share: Each,
        residual: Each,
        phases: Each | None,
        expected: Each,
        trust: Each,
    ) -> Each:
        """For a path of the `expected` energy, whose best fit leaves `residual` of the `energy`.

        Args:
            share: by which energies count, which is at most the sounding's `noise_share`.
            phases: how many free phases that fit has, if more than the path's own.
            trust: in the noise power, as the prior `TRUST` has it.
        """
        if self._report_floor > self._tested_floor:
            share = share * (1 + self._report_floor * energy) / (1 + self._tested_floor * energy)
        energy, expected = energy * share, expected * share
        beams, total, doubt = self._beams, 1 + expected, trust - self._shapes
        explained = energy - minimum(residual, energy)
        shrunk = explained * (expected / total)
        rest = energy - explained + explained / total
        # Minus the log-likelihoods: Gaussian, or with a noise power that is free.
        noise = minimum(energy, beams * log(energy + beams) + doubt)
        path = minimum(rest, beams * log(rest + beams) + doubt)
        ratio = noise - path - log(total)
        if phases is not None:
            # The fit lined up all of its free phases, where the likelihood averages over each.
            argument = 2 * (shrunk * (shrunk + 1)) ** 0.5
            ratio += phases * _log_bessel(argument / phases) - _log_bessel(argument)
        return ratio

    def by_shape(self, soundings: Complex, signature: Complex) -> Real:
        """The same logarithm for reports that have no scale, against equal powers.

        Both fits are in decibels, with errors of any size. Level and angle each use up a report.
        """
        powers, shape = soundings[:, 0].real ** 2, np.abs(signature) ** 2
        heard = powers > 0
        fitted = shape * (powers.sum(axis=1) / (np.vecdot(shape, heard) + 1e-30))[:, None]
        levels = np.log(powers + 1) - np.log(1 + fitted * [[[0]], [[1]]])
        count = np.maximum(heard.sum(axis=1), 1)
        levels -= (np.vecdot(levels, heard) / count)[:, :, None]
        flat, fit = np.vecdot(levels**2, heard) + _CLOSEST
        ratio = np.maximum(count - 2, 0) / 2 * np.log(flat / fit)
        if self._reported < self._beams:
            # Noise makes any beams the strongest, and a path mostly its own or the next one.
            likely = self._reported + 1
            own = shape >= np.sort(shape, axis=1)[:, [-likely]]
            odds = _UPSET + own * (1 - _UPSET) * self._beams / likely
            ratio += np.vecdot(np.log(odds), heard)
        return np.asarray(ratio)


def _log_bessel(argument: Each) -> Each:
    """log I₀, from the approximation of I₁ / I₀ that power reports use."""
    root = (argument * argument + 2.25) ** 0.5
    return root - 1.5 - 0.5 * log(root / 2 + 0.25)
