"""What a reflection inside the beam does to the readings, and how the soundings show it.

A second ray of relative gain ρ and offset δ moves a reading by δ·Re(ρ / (1 + ρ)), and the log power
by 2 Re log(1 + ρ). Both are about proportional to Re ρ, so the level shows an error that would
otherwise pass for motion. The slope between them is found by regression, after an alpha-beta filter
has taken the same trend out of each.

A ray near the beam's null hardly moves the level. But the angle that fits best, if it may be
complex, gets the imaginary part δ·Im(ρ / (1 + ρ)). No motion gives this *quadrature*, and as the
phase of ρ turns, it has the mean square of the reading's error. Power reports have none. There the
readings' own quick swings count as errors, unless the level is steady.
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
        excess: how many times larger than noise would make it a reading's variance is.
        variance: of the errors that reflections give the readings.
    """

    def __init__(self, axes: int, users: int) -> None:
        self.slope, self.variance = np.zeros((2, axes, users))
        self._steady, self._moving, self._noise = np.zeros((3, axes, users))
        self._trend, self._climb, self._cross, self._squares = np.zeros((4, axes + 1, users))
        self._steps, self._usual, self._unrest = np.zeros((3, users))
        # No reflection moves a reading by more than half a beamwidth, or the log power by 2.
        self._most = np.array([0.5] * axes + [2.0])[:, None]
        self._least, self._alpha, self._beta = -self._most, *np.ones((2, users))
        self.excess, self._offs = np.ones((axes, users)), list[Real]()

    def start(self, users: Index, position: Real, speed: Real, level: Real) -> None:
        self._trend[:, users] = np.vstack([position + speed, level])
        self._climb[:, users] = np.vstack([speed, 0 * level])
        self._usual[users], self._steps[users] = level, 0
        self._alpha[users], self._beta[users] = 0.5, 0.17

    def shift(self, level: Real) -> Real:
        """The error to expect of readings at these log powers."""
        return np.asarray(self.slope * np.minimum(np.maximum(level - self._usual, -2.0), 2.0)[None])

    def learn(self, position: Real, level: Real, taken: Real) -> None:
        """Take readings, each with the chance that it is of the tracked path."""
        off = np.concatenate([position, level[None]]) - self._trend
        off = np.minimum(np.maximum(off, self._least), self._most) * taken[None]
        self._climb += self._beta * off
        self._trend += self._alpha * off + self._climb
        self._offs.append(off)

    def review(self, steps: int, position: Real, speed: Real, level: Real, energy: Real) -> None:
        """Renew the slope after so many steps, for paths that have this mean level and energy."""
        if np.count_nonzero(far := np.abs(self._trend[:-1] - position) > 0.5):
            astray = np.flatnonzero(far.any(axis=0))
            self.start(astray, (position - speed)[:, astray], speed[:, astray], level[astray])
        kept, self._last, self._offs = (1 - GOING) ** steps, np.array(self._offs), []
        self._cross += (self._last * self._last[:, -1:]).sum(axis=0)
        self._squares += (self._last * self._last).sum(axis=0)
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

    def weigh_quadrature(self, offsets: Real, noise: Real, white: Real, rate: Real) -> None:
        """Take that of one sounding. Noise of the power `white` gives it the variance `noise`."""
        moving = np.minimum(np.maximum(offsets, -0.5), 0.5) - self._steady
        self._steady += moving * rate
        self._moving += (moving * moving * (1 - rate) - self._moving) * rate
        self._noise += (np.minimum(noise, 0.25) / white - self._noise) * rate
        noise = self._noise * white + 1e-30  # so a better estimate of its power holds for the past
        self.variance = self._steady**2 + self._moving - noise
        # No filter averages out a steady part, which a drift gives too. The rest changes slowly, so
        # it harms a filter more than noise does. It counts once it is twice what noise explains.
        self.excess = 1 + 1.5 * np.maximum(self._moving / noise - 2, 0)

    def weigh_swings(self, noise: Real, level: Real, energy: Real, rate: Real) -> None:
        """Take the readings since the last review, whose noise has this variance."""
        # So few steps show about half of a swing's variance. A turn of the path offsets them all.
        offs = self._last[:, :-1]
        swings = ((offs * offs).sum(axis=0) - 1.2 * offs.sum(axis=0) ** 2 / len(offs)) / len(offs)
        self._moving += (2 * (swings - noise) - self._moving) * rate
        self._unrest += ((level - self._usual) ** 2 * energy - self._unrest) * rate
        self.variance = self._moving * np.clip(self._unrest - 1, 0, 1)
