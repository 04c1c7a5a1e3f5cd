"""`locate` and its result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays import Geometry
from pilotbeam._arrays.geometry import SPEED_OF_LIGHT
from pilotbeam._core.vectors import normalised
from pilotbeam._design.evaluation import Evaluation, checked_beams
from pilotbeam._display import Block, Tabular, preview
from pilotbeam._errors import InputError
from pilotbeam._estimation.results import Estimates
from pilotbeam._formats.account import counted
from pilotbeam._location.fusion import Fused, fused
from pilotbeam._location.sightings import Sightings
from pilotbeam._scenario.end import End
from pilotbeam._scenario.values import broadcast_numbers
from pilotbeam._threads import single_threaded
from pilotbeam._types import Mask, Real

_CHUNK = 500
# A cell may reach this far, so a shorter period of the delays deserves a warning.
_CELL_M = 500.0
_DOUBTS = {
    "disagree": "the sightings contradict each other. Check the stations' position_m and "
    "orientation_deg, height_m and the clock, and that each station sees the direct path",
    "vague": "the sightings hardly fix a position, as on the line through two stations. Add a "
    "delay, a station to the side, or height_m",
    "tied": "another position fits as well: a mirror image, one whose delay is a whole period "
    "longer, or one for which another station is wrong. Add a station, give height_m, or use "
    "closer subcarriers",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Fixes(Tabular):
    """One position in the world for each sounding. With no sighting at all it is NaN, and flagged.

    Attributes:
        position_m: x, y and z, shape (count, 3).
        covariance_m2: shape (count, 3, 3). A height that was given has no variance.
        flagged: the trusted sightings do not fix one position, or contradict each other.
        used: which stations each fix rests on, shape (count, stations).
    """

    position_m: Real
    covariance_m2: Real
    flagged: Mask
    used: Mask
    warnings: tuple[str, ...] = ()
    _stations: tuple[End, ...] = field(default=(), repr=False)

    def __len__(self) -> int:
        return len(self.flagged)

    def to_dict(self) -> dict[str, Any]:
        """Columns of equal length by name, as any data frame library takes them."""
        deviations = np.sqrt(self.covariance_m2.diagonal(0, 1, 2))
        names = ["x_m", "y_m", "z_m", "x_std_m", "y_std_m", "z_std_m", "stations", "flagged"]
        columns = [*self.position_m.T, *deviations.T, self.used.sum(axis=1), self.flagged]
        return dict(zip(names, columns, strict=True))

    def _blocks(self) -> list[Block]:
        rest = [["flagged", f"{self.flagged.sum()} of {len(self)}"]]
        return [preview(self.to_dict()), Block([], rest + [["warning", w] for w in self.warnings])]


def locate(
    stations: Sequence[tuple[Evaluation, Estimates]],
    *,
    height_m: ArrayLike | None = None,
    clock: Literal["known", "unknown"] = "known",
) -> Fixes:
    """The position of a user in each sounding, from the AoD and delay of its direct paths.

    A sighting that is flagged, or that the others contradict, is left out.

    Args:
        stations: for each, its beams and what `estimate` found with them, for the same soundings.
            Its scenario says where it stands, in `tx.position_m` and `tx.orientation_deg`.
        height_m: the user's z if it is known: one number, or one for each sounding.
        clock: "known" if a delay is the time of flight. "unknown" if each sounding's delays share
            an offset, as when the stations are synchronised and the user is not.
    """
    pairs = _checked(stations)
    if clock not in ("known", "unknown"):
        raise InputError(f'clock: {clock!r} is not allowed. Give "known" or "unknown".')
    count, ends = len(pairs[0][1]), tuple(beams.scenario.tx for beams, _ in pairs)
    (heights,) = broadcast_numbers({"height_m": 0 if height_m is None else height_m})
    if len(heights) not in (1, count):
        raise InputError(f"height_m: it has {len(heights)} for {count} soundings. Give one each.")
    heights = np.resize(heights, count)
    free = np.array([True, True, height_m is None, clock == "unknown"])
    with single_threaded():
        each = [Sightings.of(*pair) for pair in pairs]
        seen = Sightings(*(np.stack(fields, axis=1) for fields in zip(*each, strict=True)))
        _check_geometry(seen, heights, free)
        heard = seen.numbers > 0
        trusted = heard & ~np.column_stack([found.flagged for _, found in pairs])
        # Where too few sightings are trusted, the others give a fix that is flagged.
        lacking = seen.part(np.arange(count), trusted).spare(free) < 0
        usable = np.where(lacking[:, None], heard, trusted)
        chunks = np.array_split(np.arange(count), -(-count // _CHUNK))
        parts = [fused(seen.part(rows), usable[rows], heights[rows], free) for rows in chunks]
    found = Fused(*map(np.concatenate, zip(*parts, strict=True)))
    void = np.where(heard.any(axis=1), 0, np.nan)[:, None]
    flagged = lacking | found.disagree | found.vague | found.tied
    warnings = [*_warnings(ends, found, trusted & ~lacking[:, None], flagged)]
    return Fixes(
        position_m=found.states[:, :3] + void,
        covariance_m2=found.covariance[:, :3, :3] + void[:, None],
        flagged=flagged,
        used=found.used,
        warnings=(*warnings, *_about_period(pairs)),
        _stations=ends,
    )


def _checked(stations: Any) -> list[tuple[Evaluation, Estimates]]:
    try:
        pairs = [(beams, found) for beams, found in stations]
    except (TypeError, ValueError):
        pairs = []
    if not (pairs and all(isinstance(found, Estimates) for _, found in pairs)):
        raise InputError(
            "stations: give a list with a pair (beams, estimate(beams, samples)) for each station."
        )
    for number, (beams, found) in enumerate(pairs):
        two_angles = isinstance(checked_beams(beams).scenario.tx.elevation, tuple)
        if found.aod_deg is not None and two_angles == (found.aod_elevation_deg is None):
            raise InputError(f"stations[{number}]: these estimates were made with other beams.")
        if len(found) != (count := len(pairs[0][1])):
            raise InputError(
                f"stations[{number}]: it has {len(found)} soundings, and the first has {count}. "
                "Give the same soundings for each, with NaN samples for those that it missed."
            )
    return pairs


def _check_geometry(seen: Sightings, heights: Real, free: Mask) -> None:
    """Refuse stations that leave a direction open even for a user at a place of no symmetry."""
    fullest = seen.numbers.argmax(axis=0)
    seen = Sightings(*(field[fullest, np.arange(len(fullest))][None] for field in seen))
    if not seen.numbers.all():  # only void soundings, which do not show what it could measure
        return
    extent = np.ptp(seen.origin[0], axis=0).max()
    x, y, z = seen.origin[0, 0] + (10 + extent) * np.array([0.83, 0.47, -0.31])
    slopes = seen.linearised(np.array([[x, y, z if free[2] else heights[0], 0]]))[1][0]
    angles, delays = int(seen.axes.any(axis=3).sum()), int(np.count_nonzero(seen.precision))
    unknown = free & [True, True, True, delays > 0]
    if np.linalg.matrix_rank(normalised(slopes)[:, unknown], 1e-7) == unknown.sum():
        return
    *others, last = np.array(["x", "y", "the height", "the clock"])[unknown]
    given = f"{counted(angles, 'angle')} and {counted(delays, 'delay')}"
    remedies = {
        "give height_m": free[2],
        'use clock = "known"': unknown[3],
        "measure a delay with [band]": not delays,
        "add a station elsewhere": True,
    }
    remedy = ", or ".join(text for text, helps in remedies.items() if helps).capitalize()
    if len(fullest) > 1 and not extent:
        given, remedy = f"{given} from one place", "Set each station's tx.position_m"
    elif angles + delays >= unknown.sum():
        given += ", as these stations stand and face,"
    raise InputError(f"stations: {given} cannot fix {', '.join(others)} and {last}. {remedy}.")


def _about_period(pairs: list[tuple[Evaluation, Estimates]]) -> Iterator[str]:
    """For a lone station that has been told nothing of its user's distance."""
    scenario = pairs[0][0].scenario
    if len(pairs) > 1 or scenario.tx.distance_m or any(scenario._placed) or not scenario._band:
        return
    if (period := SPEED_OF_LIGHT * scenario._band.period_s) < _CELL_M:
        yield (
            f"Delays repeat every {period:.3g} m, so a user who is farther may be fixed too near. "
            "State its place in [[user]], or a rough tx.distance_m, or use closer subcarriers."
        )


def _warnings(ends: tuple[End, ...], found: Fused, trusted: Mask, flagged: Mask) -> Iterator[str]:
    for name, advice in _DOUBTS.items():
        if (share := np.mean(getattr(found, name) & trusted.any(axis=1))) > 0.1:
            yield f"In {share:.0%} of the soundings, {advice}."
    for number, end in enumerate(ends):
        if (share := np.mean(trusted[:, number] & ~found.used[:, number] & ~flagged)) > 0.1:
            yield (
                f"The others contradict station {number} in {share:.0%} of the soundings, where it "
                "is left out. Check its position_m and orientation_deg, and its line of sight."
            )
        if isinstance(end._antennas, Geometry) or isinstance(end.elevation, tuple) or flagged.all():
            continue
        elevation = np.degrees(np.median(end._pose.view(found.states[~flagged, :3])[:, 1]))
        if abs(elevation - end.elevation) > 5:
            yield (
                f"Station {number} sees the user at an elevation of about {elevation:.0f}°, but "
                f"its table is used at {end.elevation:g}°. It may err by more than it states."
            )
