"""The subcarriers of a sounding, and the few frequencies that can stand for them all.

At the offset f from the carrier, a path adds α · b(f) · exp(−j2πfτ) / √subcarriers. Once a nearby
delay is taken out, that is a polynomial in f of low degree. Gauss's quadrature for the subcarriers'
own measure then turns thousands of them into a few *nodes*, with the noise as white as before.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pilotbeam._types import Real

# Offsets count as lying on a grid if no gap misses it by this share of a step.
_ON_GRID = 1e-3


class Quadrature(NamedTuple):
    """Q subcarriers that stand for a band of F.

    Attributes:
        offsets_hz: shape (Q,), rising.
        weights: the share of the energy that each has, shape (Q,).
        matrix: orthonormal columns, shape (F, Q). It takes p(f) / √F to √weights · p(offsets_hz),
            for any polynomial p of a degree below Q.
    """

    offsets_hz: Real
    weights: Real
    matrix: Real


@dataclass(frozen=True, eq=False)
class Band:
    """
    Attributes:
        offsets_hz: of the subcarriers from the carrier, in the order of the samples.
    """

    carrier_hz: float
    offsets_hz: Real

    @cached_property
    def period_s(self) -> float:
        """The span of delays that can be told apart: 1 over the step of the subcarriers' grid.

        Where they lie on no grid, the step is their smallest gap.
        """
        gaps = np.diff(np.sort(self.offsets_hz))
        for parts in range(1, 65):
            steps = gaps * (parts / gaps.min())
            if np.abs(steps - steps.round()).max() < _ON_GRID:
                return float(steps.round().sum() / gaps.sum())
        return float(1 / gaps.min())

    def scales(self, offsets_hz: Real) -> Real:
        """By how much positions in wavelengths grow at these offsets."""
        return 1 + offsets_hz / self.carrier_hz

    def quadrature(self, nodes: int) -> Quadrature:
        """With so many nodes, or one for each subcarrier if those are fewer.

        Lanczos's iteration gives the orthogonal polynomials, and the nodes are the eigenvalues of
        the frequency in their basis (Golub and Welsch).
        """
        offsets = self.offsets_hz
        basis = np.full((len(offsets), min(nodes, len(offsets))), len(offsets) ** -0.5)
        for degree in range(1, basis.shape[1]):
            known, column = basis[:, :degree], offsets * basis[:, degree - 1]
            for _ in range(2):
                column -= known @ (column @ known)
            basis[:, degree] = column / np.linalg.norm(column)
        places, vectors = np.linalg.eigh((basis.T * offsets) @ basis)
        return Quadrature(places, vectors[0] ** 2, basis @ (vectors * np.sign(vectors[0])))


def terms_for(turn: float, error: float) -> int:
    """How many terms of a polynomial follow exp(j · turn · x) on ±1 to within `error`.

    They are those of its Chebyshev series, whose nth is at most 2 (turn / 2)ⁿ / n!.
    """
    terms = 1
    while terms * math.log(turn / 2 + 1e-300) - math.lgamma(terms + 1) > math.log(error / 2):
        terms += 1
    return terms
