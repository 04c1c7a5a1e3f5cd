"""The best proof of what the scenario's own hardware can do."""

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex import phase_shifters
from pilotbeam._convex.budget import Budget
from pilotbeam._convex.certificate import Certificate, most_information
from pilotbeam._convex.subspace import reduced_basis
from pilotbeam._design.diagnosis import hopeless_information
from pilotbeam._search.prices import element_prices

_QUICK_SHARE = 0.2


def hardware_proof(designed: Scores, general: Certificate, budget: Budget) -> Certificate:
    """A certificate for the hardware of these beams, no weaker than the one for any beams."""
    link = designed.link.ideal()
    if link.scenario.hardware.kind != "analog" or link.wants_position:
        return general
    hopeless = hopeless_information(link)
    if phase_shifters.can_solve_exactly(link, budget):
        solved = phase_shifters.exact_proof(link, budget, hopeless)
    else:
        descent = budget.share(0.5)
        prices = element_prices(link, designed.weights, descent)
        budget.settle(descent)
        basis = reduced_basis(link)
        solved = phase_shifters.priced_proof(link, basis, prices, budget, hopeless)
    proofs = [general] if solved is None else [general, solved]
    if solved is None or budget.ran_out:
        proofs.append(phase_shifters.even_proof(link))
    return min(proofs, key=lambda proof: most_information(proof, link))


def proven_out_of_reach(closest: Scores, budget: Budget) -> bool:
    """Whether no number of beams on this analog hardware can meet the constraints.

    It is False unless that can be shown in a small share of the work that `budget` has done.
    """
    link, budget = closest.link.ideal().locating(False), budget.sequel(_QUICK_SHARE)
    analog = link.scenario.hardware.kind == "analog"
    if not (analog and phase_shifters.can_solve_exactly(link, budget)):
        return False
    hopeless = hopeless_information(link)
    proof = phase_shifters.exact_proof(link, budget, hopeless)
    return proof is not None and most_information(proof, link) < 100 * hopeless
