"""Columns as angles, magnitudes and complex values, in units that are known and never guessed."""

from collections.abc import Collection, Sequence

import numpy as np

from pilotbeam._readers.labels import Label
from pilotbeam._readers.options import FileOptions
from pilotbeam._readers.source import FileError, listing
from pilotbeam._readers.table import Table
from pilotbeam._types import Complex, Index, Real

_FULL_TURN = 6.3  # 2π, however it was rounded
_PAIR_EXAMPLE = "re_0, im_0, re_1, im_1 or mag_db_0, phase_deg_0, mag_db_1, phase_deg_1"


def wrap_azimuth(azimuth_deg: Real) -> Real:
    """Azimuth in (−180, 180], rounded to 1e-9° so that 350.1 and −9.9 are one number."""
    wrapped = np.round(180 - (180 - azimuth_deg) % 360, 9)
    return np.where(wrapped == -180, 180, wrapped) + 0.0


def _stated_units(
    table: Table, columns: Sequence[int], units: tuple[str, str], key: str, options: FileOptions
) -> list[str | None]:
    """Each column's unit, from its header, the option `key`, or the others if they all agree."""
    chosen = getattr(options, key)
    stated = [unit if (unit := table.labels[c].unit) in units else None for c in columns]
    for column, unit in zip(columns, stated, strict=True):
        if unit and chosen and unit != chosen:
            raise FileError(
                f'{table.name(column)} says "{unit}", but {key} is "{chosen}". '
                f"Leave {key} out, or correct the header"
            )
    shared = set(stated) - {None}
    default = chosen or (shared.pop() if len(shared) == 1 else None)
    return [unit or default for unit in stated]


def degrees(
    table: Table, columns: Sequence[int], key: str, options: FileOptions, *, sweep: bool = False
) -> Real:
    """Angles or phases in degrees, shape (rows, len(columns)); `key` is the option for their unit.

    Values beyond 2π are degrees, except in a `sweep` so smooth that it may be unwrapped radians.
    """
    values = table.reals(columns)
    table.refuse(np.isinf(values), columns, "is infinite. Correct it")
    units = _stated_units(table, columns, ("deg", "rad"), key, options)
    unstated = [i for i, unit in enumerate(units) if unit is None]
    largest = np.abs(np.nan_to_num(values[:, unstated])).max(initial=0)
    steps = np.abs(np.nan_to_num(np.diff(values[:, unstated], axis=0)))
    if largest > 0 and (largest <= _FULL_TURN or (sweep and steps.max(initial=0) <= np.pi)):
        raise FileError(
            f"{table.name(columns[unstated[0]])} may be in degrees or radians. "
            f'Set {key} to "deg" or "rad", or put the unit in the header'
        )
    return np.where([unit == "rad" for unit in units], np.degrees(values), values)


def elevation_of(table: Table, column: int, angle_deg: Real, *, zenith: bool) -> Real:
    """Elevation in degrees from a column's angles, measured from the horizon or the `zenith`."""
    elevation = np.round(90 - angle_deg if zenith else wrap_azimuth(angle_deg), 9) + 0.0
    complaint = (
        'is outside 0° to 180°. If it is measured from the horizon, name the column "elevation"'
        if zenith
        else 'is outside ±90°. If it is measured from overhead, name the column "zenith"'
    )
    table.refuse(np.abs(elevation[:, None]) > 90.01, [column], complaint)
    return np.clip(elevation, -90, 90)


def amplitudes(table: Table, columns: Sequence[int], options: FileOptions) -> Real:
    """Linear amplitudes, shape (rows, len(columns)). Negative values show a column to be in dB."""
    values = table.reals(columns)
    units = _stated_units(table, columns, ("db", "linear"), "magnitude_unit", options)
    unstated = [i for i, unit in enumerate(units) if unit is None]
    # Zeros throughout can only mean 0 dB.
    if np.any(values[:, unstated] > 0) and not np.any(values[:, unstated] < 0):
        raise FileError(
            f"{table.name(columns[unstated[0]])} may be in dB or linear. "
            'Set magnitude_unit to "db" or "linear", or put the unit in the header'
        )
    linear = np.array([unit == "linear" for unit in units])
    table.refuse((values < 0) & linear, columns, "is negative, so not a linear magnitude. Check it")
    power = np.array([table.labels[column].has("power") for column in columns])
    with np.errstate(over="ignore"):
        from_db = 10 ** (values / 20)
    result = np.where(linear, np.where(power, np.sqrt(np.abs(values)), values), from_db)
    table.refuse(np.isinf(result), columns, "is too large. Check it and its unit")
    return result


def part_of(label: Label) -> str | None:
    """Which part of a complex number a header names: real, imag, magnitude, phase or none."""
    if label.has("real") or label.words == {"i"}:
        return "real"
    if label.has("imag") or label.words == {"q"}:
        return "imag"
    if label.has("phase") or label.has("angle", "phi") or label.unit in ("deg", "rad"):
        return "phase"
    if label.has("magnitude", "gain", "power") or label.unit == "db":
        return "magnitude"
    return None


