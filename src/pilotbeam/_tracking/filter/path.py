"""The path that is tracked for each user: its motion, its level, and the odds that it has gone.

A sounding multiplies those odds by 1 / Λ, where Λ is the least of three likelihood ratios. The
reading must beat noise alone, its position must beat that of a stray path, and so must its level:

    Λ = min( p(sounding | path) / p(sounding | no path),  STRAY · p(position),  STRAY · exp(−fall) )

Here the fall is that of the log power, in its own mean deviations. So a path that has been fading
coasts through a weak sounding, and a steady one is soon left.
"""

import math

import numpy as np

from pilotbeam._core import Noise
from pilotbeam._tracking.beams.designs import REACHES
from pilotbeam._tracking.field import Field
from pilotbeam._tracking.filter.assumptions import (
    FLANK,
    GLINT,
    GOING,
    LIFETIME,
    LOCKED,
    LOST,
    MEMORY,
    REFLECTIONS,
    SPEED,
    STRAY,
)
from pilotbeam._tracking.filter.glint import Glint
from pilotbeam._tracking.filter.motion import Motion
from pilotbeam._tracking.filter.reading import Reading
from pilotbeam._types import Index, Mask, Real

# The mean deviation of a path's log power: what the beams' own ripple gives it, and a first guess.
_RIPPLE, _FADING = 0.04, 0.6
_GOING = np.array(GOING)


