"""One set of beams for several users, for places in the world, and for positions."""

import itertools
import json

import numpy as np
import pytest

import pilotbeam as pb
from pilotbeam._bounds.scores import Scores

LIGHT = 299_792_458.0
FREE = {"max_correlation": 1}
BAND = {"carrier_hz": 28e9, "spacing_hz": 6.25e6, "subcarriers": 64}
USERS = [{"azimuth": (a - 3, a + 3), "snr_db": s} for a, s in [(-40, 20), (-5, 10), (25, 15)]]
ROAD = [[10 / np.tan(np.radians(angle)), 10, 0] for angle in (40, 7)]


@pytest.fixture(scope="module")
def shared():
    return pb.design(pb.Scenario(tx=pb.ULA(32), user=USERS, beams=6))


def test_three_users_reach_the_optimum_that_cvxpy_found():
    beams = pb.design(pb.Scenario(tx=pb.ULA(32), user=USERS, ambiguity=FREE))
    assert beams.status == "optimal"
    assert beams.certificate.recheck(beams.scenario) == pytest.approx(0.1363, rel=0.01)
    alone = [
        pb.evaluate(
            pb.Scenario(tx=pb.ULA(32, azimuth=user["azimuth"]), snr_db=user["snr_db"]), beams
        )
        for user in USERS
    ]
    assert beams.user_bound_deg == pytest.approx([own.bound_deg for own in alone], rel=1e-3)
    assert beams.bound_deg == max(beams.user_bound_deg)


def test_each_user_errs_as_predicted_and_less_than_with_matched_beams(shared):
    assert shared.predicted_rmse_deg < 0.8 * shared.matched_rmse_deg
    truths = np.repeat([-41.0, -4.0, 26.0], 300)
    samples = pb.simulate(shared, truths)
    for user, rows in enumerate(np.split(np.arange(900), 3)):
        found = pb.estimate(shared, samples[rows], user=user)
        assert np.std(found.aod_deg) == pytest.approx(shared.bound_at(truths[rows[0]])[0], rel=0.15)
    anywhere = pb.estimate(shared, pb.simulate(shared, np.linspace(-43, 28, 200))).aod_deg
    assert np.abs(anywhere[:, None] - [-40, -5, 25]).min(axis=1).max() < 3 + 1e-9
    with pytest.raises(pb.InputError, match=r"user: 3 is not allowed.* 0 to 2"):
        pb.estimate(shared, samples, user=3)


def test_zones_are_held_against_the_weakest_gain_of_any_user():
    zone = {"azimuth": (45, 60), "db": 25}
    beams = pb.design(pb.Scenario(tx=pb.ULA(32), user=USERS, attenuate=[zone], ambiguity=FREE))
    ranges = [np.linspace(*each["azimuth"], 200) for each in [*USERS, zone]]
    *heard, quiet = (np.sum(np.abs(beams.pattern(angles)) ** 2, axis=1) for angles in ranges)
    assert 10 * np.log10(np.min(heard) / quiet.max()) == pytest.approx(25, abs=0.03)


@pytest.mark.parametrize(("spacing", "optimum"), [(1.5625e6, 0.959), (6.25e6, 0.714)])
def test_the_road_reaches_the_optimum_that_cvxpy_found(spacing, optimum):
    keys = {"band": BAND | {"spacing_hz": spacing}, "user": [{"position_m": ROAD}], "snr_db": 10}
    beams = pb.design(pb.Scenario(tx=pb.ULA(32), objective="position", ambiguity=FREE, **keys))
    assert beams.status == "optimal"
    assert [beams.bound_m, beams.lower_bound_m] == pytest.approx([optimum] * 2, rel=0.01)
    assert beams.certificate.recheck(beams.scenario) == pytest.approx(beams.lower_bound_m)


def position_bound(weights, elements, point, snr):
    """From differences of every sample, with each element's own distance to the point."""
    offsets = 6.25e6 * (np.arange(64) - 31.5)[:, None]

    def samples(x):
        paths = np.linalg.norm(np.array([x[0], x[1], point[2]]) - elements, axis=1)
        turns = (offsets * paths + 28e9 * (paths - paths.mean())) / LIGHT
        return ((x[2] + 1j * x[3]) * np.exp(-2j * np.pi * turns) @ weights).ravel() / 8

    at = np.array([*point[:2], snr**0.5, 0])
    slopes = np.array([(samples(at + h) - samples(at - h)) / 2e-5 for h in 1e-5 * np.eye(4)])
    return np.trace(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)[:2, :2]) ** 0.5


