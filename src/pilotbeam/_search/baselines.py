"""The training beams in common use. Each kind is a family, from which the strongest is taken."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays import Geometry, Manifold, Region, transverse
from pilotbeam._arrays.geometry import direction_frame
from pilotbeam._bounds.scores import Reception
from pilotbeam._convex.budget import Budget
from pilotbeam._convex.recovery import spread_by_dft
from pilotbeam._core.vectors import normalised, power
from pilotbeam._scenario import ULA, UPA, Link
from pilotbeam._search.book_baselines import at_random, evenly_spread
from pilotbeam._search.cost import Stage, cost
from pilotbeam._search.descent import descend
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.layouts import layouts
from pilotbeam._search.spaces import Amplitudes, on_hardware
from pilotbeam._types import Complex, Real

# Where the outer beams point: 0 is the centres of equal cells, 1 the ends of the range.
_REACHES = (1.0, 0.5, 0.0)
_WIDER_REACHES = (*_REACHES, 1.5, 2.0, 3.0, 4.0)
_APERTURES = (1.0, 0.85, 0.7, 0.6, 0.5, 0.4, 0.33, 0.25, 0.18, 0.12)
_RANDOM_DRAWS = 32
_DFT_OVERSAMPLING = 4
_WORST_CASE = Stage(sharpness=1e4, stiffness=0)


@dataclass(frozen=True, eq=False)
class Codebook:
    """Weights (elements, beams) and the points of the range, or near it, that they aim at."""

    weights: Complex
    aims: Real


def matched(
    grid: CostGrid, beams: int, reaches: tuple[float, ...] = _REACHES
) -> Iterator[Codebook]:
    """The conjugate response at evenly spaced angles of the range."""
    return _matched_at(grid.link, layouts(grid.link.tx, beams, reaches))


def widened(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    """Matched beams that may also point outside the range, which helps at its ends."""
    return matched(grid, beams, _WIDER_REACHES)


def shortened(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    """Matched beams on the middle of the aperture alone, which widens them."""
    return _shortened(grid.link, beams, _APERTURES, _WIDER_REACHES[:5])


def compact_beams(link: Link, beams: int) -> Iterator[Complex]:
    """Matched beams of several spreads, each about as wide as the gap to the next but one."""
    gap = (link.tx.cell_count / beams) ** (1 / link.tx.region.dimension)
    apertures = sorted({min(share / gap, 1.0) for share in (0.9, 0.6)})
    return (book.weights for book in _shortened(link, beams, apertures, (1.0, 2.0, 0.0)))


def pairable(link: Link, beams: int) -> Iterator[Codebook]:
    """Evenly spaced beams of many widths, for reading neighbours by their ratio."""
    return _shortened(link, beams, _APERTURES, (1.0, 2.0, 0.0))


def usual(link: Link) -> "Family":
    """What a design is held against: matched beams, and for power reports wider ones too."""
    if link.book is not None:
        return spread_choices
    return _matched_or_wider if link.radio.reports_power else matched


def _matched_or_wider(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    yield from shortened(grid, beams)
    yield from sectors(grid, beams)


def spread_choices(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    return spread_over(grid.link, beams)


def spread_over(link: Link, beams: int) -> Iterator[Codebook]:
    """The fixed beams that point at evenly spaced angles."""
    book = link.scenario._book
    assert book is not None
    return (Codebook(book.weights(places), aims) for places, aims in evenly_spread(link, beams))


def random_choices(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    """Fixed beams drawn at random, as compressive sector selection sends."""
    book = grid.link.scenario._book
    assert book is not None
    draws = at_random(grid.link, beams, _RANDOM_DRAWS)
    return (Codebook(book.weights(places), np.empty((0, 0))) for places in draws)


def random_phases(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    """Pseudo-random phases, as compressive methods send."""
    link, rng = grid.link, np.random.default_rng(grid.link.scenario.seed)
    for _ in range(_RANDOM_DRAWS):
        phases = rng.uniform(0, 2 * np.pi, (link.tx.outputs, beams))
        yield Codebook(on_hardware(np.exp(1j * phases), link), np.empty((0, 0)))


def oversampled_dft(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    """Entries of the fixed, four times oversampled DFT codebook."""
    link = grid.link
    return _matched_at(
        link, (_on_dft_grid(link, a) for a in layouts(link.tx, beams, _WIDER_REACHES))
    )


def sectors(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    """Flat beams over equal cells: for a line, the sinc filter with a rectangular window."""
    link, tx = grid.link, grid.link.tx
    for aims in layouts(tx, beams, (0.0, 1.0)):
        rows = len(np.unique(aims[:, -1]))
        counts = [beams] if tx.region.dimension == 1 else [beams / rows, rows]
        for overlap in (1.0, 2.0):
            half = tx.region.width / counts * overlap / 2
            weights = [_flat_over(tx, tx.region.resized(aim - half, aim + half)) for aim in aims]
            yield Codebook(on_hardware(np.column_stack(weights), link), aims)


def sum_and_difference(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    """Monopulse: a matched beam, and the same with half of the aperture inverted."""
    link = grid.link
    for aims, sums, slopes in _sums_and_slopes(link.tx, beams):
        halves = np.where((slopes * sums[:, None].conj()).imag >= -1e-12, 1, -1)
        differences = (sums[:, None] * halves).reshape(-1, link.tx.outputs)
        yield Codebook(on_hardware(np.vstack([sums, differences])[:beams].T, link), aims)


def directional_and_derivative(grid: CostGrid, beams: int) -> Iterator[Codebook]:
    """Matched beams and their derivatives, with the power among them optimised.

    After Keskin and others, arXiv 2105.07664.
    """
    for aims, sums, slopes in _sums_and_slopes(grid.link.tx, beams):
        space = Amplitudes(np.vstack([sums, slopes.reshape(-1, sums.shape[1])])[:beams].T)
        stages = [Stage(10, 0), Stage(200, 0)]
        best = descend(grid, space, np.ones(beams), stages, 30, Budget(0))
        yield Codebook(spread_by_dft(space.weights(best.variables), beams), aims)


Family = Callable[[CostGrid, int], Iterator[Codebook]]

PHASE_ONLY: dict[str, Family] = {
    "matched": matched,
    "matched, widened": widened,
    "oversampled DFT": oversampled_dft,
    "sum and difference": sum_and_difference,
}
NEEDING_AMPLITUDE: dict[str, Family] = {
    "sectors": sectors,
    "directional and derivative": directional_and_derivative,
}
FROM_A_BOOK: dict[str, Family] = {"evenly spread": spread_choices, "random choice": random_choices}
FOR_POWER: dict[str, Family] = {"matched, shortened": shortened, "random phases": random_phases}


def strongest(
    family: Family, link: Link, reception: Reception, beams: int, *, by_real_error: bool
) -> Codebook:
    """The member with the least worst-case bound or predicted real error, constraints aside."""
    grid = CostGrid.over(link.unconstrained(), reception, None, with_outliers=by_real_error)
    return min(family(grid, beams), key=lambda book: cost(grid, book.weights, _WORST_CASE)[0])


def sweep(link: Link, beams: int) -> Codebook:
    """Matched beams at the centres of equal cells, where picking the strongest errs least."""
    grid = link.tx.grid(4, least=9)
    return min(
        _matched_at(link, layouts(link.tx, beams, (0.0,))),
        key=lambda book: link.tx.region.distance(grid[:, None], book.aims).min(axis=1).max(),
    )


def _matched_at(link: Link, candidates: Iterator[Real]) -> Iterator[Codebook]:
    for aims in candidates:
        yield Codebook(on_hardware(link.tx.values(aims).conj().T, link), aims)


def _shortened(
    link: Link, beams: int, apertures: Sequence[float], reaches: tuple[float, ...]
) -> Iterator[Codebook]:
    """Digital beams leave the outer elements off. Phase shifters cannot, so they defocus instead.

    An element's place in the aperture is how fast its phase turns with the angle, from −1 to 1.
    """
    tx = link.tx
    for aims in layouts(tx, beams, reaches):
        jets = tx.jets(aims)
        responses, sizes = jets[:, :1], np.abs(jets[:, :1])
        rates = (transverse(jets) * responses.conj()).imag / (sizes**2 + 1e-3 * sizes.max() ** 2)
        fastest = np.abs(rates).max(axis=2, keepdims=True) + 1e-300
        places = rates / fastest
        for share in apertures:
            if link.scenario.hardware.kind == "digital":
                outer = np.abs(places).max(axis=1)
                shape = outer <= np.maximum(
                    share + 1e-9, np.sort(outer)[:, [min(1, tx.outputs - 1)]]
                )
            else:
                shape = np.exp(1j * np.pi / 2 * (1 / share - (share == 1)) * power(places.mT))
            yield Codebook(on_hardware((responses[:, 0].conj() * shape).T, link), aims)


def _sums_and_slopes(manifold: Manifold, beams: int) -> Iterator[tuple[Real, Complex, Complex]]:
    """Matched beams, and derivative beams at as many of their angles as fill up the count."""
    size = manifold.region.dimension
    for count in sorted({-(-beams // (1 + size)), max(beams - 2 * size, -(-beams // (1 + size)))}):
        for aims in layouts(manifold, count, (*_REACHES, -0.5)):
            # The range's ends are hardest, so the outermost angles get their derivatives first.
            aims = aims[
                np.argsort(-np.abs(aims - manifold.region.centre).sum(axis=1), kind="stable")
            ]
            jets = manifold.jets(aims).conj()
            yield aims, normalised(jets[:, 0]), normalised(transverse(jets))


def _flat_over(manifold: Manifold, cell: Region) -> Complex:
    """The sum of the conjugate responses over a cell, each in phase with the one before it."""
    shape = tuple(np.ceil(4 * cell.width / manifold.beamwidth).astype(int) + 8)
    inset = cell.width / shape / 2
    points = cell.resized(cell.lower + inset, cell.upper - inset).grid(shape)
    responses = manifold.values(points).reshape(*shape, -1)
    while responses.ndim > 1:
        turns = np.cumsum(np.angle(np.vecdot(responses[:-1], responses[1:])), axis=0)
        turns = np.concatenate([0 * turns[:1], turns])
        responses = np.sum(
            responses * np.exp(-1j * (turns - turns[len(turns) // 2]))[..., None], axis=0
        )
    return responses.conj()


def _on_dft_grid(link: Link, aims: Real) -> Real:
    """The nearest codebook directions. Arrays without a DFT get a grid as fine, in angle."""
    end, array, region = link.scenario.tx, link.tx.array, link.tx.region
    if not (isinstance(end, ULA | UPA) and isinstance(array, Geometry)):
        step = link.tx.beamwidth / _DFT_OVERSAMPLING
        return np.round(aims / step) * step
    units = direction_frame(*region.directions(aims))[:, 0]
    counts = np.array([len(np.unique(axis.round(9))) for axis in array.positions.T])
    per_unit = (
        _DFT_OVERSAMPLING * np.ptp(array.positions, axis=0) * counts / np.maximum(counts - 1, 1)
    )
    gridded = (counts > 1) & [True, True, region.dimension == 2]
    units[:, gridded] = np.round(units[:, gridded] * per_unit[gridded]) / per_unit[gridded]
    normal = 1 if gridded[0] else 0
    rest = 1 - np.sum(np.delete(units, normal, axis=1) ** 2, axis=1)
    units[:, normal] = np.copysign(np.sqrt(np.maximum(rest, 0)), units[:, normal])
    return region.points(np.arctan2(units[:, 1], units[:, 0]), np.arcsin(units[:, 2].clip(-1, 1)))
