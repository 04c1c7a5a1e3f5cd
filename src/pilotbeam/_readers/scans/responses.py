"""Measured or simulated responses of an array's elements against angle."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from pilotbeam._arrays.geometry import SPEED_OF_LIGHT
from pilotbeam._arrays.region import Interval, wrapped_degrees
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.phases import phase_centres
from pilotbeam._formats.account import FileError, accounting, applied, counted, doubt, note
from pilotbeam._formats.names import Files, title_of
from pilotbeam._formats.options import NO_OPTIONS, FileOptions
from pilotbeam._formats.source import naming
from pilotbeam._readers.columns.parts import complex_values
from pilotbeam._readers.scans.files import read_scan
from pilotbeam._readers.scans.frames import Boresight, in_array, unit_vectors
from pilotbeam._readers.scans.regridding import Grid, regridded
from pilotbeam._readers.scans.scan import Polarisation, Scan, one_polarisation
from pilotbeam._readers.scans.tables import Subject
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex, Index, Real

_RESPONSES = Subject(
    ("element", "channel", "el"),
    partial(complex_values, sweep=True),
    "azimuth_deg, re_0, im_0, re_1, im_1",
)
_ALL_ROUND = ((-180.0, 180.0), (-90.0, 90.0))
_FEWEST_NEAR = 8
_SPARSEST = 30  # wavelengths for each element, as for an array of positions
_ONE_POINT = 0.05  # wavelengths rms, within which phase centres coincide


@dataclass(frozen=True)
class Responses:
    """Rows sorted by azimuth and then elevation. An angle may appear more than once."""

    azimuth_deg: Real
    """(rows,), in (−180, 180]."""
    elevation_deg: Real | None
    """(rows,), up from the horizon, or None if the file gives none."""
    values: Complex
    """(rows, elements), NaN where the file has no value."""
    frequency_hz: float | None = None


def read_responses(
    files: Files,
    options: FileOptions = NO_OPTIONS,
    *,
    boresight: Boresight | None = None,
    polarisation: Polarisation | None = None,
    frequency_hz: float | None = None,
    over: tuple[Interval, Interval] = _ALL_ROUND,
    dead: Collection[int] = (),
) -> Responses:
    """The elements of a table or a solver's export, or of a list or pattern of such files.

    The default polarisation is the strongest `over` these ranges of azimuth and elevation.
    Elements that are known to be `dead` may lack values without a warning.
    """
    title, turned = title_of(files), boresight == "z"
    keys = {"boresight": boresight if turned else None, "polarisation": polarisation}
    with accounting(title, options._file_keys() | keys), naming(title), single_threaded():
        scan = read_scan(files, _RESPONSES, options, frequency_hz, polar=turned)
        frequency_hz = scan.frequency_hz or frequency_hz
        if frequency_hz and not scan.frequency_hz:
            note("no frequency of its own, so frequency_hz is only the carrier")
        azimuth, elevation = in_array(scan, boresight)
        near = rows_near(azimuth, elevation, over)
        areas = np.abs(np.sin(np.radians(scan.theta_deg))) + 0.01
        areas = areas if scan.extent == "sphere" else np.ones_like(areas)
        values = one_polarisation(scan, polarisation, near, areas[near])
        _check_values(scan, values, dead)
        if boresight is None and elevation is not None and scan.simulated:
            _check_facing(scan, near)
        size = f"{counted(len(scan.names), 'element')} in {counted(len(azimuth), 'direction')}"
        note(size, first=True)
        if scan.simulated:
            rows = _simulated(scan, (azimuth, elevation, values), frequency_hz, boresight, over[1])
            azimuth, elevation, values = rows
    # Repeats are ordered by value, so that the order of the file's rows does not matter.
    heights = np.zeros_like(azimuth) if elevation is None else elevation
    order = np.lexsort((np.nansum(np.abs(values), axis=1), heights, azimuth))
    return Responses(
        azimuth[order], None if elevation is None else elevation[order], values[order], frequency_hz
    )


def rows_near(azimuth: Real, elevation: Real | None, over: tuple[Interval, Interval]) -> Index:
    """The rows within the ranges, or the few that are nearest to them."""
    beyond = np.zeros(len(azimuth))
    for angles, (low, high) in zip((azimuth, elevation), over, strict=True):
        if angles is not None:
            outside = np.abs(wrapped_degrees(angles - (low + high) / 2)) - (high - low) / 2
            beyond = np.maximum(beyond, outside)
    return np.flatnonzero(beyond <= np.sort(beyond)[:_FEWEST_NEAR][-1] + 1e-6)


def _check_values(scan: Scan, values: Complex, dead: Collection[int]) -> None:
    present = ~np.isnan(values)
    if not present.any():
        raise FileError("all its responses are missing. Check that it is the file you meant")
    if 2 * present.sum(axis=1).max() <= present.any(axis=0).sum():
        raise FileError(
            "no direction has values for more than half of its elements. "
            "Give all the elements at the same angles"
        )
    silent = np.setdiff1d(np.flatnonzero(~np.any(present & (values != 0), axis=0)), list(dead))
    if 0 < len(silent) < len(scan.names):
        names = ", ".join(f"{element} ({scan.names[element]})" for element in silent[:24])
        many = len(silent) > 1
        doubt(
            f"counting from 0, element{'s' * many} {names}{', …' * (len(silent) > 24)} "
            f"{'have' if many else 'has'} no values, or only zeros, and so "
            f"{'are' if many else 'is'} taken as dead. "
            "Fill in the values, or list the number in dead"
        )


def _check_facing(scan: Scan, near: Index) -> None:
    """Warn of a model that faces +z, as most do, while the range lies along its ground plane."""
    power = sum(np.nansum(np.abs(part) ** 2, axis=1) for part in scan.components.values())
    power, overhead = np.asarray(power), np.abs(scan.theta_deg) <= 30
    if overhead.any() and power[overhead].mean() > 2 * power[near].mean():
        doubt(
            "it radiates more toward its +z than into the range, which is counted from its +x. "
            'If the array faces +z, set boresight = "z"; if not, boresight = "x"'
        )


Rows = tuple[Real, Real | None, Complex]


def _simulated(
    scan: Scan,
    rows: Rows,
    frequency_hz: float | None,
    boresight: Boresight | None,
    elevations: Interval,
) -> Rows:
    """A solver's rows with one phase reference for all elements, and evenly spread."""
    azimuth, elevation, values = rows
    filled = np.nan_to_num(values)
    if not filled.any():
        return rows
    centres = _phase_centres(scan, filled)
    live = np.asarray(filled.any(axis=0))
    origins = _origins(scan, centres[live], live, frequency_hz)
    if len(scan.components) == 1 and boresight != "z":
        return rows  # already a table of responses in the array's frame
    is_whole = not np.isnan(values[:, live]).any()
    grid = Grid.of(scan.phi_deg, scan.theta_deg) if elevation is not None and is_whole else None
    if grid is not None:
        return regridded(grid, filled, centres, origins, boresight or "x")
    values = values * np.exp(2j * np.pi * unit_vectors(scan.phi_deg, scan.theta_deg) @ origins.T)
    # Of a few separate cuts, only the one that holds the range is of use.
    if elevation is not None and elevations[0] == elevations[1]:
        cut = np.abs(elevation - elevations[0]) < 1e-6
        if len(np.unique(azimuth[cut])) > len(np.unique(scan.phi_deg)) and not cut.all():
            note(f"only the cut at elevation {elevations[0]:g}°")
            return azimuth[cut], elevation[cut], values[cut]
    return azimuth, elevation, values


