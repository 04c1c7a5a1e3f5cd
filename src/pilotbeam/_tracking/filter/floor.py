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


class FlooredNoise(NoiseLevel):
    """A `stated` power is the least that the noise can have. Floors are means over the beams."""

    def __init__(self, link: Link, noise: Noise, gain: float, stated: float | None, users: int):
        super().__init__(link, noise, gain, None, users)
        radio, self._least = noise.radio, stated or 0.0
        floors = link.floors * radio.table_noise
        self._shape = floors / floors.mean() if floors.all() else np.ones(len(floors))
        self._floor, self._variance = np.full(users, floors.mean()), np.zeros(users)
        self._typical_path = np.full(users, radio.table_noise / radio.follows)
        self._error = 2 * float(np.mean(radio.report_variance)) ** 0.5
        self.detector = Detector(np.ones(users), *np.full((2, users), TRUST))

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
        if self._waiting:
            first = self._first(np.isfinite(weakest))
            self._begin(first, weakest[first], reports[first].max(axis=1, initial=0))
            level = np.where(first, self._typical_path, level)
        # No report lies much below the floor.
        self._floor = np.minimum(self._floor, weakest * (1 + 2 * self._error))
        self._variance = np.minimum(
            self._variance + (GOING * self._floor) ** 2 / 10, weakest**2 / 4
        )
        floors = self._floor[:, None] * shape
        # Reflections follow the path, which is about as strong as expected if the reports allow.
        shown = (reports - floors).max(axis=1) / each
        level = np.where(shown > 0, np.clip(level, shown / 4, 10 * shown), level)
        self.white = np.maximum(radio.follows * level, self._least)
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
        (slope, curvature), weight = left.floor_evidence(), left.shown / self.detector.excess
        most = 2 * np.sqrt(self._variance)
        self._variance = self._variance / (1 + self._variance / self.white**2 * curvature * weight)
        step = np.clip(self._variance / self.white * slope * weight, -most, most)
        self._floor = np.maximum(self._floor + step, 0)

    def review(self, snr: Real) -> tuple[str, ...]:
        if self._freedom >= 1:
            # The table's errors stand until a memory's worth of evidence shows larger ones.
            evidence = np.minimum(self._averaged(0.0) * self._freedom / MEMORY, 1)
            self.detector = self.detector._replace(
                excess=np.exp(np.maximum(self._mean * evidence, 0))
            )
        return ()

    def _begin(self, users: Mask, weakest: Real, strongest: Real) -> None:
        """The table's floor and level hold unless the first reports lie below or far above them."""
        floor, path = self._floor[users], self._typical_path[users] * self._gain / self._beams
        highest = floor + path * math.exp(2 * self._noise.radio.fading)
        holds = (floor > 0) & (weakest > 0.7 * floor) & (weakest < highest)
        scale = np.where(holds, 1, strongest / (floor + path))
        self._floor[users] = floor * scale
        self._typical_path[users] *= scale
        self._variance[users] = (
            np.where(holds, np.hypot(floor, weakest - floor) / 10, weakest / 2) ** 2
        )
        self.detector.floor_trust[users] = TRUST * (holds | bool(self._least))
