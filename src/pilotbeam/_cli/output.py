"""Where results go: JSON or text on stdout, pictures in files, and all else on stderr."""

import csv
import dataclasses
import io
import json
import logging
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console, RenderableType

import pilotbeam
from pilotbeam._atomic import replacing
from pilotbeam._display import Tabular
from pilotbeam._formats.account import Listener, listener, listening
from pilotbeam._types import Progress


def present(
    as_json: bool, data: Mapping[str, Any], text: RenderableType, *written: Path | None
) -> None:
    told = _terminal().flushed()
    for warning in data.get("warnings", ()):
        if warning not in told:
            print(f"Warning: {warning}", file=sys.stderr)
    if told:
        data = {**data, "warnings": list(dict.fromkeys([*told, *data.get("warnings", ())]))}
    if as_json:
        print(json.dumps(plain(data), allow_nan=False))
    else:
        Console(markup=False, highlight=False, emoji=False).print(text)
    if names := [str(path) for path in written if path is not None]:
        print(f"Wrote {' and '.join(names)}", file=sys.stderr)


class _Terminal(Listener):
    """Tells how each file was read, once, however often a sweep reads it.

    The lines wait for a warning, progress or the result, so that a plain refusal stands alone.
    """

    def __init__(self, bars: ExitStack) -> None:
        self.warnings: list[str] = []
        self._lines: dict[str, bool] = {}
        self._bars = bars
        self._bar: Progress | None = None

    def read(self, line: str) -> None:
        self._lines.setdefault(line, False)

    def flushed(self) -> list[str]:
        """Print the lines that wait, and return the warnings so far."""
        for line in [line for line, printed in self._lines.items() if not printed]:
            print(line, file=sys.stderr, flush=True)
            self._lines[line] = True
        return self.warnings

    def warn(self, message: str) -> None:
        if message not in self.flushed():
            self.warnings.append(message)
            print(f"Warning: {message}", file=sys.stderr, flush=True)

    def progress(self, done: int, total: int) -> None:
        self._bar = self._bar or self._bars.enter_context(progress_bar("Reading"))
        self._bar(done, total)
        if done == total:
            self._bars.close()
            self._bar = None


def _terminal() -> _Terminal:
    return hearer if isinstance(hearer := listener(), _Terminal) else _Terminal(ExitStack())


class _Notice(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A live progress bar replaces sys.stderr, so it is looked up each time.
        print(f"Warning: {record.getMessage()}", file=sys.stderr, flush=True)


@contextmanager
def notices() -> Iterator[None]:
    """Print what the library logs, and how it reads files, as that happens."""
    logger, handler = logging.getLogger("pilotbeam"), _Notice()
    logger.addHandler(handler)
    try:
        with ExitStack() as bars, listening(_Terminal(bars)):
            yield
    finally:
        logger.removeHandler(handler)


def fields_of(record: Any, *, leaving_out: tuple[str, ...] = ()) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(record)]
    return {n: getattr(record, n) for n in names if n not in leaving_out and n[0] != "_"}


def plain(value: Any) -> Any:
    """The value as strict JSON has it: no infinity and no NaN, but null."""
    if isinstance(value, np.ndarray | np.generic):
        if np.iscomplexobj(value):
            return {"real": plain(value.real), "imag": plain(value.imag)}
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A live bar in a terminal. In a log, a line for each tenth of the work."""
    _terminal().flushed()
    if not sys.stderr.isatty():
        tenths = [-1]

        def log(done: int, total: int) -> None:
            if (tenth := 10 * done // total) > tenths[-1]:
                tenths.append(tenth)
                print(f"{label}: {done}/{total}", file=sys.stderr, flush=True)

        yield log
        return

    from rich import progress

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def draw(result: Any, path: Path | None) -> None:
    if path is not None:
        pilotbeam.plot(result, path)


def tabulate(result: Tabular, path: Path | None) -> None:
    """Write a result's columns as CSV. A complex one becomes its real and imaginary parts."""
    if path is None:
        return
    columns, text = dict[str, Any](), io.StringIO()
    for name, column in result.to_dict().items():
        parts = {f"{name}_re": np.real(column), f"{name}_im": np.imag(column)}
        columns |= parts if np.iscomplexobj(column) else {name: column}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def figures_of(result: pilotbeam.Evaluation) -> dict[str, Any]:
    bulky = ("scenario", "weights", "rx_weights", "certificate", "hardware_certificate")
    data = fields_of(result, leaving_out=bulky)
    on_demand = (
        "matched_bound_deg",
        "matched_bound_m",
        "matched_rmse_deg",
        "matched_typical_rmse_deg",
        "drift_tolerance_deg",
        "phase_noise_tolerance_deg",
        "reflection_tolerance_db",
    )
    data |= {name: getattr(result, name) for name in on_demand}
    return data | ({"gap": result.gap} if isinstance(result, pilotbeam.Design) else {})
