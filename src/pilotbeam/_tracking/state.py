"""What a tracker reports after each sounding."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from pilotbeam._display import Displayed
from pilotbeam._scenario import Link
from pilotbeam._tracking.filter.posterior import Posterior
from pilotbeam._types import Real

Status = Literal["locked", "coasting", "searching"]

_STATUSES = np.array(["locked", "coasting", "searching"])
_ANGLES = [
    [(f"{name}_deg", f"{name}_std_deg") for name in (end, f"{end}_elevation")]
    for end in ("aod", "aoa")
]


@dataclass(frozen=True, kw_only=True)
class TrackState(Displayed):
    """The tracker's belief after a sounding. An angle that is not tracked is None.

    For a ULA an azimuth is the cone angle: the one that has the same response at the scenario's
    elevation. With `users`, each field but `warnings` is an array with the users on its first axis.

    Attributes:
        status: "locked" while the path is held; "coasting" when this sounding did not show it
            and the angles are predictions; "searching" when there is no path, and they are a
            best guess.
        delay_s: with a band, the path's delay in this sounding's timing, from 0 to 1 / spacing.
        aod_range_deg: the azimuths that this sounding's beams were meant for.
        snr_db: the running estimate of the path's SNR.
        noise_power: the running estimate of what the path leaves unexplained in each sample.
        best_beam: with a book, the place in it of the beam to serve with: the one whose expected
            gain is highest.
        warnings: sentences on what the samples contradict, or the scenario leaves in doubt.
    """

    status: Status
    aod_deg: float
    aod_std_deg: float
    aod_elevation_deg: float | None = None
    aod_elevation_std_deg: float | None = None
    aoa_deg: float | None = None
    aoa_std_deg: float | None = None
    aoa_elevation_deg: float | None = None
    aoa_elevation_std_deg: float | None = None
    delay_s: float | None = None
    delay_std_s: float | None = None
    aod_range_deg: tuple[float, float]
    snr_db: float
    noise_power: float = 1.0
    best_beam: int | None = None
    warnings: tuple[str, ...] = ()

    @property
    def locked(self) -> bool:
        return self.status == "locked"


_UNTRACKED = dict.fromkeys(TrackState.__dataclass_fields__)


def state_of(
    posterior: Posterior, link: Link, warnings: tuple[str, ...], *, many: bool
) -> TrackState:
    reader, noise, variance = posterior.reader, posterior.noise, posterior.variance
    fields = {
        "status": _STATUSES.take(posterior.status),
        "aod_range_deg": posterior.repertoire.ranges_deg.take(posterior.sent, axis=0),
        "snr_db": 10.0 * np.log10(posterior.snr / link.unit_snr),
        "noise_power": noise.white * noise.detector.excess,
    }
    if (taps := posterior.taps) is not None:
        fields["delay_s"], fields["delay_std_s"] = taps.delay, taps.deviation
    if posterior.best_beam is not None:
        fields["best_beam"] = posterior.best_beam
    for names, field, axes in zip(_ANGLES, reader.fields, reader.axes, strict=False):
        angles, deviations = field.degrees(posterior.position[axes], np.sqrt(variance[axes]))
        for axis, (angle, deviation) in enumerate(names[: field.axes]):
            fields[angle], fields[deviation] = angles[axis], deviations[axis]
    state = object.__new__(TrackState)  # a frozen record's own constructor is several times slower
    vars(state).update(_UNTRACKED, warnings=warnings, **(fields if many else _first(fields)))
    return state


def first_user(state: TrackState) -> TrackState:
    """From a state of many."""
    arrays = {name: value for name, value in vars(state).items() if isinstance(value, np.ndarray)}
    return replace(state, **_first(arrays))


def _first(fields: dict[str, Real]) -> dict[str, Any]:
    return {k: v.item(0) if v.ndim == 1 else tuple(v[0].tolist()) for k, v in fields.items()}
