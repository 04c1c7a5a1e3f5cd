"""Paths held as arrays of (steps, paths)."""

from dataclasses import replace

import numpy as np

from pilotbeam._formats.account import FileError, note
from pilotbeam._formats.containers import Arrays, numeric
from pilotbeam._formats.loading import label_of, passed_over, require_read, table_from_arrays
from pilotbeam._formats.source import check_size
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.schema import is_value
from pilotbeam._types import Complex


def has_matrices(arrays: Arrays) -> bool:
    """Whether the gains are a matrix, and not a column with a row for each path."""
    gains = _gains(arrays)
    if any(gain.squeeze().ndim > 1 or gain.dtype == object for gain in gains):
        return True
    counted = any(map(_is_clock, arrays))
    return not counted and any(gain.ndim > 1 for gain in gains)


def table_of_matrices(arrays: Arrays) -> DataTable:
    """A table with a row for each step and path. A vector belongs to the steps or to the paths."""
    arrays = {name: _padded(array) for name, array in arrays.items()}
    require_read(arrays)
    arrays = {name: _matrix(array) for name, array in numeric(arrays).items()}
    gain = max(_gains(arrays), key=np.size)
    if gain.ndim > 2:
        raise FileError(
            f"its gains have shape {gain.shape}. Keep one link and one antenna at each end, which "
            "leaves (steps, paths)"
        )
    clocks = [name for name in arrays if _is_clock(name) and arrays[name].squeeze().ndim == 1]
    # A clock shows which way the matrices lie.
    if clocks and arrays[clocks[0]].size == gain.shape[1] != gain.shape[0]:
        arrays, gain = {name: array.T for name, array in arrays.items()}, gain.T
    steps, paths = gain.shape
    columns, others = {}, {}
    for name, array in arrays.items():
        if array.shape == gain.shape:
            columns[name] = array.ravel()
        elif array.size == steps and (name in clocks or steps != paths):
            columns[name] = np.repeat(array, paths)
        elif array.size == paths != steps or (array.size == 1 and label_of(name).is_known):
            columns[name] = np.resize(array, gain.size)
        elif label_of(name).has("departure", "arrival", "delay", "phi", "theta", "phase") and (
            not label_of(name).has("position")
        ):
            raise FileError(
                f'the array "{name}" has shape {array.shape}, and the gains {gain.shape}. '
                "Give each as (steps, paths)"
            )
        else:
            others[name] = array
    passed_over(others)
    if not any(map(_is_clock, columns)):
        columns["step"] = np.repeat(np.arange(steps), paths)
    note("arrays of (steps, paths)")
    table = table_from_arrays(columns)
    return replace(table, lines=np.repeat(np.arange(1, steps + 1), paths), line_word="step")


def _is_clock(name: str) -> bool:
    return label_of(name).has("step", "time") or name == "t"


def _gains(arrays: Arrays) -> list[Complex]:
    return [a for name, a in arrays.items() if np.iscomplexobj(a) or is_value(label_of(name))]


def _padded(array: Complex) -> Complex:
    """Lists of different lengths, one for each step, as a matrix with NaN for no path."""
    if array.dtype != object or not all(isinstance(row, list) for row in array.flat):
        return array
    widest = max(map(len, array.flat), default=0)
    check_size(values=array.size * widest)
    try:
        return np.array([row + [None] * (widest - len(row)) for row in array.flat], dtype=float)
    except (TypeError, ValueError):
        return array


def _matrix(array: Complex) -> Complex:
    """Without the axes of one link and one antenna, which lie between the steps and the paths."""
    if array.ndim > 2 and array.size == len(array) * array.shape[-1]:
        return array.reshape(len(array), -1)
    return np.atleast_2d(np.squeeze(array) if array.ndim > 2 else array)
