"""The closed loop over a recorded log of whole sweeps, of which a tracker sees its own beams."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from pilotbeam._estimation.estimates import Estimator
from pilotbeam._readers.columns.keys import gathered, occurrence
from pilotbeam._readers.recordings import Sweeps
from pilotbeam._scenario import Link
from pilotbeam._tracking.beams.designs import beam_count
from pilotbeam._tracking.extent import seen_as, transmit_extent
from pilotbeam._tracking.runs.plain import EXPONENTS, Plain
from pilotbeam._tracking.runs.report import TrackErrors, TrackReport, errors_of
from pilotbeam._tracking.state import TrackState, first_user
from pilotbeam._tracking.tracker import Tracker
from pilotbeam._types import Index, Progress, Real

_NOISE_SWEEPS = 200


def replay(link: Link, log: Sweeps, facing: float, progress: Progress | None) -> TrackReport:
    """The drives are the users of one tracker."""
    scenario, levels, beams = link.scenario, log.levels_db, beam_count(link)
    size, axes = levels.shape[1], link.tx.region.dimension
    user = np.unique(log.drive, return_inverse=True)[1]
    step = occurrence(user)
    rows = gathered(np.arange(len(user)), step, user, fill=-1)
    truth, warnings = _truth(link, log, facing), []
    if truth is None and log.azimuth_deg is not None:
        warnings.append("The log has no elevation_deg beside its azimuth, so no angle is scored.")
    if beams == size:
        warnings.append(f"beams: all {size} are sent in each step. State how many a step may use.")

    reports = levels if link.radio.report == "power_db" else 10 ** (levels / 10)
    tracker = Tracker(scenario, noise_power=_noise_power(link, reports), users=rows.shape[1])
    tracker._warned = True  # the report holds the warnings
    steps, selected = list[TrackState](), []
    # A drive that has ended hears its last sweep again, and is not scored.
    for done, now in enumerate(np.maximum.accumulate(rows), 1):
        selected.append(tracker.selected)
        steps.append(tracker.update(reports[now]))
        if progress is not None:
            progress(done, len(rows))
    states = tuple(_of_user(steps[s], u) for s, u in zip(step, user, strict=True))

    # A beam that was not heard counts as the weakest that was.
    best, weakest = (ends.reduce(levels, axis=1, keepdims=True) for ends in (np.fmax, np.fmin))
    lost = best - np.fmax(levels, weakest)

    def scored(served: Index, angles: Real) -> TrackErrors:
        errors = TrackErrors(angles) if truth is None else errors_of(angles[None], truth)
        own = lost[np.arange(len(lost)), served]
        return replace(errors, best_beam=served, lost_db=own, mean_lost_db=float(np.nanmean(own)))

    angles = np.array([(state.aod_deg, state.aod_elevation_deg)[:axes] for state in states])
    aod = {"pilotbeam": scored(np.array([state.best_beam for state in states]), angles)}
    aims = _aims(link)
    plain = Plain(aims, beams, levels, rows)
    for name, exponents in EXPONENTS.items():
        served = plain.served(exponents, lost)[step, user]
        aod[name] = scored(served, aims[served])
    return TrackReport(
        time_s=np.arange(len(levels)) * scenario.track.interval,
        true_aod_deg=truth,
        true_aoa_deg=None,
        states=states,
        aod=aod,
        aoa=None,
        selected=np.array(selected)[step, user],
        drive=log.drive,
        warnings=(*warnings, *next((state.warnings for state in steps if state.warnings), ())),
    )


def _noise_power(link: Link, reports: Real) -> float | Literal["auto"]:
    """What some whole sweeps show of it, as a radio's owner would know it, unless it is a floor."""
    if link.radio.report_error or (book := link.scenario._book) is None:
        return "auto"
    wide, every = (
        Link(link.scenario, transmit_extent(link.scenario).searched),
        np.arange(len(book.names)),
    )
    heard = reports[~np.isnan(reports).all(axis=1)]
    some = heard[:: len(heard) // _NOISE_SWEEPS + 1]
    return Estimator(wide, book.weights(every), every)(some, None, None).noise_power


def _of_user(state: TrackState, user: int) -> TrackState:
    rest: dict[str, Any]
    rest = {k: v[user:] for k, v in vars(state).items() if isinstance(v, np.ndarray)}
    return first_user(replace(state, **rest))


def _truth(link: Link, log: Sweeps, facing: float) -> Real | None:
    """In degrees as the array sees them, shape (rows, angles)."""
    region = link.tx.region
    if log.azimuth_deg is None or (log.elevation_deg is None and region.dimension > 1):
        return None
    azimuth = np.radians(log.azimuth_deg - facing)
    elevation = np.full(len(azimuth), region.elevation)
    elevation = elevation if log.elevation_deg is None else np.radians(log.elevation_deg)
    return region.degrees(seen_as(link.scenario.tx, region, azimuth, elevation))


def _aims(link: Link) -> Real:
    """Where each beam of the book is strongest, in degrees: shape (book, angles)."""
    assert link.book_beams is not None
    book = link.book_beams.over(transmit_extent(link.scenario).followed)
    points = book.region.grid(book.thinned_shape(32, 2, 4000))
    return book.region.degrees(points[np.abs(book.values(points)).argmax(axis=0)])
