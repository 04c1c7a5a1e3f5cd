"""Rows of cells, from text or from a sheet, as a table: first its header, and then its numbers."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count, takewhile

import numpy as np

from pilotbeam._formats.account import FileError, listing
from pilotbeam._formats.cells import is_blank, is_number, number, split_unit
from pilotbeam._formats.labels import Label, parse_label
from pilotbeam._formats.source import check_size
from pilotbeam._formats.table import DataTable
from pilotbeam._formats.vocabulary import SUMMARIES

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

HEAD_ROWS = 200
"""The header is looked for in this many rows."""

COMMENT = re.compile(r"""\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|!|//)+\s*""")
_PROBED_COLUMNS = 24


@dataclass(frozen=True)
class Layout:
    """What the first rows of a table show."""

    start: int  # the line on which the numbers begin
    labels: tuple[Label, ...]
    header: list[str]
    notes: tuple[str, ...]
    cell_units: dict[int, str]  # by column, a unit that is written after every number


def is_comment(cells: Sequence[str]) -> bool:
    return COMMENT.match(cells[0]) is not None


def tally(cells: Sequence[str]) -> tuple[int, int]:
    """How many of a row's first cells are numbers, and how many are other text."""
    filled = [cell for cell in cells[:_PROBED_COLUMNS] if not is_blank(cell)]
    numbers = sum(map(is_number, filled))
    return numbers, len(filled) - numbers


def find_layout(rows: Iterable[Row], *, spaced: bool = False) -> Layout:
    """Tell titles, header and numbers apart in the first non-blank rows of a table."""
    taken = count()  # Comments do not count.
    head = list(takewhile(lambda row: is_comment(row[1]) or next(taken) < HEAD_ROWS, rows))
    first = _first_row_of_numbers(head)
    start, cells = head[first]
    width = Counter(len(row) for _, row in head[first:] if not is_comment(row)).most_common(1)[0][0]
    if all(not row[-1].strip() for _, row in head[first:] if not is_comment(row)):
        # The rows may end in a separator that the header lacks.
        width -= first > 0 and len(head[first - 1][1]) == width - 1 > 1
    above = [row for _, row in head[:first]]
    header, names = _header([_rejoined(row, width, spaced) for row in above], width)
    labels = [parse_label(name) for name in names]
    written = enumerate(cells[: len(labels)])
    units = {c: unit for c, cell in written if (unit := split_unit(cell)[1]) and is_number(cell)}
    for column, unit in units.items():
        labels[column] = replace(labels[column], unit=parse_label(unit).unit, scale=None)
    notes = tuple(" ".join(row).strip() for row in above)
    return Layout(start, tuple(labels), header, notes, units)