def complex_values(
    table: Table,
    taken: Collection[int | None],
    options: FileOptions,
    *,
    sweep: bool = False,
    weights: bool = False,
) -> Complex:
    """The complex values in the columns not `taken`, shape (rows, n), NaN where missing.

    The n values of a row are in the order of the numbers in their headers. Only `weights` may be
    real numbers or phases alone.
    """
    parts: dict[str | None, list[int]] = {}
    for column, label in enumerate(table.labels):
        if column not in taken and (label.text or not table.is_empty(column)):
            part = None if table.is_complex(column) else part_of(label)
            parts.setdefault(part, []).append(column)
    if "real" in parts or "imag" in parts:
        real, imag = _pairs(table, parts, "real", "imag")
        values = _finite(table, real, table.reals(real)) + 1j * _finite(
            table, imag, table.reals(imag)
        )
    elif "phase" in parts and ("magnitude" in parts or weights):
        if "magnitude" in parts:
            magnitude, phase = _pairs(table, parts, "magnitude", "phase")
            size = amplitudes(table, magnitude, options)
        else:
            phase, size = _in_order(table, parts["phase"]), np.ones(1)
        angle = np.radians(degrees(table, phase, "phase_unit", options, sweep=sweep))
        values = size * np.exp(1j * angle)
    else:
        columns = _whole_values(table, parts.get(None, []), real_allowed=weights)
        values = _finite(table, columns, table.numbers(columns)).astype(complex)
    return np.where(np.isnan(values), complex(np.nan, np.nan), values)


def _finite(table: Table, columns: Sequence[int], values: Complex) -> Complex:
    table.refuse(np.isinf(values), columns, "is infinite. Correct it")
    return values


def _whole_values(table: Table, columns: list[int], *, real_allowed: bool) -> list[int]:
    """Those of `columns` that each hold a whole complex value, in order."""
    labels = table.labels
    families = {labels[column].words for column in columns if table.is_complex(column)}
    if not families and real_allowed:
        families = {labels[column].words for column in columns if not table.is_empty(column)}
    if not families:
        raise table.lacks("complex values, with both size and phase", _PAIR_EXAMPLE)
    if len(families) > 1 and all(labels[column].numbers for column in columns):
        names = listing(labels[column].text for column in columns)
        raise FileError(f"the columns {names} are not one series. Name them as in {_PAIR_EXAMPLE}")
    return _in_order(table, [column for column in columns if labels[column].words in families])


def _pairs(
    table: Table, parts: dict[str | None, list[int]], first: str, second: str
) -> tuple[list[int], list[int]]:
    """The columns of two parts, matched by the numbers in their headers."""
    ones, others = (_numbered(table, parts.get(part, [])) for part in (first, second))
    for columns, partners, missing in ((ones, others, second), (others, ones, first)):
        keys = {table.labels[column].numbers for column in partners}
        alone = [column for column in columns if table.labels[column].numbers not in keys]
        if alone or len(columns) > len(partners):
            name = "imaginary" if missing == "imag" else missing
            raise FileError(
                f"{table.name((alone or columns[-1:])[0])} has no {name} column to go with it. "
                f"Name them as in {_PAIR_EXAMPLE}"
            )
    return _in_order(table, ones), _in_order(table, others)


def _numbered(table: Table, columns: list[int]) -> list[int]:
    """The columns with a number in their header, or all of them if that leaves one or none."""
    numbered = [column for column in columns if table.labels[column].numbers]
    # pandas names repeated headers re, re.1, re.2.
    renamed = numbered and table.labels[numbered[0]].text.endswith(".1")
    return columns if renamed or not numbered else numbered


def _in_order(table: Table, columns: list[int]) -> list[int]:
    """Columns sorted by the number in their headers, or as they stand if some have none."""
    keys = [table.labels[column].numbers for column in columns]
    if len(columns) == 1 or not all(keys):
        return columns
    names = listing(table.labels[column].text for column in columns)
    varying = [n for n in zip(*keys, strict=False) if len(set(n)) > 1]
    if len(set(keys)) < len(keys) or len(set(varying)) != 1:
        raise FileError(
            f"the columns {names} do not each have one number of their own. Renumber them"
        )
    numbers = np.array(varying[0])
    check_no_gaps(np.sort(numbers), f"the columns {names}")
    return [columns[i] for i in np.argsort(numbers)]


def check_no_gaps(numbers: Index, what: str) -> None:
    """Refuse sorted, distinct numbers that skip one, as that would shift all that follow."""
    steps = np.diff(numbers)
    if steps.size and steps.max() > steps.min():
        skipped = numbers[np.argmax(steps > steps.min())] + steps.min()
        raise FileError(f"{what} skip number {skipped}. Add it, or renumber them")


def element_column(table: Table) -> int | None:
    """The column of element numbers, if a header names one."""
    return table.find(
        "element number",
        lambda label: (
            label.words - {"index"} in ({"element"}, {"el"}) and not (label.numbers or label.unit)
        ),
    )


def index_columns(table: Table) -> list[int]:
    """Columns that only count rows: `index`, `no`, or a first column without a name."""
    named = table.where(lambda label: label.words == {"index"})
    unnamed = table.has_header and not table.labels[0].text and not table.is_empty(0)
    return [0, *named] if unnamed else named


def row_order(table: Table, column: int | None, what: str = "element") -> Index:
    """The rows in the order of a column that numbers each once, or as they stand without one."""
    if column is None:
        return np.arange(len(table.lines))
    numbers = table.whole(column)
    distinct, rows, counts = np.unique(numbers, return_index=True, return_counts=True)
    if counts.max() > 1:
        raise FileError(f"{what} {distinct[counts.argmax()]} has several rows. Keep one of them")
    check_no_gaps(distinct, f"the {what}s")
    return rows


def occurrence(keys: Index) -> Index:
    """For each key, how many equal keys come before it."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), dtype=int)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts
