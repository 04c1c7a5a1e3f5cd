"""The rows of a table that can be fitted, or the reason why there are too few."""

import numpy as np

from pilotbeam._arrays.region import Interval, Region, wrapped
from pilotbeam._arrays.table.layout import Layout, distinct
from pilotbeam._errors import InputError
from pilotbeam._types import Complex, Index, Mask, Real

_FEWEST_DIRECTIONS = 4
# Elevations that differ by less are one cut, as a positioner reads it back.
_WOBBLE_DEG = 0.1
# A gain this low stands for a power of zero.
_NOTHING_DB = -300.0


def response_rows(
    azimuth_deg: Real, elevation_deg: Real | None, values: Complex, elevation: Interval
) -> tuple[Layout, Complex]:
    """The rows that hold a response, in order of angle and scaled to a peak of 1."""
    values = np.asarray(values, dtype=complex)
    degrees = _directions(azimuth_deg, elevation_deg, values, elevation)
    # A row needs half of a full row to fix its common gain. Elements never measured are dead.
    present = ~np.isnan(values)
    counts = present.sum(axis=1)
    keep = 2 * counts >= max(counts.max(initial=0), 1)
    values = np.where(present.any(axis=0), values, 0)[keep]
    peak = np.nanmax(np.abs(values), initial=0.0)
    if len(values) and not peak:
        raise InputError("every value in the table is zero: check that the right columns are read")
    live = np.asarray(np.nan_to_num(values).any(axis=1))
    layout, order = _arranged(degrees[keep], np.abs(values), live, elevation)
    return layout, values[order] / peak


def gain_rows(
    azimuth_deg: Real, elevation_deg: Real | None, gains_db: Real, elevation: Interval
) -> tuple[Layout, Real, Index]:
    """The rows that tell beams apart, in order of angle, and the place that each had among them.

    A row of placeholders does not count.
    """
    gains_db = np.maximum(gains_db, _NOTHING_DB)
    degrees = _directions(azimuth_deg, elevation_deg, gains_db, elevation)
    heard, real = ~np.isnan(gains_db), gains_db > _NOTHING_DB
    keep = (heard.sum(axis=1) > has_offsets(heard)) & real.any(axis=1)
    layout, order = _arranged(degrees[keep], gains_db[keep], keep[keep], elevation)
    if not (measured := np.any(real[keep], axis=0)).all():
        raise InputError(
            f"beam {measured.argmin()}, counting from 0, has no gain in any row "
            "that can be used. Measure it, or leave it out"
        )
    return layout, gains_db[keep][order], order


def has_offsets(heard: Mask) -> bool:
    """Whether rows have levels of their own. Files with angles of their own give one gain a row."""
    counts = heard.sum(axis=1)
    return bool(counts[counts > 1].sum() > counts.sum() / 2)


def require_signal(layout: Layout, live: Mask, region: Region) -> None:
    """Raise `InputError` unless a row in the region, or next to it, is `live`: not all zeros."""
    distance = (region.beyond(layout.angles) / layout.steps).max(axis=1)
    if not live[distance <= max(distance.min(), 0.0) + 1e-6].any():
        raise InputError(
            "the table is zero throughout the range: move the range to where the array radiates"
        )


def _directions(
    azimuth_deg: Real, elevation_deg: Real | None, values: Complex, elevation: Interval
) -> Real:
    """Checked degrees, (rows, 2). A table without elevations is the cut at the range's."""
    if elevation_deg is None:
        elevation_deg = np.full(np.shape(azimuth_deg), elevation[0])
    if values.ndim != 2 or not np.shape(azimuth_deg) == np.shape(elevation_deg) == values.shape[:1]:
        raise InputError(
            f"the table has angles of shape {np.shape(azimuth_deg)} and values of shape "
            f"{values.shape}: give one direction for each row and one column for each element"
        )
    degrees = np.column_stack([azimuth_deg, elevation_deg]).astype(float)
    for wrong, fault, remedy in (
        (~np.isfinite(degrees).all(axis=1), "has no finite angle", "give it one or delete it"),
        (np.isinf(values).any(axis=1), "has an infinite value", "correct it or leave it blank"),
        (
            np.abs(degrees[:, 1]) > 90 + 1e-6,
            "has an elevation beyond ±90°",
            "elevation rises from the horizon, so convert a zenith angle θ to 90° − θ",
        ),
    ):
        if wrong.any():
            raise InputError(f"row {wrong.argmax() + 1} of the table {fault}: {remedy}")
    return degrees


def _arranged(degrees: Real, sizes: Real, live: Mask, elevation: Interval) -> tuple[Layout, Index]:
    """The rows' layout, and their order by angle and then size. The `live` ones must suffice."""
    angles = np.radians(wrapped(degrees, 360))
    if len(degrees) and np.ptp(degrees[:, 1]) < _WOBBLE_DEG:
        angles[:, 1] = np.radians(np.median(degrees[:, 1]))
    counts = [len(distinct(column)) for column in angles[live].T]
    directions = len(np.unique(angles[live].round(7), axis=0))
    if directions < _FEWEST_DIRECTIONS or max(counts) < 2:
        raise InputError(
            f"the table has too few rows: a fit needs values in at least {_FEWEST_DIRECTIONS} "
            f"different directions, and it has {directions}. Measure across the whole range, "
            "with two or more rows per beamwidth"
        )
    if counts[1] == 1 and elevation[0] != elevation[1]:
        raise InputError(
            f"the range spans elevations {elevation[0]:g}° to {elevation[1]:g}°, but the table is "
            "a single cut in azimuth: give one elevation, or a table over both angles"
        )
    order = np.lexsort([np.nansum(sizes, axis=1), *angles.round(9).T[::-1]])
    return Layout.of(*angles[order].T), order
