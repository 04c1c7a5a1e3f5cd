import numpy as np
import pytest
import reference
from reference import noise, received, response

from pilotbeam import UCA, ULA, UPA, InputError, Scenario, Table, Tracker, track
from pilotbeam._scenario import Link
from pilotbeam._tracking.beams import designs
from pilotbeam._tracking.field import Field

LINK = Scenario(tx=ULA(32, azimuth=(-5, 5)), beams=4, snr_db=5)
STEPS = np.arange(300)


@pytest.fixture(scope="module")
def built():
    return Tracker(LINK)


@pytest.fixture
def tracker(built):
    built.reset()
    return built


def drive(tracker, azimuths, snr_db=5, scenario=LINK, elevations=None, arrivals=None, seed=0):
    """A NaN azimuth is a step with no path."""
    rng, states = np.random.default_rng(seed), []
    for step, azimuth in enumerate(azimuths):
        weights = tracker.weights
        tx = (
            response(scenario.tx, azimuth, None if elevations is None else elevations[step])
            @ weights
        )
        signal = np.nan_to_num(
            received(scenario.rx, 0 if arrivals is None else arrivals[step]).T @ tx
        )
        gain = 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random())
        states.append(tracker.update(gain * signal + noise(rng, signal.shape)))
    return states


def column(states, name):
    return np.array([getattr(state, name) for state in states])


def rmse(errors):
    return np.sqrt(np.mean(errors[10:] ** 2))


def unfiltered_matched(azimuths, snr_db):
    """Four matched beams over ±3° of the last estimate, and maximum likelihood on a grid."""
    rng, last, found = np.random.default_rng(0), azimuths[0], []
    for azimuth in azimuths:
        weights = response(LINK.tx, last + np.linspace(-3, 3, 4)).conj().T / np.sqrt(128)
        samples = 10 ** (snr_db / 20) * response(LINK.tx, azimuth)[0] @ weights + noise(rng, 4)
        grid = last + np.linspace(-3, 3, 301)
        signatures = response(LINK.tx, grid) @ weights
        last = grid[
            np.argmax(np.abs(signatures.conj() @ samples) ** 2 / reference.energy(signatures))
        ]
        found.append(last)
    return np.array(found)


@pytest.mark.parametrize("snr_db", [5, 25])
@pytest.mark.parametrize(
    "azimuths",
    [0.01 * STEPS, 40 * np.sin(STEPS * 0.025), np.degrees(np.arctan(0.02 * np.minimum(STEPS, 70)))],
    ids=["walker", "vehicle", "sudden stop"],
)
def test_defaults_suit_any_speed_and_snr(tracker, azimuths, snr_db):
    states = drive(tracker, azimuths, snr_db)
    errors = column(states, "aod_deg") - azimuths
    assert 1.5 * rmse(errors) < rmse(unfiltered_matched(azimuths, snr_db) - azimuths)
    assert 0.5 < rmse(errors / column(states, "aod_std_deg")) < 1.4
    assert np.median(column(states, "snr_db")) == pytest.approx(snr_db, abs=1)
    assert column(states, "locked").mean() > 0.98


def test_range_narrows_and_widens_with_the_uncertainty(tracker):
    widths = np.ptp(column(drive(tracker, np.zeros(40)), "aod_range_deg"), axis=1)
    blind = [tracker.update(np.full((1, 4), np.nan + 0j)) for _ in range(25)]
    assert widths[-1] < widths[0] / 2
    assert np.ptp(blind[-1].aod_range_deg) > 2 * widths[-1]
    assert np.all(np.diff(column(blind, "aod_std_deg")) > 0)


@pytest.mark.parametrize("fault", ["nan", "inf", "zero", "no path", "outlier"])
def test_a_bad_sounding_leaves_it_coasting_and_usable(tracker, fault):
    azimuths = 0.2 * np.arange(61)
    drive(tracker, azimuths[:50], 10)
    if fault in ("no path", "outlier"):
        (state,) = drive(tracker, [np.nan if fault == "no path" else 12.6], 10)
    else:
        state = tracker.update(np.full((1, 4), {"nan": np.nan, "inf": np.inf, "zero": 0}[fault]))
    assert state.status == "coasting"
    assert state.aod_deg == pytest.approx(10, abs=0.4)
    after = drive(tracker, azimuths[51:], 10, seed=1)
    assert all(state.locked for state in after)
    assert after[-1].aod_deg == pytest.approx(12, abs=0.4)


