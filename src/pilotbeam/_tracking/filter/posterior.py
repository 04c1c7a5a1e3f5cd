"""The belief about every user's path, and the beams that follow from it.

A step reads the sounding about the prediction and weighs the reading into the tracked path. It
gives the sounding to the search if that needs it, learns the noise from what is left, and aims the
next beams.
"""

import copy
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pilotbeam._arrays import Region
from pilotbeam._core import Noise
from pilotbeam._core.delays import Delays
from pilotbeam._estimation.serving import Serving
from pilotbeam._limits import check_memory
from pilotbeam._scenario import Link
from pilotbeam._scenario.rays import sounding_axes
from pilotbeam._tracking.beams.designs import beam_count, slot_count
from pilotbeam._tracking.beams.repertoire import Repertoire
from pilotbeam._tracking.filter.acquisition import Acquisition
from pilotbeam._tracking.filter.assumptions import FAINTEST, MEMORY
from pilotbeam._tracking.filter.evidence import Detector
from pilotbeam._tracking.filter.floor import FlooredNoise
from pilotbeam._tracking.filter.glint import Glint
from pilotbeam._tracking.filter.motion import Motion
from pilotbeam._tracking.filter.noise import Leftover, NoiseLevel, whose
from pilotbeam._tracking.filter.pairs import PairGrid
from pilotbeam._tracking.filter.path import TrackedPath
from pilotbeam._tracking.filter.reading import Reader
from pilotbeam._tracking.filter.search import SearchGrid
from pilotbeam._tracking.filter.taps import Taps, combined
from pilotbeam._tracking.priors import Priors
from pilotbeam._types import Complex, Index, Mask, Real

# What changes slowly is looked at only so often, once the first steps have passed.
_STEPS_BETWEEN_REVIEWS = 8
# A path is lost too often if that has happened so many times within about its expected life.
_MANY_LOSSES = 4.5
# About what a user's filters take, with the arrays that a step passes through.
_OTHER_BYTES = 20_000


