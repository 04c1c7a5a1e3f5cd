"""Turn the text of one cell into a number, and tell which decimal mark a file uses."""

import math
import re
from collections.abc import Iterable

from pilotbeam._formats.account import FileError

_MISSING = {"", "nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "-", "--"}
_MISSING |= {"nan+nani", "nan+nanj"}
_PLAIN = str.maketrans(
    dict.fromkeys("−–—‐‑－", "-")
    | dict.fromkeys("\xa0\u202f\u2009", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"’": "'", "．": ".", "∞": "inf"}
)
_UNSIGNED = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}")
_COMPLEX = re.compile(
    rf"(?:(?P<real>[+-]?{_UNSIGNED}) *(?=[+-]))?(?P<sign>[+-]?) *(?P<inner>-?)"
    rf"(?:(?P<before>{_UNSIGNED})? *\*? *(?:im|i|j)|[ij] *\*? *(?P<after>{_UNSIGNED}))"
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '])\d{3}(\1\d{3})*(,\d*)?"),
}
_UNIT = re.compile(r"(?<=[\d.]) ?(°|º|deg|rad|dbi?|[mc]?m|[mµμunp]?s|λ)$")


def number(cell: str, decimal: str) -> complex | None:
    """The real or complex number in `cell`; NaN if it is blank, and None if it is other text."""
    text = _plain(cell)
    if text in _MISSING:
        return math.nan
    if re.fullmatch(r"0x[\da-f]{1,13}", text):  # a register's value
        return float(int(text, 16))
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    text = re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", text)  # Fortran's exponent
    if _REAL.fullmatch(text):
        return float(text)
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    parts = _COMPLEX.fullmatch(text)
    if parts is None:
        return None
    sign = -1 if (parts["sign"] == "-") != (parts["inner"] == "-") else 1
    return complex(float(parts["real"] or 0), sign * float(parts["before"] or parts["after"] or 1))


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as `30°`. The unit is empty if there is none."""
    text = _plain(cell)
    unit = _UNIT.search(text)
    return (text[: unit.start()], unit[1]) if unit else (cell, "")


def is_blank(cell: str) -> bool:
    """Whether a cell marks a missing value."""
    return _plain(cell) in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell holds a number under either decimal mark. Headers such as `I0` do not."""
    text = _plain(split_unit(cell)[0])
    if text in _MISSING or re.fullmatch(r"(im|i|j) *\d*", text):
        return False
    return number(text, ".") is not None or number(text, ",") is not None


def decimal_mark(rows: Iterable[tuple[int, list[str]]], delimiter: str) -> str:
    """The decimal mark, from the first number in the numbered `rows` that reads only one way."""
    doubts: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        for cell in cells:
            if "." not in cell and "," not in cell:
                continue
            text = split_unit(cell)[0]
            marks = [mark for mark in ".," if number(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks:
                doubts.setdefault("," if "," in cell else ".", (line, cell.strip()))
    usual = "," if delimiter == ";" else "."
    for mark, (line, cell) in doubts.items():
        if mark != usual:
            raise FileError(
                f'in "{cell}" on line {line}, "{mark}" may mark decimals or thousands. '
                'Set decimal to "." or ","'
            )
    return usual


def _plain(cell: str) -> str:
    """A cell in lower case, without typographic signs or a spreadsheet's marks for text."""
    text = (cell if cell.isascii() else cell.translate(_PLAIN)).strip().lower()
    return text.removeprefix('="').strip("\"' ")
