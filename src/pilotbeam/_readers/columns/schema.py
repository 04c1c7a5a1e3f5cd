"""The schema: what each column holds, as its header tells."""

import re
from collections.abc import Callable, Collection

import numpy as np

from pilotbeam._formats.account import FileError, doubt, listing
from pilotbeam._formats.labels import WEAK_UNITS, Label
from pilotbeam._formats.table import DataTable
from pilotbeam._formats.vocabulary import PLAIN

SIZES = ("magnitude", "gain", "power", "loss")
COMPONENTS = ("theta", "phi", "x", "y", "lhcp", "rhcp", "co", "cross", "total")
LEVEL_WORDS = {*SIZES, "level", "beam", "index", "total", "field", "arrival", "departure"}
_ANGLES = ("azimuth", "elevation", "el", "zenith", "theta", "phi", "angle", "departure", "arrival")
# Columns that number something, and the other words that may stand for it.
_KEYS = {"element": ("el",), "sounding": ("step",), "chain": ("arrival", "element", "channel")}


def is_value(label: Label) -> bool:
    """Whether a header says in words that it holds a signal or a part of one."""
    return label.has("real", "imag", "phase", "field", *SIZES)


def part_of(label: Label) -> str | None:
    """Which part of a complex number a header names: real, imag, magnitude, phase or none."""
    if label.has("real") or label.words == {"i"}:
        return "real"
    if label.has("imag") or label.words == {"q"}:
        return "imag"
    if label.has("phase", "angle") or label.unit in ("deg", "rad"):
        return "phase"
    if label.has(*SIZES) or label.unit == "db":
        return "magnitude"
    return "phase" if label.has("phi") and not label.has("field") else None


def is_direction(label: Label) -> bool:
    only_unit = label.unit in ("deg", "rad") and not label.is_known
    named = label.has(*_ANGLES) or (only_unit and not label.has("bystander"))
    is_beam = label.words - {"departure", "arrival"} == {"beam"} and not label.unit
    return named and not (is_value(label) or is_beam or label.has("index") or label.numbers)


def is_frequency(label: Label) -> bool:
    named = label.has("frequency") or (label.unit == "hz" and label.telling <= {"f"})
    return named and not (label.numbers or is_value(label) or label.has("offset", "bystander"))


def component_of(label: Label) -> str:
    """The polarisation that a header of values names, as `re(rETheta)` does."""
    named = [word for word in COMPONENTS if label.has(word)]
    return named[0] if len(named) == 1 and (is_value(label) or named != ["phi"]) else ""


def columns_named(table: DataTable, *words: str) -> list[int]:
    """The columns whose header is one of `words` and no more, but for `index`, `id` and so on.

    Failing that, beams may be named with the end that sweeps them, as in `tx_beam`.
    """
    plain = table.where(lambda label: not (label.numbers or label.unit))
    bare = {c: table.labels[c].words - {"index"} - PLAIN for c in plain}
    found = [column for column, name in bare.items() if name in [{word} for word in words]]
    for end in ("departure", "arrival") * ("beam" in words):
        found = found or [c for c in bare if bare[c] == {"beam", end} and table.kinds(c).any()]
    return found


def numbering(table: DataTable, what: str, *also: str) -> int | None:
    """The column that numbers each row's `what`, which may `also` go by other words."""
    words = (what, *_KEYS.get(what, ()), *also)
    column = table.only(f"{what} number", columns_named(table, *words))
    table.use([column], f"{what} number", None, *words)
    return column


def index_columns(table: DataTable) -> list[int]:
    """Columns that only count rows: `index`, `no`, or a first column without a name.

    A frequency that is the same in every row changes nothing either, and is accounted for too.
    """
    for column in table.where(is_frequency):
        if not table.kinds(column).any():
            table.use([column], "frequency", None, "f")
        elif table.labels[column].is_variable:
            raise FileError('its headers name several frequencies. Set all but one to "ignore"')
    named = table.where(lambda label: label.words == {"index"} and not label.unit)
    unnamed = table.has_header and not table.labels[0].text and not table.is_empty(0)
    columns = [0, *named] if unnamed else named
    table.use([column for column in columns if column not in table.uses], "index")
    return columns


