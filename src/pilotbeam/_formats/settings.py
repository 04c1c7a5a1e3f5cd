"""Headers that carry the variables of a sweep, as in `re(rETheta) [V] - Freq='28GHz' port='2'`."""

import re
from dataclasses import replace
from itertools import count

import numpy as np

from pilotbeam._formats.account import FileError
from pilotbeam._formats.labels import Label, parse_label
from pilotbeam._formats.source import check_size
from pilotbeam._formats.table import DataTable


def unfolded(table: DataTable) -> DataTable:
    """The table with a column for each variable, and its rows repeated for each setting."""
    groups: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for column, label in enumerate(table.labels):
        groups.setdefault(label.settings, []).append(column)
    shared = groups.pop((), [])
    if not groups:
        return table
    # Each quantity keeps the column, and so the header, that it has under the first setting.
    firsts: dict[tuple[object, ...], int] = {}
    keys = [_quantities(table, columns) for columns in groups.values()]
    for key, column in (pair for own in keys for pair in own.items()):
        firsts.setdefault(key, column)
    places = {key: place for place, key in enumerate(firsts, len(shared))}
    kept = table.with_columns([*shared, *firsts.values()])
    names = list(dict.fromkeys(name for settings in groups for name, _ in settings))
    rows, width = len(table.lines), len(kept.labels)
    check_size(values=len(groups) * rows * (width + len(names)))

    values = np.full((len(groups), rows, width + len(names)), np.nan, table.values.dtype)
    values[:, :, : len(shared)] = table.values[:, shared]
    for block, own in zip(values, keys, strict=True):
        for key, column in own.items():
            block[:, places[key]] = _in_unit_of(table.labels[firsts[key]], table, column)
    texts = {
        new: {g * rows + row: text for g in range(len(groups)) for row, text in cells.items()}
        for new, old in enumerate(shared)
        if (cells := table.texts.get(old))
    }
    variables = []
    for column, name in enumerate(names, width):
        label, settings = _variable(name, [dict(settings).get(name, "") for settings in groups])
        variables.append(replace(label, is_variable=True))
        if isinstance(settings[0], str):
            texts[column] = dict(enumerate(np.repeat(settings, rows).tolist()))
        else:
            values[:, :, column] = np.c_[settings]
    return replace(
        kept,
        labels=(*kept.labels, *variables),
        values=values.reshape(len(groups) * rows, -1),
        lines=np.tile(table.lines, len(groups)),
        texts=texts,
    )


def _quantities(table: DataTable, columns: list[int]) -> dict[tuple[object, ...], int]:
    """One setting's columns, by what they hold and by how many before them hold the same."""
    labels = (table.labels[column] for column in columns)
    keys = [(label.words, label.numbers, label.unit, label.foreign_unit) for label in labels]
    counts = {key: count() for key in keys}
    return {(key, next(counts[key])): column for key, column in zip(keys, columns, strict=True)}


def _in_unit_of(head: Label, table: DataTable, column: int) -> np.ndarray:
    """A column in the unit of `head`, since HFSS picks V or mV for each column by itself."""
    values, label = table.numbers([column])[:, 0], table.labels[column]
    if label.scale == head.scale:
        return values
    if label.scale is None or head.scale is None:
        raise FileError(f'{table.name(column)} and "{head.text}" differ in unit. Give them one')
    ratio = label.scale / head.scale
    if head.unit == "db":
        return np.asarray(values + 20 * np.log10(ratio))
    return values * ratio ** (2 if head.has("power") else 1)


def _variable(name: str, settings: list[str]) -> tuple[Label, list[float] | list[str]]:
    """A variable's header and values: numbers in the first one's unit, or else text."""
    number_and_unit = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d]*)\s*"
    matches = [match for setting in settings if (match := re.fullmatch(number_and_unit, setting))]
    labels = [parse_label(f"{name} [{match[2]}]") for match in matches]
    if len(matches) < len(settings) or len({(x.unit, x.foreign_unit) for x in labels}) > 1:
        return parse_label(name), settings
    scales = np.array([label.scale or 1.0 for label in labels])
    numbers = np.array([float(match[1]) for match in matches]) * (scales / scales[0])
    return replace(labels[0], text=name), list(map(float, numbers))
