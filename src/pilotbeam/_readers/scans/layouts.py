"""Other layouts as tables with a column of angles: bare matrices, angles in the header, arrays."""

import math
import re
from dataclasses import replace

import numpy as np

from pilotbeam._formats.account import FileError, listing, note
from pilotbeam._formats.containers import Arrays, numeric
from pilotbeam._formats.labels import parse_label
from pilotbeam._formats.loading import check_name, choose, label_of, require_read, table_from_arrays
from pilotbeam._formats.options import FileOptions, relabelled
from pilotbeam._formats.settings import unfolded
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.schema import is_direction, is_frequency, lacks
from pilotbeam._readers.scans.scan import Request
from pilotbeam._types import Complex, Real


def with_angles_in_a_column(table: DataTable, owner: str) -> DataTable:
    """A table that has a column for each angle, with a row for each angle instead."""
    table = table if table.has_header else _with_first_row_as_header(table)
    # A header such as `θ=-60`, `-60°` or `gain_db az -60`.
    at_an_angle = (
        r"(?i)(?P<value>\D*?)[\s_@(]*(?P<name>[θφ]|theta|phi|(?:az|elev|ang|deg)[a-z]*)?[\s_=:(]*"
        r"(?P<at>[-+−]?\d+(?:[.,]\d+)?)[\s_]*(?P<unit>°|deg[a-z]*|rad)?\)?(?P<rest>\D*)"
    )
    matches = {c: m for c, x in enumerate(table.labels) if (m := re.fullmatch(at_an_angle, x.text))}
    names = {match["name"] or "" for match in matches.values()}
    if len(matches) < 2 or len(names) > 1 or table.where(lambda label: label.is_variable):
        return table
    labels, name, first = list(table.labels), names.pop(), next(iter(matches.values()))
    # The corner of a matrix may name its rows and its columns, as in `theta\phi`.
    down, *across = re.split(r"\s*[\\/]\s*", labels[0].text, maxsplit=1)
    is_wide = len(matches) > len(table.lines) > 1 and not (first["value"] or across)
    if is_wide and is_direction(parse_label(down)) and table.counts_rows(0) and "-" in first[0]:
        down, across = "", [down]
    if across and 0 not in matches:
        labels[0], name = parse_label(down), name or across[0]
    axes = [x for c, x in enumerate(labels) if c not in matches and not (c and x.unknown)]
    own = {word for label in filter(is_direction, axes) for word in label.words or {"angle"}}
    at = {c: m["at"].replace("−", "-").replace(",", ".") for c, m in matches.items()}
    angles, words = np.unique([float(text) for text in at.values()]), parse_label(name).words
    counts = angles[0] in (0, 1) and np.all(np.diff(angles) == 1)
    marked = name or first["unit"] or angles[0] * angles[-1] < 0 or not (first["value"] or counts)
    pairs = ({"theta", "phi"}, {"azimuth", "elevation"})
    is_other = any(own & pair and words & pair - own for pair in pairs) and not counts
    is_other &= bool(first["unit"] or "=" in first[0] or not first["value"])  # not re_theta_10
    if not (is_other or (marked and own <= {"elevation", "el", "zenith"} and not own & words)):
        return table
    for column, match in matches.items():
        setting = (name or "azimuth", at[column] + (match["unit"] or "").replace("°", "deg"))
        value = parse_label(f"{match['value']} {match['rest']}".strip() or "value")
        is_complex = labels[column].is_complex
        labels[column] = replace(value, text=match[0], settings=(setting,), is_complex=is_complex)
    values = table.values
    if not own and len(matches) == len(labels):
        labels, values = [*labels, parse_label(owner)], np.c_[values, range(len(values))]
    elif not (0 in matches or own or labels[0].is_known or np.any(values[:, 0].real < 0)):
        labels[0] = replace(parse_label(owner), text=labels[0].text or "column 1")
    note("a column for each angle")
    return unfolded(replace(table, labels=tuple(labels), values=values))


def _with_first_row_as_header(table: DataTable) -> DataTable:
    """A row of angles looks like data. So do names that run down the first column."""
    if len(table.labels) > 2 and table.is_empty(-1):  # Each row ends in a separator.
        table = table.with_columns(range(len(table.labels) - 1))
    row, names = table.values[0].real, table.texts.get(0, {})
    if len(names) == len(table.lines) > 1 and is_direction(parse_label(names[0])):
        return table.turned(range(1, len(row)), map(parse_label, names.values()))
    heads = {c: cells[0] for c, cells in table.texts.items() if 0 in cells}
    named = [*heads] or [0]
    at = np.unwrap(np.delete(row, named), period=360)
    is_angles = _is_even(at) and not _is_even(table.values[:, named[0]].real)
    if len(table.lines) < 2 or not (is_angles or (np.isnan(row[named[0]]) and _is_sorted(at))):
        return table
    texts = {c: f"{x:.15g}{table.labels[c].unit or ''}" for c, x in enumerate(row)}
    texts |= heads or ({} if _is_even(row) else {0: ""})
    labels = tuple(map(parse_label, texts.values()))
    return replace(table.with_rows(np.arange(len(table.lines)) > 0), labels=labels)


def _is_sorted(values: Real) -> bool:
    return len(values) > 3 and abs(np.sign(np.diff(values)).mean()) == 1