def _first_row_of_numbers(head: Sequence[Row]) -> int:
    rows = {i: row for i, (_, row) in enumerate(head) if not is_comment(row)}
    recent = [tally(row) for row in list(rows.values())[-25:]]
    counts = sorted(numbers for numbers, _ in recent if numbers)
    if not counts:
        raise FileError("it holds no rows of numbers. Check that it is the file you meant")
    usual = counts[len(counts) // 2]
    texts = min(text for numbers, text in recent if numbers == usual)
    order = list(rows)
    # A date or a row of settings above a header can look like data.
    numeric = [i for i in order if 2 * tally(rows[i])[0] > usual][:3]
    headers = [i for i in order if i < numeric[-1] and _is_sure_header(rows[i])]
    order = order[order.index(headers[0]) :] if headers else order
    for position, i in enumerate(order):
        numbers, text = tally(rows[i])
        if 2 * numbers > usual and text <= texts and not _numbers_columns(rows[i], texts):
            # Rows just above with a gap or a slip of the pen are data too, not titles.
            while position and _is_mostly_numbers(
                rows[order[position - 1]], texts, len(rows[i]) if headers else None
            ):
                position -= 1
            return order[position]
    raise FileError("it holds no rows of numbers. Check that it is the file you meant")


def _is_sure_header(cells: list[str]) -> bool:
    """Whether every cell names a known quantity, or any quantity with its unit."""
    labels = ((parse_label(cell), cell) for cell in cells)
    return len(cells) > 1 and all(
        label.is_known or (label.unit and not label.is_unit and not is_number(cell))
        for label, cell in labels
    )


def _is_mostly_numbers(cells: list[str], text_columns: int, width: int | None) -> bool:
    """Whether a row is data. Under a certain header, `width` cells with one number suffice."""
    numbers, text = tally(cells)
    if not numbers or (_numbers_columns(cells, text_columns) and (numbers > 1 or not width)):
        return False
    return numbers > text - text_columns or is_number(cells[0]) or len(cells) == width


def _numbers_columns(cells: list[str], text_columns: int) -> bool:
    """Whether a row is a header like `angle,0,1,2`, whose columns are only numbered."""
    rest = [cell.strip() for cell in cells]
    while rest and not is_number(rest[0]):
        rest.pop(0)
    counted = any(rest == [str(n + base) for n in range(len(rest))] for base in (0, 1))
    return counted and len(cells) - len(rest) > text_columns and bool(rest)


def _rejoined(cells: list[str], width: int, spaced: bool) -> list[str]:
    """Put together headers that a separator has split: `dB(S(1,2))`, or `Re 0  Phase (deg)`."""
    if spaced and COMMENT.fullmatch(cells[0]) and len(cells) > 1:
        cells = ["#" + cells[1], *cells[2:]]
    if len(cells) <= width:
        return cells
    joined = cells[:1]
    for cell in cells[1:]:
        if not spaced and joined[-1].count("(") > joined[-1].count(")"):
            joined[-1] += "," + cell
        elif spaced and (cell[:1] in ("(", "[") or cell.isdecimal() or parse_label(cell).is_unit):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _header(above: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """The header's own cells, and each column's name with any row of units or groups added."""
    rows = [trimmed(row, width) for row in above if not is_comment(row)]
    remarks = [
        trimmed([COMMENT.sub("", row[0], count=1), *row[1:]], width)
        for row in above
        if is_comment(row)
    ]
    units = [""] * width
    for group in (rows, remarks):
        if len(group) + len(remarks) * (group is rows) > 1 and _is_row_of_units(group):
            units = group.pop() + units
    named = [row for row in remarks + rows if _known(row) and 2 * _known(row) >= _filled(row)]
    fitting = [row for row in named if len(row) == width and 2 * _filled(row) >= width]
    least = max(min(2, width), width - 1)
    if rows and len(rows[-1]) == width and _filled(rows[-1]) >= least and not fitting:
        fitting = rows[-1:]
    if not fitting:
        if named and _filled(named[-1]) > 1 and _known(named[-1]) == _filled(named[-1]):
            raise FileError(
                f"its header names {len(named[-1])} columns, but its rows have {width}. "
                "Give each column one name, and use one separator throughout"
            )
        return [], [""] * width
    header, groups = fitting[-1], [""] * width
    if _is_below_groups(rows, width):  # The text of a merged cell spans the blanks after it.
        header, groups = rows[-1], rows[-2] + groups
        for column in range(1, width):
            groups[column] = groups[column] or groups[column - 1]
    return header, [" ".join(parts).strip() for parts in zip(groups, header, units, strict=False)]


def trimmed(cells: list[str], width: int) -> list[str]:
    """Cells without padding, and without blank ones beyond `width`."""
    cells = [cell.strip() for cell in cells]
    while len(cells) > width and not cells[-1]:
        cells.pop()
    return cells


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _known(cells: list[str]) -> int:
    return sum(parse_label(cell).is_known for cell in cells)


def _is_row_of_units(rows: list[list[str]]) -> bool:
    labels = [parse_label(cell) for cell in rows[-1] if cell.strip("-[]() 1")] if rows else []
    return any(label.is_unit for label in labels) and not any(label.is_known for label in labels)


def _is_below_groups(rows: list[list[str]], width: int) -> bool:
    """Whether the header has two rows, as `Element 1` and `Element 2` above `re, im, re, im`."""
    if len(rows) < 2 or not len(rows[-1]) == width >= len(rows[-2]):
        return False
    names = [name for name in rows[-1] if name]
    return len(set(names)) < len(names) and _filled(rows[-2]) > 1


def parse_rows(
    layout: Layout, rows: Iterable[Row], decimal: str, line_word: str = "line"
) -> DataTable:
    """The table of the non-blank `rows` from the layout's start on, read cell by cell."""
    width, parts, lines = len(layout.labels), array("d"), array("q")
    texts: dict[int, dict[int, str]] = {}
    labels = list(layout.labels)
    for row, (line, cells) in enumerate(_rows_of_numbers(layout, rows, line_word)):
        lines.append(line)
        check_size(values=len(lines) * width)
        for column, cell in enumerate(cells):
            value = _value(cell, decimal, layout.cell_units.get(column))
            if value is None:
                texts.setdefault(column, {})[row], value = cell.strip(), np.nan
            elif isinstance(value, complex) and not labels[column].is_complex:
                labels[column] = replace(labels[column], is_complex=True)
            parts.extend((value.real, value.imag))
    last = texts.get(0, {}).get(len(lines) - 1, "")
    if last.lower() in SUMMARIES and [*texts[0].values()].count(last) == 1:
        raise FileError(f'{line_word} {lines[-1]} names a summary, "{last}". Remove that row')
    values = np.frombuffer(parts, complex).reshape(-1, width)
    values = values if any(label.is_complex for label in labels) else values.real.copy()
    return DataTable(tuple(labels), values, np.array(lines), texts, layout.notes, line_word)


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
    # A comment such as `# elevation = 10` starts another block, which must not pass for more rows.
    block_heading = (
        r"(?i)\W*(el|elevation|theta|phi|element|antenna|port|freq|frequency|beam|step)"
        r"(\W|deg)*\d[\d.,]*\W*(deg|[mg]hz)?\W*"
    )
    for line, cells in rows:
        if is_comment(cells):
            if re.fullmatch(block_heading, " ".join(cells)):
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
