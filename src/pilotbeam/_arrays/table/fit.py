"""From the rows of a measured table to one smooth response.

    response(u) = common gain(u) · shape(u) · exp(j 2π p·u)

The positions p are fitted first, then the slowly varying shape of unit norm, then the gain. The
product is stored as one spline, which is quick to evaluate.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from pilotbeam._arrays.geometry import direction_frame, phasors, wave_phases
from pilotbeam._arrays.region import Interval, Region
from pilotbeam._arrays.table.coverage import Coverage, grid
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.phases import beamwidth, common_phases, phase_centres, plane_waves
from pilotbeam._arrays.table.regression import CLEAN, Regression, power, regress
from pilotbeam._arrays.table.rows import require_signal, response_rows
from pilotbeam._arrays.table.spline import OnGrid, Spline, tabulate
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex, Mask, Real

_ERROR_DRAWS = 3
# The squared relative jitter up to which the complex gain counts as smooth.
_STEADY = 0.03
# A phase that steps this many radians between neighbouring rows is not worth fitting.
_ERRATIC = 1.0
_FAINTEST = 1e-4


class Layer(NamedTuple):
    """The fit at `scale` times a table's frequency. Its response is spline · gain · exp(j turn)."""

    scale: float
    spline: Spline
    gain: complex
    turn: float


@dataclass(frozen=True, eq=False)
class FittedTable:
    """The smooth fit of a response table, with a mean power per element of 1 over its range.

    `error_db` is the error in predicting a left-out row in or near the range, relative to the
    row's power; it includes that row's own noise. `noise` is a rough rms error of the fitted
    response itself, per element.

    Attributes:
        centres: the elements' fitted positions in wavelengths, shape (elements, 3). They carry the
            table to another frequency, and to a source that is near.
        scale: the frequency of the response over that of the table.
        distance: to the source, in the table's wavelengths, or None for a plane wave.
        layers: the fits at each of the table's frequencies, if it has several.
    """

    spline: Spline = field(repr=False)
    coverage: Coverage = field(repr=False)
    error_db: float
    noise: float
    centres: Real = field(default_factory=lambda: np.zeros((1, 3)), kw_only=True, repr=False)
    scale: float = field(default=1.0, kw_only=True)
    distance: Real | float | None = field(default=None, kw_only=True)
    layers: tuple[Layer, ...] = field(default=(), kw_only=True, repr=False)

    @property
    def elements(self) -> int:
        """Number of elements."""
        return int(self.spline.coefficients.shape[1])

    @property
    def azimuth_span(self) -> Interval:
        """The azimuths covered, in degrees counter-clockwise; (−180, 180) for a full circle."""
        return self.coverage.span(0)

    @property
    def elevation_span(self) -> Interval | None:
        """The elevations covered in degrees, or None if the table is a single cut."""
        return self.coverage.span(1) if self.coverage.axes[1].extent else None

    def covers(self, azimuth: Interval, elevation: Interval) -> bool:
        """Whether the ranges, in degrees, lie inside the table and clear of holes in it."""
        return self.coverage.fault(Region.patch(azimuth, elevation)) is None

    def among_dead(self, live: Mask) -> "FittedTable":
        """This fit as the `live` elements of a larger array, whose others have no response."""
        coefficients = np.zeros((len(self.spline.coefficients), len(live)), complex)
        coefficients[:, live] = self.spline.coefficients
        centres = np.tile(self.centres.mean(axis=0), (len(live), 1))
        centres[live] = self.centres
        spline = replace(self.spline, coefficients=coefficients)
        return replace(self, spline=spline, centres=centres)

    def at(self, scale: float) -> "FittedTable":
        return replace(self, scale=self.scale * scale)

    def facing_source(self, distance: Real | float | None) -> "FittedTable":
        return replace(self, distance=None if distance is None else distance / self.scale)

    def response(self, azimuth: Real, elevation: Real, derivatives: int = 0) -> Complex:
        """Responses and their derivatives, shape (directions, 1 + derivatives, elements).

        Angles are radians on any branch. Outside the table the value at its edge is held.
        """
        azimuth, elevation = np.asarray(azimuth), np.asarray(elevation)
        if self.scale == 1 and self.distance is None:
            return self.spline(azimuth, elevation, derivatives)
        frame = direction_frame(azimuth, elevation, derivatives)
        wanted = self.scale * wave_phases(self.centres, frame, self.distance)
        plane, total = wave_phases(self.centres, frame, None), np.zeros(wanted.shape, complex)
        for scale, spline, share in self._mixture:
            jets, phases = spline(azimuth, elevation, derivatives), wanted - scale * plane
            jets[:, 1:] += 1j * phases[:, 1:] * jets[:, :1]
            total += jets * (share * phasors(phases[:, :1]))
        return total

    @cached_property
    def _mixture(self) -> list[tuple[float, Spline, complex]]:
        """The layers' shares at this frequency, by a cubic. Beyond them, the last one is held."""
        if not self.layers:
            return [(1.0, self.spline, 1)]
        scales, splines, gains, turns = zip(*self.layers, strict=True)
        cubic = scipy.interpolate.CubicSpline(scales, np.eye(len(scales)))
        shares = cubic(np.clip(self.scale, scales[0], scales[-1]))
        shares = shares * np.exp(1j * (shares @ turns)) * gains
        return [each for each in zip(scales, splines, shares, strict=True) if abs(each[2]) > 1e-9]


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
    shape, noise = _shape(regression, positions, region, width)

    seen = np.where(missing[live], 0, regression.fitted)
    gains = np.zeros(len(values), complex)
    gains[live] = np.vecdot(seen, values[live] * unwind) / power(seen)
    gain, offset = _common_gain(layout, gains, region)

    def response(azimuth: Real, elevation: Real) -> Complex:
        return gain(azimuth, elevation) * shape(azimuth, elevation)

    spline = tabulate(response, layout.axes, np.minimum(layout.steps / 2, width / 8))
    scale = np.sqrt(_mean_power(spline, region, layout.steps))
    error = regression.errors.mean()
    return FittedTable(
        replace(spline, coefficients=spline.coefficients / scale),
        coverage,
        error_db=float(10 * np.log10(max(error, 1e-15))),
        # An interpolant has no residuals. Its error is taken as the square of the left-out one,
        # as it is when twice the rows give twice the digits.
        noise=float(np.hypot(noise, regression.leverage * error)),
        centres=positions + offset,
    )


