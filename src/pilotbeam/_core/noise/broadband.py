"""What a sounding across a band tells of a path whose delay is unknown too.

Beams enter stacked over the band's nodes, as `Broadband` gives them. In white noise the delay is
one more row of the jets. A radio's own errors are common to all subcarriers of a beam. There each
node is judged as a narrow band at the whole SNR, and the results are averaged. That is exact
without squint, and with it never overstates the information about the angles.
"""

from dataclasses import dataclass, field

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.broadband import Nodes
from pilotbeam._core.confusion import Confusion, overlaps
from pilotbeam._core.leakage import Leak, element_responses
from pilotbeam._core.noise.base import Information, Noise
from pilotbeam._core.noise.gaussian import Gaussian
from pilotbeam._core.vectors import TINY, power
from pilotbeam._types import Complex, Real


@dataclass(frozen=True, eq=False)
class AcrossBand(Gaussian):
    """For bounds and designs alone. `narrow` is the noise of a single frequency.

    With `by_position`, the information is that of x and y at a fixed set of points, at each of
    which it holds the slopes of the angles and the delay.
    """

    narrow: Noise = field(kw_only=True)
    nodes: Nodes = field(kw_only=True)
    by_position: Real | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, narrow: Noise, nodes: Nodes) -> "AcrossBand":
        return cls(narrow.radio, narrow.leakage, narrow.typical_gain, narrow=narrow, nodes=nodes)

    @classmethod
    def over(cls, narrow: Noise, nodes: Nodes) -> Noise:
        """For the angles alone. Without squint, the delay hides nothing of them."""
        return narrow if nodes.size == 1 else cls.of(narrow, nodes)

    @property
    def perfect(self) -> bool:
        return self.narrow.perfect

    @property
    def loses_signs(self) -> bool:
        return self.narrow.loses_signs

    def leak(self, beams: Manifold, points: Real) -> Leak | None:
        if self.leakage is None:
            return None
        each = [element_responses(beams.at(scale), points) for scale in self.nodes.scales]
        return Leak(
            self.leakage, beams.weights, np.hstack(each).reshape(-1, each[0].shape[1]), points
        )

    def with_delay(
        self, jets: Complex, snr: float, leak: Leak | None, *, predictive: bool = False
    ) -> Information:
        """`information` of the angles and then the delay, in seconds."""
        nodes, (count, rows, _) = self.nodes, jets.shape
        if self.perfect and nodes.size > 1:
            white = self.narrow.information(nodes.delayed(jets), snr, None)

            def through_delay(by_matrix: Real) -> tuple[Complex, None]:
                by_jets = white.gradient(by_matrix)[0]
                by_jets[:, 0] -= nodes.delayed(by_jets[:, -1:])[:, 1]
                return by_jets[:, :-1], None

            return Information(white.matrix, through_delay)

        shares, parts = nodes.amplitudes[:, None, None] ** 2, self._parted(jets)
        each = self.narrow.information(
            parts.reshape(-1, *parts.shape[2:]), snr, leak, predictive=predictive
        )
        gains = power(parts[:, :, 0]) * nodes.amplitudes**2 + TINY
        rates = nodes.rates - (gains @ nodes.rates / gains.sum(axis=1))[:, None]
        squares = self.radio.kept_power * (rates**2 + nodes.spread)
        matrix = np.zeros((count, rows, rows))
        matrix[:, :-1, :-1] = np.sum(shares * each.matrix.reshape(count, -1, rows - 1, rows - 1), 1)
        matrix[:, -1, -1] = np.vecdot(gains, squares)

        def gradient(by_matrix: Real) -> tuple[Complex, Complex | None]:
            by_each = shares * by_matrix[:, None, :-1, :-1]
            by_parts, leaked = each.gradient(by_each.reshape(each.matrix.shape))
            by_parts = by_parts.reshape(parts.shape)
            by_parts[:, :, :1] += (
                by_matrix[:, None, -1:, -1:] * shares * squares[:, :, None, None] * parts[:, :, :1]
            )
            return (by_parts / shares**0.5).swapaxes(1, 2).reshape(jets.shape), leaked

        return Information(matrix, gradient)

    def information(
        self, jets: Complex, snr: float, leak: Leak | None, *, predictive: bool = False
    ) -> Information:
        whole = self.with_delay(jets, snr, leak, predictive=predictive)
        if self.by_position is not None:
            return along(whole, self.by_position)
        # The Schur complement: each angle moves together with the delay that hides it best.
        hiding = whole.matrix[:, -1:, :-1] / (whole.matrix[:, -1:, -1:] + TINY)
        angles = np.broadcast_to(np.eye(hiding.shape[2]), whole.matrix[:, 1:, 1:].shape)
        return along(whole, np.concatenate([angles, -hiding], axis=1))

    def least_information(
        self, beams: Manifold, points: Real, snr: float, *, predictive: bool = False
    ) -> Real:
        return Noise.least_information(self, beams, points, snr, predictive=predictive)

    def confusion(self, truths: Complex, rivals: Complex | None, snr: float) -> Confusion:
        """Rivals have the truth's delay."""
        if not (self.radio.drift or self.radio.phase_noise):
            beams = truths.shape[1] // self.nodes.size
            return overlaps(truths, rivals, self.effective_snr(snr, beams))
        own = self._parted(truths[:, None])[:, :, 0]
        other = None if rivals is None else self._parted(rivals[:, None])[:, :, 0]
        each = [
            (size, self.narrow.confusion(own[:, q], None if other is None else other[:, q], snr))
            for q, size in enumerate(self.nodes.amplitudes.tolist())
        ]
        return Confusion(
            np.sum([size**2 * pairs.energy for size, pairs in each], axis=0),
            np.sum([size**2 * pairs.correlation for size, pairs in each], axis=0),
            lambda *by: np.hstack([size * pairs.gradient(*by) for size, pairs in each]),
        )

    def confusion_through(
        self, beams: Manifold, truths: Complex, rivals: Complex, snr: float
    ) -> Confusion:
        return self.confusion(truths, rivals, snr)

    def _parted(self, jets: Complex) -> Complex:
        """Each node's own jets at full strength: (K, nodes, rows, beams)."""
        parts = jets.reshape(*jets.shape[:2], self.nodes.size, -1).swapaxes(1, 2)
        return parts / self.nodes.amplitudes[:, None, None]


def along(information: Information, slopes: Real) -> Information:
    """That of other unknowns, by which the present ones have these slopes: (K, present, other)."""
    return Information(
        slopes.mT @ information.matrix @ slopes,
        lambda by_matrix: information.gradient(slopes @ by_matrix @ slopes.mT),
    )