def test_a_lost_path_is_reported_and_found_again_without_a_solver(tracker, monkeypatch):
    monkeypatch.setattr(designs, "best_weights", None)
    states = drive(tracker, np.repeat([2, np.nan, -47, 55], [20, 100, 20, 20]), 10)
    assert np.mean(column(states[25:120], "status") == "searching") > 0.95
    assert column(states[132:140], "aod_deg") == pytest.approx(-47, abs=1)
    assert column(states[150:], "aod_deg") == pytest.approx(55, abs=1)


def test_wrong_samples_are_refused_and_change_nothing(tracker):
    weights = tracker.weights
    for samples in (np.full((1, 5), 1j), np.full((3, 1, 4), 1j), np.ones((1, 4))):
        with pytest.raises(InputError, match="samples"):
            tracker.update(samples)
    assert tracker.weights is weights


def test_both_ends_with_quantised_phases():
    scenario = LINK.replace(
        rx=ULA(8, azimuth=(-10, 10)),
        hardware={"kind": "analog", "phase_bits": 3},
        track={"search": (-20, 20)},
    )
    tracker, azimuths, arrivals = Tracker(scenario), 0.15 * STEPS, -0.1 * STEPS
    states = drive(tracker, azimuths, 5, scenario, arrivals=arrivals)
    assert rmse(column(states, "aod_deg") - azimuths) < 0.08
    assert rmse(column(states, "aoa_deg") - arrivals) < 0.25
    np.testing.assert_allclose((tracker.weights * np.sqrt(128)) ** 8, 1, atol=1e-9)


def test_two_angles():
    scenario = Scenario(tx=UPA((8, 8), azimuth=(-10, 10), elevation=(-5, 5)), snr_db=10)
    azimuths, elevations = 0.15 * STEPS, 15 * np.sin(STEPS / 50)
    states = drive(Tracker(scenario), azimuths, 10, scenario, elevations)
    assert rmse(column(states, "aod_deg") - azimuths) < 0.3
    assert rmse(column(states, "aod_elevation_deg") - elevations) < 0.3


def test_a_ring_follows_a_path_all_the_way_round():
    scenario = Scenario(tx=UCA(8, azimuth=(160, 200)), snr_db=20)
    azimuths = 180 + 1.5 * STEPS
    errors = column(drive(Tracker(scenario), azimuths, 20, scenario), "aod_deg") - azimuths
    assert rmse((errors + 180) % 360 - 180) < 0.6


def test_a_measured_array_keeps_its_null_while_tracking():
    ideal, angles = Scenario(tx=ULA(12, azimuth=(-5, 5))), np.arange(-70, 71, 2.0)
    table = Table(angles=angles, responses=response(ideal.tx, angles), azimuth=(-5, 5))
    tracker = Tracker(
        Scenario(tx=table, snr_db=15, null=[{"azimuth": -50}], track={"search": (-10, 30)})
    )
    for azimuth in np.arange(0, 25, 0.25):
        assert reference.energy(response(ideal.tx, -50) @ tracker.weights)[0] < 1e-8
        (state,) = drive(tracker, [azimuth], 15, ideal, seed=int(4 * azimuth))
    assert state.aod_deg == pytest.approx(azimuth, abs=0.7)


def test_a_search_range_across_the_axis_is_refused():
    with pytest.raises(InputError, match=r"track.search: .*crosses the array's axis"):
        Tracker(LINK.replace(track={"search": (-100, 100)}))


