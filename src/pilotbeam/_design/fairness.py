"""The last check of a design: it gives way to the usual beams unless it does better than they."""

import math

import numpy as np

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget
from pilotbeam._estimation.trials import Rmse, maximum_likelihood, run_trials, worst_of
from pilotbeam._search.baselines import strongest, usual

# Errors in this ratio count as equal.
TIE = 0.99


def no_worse_than_usual(ours: Scores, budget: Budget) -> Scores:
    """These beams, or else the report's baseline if that is as good and meets every constraint.

    They are compared in what the design minimises: the real error, or else the bound. Only a stated
    fade, mix or time limit can keep a design that loses.
    """
    link, beams = ours.link, ours.weights.shape[1]
    if budget.overdue() or (link.scenario.recovery != "tolerant" and link.ideal() is not link):
        return ours
    bound = ours.bound_deg
    error = ours.prediction.rmse_deg(link.snr) if link.automatic else bound
    for to_beat in (error, math.inf):
        book = strongest(usual(link), link, beams, by_real_error=link.automatic, to_beat=to_beat)
        if book.error > 3 * error or (book.error >= error and not _is_in_doubt(ours)):
            return ours
        theirs = Scores(link, book.weights)
        if theirs.shortfalls() or not theirs.objective_information:
            return ours
        if book.error < error:
            # Where the range alone limits the error, any beams tie, and the bound decides.
            blind = (error < 0.5 * bound or link.shared) and book.error > TIE * error
            if blind and theirs.objective_information < ours.objective_information:
                return ours
            own, other = (each.prediction.rmse_deg(link.faded_snr) for each in (ours, theirs))
            return ours if link.automatic and own < other else theirs
        # The search may have ended early, so after a tie it runs again, to its end.
        if to_beat == error and (budget.overdue() or not _ties(ours, theirs, budget)):
            return ours
    return theirs


def _is_in_doubt(ours: Scores) -> bool:
    """Whether the prediction is rough, as it is where outliers are common or beams unreported."""
    link, snr = ours.link, ours.link.faded_snr
    if not link.automatic or link.shared:
        return False
    bound = ours.bound_deg_at(snr)
    return link.radio.censors(ours.weights.shape[1]) or ours.prediction.rmse_deg(snr) > 1.1 * bound


def _ties(ours: Scores, theirs: Scores, budget: Budget) -> bool:
    """Whether a short simulation leaves any doubt that our beams err less, in a fade if stated."""
    link, trials = ours.link, int(np.clip(budget.seconds * 100, 50, 300))

    def simulated(scores: Scores) -> Rmse:
        estimator = maximum_likelihood(link, scores.weights)
        ends = run_trials(link, scores.weights, estimator, link.faded_snr, trials, seed=0)
        return worst_of(end.worst() for end in ends)

    own, other = simulated(ours), simulated(theirs)
    return bool(own.value + np.hypot(own.error, other.error) / 2 >= other.value)
