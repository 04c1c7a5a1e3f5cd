"""The responses of an array's elements, or the gains of fixed beams, against angle."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from pilotbeam._arrays.geometry import SPEED_OF_LIGHT
from pilotbeam._arrays.region import Region, wrapped_degrees
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.patterns import DEPTH_DB
from pilotbeam._arrays.table.phases import phase_centres
from pilotbeam._formats.account import FileError, accounting, applied, counted, doubt, note
from pilotbeam._formats.options import NO_OPTIONS, FileOptions
from pilotbeam._formats.source import Files, naming, title_of
from pilotbeam._limits import MAX_WAVELENGTHS_PER_ELEMENT
from pilotbeam._readers.columns.units import without_placeholders
from pilotbeam._readers.scans.files import read_scan
from pilotbeam._readers.scans.regridding import Grid, regridded
from pilotbeam._readers.scans.scan import Request, Scan, in_array, one_polarisation, unit_vectors
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex, Index, Real

_ONE_POINT = 0.05  # wavelengths rms, within which phase centres coincide

Rows = tuple[Real, Real | None, Complex]


class Responses(NamedTuple):
    """The rows of a table of elements. An angle may appear more than once."""

    angles: Real  # (rows, 1 or 2), in degrees: azimuth in (−180, 180], and any elevation
    responses: Complex  # (rows, elements), NaN where there is no value
    frequency_hz: float | None


class Gains(NamedTuple):
    """The rows of a table of patterns, as they came."""

    angles: Real  # (rows, 1 or 2), in degrees in the array's own frame
    gains_db: Real  # (rows, beams), NaN where a beam was not heard
    names: tuple[str, ...]
    frequency_hz: float | None


def read_responses(
    files: Files, options: FileOptions = NO_OPTIONS, *, dead: Collection[int] = (), **keys: Any
) -> Responses:
    """The elements of a table or a solver's export, or of a list or pattern of such files.

    Rows are sorted by azimuth and then elevation. The `keys` are those of `Request`. Elements that
    are known to be `dead` may lack values.
    """
    with _reading(files, request := Request("element", options, **keys)) as (scan, rows):
        _check_values(scan, rows[2], dead)
        size = f"{counted(len(scan.names), 'element')} in {counted(len(rows[0]), 'direction')}"
        note(size, first=True)
        rows = _simulated(scan, rows, request) if scan.simulated else rows
        angles, values = _on_the_cut(scan, rows, request)
    # Repeats are ordered by value, so that the order of the file's rows does not matter.
    order = np.lexsort((np.nansum(np.abs(values), axis=1), *angles.T[::-1]))
    return Responses(angles[order], values[order], scan.frequency_hz)


def read_patterns(files: Files, options: FileOptions, **keys: Any) -> Gains:
    """From one table, or a file for each beam. The `keys` are those of `Request`."""
    with _reading(files, request := Request("beam", options, **keys)) as (scan, rows):
        angles, values = _on_the_cut(scan, rows, request)
        with np.errstate(divide="ignore"):
            gains_db, names = 20 * np.log10(np.abs(values)), tuple(map(_name, scan.names))
        gains_db = gains_db if scan.simulated else without_placeholders(gains_db, DEPTH_DB)
        if (silent := ~np.any(gains_db > -np.inf, axis=0)).any():
            raise FileError(
                f'the beam "{names[silent.argmax()]}" has no values. Fill them in, or leave it '
                'out: set its column to "ignore" in columns, or do not name its file'
            )
        blank = float(np.isnan(gains_db).mean())
        gaps = f", {blank:.0%} of the gains blank" * (blank > 0.01)
        note(f"{counted(len(names), 'beam')} in {counted(len(angles), 'row')}{gaps}", first=True)
    return Gains(angles, gains_db, names, scan.frequency_hz)


@contextmanager
def _reading(files: Files, request: Request) -> Iterator[tuple[Scan, Rows]]:
    """Open the files' account, and yield their rows in the array's frame and one polarisation."""
    title, (_, options, boresight, polarisation, frequency_hz, over) = title_of(files), request
    keys = {"boresight": boresight if boresight == "z" else None, "polarisation": polarisation}
    with accounting(title, options._file_keys() | keys), naming(title), single_threaded():
        scan = read_scan(files, request)
        if frequency_hz and not scan.frequency_hz:
            note("no frequency of its own, so frequency_hz is only the carrier")
            scan = replace(scan, frequency_hz=frequency_hz)
        azimuth, elevation = in_array(scan, boresight)
        up = np.full(len(azimuth), over[1][0]) if elevation is None else elevation
        beyond = Region.patch(*over).beyond(np.radians([azimuth, up]).T).max(axis=1).clip(min=0)
        near = np.flatnonzero(beyond <= np.sort(beyond)[:8][-1] + 1e-8)  # inside, or the 8 nearest
        areas = np.abs(np.sin(np.radians(scan.theta_deg[near]))) + 0.01
        areas = areas if scan.extent == "sphere" else np.ones_like(areas)
        values = one_polarisation(scan, polarisation, near, areas)
        if boresight is None and elevation is not None and scan.simulated:
            _check_facing(scan, near)
        yield scan, (azimuth, elevation, values)


def _on_the_cut(scan: Scan, rows: Rows, request: Request) -> tuple[Real, Complex]:
    """Angles and values. Of separate cuts along θ, or a solver's gains, only the range's cut."""
    (azimuth, elevation, values), elevations = rows, request.over[1]
    of_a_grid = scan.simulated and request.owner == "beam"
    angles = np.column_stack([azimuth] if elevation is None else [azimuth, elevation])
    if elevation is None or (Grid.of(scan.phi_deg, scan.theta_deg) and not of_a_grid):
        return angles, values
    phis, thetas = np.unique(wrapped_degrees(scan.phi_deg)), np.unique(scan.theta_deg)
    cut = (np.abs(elevation - elevations[0]) < 5e-3) & (elevations[0] == elevations[1])
    if request.owner == "beam" and request.boresight == "z":
        cut &= scan.phi_deg.round(2) % 180 == 90  # Every other cut repeats the pole.
    enough = max(min(len(phis), len(thetas)), 6) if of_a_grid else len(phis) + 1
    if len(np.unique(azimuth[cut])) >= enough and not cut.all():
        note(f"only the cut at elevation {elevations[0]:g}°")
        angles[:, 1] = elevations[0]  # Radians in a file may be rounded.
        return angles[cut], values[cut]
    if 1 < len(phis) < len(thetas) and np.diff(phis).min() > 45 and np.ptp(elevations) < 180:
        raise FileError(
            f"it holds separate cuts at φ = {', '.join(f'{phi:g}°' for phi in phis)}, and none "
            'holds the range. With boresight = "z", the cut at φ = 90° is elevation 0. Otherwise '
            "export a single cut, whose θ is then the azimuth, or a grid of both angles"
        )
    return angles, values


def _name(described: str) -> str:
    """A beam's header, its number, or the name of its file, from how messages describe it."""
    file, _, inner = described.rpartition(", ") if ", column " in described else ("", "", described)
    own = re.fullmatch(r'column "(.*)"|(?:number|column|block) (.+)', inner)
    name = PurePath(inner).stem if own is None else own[1] or own[2]
    return f"{PurePath(file).stem} {name}" if file else name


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
        s, has, be = ("s", "have", "are") if len(silent) > 1 else ("", "has", "is")
        doubt(
            f"counting from 0, element{s} {names}{', …' * (len(silent) > 24)} {has} no values, or "
            f"only zeros, and so {be} taken as dead. Fill in the values, or list the number in dead"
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


def _simulated(scan: Scan, rows: Rows, request: Request) -> Rows:
    """A solver's rows with one phase reference for all elements, and evenly spread."""
    (azimuth, elevation, values), boresight = rows, request.boresight
    filled = np.nan_to_num(values)
    if not filled.any():
        return rows
    centres = _phase_centres(scan, filled)
    live = np.asarray(filled.any(axis=0))
    origins = _origins(scan, centres[live], live)
    if len(scan.components) == 1 and boresight != "z":
        return rows  # already a table of responses in the array's frame
    is_whole = not np.isnan(values[:, live]).any()
    grid = Grid.of(scan.phi_deg, scan.theta_deg) if elevation is not None and is_whole else None
    if grid is not None:
        return regridded(grid, filled, centres, origins, boresight or "x")
    values = values * np.exp(2j * np.pi * unit_vectors(scan.phi_deg, scan.theta_deg) @ origins.T)
    return azimuth, elevation, values


def _phase_centres(scan: Scan, values: Complex) -> Real:
    """(elements, 3), in wavelengths in the file's frame, from the steps in phase between rows."""
    angles = np.radians([scan.phi_deg, 90 - scan.theta_deg])
    rows = np.unique(np.round(angles[0] % (2 * np.pi) + 1j * angles[1], 7), return_index=True)[1]
    if len(rows) < 4:
        return np.zeros((values.shape[1], 3))
    values = values[rows] / np.linalg.norm(values, axis=1).max()
    return phase_centres(Layout.of(*angles[:, rows]), values, common=True)


def _origins(scan: Scan, centres: Real, live: Index) -> Real:
    """How far each element's phase reference lies from their mean, in wavelengths."""
    origins: Real = np.zeros((len(live), 3)) if scan.origins_m is None else scan.origins_m
    origins, centres = origins - origins.mean(axis=0), centres - centres.mean(axis=0)
    if not np.ptp(origins, axis=0).any():
        if len(centres) > 1 and np.sqrt(np.mean(np.sum(centres**2, axis=1))) < _ONE_POINT:
            doubt(
                "all its elements have one phase centre, so each one's phase may refer to its own "
                "position. Export them about one origin, or keep HFSS's list of elements with them"
            )
        return np.zeros(origins.shape)
    applied("frequency_hz")
    if scan.frequency_hz is None:
        raise FileError("it gives positions in metres, but no frequency. Set frequency_hz")
    origins *= scan.frequency_hz / SPEED_OF_LIGHT
    if (size := np.ptp(origins, axis=0).max()) > MAX_WAVELENGTHS_PER_ELEMENT * len(origins):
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
