"""The channel behind each element, its measured gain, and the common level of all beams.

At the lowest level every channel can send its weight, so the weakest sets the power of all. At
the highest, the largest weight is at full drive, and weaker channels fall short. Anything higher
would flatten the beams, which is a matter for their design.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._bounds.scores import Scores
from pilotbeam._errors import InputError
from pilotbeam._files.codes import Chip, Codes
from pilotbeam._readers import FileOptions, read_calibration
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Index, Mask, PathLike

# A channel this far below the median is weak. It is also the most power that the codes give up
# in order to meet a constraint.
_HALF_POWER_DB = 3.0
_MOST_LEVELS = 32
_EQUAL_MISS = 0.01
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Wiring:
    """Each of shape (elements,).

    Attributes:
        offsets: complex gains, scaled so that the median live channel has a magnitude of 1.
            A dead element has 0.
    """

    offsets: Complex
    channels: Index

    @classmethod
    def of(
        cls,
        calibration: PathLike | ArrayLike | None,
        channels: ArrayLike | None,
        live: Mask,
        options: FileOptions,
    ) -> "Wiring":
        elements = len(live)
        offsets = np.ones(elements, complex)
        if isinstance(calibration, str | os.PathLike):
            dead = np.flatnonzero(~live).tolist()
            table = read_calibration(calibration, options, elements=elements, dead=dead)
            offsets = 10 ** (table.gain_db / 20) * np.exp(1j * np.radians(table.phase_deg))
            channels = table.channel if channels is None else channels
        elif calibration is not None:
            offsets = np.ravel(calibration)
        if len(offsets) != elements or offsets.dtype.kind not in "iufc":
            raise InputError(f"calibration: give {elements} complex gains, one for each element.")
        if len(silent := np.flatnonzero(live & ~(np.isfinite(offsets) & (offsets != 0)))):
            raise InputError(
                f"calibration: the gain of element {silent[0]} is zero or not finite. Correct it, "
                "or list the element in tx.dead and design again."
            )
        offsets = np.where(live, offsets, 0j) / np.median(np.abs(offsets[live]))
        return cls(
            offsets, _checked(np.arange(elements) if channels is None else channels, elements)
        )


def _checked(channels: ArrayLike, elements: int) -> Index:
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


def best_codes(weights: Complex, chip: Chip, wiring: Wiring, link: Link) -> Codes:
    """The codes at the level with the lowest bound at the power sent.

    Where that level misses a constraint, one that comes closer is preferred, if it is cheap.
    """
    sizes, gains = np.abs(weights[link.live]), np.abs(wiring.offsets[link.live])
    # Analog beams are made to run every channel at full gain. Digital ones rely on their taper,
    # which a typical channel must still be able to follow.
    full_drive = gains.max() if link.scenario.hardware.kind == "analog" else 1.0
    lowest = 1 / (sizes / gains[:, None]).max()
    highest = max(lowest, full_drive / sizes.max())
    span_db = 20 * math.log10(highest / lowest)
    if not (step_db := chip.law.step_db) or span_db < 1e-9:
        return chip.codes(highest * weights, wiring.offsets)
    # Every step near the top, where the channels' gains crowd, and fewer below.
    drops = np.geomspace(1, 1 + span_db / step_db, _MOST_LEVELS).round() - 1
    drops_db = [*np.unique(drops[drops * step_db < span_db]) * step_db, span_db]
    options = [chip.codes(highest * 10 ** (-db / 20) * weights, wiring.offsets) for db in drops_db]
    full = math.sqrt(sizes.size)
    scored = [(Scores(link, codes.sent / full), codes) for codes in options]
    scored.sort(key=lambda option: -option[0].objective_information)
    least = scored[0][0].objective_information / 10 ** (_HALF_POWER_DB / 10)
    misses = []
    for scores, codes in scored:
        if scores.objective_information < least:
            break
        if not scores.shortfalls():
            return codes
        misses.append(scores.miss)
    return scored[int(np.argmax(np.array(misses) <= min(misses) + _EQUAL_MISS))][1]


def about_levels(codes: Codes, wiring: Wiring) -> Iterator[str]:
    """Warnings that name weak elements, and power that the back-off does not show."""
    gains_db = 20 * np.log10(np.abs(wiring.offsets) + 1e-300)
    weak = np.flatnonzero(codes.short.any(axis=1) & (gains_db < -_HALF_POWER_DB))
    if len(weak):
        names = [f"{i} ({gains_db[i]:.1f} dB)" for i in weak[np.argsort(gains_db[weak])]]
        more = f" and {len(weak) - _MOST_NAMED} more" * (len(weak) > _MOST_NAMED)
        subject, them = ("Elements {} are", "them") if len(weak) > 1 else ("Element {} is", "it")
        yield (
            f"{subject.format(', '.join(names[:_MOST_NAMED]) + more)} weaker than a typical "
            f"channel and left weak, which the figures include. To design around {them}, list "
            f"{them} in tx.dead."
        )
    if (level_db := -20 * math.log10(np.abs(codes.sent).max())) > 0.5:
        yield (
            f"To even out the channels, the largest weight is sent {level_db:.1f} dB below the "
            "full gain of a typical channel. That loss comes on top of the back-off."
        )