@pytest.mark.parametrize("shape", [(1, 16), (4, 4)])
def test_the_bound_from_a_tilted_pole_is_that_of_a_numerical_fisher_matrix(shape, tmp_path):
    pose = {"position_m": (0, 0, 6), "orientation_deg": (30, -10, 0)}
    tx = pb.UPA(shape, **pose) if shape[0] > 1 else pb.ULA(16, **pose)
    user = {"position_m": [[12, 10, 1.5], [30, 10, 1.5]], "radius_m": 2, "snr_db": 20}
    beams = pb.design(
        pb.Scenario(tx=tx, objective="position", band=BAND, user=[user], ambiguity=FREE)
    )
    turn, tilt = np.radians([30, -10])
    left = np.array([-np.sin(turn), np.cos(turn), 0])
    up = np.array([-np.sin(tilt) * np.cos(turn), -np.sin(tilt) * np.sin(turn), np.cos(tilt)])
    across, down = (np.indices(shape[::-1]).reshape(2, -1).T - (np.array(shape[::-1]) - 1) / 2).T
    elements = [0, 0, 6] + (np.outer(across, left) - np.outer(down, up)) * LIGHT / 56e9
    rim = 2 * np.exp(1j * np.linspace(0, 2 * np.pi, 25))
    points = [[z.real, z.imag + 10, 1.5] for z in (np.linspace(12, 30, 4)[:, None] + rim).ravel()]
    nearest = (np.hypot(12, 10) - 2) ** 2 + 4.5**2
    snrs = 100 * nearest / np.sum((np.array(points) - [0, 0, 6]) ** 2, axis=1)
    worst = max(
        position_bound(beams.weights, elements, *each) for each in zip(points, snrs, strict=True)
    )
    assert beams.status == "optimal"
    assert beams.bound_m == pytest.approx(worst, rel=5e-3)
    pb.save_design(beams, tmp_path / "pole.npz")
    loaded = pb.load_design(tmp_path / "pole.npz")
    assert loaded.scenario == beams.scenario
    assert loaded.lower_bound_m == pytest.approx(beams.lower_bound_m)


def test_the_worst_point_of_a_near_place_is_found_at_any_distance():
    user = {"position_m": [[0.5, 0.12, 0], [1.5, 0.3, 0]], "radius_m": 0.05}
    band = BAND | {"subcarriers": 32}
    beams = pb.design(
        pb.Scenario(tx=pb.ULA(48), objective="position", band=band, user=[user], ambiguity=FREE)
    )
    link = beams._link.as_asked()
    everywhere = Scores(link, beams.weights).bounds_at(link.tx.region.place_spots[::2])
    assert beams.bound_m == pytest.approx(everywhere.max(), rel=0.01)


def test_the_search_serves_the_sides_of_a_ramp():
    user = {"position_m": [[20, 0, 0], [30, 5, 4], [20, 8, 8]], "radius_m": 3}
    crowd = pb.Scenario(tx=pb.ULA(16, position_m=[0, 0, 5]), user=[user])._crowd
    assert crowd.holds(crowd.place_spots).all()


def test_a_place_gives_its_wavefront_to_the_estimate():
    tx, route = pb.ULA(128, frequency_hz=140e9), [[1, 0.2, 0], [3, 0.3, 0]]
    beams = pb.design(pb.Scenario(tx=tx, user=[{"position_m": route}], snr_db=30, beams=8))
    elements = np.outer(np.arange(128) - 63.5, [0, LIGHT / 280e9, 0])
    points = np.linspace(*np.array(route), 9)[1:-1]
    paths = np.linalg.norm(points[:, None] - elements, axis=2)
    samples = np.exp(-2j * np.pi * paths * 140e9 / LIGHT) @ beams.weights
    found = pb.estimate(beams, samples[:, None], noise_power=1e-3, paths=1)
    assert found.aod_deg == pytest.approx(
        np.degrees(np.arctan(points[:, 1] / points[:, 0])), abs=0.02
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"hardware": {"kind": "analog", "phase_bits": 4}, "beams": 6},
        {"radio": {"report": "power"}, "beams": 7},
    ],
)
def test_other_radios_serve_users_and_keep_a_zone(keys):
    zone = [{"azimuth": (55, 65), "db": 15}]
    beams = pb.design(pb.Scenario(tx=pb.ULA(12), user=USERS[1:], attenuate=zone, **keys))
    assert beams.attenuation_db[0] > 14.99
    assert beams.lower_bound_deg < beams.bound_deg < 1.6 * beams.lower_bound_deg


