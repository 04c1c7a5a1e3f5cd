"""Tables in text, with cells between commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pilotbeam._formats.account import FileError
from pilotbeam._formats.cells import decimal_mark
from pilotbeam._formats.layout import (
    COMMENT,
    HEAD_ROWS,
    Layout,
    Row,
    find_layout,
    parse_rows,
    tally,
)
from pilotbeam._formats.source import check_size
from pilotbeam._formats.table import DataTable

_CONTENT = re.compile(r'[^\s,;|"]')
_MAX_COLUMNS = 1 << 17
_TOO_WIDE = f"it has more than {_MAX_COLUMNS:,} columns. Keep only those you need"


def table_from_text(text: str, decimal: str | None) -> DataTable:
    """The table in `text`. Without `decimal`, the numbers must show which mark they use."""
    check_size(values=max(text.count(mark) for mark in ",;\t\n"))
    lines = text.split("\n")
    quoted_row = r'"[^",]*(,[^",]*){2,}"'
    if all(re.fullmatch(quoted_row, line) for line in lines[:HEAD_ROWS] if line):
        lines = [line.strip('"') for line in lines]  # saved from a sheet with all in column A
    hint = re.fullmatch(r'(?i)"?sep=(.)"?[,;\t ]*', lines[0])
    if hint:  # Excel's first line may name the separator.
        lines[0] = ""
    delimiter = hint[1] if hint else _delimiter(lines, decimal)
    layout = find_layout(_rows(lines, delimiter), spaced=delimiter == " ")
    body = lines[layout.start - 1 :]
    check_size(values=sum(map(bool, body)) * len(layout.labels))
    if decimal is None and delimiter == "," and not any('"' in line for line in body):
        decimal = "."
    decimal = decimal or decimal_mark(_rows(lines, delimiter, layout.start), delimiter)
    return _clean_table(layout, body, delimiter, decimal) or parse_rows(
        layout, _rows(lines, delimiter, layout.start), decimal
    )


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The separator that leaves the most numbers, and then the least text, in the first lines."""
    content = (line for line in lines if _CONTENT.search(line) and not COMMENT.match(line))
    head = list(islice(content, HEAD_ROWS))
    if any(len(line) > 40 * _MAX_COLUMNS for line in head):
        raise FileError(_TOO_WIDE)
    # Whole-number pairs like 0,5 are two columns, or one with a decimal comma.
    numeric = [line for line in head if re.match(r"\s*[+-]?\.?\d", line)]
    if numeric and all(re.fullmatch(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", x) for x in numeric):
        return _delimiter_of_pairs(lines, numeric, decimal)
    sample = head[-12:]
    delimiters = "\t;,| "
    # A separator that splits a header and every row alike is the one, whatever the cells hold.
    for mark in delimiters.strip(" ") * (len(head) > 1):
        widths = {len(_split(line, mark)) for line in (head[0], *sample)}
        if len(widths) == 1 < min(widths):
            if tally(_split(head[0], mark))[0] or "(" in head[0]:
                break
            return mark

    def score(delimiter: str) -> tuple[int, int]:
        tallies = [tally(_split(line[:400], delimiter)) for line in sample]
        rows = [(numbers, text) for numbers, text in tallies if 3 * numbers >= text]
        width = sorted(min(numbers, 8) for numbers, _ in rows)[len(rows) // 2] if rows else 0
        return width, -sum(text for numbers, text in rows if numbers >= width)

    return max(delimiters, key=score)


def _delimiter_of_pairs(lines: list[str], numeric: list[str], decimal: str | None) -> str:
    paired = ["," in line for line in numeric]
    above = [line for line in lines[: lines.index(numeric[0])] if line.strip()]
    if not all(paired) or decimal == ",":
        return ";"
    if decimal == "." or (above and above[-1].count(",") == 1):
        return ","
    if above and not COMMENT.match(above[-1]) and len(above[-1].split()) <= 2:
        return ";"
    raise FileError(
        f'"{numeric[-1].strip()}" may be two numbers, or one with a decimal comma. '
        'Set decimal to "." for two or "," for one'
    )


def _rows(lines: list[str], delimiter: str, start: int = 1) -> Iterator[Row]:
    """The cells of each line from number `start` on that is not blank."""
    numbered = islice(enumerate(lines, 1), start - 1, None)
    for number, line in numbered:
        if not _CONTENT.search(line):
            continue
        if '"' in line and line.count('"') % 2 and not COMMENT.match(line):
            # A quoted cell may hold line breaks.
            following = lines[number : number + 5]
            length = next((n for n, rest in enumerate(following, 1) if rest.count('"') % 2), 0)
            line = " ".join([line, *(rest for _, rest in islice(numbered, length))])
        cells = _split(line, delimiter)
        if len(cells) > _MAX_COLUMNS:
            raise FileError(_TOO_WIDE)
        if cells:
            yield number, cells


def _split(line: str, delimiter: str) -> list[str]:
    if "#" in line and not COMMENT.match(line) and not line.count('"'):
        line = re.sub(r"\s+#\s.*", "", line) if line.lstrip(" +-")[:1].isdecimal() else line
    if delimiter == " ":
        spaced_imaginary = r"(?<=\d) +([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ij]|[ij]\d)"
        line = " ".join(re.sub(spaced_imaginary, r"\1", line).split())
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _clean_table(layout: Layout, body: list[str], delimiter: str, decimal: str) -> DataTable | None:
    """The table at NumPy's speed, if every cell is a plain number."""
    lines = np.flatnonzero([bool(line) for line in body]) + layout.start
    if decimal == ",":
        if delimiter == "," or any("." in line for line in body):
            return None
        body = [line.replace(",", ".") for line in body]
    is_complex = "j" in body[0]
    if is_complex and any(line.count("(") > line.count("j") for line in body):
        return None
    try:
        kind, mark = complex if is_complex else float, None if delimiter == " " else delimiter
        values = np.loadtxt(body, kind, delimiter=mark, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(lines), len(layout.labels)):
        return None
    first = zip(layout.labels, _split(body[0], delimiter), strict=False)
    labels = tuple(replace(label, is_complex="j" in cell) for label, cell in first)
    return DataTable(labels, values, lines, notes=layout.notes)
