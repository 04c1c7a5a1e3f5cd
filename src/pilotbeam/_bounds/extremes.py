"""Worst cases over a continuous region: peaks on a grid, then refined off it."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.users import Crowd, first_of_each
from pilotbeam._core import Noise
from pilotbeam._core.vectors import is_peak, power
from pilotbeam._types import Index, Real

# Grid points in a beamwidth, by the number of angles. No product of two beam patterns ripples
# faster than once in a beamwidth.
_DENSITY = {1: 10, 2: 8}
_MOST_GRID_POINTS = 6000
_MOST_PRODUCTS = 4e8
_MOST_CRESTS = 1_000_000


@dataclass(frozen=True)
class Peaks:
    """Local extremes, the worst first: points of shape (K, coordinates) and their values."""

    points: Real
    values: Real

    @property
    def worst(self) -> float:
        return float(self.values[0]) if len(self.values) else 0.0

    @classmethod
    def joined(cls, parts: Sequence["Peaks"]) -> "Peaks":
        """Of maxima."""
        values = np.concatenate([part.values for part in parts])
        order = np.argsort(-values, kind="stable")
        return cls(np.vstack([part.points for part in parts])[order], values[order])

    def negated(self) -> "Peaks":
        return Peaks(self.points, -self.values)


def least(manifold: Manifold, figure: Callable[[Real], Real], fineness: float = 1.0) -> Peaks:
    return _maxima(manifold, lambda points: -figure(points), fineness).negated()


def least_information(manifold: Manifold, noise: Noise, snr: float) -> Peaks:
    return least(manifold, lambda at: noise.least_information(manifold, at, snr), noise.fineness)


def least_gain(manifold: Manifold) -> Peaks:
    return least(manifold, lambda points: power(manifold.values(points)))


def greatest_gain(manifold: Manifold) -> Peaks:
    return _maxima(manifold, lambda points: power(manifold.values(points)))


def _maxima(manifold: Manifold, score: Callable[[Real], Real], fineness: float = 1.0) -> Peaks:
    region = manifold.region
    shape = manifold.thinned_shape(_DENSITY[region.dimension] * fineness, 4, _MOST_GRID_POINTS)
    if isinstance(region, Crowd):
        return _maxima_of_spots(manifold, region, score, shape)
    grid = region.grid(shape)
    scores, most = score(grid).reshape(shape), affordable_peaks(manifold, region.dimension)
    starts = grid[best_peaks(crests(scores) if len(shape) > 1 else scores, most)]
    return climb(score, starts, np.diag(grid_steps(manifold, shape)), region.clip)


def _maxima_of_spots(
    manifold: Manifold, region: Crowd, score: Callable[[Real], Real], shape: tuple[int, ...]
) -> Peaks:
    """Spots lie on no one grid, so each that is the best within two steps of it climbs."""
    steps, spots = grid_steps(manifold, shape), region.sample(shape)
    values = score(spots)
    spots, values = spots[np.argsort(-values, kind="stable")], -np.sort(-values)
    axes = [region.coordinates(spots) / steps, region.bends(spots) / steps.min(), 9 * spots[:, 3]]
    tree = scipy.spatial.KDTree(np.column_stack(axes))
    peaks = np.setdiff1d(np.arange(len(spots)), tree.query_pairs(1.9, output_type="ndarray")[:, 1])
    # A spherical wave takes many times the work of a plane one. Lower peaks stay where they are.
    most = max(affordable_peaks(manifold, 3) // 16, 12)
    chosen = np.union1d(peaks[:most], first_of_each(spots[:, 3:]))
    moves = np.eye(len(steps), 4) * steps[:, None]
    if region.is_place(spots).any():  # they extend in distance too
        moves = np.eye(3, 4) * np.array([[steps[0]], [steps[-1]], [0.1]])
    tops, rest = climb(score, spots[chosen], moves, region.clip), np.setdiff1d(peaks, chosen)
    return Peaks.joined([tops, Peaks(spots[rest], values[rest])])


def affordable_peaks(manifold: Manifold, axes: int) -> int:
    """How many of the highest peaks to climb: all of them, except on the very largest arrays."""
    stencil, _, rounds = _stencil(axes)
    each = 2 * len(stencil) * rounds * manifold.array.elements * (8 + manifold.outputs)
    return max(int(_MOST_PRODUCTS / each), 16)


def grid_steps(manifold: Manifold, shape: tuple[int, ...]) -> Real:
    return manifold.region.width / np.maximum(np.subtract(shape, 1), 1)


def crests(scores: Real) -> Real:
    """The scores, each raised to the top of the parabola along the axis on which it peaks most.

    Along a ridge, raw scores show how near the grid comes to the crest, not how high that is.
    """
    flat = scores.ravel()
    # Of millions of scores, only the highest few per cent can matter.
    floor = np.quantile(flat[::101], 0.97) if flat.size > _MOST_CRESTS else -np.inf
    where = np.flatnonzero(flat >= floor)
    here, lift, stride = flat[where], np.zeros(len(where), flat.dtype), flat.size
    for count in scores.shape:
        stride //= count
        place = where // stride % count
        up, down = (here - flat.take(where + step, mode="clip") for step in (-stride, stride))
        peaks = (up > 0) & (down >= 0) & (place > 0) & (place < count - 1)
        up, down = up[peaks], down[peaks]
        lift[peaks] = np.maximum(lift[peaks], (up - down) ** 2 / (8 * (up + down)))
    raised = flat.copy()
    raised[where] += lift
    return raised.reshape(scores.shape)


def best_peaks(scores: Real, most: int, floor: float = -np.inf) -> Index:
    """Flat indices of the highest local maxima above `floor`."""
    found = np.flatnonzero(is_peak(scores, range(scores.ndim)) & (scores > floor))
    if len(found) > most:
        found = found[np.argpartition(-scores.ravel()[found], most)[:most]]
    return found


def climb(
    score: Callable[[Real], Real], starts: Real, moves: Real, project: Callable[[Real], Real]
) -> Peaks:
    """Move each start to the best point of a shrinking stencil about it.

    Args:
        moves: the stencil's first reach along each of its axes, shape (axes, coordinates).
        project: brings points back to the allowed set.
    """
    stencil, shrink, rounds = _stencil(len(moves))
    offsets = stencil @ moves
    points, values, rows = starts, np.zeros(0), np.arange(len(starts))
    for _ in range(rounds if len(starts) else 0):
        trials = project((points[:, None] + offsets).reshape(-1, points.shape[1]))
        scores = score(trials)
        best = rows * len(offsets) + scores.reshape(len(rows), -1).argmax(axis=1)
        points, values = trials[best], scores[best]
        offsets = offsets * shrink
    order = np.argsort(-values, kind="stable")
    return Peaks(points[order], values[order])


@cache
def _stencil(axes: int) -> tuple[Real, float, int]:
    """Offsets within ±1, nearest first, with the factor by which they shrink and how often."""
    reach, shrink, rounds = {1: (6, 1 / 7, 2), 2: (2, 1 / 4, 3)}.get(axes, (1, 0.55, 7))
    offsets = np.array(list(itertools.product(range(-reach, reach + 1), repeat=axes))) / reach
    offsets = offsets[np.count_nonzero(offsets, axis=1) <= 2]
    return offsets[np.argsort(np.abs(offsets).sum(axis=1), kind="stable")], shrink, rounds
