"""The distribution of one power report, in units of the noise's rms amplitude.

A beam that arrives with the amplitude ν is received with a Rician amplitude r. The report then errs
in log r with the variance k. The transform t(r) = asinh(r √(2k)) / √(2k) evens out the two: t has
the variance ½ whether noise or the report's error dominates.
"""

import numpy as np

from pilotbeam._types import Real

# Where a report's own error dominates, it has Student's tails with so many degrees of freedom:
# real logs hold wild readings. This costs 3 % in error where they are Gaussian after all.
_TAIL_FREEDOM = 6.0


def magnitude_odds(energy: Real) -> tuple[Real, Real]:
    """h, and d log h / d log x. A Rician magnitude keeps h / (1 + h) of the information about ν.

    The rational function is within 0.15 % of the Fisher information at every energy x = ν².
    """
    above = 1 + energy * (0.619 + 0.776 * energy)
    below = 1 + energy * (0.571 + 0.388 * energy)
    growth = energy * ((0.619 + 1.552 * energy) / above - (0.571 + 0.776 * energy) / below)
    return 2 * energy * above / below, 1 + growth


def radial_weight(energy: Real, variance: float | Real) -> tuple[Real, Real]:
    """The share of the information about ν that a report keeps, and its d log / d log x."""
    odds, growth = magnitude_odds(energy)
    spread = 1 + odds * (1 + 2 * variance * energy)
    return odds / spread, (growth - 2 * variance * energy * odds) / spread


def stabilised(amplitude: Real, variance: float | Real) -> tuple[Real, Real | float]:
    """t and its derivative."""
    if not np.any(variance):
        return amplitude, 1.0
    scale = np.sqrt(2 * variance) + 1e-9
    scaled = scale * amplitude
    return np.arcsinh(scaled) / scale, 1 / np.sqrt(1 + scaled**2)


class Reported:
    """Amplitudes r of shape (K, beams), and their deviance from any ν."""

    def __init__(self, amplitudes: Real, variance: float | Real) -> None:
        self._amplitudes, self._variance = amplitudes, variance
        self.levels, slopes = stabilised(amplitudes, variance)
        self.weights = np.broadcast_to(slopes**2, amplitudes.shape)
        self._tails = 2 * (1 - self.weights) ** 2 / _TAIL_FREEDOM + 1e-9
        squares = np.maximum(amplitudes**2, 1)
        self._least = self._rician(np.sqrt(squares - 0.5 - 0.5 / squares))[0]

    def deviance(self, means: Real) -> tuple[Real, Real]:
        """The negative log-likelihood, less its least value, and its derivative by ν."""
        cost, slope = self._rician(means)
        cost = np.maximum(cost - self._least, 0)
        if not np.any(self._variance):
            return cost, slope
        scale = 1 + self._tails / 2
        return scale * np.log1p(self._tails * cost) / self._tails, (
            scale * slope / (1 + self._tails * cost)
        )

    def _rician(self, means: Real) -> tuple[Real, Real]:
        """(t(r) − t(ν))² − log(exp(−z) I₀(z)) with z = 2rν, which is exact for k = 0.

        I₁/I₀ is taken as z / (½ + √(z² + 9/4)), which can be integrated. The report's error caps z.
        """
        levels, slopes = stabilised(means, self._variance)
        apart, product = levels - self.levels, self._amplitudes * means
        cap = 1 / (1 + 2 * self._variance * product)
        argument = 2 * product * cap
        root = np.sqrt(argument**2 + 2.25)
        cost = apart**2 + 0.5 * np.log(root + 0.5) - 2.25 / (root + argument)
        pull = (1 - argument / (root + 0.5)) * self._amplitudes * cap**2
        return cost, 2 * (apart * slopes + pull)


def censored(limits: Real, means: Real, variance: float | Real) -> tuple[Real, Real, Real]:
    """For beams known only to be weaker than a limit: the deviance, its slope and its curvature.

    The chance of that is taken as the squared logistic function, whose logarithm is within a
    quarter of the normal distribution's near the limit and grows only linearly beyond it.
    """
    received = np.sqrt(means**2 + 0.5)
    levels, slopes = stabilised(received, variance)
    excess = 1.95 * (levels - stabilised(limits, variance)[0]) - 0.9
    chance = 0.5 + 0.5 * np.tanh(excess / 2)
    rate = 1.95 * slopes * means / received
    return 2 * np.logaddexp(0, excess), 2 * chance * rate, 2 * chance * (1 - chance / 2) * rate**2
