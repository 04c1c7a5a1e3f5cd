"""Columns as angles, magnitudes, lengths and times, in units that are known and never guessed."""

from collections.abc import Collection, Sequence

import numpy as np

from pilotbeam._arrays.region import wrapped_degrees
from pilotbeam._formats.account import FileError, doubt, given, note
from pilotbeam._formats.labels import WEAK_UNITS
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.schema import LEVEL_WORDS, SIZES
from pilotbeam._types import Index, Mask, Real

METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "ft": 0.3048, "inch": 0.0254, "mil": 2.54e-5}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_SIZE_WORDS = (*SIZES, "level", "total")
_FULL_TURN = 6.3  # 2π, however it was rounded
# Paths and patterns lie near the horizon, so angles that are all above this suggest the zenith.
_STEEP_DEG = 45.0


def check_unit(
    table: DataTable, column: int, units: Collection[str], example: str, *, told: bool = False
) -> None:
    """Refuse a unit that is none of `units`. Once the user has `told` it, a remark is not one."""
    label = table.labels[column]
    unit = label.foreign_unit if label.unit or not told else None
    if unit is None and label.unit not in (*units, *WEAK_UNITS, None):
        unit = label.unit
    if unit is not None:
        raise FileError(
            f'"{unit}" in {table.name(column)} is not understood as its unit. Convert the values '
            f"if need be, and say what they are, as with {table.setting(column, example)}"
        )


def scales(table: DataTable, columns: Sequence[int]) -> Real:
    """The size of each column's unit, such as 0.001 for mV. One that is not stated is shared."""
    stated = [table.labels[column].scale for column in columns]
    sizes = set(stated) - {None}
    if len(sizes) > 1 and None in stated:
        raise FileError(
            f"{table.name(columns[stated.index(None)])} does not say which of the other columns' "
            "units it has. Put the unit in its header"
        )
    shared = next(iter(sizes), None) or 1.0
    return np.array([size or shared for size in stated])


def _stated_units(
    table: DataTable, columns: Sequence[int], units: tuple[str, str], key: str
) -> list[str | None]:
    """Each column's unit, from its header, the option `key`, or the others if they all agree."""
    chosen = given(key)
    stated = [unit if (unit := table.labels[c].unit) in units else None for c in columns]
    for column, unit in zip(columns, stated, strict=True):
        example = {"angle_unit": "azimuth_deg", "phase_unit": "phase_deg"}.get(key, "gain_db")
        check_unit(table, column, units, example, told=chosen is not None)
        if unit and chosen and unit != chosen:
            raise FileError(
                f'{table.name(column)} says "{unit}", but {key} is "{chosen}". '
                f"Leave {key} out, or correct the header"
            )
    shared = set(stated) - {None}
    default = chosen or (shared.pop() if len(shared) == 1 else None)
    return [unit or default for unit in stated]


def degrees(table: DataTable, columns: list[int], names: list[str], sweep: bool = False) -> Real:
    """Angles in degrees, (rows, columns): the quantities of these `names`, or else phases.

    Values beyond 2π are degrees, except in a `sweep` so smooth that it may be unwrapped radians.
    """
    key = "angle_unit" if names else "phase_unit"
    values = table.reals(columns) * [table.labels[column].scale or 1 for column in columns]
    table.refuse(np.isinf(values), columns, "is infinite. Correct it")
    units = _stated_units(table, columns, ("deg", "rad"), key)
    if names:
        too_far = (np.abs(values) > 2 * _FULL_TURN) & [unit == "rad" for unit in units]
        table.refuse(too_far, columns, "is too large for radians. Check angle_unit and the header")
    unstated = [i for i, unit in enumerate(units) if unit is None]
    largest = np.abs(np.nan_to_num(values[:, unstated])).max(initial=0)
    steps = np.abs(np.nan_to_num(np.diff(values[:, unstated], axis=0)))
    if largest > 0 and (largest <= _FULL_TURN or (sweep and steps.max(initial=0) <= np.pi)):
        raise FileError(
            f"{table.name(columns[unstated[0]])} may be in degrees or radians. "
            f'Set {key} to "deg" or "rad", or put the unit in the header'
        )
    titled = any("radian" in line.lower() for line in table.notes)
    if largest > 0 and titled and not table.where(lambda label: label.unit == "rad"):
        doubt(
            f"it speaks of radians, but {table.name(columns[unstated[0]])} goes beyond 2π and is "
            f'read in degrees. Set {key} to "deg" or "rad"'
        )
    for i, column in enumerate(columns):
        quantity = names[i] if names else "phase"
        table.use([column], quantity, units[i] or "deg", "angle", "phi", "theta")
    return np.where([unit == "rad" for unit in units], np.degrees(values), values)


