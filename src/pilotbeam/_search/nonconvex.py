"""The search for weights that the convex program cannot give.

That is fewer beams than the rank, phase shifters, the least real error, and ranges too wide to
solve exactly. Each descends from several starts, then refines the best against the true worst
cases over the continuous range.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from pilotbeam._bounds.reflection import jets_at_pairs, resolved_error
from pilotbeam._bounds.scores import Scores, root_bound_deg
from pilotbeam._convex.budget import Budget, nominal_seconds, scan_seconds
from pilotbeam._convex.certificate import Certificate
from pilotbeam._convex.exchange import Relaxation
from pilotbeam._convex.recovery import unit_energy
from pilotbeam._convex.subspace import USUAL_TOLERANCE, reduced_basis
from pilotbeam._scenario import Link
from pilotbeam._search.controls import Controls, Settings
from pilotbeam._search.cost import Stage, meets_reflections, worst_error
from pilotbeam._search.descent import descend
from pilotbeam._search.grid import OUTLIER_MARGIN, CostGrid
from pilotbeam._search.mixing import phase_penalty, tolerant_order
from pilotbeam._search.quantise import round_gradually, step_settings
from pilotbeam._search.spaces import Digital, Space
from pilotbeam._search.starts import matched_start, starting_weights
from pilotbeam._search.wide import is_wide, search_wide
from pilotbeam._solver import Outcome
from pilotbeam._types import Complex, Mask, Real

_ROUGH = (Stage(6, 2), Stage(30, 30, margin=0.01))
# Constraints are held loosely at first, so that steps can pass through settings that miss them.
_ROUNDING = Stage(30, 5, margin=0.03)
_LOOSE_STEPS = Stage(25, 15, margin=0.01)
_FIRM_STEPS = Stage(100, 1000, margin=0.004)
_FINE = (Stage(150, 300), Stage(600, 2000))

# Nominal seconds for trying more starts. Beyond it they rarely find anything better.
_EXPLORATION = 0.25
# Analog beams may add so much to their mean square error to tolerate phase errors, and need not
# where those add so little to it. The cost then weighs that addition by the preference.
_NEAR_EQUAL = 0.03
_HARMLESS = 0.2
_PREFERENCE = 0.1
_MOST_REFINEMENTS = 8
# Misses of 3 and 15 dB, as `Scores.miss` counts. One below the first may yet yield to a wider
# margin, and one below the second to another start.
_WIDE_MISS, _HOPELESS_MISS = 0.1, 0.5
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
        # Users that differ in strength need beams that do.
        self._space = Digital(beams, even=not (link.noise.perfect or link.shared))
        self._grid = CostGrid.over(link, self._basis, with_outliers=link.automatic)
        # The real error is a prediction, and not worth following as closely as a bound or a limit.
        limited = link.zones or link.nulls or link.correlation_limit < 1
        self._exact = bool(limited) or not link.automatic
        usual = round(80 / link.tx.region.dimension + 2.5 * link.tx.cell_count)
        self._iterations = 400 if self._exact else usual

    @classmethod
    def adapted(cls, link: Link, start: Complex, budget: Budget) -> Scores:
        """One descent from analog beams made for a link much like this one. It proves nothing."""
        nothing = Relaxation(link, Outcome.STALLED, None, Certificate({}, {}), math.inf, None)
        search = cls(nothing, start.shape[1], budget)
        return search._refine(search._explore(start, _ROUGH[-1:])[1])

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
        found = sorted(self._explored(starts, len(guides)), key=lambda result: result[0])
        finalists = [variables for _, variables in found[:3]]
        if finalists[1:] and link.automatic and (self._stepped or link.noise.loses_signs):
            # The grid misjudges such beams by about as much as they differ.
            finalists.sort(key=lambda variables: self.merit(self._scored(variables)))
        best = self._refine(finalists[0])
        for runner_up in finalists[1:]:
            if 0 < best.miss < _HOPELESS_MISS and self._budget.seconds > 0:
                best = min(best, self._refine(runner_up), key=self.merit)
        best = min([best, *self._guides], key=self.merit) if self._guides else best
        if self._basis is None and link.noise.perfect and link.wants_aod:
            return self._tolerant(best)
        return best

    def _explored(self, starts: Iterator[Complex], least: int) -> Iterator[tuple[float, Real]]:
        """Descents from so many starts, and from more while they are cheap and do not agree."""
        budget, values = self._budget, list[float]()
        # Coarse phase steps, and a noise that needs a finer grid, make for more local optima.
        roughness = self._link.noise.fineness + self._controls.phase_step**2 / 8
        until = budget.spent + min(_EXPLORATION * roughness, budget.seconds / 3)
        for start in starts:
            yield (found := self._explore(start))
            values = sorted([*values, found[0]])
            agree = len(values) > 1 and values[1] - values[0] < _ROUGH[-1].tolerance
            if budget.overdue() or (len(values) >= least and (agree or budget.spent > until)):
                return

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

        def ordered(scores: Scores) -> Scores:
            return scores.mixed(scores.weights[:, tolerant_order(scores.weights, link)])

        def harm(scores: Scores) -> float:
            snr = link.snr * grid.reception.gain
            return phase_penalty(scores.beams.jets(grid.rivals.points), snr)[0]

        if best.miss or not best.objective_information:
            return best
        best = ordered(best)
        if harm(best) < _HARMLESS or budget.seconds < budget.spent or budget.overdue():
            return best
        self._grid = replace(grid, preference=_PREFERENCE)
        found = ordered(self._refine(self._explore((self.matched or best).weights)[1]))
        self._grid = grid
        dearer = self._loss(found) - self._loss(best)
        return (
            found if dearer < min(_NEAR_EQUAL, _PREFERENCE * (harm(best) - harm(found))) else best
        )

    def merit(self, scores: Scores) -> tuple[float, float]:
        """Orders weights: first by how far they miss the constraints, then by their error."""
        if self._link.automatic:
            snr, bound_snr = self._grid.outlier_snr, OUTLIER_MARGIN * self._grid.snr
            # Where the range alone limits the error, the bound still tells beams apart. At the
            # range's end, half of it is clipped away.
            least = root_bound_deg(2 * scores.objective_information, bound_snr)
            error = max(scores.prediction.rmse_deg(snr, bound_snr), least)
            if meets_reflections(link := self._link):
                snr = self._grid.snr * scores.reception.gain
                jets = jets_at_pairs(link.tx.through(scores.weights))
                error = (error**2 * resolved_error(jets, snr, link.radio.scatter)[0]) ** 0.25
            return scores.miss, error
        return scores.miss, scores.bound_deg

    def _loss(self, scores: Scores) -> float:
        """The logarithm of the mean square error, for weights that meet the constraints."""
        miss, error = self.merit(scores)
        return math.inf if miss else 2 * math.log(error)

    def _explore(self, start: Complex, stages: Sequence[Stage] = _ROUGH) -> tuple[float, Real]:
        """The cost reached, and the variables of the digital space or else the analog settings."""
        grid = self._grid if self._exact else self._grid.coarse
        budget, controls = self._budget, self._controls
        if self._basis is None:
            variables = controls.near(start)
        else:
            variables = self._space.variables(unit_energy(self._basis.conj().T @ start))
        for stage in stages:
            if not (self._link.automatic or self._stepped):  # the result is held against a proof
                stage = replace(stage, precision=stage.precision / 10)
            value, variables = self._descended(grid, variables, stage, controls.stepped)
        if not self._stepped:
            return value, variables
        variables = round_gradually(grid, controls, variables, _ROUNDING, budget)
        return step_settings(grid, controls, variables, _LOOSE_STEPS, budget)

    def _descended(
        self, grid: CostGrid, variables: Real, stage: Stage, freed: Mask | bool = False
    ) -> tuple[float, Real]:
        """`freed` says whether phases and gains that move in steps count as continuous."""
        limits = stage, self._budget, self._iterations
        if self._basis is not None:
            return descend(grid, self._space, variables, *limits)
        space = Settings.freeing(self._controls, variables, self._controls.continuous | freed)
        value, moved = descend(grid, space, space.variables(), *limits)
        return value, space.settings(moved)

    def _refine(self, variables: Real) -> Scores:
        """Sharpen the cost, and add the true worst points until the grid misses nothing."""
        link, grid, budget, controls = self._link, self._grid, self._budget, self._controls
        stages = list(_FINE[: 1 + self._exact]) if controls.continuous.any() else [_FIRM_STEPS]
        scan, tried = scan_seconds(link, self._beams), list[Scores]()
        for _ in range(_MOST_REFINEMENTS):
            if self._stepped:
                variables = step_settings(grid, controls, variables, stages[0], budget)[1]
            for stage in stages if controls.continuous.any() else []:
                variables = self._descended(grid, variables, stage)[1]
            tried.append(scores := self._scored(variables))
            budget.spend(scan)
            if budget.overdue() and not scores.miss:
                break
            weights = scores.weights if self._basis is None else self._space.weights(variables)
            seen, grid, stage, miss = grid, grid.with_worst(scores), stages[-1], scores.miss
            # Constraints come first: they may overdraw the plan, and use the clock's last reserve.
            if miss:
                if _is_stuck(tried) or not budget.use_grace():
                    break
                hurried = budget.seconds < 100 * grid.seconds(self._beams)
                margin = min(1.3 * miss + 0.005, 0.2) if hurried else stage.margin / 2
                stiffness = stage.stiffness * (1 if hurried else 3)
                stage = replace(stage, stiffness=stiffness, margin=stage.margin + margin)
            elif (
                worst_error(grid, weights) < worst_error(seen, weights) * (1 + 2 / stage.sharpness)
                or self._loss(scores)
                > min(map(self._loss, tried[:-1]), default=math.inf) - 8 / stage.sharpness
                or not budget.allows(2 * scan)
            ):
                break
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
