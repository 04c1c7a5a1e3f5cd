"""From the rows of a measured table to one smooth response.

    response(u) = common gain(u) · shape(u) · exp(j 2π p·u)

The positions p are fitted first, then the slowly varying shape of unit norm, then the gain. The
product is stored as one spline, which is quick to evaluate.
"""

from dataclasses import dataclass, replace

import numpy as np

from pilotbeam._arrays.region import Interval, Region
from pilotbeam._arrays.table.coverage import Coverage, grid
from pilotbeam._arrays.table.gain import fit_gain
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.model import FittedTable
from pilotbeam._arrays.table.phases import beamwidth, common_phases, phase_centres, plane_waves
from pilotbeam._arrays.table.regression import CLEAN, Regression, power, regress
from pilotbeam._arrays.table.rows import require_signal, response_rows
from pilotbeam._arrays.table.shrinkage import Shrinkage
from pilotbeam._arrays.table.spline import Spline, tabulate
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex, Real

_ERROR_DRAWS = 3


def fit_table(
    azimuth_deg: Real,
    elevation_deg: Real | None,
    values: Complex,
    *,
    azimuth: Interval,
    elevation: Interval,
) -> FittedTable:
    """The smooth response behind `values` (rows, elements), which are NaN where missing.

    Rows may come in any order, repeat and lie on any 360° branch. `azimuth` and `elevation`
    are the range in degrees. The fit covers the whole table, but is tuned and scaled there.
    """
    layout, values = response_rows(azimuth_deg, elevation_deg, values, elevation)
    region = Region.patch(azimuth, elevation)
    with single_threaded():
        return _fit(layout, values, region)


def _fit(layout: Layout, values: Complex, region: Region) -> FittedTable:
    missing = np.isnan(values)
    values = np.where(missing, 0, values)
    live = np.asarray(values.any(axis=1))  # A row of zeros has a gain but no shape.
    live_layout = layout if live.all() else replace(layout, angles=layout.angles[live])
    units = values[live] / np.sqrt(power(values[live]))[:, None]

    positions = phase_centres(live_layout, units)
    width = beamwidth(positions, units)
    coverage = Coverage.of(layout, width)
    coverage.require(region)
    require_signal(layout, live, region)

    unwind = plane_waves(-positions, live_layout.angles)
    units *= unwind
    units *= np.exp(-1j * common_phases(live_layout, units))[:, None]
    regression = regress(live_layout, units, missing[live], region, free_gain=True)
    shape = _Shape.of(regression, positions, region, width)

    seen = np.where(missing[live], 0, regression.fitted)
    gains = np.zeros(len(values), complex)
    gains[live] = np.vecdot(seen, values[live] * unwind) / power(seen)
    gain = fit_gain(layout, gains, region)

    def response(azimuth: Real, elevation: Real) -> Complex:
        return gain.on_grid(azimuth, elevation) * shape.on_grid(azimuth, elevation)

    spline = tabulate(response, layout.axes, np.minimum(layout.steps / 2, width / 8))
    scale = np.sqrt(_mean_power(spline, region, layout.steps))
    error = regression.errors.mean()
    return FittedTable(
        replace(spline, coefficients=spline.coefficients / scale),
        coverage,
        error_db=float(10 * np.log10(max(error, 1e-15))),
        # An interpolant has no residuals. Its error is taken as the square of the left-out one,
        # as it is when twice the rows give twice the digits.
        noise=float(np.hypot(shape.noise, regression.leverage * error)),
    )


@dataclass(frozen=True, eq=False)
class _Shape:
    """The response without its common gain, and its relative rms error in the range."""

    spline: Spline
    positions: Real
    shrinkage: Shrinkage | None
    noise: float

    @classmethod
    def of(cls, regression: Regression, positions: Real, region: Region, width: float) -> "_Shape":
        """The regression's fit, less what its errors explain. `width` is the beamwidth."""
        varying = np.array([axis.extent > 0 for axis in regression.spline.axes])
        padded = region.padded(varying * width / 3)
        lines = padded.lines(np.clip(padded.width / 24, 1e-6, width / 3))
        waves = plane_waves(positions, grid(*lines))

        def sampled(spline: Spline) -> Complex:
            return (spline.on_grid(*lines) * waves).reshape(-1, len(positions))

        fit = sampled(regression.spline)
        errors = np.array([sampled(regression.error_draw(seed)) for seed in range(_ERROR_DRAWS)])
        noise = float(np.sqrt(power(errors).mean() / power(fit).mean()))
        fade = np.where(varying, width / 3, np.inf)
        shrinkage = Shrinkage.of(fit, errors, region, fade) if noise**2 > CLEAN else None
        return cls(regression.spline, positions, shrinkage, noise)

    def on_grid(self, azimuth: Real, elevation: Real) -> Complex:
        angles = grid(azimuth, elevation)
        values = self.spline.on_grid(azimuth, elevation) * plane_waves(self.positions, angles)
        return self.shrinkage(values, angles) if self.shrinkage else values


def _mean_power(spline: Spline, region: Region, steps: Real) -> float:
    """Power per element, averaged evenly over the region's angles by Gauss's rule."""
    counts = np.where(region.width > 0, np.clip(region.width / steps, 16, 128), 1).astype(int)
    (across, across_weights), (up, up_weights) = map(np.polynomial.legendre.leggauss, counts)
    centre, half = region.centre, region.width / 2
    values = spline.on_grid(centre[0] + half[0] * across, centre[1] + half[1] * up)
    return float(across_weights @ np.mean(np.abs(values) ** 2, axis=-1) @ up_weights / 4)
