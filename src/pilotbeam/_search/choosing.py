"""The choice among fixed beams: add the best one by one, then swap while that helps."""

from collections.abc import Iterable

import numpy as np

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget, scan_seconds
from pilotbeam._scenario import Link
from pilotbeam._search.baselines import best_random, evenly_spread, strongest, strongest_toward
from pilotbeam._search.book_cost import BookCost, Choice
from pilotbeam._search.layouts import spreads
from pilotbeam._search.nonconvex import ample_beams

# A power mean of this order leans to the worst angle, and still rewards a gain at any other.
_SHARPNESS = 3.0
# A position's error peaks at a place's far end, which is a small share of its points.
_FOR_PLACES = 20.0
# So many of the beams that look best at a glance are scored in full.
_SHORTLIST = 4
# Constraints are held loosely at first, so that a search can pass through choices that miss them.
_STIFFNESSES = (0.3, 30.0)
# After the first answer, the search starts afresh from parts of it: so often, or for so long.
_MOST_RESTARTS, _RESTART_SECONDS = 24, 1.5
_FINALISTS = 3
# A radio's patterns differ from their table. Two scans of one router do so by 0.84 dB.
_MISMATCH_DB = 1.0


def choose(link: Link, budget: Budget) -> Scores:
    """The beams of the link's book with the least predicted error, in the book's order."""
    book = link.scenario._book
    assert book is not None
    size = len(book.names)
    beams = link.scenario.beams or (size if link.patterns else min(ample_beams(link), size))
    if beams == size:
        return Scores(link, book.weights(np.arange(size)))
    # The report's baseline is both a start and a candidate.
    even = strongest(evenly_spread, link, beams, by_real_error=link.automatic).weights
    usual, places = [Scores(link, even)], book.places(even)
    assert places is not None
    spread = [*strongest_toward(link, np.array([*spreads(link.tx, beams)])), places]

    def best_by(sharpness: float, mismatch_db: float = 0.0) -> Scores:
        cost = BookCost(link, beams, sharpness, mismatch_db)
        choices = _Search(cost, beams, budget).run(tuple(start.tolist()) for start in spread)
        best, *others = (Scores(link, book.weights(np.array(c))) for c in choices)
        # The search saw a grid. Over the whole range, a runner-up may be the one to meet the
        # constraints or, by a narrow dip, have the lower worst case.
        for other in others if sharpness > 1 else []:
            if not best.miss and (budget.seconds < 0 or budget.overdue()):
                break
            budget.spend(2 * scan_seconds(link, beams))
            best = min(best, other, key=_merit)
        return best

    if link.patterns is None:
        return min(best_by(_FOR_PLACES if link.wants_position else _SHARPNESS), *usual, key=_merit)
    # Gains differ from scan to scan, so patterns are first chosen by their typical error, and for a
    # radio that is off its table. The aim then turns to the worst angle until the usual beams lose.
    usual.append(Scores(link, best_random(link, beams)))
    tried = []
    for aim in [(1, _MISMATCH_DB), (_SHARPNESS, _MISMATCH_DB), (_SHARPNESS, 0)]:
        tried.append(best := best_by(*aim))
        if not best.miss and all(_is_ahead(best, other) for other in usual):
            return best
    return min(*tried, *usual, key=_merit)


def _is_ahead(scores: Scores, other: Scores) -> bool:
    """Whether beams have the lower typical error, and no higher worst one."""
    ours, theirs = (s.prediction.typical_rmse_deg(s.link.snr) for s in (scores, other))
    return bool(other.miss) or (_merit(scores) <= _merit(other) and ours < theirs)


def choose_quickly(link: Link, beams: int) -> Choice | None:
    """One greedy choice and its swaps, for one of many ranges. None if it misses a constraint."""
    cost = BookCost(link, beams, 1, _MISMATCH_DB if link.patterns else 0.0)
    choice = _Search(cost, beams, Budget(np.inf)).improved(())
    return choice if cost.of(choice, 1) == cost.of(choice, 0) else None


def _merit(scores: Scores) -> tuple[float, float]:
    return scores.miss, _worst_error(scores)


def _worst_error(scores: Scores) -> float:
    link = scores.link
    if scores.objective_information == 0:
        return np.inf
    if link.automatic:
        return scores.prediction.rmse_deg(link.faded_snr, link.snr)
    return 1 / scores.objective_information


class _Search:
    def __init__(self, cost: BookCost, beams: int, budget: Budget) -> None:
        self._cost, self._beams, self._budget = cost, beams, budget
        link = cost.link
        constrained = link.zones or link.nulls or link.correlation_limit < 1
        self._stiffnesses = _STIFFNESSES if constrained else _STIFFNESSES[-1:]
        self._shortlist = _SHORTLIST * link.noise.comparisons(beams) ** 2
        self._step_seconds = cost.seconds[1] + self._shortlist * cost.seconds[0]
        self._added: dict[tuple[Choice, float], Choice] = {}

    def run(self, starts: Iterable[Choice]) -> list[Choice]:
        """The best few choices, the best first, and then the best of the `starts`."""
        rng, budget = np.random.default_rng(self._cost.link.scenario.seed), self._budget
        start = min(starts, key=self._merit)
        found = {start, self.improved(start), self.improved(())}
        until = budget.spent + min(_RESTART_SECONDS, budget.seconds / 2)
        for _ in range(_MOST_RESTARTS):
            if budget.spent > until or budget.overdue():
                break
            # A beam forced in from anywhere in the book leads away from the same optimum.
            kept = rng.permutation(min(found, key=self._merit))[: self._beams // 2]
            forced = int(rng.integers(self._cost.size))
            found.add(self.improved(tuple(sorted({*kept.tolist(), forced}))))
        whole = [choice for choice in found if len(choice) == self._beams]
        ranked = sorted(whole, key=lambda choice: (self._merit(choice), choice))
        return list(dict.fromkeys([*ranked[:_FINALISTS], start]))

    def _merit(self, choice: Choice) -> float:
        return self._cost.of(choice, _STIFFNESSES[-1]) if len(choice) == self._beams else np.inf

    def improved(self, choice: Choice) -> Choice:
        """The choice filled up, and then swapped until no single swap helps."""
        while len(choice) < self._beams:
            if not self._budget.allows(self._step_seconds):
                return choice
            choice = self._with_best(choice, self._stiffnesses[0])
        for stiffness in self._stiffnesses:
            untried = list(choice)
            while untried and self._budget.allows(self._step_seconds):
                out = untried.pop(0)
                other = self._with_best(tuple(b for b in choice if b != out), stiffness)
                if self._cost.of(other, stiffness) < self._cost.of(choice, stiffness) - 1e-4:
                    # Those that have waited longest go first, and the newcomer has had its turn.
                    untried += [beam for beam in choice if beam not in (*untried, out)]
                    choice = other
        return choice

    def _with_best(self, choice: Choice, stiffness: float) -> Choice:
        if (choice, stiffness) not in self._added:
            self._budget.spend(self._step_seconds)
            guesses = self._cost.with_each(choice, stiffness)
            likely = np.argsort(guesses, kind="stable")[: self._shortlist]
            options = [tuple(sorted((*choice, int(b)))) for b in likely if b not in choice]
            best = min(options, key=lambda option: self._cost.of(option, stiffness))
            self._added[choice, stiffness] = best
        return self._added[choice, stiffness]
