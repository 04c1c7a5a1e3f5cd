"""How a radio departs from the ideal, in radians, nepers and power ratios."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pilotbeam._types import Real

NEPERS_PER_DB = math.log(10) / 20

Report = Literal["complex", "power", "power_db"]


@dataclass(frozen=True, eq=False)
class Imperfections:
    """Toward a path with the response a, beam m of a sounding gives

        y_m = exp(j(ω m + ψ_m)) · (α Σ_n a_n h_n w_nm + scatter_m) + noise_m.

    Attributes:
        report: whether the radio gives y_m, |y_m|², or that in decibels.
        drift: ω is unknown, and evenly spread within ± this.
        phase_noise: the rms of each ψ_m.
        element_phase, element_gain: the rms of arg h_n and of log |h_n|, with a mean |h_n|² of 1.
        scatter: the power of all other paths over that of the main one.
        report_error: the rms error of a reported log |y_m|: one number, or one for each beam.
        report_step: the step to which log |y_m| is rounded, counted from the strongest beam.
        strongest: how many beams are reported, if not all.
    """

    report: Report = "complex"
    drift: float = 0.0
    phase_noise: float = 0.0
    element_phase: float = 0.0
    element_gain: float = 0.0
    scatter: float = 0.0
    report_error: float | Real = 0.0
    report_step: float = 0.0
    strongest: int | None = None

    @property
    def reports_power(self) -> bool:
        return self.report != "complex"

    @property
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


def beam_times(beams: int) -> Real:
    """When each beam is sent, counted from the middle of the sounding."""
    return np.arange(beams) - (beams - 1) / 2
