"""The most alike pairs of angles, over continuous regions. A pair is two points in one row."""

from collections.abc import Iterable

import numpy as np

from pilotbeam._arrays import Manifold, Region
from pilotbeam._bounds.extremes import (
    Peaks,
    affordable_peaks,
    best_peaks,
    climb,
    crests,
    grid_steps,
)
from pilotbeam._core.vectors import correlation, is_peak, normalised
from pilotbeam._types import Mask, Real

_MOST_GRID_POINTS = 2000


def greatest_correlation(
    manifold: Manifold, separation: float, floor: float = 0.0, most: int = 64
) -> Peaks:
    """Local maxima of the correlation between points at least `separation` apart.

    Those that cannot come near `floor`, or near the highest when it is lower, are left out.
    """
    found = [_greatest_within(part, separation, floor, most) for part in manifold.parts]
    points = of_parts(manifold.region, [peaks.points for peaks in found])
    return Peaks.joined([Peaks(points, np.concatenate([peaks.values for peaks in found]))])


def of_parts(region: Region, pairs: Iterable[Real]) -> Real:
    """The pairs within each of a region's parts, as pairs of the whole."""
    spots = [region.within(n, own.reshape(-1, region.dimension)) for n, own in enumerate(pairs)]
    return np.vstack(spots).reshape(-1, 2 * region.columns)


def _greatest_within(manifold: Manifold, separation: float, floor: float, most: int) -> Peaks:
    region, size = manifold.region, manifold.region.dimension
    shape, most = _pair_grid(manifold), min(most, 2 * affordable_peaks(manifold, 2 * size))
    grid = region.grid(shape)
    signatures = normalised(manifold.values(grid))

    def score(pairs: Real) -> Real:
        first, second = (
            manifold.values(pairs.reshape(-1, size)).reshape(len(pairs), 2, -1).swapaxes(0, 1)
        )
        apart = region.distance(pairs[:, :size], pairs[:, size:]) >= separation * (1 - 1e-6)
        return np.where(apart, correlation(first, second), -1)

    single = signatures.astype(np.complex64)
    inner = crests((np.abs(single.conj() @ single.T) ** 2).reshape(shape * 2))
    first, second = np.divmod(np.flatnonzero(_is_pair_peak(inner)), len(grid))
    apart = (first < second) & (region.distance(grid[first], grid[second]) >= separation)
    first, second = first[apart], second[apart]

    # The worst pairs often lie exactly `separation` apart, where no grid has them.
    ring = ring_pairs(region, grid, separation, 12 if len(grid) < 1000 else 4)
    on_ring = score(ring)
    found = best_peaks(on_ring.reshape(*shape, -1), 4 * most, floor=-0.5)

    starts = np.vstack([np.hstack([grid[first], grid[second]]), ring[found]])
    heights = np.append(inner.reshape(len(grid), -1)[first, second], on_ring[found])
    slack = 0.1 if size == 1 and len(grid) < _MOST_GRID_POINTS / 2 else 0.3
    highest = np.argsort(-heights, kind="stable")[:most]
    starts = starts[highest[heights[highest] > min(floor or 1, heights.max(initial=0)) - slack]]
    steps = np.diag(grid_steps(manifold, shape))
    together_and_apart = np.vstack([np.hstack([steps, steps]), np.hstack([-steps, steps]) / 2])
    return climb(score, starts, together_and_apart, lambda p: separated(region, p, separation))


def _is_pair_peak(scores: Real) -> Mask:
    """Local maxima over the axes of both points, and along the ridges where both move as one."""
    peak, size = is_peak(scores, range(scores.ndim)), scores.ndim // 2
    for axis in range(size):
        plane, flags = (a.swapaxes(0, axis).swapaxes(1, axis + size) for a in (scores, peak))
        rising = plane[1:, 1:] > plane[:-1, :-1]
        flags[1:, 1:] &= rising
        flags[:-1, :-1] &= ~rising
    return peak


def closest_match(first: Manifold, second: Manifold, floor: float) -> Peaks:
    """Local maxima above about `floor` of the correlation between points of two regions."""
    shapes = _pair_grid(first), _pair_grid(second)
    grids = first.region.grid(shapes[0]), second.region.grid(shapes[1])
    size = first.region.dimension
    coarse = normalised(first.values(grids[0])).conj() @ normalised(second.values(grids[1])).T
    found = best_peaks((np.abs(coarse) ** 2).reshape(shapes[0] + shapes[1]), 16, floor - 0.3)
    i, j = np.divmod(found, len(grids[1]))

    def score(pairs: Real) -> Real:
        return correlation(first.values(pairs[:, :size]), second.values(pairs[:, size:]))

    def project(pairs: Real) -> Real:
        return np.hstack([first.region.clip(pairs[:, :size]), second.region.clip(pairs[:, size:])])

    moves = np.diag(np.concatenate([grid_steps(first, shapes[0]), grid_steps(second, shapes[1])]))
    rough = climb(score, np.hstack([grids[0][i], grids[1][j]]), moves, project)
    return climb(score, rough.points[rough.values > floor - 0.01], moves / 30, project)


def ring_pairs(region: Region, points: Real, separation: float, turns: int) -> Real:
    """Pairs centred near the points and `separation` apart, in every direction that a pair can lie.

    Where the region is too small for that, the pair is left closer.
    """
    turns = 1 if region.dimension == 1 else turns
    angles = np.arange(turns) * np.pi / turns
    headings = np.column_stack([np.cos(angles), np.sin(angles)])[:, : region.dimension]
    half = headings * (separation / 2) / region.stretch(points)[:, None]
    pairs = np.concatenate([points[:, None] - half, points[:, None] + half], axis=2)
    return separated(region, pairs.reshape(-1, 2 * region.dimension), separation)


def separated(region: Region, pairs: Real, separation: float) -> Real:
    """The pairs inside the region, with those closer than `separation` pushed apart to it."""
    size = region.dimension
    first, second = region.clip(pairs[:, :size]), region.clip(pairs[:, size:])
    # Each pass keeps the pair's heading and slides it inside. A line needs one pass; on a sphere
    # the distance is not quite proportional to the coordinates, and a side may be too short.
    for _ in range(1 if size == 1 else 3):
        distance = region.distance(first, second)[:, None]
        growth = np.maximum(separation * (1 + 1e-7 * (size - 1)) / (distance + 1e-100), 1)
        wanted = (second - first) * growth
        half = np.minimum(np.abs(wanted), region.width) / 2
        if size == 2:
            lost = (wanted**2 - 4 * half**2) * region.stretch(first) ** 2
            regained = lost[:, ::-1] / region.stretch(first) ** 2
            half = np.minimum(np.sqrt(4 * half**2 + regained), region.width) / 2
        room = region.width / 2 - half
        middle = region.centre + np.minimum(
            np.maximum((first + second) / 2 - region.centre, -room), room
        )
        half = np.copysign(half, wanted)
        first, second = middle - half, middle + half
    return np.concatenate([first, second], axis=1)


def _pair_grid(manifold: Manifold) -> tuple[int, ...]:
    density, sparsest = (10, 2.5) if manifold.region.dimension == 1 else (5, 2)
    return manifold.thinned_shape(density, sparsest, _MOST_GRID_POINTS)
