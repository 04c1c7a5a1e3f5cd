"""Integer phase and gain codes for a beamformer chip."""

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._errors import InputError
from pilotbeam._readers import FileOptions, read_gain_codes
from pilotbeam._scenario.hardware import Hardware
from pilotbeam._scenario.values import checked, gain_step, number, whole
from pilotbeam._types import Complex, Index, Mask, PathLike

Law = PathLike | ArrayLike | None


@dataclass(frozen=True, eq=False)
class Codes:
    """A chip's settings, each of shape (elements, beams).

    Attributes:
        phase: steps by which the phase advances.
        gain: the gain codes.
        sent: what each element then sends, where a typical channel at full gain sends 1.
        short: where the weight asks for more than the channel's full gain.
    """

    phase: Index
    gain: Index
    sent: Complex
    short: Mask


@dataclass(frozen=True, eq=False)
class GainLaw:
    """A chip's gain `codes` from the strongest to the weakest, and the complex `gains` they give.

    Attributes:
        gains: 1 at full gain. Their phase is the shift that comes with each code.
        step_db: the usual step near full gain, or 0 if there is only one code.
        in_words: the law, for the reader of an exported file.
        even_in_db: whether weights are rounded in decibels, and not in amplitude.
    """

    codes: Index
    gains: Complex
    step_db: float
    in_words: str
    even_in_db: bool = False

    @classmethod
    def of(
        cls,
        hardware: Hardware,
        law: Law,
        step_db: float | None,
        range_db: float | None,
        full_code: int | None,
        options: FileOptions,
    ) -> "GainLaw":
        """From the arguments of `export`, with the scenario's hardware for those left out."""
        if law is None:
            return cls._in_decibels(hardware, step_db, range_db, full_code)
        if step_db is not None:
            raise InputError(
                "gain_step_db: gain_law gives the chip's steps. Leave one of them out."
            )
        if isinstance(law, str) and law.lower() == "linear":
            if full_code is None:
                raise InputError(
                    "full_gain_code: a linear gain_law needs the code of full gain, such as 127 "
                    "for 7 bits. Add it."
                )
            codes = np.arange(checked("full_gain_code", full_code, whole(1, 2**16)) + 1)
            gains = codes + 0j
            words = f"Gain code g gives g / {codes[-1]} of the amplitude at full gain."
        elif full_code is not None:
            raise InputError("full_gain_code: the table in gain_law shows it. Leave it out.")
        else:
            codes, gains = _measured(law, options)
            top = codes[np.abs(gains).argmax()]
            words = f"Gain codes follow the chip's measured table, in which {top} is full gain."
        # Of codes with equal gains, the first in the table serves.
        order = np.unique(-np.abs(gains), return_index=True)[1]
        codes, gains = codes[order], gains[order] / gains[order[0]]
        if range_db is not None:
            range_db = checked("gain_range_db", range_db, number(0, 200, "decibels"))
            within = np.abs(gains) >= 10 ** (-range_db / 20) - 1e-12
            codes, gains = codes[within], gains[within]
        # Half of the codes, or those within 60 dB, average out the noise of a measured table.
        middle = min(len(gains) // 2, np.count_nonzero(np.abs(gains) > 1e-3) - 1)
        step = -20 * np.log10(abs(gains[middle])) / middle if middle else 6.0 * (len(gains) > 1)
        return cls(codes, gains, float(step), words)

    @classmethod
    def _in_decibels(
        cls, hardware: Hardware, step_db: float | None, range_db: float | None, top: int | None
    ) -> "GainLaw":
        step = hardware.gain_step_db if step_db is None else step_db
        span = (hardware.gain_range_db or None) if range_db is None else range_db
        if step is None and span is not None and range_db is None:
            raise InputError(
                "gain_step_db: these beams use gain control, so codes need it. Add it, or gain_law."
            )
        if (step is None) != (span is None):
            raise InputError("gain_step_db and gain_range_db go together. Give both, or neither.")
        steps = 0
        if step is not None:
            step = checked("gain_step_db", step, gain_step)
            steps = int(checked("gain_range_db", span, number(step, 200, "decibels")) / step + 1e-9)
        if top is not None and (top := checked("full_gain_code", top, whole(0, 2**31 - 1))) < steps:
            raise InputError(
                f"full_gain_code: {top} leaves no room for the {steps} steps of "
                "gain_range_db. Give the chip's highest gain code, or a smaller range."
            )
        down, step = np.arange(steps + 1), step or 0.0
        count = "g" if top is None else f"({top} - g)"
        words = f"Gain code g attenuates by {count} * {step:g} dB from full gain."
        words = words if steps else "Every channel is at full gain."
        return cls(
            down if top is None else top - down, 10 ** (-down * step / 20), step, words, True
        )

    def nearest(self, amplitudes: Complex) -> Index:
        """For each of the `amplitudes`, the place in `codes` of the gain that is nearest."""
        above, below = np.abs(self.gains[:-1]), np.abs(self.gains[1:])
        borders = np.sqrt(above * below) if self.even_in_db else (above + below) / 2
        return np.searchsorted(-borders, -amplitudes)


def _measured(law: Law, options: FileOptions) -> tuple[Index, Complex]:
    """The codes and complex gains of a file, or of rows of a code and its gain in dB."""
    if isinstance(law, str | os.PathLike):
        if not os.path.lexists(law):
            raise InputError(f'gain_law: "{law}" is neither "linear" nor a file. Check its name.')
        return read_gain_codes(law, options)
    try:
        codes, gains_db = np.array(law, dtype=float).T
        usable = len(set(codes)) == len(codes) > 1 and np.isfinite(gains_db.max())
    except (TypeError, ValueError):
        usable = False
    if not usable or not np.all((codes >= 0) & (codes < 2**31) & (codes == codes.round())):
        raise InputError(
            'gain_law: give "linear", a file, or rows of a code and its gain in dB, with two or '
            "more different whole codes from 0 up."
        )
    return codes.astype(int), 10 ** ((gains_db - gains_db.max()) / 20) + 0j


@dataclass(frozen=True)
class Chip:
    """A chip's phase shifters and gain control."""

    phase_bits: int
    law: GainLaw

    def codes(self, wanted: Complex, offsets: Complex) -> Codes:
        """The codes that come nearest to sending `wanted` on channels of these complex gains.

        No beam is scaled or turned as a whole: the estimator relies on their relative gains and
        phases. A dead channel, whose gain is 0, is attenuated as far as it can be.
        """
        settings = wanted / np.where(offsets == 0, np.inf, offsets)[:, None]
        place, levels = self.law.nearest(np.abs(settings)), 2**self.phase_bits
        gains = self.law.gains[place]
        turns = (np.angle(settings + 0.0) - np.angle(gains)) / (2 * np.pi)
        phase = np.round(turns * levels).astype(int) % levels
        sent = offsets[:, None] * (gains * np.exp(2j * np.pi * phase / levels))
        short = np.abs(settings) > 10 ** (self.law.step_db / 20)
        return Codes(phase, self.law.codes[place], sent, short)


def checked_bits(hardware: Hardware, phase_bits: int | None) -> int:
    bits = hardware.phase_bits if phase_bits is None else phase_bits
    if bits is None:
        raise InputError("phase_bits: chip codes need the phase shifters' bits. Add them.")
    return int(checked("phase_bits", bits, whole(1, 16)))
