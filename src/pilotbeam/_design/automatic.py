"""Automatic ambiguity control: the beams with the least real error at the stated SNR."""

from functools import partial

import numpy as np

from pilotbeam._bounds.scores import Scores, root_bound_deg
from pilotbeam._convex.budget import Budget
from pilotbeam._convex.recovery import orthogonal_beams, unit_energy
from pilotbeam._core.vectors import power
from pilotbeam._estimation.trials import Rmse, maximum_likelihood, run_trials, worst_of
from pilotbeam._scenario import Link
from pilotbeam._search.baselines import Family, matched, sectors, shortened, strongest, widened
from pilotbeam._search.nonconvex import WeightSearch
from pilotbeam._types import Complex

# By default, beams are dropped for as long as the predicted error grows by less than this.
_NEGLIGIBLE = 1.005


def least_real_error(search: WeightSearch, budget: Budget) -> Scores:
    """Minimise the predicted error, outliers included, with matched beams among the candidates."""
    best = search.run()
    link, scenario = best.link, best.link.scenario
    if scenario.beams is None and scenario.hardware.kind == "digital" and link.noise.perfect:
        best = _fewest_beams(best, search, budget)
    plain = search.matched
    if plain is None or plain.shortfalls():
        return best
    if best.shortfalls():
        return plain
    # Far below threshold, beams that measure nothing can win by always pointing to the centre.
    if best.objective_information < plain.objective_information / 2:
        return plain
    if plain.objective_information < best.objective_information / 100:
        return best
    if not budget.simulates or budget.overdue():
        return min(best, plain, key=search.merit)
    doubtful = [
        s for s in sorted({link.faded_snr, link.snr}) if not _clearly_better(best, plain, s)
    ]
    return _by_simulation(best, plain, doubtful, budget) if doubtful else best


def _clearly_better(ours: Scores, plain: Scores, snr: float) -> bool:
    """Whether the prediction can be trusted to say so. It is rough where outliers are common,
    and where beams go unreported.
    """
    link, region = ours.link, ours.link.tx.region
    if link.radio.reports_power and link.noise.censors(ours.weights.shape[1]):
        return False
    error = ours.prediction.rmse_deg(snr)
    outliers = error > 1.1 * root_bound_deg(ours.at_snr(snr).objective_information, snr)
    if outliers or error > np.degrees(region.width.min()) / 10:
        return plain.prediction.rmse_deg(snr) > 3 * error
    # Matched beams are weakest at the range's ends, where estimates are clipped and so do better
    # than their bound. To count, the win must hold without the ends.
    inner = region.resized(*(region.centre + np.outer([-0.4, 0.4], region.width)))
    inside = Scores(Link(link.scenario, inner), plain.reception, plain.weights)
    return inside.at_snr(snr).objective_information < ours.at_snr(snr).objective_information


def _by_simulation(ours: Scores, plain: Scores, snrs: list[float], budget: Budget) -> Scores:
    """Let the estimator decide. Matched beams win unless they lose beyond doubt at each SNR."""
    link, beams = ours.link, plain.weights.shape[1]
    rivals = [plain.weights]
    families: list[Family] = [partial(matched, reaches=(reach,)) for reach in (0.0, 1.0)]
    for family in [widened, shortened, sectors] if link.radio.reports_power else families:
        weights = strongest(family, link, ours.reception, beams, by_real_error=True).weights
        rivals += [] if np.array_equal(weights, plain.weights) else [weights]
    hard = link.scenario.hardware.kind == "analog" or link.tx.region.dimension == 2
    trials = int(np.clip(budget.seconds * 100, 50, 1500 if hard else 300))

    if not link.noise.perfect:
        trials = max(trials // (4 if link.noise.leakage else 2), 50)

    def simulated(weights: Complex, snr: float) -> Rmse:
        ends = run_trials(link, weights, maximum_likelihood(link, weights), snr, trials, seed=0)
        return worst_of(end.worst() for end in ends)

    for snr in snrs:
        error, errors = simulated(ours.weights, snr), [simulated(w, snr) for w in rivals]
        best = min(range(len(rivals)), key=lambda i: errors[i].value + errors[i].error)
        if error.value + np.hypot(error.error, errors[best].error) / 2 >= errors[best].value:
            return Scores(link, ours.reception, rivals[best])
    return ours


def _fewest_beams(scores: Scores, search: WeightSearch, budget: Budget) -> Scores:
    """The weights without their weakest orthogonal beams, where those add nothing."""
    link, orthogonal = scores.link, orthogonal_beams(scores.weights)
    left_out = np.cumsum(power(orthogonal.T)[::-1])[::-1]
    counts = {
        max(int(np.sum(left_out > share)), 1 + link.tx.region.dimension)
        for share in (2e-2, 4e-3, 1e-3, 1e-4)
    }
    for count in sorted(counts - {orthogonal.shape[1]}):
        if budget.overdue():
            break
        fewer = Scores(link, scores.reception, unit_energy(orthogonal[:, :count]))
        miss, error = search.merit(fewer)
        if not miss and error <= _NEGLIGIBLE * search.merit(scores)[1]:
            return fewer
    return scores
