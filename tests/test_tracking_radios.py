"""The tracker on real radios, with fixed beams, and for many users."""

from functools import partial

import numpy as np
import pytest
from loop import columns, follow, misleading, perfect, powers, rms
from reference import noise, response

from pilotbeam import UCA, ULA, UPA, InputError, Scenario, Tracker, export, track
from pilotbeam._tracking.filter import assumptions as priors
from pilotbeam._tracking.filter.motion import Motion
from pilotbeam._tracking.runs.references import MatchedTracker

LINK = Scenario(tx=ULA(16, azimuth=(-5, 5)), beams=4, snr_db=15, track={"search": (-30, 30)})
USERS = 12
SWAY = 25 * np.sin(np.arange(150) / 40)[:, None] * np.linspace(-1, 1, USERS)


def many(scenario=LINK, **options):
    return Tracker(scenario, users=USERS, **options)


@pytest.fixture(scope="module")
def ideal_error():
    return rms(follow(many(), LINK, SWAY).error[10:])


def test_the_filters_match_a_plain_bank_of_kalman_filters():
    pairs = [(a, m) for a in priors.ACCELERATIONS for m in (0, 0.01, 0.1)]
    chains = [
        np.where(np.eye(n, dtype=bool), 1 - p, p / (n - 1))
        for n, p in [(6, 1 / priors.MEMORY), (3, priors.GOING)]
    ]
    mixing, chances = np.kron(*chains), np.full(18, 1 / 18)
    means, covariances = np.tile([2.0, 0], (18, 1)), np.tile(np.diag([0.01, 0.16]), (18, 1, 1))
    motion = Motion(np.zeros((1, 1)), np.array([[1, 0, 0], [1, 1, 0.01], [1, 1, 0.1]]))
    motion.start(np.array([0]), np.array([[2.0]]), np.array([[0.01]]), np.zeros((1, 1)))
    variances = list(np.reshape([0.002, 0.001, 0.2], (3, 1, 1)))
    for reading in 2 + 0.1 * np.arange(20) + np.random.default_rng(0).normal(0, 0.05, 20):
        for i, (_, misfit) in enumerate(pairs):
            spread = covariances[i, 0, 0] + 0.002 + 0.001 * (misfit > 0) + 0.2 * misfit
            gain, error = covariances[i, 0] / spread, reading - means[i, 0]
            means[i] += gain * error
            covariances[i] -= np.outer(gain, gain) * spread
            chances[i] *= np.exp(-(error**2) / spread / 2) / np.sqrt(spread)
        assert motion.innovate(np.array([[reading]]), np.array(variances)).item() == pytest.approx(
            chances.sum()
        )
        motion.correct(np.ones(1))
        chances /= chances.sum()
        mean = chances @ means[:, 0]
        assert motion.position.item() == pytest.approx(mean)
        variance = chances @ (covariances[:, 0, 0] + (means[:, 0] - mean) ** 2)
        assert motion.variance.item() == pytest.approx(variance)

        shares, chances = mixing * chances / (mixing @ chances)[:, None], mixing @ chances
        apart = means - (shares @ means)[:, None]
        spreads = covariances + apart[..., None] * apart[:, :, None]
        means, covariances = shares @ means, np.einsum("ij,ijkl->ikl", shares, spreads)
        for i, (acceleration, _) in enumerate(pairs):
            kept = np.sqrt(1 - (acceleration / priors.SPEED) ** 2)
            step = np.array([[1, kept], [0, kept]])
            means[i], covariances[i] = step @ means[i], step @ covariances[i] @ step.T
            covariances[i] += acceleration**2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
        motion.predict()


