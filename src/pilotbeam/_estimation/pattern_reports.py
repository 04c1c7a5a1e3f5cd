"""Estimation from the reports of beams that are known by their patterns.

Each sounding may have any level. It is scaled to put the noise where the table has it, far below
the strongest beam, unless the caller's noise power or the log's own residuals say otherwise.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays.table.pedestal import Pedestals
from pilotbeam._arrays.table.sweeps import at_lowest_value
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._estimation.estimates import Estimates, Estimator, check_noise_power
from pilotbeam._estimation.excess import Excess, excess_in, noisier
from pilotbeam._estimation.unheard import Unheard
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Mask, Real

# A report 100 dB below a sounding's strongest, such as −999 dB or 0 mW, stands for none.
_PLACEHOLDER = 1e-5
# The first pedestals are found at angles that they have biased.
_PEDESTAL_ROUNDS = 2
# An error is worth a warning when it is this many times the expected one, and a floor above this.
_NOTABLE = 1.3
_NOTABLE_DEPTH_DB = 30.0
_FALSE_DETECTION = 0.01
_FLAT = (
    "The reports of a sounding hardly differ, as if there were no path. If they are linear powers, "
    'state radio.report = "power".'
)


class _Log(NamedTuple):
    """Amplitudes (count, beams), 0 where unheard, and the noise's that is expected in each row."""

    sizes: Real
    floors: Real
    excess: Excess


