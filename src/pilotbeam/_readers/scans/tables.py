"""A table as a `Scan`: a column or two for each element, or a row for each element and angle."""

import re
from dataclasses import replace

import numpy as np

from pilotbeam._arrays.region import wrapped_degrees
from pilotbeam._formats.account import FileError, doubt
from pilotbeam._formats.labels import parse_label
from pilotbeam._formats.table import DataTable
from pilotbeam._formats.vocabulary import PLAIN, SUMMARIES
from pilotbeam._readers.columns import schema
from pilotbeam._readers.columns.audit import check_repeats, settle
from pilotbeam._readers.columns.frequencies import at_frequency
from pilotbeam._readers.columns.keys import combined, numbered
from pilotbeam._readers.columns.parts import Series, complex_values
from pilotbeam._readers.columns.units import decibels, degrees, elevation_of, is_zenith
from pilotbeam._readers.scans.scan import Extent, Request, Scan, have_same_rows, widened
from pilotbeam._types import Complex, Real


def scan_of_table(table: DataTable, request: Request) -> Scan:
    """The rows at one frequency. θ may be negative for a solver, or if the array faces +z."""
    table, frequency_hz = at_frequency(table, request.frequency_hz)
    simulated = bool(table.where(lambda label: label.has("field") and schema.component_of(label)))
    signed = simulated or request.boresight == "z"
    scans = {name: _scan(part, request, signed) for name, part in _by_polarisation(table).items()}
    scan, *others = scans.values()
    if not all(have_same_rows(scan, other) and scan.names == other.names for other in others):
        raise FileError("its polarisations differ in their rows. Keep the rows of one")
    if "" not in scans:
        values = {name: next(iter(part.components.values())) for name, part in scans.items()}
        scan = replace(scan, components=values)
    settle(table)
    directivity = r"(?i)directivity|\(\s*dir|^dir(th|phi|tot|l3|.hcp)"
    if any(re.search(directivity, label.text) for label in table.labels):
        doubt(
            f"it holds directivity, which leaves out each {request.owner}'s efficiency and "
            "mismatch. Unless those are equal, export the realized gain or the field"
        )
    return replace(scan, frequency_hz=frequency_hz, simulated=simulated)


def _by_polarisation(table: DataTable) -> dict[str, DataTable]:
    """The rows of each polarisation that a column names, or all of them under ""."""
    named = table.where(lambda x: x.has("polarisation") and not (x.numbers or schema.part_of(x)))
    if (column := table.only("polarisation", named)) is None:
        return {"": table}
    table.use([column], "polarisation")
    kinds, cells = table.kinds(column), table.texts.get(column, {})
    firsts = np.unique(kinds, return_index=True)[1]
    words = [parse_label(cells.get(int(row), "")).words - {"field"} for row in firsts]
    names = ["".join(word) for word in words]
    if set(names) <= set(schema.COMPONENTS) and len(set(names)) == len(names):
        return {name: table.with_rows(kinds == kind) for kind, name in enumerate(names)}
    if len(names) > 1:
        raise FileError(
            f"{table.name(column)} has {len(names)} different values. Keep the rows of one, or "
            "call them theta and phi, x and y, or lhcp and rhcp"
        )
    return {"": table}


def _scan(table: DataTable, request: Request, signed: bool) -> Scan:
    what, owner = request.owner, _owner_column(table, request.owner)
    extent, phi, theta = _directions(table, request, signed)
    schema.index_columns(table)
    schema.numbering(table, "repeat")
    components, columns = _components(table, request)
    names = tuple(table.name(column) for column in columns)
    scan = Scan(extent, phi, theta, components, names)
    keys = combined(wrapped_degrees(phi), theta)
    if owner is None:
        check_repeats(table, keys, "direction", what, "frequency_ghz", "repeat")
        return scan
    if len(columns) != 1:
        raise FileError(
            f"{table.name(owner)} numbers the {what}s, but each row has {len(columns)} values. "
            "Keep one of them"
        )
    is_named = table.texts.get(owner) or np.any(table.values[:, owner].real % 1)
    if what == "beam" and is_named and table.numbers_of_names(owner) is None:
        cells = table.cells(owner)
        summary = np.isin(np.char.lower(cells), SUMMARIES)
        table.refuse(summary[:, None], [owner], "names a summary, and not a beam. Remove that row")
        places = {name: place for place, name in enumerate(dict.fromkeys(cells))}
        names, owners = tuple(places), np.array([places[cell] for cell in cells])
    else:
        numbers, owners = numbered(table, owner, what)
        names = tuple(map(str, numbers))
    check_repeats(table, combined(keys, owners), f"direction and {what}", "repeat")
    return widened(scan, owners, tuple(f"number {name}" for name in names))


