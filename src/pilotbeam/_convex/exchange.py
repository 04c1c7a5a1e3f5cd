"""The convex optimum over continuous ranges: solve on a few points, add the worst, repeat."""

import math
from dataclasses import dataclass

import numpy as np

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget, nominal_seconds, scan_seconds
from pilotbeam._convex.certificate import (
    Certificate,
    even_certificate,
    every_pattern,
    most_information,
)
from pilotbeam._convex.program import Program
from pilotbeam._convex.recovery import principal_beams
from pilotbeam._convex.subspace import USUAL_TOLERANCE, reduced_basis
from pilotbeam._convex.working_set import MOST_UNKNOWNS, WorkingSet, violations
from pilotbeam._scenario import Link
from pilotbeam._solver import Outcome, Solution, solve
from pilotbeam._types import Complex

MARGIN = 1e-3
_TARGET_GAP = 1e-3
_FINEST_TOLERANCE = 1e-4
_MOST_ROUNDS = 40
# Where X cannot be sent and iterations take more nominal seconds than this, the exchange ends once
# no point falls short by this share. The proof then lies within about 0.3 % of the best one.
_QUICK_ITERATION, _LIMIT_SHORTFALL = 1.5e-3, 0.05
# The solver's iterations in one round of the exchange, and in all of them.
ROUND_ITERATIONS, USUAL_ITERATIONS = 8, 20


@dataclass(frozen=True)
class Relaxation:
    """The optimum over all X ⪰ 0, which is the limit for any number and kind of beams.

    Attributes:
        scores: of the principal beams of X, the strongest first; None if the range was too wide
            to try for X.
        information: proven to be the most that any weights can have at their worst angle.
        basis: the reduced space that was searched, if any was.
    """

    link: Link
    outcome: Outcome
    scores: Scores | None
    certificate: Certificate
    information: float
    basis: Complex | None


def relax(link: Link, budget: Budget, hopeless: float) -> Relaxation:
    """Solve the convex program, in a larger space if the first cannot be certified.

    Args:
        hopeless: the information below which the constraints count as unsatisfiable.
    """
    if link.tx.cell_count > 50 and WorkingSet(link).too_crowded:  # at any budget
        return _unsolved(link, None, budget)
    working = None
    # The first attempt is quick. The second is for constraints that cost so much that the weak
    # directions of the space, or the margin on the limits, matter.
    for tolerance, margin in [(USUAL_TOLERANCE, MARGIN), (1e-7, 0.0)]:
        basis = reduced_basis(link, tolerance)
        budget.spend(nominal_seconds(products=5 * basis.size * basis.shape[1]))
        working = working or working_set(link, basis.shape[1], budget)
        if working.too_crowded:
            return _unsolved(link, basis, budget)
        result = exchange(Program(link, basis, margin), working, budget, hopeless)
        if result.outcome is Outcome.OUT_OF_TIME or _is_tight(result):
            break
    return result


def whole_book(link: Link) -> Relaxation:
    """The limit for patterns: the bound with all of them, proven at their weakest direction."""
    scores = every_pattern(link)
    worst = scores.information.points[:1]
    proof = Certificate({"information": worst}, {"information": np.ones((1, 1, 1), complex)})
    return Relaxation(link, Outcome.SOLVED, None, *_best_proof([proof], link), scores.weights)


def _unsolved(link: Link, basis: Complex | None, budget: Budget) -> Relaxation:
    budget.ran_out |= basis is not None
    proof = _best_proof([even_certificate(link)], link)
    return Relaxation(link, Outcome.OUT_OF_TIME, None, *proof, basis)


def is_only_a_limit(link: Link) -> bool:
    """Whether the convex optimum is sure not to be the design."""
    scenario = link.scenario
    few = link.wants_aod and (scenario.beams or math.inf) <= link.tx.cell_count / 2
    return few or link.automatic or scenario.hardware.kind != "digital"


def _is_tight(result: Relaxation) -> bool:
    if result.outcome is not Outcome.SOLVED or result.scores is None:
        return False
    gap = 1.5 * _LIMIT_SHORTFALL if is_only_a_limit(result.link) else 2.5 * _TARGET_GAP
    return result.information <= result.scores.objective_information * (1 + gap)


