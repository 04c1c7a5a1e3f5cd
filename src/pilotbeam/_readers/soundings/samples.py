"""Received samples: an array, a pair of arrays, a table, or a raw recording."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pilotbeam._formats import loading
from pilotbeam._formats.account import FileError, accounting, doubt, note
from pilotbeam._formats.containers import Arrays, numeric
from pilotbeam._formats.options import NO_OPTIONS, FileOptions
from pilotbeam._formats.source import check_size, kind_of
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns import schema
from pilotbeam._readers.columns.audit import check_repeats, opened, settle, unused
from pilotbeam._readers.columns.keys import check_once, combined, gathered, occurrence
from pilotbeam._readers.columns.parts import complex_values
from pilotbeam._types import Complex, Index, PathLike

# Single precision resolves 7 digits. Other data, taken for it, spread over 76.
_WIDEST_SPREAD = 1e20
_AXES = ("sounding", "polarisation", "chain", "beam", "subcarrier", "symbol")  # the slowest first


def read_samples(
    path: PathLike,
    options: FileOptions = NO_OPTIONS,
    *,
    sounding: Mapping[str, int] | None = None,
    name: str = "samples",
) -> Complex:
    """Samples in the shape that they were stored in. Among arrays, the one of this `name`.

    Tables and raw recordings have no shape of their own, and take that of a `sounding` after a
    first axis that counts them. Its axes are named as in `_AXES`.
    """
    with opened(path, options) as file:
        if kind_of(file) == "raw":
            samples = _shaped(_from_recording(file), sounding)
        elif isinstance(contents := loading.load(file, options), DataTable) or (
            loading.are_columns(contents, options) and contents.keys() & _AXES
        ):
            table = loading.table_of(contents, options)
            samples = _shaped(_from_table(table, sounding or {}), sounding)
        else:
            samples = _from_arrays(contents, options, name)
        note(f"{name} of shape {samples.shape}", first=True)
    return samples


def read_soundings(
    path: PathLike, pilots: PathLike | None, options: FileOptions, axes: Mapping[str, int]
) -> tuple[Complex, Complex | None]:
    """Samples, and the pilot symbols if they are raw. `variable` is for the samples alone."""
    if pilots is None:
        return read_samples(path, options, sounding=axes), None
    with accounting(None, {}):
        symbols = read_samples(pilots, options.model_copy(update={"variable": None}), name="pilots")
        return read_samples(path, options, sounding={**axes, "symbol": symbols.size}), symbols


def _from_arrays(arrays: Arrays, options: FileOptions, usual: str) -> Complex:
    real = {name: a for name, a in numeric(arrays).items() if np.isrealobj(a) and a.size > 1}
    parts = {name: array for name, array in real.items() if schema.part_of(loading.label_of(name))}
    usual = usual if usual in arrays else "samples"
    whole = [name for name, array in arrays.items() if np.iscomplexobj(array)]
    if len(parts) < 2 or whole or usual in arrays or options.variable is not None:
        lone = whole[0].rpartition(".")[2] if len(whole) == 1 and usual not in arrays else usual
        name = loading.choose(arrays, options.variable, usual, lone.lower())
        loading.check_name(name, usual, options)
        return arrays[name]
    shape = max(parts.values(), key=np.size).shape
    parts = {name: array.ravel() for name, array in parts.items() if array.shape == shape}
    loading.passed_over({name: array for name, array in arrays.items() if name not in parts})
    table = loading.table_from_arrays(parts)
    values = complex_values(table, ()).values
    if values.shape[1] > 1:
        raise FileError('it holds several sets of samples. Set all but one to "ignore" in columns')
    settle(table)
    return values.reshape(shape)


def _from_recording(file: Path) -> Complex:
    """Pairs of little-endian 32-bit floats, as GNU Radio and SigMF's cf32_le write them."""
    size = file.stat().st_size
    check_size(values=size // 8)
    parts = np.fromfile(file, "<f4")
    with np.errstate(invalid="ignore"):
        sizes = np.abs(parts[np.isfinite(parts) & (parts != 0)]).astype(float)
    low, high = np.quantile(sizes, [0.05, 0.95]) if sizes.size else (0, 0)
    plausible = low > np.finfo("f4").tiny and high < _WIDEST_SPREAD * low and parts[::2].any()
    if size % 8 or not plausible or np.isnan(parts).mean() > 0.1:
        raise FileError(
            "it is binary, but does not read as raw complex64: pairs of little-endian 32-bit "
            "floats. Convert it to that, or save it with numpy.save"
        )
    note("raw complex64")
    return parts.view("<c8")


def _from_table(table: DataTable, sizes: Mapping[str, int]) -> Complex:
    """The samples with an axis for each column that numbers one, and NaN for absent rows.

    The values of one row lie along the last axis that no column numbers, short of the symbols.
    Rows with the same numbers belong to soundings that follow each other.
    """
    if not table.has_header:
        if not any(map(table.is_complex, columns := schema.bare_columns(table))):
            raise schema.lacks(table, "the parts of a sample", "re_0, im_0, re_1, im_1")
        return table.numbers(columns)
    schema.index_columns(table)
    axes = {axis: column for axis in _AXES if (column := schema.numbering(table, axis)) is not None}
    values = complex_values(table, set(table.uses)).values
    if "sounding" in axes and occurrence(combined(*map(table.kinds, axes.values()))).any():
        for column in unused(table):  # One with as many values as an axis has may number it.
            fitting = [x for x in sizes.keys() - axes if sizes[x] == table.kinds(column).max() + 1]
            if len(fitting) == 1 < sizes[fitting[0]] and values.shape[1] == 1:
                axes[fitting[0]] = schema.guessed(table, column, fitting[0])
    if placed := [_places(table, axes[x], x, sizes.get(x, 0)) for x in _AXES if x in axes]:
        places, least = zip(*placed, strict=True)
        free = [axis for axis in sizes if axis not in axes and axis != "symbol"] or ["beam"]
        if "sounding" in axes:
            check_repeats(table, keys := combined(*places), "sample", *reversed(free), "symbol")
            check_once(table, keys, "numbers", "Add a column such as chain, beam or subcarrier")
        else:
            places, least = (occurrence(combined(*places)), *places), (0, *least)
        grid = gathered(values, *places, least=least)
        across = 1 + sum(axis in axes for axis in _AXES[1 : _AXES.index(free[-1])])
        values = grid[..., 0] if grid.shape[-1] == 1 else np.moveaxis(grid, -1, across)
    settle(table)
    return values


def _places(table: DataTable, column: int, axis: str, size: int) -> tuple[Index, int]:
    """Each row's place on an axis, and its least length. Unused subcarriers may have no rows."""
    is_named = axis == "polarisation" or np.any(table.values[:, column].real % 1 > 0)
    cells = table.kinds(column) if is_named else table.whole(column)  # names may be frequencies
    numbers, places = np.unique(cells, return_inverse=True)
    numbers //= np.gcd.reduce(np.diff(numbers)) if np.ptp(numbers) >= size > 0 else 1
    if axis == "subcarrier" and not is_named and size / 2 < (span := np.ptp(numbers) + 1) <= size:
        # They count from 0, from 1 or from the carrier. Others are taken to be centred.
        starts = numbers[0] + np.array([0, -1, size // 2])
        start = next((x for x in starts if 0 <= x <= size - span), (size - span) // 2)
        if span < size:
            doubt(
                f"{table.name(column)} spans {span} of the band's {size} subcarriers. Check that "
                f"the first {start} and the last {size - span - start} are unused"
            )
        return numbers[places] - numbers[0] + start, size
    if axis != "sounding" and len(numbers) > 1 and np.ptp(np.diff(numbers)):
        doubt(
            f"{table.name(column)} skips numbers, and those it has are taken in rising order. "
            "Check that none is missing"
        )
    return places, 0


def _shaped(values: Complex, axes: Mapping[str, int] | None) -> Complex:
    """Values in reading order as whole soundings, unless their own axes say otherwise."""
    if axes is None:
        return values
    sounding = tuple(axes.values())
    size, rows = math.prod(sounding), values.shape[1:]
    lengths = [length for length in sounding if length > 1]
    # A row may hold a sample, a sounding, or the last axes of one.
    fits = math.prod(rows) in {math.prod(lengths[n:]) for n in range(len(lengths) + 1)}
    if len(rows) > 1:
        fits = [length for length in rows if length > 1] == lengths
    if not fits or values.size % size:
        raise FileError(
            f"its {' × '.join(map(str, values.shape))} samples are not whole soundings of "
            f"{' × '.join(map(str, sounding))}: {', '.join(f'{axis}s' for axis in axes)}, "
            "in that order. Check that it belongs to these beams and is complete"
        )
    return values.reshape(-1, *sounding)