class PatternEstimator:
    """Maximum likelihood for one choice among a link's patterns."""

    def __init__(self, link: Link, weights: Complex) -> None:
        selected = np.abs(weights).argmax(axis=0)
        link, weights = link.sending(weights), weights[selected] * np.eye(len(selected))
        assert link.patterns is not None
        link.tx = replace(link.tx, array=link.patterns.among(selected))
        self._link, self._weights = link, weights
        sizes = np.abs(link.tx.through(weights).values(link.tx.grid(2, least=9)))
        self._strongest = math.sqrt(link.snr) * float(np.median(sizes.max(axis=1)))
        self._stated = self._with_error(link, 0.0)

    def __call__(
        self, samples: ArrayLike, noise_power: float | None, pilots: ArrayLike | None
    ) -> Estimates:
        check_noise_power(noise_power)
        soundings = self._link.noise.soundings(samples, 1, self._weights.shape[1], pilots)
        largest = soundings.max(axis=(1, 2))
        usable = np.isfinite(largest) & (largest > 0)
        floors = np.where(usable, largest, 1) / self._strongest
        floors = np.maximum(floors, math.sqrt(noise_power or 0))
        sizes = np.where(usable[:, None], soundings[:, 0], 0)
        sizes[sizes < _PLACEHOLDER * largest[:, None]] = 0

        log = self._read(sizes, floors)
        if log.excess.variance or log.excess.floor > 1:
            clipped = at_lowest_value(np.where(sizes > 0, sizes, np.nan))
            clipped[np.arange(len(sizes)), sizes.argmax(axis=1)] = False
            log = self._read(sizes * ~clipped, floors) if clipped.any() else log
        floor = log.excess.floor
        log, found = self._without_pedestals(log)
        found, advice = self._with_unheard(log, found)
        flat = self._flat(sizes, log.excess)
        found = replace(found, poor_fit=found.poor_fit | flat)
        warnings = self._warnings(log.excess._replace(floor=max(floor, log.excess.floor)), found)
        if self._flat(sizes, Excess()).mean() > 0.9:
            warnings, advice = iter([_FLAT]), []
        noise_power = noise_power or math.nan
        return replace(
            self._with_doubtful_labels(found),
            snr_db=20 * np.log10(np.abs(found.gain) + 1e-300) - 10 * math.log10(noise_power),
            noise_power=noise_power,
            warnings=(*warnings, *advice),
        )

    def _read(self, sizes: Real, floors: Real) -> _Log:
        return _Log(sizes, floors, excess_in(self._link, self._weights, sizes[:, None], floors))

    def _found(self, log: _Log, link: Link) -> Estimates:
        stated = link is self._link and not log.excess.variance
        estimator = self._stated if stated else self._with_error(link, log.excess.variance)
        paths, sizes = log.floors, np.where(log.sizes > 0, log.sizes, np.nan).T
        for _ in range(1 + log.excess.follows_path):
            noise = log.excess.raised(log.floors, paths)
            found = estimator((sizes / noise).T ** 2, 1, None)
            gain = found.gain * noise
            paths = np.nan_to_num(np.abs(gain)) / math.sqrt(link.snr)
        return replace(found, gain=gain, ambiguous=found.ambiguous | self._too_wide(found))

    def _without_pedestals(self, log: _Log) -> tuple[_Log, Estimates]:
        """The log without a steady noise floor, if it has one, and its estimates."""
        reports, least, found = log.sizes**2, log.floors, self._found(log, self._link)
        for _ in range(_PEDESTAL_ROUNDS):
            patterns = self._powers_at(found)
            if not (pedestals := Pedestals.of(reports, patterns, self._link.tx.region.dimension)):
                break
            powers, noise = pedestals.removed(reports, patterns)
            log = self._read(np.sqrt(powers), np.maximum(least, np.sqrt(noise)))
            found = self._found(log, self._link)
        return log, found

    def _with_unheard(self, log: _Log, found: Estimates) -> tuple[Estimates, list[str]]:
        """If the beams that are missing are the weak ones, that settles many a doubtful angle."""
        radio, heard = self._link.radio, log.sizes > 0
        if radio.strongest or heard.all():
            return found, []
        unheard, most = Unheard.of(heard, self._powers_at(found), found), heard.shape[1] - 1
        if unheard.mostly_weak and len(rows := np.flatnonzero(found.flagged)):
            link = self._link.on_radio(replace(radio, strongest=most))
            again = self._found(_Log(log.sizes[rows], log.floors[rows], log.excess), link)
            found = unheard.settled(found, rows, again)
        advice = (
            "The beams that are missing are the weak ones, and the estimates allow for that. For "
            "short logs too, and to choose the beams for it, set radio.report_strongest = "
            f"{np.clip(np.median(heard.sum(axis=1)), 1, most):.0f}."
        )
        return found, [advice] * unheard.only_weak

    def _powers_at(self, found: Estimates) -> Real:
        """Of the beams toward each estimate."""
        tx = self._link.tx
        angles = np.array([found.aod_deg, found.aod_elevation_deg][: tx.region.dimension]).T
        points = np.where(np.isnan(angles), tx.region.lower, np.radians(angles))
        return np.asarray(np.abs(tx.values(points)) ** 2)

    def _with_doubtful_labels(self, found: Estimates) -> Estimates:
        """However good the reports are, an angle is known no better than the table's own."""
        assert self._link.patterns is not None
        across, up = np.degrees(self._link.patterns.angle_doubt)
        azimuths, elevations = found.aod_std_deg, found.aod_elevation_std_deg
        return replace(
            found,
            aod_std_deg=None if azimuths is None else np.hypot(azimuths, across),
            aod_elevation_std_deg=None if elevations is None else np.hypot(elevations, up),
        )

    def _flat(self, sizes: Real, excess: Excess) -> Mask:
        """Where the reports differ by no more than their error, as they would with no path."""
        from scipy.special import chdtri

        heard = sizes > 0
        counts, levels = heard.sum(axis=1), np.log(np.where(heard, sizes, 1))
        squares = np.vecdot(levels, levels) - levels.sum(axis=1) ** 2 / np.maximum(counts, 1)
        variance = float(np.mean(self._link.radio.report_variance)) + excess.variance
        limits = chdtri(np.arange(1, sizes.shape[1] + 1), _FALSE_DETECTION)[
            np.maximum(counts - 2, 0)
        ]
        # Neighbouring beams are equal where they cross, and those may be all that were heard.
        many = (counts > 2 + 2 * self._link.tx.region.dimension) & (2 * counts > sizes.shape[1])
        return np.asarray(many & (squares < variance * limits))

    def _too_wide(self, found: Estimates) -> Mask:
        """Where the likelihood is flat, it has no rival peak, but distant angles fit as well."""
        tx, deviations = self._link.tx, [found.aod_std_deg, found.aod_elevation_std_deg]
        widths = np.degrees(np.minimum(tx.beamwidth, tx.region.width))
        return np.asarray(np.any(widths < 3 * np.array(deviations[: len(widths)]).T, axis=1))

    def _with_error(self, link: Link, extra: float) -> Estimator:
        return Estimator(noisier(link, extra), self._weights)

    def _warnings(self, excess: Excess, found: Estimates) -> Iterator[str]:
        stated = self._link.scenario.radio.report_error_db is not None
        expected = math.sqrt(np.mean(self._link.radio.report_error**2)) / NEPERS_PER_DB
        seen = math.hypot(expected, math.sqrt(excess.variance) / NEPERS_PER_DB)
        source = "that the scenario states" if stated else "of the patterns' table"
        if seen > _NOTABLE * expected:
            yield (
                f"The reports err by about {seen:.2g} dB, not by the {expected:.2g} dB {source}, "
                "and the deviations allow for that. Check the order of the beams and radio.report, "
                f"then set radio.report_error_db = {seen:.2g} and choose the beams for it."
            )
        elif not (stated or excess.variance) and found.poor_fit.mean() > 0.5:
            yield (
                f"The reports were taken to err by the {expected:.2g} dB {source}. If they err by "
                "more, state radio.report_error_db, or give more soundings to learn it from."
            )
        depth = 20 * math.log10(self._strongest / excess.floor)
        if excess.floor > 1 and depth < _NOTABLE_DEPTH_DB:
            snr_db = self._link.scenario.snr_db - 20 * math.log10(excess.floor)
            yield (
                f"Reports more than about {depth:.0f} dB below the strongest are mostly noise, and "
                "the estimates allow for that. Give noise_power if you know it. To choose the "
                f"beams for it, set snr_db = {snr_db:.0f}."
            )
