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


def kept_share(energy: Real, variance: float | Real) -> Real:
    """The share of the information about ν that a report keeps, at the energy x = ν².

    A Rician magnitude keeps h / (1 + h). The rational function for h puts that within 0.15 %.
    """
    odds = (
        energy * (2 + energy * (1.238 + 1.552 * energy)) / (1 + energy * (0.571 + 0.388 * energy))
    )
    return np.asarray(odds / (1 + odds * (1 + 2 * variance * energy)))


def radial_weight(energy: Real, variance: float | Real) -> tuple[Real, Real]:
    """That share, and its d log / d log x."""
    above, below = 1 + energy * (0.619 + 0.776 * energy), 1 + energy * (0.571 + 0.388 * energy)
    growth = energy * ((0.619 + 1.552 * energy) / above - (0.571 + 0.776 * energy) / below)
    share, erring = kept_share(energy, variance), 2 * variance * energy
    return share, (1 + growth) * (1 - share * (1 + erring)) - erring * share


def reported(amplitudes: Real, means: Real, variance: float | Real) -> tuple[Real, Real, Real]:
    """The deviance of amplitudes r from means ν, and half of its fall by ν and of its curvature.

    It is (t(r) − t(ν))² − log(exp(−z) I₀(z)) with z = 2rν, less its least value, which is exact for
    k = 0. The report's error caps z.
    """
    squares = np.maximum(amplitudes * amplitudes, 1)
    likeliest = np.sqrt(squares - 0.5 - 0.5 / squares)
    both, weights = np.array([means, likeliest]), kept_share(means * means, variance)
    (seen, rates), (levels, slopes) = _stabilised(amplitudes, variance), _stabilised(both, variance)
    apart, product = seen - levels, amplitudes * both
    cap = 1 / (1 + 2 * variance * product)
    argument = 2 * product * cap
    # I₁/I₀ is taken as z / (½ + √(z² + 9/4)), which can be integrated.
    root = np.sqrt(argument * argument + 2.25)
    costs = apart * apart + 0.5 * np.log(root + 0.5) - 2.25 / (root + argument)
    cost = np.maximum(costs[0] - costs[1], 0)
    fall = apart[0] * slopes[0] - (1 - argument[0] / (root[0] + 0.5)) * amplitudes * cap[0] ** 2
    if not np.count_nonzero(variance):
        return cost, fall, weights
    tails = 2 * (1 - rates * rates) ** 2 / _TAIL_FREEDOM + 1e-9
    scale = 1 + tails / 2
    return scale * np.log1p(tails * cost) / tails, scale * fall / (1 + tails * cost), weights


def censored(
    limits: Real, means: Real, variance: float | Real, lost: float
) -> tuple[Real, Real, Real]:
    """The same three for beams that are weaker than a limit, unless they were `lost` by chance.

    The chance to be weaker is taken as the squared logistic function, whose logarithm is within a
    quarter of the normal distribution's near the limit and grows only linearly beyond it.
    """
    received = np.sqrt(means**2 + 0.5)
    levels, slopes = _stabilised(received, variance)
    excess = 1.95 * (levels - _stabilised(limits, variance)[0]) - 0.9
    cost, above = 2 * np.logaddexp(0, excess), 0.5 + 0.5 * np.tanh(excess / 2)
    rate = 1.95 * slopes * means / received
    fall, weights = -above * rate, above * (1 - above / 2) * rate**2
    if not lost:
        return cost, fall, weights
    chance = lost + (1 - lost) * np.exp(-cost)
    return -np.log(chance), fall * (1 - lost / chance), weights * (1 - lost / chance)


def _stabilised(amplitude: Real, variance: float | Real) -> tuple[Real, Real]:
    """t and its derivative."""
    if not np.count_nonzero(variance):
        return amplitude, np.ones((1,) * amplitude.ndim)
    scale = np.sqrt(2 * variance) + 1e-9
    scaled = scale * amplitude
    root = np.sqrt(1 + scaled * scaled)
    return np.arcsinh(scaled) / scale, 1 / root
