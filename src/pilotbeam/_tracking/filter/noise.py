"""Each user's noise power, from what fits leave unexplained.

A deviance is the noise power times a gamma variable. Deviances are averaged as logarithms, which a
wild sounding moves little and a new scale quickly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.table.scatter import SIGNIFICANT
from pilotbeam._core import Noise
from pilotbeam._core.vectors import power
from pilotbeam._scenario import Link
from pilotbeam._tracking.beams.designs import beam_count, slot_count
from pilotbeam._tracking.filter.assumptions import MEMORY, TRUST
from pilotbeam._tracking.filter.evidence import Detector
from pilotbeam._types import Complex, Index, Mask, Real

# A stated power is rejected where the residuals are so many times larger, beside what reflections
# add.
_WRONG_SCALE = 10.0


class Leftover(NamedTuple):
    """What the best fit of each sounding leaves.

    Attributes:
        seen, valid: the soundings at unit noise power, and which of them can be used.
        deviance: of that fit.
        shown: the chance that the fit is a path's.
        quiet: the users whose soundings the search found to hold no path at all.
        floor_evidence: gives the slope and the curvature of the log-likelihood by the floor.
        level: the noise power, where the subcarriers show it apart from any path.
    """

    seen: Complex
    valid: Mask
    deviance: Real
    shown: Real
    quiet: Index
    floor_evidence: Callable[[], tuple[Real, Real]]
    level: Real | None


def spare_numbers(link: Link) -> float:
    """How many real numbers of a sounding a fit leaves over, from which the noise is learnt."""
    beams, angles = beam_count(link), link.tx.region.dimension
    if link.rx is not None and link.chains > 1:
        angles += link.rx.region.dimension
    samples = link.chains * beams
    heard = np.arange(samples) < (link.radio.strongest or samples)
    return float(link.noise.freedom(heard.reshape(1, -1, beams) + 0.0, angles)[0])


class NoiseLevel:
    """The receiver's noise, in the samples' unit.

    Attributes:
        white: its power in each sample of the last sounding.
        detector: with what else is known of it.
    """

    def __init__(self, link: Link, noise: Noise, gain: float, stated: float | None, snr: Real):
        """The narrowest beams have this `gain`, and the users' paths are expected at this `snr`.

        `stated` is None if the power is to be learnt.
        """
        from scipy.special import digamma, polygamma

        self._snr, self._noise, self._gain, self._stated = snr, noise, gain, stated
        users = len(snr)
        self._beams, self._freedom = slot_count(link), spare_numbers(link)
        growing = 2 * float(np.mean(noise.radio.report_variance)) / self._beams
        self._growing = gain * (growing + noise.leaked_share(self._beams))
        shape = max(self._freedom, 1) / 2
        self._typical, self._deviation = math.exp(digamma(shape)), math.sqrt(polygamma(1, shape))
        self.white, trust = np.full(users, stated or 1.0), np.full(users, TRUST * bool(stated))
        self.detector = Detector(np.ones(users), trust, trust)
        self._mean, self._rejected = np.log(self.white), np.zeros(users, bool)
        self._count, self._new = np.zeros(users), list[tuple[Real, Complex, Mask]]()
        self._unset = np.ones(users, bool)

    @property
    def faintest(self) -> Real:
        """The power beside which a path must stand out."""
        return self.white

    @property
    def reference(self) -> Real:
        """The noise power to which the scenario's SNR refers."""
        return self.white

    @property
    def may_hold_a_path(self) -> bool:
        """Whether all power counts as noise until a path is found."""
        return self._stated is None and not self._noise.radio.follows

    def of(
        self, soundings: Complex, valid: Mask, level: Real, sent: Index | None
    ) -> tuple[Noise, Complex]:
        """New soundings at unit noise power, with their noise. Paths have the power `level`."""
        if self._stated is None and self._unset.any():
            # A first sounding is taken to be at the scenario's SNR, with no trust in that.
            energy = power(soundings.reshape(len(valid), -1))
            first, usual = self._first(energy > 0), soundings[0].size + self._snr * self._gain
            self.white = np.where(first, energy / usual, self.white)
            self._mean = np.where(first, np.log(self.white), self._mean)
        return self._noise, self._noise.filled(soundings / np.sqrt(self.white)[:, None, None])

    def learn(self, left: Leftover) -> None:
        deviance, seen = left.deviance, left.seen
        if left.level is not None:  # the highest peak of noise is no fair sample of it
            np.copyto(deviance, self._typical * left.level / self.white, where=left.shown <= 0.5)
        elif len(left.quiet):  # what a fit takes from noise alone is no path's
            samples = seen[left.quiet].reshape(len(left.quiet), -1)
            deviance[left.quiet] = power(samples) * (self._typical / (samples.shape[1] - 0.5))
        self._add(left, left.valid & self._noise.complete(seen))

    def review(self, snr: Real, tracked: Mask) -> tuple[str, ...]:
        """Renew the estimates, beside paths of this SNR. Say if they contradict a stated power."""
        if self._freedom < 1:
            return ()
        count, stated = self._averaged(np.log(self.white)), self._stated
        earned = TRUST * np.minimum(count * self._freedom / MEMORY, 1)
        # A path far stronger than the scenario's may as well be a floor.
        plausible = snr < _WRONG_SCALE**2 * self._snr
        snr = snr * tracked
        # Errors that grow with the signal hide how low the noise is.
        hidden = snr * self._growing
        shown = np.maximum(np.exp(self._mean), self.white * hidden / (1 + hidden))
        if stated is None:
            self.white, self.detector = shown, Detector(self.detector.excess, earned, earned)
            return ()
        # Reflections often raise the residuals, so a full average is taken as it is. But only a
        # wrong scale lowers them, and the logarithm has a long tail on that side.
        doubt = SIGNIFICANT * self._deviation / np.sqrt(np.maximum(count, 1))
        low = shown < stated * np.exp(-1.5 * doubt)
        high = shown > stated * np.exp(doubt - SIGNIFICANT * self._deviation * MEMORY**-0.5)
        # Other paths leave less in each sample than the main one brings at the scenario's SNR.
        explicable = _WRONG_SCALE + np.minimum(snr, self._snr) * self._gain / self._beams
        wrong = shown > stated * np.where(self._rejected, _WRONG_SCALE, explicable)
        self._rejected = (low | (high & wrong)) & (count > MEMORY / 4)
        self.white, trust = (
            np.where(self._rejected, shown, stated),
            np.where(low | high, earned, TRUST),
        )
        self.detector = Detector(np.where(high, shown / self.white, 1.0), trust, trust * plausible)
        if not np.count_nonzero(self._rejected):
            return ()
        side = "above" if np.mean(high[self._rejected]) > 0.5 else "below"
        return (
            f"The noise in the samples{whose(self._rejected)} is far {side} noise_power = "
            f"{stated:g}. The tracker uses its own estimate, which is the state's noise_power. "
            'Check the samples\' scale, or give noise_power="auto".',
        )

    def _first(self, heard: Mask) -> Mask:
        """Which users have just been heard for the first time."""
        first, self._unset = self._unset & heard, self._unset & ~heard
        return first

    def _add(self, left: Leftover, telling: Mask) -> None:
        if self._freedom >= 1:
            self._new.append((left.deviance, left.seen.T, telling))

    def _averaged(self, unit: Real | float) -> Real:
        """Fold the new deviances, whose unit has this logarithm, into the mean. Count them all."""
        (deviance, seen, telling), self._new = map(np.array, zip(*self._new, strict=True)), []
        energy = (seen * seen.conj()).real.sum(axis=(1, 2))
        # A fit that happens to be perfect must not weigh like a new scale.
        least = np.minimum(energy + 1e-30, 1.0) * (self._typical / 10) + energy * 1e-7
        surprises = np.log(np.maximum(deviance, least) / self._typical) + (unit - self._mean)
        self._count = np.minimum(self._count + telling.sum(axis=0), MEMORY)
        self._mean = self._mean + (surprises * telling).sum(axis=0) / np.maximum(self._count, 1)
        return np.asarray(self._count)


def whose(users: Mask) -> str:
    """For a warning that concerns these users."""
    return f" of {np.count_nonzero(users)} of the {len(users)} users" if len(users) > 1 else ""