def _shape(
    regression: Regression, positions: Real, region: Region, width: float
) -> tuple[OnGrid, float]:
    """The response without its common gain, and its relative rms error in the range.

    It is the regression's fit, less the components that its errors explain. Their removal fades
    out over a third of the beamwidth `width` around the region.
    """
    varying = np.array([axis.extent > 0 for axis in regression.spline.axes])
    padded = region.padded(varying * width / 3)
    lines = padded.lines(np.clip(padded.width / 24, 1e-6, width / 3))
    waves = plane_waves(positions, grid(*lines))

    def sampled(spline: Spline) -> Complex:
        return (spline.on_grid(*lines) * waves).reshape(-1, len(positions))

    def whole(azimuth: Real, elevation: Real) -> Complex:
        slow = regression.spline.on_grid(azimuth, elevation)
        return slow * plane_waves(positions, grid(azimuth, elevation))

    fit = sampled(regression.spline)
    errors = np.array([sampled(regression.error_draw(seed)) for seed in range(_ERROR_DRAWS)])
    noise = float(np.sqrt(power(errors).mean() / power(fit).mean()))
    if not noise**2 > CLEAN:
        return whole, noise
    patterns, shares = _clear_components(fit, errors)
    fade = np.where(varying, width / 3, np.inf)

    def shrunken(azimuth: Real, elevation: Real) -> Complex:
        t = np.clip(1 - region.beyond(grid(azimuth, elevation)) / fade, 0, 1)
        effect = np.prod(t**3 * (10 - 15 * t + 6 * t**2), axis=-1)
        responses, inside = whole(azimuth, elevation), effect > 0
        rows = responses[inside]
        kept = (rows @ patterns.conj().T * shares) @ patterns
        responses[inside] += effect[inside, None] * (kept - rows)
        return responses

    return shrunken, noise


def _clear_components(fit: Complex, errors: Complex) -> tuple[Complex, Real]:
    """The patterns (k, elements) that stand above a fit's noise, and the share of each to keep.

    Over a range a few beamwidths wide an array's responses span a few dimensions. A fit to noisy
    rows has faint components in many more, and an optimiser would take them for resolution.

    A singular value s of `fit` (directions, elements) keeps the share 1 − (n/s)⁴, where n is the
    rms size of the draws of its `errors` along the left plus along the right singular vector.
    """
    # Noisy stretches are discounted, lest they drown components that are clear elsewhere.
    level = np.mean(np.sum(np.abs(errors) ** 2, axis=2), axis=0) + 1e-100
    discount = np.sqrt(np.minimum(2 * np.median(level) / level, 1))[:, None]
    fit, errors = fit * discount, errors * discount

    courses, strengths, patterns = np.linalg.svd(fit, full_matrices=False)
    by_pattern = np.mean(np.sum(np.abs(errors @ patterns.conj().T) ** 2, axis=1), axis=0)
    by_course = np.mean(np.sum(np.abs(courses.conj().T @ errors) ** 2, axis=2), axis=0)
    noise = np.sqrt(by_pattern) + np.sqrt(by_course)
    shares = 1 - (noise / np.maximum(strengths, noise + 1e-100)) ** 4
    shares[0] = 1.0
    kept = np.minimum.accumulate(shares) > 0
    return patterns[kept], shares[kept]


def _mean_power(spline: Spline, region: Region, steps: Real) -> float:
    """Power per element, averaged evenly over the region's angles by Gauss's rule."""
    counts = np.where(region.width > 0, np.clip(region.width / steps, 16, 128), 1).astype(int)
    (across, across_weights), (up, up_weights) = map(np.polynomial.legendre.leggauss, counts)
    centre, half = region.centre, region.width / 2
    values = spline.on_grid(centre[0] + half[0] * across, centre[1] + half[1] * up)
    return float(across_weights @ np.mean(np.abs(values) ** 2, axis=-1) @ up_weights / 4)


def _common_gain(layout: Layout, gains: Complex, region: Region) -> tuple[OnGrid, Real]:
    """The rows' `gains` (rows,) if they are smooth, or else the trend of their magnitude.

    Smooth gains also show how far the array's centre lies from the origin of the phases.
    """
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
            # The spline, times the plane wave of the array's offset from the origin.
            return lambda *at: steady.spline.on_grid(*at) * plane_waves(offset, grid(*at)), offset

    level = np.log(np.maximum(size, _FAINTEST))
    trend, ceiling = regress(layout, level + 0j, missing, region).spline, level.max() + 1
    return lambda *at: np.exp(np.minimum(trend.on_grid(*at).real, ceiling)), 0 * offset
