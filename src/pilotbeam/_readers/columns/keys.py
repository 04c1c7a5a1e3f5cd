"""Rows in the order of the numbers that they carry, and long rows gathered into a matrix."""

import math

import numpy as np

from pilotbeam._formats.account import FileError
from pilotbeam._formats.source import check_size
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.audit import check_order_is_given
from pilotbeam._types import Complex, Index


def check_no_gaps(numbers: Index, what: str) -> None:
    """Refuse sorted, distinct numbers that skip one, as that would shift all that follow."""
    steps = np.diff(numbers)
    if steps.size and steps.max() > steps.min():
        skipped = numbers[np.argmax(steps > steps.min())] + steps.min()
        raise FileError(f"{what} skip number {skipped}. Add it, or renumber them")


def row_order(table: DataTable, column: int | None, what: str = "element") -> Index:
    """The rows in the order of a column that numbers each once, or as they stand without one."""
    if column is None:
        check_order_is_given(table, what)
        return np.arange(len(table.lines))
    numbers = table.whole(column)
    distinct, rows, counts = np.unique(numbers, return_index=True, return_counts=True)
    if counts.max() > 1:
        raise FileError(f"{what} {distinct[counts.argmax()]} has several rows. Keep one of them")
    check_no_gaps(distinct, f"the {what}s")
    return rows


def combined(*numbers: Index) -> Index:
    """One number from 0 for each different combination of the `numbers`, each (rows,)."""
    keys = np.zeros(len(numbers[0]), dtype=int)
    for column in numbers:
        keys = np.unique(keys + 1j * column, return_inverse=True)[1]
    return keys


def occurrence(keys: Index) -> Index:
    """For each key, how many equal keys come before it."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), dtype=int)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def gathered(values: Complex, *places: Index, rows: int = 0, fill: float = np.nan) -> Complex:
    """`values` (n, ...) at their `places`, each (n,), on one new axis each, and `fill` elsewhere.

    The first axis has at least so many `rows`.
    """
    shape = [int(place.max(initial=0)) + 1 for place in places]
    shape = [max(shape[0], rows), *shape[1:], *values.shape[1:]]
    check_size(values=math.prod(shape))
    matrix = np.full(shape, fill, values.dtype)
    matrix[places] = values
    return matrix
