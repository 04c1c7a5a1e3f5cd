"""Families of beams that only `compare` sends: DFT entries, monopulse and derivative beams."""

from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays import Geometry, transverse
from pilotbeam._arrays.geometry import direction_frame
from pilotbeam._convex.budget import Budget
from pilotbeam._convex.recovery import spread_by_dft
from pilotbeam._core.vectors import normalised
from pilotbeam._scenario import ULA, UPA, Link
from pilotbeam._search import baselines
from pilotbeam._search.cost import Stage
from pilotbeam._search.descent import descend
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.layouts import layouts
from pilotbeam._search.mixing import tolerant_mix
from pilotbeam._search.ranking import Ranking
from pilotbeam._search.spreads import Family
from pilotbeam._types import Complex, Real

_DFT_OVERSAMPLING = 4


def with_derivatives(link: Link, beams: int) -> Complex:
    """Matched beams and their derivatives, with the power among them optimised.

    After Keskin and others, arXiv 2105.07664. Any mix of these beams will do on a perfect radio.
    """
    ideal, family, found = link.ideal().unconstrained(), _derivatives, []
    grid = CostGrid.over(ideal, None, with_outliers=True)
    even = baselines.strongest(family, ideal, beams, by_real_error=True).weights
    others = (
        family.weights(ideal, aims[None], np.zeros(1), beams)[0]
        for count in sorted(family.aims(beams, link.tx.region.dimension))
        for aims in layouts(link.tx, count, (1.0, 0.0, -0.5))
    )
    for weights in (even, *others):
        space, stages = _Amplitudes(weights * np.sqrt(beams)), [Stage(10, 0), Stage(200, 0)]
        shares = np.ones(beams)
    for stage in stages:
        _, shares = descend(grid, space, shares, stage, Budget(np.inf), 30)
        found.append(spread_by_dft(space.weights(shares), beams))
    found.append(even)
    weights = found[Ranking(ideal, by_real_error=True).best(np.array(found))[1]]
    return weights if link.ideal() is link else tolerant_mix(weights, link)


@dataclass(frozen=True, eq=False)
class _Amplitudes:
    """Fixed beams of unit norm, with the energy shared freely among them."""

    shapes: Complex

    def weights(self, variables: Real) -> Complex:
        return np.asarray(self.shapes * (variables / np.linalg.norm(variables)))

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        tangent = by_weights - np.vdot(weights, by_weights).real * weights
        return np.asarray(
            np.vecdot(self.shapes.T, tangent.T).real * (2 / np.linalg.norm(variables))
        )


def _oversampled_dft(link: Link, aims: Real, widths: Real, beams: int) -> Complex:
    nearest = _on_dft_grid(link, aims.reshape(-1, aims.shape[2])).reshape(aims.shape)
    return baselines.matched.shape(link, nearest, widths, beams)


def _sums_and_slopes(link: Link, aims: Real) -> tuple[Complex, Complex]:
    """Matched beams (sets, aims, elements), and derivative beams (sets, aims, angles, elements).

    The range's ends are hardest, so the outermost aims come first and get their derivatives.
    """
    distances = np.abs(aims - aims.mean(axis=1, keepdims=True)).sum(axis=2, keepdims=True)
    aims = np.take_along_axis(aims, np.argsort(-distances.round(9), axis=1, kind="stable"), 1)
    jets = link.tx.jets(aims.reshape(-1, aims.shape[2])).conj()
    jets = jets.reshape(*aims.shape[:2], *jets.shape[1:])
    return normalised(jets[:, :, 0]), normalised(transverse(jets))


def _sum_and_difference(link: Link, aims: Real, _: Real, beams: int) -> Complex:
    """Monopulse: a matched beam, and the same with half of the aperture inverted."""
    sums, slopes = _sums_and_slopes(link, aims)
    halves = np.where((slopes * sums[:, :, None].conj()).imag >= -1e-12, 1, -1)
    differences = (sums[:, :, None] * halves).reshape(len(aims), -1, sums.shape[2])
    return np.hstack([sums, differences])[:, :beams]


def _sum_and_derivative(link: Link, aims: Real, _: Real, beams: int) -> Complex:
    sums, slopes = _sums_and_slopes(link, aims)
    return np.hstack([sums, slopes.reshape(len(aims), -1, sums.shape[2])])[:, :beams]


def _monopulse_aims(beams: int, angles: int) -> set[int]:
    """Every aim has its derivatives, or only the two outermost do."""
    fewest = -(-beams // (1 + angles))
    return {fewest, max(beams - 2 * angles, fewest)}


def _on_dft_grid(link: Link, aims: Real) -> Real:
    """The nearest codebook directions. Arrays without a DFT get a grid as fine, in angle."""
    end, array, region = link.scenario.tx, link.tx.array, link.tx.region
    if not (isinstance(end, ULA | UPA) and isinstance(array, Geometry)):
        step = link.tx.beamwidth / _DFT_OVERSAMPLING
        return np.round(aims / step) * step
    units = direction_frame(*region.directions(aims))[:, 0]
    counts = np.array([len(np.unique(axis.round(9))) for axis in array.positions.T])
    per_unit = (
        _DFT_OVERSAMPLING * np.ptp(array.positions, axis=0) * counts / np.maximum(counts - 1, 1)
    )
    gridded = (counts > 1) & [True, True, region.dimension == 2]
    units[:, gridded] = np.round(units[:, gridded] * per_unit[gridded]) / per_unit[gridded]
    normal = 1 if gridded[0] else 0
    rest = 1 - np.sum(np.delete(units, normal, axis=1) ** 2, axis=1)
    units[:, normal] = np.copysign(np.sqrt(np.maximum(rest, 0)), units[:, normal])
    return region.points(np.arctan2(units[:, 1], units[:, 0]), np.arcsin(units[:, 2].clip(-1, 1)))


oversampled_dft = Family(_oversampled_dft)
sum_and_difference = Family(_sum_and_difference, aims=_monopulse_aims)
_derivatives = Family(_sum_and_derivative, aims=_monopulse_aims)
