"""One end's share of a sounding in which each pair of beams has a time slot of its own.

In Gaussian noise the two ends' angles are independent. Drift, phase noise and power reports tie
them, so the information about one end's angle is that of the whole sounding with the other's
unknown too, and with the other's at its worst.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._core.confusion import Confusion
from pilotbeam._core.leakage import Leak, scattered
from pilotbeam._core.noise.base import Information, Noise
from pilotbeam._core.noise.gaussian import Gaussian
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import TINY, least_eigenvalue, power
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._types import Complex, Real

_MOST_OTHER_ANGLES = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class OneEnd(Gaussian):
    """Gives the information and the confusion of one end's beams, with no gradients.

    Attributes:
        whole: the noise of all slots.
        alone: a noise of this end's beams, under which the other end may take up any drift.
        other: that end through its beams. As for any noise, an `snr` includes its least gain.
        fastest: whether this end's beams run fastest.
    """

    whole: Noise
    alone: Noise
    other: Manifold
    fastest: bool

    @classmethod
    def of(cls, whole: Noise, alone: Noise, other: Manifold, fastest: bool) -> "OneEnd":
        shared = whole.radio, whole.leakage, whole.typical_gain
        return cls(*shared, whole=whole, alone=alone, other=other, fastest=fastest)

    @property
    def perfect(self) -> bool:
        return False

    @property
    def loses_signs(self) -> bool:
        return self.whole.loses_signs

    def information(
        self, jets: Complex, snr: float, leak: Leak | None, *, predictive: bool = False
    ) -> Information:
        others, diffuse = self._others
        own = np.arange(jets.shape[1] - 1) + (0 if self.fastest else others.shape[1] - 1)
        matrices = []
        for other in others[:, None]:
            leaked = leak and leak.in_slots(other[:, 0], diffuse, fastest=self.fastest)
            whole = self._with(jets, other)
            matrix = self.whole.information(whole, snr, leaked, predictive=predictive).matrix
            # The ridge lets an angle that cannot be measured cost the others nothing.
            ridge = 1e-12 * np.einsum("kii->k", matrix)[:, None, None] + TINY**0.25
            covariance = np.linalg.inv(matrix + ridge * np.eye(matrix.shape[1]))
            marginal = np.linalg.inv(covariance[:, own[:, None], own])
            matrices.append(marginal * (least_eigenvalue(marginal)[:, None, None] > 9 * ridge))
        worst = np.argmin([least_eigenvalue(matrix) for matrix in matrices], axis=0)
        return Information(np.array(matrices)[worst, np.arange(len(jets))], _no_gradient)

    def least_information(
        self, beams: Manifold, points: Real, snr: float, *, predictive: bool = False
    ) -> Real:
        slots = beams.outputs * self.other.outputs
        each = slots * (4 * slots if self.leakage else 16)
        parts = np.array_split(points, len(points) * each // CHUNK_VALUES + 1)
        own = super().least_information
        return np.concatenate([own(beams, p, snr, predictive=predictive) for p in parts if len(p)])

    def confusion_through(
        self, beams: Manifold, truths: Complex, rivals: Complex, snr: float
    ) -> Confusion:
        if self.radio.drift or self.leakage:
            return self.alone.confusion_through(beams, truths, rivals, snr)
        others = self._others[0][:, :1]
        weakest = others[[power(others[:, 0]).argmin()]]
        truths, rivals = (self._with(each[:, None], weakest)[:, 0] for each in (truths, rivals))
        return self.whole.confusion(truths, rivals, snr)

    def _with(self, jets: Complex, other: Complex) -> Complex:
        ends = [jets, np.broadcast_to(other, (len(jets), *other.shape[1:]))]
        return Signal.whole(ends if self.fastest else ends[::-1])

    @cached_property
    def _others(self) -> tuple[Complex, Complex | None]:
        """The other end's jets over its range, and its share of scatter, for a least gain of 1."""
        other = self.other
        shape = other.thinned_shape(6, 2, _MOST_OTHER_ANGLES)
        jets = other.jets(other.region.sample(shape))
        least = power(jets[:, 0]).min() + TINY**0.25
        diffuse = scattered(other.array, other.weights) / least if self.radio.scatter else None
        return jets / np.sqrt(least), diffuse


def _no_gradient(_: Real) -> tuple[Complex, Complex | None]:
    raise AssertionError("A search designs each end under a noise of its own.")
