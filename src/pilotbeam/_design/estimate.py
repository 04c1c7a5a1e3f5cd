"""Estimation with a designed or evaluated codebook."""

from functools import lru_cache

from numpy.typing import ArrayLike

from pilotbeam._core.recorded import of_the_chosen
from pilotbeam._design.evaluation import Evaluation, checked_beams
from pilotbeam._estimation.estimates import Estimates, Estimator
from pilotbeam._scenario import Link
from pilotbeam._threads import single_threaded


def estimate(
    beams: Evaluation,
    samples: ArrayLike,
    *,
    noise_power: float | None = None,
    pilots: ArrayLike | None = None,
) -> Estimates:
    """The joint maximum-likelihood AoD, AoA and gain of each sounding, within the prior ranges.

    Args:
        beams: from `design`, `load_design` or `evaluate`.
        samples: complex, shape (count, rx chains, beams), in any unit. With a combiner of your
            own they are its raw outputs, which are whitened here. For fixed beams the last axis
            may also have every beam of the book.
        noise_power: of one sample, in that unit squared. By default it is estimated.
        pilots: the symbols sent with each beam, if the samples have a last axis of raw symbols.
    """
    with single_threaded():
        estimator = _estimator(checked_beams(beams))
        if pilots is None and (book := beams.scenario._book) is not None:
            samples = of_the_chosen(samples, beams.selected, len(book.names))
        return estimator(samples, noise_power, pilots)


@lru_cache(maxsize=4)
def _estimator(beams: Evaluation) -> Estimator:
    return Estimator(Link(beams.scenario), beams.weights, beams.selected)
