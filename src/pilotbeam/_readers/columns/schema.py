"""The schema: what each column holds, as its header tells."""

from collections.abc import Callable, Collection

from pilotbeam._formats.account import FileError, listing
from pilotbeam._formats.labels import Label
from pilotbeam._formats.table import DataTable
from pilotbeam._formats.vocabulary import PLAIN

SIZES = ("magnitude", "gain", "power", "loss")
COMPONENTS = ("theta", "phi", "x", "y", "lhcp", "rhcp", "co", "cross", "total")
LEVEL_WORDS = {*SIZES, "level", "beam", "index", "total", "field", "arrival", "departure"}
_ANGLES = ("azimuth", "elevation", "el", "zenith", "theta", "phi", "angle", "departure", "arrival")
# Columns that number something, and the words that may stand for it.
_KEYS = {
    "element": ("element", "el"),
    "sounding": ("sounding", "step"),
    "chain": ("chain", "arrival", "element", "channel"),
}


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
    return named and not (is_value(label) or label.has("index") or label.numbers)


def is_frequency(label: Label) -> bool:
    named = label.has("frequency") or (label.unit == "hz" and label.telling <= {"f"})
    return named and not (label.numbers or is_value(label) or label.has("offset", "bystander"))


def component_of(label: Label) -> str:
    """The polarisation that a header of values names, as `re(rETheta)` does."""
    named = [word for word in COMPONENTS if label.has(word)]
    return named[0] if len(named) == 1 and (is_value(label) or named != ["phi"]) else ""


def columns_named(table: DataTable, *words: str) -> list[int]:
    """The columns whose header is one of `words` and no more, but for `index`, `id` and so on."""
    names = [{word} for word in words]
    return table.where(lambda x: x.words - {"index"} - PLAIN in names and not (x.numbers or x.unit))


def numbering(table: DataTable, what: str, *also: str) -> int | None:
    """The column that numbers each row's `what`, which may `also` go by other words."""
    words = (*_KEYS.get(what, (what,)), *also)
    column = table.only(f"{what} number", columns_named(table, *words))
    table.use([column], f"{what} number", None, *words)
    return column


def index_columns(table: DataTable) -> list[int]:
    """Columns that only count rows: `index`, `no`, or a first column without a name."""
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
    columns = [
        column
        for column, label in enumerate(labels)
        if column not in taken
        and _may_be_level(label)
        and (label.text or not table.is_empty(column))
    ]
    several = len({labels[column].numbers for column in columns}) > 1
    clues: tuple[Callable[[Label], object], ...] = (
        lambda label: label.has(*SIZES, "level") or label.unit,
        lambda label: label.numbers and several,
        lambda label: not label.unknown,
        lambda label: label.unit,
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
    return not other and label.unit in (None, "db", "linear")
