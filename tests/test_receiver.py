"""A receiver with one chain that sweeps beams of its own."""

import itertools
import json

import numpy as np
import pytest
from reference import energy, noise, response
from scipy.io import loadmat

import pilotbeam as pb
from pilotbeam import ULA

LINK = pb.Scenario(
    tx=ULA(32, azimuth=(-5, 5)),
    rx=ULA(8, azimuth=(-20, 20), beams=3),
    beams=4,
    objective="joint",
    snr_db=10,
)
FREE = LINK.replace({"rx.beams": 9, "ambiguity.max_correlation": 1}, beams=6)


def matched(end, aims):
    weights = response(end, np.array(aims, float)).conj().T
    return weights / np.linalg.norm(weights)


TX, RX = matched(LINK.tx, [-6, -2, 2, 6]), matched(LINK.rx, [-19, -6.5, 6.5, 19])


def signal(beams, aod, aoa):
    """Shape (count, rx beams, beams), written from the model and not with the package."""
    leaving = response(beams.scenario.tx, np.atleast_1d(aod)) @ beams.weights
    arriving = response(beams.scenario.rx, np.atleast_1d(aoa)) @ beams.rx_weights
    return arriving[:, :, None] * leaving[:, None]


def worst_bounds(beams, drifts=False):
    """Of the AoD and the AoA, from a numerical Fisher matrix over all time slots."""
    grid = itertools.product(*(np.linspace(*e.azimuth, 41) for e in beams.scenario._ends.values()))
    (aod, aoa), step = np.transpose(list(grid)), 1e-4
    mean = signal(beams, aod, aoa).reshape(len(aod), -1)
    slopes = [
        (signal(beams, aod + a, aoa + b) - signal(beams, aod - a, aoa - b)) / (2 * step)
        for a, b in step * np.eye(2)
    ]
    slopes = [slope.reshape(mean.shape) for slope in slopes] + [mean, 1j * mean]
    rows = np.stack(slopes + [1j * mean * np.arange(mean.shape[1])] * drifts, axis=1)
    fisher = 2 * 10 ** (beams.scenario.snr_db / 10) * (rows.conj() @ rows.mT).real
    return np.sqrt(np.linalg.inv(fisher).diagonal(0, 1, 2)[:, :2].max(axis=0))


def scaled_errors(beams, found, aod, aoa):
    errors = [(found.aod_deg - aod) / found.aod_std_deg, (found.aoa_deg - aoa) / found.aoa_std_deg]
    return np.sqrt(np.mean(np.square(errors), axis=1))


@pytest.fixture(scope="module")
def free():
    return pb.design(FREE)


def test_both_ends_reach_the_convex_optimum(free):
    """CVXPY's optimum is 0.3656°."""
    assert free.status == "optimal"
    assert free.bound_deg == pytest.approx(0.3656, rel=3e-3)
    assert free.certificate.recheck(FREE) == pytest.approx(free.lower_bound_deg)
    assert free.lower_bound_deg < free.bound_deg
    assert (free.rx_weights.shape, np.linalg.norm(free.rx_weights)) == ((8, 9), pytest.approx(1))
    bounds = [free.aod_bound_deg, free.aoa_bound_deg]
    assert worst_bounds(free) == pytest.approx(bounds, rel=5e-3)
    assert "cannot tell those AoAs apart" in free.warnings[0]


def test_the_baseline_has_the_best_spread_at_each_end():
    def trades(end, count):
        """The least gain and information of matched beams, for each spread."""
        angles, found = np.linspace(*end.azimuth, 41), []
        for reach in np.linspace(0.3, 3, 60) * end.azimuth[1]:
            weights = matched(end, np.linspace(-reach, reach, count))
            values, ahead = (response(end, angles + step) @ weights for step in (0, 1e-5))
            gains, slopes = energy(values), (ahead - values) / 1e-5
            left = energy(slopes) - np.abs(np.vecdot(values, slopes)) ** 2 / gains
            found.append([gains.min(), left.min()])
        return np.array(found)

    scenario = LINK.replace({"tx.elements": 16, "rx.elements": 12, "rx.azimuth": (-10, 10)})
    tx, rx = trades(scenario.tx, 3), trades(scenario.rx, 5)
    best = (20 * (tx[:, None] * rx[:, ::-1]).min(axis=2).max()) ** -0.5
    beams = pb.evaluate(scenario, np.eye(16, 3), rx_weights=np.eye(12, 5))
    assert 0.95 * best < beams.matched_bound_deg < 1.005 * best


