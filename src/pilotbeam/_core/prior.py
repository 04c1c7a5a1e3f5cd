"""What is known of a path before a sounding: its ranges, or a filter's prediction.

A prior says on which grids to look, and at which of their points a climb is worth starting. It
chooses among the likelihood's peaks, and does not move them.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._core.noise.base import Noise, Scan
from pilotbeam._core.polynomials import Polynomials
from pilotbeam._core.signal import Grid, Signal
from pilotbeam._core.vectors import is_peak, normalised, power
from pilotbeam._types import Complex, Index, Real

# A rival this close to the best in log-likelihood, odds of 1 in 100, is a near tie.
NEAR_TIE = 4.6
# The degrees of freedom of Student's distribution, wherever a prior may be far off now and then.
TAILS = 5.0

# The angle in radians between the unit signatures of neighbouring grid points.
_SPACING = 0.4
_MOST_POINTS, _MOST_PEAKS, _MOST_AOAS = 20_000, 6, 48
# Up to so many outputs at each end, polynomials are quicker than the array itself.
_FEW_OUTPUTS = 24


class Starts(NamedTuple):
    """Grid points to climb from: each one's sounding, in order, and its row of each end's grid."""

    owners: Index | None
    nodes: list[Index]


class Prior(ABC):
    """
    Attributes:
        grids: one for each end of the signal, or one of all pairs if that is flat.
        reach: the longest step of a climb along each axis, shape (K or 1, axes).
        limits: the corners of the box that holds the path, if there is one.
        polynomials: for each end, where they can stand in for it.
    """

    grids: Sequence[Grid]
    reach: Real
    limits: tuple[Real, Real] | None = None
    polynomials: Sequence[Polynomials] = ()

    @abstractmethod
    def starts(self, noise: Noise, seen: Complex, *, rivals: bool) -> Starts:
        """For soundings (K, chains, beams). Without `rivals`, only those that could be the best."""

    @abstractmethod
    def negligible(self, energy: Real, noise: Real) -> Real:
        """A rise of the log-likelihood that is not worth another step, for paths of this energy."""

    @abstractmethod
    def blur(self, noise: Noise, seen: Complex) -> Real:
        """The noise, with what the grid's coarseness leaves unexplained of each sounding."""

    def limits_at(self, points: Real) -> tuple[Real, Real]:
        """`limits`, or where several users each have a box, those of each point's own."""
        assert self.limits is not None
        return self.limits

    def level_cost(self, explained: Real, sensitivity: Real, owners: Index | slice) -> Real | float:
        """Minus the log density of the path's level, for fits of these soundings."""
        return 0.0


