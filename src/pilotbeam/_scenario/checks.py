"""Refusals that follow from an array's shape and its range alone."""

import math

import numpy as np

from pilotbeam._arrays import Array, Geometry, Manifold, Region, SineRegion
from pilotbeam._arrays.geometry import direction_frame
from pilotbeam._arrays.region import Interval, interval
from pilotbeam._arrays.table import FittedTable
from pilotbeam._limits import MAX_CELLS, MAX_CELLS_TIMES_ELEMENTS
from pilotbeam._scenario.end import End
from pilotbeam._scenario.model import KeyProblem
from pilotbeam._types import Real


def check_end(name: str, end: End, *, measured: bool) -> None:
    """Refuse a range that is too large or, if its angle is `measured`, that cannot be seen."""
    array = end._antennas
    if measured and array.elements == 1:
        raise KeyProblem(f"{name}.elements", "one element cannot measure an angle. Use 2 or more.")
    live = end._live(array.elements)
    if measured and live.sum() == 1:
        raise KeyProblem(
            f"{name}.dead", "the one element left cannot measure an angle. List fewer."
        )
    if measured and end.rf_chains == 1 and end.beams is None:
        raise KeyProblem(
            f"{name}.rf_chains",
            "one chain cannot measure the AoA unless it sweeps beams. Add rx.beams, such as 3, or "
            "use 2 or more chains.",
        )
    if isinstance(array, Geometry) and (measured or isinstance(end._region(), SineRegion)):
        if isinstance(end.elevation, tuple):
            _check_patch(name, end, array.positions[live])
        else:
            _check_cut(name, end, array.positions[live])
    check_size(f"{name}.azimuth", Manifold(array, end._region()))


def aperture(array: Array) -> float:
    """Twice the wavelengths from the elements' centre to the farthest of them."""
    assert isinstance(array, Geometry | FittedTable)
    positions = array.positions if isinstance(array, Geometry) else array.centres
    return 2 * float(np.linalg.norm(positions - positions.mean(axis=0), axis=1).max())


def check_distance(name: str, end: End) -> None:
    """Refuse a distance that has no wavelength to be counted in, or that lies within the array."""
    array, key = end._antennas, f"{name}.distance_m"
    assert isinstance(array, Geometry | FittedTable)
    assert end.distance_m
    if array.distance is None:
        raise KeyProblem(
            key, f"it needs the wavelength. Add {name}.frequency_hz, such as 28e9, or a [band]."
        )
    size = aperture(array)
    if (wavelengths := float(array.distance)) < size:
        raise KeyProblem(
            key,
            f"{end.distance_m:g} m is less than the array's own size of "
            f"{size * end.distance_m / wavelengths:.3g} m, where its elements see the source "
            "at different angles and strengths. Give a larger distance, in metres.",
        )


def check_zone(name: str, azimuth: Interval | float, elevation: Interval | float, tx: End) -> None:
    """Refuse a zone or null that overlaps the range, or that a table does not cover."""
    array = tx._antennas
    around, above = interval(azimuth), interval(elevation)
    lowest, highest = interval(tx.elevation)
    if _meet(around, tx.azimuth) and above[0] <= highest and lowest <= above[1]:
        raise KeyProblem(
            f"{name}.azimuth",
            f"{_show(azimuth)} overlaps the range tx.azimuth = {_show(tx.azimuth)}, "
            "where the beams need gain. Move it outside the range.",
        )
    if isinstance(array, FittedTable) and not array.covers(around, above):
        raise KeyProblem(
            f"{name}.azimuth",
            f"{_show(azimuth)} at elevation {_show(elevation)} is outside the table, whose "
            f"azimuths span {_show(array.azimuth_span)}. Move it to where the table has rows.",
        )
    check_size(f"{name}.azimuth", Manifold(array, Region.from_degrees(around, elevation)))


def check_size(key: str, manifold: Manifold) -> None:
    cells = sum(float(np.prod(np.maximum(part.cells, 1))) for part in manifold.parts)
    most = min(MAX_CELLS, MAX_CELLS_TIMES_ELEMENTS // manifold.array.elements)
    if cells > most:
        raise KeyProblem(
            key,
            f"spans {cells:.0f} beamwidths, and the limit for {manifold.array.elements} elements "
            f"is {most}. Narrow it, or use a smaller array.",
        )


def _check_cut(name: str, end: End, positions: Real) -> None:
    rank, axes = extent(positions[:, :2])
    if rank == 0:
        raise KeyProblem(
            f"{name}.array",
            "the elements lie on one vertical line, so they cannot see azimuth. "
            "Spread them horizontally.",
        )
    if rank > 1:
        return
    bearing = round(math.degrees(math.atan2(axes[0, 1], axes[0, 0])), 6)
    lo, hi = end.azimuth
    first = bearing + 180 * math.ceil((lo - bearing) / 180 - 1e-9)
    inside = first if first > lo + 1e-6 else first + 180
    if inside < hi - 1e-6:
        order = " A range runs counter-clockwise from lo to hi." if hi - lo > 180 else ""
        raise KeyProblem(
            f"{name}.azimuth",
            f"{_show(end.azimuth)} crosses the array's axis at {inside:g}°, and angles mirrored "
            f"about the axis look the same. Keep the range on one side, or turn the array.{order}",
        )
    if first <= hi + 1e-6 and not isinstance(end._region(), SineRegion):
        remedy = ', or set unknown = "spatial_frequency"' if end.array == "ula" else ""
        raise KeyProblem(
            f"{name}.azimuth",
            f"{_show(end.azimuth)} reaches the array's axis at {first:g}°, where the response "
            f"stops changing with angle. End the range before it{remedy}.",
        )


def _check_patch(name: str, end: End, positions: Real) -> None:
    rank, axes = extent(positions)
    if rank < 2:
        raise KeyProblem(
            f"{name}.elevation",
            "elements on one line see only the angle from that line, so they cannot tell azimuth "
            "from elevation. Give a single, known elevation, or use a planar array.",
        )
    region = end._region()
    units = direction_frame(*region.directions(region.grid((73, 37))))[:, 0]
    height = units @ axes[2]
    if rank == 2 and height.min() < 1e-6 and height.max() > -1e-6:
        key = "elevation" if abs(axes[2, 2]) > 0.7 else "azimuth"
        raise KeyProblem(
            f"{name}.{key}",
            f"{_show(getattr(end, key))} reaches the plane of the array, where it cannot see the "
            "angle out of that plane, and beyond which lies a mirror image. "
            "Keep the range on one side of the plane.",
        )


def extent(positions: Real) -> tuple[int, Real]:
    """In how many dimensions the elements are spread, and the principal axes as rows."""
    centred = positions - positions.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    return int(np.sum(variances > 1e-13 * variances[-1] + 1e-12)), axes.T[::-1]


def _meet(first: Interval, second: Interval) -> bool:
    ahead = (second[0] - first[0]) % 360
    return ahead <= first[1] - first[0] or 360 - ahead <= second[1] - second[0]


def _show(angles: Interval | float) -> str:
    return f"[{angles[0]:g}, {angles[1]:g}]" if isinstance(angles, tuple) else f"{angles:g}"