@pytest.mark.parametrize("objective", ["aod", "aoa", "joint"])
def test_each_objective_is_proven_where_both_ends_trade(objective):
    ends = {"tx.elements": 16, "rx.elements": 12, "rx.azimuth": (-15, 25)}
    beams = pb.design(FREE.replace(ends, objective=objective))
    wanted = {"aod": [0], "aoa": [1], "joint": [0, 1]}[objective]
    assert beams.status == "optimal"
    assert 1 <= worst_bounds(beams)[wanted].max() / beams.lower_bound_deg * 1.002 < 1.01


def test_swept_soundings_have_white_noise():
    rng = np.random.default_rng(0)
    beams = pb.evaluate(LINK, TX, rx_weights=matched(LINK.rx, np.linspace(-24, 24, 12)))
    aod, aoa = rng.uniform(-4, 4, 600), rng.uniform(-18, 18, 600)
    samples = 4j * signal(beams, aod, aoa) + noise(rng, (600, 12, 4))
    found = pb.estimate(beams, samples)
    assert found.flagged.mean() < 0.01
    assert found.noise_power == pytest.approx(1, abs=0.05)
    assert scaled_errors(beams, found, aod, aoa) == pytest.approx([1, 1], abs=0.12)


def test_drift_runs_over_the_slots_of_the_whole_sweep():
    rng = np.random.default_rng(1)
    turned = RX * np.exp(1j * np.arange(4))
    mixed = turned @ np.linalg.qr(noise(rng, (4, 4)))[0]
    beams = pb.evaluate(LINK.replace(radio={"phase_drift_deg": 8}), TX, rx_weights=mixed)
    bounds = [beams.aod_bound_deg, beams.aoa_bound_deg]
    assert worst_bounds(beams, drifts=True) == pytest.approx(bounds, rel=0.02)
    assert beams.aoa_bound_deg > 1.1 * worst_bounds(beams)[1]

    beams = pb.evaluate(beams.scenario, TX, rx_weights=turned)
    aod, aoa = rng.uniform(-4, 4, 400), rng.uniform(-18, 18, 400)
    ramps = np.exp(1j * np.radians(rng.uniform(-8, 8, (400, 1))) * np.arange(16)).reshape(-1, 4, 4)
    samples = 5 * signal(beams, aod, aoa) * ramps + noise(rng, ramps.shape)
    found = pb.estimate(beams, samples, noise_power=1)
    assert found.flagged.mean() < 0.02
    assert scaled_errors(beams, found, aod, aoa) == pytest.approx([1, 1], abs=0.15)
    drawn = pb.simulate(beams, 1, aoa_deg=3, snr_db=200)
    turns = np.diff(np.unwrap(np.angle(drawn / signal(beams, 1, 3)).ravel()))
    assert turns == pytest.approx(turns[0], abs=1e-6)
    unaware = pb.estimate(pb.evaluate(LINK, beams), samples, noise_power=1)
    assert "radio.phase_drift_deg" in unaware.warnings[0]


def test_power_reports_of_all_pairs_give_both_angles():
    rng = np.random.default_rng(2)
    scenario = LINK.replace(radio={"report": "power_db", "report_error_db": 0.5}, snr_db=20)
    aims = matched(LINK.tx, np.linspace(-6, 6, 6)), matched(LINK.rx, np.linspace(-24, 24, 6))
    beams = pb.evaluate(scenario, *aims)
    aod, aoa = rng.uniform(-4, 4, 300), rng.uniform(-18, 18, 300)
    levels = 20 * np.log10(np.abs(10 * signal(beams, aod, aoa) + noise(rng, (300, 6, 6))))
    found = pb.estimate(beams, levels + rng.normal(0, 0.5, levels.shape), noise_power=1)
    assert found.flagged.mean() < 0.03
    assert scaled_errors(beams, found, aod, aoa) == pytest.approx([0.95, 0.95], abs=0.2)
    assert np.std(found.aoa_deg - aoa) == pytest.approx(beams.typical_rmse_deg, rel=0.25)
    few = pb.evaluate(scenario.replace({"radio.report_strongest": 4}, snr_db=10), *aims)
    reports = pb.simulate(few, aod[:150], aoa_deg=aoa[:150])
    assert (np.isfinite(reports).sum(axis=(1, 2)) == 4).all()
    assert not pb.estimate(few, reports, noise_power=1).warnings


