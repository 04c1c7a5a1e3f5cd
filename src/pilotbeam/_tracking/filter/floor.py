"""The noise of measured patterns, which follows the path's level over a floor that stays.

Each user's floor has a Kalman filter. With g and I the slope and the curvature of a sounding's
log-likelihood by the floor F, and V the variance of F,

    V ← V / (1 + V I),        F ← F + V g.
"""

import math
from dataclasses import replace

import numpy as np

from pilotbeam._core import Noise
from pilotbeam._scenario import Link
from pilotbeam._tracking.filter.assumptions import GOING, MEMORY, TRUST
from pilotbeam._tracking.filter.evidence import Detector
from pilotbeam._tracking.filter.noise import Leftover, NoiseLevel
from pilotbeam._types import Index, Mask, Real

# Noise that is not stated has between these shares of the strongest beam's power, however clean the
# table is. It takes up what the deviances exceed their due by, beyond this factor. Noise that is
# taken for errors in dB loses the path, while the reverse costs little.
_SHARES, _MOST_EXCESS = (3e-4, 3e-2), 3.0


class FlooredNoise(NoiseLevel):
    """A `stated` power is the least that the noise can have. Floors are means over the beams."""

    def __init__(self, link: Link, noise: Noise, gain: float, stated: float | None, snr: Real):
        super().__init__(link, noise, gain, None, snr)
        link = self._link = link if link.radio.follows else link.mirror
        users = len(snr)
        radio, self._least = noise.radio, stated or 0.0
        floors = link.floors * radio.table_noise
        self._shape = floors / floors.mean() if floors.all() else np.ones(len(floors))
        self._floor, self._variance = np.full(users, floors.mean()), np.zeros(users)
        self._typical_path = np.full(users, radio.table_noise / radio.follows)
        self._error = 2 * float(np.mean(radio.report_variance)) ** 0.5
        self.detector = Detector(np.ones(users), np.full(users, TRUST), np.zeros(users))
        # Whether the floor is known, and the mean log power of the soundings that showed no path.
        self._known, self._background = np.zeros(users, bool), np.zeros(users)
        self._pathless = np.zeros(users)
        # The least and the most that the noise may be, over the path's level.
        shares = np.array([0, 0] if stated else _SHARES) * gain / self._beams
        self._shares = tuple(np.maximum(shares, radio.follows).tolist())
        self._follows = np.full(users, self._shares[0])

    @property
    def faintest(self) -> Real:
        return np.asarray(self._error * self._floor * np.sqrt(self.detector.excess) + self._least)

    @property
    def reference(self) -> Real:
        return np.asarray(self._typical_path * self._noise.radio.follows)

    def of(
        self, soundings: Real, valid: Mask, level: Real, sent: Index | None
    ) -> tuple[Noise, Real]:
        assert sent is not None
        radio, shape, heard = self._noise.radio, self._shape[sent], soundings[:, 0] > 0
        reports, each = heard * soundings[:, 0] ** 2, self._gain / self._beams
        weakest = np.where(heard, reports / shape, np.inf).min(axis=1)
        if self._unset.any():
            first = self._first(np.isfinite(weakest))
            self._begin(first, weakest[first], reports[first])
            level = np.where(first, self._typical_path, level)
        # An unknown floor stays too, so it cannot explain a sounding far above those before it.
        counts = np.maximum(heard.sum(axis=1), 1)
        self._rise = np.log(reports.sum(axis=1) / counts + 1e-300) - self._background
        unlikely = np.maximum(self._rise, 0) ** 2 * counts / 4 * (self._pathless > 0)
        self.detector.floor_trust[:] = np.where(self._known, TRUST, np.minimum(unlikely, TRUST))
        # No report lies much below the floor.
        self._floor = np.minimum(self._floor, weakest * (1 + 2 * self._error))
        self._variance = np.minimum(
            self._variance + (GOING * self._floor) ** 2 / 10, weakest**2 / 4
        )
        floors = self._floor[:, None] * shape
        # Reflections follow the path, which is about as strong as expected if the reports allow.
        shown = (reports - floors).max(axis=1) / each
        level = np.where(shown > 0, np.clip(level, shown / 4, 10 * shown), level)
        self.white = np.maximum(self._follows * level, self._least)
        white = self.white[:, None]
        radio = replace(
            radio,
            floor=floors / white,
            floor_error=np.sqrt(self._variance)[:, None] / white,
            report_error=self._link.report_errors[sent],
        )
        noise = replace(self._noise, radio=radio)
        return noise, noise.filled(soundings / np.sqrt(white)[:, None])

    def learn(self, left: Leftover) -> None:
        """Only the fit of a path shows the reports' errors, since there is no noise without one."""
        self._add(left, (left.shown > 0.5) & self._noise.complete(left.seen))
        pathless = (left.shown < 0.5) & (left.seen > 0).any(axis=(1, 2))
        self._pathless = np.minimum(self._pathless + pathless, MEMORY)
        self._background += self._rise * pathless / np.maximum(self._pathless, 1)
        (slope, curvature), weight = left.floor_evidence(), left.shown / self.detector.excess
        if len(quiet := left.quiet):
            # With no path, the reports are the floor itself, as far as they agree.
            reports = left.seen[quiet, 0] ** 2
            mean, heard = reports.mean(axis=1), (left.seen[quiet, 0] > 0).all(axis=1)
            curvature[quiet] = heard / (4 * reports.var(axis=1) + (self._error * mean) ** 2 + 1)
            slope[quiet] = (mean - (self._floor / self.white)[quiet]) * curvature[quiet]
            weight[quiet] = 1
        most = 2 * np.sqrt(self._variance)
        self._variance = self._variance / (1 + self._variance / self.white**2 * curvature * weight)
        step = np.clip(self._variance / self.white * slope * weight, -most, most)
        self._floor = np.maximum(self._floor + step, 0)

    def review(self, snr: Real, tracked: Mask) -> tuple[str, ...]:
        if self._freedom >= 1:
            # The table's errors stand until a memory's worth of evidence shows larger ones.
            evidence = np.minimum(self._averaged(0.0) * self._freedom / MEMORY, 1)
            excess = np.exp(self._mean * evidence)
            follows = np.clip(self._follows * excess / excess.clip(1, _MOST_EXCESS), *self._shares)
            self._mean -= (rise := np.log(follows / self._follows))
            self._follows, excess = follows, np.maximum(excess * np.exp(-rise), 1)
            self.detector = self.detector._replace(excess=excess)
        return ()

    def _begin(self, users: Mask, weakest: Real, reports: Real) -> None:
        """The table's floor and level hold unless the first reports lie below or far above them."""
        floor, path = self._floor[users], self._typical_path[users] * self._gain / self._beams
        highest = floor + path * math.exp(2 * self._noise.radio.fading)
        holds = (floor > 0) & (weakest > 0.7 * floor) & (weakest < highest)
        scale = np.where(holds, 1, reports.max(axis=1, initial=0) / (floor + path))
        self._floor[users] = floor * scale
        self._typical_path[users] *= scale
        # The more beams were left out, the further below the weakest report a floor must be.
        highest = weakest * np.count_nonzero(reports, axis=1) / self._beams
        error = np.where(holds, np.hypot(floor, weakest - floor) / 10, highest / 2)
        self._variance[users] = error**2
        self._known[users] = holds & bool(self._noise.radio.fading) | bool(self._least)
