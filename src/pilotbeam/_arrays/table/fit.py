"""From the rows of a measured table to one smooth response."""

from collections.abc import Callable

import numpy as np

from pilotbeam._arrays.table.checks import usable_rows
from pilotbeam._arrays.table.coverage import Coverage, Region, Span, grid
from pilotbeam._arrays.table.model import FittedTable
from pilotbeam._arrays.table.phases import common_phases, phase_centres, plane_waves
from pilotbeam._arrays.table.regression import power, regress
from pilotbeam._arrays.table.spline import Spline, tabulate
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex, Real

GridFunction = Callable[[Real, Real], Complex]


def fit_table(
    azimuth_deg: Real,
    elevation_deg: Real | None,
    values: Complex,
    *,
    azimuth: Span,
    elevation: Span,
) -> FittedTable:
    """The smooth response behind `values` (rows, elements), which are NaN where missing."""
    layout, values = usable_rows(azimuth_deg, elevation_deg, values, elevation)
    region = Region.of(azimuth, elevation)
    with single_threaded():
        missing = np.isnan(values)
        values = np.where(missing, 0, values)
        units = values / np.sqrt(power(values))[:, None]
        positions = phase_centres(layout, units)
        coverage = Coverage.of(layout, 0.1)
        coverage.require(region)
        waves = plane_waves(positions, layout.angles).conj()
        units = units * waves
        units *= np.exp(-1j * common_phases(layout, units))[:, None]
        shape = regress(layout, units, missing, region, free_gain=True)
        seen = np.where(missing, 0, shape.fitted)
        gains = np.vecdot(seen, values * waves) / power(seen)
        level = np.log(np.maximum(np.abs(gains), 1e-4))[:, None] + 0j
        trend = regress(layout, level, np.zeros(level.shape, bool), region).spline

        def response(az: Real, el: Real) -> Complex:
            gain = np.exp(trend.on_grid(az, el))
            return shape.spline.on_grid(az, el) * gain * plane_waves(positions, grid(az, el))

        spline = tabulate(response, layout.axes, layout.steps / 8)
        scale = np.sqrt(np.mean(np.abs(spline.on_grid(*region.lines(layout.steps / 4))) ** 2))
    spline = Spline(spline.axes, spline.coefficients / scale)
    return FittedTable(
        spline, coverage, float(10 * np.log10(shape.error + 1e-15)), shape.error**0.5 / 2
    )
