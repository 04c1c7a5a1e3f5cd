"""The finitely many points at which the convex program holds its constraints."""

import math

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._bounds.pairs import of_parts, ring_pairs
from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.program import Program, cuts
from pilotbeam._scenario import Link
from pilotbeam._types import Index, Real

# The Newton system is dense, and a block of s rows adds s² unknowns to it.
MOST_UNKNOWNS = 2400
_CHEAP_UNKNOWNS = 150
_MOST_CROWDING = 2.0


class WorkingSet:
    """Points by kind of constraint, each with a tag that the solver knows it by.

    Attributes:
        too_crowded: whether the first points had to be thinned too far to fit.
    """

    def __init__(self, link: Link, most_unknowns: int = MOST_UNKNOWNS) -> None:
        self._link, self._most = link, most_unknowns
        self.points: dict[str, Real] = {}
        self.tags: dict[str, Index] = {}
        self._issued = self._drops = 0
        self._idle: dict[int, int] = {}
        seeds = _seeds(link)
        wanted = sum(len(seeds[kind]) * self._weight(kind) for kind in seeds)
        crowding = wanted / (0.7 * self._most)
        self.too_crowded = crowding > _MOST_CROWDING
        for kind, points in seeds.items():
            if crowding > 1:
                kept = max(int(len(points) / crowding), 2)
                points = points[
                    np.unique(np.linspace(0, len(points) - 1, kept).round().astype(int))
                ]
            if kind == "position":
                points = cuts(link, link.judged.hearing(link.tx), points)
            self.points[kind], self.tags[kind] = points[:0], np.zeros(0, int)
            self._add(kind, points)

    @property
    def unknowns(self) -> int:
        return sum(len(points) * self._weight(kind) for kind, points in self.points.items())

    def drop_slack(self, activity: list[Real], threshold: float) -> None:
        """In a large set, drop the blocks whose duals have stayed below `threshold` × the largest.

        A dropped block may be violated again, so a small set keeps all and cannot cycle.
        """
        if self.unknowns < min(_CHEAP_UNKNOWNS + 60 * self._drops, self._most / 2):
            return
        self._drops += 1
        largest = max(float(values.max(initial=0)) for values in activity)
        patience = 1 if self.unknowns > self._most / 2 or self._drops == 1 else 2
        for kind, values in zip(list(self.points), activity, strict=True):
            tags = self.tags[kind].tolist()
            for tag, slack in zip(tags, (values < threshold * largest).tolist(), strict=True):
                self._idle[tag] = self._idle.get(tag, 0) + 1 if slack else 0
            keep = np.array([self._idle[tag] < patience for tag in tags], bool)
            if len(keep):
                keep[values.argmax()] = True
            self.points[kind], self.tags[kind] = self.points[kind][keep], self.tags[kind][keep]

    def add_worst(self, found: dict[str, Real]) -> int:
        """Add as many of the points, each kind's worst first, as fit. Return how many did."""
        if self._link.tx.region.columns == 1:
            found = {
                kind: self._flanked(points, self.points[kind]) for kind, points in found.items()
            }
        wanted = sum(len(points) * self._weight(kind) for kind, points in found.items())
        share = min(1.0, max(self._most - self.unknowns, 0) / max(wanted, 1))
        before = self._issued
        for kind, points in found.items():
            self._add(kind, points[: int(np.ceil(share * len(points)))])
        return self._issued - before

    def _flanked(self, points: Real, held: Real) -> Real:
        """The points, then those halfway to the nearest held one on either side.

        A constraint fails most midway between two points that hold it. Adding that point alone
        would only halve the gap in each round.
        """
        if not len(held):
            return points
        offsets, rows = held - points[:, None], np.arange(len(points))
        sizes = np.abs(offsets).max(axis=2)
        nearest = offsets[rows, sizes.argmin(axis=1)]
        beyond = np.where(np.vecdot(offsets, nearest[:, None]) < 0, sizes, np.inf)
        halves = points + np.array([nearest, offsets[rows, beyond.argmin(axis=1)]]) / 2
        close = np.array([sizes, beyond]).min(axis=2) < self._link.tx.beamwidth[0] / 2
        return np.concatenate([points, halves[close]])

    def _add(self, kind: str, points: Real) -> None:
        self.points[kind] = np.vstack([self.points[kind], points])
        self.tags[kind] = np.append(self.tags[kind], self._issued + np.arange(len(points)))
        self._issued += len(points)

    def _weight(self, kind: str) -> int:
        rows = 1 + self._link.tx.region.dimension + (self._link.judged.size > 1)
        return {"information": rows**2, "correlation": 4, "position": 4}.get(kind, 1)