def test_users_share_a_receiver_s_beams():
    keys = {"rx": pb.ULA(4, azimuth=(-20, 20), beams=2), "objective": "joint", "ambiguity": FREE}
    beams = pb.design(pb.Scenario(tx=pb.ULA(12), user=USERS[1:], **keys))
    assert beams.certificate.recheck(beams.scenario) == pytest.approx(beams.bound_deg, rel=0.01)
    for user, bound in zip(USERS[1:], beams.user_bound_deg, strict=True):
        alone = pb.Scenario(tx=pb.ULA(12, azimuth=user["azimuth"]), snr_db=user["snr_db"], **keys)
        assert pb.evaluate(alone, beams).bound_deg == pytest.approx(bound, rel=1e-3)
    # Drift ties the two ends, and only the users' own angles may count against the receiver.
    drift = {"radio.phase_drift_deg": 5, "objective": "aoa"}
    one = pb.evaluate(beams.scenario.replace(drift, user=USERS[2:]), beams)
    assert one.bound_deg == pytest.approx(pb.evaluate(alone.replace(drift), beams).bound_deg, 0.01)
    found = pb.estimate(beams, pb.simulate(beams, [26.0], aoa_deg=9, snr_db=50), user=1)
    assert (*found.aod_deg, *found.aoa_deg) == pytest.approx((26, 9), abs=0.1)


@pytest.mark.parametrize(("tx", "user"), [(pb.UCA(12), None), (pb.ULA(8), 1)])
def test_a_user_is_found_on_the_turn_of_its_own_range(tx, user):
    users = [{"azimuth": (20, 40)}, {"azimuth": (320, 340)}]
    beams = pb.evaluate(pb.Scenario(tx=tx, user=users, snr_db=50), np.eye(tx.elements))
    found = pb.estimate(beams, pb.simulate(beams, [330.0]), user=user)
    assert found.aod_deg == pytest.approx([330], abs=0.1)


def test_users_on_the_command_line(shared, command, tmp_path):
    pb.save_design(shared, "beams.npz")
    np.save("samples.npy", pb.simulate(shared, [-4.0] * 20))
    found = json.loads(command("estimate beams.npz samples.npy --user 1 --json")[1])
    assert np.mean(found["aod_deg"]) == pytest.approx(-4, abs=0.15)
    (tmp_path / "users.toml").write_text("[[user]]\nazimuth = [10, 14]\n", encoding="utf-8")
    report = command("design users.toml --tx ula:8 --beams 2 --set user.0.snr_db=17")[1]
    assert "10° to 14°, with 17 dB" in report


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"user.0.position_m": [-5, 3, 0]},
            r"user\[0\].position_m: the point \[-5, 3, 0\].*behind",
        ),
        ({"user.0.position_m": [0, 0, 0]}, "on top of it"),
        ({"user.0.radius_m": 30}, "on top of it"),
        ({"user.0.position_m": [0.001, 0, -5]}, "straight above or below"),
        ({"user.0.radius_m": 15, "tx.elements": 4000}, r"user\[0\].position_m: .* the limit"),
        ({"user.0.position_m": [1, 2]}, r"Give \[x, y, z\]"),
        ({"user.0.azimuth": [1, 2]}, "not both"),
        ({"user": [{"azimuth": [80, 100]}]}, r"user\[0\].azimuth: .* crosses the array's axis"),
        ({"objective": "position"}, r"needs a \[band\]"),
        ({"null": [{"azimuth": 14}]}, r"overlaps the range of user\[0\]"),
        ({"user": []}, "tx.azimuth: missing"),
    ],
)
def test_bad_users_are_refused(changes, words):
    scenario = pb.Scenario(tx=pb.ULA(16), user=[{"position_m": [20, 5, 0]}])
    with pytest.raises(pb.InputError, match=words):
        scenario.replace(changes)


@pytest.mark.parametrize(
    ("tx", "place"), [(pb.UCA(12, position_m=[0, 0, 3]), [-10, 3, 1]), (pb.ULA(8), [1, 10, 0])]
)
def test_a_place_near_the_plane_of_the_array_is_not_widened_across_it(tx, place):
    scenario = pb.Scenario(tx=tx, user=[{"position_m": place}])
    assert np.isfinite(pb.evaluate(scenario, np.eye(tx.elements)).bound_deg)


def test_fixed_beams_are_chosen_for_the_position(tmp_path):
    book = np.exp(-1j * np.pi * np.outer(np.arange(8), np.linspace(-0.1, 0.9, 8))) / 8**0.5
    np.save(tmp_path / "book.npy", book)
    scenario = pb.Scenario(
        tx=pb.ULA(8),
        band={"carrier_hz": 28e9, "spacing_hz": 1e6, "subcarriers": 16},
        user=[{"position_m": [[12, 10, 0], [60, 10, 0]]}],
        hardware={"kind": "codebook", "file": tmp_path / "book.npy"},
        ambiguity={"max_correlation": 1},
        objective="position",
        beams=3,
    )
    beams = pb.design(scenario)
    link, choices = beams._link.as_asked(), map(list, itertools.combinations(range(8), 3))
    best = min(Scores(link, book[:, choice] / 3**0.5).bound_deg for choice in choices)
    assert beams.lower_bound_m <= beams.bound_m <= 1.01 * np.radians(best)
