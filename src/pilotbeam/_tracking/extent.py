"""Where an array can follow a path, and where it looks for a lost one."""

import math
from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays import Region, SineRegion
from pilotbeam._arrays.region import Interval, interval
from pilotbeam._arrays.table import FittedTable
from pilotbeam._scenario import UCA, ULA, UPA, Scenario
from pilotbeam._scenario.checks import check_end
from pilotbeam._scenario.end import End
from pilotbeam._scenario.model import KeyProblem
from pilotbeam._types import Real

_FOLLOWED_DEG = 80.0
_SEARCHED_DEG = 60.0
_SEARCHED_ELEVATION_DEG = 20.0


@dataclass(frozen=True)
class Extent:
    """The regions of one end. `searched` holds the prior range, and `followed` holds both."""

    searched: Region
    followed: Region


def transmit_extent(scenario: Scenario) -> Extent:
    return extent(scenario.tx, scenario.track.search, scenario.track.search_elevation)


def extent(
    end: End, search: Interval | None = None, elevation: Interval | float | None = None
) -> Extent:
    if elevation is not None and not isinstance(end.elevation, tuple):
        raise KeyProblem(
            "track.search_elevation", "needs two unknown angles. Make tx.elevation a range."
        )
    around = _hull(end.azimuth, search or _natural_azimuths(end, _SEARCHED_DEG))
    above = end.elevation
    if isinstance(above, tuple):
        above = _hull(above, _natural_elevations(end) if elevation is None else interval(elevation))
    try:
        searched = _region(end, around, above)
    except KeyProblem as problem:
        if search is not None or elevation is not None:
            raise KeyProblem("track.search", problem.problem) from None
        searched, around, above = end._region(), end.azimuth, end.elevation
    if not isinstance(end, ULA | UPA):
        return Extent(searched, searched)
    wide = end.model_copy(update={"azimuth": _hull(around, _natural_azimuths(end, _FOLLOWED_DEG))})
    if isinstance(above, tuple):
        wide = wide.model_copy(update={"elevation": _hull(above, (-_SEARCHED_DEG, _SEARCHED_DEG))})
    return Extent(searched, wide._region())


def broadside_deg(end: ULA | UPA) -> float:
    """The azimuth of the normal on the range's side of the array."""
    normal = 90.0 if isinstance(end, ULA) and end.axis == "x" else 0.0
    return normal + 180 * round((sum(end.azimuth) / 2 - normal) / 180)


def seen_as(end: End, region: Region, azimuth: Real, elevation: Real) -> Real:
    """The points that directions in radians look like to the array. A ULA sees a cone angle."""
    if isinstance(end, ULA | UPA):
        broadside = math.radians(broadside_deg(end))
        sine = np.sin(azimuth - broadside)
        if region.dimension == 1:
            sine = sine * np.cos(elevation) / math.cos(region.elevation)
        azimuth = broadside + np.arcsin(np.clip(sine, -1, 1))
    return region.points(azimuth, elevation)


def _region(end: End, azimuth: Interval, elevation: Interval | float) -> Region:
    # A copy keeps the array that has been built, so a table is not fitted again.
    widened = end.model_copy(update={"azimuth": azimuth, "elevation": elevation, "rf_chains": None})
    check_end("tx", widened, measured=True)
    array = end._antennas
    if isinstance(array, FittedTable) and not array.covers(azimuth, interval(elevation)):
        lo, hi = array.azimuth_span
        raise KeyProblem("", f"reaches outside the table, which spans [{lo:g}, {hi:g}]. Narrow it.")
    return widened._region()


def _natural_azimuths(end: End, reach: float) -> Interval:
    centre = sum(end.azimuth) / 2
    if isinstance(end, UCA):
        return centre - 180, centre + 180
    if isinstance(end, ULA | UPA):
        reach = 90 if isinstance(end._region(), SineRegion) and reach > _SEARCHED_DEG else reach
        return broadside_deg(end) - reach, broadside_deg(end) + reach
    lo, hi = centre - reach, centre + reach
    if isinstance(array := end._antennas, FittedTable):
        first, last = array.azimuth_span
        turn = 360 * round((centre - (first + last) / 2) / 360)
        if last - first < 360:
            lo, hi = max(lo, first + turn), min(hi, last + turn)
    return lo, hi


def _natural_elevations(end: End) -> Interval:
    lo, hi = interval(end.elevation)
    if isinstance(end, UPA):
        return max(lo - _SEARCHED_ELEVATION_DEG, -80), min(hi + _SEARCHED_ELEVATION_DEG, 80)
    return lo, hi


def _hull(first: Interval, second: Interval) -> Interval:
    turn = 360 * round((sum(first) - sum(second)) / 720)
    lo, hi = min(first[0], second[0] + turn), max(first[1], second[1] + turn)
    return lo, min(hi, lo + 360)
