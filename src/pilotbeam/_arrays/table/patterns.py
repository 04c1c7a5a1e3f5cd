"""Fixed beams that are known only by their gain, as a smooth function of direction."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pilotbeam._arrays.region import Region
from pilotbeam._arrays.table.fit import FittedTable
from pilotbeam._types import Complex, Index, Real

NEPERS_PER_DB = math.log(10) / 20
# No measured pattern holds further than this below the strongest beam: reflections fill its nulls.
DEPTH_DB = 50.0
FAINTEST_POWER = 10 ** (-DEPTH_DB / 10)


@dataclass(frozen=True, eq=False)
class FittedPatterns(FittedTable):
    """An array whose elements are the beams, with real, positive amplitudes in the table's unit.

    Attributes:
        spline: of each beam's gain over `peak`: in dB, or as a power if not `in_decibels`.
        error_db: the rms error in predicting a left-out gain in or near the range.
        noise: the rms error of the fit itself, relative to a beam's amplitude.
        peak: the amplitude of the strongest beam in the range.
        depth_db: how far below that the patterns are lost in the table's noise.
        scatter_db: each beam's own error, apart from that noise.
        doubt_db: the part of that which is the fit's own error, and not the rows'.
        angle_doubt: the rms radians of azimuth and elevation by which errors in the rows' labels
            have displaced all patterns together.
        beamwidth: the radians of azimuth and elevation over which the patterns rise or fall.
        floor: the steady power under each beam's reports, over the square of `peak`, or zeros. The
            spline includes it, and the response does not.
        fading: where there is one, the deviation of the logarithm of the rows' levels.
    """

    peak: float
    in_decibels: bool
    depth_db: float
    scatter_db: Real = field(repr=False)
    doubt_db: Real = field(repr=False)
    angle_doubt: Real
    beamwidth: Real
    floor: Real = field(repr=False)
    fading: float = 0.0

    def among(self, beams: Index) -> "FittedPatterns":
        """Only these beams, which are quicker to evaluate than a large book."""
        spline = replace(self.spline, coefficients=self.spline.coefficients.take(beams, axis=1))
        scatter, doubt = self.scatter_db[beams], self.doubt_db[beams]
        floor = self.floor[beams]
        return replace(self, spline=spline, scatter_db=scatter, doubt_db=doubt, floor=floor)

    def floored(self, region: Region) -> "FittedPatterns":
        """With the level that the patterns sit on taken for a steady floor, if none is known."""
        if self.floor.any():
            return self
        points = region.grid((200,) if region.dimension == 1 else (20, 20))
        bottom = np.quantile(self.response(*region.directions(points)).real, 0.1) / self.peak
        return replace(self, floor=np.full(len(self.floor), bottom**2))

    def response(self, azimuth: Real, elevation: Real, derivatives: int = 0) -> Complex:
        jets = self.spline(np.asarray(azimuth), np.asarray(elevation), derivatives)
        if self.in_decibels:
            powers = np.exp(2 * NEPERS_PER_DB * jets[:, :1])
            jets *= 2 * NEPERS_PER_DB * powers
            jets[:, :1] = powers
        powers, slopes = jets[:, :1], np.ones(1)
        if self.floor.any() or not self.in_decibels:
            powers, slopes = above_zero(powers - self.floor, FAINTEST_POWER + self.floor / 30)
        amplitudes = self.peak * np.sqrt(powers)
        jets *= amplitudes * slopes / (2 * powers)
        jets[:, :1] = amplitudes
        return jets.astype(complex)


def above_zero(powers: Real, least: Real | float = FAINTEST_POWER) -> tuple[Real, Real]:
    """Fitted powers, bent smoothly where they would turn negative, and the slope of that bend."""
    root = np.sqrt(powers * powers + least * least / 4)
    bent = np.maximum(powers + root, 1e-3 * least) / 2
    return bent, bent / root
