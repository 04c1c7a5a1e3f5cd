"""Replaying a log of whole sweeps, and the beam to serve with on the command line."""

import json

import numpy as np
import pytest

import pilotbeam as pb
from pilotbeam._tracking.runs.plain import EXPONENTS, Plain

LINE = pb.ULA(12, azimuth=(-40, 40))
BOOK = LINE.response(np.linspace(-45, 45, 24)).conj().T
SCAN = np.arange(-50, 50.5, 1)
TRUTH = np.r_[np.linspace(-30, 0, 24), np.linspace(30, 15, 12)]
DRIVE = np.repeat([7, 2], [24, 12])
TRACKERS = ["pilotbeam", "strongest beam", "weighted centre"]
WIDE = [f"rsrp_dbm_{n}" for n in range(24)]


def gains_db(azimuth):
    return 10 * np.log10(np.abs(LINE.response(azimuth) @ BOOK) ** 2 + 1)


LEVELS = (gains_db(TRUTH) - 80 + np.random.default_rng(0).normal(0, 0.3, (36, 24))).round(2)
LOG = {"power_db": LEVELS, "drive": DRIVE, "azimuth_deg": TRUTH}


def write(file, header, rows):
    np.savetxt(file, rows, "%.10g", ",", header=",".join(header), comments="")
    return file


@pytest.fixture(scope="module")
def link():
    tx = pb.Patterns(angles=SCAN, gains_db=gains_db(SCAN), azimuth=(-40, 40))
    return pb.Scenario(tx=tx, beams=4, radio={"report_error_db": 0.3})


@pytest.fixture(scope="module")
def report(link):
    return pb.track(link, LOG)


def test_each_drive_is_a_cold_start_on_the_selected_beams_alone(link, report):
    for drive in (7, 2):
        tracker = pb.Tracker(link)
        for row in np.flatnonzero(drive == DRIVE):
            assert tracker.selected.tolist() == report.selected[row].tolist()
            state = tracker.update(LEVELS[row, tracker.selected])
            assert state.best_beam == report.states[row].best_beam
            assert state.aod_deg == pytest.approx(report.states[row].aod_deg, abs=1e-3)


def test_lost_power_is_against_the_best_of_each_sweep(report):
    assert list(report.aod) == TRACKERS
    columns = report.to_dict()
    assert columns["drive"].tolist() == DRIVE.tolist()
    assert columns["best_beam"].tolist() == columns["aod.pilotbeam.best_beam"].tolist()
    for name, run in report.aod.items():
        lost = [row.max() - row[beam] for row, beam in zip(LEVELS, run.best_beam, strict=True)]
        assert columns[f"aod.{name}.lost_db"] == pytest.approx(lost)
        assert run.mean_lost_db == pytest.approx(np.mean(lost))
        assert np.median(lost) < 0.5
        assert run.median_error_deg < 2
    assert "mean_lost_db" in repr(report)


def test_plain_trackers_do_not_depend_on_the_order_of_the_book(link, report):
    order = np.random.default_rng(1).permutation(24)
    tx = pb.Patterns(angles=SCAN, gains_db=gains_db(SCAN)[:, order], azimuth=(-40, 40))
    shuffled = pb.track(link.replace(tx=tx), LOG | {"power_db": LEVELS[:, order]})
    for name in TRACKERS[1:]:
        assert order[shuffled.aod[name].best_beam].tolist() == report.aod[name].best_beam.tolist()


