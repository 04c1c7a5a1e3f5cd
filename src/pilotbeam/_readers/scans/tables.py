"""A table as a `Scan`: a column or two for each element, or a row for each element and angle."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from pilotbeam._arrays.region import wrapped_degrees
from pilotbeam._formats.account import FileError, doubt
from pilotbeam._formats.labels import parse_label
from pilotbeam._formats.options import FileOptions
from pilotbeam._formats.table import DataTable
from pilotbeam._formats.vocabulary import PLAIN
from pilotbeam._readers.columns.audit import check_repeats, settle
from pilotbeam._readers.columns.frequencies import at_frequency
from pilotbeam._readers.columns.keys import check_no_gaps, combined
from pilotbeam._readers.columns.parts import Series
from pilotbeam._readers.columns.schema import (
    COMPONENTS,
    component_of,
    index_columns,
    is_direction,
    is_value,
    numbering,
    part_of,
)
from pilotbeam._readers.columns.units import degrees, elevation_of, is_zenith
from pilotbeam._readers.scans.scan import Extent, Scan, have_same_rows, widened
from pilotbeam._types import Complex, Real


@dataclass(frozen=True)
class Subject:
    """What a table holds against direction."""

    owners: tuple[str, ...]
    """The words for a column that says whose value a row has. Messages use the first."""
    values: Callable[[DataTable, Collection[int], FileOptions], Series]
    """Reads the values from the columns that are not yet taken."""
    example: str


def scan_of_table(
    table: DataTable,
    subject: Subject,
    options: FileOptions,
    frequency_hz: float | None,
    *,
    polar: bool,
) -> Scan:
    """The rows at one frequency. In a `polar` table, θ may be negative."""
    table, frequency_hz = at_frequency(table, frequency_hz)
    simulated = bool(table.where(lambda label: label.has("field") and component_of(label)))
    scans = {
        name: _scan(part, subject, options, polar or simulated)
        for name, part in _by_polarisation(table).items()
    }
    scan, *others = scans.values()
    if not all(have_same_rows(scan, other) and scan.names == other.names for other in others):
        raise FileError("its polarisations differ in their rows. Keep the rows of one")
    if "" not in scans:
        values = {name: next(iter(part.components.values())) for name, part in scans.items()}
        scan = replace(scan, components=values)
    settle(table)
    return replace(scan, frequency_hz=frequency_hz, simulated=simulated)


def _by_polarisation(table: DataTable) -> dict[str, DataTable]:
    """The rows of each polarisation that a column names, or all of them under ""."""
    column = table.find(
        "polarisation", lambda x: x.has("polarisation") and not (x.numbers or is_value(x))
    )
    if column is None:
        return {"": table}
    table.use([column], "polarisation")
    kinds, cells = table.kinds(column), table.texts.get(column, {})
    firsts = np.unique(kinds, return_index=True)[1]
    words = [parse_label(cells.get(int(row), "")).words - {"field"} for row in firsts]
    names = ["".join(word) for word in words]
    if set(names) <= set(COMPONENTS) and len(set(names)) == len(names):
        return {name: table.with_rows(kinds == kind) for kind, name in enumerate(names)}
    if len(names) > 1:
        raise FileError(
            f"{table.name(column)} has {len(names)} different values. Keep the rows of one, or "
            "call them theta and phi, x and y, or lhcp and rhcp"
        )
    return {"": table}


def _scan(table: DataTable, subject: Subject, options: FileOptions, signed: bool) -> Scan:
    what = subject.owners[0]
    owner = _owner_column(table, subject)
    extent, phi, theta = _directions(table, options, subject.example, signed=signed)
    index_columns(table)
    numbering(table, "repeat")
    components, columns = _components(table, subject, options)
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
    numbers, owners = np.unique(table.whole(owner), return_inverse=True)
    if what == "element":
        check_no_gaps(numbers, "the elements")
    check_repeats(table, combined(keys, owners), f"direction and {what}", "repeat")
    return widened(scan, owners, tuple(f"number {number}" for number in numbers))


def _owner_column(table: DataTable, subject: Subject) -> int | None:
    """The column that says whose value a row has, in a table with a row for each value."""
    is_wide = len({label.numbers for label in table.labels if label.numbers}) > 1
    what = subject.owners[0]
    # `el` may be elevation and `index` may count rows, unless nothing else numbers the elements.
    for word in () if is_wide else (*subject.owners, "index"):
        for column, label in enumerate(table.labels):
            named = label.words - PLAIN in ({word}, {word, "index"})
            if named and not (label.numbers or label.unit or table.counts_rows(column)):
                table.use([column], f"{what} number", None, word)
                return column
    # A solver's own variable that runs 1, 2, 3, … switches its sources.
    for column in () if is_wide else sorted(table.variables - table.uses.keys()):
        label, values = table.labels[column], np.unique(table.values[:, column].real)
        counts = len(values) > 1 and values[0] in (0, 1) and np.all(np.diff(values) == 1)
        if counts and not (label.unit or label.foreign_unit or label.words - label.unknown - {"n"}):
            table.use([column], f"{what} number", None, *label.words)
            doubt(
                f'the variable "{label.text}" is taken to number the {what}s. '
                f"If it does, set {table.setting(column, what)}"
            )
            return column
    return None


def _components(
    table: DataTable, subject: Subject, options: FileOptions
) -> tuple[dict[str, Complex], list[int]]:
    """The values by polarisation, in volts or √mW, and the columns of the first."""
    free = [column for column in range(len(table.labels)) if column not in table.uses]
    groups: dict[str, list[int]] = {}
    for column in free:
        label = table.labels[column]
        if part_of(label) or table.is_complex(column):
            groups.setdefault(component_of(label), []).append(column)
    # A polarisation needs both parts: beside `mag_0`, `phase_phi_0` is merely a phase.
    whole = {
        name: columns
        for name, columns in groups.items()
        if name not in ("", "total")
        and (len({part_of(table.labels[c]) for c in columns}) > 1 or table.is_complex(columns[0]))
    }
    series = {}
    for name, columns in (whole or {"": free}).items():
        series[name] = subject.values(table, set(range(len(table.labels))) - set(columns), options)
        table.allow(columns, name, "field", "polarisation")
    first = next(iter(series.values()))
    if any(len(other.columns) != len(first.columns) for other in series.values()):
        raise FileError(
            f"its polarisations {' and '.join(series)} do not cover the same {subject.owners[0]}s. "
            'Set the columns of all but one to "ignore" in columns'
        )
    return {name: part.values * part.scale for name, part in series.items()}, first.columns


def _directions(
    table: DataTable, options: FileOptions, example: str, *, signed: bool
) -> tuple[Extent, Real, Real]:
    """Which angles a table has, and each row's φ and θ in degrees. θ may be `signed`."""
    columns = [column for column in table.where(is_direction) if column not in table.uses]

    def find(what: str, *words: str) -> int | None:
        named = [table.labels[column] for column in columns if table.labels[column].has(*words)]
        named = [label for label in named if not label.unknown] or named
        return table.find(what, named.__contains__)

    def read(chosen: list[int], names: list[str]) -> Real:
        for column in chosen:
            table.filled(column)
        return degrees(table, chosen, names, options).T

    up, theta = find("elevation", "elevation", "el", "zenith"), find("angle", "theta")
    azimuth, phi = find("azimuth", "azimuth"), find("azimuth", "phi")
    others = [column for column in columns if column not in (up, theta)]
    around = next((c for c in (azimuth, phi, theta, *others) if c is not None), None)
    if around is None:
        raise table.lacks("the azimuth", example)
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
