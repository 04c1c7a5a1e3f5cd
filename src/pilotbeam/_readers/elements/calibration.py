"""A chip's measurements: the offsets and the channel of each element, and its gain codes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pilotbeam._formats.account import FileError, counted, doubt, note
from pilotbeam._formats.loading import load, table_of
from pilotbeam._formats.options import NO_OPTIONS, FileOptions
from pilotbeam._formats.table import DataTable, Use
from pilotbeam._readers.columns.audit import check_absent, opened, settle
from pilotbeam._readers.columns.keys import occurrence, row_order
from pilotbeam._readers.columns.parts import complex_values
from pilotbeam._readers.columns.schema import index_columns, lacks, numbering, part_of
from pilotbeam._readers.columns.units import amplitudes, degrees
from pilotbeam._types import Complex, Index, Mask, PathLike, Real


@dataclass(frozen=True)
class Calibration:
    """Each of shape (elements,). An offset that the file leaves out is 0."""

    phase_deg: Real
    gain_db: Real
    channel: Index | None  # channel numbers as the file gives them


def read_calibration(
    path: PathLike, options: FileOptions = NO_OPTIONS, *, elements: int, dead: Sequence[int] = ()
) -> Calibration:
    """A row per element, with any of the columns element, channel, phase and gain.

    A column of corrections holds the opposite of the offsets, and one of losses that of the gains.
    The offsets of `dead` elements may be missing.
    """
    with opened(path, options) as file:
        table = table_of(load(file, options), options)
        element, indices = numbering(table, "element"), index_columns(table)
        element = next(reversed(indices), None) if element is None else element
        channel = table.find("channel", lambda label: label.has("channel") and not part_of(label))
        table.use([channel], "channel number")
        needed = np.ones(len(table.lines), bool)
        if len(dead) and len(needed) == elements:
            needed[row_order(table, element)[list(dead)]] = False
        offsets = _offsets(table, options, needed)
        if offsets is None and channel is None:
            raise lacks(table, "a channel, phase or gain", "element, channel, phase_deg, gain_db")
        order = row_order(table, element)
        if len(order) != elements:
            raise FileError(
                f"it has {len(order)} rows, but the array has {elements} elements. "
                "Give one row per element"
            )
        phase_deg, gain_db = np.zeros((2, elements)) if offsets is None else offsets[:, order]
        channels = None if channel is None else table.whole(channel)[order]
        if channels is not None and (again := channels[occurrence(channels) > 0]).size:
            raise FileError(f"channel {again[0]} drives several elements. Give each its own")
        note(f"the offsets of {counted(elements, 'element')}", first=True)
        settle(table)
    return Calibration(phase_deg, gain_db, channels)


def read_gain_codes(path: PathLike, options: FileOptions) -> tuple[Index, Complex]:
    """A row per gain code, with the gain that it gives and optionally the phase that it adds."""
    with opened(path, options) as file:
        table = table_of(load(file, options), options)
        code = table.find("gain code", lambda label: label.has("code", "codes")) or 0
        table.use([code], "gain code", None, *table.labels[code].words)
        gain = table.find("gain", lambda x: part_of(x) == "magnitude" and x != table.labels[code])
        phase = table.find("phase", lambda label: part_of(label) == "phase")
        if gain is None:
            raise lacks(table, "the gain of each code", "code, gain_db")
        codes, gains = table.whole(code), amplitudes(table, [gain], options)[:, 0] + 0j
        if phase is not None:
            gains *= np.exp(1j * np.radians(degrees(table, [phase], [], options)[:, 0]))
        table.refuse(np.isnan(gains)[:, None], [code], "lacks its gain or phase. Fill that in")
        table.refuse((occurrence(codes) > 0)[:, None], [code], "repeats a code. Keep one row")
        if len(set(np.abs(gains))) < 2 or codes.min() < 0:
            raise FileError("a gain law needs codes from 0 up, with different gains. Check both")
        note(f"the gains of {counted(len(codes), 'code')}", first=True)
        settle(table)
    return codes, gains


def _offsets(table: DataTable, options: FileOptions, needed: Mask) -> Real | None:
    """Phase in degrees and gain in dB, shape (2, rows), if the table gives either."""
    parts = table.where(lambda label: part_of(label) in ("real", "imag"))
    parts = parts or [column for column in range(len(table.labels)) if table.is_complex(column)]
    phase_deg, size = np.zeros(len(table.lines)), np.ones(len(table.lines))
    or_dead = "or list the element in tx.dead and design again"
    if parts:
        taken = set(range(len(table.labels))) - set(parts)
        values = complex_values(table, taken, options).values
        if values.shape[1] > 1:
            raise FileError("it has several offsets for each element. Keep one")
        phase_deg, size = np.angle(values[:, 0], deg=True), np.abs(values[:, 0])
        phase: int | None = parts[0]
        gain = phase
    else:
        phase = table.find("phase", lambda label: part_of(label) == "phase")
        gain = table.find("gain", lambda label: part_of(label) == "magnitude")
        if phase is not None:
            gaps = ~np.isfinite(table.reals([phase])) & needed[:, None]
            table.refuse(gaps, [phase], f"is missing or not finite. Fill it in, {or_dead}")
            phase_deg = degrees(table, [phase], [], options)[:, 0]
        if gain is not None:
            size = amplitudes(table, [gain], options)[:, 0]
    for column in table.where(lambda label: label.has("offset", "correction")):
        if column not in table.uses and not part_of(table.labels[column]):
            raise FileError(
                f"{table.name(column)} may be phase or gain. Say which, as with "
                f'{table.setting(column, "phase_offset_deg")}, or set it to "ignore"'
            )
    for quantity, found in (("amplitude", gain), ("phase", phase)):
        if found is None:
            check_absent(table, quantity)
    if phase is None and gain is None:
        return None
    phase_deg, size = np.where(needed, phase_deg, 0), np.where(needed, size, 1)
    silent = ~(size[:, None] > 0)
    table.refuse(silent, [gain or 0], f"is missing or means no signal. Correct it, {or_dead}")
    signs = _signs(table, parts or [c for c in (phase, gain) if c is not None])
    offsets = np.stack([phase_deg, np.round(20 * np.log10(size), 12)])
    return np.asarray(offsets * [[signs.get(phase, 1)], [signs.get(gain, 1)]] + 0.0)


def _signs(table: DataTable, columns: list[int]) -> dict[int | None, int]:
    """By column, 1 for what was measured and −1 for the correction that undoes it."""
    corrections = [column for column in columns if table.labels[column].has("correction")]
    for column in corrections:
        meaning, header, words = table.uses[column]
        table.uses[column] = Use(f"the correction of {meaning}", f"correction_{header}", words)
    table.allow(columns, "offset", "correction")
    said = [table.labels[column].has("offset", "correction") for column in columns]
    texts = [*table.notes, *(table.labels[column].text for column in columns)]
    to_be_applied = re.compile(r"(?i)correction|compensat|weight|coef|\b(add|apply)\b")
    if not all(said) and (corrections or any(map(to_be_applied.search, texts))):
        column = columns[said.index(False)]
        header = table.uses[column].header
        doubt(
            f"it speaks of corrections or weights, but {table.name(column)} is read as measured "
            f"offsets, which the codes undo. Say which it holds, with "
            f'{table.setting(column, f"correction_{header}")} or "offset_{header}"'
        )
    return dict.fromkeys(corrections, -1)
