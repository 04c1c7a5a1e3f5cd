"""The tracker: it hands out beams, takes samples, and says where the path is."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays import Manifold, Region
from pilotbeam._core.recorded import (
    ShapeError,
    complex_soundings,
    of_the_chosen,
    of_the_heard,
    soundings_of,
)
from pilotbeam._core.vectors import power
from pilotbeam._design.diagnosis import twins_in
from pilotbeam._design.evaluation import Evaluation, checked_scenario, evaluate
from pilotbeam._errors import InputError
from pilotbeam._scenario import Link, Patterns, Scenario
from pilotbeam._scenario.rays import sounding_axes
from pilotbeam._scenario.values import checked, is_number, whole
from pilotbeam._threads import single_threaded
from pilotbeam._tracking.beams.building import repertoires_of
from pilotbeam._tracking.beams.designs import Designer, beam_count, optimal, slot_count
from pilotbeam._tracking.beams.repertoire import Repertoire
from pilotbeam._tracking.extent import extent, transmit_extent
from pilotbeam._tracking.filter.noise import spare_numbers
from pilotbeam._tracking.filter.posterior import Posterior
from pilotbeam._tracking.priors import priors_of, together, wavefront_cautions
from pilotbeam._tracking.state import TrackState, state_of
from pilotbeam._types import Complex, Index, Mask

MOST_USERS = 100_000
# Soundings outside these energies are faults, and their squares would overflow.
_FAINTEST, _LOUDEST = 1e-90, 1e90

_log = logging.getLogger("pilotbeam")


class Tracker:
    """Follows a path in closed loop. Send `weights`, pass the samples to `update`, repeat.

    The scenario's range is the first prior and its SNR the first guess. Building a tracker
    designs all the beams it will use, so no step waits for a solver.

    Args:
        noise_power: of one sample, and linear also for reports in decibels; or "auto" to learn it
            from the residuals. It is 1 by default, but patterns need none.
        users: follow so many paths at once, each with beams of its own. Weights, samples and the
            state's fields then have the users on a first axis. A scenario's own users need no
            number here. Each of them starts from its own range and SNR.
    """

    _designer = staticmethod(optimal)

    def __init__(
        self,
        scenario: Scenario,
        *,
        noise_power: float | Literal["auto"] | None = None,
        users: int | None = None,
    ) -> None:
        given, scenario = scenario, together(checked_scenario(scenario))
        link = self._link = Link(scenario, floored=True)
        if scenario.beams == 1:
            raise InputError("beams: one beam cannot follow the AoD. Use 2 or more.")
        if scenario._steered and link.chains == 1:
            key = "beams" if scenario._swept else "rf_chains"
            raise InputError(f"rx.{key}: one cannot follow the AoA. Use 2 or more.")
        stated = _stated_noise(noise_power, link)
        if (
            stated is None
            and link.book is not None
            and link.radio.report_error
            and not link.patterns
        ):
            # Reports with an error of their own are averages, whose noise is a steady floor.
            link = link.on_radio(replace(link.radio, follows=1 / link.snr, table_noise=1.0))
        self._many, priors = users is not None or bool(given.user), priors_of(given, link)
        count = len(priors.snr) if users is None else checked("users", users, whole(1, MOST_USERS))
        if len(priors.snr) not in (1, count):
            raise InputError(f"users: the scenario has {len(priors.snr)}. Leave it out.")
        self._shape = (count, link.chains, beam_count(link))
        with single_threaded():
            repertoires = _repertoires(scenario, self._designer)
            searched = [transmit_extent(scenario).searched]
            if scenario.rx is not None and scenario._steered:
                searched.append(extent(scenario.rx).searched)
                link = self._link = link.hearing(repertoires[1].weights(np.zeros(1, int))[0])
            self._posterior = Posterior(link, repertoires, searched, stated, priors, count)
            self._cautions = (*_cautions(link, *searched), *wavefront_cautions(given, link))
        self._everyone, self._axes = np.ones(count, bool), sounding_axes(link, self._shape[2])
        self._weights: Complex | None = None
        self._warned = False

    def reset(self, user: ArrayLike | None = None) -> None:
        """Forget the paths and start again from the first priors. The beams are kept.

        Args:
            user: only this one, counted from 0, or several by their numbers or as a mask.
        """
        everyone = np.arange(self._shape[0])
        chosen = np.ravel(everyone if user is None else user)
        if chosen.dtype == bool and len(chosen) == len(everyone):
            chosen = everyone[chosen]
        if chosen.size and not (chosen.dtype.kind in "iu" and np.isin(chosen, everyone).all()):
            raise InputError(
                f"user: {user!r} is not allowed. Give whole numbers from 0 to {everyone[-1]}, or "
                f"a mask of length {len(everyone)}."
            )
        if chosen.size:
            self._posterior.reset(np.unique(chosen))
            self._weights, self._warned = None, self._warned and user is not None

    @property
    def weights(self) -> Complex:
        """The beams for the next sounding, shape (elements, beams)."""
        if self._weights is None:
            weights = self._posterior.aim.weights
            weights.flags.writeable = False
            self._weights = weights if self._many else weights[0]
        return self._weights

    @property
    def selected(self) -> Index | None:
        """The places of those beams among the fixed ones, or in the beam table: shape (beams,).

        It is None where the tracker has neither.
        """
        selected = self._posterior.selected
        return selected if self._many or selected is None else np.asarray(selected[0])

    @property
    def rx_weights(self) -> Complex | None:
        """The receiver's beams for the next sounding, or None if it is not steered.

        Swept beams have a total energy of 1. With `track.steer_rx`, each chain's column has that.
        """
        weights = self._posterior.aim.rx_weights
        if weights is not None:
            weights.flags.writeable = False
        return weights if self._many or weights is None else np.asarray(weights[0])

    @property
    def rx_selected(self) -> Index | None:
        """Their places among the receiver's fixed beams, if it has those."""
        selected = self._posterior.rx_selected
        return selected if self._many or selected is None else np.asarray(selected[0])

    @cached_property
    def beam_table(self) -> Evaluation:
        """All beams of `track.beam_table`, as one codebook for `export`."""
        scenario, book = self._link.scenario, self._posterior.repertoire.book
        if scenario.track.beam_table is None or book is None:
            raise InputError(
                "track.beam_table: the scenario asks for no table. Set it to the number of beams "
                "that the chip holds, such as 256."
            )
        # Zones hold for each sounding, and mean nothing for the table as a whole.
        plain: dict[str, Any] = {"attenuate": (), "null": (), "ambiguity": {}}
        plain |= {"rx": None, "objective": "aod", "track": {}} if scenario._swept else {}
        table = evaluate(scenario.replace(**plain), book)
        return replace(table, warnings=())  # they would be about sending all of it at once

    def update(self, samples: ArrayLike) -> TrackState:
        """Take one sounding of shape (rx chains, beams), as the scenario's radio reports it.

        Polarisations come before those axes and a band's subcarriers after them. Without either,
        the last axis may also have every beam of a book.
        """
        posterior = self._posterior
        posterior.update(*self._white(samples))
        self._weights = None
        state = state_of(
            posterior, self._link, posterior.warnings + self._cautions, many=self._many
        )
        if state.warnings and not self._warned:
            self._warned = True
            _log.warning(state.warnings[0])
        return state

    def _white(self, samples: ArrayLike) -> tuple[Complex, Mask]:
        """The soundings in white noise, and which of them can be used."""
        link, shape = self._link, self._shape
        if len(self._axes) > 2:
            return self._white_across(samples)
        if link.book is not None:
            samples = of_the_chosen(samples, self.selected, link.book.shape[1])
        if link.scenario._swept and (book := link.mirror.book) is not None:
            samples = of_the_heard(samples, self.rx_selected, book.shape[1])
        try:
            soundings = soundings_of(link.radio, samples, *shape[1:], None)
        except ShapeError:
            soundings = np.empty(0, complex)
        if len(soundings) != shape[0]:
            raise self._misshapen(samples)
        rows = soundings.reshape(shape[0], -1)
        if shape[0] == 1 and _FAINTEST < np.vdot(rows, rows).real < _LOUDEST:
            return link.whitened(soundings), self._everyone
        with np.errstate(invalid="ignore", over="ignore"):
            energy = power(rows).astype(float)
        usable = (energy > _FAINTEST) & (energy < _LOUDEST)
        # A radio that reports no power at all has heard nothing, which is news too.
        valid = usable | (link.radio.reports_power & (energy == 0))
        return link.whitened(np.where(usable[:, None, None], soundings, 0)), valid

    def _white_across(self, samples: ArrayLike) -> tuple[Complex, Mask]:
        """The same with polarisations and subcarriers, of which NaN marks the unused ones."""
        link, (users, chains, beams) = self._link, self._shape
        try:
            soundings = complex_soundings(samples, self._axes, None)
        except ShapeError:
            soundings = np.empty(0, complex)
        if len(soundings) != users:
            raise self._misshapen(samples)
        subcarriers = self._axes.get("subcarriers", 1)
        soundings = soundings.astype(complex).reshape(users, -1, subcarriers)
        used = ~np.isnan(soundings).any(axis=1)
        with np.errstate(invalid="ignore", over="ignore"):
            energy = np.where(used, power(soundings.mT), 0).sum(axis=1)
        valid = (energy > _FAINTEST) & (energy < _LOUDEST) & (used.sum(1) >= min(subcarriers, 2))
        soundings[~valid] = 0
        white = link.whitened(soundings.reshape(-1, chains, beams * subcarriers))
        rows = white.shape[1]
        return white.reshape(users, len(white) // users, rows, -1, subcarriers), valid

    def _misshapen(self, samples: Any) -> InputError:
        axes = ({"users": self._shape[0]} if self._many else {}) | self._axes
        return InputError(
            f"samples: shape {np.shape(samples)} is not one sounding{' each' * self._many}. "
            f"Give {tuple(axes.values())}: {', '.join(axes)}."
        )


def _cautions(link: Link, searched: Region, heard: Region | None = None) -> Iterator[str]:
    """What a scenario keeps any tracker from knowing, whatever the samples."""
    if link.patterns is None and (twins := twins_in(link.tx.over(searched))):
        yield (
            f"track.search: the range holds grating lobes or mirror images: {twins} have the same "
            "response, so a lost path may be found again at the wrong one. Narrow it."
        )
    # A steered receiver can tell apart what its array can.
    rx = link.rx if link.rx is None or heard is None else Manifold(link.rx.array, heard)
    phased = link.chains > 1 and not isinstance(link.scenario.rx, Patterns)
    if rx is not None and phased and (twins := twins_in(rx)):
        yield (
            f"rx: {twins} give the receiver the same outputs, so the tracker cannot tell those "
            "AoAs apart, and may follow the wrong one."
        )
    if link.radio.follows and slot_count(link) == 2:
        yield "beams: two reports of patterns cannot tell a path from noise. Send 3 or more."
    if (link.scenario.radio.report_error_db or 0) > 4:
        yield (
            "radio.report_error_db: beyond 4 dB the tracker may seldom lock. Average several "
            "reports of each beam, or send more beams."
        )


@lru_cache(maxsize=2)
def _repertoires(scenario: Scenario, designer: Designer) -> list[Repertoire]:
    """Trackers of one scenario share their beams."""
    return repertoires_of(scenario, designer)


def _stated_noise(noise_power: Any, link: Link) -> float | None:
    patterns = any(isinstance(end, Patterns) for end in link.scenario._ends.values())
    if noise_power is None:
        return None if patterns else 1.0
    if isinstance(noise_power, str) and noise_power.lower() == "auto":
        if not patterns and spare_numbers(link) < 1:
            raise InputError(
                "noise_power: these beams leave no residual from which to learn it. Give a number, "
                "or send more beams."
            )
        return None
    if not (
        is_number(noise_power) and math.sqrt(_FAINTEST) < float(noise_power) < math.sqrt(_LOUDEST)
    ):
        raise InputError(
            f"noise_power: {noise_power!r} is not allowed. Give the linear power of the noise in "
            'one sample, from 1e-44 to 1e44, or "auto".'
        )
    return float(noise_power)
