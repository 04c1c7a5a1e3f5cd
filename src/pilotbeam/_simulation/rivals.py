"""The baselines that a design is compared with, each with the estimator that its users apply."""

from collections.abc import Iterator

import numpy as np

from pilotbeam._bounds.scores import Reception
from pilotbeam._core.vectors import power
from pilotbeam._estimation.trials import Estimator, run_trials, worst_of
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._scenario import Link
from pilotbeam._search import baselines
from pilotbeam._search.layouts import spreads
from pilotbeam._search.spreads import Family
from pilotbeam._simulation import families
from pilotbeam._types import Complex, Real

# Weights, with their own estimator or None for maximum likelihood.
Rival = tuple[Complex, Estimator | None]

_TUNING_TRIALS = 40
_TABLE_POINTS = {1: 400, 2: 31}


def rivals(link: Link, beams: int) -> dict[str, Rival]:
    """Each is the best of its family at the link's SNR."""
    Reception.of(link)

    def best(family: Family) -> Rival:
        return baselines.strongest(family, link, beams, by_real_error=True).weights, None

    def tuned(candidates: Iterator[tuple[Complex, Estimator]]) -> Rival:
        return min(candidates, key=lambda candidate: _error(link, *candidate))

    if link.shared:
        return {"matched" if link.book is None else "evenly spread": best(baselines.usual(link)[0])}
    if link.book is not None:
        found = {"evenly spread": best(baselines.evenly_spread)}
        found["random choice"] = baselines.best_random(link, beams), None
    else:
        found = dict.fromkeys(["matched", "matched, widened"], best(baselines.matched))
        found["oversampled DFT"] = best(families.oversampled_dft)
        found["sum and difference"] = best(families.sum_and_difference)
        if link.scenario.hardware.kind == "digital":
            found["sectors"] = best(baselines.sectors)
            found["directional and derivative"] = (
                families.with_derivatives(link, beams),
                None,
            )
        if link.radio.reports_power:
            found["matched, shortened"] = best(baselines.shortened)
            found["random phases"] = baselines.best_random(link, beams), None
            found["beam pairs"] = tuned(_beam_pairs(link, beams))
    if not link.wants_aoa:
        found["strongest beam"] = tuned(_sweeps(link, beams))
    return found


def _sweeps(link: Link, beams: int) -> Iterator[tuple[Complex, Estimator]]:
    """Evenly spaced beams, each standing for the point of the range that it serves best."""
    tx, family = link.tx, baselines.matched if link.book is None else baselines.evenly_spread
    grid = tx.grid(8 / tx.region.dimension, least=17)
    for aims in spreads(tx, beams):
        weights = family.weights(link, aims[None], np.zeros(1), beams)[0]
        if link.book is not None:
            aims = grid[np.abs(tx.through(weights).values(grid)).argmax(axis=0)]
        yield weights, strongest_beam(tx.region.clip(aims))


def strongest_beam(aims: Real) -> Estimator:
    """The estimator most radios use: the direction of the beam received with the most power."""
    return lambda soundings: [aims[power(soundings.mT).argmax(axis=1)]]


def _beam_pairs(link: Link, beams: int) -> Iterator[tuple[Complex, Estimator]]:
    widths = np.linspace(0, 0.9, 10)
    for aims in spreads(link.tx, beams):
        batch = baselines.shortened.weights(link, np.array([aims] * len(widths)), widths, beams)
        yield from ((weights, BeamPairs(link, weights, aims)) for weights in batch)


def _error(link: Link, weights: Complex, estimator: Estimator) -> float:
    seed = link.scenario.seed + 1  # not the noise on which the winner is then scored
    ends = run_trials(link, weights, estimator, link.snr, _TUNING_TRIALS, seed)
    return worst_of(end.worst() for end in ends).value


class BeamPairs:
    """Reads an angle from the strongest beam and its stronger neighbour, by (p − p′) / (p + p′).

    After Zhu, Choi and Heath, arXiv 1610.05587. Their closed form holds for a uniform line, so the
    ratio is inverted on the pair's own patterns instead. Two angles take a pair for each.
    """

    def __init__(self, link: Link, weights: Complex, aims: Real) -> None:
        self._beams, self._aims, region = link.tx.through(weights), aims, link.tx.region
        # A neighbour is the nearest beam on one side along one axis, or none: the beam itself.
        offsets = (aims - aims[:, None]) / link.tx.beamwidth
        lengths = np.linalg.norm(offsets, axis=2)
        self._neighbours = np.empty((len(aims), region.dimension, 2), int)
        for axis in range(region.dimension):
            level = np.abs(offsets[:, :, -1]) < 1e-9 if axis < region.dimension - 1 else True
            for side, sign in enumerate((-1, 1)):
                ahead = (sign * offsets[:, :, axis] > 1e-9) & level
                nearest = np.where(ahead, lengths, np.inf).argmin(axis=1)
                self._neighbours[:, axis, side] = np.where(
                    ahead.any(axis=1), nearest, np.arange(len(aims))
                )
        self._tables: dict[tuple[int, ...], tuple[Real, Real]] = {}

    def __call__(self, soundings: Complex) -> list[Real]:
        powers, rows = power(soundings.mT), np.arange(len(soundings))[:, None]
        strongest = powers.argmax(axis=1)[:, None]
        sides = self._neighbours[strongest[:, 0]]
        heard = np.where(sides == strongest[:, :, None], -1, powers[rows[:, :, None], sides])
        partners = np.take_along_axis(sides, heard.argmax(axis=2)[:, :, None], 2)[:, :, 0]
        ratios = _ratios(powers[rows, strongest], powers[rows, partners])
        groups, which = np.unique(np.hstack([strongest, partners]), axis=0, return_inverse=True)
        found = np.empty((len(soundings), self._aims.shape[1]))
        for index, group in enumerate(groups.tolist()):
            points, table = self._table(tuple(group))
            members = np.flatnonzero(which.ravel() == index)
            for part in np.array_split(members, len(members) * len(table) // CHUNK_VALUES + 1):
                found[part] = points[(power(table) - 2 * ratios[part] @ table.T).argmin(axis=1)]
        return [found]

    def _table(self, group: tuple[int, ...]) -> tuple[Real, Real]:
        """Points between a beam and its partners, or out to an edge beside it, and their ratios."""
        if group not in self._tables:
            region, (beam, *partners) = self._beams.region, group
            lower, upper = self._aims[list(group)].min(axis=0), self._aims[list(group)].max(axis=0)
            outermost = self._neighbours[beam] == beam
            lower = np.where(outermost[:, 0], region.lower, lower)
            upper = np.where(outermost[:, 1], region.upper, upper)
            shape = (_TABLE_POINTS[region.dimension],) * region.dimension
            points = region.clip(region.resized(lower, upper).grid(shape))
            powers = np.abs(self._beams.values(points)) ** 2
            self._tables[group] = points, _ratios(powers[:, [beam]], powers[:, partners])
        return self._tables[group]


def _ratios(first: Real, second: Real) -> Real:
    return np.asarray((first - second) / (first + second + 1e-300))
