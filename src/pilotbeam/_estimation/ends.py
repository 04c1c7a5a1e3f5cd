"""The two ends of a link, as a sounding Y = α · b_rx b_txᵀ + noise shows them.

Combined toward a trial AoA, a sounding is a vector over the beams. Combined toward a trial AoD,
with the phases that the radio gave the beams, it is a vector over the chains. Each end's
measurement fits its own vector. An end that has one output, or no array, has no angle to search.
"""

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._core import LocalFit
from pilotbeam._core.vectors import TINY, normalised, power
from pilotbeam._estimation.signatures import Signatures
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Real


class Ends:
    """A link with its beams.

    Attributes:
        searched: by name, "aod" before "aoa".
        compression: weights that soundings must pass first, if the receiver has many outputs.
        scale: what multiplies the path's gain: the mean of the element errors, and the response
            of an end with one output at its range's centre.
    """

    def __init__(self, link: Link, weights: Complex) -> None:
        beams, rx = link.tx.through(weights), link.rx
        self.measurement, self.compression = link.noise, None
        self._stray = link.stray_scatter(beams)
        if rx is not None and rx.outputs > 8:
            self.compression = _signal_space(rx)
            rx = rx.through(self.compression)
        self.searched: dict[str, Signatures] = {}
        self.scale = complex(link.radio.kept_power**0.5)
        for name, end in [("aod", beams), ("aoa", rx)]:
            if end is not None and end.outputs > 1:
                measurement = link.noise if end is beams else link.rx_noise(beams)
                self.searched[name] = Signatures(end, measurement)
            elif end is not None:
                self.scale *= end.values(end.region.centre[None]).item()
        self.angles = sum(end.region.dimension for end in self.searched.values())

    def fit(
        self, soundings: Complex, energy: Real, points: list[Real], jets: list[Complex], noise: Real
    ) -> tuple[Real, Complex, list[LocalFit]]:
        """The score, the path's gain and each searched end's fit, at a trial for each sounding."""
        ends, scale = list(self.searched.values()), self.scale
        if len(ends) == 1:
            fit = ends[0].fit(soundings.reshape(len(soundings), -1), points[0], jets[0], noise)
            return fit.score, fit.gain / scale, [fit]

        length = np.sqrt(power(jets[1][:, 0]) + TINY)
        over_beams = np.einsum("kl,klm->km", jets[1][:, 0].conj() / length[:, None], soundings)
        tx = ends[0].fit(over_beams, points[0], jets[0], noise)
        sent = normalised(tx.signature)
        over_chains = np.einsum("km,klm->kl", sent.conj(), soundings)
        rx = ends[1].fit(over_chains, points[1], jets[1], noise)
        score, gain = tx.score, tx.gain / length
        if self._stray:
            # What neither vector holds is noise and scatter.
            held = power(over_beams) + power(over_chains)
            rest = energy - held + np.abs(np.vecdot(sent, over_beams)) ** 2
            rest /= 1 + self._stray * np.abs(gain / scale) ** 2 / noise
            score = energy - (held - tx.score - rx.score) - rest
        return score, gain / scale, [tx, rx]


def _signal_space(rx: Manifold) -> Complex:
    """Orthonormal weights, (outputs, r), that keep all of the signal from anywhere in the range."""
    values = rx.values(rx.grid(2, least=13))
    _, strengths, spanning = np.linalg.svd(values, full_matrices=False)
    return spanning[: max(int(np.sum(strengths > 1e-7 * strengths[0])), 2)].conj().T