def _is_even(values: Real) -> bool:
    return _is_sorted(values) and np.allclose(np.diff(values), values[1] - values[0], rtol=0.02)


def with_header(table: DataTable, request: Request) -> DataTable:
    """Name the columns of a bare table: the angle, then complex values, pairs of parts or gains."""
    if table.has_header:
        return table
    columns, is_element = table.occupied(), request.owner == "element"
    count, values = len(columns) - 1, table.values[:, columns]
    is_paired = request.options.magnitude_unit and count and count % 2 == 0 and np.isrealobj(values)
    # In a matrix that is complex throughout, a real second column may be the elevation.
    is_real = not (np.any(np.abs(values[:, 1:2].imag) > 0) or np.all(values[:, 1:2] == 1))
    if count and table.is_complex(columns[1]) and not (is_real and table.is_complex(columns[0])):
        names = list(map(str, range(count)))
    elif is_paired and (is_element or np.all(np.ptp(values[:, 2::2], axis=0) > 180)):
        names = [f"{part}_{n}" for n in range(count // 2) for part in ("mag", "phase")]
    elif not is_element and count and _is_sorted(values[:, 0].real):
        names = [f"gain_{n}" for n in range(count)]
    else:
        pairs = ' or, for an angle and pairs of magnitude and phase, set magnitude_unit to "db"'
        raise lacks(table, "the angle", request.example + pairs * is_element)
    labels = list(table.labels)
    for column, name in zip(columns, ["azimuth", *names], strict=True):
        named = parse_label(name)
        labels[column] = replace(labels[column], words=named.words, numbers=named.numbers)
    return replace(table, labels=tuple(labels))


def as_table(arrays: Arrays, options: FileOptions) -> DataTable:
    """Vectors of angles beside a matrix of responses, or beside a grid of them, as a table."""
    variable = options.variable
    named = {
        name: array
        for name, array in numeric(arrays).items()
        if is_direction(label_of(name)) and not np.iscomplexobj(array) and name != variable
    }
    rest = {name: np.squeeze(array) for name, array in arrays.items() if name not in named}
    axes = _axes(named, rest)
    if not any(axis.size > 1 for axis in axes.values()):
        name = choose(arrays, variable)
        check_name(name, "table", options)
        return relabelled(table_from_arrays({"": arrays[name]}), options.columns)
    rows = max(axis.size for axis in axes.values())
    for name, array in numeric(rest).items():
        if is_frequency(label_of(name)) and np.isrealobj(array):
            axes[name] = rest.pop(name).ravel()
    matrices = [name for name, a in rest.items() if np.iscomplexobj(a) and a.ndim > 1]
    polarised = all(label_of(name).has("theta", "phi", "lhcp", "rhcp") for name in matrices)
    if variable is not None or (len(matrices) > 1 and not polarised):
        name = choose(rest, variable, "response", "responses")
        rest = {"response" if np.iscomplexobj(rest[name]) else name: rest[name]}
    require_read(rest)
    # Axes of one length belong together, and those of different lengths span a grid.
    axes = dict(sorted(axes.items(), key=lambda x: not label_of(x[0]).has("azimuth", "phi")))
    sizes, rest = list(dict.fromkeys(a.size for a in axes.values() if a.size > 1)), numeric(rest)
    grids = {k: a for k, a in rest.items() if a.ndim > 2 or {*a.shape} == {*sizes} != {rows}}
    if grids and (len(sizes) > 1 or any(map(np.iscomplexobj, grids.values()))):
        rest |= {name: _unrolled(name, grid, sizes, axes) for name, grid in grids.items()}
        lines, rows = dict(zip(sizes, np.indices(sizes), strict=True)), math.prod(sizes)
        axes = {k: a[lines[a.size].ravel()] if a.size > 1 else a for k, a in axes.items()}
    axes = {name: np.repeat(a, rows) if a.size == 1 else a for name, a in axes.items()}
    if any(array.shape == (rows, rows) for array in rest.values()):
        note("a square matrix, with a row for each direction")
    return table_from_arrays(axes | rest, rows)


def _axes(named: Arrays, rest: Arrays) -> Arrays:
    """The angles as vectors. MATLAB's toolboxes hold azimuth and elevation in one matrix."""
    lengths = {length for array in rest.values() for length in array.shape}
    for name, array in named.items():
        is_pair = array.ndim == 2 and array.shape.count(2) == 1 and array.size // 2 in lengths
        if is_pair and len(named) == 1 and not label_of(name).has("theta", "phi"):
            unit = label_of(name).unit or ""
            names = [f"{name}.{x} {unit}".strip() for x in ("azimuth", "elevation")]
            return dict(zip(names, array if len(array) == 2 else array.T, strict=True))
    return {name: array.ravel() for name, array in named.items()}


def _unrolled(name: str, grid: Complex, sizes: list[int], axes: Arrays) -> Complex:
    """A grid with axes of these `sizes` in any order, as (points, elements)."""
    if grid.ndim > len(sizes) + 1 or any(grid.shape.count(size) != 1 for size in sizes):
        raise FileError(
            f'the shape {grid.shape} of "{name}" does not show which axes belong to '
            f"{listing(axes)}. Keep one frequency, and give each direction a row with its angles"
        )
    order = [grid.shape.index(size) for size in sizes]
    return np.moveaxis(grid, order, range(len(sizes))).reshape(math.prod(sizes), -1)
