"""Put complex values together from the columns that hold their parts."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pilotbeam._formats.account import FileError, doubt, listing
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.audit import check_absent
from pilotbeam._readers.columns.keys import check_no_gaps
from pilotbeam._readers.columns.schema import SIZES, is_value, lacks, part_of
from pilotbeam._readers.columns.units import amplitudes, check_unit, degrees, scales
from pilotbeam._types import Complex

Parts = dict[str | None, list[int]]  # columns by the part that they hold
_PAIR_EXAMPLE = "re_0, im_0, re_1, im_1 or mag_db_0, phase_deg_0, mag_db_1, phase_deg_1"


class Series(NamedTuple):
    """Values in the order of the numbers in their headers."""

    values: Complex  # (rows, n), NaN where missing, in the unit of the first column
    columns: list[int]  # for each of the n, the first column that it came from
    scale: float  # the size of that unit in volts or √mW, or 1 if it has none


def complex_values(
    table: DataTable, taken: Collection[int | None], *, sweep: bool = False, weights: bool = False
) -> Series:
    """The complex values in the columns not `taken`.

    Only `weights` may be real numbers or phases alone.
    """
    parts = _columns_by_part(table, taken)
    whole = any(map(table.is_complex, parts.get(None, [])))
    phases_alone = weights and not whole and table.where(lambda label: label.has("phase"))
    # Beside complex columns, units alone do not show that others are magnitude and phase.
    polar = [table.labels[parts[part][0]] for part in ("magnitude", "phase") if part in parts]
    signals = "abcxy"  # more letters that stand for a complex signal
    if "real" in parts or "imag" in parts:
        columns, imag = _pairs(table, parts, "real", "imag")
        both, scale = _in_one_unit(table, columns + imag, table.reals(columns + imag))
        values = both[:, : len(columns)].astype(complex)
        values.imag = both[:, len(columns) :]
        table.use(columns, "real part", None, *signals)
        table.use(imag, "imaginary part", None, *signals)
    elif len(polar) == 2 and (not whole or all(map(is_value, polar))):
        columns, phase = _pairs(table, parts, "magnitude", "phase")
        units = scales(table, columns)
        size, scale = amplitudes(table, columns) * (units / units[0]), units[0]
        values = size * np.exp(1j * np.radians(degrees(table, phase, [], sweep=sweep)))
    elif "phase" in parts and phases_alone:
        columns, scale = _in_order(table, parts["phase"]), 1.0
        values = np.exp(1j * np.radians(degrees(table, columns, [])))
        check_absent(table)
    else:
        sizes = [c for c in parts.get("magnitude", []) if table.labels[c].has(*SIZES)]
        columns = _whole_values(table, parts.get(None, []), real_allowed=weights and not sizes)
        values, scale = _in_one_unit(table, columns, table.numbers(columns).astype(complex))
        is_complex = any(map(table.is_complex, columns))
        table.use(columns, "complex value" if is_complex else "weight", None, "gain", "magnitude")
    return Series(np.where(np.isnan(values), complex(np.nan, np.nan), values), columns, scale)


def _in_one_unit(table: DataTable, columns: list[int], values: Complex) -> tuple[Complex, float]:
    """Linear values in the unit of the first, and its size. Any unit will do that all share."""
    table.refuse(np.isinf(values), columns, "is infinite. Correct it")
    labels = [table.labels[column] for column in columns]
    shared = len({label.foreign_unit for label in labels}) == 1
    for column, label in zip(columns, labels, strict=True):
        if label.unit in ("db", "deg", "rad") or label.has("power", "loss"):
            raise FileError(
                f"{table.name(column)} is read as a linear amplitude, but its header says "
                f"otherwise. Say what it holds, as with {table.setting(column, 'gain_db')}"
            )
        if not shared:
            check_unit(table, column, ("linear",), "real_v")
    sizes = scales(table, columns)
    return values if np.ptp(sizes) == 0 else values * (sizes / sizes[0]), sizes[0]


def _columns_by_part(table: DataTable, taken: Collection[int | None]) -> Parts:
    parts: Parts = {}
    # `i` is the in-phase part beside `q`, and the imaginary part beside `r`.
    initials = {"r": "real", "i": "imag"} if table.where(lambda x: x.words == {"r"}) else {}
    for column, label in enumerate(table.labels):
        if column not in taken and (label.text or not table.is_empty(column)):
            part = initials.get("".join(label.words)) or part_of(label)
            part = None if table.is_complex(column) else part
            parts.setdefault(part, []).append(column)
    # Beside a column called phase or gain, `heading_deg` or `snr_db` is something else.
    for part, words in (("phase", ("phase",)), ("magnitude", SIZES)):
        if named := [column for column in parts.get(part, []) if table.labels[column].has(*words)]:
            parts[part] = named
    # Beside a gain, a loss is not the amplitude.
    if gains := [c for c in parts.get("magnitude", []) if not table.labels[c].has("loss")]:
        numbers = {table.labels[column].numbers for column in gains}
        others = [c for c in parts["magnitude"] if table.labels[c].numbers not in numbers]
        parts["magnitude"] = sorted(gains + others)
    # Among complex columns, a sibling that is written without its imaginary part of 0.
    series = {table.labels[c].words for c in parts.get(None, []) if table.is_complex(c)}
    for part in ("magnitude", "phase"):
        if siblings := [c for c in parts.get(part, []) if table.labels[c].words in series]:
            parts[None] = sorted(parts[None] + siblings)
    return parts


def _whole_values(table: DataTable, columns: list[int], *, real_allowed: bool) -> list[int]:
    """Those of `columns` that each hold a whole complex value, in order."""
    labels = table.labels
    families = {labels[column].words for column in columns if table.is_complex(column)}
    if not families and real_allowed:
        filled = [labels[column] for column in columns if not table.is_empty(column)]
        if len(filled) == 1 or all(label.numbers for label in filled):
            families = {label.words for label in filled}
    if not families:
        raise lacks(table, "complex values, with both size and phase", _PAIR_EXAMPLE)
    if len(families) > 1 and all(labels[column].numbers for column in columns):
        names = listing(labels[column].text for column in columns)
        raise FileError(f"the columns {names} are not one series. Name them as in {_PAIR_EXAMPLE}")
    chosen = [column for column in columns if labels[column].words in families]
    others = [c for c in columns if labels[c].words not in families and not table.is_empty(c)]
    if others and (real_allowed or len(chosen) > 1) and not labels[chosen[0]].numbers:
        raise FileError(
            f"{table.name(others[0])} is real, unlike the others. "
            "Write its values as complex numbers, or remove it"
        )
    return _in_order(table, chosen)


def _pairs(table: DataTable, parts: Parts, first: str, second: str) -> tuple[list[int], list[int]]:
    """The columns of two parts, matched by the numbers in their headers."""
    ones, others = parts.get(first, []), parts.get(second, [])
    if not (_starts_unnumbered(table, ones) and _starts_unnumbered(table, others)):
        ones, others = ([c for c in x if table.labels[c].numbers] or x for x in (ones, others))
    for columns, partners, missing in ((ones, others, second), (others, ones, first)):
        keys = {table.labels[column].numbers for column in partners}
        alone = [column for column in columns if table.labels[column].numbers not in keys]
        if alone or len(columns) > len(partners):
            name = "imaginary" if missing == "imag" else missing
            raise FileError(
                f"{table.name((alone or columns[-1:])[0])} has no {name} column to go with it. "
                f"Name them as in {_PAIR_EXAMPLE}, in the file or with the key columns"
            )
    ones, others = _in_order(table, ones), _in_order(table, others)
    part_words = {"real", "imag", "r", "i", "q", *SIZES, "level", "phase", "angle"}
    for one, other in zip(ones, others, strict=True) if len(ones) > 1 else ():
        names = [table.labels[column].words - part_words for column in (one, other)]
        if not table.labels[one].numbers and names[0] != names[1]:
            raise FileError(
                f"{table.name(one)} and {table.name(other)} may not be the parts of one element. "
                f"Number the columns as in {_PAIR_EXAMPLE}"
            )
    labels = [table.labels[column] for column in ones]
    if len({label.text for label in labels}) > 1 and not any(label.numbers for label in labels):
        doubt(
            f"the columns {listing(label.text for label in labels)} have no numbers, and are read "
            "as one series in that order. Number them, in the file or with the key columns"
        )
    return ones, others


def _starts_unnumbered(table: DataTable, columns: list[int]) -> bool:
    """Whether a header is repeated with numbers added, as in re, re_1, re_2."""
    labels = [table.labels[column] for column in columns]
    if len(labels) < 2 or labels[0].numbers or len({label.words for label in labels}) > 1:
        return False
    return all(len(label.numbers) == 1 and label.numbers[0] > 0 for label in labels[1:])


def _in_order(table: DataTable, columns: list[int]) -> list[int]:
    """Columns sorted by the number in their headers, or as they stand if some have none."""
    keys = [table.labels[column].numbers for column in columns]
    if len(columns) > 2 and _starts_unnumbered(table, columns):
        return [columns[0], *_in_order(table, columns[1:])]
    if len(columns) == 1 or not all(keys):
        return columns
    names = listing(table.labels[column].text for column in columns)
    varying = [n for n in zip(*keys, strict=False) if len(set(n)) > 1]
    if len(set(keys)) < len(keys) or len(set(varying)) != 1:
        raise FileError(
            f"the columns {names} do not each have one number of their own. "
            'Renumber them, or set those that do not belong to "ignore" in columns'
        )
    numbers = np.array(varying[0])
    check_no_gaps(np.sort(numbers), f"the columns {names}")
    return [columns[i] for i in np.argsort(numbers)]
