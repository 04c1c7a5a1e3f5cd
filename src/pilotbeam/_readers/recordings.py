"""What a tracker is run over: a trace of paths or a log of sweeps, told apart by what they hold.

A log has a report of every beam in each row, and perhaps its drive and angles.
"""

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from pilotbeam._errors import InputError
from pilotbeam._formats.account import FileError, accounting, doubt
from pilotbeam._formats.containers import Arrays
from pilotbeam._formats.labels import Label
from pilotbeam._formats.loading import are_columns, label_of, load, table_from_arrays, table_of
from pilotbeam._formats.options import FileOptions, renamed
from pilotbeam._formats.source import reading
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.audit import opened, settle
from pilotbeam._readers.columns.keys import gathered
from pilotbeam._readers.columns.schema import is_direction, numbering, part_of
from pilotbeam._readers.columns.units import degrees, elevation_of
from pilotbeam._readers.soundings.reports import Sent, from_arrays, from_table
from pilotbeam._readers.traces.paths import Trace
from pilotbeam._readers.traces.tables import read_trace
from pilotbeam._types import Index, Real

_NEEDS = (
    'fixed beams that report power: tx.array = "patterns", or hardware.kind = "codebook" with '
    'radio.report = "power_db" or "power"'
)


class Sweeps(NamedTuple):
    levels_db: Real  # (rows, beams of the book), with NaN for a beam that was not heard
    drive: Index  # (rows,)
    azimuth_deg: Real | None  # (rows,), with NaN where it is not known
    elevation_deg: Real | None


def read_recording(source: Any, options: FileOptions, sent: Sent, **keys: Any) -> Trace | Sweeps:
    """A file, or a caller's arrays, which are a log. `keys` are those of `read_trace`.

    A log is of the whole book that was `sent`, which is empty if the radio cannot replay one.
    """
    if not isinstance(source, str | PathLike):
        if not sent.names:
            raise InputError(f"trace: give the name of a file. Arrays are a log, for {_NEEDS}.")
        arrays = {}
        with suppress(TypeError, ValueError):
            given = dict(source) if hasattr(source, "keys") else {"": source}
            arrays = {str(k): np.ma.filled(np.ma.asarray(given[k]) * 1.0, np.nan) for k in given}
        try:
            if not arrays or _has_phases(arrays):
                raise FileError("give a file's name, or real powers of shape (sweeps, beams)")
            with accounting("the log", options._file_keys()):
                arrays = renamed(arrays, options.columns)
                return _sweeps_of(arrays, options, sent)
        except FileError as error:
            raise InputError(f"trace: {error}.") from None
    try:
        return read_trace(source, options, **keys)
    except InputError as refusal:
        contents = None
        with suppress(InputError), reading(source) as file:
            contents = load(file, options)
        if contents is None or (not sent.names and _has_phases(contents)):
            raise
        of_reports = any(x.has("beam", "level", "drive", "sounding") for x in _labels(contents))
        if not sent.names and of_reports:
            raise InputError(f"Cannot replay {source}: a log of sweeps needs {_NEEDS}.") from None
        if not sent.names:
            raise InputError(f"{refusal} If it is a log of sweeps, it needs {_NEEDS}.") from None
        if _has_phases(contents):
            raise InputError(
                f"{refusal} It has phases or delays, so it is read as a trace of paths. A log of "
                "sweeps holds powers alone."
            ) from None
    try:
        with opened(source, options) as file:
            return _sweeps_of(load(file, options), options, sent)
    except InputError as refusal:
        raise InputError(
            f"{refusal} It has no phases, so it is read as a log of sweeps, and not as a trace."
        ) from None


def _has_phases(contents: DataTable | Arrays) -> bool:
    """Whether this may be a trace: a path has a phase or a delay, and a power report neither."""
    arrays = [contents.values] if isinstance(contents, DataTable) else contents.values()
    labels = _labels(contents)
    named = any(x.has("phase", "delay") or part_of(x) in ("real", "imag") for x in labels)
    return named or any(map(np.iscomplexobj, arrays))


def _sweeps_of(contents: DataTable | Arrays, options: FileOptions, sent: Sent) -> Sweeps:
    if isinstance(contents, DataTable) or are_columns(contents, options):
        table = table_of(contents, options)
        notes = _notes(table)
        levels, rows = from_table(table, sent, drive=notes[0])
    else:
        beside = {k: a for k, a in contents.items() if _is_note(label_of(k))}
        rest = {k: a for k, a in contents.items() if k not in beside}
        levels, in_decibels = from_arrays(rest, options, sent, told=True)
        if levels.shape[-1:] != (len(sent.names),) or levels.squeeze().ndim > 2:
            raise FileError(
                f"its reports have shape {levels.shape}. Give (sweeps, {len(sent.names)}), with a "
                "report of every beam of the book in each row"
            )
        levels, notes = levels.reshape(-1, len(sent.names)).astype(float), (None, None, None)
        rows = np.arange(len(levels))
        if not in_decibels:
            if (levels < 0).any():
                raise FileError(
                    "it has negative reports, and a linear power cannot be negative. If these are "
                    'decibels, state radio.report = "power_db"'
                )
            levels = 10 * np.log10(np.where(levels > 0, levels, np.nan))
        for name, array in beside.items():
            if array.size != len(levels) or array.dtype.kind not in "iuf":
                raise FileError(
                    f'"{name}" does not hold one number for each of its {len(levels):,} sweeps. '
                    'Correct it, or set it to "ignore" in columns'
                )
        if beside:
            notes = _notes(table := table_from_arrays(beside))
            settle(table)
    if not np.isfinite(levels).any():
        raise FileError("no beam is heard in any sweep. Check that it is the log you meant")
    drive, azimuth, elevation = (_by_sweep(note, rows, len(levels)) for note in notes)
    drive = np.zeros(len(levels)) if drive is None else drive
    levels = np.where(np.isfinite(levels), levels, np.nan)
    return Sweeps(levels, drive.astype(int), azimuth, elevation)


def _labels(contents: DataTable | Arrays) -> Sequence[Label]:
    return contents.labels if isinstance(contents, DataTable) else list(map(label_of, contents))


def _is_note(label: Label) -> bool:
    return label.words - {"index"} == {"drive"} or (is_direction(label) and not label.has("beam"))


def _notes(table: DataTable) -> tuple[Index | None, Real | None, Real | None]:
    """Each row's drive, true azimuth and true elevation, where the table has them."""
    drive, angles = numbering(table, "drive"), dict[str, Real]()
    found = [c for c in table.where(_is_note) if c != drive]
    found = [c for c in found if not table.labels[c].has("arrival")] or found
    upward = [c for c in found if table.labels[c].has("elevation", "el", "zenith", "theta")]
    for name, columns in [("azimuth", sorted({*found} - {*upward})), ("elevation", upward)]:
        if (column := table.clearest(f"true {name}", columns)) is not None:
            angle = degrees(table, [column], [name])[:, 0]
            angles[name] = elevation_of(table, column, angle) if columns is upward else angle
            table.allow([column], "true", "truth", "gps", "zenith")
    numbers = None if drive is None else table.whole(drive)
    return numbers, angles.get("azimuth"), angles.get("elevation")


def _by_sweep(values: Real | None, rows: Index | None, count: int) -> Real | None:
    """From a value for each row of a table, which belongs to the sweep that `rows` names."""
    if values is None or np.isnan(values).all():
        return None
    if rows is None:
        doubt("its rows are beams, so its angles or drives are not those of sweeps, and are unused")
        return None
    known = ~np.isnan(values)
    return gathered(values[known].astype(float), rows[known], least=[count])
