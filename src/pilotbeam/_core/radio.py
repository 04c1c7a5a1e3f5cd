"""How a radio departs from the ideal, in radians, nepers and power ratios."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from pilotbeam._arrays.table.patterns import NEPERS_PER_DB as NEPERS_PER_DB
from pilotbeam._types import Real

Report = Literal["complex", "power", "power_db"]


@dataclass(frozen=True, eq=False)
class Imperfections:
    """Toward a path with the response a, beam m of a sounding gives

        y_m = exp(j(ω m + ψ_m)) · (α Σ_n a_n h_n w_nm + scatter_m) + noise_m.

    The fields that may be arrays have the shape (beams,), or (soundings, beams or 1).

    Attributes:
        report: whether the radio gives y_m, |y_m|², or that in decibels.
        drift: ω is unknown, and evenly spread within ± this.
        phase_noise: the rms of each ψ_m.
        element_phase, element_gain: the rms of arg h_n and of log |h_n|, with a mean |h_n|² of 1.
        scatter: the power of all other paths over that of the main one.
        floor, floor_error: a steady power under each report, as when a radio averages signal and
            noise, and the rms error with which it is known. Both are in units of the noise power.
        report_error: the rms error of a reported log |y_m|.
        report_step: the step in which log |y_m| is reported, counted from the strongest beam.
        truncates: whether that difference is cut toward zero, rather than rounded to the nearest.
        report_span: the largest difference that a report can hold.
        strongest: how many beams are reported, if not all.
        lost: the chance that a report is missing although its beam is among those.
        follows: for measured patterns, the noise power over |α|². Their noise is that of
            reflections and of the table's own errors, and so follows the path's level.
        table_noise, fading: that power for the table's typical path, in the table's unit, and the
            deviation of the logarithm of its paths' powers.
        angle_error: the rms azimuth and elevation by which all patterns are off together.
    """

    report: Report = "complex"
    drift: float = 0.0
    phase_noise: float = 0.0
    element_phase: float = 0.0
    element_gain: float = 0.0
    scatter: float = 0.0
    floor: float | Real = 0.0
    floor_error: float | Real = 0.0
    report_error: float | Real = 0.0
    report_step: float = 0.0
    truncates: bool = False
    report_span: float = math.inf
    strongest: int | None = None
    lost: float = 0.0
    follows: float = 0.0
    table_noise: float = 0.0
    fading: float = 0.0
    angle_error: tuple[float, ...] = (0.0, 0.0)

    @property
    def reports_power(self) -> bool:
        return self.report != "complex"

    @cached_property
    def report_variance(self) -> float | Real:
        """Of a reported log |y_m|, rounding included."""
        return self.report_error**2 + self.report_step**2 / 12

    @property
    def kept_power(self) -> float:
        """|E h|²: the share of the power that element errors leave in the nominal pattern."""
        return math.exp(-(self.element_gain**2) - self.element_phase**2)

    @property
    def leaks(self) -> bool:
        """Whether some of the signal reaches the receiver as noise that has passed the beams."""
        return bool(self.element_phase or self.element_gain or self.scatter)

    @property
    def marks_slots(self) -> bool:
        """Whether each time slot has an error of its own that is not noise, or loses its phase."""
        return bool(self.drift or self.phase_noise or self.reports_power)

    def censors(self, beams: int) -> bool:
        """Whether the weakest of so many beams are not reported."""
        return self.strongest is not None and self.strongest < beams


def beam_times(beams: int) -> Real:
    """When each beam is sent, counted from the middle of the sounding."""
    return np.arange(beams) - (beams - 1) / 2
