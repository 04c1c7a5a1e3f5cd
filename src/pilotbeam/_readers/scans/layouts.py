"""Other layouts as tables with a column of angles: bare matrices, angles in the header, arrays."""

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
from pilotbeam._readers.columns.frequencies import choose_frequency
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
    if len(matches) < 2 or len(names) > 1 or table.variables:
        return table
    labels, name, first = list(table.labels), names.pop(), next(iter(matches.values()))
    # The corner of a matrix may name its rows and its columns, as in `theta\phi`.
    down, *across = re.split(r"\s*[\\/]\s*", labels[0].text, maxsplit=1)
    is_wide = len(matches) > len(table.lines) > 1 and not (first["value"] or across)
    if is_wide and is_direction(parse_label(down)) and table.counts_rows(0) and "-" in first[0]:
        down, across = "", [down]
    if across and 0 not in matches:
        labels[0], name = parse_label(down), name or across[0]
    axes = [x for c, x in enumerate(labels) if c not in matches and is_direction(x)]
    own = {word for label in axes for word in label.words or {"angle"}}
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
        labels[column] = replace(value, text=match[0], settings=(setting,))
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
        values = table.numbers(range(1, len(row))).T
        labels, lines = tuple(map(parse_label, names.values())), np.arange(len(values)) + 2
        return DataTable(labels, values, lines, line_word="column")
    is_angles = _is_even(row[1:]) and not _is_even(table.values[:, 0].real)
    if len(table.lines) < 2 or not (is_angles or (np.isnan(row[0]) and _is_sorted(row[1:]))):
        return table
    texts = [f"{x:.15g}{label.unit or ''}" for x, label in zip(row, table.labels, strict=True)]
    labels = tuple(map(parse_label, [texts[0] if _is_even(row) else names.get(0, ""), *texts[1:]]))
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
        labels[column] = replace(parse_label(name), text="", unit=labels[column].unit)
    return replace(table, labels=tuple(labels))


def as_table(arrays: Arrays, options: FileOptions, frequency_hz: float | None) -> DataTable:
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
    clock = {
        name: rest.pop(name)
        for name in numeric(rest)
        if is_frequency(label_of(name)) and np.isrealobj(rest[name])
    }
    matrices = [name for name, a in rest.items() if np.iscomplexobj(a) and a.ndim > 1]
    polarised = all(label_of(name).has("theta", "phi", "lhcp", "rhcp") for name in matrices)
    if variable is not None or (len(matrices) > 1 and not polarised):
        name = choose(rest, variable, "response", "responses")
        rest = {"response" if np.iscomplexobj(rest[name]) else name: rest[name]}
    require_read(rest)
    rest = numeric(rest)
    for name, frequencies in clock.items():
        has_more = any(array.ndim > len(axes) + 1 for array in rest.values())
        if frequencies.size > 1 and (frequencies.size != rows or has_more):
            rest, clock[name] = _at_frequency(rest, name, frequencies.ravel(), frequency_hz)
    sizes = sorted({axis.size for axis in axes.values()})
    grids = {name: a for name, a in rest.items() if a.ndim == 3 or sorted(a.shape) == sizes}
    if len(axes) == 2 and any(grid.ndim > 1 for grid in grids.values()):
        axes = dict(sorted(axes.items(), key=lambda x: not label_of(x[0]).has("azimuth", "phi")))
        rest |= {name: _unrolled(name, grid, axes) for name, grid in grids.items() if grid.ndim > 1}
        lines = np.meshgrid(*axes.values(), indexing="ij")
        axes = {name: line.ravel() for name, line in zip(axes, lines, strict=True)}
        rows = lines[0].size
    axes = {name: np.repeat(a, rows) if a.size == 1 else a for name, a in (axes | clock).items()}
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


def _at_frequency(
    arrays: Arrays, name: str, frequencies: Complex, wanted_hz: float | None
) -> tuple[Arrays, Complex]:
    """The arrays at one of the `frequencies`, which are an axis of theirs, and that frequency."""
    keep, _ = choose_frequency(frequencies, label_of(name).scale, wanted_hz, f'"{name}"')
    chosen = dict(arrays)
    for key, array in arrays.items():
        if array.ndim > 1 and array.shape.count(len(keep)) != 1:
            raise FileError(
                f'the shape {array.shape} of "{key}" does not show which axis belongs to "{name}". '
                f'Keep one frequency, or set columns = {{ "{name}" = "ignore" }}'
            )
        if array.ndim > 1:
            chosen[key] = array.take(keep.argmax(), axis=array.shape.index(len(keep)))
    return chosen, frequencies[keep][:1]


def _unrolled(name: str, grid: Complex, axes: Arrays) -> Complex:
    """A grid of responses with its axes in any order as (azimuths × elevations, elements)."""
    sizes = [axis.size for axis in axes.values()]
    if any(grid.shape.count(size) != 1 for size in sizes) or sizes[0] == sizes[1]:
        raise FileError(
            f'the shape {grid.shape} of "{name}" does not show which axes belong to '
            f"{listing(axes)}. Give it one row per direction, with both angles for each row"
        )
    order = [grid.shape.index(size) for size in sizes]
    return np.moveaxis(grid, order, [0, 1]).reshape(sizes[0] * sizes[1], -1)