def test_each_of_many_users_is_tracked_as_if_alone():
    rng, together = np.random.default_rng(0), Tracker(LINK, users=3)
    alone = [Tracker(LINK) for _ in range(3)]
    azimuths = np.column_stack([SWAY[:60, 0], np.repeat([3, -24], 30), np.zeros(60)])
    for step, azimuth in enumerate(azimuths):
        assert together.weights == pytest.approx(np.array([one.weights for one in alone]))
        gains = 10**0.75 * np.array([1, 1, not 20 < step < 40])[:, None, None]
        samples = perfect(rng, gains * response(LINK.tx, azimuth)[:, None] @ together.weights)
        samples[0] *= np.nan if step == 10 else 1
        state = together.update(samples)
        lone = columns([one.update(own) for one, own in zip(alone, samples, strict=True)])
        assert state.status.tolist() == lone["status"].tolist()
        for name in ("aod_deg", "aod_std_deg", "snr_db", "aod_range_deg"):
            assert getattr(state, name) == pytest.approx(lone[name], abs=1e-3)
        if step == 30:
            assert state.status[[0, 2]].tolist() == ["locked", "searching"]
    assert state.aod_deg == pytest.approx(azimuth, abs=0.5)


@pytest.mark.parametrize("noise_power", [1, "auto"])
def test_a_reset_user_starts_anew_and_the_others_go_on(noise_power):
    kept, reset, fresh = (many(noise_power=noise_power) for _ in range(3))
    for tracker in (kept, reset):
        follow(tracker, LINK, SWAY[:45])
    reset.reset(user=3)
    reset.reset(np.arange(SWAY.shape[1]) == 5)
    after, new, others = SWAY[45:90].copy(), [3, 5], [0, 1, 2, 4, 6, 7, 8, 9, 10, 11]
    after[:, new] = 2.0
    assert np.array_equal(reset.weights[new], fresh.weights[new])
    kept, reset, fresh = (follow(t, LINK, after, seed=1) for t in (kept, reset, fresh))
    np.testing.assert_allclose(reset.aod_deg[:, others], kept.aod_deg[:, others], atol=1e-6)
    np.testing.assert_allclose(reset.aod_deg[0, new], fresh.aod_deg[0, new], atol=1e-6)
    assert reset.locked[10:, new].all()
    assert rms(reset.error[10:, new]) < 1.3 * rms(fresh.error[10:, new])


@pytest.mark.parametrize("user", [-1, 12, 1.5, "all", True, [True, False]])
def test_only_users_that_exist_can_be_reset(user):
    with pytest.raises(InputError, match=r"user: .* from 0 to 11"):
        many().reset(user)


def test_users_that_cannot_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 2**15, raising=False)
    with pytest.raises(InputError, match=r"users: 100,000 may take .* 1.1 GB in all. Use at most"):
        Tracker(LINK, users=100_000)


def test_small_batches_and_a_full_cache_change_nothing(monkeypatch):
    whole = follow(many(), LINK, SWAY[:20] + np.linspace(-20, 20, 12))
    for module in ("search", "grids"):
        monkeypatch.setattr(f"pilotbeam._tracking.filter.{module}.CHUNK_VALUES", 1000)
    monkeypatch.setattr("pilotbeam._tracking.filter.grids._USUAL_BYTES", 0)
    parts = follow(many(), LINK, SWAY[:20] + np.linspace(-20, 20, 12))
    same = np.abs(parts.aod_deg - whole.aod_deg).max(axis=0) < 1e-6
    assert same.sum() >= 10  # rounding may break a tie between two windows of the search


def test_each_user_of_a_scenario_starts_from_its_own_range_and_snr():
    users = [{"azimuth": (a - 2, a + 2), "snr_db": s} for a, s in [(-28, 30), (0, 10), (25, 20)]]
    cell = LINK.replace(user=users)
    tracker, truth = Tracker(cell), np.tile([-27.0, 1, 24], (12, 1))
    for _ in range(2):
        run = follow(tracker, cell.replace(snr_db=0), truth, gains=10 ** np.array([1.5, 0.5, 1]))
        assert run.locked[0].all()
        assert np.abs(run.error).max() < 1
        assert run.snr_db[-1] == pytest.approx([30, 10, 20], abs=1.5)
        follow(tracker, cell, -truth)
        for user in range(3):
            tracker.reset(user)
    with pytest.raises(InputError, match="users: the scenario has 3"):
        Tracker(cell, users=4)


def test_one_user_of_many_keeps_the_first_axis():
    tracker = Tracker(LINK, users=1)
    state = follow(tracker, LINK, np.zeros((3, 1))).states[-1]
    assert tracker.weights.shape == (1, 16, 4)
    assert (state.aod_deg.shape, state.locked.shape, state.aod_range_deg.shape) == (
        (1,),
        (1,),
        (1, 2),
    )