def test_the_receiver_keeps_to_its_own_constraints():
    keys = {"rx.attenuate": [{"azimuth": (45, 60), "db": 20}], "rx.null": [{"azimuth": -50}]}
    beams = pb.design(LINK.replace(keys | {"rx.beams": 4, "ambiguity.max_correlation": 0.7}))

    def gains(*azimuths):
        values = response(LINK.rx, np.linspace(*azimuths, 200)) @ beams.rx_weights
        return np.sum(np.abs(values) ** 2, axis=1)

    assert gains(45, 60).max() < 1.001e-2 * gains(-20, 20).min()
    assert gains(-50, -50).max() < 1e-10
    assert (beams.status, beams.rx_max_correlation < 0.7001) == ("optimal", True)
    assert {"rx.attenuate[0]", "rx.null[0]"} < set(beams.lower_bound_constraints)
    plain = pb.evaluate(beams.scenario, beams.weights, rx_weights=RX)
    assert "rx.attenuate[0] is not met" in " ".join(plain.warnings)


def test_phase_shifters_at_the_receiver_are_saved_and_exported(tmp_path):
    hardware = {"rx.hardware": {"kind": "analog", "phase_bits": 3}, "rx.dead": [2], "rx.beams": 3}
    beams = pb.design(FREE.replace(hardware, objective="aoa", beams=4))
    live = np.delete(beams.rx_weights, 2, axis=0)
    assert (live * 21**0.5) ** 8 == pytest.approx(np.ones((7, 3)))
    assert not beams.rx_weights[2].any()
    assert beams.lower_bound_deg < 0.9 * beams.hardware_bound_deg < 0.9 * beams.bound_deg

    pb.save_design(beams, tmp_path / "beams.npz")
    loaded = pb.load_design(tmp_path / "beams.npz")
    assert np.array_equal(loaded.rx_weights, beams.rx_weights)
    assert loaded.hardware_bound_deg == pytest.approx(beams.hardware_bound_deg)
    for name in ("both.mat", "both.json", "beams.npz"):
        pb.export(beams, tmp_path / name, conjugate=name != "beams.npz")
        assert pb.evaluate(beams.scenario, tmp_path / name).rx_weights == pytest.approx(
            beams.rx_weights
        )
    pb.export(beams, tmp_path / "rx.mat", end="rx", phase_bits=3)
    codes = np.delete(loadmat(tmp_path / "rx.mat")["phase_code"], 2, axis=0)
    turns = np.exp(2j * np.pi * codes / 8) / live
    assert turns == pytest.approx(np.tile(turns[0], (7, 1)))
    assert "--end rx" in pb.export(beams, tmp_path / "tx.csv").warnings[0]


def test_a_book_at_the_receiver_on_the_command_line(command, tmp_path):
    book = matched(LINK.rx, np.linspace(-45, 45, 12))
    (tmp_path / "own").mkdir()
    np.save(tmp_path / "own" / "book.npy", book)
    (tmp_path / "own" / "link.toml").write_text(
        'objective = "aoa"\nbeams = 2\nsnr_db = 15\n'
        'tx = {array = "ula", elements = 8, azimuth = [-5, 5]}\n'
        '[rx]\narray = "ula"\nelements = 8\nazimuth = [-20, 20]\n'
        'hardware = {kind = "codebook", file = "book.npy"}\n'
    )
    status, text, _ = command("design own/link.toml --rx-beams 4 -o beams.npz")
    assert (status, "4 of 12 fixed beams" in text, "Receive with" in text) == (0, True, True)
    beams = pb.load_design(tmp_path / "beams.npz")
    assert beams.rx_weights == pytest.approx(book[:, beams.rx_selected] * 3**0.5)
    every = pb.evaluate(beams.scenario, beams.weights, rx_weights=range(12))
    np.save(tmp_path / "heard.npy", pb.simulate(every, [0, 0], aoa_deg=[-7, 9], snr_db=50))
    found = json.loads(command("estimate beams.npz heard.npy --json")[1])
    assert found["aoa_deg"] == pytest.approx([-7, 9], abs=0.1)


