"""L-BFGS on the smooth cost, until it converges or its share of the budget ends."""

import math
from itertools import islice

from pilotbeam._convex.budget import Budget
from pilotbeam._search.cost import Stage, cost
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.lbfgs import iterates
from pilotbeam._search.spaces import Space
from pilotbeam._types import Real

# Progress is judged over so many iterations, and no budget allows fewer.
_WINDOW = 8


def descend(
    grid: CostGrid, space: Space, variables: Real, stage: Stage, budget: Budget, most: int = 1000
) -> tuple[float, Real]:
    """The cost and the variables after at most so many iterations.

    A quarter of what is left of the budget may be spent, so that later stages still get some.
    """
    if budget.overdue():
        return math.inf, variables
    seconds, values = grid.seconds(space.weights(variables).shape[1]), []
    affordable = max(budget.seconds / (4 * seconds), _WINDOW)

    def evaluate(point: Real) -> tuple[float, Real]:
        budget.spend(seconds)
        weights = space.weights(point)
        value, by_weights = cost(grid, weights, stage)
        return value, space.gradient(point, weights, by_weights)

    for value, reached in islice(iterates(evaluate, variables), most + 1):
        values.append(value)
        variables = reached
        if len(values) > _WINDOW and values[-1 - _WINDOW] - value < stage.tolerance:
            break
        if len(values) > affordable or budget.overdue():
            budget.ran_out = True
            break
    return values[-1], variables
