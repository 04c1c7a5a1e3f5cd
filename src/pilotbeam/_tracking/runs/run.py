"""The closed loop over a channel trace or a log, beside plainer trackers on the same noise."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._design.evaluation import checked_scenario
from pilotbeam._errors import InputError
from pilotbeam._readers.recordings import Sweeps, read_recording
from pilotbeam._readers.soundings.reports import Sent
from pilotbeam._scenario import Link, Scenario
from pilotbeam._scenario.model import FileKeys
from pilotbeam._scenario.values import checked, number, whole
from pilotbeam._simulation.channel import Channel
from pilotbeam._simulation.drive import synthetic_drive
from pilotbeam._threads import single_threaded
from pilotbeam._tracking.extent import seen_as, transmit_extent
from pilotbeam._tracking.priors import together
from pilotbeam._tracking.runs.references import MatchedTracker, StrongestBeam, Unfiltered
from pilotbeam._tracking.runs.replay import replay
from pilotbeam._tracking.runs.report import TrackReport, errors_of
from pilotbeam._tracking.state import TrackState, first_user
from pilotbeam._tracking.tracker import Tracker
from pilotbeam._types import PathLike, Progress

_DEFAULT_CARRIER_HZ = 60e9
_MOST_RUNS = 1000


def track(
    scenario: Scenario,
    trace: PathLike | ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    facing: float = 0.0,
    rx_facing: ArrayLike = 0.0,
    carrier_hz: float | None = None,
    bandwidth_hz: float | None = None,
    link: tuple[int, ...] | None = None,
    runs: int = 1,
    progress: Progress | None = None,
    **file_keys: Any,
) -> TrackReport:
    """Run a `Tracker` over a trace or a synthetic drive at the scenario's SNR, or over a log.

    Args:
        trace: a file of NIST Q-D output, of a row for each path and step, or of arrays of those.
            For fixed beams that report power it may be a log of whole sweeps instead: a file, an
            array (sweeps, beams), or a dict of one with `drive`, `azimuth_deg` and `elevation_deg`.
        facing, rx_facing: the trace's azimuth, in degrees, of each array's azimuth 0. For a
            receiver that turns, `rx_facing` has one for each step.
        carrier_hz: for traces that leave out the propagation phase. By default it is the
            file's own, or the arrays' `frequency_hz`, or for Q-D files 60 GHz.
        bandwidth_hz: take the strongest path's delay tap. By default all paths add up, and a
            scenario's band is sounded on its subcarriers.
        link: the transmitting and the receiving node, in a file with several links; in a Q-D
            file optionally followed by an array of each.
        runs: repeat it with the noise of so many seeds, from the scenario's upward.
        file_keys: `angle_unit` and its kin, for what a table leaves open.
    """
    radio = Link(scenario := together(checked_scenario(scenario)))
    runs = checked("runs", runs, whole(1, _MOST_RUNS))
    degrees, hertz = number(-720, 720, "degrees"), number(1e3, 1e15, "hertz")
    turning = np.array([checked("rx_facing", each, degrees) for each in np.ravel(rx_facing)])
    facings = checked("facing", facing, degrees), turning[:, None]
    for name, value in [("carrier_hz", carrier_hz), ("bandwidth_hz", bandwidth_hz)]:
        if value is not None:
            checked(name, value, hertz)
    array_hz = scenario.tx._carrier_hz or (scenario.rx._carrier_hz if scenario.rx else None)
    array_hz = radio.band.carrier_hz if radio.band else array_hz
    if link is not None and np.shape(link) not in ((2,), (4,)):
        raise InputError(f"link: {link} is not allowed. Give (tx, rx), or (tx, rx, array, array).")
    if trace is None:
        FileKeys(**file_keys)._without_a_file("trace", link=link)
        searched, carrier_hz = transmit_extent(scenario).searched, carrier_hz or array_hz
        paths = synthetic_drive(radio, searched, carrier_hz or _DEFAULT_CARRIER_HZ)
        facings = 0, facings[1] - turning[:1]
    else:
        names = scenario._book.names if scenario._book and radio.radio.reports_power else ()
        sent = Sent(range(len(names)), names, scenario.radio.report == "power_db")
        keys = {"link": link, "carrier_hz": carrier_hz, "array_hz": array_hz}
        read = read_recording(trace, FileKeys(**file_keys), sent, **keys)
        if isinstance(read, Sweeps):
            if scenario._swept:
                raise InputError("rx: a log has one receive beam. Remove [rx], or give a trace.")
            keys |= {
                "array_hz": None,
                "bandwidth_hz": bandwidth_hz,
                "rx_facing": np.abs(turning).max() or None,
            }
            for name, given in (keys | {"runs": runs if runs > 1 else None}).items():
                if given is not None:
                    raise InputError(
                        f"{name}: it applies to a trace of paths, and this is a log of sweeps, "
                        "which is replayed as it was recorded. Leave it out."
                    )
            with single_threaded():
                return replay(radio, read, facings[0], progress)
        paths = read
    if not paths.gain.any():
        raise InputError(f"{trace!s} has no path in any step. Give a trace with at least one.")
    if len(turning) not in (1, len(paths.gain)):
        raise InputError(
            f"rx_facing: {len(turning)} azimuths do not fit {len(paths.gain)} steps. Give one, or "
            "one for each step."
        )
    with single_threaded():
        channel = Channel(radio, paths, facings, bandwidth_hz)
        return _run(radio, channel, paths.interval_s or scenario.track.interval, runs, progress)


def _run(
    link: Link, channel: Channel, interval: float, runs: int, progress: Progress | None
) -> TrackReport:
    """The runs are the users of one tracker."""
    scenario = link.scenario
    tracker = Tracker(scenario, users=runs)
    fixed = link.book is not None or (scenario._swept and link.mirror.book is not None)
    matched = None if fixed else MatchedTracker(scenario, users=runs)
    for each in filter(None, (tracker, matched)):
        each._warned = True  # the report holds the warnings
    rngs = [np.random.default_rng(scenario.seed + run) for run in range(runs)]
    posterior, field = tracker._posterior, tracker._posterior.repertoire.field
    states, selected, late = [], [], list[float]()
    angles, arrivals = (defaultdict[str, list[Any]](list) for _ in range(2))
    for step in range(channel.steps):
        sound = channel.sounder(step, rngs)
        if (places := tracker.selected) is not None:
            selected.append(places[0])
        state = tracker.update(sound(tracker.weights, tracker.rx_weights))
        states.append(first_user(state))
        arrivals["pilotbeam"].append(_arrival(state))
        if link.band is not None and channel.delay_s is not None:
            half, lags = link.band.period_s / 2, state.delay_s - channel.delay_s[step]
            late.extend(((lags + half) % (2 * half) - half)[state.locked & np.isfinite(lags)])

        positions = {"pilotbeam": posterior.position}
        if matched is not None:
            theirs = matched.update(sound(matched.weights, matched.rx_weights))
            arrivals["matched"].append(_arrival(theirs))
            positions["matched, same filter"] = matched._posterior.position
        taken = (posterior.path.taken > 0.5) & (state.status != "searching")
        positions["pilotbeam, unfiltered"] = np.where(
            taken, posterior.path.reading, posterior.position
        )
        for name, position in positions.items():
            angles[name].append(field.degrees(position[: field.axes], np.zeros(1))[0])
        if progress is not None:
            progress(step + 1, channel.steps)

    true_aod = link.tx.region.degrees(seen_as(scenario.tx, link.tx.region, *channel.departure))
    true_aoa, aoa = None, {}
    if scenario.rx is not None and link.rx is not None and arrivals["pilotbeam"][0]:
        true_aoa = link.rx.region.degrees(seen_as(scenario.rx, link.rx.region, *channel.arrival))
        aoa = {k: errors_of(np.moveaxis(np.array(a), 2, 0), true_aoa) for k, a in arrivals.items()}
    aod = {name: errors_of(np.moveaxis(np.array(a), 2, 0), true_aod) for name, a in angles.items()}
    if not scenario._steered:  # these two cannot turn a receiver
        aod["matched, unfiltered"] = Unfiltered.at_its_best(link, channel, true_aod, runs)
        aod["strongest beam"] = StrongestBeam.at_its_best(link, channel, true_aod, runs)
    return TrackReport(
        time_s=np.arange(channel.steps) * interval,
        true_aod_deg=true_aod,
        true_aoa_deg=true_aoa,
        states=tuple(states),
        aod=aod,
        aoa=aoa.get("pilotbeam"),
        matched_aoa=aoa.get("matched") if scenario._steered else None,
        selected=np.array(selected) if selected else None,
        runs=runs,
        warnings=next((state.warnings for state in states if state.warnings), ()),
        true_delay_s=channel.delay_s,
        delay_rmse_s=float(np.sqrt(np.mean(np.square(late)))) if late else None,
    )


def _arrival(state: TrackState) -> list[float]:
    return [angle for angle in (state.aoa_deg, state.aoa_elevation_deg) if angle is not None]