def drifting(rng, field, degrees=50):
    return perfect(rng, field * np.exp(1j * np.radians(degrees) * np.arange(4)))


def jittering(rng, field):
    return perfect(rng, field * np.exp(1j * np.radians(30) * rng.normal(size=field.shape)))


def coarse_decibels(rng, field):
    levels = 10 * np.log10(powers(rng, field)) + rng.normal(size=field.shape)
    top = levels.max(axis=2, keepdims=True)
    rounded = top + np.round(levels - top)
    return np.where(levels > levels.min(axis=2, keepdims=True), rounded, np.nan)


@pytest.mark.parametrize(
    ("stated", "radio", "cost"),
    [
        ({}, partial(drifting, degrees=20), 1.3),
        ({"phase_drift_deg": 60, "phase_noise_deg": 30}, drifting, 1.3),
        ({"phase_drift_deg": 60, "phase_noise_deg": 30}, jittering, 1.3),
        ({"report": "power"}, powers, 1.3),
        (
            {
                "report": "power_db",
                "report_error_db": 1,
                "report_step_db": 1,
                "report_strongest": 3,
            },
            coarse_decibels,
            2.2,
        ),
    ],
)
def test_imperfect_radios_are_tracked_honestly(ideal_error, stated, radio, cost):
    scenario = LINK.replace(radio=stated)
    run = follow(many(scenario), scenario, SWAY, radio=radio)
    assert rms(run.error[10:]) < cost * ideal_error
    assert run.locked.mean() > 0.97
    assert misleading(run) < 0.02


def test_deviations_widen_for_a_reflection_inside_the_beam():
    def beside(rng, field):
        other = response(LINK.tx, 3 + SWAY[len(seen)])[:, None] @ tracker.weights
        seen.append(field)
        phase = np.angle(np.vecdot(other, field))[:, :, None] + 1.1 * len(seen)
        return perfect(rng, field + 0.4 * 10**0.75 * np.exp(1j * phase) * other)

    tracker, seen = many(), []
    run, clean = follow(tracker, LINK, SWAY, radio=beside), follow(many(), LINK, SWAY)
    assert np.median(run.deviation[60:]) > 2 * np.median(clean.deviation[60:])
    assert run.locked.mean() > 0.95
    assert np.mean(np.abs(run.error[60:]) > 3 * run.deviation[60:]) < 0.05


def test_it_rides_out_fades():
    gains = np.abs(1 + 0.95 * np.exp(0.7j * np.arange(150)))[:, None]
    run = follow(many(), LINK, SWAY, gains=gains)
    assert np.mean(run.status[20:] == "searching") < 0.01
    assert np.abs(run.error).max() < 2


@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_an_unknown_noise_power_is_learned(ideal_error, scale):
    run = follow(many(noise_power="auto"), LINK, SWAY, scale=scale)
    assert rms(run.error[10:]) < 1.1 * ideal_error
    assert np.median(run.noise_power[-1]) == pytest.approx(scale**2, rel=0.2)
    assert np.median(run.snr_db[-1]) == pytest.approx(15, abs=1)


def test_a_given_noise_power_is_the_same_as_scaling(ideal_error):
    run = follow(many(noise_power=1e-8), LINK, SWAY, scale=1e-4)
    assert rms(run.error[10:]) == pytest.approx(ideal_error, rel=1e-3)
    assert not any(state.warnings for state in run.states)


@pytest.mark.parametrize(("scale", "side"), [(0.1, "below"), (1000, "above")])
def test_a_scale_that_contradicts_the_noise_power_is_reported(ideal_error, caplog, scale, side):
    run = follow(many(), LINK, SWAY, scale=scale)
    assert f"far {side} noise_power = 1" in run.states[-1].warnings[0]
    assert caplog.text.count('noise_power="auto"') == 1
    assert rms(run.error[60:]) < 1.3 * ideal_error