@pytest.mark.parametrize("form", ["npz", "linear", "wide", "long"])
def test_every_form_of_log_gives_the_same_run(link, report, form, tmp_path):
    file = tmp_path / ("log.csv" if form in ("wide", "long") else "log.npz")
    if form == "npz":
        np.savez(file, **LOG)
    elif form == "linear":
        np.savez(file, power_linear=10 ** (LEVELS / 10), drive=DRIVE, aod_rad=np.radians(TRUTH))
    elif form == "wide":
        write(file, ["drive", "true_azimuth_deg", *WIDE], np.c_[DRIVE, TRUTH, LEVELS])
    else:  # the soundings are numbered afresh in each drive
        keys = np.c_[DRIVE, np.r_[:24, :12], TRUTH].repeat(24, axis=0)
        rows = np.c_[keys, np.tile(np.arange(24), 36), LEVELS.ravel()]
        write(file, ["drive", "sounding", "azimuth_deg", "beam", "rsrp_dbm"], rows)
    read = pb.track(link, file)
    assert read.drive.tolist() == DRIVE.tolist()
    assert read.true_aod_deg[:, 0] == pytest.approx(TRUTH)
    assert read.aod["pilotbeam"].lost_db == pytest.approx(report.aod["pilotbeam"].lost_db)


def test_a_bare_array_with_blanks_has_lost_power_and_no_errors(link, tmp_path):
    levels = LEVELS[:24].copy()
    levels[10:12] = levels[15, ::2] = np.nan
    run = pb.track(link, levels)
    assert run.true_aod_deg is run.aod["pilotbeam"].rmse_deg is None
    for tracked in run.aod.values():
        assert np.flatnonzero(np.isnan(tracked.lost_db)).tolist() == [10, 11]
    labels = [axes.get_ylabel() for axes in pb.plot(run, tmp_path / "run.svg").axes]
    assert [label.split()[0] for label in labels] == ["AoD", "State", "Lost"]


def test_a_codebook_with_reports_in_any_unit():
    noise = np.random.default_rng(0).normal(size=(24, 24, 2)) @ [1, 1j]
    powers = 1e-9 * np.abs(5 * LINE.response(TRUTH[:24]) @ BOOK + noise) ** 2
    link = pb.Scenario(
        tx=LINE,
        snr_db=20,
        hardware={"kind": "codebook", "weights": BOOK},
        radio={"report": "power"},
        track={"search": (-40, 40)},
    )
    run = pb.track(link, {"reports": powers, "azimuth_deg": TRUTH[:24] + 90}, facing=90)
    assert run.states[-1].locked
    for tracked in run.aod.values():
        assert np.median(tracked.lost_db) < 0.3
        assert tracked.median_error_deg < 2


@pytest.mark.parametrize("name", EXPONENTS)
def test_plain_trackers_follow_two_angles_and_scan_after_a_jump(name):
    aims = np.random.default_rng(0).permutation(np.mgrid[-40:41:10, -30:31:10].reshape(2, -1).T)
    path = np.r_[np.linspace((-30, -20), (0, 10), 20), np.linspace((35, -25), (30, 0), 20)]
    levels = np.maximum(-np.sum((path[:, None] - aims) ** 2, axis=2) / 40, -15)
    lost = levels.max(axis=1, keepdims=True) - levels
    plain = Plain(aims, 5, levels, np.arange(40)[:, None])
    own = lost[np.arange(40), plain.served(EXPONENTS[name], lost)[:, 0]]
    assert own[19] == 0 < 5 < own[20]
    assert own[28:].max() < 0.5


