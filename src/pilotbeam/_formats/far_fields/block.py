"""One element's far field at one frequency."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pilotbeam._formats.account import FileError
from pilotbeam._formats.source import check_size
from pilotbeam._types import Complex, Real

_SPACES = str.maketrans(",;", "  ")  # HFSS allows both between numbers.
Fields = tuple[Real, Real, Complex, Complex]  # θ and φ in degrees, Eθ and Eφ, for each direction


@dataclass(frozen=True, eq=False)
class Block:
    """A block of a file. Its numbers are parsed only if its frequency is the wanted one."""

    frequency_hz: float | None
    fields: Callable[[], Fields]
    origin_m: Real | None = None  # (3,), the point to which its phase refers
    axes: Real | None = None
    """(3, 3), whose rows are the x, y and z from which it counts its angles."""
    power_w: float | None = None  # the power that drove the element


def numbers_in(text: str, count: int, what: str) -> Real:
    """The `count` finite numbers in a piece of a header."""
    try:
        values = [float(word) for word in text.translate(_SPACES).split()]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise FileError(f'"{text.strip()[:60]}" is not {what}. Export the far field again')
    return np.array(values)


def rows_in(text: str, rows: float | None, columns: int | None) -> Real:
    """The numbers of a block, (rows, columns), which must be as many as its header declares."""
    lines = [line for line in text.translate(_SPACES).split("\n") if line.strip()]
    if not lines or (rows is not None and len(lines) != rows):
        declared = "" if rows is None else f" where its header declares {rows:,.0f}"
        cause = "was cut short" if not lines or len(lines) < (rows or 0) else "was edited"
        raise FileError(
            f"a block has {len(lines):,} rows{declared}, so the file {cause}. Export it again"
        )
    columns = columns or len(lines[0].split())
    check_size(values=len(lines) * columns)
    try:
        values = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        values = np.empty((0, 0))
    if values.shape[1] != columns or not np.isfinite(values).all():
        for line in lines:
            numbers_in(line, columns, f"a row of {columns} numbers")
        raise FileError("its rows are not plain numbers. Export the far field again")
    return values


def fields_in(text: str, rows: float, columns: int, order: Sequence[int]) -> Fields:
    """Of a block with θ, φ, Re Eθ, Im Eθ, Re Eφ and Im Eφ in the columns that `order` lists."""
    theta, phi, *parts = (column.copy() for column in rows_in(text, rows, columns).T[list(order)])
    return theta, phi, parts[0] + 1j * parts[1], parts[2] + 1j * parts[3]


def frame(z: Real, x: Real) -> Real:
    """The unit axes (3, 3) of a frame with this z, and an x as near to this one as may be."""
    y = np.cross(z, x)
    if not np.linalg.norm(y) > 1e-9:
        raise FileError("the axes in its header are zero or parallel. Export the far field again")
    axes = np.array([np.cross(y, z), y, z])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))
