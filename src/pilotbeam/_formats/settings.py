"""Headers that carry the variables of a sweep, as in `re(rETheta) [V] - Freq='28GHz' port='2'`."""

import re
from dataclasses import replace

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
    # Each quantity keeps the header that it has under the first setting.
    quantities: dict[tuple[object, ...], Label] = {}
    places = [_places(table, columns, quantities) for columns in groups.values()]
    heads = list(quantities.values())
    names = list(dict.fromkeys(name for settings in groups for name, _ in settings))
    rows, width = len(table.lines), len(shared) + len(heads)
    check_size(values=len(groups) * rows * (width + len(names)))

    values = np.full((len(groups), rows, width + len(names)), np.nan, table.values.dtype)
    values[:, :, : len(shared)] = table.values[:, shared]
    for block, columns, place in zip(values, groups.values(), places, strict=True):
        for column, head in zip(columns, place, strict=True):
            block[:, len(shared) + head] = _in_unit_of(heads[head], table, column)
    texts = {
        new: {g * rows + row: text for g in range(len(groups)) for row, text in cells.items()}
        for new, old in enumerate(shared)
        if (cells := table.texts.get(old))
    }
    variables = []
    for column, name in enumerate(names, width):
        label, settings = _variable(name, [dict(settings).get(name, "") for settings in groups])
        variables.append(label)
        for group, setting in enumerate(settings):
            if isinstance(setting, str):
                cells = dict.fromkeys(range(group * rows, (group + 1) * rows), setting)
                texts.setdefault(column, {}).update(cells)
            else:
                values[group, :, column] = setting
    columns_of = {label: column for column, label in enumerate(table.labels)}
    origins = [*shared, *(columns_of[head] for head in heads)]
    return replace(
        table,
        labels=(*(table.labels[c] for c in shared), *heads, *variables),
        values=values.reshape(len(groups) * rows, -1),
        lines=np.tile(table.lines, len(groups)),
        texts=texts,
        written_complex=frozenset(n for n, c in enumerate(origins) if c in table.written_complex),
        variables=frozenset(range(width, width + len(names))),
    )


def _places(
    table: DataTable, columns: list[int], quantities: dict[tuple[object, ...], Label]
) -> list[int]:
    """Where one setting's columns stand among the `quantities`, which gains those that are new."""
    seen: dict[tuple[object, ...], int] = {}
    keys = []
    for column in columns:
        label = table.labels[column]
        key = (label.words, label.numbers, label.unit, label.foreign_unit)
        seen[key] = seen.get(key, 0) + 1
        keys.append((*key, seen[key]))
        quantities.setdefault(keys[-1], label)
    order = {key: place for place, key in enumerate(quantities)}
    return [order[key] for key in keys]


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
