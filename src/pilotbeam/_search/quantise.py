"""From continuous phases and gains to the steps of real hardware."""

import math

import numpy as np

from pilotbeam._arrays.broadband import each_node
from pilotbeam._convex.budget import Budget, nominal_seconds
from pilotbeam._core.confusion import FLOOR, overlaps
from pilotbeam._core.vectors import power
from pilotbeam._search.controls import Controls, Settings, best_turns
from pilotbeam._search.cost import (
    Errors,
    Stage,
    cost,
    pair_correlations,
    quiet_penalty,
    soft_maximum,
)
from pilotbeam._search.descent import descend
from pilotbeam._search.grid import CostGrid
from pilotbeam._types import Complex, Index, Real

# The iterations that the settings which are still free get each time.
_MENDING = 4
# A model follows so many errors, correlations and weak gains, and scores so many pairs of moves.
_FOLLOWED = 128
_MOVES_A_BEAM = 3
_MOST_ROUNDS = 6


def round_gradually(
    grid: CostGrid, controls: Controls, settings: Complex, stage: Stage, budget: Budget
) -> Complex:
    """Fix the settings nearest to a step first, and let the others make up for them."""
    if controls.phase_step:
        settings = settings + 1j * best_turns(controls.weights(settings), controls.phase_step)
    # Rounding costs the square of the step, so coarse steps are fixed a few at a time.
    for share in np.linspace(1, 0, round(6 + 3 * controls.phase_step**2))[1:-1] ** 2:
        if budget.overdue():
            break
        held, stepped = controls.rounded(settings), controls.stepped
        distances = np.abs([(settings - held).imag, (settings - held).real])
        ranked = np.sort(distances.reshape(2, -1))
        free = distances >= ranked[:, -math.ceil(share * settings.size), None, None]
        free[~stepped] = controls.continuous[~stepped, None, None]
        held.imag[free[0]], held.real[free[1]] = settings.imag[free[0]], settings.real[free[1]]
        space = Settings(controls, held, free)
        settings = space.settings(
            descend(grid, space, space.variables(), stage, budget, _MENDING)[1]
        )
    return controls.rounded(settings)


def step_settings(
    grid: CostGrid, controls: Controls, settings: Complex, stage: Stage, budget: Budget
) -> tuple[float, Complex]:
    """Move settings to neighbouring steps until that gains nothing. Return the cost too.

    Each round lays a path of moves on a model of the cost, and goes as far along it as the cost
    itself confirms.
    """
    rng, beams = np.random.default_rng(0), settings.shape[1]
    value, floor = cost(grid, controls.weights(settings), stage)[0], budget.seconds * 3 / 4
    for _ in range(0 if budget.overdue() else _MOST_ROUNDS):
        model, path, before = _Model(grid, controls, settings, stage), [settings], value
        for beam in rng.permutation(beams):
            for _ in range(_MOVES_A_BEAM):
                budget.spend(model.seconds)
                if (moved := model.moved(path[-1], beam, rng)) is None:
                    break
                path.append(moved)
        budget.spend(4 * grid.seconds(beams))
        length = len(path) - 1
        while length and (trial := cost(grid, controls.weights(path[length]), stage)[0]) >= value:
            length //= 2
        if length:
            value, settings = trial, path[length]
        if before - value < 2 * stage.tolerance or not budget.allows(floor):
            break
    return value, settings