def is_zenith(table: DataTable, column: int) -> bool:
    """Whether a column of vertical angles is measured from overhead."""
    label = table.labels[column]
    return label.has("zenith") or not label.has("elevation", "el")


def elevation_of(table: DataTable, column: int, angle_deg: Real) -> Real:
    """Elevation in degrees from a column's angles, which may be from the horizon or the zenith."""
    zenith = is_zenith(table, column)
    elevation = np.round(90 - angle_deg if zenith else wrapped_degrees(angle_deg), 9) + 0.0
    header = table.uses[column].header
    said, other = ("zenith", "elevation") if zenith else ("elevation", "zenith")
    swapped = table.setting(column, header.replace(said, other))
    span, origin = ("0° to 180°", "the horizon") if zenith else ("±90°", "overhead")
    complaint = f'is outside {span}. If it is measured from {origin}, name the column "{other}"'
    table.refuse(np.abs(elevation[:, None]) > 90.01, [column], f"{complaint}, as with {swapped}")
    known = elevation[~np.isnan(elevation)]
    if not zenith and known.size and known.min() > _STEEP_DEG:
        clause = f"{table.name(column)} stays near 90°, as an angle from the zenith would"
        if not table.labels[column].has("elevation"):
            raise FileError(f'{clause}. Say which it is, with {swapped} or "{header}"')
        doubt(f"{clause}, but it is read as up from the horizon. To change that, set {swapped}")
    return np.asarray(np.clip(elevation, -90, 90))


def amplitudes(table: DataTable, columns: Sequence[int]) -> Real:
    """Linear amplitudes in each column's own unit, (rows, columns). A linear gain is one too."""
    values, exponents = _magnitudes(table, columns, None, levels=False)
    with np.errstate(over="ignore"):
        linear = np.where(exponents == 2, np.sqrt(np.abs(values)), values)
        result = np.where(exponents, linear, 10 ** (values / 20))
    table.refuse(np.isinf(result), columns, "is too large. Check it and its unit")
    return result


def decibels(table: DataTable, columns: list[int], usual: str | None) -> Real:
    """Levels in dB, (rows, columns). A linear gain is a power. `usual` is the unit by default."""
    table.refuse(table.reals(columns) == np.inf, columns, "is infinite. Correct it")
    values, exponents = _magnitudes(table, columns, usual, levels=True)
    with np.errstate(divide="ignore"):
        linear = 20 / np.where(exponents, exponents, 1) * np.log10(np.abs(values))
    return np.asarray(np.where(exponents, linear, values) + 20 * np.log10(scales(table, columns)))


