"""The smooth part of the gain and phase that all elements of a row share."""

from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays.region import Region
from pilotbeam._arrays.table.coverage import grid
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.phases import phase_centres, plane_waves
from pilotbeam._arrays.table.regression import regress
from pilotbeam._arrays.table.spline import Spline
from pilotbeam._types import Complex, Real

# The squared relative jitter up to which the complex gain counts as smooth.
_STEADY = 0.03
# A phase that steps this many radians between neighbouring rows is not worth fitting.
_ERRATIC = 1.0
_FAINTEST = 1e-4


@dataclass(frozen=True, eq=False)
class SteadyGain:
    """A complex gain: a spline times the plane wave of the array's offset from the origin."""

    spline: Spline
    offset: Real

    def on_grid(self, azimuth: Real, elevation: Real) -> Complex:
        wave = plane_waves(self.offset, grid(azimuth, elevation))
        return self.spline.on_grid(azimuth, elevation) * wave


@dataclass(frozen=True, eq=False)
class GainTrend:
    """A real gain, whose logarithm is a spline that is kept below `ceiling`."""

    spline: Spline
    ceiling: float

    def on_grid(self, azimuth: Real, elevation: Real) -> Complex:
        level = self.spline.on_grid(azimuth, elevation).real
        return np.asarray(np.exp(np.minimum(level, self.ceiling)))


def fit_gain(layout: Layout, gains: Complex, region: Region) -> SteadyGain | GainTrend:
    """The rows' `gains` (rows,) if they are smooth, or else the trend of their magnitude."""
    near = layout.nearby(region) & (gains != 0)
    gains = gains[:, None] / np.median(np.abs(gains[near]))
    size, missing = np.abs(gains), np.zeros(gains.shape, bool)

    offset = phase_centres(layout, gains / np.maximum(size, _FAINTEST), common=True)
    unwound = gains * plane_waves(-offset, layout.angles)
    first, second = layout.pairs
    if np.median(np.abs(np.angle(unwound[first] * unwound[second].conj()))) < _ERRATIC:
        steady = regress(layout, unwound, missing, region)
        jitter = np.abs(steady.deviations) ** 2 / (size**2 + 0.01)
        if max(np.quantile(jitter, 0.8), np.median(steady.errors)) < _STEADY:
            return SteadyGain(steady.spline, offset)

    level = np.log(np.maximum(size, _FAINTEST))
    return GainTrend(regress(layout, level + 0j, missing, region).spline, level.max() + 1)
