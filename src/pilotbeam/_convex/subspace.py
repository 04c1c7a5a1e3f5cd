"""The small space of weights in which the optimum lies."""

import numpy as np

from pilotbeam._arrays import transverse
from pilotbeam._core.vectors import normalised
from pilotbeam._scenario import Link
from pilotbeam._types import Complex

USUAL_TOLERANCE = 2e-3


def without_nulls(rows: Complex, null_rows: Complex) -> Complex:
    """Responses (..., elements) as they act on weights that send nothing toward the nulls."""
    if not len(null_rows):
        return rows
    _, values, spanning = np.linalg.svd(null_rows, full_matrices=False)
    spanning = spanning[values > 1e-12 * values[0]]
    return np.asarray(rows - (rows @ spanning.conj().T) @ spanning)


def null_free_basis(link: Link) -> Complex:
    """Orthonormal weights that span all that the live elements can send with exact nulls."""
    _, values, right = np.linalg.svd(link.null_rows[:, link.live])
    free = right[np.sum(values > 1e-12 * values.max(initial=0)) :].conj().T
    basis = np.zeros((len(link.live), free.shape[1]), complex)
    basis[link.live] = free
    return basis


def reduced_basis(link: Link, tolerance: float = USUAL_TOLERANCE) -> Complex:
    """Orthonormal weights, shape (elements, r), that span all that the constraints can see.

    They send nothing toward the nulls, and are zero on dead elements. r is about the range's width
    in beamwidths plus ten, whatever the number of elements. Directions weaker than `tolerance`
    are left out.
    """
    size = link.tx.region.dimension
    heard = link.judged.hearing
    jets = heard(link.tx).jets(link.tx.grid(1.5 if size == 1 else 1.2, least=9 if size == 1 else 6))
    parts = [normalised(jets[:, 0]), normalised(transverse(jets))]
    for zone in link.zones:
        grid = zone.manifold.grid(2.5, least=13 if zone.manifold.region.dimension == 1 else 7)
        parts.append(normalised(heard(zone.manifold).values(grid)))
        tolerance = min(tolerance, 0.02 * zone.ratio**0.5)
    rows = np.vstack([part.reshape(-1, link.tx.outputs) for part in parts])
    rows = without_nulls(rows, link.null_rows)

    # The responses of an array that is symmetric about its centre have real inner products. They
    # are then real in a basis of their real combinations, which makes the whole program real.
    probe = rows.conj() @ (np.sqrt(np.arange(len(rows))) @ rows)
    if np.abs(probe.imag).max() < 1e-12 * np.abs(probe.real).max():
        rows = rows.view(float)

    # The smaller Gram matrix is several times quicker than an SVD, and exact down to 1e-7.
    tall = len(rows) > rows.shape[1]
    squares, vectors = np.linalg.eigh(rows.conj().T @ rows if tall else rows @ rows.conj().T)
    strong = vectors[:, squares > max(tolerance, 1e-7) ** 2 * squares[-1]][:, -link.live.sum() :]
    spanning = strong.conj().T if tall else normalised(strong.conj().T @ rows)
    spanning = np.ascontiguousarray(spanning).view(complex)
    basis = np.zeros(spanning.T.shape, complex)
    basis[link.live] = np.linalg.qr(without_nulls(spanning, link.null_rows).conj().T[link.live]).Q
    return basis
