"""The measured patterns to send for one window.

Beams are added one by one, each to raise most the information about the path's level and angle: the
mean over the window of log det(I + Fisher matrix). That spreads them over a wide window, and puts
them on the flanks of a narrow one. A table does not say exactly which beam is best now, so about a
path that is held, half of a sounding goes to the beams that might be.
"""

from dataclasses import replace

import numpy as np

from pilotbeam._scenario import Link
from pilotbeam._tracking.field import Field
from pilotbeam._types import Index, Real

# Reflections fill a pattern's nulls, so no beam counts as deeper than this below the strongest.
_USEFUL_DEPTH = 30.0


def neighbours(link: Link, field: Field, centre: Real, reach: float, beams: int) -> Index:
    """The beams for paths within so many beamwidths of a position of shape (axes,)."""
    widths = field.widths[:, field.node(centre[:, None])]
    offsets = field.offsets[:, :: 1 if reach > 1 else 2] * widths * reach
    positions = field.inside(np.hstack([centre[:, None], centre[:, None] + offsets]))
    jets = field.manifold.jets(field.points(positions)).real
    jets[:, 1:] *= min(reach, 0.35) * widths * field.unit
    # A path is sought as keenly where the table's were weak.
    snr = _USEFUL_DEPTH / jets[:, :1].max(axis=2) ** 2
    radio = replace(link.radio, floor=link.radio.floor * snr * beams / link.snr, strongest=None)
    weights = link.on_radio(radio).noise.weighting(snr * jets[:, 0] ** 2, 1, predictive=False)[0]
    assert weights is not None
    rows = (jets * np.sqrt(2 * snr * weights[:, : jets.shape[2]])[:, None]).transpose(2, 0, 1)
    chosen = np.argsort(-jets[0, 0], kind="stable")[: beams // 2 * (reach < 1)].tolist()
    while len(chosen) < beams:
        known = np.einsum("bki,bkj->kij", rows[chosen], rows[chosen]) + np.eye(1 + field.axes)
        gains = np.log1p(np.einsum("bki,kij,bkj->bk", rows, np.linalg.inv(known), rows)).sum(axis=1)
        gains[chosen] = -np.inf
        chosen.append(gains.argmax())
    return np.sort(chosen)
