"""From subcarriers and polarisations to the narrow-band sounding of one path, and its delay.

The paths of a sounding are parted by their delays. The strongest is passed on, and one at the
predicted delay and angle is preferred. Noise has a peak at some delay and in some polarisation, so
the path's energy is lowered by about what that choice adds to noise.

A bank of filters follows the delay, in units of 1 / bandwidth. The receiver's timing may jump, with
a chance that is learnt. Those filters then start again, and the angles are not disturbed.
"""

import math

import numpy as np

from pilotbeam._core.delays import Delays
from pilotbeam._core.vectors import TINY, normalised, power
from pilotbeam._tracking.filter.assumptions import GOING, LIFETIME, MEMORY
from pilotbeam._tracking.filter.motion import Motion
from pilotbeam._tracking.filter.reading import Squint
from pilotbeam._types import Complex, Mask, Real

_MOST_PATHS = 4
# The most radians by which a subcarrier may turn the elements, unless too few would be left.
_SQUINT, _FEWEST = 1.0, 4
# A free polarisation fits noise as so many more delays would.
_POLARISATIONS = 8.0


class Taps:
    """The delay of each user's path.

    Attributes:
        level: the noise power in the last sounding's samples.
        delay, deviation: in seconds, as of that sounding.
    """

    def __init__(self, delays: Delays, users: int) -> None:
        self._delays, self._lost = delays, np.ones(users, bool)
        self._motion = Motion(np.zeros((1, users)), np.array([[1, 0], [1, 1]]))
        # The chance and the mean square of a jump, and the variance from paths too close to part.
        self._jumping, self._known = np.full(users, 0.5), np.zeros(users, bool)
        self._jumps, self._glint, self._count = np.zeros((3, users))

    def chosen(
        self, samples: Complex, used: Mask, meant: Mask, squint: Squint
    ) -> tuple[Complex, Real]:
        """One path of samples (users, outputs, subcarriers), and the log odds against its delay.

        Args:
            used: the subcarriers that count, shape (users, subcarriers).
            meant: whether each sounding was meant for the tracked path.
        """
        delays, motion, count = self._delays, self._motion, len(samples)
        stays = (self._known * (1 - self._jumping) * np.where(self._lost, 0.5, meant))[:, None]
        first = np.where(stays[:, 0] > 0.25, motion.position[0] * delays.resolution, np.nan)
        held, units = meant & ~self._lost, np.fmax.reduce(np.abs(samples), axis=(1, 2))
        samples, used, floor = self._evened(samples / units[:, None, None], used, held, squint)
        parted = delays.separated(samples, used, floor, _MOST_PATHS, first)

        half, spread = delays.bins / 2, motion.variance.T + 0.25
        apart = (parted.delays / delays.resolution - motion.position.T + half) % delays.bins - half
        near = stays * np.exp(-(apart**2) / spread / 2) / np.sqrt(4 * spread)
        costs, sizes = -np.log(near + (1 - stays) / delays.bins), power(parted.vectors) + TINY**0.5
        # Of a path that is held, the energy outside its expected signature counts for less.
        vectors = parted.vectors.reshape(*sizes.shape, -1, squint.values.shape[1])
        matched = power(np.vecdot(normalised(squint.values)[:, None, None], vectors))
        energies = (sizes - 0.7 * held[:, None] * (sizes - matched)) / parted.level[:, None]
        scores = (energies - costs) * (1 + near)
        at = np.arange(count), np.where(parted.scales > 0, scores, -np.inf).argmax(axis=1)

        lag = np.vecdot(parted.vectors[at], parted.lags[at]) / sizes[at] / delays.resolution
        noise = np.array([parted.variances[at], parted.lag_noise[at] / sizes[at] / 2])
        noise = np.minimum(noise * parted.level / delays.resolution**2, 1) + 1e-12
        self._reading = apart[at] + lag.real.clip(-0.3, 0.3), lag.imag.clip(-0.5, 0.5), *noise
        self._shown, self.level = parted.shown[at], parted.level * units**2
        return parted.vectors[at] * (units / parted.scales[at])[:, None], costs[at]

    def follow(self, taken: Real, lost: Mask) -> None:
        """Take the last delays, each with the chance that its path is the tracked one."""
        (apart, quadrature, variance, noise), motion = self._reading, self._motion
        reading, glint, bins = motion.position + apart, self._glint.clip(0), self._delays.bins
        density = motion.innovate(reading, np.array([variance, glint])[:, None])[0]
        stays = density / math.sqrt(2 * math.pi) * (1 - self._jumping) * self._known
        jumped = 1 / (1 + stays * bins / self._jumping)
        motion.correct(taken * (1 - jumped))
        # A peak elsewhere may be noise, unless it is high or the timing is known to jump.
        clear = self._shown | self._lost | (self._jumping > 0.5)
        if len(users := np.flatnonzero(anew := (taken * jumped > 0.5) & clear)):
            speed = motion.speed[:, users] * ~self._lost[users]
            motion.start(users, reading[:, users], (variance + glint)[None, users], speed)
        motion.recentre()

        weight = taken * self._shown * ~self._lost
        self._count = np.minimum(self._count + weight, LIFETIME)
        rate = weight / (self._count + 1)
        change = jumped.clip(GOING, 1 - GOING) - self._jumping
        self._jumping = self._jumping + change * np.maximum(rate, weight / MEMORY)
        self._jumps = self._jumps + (jumped * apart**2 - self._jumps) * rate
        self._glint = self._glint + (quadrature**2 - np.minimum(noise, 0.25) - self._glint) * rate
        self._known, self._lost = self._known | anew, lost

        missed = np.where(anew, 0, 1 - taken * (1 - jumped))
        variance = np.where(lost, bins**2 / 12, motion.variance[0] + glint + self._jumps * missed)
        self.delay = motion.position[0] % bins * (self._delays.resolution * (1 - 1e-15))
        self.deviation = np.sqrt(variance) * self._delays.resolution
        motion.predict()

    def _evened(
        self, samples: Complex, used: Mask, held: Mask, squint: Squint
    ) -> tuple[Complex, Mask, Real]:
        """The samples without squint, the subcarriers for which that holds, and what is left of it.

        Where a path is held, the first order of its squint is taken out. The rest counts as noise,
        or it would pass for a second path.
        """
        (values, slopes, turns), band = squint, self._delays.band
        shifts, count = band.offsets_hz / band.carrier_hz, len(samples)
        least = np.sort(np.where(used, np.abs(shifts), np.inf))[:, :_FEWEST][:, -1]
        used = used & (np.abs(shifts) <= np.maximum(_SQUINT / (turns + 1e-9), least)[:, None])
        parts = np.where(used[:, None], samples, 0).reshape(count, -1, values.shape[1], len(shifts))
        gains = (values.conj() * (held / (power(values) + TINY))[:, None])[:, None, None] @ parts
        parts -= slopes[:, None, :, None] * (gains * shifts)
        share = (turns * np.max(np.abs(shifts) * used, axis=1)) ** 2 / np.where(held, 180, 18)
        floor = share * power(parts.reshape(count, -1)) / samples.shape[1]
        return parts.reshape(samples.shape), used, floor


def combined(vectors: Complex, costs: Real, noise: Real) -> Complex:
    """Vectors (users, polarisations, outputs) in their best polarisation, less what was chosen.

    The highest of exp(cost) draws of noise in n outputs lies about cost + 0.6 √(n · cost) too high.
    """
    if vectors.shape[1] > 1:
        axes = np.linalg.eigh(vectors @ vectors.mT.conj())[1][:, :, -1:]
        vectors, costs = axes.mT.conj() @ vectors, costs + math.log(_POLARISATIONS)
    kept = 1 - (costs + 0.6 * np.sqrt(costs * vectors.shape[2])) * noise / (
        power(vectors[:, 0]) + TINY
    )
    return np.asarray(vectors[:, 0] * np.sqrt(np.maximum(kept, 0.3))[:, None])
