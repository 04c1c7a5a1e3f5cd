"""Tracking error on drives past the array, and on the NIST Q-D rooms if their folder is given.

The folder holds qd-lectureroom and qd-lroom.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import table

from pilotbeam import UCA, ULA, UPA, Scenario, Tracker, track
from pilotbeam._core.vectors import unit_noise
from pilotbeam._readers import read_trace
from pilotbeam._scenario import Link
from pilotbeam._scenario.model import FileKeys
from pilotbeam._simulation.channel import Channel

RUNS, DRIVES = 100, 16
LECTURE = Scenario(tx=ULA(32, azimuth=(12, 22)), beams=4)
AHEAD = Scenario(tx=ULA(32, azimuth=(-5, 5)), beams=4, track={"search": (-70, 70)})
POWER = {"radio": {"report": "power"}}
# The scenario's keys, the bandwidth, and what the tracker is not told.
LECTURE_CASES = {
    "Narrow band, 5 dB": ({"snr_db": 5}, None, {}),
    "Narrow band, 15 dB": ({"snr_db": 15}, None, {}),
    "1.76 GHz, 5 dB": ({"snr_db": 5}, 1.76e9, {}),
    "The same, with a table of 256 beams": (
        {"snr_db": 5, "track": {"beam_table": 256}},
        1.76e9,
        {},
    ),
    "1 GHz, power reports, 5 dB": ({"snr_db": 5, **POWER}, 1e9, {}),
    "1 GHz, power reports, 15 dB": ({"snr_db": 15, **POWER}, 1e9, {}),
    "1 GHz, 15 dB, unstated drift of 20° a beam": ({"snr_db": 15}, 1e9, {"drift_deg": 20}),
    '1 GHz, 15 dB, scaled by 1,000, with `"auto"`': ({"snr_db": 15}, 1e9, {"scale": 1e3}),
}
PANEL = Scenario(
    tx=UPA((8, 8), azimuth=(12, 22), elevation=(-10, 2)), snr_db=15, hardware={"kind": "analog"}
)
PANEL_CASES = {"400 MHz": ({}, 4e8), "2 GHz": ({}, 2e9), "400 MHz, power reports": (POWER, 4e8)}
L_ROOM_CASES = {
    "1.76 GHz, 10 dB": ({"snr_db": 10}, 1.76e9),
    "Narrow band, 10 dB": ({"snr_db": 10}, None),
    "1 GHz, power reports, 15 dB": ({"snr_db": 15, **POWER}, 1e9),
}


def closed_loop(scenario, file, facing, bandwidth_hz, drift_deg=0, scale=1, runs=RUNS):
    """Errors of shape (steps, runs), the share of locked steps that are misleading, and the
    figures of unfiltered matched beams on the stated radio.
    """
    report = track(scenario, file, facing=facing, bandwidth_hz=bandwidth_hz, runs=min(runs, 10))
    link = Link(scenario)
    paths = read_trace(file, FileKeys(), link=None, carrier_hz=None, array_hz=None)
    channel, rng = Channel(link, paths, (facing, 0), bandwidth_hz), np.random.default_rng(0)
    tracker = Tracker(scenario, users=runs, noise_power=1 if scale == 1 else "auto")
    drift, states = np.exp(1j * np.radians(drift_deg) * np.arange(4)), []
    for step in range(channel.steps):
        gains, responses, _ = channel.paths(step)
        field = gains @ responses @ tracker.weights * drift
        samples = scale * (field + unit_noise(rng, field.shape))
        states.append(tracker.update(np.abs(samples) ** 2 if link.radio.reports_power else samples))
    errors = np.abs([state.aod_deg for state in states] - report.true_aod_deg)
    beyond = errors > 3 * np.array([state.aod_std_deg for state in states])
    locked = np.array([state.locked for state in states])
    return errors, beyond[locked].mean(), report.aod["matched, unfiltered"]


def rmse(errors):
    return np.sqrt(np.mean(errors**2, axis=0))


def rooms(folder):
    row = table("Lecture room", "RMSE", "Nine runs in ten", "Misleading", "Matched")
    for name, (keys, bandwidth, unstated) in LECTURE_CASES.items():
        file = folder / "qd-lectureroom" / "qdOutput.json"
        errors, beyond, matched = closed_loop(
            LECTURE.replace(keys), file, 45, bandwidth, **unstated
        )
        usual = "" if unstated else f"{matched.rmse_deg:.2f}°"
        each = rmse(errors)
        row(name, f"{each.mean():.3f}°", f"{np.quantile(each, 0.9):.3f}°", f"{beyond:.1%}", usual)
    row = table("L-shaped room", "Within 1°", "Median", "Misleading", "Matched")
    for name, (keys, bandwidth) in L_ROOM_CASES.items():
        file = folder / "qd-lroom" / "qdOutput.json"
        errors, beyond, matched = closed_loop(AHEAD.replace(keys), file, 0, bandwidth)
        ours = f"{np.mean(errors <= 1):.1%}", f"{np.median(errors):.3f}°"
        row(name, *ours, f"{beyond:.1%}", f"{matched.within_one_degree:.1%}")


def panel(folder):
    row = table("Panel, azimuth and elevation", "RMSE", "Stated deviation", "Misleading")
    for name, (keys, bandwidth) in PANEL_CASES.items():
        file, figures = folder / "qd-lectureroom" / "qdOutput.json", []
        for seed in range(5):
            scenario = PANEL.replace(keys, seed=seed)
            report = track(scenario, file, facing=45, carrier_hz=28e9, bandwidth_hz=bandwidth)
            errors = np.abs(report.aod["pilotbeam"].estimate_deg - report.true_aod_deg)
            stated = np.array([(s.aod_std_deg, s.aod_elevation_std_deg) for s in report.states])
            beyond = (errors > 3 * stated)[[state.locked for state in report.states]]
            figures.append([rmse(errors), np.median(stated, axis=0), beyond.mean(axis=0)])
        forms = zip(["{:.2f}°, {:.2f}°"] * 2 + ["{:.1%}, {:.1%}"], np.mean(figures, 0), strict=True)
        row(name, *(form.format(*pair) for form, pair in forms))


def handset(folder):
    """It faces the transmitter at first. A line swings as it turns, and a ring turns once round."""
    time, ahead = np.linspace(0, 1, 200), {"azimuth": (-20, 20), "beams": 3}
    handsets = {
        "ULA of 8": (ULA(8, **ahead), 180 + 100 * time + 20 * np.sin(5 * np.pi * time)),
        "UCA of 12": (UCA(12, **ahead), 180 + 360 * time),
    }
    row = table("Turning handset", "AoD within 1°", "Median", "AoA within 1°", "Median")
    for name, (rx, facing) in handsets.items():
        scenario, file = AHEAD.replace(rx=rx, snr_db=5), folder / "qd-lroom" / "qdOutput.json"
        report = track(scenario, file, rx_facing=facing, bandwidth_hz=1.76e9, runs=30)
        kinds = {
            "designed": (report.aod["pilotbeam"], report.aoa),
            "matched": (report.aod["matched, same filter"], report.matched_aoa),
        }
        for kind, ends in kinds.items():
            pairs = [(f"{e.within_one_degree:.1%}", f"{e.median_error_deg:.3f}°") for e in ends]
            row(f"{name}, {kind}", *pairs[0], *pairs[1])


def subcarriers(folder):
    row = table("64 subcarriers", "RMSE", "Ideal tap", "Delay's RMSE")
    file = folder / "qd-lectureroom" / "qdOutput.json"
    for bandwidth, snr_db in itertools.product((1e8, 4e8, 2e9), (5, 20)):
        band = {"carrier_hz": 60e9, "spacing_hz": bandwidth / 64, "subcarriers": 64}
        narrow = LECTURE.replace(snr_db=snr_db)
        wide = track(narrow.replace(band=band), file, facing=45, runs=4)
        tap = track(narrow, file, facing=45, bandwidth_hz=bandwidth, runs=4)
        errors = (f"{report.aod['pilotbeam'].rmse_deg:.3f}°" for report in (wide, tap))
        row(
            f"{bandwidth / 1e6:,.0f} MHz, {snr_db} dB", *errors, f"{1e9 * wide.delay_rmse_s:.2f} ns"
        )


def write_drive(file, seed):
    """A car leaves broadside, with a ray from the road, one from a wall and one from a pole."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, 400)
    distance, wall, height = rng.uniform([8, 4, 2], [30, 12, 6])
    speeds = [np.ones(400), np.clip(1 - 1.5 * time, 0, 1), 1 + np.sin(9 * time), np.cos(4 * time)]
    along = np.cumsum(speeds[seed % 4])
    along *= rng.uniform(0.7, 1.5) * distance / np.abs(along).max()
    images = [(0, 0, height - 1.5), (0, 0, height + 1.5), (0, 2 * wall, height - 1.5)]
    images = np.array([*images, (*rng.uniform([-25, 3], [25, 20]), height)])
    y, x, z = along[:, None] + images[:, 0], distance + images[:, 1], -images[:, 2]
    length = np.sqrt(x**2 + y**2 + z**2)
    amplitude = [1, *rng.uniform([0.1, 0.3, 0.2], [0.5, 0.7, 0.5])] / length
    columns = {
        "step": np.arange(400)[:, None] + 0 * length,
        "gain_db": 20 * np.log10(amplitude),
        "phase_deg": -360 * length / (3e8 / 28e9) % 360,
        "aod_deg": np.degrees(np.arctan2(y, x)),
        "aod_elevation_deg": np.degrees(np.arcsin(z / length)),
    }
    rows = np.column_stack([column.ravel() for column in columns.values()])
    np.savetxt(file, rows, "%.6f", ",", header=",".join(columns), comments="")


def drives():
    row = table("Drives in narrow band", "Median gain", "Least", "Misleading")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{seed}.csv" for seed in range(DRIVES)]
        for seed, file in enumerate(files):
            write_drive(file, seed)
        for name, keys in {"Complex samples": {}, "Power reports": POWER}.items():
            for snr_db in (5, 15):
                scenario = AHEAD.replace(keys, snr_db=snr_db)
                runs = [closed_loop(scenario, file, 0, None, runs=4) for file in files]
                gains = [matched.rmse_deg / rmse(errors).mean() for errors, _, matched in runs]
                beyond = np.mean([share for _, share, _ in runs])
                row(
                    f"{name}, {snr_db} dB",
                    f"{np.median(gains):.1f}×",
                    f"{min(gains):.1f}×",
                    f"{beyond:.1%}",
                )


if __name__ == "__main__":
    drives()
    if len(sys.argv) == 2:
        rooms(Path(sys.argv[1]))
        panel(Path(sys.argv[1]))
        subcarriers(Path(sys.argv[1]))
        handset(Path(sys.argv[1]))