@pytest.mark.parametrize(("noise_power", "scale"), [(1, 1), (1, 1000), ("auto", 1e-3)])
def test_pure_noise_is_no_path(noise_power, scale):
    tracker, rng = Tracker(LINK, users=100, noise_power=noise_power), np.random.default_rng(0)
    locked = [tracker.update(scale * noise(rng, (100, 1, 4))).locked for _ in range(150)]
    assert np.mean(locked) < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_power": 0}, "noise_power: 0 is not allowed"),
        ({"noise_power": np.nan}, "noise_power"),
        ({"noise_power": "guess"}, '"auto"'),
        ({"users": 0}, "users"),
        ({"users": 2.5}, "users"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Tracker(LINK, **options)


def test_samples_must_be_given_for_every_user():
    with pytest.raises(InputError, match=r"not one sounding each. Give \(12, 1, 4\): users"):
        many().update(np.full((3, 1, 4), 1j))
    with pytest.raises(InputError, match=r"not one sounding. Give \(1, 4\): rx chains"):
        Tracker(LINK).update(np.full(5, 1j))


def test_a_table_holds_all_the_beams_that_are_sent(ideal_error, tmp_path):
    scenario = LINK.replace({"track.beam_table": 96})
    tracker, rng = Tracker(scenario), np.random.default_rng(0)
    export(tracker.beam_table, tmp_path / "table.npy")
    table = np.load(tmp_path / "table.npy")
    assert table.shape[0] == 16
    assert table.shape[1] <= 96
    for azimuth in np.repeat([0, 22, -25], 15):
        chosen = table[:, tracker.selected]
        assert chosen / np.linalg.norm(chosen) == pytest.approx(tracker.weights)
        state = tracker.update(perfect(rng, 6 * response(LINK.tx, azimuth) @ tracker.weights))
    assert state.aod_deg == pytest.approx(-25, abs=0.5)
    assert rms(follow(many(scenario), scenario, SWAY).error[10:]) < 1.15 * ideal_error


def test_a_table_that_is_too_small_says_how_large_it_must_be():
    with pytest.raises(InputError, match="Allow at least 7"):
        Tracker(LINK.replace({"track.beam_table": 5}))
    smallest = LINK.replace({"track.beam_table": 7})
    assert rms(follow(many(smallest), smallest, SWAY).error[10:]) < 0.3
    assert Tracker(LINK).selected is None


@pytest.mark.parametrize("kind", ["codebook", "patterns"])
def test_fixed_beams_are_chosen_anew_in_each_step(kind, tmp_path):
    book = response(LINK.tx, np.linspace(-35, 35, 20)).conj().T / 4
    if kind == "codebook":
        np.save(tmp_path / "book.npy", book)
        scenario = LINK.replace(hardware={"kind": "codebook", "file": tmp_path / "book.npy"})
    else:
        angles = np.arange(-45, 45.1, 0.5)
        gains = 20 * np.log10(np.abs(response(LINK.tx, angles) @ book) + 1e-3)
        header = ",".join(["azimuth_deg", *(f"gain_db_{i}" for i in range(20))])
        rows = np.column_stack([angles, gains])
        np.savetxt(tmp_path / "gains.csv", rows, delimiter=",", header=header, comments="")
        tx = {"array": "patterns", "file": tmp_path / "gains.csv", "azimuth": (-5, 5)}
        radio = {"report": "power", "report_error_db": 0.5}
        scenario = Scenario(tx=tx, beams=4, radio=radio, track={"search": (-30, 30)})
    tracker, rng, errors, used = Tracker(scenario), np.random.default_rng(0), [], set()
    for azimuth in SWAY[:, 0]:
        used.update(tracker.selected.tolist())
        field = 15 * response(LINK.tx, azimuth) @ book[:, tracker.selected] / 2
        state = tracker.update((perfect if kind == "codebook" else powers)(rng, field))
        errors.append(state.aod_deg - azimuth)
    assert rms(errors[10:]) < (0.15 if kind == "codebook" else 0.3)
    assert len(used) > 10


def test_a_ring_does_not_stay_on_its_back_lobe():
    scenario, after = Scenario(tx=UCA(16, azimuth=(-10, 10)), snr_db=10), np.linspace(20, 340, 64)
    run = follow(Tracker(scenario, users=64), scenario, np.repeat([0 * after, after], [30, 60], 0))
    assert np.abs(run.error[-1]).max() < 4


def test_a_panel_does_not_stay_on_a_sidelobe():
    scenario = Scenario(tx=UPA((8, 8), azimuth=(-10, 10), elevation=(-5, 5)), snr_db=25)
    after = np.random.default_rng(0).uniform(-1, 1, (2, 24)) * [[55], [22]]
    azimuths, elevations = (np.repeat([0 * a, a], 20, axis=0) for a in after)
    run = follow(Tracker(scenario, users=24), scenario, azimuths, elevations)
    assert run.error[-1].max() < 1
    assert run.locked[-1].mean() > 0.9


@pytest.mark.usefixtures("without_references")
def test_several_runs_give_means_and_intervals(monkeypatch):
    # Matched beams do not depend on the seed, as designed ones do.
    monkeypatch.setattr("pilotbeam._tracking.runs.run.Tracker", MatchedTracker)
    figures = track(LINK, bandwidth_hz=1e9, runs=3).aod["pilotbeam"]
    singles = [
        track(LINK.replace(seed=seed), bandwidth_hz=1e9).aod["pilotbeam"].median_error_deg
        for seed in range(3)
    ]
    assert figures.median_error_deg == pytest.approx(np.mean(singles))
    half_width = 4.3027 * np.std(singles, ddof=1) / np.sqrt(3)  # Student's t for two degrees
    assert figures.median_error_ci_deg == pytest.approx(half_width, rel=1e-3)


@pytest.mark.parametrize(
    ("snr_db", "bandwidth_hz", "report", "goal"),
    [(5, None, "complex", 0.45), (15, None, "complex", 0.45), (15, 1e9, "power", 0.08)],
)
@pytest.mark.usefixtures("without_references")
def test_lecture_room_with_reflections(public_data, snr_db, bandwidth_hz, report, goal):
    tx, trace = ULA(32, azimuth=(12, 22)), public_data / "qd-lectureroom" / "qdOutput.json"
    scenario = Scenario(tx=tx, beams=4, snr_db=snr_db, radio={"report": report})
    runs = 32 if snr_db < 10 else 8  # one run in twenty loses a faint path in a fade
    run = track(scenario, trace, facing=45, bandwidth_hz=bandwidth_hz, runs=runs)
    assert run.aod["pilotbeam"].rmse_deg < goal
    states = columns(run.states)
    beyond = run.aod["pilotbeam"].error_deg > 3 * states["aod_std_deg"]
    assert beyond[states["locked"]].mean() < 0.05


@pytest.mark.parametrize("redrawn", [False, True])
def test_deviations_hold_with_element_errors(redrawn):
    """From the first reading on, whether the errors stay or change with every sounding."""
    scenario, rng = (
        LINK.replace(snr_db=25, radio={"element_error_deg": 20}),
        np.random.default_rng(0),
    )
    tracker, azimuths, scaled = Tracker(scenario, users=400), rng.uniform(-4, 4, 400), []
    for step in range(60):
        if redrawn or not step:
            errors = np.exp(1j * np.radians(20) * rng.normal(size=(400, 16)))
        channel = 10**1.25 * response(LINK.tx, azimuths) * errors
        state = tracker.update(perfect(rng, channel[:, None] @ tracker.weights))
        scaled.append(((state.aod_deg - azimuths) / state.aod_std_deg)[state.locked])
    assert len(scaled[0]) > 300
    assert rms(scaled[0]) == pytest.approx(1, rel=0.12)
    assert 0.4 < rms(np.concatenate(scaled[30:])) < 1.15


def test_few_phase_shifters_track_between_a_null_and_a_zone():
    quiet = {"null": [{"azimuth": -50}], "attenuate": [{"azimuth": (45, 58), "db": 20}]}
    scenario = Scenario(
        tx=ULA(8, azimuth=(-4, 4)), beams=5, snr_db=15, hardware={"kind": "analog"}, **quiet
    )
    tracker = many(scenario)
    assert rms(follow(tracker, scenario, SWAY).error) < 0.4  # one designed sounding errs 0.51°
    gains = np.sum(np.abs(response(scenario.tx, np.linspace(45, 58, 27)) @ tracker.weights) ** 2, 2)
    served = np.sum(np.abs(response(scenario.tx, SWAY[-1])[:, None] @ tracker.weights) ** 2, (1, 2))
    assert np.all(gains.max(axis=1) < served / 100)
