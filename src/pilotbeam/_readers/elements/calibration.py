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
from pilotbeam._readers.columns.keys import check_once, row_order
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
        offsets = _offsets(table, needed)
        if offsets is None and channel is None:
            raise lacks(table, "a channel, phase or gain", "element, channel, phase_deg, gain_db")
        order = row_order(table, element)
        if len(order) != elements:
            raise FileError(
                f"it has {len(order)} rows, but the array has {elements} elements. "
                "Give one row per element"
            )
        phase_deg, gain_db = np.zeros((2, elements)) if offsets is None else offsets[:, order]
        if channel is not None:
            check_once(table, table.whole(channel), "channel", "Give each element its own")
        channels = None if channel is None else table.whole(channel)[order]
        note(f"the offsets of {counted(elements, 'element')}", first=True)
        settle(table)
    return Calibration(phase_deg, gain_db, channels)


def read_gain_codes(path: PathLike, options: FileOptions) -> tuple[Index, Complex]:
    """A row per gain code, with the gain that it gives and optionally the phase that it adds."""
    with opened(path, options) as file:
        table = table_of(load(file, options), options)
        named = table.where(lambda label: label.has("code", "codes"))
        spare = table.where(lambda label: label.has("index") or not part_of(label))
        code = table.only("gain code", named or spare[:1]) or 0
        table.use([code], "gain code", None, *table.labels[code].words)
        size, phase_deg, columns = _gains(table)
        if not columns["amplitude"]:
            raise lacks(table, "the gain of each code", "code, gain_db")
        codes, gains = table.whole(code), size * np.exp(1j * np.radians(phase_deg))
        table.refuse(np.isnan(gains)[:, None], [code], "lacks its gain or phase. Fill that in")
        check_once(table, codes, "code")
        if len(set(np.abs(gains))) < 2 or codes.min() < 0:
            raise FileError("a gain law needs codes from 0 up, with different gains. Check both")
        note(f"the gains of {counted(len(codes), 'code')}", first=True)
        settle(table)
    return codes, gains


def _gains(table: DataTable) -> tuple[Real, Real, dict[str, list[int]]]:
    """Each row's amplitude and its phase in degrees, and the columns of each, which may be none."""
    part = {c: part_of(label) for c, label in enumerate(table.labels) if c not in table.uses}
    parts = [column for column in part if part[column] in ("real", "imag")]
    if parts := parts or list(filter(table.is_complex, part)):
        gains, *more = complex_values(table, {*range(len(table.labels))} - {*parts}).values.T
        if more:
            raise FileError("it has several complex gains in each row. Keep one")
        return np.abs(gains), np.angle(gains, deg=True), {"amplitude": parts, "phase": parts}
    phase, gain = ([column for column in part if part[column] == x] for x in ("phase", "magnitude"))
    size, phase_deg = np.ones(len(table.lines)), np.zeros(len(table.lines))
    if table.only("phase", phase) is not None:
        phase_deg = degrees(table, phase, [])[:, 0]
    if table.only("gain", gain) is not None:
        size = amplitudes(table, gain)[:, 0]
    return size, phase_deg, {"amplitude": gain, "phase": phase}


def _offsets(table: DataTable, needed: Mask) -> Real | None:
    """Phase in degrees and gain in dB, shape (2, rows), if the table gives either."""
    size, phase_deg, columns = _gains(table)
    for column in table.where(lambda label: label.has("offset", "correction")):
        if column not in table.uses and not part_of(table.labels[column]):
            raise FileError(
                f"{table.name(column)} may be phase or gain. Say which, as with "
                f'{table.setting(column, "phase_offset_deg")}, or set it to "ignore"'
            )
    for quantity in (name for name in columns if not columns[name]):
        check_absent(table, quantity)
    gain, phase = columns.values()
    if not gain + phase:
        return None
    phase_deg, size = np.where(needed, phase_deg, 0), np.where(needed, size, 1)
    or_dead = "or list the element in tx.dead and design again"
    table.refuse(
        ~(size[:, None] > 0), gain, f"is missing or means no signal. Correct it, {or_dead}"
    )
    table.refuse(np.isnan(phase_deg)[:, None], phase, f"is missing. Fill it in, {or_dead}")
    undone = _corrections(table, list(dict.fromkeys(phase + gain)))
    signs = [[-1 if undone & {*each[:1]} else 1] for each in (phase, gain)]
    return np.asarray(np.stack([phase_deg, np.round(20 * np.log10(size), 12)]) * signs + 0.0)


def _corrections(table: DataTable, columns: list[int]) -> set[int]:
    """Those of the columns that hold no measured offset, but the correction that undoes it."""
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
    return set(corrections)