def test_compare_sets_matched_beams_at_both_ends_beside_the_design(tmp_path):
    scenario = LINK.replace({"ambiguity.max_correlation": 0.6, "rx.beams": 4})
    result = pb.compare(scenario, snrs_db=15, trials=60, codebooks={"mine": TX})
    ours, theirs, mine = result.curves.values()
    assert ours.worst_rmse_deg == pytest.approx(ours.bound_deg, rel=0.25)
    assert theirs.worst_rmse_deg > 1.15 * ours.worst_rmse_deg
    assert np.abs(theirs.rx_weights) == pytest.approx(32**-0.5)
    assert mine.rx_weights == pytest.approx(result.design.rx_weights)
    figure = pb.plot(result.design, tmp_path / "rx.svg", panel="rx_gain")
    assert figure.axes[0].get_xlim()[1] > 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rx.beams": 1}, "rx.beams: one beam cannot tell the AoA"),
        ({"rx.rf_chains": 2}, "rx.beams: .* Remove rf_chains"),
        ({"rx.beams": None, "rx.rf_chains": 1}, "Add rx.beams"),
        ({"rx.beams": None, "rx.hardware.kind": "analog"}, "rx.hardware: .* Add rx.beams"),
        ({"rx.null": [{"azimuth": 3}]}, r"rx.null\[0\].azimuth: .* overlaps the range rx.azimuth"),
        ({"rx.hardware": {"kind": "codebook", "weights": TX}}, r"rx.hardware.weights: .*\(8 el"),
        ({"tx.beams": 3}, "tx.beams: .* belongs at the top"),
        ({"radio.report": "power", "rx.beams": None}, "set rx.beams"),
    ],
)
def test_refusals_name_the_receiver(changes, message):
    with pytest.raises(pb.InputError, match=message):
        LINK.replace(changes)


def test_the_receivers_weights_are_checked():
    for rx_weights, message in [(None, "rx_weights: missing"), (TX, "rx_weights: shape")]:
        with pytest.raises(pb.InputError, match=message):
            pb.evaluate(LINK, TX, rx_weights=rx_weights)
    with pytest.raises(pb.InfeasibleError, match=r"^rx.azimuth: the range holds grating lobes"):
        pb.design(LINK.replace({"rx.spacing": 2, "ambiguity.max_correlation": 0.5}))


def follow(scenario, aod, aoa, radio=lambda samples: samples):
    """Errors of both angles and whether there is a lock, each of shape (steps, users)."""
    rng, tracker, rows = np.random.default_rng(3), pb.Tracker(scenario, users=aod.shape[1]), []
    for leaving, arriving in zip(aod, aoa, strict=True):
        sent = response(scenario.tx, leaving)[:, None] @ tracker.weights
        field = (response(scenario.rx, arriving)[:, None] @ tracker.rx_weights).mT * sent
        field *= 10 ** (scenario.snr_db / 20) * np.exp(2j * np.pi * rng.random((len(sent), 1, 1)))
        state = tracker.update(radio(field + noise(rng, field.shape)))
        rows.append([state.aod_deg - leaving, state.aoa_deg - arriving, state.locked])
    return np.moveaxis(rows, 1, 0)


def test_the_tracker_follows_both_angles_and_finds_them_again():
    turned = np.linspace([0, 0, 0], 1, 500)
    jumps = np.ones((25, 1))
    aod = np.vstack([30 * turned, jumps * [30, -40, -12]])
    aoa = np.vstack([75 * turned - [0, 10, 18], jumps * [-45, 57, 5]])
    *errors, locked = follow(LINK.replace(snr_db=5), aod, aoa)
    assert (np.sqrt(np.mean(np.square(errors)[:, :500], axis=(1, 2))) < [0.1, 0.45]).all()
    assert locked[-5:].all()
    assert (np.abs(errors)[:, -5:].max(axis=(1, 2)) < [0.5, 2.5]).all()


