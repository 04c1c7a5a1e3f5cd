"""Where an array's elements are."""

import re
from dataclasses import dataclass

import numpy as np

from pilotbeam._formats.account import FileError, counted, doubt, note
from pilotbeam._formats.labels import parse_label
from pilotbeam._formats.loading import load, table_of
from pilotbeam._formats.options import NO_OPTIONS, FileOptions
from pilotbeam._formats.source import kind_of
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.audit import check_repeats, opened, settle
from pilotbeam._readers.columns.keys import combined, row_order
from pilotbeam._readers.columns.schema import index_columns, lacks, numbering
from pilotbeam._readers.columns.units import METRES, check_unit
from pilotbeam._types import PathLike, Real

_LENGTHS = {*METRES, "wavelengths"}
_EXAMPLE = "x_mm, y_mm, z_mm"


@dataclass(frozen=True)
class ElementPositions:
    """Coordinates in the order of the elements."""

    xyz: Real  # (elements, 3). A coordinate that the file leaves out is 0.
    metres: bool | None  # true for metres, False for wavelengths, None if the file does not say


def read_positions(path: PathLike, options: FileOptions = NO_OPTIONS) -> ElementPositions:
    """A row per element with columns x, y and z. Unnamed columns are y; x, y; or x, y, z."""
    with opened(path, options) as file:
        table = table_of(load(file, options), options, "position")
        element, indices = numbering(table, "element"), index_columns(table)
        channels = table.where(lambda label: label.has("channel"))
        # A channel that drives several elements does not number them.
        if element is None and all(table.kinds(c).max() + 1 == len(table.lines) for c in channels):
            element = numbering(table, "element", "channel")
        element = next(reversed(indices), None) if element is None else element
        lengths = table.where(lambda label: label.unit not in ("deg", "rad"))
        named = {x: [column for column in lengths if table.labels[column].has(x)] for x in "xyz"}
        found = [table.only(f"{x} coordinate", named[x]) for x in "xyz"]
        axes = {axis: column for axis, column in enumerate(found) if column is not None}
        if not axes and _is_lying(table, kind_of(file)):
            note("a column for each element")
            table = table.turned(table.occupied(), table.labels[:1] * len(table.lines))
            axes = dict(enumerate(range(len(table.labels))))
        axes, element = (axes, element) if axes else _unnamed(table, element)
        units, xyz = _units(table, axes), np.zeros((len(table.lines), 3))
        for axis, column in axes.items():
            # A unit such as λ/2 has a factor. A column with no unit has that of the others.
            stated = [x.scale for c in (column, *axes.values()) if (x := table.labels[c]).unit]
            xyz[:, axis] = table.filled(column) * (next(iter(stated), None) or 1.0)
            # An offset is from the array's centre, but an error is no position.
            offset = ["offset"] * ("offset" in table.labels[column].text.lower())
            table.use([column], "xyz"[axis], units.get(axis), "position", *offset)
        check_repeats(table, combined(*xyz.T), "position", "z", "element")
        xyz = xyz[row_order(table, element)]
        note(f"the positions of {counted(len(xyz), 'element')}", first=True)
        settle(table)
    xyz *= [METRES.get(units.get(axis, ""), 1.0) for axis in range(3)]
    return ElementPositions(xyz, "wavelengths" not in units.values() if units else None)


def _is_lying(table: DataTable, kind: str) -> bool:
    """Whether a bare matrix has a column per element, as MATLAB holds positions."""
    rows, columns = len(table.lines), len(table.occupied())
    if table.has_header or rows not in (2, 3) or columns < 2:
        return False
    if columns > 3 + table.counts_rows(0):
        return True
    clause = f"its {rows} × {columns} numbers may have a row or a column for each element"
    remedy = "Give the coordinates under the names x, y and z"
    if (rows, columns) == (2, 3) and kind not in ("text", "xlsx"):
        raise FileError(f"{clause}. {remedy}")
    if (rows, columns) == (2, 3) or kind in ("mat", "hdf5") or (kind != "text" and rows == columns):
        doubt(f"{clause}, and are read with a row for each. {remedy}")
    return False


def _unnamed(table: DataTable, element: int | None) -> tuple[dict[int, int], int | None]:
    """The column of each axis and that of the element numbers, where no header names an axis."""
    columns = [c for c in range(len(table.labels)) if not (table.is_empty(c) or c in table.uses)]
    if table.has_header and len(columns) != 1:
        raise lacks(table, "a coordinate", _EXAMPLE)
    if len(columns) == 4:
        element = columns.pop(0)
        table.use([element], "element number")
    elif len(columns) > 1 and len(table.lines) > 2 and table.counts_rows(columns[0]):
        raise FileError(
            f"its first column may number the elements or be x. Add a header such as {_EXAMPLE}"
        )
    if not 1 <= len(columns) <= 3:
        raise lacks(table, "each coordinate", _EXAMPLE)
    return {1: columns[0]} if len(columns) == 1 else dict(enumerate(columns)), element


def _units(table: DataTable, axes: dict[int, int]) -> dict[int, str]:
    """The unit of each axis, from the headers or a title like `positions in mm`; or none at all."""
    for axis, column in axes.items():
        check_unit(table, column, _LENGTHS, f"{'xyz'[axis]}_mm")
    stated = {a: unit for a, c in axes.items() if (unit := table.labels[c].unit) in _LENGTHS}
    kinds = set(stated.values()) or _units_in_notes(table.notes)
    if len(kinds) == 1:
        return dict.fromkeys(axes, kinds.pop())
    if kinds and (len(stated) < len(axes) or "wavelengths" in kinds):
        raise FileError(f"its coordinates have different units. Use one, as in {_EXAMPLE}")
    return stated


def _units_in_notes(notes: tuple[str, ...]) -> set[str]:
    topic = re.compile(r"(?i)position|coordinate|dimension|unit|^\W*[(\[]\w+[)\]]\W*$")
    relevant = " ".join(filter(topic.search, notes))
    if re.search(r"(?i)half.?(wave|lambda)|(λ|lambda|wavelengths?)\s*/\s*\d", relevant):
        raise FileError(
            "its title speaks of fractions of a wavelength. Put the unit in the headers, as in "
            '"x (λ/2)"'
        )
    words = re.findall(r"(?i)(?:\bin\s+|\bunits?\W+|[(\[](?=\w+[)\]]))([^\W\d]+)", relevant)
    return {unit for word in words if (unit := parse_label(word).unit) in _LENGTHS}
