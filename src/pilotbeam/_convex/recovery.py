"""From the matrix X to beams of equal energy."""

import numpy as np

from pilotbeam._core.vectors import power
from pilotbeam._types import Complex

RANK_THRESHOLD = 1e-3


def principal_beams(matrix: Complex, noise: float = 1e-12) -> Complex:
    """Q Λ^½ for X = Q Λ Qᴴ, the strongest column first, scaled to a total energy of 1.

    Columns with less than `noise` of the energy are left out.
    """
    values, vectors = np.linalg.eigh(matrix)
    strong = values > noise * values.sum()
    return unit_energy((vectors[:, strong] * np.sqrt(values[strong]))[:, ::-1])


def orthogonal_beams(weights: Complex) -> Complex:
    """Orthogonal beams with the same X, the strongest first."""
    left, values, _ = np.linalg.svd(weights, full_matrices=False)
    return np.asarray(left * values * weights.any(axis=1, keepdims=True))  # dead rows stay 0


def unit_energy(weights: Complex) -> Complex:
    return np.asarray(weights / np.linalg.norm(weights))


def rank_of(orthogonal: Complex) -> int:
    """How many of the orthogonal beams hold a thousandth of the energy or more."""
    return max(int(np.sum(power(orthogonal.T) > RANK_THRESHOLD)), 1)


def spread_by_dft(orthogonal: Complex, beams: int) -> Complex:
    """Beams of equal energy with the same X: the orthogonal ones times rows of the unitary DFT."""
    # An eigenvector's phase is arbitrary. Fixing it makes the result the same on any machine.
    sizes = np.abs(orthogonal)
    leading = (sizes >= 0.9 * sizes.max(axis=0)).argmax(axis=0)
    phases = np.angle(orthogonal[leading, np.arange(orthogonal.shape[1])])
    return np.fft.fft(orthogonal * np.exp(-1j * phases), n=beams, axis=1, norm="ortho")


def spread_by_bendel_mickey(orthogonal: Complex, beams: int, seed: int) -> Complex:
    """The paper's Algorithm 1: a random rotation that leaves X alone and evens out the energy."""
    from scipy.stats import random_correlation

    if beams == 1:
        return orthogonal
    rank = orthogonal.shape[1]
    energies = np.pad(power(orthogonal.T), (0, beams - rank))
    spectrum = energies * (beams / energies.sum())
    gram = random_correlation.rvs(spectrum, random_state=seed, tol=1e-9, diag_tol=1e-9)
    return np.asarray(orthogonal @ np.linalg.eigh(gram).eigenvectors[:, ::-1][:, :rank].T)