def test_the_likeliest_place_is_reported_before_the_first_lock():
    aod = np.zeros((1, 200))
    _, errors, locked = follow(LINK.replace(snr_db=5), aod, aod - 18)
    assert not locked.any()
    assert np.mean(np.abs(errors) > 5) < 0.025


def test_a_trace_is_run_with_a_handset_that_turns(tmp_path):
    rows = "".join(f"{step},0,0,{step / 10},200\n" for step in range(60))
    (tmp_path / "walk.csv").write_text(f"step,gain_db,phase_deg,aod_deg,aoa_deg\n{rows}")
    facing, scenario = np.linspace(200, 150, 60), LINK.replace(snr_db=5)
    report = pb.track(scenario, tmp_path / "walk.csv", rx_facing=facing)
    assert report.true_aoa_deg[:, 0] == pytest.approx(200 - facing)
    assert report.aoa.median_error_deg < 0.5
    assert report.matched_aoa.median_error_deg < 1
    with pytest.raises(pb.InputError, match="rx_facing: 2 azimuths do not fit 60 steps"):
        pb.track(scenario, tmp_path / "walk.csv", rx_facing=[0, 1])


@pytest.mark.parametrize(
    ("changes", "radio"),
    [
        ({"rx.beams": None, "rx.rf_chains": 2, "track.steer_rx": True}, lambda samples: samples),
        ({"radio.report": "power", "rx.beams": 4}, lambda samples: np.abs(samples) ** 2),
    ],
    ids=["subarrays", "a book's powers"],
)
def test_other_receivers_are_turned_too(changes, radio):
    scenario = LINK.replace(changes | {"tx.elements": 8, "track.search": (-20, 20)}, snr_db=15)
    if scenario.rx.beams:
        ends = {"hardware": scenario.tx, "rx.hardware": scenario.rx}
        books = {key: matched(end, np.arange(-70, 71, 7)) for key, end in ends.items()}
        scenario = scenario.replace(
            {k: {"kind": "codebook", "weights": w} for k, w in books.items()}
        )
    turned = np.linspace([0, 0], [1, -1], 80)
    *errors, locked = follow(scenario, 10 * turned, 55 * turned, radio)
    assert locked[5:].all()
    assert np.abs(errors)[:, 5:].max() < 2.5


def test_the_tracker_says_what_it_cannot_know():
    scenario = pb.Scenario(tx=ULA(4, azimuth=(-5, 5)), track={"search": (-6, 6)})
    fixed = pb.Tracker(scenario.replace(rx=ULA(4, azimuth=(-40, 40), spacing=1)))
    assert fixed.rx_weights is None
    assert "cannot tell those AoAs apart" in fixed.update(np.ones((4, 4)) * 1j).warnings[-1]
    with pytest.raises(pb.InputError, match=r"rx\.beams: one cannot follow"):
        pb.Tracker(LINK.replace({"rx.beams": 1}, objective="aod"))
    with pytest.raises(pb.InputError, match=r"track\.steer_rx: .* Set rx\.rf_chains"):
        scenario.replace({"track.steer_rx": True})


def test_an_aoa_that_is_not_asked_for_flags_no_good_aod():
    rx = pb.UCA(8, azimuth=(-60, 60), beams=2)
    beams = pb.design(pb.Scenario(tx=pb.ULA(8, azimuth=(-8, 8)), rx=rx, snr_db=15))
    assert "cannot tell those AoAs apart" in beams.warnings[0]
    aoa = np.linspace(-60, 60, 200)
    found = pb.estimate(beams, pb.simulate(beams, np.zeros(200), aoa_deg=aoa), noise_power=1)
    assert found.flagged.mean() < 0.02
    assert np.mean(np.abs(found.aoa_deg - aoa) > 3 * found.aoa_std_deg) < 0.03
