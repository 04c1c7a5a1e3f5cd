"""What one reflection near the path adds to the error, with and without being resolved.

The reflection is ρ b′, with ρ Gaussian. An estimator of one path is moved by Re(ρ dᴴb′), with d the
dual of the derivative. An estimator of two has ρ as one more nuisance, under its prior, and the
main path keeps the Schur complement of the information. The reflection's angle is taken as known,
since beams that are designed so err least in simulation.
"""

import math

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._bounds.tolerance import TOLERATED_GROWTH, Sensitivity
from pilotbeam._core.vectors import inverse
from pilotbeam._types import Complex, Real

# In beamwidths: a closer reflection cannot be resolved by any beams, and a farther one is weak.
_NEAREST, _FARTHEST = 0.5, 3.0


def _pairs_of(manifold: Manifold) -> Real:
    """Evenly spread points, each followed by its reflections: (K, 1 + reflections, angles)."""
    mains = manifold.region.grid(manifold.thinned_shape(3, 1, 30))
    # Multiples of two irrational numbers spread the distances and the directions evenly.
    fractions = np.arange(len(mains) * 8).reshape(-1, 8, 1) * [0.7548777, 0.5698403] % 1
    return np.concatenate([mains[:, None], beside(manifold, mains[:, None], fractions)], axis=1)


def beside(manifold: Manifold, points: Real, fractions: Real) -> Real:
    """Reflections of points (..., angles), from two numbers between 0 and 1 for each."""
    distances, turns = _NEAREST + (_FARTHEST - _NEAREST) * fractions[..., :1], fractions[..., 1:]
    ways = np.concatenate([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=-1)
    ways = ways if manifold.region.dimension == 2 else np.sign(ways[..., :1])
    return np.asarray(points + distances * ways * manifold.beamwidth)


def jets_at_pairs(manifold: Manifold) -> Complex:
    """Shape (K, 1 + reflections, 1 + angles, outputs)."""
    points = _pairs_of(manifold)
    jets = manifold.jets(points.reshape(-1, points.shape[2]))
    return jets.reshape(*points.shape[:2], *jets.shape[1:])


def tolerance_db(beams: Manifold, error: float) -> float:
    """The reflection that adds a quarter to the RMSE of one path, whose mean square is `error`."""
    jets = jets_at_pairs(beams)
    duals = Sensitivity.at(jets[:, 0])[0].duals
    added = np.mean(np.abs(duals.conj() @ jets[:, 1:, 0].mT) ** 2) / 2
    return 10 * math.log10((TOLERATED_GROWTH**2 - 1) * error / (added + 1e-300))


def resolved_error(jets: Complex, snr: float, strength: float) -> tuple[float, Complex]:
    """The mean square error of each angle, and the gradient of its logarithm by the jets.

    Args:
        jets: as `jets_at_pairs` gives them.
        strength: the mean of |ρ|².
    """
    mains, scale = np.broadcast_to(jets[:, :1], jets[:, 1:].shape), math.sqrt(snr * strength)
    nuisances, slopes = np.stack([mains[:, :, 0], scale * jets[:, 1:, 0]], axis=2), mains[:, :, 1:]
    gram = nuisances.conj() @ nuisances.mT + np.diag([1e-30, 1])
    fits = np.linalg.solve(gram, nuisances.conj() @ slopes.mT)
    left = slopes - fits.mT @ nuisances
    fisher = 2 * snr * (slopes.conj() @ left.mT).real
    covariance = inverse(fisher.reshape(-1, *fisher.shape[2:])).reshape(fisher.shape)
    variances = np.einsum("krii->kri", covariance)

    by_slopes = (-2 * snr / variances.sum()) * (covariance @ covariance) @ left
    by_nuisances, by_jets = -fits.conj() @ by_slopes, np.zeros_like(jets)
    by_jets[:, 0] = np.concatenate([by_nuisances[:, :, :1], by_slopes], axis=2).sum(axis=1)
    by_jets[:, 1:, 0] = scale * by_nuisances[:, :, 1]
    return float(variances.mean()), by_jets
