"""The primal-dual predictor-corrector loop."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from pilotbeam._solver.cones import Scaling, eigenvalue_range, inner, step_length
from pilotbeam._solver.iterate import Iterate
from pilotbeam._solver.problem import Blocks, Problem
from pilotbeam._solver.schur import SchurSystem
from pilotbeam._types import Complex, Real

MAX_ITERATIONS = 80


class Outcome(Enum):
    SOLVED = auto()
    ABOVE_CEILING = auto()  # the duals prove that tr X exceeds the ceiling, or that no X exists
    STALLED = auto()
    OUT_OF_TIME = auto()


@dataclass(frozen=True)
class Solution:
    """The last iterate, in the caller's units.

    Attributes:
        matrix: X.
        duals: Y, one stack for each family.
        error: the largest of the relative gap and the primal and dual residuals.
    """

    outcome: Outcome
    matrix: Complex
    duals: list[Complex]
    error: float
    path: list[tuple[float, Iterate]] = field(repr=False)

    @property
    def iterations(self) -> int:
        return len(self.path) - 1

    def activity(self) -> list[Real]:
        """The size of each block's dual in equilibrated units: near zero where it is slack."""
        last = self.path[-1][1]
        return [np.einsum("kii->k", y).real for y in last.problem.by_family(last.dual[1:])]

    def checkpoint(self, error: float) -> Iterate:
        """The last iterate still `error` from the optimum: a start for a nearby problem."""
        rough = [iterate for reached, iterate in self.path if reached >= error]
        return rough[-1] if rough else self.path[0][1]


def solve(
    families: Sequence[Blocks],
    tolerance: float = 1e-7,
    *,
    start: Iterate | None = None,
    ceiling: float = math.inf,
    deadline: float = math.inf,
) -> Solution:
    """Minimise tr X subject to the blocks, until `time.monotonic()` reaches the deadline."""
    problem = Problem(families, None if start is None else start.problem)
    system = SchurSystem(problem)
    point = Iterate.cold(problem) if start is None else start.adapted(problem)
    path = []
    outcome = Outcome.STALLED
    for _ in range(MAX_ITERATIONS):
        residuals = _Residuals(point)
        path.append((residuals.error, point))
        if residuals.error <= tolerance:
            outcome = Outcome.SOLVED
        elif residuals.least_trace * problem.trace_unit > ceiling:
            outcome = Outcome.ABOVE_CEILING
        elif time.monotonic() > deadline:
            outcome = Outcome.OUT_OF_TIME
        else:
            try:
                point = _step(point, residuals, system)
                continue
            except np.linalg.LinAlgError:
                pass
        break

    error, point = path[-1]
    matrix = problem.original_matrix(point.primal[0][0])
    return Solution(outcome, matrix, problem.original_duals(point.dual[1:]), error, path)


class _Residuals:
    """How far an iterate is from  𝒜(X) − S = C,  𝒜*(Y) + Z = cost  and a zero gap."""

    def __init__(self, point: Iterate) -> None:
        problem = point.problem
        values = problem.apply(point.primal[0][0])
        self.primal = [
            offset + slack - value
            for offset, slack, value in zip(problem.offsets, point.primal[1:], values, strict=True)
        ]
        for residual in self.primal if problem.kind is complex else []:
            residual.imag[:, 1:, 1:] = 0  # these parts are free
        self.dual = problem.cost - point.dual[0][0] - problem.adjoint(point.dual[1:])
        self.gap = point.complementarity()

        dual_error = math.sqrt(inner(self.dual, self.dual * problem.per_cost))
        primal_error = max(float(np.abs(residual).max()) for residual in self.primal)
        self.error = max(self.gap / point.trace(), primal_error, dual_error)
        self.least_trace = sum(map(inner, problem.offsets, point.dual[1:])) / (1 + dual_error)


def _step(point: Iterate, residuals: _Residuals, system: SchurSystem) -> Iterate:
    """One iteration of Mehrotra's method with Nesterov–Todd scaling."""
    problem = point.problem
    scalings = list(map(Scaling, point.primal, point.dual))
    weight = scalings[0].weight[0]
    system.factor(weight, [scaling.weight for scaling in scalings[1:]])
    carried = weight @ residuals.dual @ weight

    def dual_steps(rhs: list[Complex]) -> tuple[list[Complex], list[Complex]]:
        blocks = system.solve(rhs)
        steps = [(residuals.dual - problem.adjoint(blocks))[None], *blocks]
        return steps, list(map(Scaling.relative_dual, scalings, steps))

    # The predictor aims at a zero gap. Its relative primal step is −I minus its dual step.
    _, affine = dual_steps(list(map(np.add, problem.offsets, problem.apply(carried))))
    least, greatest = eigenvalue_range(affine)[:, 0].tolist()
    primal_length, dual_length = step_length(-1 - greatest, 1), step_length(least, 1)
    linear, quadratic = map(sum, zip(*map(Scaling.affine_terms, scalings, affine), strict=True))
    reached = (
        (1 - primal_length) * residuals.gap
        + (dual_length - primal_length) * linear
        + primal_length * dual_length * quadratic
    )

    # The corrector aims at the central path, as far along as the predictor could get.
    shortest = min(primal_length, dual_length)
    centring = min(1.0, max(reached, 0.0) / residuals.gap) ** max(1, 3 * shortest**2)
    target = centring * residuals.gap / point.degree
    sums = [scaling.corrector(step, target) for scaling, step in zip(scalings, affine, strict=True)]
    pulls = list(map(Scaling.absolute_primal, scalings, sums))
    mapped = problem.apply(carried - pulls[0][0])
    dual, relative = dual_steps(
        [r + p + m for r, p, m in zip(residuals.primal, pulls[1:], mapped, strict=True)]
    )
    relative_primal = list(map(np.subtract, sums, relative))

    fraction = 0.9 + 0.09 * shortest
    primal_least, dual_least = eigenvalue_range(relative_primal, relative)[0].tolist()
    lengths = step_length(primal_least, fraction), step_length(dual_least, fraction)
    if not max(lengths) > 1e-6:
        raise np.linalg.LinAlgError("no step stays inside the cones")
    return point.moved(list(map(Scaling.absolute_primal, scalings, relative_primal)), dual, lengths)
