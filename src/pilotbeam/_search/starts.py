"""Where the non-convex search begins."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from pilotbeam._convex.exchange import Relaxation
from pilotbeam._convex.recovery import spread_by_dft, unit_energy
from pilotbeam._core.vectors import normalised
from pilotbeam._search.baselines import compact_beams
from pilotbeam._solver import Outcome
from pilotbeam._types import Complex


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
        for weights in cycle(list(compact_beams(link, beams))):
            yield weights + rng.uniform(0.1, 0.6) * unit_energy(noise(len(weights)))
    while True:
        mixing, _ = np.linalg.qr(noise(max(palette.shape[1], beams)))
        yield palette @ mixing[: palette.shape[1]]
