"""The tracker where a path is faint, hidden, mimicked or not there at all."""

import pickle

import numpy as np
import pytest
from loop import follow, misleading, perfect, powers, rms
from reference import noise, response

from pilotbeam import ULA, Patterns, Scenario, Tracker

LINK = Scenario(tx=ULA(16, azimuth=(-5, 5)), beams=4, snr_db=15, track={"search": (-30, 30)})
USERS = 12
SWAY = 25 * np.sin(np.arange(150) / 40)[:, None] * np.linspace(-1, 1, USERS)


def test_a_slow_reflection_inside_the_beam_does_not_pass_for_motion():
    tracker, rng, errors = Tracker(LINK, users=USERS), np.random.default_rng(0), []
    phases = rng.uniform(0, 7, (USERS, 1, 1))
    for step in range(300):
        azimuth, echo = 0.03 * step, 0.4 * np.exp(1j * (phases + 0.2 * step))
        channel = response(LINK.tx, azimuth) + echo * response(LINK.tx, azimuth - 2)
        errors.append(
            tracker.update(perfect(rng, 5.6 * channel @ tracker.weights)).aod_deg - azimuth
        )
    # The two rays' phase front swings by 2° · Re(ρ / (1 + ρ)).
    echoes = 0.4 * np.exp(1j * np.linspace(0, 2 * np.pi, 100, endpoint=False))
    assert rms(errors[100:]) < 0.6 * rms(2 * (echoes / (1 + echoes)).real)


@pytest.mark.parametrize("offset", [4, 6])
def test_deviations_cover_a_reflection_on_the_beams_flank(offset):
    tracker, rng, beyond = Tracker(LINK), np.random.default_rng(0), []
    for step in range(300):
        channel = response(LINK.tx, 0) + 0.3 * np.exp(0.3j * step) * response(LINK.tx, offset)
        state = tracker.update(perfect(rng, 8 * channel @ tracker.weights))
        beyond.append(abs(state.aod_deg) > 3 * state.aod_std_deg)
    assert np.mean(beyond[50:]) < 0.05


@pytest.mark.parametrize(("radio", "report"), [(perfect, "complex"), (powers, "power")])
def test_a_slow_reflection_in_the_beams_null_widens_the_deviations(radio, report):
    tracker = Tracker(LINK.replace(radio={"report": report}), users=USERS)
    rng, states = np.random.default_rng(0), []
    for step in range(200):
        echo = 0.45 * np.exp(0.5j * step) * response(LINK.tx, 7.2)
        channel = (response(LINK.tx, 0) + echo) * 10 ** (0.75 + 0.05 * np.sin(step / 20))
        states.append(tracker.update(radio(rng, (channel @ tracker.weights).reshape(-1, 1, 4))))
    error, stated = np.array([(s.aod_deg, s.aod_std_deg) for s in states[50:]]).swapaxes(0, 1)
    assert 0.8 < rms(stated) / rms(error) < 3


@pytest.mark.parametrize(("radio", "report"), [(perfect, "complex"), (powers, "power")])
def test_a_path_that_really_sways_is_followed_with_narrow_deviations(radio, report):
    scenario = LINK.replace(radio={"report": report})
    sway = 2 * np.sin(0.4 * np.arange(150))[:, None] + 0 * SWAY
    run = follow(Tracker(scenario, users=USERS), scenario, sway, radio=radio)
    assert rms(run.error[50:]) < rms(run.deviation[50:]) < 0.3


def test_the_snr_of_a_faint_path_holds():
    faint = LINK.replace(snr_db=0)
    run = follow(Tracker(faint, users=USERS), faint, np.full((1000, USERS), 2.0))
    assert np.median(run.snr_db[-100:]) == pytest.approx(0, abs=1)


def test_a_path_just_outside_the_search_range_is_found_and_not_its_sidelobe():
    run = follow(Tracker(LINK, users=USERS), LINK, np.repeat([0, 41.0], 60)[:, None] + 0 * SWAY[0])
    assert run.locked[-20:].mean() > 0.9
    assert np.abs(run.error[-20:]).max() < 1


def test_grating_lobes_in_the_search_range_are_reported():
    sparse = Scenario(tx=ULA(8, spacing=0.8, azimuth=(-5, 5)), snr_db=15)
    for search, warned in [((-60, 60), True), ((-30, 30), False)]:
        state = Tracker(sparse.replace({"track.search": search})).update(np.full((1, 4), 1j))
        assert any("grating lobes" in warning for warning in state.warnings) == warned