def _phase_centres(scan: Scan, values: Complex) -> Real:
    """(elements, 3), in wavelengths in the file's frame, from the steps in phase between rows."""
    angles = np.radians([scan.phi_deg, 90 - scan.theta_deg])
    rows = np.unique(np.round(angles[0] % (2 * np.pi) + 1j * angles[1], 7), return_index=True)[1]
    if len(rows) < 4:
        return np.zeros((values.shape[1], 3))
    values = values[rows] / np.linalg.norm(values, axis=1).max()
    return phase_centres(Layout.of(*angles[:, rows]), values, common=True)


def _origins(scan: Scan, centres: Real, live: Index, frequency_hz: float | None) -> Real:
    """How far each element's phase reference lies from their mean, in wavelengths."""
    origins: Real = np.zeros((len(live), 3)) if scan.origins_m is None else scan.origins_m
    origins, centres = origins - origins.mean(axis=0), centres - centres.mean(axis=0)
    if not np.ptp(origins, axis=0).any():
        if len(centres) > 1 and np.sqrt(np.mean(np.sum(centres**2, axis=1))) < _ONE_POINT:
            doubt(
                "all its elements have one phase centre, so each one's phase may refer to its own "
                "position. Export them about one origin, or keep HFSS's exportelement.txt with them"
            )
        return np.zeros(origins.shape)
    applied("frequency_hz")
    if frequency_hz is None:
        raise FileError("it gives positions in metres, but no frequency. Set frequency_hz")
    origins *= frequency_hz / SPEED_OF_LIGHT
    if (size := np.ptp(origins, axis=0).max()) > _SPARSEST * len(origins):
        raise FileError(
            f"its positions are read in metres, which makes the array {size:,.0f} wavelengths "
            "across. Give them in metres, and check the frequency"
        )
    if np.vdot(centres, origins[live]) > np.vdot(origins[live], origins[live]) / 2:
        doubt(
            "its fields already have the phases of the positions that it lists, so those are not "
            "applied again. Check which origin the solver's far field refers to"
        )
        return np.zeros(origins.shape)
    note("each element's position applied")
    return np.asarray(origins)
