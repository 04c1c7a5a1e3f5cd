"""A measured array, as a smooth function of direction."""

from dataclasses import dataclass, field, replace

import numpy as np

from pilotbeam._arrays.region import Interval, Region
from pilotbeam._arrays.table.coverage import Coverage
from pilotbeam._arrays.table.spline import Spline
from pilotbeam._types import Complex, Mask, Real


@dataclass(frozen=True, eq=False)
class FittedTable:
    """The smooth fit of a response table, with a mean power per element of 1 over its range.

    `error_db` is the error in predicting a left-out row in or near the range, relative to the
    row's power; it includes that row's own noise. `noise` is a rough rms error of the fitted
    response itself, per element.
    """

    spline: Spline = field(repr=False)
    coverage: Coverage = field(repr=False)
    error_db: float
    noise: float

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
        return self.coverage.covers(Region.patch(azimuth, elevation))

    def among_dead(self, live: Mask) -> "FittedTable":
        """This fit as the `live` elements of a larger array, whose others have no response."""
        coefficients = np.zeros((len(self.spline.coefficients), len(live)), complex)
        coefficients[:, live] = self.spline.coefficients
        return replace(self, spline=replace(self.spline, coefficients=coefficients))

    def response(self, azimuth: Real, elevation: Real, derivatives: int = 0) -> Complex:
        """Responses and their derivatives, shape (directions, 1 + derivatives, elements).

        Angles are radians on any branch. Outside the table the value at its edge is held.
        """
        return self.spline(np.asarray(azimuth), np.asarray(elevation), derivatives)
