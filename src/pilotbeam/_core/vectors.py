"""Quantities at single angles and at pairs of angles, from responses b = weightsᵀ a."""

import numpy as np

from pilotbeam._arrays import transverse
from pilotbeam._types import Complex, Real

TINY = 1e-300


def power(values: Complex) -> Real:
    """‖b‖², over the last axis."""
    return np.asarray(np.vecdot(values, values).real)


def normalised(values: Complex) -> Complex:
    return values / np.sqrt(power(values) + TINY)[..., None]


def unit_jets(jets: Complex) -> Complex:
    """b and its transverse derivatives, over ‖b‖. An unknown gain hides the rest of the jets."""
    sizes = np.sqrt(power(jets[:, :1]) + TINY**0.25)[:, :, None]
    return np.asarray(np.concatenate([jets[:, :1], transverse(jets)], axis=1) / sizes)


def correlation(first: Complex, second: Complex) -> Real:
    """|bᴴ b′|² / (‖b‖² ‖b′‖²), the paper's measure of ambiguity."""
    return np.asarray(np.abs(np.vecdot(first, second)) ** 2 / (power(first) * power(second) + TINY))


def fisher_matrix(jets: Complex) -> Real:
    """Re(Ḃᴴ Ḃ − Ḃᴴ b bᴴ Ḃ / ‖b‖²), shape (K, dimension, dimension).

    Times 2 · SNR · (the other end's ‖b‖²) it is the Fisher information of this end's angles when
    the complex gain and the other end's angles are unknown too: the paper's DEB⁻¹ and OEB⁻¹.
    """
    across = transverse(jets)
    return np.asarray(np.vecdot(across[:, :, None], across[:, None]).real)


def least_eigenvalue(matrix: Real) -> Real:
    """Of Fisher matrices (K, dimension, dimension): the information along the worst direction."""
    if matrix.shape[1] == 1:
        return matrix[:, 0, 0]
    mean = (matrix[:, 0, 0] + matrix[:, 1, 1]) / 2
    return np.asarray(np.maximum(mean - np.hypot(mean - matrix[:, 0, 0], matrix[:, 0, 1]), 0))


def information(jets: Complex) -> Real:
    """The least eigenvalue of `fisher_matrix`."""
    if jets.shape[1] == 2:
        return power(transverse(jets)[:, 0])
    return least_eigenvalue(fisher_matrix(jets))


def unit_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Circular Gaussian noise of power 1."""
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]
