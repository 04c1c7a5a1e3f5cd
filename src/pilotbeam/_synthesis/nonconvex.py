"""The search for weights that the convex program cannot give.

That is fewer beams than the rank, phase shifters, the least real error, and ranges too wide to
solve exactly. Each descends from several starts, then refines the best against the true worst
cases over the continuous range.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from pilotbeam._bounds.outliers import Prediction
from pilotbeam._bounds.scores import Scores
from pilotbeam._synthesis.budget import Budget
from pilotbeam._synthesis.cost import Stage
from pilotbeam._synthesis.descent import Descended, descend
from pilotbeam._synthesis.exchange import Relaxation
from pilotbeam._synthesis.quantise import ROUNDING_STEPS, round_gradually, step_phases
from pilotbeam._synthesis.recovery import unit_energy
from pilotbeam._synthesis.samples import OUTLIER_MARGIN, Samples
from pilotbeam._synthesis.spaces import Digital, Phases, Space, from_phases, with_exact_nulls
from pilotbeam._types import Complex, Real

_ROUGH = (Stage(6, 2), Stage(30, 30))
_FINE = (Stage(150, 300), Stage(600, 2000))
_ROUNDING = Stage(30, 30, margin=0.015)
_STEPPING = Stage(100, 300, margin=0.006)

# Nominal seconds for trying more starts. Beyond it they rarely find anything better.
_EXPLORATION = 2.0
_MOST_REFINEMENTS = 8


class Search:
    """One search for a given number of beams on the link's hardware."""

    def __init__(self, relaxation: Relaxation, beams: int, budget: Budget) -> None:
        self._convex, self._beams, self._budget = relaxation.scores, beams, budget
        link = self._link = relaxation.scores.link
        self._bits = link.scenario.hardware.phase_bits
        self._analog = link.scenario.hardware.kind == "analog"
        self._basis = None if self._analog else relaxation.basis
        self._samples = Samples.over(
            link, self._convex.reception, self._basis, with_outliers=link.automatic
        )
        self._constrained = bool(link.correlation_limit < 1 or link.zones or link.nulls)
        self._space: Space = Digital(beams)
        if self._analog:
            self._space = Phases.all_free(np.zeros((link.tx.outputs, beams)))

        # With beams to spare, digital weights are all but a convex problem: one start will do.
        self._benign = not self._analog and beams >= np.prod(1 + link.tx.cells) + 1
        seconds = self._samples.seconds(beams)
        wanted = 40 if link.automatic and not (self._analog or self._constrained) else 120
        passes = 9 + (ROUNDING_STEPS / 3 + 4 if self._bits else 0)
        self._iterations = int(
            np.clip(budget.seconds / (1.2 * passes * seconds), 3, wanted * self._hardness())
        )
        budget.ran_out |= self._iterations < wanted
        one_start = 1.2 * seconds * self._iterations * (len(_ROUGH) + (passes - 9) * 0.6)
        exploration = min(_EXPLORATION / (8 if wanted == 40 else 1), budget.seconds / 3)
        self._starts = 1 if self._benign else int(np.clip(exploration / one_start, 1, 16))

    def run(self, guides: Sequence[Complex]) -> Scores:
        """The best weights found. `guides` are tried as starts before random ones are."""
        found = []
        for start in islice(self._starting_points(guides), max(self._starts, 1)):
            if not found or not self._budget.overdue():
                found.append(self._explore(start))
        found.sort(key=lambda result: result.cost)
        best = self._refine(found[0].variables)
        for runner_up in found[1:3]:
            if best.shortfalls() and self._budget.seconds > 0:
                best = min(best, self._refine(runner_up.variables), key=self.merit)
        return best

    def merit(self, scores: Scores) -> tuple[float, float]:
        """Orders weights: first by how far they miss the constraints, then by their error."""
        link = self._link
        limits = {zone.key: zone.db for zone in link.zones + link.nulls}
        miss = sum(
            (limits[key] - reached) / 30 if key in limits else reached - link.correlation_limit
            for key, reached in scores.shortfalls().items()
        )
        if link.automatic:
            return miss, Prediction(scores).rmse_deg(
                OUTLIER_MARGIN * self._samples.snr, saturate=False
            )
        return miss, -scores.objective_information

    def _hardness(self) -> float:
        """Larger problems, and those with stiff constraints, need more iterations."""
        cells = float(np.prod(1 + self._link.tx.cells))
        return max(1.0, math.sqrt(cells / 6)) * (3 if self._link.zones else 1)

    def _starting_points(self, guides: Sequence[Complex]) -> Iterator[Complex]:
        """The guides, then random mixtures of the convex optimum's beams and the first guide."""
        rng = np.random.default_rng(self._link.scenario.seed)

        def noise(rows: int) -> Complex:
            return rng.standard_normal((rows, 2 * self._beams)).view(complex)

        # A little noise breaks symmetries that would hold the descent on a saddle.
        for guide in guides:
            yield unit_energy(guide) + 0.03 * unit_energy(noise(len(guide)))
        palette = np.hstack([self._convex.weights, 0.5 * guides[0]])
        while True:
            mixing, _ = np.linalg.qr(noise(max(palette.shape[1], self._beams)))
            yield palette @ mixing[: palette.shape[1]]

    def _explore(self, start: Complex) -> Descended:
        if self._basis is None:
            variables = np.angle(start).ravel()
        else:
            variables = Digital(self._beams).variables(unit_energy(self._basis.conj().T @ start))
        samples, budget = self._samples, self._budget
        result = descend(samples, self._space, variables, _ROUGH, self._iterations, budget)
        if self._bits is None:
            return result
        phases = result.variables.reshape(-1, self._beams)
        steps = max(self._iterations // 5, 2)
        phases = round_gradually(samples, phases, self._bits, _ROUNDING, steps, budget)
        return step_phases(samples, phases, self._bits, _STEPPING, 3 * self._iterations, budget)

    def _refine(self, variables: Real) -> Scores:
        """Sharpen the cost, adding the true worst points, until the constraints hold."""
        samples, budget = self._samples, self._budget
        stages = (
            [_STEPPING]
            if self._bits
            else list(_FINE if self._constrained or not self._link.automatic else _FINE[:1])
        )
        tried: list[Scores] = []
        for attempt in range(_MOST_REFINEMENTS):
            if self._bits is None:
                variables = descend(
                    samples, self._space, variables, stages, self._iterations, budget
                ).variables
            else:
                variables = step_phases(
                    samples, variables, self._bits, stages[0], 8 * self._iterations, budget
                ).variables
            scores = self._scored(variables)
            tried.append(scores)
            settled = attempt > 0 or self._link.automatic and self._link.tx.region.dimension == 1
            if (settled and not scores.shortfalls()) or not self._affords_another(scores):
                break
            samples, last = samples.with_worst(scores), stages[-1]
            if attempt > 0:
                last = replace(last, stiffness=3 * last.stiffness, margin=1.5 * last.margin)
            stages = [last]
        return tried[0] if len(tried) == 1 else min(tried, key=self.merit)

    def _affords_another(self, scores: Scores) -> bool:
        """Constraints come first: they may overdraw the plan, though not the clock."""
        if scores.shortfalls():
            return not self._budget.overdue()
        return self._budget.allows(self._iterations * self._samples.seconds(self._beams))

    def _scored(self, variables: Real) -> Scores:
        if self._basis is not None:
            weights = self._basis @ self._space.weights(variables)
        elif self._bits is None:
            phases = variables.reshape(-1, self._beams)
            weights = from_phases(with_exact_nulls(phases, self._link.null_rows))
        else:
            weights = from_phases(variables)
        return Scores(self._link, self._convex.reception, weights)
