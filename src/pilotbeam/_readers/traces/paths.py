"""The paths of a channel, step by step."""

from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays.region import wrapped_degrees
from pilotbeam._formats.account import FileError, counted, note
from pilotbeam._formats.source import check_size
from pilotbeam._readers.columns.keys import gathered, occurrence
from pilotbeam._types import Complex, Index, Real

Link = tuple[int, ...]


@dataclass(frozen=True)
class Trace:
    """Arrays of shape (steps, paths), padded with zeros. Azimuths lie in (−180, 180]."""

    gain: Complex  # amplitude with the path's full phase; 0 where a step has no such path
    delay_s: Real | None
    aod_deg: Real
    aod_elevation_deg: Real  # up from the horizon; 0 if the file gives none
    aoa_deg: Real | None
    aoa_elevation_deg: Real
    interval_s: float | None  # the time between steps, if the file gives it


def padded_trace(
    steps: int,
    step: Index,
    gain: Complex,
    *,
    delay_s: Real | None,
    departure: tuple[Real, Real | None],
    arrival: tuple[Real | None, Real | None],
    interval_s: float | None = None,
) -> Trace:
    """A trace from one entry per path. Each end's pair is its azimuth and elevation in degrees."""
    if not len(step):
        raise FileError("it has no path in any step. Check that it is the trace you meant")
    slot = occurrence(step)
    check_size(values=7 * steps * (most := int(slot.max()) + 1))
    note(f"{counted(steps, 'step')} of up to {counted(most, 'path')}", first=True)

    def pad(values: Complex | None) -> Complex:
        values = np.zeros(len(step)) if values is None else values
        return gathered(values, step, slot, rows=steps, fill=0)

    return Trace(
        gain=pad(gain),
        delay_s=None if delay_s is None else pad(delay_s),
        aod_deg=pad(wrapped_degrees(departure[0])),
        aod_elevation_deg=pad(departure[1]),
        aoa_deg=None if arrival[0] is None else pad(wrapped_degrees(arrival[0])),
        aoa_elevation_deg=pad(arrival[1]),
        interval_s=interval_s,
    )
