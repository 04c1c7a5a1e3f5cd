"""The [radio] section: how the radio departs from the ideal, and what it reports."""

import math
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from pilotbeam._core.radio import NEPERS_PER_DB, Imperfections
from pilotbeam._limits import MAX_BEAMS
from pilotbeam._scenario.end import End
from pilotbeam._scenario.model import LATER, KeyProblem, Section
from pilotbeam._scenario.values import number, optional, whole

_MOST_SCATTERED = 4096
_POWER_KEYS = ("report_error_db", "report_step_db", "report_strongest", "report_range_db")
GREATEST = {
    "phase_drift_deg": 180,
    "phase_noise_deg": 180,
    "element_error_deg": 90,
    "element_error_db": 10,
    "scatter_db": 20,
    "report_error_db": 20,
}


class Radio(Section):
    report: Literal["complex", "power", "power_db"] = "complex"
    phase_drift_deg: Annotated[
        float, PlainValidator(number(0, GREATEST["phase_drift_deg"], "degrees a beam"))
    ] = 0.0
    phase_noise_deg: Annotated[
        float, PlainValidator(number(0, GREATEST["phase_noise_deg"], "rms degrees"))
    ] = 0.0
    element_error_deg: Annotated[
        float, PlainValidator(number(0, GREATEST["element_error_deg"], "rms degrees"))
    ] = 0.0
    element_error_db: Annotated[
        float, PlainValidator(number(0, GREATEST["element_error_db"], "rms decibels"))
    ] = 0.0
    scatter_db: Annotated[
        float | None, optional(number(-200, GREATEST["scatter_db"], "decibels over the main path"))
    ] = None
    fade_db: Annotated[float, PlainValidator(number(0, 100, "decibels"))] = 0.0
    report_error_db: Annotated[
        float | None, optional(number(0, GREATEST["report_error_db"], "rms decibels"))
    ] = None
    report_step_db: Annotated[float, PlainValidator(number(0, 20, "decibels"))] = 0.0
    report_rounding: Annotated[Literal["nearest", "down"], LATER] = "nearest"
    report_range_db: Annotated[float | None, optional(number(1, 200, "decibels")), LATER] = None
    report_strongest: Annotated[int | None, optional(whole(1, MAX_BEAMS))] = None
    polarisations: Annotated[int, PlainValidator(whole(1, 2)), LATER] = 1

    def model_post_init(self, context: Any, /) -> None:
        if self.report != "complex" and self.polarisations > 1:
            raise KeyProblem(
                "polarisations",
                "it needs complex samples. Remove it, and report the sum of the two powers.",
            )
        for key in _POWER_KEYS:
            if self.report == "complex" and getattr(self, key):
                raise KeyProblem(
                    key, 'applies to power reports. Add report = "power" or "power_db".'
                )
        if self.report_rounding == "down" and not self.report_step_db:
            raise KeyProblem(
                "report_rounding", "needs a step to round to. Add report_step_db, which is 2 in 5G."
            )
        if (span := self.report_range_db) is not None and span < self.report_step_db:
            raise KeyProblem(
                "report_range_db",
                f"{span:g} dB is less than one step of {self.report_step_db:g} dB. Give the "
                "largest difference from the strongest beam that a report holds: 30 in 5G.",
            )

    def _imperfections(self) -> Imperfections:
        phases = self.report == "complex"  # a power has no phase that could drift
        return Imperfections(
            report=self.report,
            drift=math.radians(self.phase_drift_deg) * phases,
            phase_noise=math.radians(self.phase_noise_deg) * phases,
            element_phase=math.radians(self.element_error_deg),
            element_gain=self.element_error_db * NEPERS_PER_DB,
            scatter=0.0 if self.scatter_db is None else 10 ** (self.scatter_db / 10),
            report_error=(self.report_error_db or 0.0) * NEPERS_PER_DB,
            report_step=self.report_step_db * NEPERS_PER_DB,
            truncates=self.report_rounding == "down",
            report_span=(self.report_range_db or math.inf) * NEPERS_PER_DB,
            strongest=self.report_strongest,
        )


def check_radio(radio: Radio, tx: End, rx: End | None, beams: int | None, objective: str) -> None:
    """Refuse a radio that cannot serve the rest of its scenario."""
    for name, end in [("tx", tx), ("rx", rx)]:
        if end and radio.scatter_db is not None and end._antennas.elements > _MOST_SCATTERED:
            raise KeyProblem(
                "radio.scatter_db",
                f"it is modelled for up to {_MOST_SCATTERED} elements, and {name} has more. "
                "Remove it: so large an array rejects nearly all scatter.",
            )
    if radio.report == "complex":
        return
    measures_aod, measures_aoa = objective != "aoa", objective != "aod"
    swept = rx is not None and rx.beams is not None
    if rx is not None and not swept and (measures_aoa or _chains(rx) > 1):
        raise KeyProblem(
            "radio.report",
            "power reports come from one antenna or one chain. Remove [rx], set rx.rf_chains = 1 "
            "for the AoD alone, or set rx.beams for a receiver that sweeps its beams.",
        )
    own = 2 + isinstance(tx.elevation, tuple)
    other = 1 + isinstance(rx.elevation, tuple) if rx and (rx.beams or 1) > 1 else 0
    for key, count, unknowns in [
        ("radio.report_strongest", radio.report_strongest, own * measures_aod + other),
        ("beams", beams, own * measures_aod),
    ]:
        angles = {2: "the angle", 3: "both angles"}.get(unknowns, "all angles")
        if count is not None and count < unknowns:
            raise KeyProblem(
                key,
                f"{count} reported power{'s' * (count > 1)} cannot give {angles} and the path's "
                f"gain. Use {unknowns} or more.",
            )


def _chains(rx: End) -> int:
    if rx._combiner is not None:
        return int(rx._combiner.shape[1])
    return rx.rf_chains or rx._antennas.elements