@pytest.mark.parametrize(("beams", "strongest"), [(4, 4), (16, 16), (16, 2)])
def test_patterns_lock_on_a_path_and_not_on_noise(beams, strongest):
    rng, line = np.random.default_rng(0), ULA(8, azimuth=(-60, 60))
    book = response(line, np.linspace(-55, 55, 16)).conj().T
    book *= np.exp(0.7j * rng.normal(size=book.shape))

    def gains_db(azimuth):
        return 10 * np.log10(np.abs(response(line, azimuth) @ book) ** 2 + 0.3)

    scan = np.arange(-60, 61.0)
    tx = Patterns(angles=scan, gains_db=gains_db(scan), azimuth=(-50, 50))
    radio = {"report_error_db": 1, "report_strongest": strongest}
    tracker = Tracker(Scenario(tx=tx, beams=beams, radio=radio), users=USERS)

    def report(levels):
        sent = np.take_along_axis(levels - 70, tracker.selected, 1)
        return np.where(sent < np.sort(sent)[:, [-strongest]], np.nan, sent)

    def locked(reports):
        tracker.reset()
        return np.mean([tracker.update(report(each)).locked for each in reports])

    jitter = rng.normal(size=(*SWAY.shape, 16))
    assert locked(np.array([gains_db(azimuth) for azimuth in SWAY]) + jitter) > 0.9
    assert locked(jitter) < 1e-3
    assert locked(20 * np.log10(np.abs(noise(rng, jitter.shape)))) < 1e-3


def test_reports_with_large_errors_lock_or_bring_a_warning():
    def rough(rng, field):
        return 10 * np.log10(powers(rng, field)) + 4 * rng.normal(size=field.shape)

    scenario = LINK.replace(snr_db=20, radio={"report": "power_db", "report_error_db": 4})
    run = follow(Tracker(scenario, users=USERS), scenario, SWAY, radio=rough)
    assert run.locked.mean() > 0.85
    assert misleading(run) < 0.05
    silence = follow(Tracker(scenario, users=USERS), scenario, SWAY, radio=rough, gains=0)
    assert silence.locked.mean() < 1e-3
    state = Tracker(scenario.replace({"radio.report_error_db": 6})).update(np.arange(4.0))
    assert "Average several reports" in state.warnings[0]


@pytest.mark.parametrize("blank", [np.nan, -999])
def test_missing_reports_are_no_sign_of_a_wrong_scale(blank):
    def patchy(rng, field):
        return np.where(rng.random(field.shape) < 0.2, blank, 10 * np.log10(powers(rng, field)))

    scenario = LINK.replace(radio={"report": "power_db"})
    run = follow(Tracker(scenario, users=USERS), scenario, SWAY, radio=patchy)
    assert not any(state.warnings for state in run.states)
    assert np.median(np.abs(run.error)) < 0.15


@pytest.mark.parametrize("table", [None, 64])
def test_a_pickled_tracker_goes_on_as_the_original_does(table):
    scenario = LINK.replace({"track.beam_table": table})
    tracker = Tracker(scenario, users=USERS)
    follow(tracker, scenario, SWAY[:30])
    twin = pickle.loads(pickle.dumps(tracker))
    ours, its = (follow(one, scenario, SWAY[30:60]) for one in (tracker, twin))
    np.testing.assert_array_equal(ours.aod_deg, its.aod_deg)


def test_the_command_gives_a_warning_once(command, tmp_path):
    rows = "".join(f"{step},0,0,1\n" for step in range(20))
    (tmp_path / "still.csv").write_text(f"step,gain_db,phase_deg,aod_deg\n{rows}")
    flags = "--tx ula:8 --set tx.spacing=0.8 --aod -5:5 --snr-db 15"
    status, _, errors = command("track still.csv", flags)
    assert (status, errors.count("grating lobes")) == (0, 1)


@pytest.mark.parametrize("blanks", [0, 5])
def test_a_path_is_not_learnt_as_noise_before_it_is_found(blanks):
    scenario = LINK.replace(snr_db=20, radio={"report": "power"}, track={"search": (-60, 60)})
    tracker = Tracker(scenario, users=USERS, noise_power="auto")
    for _ in range(blanks):
        tracker.update(np.full((USERS, 4), np.nan))
    run = follow(
        tracker, scenario, np.linspace(-33, 33, USERS) + 0 * SWAY[:60], radio=powers, scale=1e-8
    )
    assert run.locked[40:].mean() > 0.95
    assert np.abs(run.error[-1]).max() < 0.5
