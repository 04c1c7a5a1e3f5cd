"""L-BFGS on the smooth cost, within a budget."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pilotbeam._convex.budget import Budget
from pilotbeam._search.cost import Stage, cost
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.spaces import Space
from pilotbeam._types import Real


@dataclass(frozen=True, eq=False)
class Descended:
    cost: float
    variables: Real


def descend(
    grid: CostGrid,
    space: Space,
    variables: Real,
    stages: Sequence[Stage],
    iterations: int,
    budget: Budget,
    tolerance: float = 1e-7,
) -> Descended:
    """Run up to `iterations` of each stage in turn, each from where the last one ended.

    A stage also ends once a step gains less than `tolerance` of the cost.
    """
    from scipy.optimize import minimize

    seconds = grid.seconds(space.weights(variables).shape[1])

    def evaluate(point: Real, stage: Stage) -> tuple[float, Real]:
        budget.spend(seconds)
        weights = space.weights(point)
        value, by_weights = cost(grid, weights, stage)
        return value, space.gradient(point, weights, by_weights)

    def watch_the_clock(_: Real) -> None:
        if budget.overdue():
            raise StopIteration

    value = np.inf
    for stage in stages:
        if np.isfinite(value) and budget.overdue():
            break
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": tolerance, "gtol": 1e-9}
        result = minimize(
            evaluate,
            variables,
            args=(stage,),
            jac=True,
            method="L-BFGS-B",
            callback=watch_the_clock,
            options=options,  # type: ignore[call-overload]
        )
        value, variables = float(result.fun), result.x
    return Descended(value, variables)
