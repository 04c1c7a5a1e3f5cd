"""Choose one of the frequencies in a file."""

from collections.abc import Sequence

import numpy as np

from pilotbeam._formats.account import FileError, applied, note, offered
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.schema import is_frequency
from pilotbeam._types import Mask, Real

SAME_FREQUENCY = 1e-3  # relative; files round their frequencies
_LOWEST_HZ = 1e6  # A smaller number without a unit is in kHz, MHz or GHz.


def hertz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e9:.6g} GHz"


def choose_frequency(
    found: Sequence[float] | Real, scale: float | None, wanted_hz: float | None, holder: str = "it"
) -> tuple[Mask, float | None]:
    """Which of the frequencies `found` are the wanted one, and that one in hertz if it is known.

    `scale` is the size of their unit in hertz, if the file gives it.
    """
    applied("frequency_hz")
    found = np.asarray(found, dtype=float)
    distinct = np.unique(found)
    if scale is None and wanted_hz is not None:
        scale = min(1e3 ** np.arange(5), key=lambda s: np.abs(distinct * s / wanted_hz - 1).min())
    elif scale is None and distinct[0] >= _LOWEST_HZ:
        scale = 1.0
    shown = [hertz(f * scale) if scale else f"{f:g}" for f in distinct[[0, -1]]]
    held = f"{len(distinct)} different values, from {shown[0]} to {shown[1]}"
    held = held if len(distinct) > 1 else f"only {shown[0]}"
    misses = np.abs(distinct * (scale or 1) / wanted_hz - 1) if wanted_hz else 0 * distinct
    chosen = distinct[misses.argmin()]
    example = f", such as {chosen * scale / 1e9:.6g}e9" if scale else ""
    if wanted_hz is None and len(distinct) > 1:
        raise FileError(f"{holder} has {held}. Set frequency_hz to one of them{example}")
    if wanted_hz and not misses.min() <= SAME_FREQUENCY:
        raise FileError(
            f"frequency_hz is {hertz(wanted_hz)}, but {holder} has {held}. "
            f"Set frequency_hz to one that is there{example}"
        )
    offered((distinct * scale).tolist() if scale else ())
    note(hertz(chosen * scale) if scale else f"frequency {chosen:g}")
    return found == chosen, float(chosen * scale) if scale else None


def at_frequency(table: DataTable, wanted_hz: float | None) -> tuple[DataTable, float | None]:
    """The rows of one frequency, and that frequency in hertz if it is known."""
    column = table.find("frequency", is_frequency)
    if column is None or table.is_empty(column):
        return table, None
    table.use([column], "frequency", None, "f")
    # A frequency is often written only where it changes.
    values = table.reals([column])[:, 0]
    known = np.flatnonzero(~np.isnan(values))
    values = values[known[np.maximum(np.cumsum(~np.isnan(values)) - 1, 0)]]
    holder = f"the frequency in {table.name(column)}"
    keep, frequency_hz = choose_frequency(values, table.labels[column].scale, wanted_hz, holder)
    return table if keep.all() else table.with_rows(keep), frequency_hz
