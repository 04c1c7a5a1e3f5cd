"""From each sounding's one-path peak to the posterior over one path and several.

A log of soundings shows how often they hold a reflection, and how strong it is. Those are the prior
for each of them. More paths are fitted only where that prior or the sounding's residual asks for
them, so a channel of one path costs little.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.region import wrapped
from pilotbeam._core.learning import CERTAIN, Learnt, excess_noise
from pilotbeam._core.mixture import Mixture, mixture, placed
from pilotbeam._core.multipath import Multipath, ratios_of, states_of
from pilotbeam._core.noise.base import Noise
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.prior import NEAR_TIE
from pilotbeam._core.reflections import SPREADS, USUAL_STRENGTH, Reflections
from pilotbeam._core.search import Search
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import TINY, inverse
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._types import Complex, Index, Real

MOST_PATHS = 6
# By about so much, on average, the approximate log evidence of a sounding may be wrong.
ROUGHNESS = 0.1
# The shares of soundings with a reflection that are equally likely at first. With scatter_db, those
# without one are.
_SHARES = np.array([1e-3, 3e-3, 0.01, 0.03, 0.06, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.99])
# One more path is fitted where its chance may be this high.
_WORTH_FITTING = 0.25
_FEWEST, _MOST_SOUNDINGS, _MOST_FITTED, _MOST_ROUNDS = 8, 200, 100, 5


class Habit(NamedTuple):
    """What is known of a channel's reflections.

    Attributes:
        chance: that a sounding has one.
        strength: its mean power over the main path's.
        spread: as in `Multipath`.
        excess: the noise power that is left beside them, over that beside one path.
        rows, rises: if the log has shown them, the soundings that it was learnt from, and by how
            much they raise the log-likelihood of each.
    """

    chance: float
    strength: float
    spread: float = SPREADS[0]
    excess: float = 1.0
    rows: Index = np.arange(0)
    rises: Real | None = None


class Resolved(NamedTuple):
    """
    Attributes:
        found: the main paths. A Fisher matrix is the inverse of the posterior's covariance.
        used: the degrees of freedom that reflections have taken up, shape (K,).
        points, gains: of the other paths, (K, others, axes) and (K, others), padded with NaN.
        odds, strength: the log evidence for two paths over that for one, and the second's |ρ|².
    """

    found: Peaks
    used: Real
    points: Real
    gains: Complex
    odds: Real
    strength: Real

    @classmethod
    def alone(cls, found: Peaks, others: int = 0) -> "Resolved":
        count, axes = found.points.shape
        points, gains = (
            np.full((count, others, axes), np.nan),
            np.full((count, others), np.nan + 0j),
        )
        return cls(found, np.zeros(count), points, gains, np.zeros(count), np.zeros(count))


class Resolver:
    """For one search.

    Args:
        signal: the search's, before any compression, since a reflection may arrive from anywhere.
        clear: its noise without scatter, which a reflection takes the place of.
        scatter: the reflections' power, if it is stated.
    """

    def __init__(self, search: Search, signal: Signal, clear: Noise, scatter: float) -> None:
        self._search, self.cells, self._clear = search, Reflections(signal), clear
        self._shares = 1 - _SHARES if scatter else _SHARES
        self._stated, self._strength = bool(scatter), min(scatter, 1) or USUAL_STRENGTH
        samples = math.prod(end.outputs for end in signal.ends.values())
        each = max(8 * self.cells.size, 60 * samples * (2 + search.angles))
        self._chunk = max(CHUNK_VALUES // each, 4)

    def __call__(
        self, learnt: Learnt, found: Peaks, habit: Habit, paths: int | None
    ) -> tuple[Learnt, Resolved]:
        """With so many `paths`, or as many as each sounding shows, and the noise they leave."""
        if habit.excess != 1:
            learnt, found = self._at_noise(learnt, found, habit.excess)
        freedom = learnt.noise.freedom(learnt.seen, self._search.angles)
        rows, most = np.arange(len(freedom)), paths or self._most(freedom, habit)
        if paths is None and learnt.evidence > 4 * freedom.max():
            rows = rows[_suspect(found.deviance, freedom, habit.chance)]
        if most == 1 or not len(rows):
            return learnt, Resolved.alone(found)
        # Weak reflections vary the most, and a prior that is too narrow would mislead.
        habit = habit._replace(
            strength=max(habit.strength, min(2 * habit.strength, self._strength))
        )
        certainty = max(learnt.evidence - float(freedom.max()), 1)
        return learnt, self._resolved(learnt, found, rows, habit, certainty, paths, most)

    def habit(self, learnt: Learnt, found: Peaks) -> Habit:
        """By expectation and maximisation on some of the soundings."""
        # A peak that noise alone could have made says nothing of the channel.
        clear = np.abs(found.gain) ** 2 * found.sensitivity > math.log(100 * self._search.places)
        chosen = np.flatnonzero(clear) if clear.any() else np.arange(1)
        chosen = chosen[:: math.ceil(len(chosen) / _MOST_SOUNDINGS)]
        learnt, found = learnt._replace(seen=learnt.seen[chosen]), found.part(chosen)
        known, rows = learnt.evidence == CERTAIN, np.arange(len(chosen))
        freedom = learnt.noise.freedom(learnt.seen, self._search.angles)
        habit = Habit(float(self._shares.mean()), self._strength)
        evidence, telling = 0.0, len(rows) > 1 and freedom.max() > 1
        if telling and not self._hints(learnt, found, habit):
            habit = habit._replace(chance=1 / len(rows))
        elif telling:
            habit, evidence = self._scanned(learnt, found, habit)
        if evidence > NEAR_TIE:  # fits cost far more than scans do, so fewer soundings get them
            rows = rows[:: math.ceil(len(rows) * habit.chance / _MOST_FITTED)]
            chosen, freedom, found = chosen[rows], freedom[rows], found.part(rows)
            learnt, rows = learnt._replace(seen=learnt.seen[rows]), np.arange(len(rows))
        before = found.deviance
        for turn in range(_MOST_ROUNDS * (evidence > NEAR_TIE)):
            certainty = CERTAIN if known or turn else float(freedom.max())
            new = self._resolved(learnt, found, rows, habit, certainty, None, 2, every=True)
            chance, evidence = self._judged(new.odds)
            chances = _chances(new.odds, chance)
            strength = (chances @ new.strength + 3 * habit.strength) / (chances.sum() + 3)
            excess = 1.0 if known else excess_noise(new.found.deviance, freedom - new.used)[0]
            excess **= 1.3  # a noise that is set too high hides some reflections, so go further
            settled = known or (turn and abs(math.log(excess)) < 0.1)
            rises = np.logaddexp(math.log1p(-chance), math.log(chance) + new.odds)
            rises += before - found.deviance - freedom / 2 * math.log(habit.excess)
            # These odds are against a path that may leave the ranges, which a peak may not.
            fair = found.beyond <= max(np.median(found.beyond), 1)
            learnt_from = chosen[fair], rises[fair]
            habit = Habit(
                chance, min(strength, 1), habit.spread, habit.excess * excess, *learnt_from
            )
            if evidence < NEAR_TIE or settled:
                break
            learnt, found = self._at_noise(learnt, found, excess)
        if evidence > NEAR_TIE:
            return habit
        # Each sounding that shows none makes reflections less likely, even if it could hide one.
        likely = self._stated and habit.chance > 0.5
        return Habit(
            habit.chance if likely else min(habit.chance, 1 / min(len(clear), 1000)), self._strength
        )

    def _hints(self, learnt: Learnt, found: Peaks, usual: Habit) -> bool:
        """Whether all soundings are worth a scan. Where that is costly, the worst fits decide."""
        few = max(CHUNK_VALUES // 64 // self.cells.size, _FEWEST)
        if 2 * few > len(found.deviance):
            return True
        rows = np.argsort(found.deviance)[-few:]
        odds = self._odds(learnt._replace(seen=learnt.seen[rows]), found.points[rows], usual)
        # Without reflections, the odds are about 1 on average.
        return bool(np.logaddexp.reduce(odds, axis=1).max() > math.log(3 * few))

    def _odds(self, learnt: Learnt, points: Real, habit: Habit) -> Real:
        """Each sounding's log evidence for a reflection, by the linear model: (spreads, K)."""
        model = self._model(self._clear, habit, CERTAIN if learnt.evidence == CERTAIN else 1)
        odds = np.zeros((len(SPREADS), len(points)))
        for part in np.array_split(np.arange(len(points)), math.ceil(len(points) / self._chunk)):
            scan = self.cells.scan(model, learnt.seen[part], states_of(points[part]))
            priors = (self.cells.prior(points[part], spread) for spread in SPREADS)
            odds[:, part] = [scan._replace(prior=prior).odds for prior in priors]
        return odds

    def _scanned(self, learnt: Learnt, found: Peaks, usual: Habit) -> tuple[Habit, float]:
        """The habit that the linear model favours, and the log odds by which it beats none.

        If the noise is unknown, each sounding is judged by the shape of its residual alone.
        """
        verdicts = list[tuple[float, Habit, float]]()
        # A weak reflection can pass for the part of stated scatter that the beams hear, so one is
        # tried only if that of the stated power is clearly ahead.
        least = (1 if self._stated else -ROUGHNESS) * len(learnt.seen) / 2
        for strength in usual.strength * np.array([1, 0.3, 0.08, 0.02]):
            odds = self._odds(learnt, found.points, habit := usual._replace(strength=strength))
            for spread, (chance, evidence) in zip(SPREADS, map(self._judged, odds), strict=True):
                # The usual habit holds unless another is clearly likelier.
                score = evidence - NEAR_TIE * bool(verdicts) / 2
                verdicts.append((score, habit._replace(chance=chance, spread=spread), evidence))
            best = max(verdicts, key=lambda verdict: verdict[0])
            if best[0] < least or best[1].strength > strength:
                break
        return best[1:]

    def _most(self, freedom: Real, habit: Habit) -> int:
        """Unless they are known of, reflections must leave something over to check their fit by."""
        room = int((freedom.max() - 1) // (2 + self._search.angles))
        return min(1 + max(room, self._stated, habit.rises is not None), 3)

    def _judged(self, odds: Real) -> tuple[float, float]:
        """From each sounding's log evidence: the chance of a reflection, and the whole log's."""
        shares = self._shares[:, None]
        logs = np.logaddexp(np.log1p(-shares), np.log(shares) + odds).sum(axis=1)
        weights = np.exp(logs - logs.max())
        evidence = logs.max() - ROUGHNESS * len(odds) / 2
        return float(weights @ self._shares / weights.sum()), float(evidence)

    def _at_noise(self, learnt: Learnt, found: Peaks, excess: float) -> tuple[Learnt, Peaks]:
        learnt = learnt._replace(seen=learnt.seen * excess**-0.5, power=learnt.power * excess)
        if learnt.noise.perfect:
            return learnt, found.at_noise(excess)
        return learnt, self._search(learnt.noise, learnt.seen)

    def _model(self, noise: Noise, habit: Habit, certainty: float) -> Multipath:
        cells = self.cells
        return Multipath(cells.signal, noise, cells.steps, habit.strength, habit.spread, certainty)

    def _resolved(
        self,
        learnt: Learnt,
        found: Peaks,
        rows: Index,
        habit: Habit,
        certainty: float,
        paths: int | None,
        most: int,
        *,
        every: bool = False,
    ) -> Resolved:
        """With more paths for these rows: for `every` one, or for those whose scan asks for it."""
        copied = Peaks(*map(np.array, found._replace(gain=found.gain + 0j)))
        result = Resolved.alone(copied, most - 1)
        model, cells = self._model(self._clear, habit, certainty), self.cells
        for part in np.array_split(rows, math.ceil(len(rows) / self._chunk)):
            states, chance = states_of(found.points[part]), 1.0 if paths else habit.chance
            evidence = None
            for _ in range(1, most):
                seen = learnt.seen[part]
                scanned = cells.scan(model, seen, states)
                if not (every or chance > _WORTH_FITTING):
                    keep = _chances(scanned.odds, chance) > _WORTH_FITTING
                    part, seen, states = part[keep], seen[keep], states[keep]
                    scanned = type(scanned)(*(field[keep] for field in scanned))
                    evidence = evidence if evidence is None else evidence[keep]
                if not len(part):
                    break
                if evidence is None:
                    own, none = np.arange(len(part)), np.zeros(len(part))
                    fits = replace(model, noise=learnt.noise).climbed(seen, states, own, none)
                    evidence = mixture(cells.signal, fits, own, none).evidence
                    evidence += np.log1p(np.exp(-np.abs(found.lead[part])))  # its rival's share
                more = cells.one_more(model, seen, states, scanned, found.rival[part])
                self._blend(result, part, more, odds := more.evidence - evidence, chance)
                # Yet another path must also beat the fits that have fewer than these.
                evidence = more.evidence - np.log(_chances(odds, chance) + TINY)
                states, keep = more.best.states, np.ones(len(part), bool)
                if not paths:
                    chance = 0.05
                    freedom = learnt.noise.freedom(seen, self._search.angles) - more.used
                    keep = _suspect(more.deviance, freedom, chance)
                part, states, evidence = part[keep], states[keep], evidence[keep]
                if not len(part):
                    break
        others = np.isfinite(result.gains).any(axis=0)
        return result._replace(points=result.points[:, others], gains=result.gains[:, others])

    def _blend(self, old: Resolved, rows: Index, new: Mixture, odds: Real, chance: float) -> None:
        """Mix the posterior with one more path into that with fewer."""
        found, signal, share = old.found, self.cells.signal, _chances(odds, chance)
        apart = wrapped(new.mean - found.points[rows])
        weight = share[:, None, None]
        covariance = (1 - weight) * inverse(found.fisher[rows]) + weight * new.covariance
        covariance += weight * (1 - weight) * apart[:, :, None] * apart[:, None]
        found.points[rows] = placed(signal, found.points[rows] + share[:, None] * apart)[0]
        found.fisher[rows] = inverse(covariance)
        found.lead[rows] += np.maximum(odds + math.log(chance), 0)
        for own, other in [
            (found.deviance, new.deviance),
            (found.beyond, new.beyond),
            (old.used, new.used),
        ]:
            own[rows] += share * (other - own[rows])
        if (count := new.best.states.shape[1]) == 2:
            old.odds[rows], old.strength[rows] = odds, new.strength

        # A path is reported where the sounding itself shows it, and not the prior alone.
        shown = (share > 0.5) & ((odds > NEAR_TIE / 2) | (chance == 1))
        rows, best, main = rows[shown], new.best.part(shown), new.main[shown]
        gains = best.gain[:, None] * ratios_of(best.states) / signal.scale
        others = np.arange(count) != main[:, None]
        found.gain[rows] = gains[~others]
        old.gains[rows, : count - 1] = gains[others].reshape(-1, count - 1)
        points = best.states[others][:, :-2]
        old.points[rows, : count - 1] = points.reshape(-1, count - 1, points.shape[1])


def _chances(odds: Real, chance: float) -> Real:
    """Of one more path, from its log evidence and its chance beforehand."""
    prior = math.log(chance / (1 - chance)) if chance < 1 else 1e300
    return np.asarray(np.exp(-np.logaddexp(0, -odds - prior)))


def _suspect(deviance: Real, freedom: Real, chance: float) -> Index:
    """Where a residual is so large that one more path may be worth fitting.

    That takes evidence of about 1 / chance, and noise alone gives so much less often than that.
    """
    from scipy.special import gammainccinv

    tail = min(chance / (1 - chance) / 2, 1)
    if np.ptp(freedom) == 0:
        freedom = freedom[:1]
    return np.asarray(deviance >= gammainccinv(np.maximum(freedom, 1) / 2, tail))
