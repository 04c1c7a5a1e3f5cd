"""The baselines that a design is compared with, each with the estimator that its users apply."""

from collections.abc import Iterator

import numpy as np

from pilotbeam._bounds.scores import Reception
from pilotbeam._core.vectors import power
from pilotbeam._estimation.trials import Estimator, run_trials, worst_of
from pilotbeam._scenario import Link
from pilotbeam._search import baselines
from pilotbeam._search.mixing import tolerant_mix
from pilotbeam._types import Complex, Real

# Weights, with their own estimator or None for maximum likelihood.
Rival = tuple[Complex, Estimator | None]

_TUNING_TRIALS = 40
_TABLE_POINTS = {1: 400, 2: 31}
_CHUNK_VALUES = 1 << 20


def rivals(link: Link, reception: Reception, beams: int) -> dict[str, Rival]:
    if link.book is not None:
        return _from_the_book(link, reception, beams)
    families = dict(baselines.PHASE_ONLY)
    if link.scenario.hardware.kind == "digital":
        families |= baselines.NEEDING_AMPLITUDE
    if link.radio.reports_power:
        families |= baselines.FOR_POWER
    found: dict[str, Rival] = {}
    for name, family in families.items():
        mixed = family is baselines.directional_and_derivative  # any mix of its beams will do
        tuned = link.ideal() if mixed else link
        weights = baselines.strongest(family, tuned, reception, beams, by_real_error=True).weights
        if mixed and tuned is not link:
            weights = tolerant_mix(weights, link, link.snr * reception.gain)
        found[name] = weights, None
    if link.radio.reports_power:
        found["beam pairs"] = min(_beam_pairs(link, beams), key=lambda pair: _error(link, *pair))
    if not link.wants_aoa:
        sweep = baselines.sweep(link, beams)
        found["strongest beam"] = sweep.weights, strongest_beam(sweep.aims)
    return found


def _from_the_book(link: Link, reception: Reception, beams: int) -> dict[str, Rival]:
    found: dict[str, Rival] = {
        name: (
            baselines.strongest(family, link, reception, beams, by_real_error=True).weights,
            None,
        )
        for name, family in baselines.FROM_A_BOOK.items()
    }
    if not link.wants_aoa:
        sweeps = ((b.weights, strongest_beam(b.aims)) for b in baselines.spread_over(link, beams))
        found["strongest beam"] = min(sweeps, key=lambda sweep: _error(link, *sweep))
    return found


def strongest_beam(aims: Real) -> Estimator:
    """The estimator most radios use: the direction of the beam received with the most power."""
    return lambda soundings: [aims[power(soundings.mT).argmax(axis=1)]]


def _beam_pairs(link: Link, beams: int) -> Iterator[tuple[Complex, Estimator]]:
    for book in baselines.pairable(link, beams):
        yield book.weights, BeamPairs(link, book)


def _error(link: Link, weights: Complex, estimator: Estimator) -> float:
    seed = link.scenario.seed + 1  # not the noise on which the winner is then scored
    ends = run_trials(link, weights, estimator, link.snr, _TUNING_TRIALS, seed)
    return worst_of(end.worst() for end in ends).value


class BeamPairs:
    """Reads an angle from the strongest beam and its stronger neighbour, by (p − p′) / (p + p′).

    After Zhu, Choi and Heath, arXiv 1610.05587. Their closed form holds for a uniform line, so the
    ratio is inverted on the pair's own patterns instead. Two angles take a pair for each.
    """

    def __init__(self, link: Link, book: baselines.Codebook) -> None:
        self._beams, self._aims = link.tx.through(book.weights), book.aims
        region, aims = link.tx.region, book.aims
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
            for part in np.array_split(members, len(members) * len(table) // _CHUNK_VALUES + 1):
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
