"""Account for every column of a table and every word of its headers, once it has been read."""

import re
from collections import Counter
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pilotbeam._formats.account import FileError, accounting, doubt, listing, not_used, note
from pilotbeam._formats.labels import Label, is_s_parameter
from pilotbeam._formats.options import FileOptions
from pilotbeam._formats.source import reading, title_of
from pilotbeam._formats.table import DataTable, Use
from pilotbeam._types import Index, PathLike

_SERIES = {"real", "imag", "magnitude", "phase", "weights"}
# Words that are harmless elsewhere, and the readings that they put in doubt.
_MISLEADING = {
    "rms": {"delay", "azimuth", "elevation", "zenith", "phase", "offset", "departure", "arrival"},
    "received": {"departure"},
    "scan": {"phase"},
    "excess": {"magnitude"},
}
_ABSENT = {"amplitude": ("magnitude_linear", "db", "linear"), "phase": ("phase_deg", "deg", "rad")}


@contextmanager
def opened(path: PathLike, options: FileOptions) -> Iterator[Path]:
    """Read a file in the block, and then tell how."""
    with accounting(title_of(path), options._file_keys()), reading(path) as file:
        yield file


def settle(table: DataTable) -> None:
    """Note what each column was read as, and warn of the words and columns that were not read."""
    groups: dict[str, list[int]] = {}
    strange: dict[frozenset[str], list[int]] = {}
    numbers = Counter(label.numbers for label in table.labels if label.numbers)
    for column, use in sorted(table.uses.items()):
        groups.setdefault(use.meaning, []).append(column)
        label = table.labels[column]
        # The number in a header says whose value it is only if other headers have numbers too.
        words = _not_understood(label, use, in_series=numbers.total() > 1)
        if words := words or _out_of_place(label, use, numbers):
            strange.setdefault(words, []).append(column)
    if groups:
        readings = (f"{_span(table, columns)} as {what}" for what, columns in groups.items())
        note(", ".join(readings), topic="columns")
    for words, columns in strange.items():
        use = table.uses[columns[0]]
        doubt(
            f"{listing(sorted(words))} in {table.name(columns[0])} is not understood, and the "
            f"column is read as {use.meaning}. Say what it holds, as with "
            f"{table.setting(columns[0], use.header)}"
        )
    if spare := [column for column in unused(table) if not table.is_empty(column)]:
        names = [table.labels[column].text or column + 1 for column in spare]
        not_used("column", names, table.setting(spare[:24], "ignore"), most=24)


def _not_understood(label: Label, use: Use, *, in_series: bool) -> frozenset[str]:
    """The parts of a header that its reading does not account for, as they are written."""
    # Words that say whose value a column holds, and not what it is.
    owners = {"element", "el", "channel", "beam", "index", "path", "chain", "departure", "arrival"}
    words = label.telling - use.words - owners - {"subcarrier"}
    words |= {word for word in label.words & _MISLEADING.keys() if use.words & _MISLEADING[word]}
    is_value = bool(use.words & _SERIES)
    if is_value and not label.numbers:
        words |= label.words & {"index"}  # a phase index is a chip's code
    # Whole values often go by a symbol, such as sv.
    words = frozenset(word for word in words if len(word) > 2 or use.header != "complex_value")
    # Any other number may be a factor.
    is_name = in_series or is_s_parameter(label.text) or label.numbers in ((0,), (1,))
    unit = None if label.foreign_unit in use.words else label.foreign_unit
    others = [unit, *(() if is_value and is_name else label.numbers)]
    parts = map(label.as_written, words) if words else map(str, filter(None, others))
    return frozenset(parts) or frozenset(label.marks)


def _out_of_place(label: Label, use: Use, numbers: Container[tuple[int, ...]]) -> frozenset[str]:
    """A reflection such as S11, or metres or seconds on what is no length or time."""
    if is_s_parameter(label.text) and label.numbers in ((11,), (22,)):
        is_eleventh = (label.numbers[0] - 1,) in numbers
        return frozenset([] if is_eleventh else [f"S{label.numbers[0]}"])
    units = re.findall(r"[(\[]([ms])[)\]]", label.text)
    words = frozenset() if use.words & _SERIES else use.words | label.words
    measures = {"m": {"x", "y", "z", "position"}, "s": {"time", "delay", "step", "sounding"}}
    return frozenset(unit for unit in units if not words & measures[unit])


def unused(table: DataTable) -> list[int]:
    return [column for column in range(len(table.labels)) if column not in table.uses]


def check_absent(table: DataTable, quantity: str = "amplitude") -> None:
    """Where no amplitude, or no phase, was found, refuse a column that may hold it."""
    example, *units = _ABSENT[quantity]
    bystanders = ("bystander", "position", "x", "y", "z", "time", "frequency", "index", "channel")
    for column in unused(table):
        label = table.labels[column]
        other = label.has(*bystanders) or label.unit not in (None, *units)
        if not (other or table.is_empty(column)) and table.kinds(column).any():
            raise FileError(
                f"it gives no {quantity}s, unless {table.name(column)} holds them. Say so, as with "
                f'{table.setting(column, example)}, or set that column to "ignore"'
            )


def check_repeats(table: DataTable, keys: Index, what: str, *meanings: str) -> None:
    """Refuse an unused column that tells apart rows with equal `keys`, (rows,) counted from 0.

    Such rows would pass for repeats of one `what`. A column with far more values than there are
    repeats, such as a clock, differs between any two rows and says nothing about them. An
    index may well number the repeats, and only brings a warning.
    """
    counts = np.bincount(keys)
    indices = [column for column, use in table.uses.items() if use.header == "index"]
    for column in unused(table) + indices if counts.max() > 1 else ():
        kinds = table.kinds(column)
        levels = int(kinds.max()) + 1
        splits = len(np.unique(keys * levels + kinds)) > np.count_nonzero(counts)
        if splits and levels <= 2 * counts.max() and not table.labels[column].has("time"):
            choices = " or ".join(f'"{meaning}"' for meaning in (*meanings[1:], "ignore"))
            doubt(
                f"{table.name(column)} has {levels} different values, and separates rows of the "
                f"same {what}. Keep the rows of one, or say what it is, as with "
                f"{table.setting(column, meanings[0])}, or {choices}",
                fatal=column not in indices,
            )


def _span(table: DataTable, columns: list[int]) -> str:
    names = [table.name(column).removeprefix("column ") for column in (columns[0], columns[-1])]
    word = "" if table.labels[columns[0]].text else f"column{'s' * (len(columns) > 1)} "
    return word + (names[0] if len(columns) == 1 else " to ".join(names))
