"""What analog beams gain from more beams, and from attenuators."""

from dataclasses import replace

import numpy as np

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget
from pilotbeam._convex.exchange import Relaxation
from pilotbeam._convex.recovery import unit_energy
from pilotbeam._design.hardware_limit import proven_out_of_reach
from pilotbeam._search.nonconvex import MOST_DEFAULT_BEAMS, WeightSearch

_MOST_DOUBLINGS = 3


def extended(phases: Scores, relaxation: Relaxation, budget: Budget) -> Scores:
    """The beams found with phases alone, or better ones where the scenario leaves room."""
    scenario, relaxation = phases.link.scenario, replace(relaxation, link=phases.link)
    if scenario.hardware.kind != "analog":
        return phases
    if scenario.beams is None:
        phases = _with_more_beams(phases, relaxation, budget)
    if scenario.hardware.gain_range_db and budget.use_grace():
        return _with_gain_control(phases, relaxation, budget)
    return phases


def _with_more_beams(best: Scores, relaxation: Relaxation, budget: Budget) -> Scores:
    """Double the beams while they fall short. The rank that digital beams need is often too few."""
    link, beams = best.link, best.weights.shape[1]
    # No number of quantised beams makes a null exact.
    futile = {null.key for null in link.nulls if link.scenario.hardware.phase_bits}
    for doublings in range(_MOST_DOUBLINGS):
        enough = best.objective_information > 0 and best.shortfalls().keys() <= futile
        if enough or beams >= MOST_DEFAULT_BEAMS or not budget.allows(0):
            break
        if not doublings and proven_out_of_reach(best, budget):
            break
        beams = min(2 * beams, MOST_DEFAULT_BEAMS)
        search = WeightSearch(relaxation, beams, budget)
        best = search.best(best)
    return best


def _with_gain_control(phases: Scores, relaxation: Relaxation, budget: Budget) -> Scores:
    """Search on from these beams at the power really sent, and keep them unless that is better."""
    search = WeightSearch(relaxation, phases.weights.shape[1], budget, [phases], with_gain=True)
    sent = search.run()
    if sent is phases:
        return phases
    found = Scores(sent.link, unit_energy(sent.weights))
    # Under automatic control a lower real error may come with a higher bound.
    information = found.objective_information * np.linalg.norm(sent.weights) ** 2
    better = information >= phases.objective_information or sent.miss < phases.miss
    return found if better else phases
