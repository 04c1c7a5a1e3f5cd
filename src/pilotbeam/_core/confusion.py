"""How easily two angles are confused, and the gradient of that by the beams' responses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pilotbeam._core.vectors import power
from pilotbeam._types import Complex, Index, Real

FLOOR = 1e-30
# From so many angles on, their pairs are compared in single precision.
MANY_ANGLES = 80


class Confusion(NamedTuple):
    """Pairs of angles, as the two signals of a perfect radio that would be confused as often.

    Attributes:
        energy: of each true angle over the noise power, shape (K,).
        correlation: between each true angle and each rival, shape (K, rivals).
        gradient: from a figure's gradients by those two to that by b. It holds where the rivals
            are the true angles themselves.
    """

    energy: Real
    correlation: Real
    gradient: Callable[[Real, Real], Complex]


def overlaps(truths: Complex, rivals: Complex | None, snr: float) -> Confusion:
    """The paper's correlation, |bᴴ b′|² / (‖b‖² ‖b′‖²), of every pair."""
    gains, units = unit_signatures(truths)
    others = units if rivals is None else unit_signatures(rivals)[1]
    inner = units @ others.conj().T

    def gradient(by_energy: Real, by_correlation: Real) -> Complex:
        pull = ((by_correlation + by_correlation.T) * inner) @ units
        return through_units(pull, units, gains) + (snr * by_energy)[:, None] * truths

    return Confusion(snr * gains, np.abs(inner) ** 2, gradient)


def overlaps_among(values: Complex, rivals: Index, snr: float) -> Confusion:
    """The same for only some pairs: each angle's rivals are listed, shape (K, rivals)."""
    from scipy.sparse import csr_array

    gains, units = unit_signatures(values)
    others = units[rivals]
    inner = np.vecdot(others, units[:, None])

    def gradient(by_energy: Real, by_correlation: Real) -> Complex:
        starts = np.arange(0, rivals.size + 1, rivals.shape[1])
        pulls = (by_correlation * inner).ravel()
        links: Any = csr_array((pulls, rivals.ravel(), starts), shape=(len(units),) * 2)
        pull = links @ units + links.conj().T @ units
        return through_units(pull, units, gains) + (snr * by_energy)[:, None] * values

    return Confusion(snr * gains, np.abs(inner) ** 2, gradient)


def unit_signatures(values: Complex) -> tuple[Real, Complex]:
    """‖b‖² and b / ‖b‖."""
    gains = power(values) + FLOOR
    units = values / np.sqrt(gains)[:, None]
    return gains, units.astype(np.complex64 if len(values) > MANY_ANGLES else complex)


def through_units(by_units: Complex, units: Complex, gains: Real) -> Complex:
    """From a gradient by b / ‖b‖ to that by b."""
    tangent = by_units - np.vecdot(units, by_units).real[:, None] * units
    return np.asarray(tangent / np.sqrt(gains)[:, None])