class TrackedPath:
    """
    Attributes:
        gone: the odds that the path has gone. They are infinite once it has been given up.
        level, fading: the mean of the logarithm of its power, and the mean deviation from that.
        last_sure: its position when those odds were last near their least.
        guess: the position to report where it has been given up.
        fall: of the last sounding's level, in mean deviations.
        lately: by how much the last few soundings' log power has been above `level`.
        surprise: the odds that the path went just before the last sounding.
        reading, taken: that sounding's position, and the chance that it was the path's.
        losses: how often it has been given up, over the last `LIFETIME` steps or so.
    """

    def __init__(self, fields: list[Field], guess: Real, noise: Noise, beams: int) -> None:
        (axes, users), radio = guess.shape, noise.radio
        self._leaked = leaked = noise.leaked_share(beams)
        # The errors of a table of patterns are the same in every step, as is that of its angles.
        self._tabled = None
        if radio.follows:
            units = np.vstack([field.unit for field in fields])
            self._tabled = (np.array(radio.angle_error)[:axes, None] / units) ** 2
        # A reading's variance is its own, or that which the residuals imply with a share for
        # reflections. What leaks may be the same in every step, so a last variance leaves it out.
        errors = [[1, 0, 0, 0], *([0, 1, share, 0] for share in REFLECTIONS), [0, 0, 0, 1]]
        self._variances = np.zeros((count := 3 + bool(leaked), axes, users))
        self.motion = Motion(guess, np.array(errors)[:count, :count])
        self._glint = Glint(axes, users)
        self.last_sure, self.guess, self.reading = guess.copy(), guess.copy(), guess.copy()
        self.gone, self.fading = np.full(users, np.inf), np.full(users, _FADING)
        self.level, self._rate = np.full(users, -250.0), np.full(users, _rate(np.array(_FADING)))
        self.fall, self.taken, self.surprise, self.losses, self._rising = np.zeros((5, users))
        self._ratio, self.lately, self._steps = np.ones(users), np.zeros(users), np.full(users, 3.0)
        self._scattered, self._lasting = np.zeros((2, axes, users))
        self._rises: list[tuple[Real, Real]] = []
        self.edges = np.vstack([field.edge for field in fields])
        circles = [field.circular and not axis for field in fields for axis in range(field.axes)]
        self._limits = np.where(np.array(circles)[:, None], np.inf, self.edges)
        self._turns = 2 * self.edges * np.array(circles)[:, None] if any(circles) else None

    def update(
        self, reading: Reading, evidence: Real, expected: Real, excess: Real, meant: Mask
    ) -> Real:
        """Weigh readings. Return how much better the path explains each than no path does.

        Args:
            evidence: that ratio's logarithm, if the path were just at the reading's position.
            expected: the energy that the path should have had.
            excess: the residuals over the noise.
            meant: whether each sounding was meant for this path.
        """
        position, variance, motion = reading.position, reading.variance, self.motion
        if self._turns is not None:  # the filters count whole turns, and readings do not
            position = position + self._turns * np.round(
                (motion.position - position) / self.edges / 2
            )
        rise = np.log((reading.explained + excess) / (expected + excess + excess))
        level, self._energies = self.level + rise, (expected, excess)
        own, disturbed = self._variances, variance * excess[None]
        own[0] = least = variance * self._glint.excess
        own[1], own[2] = np.maximum(disturbed, least), variance * expected[None] + variance
        if self._leaked:
            own[3] = variance / (1 + self._leaked * expected)
        density = motion.innovate(position - self._glint.shift(level), own)
        overlap = density * np.sqrt(disturbed)
        marginal = np.exp(np.minimum(evidence, 300.0)) * _product(overlap)
        placed = np.minimum(marginal, _product(overlap + density * (STRAY / 3)))
        fall, share = -rise / self.fading, meant.astype(float)
        # Any one sounding can be a fluke, about as often as the path goes.
        ratio = np.minimum(placed, np.exp(np.minimum(math.log(STRAY) - fall, 50.0))) + _GOING
        np.copyto(self.fall, fall, where=meant)
        self._ratio, self.surprise = ratio**share, _GOING / ratio * share
        self.gone = (self.gone + _GOING) / self._ratio
        self.reading, self.taken = reading.position, placed / (placed + _GOING) * share
        motion.correct(self.taken)
        self._glint.learn(position, level, self.taken)
        np.copyto(self.last_sure, motion.position, where=self.gone < _GOING + _GOING)

        weight, rise = share / (1.0 + self.gone), np.minimum(rise, 2.0)
        self.level = self.level + rise * weight * self._rate
        self.lately = self.lately + (rise - self.lately) * weight * 0.5
        self._rises.append((rise, weight))
        return np.asarray(marginal)

    def summary(self) -> tuple[Index, Real, Real]:
        """The statuses (0 if locked, 1 if coasting, 2 if lost), positions and variances to report.

        Errors that stay as they are leave no innovation and do not average out, so they are added
        to the filters' variance.
        """
        gone, position, own = self.gone, self.motion.position, self._variances
        variance = (
            self.motion.variance + self._lasting + (FLANK * self.taken)[None] * (own[1] - own[0])
        )
        if self._tabled is not None:
            variance += own[0] * self.taken + self._tabled
        status = (gone > LOCKED).astype(np.intp)
        if np.count_nonzero(status) or np.count_nonzero(np.abs(position) > self._limits):
            # A path that this sounding showed again is back a little sooner.
            doubted = gone > np.where(self._ratio > 2, 3 * LOCKED, LOCKED)
            inside = np.clip(position, -self._limits, self._limits)
            beyond, none = (position - inside) ** 2, np.isinf(gone)
            status = (doubted | (beyond > 9 * variance).any(axis=0)) * 1 + (gone > LOST)
            # If the path has gone, the filters follow noise and its last sure place is the guess.
            held = np.where(doubted, 1 / (1 + gone / math.sqrt(LOCKED * LOST)), 1)
            position = np.where(none, self.guess, inside + (self.last_sure - inside) * (1 - held))
            variance = np.where(none, self.edges**2 / 3, variance + beyond)
        return status, position, variance

    def start(
        self, users: Index, position: Real, variance: Real, speed: Real, level: Real, gone: Real
    ) -> None:
        self.motion.start(users, position, variance, speed)
        self._glint.start(users, position, speed, level)
        self.level[users], self.gone[users], self.fall[users], self.taken[users] = level, gone, 0, 1
        self._ratio[users], self.lately[users] = 1, 0
        self.reading[:, users] = self.last_sure[:, users] = position
        self._variances[:2, :, users] = variance

    def give_up(self, users: Index) -> None:
        self.last_sure[:, users] = np.clip(self.last_sure[:, users], -self._limits, self._limits)
        self.guess[:, users], self.gone[users] = self.last_sure[:, users], np.inf
        self.losses[users] += 1

    def decay(self, users: Index) -> None:
        """Lower the level of lost paths as if each step had found them 10 dB down."""
        self.level[users] = np.maximum(self.level[users] - math.log(10) * self._rate[users], -250)

    def review(self, steps: int, quadrature: tuple[Real, Real, Real] | None) -> None:
        """Learn the fading and the lasting errors, and give up filters that are of no more use."""
        (rises, weights), self._rises = np.array(self._rises).swapaxes(0, 1), []
        self._steps = np.minimum(self._steps + steps, LIFETIME)
        # One fall, however deep, is only one sign of fading.
        changes = np.minimum(np.abs(rises) + (_RIPPLE - self.fading), 1.0)
        self.fading = self.fading + np.vecdot(changes.T, weights.T) / self._steps
        self._rising += (
            np.vecdot((np.minimum(np.maximum(rises, 0.0), 1.0) - self._rising).T, weights.T)
            / MEMORY
        )
        motion, own, tracked = self.motion, self._variances, self.taken / (1 + self.gone)
        self._rate, chances, speed = _rate(self.fading), motion.error_chances, motion.speed
        self.losses *= (1 - GOING) ** steps
        glint, energy = self._glint, np.divide(*self._energies) + 1
        glint.review(steps, motion.position, speed, self.level, energy)
        if quadrature is None:
            glint.weigh_swings(own[0], self.level, energy, tracked * (steps / self._steps))
        else:
            glint.weigh_quadrature(*quadrature, tracked * (steps / self._steps))
        share = np.where(chances[2] > 0.5, REFLECTIONS[1], REFLECTIONS[0])
        scattered = share * (chances[1] + chances[2] > 0.5) * np.minimum(own[2], 1.0)
        self._scattered += (scattered - self._scattered) * tracked * (steps / LIFETIME)
        # A slow reflection passes for motion, but it also makes the level swing beyond what noise
        # and ripple explain. Only rises show that, since a path that is blocked falls too.
        swing = 2 * np.pi * self._rising**2 - 2 * (2 / energy + _RIPPLE**2)
        self._lasting = np.maximum(np.maximum(self._scattered, GLINT**2 * swing), glint.variance)
        if self._leaked:
            self._lasting += chances[3] * np.clip(own[0] / glint.excess - own[3], 0, 1)

        useless = (np.abs(motion.position) > self._limits + 1) | (np.abs(speed) > 4 * SPEED)
        useless |= motion.variance > (REACHES[-2] / 3) ** 2  # no window holds the prediction
        if np.count_nonzero(useless):
            users = np.flatnonzero(useless.any(axis=0))
            self.give_up(users[np.isfinite(self.gone[users])])
            still = np.zeros((len(self.edges), len(users)))
            motion.start(users, self.last_sure[:, users], still + 1, still)
        motion.recentre()


def _product(rows: Real) -> Real:
    return np.asarray(rows[0] if len(rows) == 1 else rows.prod(axis=0))


def _rate(fading: Real) -> Real:
    """The gain of the level's running mean.

    A steady path that falls has been blocked, and its level follows within a few steps. One that
    fades will come back, so its level is the mean of up to `MEMORY` steps.
    """
    return np.asarray(1 / (3 + MEMORY * fading * fading))
