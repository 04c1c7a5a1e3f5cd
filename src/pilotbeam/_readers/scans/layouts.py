"""Named arrays and bare matrices of responses, as tables with headers."""

from dataclasses import replace

import numpy as np

from pilotbeam._formats.account import FileError, listing, note
from pilotbeam._formats.containers import Arrays, numeric
from pilotbeam._formats.labels import parse_label
from pilotbeam._formats.loading import check_name, choose, label_of, require_read, table_from_arrays
from pilotbeam._formats.options import FileOptions, relabelled
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.frequencies import choose_frequency
from pilotbeam._readers.columns.schema import is_direction, is_frequency
from pilotbeam._types import Complex


def with_header(table: DataTable, options: FileOptions, example: str) -> DataTable:
    """Name the columns of a bare table: the angle, then complex values or magnitudes and phases."""
    if table.has_header:
        return table
    columns = table.occupied()
    count = len(columns) - 1
    if _is_angle_then_complex(table, columns):
        names = ["azimuth", *map(str, range(count))]
    elif options.magnitude_unit and count and count % 2 == 0 and np.isrealobj(table.values):
        names = ["azimuth", *(f"{p}_{n}" for n in range(count // 2) for p in ("mag", "phase"))]
    else:
        raise FileError(
            "no header says what its columns hold. "
            f"Add one such as {example} or, if an angle is followed by pairs of magnitude and "
            'phase, set magnitude_unit to "db" or "linear"'
        )
    labels = list(table.labels)
    for column, name in zip(columns, names, strict=True):
        labels[column] = replace(parse_label(name), text="", unit=labels[column].unit)
    return replace(table, labels=tuple(labels))


def _is_angle_then_complex(table: DataTable, columns: list[int]) -> bool:
    if len(columns) < 2 or not table.is_complex(columns[1]):
        return False
    # In a matrix that is complex throughout, a real second column may be the elevation.
    second_is_element = table.has_imaginary_part(columns[1]) or np.all(
        table.values[:, columns[1]] == 1
    )
    return bool(second_is_element or not table.is_complex(columns[0]))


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
        rest = {"response": rest[choose(rest, variable, "response", "responses")]}
    require_read(rest)
    rest = numeric(rest)
    for name, frequencies in clock.items():
        if frequencies.size > 1 and (frequencies.size != rows or len(axes) < _dimensions(rest) - 1):
            rest, clock[name] = _at_frequency(rest, name, frequencies.ravel(), frequency_hz)
    grids = {name: a for name, a in rest.items() if len(axes) == 2 and _is_grid(a, axes)}
    if grids:
        rest |= {name: _unrolled(name, grid, axes) for name, grid in grids.items()}
        lines = np.meshgrid(*(axes[name] for name in _azimuth_first(axes)), indexing="ij")
        axes = {name: line.ravel() for name, line in zip(_azimuth_first(axes), lines, strict=True)}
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
            pair = array if len(array) == 2 else array.T
            return {
                f"{name}.azimuth {unit}".strip(): pair[0],
                f"{name}.elevation {unit}".strip(): pair[1],
            }
    return {name: array.ravel() for name, array in named.items()}


def _dimensions(arrays: Arrays) -> int:
    return max((array.ndim for array in arrays.values()), default=0)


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


def _is_grid(array: Complex, axes: Arrays) -> bool:
    sizes = sorted(axis.size for axis in axes.values())
    return array.ndim == 3 or (sizes[0] != sizes[1] and sorted(array.shape) == sizes)


def _azimuth_first(axes: Arrays) -> list[str]:
    return sorted(axes, key=lambda name: not label_of(name).has("azimuth", "phi"))


def _unrolled(name: str, grid: Complex, axes: Arrays) -> Complex:
    """A grid of responses with its axes in any order as (azimuths × elevations, elements)."""
    sizes = [axes[axis].size for axis in _azimuth_first(axes)]
    if any(grid.shape.count(size) != 1 for size in sizes) or sizes[0] == sizes[1]:
        raise FileError(
            f'the shape {grid.shape} of "{name}" does not show which axes belong to '
            f"{listing(axes)}. Give it one row per direction, with both angles for each row"
        )
    order = [grid.shape.index(size) for size in sizes]
    return np.moveaxis(grid, order, [0, 1]).reshape(sizes[0] * sizes[1], -1)
