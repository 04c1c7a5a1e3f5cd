"""The search for the spacing at which a family of evenly spaced beams errs least.

A member of a family is a lattice of aims, with a span and a centre along each axis, and a width
for the beams if the family has one. The error is rough and has many minima. So each lattice is
first scanned, from coincident beams to spans that pass the range by two beamwidths at each end.
The best of them then take ever shorter random steps, and fewer go on after each round.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pilotbeam._arrays import Manifold, SineRegion
from pilotbeam._arrays.manifold import local_beamwidths
from pilotbeam._scenario import Link
from pilotbeam._search.layouts import lattice, likely_rows
from pilotbeam._search.ranking import Ranking
from pilotbeam._search.spaces import on_hardware
from pilotbeam._types import Complex, Real

# Nominal seconds for the scan, and as many for the steps. Only large problems come near it.
_SECONDS = 0.4


@dataclass(frozen=True)
class Family:
    """Beams that follow from their aims.

    Attributes:
        shape: from aims (sets, aims, angles), a width from 0 to 1 for each set and the number of
            beams, to the beams at any scale, (sets, beams, elements).
        has_width: whether the width matters.
        aims: how many aims there may be, for so many beams and angles.
    """

    shape: Callable[[Link, Real, Real, int], Complex]
    has_width: bool = False
    aims: Callable[[int, int], set[int]] = lambda beams, _: {beams}

    def weights(
        self, link: Link, aims: Real, widths: Real, beams: int, *, turned: bool = True
    ) -> Complex:
        """On the link's hardware, shape (sets, elements, beams)."""
        columns = self.shape(link, aims, widths, beams).reshape(len(aims) * beams, -1).T
        sent = on_hardware(columns, link, turned=turned) * math.sqrt(len(aims))
        return sent.reshape(-1, len(aims), beams).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class Codebook:
    """Weights (elements, beams), and their worst-case error in degrees."""

    weights: Complex
    error: float


@dataclass(eq=False)
class _Walker:
    """One lattice of one family, and the best member found so far.

    Attributes:
        normal: the azimuth about which aims are evenly spaced in direction cosines, or None if
            they are so in angle.
        turned: whether each beam is turned as a whole before its phases are rounded.
        unit: a beamwidth or the gap between beams, whichever is wider, at the lower and the upper
            end of each axis: shape (2, axes).
        lopsided: whether the range's ends differ. If they do not, most shifts do harm.
        place: how far the outer aims lie beyond the range's ends and how far all are shifted,
            in units, and then the width.
    """

    family: Family
    points: Real
    normal: float | None
    turned: bool
    unit: Real
    lopsided: bool
    place: Real
    best: Codebook

    def try_places(self, ranking: Ranking, places: Real, beams: int) -> None:
        link, size = ranking.link, self.unit.shape[1]
        places[:, -1] = places[:, -1].clip(0, 1)
        below = (places[:, :size] - places[:, size:-1]) * self.unit[0]
        above = (places[:, :size] + places[:, size:-1]) * self.unit[1]
        halves = (link.tx.region.width + above + below) / 2
        centres = link.tx.region.centre + (above - below) / 2
        aims = _aims(self.points, centres[:, None], halves[:, None], self.normal)
        batch = self.family.weights(link, aims, places[:, -1], beams, turned=self.turned)
        error, winner = ranking.best(batch, self.best.error)
        if winner >= 0:
            self.place, self.best = places[winner], Codebook(batch[winner].copy(), error)


