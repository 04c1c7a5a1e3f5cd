"""The paths of a channel, step by step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pilotbeam._arrays.region import wrapped_degrees
from pilotbeam._formats.account import FileError, counted, note
from pilotbeam._formats.source import check_size
from pilotbeam._readers.columns.keys import gathered, occurrence
from pilotbeam._types import Complex, Index, Real

Link = tuple[int, ...]
ANGLES = ("aod", "aod elevation", "aoa", "aoa elevation")  # in the order of a trace's fields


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
    steps: int, step: Index, paths: Mapping[str, Any], interval_s: float | None = None
) -> Trace:
    """From an entry per path of "gain", "aod", and any of "delay", "aoa" and their elevations."""
    if not len(step):
        raise FileError("it has no path in any step. Check that it is the trace you meant")
    slot = occurrence(step)
    check_size(values=7 * steps * (most := int(slot.max()) + 1))
    note(f"{counted(steps, 'step')} of up to {counted(most, 'path')}", first=True)
    paths = dict.fromkeys(ANGLES[1::2], np.zeros(len(step))) | dict(paths)
    paths |= {name: wrapped_degrees(paths[name]) for name in paths.keys() & ANGLES[::2]}
    padded = {name: gathered(x, step, slot, least=[steps], fill=0) for name, x in paths.items()}
    fields: list[Any] = [*map(padded.get, ("gain", "delay", *ANGLES)), interval_s]
    return Trace(*fields)
