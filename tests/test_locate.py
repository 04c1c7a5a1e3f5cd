"""Positions from estimates, held against the true positions."""

import json
import re
import runpy
from dataclasses import replace

import numpy as np
import pytest
from reference import ROOT
from scipy.spatial.transform import Rotation

import pilotbeam as pb

LIGHT = 299_792_458
BAND = {"carrier_hz": 28e9, "spacing_hz": 1.5e6, "subcarriers": 16}
LINE = pb.ULA(8, azimuth=(-50, 50))
PANEL = pb.UPA((4, 4), azimuth=(-50, 50), elevation=(-50, 20))
RING = pb.UCA(8, azimuth=(-50, 50))
POSES = [([0, 0, 9], [30, -10, 5]), ([40, 0, 4], [140, 0, 0]), ([20, 35, 12], [-90, -20, -30])]
POSES.append(([0, 30, 3], [-40, 0, 0]))


def users(count=600):
    return np.random.default_rng(0).uniform([14, 10, 1.5], [24, 18, 1.5], (count, 3))


def station(tx, number, places, *, snr_db=35, pose=None):
    """Beams, and their soundings of users at these places."""
    position, (azimuth, elevation, roll) = pose or POSES[number]
    keys = {"tx.position_m": position, "tx.orientation_deg": [azimuth, elevation, roll]}
    # A panel's stronger diagonal couples its two angles.
    weights = np.diag(1 + 4 * np.eye(4).ravel()) if tx is PANEL else np.eye(8)
    beams = pb.evaluate(pb.Scenario(tx=tx).replace(**keys), weights)
    turn = Rotation.from_euler("ZYX", [azimuth, -elevation, roll], degrees=True)
    x, y, z = turn.inv().apply(places - position).T
    field = beams.pattern(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
    noise = np.random.default_rng(number).normal(size=(*field.shape, 2)) @ [1, 1j] / 2**0.5
    return beams, 10 ** (snr_db / 20) * field + noise


def seen(*arguments, **keys):
    beams, samples = station(*arguments, **keys)
    return beams, pb.estimate(beams, samples, noise_power=1, paths=1)


def timed(pair, places, clock_m=0):
    """The same sightings with a band, and delays that err by 20 cm."""
    beams, found = pair
    distances = np.linalg.norm(places - beams.scenario.tx.position_m, axis=1) + clock_m
    errors = np.random.default_rng(int(distances.sum())).normal(0, 0.2, len(places))
    delays = (distances + errors) / LIGHT % (1 / BAND["spacing_hz"])
    found = replace(found, delay_s=delays, delay_std_s=np.full(len(places), 0.2 / LIGHT))
    return replace(beams, scenario=beams.scenario.replace(band=BAND)), found


def assert_honest(fixes, places, axes):
    assert fixes.flagged.mean() < 0.02
    errors = (fixes.position_m - places)[~fixes.flagged, :axes]
    roots = np.linalg.cholesky(fixes.covariance_m2[~fixes.flagged, :axes, :axes])
    white = np.linalg.solve(roots, errors[..., None])[..., 0]
    np.testing.assert_allclose(np.linalg.eigvalsh(white.T @ white / len(white)) ** 0.5, 1, atol=0.1)


@pytest.fixture(scope="module")
def lines():
    return [seen(LINE, number, users()) for number in range(4)]


@pytest.mark.parametrize(("count", "height_m"), [(2, 1.5), (4, 1.5), (4, None)])
def test_lines_measure_cones(lines, count, height_m):
    assert_honest(pb.locate(lines[:count], height_m=height_m), users(), 2 if height_m else 3)


def test_a_panel_fixes_a_user_of_known_height_by_its_correlated_angles():
    pair = seen(PANEL, 0, users())
    assert np.median(np.abs(pair[1]._aod_correlation)) > 0.3
    assert_honest(pb.locate([pair], height_m=1.5), users(), 2)


def test_a_ring_measures_its_azimuth():
    pairs = [
        seen(RING, 1, users(), snr_db=25),
        seen(RING, 0, users(), snr_db=25, pose=([0, 0, 4], [30, 0, 0])),
    ]
    assert_honest(pb.locate(pairs, height_m=1.5), users(), 2)


@pytest.mark.parametrize(("tx", "height_m"), [(LINE, 1.5), (PANEL, None)])
def test_one_station_with_a_delay(tx, height_m):
    fixes = pb.locate([timed(seen(tx, 0, users()), users())], height_m=height_m)
    assert_honest(fixes, users(), 2 if height_m else 3)


def test_an_unknown_clock_may_wrap_the_delays(lines):
    clock_m = np.linspace(0, 400, len(users()))
    pairs = [timed(pair, users(), clock_m) for pair in lines[:2]]
    assert_honest(pb.locate(pairs, height_m=1.5, clock="unknown"), users(), 2)
    assert pb.locate(pairs, height_m=1.5).flagged.mean() > 0.9


def test_angles_settle_the_period_of_a_user_who_is_many_periods_away():
    places, poses = users(100) + np.array([1900, 0, 0]), [(0, 0, 0), (1900, -1500, 90)]
    pairs = [
        timed(seen(LINE, n, places, snr_db=45, pose=([x, y, 9], [facing, 0, 0])), places)
        for n, (x, y, facing) in enumerate(poses)
    ]
    fixes = pb.locate(pairs, height_m=1.5)
    assert fixes.flagged.mean() < 0.03
    np.testing.assert_allclose(fixes.position_m[~fixes.flagged], places[~fixes.flagged], atol=1)


def test_the_covariance_holds_near_the_threshold():
    places, poses = users(3000), [([0, 0, 3], [35, 0, 0]), ([40, 0, 3], [145, 0, 0])]
    pairs = [seen(LINE, n, places, snr_db=14, pose=pose) for n, pose in enumerate(poses)]
    fixes = pb.locate(pairs, height_m=1.5)
    errors, kept = (fixes.position_m - places)[:, :2, None], ~fixes.flagged
    squares = errors.mT @ np.linalg.solve(fixes.covariance_m2[:, :2, :2], errors)
    assert np.median(squares[kept]) == pytest.approx(2 * np.log(2), rel=0.07)


def spoilt(pair, **fields):
    return pair[0], replace(pair[1], **({"aod_deg": pair[1].aod_deg + 9} | fields))


def test_a_wrong_sighting_does_not_drag_a_fix(lines):
    clean = pb.locate(lines[:3], height_m=1.5)
    flagged = pb.locate([*lines[:3], spoilt(lines[3], poor_fit=np.ones(600, bool))], height_m=1.5)
    np.testing.assert_allclose(flagged.position_m, clean.position_m, atol=1e-3)
    unflagged = pb.locate([*lines[:3], spoilt(lines[3])], height_m=1.5)
    assert_honest(unflagged, users(), 2)
    assert "contradict station 3" in unflagged.warnings[0]
    # Of three bearings that disagree, any one could be wrong.
    assert pb.locate([*lines[:2], spoilt(lines[2])], height_m=1.5).flagged.mean() > 0.95


def test_too_few_trusted_sightings_give_a_flagged_fix():
    stations = [station(LINE, number, users(3)) for number in range(2)]
    stations[0][1][1:], stations[1][1][2] = np.nan, 0
    fixes = pb.locate([(b, pb.estimate(b, y, noise_power=1)) for b, y in stations], height_m=1.5)
    assert fixes.flagged.tolist() == [False, True, True]
    assert np.isnan(fixes.position_m[2]).all()


def test_a_user_between_two_stations_is_flagged():
    places = np.tile([15.0, 0, 0], (100, 1))
    poses = [([0, 0, 0], [0, 0, 0]), ([40, 0, 0], [180, 0, 0])]
    fixes = pb.locate([seen(LINE, n, places, pose=poses[n]) for n in range(2)], height_m=0)
    assert fixes.flagged.all()
    assert "line through two stations" in " ".join(fixes.warnings)


@pytest.mark.parametrize(
    ("chosen", "keys", "reason"),
    [
        ([0], {"height_m": 1}, "1 angle and 0 delays cannot fix x and y"),
        ([0, 1], {}, "cannot fix x, y and the height. Give height_m"),
        ([0, 0], {"height_m": 1}, "from one place"),
        ([], {}, "give a list"),
        ([0, 1], {"height_m": [1, 2]}, "2 for 600 soundings"),
        ([0, 1], {"clock": "free"}, "clock"),
    ],
)
def test_what_cannot_be_fixed_is_refused(lines, chosen, keys, reason):
    with pytest.raises(pb.InputError, match=reason):
        pb.locate([lines[number] for number in chosen], **keys)


def test_the_command_locates_from_files(command, tmp_path):
    for number in range(2):
        beams, samples = station(LINE, number, users(30))
        pb.export(beams, tmp_path / f"{number}.npz")
        np.save(tmp_path / f"{number}.npy", samples)
    files = "locate 0.npz 0.npy 1.npz 1.npy --height-m 1.5"
    status, printed, _ = command(f"{files} --json -o fixes.csv --plot map.png")
    assert status == 0
    np.testing.assert_allclose(json.loads(printed)["position_m"], users(30), atol=0.5)
    assert (tmp_path / "fixes.csv").read_text().startswith("x_m,y_m,z_m,x_std_m")
    assert "0 of 30 flagged" in command(files)[1]
    assert "pairs" in command("locate 0.npz 0.npy 1.npz")[2]
    np.savez(tmp_path / "y.npz", y=samples, older=samples)  # A key may serve one station alone.
    status, _, told = command("locate 0.npz 0.npy 1.npz y.npz --height-m 1.5 --variable y")
    assert (status, "no effect" in told) == (0, False)


@pytest.fixture(scope="module")
def far():
    """A place beyond the band's period of 200 m."""
    place = {"position_m": [[250, -20, 0], [290, 20, 0]], "radius_m": 3}
    scenario = pb.Scenario(tx=pb.ULA(8, position_m=[0, 0, 20]), user=[place], band=BAND, snr_db=40)
    return pb.evaluate(scenario, np.eye(8))


def test_a_place_settles_the_period_of_the_delays(far):
    samples = pb.simulate(far, np.zeros(5), delay_s=np.hypot(270, 20) / LIGHT % (1 / 1.5e6))
    fixes = pb.locate([(far, pb.estimate(far, samples))], height_m=0)
    np.testing.assert_allclose(fixes.position_m, [[270, 0, 0]] * 5, atol=3)


@pytest.mark.parametrize(("start", "flagged"), [([12, 10, 0], False), ([8.1, 1, 0], True)])
def test_a_road_longer_than_the_period_is_unwrapped_by_its_angle_or_flagged(start, flagged):
    band, end = BAND | {"spacing_hz": 6.25e6}, np.array([81, 10, 0])
    road = [{"position_m": [start, end]}]
    beams = pb.evaluate(pb.Scenario(tx=pb.ULA(8), user=road, band=band, snr_db=60), np.eye(8))
    places = start + np.c_[[0.02, 0.2, 0.8, 0.98]] * (end - start)
    azimuth, delay = np.degrees(np.arctan2(*places.T[1::-1])), np.hypot(*places.T[:2]) / LIGHT
    found = pb.estimate(beams, pb.simulate(beams, azimuth, delay_s=delay % (1 / 6.25e6)))
    fixes = pb.locate([(beams, found)], height_m=0)
    assert np.all(fixes.flagged == flagged)
    if flagged:
        assert "a whole period longer" in fixes.warnings[0]
    else:
        np.testing.assert_allclose(fixes.position_m, places, atol=0.3)
    warnings = pb.evaluate(beams.scenario.replace(objective="position"), np.eye(8)).warnings
    assert any("delays repeat every 48 m" in warning for warning in warnings) == flagged


def test_of_two_possible_distances_that_within_the_place_is_taken():
    road = [{"position_m": [[30, 5, 0], [250, 5, 0]], "radius_m": 2}]
    scenario = pb.Scenario(tx=pb.ULA(8), user=road, band=BAND | {"spacing_hz": 2e6}, snr_db=70)
    beams, delay = pb.evaluate(scenario, np.eye(8)), np.hypot(235, 5) / LIGHT % (1 / 2e6)
    samples = pb.simulate(beams, np.degrees(np.arctan2([5] * 5, 235)), delay_s=delay)
    fixes = pb.locate([(beams, pb.estimate(beams, samples))], height_m=0)
    np.testing.assert_allclose(fixes.position_m, [[235, 5, 0]] * 5, atol=0.5)


def test_the_commands_speak_of_a_place_in_metres(command, tmp_path):
    (tmp_path / "spot.toml").write_text(
        'objective = "position"\nsnr_db = 30\nbeams = 2\ntx = { array = "ula", elements = 8 }\n'
        "band = { carrier_hz = 28e9, spacing_hz = 1.5e6, subcarriers = 16 }\n"
        "user = [{ position_m = [30, 0, 0], radius_m = 1 }]"
    )
    report = command("design spot.toml -o spot.npz")[1]
    beams = pb.load_design(tmp_path / "spot.npz")
    error = float(re.search(r"Position error +([\d.]+) m", report)[1])
    assert error == pytest.approx(beams.bound_m, rel=0.05)
    assert "bound_m" in command("sweep spot.toml --vary snr_db=30 --workers 1")[1]
    rows = [{"seed": 0, "status": "", "bound_deg": 1.0, "bound_m": 2.0, "lower_bound_m": 1.5}]
    axes = pb.plot(rows, tmp_path / "sweep.png").axes[0]
    assert (axes.get_ylabel(), *axes.lines[0].get_ydata()) == ("Position error (m)", 2)
    np.save(tmp_path / "y.npy", pb.simulate(beams, [0.0], delay_s=30 / LIGHT))
    printed = command("locate spot.npz y.npy --height-m 0 --user 0 --json")[1]
    np.testing.assert_allclose(json.loads(printed)["position_m"], [[30, 0, 0]], atol=4 * error)


def test_a_ring_on_a_pole_leaves_the_elevation_to_the_delay():
    road, tx = [[20, -6, 0], [20, 6, 0]], pb.UCA(10, position_m=[0, 0, 3])
    keys = {"user": [{"position_m": road}], "band": BAND, "snr_db": 22, "beams": 3}
    beams = pb.design(pb.Scenario(tx=tx, objective="position", **keys))
    assert beams.gap < 0.1
    assert pb.design(beams.scenario.replace({"band.subcarriers": 64})).gap < 0.1
    way = {"aod_elevation_deg": -np.degrees(np.arctan(3 / 20)), "delay_s": np.hypot(3, 20) / LIGHT}
    found = pb.estimate(beams, pb.simulate(beams, np.zeros(100), **way), noise_power=1)
    fixes = pb.locate([(beams, found)], height_m=0)
    assert fixes.flagged.mean() < 0.1
    assert (
        np.sum(np.mean((fixes.position_m - [20, 0, 0]) ** 2, axis=0)) < (1.2 * beams.bound_m) ** 2
    )


def test_a_short_period_without_a_place_is_warned_of():
    beams = pb.evaluate(pb.Scenario(tx=LINE, band=BAND | {"spacing_hz": 6.25e6}), np.eye(8))
    found = pb.estimate(beams, pb.simulate(beams, [5.0], snr_db=30, delay_s=1e-7))
    assert "repeat every 48 m" in pb.locate([(beams, found)], height_m=0).warnings[0]


def test_the_map_shows_the_bound_over_a_place(far, tmp_path):
    dots = pb.plot(far, tmp_path / "map.png", panel="map").axes[0].collections[0]
    assert dots.get_array().max() == pytest.approx(far.bound_m, rel=0.01)
    np.testing.assert_allclose(dots.get_offsets().min(axis=0), [247, -23], atol=0.2)


def test_the_lecture_room_example(public_data, monkeypatch):
    monkeypatch.chdir(public_data / "qd-lectureroom")
    names = runpy.run_path(str(ROOT / "examples" / "lecture_room.py"))
    fixes, trace = names["fixes"], names["trace"]
    # The first path of each step is the direct one.
    delay, azimuth, zenith = (np.array(trace[k])[::5, 0] for k in ("Delay", "AODAZ", "AODEL"))
    true = LIGHT * delay * np.sin(np.radians(zenith)) * np.exp(1j * np.radians(azimuth))
    real = np.mean(np.abs(fixes.position_m @ [1, 1j, 0] - true)[~fixes.flagged] ** 2) ** 0.5
    stated = np.trace(fixes.covariance_m2[~fixes.flagged].mean(axis=0)) ** 0.5
    assert fixes.flagged.mean() < 0.03
    assert real < 0.04
    assert stated == pytest.approx(real, rel=0.2)
