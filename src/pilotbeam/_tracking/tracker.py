"""The tracker: it hands out beams, takes samples, and says where the path is."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._bounds.local import normalised, power
from pilotbeam._errors import InputError
from pilotbeam._estimation.soundings import as_soundings
from pilotbeam._scenario import Link, Scenario
from pilotbeam._synthesis.evaluation import checked_scenario
from pilotbeam._threads import single_threaded
from pilotbeam._tracking.codebook import Codebook, optimal
from pilotbeam._tracking.field import Field, extent, transmit_extent
from pilotbeam._tracking.filter import MotionFilter
from pilotbeam._tracking.search import Search
from pilotbeam._tracking.window import Measurement, Window
from pilotbeam._types import Complex, Real

Status = Literal["locked", "coasting", "searching"]

_DEVIATIONS_COVERED = 3.0
_WIDEST_LOCK = 4.0  # beamwidths on each side
_GATE = 5.0**2
_SURE_SCORE = 12.0
_LOCKING_SCORE = 9.0
_LOCKING_CERTAINTY = 0.95

# Confidence in the lock is a running log-likelihood ratio of path against no path.
_FULL_CONFIDENCE = 10.0
_FIRST_CONFIDENCE = 4.0
_WORST_MISS = -6.0

_SNR_MEMORY = 0.8
_SEARCH_CYCLE = 48


@dataclass(frozen=True, kw_only=True)
class TrackState:
    """The tracker's belief after a sounding. An angle that is not tracked is None.

    For a ULA an azimuth is the cone angle: the one that has the same response at the scenario's
    elevation.

    Attributes:
        status: "locked" when this sounding was used; "coasting" when it was not and the angles
            are predictions; "searching" when there is no path, and they are a best guess.
        aod_range_deg: the azimuths that this sounding's beams were meant for.
        snr_db: the running estimate of the path's SNR.
    """

    status: Status
    aod_deg: float
    aod_std_deg: float
    aod_elevation_deg: float | None = None
    aod_elevation_std_deg: float | None = None
    aoa_deg: float | None = None
    aoa_std_deg: float | None = None
    aoa_elevation_deg: float | None = None
    aoa_elevation_std_deg: float | None = None
    aod_range_deg: tuple[float, float]
    snr_db: float

    @property
    def locked(self) -> bool:
        return self.status == "locked"


class Tracker:
    """Follows one path in closed loop. Send `weights`, pass the samples to `update`, repeat.

    The scenario's range is the first prior and its SNR the first guess. Building a tracker
    designs all the beams it will use, so no step waits for a solver.
    """

    _designer = staticmethod(optimal)

    def __init__(self, scenario: Scenario) -> None:
        link = self._link = Link(checked_scenario(scenario))
        if scenario.beams == 1:
            raise InputError("beams: one beam cannot follow the AoD. Use 2 or more.")
        with single_threaded():
            regions = transmit_extent(scenario)
            self._tx = Field(link.tx, regions.followed)
            self._codebook = Codebook(link, self._tx, regions.searched, self._designer)
            self._search = Search(self._tx, regions.searched, self._codebook)
            self._rx: Field | None = None
            if scenario.rx is not None and link.rx is not None and link.chains > 1:
                self._rx = Field(link.rx, extent(scenario.rx).followed)
                self._rx_points = self._rx.manifold.grid(
                    4 if link.rx.region.dimension == 1 else 2.5
                )
                self._rx_responses = self._rx.manifold.values(self._rx_points)
        self._fields = [field for field in (self._tx, self._rx) if field is not None]
        self._split = link.tx.region.dimension
        self._shape = (link.chains, self._codebook.beams)
        self.reset()

    def reset(self) -> None:
        """Forget the path and start again from the scenario's range. The beams are kept."""
        link = self._link
        priors = [link.tx.region, *([link.rx.region] if link.rx and self._rx else [])]
        self._guess = np.concatenate([region.centre for region in priors])
        self._guess_variance = np.concatenate([region.width**2 / 12 for region in priors])
        self._filter: MotionFilter | None = None
        self._confidence, self._searched_for = 0.0, 0
        self._snr = link.snr
        self._rx_gain = (
            1.0 if link.rx is None else float(power(link.rx.values(link.rx.region.centre[None]))[0])
        )
        self._search.start(np.array(priors[0].lower), np.array(priors[0].upper), 0.98)
        self._aim()

    @property
    def weights(self) -> Complex:
        """The beams for the next sounding, shape (elements, beams)."""
        return self._weights

    def update(self, samples: ArrayLike) -> TrackState:
        """Take one sounding of shape (rx chains, beams), scaled to unit noise power."""
        sounding = self._checked(samples)
        status: Status = "coasting"
        if self._filter is not None:
            status = self._follow(self._filter, sounding)
        elif sounding is not None:
            status = self._look(sounding)
        else:
            status = "searching"
        state = self._state(status)
        if self._filter is not None:
            self._filter.predict()
        self._aim()
        return state

    def _checked(self, samples: ArrayLike) -> Complex | None:
        """The white sounding, or None if it says nothing."""
        ready = isinstance(samples, np.ndarray) and samples.shape == self._shape
        if not (ready and samples.dtype == complex):  # type: ignore[union-attr]
            soundings = as_soundings(samples, *self._shape, None)
            if len(soundings) > 1:
                raise InputError(f"samples: give one sounding at a time, of shape {self._shape}.")
            samples = soundings[0].astype(complex)
        sounding = np.asarray(samples)
        if not 0 < np.abs(sounding).max() < 1e50:
            return None
        return sounding if self._link.whitening is None else self._link.whitening @ sounding

    def _follow(self, motion: MotionFilter, sounding: Complex | None) -> Status:
        if sounding is None:
            return "coasting"
        found, gain, score = self._measure(sounding, self._window, motion.position, motion.variance)
        point = np.concatenate([m.point for m in found])
        variance = np.concatenate([m.variance for m in found])
        gated = not (
            ((point - motion.position) ** 2 / (variance + motion.variance)).max() < _GATE
            and variance.max() < math.inf
        )

        # The log-likelihood ratio for a path at half of the expected energy, as a guard.
        half = self._snr * gain / 2
        evidence = 2 * math.sqrt(half * score) - half - 2.5
        unexplained = float(np.vdot(sounding, sounding).real) - score - 3 * sounding.size
        if score > _SURE_SCORE and unexplained < score / 4:
            evidence = max(evidence, 1.0)
        elif unexplained > score:
            evidence = _WORST_MISS
        used = evidence > -1 and not gated
        if gated:
            evidence = min(evidence, _WORST_MISS / 2 if score > _SURE_SCORE else -1.0)
        self._confidence = min(self._confidence + max(evidence, _WORST_MISS), _FULL_CONFIDENCE)

        if used:
            motion.correct(point, variance)
            self._measured = point
            self._snr += (1 - _SNR_MEMORY) * (max(score - 1.5, 1) / gain - self._snr)
            return "locked"
        if self._confidence < 0:
            self._lose(motion)
            return "searching"
        if evidence < _WORST_MISS / 3:
            motion.expect_a_manoeuvre()
        return "coasting"

    def _look(self, sounding: Complex) -> Status:
        """One step of the search, which ends in a lock when the path has been placed."""
        seen, arrival = sounding[0], np.empty(0)
        if self._rx is not None:
            combined = normalised(self._rx_responses).conj() @ sounding
            best = int(power(combined).argmax())
            seen, arrival = combined[best], self._rx_points[best]
        sighting = self._search.observe(self._weights, seen, self._assumed_snr())
        self._searched_for += 1
        if sighting.certainty < 0.4:
            return "searching"

        position = np.concatenate([sighting.point, arrival])
        beamwidths = self._beamwidths(position)
        window = Window(self._tx, sighting.point, 0.6 * beamwidths[: self._split])
        found, gain, score = self._measure(sounding, window, position, beamwidths**2 / 16)
        point = np.concatenate([m.point for m in found])
        variance = np.concatenate([m.variance for m in found])
        crowd = math.log(len(self._rx_points)) if self._rx else 0
        if score < _LOCKING_SCORE + crowd or not np.all(
            np.abs(point - position) + np.sqrt(variance) < beamwidths
        ):
            return "searching"
        self._guess = point
        if sighting.certainty < _LOCKING_CERTAINTY:
            return "searching"
        self._filter = MotionFilter(point, variance, beamwidths)
        self._measured, self._snr, self._confidence = point, score / gain, _FIRST_CONFIDENCE
        return "locked"

    def _measure(
        self, sounding: Complex, window: Window, position: Real, variance: Real
    ) -> tuple[list[Measurement], float, float]:
        """Each end's peak near the position, their joint gain, and the energy they explain."""
        split, signatures = self._split, window.responses @ self._weights
        if self._rx is None:
            departure = window.measure(signatures, sounding[0], variance[:split])
            return [departure], departure.gain * self._rx_gain, departure.score
        centre = position[split:]
        half = np.maximum(
            0.6 * self._rx.beamwidth(self._rx.inside(centre)), 4 * np.sqrt(variance[split:])
        )
        rx = Window(self._rx, centre, half)
        rough = rx.measure(rx.responses, sounding, variance[split:])
        departure = window.measure(signatures, rough.signature.conj() @ sounding, variance[:split])
        arrival = rx.measure(rx.responses, sounding @ departure.signature.conj(), variance[split:])
        self._rx_gain = arrival.gain
        return [departure, arrival], departure.gain * arrival.gain, arrival.score

    def _lose(self, motion: MotionFilter) -> None:
        self._guess, self._filter, self._searched_for = motion.position, None, 0
        centre = self._tx.inside(motion.position[: self._split])
        reach = 2 * np.sqrt(motion.variance[: self._split]) + self._tx.beamwidth(centre)
        self._search.start(centre - reach, centre + reach, 0.1)
        self._guess_variance = np.concatenate(
            [field.region.width**2 / 12 for field in self._fields]
        )

    def _assumed_snr(self) -> float:
        """The longer a search takes, the weaker the path it looks for, and then it starts over."""
        return max(self._snr * self._rx_gain, 1e-6) / 2 ** (self._searched_for % _SEARCH_CYCLE // 8)

    def _aim(self) -> None:
        """Choose the next beams: the narrowest window that covers the prediction."""
        reaches, motion = self._codebook.reaches, self._filter
        if motion is not None:
            centre = motion.position[: self._split]
            inside = self._tx.inside(centre)
            beamwidth = self._tx.beamwidth(inside)
            needed = _DEVIATIONS_COVERED * math.sqrt(
                (motion.variance[: self._split] / beamwidth**2).max()
            )
            strayed = not self._tx.circular and (np.abs(inside - centre) > beamwidth).any()
            if needed > 2 * _WIDEST_LOCK or strayed:
                self._lose(motion)
            else:
                level = next(
                    (i for i, r in enumerate(reaches) if r >= min(needed, _WIDEST_LOCK)),
                    len(reaches) - 1,
                )
                self._window = Window(self._tx, centre, (reaches[level] + 0.35) * beamwidth)
                response = self._window.central_response
        if self._filter is None:
            level, centre, response = self._search.next_window(self._assumed_snr())
            beamwidth = self._tx.beamwidth(self._tx.inside(centre))
        self._weights = self._codebook.weights(level, centre, response)
        self._weights.flags.writeable = False
        self._covered = centre, reaches[level] * beamwidth

    def _beamwidths(self, position: Real) -> Real:
        parts = zip(self._fields, np.split(position, [self._split]), strict=False)
        return np.concatenate([field.beamwidth(field.inside(part)) for field, part in parts])

    def _state(self, status: Status) -> TrackState:
        motion = self._filter
        position = self._guess if motion is None else motion.position
        deviation = np.sqrt(self._guess_variance if motion is None else motion.variance)
        angles: dict[str, Any] = {}
        parts = [slice(self._split), slice(self._split, None)]
        for name, field, part in zip(("aod", "aoa"), self._fields, parts, strict=False):
            for suffix, (angle, spread) in zip(
                ("", "_elevation"), field.degrees(position[part], deviation[part]), strict=False
            ):
                angles[f"{name}{suffix}_deg"], angles[f"{name}{suffix}_std_deg"] = angle, spread
        middle, half = self._tx.degrees(*self._covered)[0]
        return TrackState(
            status=status,
            aod_range_deg=(middle - half, middle + half),
            snr_db=10 * math.log10(self._snr),
            **angles,
        )