def _owner_column(table: DataTable, what: str) -> int | None:
    """The column that says whose value a row has, in a table with a row for each value."""
    if len({label.numbers for label in table.labels if label.numbers}) > 1:
        return None
    words = ("element", "channel", "el") if what == "element" else (what,)
    # `el` may be elevation and `index` may count rows, unless nothing else numbers the elements.
    named = [column for word in words for column in schema.columns_named(table, word)]
    for column in named + table.where(lambda x: x.words - PLAIN == {"index"} and not x.numbers):
        if not table.counts_rows(column):
            table.use([column], f"{what} number", None, *words)
            return column
    # A solver's own variable switches its sources if it runs 1, 2, 3, …, or else steers its beams.
    for column in sorted(table.where(lambda label: label.is_variable) - table.uses.keys()):
        label, values = table.labels[column], np.unique(table.values[:, column].real)
        is_plain = not (label.unit or label.foreign_unit or label.words - label.unknown - {"n"})
        counts = is_plain and values[0] in (0, 1) and np.all(np.diff(values) == 1)
        steers = what == "beam" and label.words - {"theta", "phi", "azimuth", "elevation", "angle"}
        if table.kinds(column).any() and (counts or (steers and label.unit in (None, "deg"))):
            return schema.guessed(table, column, what)
    return None


def _components(table: DataTable, request: Request) -> tuple[dict[str, Complex], list[int]]:
    """The values by polarisation, in volts or √mW, and the columns of the first."""
    free = [column for column in range(len(table.labels)) if column not in table.uses]
    groups: dict[str, list[int]] = {}
    for column in free:
        label = table.labels[column]
        if schema.part_of(label) or table.is_complex(column):
            groups.setdefault(schema.component_of(label), []).append(column)
    # A polarisation needs both parts: beside `mag_0`, `phase_phi_0` is merely a phase.
    whole = {
        name: columns
        for name, columns in groups.items()
        if name not in ("", "total")
        and (
            len({schema.part_of(table.labels[c]) for c in columns}) > 1
            or table.is_complex(columns[0])
        )
    }
    if request.owner == "beam" and "" not in groups and set(groups) != {"total"}:
        whole = groups
    elif whole:
        table.use(groups.get("total", []), "the total of those", None, *schema.LEVEL_WORDS)
    series = {}
    for name, columns in (whole or {"": free}).items():
        series[name] = _values(table, columns, request)
        table.allow(columns, name, "field", "polarisation")
    first = next(iter(series.values()))
    if any(len(other.columns) != len(first.columns) for other in series.values()):
        raise FileError(
            f"its polarisations {' and '.join(series)} do not cover the same {request.owner}s. "
            'Set the columns of all but one to "ignore" in columns'
        )
    return {name: part.values * part.scale for name, part in series.items()}, first.columns


def _values(table: DataTable, columns: list[int], request: Request) -> Series:
    """Complex values, or for beams the amplitudes of their gains if no phases come with those."""
    taken = set(range(len(table.labels))) - set(columns)
    parts = table.where(lambda x: x.has("real", "imag") or x.words > {"field", "phase"})
    if request.owner == "element" or {*parts} - taken or any(map(table.is_complex, columns)):
        return complex_values(table, taken, sweep=request.owner == "element")
    if not (columns := schema.level_columns(table, {*taken, schema.numbering(table, "sounding")})):
        raise schema.lacks(table, "a beam's gain", request.example)
    with np.errstate(over="ignore"):
        amplitudes = 10 ** (decibels(table, columns, None) / 20)
    table.refuse(np.isinf(amplitudes), columns, "is too large. Check it and its unit")
    return Series(amplitudes, columns, 1.0)


def _directions(table: DataTable, request: Request, signed: bool) -> tuple[Extent, Real, Real]:
    """Which angles a table has, and each row's φ and θ in degrees. θ may be `signed`."""
    columns = [column for column in table.where(schema.is_direction) if column not in table.uses]

    def find(what: str, *words: str) -> int | None:
        return table.clearest(what, [c for c in columns if table.labels[c].has(*words)])

    def read(chosen: list[int], names: list[str]) -> Real:
        for column in chosen:
            table.filled(column)
        return degrees(table, chosen, names).T

    up, theta = find("elevation", "elevation", "el", "zenith"), find("angle", "theta")
    azimuth, phi = find("azimuth", "azimuth"), find("azimuth", "phi")
    others = [column for column in columns if column not in (up, theta)]
    around = next((c for c in (azimuth, phi, theta, *others) if c is not None), None)
    if around is None:
        raise schema.lacks(table, "the azimuth", request.example)
    is_polar = theta is not None and phi is not None and azimuth is None and up is None
    if theta is not None and is_polar and np.ptp(table.filled(around)) == 0:
        angle = read([theta], ["theta"])[0]
        plane = table.filled(around)
        in_radians = (table.labels[around].unit or table.uses[theta].header[-3:]) == "rad"
        table.use([around], "phi", "rad" if in_radians else "deg", "angle")
        return "cut", np.degrees(plane) if in_radians else plane, angle
    if up is None and theta != around:
        up = theta
    if up is None:
        angle = read([around], ["azimuth"])[0]
        if around == theta:
            return "theta", np.zeros_like(angle), angle
        return "azimuth", angle, np.full_like(angle, 90)
    zenith = is_zenith(table, up)
    first, second = read([around, up], ["azimuth", "zenith" if zenith else "elevation"])
    if zenith and not second.any():
        raise FileError(
            f"{table.name(up)} is 0 throughout, which is straight up. "
            'If it is measured from the horizon, name the column "elevation"'
        )
    return "sphere", first, second if signed and is_polar else 90 - elevation_of(table, up, second)