def bare_columns(table: DataTable) -> list[int]:
    """The columns of a matrix without a header, less a first one that only counts its rows."""
    columns = table.occupied()
    if len(columns) > 1 and len(table.lines) > 2 and table.counts_rows(columns[0]):
        table.use([columns.pop(0)], "index")
    return columns


def level_columns(table: DataTable, taken: Collection[int | None]) -> list[int]:
    """Those of the columns not `taken` that hold a beam, in the order of their numbers.

    Where some headers say more clearly than others that they hold one, only those count.
    """
    labels = table.labels
    columns = [column for column in table.where(_may_be_level) if column not in taken]
    columns = [column for column in columns if labels[column].text or not table.is_empty(column)]
    several = len({labels[column].numbers for column in columns}) > 1
    clues: tuple[Callable[[Label], object], ...] = (
        lambda label: label.has(*SIZES, "level") or label.unit in ("db", "linear"),
        lambda label: label.numbers and several,
        lambda label: not label.unknown,
        lambda label: label.unit in ("db", "linear"),
    )
    for clearer in clues:
        columns = [column for column in columns if clearer(labels[column])] or columns
    numbers = [labels[column].numbers for column in columns]
    if len(columns) < 2 or not all(numbers):
        return columns
    if len({(labels[c].numbers, labels[c].unknown) for c in columns}) < len(columns):
        raise FileError(
            f"the columns {listing(labels[column].text for column in columns)} do not each have a "
            'number of their own. Set those that are not a beam to "ignore" in columns'
        )
    return sorted(columns, key=lambda column: labels[column].numbers)


def _may_be_level(label: Label) -> bool:
    other = label.telling - label.unknown - LEVEL_WORDS
    polarised = (*COMPONENTS, "polarisation") * (is_value(label) or label.unit == "db")
    # In a beam's name such as s1 or m2, the letter is no unit.
    units = (None, "db", "linear", *WEAK_UNITS * bool(re.fullmatch(r"\w+\d", label.text)))
    return other <= set(polarised) and label.unit in units


def lacks(table: DataTable, what: str, example: str) -> FileError:
    """The refusal of a table that does not hold `what`. It says which layout the table has."""
    size, labels = f"{len(table.lines):,} × {len(table.labels):,}", table.labels
    if not table.has_header:
        names = table.texts.get(0, {}).values()
        turned = f", with names down its first column ({listing(names, 3)})" * (len(names) > 1)
        return FileError(
            f"it is a matrix of {size} cells{turned}, and no header says which column holds "
            f"{what}. Add one such as {example}"
        )
    parts, angles = set(map(part_of, labels)), any(map(is_direction, labels))
    phases = "real" in parts or np.iscomplexobj(table.values) or any(x.has("phase") for x in labels)
    levels = any(label.has(*SIZES, "level") or label.unit == "db" for label in labels)
    held = "values with phases" if phases else "levels without phases" if levels else "numbers"
    keys = [x for x in ("step", "path", "sounding", "beam", "element") if columns_named(table, x)]
    rows = " and ".join(keys + ["direction"] * angles)
    is_pattern = angles and levels and not (phases or {"step", "path"} & {*keys})
    return FileError(
        f"it is a table of {size} {held}{f', with a row for each {rows}' * bool(rows)}"
        + (', as array = "patterns" takes' if is_pattern else "" if angles else ", with no angle")
        + f". None of its columns ({listing(label.text for label in labels)}) holds {what}. "
        f"Name them as in {example}, in the file or with the key columns"
    )


def guessed(table: DataTable, column: int, what: str) -> int:
    """Take a column to number each row's `what` on the strength of its values, with a warning."""
    table.use([column], f"{what} number", None, *table.labels[column].words)
    name, setting = table.name(column), table.setting(column, what)
    doubt(f"{name} is taken to number the {what}s. If it does, set {setting}")
    return column
