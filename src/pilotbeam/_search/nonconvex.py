"""The search for weights that the convex program cannot give.

That is fewer beams than the rank, phase shifters, the least real error, and ranges too wide to
solve exactly. Each descends from several starts, then refines the best against the true worst
cases over the continuous range.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from pilotbeam._bounds.scores import Scores, root_bound_deg
from pilotbeam._convex.budget import Budget, nominal_seconds, scan_seconds
from pilotbeam._convex.exchange import Relaxation
from pilotbeam._convex.recovery import unit_energy
from pilotbeam._convex.subspace import USUAL_TOLERANCE, reduced_basis
from pilotbeam._scenario import Link
from pilotbeam._search.controls import Controls, Settings
from pilotbeam._search.cost import Stage
from pilotbeam._search.descent import Descended, descend
from pilotbeam._search.grid import OUTLIER_MARGIN, CostGrid
from pilotbeam._search.mixing import phase_penalty, tolerant_order
from pilotbeam._search.quantise import ROUNDING_STEPS, round_gradually, step_settings
from pilotbeam._search.spaces import Digital, Space
from pilotbeam._search.starts import matched_start, starting_weights
from pilotbeam._search.wide import is_wide, search_wide
from pilotbeam._types import Complex, Real

_ROUGH = (Stage(6, 2), Stage(30, 30))
_FINE = (Stage(150, 300), Stage(600, 2000))
_HURRIED = Stage(60, 100)
_ROUNDING = Stage(30, 30, margin=0.015)
_STEPPING = Stage(100, 300, margin=0.004)

# Nominal seconds for trying more starts. Beyond it they rarely find anything better.
_EXPLORATION = 2.0
# Analog beams may give up so much of their merit to tolerate phase errors, and need not where those
# add so little to the mean square error. The cost then weighs that addition by the preference.
_NEAR_EQUAL = 0.02
_HARMLESS = 0.2
_PREFERENCE = 0.1
_MOST_REFINEMENTS = 8
# A miss of 3 dB, as `Scores.miss` counts. A narrower one may yet yield to a wider margin.
_WIDE_MISS = 0.1
MOST_DEFAULT_BEAMS = 64


def ample_beams(link: Link) -> int:
    """A count that leaves digital weights all but free, where no rank is there to go by."""
    wanted = math.ceil(link.tx.cell_count) + link.tx.region.dimension
    if link.radio.reports_power:  # the beams' signs are lost, and more beams must make up for that
        return min(wanted + 1, MOST_DEFAULT_BEAMS)
    return min(wanted, link.tx.outputs, MOST_DEFAULT_BEAMS)


class WeightSearch:
    """One search for a given number of beams on the link's hardware."""

    def __init__(
        self,
        relaxation: Relaxation,
        beams: int,
        budget: Budget,
        guides: Sequence[Scores] = (),
        *,
        with_gain: bool = False,
    ) -> None:
        """`guides` are beams known to be good, which serve as starts and as candidates.

        `with_gain` lets attenuators act. Results then have the energy that is really sent.
        """
        self._relaxation, self._beams, self._budget = relaxation, beams, budget
        self._guides = guides
        link = self._link = relaxation.link
        analog = link.scenario.hardware.kind == "analog"
        self._controls = Controls.of(link, with_gain=with_gain)
        self._stepped = bool(self._controls.stepped.any())
        self._wide = is_wide(link) and not (self._stepped or with_gain)
        self._basis = None if analog or self._wide else relaxation.basis
        if self._basis is None and not (analog or self._wide):
            self._basis, budget.ran_out = reduced_basis(link, USUAL_TOLERANCE), True
            budget.spend(nominal_seconds(products=5 * self._basis.size * self._basis.shape[1]))
        # Only on a perfect radio can energies be evened out afterwards at no cost.
        self._space = Digital(beams, even=not link.noise.perfect)
        self._grid = CostGrid.over(link, self._basis, with_outliers=link.automatic)
        # The real error of digital beams is smooth enough to need far less work.
        self._smooth = link.automatic and not (
            analog or link.zones or link.nulls or link.radio.reports_power
        )
        self._iterations, self._starts = (0, 1) if self._wide else self._plan()

    def _plan(self) -> tuple[int, int]:
        """Iterations in each stage, and the number of starts, that the budget allows."""
        link, budget = self._link, self._budget
        cells, seconds = link.tx.cell_count, 1.2 * self._grid.seconds(self._beams)
        wanted = 40 if self._smooth else 360 if link.zones else 120
        rounding = ROUNDING_STEPS / 5 + 2 if self._stepped else 0
        passes = 4 if self._smooth else 7 + 2 * rounding
        iterations = min(budget.seconds / (passes * seconds), wanted * max(1, math.sqrt(cells / 6)))
        budget.ran_out |= iterations < min(wanted, 120)
        exploration = min(_EXPLORATION / (8 if self._smooth else 1), budget.seconds / 3)
        starts = exploration / (seconds * max(iterations, 1) * (len(_ROUGH) + rounding))
        if self._basis is not None and self._beams >= cells + 1 and link.noise.perfect:
            starts = 1  # with beams to spare, digital weights are all but a convex problem
        return max(int(iterations), 3), int(np.clip(starts, 1, 16))

    @cached_property
    def matched(self) -> Scores | None:
        weights = matched_start(self._grid, self._beams)
        return None if weights is None else Scores(self._link, weights)

    def best(self, *candidates: Scores) -> Scores:
        """Of the search's result and any other candidates. Matched beams stand in for a failure."""
        found = [*candidates, ours := self.run()]
        if self.matched and (ours.shortfalls() or not ours.objective_information):
            found.append(self.matched)
        return min(found, key=self.merit) if found[1:] else ours

    def run(self) -> Scores:
        """The best weights found."""
        link, guides = self._link, [guide.weights for guide in self._guides]
        if self.matched and (link.tx.cell_count < 2.5 * self._beams or link.radio.reports_power):
            guides.append(self.matched.weights)
        starts = starting_weights(self._relaxation, self._beams, guides)
        if self._wide:
            return self._over_wide_range(next(starts))
        found: list[Descended] = []
        for start in islice(starts, max(self._starts, len(guides))):
            if not found or not self._budget.overdue():
                found.append(self._explore(start))
        found.sort(key=lambda result: result.cost)
        if link.noise.fineness > 1:  # near a beam's null, a dip can hide from the cost's grid
            found = sorted(found[:3], key=lambda result: self.merit(self._scored(result.variables)))
        best = self._refine(found[0].variables)
        for runner_up in found[1:3]:
            if best.shortfalls() and self._budget.seconds > 0:
                best = min(best, self._refine(runner_up.variables), key=self.merit)
        best = min([best, *self._guides], key=self.merit) if self._guides else best
        if self._basis is None and link.noise.perfect and link.wants_aod:
            return self._tolerant(best)
        return best

    def _over_wide_range(self, start: Complex) -> Scores:
        link, controls = self._link, self._controls
        space: Space = self._space
        variables = self._space.variables(start * link.live[:, None])
        if link.scenario.hardware.kind == "analog":
            space = Settings.freeing(controls, controls.near(start), controls.continuous)
            variables = space.variables()
        return search_wide(self._grid, space, variables, self._budget)

    def _tolerant(self, best: Scores) -> Scores:
        """Of analog beams nearly as good as these, those that phase errors harm least."""
        link, grid, budget = self._link, self._grid, self._budget
        miss, merit = self.merit(best)

        def ordered(scores: Scores) -> Scores:
            return scores.mixed(scores.weights[:, tolerant_order(scores.weights, link)])

        def harm(scores: Scores) -> float:
            snr = link.snr * grid.reception.gain
            return phase_penalty(scores.beams.jets(grid.rivals.points), snr)[0]

        if miss or not best.objective_information:
            return best
        best = ordered(best)
        self._grid = replace(grid, preference=_PREFERENCE)
        for start in filter(None, [self.matched, best]):
            needed = 8 * self._iterations * grid.seconds(self._beams)
            if harm(best) < _HARMLESS or budget.seconds < needed or budget.overdue():
                break
            found = ordered(self._refine(self._explore(start.weights).variables))
            if self.merit(found) < (0, merit + _NEAR_EQUAL * abs(merit)):
                best = min(best, found, key=harm)
        self._grid = grid
        return best

    def merit(self, scores: Scores) -> tuple[float, float]:
        """Orders weights: first by how far they miss the constraints, then by their error."""
        if self._link.automatic:
            snr, bound_snr = self._grid.outlier_snr, OUTLIER_MARGIN * self._grid.snr
            # Where the range alone limits the error, the bound still tells beams apart. At the
            # range's end, half of it is clipped away.
            least = root_bound_deg(2 * scores.objective_information, bound_snr)
            return scores.miss, max(scores.prediction.rmse_deg(snr, bound_snr), least)
        return scores.miss, -scores.objective_information

    def _explore(self, start: Complex) -> Descended:
        """Its variables are those of the digital space, or else the analog settings."""
        grid, budget, controls, iterations = (
            self._grid,
            self._budget,
            self._controls,
            self._iterations,
        )
        if self._basis is not None:
            variables = self._space.variables(unit_energy(self._basis.conj().T @ start))
            tolerance = 2e-5 if self._smooth else 1e-7
            return descend(grid, self._space, variables, _ROUGH, iterations, budget, tolerance)
        space = Settings.freeing(
            controls, controls.near(start), controls.stepped | controls.continuous
        )
        result = descend(grid, space, space.variables(), _ROUGH, iterations, budget)
        settings = space.settings(result.variables)
        if not self._stepped:
            return Descended(result.cost, settings)
        steps = max(iterations // 6, 2)
        settings = round_gradually(grid, controls, settings, _ROUNDING, steps, budget)
        return step_settings(grid, controls, settings, _STEPPING, 2 * iterations, budget)

    def _improved(
        self, grid: CostGrid, variables: Real, stages: Sequence[Stage], iterations: int
    ) -> Real:
        budget, controls = self._budget, self._controls
        if self._basis is not None:
            return descend(grid, self._space, variables, stages, iterations, budget).variables
        if self._stepped:
            steps = (2 if controls.continuous.any() else 8) * iterations
            variables = step_settings(grid, controls, variables, stages[0], steps, budget).variables
        if controls.continuous.any():
            space = Settings.freeing(controls, variables, controls.continuous)
            moved = descend(grid, space, space.variables(), stages, iterations, budget)
            variables = space.settings(moved.variables)
        return variables

    def _refine(self, variables: Real) -> Scores:
        """Sharpen the cost, adding the true worst points, until the constraints hold."""
        grid, budget, iterations = self._grid, self._budget, self._iterations
        stages = (
            list(_FINE[: 1 if self._smooth else 2])
            if self._controls.continuous.any()
            else [_STEPPING]
        )
        scan = scan_seconds(self._link, self._beams)
        tried: list[Scores] = []
        for attempt in range(_MOST_REFINEMENTS):
            variables = self._improved(grid, variables, stages, iterations)
            tried.append(scores := self._scored(variables))
            budget.spend(scan)
            another = scan + iterations * grid.seconds(self._beams)
            miss = scores.miss
            dense = self._smooth and grid.rivals.points.size < 200
            # Constraints come first: they may overdraw the plan, and use the clock's last reserve.
            if miss:
                done = _is_stuck(tried) or not budget.use_grace()
            else:
                done = attempt > 0 or dense or not budget.allows(another)
            if done:
                break
            grid, stage = grid.with_worst(scores), stages[-1]
            if budget.seconds < 2 * another:  # little is left, so take a short step well inside
                margin = stage.margin + min(1.3 * miss + 0.005 * bool(miss), 0.2)
                stage = stage if self._stepped or not miss else _HURRIED
                stage = replace(stage, margin=margin)
                iterations = max(self._iterations // 3, min(self._iterations, 15))
            elif attempt > 0:
                stage = replace(stage, stiffness=3 * stage.stiffness, margin=1.5 * stage.margin)
            stages = [stage]
        return tried[0] if len(tried) == 1 else min(tried, key=self.merit)

    def _scored(self, variables: Real) -> Scores:
        if self._basis is not None:
            weights = self._basis @ self._space.weights(variables)
        else:
            space = Settings.freeing(self._controls, variables, self._controls.continuous)
            settings = space.with_exact_nulls(self._link.null_rows)
            weights = self._controls.weights(settings - settings.real[self._link.live].max())
        return Scores(self._link, weights)


def _is_stuck(tried: Sequence[Scores]) -> bool:
    """Whether the last two refinements have left a wide miss as it was."""
    misses = [scores.miss for scores in tried[-3:]]
    return len(misses) == 3 and min(misses) > max(_WIDE_MISS, 0.99 * misses[0])