class Ranges(Prior):
    """Anywhere within the ends' ranges, on grids so fine that no peak is missed.

    Attributes:
        shapes: of the grids.
        loss: the least share of a peak's height that the nearest grid point shows.
        level: where the path's |gain|² is known: its median for each sounding, and the deviation
            of its logarithm.
    """

    level: tuple[Real, float] | None = None

    def __init__(self, signal: Signal, noise: Noise) -> None:
        ends = list(signal.ends.values())
        spacings = _SPACING / np.array([noise.fineness, 1.0])
        if signal.flat:  # the other end's grid error hides narrow peaks, so both are finer still
            spacings[:] = _SPACING / (2 * noise.fineness - 1)
        while True:
            shapes, turns = zip(*map(_grid_shape, ends, spacings), strict=False)
            size = math.prod(map(math.prod, shapes))
            if not signal.flat or size <= 2 * _MOST_POINTS or spacings[0] > 4 * _SPACING:
                break
            spacings *= 1.25
        self.shapes: list[tuple[int, ...]] = list(shapes)
        self.loss = float(np.prod(np.cos(np.minimum(np.divide(turns, 2), 1)) ** 2))
        pairs = list(zip(ends, self.shapes, strict=True))
        self.grids = [
            Grid.of(end, end.region.clip(end.region.grid(shape))[None]) for end, shape in pairs
        ]
        self.reach = np.hstack([e.region.width / np.subtract(s, 1) for e, s in pairs])[None]
        self.limits = (
            np.hstack([end.region.lower for end in ends]),
            np.hstack([end.region.upper for end in ends]),
        )
        small = all(end.region.dimension == 1 and end.outputs <= _FEW_OUTPUTS for end in ends)
        self._regions = list(zip((end.region for end in ends), signal.axes, strict=True))
        self._is_split = any(len(end.region.parts) > 1 for end in ends)
        if signal.flat:
            self.grids, self.shapes = [Grid.of_pairs(*self.grids)], [shapes[0] + shapes[1]]
        elif small and not (self._is_split or noise.radio.phase_noise or noise.radio.reports_power):
            self.polynomials = list(map(Polynomials, ends, self.grids))

    def limits_at(self, points: Real) -> tuple[Real, Real]:
        if not self._is_split:
            return super().limits_at(points)
        lower, upper = np.empty((2, len(points), self.reach.shape[1]))
        for region, axes in self._regions:
            lower[:, axes], upper[:, axes] = region.limits(points[:, axes])
        return lower, upper

    def at_level(self, level: tuple[Real, float] | None, rows: Index | slice) -> "Ranges":
        """The same ranges, for some of the soundings whose paths have this `level`."""
        prior = copy.copy(self)
        prior.level = level and (level[0][rows], level[1])
        return prior

    def negligible(self, energy: Real, noise: Real) -> Real:
        return np.maximum(np.minimum(2e-2 * noise, 2e-4 * energy), 1e-14 * energy)

    def level_cost(self, explained: Real, sensitivity: Real, owners: Index | slice) -> Real | float:
        if self.level is None:
            return 0.0
        expected = self.level[0][owners].reshape(-1, *[1] * (explained.ndim - 1)) * sensitivity
        rise = np.log((explained + 1) / (expected + 1)) / self.level[1]
        return np.asarray((TAILS + 1) / 2 * np.log1p(rise * rise / TAILS))

    def scan(self, noise: Noise, seen: Complex, blur: Real) -> Scan:
        """Of vectors over the first end's outputs, less the cost of the level at each point."""
        scan = noise.scan(seen, self.grids[0].matched[0], blur)
        if self.level is None:
            return scan
        sensitivity = scan.sensitivity * power(self.grids[0].jets[:, 0])
        cost = self.level_cost(scan.explained, sensitivity, slice(None))
        return scan._replace(explained=scan.explained - cost)

    def posterior(self, noise: Noise, seen: Complex) -> Real:
        """Over the grid of a signal with one end, up to a factor: shape (K, points).

        The noise has Student's tails, so a sounding that no point fits says less.
        """
        total, explained, _ = self.scan(noise, seen.reshape(len(seen), -1), self.blur(noise, seen))
        left = np.maximum(total[:, None] - explained, 0) + TAILS / 2
        order = (TAILS + np.maximum(noise.freedom(seen, 0), 0)[:, None]) / 2
        return np.asarray((left.min(axis=1, keepdims=True) / left) ** order, np.float32)

    def blur(self, noise: Noise, seen: Complex) -> Real:
        outputs, energy = self.grids[0].jets.shape[2], noise.energy(seen.reshape(len(seen), -1))
        return np.asarray(1 + energy * ((1 - self.loss) / outputs + noise.leaked_share(outputs)))

    def starts(self, noise: Noise, seen: Complex, *, rivals: bool) -> Starts:
        count, blur = len(seen), self.blur(noise, seen)
        freedom = np.maximum(noise.freedom(seen, self.reach.shape[1]), 1)
        loss = 0.999 * self.loss * (0.9 if noise.radio.drift else 1)

        def least(top: Real, total: Real) -> Real:
            """The lowest peak that could win or tie. Noise may be twice what the best leaves."""
            errors = np.maximum(4 * (total - top) / freedom, 1) if rivals else 1 - 1 / blur
            return np.asarray(top - (1 - loss) * np.abs(top) - NEAR_TIE * errors, np.float32)

        if len(self.grids) == 1:
            total, explained, _ = self.scan(noise, seen.reshape(count, -1), blur)
            # With the soundings on the last axis, each step on these small arrays is one long loop.
            profile = np.ascontiguousarray(explained.T)
            owners, nodes = _highest(profile, self.shapes[0], least(profile.max(axis=0), total))
            return Starts(owners, [nodes])

        tx, rx = (grid.matched[0] for grid in self.grids)
        units = (seen * (blur**-0.5)[:, None, None]).astype(np.complex64)
        total, everyone = power(units.reshape(count, -1)), np.arange(count)
        field = (rx.T @ units.swapaxes(0, 1).reshape(len(rx), -1)).reshape(-1, count, len(tx))
        aoas = np.broadcast_to(np.arange(len(field))[:, None], field.shape[:2])
        over_aoa = np.full(field.shape[:2], -np.inf, np.float32)
        if pruned := len(field) * noise.comparisons(len(tx)) > _FEW_OUTPUTS:
            # No AoD can explain more than the energy that its AoA collects. So the AoA that
            # collects most is tried first, and its best AoD rules out most of the others.
            collected = power(field)
            first = noise.scan(field[collected.argmax(axis=0), everyone], tx).explained.max(axis=1)
            needed = np.clip(np.sum(collected >= least(first, total), axis=0).max(), 1, _MOST_AOAS)
            aoas = np.argpartition(-collected, needed - 1, axis=0)[:needed]
            field = field[aoas, everyone]
        heights = noise.scan(field.reshape(-1, len(tx)), tx).explained
        heights = np.ascontiguousarray(heights.reshape(len(field), count, -1).mT)

        # Each end's peaks are those of its profile: the best height over the other end's angle.
        over_aod = heights.max(axis=0)
        over_aoa[aoas, everyone], floor = heights.max(axis=1), least(over_aod.max(axis=0), total)
        owners, aod = _highest(over_aod, self.shapes[0], floor)
        found = [(owners, aod, aoas[heights[:, aod, owners].argmax(axis=0), owners])]
        owners, aoa = _highest(over_aoa, self.shapes[1], floor)
        rows = (aoas[:, owners] == aoa).argmax(axis=0) if pruned else aoa
        found.append((owners, heights[rows, :, owners].argmax(axis=1), aoa))
        shape = (count, tx.shape[1], rx.shape[1])
        flat = np.sort(
            np.concatenate([np.ravel_multi_index(f, shape) for f in found]), kind="stable"
        )
        owners, aod, aoa = np.unravel_index(flat[np.diff(flat, prepend=-1) > 0], shape)
        return Starts(owners, [aod, aoa])


