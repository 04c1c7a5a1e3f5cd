"""Read the rows below a header cell by cell."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pilotbeam._formats.account import FileError, listing
from pilotbeam._formats.cells import number, split_unit
from pilotbeam._formats.layout import Layout, Row, is_comment, tally, trimmed
from pilotbeam._formats.source import check_size
from pilotbeam._formats.table import DataTable

# A comment such as `# elevation = 10` starts another block, which must not pass for more rows.
_BLOCK_HEADING = re.compile(
    r"(?i)\W*(el|elevation|theta|phi|element|antenna|port|freq|frequency|beam|step)"
    r"(\W|deg)*\d[\d.,]*\W*(deg|[mg]hz)?\W*"
)


def parse_rows(
    layout: Layout, rows: Iterable[Row], decimal: str, line_word: str = "line"
) -> DataTable:
    """The table of the non-blank `rows` from the layout's start on, read cell by cell."""
    width = len(layout.labels)
    real, lines = array("d"), array("q")
    imaginary: dict[int, array[float]] = {}
    texts: dict[int, dict[int, str]] = defaultdict(dict)
    written_complex = set()
    for line, cells in _rows_of_numbers(layout, rows, line_word):
        row = len(lines)
        lines.append(line)
        check_size(values=len(lines) * width)
        for column, cell in enumerate(cells):
            value = _value(cell, decimal, layout.cell_units.get(column))
            if value is None:
                texts[column][row], value = cell.strip(), np.nan
            elif isinstance(value, complex):
                if row not in imaginary:
                    imaginary[row] = array("d", bytes(8 * width))
                imaginary[row][column] = value.imag
                written_complex.add(column)
            real.append(value.real)
    values = np.array(real, dtype=complex if imaginary else float).reshape(-1, width)
    for row, parts in imaginary.items():
        values[row].imag = parts
    table = DataTable(layout.labels, values, np.array(lines), dict(texts), layout.notes, line_word)
    return replace(table, written_complex=frozenset(written_complex))


def _value(cell: str, decimal: str, unit: str | None) -> complex | None:
    if "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    if unit and (parts := split_unit(cell))[1] == unit:
        cell = parts[0]
    return number(cell, decimal)


def _rows_of_numbers(layout: Layout, rows: Iterable[Row], line_word: str) -> Iterable[Row]:
    """Rows of the header's width, without comments, repeats of the header, and closing text."""
    width = len(layout.labels)
    prose: Row | None = None
    rows = iter(rows)
    for line, cells in rows:
        if is_comment(cells):
            if _BLOCK_HEADING.fullmatch(" ".join(cells)):
                prose = prose or (line, cells)
            continue
        if not cells[0].lstrip("+-")[:1].isdecimal():
            if trimmed(cells, width) == layout.header:
                continue
            numbers, text = tally(cells)
            if text and (not numbers or (len(cells) != width and text > numbers)) and width > 1:
                prose = prose or (line, cells)
                continue
        if prose:
            raise FileError(
                f"{line_word} {prose[0]} has text ({listing([' '.join(prose[1]).strip()])}) amid "
                "the numbers. Keep one table in the file, with a column for whatever varies"
            )
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            cut = len(cells) < width and next(rows, None) is None
            raise FileError(
                f"{line_word} {line} has {len(cells)} cells where the others have {width}. "
                f"Check whether {'the file was cut short, or ' * cut}a separator is missing or "
                "extra, and that the file is one table"
            )
        yield line, cells[:width]
