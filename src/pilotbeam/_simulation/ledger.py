"""A sweep's CSV file, which is also the record from which an interrupted sweep resumes."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pilotbeam._atomic import check_destination, replacing
from pilotbeam._csv import csv_text
from pilotbeam._errors import InputError
from pilotbeam._readers import read_text
from pilotbeam._types import PathLike

Row = dict[str, Any]

_READERS = {"status": str, "message": str, "rank": int, "beams": int}


class Ledger:
    """Rows by key. Each is appended as it finishes, and the file is put in order at the end.

    The key is the last column, so a line that an interruption cut short is never taken for done.
    """

    def __init__(
        self, path: PathLike | None, combinations: Mapping[str, Row], results: Sequence[str]
    ) -> None:
        self.combinations, self._results = combinations, results
        self._header = [*next(iter(combinations.values())), *results, "key"]
        self._path = None if path is None else check_destination(path, (".csv",))
        self._started = False
        self.rows: dict[str, Row] = {}
        if self._path is not None and self._path.exists():
            self._resume(self._path)

    def add(self, key: str, results: Row) -> None:
        self.rows[key] = self.combinations[key] | {
            name: results.get(name) for name in self._results
        }
        if self._path is None or not self._started:
            self.close()
            self._started = True
            return
        try:
            with self._path.open("ab") as file:
                file.write(csv_text(self._cells(key), []).encode())
        except OSError as error:
            raise InputError(
                f"Cannot write {self._path}: {error.strerror}. Mend that and run again."
            ) from None

    def close(self) -> None:
        if self._path is not None:
            rows = [self._cells(key) for key in self.combinations if key in self.rows]
            with replacing(self._path) as file:
                file.write(csv_text(self._header, rows).encode())

    def _cells(self, key: str) -> list[Any]:
        values = self.rows[key].values()
        return [
            *(
                json.dumps(v, default=str) if isinstance(v, list | tuple | dict) else v
                for v in values
            ),
            key,
        ]

    def _resume(self, path: Path) -> None:
        try:
            records = list(csv.DictReader(io.StringIO(read_text(path))))
        except (InputError, csv.Error):
            return  # not a sweep's file, so there is nothing to resume
        for record in records:
            key = record.get("key") or ""
            if key in self.combinations and all(name in record for name in self._results):
                try:
                    results = {
                        n: _READERS.get(n, float)(record[n]) if record[n] else None
                        for n in self._results
                    }
                except ValueError:
                    continue  # edited by hand, so it is done again
                self.rows[key] = self.combinations[key] | results
