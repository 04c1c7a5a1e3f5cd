"""The one form that every file of rows and columns takes once it is read."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pilotbeam._formats.account import FileError, listing
from pilotbeam._formats.cells import is_number
from pilotbeam._formats.labels import Label, parse_label
from pilotbeam._types import Complex, Index, Mask, Real


class Use(NamedTuple):
    """What a column was read as, and the words of a header that this reading understands."""

    meaning: str
    header: str  # a header that says just that
    words: frozenset[str]


@dataclass(frozen=True)
class DataTable:
    """Numbers under headers. Text in a column is an error only once that column is used."""

    labels: tuple[Label, ...]  # one per column; all blank where the file has no header
    values: Complex
    """(rows, columns), real unless a cell is complex. NaN where a cell is blank or text."""
    lines: Index  # (rows,), where each row stands in the file
    texts: Mapping[int, Mapping[int, str]] = field(default_factory=dict)
    """The cells that are not numbers, by column and then row."""
    notes: tuple[str, ...] = ()  # title and comment lines above the numbers
    line_word: str = "line"
    uses: dict[int, Use] = field(default_factory=dict)
    """By column, what has been read so far. Tables of some of the rows share it."""

    def use(
        self, columns: Iterable[int | None], quantity: str, unit: str | None = None, *words: str
    ) -> None:
        """Record what columns were read as, and which other `words` their headers may hold."""
        in_words = {"deg": "in degrees", "rad": "in radians", "db": "in dB", "linear": "(linear)"}
        meaning = f"{quantity} {in_words.get(unit, f'in {unit}')}" if unit else quantity
        header = f"{quantity} {unit or ''}".strip().replace(" ", "_")
        use = Use(meaning, header, parse_label(quantity).words | set(words))
        self.uses.update({column: use for column in columns if column is not None})

    def allow(self, columns: Iterable[int], *words: str) -> None:
        """Record that these words were understood too, in columns that have been read."""
        for column in self.uses.keys() & columns:
            self.uses[column] = self.uses[column]._replace(words=self.uses[column].words | {*words})

    def with_rows(self, keep: Mask) -> "DataTable":
        row = np.cumsum(keep) - 1
        texts = {
            column: {int(row[r]): text for r, text in cells.items() if keep[r]}
            for column, cells in self.texts.items()
        }
        return replace(self, values=self.values[keep], lines=self.lines[keep], texts=texts)

    def with_columns(self, kept: Sequence[int]) -> "DataTable":
        new = {column: place for place, column in enumerate(kept)}
        return replace(
            self,
            labels=tuple(self.labels[column] for column in kept),
            values=self.values if len(kept) == len(self.labels) else self.values[:, list(kept)],
            texts={new[c]: cells for c, cells in self.texts.items() if c in new},
            uses={new[c]: use for c, use in self.uses.items() if c in new},
        )

    def turned(self, columns: Sequence[int], labels: Iterable[Label]) -> "DataTable":
        """With these `columns` as its rows, and its rows as columns under `labels`."""
        values, lines = self.numbers(columns).T, np.add(columns, 1)
        return DataTable(tuple(labels), values, lines, {}, self.notes, "column")

    def kinds(self, column: int) -> Index:
        """(rows,), a number from 0 for each different cell of a column, text included."""
        kinds = np.unique(self.values[:, column], return_inverse=True)[1]
        if cells := self.texts.get(column):
            kinds[list(cells)] = len(kinds) + np.unique([*cells.values()], return_inverse=True)[1]
        return np.unique(kinds, return_inverse=True)[1]

    @property
    def has_header(self) -> bool:
        return any(label.text for label in self.labels)

    def where(self, test: Callable[[Label], object]) -> list[int]:
        """The columns whose header passes `test`."""
        return [column for column, label in enumerate(self.labels) if test(label)]

    def find(self, what: str, test: Callable[[Label], object]) -> int | None:
        """The one column whose header passes `test`, if there is one."""
        return self.only(what, self.where(test))

    def clearest(self, what: str, found: Sequence[int]) -> int | None:
        """The one of these columns, where a header that is wholly understood outranks the rest."""
        return self.only(what, [c for c in found if not self.labels[c].unknown] or found)

    def only(self, what: str, found: Sequence[int]) -> int | None:
        if len(found) > 1:
            names = listing(self.labels[column].text for column in found)
            raise FileError(
                f"the {what} could be any of the columns {names}. "
                'Set all but one to "ignore" in columns'
            )
        return found[0] if found else None

    def setting(self, columns: int | Sequence[int], meaning: str) -> str:
        """The key `columns` that gives one or several columns this meaning, for a message."""
        names = (self.labels[column].text or column + 1 for column in np.atleast_1d(columns))
        entries = ", ".join(f'"{name}" = "{meaning}"' for name in names)
        return f"columns = {{ {entries} }}"

    def name(self, column: int) -> str:
        text = self.labels[column].text
        return f'column "{text[:80]}"' if text else f"column {column + 1}"

    def place(self, row: int, column: int) -> str:
        return f"{self.line_word} {self.lines[row]}, {self.name(column)}"

    def numbers(self, columns: Sequence[int]) -> Complex:
        """(rows, len(columns)), with NaN where a cell is blank."""
        for column in columns:
            for row, text in self.texts.get(column, {}).items():
                remedy = "Use one decimal mark throughout" if is_number(text) else "Correct it"
                raise FileError(
                    f"{listing([text])} at {self.place(row, column)} is not a number. {remedy}"
                )
        return self.values[:, list(columns)]

    def reals(self, columns: Sequence[int]) -> Real:
        """As `numbers`, for quantities that cannot be complex."""
        values = self.numbers(columns)
        if np.iscomplexobj(values):
            self.refuse(np.abs(values.imag) > 0, columns, "is complex. Give a real number")
        return values.real

    def filled(self, column: int) -> Real:
        """(rows,), a real column that may have no gaps."""
        values = self.reals([column])
        self.refuse(~np.isfinite(values), [column], "is missing or not finite. Fill it in")
        return values[:, 0]

    def numbers_of_names(self, column: int) -> Index | None:
        """(rows,), the last digits of names such as `ant3`, if a column holds only those."""
        names = self.texts.get(column, {})
        stems = {name.rstrip("0123456789") for name in names.values()}
        if len(names) == len(self.lines) and len(stems) == 1:
            digits = [name[len(min(stems)) :] for name in names.values()]
            if all(0 < len(number) < 10 for number in digits):
                return np.array(digits).astype(int)
        return None

    def cells(self, column: int) -> list[str]:
        """A column as text, whether or not its cells are numbers."""
        texts = self.texts.get(column, {})
        return [texts.get(row, f"{x:.15g}") for row, x in enumerate(self.values[:, column].real)]

    def whole(self, column: int) -> Index:
        """(rows,), a column of whole numbers, or of names that end in one."""
        if (numbers := self.numbers_of_names(column)) is not None:
            return numbers
        values = self.filled(column)
        broken = (values != np.round(values)) | (np.abs(values) > 2**53)
        self.refuse(broken[:, None], [column], "is not a whole number. Correct it")
        return values.astype(int)

    def refuse(self, wrong: Index, columns: Sequence[int], complaint: str) -> None:
        """Name the first cell that is `wrong`, shape (rows, len(columns)), if any is."""
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise FileError(f"the value at {self.place(row, columns[column])} {complaint}")

    def counts_rows(self, column: int) -> bool:
        """Whether a column runs 0, 1, 2, … or 1, 2, 3, …"""
        offset = self.values[:, column] - np.arange(len(self.lines))
        return bool(np.all(offset == 0) or np.all(offset == 1))

    def is_complex(self, column: int) -> bool:
        return self.labels[column].is_complex or bool(np.any(abs(self.values[:, column].imag) > 0))

    def occupied(self) -> list[int]:
        """The columns from the first to the last that has a number in it."""
        used = np.flatnonzero(~np.isnan(self.values).all(axis=0))
        return list(range(used[0], used[-1] + 1)) if used.size else []

    def is_empty(self, column: int) -> bool:
        """Whether a column has no number in it."""
        return bool(np.isnan(self.values[:, column]).all())