@pytest.mark.parametrize(
    ("log", "keys", "message"),
    [
        (LOG, {"bandwidth_hz": 1e9}, "bandwidth_hz: it applies to a trace of paths"),
        (LOG, {"runs": 3}, "runs: it applies to a trace of paths"),
        (LEVELS[:, :4], {}, r"shape \(36, 4\). Give \(sweeps, 24\)"),
        (LEVELS * 1j, {}, "real powers"),
        ([[1, 2], [3]], {}, "real powers"),
        (LOG | {"drive": DRIVE[1:]}, {}, '"drive" does not hold one number for each of its 36'),
        (LOG | {"drive": DRIVE / 2}, {}, "is not a whole number"),
        (LEVELS[:1] * np.nan, {}, "no beam is heard"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*one beam or none")
def test_refusals(link, log, keys, message):
    with pytest.raises(pb.InputError, match=message):
        pb.track(link, log, **keys)


def test_a_refusal_says_whether_the_file_was_taken_for_a_log_or_a_trace(link, tmp_path):
    file = tmp_path / "log.csv"
    with pytest.raises(pb.InputError, match="a log of sweeps needs fixed beams"):
        pb.track(pb.Scenario(tx=LINE), write(file, WIDE, LEVELS))
    with pytest.raises(pb.InputError, match="it has 4 beams, and not the 24"):
        pb.track(link, write(file, ["drive", *WIDE[:4]], np.c_[DRIVE, LEVELS[:, :4]]))
    with pytest.raises(pb.InputError, match="no phases, so it is read as a log"):
        pb.track(link, write(file, ["step", "gain_db", "aod_deg"], [[0, -70, 10], [1, -71, 11]]))
    with pytest.raises(pb.InputError, match="phases or delays, so it is read as a trace"):
        pb.track(link, write(file, ["step", "gain_db", "phase_deg"], [[0, -70, 10], [1, -71, 11]]))


def test_the_commands_give_the_beam_to_serve_with(command):
    names = [f"gain_db_{100 + n}" for n in range(24)]
    write("book.csv", ["azimuth_deg", *names], np.c_[SCAN, gains_db(SCAN)])
    np.save("log.npy", LEVELS[:12])
    flags = "--tx patterns:book.csv --aod -40:40 --set radio.report_error_db=0.3"
    run = json.loads(command("track log.npy --beams 4 --json", flags)[1])
    assert [state["best_beam"] for state in run["states"]] == run["aod"]["pilotbeam"]["best_beam"]
    row = command("track log.npy --beams 4", flags)[1].splitlines()[2].split()
    assert row == ["pilotbeam", f"{run['aod']['pilotbeam']['mean_lost_db']:.2f}"]

    tx = pb.Patterns("book.csv", azimuth=(-40, 40))
    pb.export(pb.evaluate(pb.Scenario(tx=tx), range(0, 24, 3)), "some.npz")
    best = json.loads(command("estimate some.npz log.npy --json")[1])["best_beam"]
    assert (
        pb.estimate(pb.load_design("some.npz"), LEVELS[:12]).to_dict()["best_beam"].tolist() == best
    )
    for line, beams in [
        ("estimate some.npz log.npy", best),
        (f"track log.npy --beams 4 {flags}", run["aod"]["pilotbeam"]["best_beam"]),
    ]:
        assert command(line, "-o rows.csv")[0] == 0
        rows = np.genfromtxt("rows.csv", delimiter=",", names=True)
        assert rows["best_beam"].tolist() == beams
    assert "it is the file being read" in command("estimate some.npz rows.csv -o rows.csv")[2]
    assert str(100 + best[0]) in command("estimate some.npz log.npy")[1].splitlines()[2]


@pytest.mark.parametrize(
    ("number", "azimuth", "plain"),
    [
        (1, (-45, 50), {3: 0.54, 4: 0.30, 8: 0.21}),
        (1, (-50, 54), {4: 0.24}),
        (6, (-40, 40), {3: 0.31, 4: 0.17, 8: 0.03}),
    ],
)
def test_passing_cars(public_data, number, azimuth, plain):
    """`plain` is the dB that an independent implementation of the plain trackers lost."""
    log = dict(np.load(public_data / "deepsense" / f"scenario{number}.npz"))
    even, odd = ({k: v[log["drive"] % 2 == half] for k, v in log.items()} for half in (0, 1))
    tx = pb.Patterns(angles=even["azimuth_deg"], gains_db=even["power_db"], azimuth=azimuth)
    for beams, limit in plain.items():
        runs = pb.track(pb.Scenario(tx=tx, beams=beams), odd).aod.values()
        ours, *others = (run.mean_lost_db for run in runs)
        assert ours <= limit + 0.03
        assert min(others) <= limit + 0.03
