"""The belief about every user's path, and the beams that follow from it.

Each user has one tracked path, which every step updates. The `Acquisition` keeps the belief about
other paths, and asks for a sounding when one is worth it.
"""

import numpy as np

from pilotbeam._arrays import Region
from pilotbeam._scenario import Link
from pilotbeam._tracking.acquisition import Acquisition
from pilotbeam._tracking.both_ends import BothEnds
from pilotbeam._tracking.cautions import cautions
from pilotbeam._tracking.designs import REACHES, beam_count, window_about, window_link
from pilotbeam._tracking.evidence import Detector
from pilotbeam._tracking.noise import NoiseLevel
from pilotbeam._tracking.path import NONE, TrackedPath
from pilotbeam._tracking.priors import FAINTEST
from pilotbeam._tracking.repertoire import Repertoire
from pilotbeam._tracking.scalars import Each, exp, log, maximum, minimum, plain, where
from pilotbeam._tracking.search import SearchGrid
from pilotbeam._types import Complex

# What changes slowly is looked at only so often.
_STEPS_BETWEEN_REVIEWS = 8


class Posterior:
    """Arrays have the users on their last axis, but for soundings and weights.

    Attributes:
        windows, sent: what each user is sent next, and was sent last.
        position, variance, status, snr: as of the last sounding. The status counts 0 for locked,
            1 for coasting and 2 for searching.
    """

    def __init__(
        self,
        link: Link,
        repertoire: Repertoire,
        searched: Region,
        noise_power: float | None,
        users: int,
    ) -> None:
        """`noise_power` is None if it is to be learned."""
        self._link, self._users, self._stated = link, users, noise_power
        field = repertoire.field
        middle = field.positions(link.tx.region.centre[None])[:, 0]
        narrowest = window_about(field, middle, REACHES[0])
        measurement = self._measurement = window_link(link, field, narrowest, movable=False).noise
        self.repertoire, detector = repertoire, Detector(measurement, beam_count(link))
        self.ends = BothEnds(link, repertoire, measurement, users)
        self._search = SearchGrid(repertoire, searched, measurement, detector, users)
        self._gain = self._search.best_gain * self.ends.rx_gain
        self._standing = tuple(cautions(link, searched))
        self.reset()

    def reset(self) -> None:
        link, users, ends = self._link, self._users, self.ends
        ranges = [link.tx.region, *([link.rx.region] if link.rx else [])]
        pairs = list(zip(ends.fields, ranges, strict=False))
        centres = np.vstack([f.positions(r.centre[None]) for f, r in pairs]).repeat(users, axis=1)
        halves = np.vstack([r.width[:, None] / f.unit / 2 for f, r in pairs]).repeat(users, axis=1)
        self.noise = NoiseLevel(link, self._measurement, self._gain, self._stated, users)
        self.path = TrackedPath(ends.fields, centres, repeating=link.patterns is not None)
        self._acquisition = Acquisition(self._search, ends, self.path, link.snr, centres, halves)
        self.windows = np.full(users, -1)
        self.warnings = self._standing
        self._steps = 0
        self._aim()

    @property
    def weights(self) -> Complex:
        return self.ends.weights(self._slots[0])

    def update(self, soundings: Complex, energy: Each, valid: Each) -> None:
        """Take white soundings (users, chains, beams). Those that are not `valid` say nothing."""
        noise, path, acquisition, slots = self.noise, self.path, self._acquisition, self._slots
        white, excess = noise.of(energy), noise.excess
        soundings = (soundings.T * white**-0.5).T
        reading = self.ends.read(slots, soundings, energy / white, excess, path.motion.variance)

        energy, residual = reading.energy, reading.energy - reading.explained
        snr, detector = exp(plain(path.level.mean)) / white, self._search.detector
        rise = log((reading.explained + excess) / (snr * reading.gain + 2 * excess))
        expected = maximum(snr, FAINTEST / self._gain) * reading.gain / excess
        share, meant = detector.noise_share(energy), acquisition.tracking & valid
        evidence = detector.log_ratio(
            energy / excess, share, residual / excess, reading.phases, expected, noise.trust
        )
        if not noise.absolute:
            evidence = minimum(evidence, plain(detector.by_shape(soundings, reading.signature)))
        ratio = path.update(reading, evidence, rise, excess, expected * share, meant)

        telling = valid
        if len(acquisition.users):
            residual, telling = acquisition.observe(
                soundings, slots[0], valid, ratio, noise, residual
            )
            acquisition.accept(soundings, self.windows, white, excess, absolute=noise.absolute)
            if not noise.absolute:
                # Only a path's residuals show the error. With none, it returns to the table's.
                lost = plain(path.gone) == NONE
                residual, telling = where(lost, noise.typical, residual), meant | (lost & valid)
        if self._link.radio.reports_power:
            residual = residual + noise.unheard(soundings)
        noise.learn(residual, energy, share, telling)

        self._summarise(valid)
        path.motion.predict()
        self._steps += 1
        if not self._steps % _STEPS_BETWEEN_REVIEWS:
            path.review(_STEPS_BETWEEN_REVIEWS)
            snr = self.snr * self._link.unit_snr * (plain(path.gone) < NONE)
            self.warnings = noise.review(snr) + self._standing
        self._aim()

    def _summarise(self, valid: Each) -> None:
        path, self.sent = self.path, self.windows
        status, self.position, self.variance = path.summary()
        self.status = where(valid | (status > 0), status, 1)
        snr = exp(plain(path.level.mean)) / self.noise.white
        snr = where(plain(path.gone) == NONE, plain(self._acquisition.usual), snr)
        self.snr = snr / self._link.unit_snr

    def _aim(self) -> None:
        """The narrowest windows that hold the predictions, or those that the search asks for."""
        motion = self.path.motion
        cover = self.ends.cover(motion.position, motion.variance)
        windows = np.array(self.repertoire.choice[cover], ndmin=1)
        self._acquisition.plan(windows, self.windows, self.noise.white)
        self.windows = windows
        self._slots = self.ends.slots(windows, cover, motion.position, motion.variance)