def violations(
    program: Program, scores: Scores, information: float
) -> tuple[dict[str, Real], float]:
    """The points where the weights fall short of the program, and the largest relative shortfall.

    Args:
        information: the least information that the weights have at the program's own points.
    """
    link, reception = program.link, scores.reception
    excess: dict[str, tuple[Real, Real]] = {}
    if link.wants_aod:
        peaks = scores.information
        excess["information"] = peaks.points, 1 - peaks.values * reception.gain / information
    if link.wants_aoa:
        peaks = scores.gain
        excess["gain"] = peaks.points, 1 - peaks.values * reception.information / information
    if link.correlation_limit < 1:
        peaks = scores.correlation
        excess["correlation"] = peaks.points, peaks.values - program.correlation_limit
    if link.zones:
        weakest = scores.floor
        loudest = 1e-300
        for zone, peaks in zip(link.zones, scores.zone_gains, strict=True):
            levels = peaks.values / (zone.ratio * program.zone_tightening)
            excess[zone.key] = peaks.points, 1 - weakest.worst / (levels + 1e-300)
            loudest = max(loudest, float(levels[0]))
        excess["floor"] = weakest.points, 1 - weakest.values / loudest
    found = {
        kind: _distinct(points[amounts > 2e-5], link.tx)
        for kind, (points, amounts) in excess.items()
    }
    if link.wants_position and len(spots := found.pop("information")):
        found["position"] = cuts(link, scores.heard, spots)
    return found, max(float(amounts.max(initial=0)) for _, amounts in excess.values())


def _distinct(points: Real, manifold: Manifold) -> Real:
    """The points without those that all but repeat an earlier one."""
    scales = np.minimum(manifold.beamwidth, manifold.region.width)
    reach = scales.min() * (
        0.1 if points.shape[1] == 2 * manifold.region.columns and len(scales) > 1 else 0.02
    )
    close = (np.abs(points.T[:, :, None] - points.T[:, None]) < reach).all(axis=0)
    return np.asarray(
        points[close.argmax(axis=1) == np.arange(len(points))] if len(points) else points
    )


def _seeds(link: Link) -> dict[str, Real]:
    tx, size = link.tx, link.tx.region.dimension
    grid = tx.grid(4 if tx.cells[0] < 8 else 3, least=5) if size == 1 else tx.grid(2, least=4)
    seeds = {}
    if link.wants_position:
        seeds["position"] = grid
    elif link.wants_aod:
        seeds["information"] = grid
    if link.wants_aoa:
        seeds["gain"] = grid
    if link.correlation_limit < 1:
        seeds["correlation"] = of_parts(
            tx.region, (_seed_pairs(p, link.resolution) for p in tx.parts)
        )
    if link.zones:
        seeds["floor"] = grid
    for zone in link.zones:
        seeds[zone.key] = zone.manifold.grid(3 if zone.manifold.region.dimension == 1 else 2)
    return seeds


def _seed_pairs(tx: Manifold, separation: float) -> Real:
    """Pairs exactly D apart, and a coarse lattice of more distant ones where that is small.

    On a line, most of the pairs that bind have a point at an end, so the lattice is finer there.
    """
    region, (density, finer) = tx.region, (1.5, 4) if tx.region.dimension == 1 else (1, 1)
    shape = tx.grid_shape(density)
    pairs = ring_pairs(region, tx.grid(2 / region.dimension), separation, 4)
    if math.prod(shape) <= 16:
        grid = region.grid(tuple(finer * (count - 1) + 1 for count in shape))
        first, second = np.triu_indices(len(grid), 1)
        kept = (first == 0) | (second == len(grid) - 1) | (first % finer + second % finer == 0)
        pairs = np.vstack([pairs, np.hstack([grid[first[kept]], grid[second[kept]]])])
    pairs = pairs[region.distance(*np.hsplit(pairs, 2)) >= separation * (1 - 1e-9)]
    return _distinct(pairs, tx) if len(pairs) < 2000 else pairs