@pytest.mark.usefixtures("without_references")
def test_a_table_of_paths_with_facing_cone_angle_and_delay_tap(tmp_path):
    lines = ["step,gain_db,phase_deg,delay_ns,aod_deg,aod_elevation_deg"]
    for step in [*range(40), *range(41, 80)]:
        lines += [
            f"{step},-70,{37 * step % 360},10,{90 + step / 4},30",
            f"{step},-73,0,15,{92 + step / 4},30",
        ]
    (tmp_path / "paths.csv").write_text("\n".join(lines))
    link = LINK.replace(snr_db=20, track={"search": (-20, 20)})
    wide, narrow = (
        track(link, tmp_path / "paths.csv", facing=90, bandwidth_hz=b) for b in (1e9, None)
    )
    cone = np.degrees(np.arcsin(np.sin(np.radians(79 / 4)) * np.cos(np.radians(30))))
    assert wide.true_aod_deg[-1, 0] == pytest.approx(cone)
    assert np.isnan(wide.true_aod_deg[40, 0])
    assert wide.states[40].status == "coasting"
    assert wide.aod["pilotbeam"].rmse_deg < 0.05 < narrow.aod["pilotbeam"].rmse_deg / 4


def test_the_synthetic_drive_ranks_the_trackers():
    report = track(LINK.replace(snr_db=10), bandwidth_hz=1e9)
    medians = {name: run.median_error_deg for name, run in report.aod.items()}
    assert (
        medians["pilotbeam"]
        < medians["matched, same filter"]
        < medians["matched, unfiltered"]
        < medians["strongest beam"]
    )
    assert report.aod["pilotbeam"].within_one_degree > 0.95


def test_lecture_room(public_data):
    trace = public_data / "qd-lectureroom" / "qdOutput.json"
    runs = track(LINK.replace({"tx.azimuth": (12, 22)}), trace, facing=45, bandwidth_hz=1.76e9).aod
    assert runs["matched, unfiltered"].rmse_deg == pytest.approx(0.25, abs=0.02)
    assert runs["pilotbeam"].rmse_deg * 1.5 < runs["matched, unfiltered"].rmse_deg


@pytest.mark.usefixtures("without_references")
def test_l_room(public_data):
    link = LINK.replace(snr_db=10, track={"interval": 0.1, "search": (-70, 70)})
    report = track(link, public_data / "qd-lroom" / "qdOutput.json", bandwidth_hz=1.76e9)
    ours = report.aod["pilotbeam"]
    assert ours.within_one_degree >= 0.9
    jumps = np.flatnonzero(np.abs(np.diff(report.true_aod_deg[:, 0])) > 5) + 1
    assert [stretch.min() < 1 for stretch in np.split(ours.error_deg, jumps)] == [True] * 5


@pytest.mark.parametrize("snr_db", [20, 30, 45])
def test_a_sidelobe_of_a_path_that_jumped_is_not_held(tracker, snr_db):
    for seed, azimuth in enumerate(np.linspace(-58, 58, 24)):
        tracker.reset()
        last = drive(tracker, np.repeat([0, azimuth], 30), snr_db, seed=seed)[-1]
        assert (last.status, last.aod_deg) == ("locked", pytest.approx(azimuth, abs=0.5))


def test_a_raised_noise_floor_is_not_a_path(tracker):
    rng = np.random.default_rng(0)
    states = [tracker.update(2 * noise(rng, (1, 4))) for _ in range(1000)]
    assert column(states[100:], "locked").mean() < 0.03
    assert np.abs(column(states, "aod_range_deg")).max() <= 80.001


@pytest.mark.parametrize(("dead", "sectors"), [((), 7), ([3], 1)])
def test_a_ring_hands_on_its_beams_only_if_all_its_sectors_are_alike(dead, sectors):
    link = Link(Scenario(tx=UCA(7, azimuth=(-180, 180), dead=dead), beams=4))
    field = Field(link.tx, link.tx.region)
    assert designs._sectors(field) == sectors

    centres = field.positions(np.radians([[5], [5 + 360 * 3 / 7]]))
    beams = designs.Designs(link, field, [1], designs.optimal).weights(np.ones(2, int), centres)
    first, second = np.abs(field.values(centres)[:, None] @ beams)
    assert np.allclose(first, second) == (sectors > 1)
