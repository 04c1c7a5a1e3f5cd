"""The tracker: it hands out beams, takes samples, and says where the path is."""

import logging
import math
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._core.recorded import ShapeError
from pilotbeam._core.vectors import power
from pilotbeam._design.evaluation import Evaluation, checked_scenario, evaluate
from pilotbeam._errors import InputError
from pilotbeam._scenario import Link, Scenario
from pilotbeam._scenario.values import checked, is_number, whole
from pilotbeam._threads import single_threaded
from pilotbeam._tracking.building import repertoire_of
from pilotbeam._tracking.designs import Designer, beam_count, optimal
from pilotbeam._tracking.extent import transmit_extent
from pilotbeam._tracking.noise import spare_numbers
from pilotbeam._tracking.posterior import Posterior
from pilotbeam._tracking.repertoire import Repertoire
from pilotbeam._tracking.scalars import Each, plain
from pilotbeam._tracking.state import TrackState, state_of
from pilotbeam._types import Complex, Index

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
            state's fields then have the users on a first axis.
    """

    _designer = staticmethod(optimal)

    def __init__(
        self,
        scenario: Scenario,
        *,
        noise_power: float | Literal["auto"] | None = None,
        users: int | None = None,
    ) -> None:
        link = self._link = Link(checked_scenario(scenario))
        if scenario.beams == 1:
            raise InputError("beams: one beam cannot follow the AoD. Use 2 or more.")
        stated = _stated_noise(noise_power, link)
        self._many = users is not None
        count = 1 if users is None else checked("users", users, whole(1, MOST_USERS))
        self._shape = (count, link.chains, beam_count(link))
        with single_threaded():
            repertoire = _repertoire(scenario, self._designer)
            searched = transmit_extent(scenario).searched
            self._posterior = Posterior(link, repertoire, searched, stated, count)
        self._weights: Complex | None = None
        self._warned = False

    def reset(self) -> None:
        """Forget the paths and start again from the scenario's range. The beams are kept."""
        self._posterior.reset()
        self._weights, self._warned = None, False

    @property
    def weights(self) -> Complex:
        """The beams for the next sounding, shape (elements, beams)."""
        if self._weights is None:
            weights = self._posterior.weights
            weights.flags.writeable = False
            self._weights = weights if self._many else weights[0]
        return self._weights

    @property
    def selected(self) -> Index | None:
        """The places of those beams among the fixed ones, or in the beam table: shape (beams,).

        It is None where the tracker has neither.
        """
        selections = self._posterior.repertoire.selections
        if selections is None:
            return None
        selected = selections[self._posterior.windows]
        return np.asarray(selected if self._many else selected[0])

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
        table = evaluate(scenario.replace(attenuate=(), null=(), ambiguity={}), book)
        return replace(table, warnings=())  # they would be about sending all of it at once

    def update(self, samples: ArrayLike) -> TrackState:
        """Take one sounding of shape (rx chains, beams), as the scenario's radio reports it."""
        posterior = self._posterior
        posterior.update(*self._white(samples))
        self._weights = None
        state = state_of(posterior, many=self._many)
        if state.warnings and not self._warned:
            self._warned = True
            _log.warning(state.warnings[0])
        return state

    def _white(self, samples: ArrayLike) -> tuple[Complex, Each, Each]:
        """The soundings in white noise, their energies, and which of them can be used."""
        link, shape = self._link, self._shape
        soundings: Any = samples
        if (
            type(soundings) is np.ndarray
            and soundings.shape == shape[not self._many :]
            and soundings.dtype == complex
            and soundings.item(0).imag
            and not link.radio.reports_power
        ):
            soundings = soundings.reshape(shape)
        else:
            soundings = self._checked(samples)
        total = np.vdot(soundings, soundings).real.item()
        if shape[0] == 1 and link.whitening is None and _FAINTEST < total < _LOUDEST:
            return soundings, total, True
        with np.errstate(invalid="ignore", over="ignore"):
            soundings = link.whitened(soundings)
            energy = power(soundings.reshape(shape[0], -1))
        valid = (energy > _FAINTEST) & (energy < _LOUDEST)
        if valid.all():
            return soundings, plain(energy), True
        noise = np.broadcast_to(self._posterior.noise.white, len(valid))
        soundings = np.where(valid[:, None, None], soundings, np.sqrt(noise)[:, None, None])
        return soundings, plain(np.where(valid, energy, noise * soundings[0].size)), plain(valid)

    def _checked(self, samples: ArrayLike) -> Complex:
        link, shape = self._link, self._shape
        try:
            soundings = link.noise.soundings(samples, *shape[1:], None)
        except ShapeError:
            soundings = np.empty(0, complex)
        if len(soundings) != shape[0]:
            wanted = f"{shape[1:]}: rx chains, beams"
            if self._many:
                wanted = f"{shape}: users, rx chains, beams"
            raise InputError(
                f"samples: shape {np.shape(samples)} is not one sounding{' each' * self._many}. "
                f"Give {wanted}."
            )
        return soundings.astype(float if link.radio.reports_power else complex)


@lru_cache(maxsize=2)
def _repertoire(scenario: Scenario, designer: Designer) -> Repertoire:
    """Trackers of one scenario share their beams."""
    return repertoire_of(Link(scenario), transmit_extent(scenario), designer)


def _stated_noise(noise_power: Any, link: Link) -> float | None:
    if noise_power is None:
        return None if link.patterns else 1.0
    if isinstance(noise_power, str) and noise_power.lower() == "auto":
        if link.patterns is None and spare_numbers(link) < 1:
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
