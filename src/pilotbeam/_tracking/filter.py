"""A motion filter that needs no tuning: interacting constant-velocity Kalman filters.

The filters differ only in their acceleration noise, from a walker's to a swerving car's. Each
step weighs them by how well they predicted, so the bank follows whichever motion it meets.
Lengths are in beamwidths and time is in steps, so the same bank suits any array and interval.
"""

import math

import numpy as np

from pilotbeam._types import Real

_ACCELERATIONS = np.array([1e-4, 6e-4, 3e-3, 0.012, 0.04, 0.15])
_FIRST_SPEED = 0.4


def _prediction() -> Real:
    """Mixing the filters and advancing each is one linear map of their moments."""
    count = len(_ACCELERATIONS)
    # Motion mostly stays as it is, sometimes changes a little, and rarely changes at once.
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    mixing = np.where(apart == 1, 0.015, 0.0015) * (apart > 0)
    mixing += np.diag(1 - mixing.sum(axis=0))

    advance = np.eye(6)  # x ← x + v
    advance[1, 2], advance[3, 4], advance[3, 5], advance[4, 5] = 1, 2, 1, 1
    noise = np.outer([0, 0, 0, 1 / 3, 1 / 2, 1], np.eye(6)[0])
    return np.kron(mixing, advance) + np.kron(_ACCELERATIONS[:, None] ** 2 * mixing, noise)


_PREDICTION = _prediction()


class MotionFilter:
    """One angle. With so few numbers, plain floats are several times quicker than arrays.

    Attributes:
        position, variance: of the whole bank, in the caller's unit.
    """

    def __init__(self, position: float, variance: float, beamwidth: float) -> None:
        self._origin, self._unit = position, beamwidth
        first = [1, 0, 0, variance / beamwidth**2, 0, _FIRST_SPEED**2]
        # For each filter, its probability times the means of 1, x, v, x², xv and v².
        self._moments = [moment / len(_ACCELERATIONS) for moment in first] * len(_ACCELERATIONS)
        self._summarise()

    @property
    def speed(self) -> float:
        """In beamwidths for each step."""
        return abs(sum(self._moments[2::6]))

    def predict(self) -> None:
        self._moments = _PREDICTION.dot(self._moments).tolist()
        self._summarise()

    def correct(self, measured: float, variance: float) -> None:
        """Update every filter, and move the origin to the measurement so that x stays small."""
        shift, noise = (measured - self._origin) / self._unit, variance / self._unit**2
        moments: list[float] = []
        for chance, x, v, xx, xv, vv in zip(*[iter(self._moments)] * 6, strict=True):
            x, v = x / chance, v / chance
            xx, xv, vv = xx / chance - x * x, xv / chance - x * v, vv / chance - v * v
            spread, surprise = xx + noise, shift - x
            kept = noise / spread
            x, v = -kept * surprise, v + xv / spread * surprise
            xx, xv, vv = xx * kept + x * x, xv * kept + x * v, vv - xv * xv / spread + v * v
            chance *= math.exp(-min(surprise * surprise / (2 * spread), 200)) / math.sqrt(spread)
            moments += (chance, chance * x, chance * v, chance * xx, chance * xv, chance * vv)
        total = sum(moments[::6])
        self._origin, self._moments = measured, [moment / total for moment in moments]
        self._summarise()

    def expect_a_manoeuvre(self) -> None:
        """Give half of the probability to the most agile filter."""
        moments = np.reshape(self._moments, (-1, 6)) / 2
        moments[-1] += moments.sum(axis=0)
        self._moments = moments.ravel().tolist()

    def _summarise(self) -> None:
        mean = sum(self._moments[1::6])
        self.position = self._origin + mean * self._unit
        self.variance = (sum(self._moments[3::6]) - mean * mean) * self._unit**2
