"""The gain of each of a radio's fixed beams against angle."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from pilotbeam._arrays.region import Interval
from pilotbeam._formats.account import FileError, accounting, counted, note
from pilotbeam._formats.names import Files, title_of
from pilotbeam._formats.options import FileOptions
from pilotbeam._formats.source import naming
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.parts import Series, complex_values
from pilotbeam._readers.columns.schema import level_columns, numbering
from pilotbeam._readers.columns.units import decibels
from pilotbeam._readers.scans.files import read_scan
from pilotbeam._readers.scans.frames import Boresight, in_array
from pilotbeam._readers.scans.responses import rows_near
from pilotbeam._readers.scans.scan import Polarisation, one_polarisation
from pilotbeam._readers.scans.tables import Subject
from pilotbeam._types import Real

_EXAMPLE = "azimuth_deg, gain_db_0, gain_db_1"


@dataclass(frozen=True)
class Gains:
    """The rows of a table of patterns, as they came."""

    angles: Real
    """(rows, 1 or 2), in degrees in the array's own frame."""
    gains_db: Real
    """(rows, beams), NaN where a beam was not heard."""
    names: tuple[str, ...]
    frequency_hz: float | None


def read_patterns(
    files: Files,
    options: FileOptions,
    *,
    boresight: Boresight | None,
    polarisation: Polarisation | None,
    frequency_hz: float | None,
    over: tuple[Interval, Interval],
) -> Gains:
    """From one table, or a file for each beam. The keywords are those of `read_responses`."""
    title, turned = title_of(files), boresight == "z"
    keys = {"boresight": boresight if turned else None, "polarisation": polarisation}
    with accounting(title, options._file_keys() | keys), naming(title):
        subject = Subject(("beam",), _amplitudes, _EXAMPLE)
        scan = read_scan(files, subject, options, frequency_hz, polar=turned)
        azimuth, elevation = in_array(scan, boresight)
        near = rows_near(azimuth, elevation, over)
        sizes = np.abs(one_polarisation(scan, polarisation, near, np.ones(len(near))))
        names = tuple(map(_name, scan.names))
        if (silent := ~np.any(sizes > 0, axis=0)).any():
            raise FileError(
                f'the beam "{names[silent.argmax()]}" has no values. Fill them in, or leave it '
                'out: set its column to "ignore" in columns, or do not name its file'
            )
        blank = float(np.isnan(sizes).mean())
        gaps = f", {blank:.0%} of the gains blank" * (blank > 0.01)
        note(f"{counted(len(names), 'beam')} in {counted(len(sizes), 'row')}{gaps}", first=True)
    angles = np.column_stack([azimuth] if elevation is None else [azimuth, elevation])
    with np.errstate(divide="ignore"):
        return Gains(angles, 20 * np.log10(sizes), names, scan.frequency_hz or frequency_hz)


def _amplitudes(table: DataTable, taken: Collection[int], options: FileOptions) -> Series:
    free = [column for column in range(len(table.labels)) if column not in taken]
    if any(table.is_complex(c) or table.labels[c].has("real", "imag") for c in free):
        return complex_values(table, taken, options)
    columns = level_columns(table, {*taken, numbering(table, "sounding")})
    if not columns:
        raise table.lacks("a beam's gain", _EXAMPLE)
    with np.errstate(over="ignore"):
        amplitudes = 10 ** (decibels(table, columns, options, None) / 20)
    table.refuse(np.isinf(amplitudes), columns, "is too large. Check it and its unit")
    return Series(amplitudes, columns, 1.0)


def _name(described: str) -> str:
    """A beam's header, its number, or the name of its file, from how messages describe it."""
    file, _, inner = described.rpartition(", ") if ", column " in described else ("", "", described)
    own = re.fullmatch(r'column "(.*)"|(?:number|column|block) (\d+)', inner)
    name = PurePath(inner).stem if own is None else own[1] or own[2]
    return f"{PurePath(file).stem} {name}" if file else name