class Prediction(Prior):
    """About a filter's prediction for each sounding, on a small grid centred near it.

    Args:
        slots: for each end, which of its grids each sounding has.
        costs: for each end, the squared distance of each point in deviations, shape (K, size).
        excess: how many times more than the noise a good fit usually leaves, shape (K,).
    """

    def __init__(
        self,
        grids: Sequence[Grid],
        slots: list[Index],
        costs: list[Real],
        reach: Real,
        excess: Real,
    ) -> None:
        self.grids, self.reach = grids, reach
        self._slots, self._costs, self._excess = slots, costs, excess

    def negligible(self, energy: Real, noise: Real) -> Real:
        # A step errs by about its square, and a filter needs it only to a part of a deviation.
        return np.asarray(np.sqrt(energy) / 3.0)

    def blur(self, noise: Noise, seen: Complex) -> Real:
        return np.asarray(
            1 + noise.energy(seen.reshape(len(seen), -1)) / self._costs[0].shape[1] ** 2
        )

    def starts(self, noise: Noise, seen: Complex, *, rivals: bool) -> Starts:
        """The most probable point alone: first of the AoA, by the energy that it collects."""
        nodes, vectors = [], seen[:, 0]
        if len(self.grids) > seen.shape[1]:
            return self._in_turns(noise, vectors)
        if len(self.grids) > 1:
            combined = self.grids[1].matched.take(self._slots[1], axis=0).mT @ seen
            collected = power(combined)
            nodes = [self._likeliest(1, collected.max(axis=1), collected)]
            vectors = combined[np.arange(len(seen)), nodes[0] % collected.shape[1]]
        total, explained, _ = noise.scan(
            vectors, self.grids[0].matched.take(self._slots[0], axis=0)
        )
        return Starts(None, [self._likeliest(0, total, explained), *nodes])

    def _in_turns(self, noise: Noise, slots: Complex) -> Starts:
        """For flat soundings: each end's grid with the other's best point, at first its centre."""
        matched = [g.matched.take(own, 0) for g, own in zip(self.grids, self._slots, strict=True)]
        nodes, rows = [cost.argmin(axis=1) for cost in self._costs], np.arange(len(slots))
        for end in (0, 1, 0):
            tx, rx = (
                each if own == end else each[rows, :, nodes[own] % each.shape[2], None]
                for own, each in enumerate(matched)
            )
            pairs = (rx[:, :, None] * tx[:, None]).reshape(*slots.shape, -1)
            nodes[end] = self._likeliest(end, *noise.scan(slots, pairs)[:2])
        return Starts(None, nodes)

    def _likeliest(self, end: int, total: Real, explained: Real) -> Index:
        """Prior and noise have Student's tails, so the prior counts for more if no point fits."""
        left = (total + TAILS * self._excess)[:, None] - explained
        if self.grids[end].points.shape[1] > 1:  # so coarse a grid misses much of a strong path
            left += total[:, None] * (10 / explained.shape[1])
        nodes = (left * left * (TAILS + self._costs[end])).argmin(axis=1)
        return np.asarray(self._slots[end] * explained.shape[1] + nodes)


def _grid_shape(end: Manifold, spacing: float) -> tuple[tuple[int, ...], float]:
    """Points along each axis, and the largest angle between the signatures of a cell's corners."""
    shape = np.array(end.grid_shape(1.6 / spacing, least=5))
    for _ in range(4):
        found = tuple(shape.tolist())
        units = normalised(end.values(end.region.grid(found))).reshape(*found, -1)
        lines = [units.swapaxes(0, axis) for axis in range(len(found))]
        turns = np.arccos([min(np.abs(np.vecdot(line[:-1], line[1:])).min(), 1) for line in lines])
        shape = np.ceil((shape - 1) * np.clip(turns / spacing, 1, 3)).astype(int) + 1
        if turns.max() <= 1.1 * spacing or shape.prod() > _MOST_POINTS:
            break
    return found, float(turns.sum())


def _highest(profile: Real, shape: tuple[int, ...], floor: Real) -> tuple[Index, Index]:
    """Column and row of each column's highest few local maxima that reach its floor."""
    peaks = is_peak(profile.reshape(*shape, -1), range(len(shape))).reshape(profile.shape)
    peaks &= profile >= floor
    owners, nodes = np.divmod(np.flatnonzero(peaks.T), len(profile))
    if np.bincount(owners).max() <= _MOST_PEAKS:
        return owners, nodes
    order = np.lexsort((-profile[nodes, owners], owners))
    order = order[np.arange(len(owners)) - np.searchsorted(owners, owners) < _MOST_PEAKS]
    return owners[order], nodes[order]
