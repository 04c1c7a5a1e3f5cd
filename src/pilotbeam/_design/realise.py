"""From the convex optimum to beams that the hardware can send and the radio can use."""

import math
from dataclasses import replace

import numpy as np

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex import recovery
from pilotbeam._convex.budget import Budget
from pilotbeam._convex.exchange import Relaxation
from pilotbeam._core.vectors import power
from pilotbeam._limits import MAX_BEAMS
from pilotbeam._scenario import Link
from pilotbeam._search.mixing import tolerant_mix
from pilotbeam._search.nonconvex import WeightSearch, ample_beams
from pilotbeam._solver import Outcome

OPTIMAL_GAP = 3e-3


def realise(relaxation: Relaxation, link: Link, budget: Budget) -> Scores:
    """Beams of equal energy for a link. The relaxation is that of its ideal radio."""
    scenario = link.scenario
    if link.noise.perfect:
        return _with_equal_energy(_for_ideal_radio(relaxation, budget))

    # Digital beams for the ideal radio are close to the best wherever phases are of some use.
    guides, beams = [], scenario.beams or ample_beams(link)
    if scenario.hardware.kind == "digital" and (
        scenario.recovery != "tolerant" or not link.radio.reports_power
    ):
        part = budget.share(0.3)
        weights = _with_equal_energy(_for_ideal_radio(relaxation, part)).weights
        budget.settle(part)
        ideal = Scores(link, weights)
        if scenario.recovery != "tolerant" or (not link.automatic and _is_best(ideal, relaxation)):
            return ideal
        guides, beams = [ideal], ideal.weights.shape[1]
    return WeightSearch(replace(relaxation, link=link), beams, budget, guides).best()


def gap(scores: Scores, most_information: float) -> float:
    return math.sqrt(most_information / (scores.objective_information + 1e-300)) - 1


def _for_ideal_radio(relaxation: Relaxation, budget: Budget) -> Scores:
    """Weights that the hardware can send, before their energies are evened out."""
    link, convex, scenario = relaxation.link, relaxation.scores, relaxation.link.scenario
    if link.automatic or convex is None:
        search = WeightSearch(relaxation, scenario.beams or ample_beams(link), budget)
        best, digital = search.best(), scenario.hardware.kind == "digital"
        spare = link.automatic and digital and scenario.beams is None
        return _fewest_beams(best, search, budget) if spare else best

    fewest = 1 + link.tx.region.dimension if link.wants_aod else 1
    rank = min(max(recovery.rank_of(convex.weights), fewest), MAX_BEAMS)
    candidates = []
    if scenario.hardware.kind == "digital":
        # An eigenvalue below the rank's threshold may still be needed, as for a very narrow range.
        for count in [scenario.beams] if scenario.beams else range(rank, rank + 3):
            candidates.append(truncated := _strongest_beams(convex, count))
            if relaxation.outcome is Outcome.OUT_OF_TIME:
                break
            if _is_best(truncated, relaxation):
                return truncated
    return WeightSearch(relaxation, scenario.beams or rank, budget).best(*candidates)


def _fewest_beams(scores: Scores, search: WeightSearch, budget: Budget) -> Scores:
    """The weights without their weakest orthogonal beams, if the error grows by under 0.5 %."""
    link, orthogonal = scores.link, recovery.orthogonal_beams(scores.weights)
    left_out = np.cumsum(power(orthogonal.T)[::-1])[::-1]
    counts = {
        max(int(np.sum(left_out > share)), 1 + link.tx.region.dimension)
        for share in (2e-2, 4e-3, 1e-3, 1e-4)
    }
    for count in sorted(counts - {orthogonal.shape[1]}):
        if budget.overdue():
            break
        fewer = Scores(link, recovery.unit_energy(orthogonal[:, :count]))
        miss, error = search.merit(fewer)
        if not miss and error <= 1.005 * search.merit(scores)[1]:
            return fewer
    return scores


def _is_best(scores: Scores, relaxation: Relaxation) -> bool:
    return gap(scores, relaxation.information) < OPTIMAL_GAP / 2 and not scores.shortfalls()


def _strongest_beams(convex: Scores, count: int) -> Scores:
    if count >= convex.weights.shape[1]:
        return convex.mixed(np.pad(convex.weights, [(0, 0), (0, count - convex.weights.shape[1])]))
    return Scores(convex.link, recovery.unit_energy(convex.weights[:, :count]))


def _with_equal_energy(scores: Scores) -> Scores:
    link, weights, beams = scores.link, scores.weights, scores.weights.shape[1]
    scenario = link.scenario
    if scenario.recovery == "bendel-mickey":
        orthogonal = recovery.orthogonal_beams(weights)
        return scores.mixed(recovery.spread_by_bendel_mickey(orthogonal, beams, scenario.seed))
    even = np.allclose(np.linalg.norm(weights, axis=0) ** 2 * beams, 1, rtol=0, atol=1e-13)
    if even or scenario.hardware.kind != "digital":
        return scores
    if scenario.recovery == "dft":
        return scores.mixed(recovery.spread_by_dft(recovery.orthogonal_beams(weights), beams))
    return scores.mixed(tolerant_mix(weights, link))