def best_member(
    families: Sequence[Family], ranking: Ranking, beams: int, to_beat: float
) -> Codebook:
    """The member with the least error. The search ends early once it cannot reach `to_beat`."""
    size, rng = ranking.link.tx.region.dimension, np.random.default_rng(0)
    if not (walkers := _scanned(families, ranking, beams, rng, 3 * to_beat)):
        return Codebook(np.empty(0, complex), math.inf)
    radii, most = (
        np.geomspace(0.4, 0.015, 2 + 4 * size),
        max(4 * size, len(walkers) // (2 * len(families))),
    )
    counts = np.geomspace(min(most, len(walkers)), 1, len(radii)).round().astype(int)
    found, last = list[Codebook](), math.inf
    for rounds in [slice(None), *3 * [slice(1, None, 2)]]:
        for radius, count in zip(radii[rounds], counts[rounds], strict=True):
            walkers.sort(key=lambda walker: walker.best.error)
            # The rounds to come gain less as their steps shrink, and once the last gained little.
            reach, gained = radius * size, last / walkers[0].best.error - 1
            margin = 0.05 + min(
                reach * (2 if ranking.link.noise.loses_signs else 0.5), reach / 6 + 2 * gained
            )
            if not found and walkers[0].best.error > to_beat * (1 + margin):
                return walkers[0].best
            last = walkers[0].best.error
            for walker in walkers[:count]:
                wide = walker.family.has_width
                batch = _affordable(
                    ranking, beams, 12 * (size + wide + walker.lopsided), int(counts.sum())
                )
                steps = rng.normal(size=(batch, 2 * size + 1)) * radius * rng.random((batch, 1))
                steps[:: 2 + 2 * walker.lopsided, size:-1] = 0
                steps[:, -1] *= wide
                walker.try_places(ranking, walker.place + steps, beams)
        leader = min(walkers, key=lambda walker: walker.best.error).best
        found.append(Codebook(leader.weights, ranking.exact(leader.weights)))
        if min(book.error for book in found) <= 1.01 * leader.error:
            break
        # A dip hid between the grid's points. The search goes on, and now watches that too.
        for walker in (walkers := walkers[:most]):
            weights = walker.best.weights
            walker.best = Codebook(weights, ranking.best(weights[None])[0])
    return min(found, key=lambda book: book.error)


def _affordable(ranking: Ranking, beams: int, wanted: int, batches: int) -> int:
    """The size of each of so many batches."""
    most = _SECONDS / (batches * ranking.seconds_each(beams))
    return int(np.clip(most, 2, wanted * _roughness(ranking.link)))


def _roughness(link: Link) -> int:
    """How many times more members to try. Coarse phases and fixed beams make the error jump."""
    return 4 if _is_coarse(link) or link.book is not None else 1


def _is_coarse(link: Link) -> bool:
    """Whether rounding the phases moves the error by more than about a per cent."""
    return 0 < (link.scenario.hardware.phase_bits or 0) < 5


def _scanned(
    families: Sequence[Family], ranking: Ranking, beams: int, rng: np.random.Generator, most: float
) -> list[_Walker]:
    link, tx = ranking.link, ranking.link.tx
    size, walkers = tx.region.dimension, list[_Walker]()
    kinds = [
        kind
        for family in families
        for count in sorted(family.aims(beams, size))
        for kind in product(
            [family],
            _lattices(link, count),
            _normals(tx),
            [False, True] if _is_coarse(link) else [False],
        )
    ]
    ends = tx.region.centre + np.kron([[-0.5], [0.5]], np.diag(tx.region.width))
    widths = local_beamwidths(tx.array, tx.region, ends).reshape(2, size, size).diagonal(0, 1, 2)
    stretch = widths / widths.min(axis=0)
    lopsided = bool(stretch.max() > 1.03)
    # Lost signs cut the error into narrow valleys, so a line of aims starts from more of them.
    scans = 3 if link.noise.loses_signs and size == 1 else 1
    for family, points, normal, turned in kinds:
        rows = len(np.unique(points[:, -1]))
        across = np.array([len(points) / rows, rows])[-size:]
        unit = np.maximum(tx.beamwidth * stretch, tx.region.width / across)
        least = -np.minimum(tx.region.width / unit.sum(axis=0), 1)
        before = len(walkers)
        for number, (lower, upper) in enumerate([(least, 0.6), (0.4, 2.0)] * scans):
            if number > 1 and len(walkers) == before:
                break
            # Each column takes evenly spaced values, in an order of its own.
            wanted = 16 * (1 + family.has_width + 2 * lopsided)
            count = _affordable(ranking, beams, wanted, 2 * scans * len(kinds))
            shares = (rng.random((count, 2 * size + 1)).argsort(axis=0) + 0.5) / count
            places = shares.copy()
            places[:, :size] = lower + shares[:, :size] * (upper - lower)
            shifted = np.arange(count) % 4 > (0 if lopsided else 2)
            places[:, size:-1] = (shares[:, size:-1] - 0.5) * shifted[:, None]
            if lower is least:  # the centres of equal cells, and the range's ends
                below, above = -tx.region.width / across / 2 / unit
                places[0, :-1], places[1:2, :-1] = np.append(above + below, above - below) / 2, 0
            # A lattice goes no further unless it comes within a half of the best so far.
            limit = min([most, *(1.5 * walker.best.error for walker in walkers)])
            nothing = Codebook(np.empty(0, complex), limit)
            walker = _Walker(family, points, normal, turned, unit, lopsided, places[0], nothing)
            walker.try_places(ranking, places, beams)
            walkers += [walker] * (walker.best is not nothing)
    return walkers


def _lattices(link: Link, count: int) -> Iterator[Real]:
    """Every full grid of rows and columns, and the likely ones whose rows or columns differ."""
    if link.tx.region.dimension == 1:
        yield lattice(count, 1)[:, :1]
        return
    full = {rows for rows in range(1, count + 1) if count % rows == 0}
    for rows in sorted(full | set(likely_rows(link.tx.cells, count))):
        yield lattice(count, rows)
    # A full grid sent column by column differs only where the phase drifts.
    columns = set(likely_rows(link.tx.cells[::-1], count))
    for number in sorted(columns | full if link.radio.drift else columns - full):
        yield lattice(count, number)[:, ::-1]


def _normals(tx: Manifold) -> list[float | None]:
    """Aims are evenly spaced in angle, and also in direction cosines where those differ."""
    facing, region = getattr(tx.array, "facing", 0.0), tx.region
    if np.ndim(facing) or isinstance(region, SineRegion):
        return [None]
    normal = facing + np.pi * round((region.centre[0] - facing) / np.pi)
    probes, halves = region.grid((5,) * region.dimension), (region.width + tx.beamwidth) / 2
    points = 2 * (probes - region.centre) / region.width
    bend = _aims(points, region.centre, halves, normal) - _aims(points, region.centre, halves, None)
    return [None, normal] if np.abs(bend / tx.beamwidth).max() > 0.02 else [None]


def _aims(points: Real, centres: Real, halves: Real, normal: float | None) -> Real:
    """A lattice (aims, angles) spread about centres, by half-spans that broadcast with it."""
    if normal is None:
        return np.asarray(centres + points * halves)
    origin = np.array([normal, 0])[: points.shape[1]]
    lower, upper = (
        np.sin((centres - origin + side * halves).clip(-np.pi / 2, np.pi / 2)) for side in (-1, 1)
    )
    sines = (upper + lower) / 2 + points * (upper - lower) / 2
    if points.shape[1] == 2:
        sines[..., 0] *= np.cos(centres[..., 1]) / np.sqrt(1 - sines[..., 1] ** 2 + 1e-12)
    return np.asarray(origin + np.arcsin(sines.clip(-1, 1)))
