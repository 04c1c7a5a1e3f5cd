"""A solver's grid in θ and φ, resampled on an even grid in azimuth and elevation.

A solver's grid crowds about its poles and is often far finer than the array needs. Each element's
plane wave is taken out before its field is interpolated, and put back exactly, so that a coarse
export of a wide array loses nothing either.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pilotbeam._arrays.region import wrapped_degrees
from pilotbeam._arrays.table.layout import MOST_INTERVALS
from pilotbeam._arrays.table.phases import beamwidth
from pilotbeam._arrays.table.spline import as_kind_of, as_real
from pilotbeam._formats.account import doubt, note
from pilotbeam._formats.source import check_size
from pilotbeam._readers.scans.scan import Boresight, in_file, unit_vectors
from pilotbeam._types import Complex, Index, Mask, Real

_DEGREE = 5
_WIDEST_STEP_DEG = 45.0  # Lines further apart are separate cuts.
_ROWS_PER_BEAMWIDTH = 3
# The power in sixth differences, which a quintic spline cannot follow, relative to that of the
# fields. It is reached by a ripple of five rows, or by noise 23 dB down.
_ROUGH = 5.0


@dataclass(frozen=True, eq=False)
class Grid:
    """Rising `theta` and `phi` in degrees, and the row (thetas, phis) that holds each pair."""

    theta: Real
    phi: Real
    rows: Index
    closed: bool  # whether φ goes round the circle

    @classmethod
    def of(cls, phi_deg: Real, theta_deg: Real) -> "Grid | None":
        """The grid that these rows fill, if they fill one."""
        theta, up = np.unique(theta_deg.round(6), return_inverse=True)
        phi, around = np.unique(wrapped_degrees(phi_deg.round(6)), return_inverse=True)
        if min(len(theta), len(phi)) <= _DEGREE or len(theta) * len(phi) > len(phi_deg):
            return None
        rows = np.full((len(theta), len(phi)), -1)
        rows[up, around] = np.arange(len(phi_deg))
        gaps = np.diff(phi, prepend=phi[-1] - 360)
        start = int(gaps.argmax())
        phi = np.concatenate([phi[start:], phi[:start] + 360])
        if rows.min() < 0 or max(np.diff(theta).max(), np.diff(phi).max()) > _WIDEST_STEP_DEG:
            return None
        closed = gaps[start] < 1.5 * np.diff(phi).max()
        return cls(theta, phi, np.roll(rows, -start, axis=1), bool(closed))

    def locate(self, phi_deg: Real, theta_deg: Real) -> tuple[Real, Mask]:
        """The (θ, φ) on this grid of each direction, (n, 2), and whether the grid covers it."""
        points, covered = np.zeros((len(phi_deg), 2)), np.zeros(len(phi_deg), bool)
        # Where θ runs through the pole, the two ends of φ may be neighbours.
        joined = self.theta[0] < 0 or self.theta[-1] > 180
        slack = 1e-6 + np.diff(self.phi).max() / 2 * joined
        for theta, turn in ((360 - theta_deg, 180), (-theta_deg, 180), (theta_deg, 0)):
            phi = (phi_deg + turn - self.phi[0] + slack) % 360 + self.phi[0] - slack
            inside = (self.theta[0] - 1e-6 <= theta) & (theta <= self.theta[-1] + 1e-6)
            inside &= self.closed | (phi <= self.phi[-1] + slack)
            points[inside], covered = np.column_stack([theta, phi])[inside], covered | inside
        return points, covered


def regridded(
    grid: Grid, values: Complex, centres: Real, origins: Real, boresight: Boresight
) -> tuple[Real, Real, Complex]:
    """Azimuths, elevations and responses in single precision, which is all that a solver has.

    `values` (rows, elements) have their phase `centres` about their `origins`: (elements, 3), in
    wavelengths in the file's frame.
    """
    width = np.degrees(beamwidth(centres + origins, values))
    share = grid.locate(*in_file(*_even_grid(2.0), boresight))[1].mean()
    # The fit resolves no finer detail in the elements' own patterns than this.
    detail = np.sqrt(share * 360 * 180 / MOST_INTERVALS)
    own = min(np.median(np.diff(grid.theta)), np.median(np.diff(grid.phi)))
    step = 90 / np.ceil(90 / min(width / _ROWS_PER_BEAMWIDTH, max(detail, own)) - 1e-6)
    check_size(values=int(360 * 180 / step**2 * max(share * values.shape[1], 4)))
    azimuth, elevation = _even_grid(step)
    points, covered = grid.locate(*in_file(azimuth, elevation, boresight))
    points = points[covered]

    nodes = unit_vectors(*np.meshgrid(grid.phi, grid.theta))
    slow = values[grid.rows] * np.exp(-2j * np.pi * nodes @ centres.T)
    _check_smooth(slow)
    waves = np.exp(2j * np.pi * unit_vectors(points[:, 1], points[:, 0]) @ (centres + origins).T)
    responses = _interpolated(grid, slow, points) * waves
    note(f"resampled every {step:.3g}°")
    peak = np.abs(responses).max(initial=0) or 1
    return azimuth[covered], elevation[covered], (responses / peak).astype(np.complex64)


def _even_grid(step: float) -> tuple[Real, Real]:
    count = round(90 / step)
    lines = np.linspace(-180, 180, 4 * count + 1)[1:], np.linspace(-90, 90, 2 * count + 1)
    azimuth, elevation = np.meshgrid(*lines, indexing="ij")
    return azimuth.ravel().round(9), elevation.ravel().round(9)


def _interpolated(grid: Grid, values: Complex, points: Real) -> Complex:
    phi = grid.phi
    if grid.closed:
        turns, index = np.divmod(np.arange(-_DEGREE, len(phi) + _DEGREE + 1), len(phi))
        phi, values = phi[index] + 360 * turns, values[:, index]
    up = scipy.interpolate.make_interp_spline(grid.theta, as_real(values), _DEGREE)
    around = scipy.interpolate.make_interp_spline(phi, up.c.swapaxes(0, 1), _DEGREE)
    coefficients = np.ascontiguousarray(around.c.swapaxes(0, 1))
    spline = scipy.interpolate.NdBSpline((up.t, around.t), coefficients, _DEGREE)
    return as_kind_of(values, spline(points))


def _check_smooth(slow: Complex) -> None:
    """Warn if fields (thetas, phis, elements) change too fast to be interpolated."""
    rough = max(np.linalg.norm(np.diff(slow, _DEGREE + 1, axis=axis)) for axis in (0, 1))
    if rough**2 > _ROUGH * np.linalg.norm(slow) ** 2:
        doubt(
            "its fields change fast from one angle to the next, so the response between them may "
            "be wrong, and more so than the fit's error shows. Export them on a finer grid"
        )
