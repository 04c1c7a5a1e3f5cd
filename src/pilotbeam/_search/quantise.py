"""From continuous phases and gains to the steps of real hardware."""

import numpy as np

from pilotbeam._convex.budget import Budget
from pilotbeam._core.vectors import power
from pilotbeam._search.controls import Controls, Settings
from pilotbeam._search.cost import Stage, cost
from pilotbeam._search.descent import Descended, descend
from pilotbeam._search.grid import CostGrid
from pilotbeam._types import Complex

ROUNDING_STEPS = 12

_PAIR_PASSES = 4
_PAIRED_ELEMENTS = 48
_LOUDEST_ROWS = 12
_NULL_AS_RATIO = 1e-4


def round_gradually(
    grid: CostGrid,
    controls: Controls,
    settings: Complex,
    stage: Stage,
    iterations: int,
    budget: Budget,
) -> Complex:
    """Fix the settings nearest to a step first, and let the others make up for them."""
    settings, stepped = controls.aligned(settings), controls.stepped
    for share in np.linspace(1, 0, ROUNDING_STEPS + 2)[1:-1] ** 2:
        free = Settings.freeing(controls, settings, controls.continuous).free
        for kind, distances in zip(
            np.flatnonzero(stepped), controls.distances(settings)[stepped], strict=True
        ):
            farthest = np.argsort(-distances, axis=None)
            free[kind].flat[farthest[: max(round(share * settings.size), 1)]] = True
        held = controls.rounded(settings)
        held.imag[free[0]], held.real[free[1]] = settings.imag[free[0]], settings.real[free[1]]
        space = Settings(controls, held, free)
        moved = descend(grid, space, space.variables(), [stage], iterations, budget)
        settings = space.settings(moved.variables)
        if budget.overdue():
            break
    return controls.rounded(settings)


def step_settings(
    grid: CostGrid,
    controls: Controls,
    settings: Complex,
    stage: Stage,
    evaluations: int,
    budget: Budget,
) -> Descended:
    """Move one setting at a time to a neighbouring step, for as long as that lowers the cost.

    Moves are tried in the order of what the gradient promises for them.
    """
    moves = controls.moves()[:, None, None]
    factors = np.exp(moves)
    settings, weights = settings.copy(), controls.weights(settings)
    seconds = grid.seconds(settings.shape[1]) / 1.5
    value, gradient = cost(grid, weights, stage)
    refused = np.zeros((len(moves), *settings.shape))
    untried = refused.size
    for count in range(1, evaluations + 1):
        promise = (gradient.conj() * weights * (factors - 1)).real
        # A move that failed waits until those that have not been tried since have had a turn.
        barred = (refused > 0) & (count - refused <= refused.size / 2)
        barred |= ~(controls.allows(settings + moves) & controls.live[:, None])
        if barred.all():
            break
        move, *place = np.unravel_index(np.where(barred, np.inf, promise).argmin(), promise.shape)
        trial = weights.copy()
        trial[*place] *= factors[move, 0, 0]
        trial_value, trial_gradient = cost(grid, trial, stage)
        budget.spend(seconds)
        if trial_value < value - 1e-9:
            weights, value, gradient = trial, trial_value, trial_gradient
            settings[*place] += moves[move, 0, 0]
            untried = refused.size
        else:
            refused[move, *place] = count
            untried -= 2
        if untried <= 0 or budget.overdue():
            break
    return _cancel_leaks(grid, controls, Descended(value, settings), stage, budget)


def _cancel_leaks(
    grid: CostGrid, controls: Controls, start: Descended, stage: Stage, budget: Budget
) -> Descended:
    """Move two settings of a beam at once, so that their changes toward zones and nulls cancel.

    One step of one element is larger than a deep null allows, so single moves cannot reach one.
    """
    limits = np.append(grid.zone_ratios, np.full(len(grid.link.nulls), _NULL_AS_RATIO))
    quiet = grid.rows[len(grid.rows) - len(limits) :] / np.sqrt(limits)[:, None]
    moves = controls.moves(reach=2)
    value, settings = start.cost, start.variables
    rng = np.random.default_rng(0)
    for beam in np.tile(np.arange(settings.shape[1]), _PAIR_PASSES if len(limits) else 0):
        if budget.overdue():
            break
        weights = controls.weights(settings)
        rows = quiet[np.argsort(-power(quiet @ weights))[:_LOUDEST_ROWS]]
        chosen = rng.permutation(np.flatnonzero(controls.live))[:_PAIRED_ELEMENTS]
        elements, steps = np.repeat(chosen, len(moves)), np.tile(moves, len(chosen))
        allowed = controls.allows(settings[elements, beam] + steps)
        elements, steps = elements[allowed], steps[allowed]
        changes = (rows[:, elements] * (weights[elements, beam] * (np.exp(steps) - 1))).T
        leaks = power(rows @ weights[:, beam] + changes[:, None] + changes)
        leaks[elements[:, None] >= elements] = np.inf
        base, quietest = settings, np.argsort(leaks, axis=None)[:16]
        quietest = quietest[np.isfinite(leaks.flat[quietest])]
        for pair in np.column_stack(np.unravel_index(quietest, leaks.shape)):
            trial = base.copy()
            trial[elements[pair], beam] += steps[pair]
            if (trial_value := cost(grid, controls.weights(trial), stage)[0]) < value:
                value, settings = trial_value, trial
        budget.spend(16 * grid.seconds(settings.shape[1]))
    return Descended(value, settings)