class Posterior:
    """
    Attributes:
        taps: the delays, if there is a band.
        windows, sent: what each user is sent next, and was sent last.
        status: as of the last sounding: 0 for locked, 1 for coasting and 2 for searching.
        position, variance, snr, best_beam: as of then too.
    """

    windows: Index

    def __init__(
        self,
        link: Link,
        repertoires: Sequence[Repertoire],
        searched: Sequence[Region],
        noise_power: float | None,
        priors: Priors,
        users: int,
    ) -> None:
        """With a repertoire and a region for each end that is steered.

        `noise_power` is None if it is to be learnt. There is one prior, or one for each user.
        """
        self._link, self._stated = link, noise_power
        self._delays = None if link.band is None else Delays(link.band)
        self.repertoire, self.reader = repertoires[0], Reader(link, repertoires, users)
        repertoire, field, alone = self.repertoire, self.repertoire.field, len(repertoires) == 1
        grids = [SearchGrid(*end, alone=alone) for end in zip(repertoires, searched, strict=True)]
        self._search = grids[0] if alone else PairGrid(*grids, flat=link.flat)
        self._gain = self._search.best_gain * self.reader.rx_gain
        middle = field.node(field.positions(link.tx.region.centre[None]))
        weights = repertoire.weights(repertoire.choice[0, middle])[0]
        self._noise = link.through(weights)[1]
        each = self.reader.user_bytes + self._search.user_bytes + 3 * weights.nbytes
        each += 24 * (0 if link.book is None else link.book.shape[1]) + _OTHER_BYTES
        each += 100 * math.prod(sounding_axes(link, beam_count(link)).values())
        check_memory("users", users, each)
        self._serving = None
        if (book := link.book_beams) is not None:
            self._serving = Serving(book.over(field.region))
            self._gains = self._serving.gains(field.points(self._search.positions[: field.axes]))
        corners = np.array([field.positions(priors.lower), field.positions(priors.upper)])
        if link.rx is not None and len(self.reader.fields) > 1:
            ends = self.reader.fields[1].positions(
                np.array([link.rx.region.lower, link.rx.region.upper])
            )
            corners = np.hstack([corners, ends.T[:, :, None].repeat(len(priors.snr), axis=2)])
        first = corners.mean(axis=0), np.abs(corners[1] - corners[0]) / 2, priors.snr
        self._priors = [values.repeat(users // len(priors.snr), axis=-1) for values in first]
        self._begin(np.arange(users))

    def reset(self, users: Index) -> None:
        """Start again from the first priors of these users, in rising order. Others go on."""
        if len(users) == len(self.windows):
            self._begin(users)
            return
        fresh, searched = copy.copy(self), self._acquisition.users
        fresh._begin(users)
        _adopt(self._acquisition, fresh._acquisition, users, len(self.windows))
        _adopt(self.taps, fresh.taps, users, len(self.windows))
        self._search.adopt(users, fresh._search)
        self._acquisition.users = np.union1d(searched, users)
        self.windows, motion = self.windows.copy(), self.path.motion
        self.windows[users] = fresh.windows
        cover = self.reader.cover(motion.position, motion.variance)
        self.aim = self.reader.aim(self.windows, cover, motion.position, motion.variance)

    def _begin(self, numbers: Index) -> None:
        link, users, reader = self._link, len(numbers), self.reader
        centres, halves, snr = (values[..., numbers] for values in self._priors)
        kind = FlooredNoise if self._noise.radio.follows else NoiseLevel
        self.noise = kind(link, self._noise, self._gain, self._stated, snr)
        self.path = TrackedPath(reader.fields, centres, self._noise, slot_count(link))
        self.taps = None if self._delays is None else Taps(self._delays, users)
        self._search = self._search.blank(users)
        self._acquisition = Acquisition(self._search, reader, self.path, self.noise, snr, halves)
        self.windows, self.warnings = np.full(users, -1), tuple[str, ...]()
        self._steps = self._reviewed = 0
        self.best_beam: Index | None = None
        self._aim()

    def update(self, soundings: Complex, valid: Mask) -> None:
        """Take white soundings (users, chains, beams). Those that are not `valid` say nothing.

        A band or polarisations make them (users, polarisations, chains, beams, subcarriers).
        """
        path, acquisition, aim, detector = (
            self.path,
            self._acquisition,
            self.aim,
            self.noise.detector,
        )
        if soundings.ndim > 3:
            soundings = self._narrowed(soundings, valid)
        power, sent = np.exp(path.level), self.selected
        noise, seen = self.noise.of(soundings, valid, self._expected(power), self._patterns(sent))
        reading = self.reader.read(aim, noise, seen, detector.excess)
        best, absence = reading.peaks, noise.absent(seen.reshape(len(seen), -1), detector.excess)
        expected = power / self.noise.white * best.sensitivity
        evidence = detector.no_path_cost(absence) - detector.path_cost(
            best.deviance, reading.explained, np.maximum(expected, FAINTEST), absence.dimensions
        )
        ratio = path.update(
            reading, evidence, expected, detector.excess, acquisition.tracking & valid
        )
        quiet, shown = acquisition.observe(noise, seen, aim, self.windows, valid, ratio, best)
        floor = partial(self.reader.floor_evidence, aim, noise, seen, best.points)
        level = None if self.taps is None else self.taps.level
        self.noise.learn(Leftover(seen, valid, best.deviance, shown, quiet, floor, level))
        if self.taps is not None:
            self.taps.follow(path.taken, np.isinf(path.gone))

        self.sent, (status, self.position, self.variance) = self._own_windows, path.summary()
        self.status = np.maximum(status, ~valid)
        self.snr = self._expected(np.exp(path.level)) / self.noise.white
        if self._serving is not None:
            self.best_beam = self._best_beams(self._serving, noise, seen, best.gain, sent)
        path.motion.predict()
        self._steps += 1
        if self._steps < MEMORY / 2 or not self._steps % _STEPS_BETWEEN_REVIEWS:
            turned = partial(self.reader.quadrature, aim, noise, seen, best.points)
            self._review(None if noise.loses_signs else (*turned(), self.noise.white))
        self._aim()

    @property
    def selected(self) -> Index | None:
        """The places of the next beams in their book, if there is one: shape (users, beams)."""
        selections = self.repertoire.selections
        return None if selections is None else selections[self._own_windows]

    @property
    def rx_selected(self) -> Index | None:
        if (receiver := self.reader.receiver) is None or receiver.selections is None:
            return None
        return np.asarray(receiver.selections[self.repertoire.parted(self.windows)[1]])

    @property
    def _own_windows(self) -> Index:
        return self.repertoire.parted(self.windows)[0] if self.reader.receiver else self.windows

    def _patterns(self, sent: Index | None) -> Index | None:
        """For each slot, the place of the beam whose pattern gives the floor and the error."""
        if not self._link.flat:
            return sent
        if self._link.radio.follows:
            return None if sent is None else np.tile(sent, self._link.chains)
        heard = self.rx_selected
        return None if heard is None else heard.repeat(beam_count(self._link), axis=1)

    def _narrowed(self, soundings: Complex, valid: Mask) -> Complex:
        """The narrow-band soundings of the paths that are likeliest to be the tracked ones."""
        users, polarisations, *shape, subcarriers = soundings.shape
        vectors, costs, noise = soundings, np.zeros(users), self.noise.white
        if self.taps is not None:
            samples = np.where(valid[:, None, None], soundings.reshape(users, -1, subcarriers), 1)
            used = np.asarray(~np.isnan(samples).any(axis=1))
            squint = self.reader.squint(self.aim, self._own_windows, self.path.motion.position)
            vectors, costs = self.taps.chosen(samples, used, self._acquisition.tracking, squint)
            noise = self.taps.level
        vectors = vectors.reshape(users, polarisations, -1) * valid[:, None, None]
        return combined(vectors, costs, noise).reshape(users, *shape)

    def _expected(self, power: Real) -> Real:
        """The tracked paths' powers, or the usual ones where there is none."""
        if not len(self._acquisition.users):
            return power
        return np.where(np.isinf(self.path.gone), self._acquisition.usual_power(slice(None)), power)

    def _best_beams(
        self, serving: Serving, noise: Noise, seen: Complex, gain: Complex, sent: Index | None
    ) -> Index:
        """By the expected power of the tracked path, and of any that the search suspects."""
        field, path, users = self.repertoire.field, self.path, self._acquisition.users
        expected = serving.gains(field.points(self.position[: field.axes])) / (
            1 + path.gone[:, None]
        )
        if len(users):
            # Another path matters if the tracked one has gone, or has sunk below the usual level.
            sunk = self._acquisition.usual_power(users) / (self.snr * self.noise.white)[users] - 1
            weight = np.maximum(sunk, 0) + 1 - 1 / (1 + path.gone[users])
            expected[users] += weight[:, None] * (self._search.chances(users) @ self._gains)
        expected *= np.where(path.taken > 0.5, np.abs(gain) ** 2, self.snr)[:, None]
        return serving.best(noise, expected, seen, None if self._link.flat else sent)

    def _review(self, quadrature: tuple[Real, Real, Real] | None) -> None:
        steps, self._reviewed, path = self._steps - self._reviewed, self._steps, self.path
        path.review(steps, quadrature)
        self.warnings = self.noise.review(self.snr, np.isfinite(path.gone))
        self._acquisition.review(steps)
        if np.count_nonzero(losing := path.losses > _MANY_LOSSES):
            self.warnings += (
                f"The tracker keeps losing the path{whose(losing)}. Send more beams or sound more "
                "often, and check that the samples are in the order of the beams and that the "
                "scenario describes this radio.",
            )

    def _aim(self) -> None:
        """The narrowest windows that hold the predictions, or those that the search asks for."""
        position, variance = self.path.motion.position, self.path.motion.variance
        cover = self.reader.cover(position, variance)
        windows = self.reader.windows(cover, position, variance)
        self._acquisition.plan(windows, self.windows)
        self.windows, self.aim = windows, self.reader.aim(windows, cover, position, variance)


def _adopt(old: Any, new: Any, users: Index, count: int) -> Any:
    """Give some of `count` users the state that a part of the posterior has for them alone.

    That includes the parts that it holds. An array whose shape depends on the number of users has
    them on its last axis.
    """
    if isinstance(new, Detector):
        return Detector(*(_adopt(*pair, users, count) for pair in zip(old, new, strict=True)))
    if isinstance(new, list):  # what awaits the next review has no weight if it is zero
        for pending in old:
            for values in pending if isinstance(pending, tuple) else [pending]:
                values[..., users] = 0
    elif isinstance(new, np.ndarray) and old.shape != new.shape and new.dtype != np.intp:
        old = old.copy()
        old.reshape(-1, count)[:, users] = new.reshape(-1, len(users))
    elif isinstance(new, NoiseLevel | TrackedPath | Acquisition | Motion | Glint | Taps):
        for name, value in vars(new).items():
            setattr(old, name, _adopt(getattr(old, name), value, users, count))
    return old