def exchange(program: Program, working: WorkingSet, budget: Budget, hopeless: float) -> Relaxation:
    """Solve the program over the continuous ranges, unless its information is `hopeless`."""
    link, basis, elements = program.link, program.basis, program.element_blocks()
    assert basis is not None
    size, fixed = basis.shape[1], sum(map(len, elements))
    start, tolerance = None, 2e-2
    proofs: list[Certificate] = []
    outcome = Outcome.STALLED
    for _ in range(_MOST_ROUNDS):
        families = program.families(working.points, working.tags) + elements
        limits = {"ceiling": 1 / hopeless, "deadline": budget.deadline}
        solution = solve(families, tolerance, start=start, **limits)
        if solution.outcome is Outcome.STALLED and start is not None:
            solution = solve(families, tolerance, start=None, **limits)
        each = iteration_seconds(link, working.unknowns + fixed, size)
        budget.spend((solution.iterations + 2) * each)
        trace = float(np.trace(solution.matrix).real)
        proofs.append(_certificate(program, working, solution))
        beams = principal_beams(solution.matrix, noise=min(3 * solution.error, 1e-4))
        scores, scan = Scores(link, basis @ beams), scan_seconds(link, beams.shape[1])
        if solution.outcome is not Outcome.SOLVED and not solution.error < 1e-3:
            outcome = solution.outcome
            break

        budget.spend(scan)
        found, worst = violations(program, scores, 1 / trace)
        gap = max(1 - scores.objective_information * trace, 0) + solution.error
        exact = gap <= _TARGET_GAP and not scores.shortfalls()
        near = max(worst, 15 * solution.error) < _LIMIT_SHORTFALL and each > _QUICK_ITERATION
        if exact or (near and is_only_a_limit(link)):
            outcome = Outcome.SOLVED
            break
        working.drop_slack(solution.activity()[: len(working.points)], min(10 * tolerance, 1e-2))
        added = working.add_worst(found)
        if not budget.allows(
            scan + ROUND_ITERATIONS * iteration_seconds(link, working.unknowns + fixed, size)
        ):
            outcome = Outcome.OUT_OF_TIME
            break
        if not added and tolerance < 1e-8:
            break
        start = solution.checkpoint(min(worst, 0.3) if added else 0)
        tolerance = max(min(worst / 100, 1e-2), _FINEST_TOLERANCE) if added else tolerance / 30

    # An unfinished run may have proved most in an earlier round.
    candidates = (
        proofs[-1:] if outcome is Outcome.SOLVED else [*proofs[-2:], even_certificate(link)]
    )
    certificate, information = _best_proof(candidates, link)
    if outcome is Outcome.ABOVE_CEILING and information > 100 * hopeless:
        outcome = Outcome.STALLED
    return Relaxation(link, outcome, scores, certificate, information, basis)


def _best_proof(candidates: list[Certificate], link: Link) -> tuple[Certificate, float]:
    proofs = [(proof, most_information(proof, link)) for proof in candidates]
    return min(proofs, key=lambda proof: proof[1])


def working_set(link: Link, size: int, budget: Budget) -> WorkingSet:
    """The largest that the budget affords, in a basis of this size."""
    counts = range(MOST_UNKNOWNS, 400, -200)
    affordable = (
        n for n in counts if USUAL_ITERATIONS * iteration_seconds(link, n, size) < budget.seconds
    )
    return WorkingSet(link, next(affordable, 400))


def _certificate(program: Program, working: WorkingSet, solution: Solution) -> Certificate:
    kinds = len(working.points)
    multipliers = dict(zip(working.points, solution.duals[:kinds], strict=True))
    prices = program.element_multipliers(solution.duals[kinds:])
    return Certificate(dict(working.points), multipliers, prices)


def iteration_seconds(link: Link, unknowns: int, size: int) -> float:
    """The nominal time of one interior-point iteration."""
    products = unknowns**2 * (unknowns / 20 + size / 4) + 20 * size**3
    terms = link.judged.size**2
    products += (terms - 1) * unknowns**2 * (size / 9 + 4)
    return nominal_seconds(calls=3.5, values=unknowns**2, products=products)
