"""Where the non-convex search begins."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from pilotbeam._convex.exchange import Relaxation
from pilotbeam._convex.recovery import spread_by_dft, unit_energy
from pilotbeam._core.vectors import normalised
from pilotbeam._scenario import Link
from pilotbeam._search.baselines import matched, shortened
from pilotbeam._search.cost import worst_error
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.layouts import layouts
from pilotbeam._solver import Outcome
from pilotbeam._types import Complex


def matched_start(grid: CostGrid, beams: int) -> Complex | None:
    """The best of a few sets of matched beams, unless they are too few to cover the range.

    Power reports need beams that overlap, so there the beams may be widened.
    """
    link, reaches = grid.link, [1.0, 0.5, 0.0]
    if link.radio.reports_power:
        family, widths, reaches = shortened, np.linspace(0, 0.9, 10), [*reaches, 1.5, 2.0]
    elif link.tx.cell_count > max(2.5 * beams, 12):
        return None
    else:
        family, widths = matched, np.zeros(1)
    sets = [
        family.weights(link, np.array([aims] * len(widths)), widths, beams)
        for aims in layouts(link.tx, beams, reaches)
    ]
    judge = replace(grid, basis=None)
    # Outliers only add to the bound, so it rules most sets out at a fraction of the work.
    bare, best = replace(judge, with_outliers=False), (np.inf, sets[0][0])
    floors = [(worst_error(bare, weights), weights) for weights in np.concatenate(sets)]
    for floor, weights in sorted(floors, key=lambda pair: pair[0]):
        if floor < best[0] and (error := worst_error(judge, weights)) < best[0]:
            best = error, weights
    return np.asarray(best[1])


def _compact_beams(link: Link, beams: int) -> Iterator[Complex]:
    """Matched beams of several spreads, each about as wide as the gap to the next but one."""
    gap = (link.tx.cell_count / beams) ** (1 / link.tx.region.dimension)
    widths = np.unique(np.log10(np.maximum(gap / np.array([0.9, 0.6]), 1)))[::-1]
    for aims in layouts(link.tx, beams, (1.0, 2.0, 0.0)):
        yield from shortened.weights(link, np.array([aims] * len(widths)), widths, beams)


def starting_weights(
    relaxation: Relaxation, beams: int, guides: list[Complex]
) -> Iterator[Complex]:
    """Likely starts, the best first, then random mixtures of them without end.

    Args:
        guides: beams known to be good, such as matched ones. Without any, the energy is scattered
            over the whole range at random, which leaves no gap and no two angles much alike.
    """
    link, convex = relaxation.link, relaxation.scores
    rng = np.random.default_rng(link.scenario.seed)

    def noise(rows: int) -> Complex:
        return rng.standard_normal((rows, 2 * beams)).view(complex)

    if not guides:
        responses = normalised(link.tx.values(link.tx.grid(1.2)))
        guides = [unit_energy(responses.conj().T @ normalised(noise(len(responses))))]
    guides, palette = list(guides), 0.5 * guides[0]
    if convex is not None:
        palette = np.hstack([convex.weights, palette])
        trusted = relaxation.outcome is Outcome.SOLVED and not link.automatic
        if trusted and convex.weights.shape[1] < 3 * beams:
            guides.insert(0, spread_by_dft(convex.weights[:, :beams], beams))

    # A little noise breaks the symmetries that would hold the descent on a saddle.
    for weights in guides:
        yield unit_energy(weights) + 0.03 * unit_energy(noise(len(weights)))
    if link.radio.reports_power:  # mixing would scatter each beam, and powers need them compact
        for weights in cycle(list(_compact_beams(link, beams))):
            yield weights + rng.uniform(0.1, 0.6) * unit_energy(noise(len(weights)))
    while True:
        mixing, _ = np.linalg.qr(noise(max(palette.shape[1], beams)))
        yield palette @ mixing[: palette.shape[1]]
