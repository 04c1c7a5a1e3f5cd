"""A motion filter that needs no tuning: interacting constant-velocity Kalman filters.

The filters differ only in their acceleration noise, from a walker's to a swerving car's. Each
step weighs them by how well they predicted, so the bank follows whichever motion it meets.
"""

import numpy as np

from pilotbeam._types import Real

# In beamwidths for each step squared.
_ACCELERATIONS = np.array([1e-4, 6e-4, 3e-3, 0.012, 0.04, 0.15])
_FIRST_SPEED = 0.4


def _transitions() -> Real:
    """Motion mostly stays as it is, sometimes changes a little, and rarely changes at once."""
    steps = np.abs(np.subtract.outer(*[np.arange(len(_ACCELERATIONS))] * 2))
    chances = np.where(steps == 1, 0.03, 0.002) * (steps > 0)
    return np.asarray(chances + np.diag(1 - chances.sum(axis=1)))


_TRANSITIONS = _transitions()

# The moments (1, x, v, x², xv, v²) after a step of x ← x + v, and what unit acceleration adds.
_ADVANCE = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 1, 1, 0, 0, 0],
        [0, 0, 1, 0, 0, 0],
        [0, 0, 0, 1, 2, 1],
        [0, 0, 0, 0, 1, 1],
        [0, 0, 0, 0, 0, 1.0],
    ]
)
_PER_ACCELERATION = np.array([0, 0, 0, 1 / 3, 1 / 2, 1])


class MotionFilter:
    """Position and speed along independent axes, with time counted in steps.

    Attributes:
        position, variance: of the whole bank, shape (axes,).
    """

    def __init__(self, position: Real, variance: Real, beamwidth: Real) -> None:
        self.position, self.variance = position.copy(), variance
        self._noise = _PER_ACCELERATION[:, None, None] * np.outer(beamwidth, _ACCELERATIONS) ** 2
        # Each filter's moments about `position`, times its probability: (6, axes, filters).
        self._moments = np.zeros_like(self._noise)
        self._moments[0] = 1
        self._moments[3] = variance[:, None]
        self._moments[5] = (_FIRST_SPEED * beamwidth[:, None]) ** 2
        self._moments /= len(_ACCELERATIONS)

    @property
    def speed(self) -> Real:
        return np.asarray(self._moments[2].sum(axis=1))

    def predict(self) -> None:
        mixed = self._moments @ _TRANSITIONS
        moved = (_ADVANCE @ mixed.reshape(6, -1)).reshape(mixed.shape)
        self._recentre(moved + self._noise * mixed[0])

    def correct(self, measured: Real, variance: Real) -> None:
        chance = self._moments[0]
        x, v, xx, xv, vv = self._moments[1:] / chance
        xx, xv, vv = xx - x * x, xv - x * v, vv - v * v
        spread = xx + variance[:, None]
        surprise = (measured - self.position)[:, None] - x
        to_position, to_speed = xx / spread, xv / spread
        x, v = x + to_position * surprise, v + to_speed * surprise

        chance = chance * (
            np.exp(-np.minimum(surprise * surprise / (2 * spread), 200)) / np.sqrt(spread)
        )
        moments = np.empty_like(self._moments)
        moments[0], moments[1], moments[2] = 1, x, v
        moments[3] = xx - to_position * xx + x * x
        moments[4] = xv - to_position * xv + x * v
        moments[5] = vv - to_speed * xv + v * v
        self._recentre(moments * (chance / chance.sum(axis=1, keepdims=True)))

    def expect_a_manoeuvre(self) -> None:
        """Give half of the probability to the most agile filter."""
        self._moments[:, :, -1] += self._moments.sum(axis=2)
        self._moments /= 2

    def _recentre(self, moments: Real) -> None:
        shift = moments[1].sum(axis=1, keepdims=True)
        moments[3] -= shift * moments[1]
        moments[1] -= shift * moments[0]
        moments[3] -= shift * moments[1]
        moments[4] -= shift * moments[2]
        self._moments = moments
        self.position = self.position + shift[:, 0]
        self.variance = moments[3].sum(axis=1)
