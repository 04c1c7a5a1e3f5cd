"""Design: the convex optimum where it can be sent, and the best that can be sent where not."""

import math
from dataclasses import dataclass, field
from typing import Literal

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget
from pilotbeam._convex.certificate import Certificate, most_information
from pilotbeam._convex.exchange import Relaxation, relax, whole_book
from pilotbeam._design import diagnosis
from pilotbeam._design.evaluation import Evaluation, checked_scenario, figures
from pilotbeam._design.fairness import no_worse_than_usual
from pilotbeam._design.hardware_limit import hardware_proof
from pilotbeam._design.reach import extended
from pilotbeam._design.realise import OPTIMAL_GAP, gap, realise
from pilotbeam._design.remedies import OutOfReach, with_tried_advice
from pilotbeam._scenario import Link, Scenario
from pilotbeam._search.choosing import choose
from pilotbeam._solver import Outcome
from pilotbeam._threads import single_threaded

# The hardware's limit may take so many times the work that the design took.
_PROOF_SHARE = 1.5

Status = Literal["optimal", "feasible", "time_limit", "stalled"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Design(Evaluation):
    """Beams that meet every constraint, with their figures and proven limits.

    Their energies are equal, unless the hardware has gain control.

    Attributes:
        lower_bound_deg: no weights, of any number or kind, that meet `lower_bound_constraints`
            have a `bound_deg` below this. For patterns it is the bound with every beam.
        lower_bound_constraints: the keys of those constraints. Automatic ambiguity control and
            the hardware are never among them, so the gap shows what they cost.
        hardware_bound_deg: the same limit for any number of beams on the scenario's hardware.
        certificate, hardware_certificate: the proofs of these two limits.
        status: "optimal" within 0.3 % of `lower_bound_deg`. Otherwise "feasible", or "time_limit"
            or "stalled" when the search was cut short for that reason.
    """

    status: Status
    lower_bound_deg: float
    lower_bound_constraints: tuple[str, ...]
    hardware_bound_deg: float
    certificate: Certificate = field(repr=False)
    hardware_certificate: Certificate = field(repr=False)

    @property
    def gap(self) -> float:
        """How far `bound_deg` lies above `lower_bound_deg`, as a fraction of it."""
        return self.bound_deg / self.lower_bound_deg - 1 if self.lower_bound_deg else math.inf


def design(scenario: Scenario) -> Design:
    """The training beams that measure the scenario's angles best.

    Raises:
        InputError: the request is malformed, or asks for what the array cannot see.
        InfeasibleError: no beams meet the constraints, or the search found none.
    """
    link = Link(checked_scenario(scenario))
    budget = Budget.within(scenario.time_limit, link)
    with single_threaded():
        warnings = diagnosis.check_aliases(link)
        try:
            chosen, relaxation = best_weights(link, budget)
        except OutOfReach as refusal:
            raise with_tried_advice(refusal, budget, best_weights) from None
        if link.book is None and (
            link.automatic or gap(chosen, relaxation.information) > OPTIMAL_GAP
        ):
            chosen = no_worse_than_usual(chosen, budget)
        stalled = relaxation.outcome is Outcome.STALLED
        ending: Status = "stalled" if stalled else "time_limit" if budget.ran_out else "feasible"
        own = hardware_proof(chosen, relaxation.certificate, budget.sequel(_PROOF_SHARE))
        return certified(
            chosen, relaxation.certificate, relaxation.information, own, ending, warnings
        )


def best_weights(link: Link, budget: Budget) -> tuple[Scores, Relaxation]:
    """Weights that meet the link's constraints, and the convex optimum that bounds them."""
    relaxation = _limit(link, budget)
    if link.book is None:
        chosen = extended(realise(relaxation, link, budget), relaxation, budget)
    else:
        chosen = choose(link, budget)
    if chosen.objective_information == 0 and link.book is not None:
        diagnosis.check_book(link, chosen.weights.shape[1])
    if chosen.shortfalls() or chosen.objective_information == 0:
        reason = " before the solver stalled" if relaxation.outcome is Outcome.STALLED else ""
        raise OutOfReach(chosen, " within time_limit" if budget.ran_out else reason)
    return chosen, relaxation


def _limit(link: Link, budget: Budget) -> Relaxation:
    if link.patterns is not None:
        return whole_book(link)
    hopeless = diagnosis.hopeless_information(link)
    # The convex optimum gets most of the time only where it may be the answer, not just the limit.
    scenario = link.scenario
    enough = scenario.beams is None or scenario.beams > link.tx.cell_count / 2
    answer = enough and scenario.hardware.kind == "digital" and not link.automatic
    convex_budget = budget.share(0.7 if answer else 0.2 if link.automatic else 0.35)
    relaxation = relax(link.ideal(), convex_budget, hopeless)
    budget.settle(convex_budget)
    if relaxation.outcome is Outcome.ABOVE_CEILING:
        raise diagnosis.unsatisfiable(link, relaxation.information)
    return relaxation


def certified(
    scores: Scores,
    certificate: Certificate,
    information: float,
    hardware_certificate: Certificate,
    ending: Status,
    warnings: list[str],
) -> Design:
    """The record of scored weights. `ending` is their status unless they are proven optimal."""
    link = scores.link
    close = gap(scores, information) <= OPTIMAL_GAP and not scores.shortfalls()
    status = "optimal" if close and ending != "stalled" else ending
    limit = ["ambiguity.max_correlation"] if link.correlation_limit < 1 else []
    constraints = (*limit, *(zone.key for zone in link.zones + link.nulls))
    lower_bound = hardware_bound = scores.limit_deg(information)
    if hardware_certificate.element_multipliers is not None:
        own = scores.limit_deg(most_information(hardware_certificate, link))
        hardware_bound = max(own, lower_bound)
    return Design(
        **figures(scores, warnings + _STATUS_WARNINGS.get(status, [])),
        status=status,
        lower_bound_deg=lower_bound,
        lower_bound_constraints=() if link.patterns else constraints,
        hardware_bound_deg=hardware_bound,
        certificate=certificate,
        hardware_certificate=hardware_certificate,
    )


_STATUS_WARNINGS = {
    "stalled": ["The solver stalled. The beams meet every constraint but may not be the best."],
    "time_limit": [
        "The search was scaled down to fit time_limit. A larger one may narrow the gap."
    ],
}
