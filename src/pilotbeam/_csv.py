"""Write CSV in which text stays text when a spreadsheet opens it."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# A spreadsheet may split a line at any of these, whichever the file was written with.
_FORMULA_AFTER_BREAK = re.compile(r"([,;\t])(?=[ \"]*(?:[=@]|[+-](?![\d.]+(?:$|[\s,;\]]))))")


def csv_text(
    header: Sequence[object], rows: Iterable[Sequence[object]], comments: Iterable[str] = ()
) -> str:
    """Comment lines that start with `# `, then the header and the rows, as CSV.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers keep every
    digit, and None is an empty cell.
    """
    text = io.StringIO()
    for comment in comments:
        for line in comment.splitlines():
            text.write("# " + _FORMULA_AFTER_BREAK.sub(r"\1'", line) + "\n")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    cell = _FORMULA_AFTER_BREAK.sub(r"\1'", re.sub(r"\r\n?", "\n", cell))
    formula = r"\s*[=+\-@＝＋－＠]|[\t\r\n]"
    return f"'{cell}" if re.match(formula, cell) else cell
