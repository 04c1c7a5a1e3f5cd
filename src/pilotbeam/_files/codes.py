"""Integer phase and gain codes for a beamformer chip."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._errors import InputError
from pilotbeam._scenario.values import checked, number, whole
from pilotbeam._types import Complex, Index


@dataclass(frozen=True, eq=False)
class Codes:
    """Codes of shape (elements, beams), and the weights that the chip applies for them."""

    phase: Index
    gain: Index
    weights: Complex


def to_codes(
    weights: Complex,
    offsets: Complex,
    phase_bits: int,
    gain_step_db: float | None,
    gain_range_db: float | None,
) -> Codes:
    """The codes nearest to the weights, on channels that have the complex gains `offsets`.

    One scale serves all beams, and no beam is turned as a whole: the estimator relies on their
    relative gains and phases.
    """
    levels = 2 ** checked("phase_bits", phase_bits, whole(1, 16))
    settings = weights / offsets[:, None]
    phase = np.round(np.angle(settings) / (2 * np.pi) * levels).astype(int) % levels
    gain, amplitude = np.zeros_like(phase), np.ones(phase.shape)
    if (gain_step_db is None) != (gain_range_db is None):
        raise InputError("gain_step_db and gain_range_db go together. Give both, or neither.")
    if gain_step_db is not None:
        step = checked("gain_step_db", gain_step_db, number(1e-3, 100, "decibels"))
        span = checked("gain_range_db", gain_range_db, number(step, 200, "decibels"))
        below_db = -20 * np.log10(np.abs(settings) / np.abs(settings).max() + 1e-30)
        gain = np.minimum(np.round(below_db / step), np.floor(span / step + 1e-9)).astype(int)
        amplitude = 10 ** (-gain * step / 20)
    applied = offsets[:, None] * amplitude * np.exp(2j * np.pi * phase / levels)
    return Codes(phase, gain, applied / np.linalg.norm(applied))


def checked_channels(channels: ArrayLike, elements: int) -> Index:
    listed = np.ravel(channels)
    whole_numbers = listed.dtype.kind in "iuf" and np.all(
        (listed >= 0) & (listed < 2**31) & (listed == np.round(listed))
    )
    if not whole_numbers or len(listed) != elements or len(np.unique(listed)) != elements:
        raise InputError(
            f"channels: give the chip's channel for each of the {elements} elements, "
            f"as {elements} different whole numbers from 0 up."
        )
    return listed.astype(int)
