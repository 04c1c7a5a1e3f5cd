"""Rows in the order of the numbers that they carry, and long rows gathered into a matrix."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from pilotbeam._formats.account import FileError, doubt
from pilotbeam._formats.source import check_size
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.audit import unused
from pilotbeam._types import Complex, Index


def check_no_gaps(numbers: Index, what: str) -> None:
    """Refuse sorted, distinct numbers that skip one, as that would shift all that follow."""
    steps = np.diff(numbers)
    if steps.size and steps.max() > steps.min():
        skipped = numbers[np.argmax(steps > steps.min())] + steps.min()
        raise FileError(f"{what} skip number {skipped}. Add it, or renumber them")


def check_once(table: DataTable, keys: Index, what: str, remedy: str = "Keep one of them") -> None:
    """Refuse a row whose key, which stands for its `what`, is that of an earlier row."""
    if (again := occurrence(keys) > 0).any():
        first, second = (f"{table.line_word} {n}" for n in table.lines[keys == keys[again][0]][:2])
        raise FileError(f"{second} repeats the {what} of {first}. {remedy}")


def numbered(table: DataTable, column: int, what: str) -> tuple[Index, Index]:
    """The different numbers in a column, and each row's place among them. Beams may skip some."""
    numbers, places = np.unique(table.whole(column), return_inverse=True)
    check_no_gaps(numbers if what == "element" else numbers[:1], f"the {what}s")
    return numbers, places


def row_order(table: DataTable, column: int | None, what: str = "element") -> Index:
    """The rows in the order of a column that numbers each once, or as they stand without one.

    An unused column that numbers them otherwise is refused, unless it has mere labels such as `A3`.
    """
    if column is not None:
        check_once(table, numbers := table.whole(column), what)
        check_no_gaps(np.sort(numbers), f"the {what}s")
        return np.argsort(numbers)
    rows = np.arange(len(table.lines))
    for other in unused(table):
        named = table.numbers_of_names(other)
        values = table.values[:, other].real if named is None else named
        if set(np.sort(values) - rows) in ({0}, {1}) and len(rows) > 2 and min(np.diff(values)) < 0:
            doubt(
                f"{table.name(other)} may number the {what}s, which would change their order. "
                f'Say so with {table.setting(other, what)}, or set that column to "ignore"',
                fatal=named is None,
            )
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


def gathered(
    values: Complex, *places: Index, least: Sequence[int] = (), fill: float = np.nan
) -> Complex:
    """`values` (n, ...) at their `places`, each (n,), on one new axis each, and `fill` elsewhere.

    The first axes have at `least` these lengths.
    """
    sizes = (int(place.max(initial=0)) + 1 for place in places)
    shape = [*map(max, zip_longest(sizes, least, fillvalue=0)), *values.shape[1:]]
    check_size(values=math.prod(shape))
    matrix = np.full(shape, fill, values.dtype)
    matrix[places] = values
    return matrix
