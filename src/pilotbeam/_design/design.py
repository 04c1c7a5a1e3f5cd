"""Design: the convex optimum where it can be sent, and the best that can be sent where not."""

import math
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal

from pilotbeam._bounds.scores import Scores, in_metres, root_bound_deg
from pilotbeam._convex.both_ends import joint_limit
from pilotbeam._convex.budget import Budget
from pilotbeam._convex.certificate import Certificate, even_certificate, most_information
from pilotbeam._convex.exchange import Relaxation, is_only_a_limit, relax, whole_book
from pilotbeam._design import diagnosis
from pilotbeam._design.evaluation import Evaluation, checked_scenario, figures
from pilotbeam._design.fairness import no_worse_than_usual
from pilotbeam._design.hardware_limit import hardware_proof
from pilotbeam._design.reach import extended
from pilotbeam._design.realise import OPTIMAL_GAP, gap, realise
from pilotbeam._design.remedies import OutOfReach, with_tried_advice
from pilotbeam._scenario import Link, Scenario
from pilotbeam._scenario.mirror import of_receiver, terms_of
from pilotbeam._search.choosing import choose
from pilotbeam._search.turns import in_turns, usual_beams
from pilotbeam._solver import Outcome
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex

# The hardware's limit may take this fraction of the work that the design took, and a second more.
_PROOF_SHARE = 0.5
# Two ends take turns for so many nominal seconds. Later turns gain about a per cent in all.
_TURN_SECONDS = 2.0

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
        lower_bound_m: the same limit of `bound_m`, for the objective "position". The certificate,
            `gap` and `status` are then about that, and `lower_bound_deg` is only a rough limit.
        hardware_bound_deg: the same limit for any number of beams on the scenario's hardware.
        certificate, hardware_certificate: the proofs of these two limits.
        status: "optimal" within 0.3 % of `lower_bound_deg`. Otherwise "feasible", or "time_limit"
            or "stalled" when the search was cut short for that reason.
    """

    status: Status
    lower_bound_deg: float
    lower_bound_m: float | None = None
    lower_bound_constraints: tuple[str, ...]
    hardware_bound_deg: float
    certificate: Certificate = field(repr=False)
    hardware_certificate: Certificate = field(repr=False)

    @property
    def gap(self) -> float:
        """How far `bound_deg` lies above `lower_bound_deg`, as a fraction of it."""
        if self.bound_m and self.lower_bound_m:
            return self.bound_m / self.lower_bound_m - 1
        return self.bound_deg / self.lower_bound_deg - 1 if self.lower_bound_deg else math.inf


def design(scenario: Scenario) -> Design:
    """The training beams that measure the scenario's angles best.

    Raises:
        InputError: the request is malformed, or asks for what the array cannot see.
        InfeasibleError: no beams meet the constraints, or the search found none.
    """
    link = Link(checked_scenario(scenario)).as_asked()
    budget = Budget.within(scenario.time_limit, link)
    with single_threaded():
        warnings = diagnosis.check_aliases(link)
        try:
            if scenario._swept:
                return _of_both_ends(link, budget, warnings)
            chosen, relaxation = best_weights(link, budget)
        except OutOfReach as refusal:
            with terms_of(refusal.closest.link.scenario._is_mirror):
                raise with_tried_advice(refusal, budget, best_weights) from None
        if link.book is None and (
            link.automatic or gap(chosen, relaxation.information) > OPTIMAL_GAP
        ):
            chosen = no_worse_than_usual(chosen, budget)
        stalled = relaxation.outcome is Outcome.STALLED
        ending: Status = "stalled" if stalled else "time_limit" if budget.ran_out else "feasible"
        own = hardware_proof(chosen, relaxation.certificate, budget.sequel(_PROOF_SHARE, 1))
        return certified(
            chosen, relaxation.certificate, relaxation.information, own, ending, warnings
        )


def _of_both_ends(link: Link, budget: Budget, warnings: list[str]) -> Design:
    """The design for a receiver that sweeps beams of its own."""
    mirror = link.mirror
    mirror.automatic &= not diagnosis.twins_in(mirror.tx) or mirror.patterns is not None
    automatic = all(end.automatic for end in (link, mirror) if end.wants_aod)
    certificate, ratio = joint_limit(link, part := budget.share(0.4), _limit)
    budget.settle(part)
    information, turns = most_information(certificate, link), [budget.spent]

    def solve(end: Link) -> Complex:
        part = budget.share(0.8 if end.scenario._is_mirror else 0.5)
        weights = best_weights(end, part)[0].weights
        budget.settle(part)
        return weights

    def error(pair: Scores) -> float:
        if not automatic:
            return pair.bound_deg
        # Where the range alone limits the error, the bound still tells beams apart.
        return max(pair.prediction.rmse_deg(link.faded_snr, link.snr), pair.bound_deg / 2)

    def go_on(pair: Scores) -> bool:
        turns.append(budget.spent)
        wanted = len(turns) == 2 or budget.spent - turns[0] < _TURN_SECONDS
        affordable = budget.seconds > 3 * (turns[1] - turns[0]) and not budget.overdue()
        return wanted and affordable and gap(pair, information) > OPTIMAL_GAP

    def hopeful(pair: Scores) -> bool:
        """In trials, further turns took up to a sixth off the baseline's error."""
        return error(pair) < 1.3 * error(chosen) and not budget.overdue()

    chosen = in_turns(link, solve, ratio, error, go_on)
    if gap(chosen, information) > OPTIMAL_GAP and not budget.overdue():
        heard, beams = link.hearing(chosen.link.rx_weights), chosen.weights.shape[1]
        usual = usual_beams(heard, beams, by_real_error=automatic, hopeful=hopeful)
        if not any(end.shortfalls() for end in usual.ends):
            chosen = min(chosen, usual, key=error)
    ending: Status = "time_limit" if budget.ran_out else "feasible"

    # Each end's hardware has a proof of its own, for what the other end gives it.
    general, options = [replace(certificate, receiver=None), certificate.receiver], []
    for end, proof in zip(chosen.ends, general, strict=True):
        assert proof is not None
        request = end.link.facing(None, end.reception.gain, end.reception.information)
        sequel = budget.sequel(_PROOF_SHARE / 2, 0.5)
        options.append({proof, hardware_proof(Scores(request, end.weights), proof, sequel)})
    proofs = [replace(tx, receiver=rx) for tx, rx in product(*options) if [tx, rx] != general]
    own = min([certificate, *proofs], key=lambda proof: most_information(proof, link))
    return certified(chosen, certificate, information, own, ending, warnings)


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
    share = 0.2 if link.automatic else 0.35 if is_only_a_limit(link) else 0.7
    convex_budget = budget.share(share)
    relaxation = relax(link.ideal(), convex_budget, hopeless)
    convex_budget.ran_out &= not is_only_a_limit(link)  # a looser limit cuts no search short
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
    close = gap(scores, information) <= OPTIMAL_GAP and not any(e.miss for e in scores.ends)
    status = "optimal" if close and ending != "stalled" else ending
    constraints = _constraints(link)
    if scores.mirror is not None:
        constraints += tuple(map(of_receiver, _constraints(link.mirror)))
    lower_bound = hardware_bound = scores.limit_deg(information)
    lower_bound_m = in_metres(lower_bound) if link.wants_position else None
    if link.wants_position:
        angles = link.locating(False)
        rough = replace(even_certificate(angles), receiver=certificate.receiver)
        most = most_information(rough, angles)
        lower_bound = hardware_bound = root_bound_deg(most, link.snr)
    elif hardware_certificate is not certificate:
        own = scores.limit_deg(most_information(hardware_certificate, link))
        hardware_bound = max(own, lower_bound)
    return Design(
        **figures(scores, warnings + _STATUS_WARNINGS.get(status, [])),
        status=status,
        lower_bound_deg=lower_bound,
        lower_bound_m=lower_bound_m,
        lower_bound_constraints=constraints,
        hardware_bound_deg=hardware_bound,
        certificate=certificate,
        hardware_certificate=hardware_certificate,
    )


def _constraints(link: Link) -> tuple[str, ...]:
    limit = ["ambiguity.max_correlation"] if link.correlation_limit < 1 else []
    return () if link.patterns else (*limit, *(zone.key for zone in link.zones + link.nulls))


_STATUS_WARNINGS = {
    "stalled": ["The solver stalled. The beams meet every constraint but may not be the best."],
    "time_limit": [
        "The search was scaled down to fit time_limit. A larger one may narrow the gap."
    ],
}
