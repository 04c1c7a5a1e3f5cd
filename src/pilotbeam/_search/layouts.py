"""Evenly spaced directions for beams to point at, and for a search to judge them at."""

from collections.abc import Iterator, Sequence

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._bounds.extremes import grid_steps
from pilotbeam._core.vectors import power
from pilotbeam._scenario import Link
from pilotbeam._types import Real


def lattice(count: int, rows: int, reach: float = 1.0) -> Real:
    """Points from −1 to 1 in rows of nearly equal length, row after row: shape (count, 2).

    `reach` says where the outer points lie: 0 is the centres of equal cells, and 1 is at ±1.
    """

    def line(number: int) -> Real:
        return (
            (2 * np.arange(number) - number + 1)
            * (number - 1 + reach)
            / (number * max(number - 1, 1))
        )

    lengths = np.diff(np.round(np.linspace(0, count, rows + 1))).astype(int)
    return np.column_stack([np.concatenate([*map(line, lengths)]), np.repeat(line(rows), lengths)])


def likely_rows(cells: Real, count: int) -> list[int]:
    """Numbers of rows that share the points out about evenly over a patch of these cells."""
    likely = round(np.sqrt(count * (cells[1] + 0.5) / (cells[0] + 0.5)))
    return sorted({min(max(likely + more, 2), max(count - 1, 1)) for more in (-1, 0, 1)})


def spreads(manifold: Manifold, count: int) -> Iterator[Real]:
    """A few lattices, within the range and beyond it by cells and by beamwidths."""
    yield from layouts(manifold, count, (1.0, 0.5, 0.0, 2.0))
    centre = manifold.region.centre
    for aims in layouts(manifold, count, (1.0,)):
        for beyond in (0.3, 0.6):
            yield centre + (aims - centre) * (1 + 2 * beyond / manifold.cells)


def layouts(manifold: Manifold, count: int, reaches: Sequence[float]) -> Iterator[Real]:
    """Lattices over the range, (count, dimension), for each reach and likely number of rows."""
    region, size = manifold.region, manifold.region.dimension
    if region.columns > 2:
        yield from (_clustered(manifold, count, reach) for reach in reaches)
        return
    for reach in reaches:
        for rows in likely_rows(manifold.cells, count) if size == 2 else [1]:
            yield region.centre + lattice(count, rows, reach)[:, :size] * region.width / 2


def _clustered(manifold: Manifold, count: int, reach: float) -> Real:
    """The means of clusters of the users' spots, which are first blurred as far as `reach` says."""
    rng, width = np.random.default_rng(round(10 * reach)), manifold.beamwidth
    spots = manifold.region.coordinates(manifold.grid(3, least=5)) / width
    spots = spots[rng.integers(len(spots), size=1000)]
    spots = spots + rng.uniform(-1, 1, spots.shape) * (0.2 + reach / 3)
    means = spots[:1]
    for _ in range(count - 1):
        means = np.vstack([means, spots[power(spots[:, None] - means).min(axis=1).argmax()]])
    for _ in range(20):
        nearest = power(spots[:, None] - means).argmin(axis=1) == np.arange(count)[:, None]
        means = (nearest @ spots + means) / (nearest.sum(axis=1, keepdims=True) + 1)
    return np.asarray(means[np.argsort(means[:, 0])] * width)


def sample_points(link: Link, shape: tuple[int, ...]) -> Real:
    """A grid over the range. For powers it is staggered, so no null can run between its rows."""
    points, places = link.tx.region.grid(shape), np.indices(shape).reshape(len(shape), -1).T
    if len(shape) == 1 or not link.noise.loses_signs:
        return points
    inner = (places > 0) & (places < np.subtract(shape, 1))
    shifts = places[:, ::-1] * (5**0.5 - 1) / 2 % 1 - 0.5
    return np.asarray(points + inner * shifts * grid_steps(link.tx, shape))
