"""The two fast phases in a table: each element's plane-wave term, and each row's common phase.

With both taken out, what is left varies slowly even where the rows are far apart.
"""

import numpy as np
import scipy

from pilotbeam._arrays.region import wrapped
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._types import Complex, Real

_MOST_PAIRS = 4000
_POSITION_STEPS = 6


def directions(angles: Real) -> Real:
    """Unit vectors (..., 3) toward `angles` (..., 2)."""
    azimuth, elevation = angles[..., 0], angles[..., 1]
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def plane_waves(positions: Real, angles: Real) -> Complex:
    """exp(j 2π p·u) for `positions` (elements, 3) in wavelengths, shape (..., elements)."""
    return np.asarray(np.exp(2j * np.pi * (directions(angles) @ positions.T)))


def phase_centres(layout: Layout, units: Complex, *, common: bool = False) -> Real:
    """Positions (elements, 3) whose plane waves best explain the phase steps between rows.

    `units` (rows, elements) has rows of norm 1, or 0. The step that all elements share is left
    free, which centres the positions, unless `common` asks for it to be explained too.
    """
    first, second = layout.pairs
    if len(first) > _MOST_PAIRS:
        chosen = np.random.default_rng(0).choice(len(first), _MOST_PAIRS, replace=False)
        first, second = first[chosen], second[chosen]
    moves = 2 * np.pi * (directions(layout.angles[second]) - directions(layout.angles[first]))
    outer = (moves[:, :, None] * moves[:, None, :]).reshape(-1, 9)
    strides = wrapped(layout.angles[second] - layout.angles[first]) / layout.steps
    lengths = np.linalg.norm(strides, axis=1, keepdims=True)
    products = units[second] * units[first].conj()
    positions = np.zeros((units.shape[1], 3))
    for step in range(_POSITION_STEPS):
        left = products * np.exp(-1j * (moves @ positions.T))
        # Short moves come first, since the phase over a long one may have wrapped.
        trust = 1 / (1 + (lengths / 1.5 ** (step + 1)) ** 8)
        if not common:
            shared = left.sum(axis=1, keepdims=True)
            left *= np.exp(-1j * np.angle(shared))
            trust *= _trust(np.abs(shared))
        weights = trust * np.abs(left)
        normal = (weights.T @ outer).reshape(-1, 3, 3)
        ridge = 1e-6 * np.trace(normal, axis1=1, axis2=2) + 1e-100
        slope = (weights * np.angle(left)).T @ moves
        change = np.linalg.solve(normal + ridge[:, None, None] * np.eye(3), slope[:, :, None])
        positions += change[:, :, 0]
    return positions


def beamwidth(positions: Real, units: Complex) -> float:
    """A rough beamwidth in radians: that of a uniform line with the same spread of power."""
    shares = np.sum(np.abs(units) ** 2, axis=0) / len(units)
    spread = np.cov(positions.T, aweights=shares, ddof=0)
    return float(1 / max(np.sqrt(12 * np.linalg.eigvalsh(spread)[-1]), 2.0))


def common_phases(layout: Layout, units: Complex) -> Real:
    """The phase (rows,) to take from each row so that it best agrees with its neighbours."""
    first, second = layout.pairs
    count = len(units)
    overlap = np.vecdot(units[first], units[second])
    trust = _trust(np.abs(overlap)) + 1e-6

    # Carry the phase along the most trusted pairs, which settles the whole turns.
    edges = first.astype(np.int32), second.astype(np.int32)  # as SciPy before 1.17 requires
    costs = scipy.sparse.csr_array((1 / trust, edges), (count, count))
    tree = scipy.sparse.csgraph.minimum_spanning_tree(costs)
    order, parents = scipy.sparse.csgraph.breadth_first_order(tree, 0, directed=False)
    turns = np.angle(np.vecdot(units[np.maximum(parents, 0)], units))
    phases = np.zeros(count)
    for row in order[1:]:
        phases[row] = phases[parents[row]] + turns[row]

    # Spread what is left around each loop, the full circle included, by least squares.
    graph = scipy.sparse.csr_array((trust, (first, second)), (count, count))
    degrees = np.bincount(first, trust, count) + np.bincount(second, trust, count)
    laplacian = scipy.sparse.diags_array(degrees + 1e-9) - graph - graph.T
    factor = scipy.sparse.linalg.splu(scipy.sparse.csc_array(laplacian))
    for _ in range(2):
        pull = trust * np.angle(overlap * np.exp(1j * (phases[first] - phases[second])))
        net = np.bincount(second, pull, count) - np.bincount(first, pull, count)
        phases += factor.solve(net)
    return phases


def _trust(correlation: Real) -> Real:
    """The weight of a pair of rows: about the inverse variance of the phase between them."""
    return np.asarray(correlation**4 / (1.02 - correlation**2))
