"""What one reflection near the path adds to the error, with and without being resolved.

The reflection is ρ b′, with ρ Gaussian. An estimator of one path is moved by Re(ρ dᴴb′), with d the
dual of the derivative. An estimator of two has b′ and its derivative as more nuisances, each under
a prior, and what is left of the main path's information is their Schur complement.
"""

import math
from collections.abc import Callable

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._bounds.tolerance import TOLERATED_GROWTH, Sensitivity
from pilotbeam._core.vectors import inverse
from pilotbeam._types import Complex, Real

# In beamwidths: a closer reflection cannot be resolved by any beams, and a farther one is weak.
_NEAREST, _FARTHEST = 0.5, 3.0
# To about this many beamwidths, a reflection's own angle is uncertain once it has been found.
_WANDER = 0.3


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


def resolved_error(
    jets: Complex, snr: float, strength: float, beamwidth: Real
) -> tuple[float, Callable[[], Complex]]:
    """The mean square error of each angle, and the gradient of its logarithm by the jets.

    Args:
        jets: as `jets_at_pairs` gives them.
        strength: the mean of |ρ|².
    """
    size = jets.shape[2]
    scales = np.sqrt(snr * strength) * np.append(1, _WANDER * beamwidth)[:, None]
    mains = np.broadcast_to(jets[:, :1], jets[:, 1:].shape)
    nuisances = np.concatenate([mains[:, :, :1], scales * jets[:, 1:]], axis=2)
    priors = np.diag(np.append(1e-30, np.ones(size)))
    fits = np.linalg.solve(
        nuisances.conj() @ nuisances.mT + priors, nuisances.conj() @ mains[:, :, 1:].mT
    )
    left = mains[:, :, 1:] - fits.mT @ nuisances
    fisher = 2 * snr * (mains[:, :, 1:].conj() @ left.mT).real
    covariance = inverse(fisher.reshape(-1, size - 1, size - 1)).reshape(fisher.shape)
    total = float(np.einsum("krii->", covariance))

    def gradient() -> Complex:
        by_slopes = (-2 * snr / total) * (covariance @ covariance) @ left
        by_nuisances = -fits.conj() @ by_slopes
        by_jets = np.empty_like(jets)
        by_jets[:, 0] = np.concatenate([by_nuisances[:, :, :1], by_slopes], axis=2).sum(axis=1)
        by_jets[:, 1:] = scales * by_nuisances[:, :, 1:]
        return by_jets

    return total / (fisher.size / (size - 1)), gradient
