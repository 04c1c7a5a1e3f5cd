"""The fixed beams whose powers to ask for in a window.

Only beams that point near the window are considered. Elsewhere a pattern holds sidelobes and the
reflections of the place where it was measured, and those change. Beams are added one by one, each
to raise most the mean over the window of log det(I + Fisher matrix of level and angle). That
spreads them over a wide window, and puts them on the flanks of a narrow one. A table does not say
exactly which beam is best now, so about a held path, half of a sounding goes to those that may be.
"""

from dataclasses import replace

import numpy as np

from pilotbeam._core.projection import Frame
from pilotbeam._scenario import Link
from pilotbeam._tracking.beams.designs import REACHES
from pilotbeam._tracking.field import Field
from pilotbeam._types import Complex, Index, Real

# Reflections fill a pattern's nulls, so the strongest beam counts as only this far above the noise.
_USEFUL_SNR = 30.0


class Neighbours:
    def __init__(self, link: Link, field: Field, book: Complex, beams: int) -> None:
        self._link, self._field, self._beams = link, field, beams
        self._book = field.manifold.through(book)
        gains = np.abs(self._book.values(field.points(field.nodes)))
        self._aims = field.nodes[:, (gains * gains / gains.max(axis=1)[:, None]).argmax(axis=0)]

    def about(self, centre: Real, reach: float) -> Index:
        """For paths within so many beamwidths of a position of shape (axes,)."""
        field, beams, centre = self._field, self._beams, centre[:, None]
        widths = field.widths[:, field.node(centre)]
        offsets = field.offsets[:, :: 1 if reach > 1 else 2 * field.axes] * widths * reach
        positions = field.inside(np.hstack([centre, centre + offsets]))
        jets = self._book.jets(field.points(positions))
        jets = Frame(jets[:, 0]).split(jets, radial=True)
        jets[:, 1:] *= REACHES[0] * widths * field.unit
        rows = self._weighted(jets).transpose(2, 0, 1)

        chosen = np.argsort(-jets[0, 0], kind="stable")[: beams // 2 * (reach < 1)].tolist()
        apart = np.abs(field.wrapped(self._aims - centre) / widths).max(axis=0)
        distant = apart > max(reach + 1, np.sort(apart)[beams - 1])
        while len(chosen) < beams:
            known = np.einsum("bki,bkj->kij", rows[chosen], rows[chosen]) + np.eye(1 + field.axes)
            gains = np.log1p(np.vecdot(rows, (np.linalg.inv(known) @ rows[..., None])[..., 0]))
            gains[chosen] = gains[distant] = -1
            chosen.append(gains.sum(axis=1).argmax())
        return np.sort(chosen)

    def _weighted(self, jets: Real) -> Real:
        """Vectors whose outer products are each beam's Fisher matrix at each point."""
        # A path is sought as keenly where the table's paths were weak.
        link, snr = self._link, _USEFUL_SNR / jets[:, :1].max(axis=2) ** 2
        floor = link.radio.floor * snr * self._beams / link.snr
        noise = link.on_radio(replace(link.radio, floor=floor, strongest=None)).noise
        weights, _ = noise.weighting(snr * jets[:, 0] ** 2, 1, predictive=False)
        assert weights is not None
        return np.asarray(jets * np.sqrt(2 * snr * weights[:, : jets.shape[2]])[:, None])
