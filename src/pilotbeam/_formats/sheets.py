"""Tables in .xlsx workbooks."""

import operator
import warnings
from pathlib import Path
from typing import Any

from pilotbeam._formats.account import FileError, listing, note
from pilotbeam._formats.cells import decimal_mark
from pilotbeam._formats.layout import HEAD_ROWS, Row, find_layout, parse_rows, tally
from pilotbeam._formats.source import MAX_SLOW_VALUES, check_size, unpacking
from pilotbeam._formats.table import DataTable


def table_from_workbook(file: Path, sheet: str | None, decimal: str | None) -> DataTable:
    """The table on the named sheet, or on the only visible sheet that has one."""
    cells = _cells(file, sheet)
    typed = ((line, [cell for cell in row if isinstance(cell, str)]) for line, row in cells)
    decimal = decimal or decimal_mark(typed, delimiter="")
    rows = _as_text(cells, decimal)
    layout = find_layout(rows)
    return parse_rows(layout, (row for row in rows if row[0] >= layout.start), decimal, "row")


def _cells(file: Path, name: str | None) -> list[tuple[int, list[Any]]]:
    from openpyxl import load_workbook

    with unpacking("an .xlsx workbook"), warnings.catch_warnings(), file.open("rb") as stream:
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = load_workbook(stream, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if name is not None and name not in sheets:
            raise FileError(f'it has no sheet "{name}". Set variable to one of {listing(sheets)}')
        titles = [name] if name else [t for t, s in sheets.items() if s.sheet_state == "visible"]
        shown = {title: _filled_rows(sheets[title]) for title in titles}
        heads = {title: _as_text(rows[:HEAD_ROWS], ".") for title, (rows, _) in shown.items()}
        # A sheet of notes has at most one row with more numbers than text.
        tables = [t for t in heads if sum(operator.gt(*tally(row)) for _, row in heads[t]) > 1]
        if len(tables) > 1:
            raise FileError(
                f"several sheets hold numbers. Set variable to one of {listing(tables)}"
            )
        title = (tables or titles)[0]
        rows, blanks = shown[title]
        if blanks:
            _check_computed(load_workbook(stream, read_only=True)[title], blanks)
    note(f'sheet "{title}"')
    return rows


def _filled_rows(sheet: Any) -> tuple[list[tuple[int, list[Any]]], set[str]]:
    """The rows that hold anything, and the cells that are written but have no value."""
    sheet.reset_dimensions()  # The stated size is often wrong.
    rows, blanks, count = [], set[str](), 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells) + 1
        check_size(values=count, limit=MAX_SLOW_VALUES)
        row = [cell.value for cell in cells]
        if None in row:
            empty = (cell for cell in cells if cell.value is None and cell.data_type == "n")
            blanks.update(cell.coordinate for cell in empty if hasattr(cell, "coordinate"))
        if any(cell is not None and str(cell).strip() for cell in row):
            rows.append((line, row))
    return rows, blanks


def _check_computed(formulas: Any, blanks: set[str]) -> None:
    """Refuse formulas that a program wrote and no spreadsheet has worked out."""
    formulas.reset_dimensions()
    for cells in formulas.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in blanks:
                raise FileError(
                    f"cell {cell.coordinate} holds a formula but not its value. "
                    "Open the workbook in a spreadsheet program and save it"
                )


def _as_text(rows: list[tuple[int, list[Any]]], decimal: str) -> list[Row]:
    """Rows of equal length, without the columns that are empty throughout."""
    used = sorted({c for _, row in rows for c, cell in enumerate(row) if cell is not None})
    check_size(values=len(used) * len(rows), limit=MAX_SLOW_VALUES)

    def text(cell: object) -> str:
        if isinstance(cell, float):
            return repr(cell).replace(".", decimal)
        return "" if cell is None else str(cell)

    return [(line, [text(row[c]) if c < len(row) else "" for c in used]) for line, row in rows]
