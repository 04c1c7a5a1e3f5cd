"""The hypothesis test of a path against no path, from one sounding.

The path fades as Rayleigh's, the least that can be assumed. If it is expected with the energy x
and its best fit explains the deviance E and leaves D, then

    −log p(path) = D + E / (1 + x) + log(1 + x).

Under either hypothesis the errors may be far larger than they were thought to be. A deviance in n
complex dimensions then costs only n log(1 + D / n) + n, and the log odds against that. So a
sounding that is merely large proves nothing: it must also have a path's shape.
"""

from typing import NamedTuple

import numpy as np

from pilotbeam._core.noise.base import Absence
from pilotbeam._tracking.filter.assumptions import TRUST
from pilotbeam._types import Index, Real


class Detector(NamedTuple):
    """What each user knows of its noise.

    Attributes:
        excess: how many times larger the deviances are than the noise makes them. At least 1.
        trust: the log odds that this holds for a sounding.
        floor_trust: the log odds against a steady floor of an unforeseen power.
    """

    excess: Real
    trust: Real
    floor_trust: Real

    def part(self, users: Index) -> "Detector":
        return Detector(*(values[users] for values in self))

    def no_path_cost(self, absence: Absence) -> Real:
        total, flat, dimensions, signs, ranks = absence
        # Lost signs let noise mimic a path more often, which costs a share of the trust.
        trust = self.trust
        if isinstance(signs, np.ndarray):
            trust = trust * (1 - signs / TRUST) + ranks
        cost = _tamed(total / self.excess, dimensions, trust)
        if flat is None:
            return cost
        # However little is known of the floor, it does not say which beams are the strongest.
        cost = np.maximum(cost, ranks)
        unforeseen = self.floor_trust + ranks + np.log1p(total / self.excess)
        unforeseen += _tamed(flat / self.excess, dimensions, self.floor_trust)
        return np.asarray(np.minimum(cost, unforeseen))

    def path_cost(self, deviance: Real, explained: Real, expected: Real, dimensions: Real) -> Real:
        """The first three may have more axes after the users'."""
        excess, trust = self.excess, self.trust
        if expected.ndim > 1:
            excess, trust, dimensions = (
                values.astype(np.float32)[:, None, None] for values in (excess, trust, dimensions)
            )
        total = 1.0 + expected / excess
        left = (deviance + explained / total) / excess
        return np.asarray(_tamed(left, dimensions, trust) + np.log(total))


def _tamed(deviance: Real, dimensions: Real, trust: Real) -> Real:
    scaled = dimensions * np.log1p(deviance / dimensions) + (dimensions + trust)
    return np.asarray(np.minimum(deviance, scaled))
