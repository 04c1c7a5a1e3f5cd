"""Complex samples in white noise, with the path's complex gain as the only nuisance."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays import Manifold, transverse
from pilotbeam._core.confusion import FLOOR, Confusion, overlaps
from pilotbeam._core.leakage import Leak
from pilotbeam._core.noise.base import Information, LocalFit, Noise, Scanner
from pilotbeam._core.recorded import complex_soundings
from pilotbeam._core.vectors import TINY, information, power
from pilotbeam._types import Complex, Real


class Gaussian(Noise):
    """The paper's model: y = α b + noise."""

    perfect: ClassVar[bool] = True

    def soundings(
        self, samples: ArrayLike, chains: int, beams: int, pilots: ArrayLike | None = None
    ) -> Complex:
        return complex_soundings(samples, chains, beams, pilots)

    def scanner(self, units: Complex) -> Scanner:
        matched = np.ascontiguousarray(units.conj().T, np.complex64)
        return Scanner(lambda rows, _: np.abs(rows @ matched))

    def explained(self, seen: Complex, units: Complex) -> tuple[Real, Real | None]:
        sizes = np.abs(units @ seen.astype(units.dtype).conj()[:, :, None])[:, :, 0]
        return sizes * sizes, None

    def fit(self, seen: Complex, jets: Complex, noise: Real, leak: Leak | None) -> LocalFit:
        values, across = jets[:, 0], transverse(jets)
        overlap = np.vecdot(values, seen)
        gain = overlap / (power(values) + TINY**0.5)
        slope = 2 * (gain.conj()[:, None] * np.vecdot(across, seen[:, None])).real
        gram = np.vecdot(across[:, :, None], across[:, None]).real
        fisher = gram * (2 * (gain * gain.conj()).real)[:, None, None]
        return LocalFit((overlap * gain.conj()).real, gain, values, slope, fisher, fisher)

    def slopes(self, seen: Complex, jets: Complex) -> tuple[Real, Real, Real, Complex]:
        if not self.perfect:
            return super().slopes(seen, jets)
        overlaps, across = np.vecdot(jets, seen[:, None]), jets[:, 1:]
        products = (overlaps * overlaps[:, :1].conj()).real
        doubled, gram = products + products, np.vecdot(across[:, :, None], across[:, None]).real
        return products[:, 0], doubled[:, 1:], gram * doubled[:, :1, None], jets[:, 0]

    def information(
        self, jets: Complex, snr: float, leak: Leak | None, *, predictive: bool = False
    ) -> Information:
        along = np.vecdot(jets[:, :1], jets[:, 1:]) / (power(jets[:, :1]) + FLOOR)
        across = jets[:, 1:] - along[:, :, None] * jets[:, :1]

        def gradient(by_matrix: Real) -> tuple[Complex, None]:
            by_jets = np.empty_like(jets)
            by_matrix = by_matrix.astype(across.real.dtype, copy=False)
            pull = by_matrix * across if jets.shape[1] == 2 else by_matrix @ across
            by_jets[:, 1:], by_jets[:, 0] = pull, -np.vecdot(along[:, None], pull.mT)
            return by_jets, None

        return Information(np.vecdot(across[:, :, None], across[:, None]).real, gradient)

    def least_information(
        self, beams: Manifold, points: Real, snr: float, *, predictive: bool = False
    ) -> Real:
        if self.perfect:
            return information(beams.jets(points))
        return super().least_information(beams, points, snr, predictive=predictive)

    def confusion(self, truths: Complex, rivals: Complex | None, snr: float) -> Confusion:
        return overlaps(truths, rivals, snr)
