"""The posterior of each angle and its speed: a bank of interacting Kalman filters.

    position  x′ = x + v′          speed  v′ = k v + acceleration          reading  z = x + error

Each filter is one hypothesis on the rms acceleration and on what makes up a reading's error. With P
the variance of x and R that of the error, a reading gives it

    S = P + R,    K = cov((x, v), x) / S,    mean += K (z − x),    covariance −= K S Kᵀ,

and multiplies its probability by the normal density of z − x with the variance S. So both are
learnt. A filter is kept as its probability times the moments 1, x, v, xx, xv and vv. Mixing the
filters and letting a step pass are then linear maps.
"""

import math

import numpy as np

from pilotbeam._tracking.filter.assumptions import ACCELERATIONS, GOING, MEMORY, SPEED
from pilotbeam._types import Index, Real


class Motion:
    """The filters of all axes and users. Arguments and attributes have the shape (axes, users).

    Args:
        errors: for each hypothesis on a reading's error, its weights on the variances that
            `innovate` is given: shape (hypotheses, variances).

    Attributes:
        position, variance: the mean and the variance over all filters.
    """

    def __init__(self, position: Real, errors: Real) -> None:
        self._shape, self._origin = position.shape, position.copy()
        self._bank = len(ACCELERATIONS), len(errors)
        self._errors = np.tile(errors, (len(ACCELERATIONS), 1))
        self._mixing = np.kron(_changes(self._bank[0], 1 / MEMORY), _changes(self._bank[1], GOING))
        self._advances = np.array([_advance(rms) for rms in ACCELERATIONS.repeat(len(errors))])
        self._ones = np.ones(len(self._mixing))
        self._moments, self._mixed = np.zeros((2, 6, len(self._mixing), position.size))
        self._moments[0] = 1 / len(self._mixing)
        self.start(np.arange(position.shape[1]), position, 1 + 0 * position, 0 * position)

    def start(self, users: Index, position: Real, variance: Real, speed: Real) -> None:
        """Begin anew for some users. What they have learnt of the errors is kept."""
        moments = self._moments.reshape(6, *self._bank, *self._shape)
        first = np.broadcast_arrays(1, 0, speed, variance, 0, speed**2 + SPEED**2)
        moments[..., users] = np.array(first)[:, None, None] * moments[0][..., users].mean(axis=0)
        self._origin[:, users] = position
        self._summarise()

    @property
    def speed(self) -> Real:
        return np.asarray(self._ones.dot(self._moments[2]).reshape(self._shape))

    @property
    def error_chances(self) -> Real:
        """Of each hypothesis on the errors, shape (hypotheses, axes, users)."""
        return np.asarray(self._moments[0].reshape(*self._bank, *self._shape).sum(axis=0))

    def predict(self) -> None:
        np.matmul(self._mixing, self._moments, out=self._mixed)
        np.matmul(self._advances, self._mixed.swapaxes(0, 1), out=self._moments.swapaxes(0, 1))
        self._summarise()

    def innovate(self, position: Real, variances: Real) -> Real:
        """The predicted density of readings, times √(2π). `correct` then makes their update."""
        moments = self._moments
        chance = moments[0]
        x, v = moments[1] / chance, moments[2] / chance
        xx, xv = moments[3] / chance - x * x, moments[4] / chance - x * v
        precision = np.reciprocal(xx + self._errors.dot(variances.reshape(len(variances), -1)))
        error = (position - self._origin).ravel() - x
        pull = error * precision
        likelihood = np.sqrt(np.exp(-pull * error) * precision)
        density = self._ones.dot(chance * likelihood) + 1e-150
        self._pending = x, v, xx, xv, pull, precision, likelihood, density
        return np.asarray(density.reshape(self._shape))

    def correct(self, chance: Real) -> None:
        """Take the readings, each with its user's chance that it is of the path."""
        (x, v, xx, xv, pull, precision, likelihood, density), moments = self._pending, self._moments
        chance = chance if len(self._origin) == 1 else np.tile(chance, len(self._origin))
        share = likelihood * (chance / density)
        # With c = cov((x, v), x) and the pull u = (z − x) / S, the mean m gains c u, and the second
        # moments gain (m cᵀ + c mᵀ) u + c cᵀ (u² − 1 / S).
        weight = moments[0] * share
        first, second = weight * pull, weight * (pull * pull - precision)
        dx, dv = xx * first, xv * first
        moments *= share + (1.0 - chance)
        moments[1] += dx
        moments[2] += dv
        moments[3] += (x + x) * dx + xx * xx * second
        moments[4] += x * dv + v * dx + xx * xv * second
        moments[5] += (v + v) * dv + xv * xv * second
        self._summarise()

    def recentre(self) -> None:
        """Move the origins to the means, so that the moments keep their precision."""
        moments, shift = self._moments, (self.position - self._origin).ravel()
        moments[3] += shift * (shift * moments[0] - 2 * moments[1])
        moments[4] -= shift * moments[2]
        moments[1] -= shift * moments[0]
        self._origin[:] = self.position

    def _summarise(self) -> None:
        mean = self._ones.dot(self._moments[1]).reshape(self._shape)
        self.position = self._origin + mean
        self.variance = self._ones.dot(self._moments[3]).reshape(self._shape) - mean * mean


def _changes(count: int, chance: float) -> Real:
    """A Markov chain that leaves each state with this chance, for any other alike."""
    return np.where(np.eye(count, dtype=bool), 1 - chance, chance / (count - 1))


def _advance(acceleration: float) -> Real:
    """One step of one filter's moments. The speed decays just enough to keep its rms value."""
    kept = math.sqrt(1 - (acceleration / SPEED) ** 2)
    advance = np.eye(6)
    advance[1:3, 1:3] = [[1, kept], [0, kept]]
    advance[3:, 3:] = np.array([[1, 2, 1], [0, 1, 1], [0, 0, 1]]) * [1, kept, kept**2]
    advance[3:, 0] = acceleration**2 * np.array([1 / 3, 1 / 2, 1])
    return advance
