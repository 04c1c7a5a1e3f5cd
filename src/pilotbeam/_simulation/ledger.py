"""A sweep's CSV file, which is also the record from which an interrupted sweep resumes."""

import csv
import io
import json
import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pilotbeam._atomic import append, back_up, check_destination, replacing
from pilotbeam._csv import csv_text
from pilotbeam._errors import InputError
from pilotbeam._formats.account import counted
from pilotbeam._readers import read_text
from pilotbeam._simulation.row_keys import FIRST_RELEASE
from pilotbeam._types import PathLike
from pilotbeam._version import __version__

Row = dict[str, Any]

_log = logging.getLogger("pilotbeam")


class Ledger:
    """Rows by digest. Each is appended as it finishes, and the file is put in order at the end.

    A row's key is the release that designed it and then its digest. It is the last column, so a
    line that an interruption cut short is never taken for done. A file that holds anything but
    rows of this sweep is backed up before it is first written.

    Args:
        combinations: the varied values, by digest.
        aliases: the digest for each digest or first release's key that stands for it.
    """

    def __init__(
        self,
        path: PathLike | None,
        combinations: Mapping[str, Row],
        aliases: Mapping[str, str],
        results: Sequence[str],
    ) -> None:
        self.combinations, self._aliases, self._results = combinations, aliases, results
        self._varied = list(next(iter(combinations.values())))
        self._header = [*self._varied, *results, "key"]
        self._path = None if path is None else check_destination(path, (".csv",))
        self._started = False
        self._keys: dict[str, str] = {}
        self.rows: dict[str, Row] = {}
        self._foreign = None
        if self._path is not None and self._path.exists():
            self._foreign = self._resume(self._path)
        for release, count in Counter(map(_release, self._keys.values())).items():
            if release != __version__:
                _log.warning(
                    f"{path} has {counted(count, 'row')} from pilotbeam {release}, which this "
                    "sweep keeps. To design them anew, name another file."
                )

    def add(self, digest: str, results: Row) -> None:
        self._keys[digest] = f"v{__version__}-{digest}"
        self.rows[digest] = self.combinations[digest] | {
            name: results.get(name) for name in self._results
        }
        if self._path is not None and self._started:
            append(self._path, csv_text(self._cells(digest), []).encode())
        else:
            self.close()
            self._started = True

    def close(self) -> None:
        if self._path is None:
            return
        if self._foreign and self._path.exists():
            backup = back_up(self._path)
            _log.warning(f"{self._path} held {self._foreign}. The earlier file is now {backup}.")
        self._foreign = None
        rows = [self._cells(digest) for digest in self.combinations if digest in self.rows]
        with replacing(self._path) as file:
            file.write(csv_text(self._header, rows).encode())

    def _cells(self, digest: str) -> list[Any]:
        return [*_flat(self.rows[digest].values()), self._keys[digest]]

    def _resume(self, path: Path) -> str | None:
        """Take the file's rows of this sweep. Return what else it holds, if anything."""
        try:
            text = read_text(path) if path.stat().st_size else ""
            header, *lines = [line for line in csv.reader(io.StringIO(text)) if line] or [[]]
        except (InputError, csv.Error):
            return "something other than a sweep"
        if "key" not in header or len(set(header)) < len(header):
            return "something other than a sweep" if header else None

        others = [line for line in lines if not self._take(dict(zip(header, line, strict=False)))]
        if others and header[: len(self._varied)] == self._varied:
            cut = None if text.endswith("\n") else lines[-1]
            others = self._worth_keeping(header, others, cut)
        if others:
            return f"{counted(len(others), 'row')} that this sweep would not keep"
        if set(header) - set(self._header) or any(len(line) > len(header) for line in lines):
            return "columns that this sweep does not write"
        return None

    def _take(self, record: Mapping[str, str]) -> bool:
        key = record.get("key", "")
        digest = self._aliases.get(key.rpartition("-")[2])
        # Another release may have had fewer columns. This one's rows are whole unless edited.
        needed = self._results if _release(key) == __version__ and "-" in key else ["status"]
        if digest is None or not all(name in record for name in needed):
            return False
        kinds = {"status": str, "message": str, "selected": str, "rank": int, "beams": int}
        try:
            row = self.combinations[digest] | {
                name: kinds.get(name, float)(record[name]) if record.get(name) else None
                for name in self._results
            }
        except ValueError:
            return False  # edited by hand, so it is done again
        self._keys.setdefault(digest, key)
        return repr(self.rows.setdefault(digest, row)) == repr(row)

    def _worth_keeping(
        self, header: list[str], lines: list[list[str]], cut: list[str] | None
    ) -> list[list[str]]:
        """The lines, less this sweep's refusals, whose words may differ, and its unfinished one."""
        written = csv_text([], (_flat(values.values()) for values in self.combinations.values()))
        ours = {tuple(cells) for cells in csv.reader(io.StringIO(written)) if cells}
        width = len(self._varied)
        whole_key = r"(r|v.+-)[0-9a-f]{16}"

        def worthless(line: list[str]) -> bool:
            record = dict(zip(header, line, strict=False))
            if line is cut and not re.fullmatch(whole_key, record.get("key", "")):
                return any(",".join(cells).startswith(",".join(line[:width])) for cells in ours)
            return record.get("status") == "invalid" and tuple(line[:width]) in ours

        return [line for line in lines if not worthless(line)]


def _flat(values: Iterable[Any]) -> list[Any]:
    return [json.dumps(v, default=str) if isinstance(v, list | tuple | dict) else v for v in values]


def _release(key: str) -> str:
    return key.rpartition("-")[0].removeprefix("v") or FIRST_RELEASE
