"""Estimation with a designed or evaluated codebook."""

from functools import lru_cache
from typing import Literal

from numpy.typing import ArrayLike

from pilotbeam._core.recorded import of_the_chosen, of_the_heard
from pilotbeam._core.resolving import MOST_PATHS
from pilotbeam._design.evaluation import Evaluation, checked_beams
from pilotbeam._errors import InputError
from pilotbeam._estimation.estimates import Estimator
from pilotbeam._estimation.results import Estimates
from pilotbeam._estimation.wideband import WideEstimator
from pilotbeam._scenario import Patterns
from pilotbeam._scenario.values import checked, whole
from pilotbeam._threads import single_threaded


def estimate(
    beams: Evaluation,
    samples: ArrayLike,
    *,
    noise_power: float | None = None,
    pilots: ArrayLike | None = None,
    paths: int | Literal["auto"] = "auto",
    main: Literal["strongest", "first"] = "strongest",
    user: int | None = None,
) -> Estimates:
    """The AoD, AoA, delay and gain of each sounding's main path within the ranges, and its others.

    Args:
        beams: from `design`, `load_design` or `evaluate`.
        samples: complex, shape (count, rx chains, beams), in any unit. With a combiner of your
            own they are its raw outputs, which are whitened here. For fixed beams the last axis
            may also have every beam of the book. A receiver's swept beams take the chains' place.
            A band adds a last axis of subcarriers, and two polarisations an axis after the first.
        noise_power: of one sample, in that unit squared. By default it is estimated.
        pilots: the symbols sent with each beam, if the samples have a last axis of raw symbols.
        paths: how many to fit. By default, as many as the soundings show. With 1 the estimate is
            the paper's joint maximum likelihood; with more it is the mean of the posterior.
        main: which path the results describe. The "first" to arrive needs a band.
        user: whose soundings these are, counted from 0. By default all users' ranges are searched.
    """
    scenario = checked_beams(beams).scenario
    count = None if paths == "auto" else checked("paths", paths, _path_count)
    if (count or 1) > 1 and any(isinstance(end, Patterns) for end in scenario._ends.values()):
        raise InputError(
            "paths: measured patterns have no phases, so their paths cannot be told apart. Leave "
            "it out: reflections are then allowed for as noise."
        )
    if main not in ("strongest", "first"):
        raise InputError(f'main: {main!r} is not allowed. Give "strongest" or "first".')
    if main == "first" and scenario.band is None:
        raise InputError(
            'main: without delays no path is "first". Add a [band] section, or use "strongest".'
        )
    if user is not None and not scenario.user:
        raise InputError("user: the scenario lists no [[user]]. Leave it out.")
    user = None if user is None else checked("user", user, whole(0, len(scenario.user) - 1))
    with single_threaded():
        estimator = _estimator(beams, user)
        if isinstance(estimator, WideEstimator):
            return estimator(samples, noise_power, pilots, count, first=main == "first")
        if pilots is None and (book := beams.scenario._book) is not None:
            samples = of_the_chosen(samples, beams.selected, len(book.names))
        if pilots is None and scenario._swept and (book := scenario._mirror._book) is not None:
            samples = of_the_heard(samples, beams.rx_selected, len(book.names))
        return estimator(samples, noise_power, pilots, count)


def _path_count(value: object) -> int:
    try:
        return int(whole(1, MOST_PATHS)(value))
    except ValueError:
        raise ValueError(f'Give "auto", or a whole number from 1 to {MOST_PATHS}') from None


@lru_cache(maxsize=8)
def _estimator(beams: Evaluation, user: int | None = None) -> Estimator | WideEstimator:
    link = beams._link if user is None else beams._link.of_user(user)
    is_wide = beams.scenario.band or beams.scenario.radio.polarisations > 1
    return (WideEstimator if is_wide else Estimator)(link, beams.weights, beams.selected)
