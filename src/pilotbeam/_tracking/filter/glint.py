"""What a reflection inside the beam does to the readings, told from what it does to the level.

A second ray of relative gain ρ and offset δ moves a reading by δ·Re(ρ / (1 + ρ)), and the log power
by 2 Re log(1 + ρ). Both are about proportional to Re ρ, so the level shows an error that would
otherwise pass for motion. The slope between them is found by regression, after an alpha-beta filter
has taken the same trend out of each.
"""

import numpy as np

from pilotbeam._tracking.filter.assumptions import GLINT, GOING
from pilotbeam._types import Index, Real

# Over about so many steps, motion and path loss are straight lines beside a reflection's swings.
_TREND = 7


class Glint:
    """Its rows are the readings along each axis, and then the log power.

    Attributes:
        slope: of the readings by the log power, shape (axes, users).
    """

    def __init__(self, axes: int, users: int) -> None:
        self.slope = np.zeros((axes, users))
        self._trend, self._climb, self._cross, self._squares = np.zeros((4, axes + 1, users))
        self._steps, self._usual = np.zeros((2, users))
        # No reflection moves a reading by more than half a beamwidth, or the log power by 2.
        self._most = np.array([0.5] * axes + [2.0])[:, None]
        self._least, self._alpha, self._beta = -self._most, *np.ones((2, users))

    def start(self, users: Index, position: Real, speed: Real, level: Real) -> None:
        self._trend[:, users] = np.vstack([position + speed, level])
        self._climb[:, users] = np.vstack([speed, 0 * level])
        self._usual[users], self._steps[users] = level, 0
        self._alpha[users], self._beta[users] = 0.5, 0.17

    def shift(self, level: Real) -> Real:
        """The error to expect of readings at these log powers."""
        swing = np.minimum(np.maximum(level - self._usual, self._least[-1]), self._most[-1])
        return np.asarray(self.slope * swing)

    def learn(self, position: Real, level: Real, taken: Real) -> None:
        """Take readings, each with the chance that it is of the tracked path."""
        off = np.concatenate([position, level[None]]) - self._trend
        off = np.minimum(np.maximum(off, self._least), self._most) * taken
        self._climb += self._beta * off
        self._trend += self._alpha * off + self._climb
        self._cross += off * off[-1]
        self._squares += off * off

    def review(self, steps: int, position: Real, speed: Real, level: Real, energy: Real) -> None:
        """Renew the slope after so many steps, for paths that have this mean level and energy."""
        (astray,) = np.nonzero((np.abs(self._trend[:-1] - position) > self._most[:-1]).any(axis=0))
        if len(astray):
            self.start(astray, (position - speed)[:, astray], speed[:, astray], level[astray])
        kept = (1 - GOING) ** steps
        count = self._steps = self._steps * kept + steps
        self._usual += (level - self._usual) * (steps / count)
        # The filter's gain falls at first as that of a straight line's fit does.
        self._alpha = np.maximum(3 / (count + 3 + steps / 2), 1 / _TREND)
        self._beta = self._alpha**2 / (2 - self._alpha)
        # The slope's prior is GLINT, and readings are independent only _TREND steps apart. A swing
        # counts as far as it exceeds twice the variance that noise gives a log power.
        swings, ridge = self._squares[-1] + 1e-12, self._squares[:-1] * (_TREND / GLINT**2 / count)
        real = np.maximum(1 - 4 * count / energy / swings, 0)
        self.slope = self._cross[:-1] * real / (swings + ridge)
        self._cross *= kept
        self._squares *= kept
