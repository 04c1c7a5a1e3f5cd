"""What a tracker is run over: a trace of paths or a log of sweeps, told apart by what they hold."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from pilotbeam._errors import InputError
from pilotbeam._formats.account import FileError, accounting
from pilotbeam._formats.loading import load
from pilotbeam._formats.options import FileOptions, renamed
from pilotbeam._formats.source import reading
from pilotbeam._readers.columns.audit import opened
from pilotbeam._readers.soundings.sweeps import Sweeps, has_phases, speaks_of_reports, sweeps_of
from pilotbeam._readers.traces.paths import Trace
from pilotbeam._readers.traces.tables import read_trace

_NEEDS = (
    'fixed beams that report power: tx.array = "patterns", or hardware.kind = "codebook" with '
    'radio.report = "power_db" or "power"'
)


def read_recording(
    source: Any,
    options: FileOptions,
    names: Sequence[str] | None,
    *,
    in_decibels: bool,
    **keys: Any,
) -> Trace | Sweeps:
    """A file, or a caller's arrays, which are a log. `keys` are those of `read_trace`.

    Args:
        names: of the book's beams, or None if the radio cannot replay a log.
    """
    if not isinstance(source, str | PathLike):
        if names is None:
            raise InputError(f"trace: give the name of a file. Arrays are a log, for {_NEEDS}.")
        try:
            given = dict(source) if hasattr(source, "keys") else {"": source}
            arrays = {
                str(k): np.ma.filled(np.ma.asarray(v) * 1.0, np.nan) for k, v in given.items()
            }
        except (TypeError, ValueError):
            arrays = {}
        try:
            if not arrays or has_phases(arrays):
                raise FileError("give a file's name, or real powers of shape (sweeps, beams)")
            with accounting("the log", options._file_keys()):
                arrays = renamed(arrays, options.columns)
                return sweeps_of(arrays, options, names, in_decibels=in_decibels)
        except FileError as error:
            raise InputError(f"trace: {error}.") from None
    try:
        return read_trace(source, options, **keys)
    except InputError as refusal:
        try:
            with reading(source) as file:
                contents = load(file, options)
        except InputError:
            contents = None
        if contents is None or (names is None and has_phases(contents)):
            raise
        if names is None and speaks_of_reports(contents):
            raise InputError(f"Cannot replay {source}: a log of sweeps needs {_NEEDS}.") from None
        if names is None:
            raise InputError(f"{refusal} If it is a log of sweeps, it needs {_NEEDS}.") from None
        if has_phases(contents):
            raise InputError(
                f"{refusal} It has phases or delays, so it is read as a trace of paths. A log of "
                "sweeps holds powers alone."
            ) from None
    try:
        with opened(source, options) as file:
            return sweeps_of(load(file, options), options, names, in_decibels=in_decibels)
    except InputError as refusal:
        raise InputError(
            f"{refusal} It has no phases, so it is read as a log of sweeps, and not as a trace."
        ) from None