class _Model:
    """The cost near some settings, which scores every move of one beam at once.

    The logarithms of the worst errors and the highest correlations are linear in the weights, and
    so is the rest of the objective. The powers toward zones, nulls and weak angles are exact.
    """

    def __init__(self, grid: CostGrid, controls: Controls, settings: Complex, stage: Stage) -> None:
        self._grid, self._controls, self._stage = grid, controls, stage
        weights = controls.weights(settings)
        jets, rows = grid.jets(grid.outputs(weights)), grid.jets(grid.rows)
        errors = Errors(grid, weights, jets)
        logs, (_, by_jets, by_weights) = np.log(errors.values), errors.objective(stage)
        points, axes = _highest(logs, 2 * _FOLLOWED)
        pulls = [errors.gradient(axis / errors.values)[0] for axis in np.eye(logs.shape[1])]
        terms = logs[points, axes]
        slopes = _slopes(rows[points], np.array(pulls)[axes, points], weights)
        self._errors, shares = len(terms), soft_maximum(terms, stage.sharpness)[1]
        self._rest = _slopes(rows[None], by_jets[None], weights)[0] + 2 * np.conj(by_weights)
        self._rest -= (1 - grid.typical_share) * np.tensordot(shares.astype("f4"), slopes, 1)
        if grid.far is not None:
            alike = np.where(np.triu(grid.far), overlaps(jets[:, 0], None, 0).correlation, -np.inf)
            seen = np.column_stack(_highest(alike, _FOLLOWED))
            pairs = np.concatenate([rows[seen, 0], grid.pairs(grid.rows)])
            correlation, by_pairs = pair_correlations(each_node(pairs, weights))
            correlation[: len(seen)] += stage.target(grid) * grid.hidden
            (top,) = _highest(correlation, _FOLLOWED)
            terms = np.append(terms, correlation[top] - stage.target(grid))
            slopes = np.concatenate([slopes, _slopes(pairs[top], by_pairs[top], weights)])
        self._terms, self._slopes = terms.astype("f4")[:, None], slopes.T.copy()
        (weakest,) = _highest(-grid.plainly * power(jets[:, 0]), _FOLLOWED // 8)
        weak = rows[weakest, 0] * np.sqrt(grid.plainly[weakest, None])
        self._quiet, self._weak = (
            part.reshape(-1, len(weights)).astype(np.complex64)
            for part in (grid.quiet(grid.rows), weak)
        )
        self._moves = controls.moves(reach=2 if len(self._quiet) else 1)
        scored = len(weights) * len(self._moves) * (len(terms) / 4 + len(self._quiet))
        self.seconds = nominal_seconds(calls=1 + bool(len(self._quiet)), values=scored)

    def moved(self, settings: Complex, beam: int, rng: np.random.Generator) -> Complex | None:
        """The settings after a beam's best move, if it has one that helps. The model follows."""
        grid, stage, weights = self._grid, self._stage, self._controls.weights(settings)
        allowed = self._controls.allows(settings[:, beam, None] + self._moves)
        # Move 0 changes nothing, and each candidate is two moves.
        elements, kinds = np.nonzero(allowed & self._controls.live[:, None])
        elements, steps = np.append(0, elements), np.append(0, self._moves[kinds])
        changes = (weights[elements, beam] * np.expm1(steps)).astype(np.complex64)
        rises = (self._slopes[beam, elements].T * changes).real
        values = (self._rest[elements, beam] * changes).real
        first, second = np.arange(len(steps)), np.zeros(len(steps), int)
        if len(self._quiet):
            rows, weak = np.vstack([self._weak, self._quiet]), len(self._weak)
            outputs, shifts = rows @ weights.astype(np.complex64), rows[:, elements] * changes
            some = rng.permutation(len(steps))[: 3 * _FOLLOWED // 2]
            pairs = _cancelling(outputs[weak:], beam, shifts[weak:, some], elements[some])
            first, second = np.append(first, some[pairs[0]]), np.append(second, some[pairs[1]])
            powers = np.abs(outputs[:, [beam]] + shifts[:, first] + shifts[:, second]) ** 2
            powers += power(np.delete(outputs, beam, axis=1))[:, None]
            rises, values = rises[:, first] + rises[:, second], values[first] + values[second]
            nodes = grid.link.judged.size
            powers = powers.reshape(-1, nodes, len(values)).sum(axis=1)
            powers = powers / (powers[0].max() + FLOOR) + 1e-12  # which single precision can invert
            values += quiet_penalty(grid, stage, *np.split(powers, [weak // nodes]))[0]
        terms = self._terms + rises
        values += (1 - grid.typical_share) * soft_maximum(terms[: self._errors], stage.sharpness)[0]
        values += stage.stiffness * np.sum(np.maximum(terms[self._errors :], 0) ** 2, axis=0)
        if not values[best := values.argmin()] < values[0] - 1e-5:
            return None
        self._terms, settings = terms[:, [best]], settings.copy()
        for move in (first[best], second[best]):
            settings[elements[move], beam] += steps[move]
        return settings


def _cancelling(outputs: Complex, beam: int, shifts: Complex, elements: Index) -> tuple[Index, ...]:
    """The pairs of moves that leave the loudest points quietest.

    One step of one element is larger than a deep null allows, so single moves cannot reach one.
    """
    loudness = power(outputs) + FLOOR
    weighted = shifts.conj().T * (loudness / loudness.max())
    gains = -(weighted @ shifts).real
    own = gains.diagonal() / 2 - (weighted @ outputs[:, beam]).real
    gains = np.where(elements[:, None] < elements, gains + own + own[:, None], -np.inf)
    return _highest(gains, _FOLLOWED)


def _slopes(rows: Complex, gradients: Complex, weights: Complex) -> Complex:
    """Of terms that each depend on a few rows' outputs. A term changes by Re Σ slope · ΔW."""
    rows = rows.reshape(len(rows), -1, len(weights))
    gradients = gradients.reshape(len(rows), -1, weights.shape[1])
    return np.asarray(rows.mT.astype(np.complex64) @ (2 * gradients.conj()).astype(np.complex64))


def _highest(values: Real, count: int) -> tuple[Index, ...]:
    places = np.argpartition(-values, min(count, values.size) - 1, axis=None)[:count]
    return np.unravel_index(places[values.flat[places] > -np.inf], values.shape)