def _magnitudes(
    table: DataTable, columns: Sequence[int], usual: str | None, levels: bool
) -> tuple[Real, Index]:
    """The values, with a loss in dB as a gain, and the exponent of the amplitude in each column.

    That is 1 for an amplitude, 2 for a power and 0 for decibels, which negative values imply.
    """
    values, labels = table.reals(columns), [table.labels[column] for column in columns]
    units = _stated_units(table, columns, ("db", "linear"), "magnitude_unit")
    unstated = [i for i, unit in enumerate(units) if not (unit or usual)]
    if np.any(values[:, unstated] > 0) and not np.any(values[:, unstated] < 0):
        name = table.name(columns[unstated[0]])
        if not (levels and all(label.has("level") for label in labels)):
            raise FileError(
                f"{name} may be in dB or linear. "
                'Set magnitude_unit to "db" or "linear", or put the unit in the header'
            )
        doubt(f'{name} is taken to be in dB. If it is, set magnitude_unit = "db"')
    linear = np.array([(unit or usual) == "linear" for unit in units])
    loss = np.array([label.has("loss") for label in labels])
    power = np.array([label.has("power", "level") for label in labels])
    complaint = 'is negative, so not linear. If these are decibels, set magnitude_unit = "db"'
    if levels:
        impossible = np.where(linear, values < 0, np.abs(values) >= 999) & np.isfinite(values)
        if len(marks := np.unique(values[impossible])) == 1 and marks[0] % 1 == 0:
            values = _unheard(values, impossible)
        # Only a magnitude, or a value in volts, is an amplitude.
        volts = linear & [bool(x.scale) and not x.has("power") for x in labels]
        power = ~(volts | [label.has("magnitude") for label in labels])
    table.refuse((values < 0) & linear, columns, complaint)
    if not levels:
        _check_sense(table, [*columns], loss, linear)
    words = LEVEL_WORDS if levels else _SIZE_WORDS
    for i, column in enumerate(columns):
        quantity = "loss" if loss[i] else "power" if power[i] else "magnitude"
        table.use([column], quantity, "linear" if linear[i] else "db", *words)
    return np.where(loss & ~linear, -values, values), linear * (1 + power) * np.where(loss, -1, 1)


def _check_sense(table: DataTable, columns: list[int], loss: Mask, linear: Mask) -> None:
    """Refuse magnitudes of which it is not clear whether more is stronger or weaker."""
    labels = [table.labels[column] for column in columns]
    values = table.reals(columns)
    # A level in dBm is no loss, whatever it is called.
    nameless = np.array([bool(x.unknown) and not (x.has(*_SIZE_WORDS) or x.scale) for x in labels])
    both = loss & [label.has("gain", "power", "level") for label in labels]
    rises, falls = np.any(values > 0, axis=0), np.any(values < 0, axis=0)
    for unclear, clause in (
        (both, "is called both a gain and a loss"),
        (loss & linear, "is a linear loss, which may be a ratio either way"),
        (loss & falls & (not rises[loss].any()), "is a loss, but is negative as a gain would be"),
        (nameless & rises & (not falls[nameless].any()), "may be a gain or a loss"),
    ):
        if unclear.any():
            column = columns[int(unclear.argmax())]
            raise FileError(
                f"{table.name(column)} {clause}. Say which way it counts, as with "
                f'{table.setting(column, "gain_db")}, "loss_db" or "power_linear"'
            )


def without_placeholders(levels_db: Real, depth_db: float = 0.0) -> Real:
    """Levels (rows, beams) with NaN for a constant that lies far outside the others.

    A low one lies 20 dB under them and `depth_db` under the peak. A high one, such as 0 or 255,
    lies 20 dB over them, or 30 dB if it could be each row's strongest beam. For 0, 10 dB will do.
    """
    rounded = levels_db.astype(float).round(6)
    values, counts = np.unique(rounded[np.isfinite(rounded)], return_counts=True)
    for end in (-1, 0) * (len(values) > 3):
        mark, gap = values[end], abs(values[end] - values[1 + 3 * end])
        least = 10 if mark == 0 and counts[end] > 2 else 20
        if end and (rounded == mark).any(axis=-1).all():
            least = 30
        is_placed = mark >= -1 if end else values[-1] - mark >= depth_db
        if gap >= least and is_placed and (mark % 1 == 0 or counts[end] > 2):
            return without_placeholders(_unheard(levels_db, rounded == mark), depth_db)
    return levels_db


def _unheard(values: Real, marked: Mask) -> Real:
    note(f"{values[marked][0]:g} as not heard")
    return np.where(marked, np.nan, values)
