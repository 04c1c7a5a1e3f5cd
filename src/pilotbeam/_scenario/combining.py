"""How a receiver's elements are summed into its chains."""

import math

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._scenario.end import End
from pilotbeam._types import Complex


def receiver(end: End | None) -> tuple[Manifold | None, Complex | None]:
    """The array through its whitened combiner, and the matrix that whitens that one's outputs."""
    if end is None:
        return None, None
    bare = Manifold(end._antennas, end._region())
    if end.rf_chains is not None and end.beams is None:
        return bare.through(subarray_combiner(bare, end.rf_chains)), None
    if (combiner := end._combiner) is None:
        return bare, None
    values, vectors = np.linalg.eigh(combiner.conj().T @ combiner)
    inverse_root = (vectors / np.sqrt(values)) @ vectors.conj().T
    return bare.through(combiner @ inverse_root), inverse_root.T


def subarray_combiner(bare: Manifold, chains: int) -> Complex:
    """The paper's receiver: each chain sums a run of elements, matched to one angle of the range.

    The angles are evenly spaced in azimuth, ends included. In a patch their elevations are
    evenly spaced too, in an order that scatters them.
    """
    region = bare.region
    fractions = np.linspace(0, 1, chains) if chains > 1 else np.array([0.5])
    scatter = np.argsort(np.argsort(np.arange(chains) * (math.sqrt(5) - 1) / 2 % 1))
    places = np.column_stack([fractions, fractions[scatter]])[:, : region.dimension]
    responses = bare.values(np.array(region.lower) + places * region.width)
    combiner = np.zeros((bare.outputs, chains), complex)
    for chain, run in enumerate(np.array_split(np.arange(bare.outputs), chains)):
        part = responses[chain, run]
        length = np.linalg.norm(part)
        combiner[run, chain] = part.conj() / length if length > 0 else len(run) ** -0.5
    return combiner
