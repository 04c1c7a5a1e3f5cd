"""Imperfect radios: bounds against a numerical Fisher matrix, and errors against simulation."""

from functools import cache

import numpy as np
import pytest
import reference
from reference import matched_beams, noise, response

import pilotbeam as pb
from pilotbeam import UCA, ULA, UPA, InputError, Scenario
from pilotbeam._bounds.scores import Scores
from pilotbeam._scenario import Link
from pilotbeam._search.baselines import strongest, usual
from pilotbeam._simulation.comparison import error_curve

LINE = Scenario(tx=ULA(32, azimuth=(-5, 5)), beams=5, snr_db=20)
RING = Scenario(tx=UCA(24, azimuth=(70, 95)), beams=5, snr_db=20)
PANEL = Scenario(tx=UPA((8, 8), azimuth=(-15, 15), elevation=(-10, 10)), beams=9, snr_db=20)
ALL = {
    "phase_drift_deg": 20,
    "phase_noise_deg": 10,
    "element_error_deg": 10,
    "element_error_db": 1,
    "scatter_db": -10,
}

designed = cache(pb.design)


def truths(scenario, count, seed=0):
    rng, tx = np.random.default_rng(seed), scenario.tx
    return rng.uniform(*tx.azimuth, count), rng.uniform(*np.resize(tx.elevation, 2), count)


def soundings(scenario, weights, where, radio, seed=0):
    """The radio's model written out. The drift is at either limit, and scatter has 12 paths."""
    rng, count, beams = np.random.default_rng(seed), len(where[0]), weights.shape[1]
    rows = response(scenario.tx, *where)
    rows = rows * np.exp(
        1j * np.radians(rng.normal(0, radio.get("element_error_deg", 0), rows.shape))
    )
    rows = rows * 10 ** (rng.normal(0, radio.get("element_error_db", 0), rows.shape) / 20)
    for _ in range(12 * ("scatter_db" in radio)):
        sphere = rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
        gains = noise(rng, (count, 1)) * np.sqrt(10 ** (radio["scatter_db"] / 10) / 12)
        rows += gains * response(scenario.tx, *sphere)
    turns = rng.choice([-1, 1], (count, 1)) * radio.get("phase_drift_deg", 0) * np.arange(beams)
    turns = turns + rng.normal(0, radio.get("phase_noise_deg", 0), (count, beams))
    turns += rng.uniform(0, 360, (count, 1))
    clean = 10 ** (scenario.snr_db / 20) * rows @ weights * np.exp(1j * np.radians(turns))
    return clean + noise(rng, clean.shape)


def rmse(beams, radio, count=4000):
    where = truths(beams.scenario, count)
    found = pb.estimate(
        beams, soundings(beams.scenario, beams.weights, where, radio), noise_power=1
    )
    errors = [found.aod_deg - where[0]]
    errors += [] if found.aod_elevation_deg is None else [found.aod_elevation_deg - where[1]]
    return np.sqrt(np.mean(np.square(errors)))


def matched(scenario):
    """Matched beams out to the range's ends, and at the centres of equal cells."""
    tx = scenario.tx
    if not isinstance(tx.elevation, tuple):
        books = [matched_beams(scenario, scenario.beams, ends) for ends in (True, False)]
    else:
        books = [response(tx, *(s * a for a in reference.grid(tx, 3))).conj().T for s in (1, 2 / 3)]
    return [pb.evaluate(scenario, weights) for weights in books]


@pytest.mark.parametrize(("scenario", "drift"), [(LINE, 10), (RING, 10), (PANEL, 5)])
def test_default_beams_tolerate_what_is_not_stated_at_no_cost(scenario, drift):
    beams, plain = designed(scenario), matched(scenario)
    dft = pb.design(scenario.replace(recovery="dft"))
    assert beams.weights @ beams.weights.conj().T == pytest.approx(
        dft.weights @ dft.weights.conj().T, abs=1e-12
    )
    assert reference.energy(beams.weights.T) == pytest.approx(1 / scenario.beams, rel=1e-9)
    for radio in ({"phase_drift_deg": drift}, {"phase_noise_deg": 10}):
        assert min(rmse(other, radio) for other in plain) > 1.1 * rmse(beams, radio)
    assert rmse(dft, {"phase_drift_deg": drift}) > 1.3 * rmse(beams, {"phase_drift_deg": drift})


def test_analog_beams_are_tolerant_too():
    beams = pb.design(LINE.replace(hardware={"kind": "analog"}))
    for radio in ({"phase_drift_deg": 10}, {"phase_noise_deg": 10}):
        assert rmse(beams, radio) < min(rmse(other, radio) for other in matched(beams.scenario))


@pytest.mark.parametrize("recovery", ["tolerant", "dft"])
def test_the_tolerances_add_a_quarter_to_the_error(recovery):
    beams = designed(LINE.replace(recovery=recovery))
    for key, level in [
        ("phase_drift_deg", beams.drift_tolerance_deg),
        ("phase_noise_deg", beams.phase_noise_tolerance_deg),
    ]:
        assert rmse(beams, {key: level}) / rmse(beams, {}) == pytest.approx(1.25, abs=0.08), key


def hybrid_bound(scenario, weights, where):
    """From the Fisher matrix of angles and nuisances by finite differences, plus their priors."""
    radio, (elements, beams), size = scenario.radio, weights.shape, len(where)
    directions = np.random.default_rng(0).normal(size=(20_000, 3))
    rows = np.exp(
        2j * np.pi * directions / np.linalg.norm(directions, axis=1)[:, None]
        @ reference.positions(scenario.tx).T
    )  # fmt: skip
    root = np.linalg.cholesky((rows @ weights).T @ (rows @ weights).conj() / len(rows))
    deviations = [
        *[np.inf] * (size + 2),
        np.inf if radio.phase_drift_deg else 0,
        *[np.radians(radio.phase_noise_deg)] * beams,
        *[np.radians(radio.element_error_deg)] * elements,
        *[radio.element_error_db * np.log(10) / 20] * elements,
        *[0 if radio.scatter_db is None else np.sqrt(10 ** (radio.scatter_db / 10) / 2)]
        * 2
        * beams,
    ]

    def mean(x):
        angles, (level, phase, drift), jitter, phases, gains, real, imaginary = np.split(
            x, np.cumsum([size, 3, beams, elements, elements, beams])
        )
        field = response(scenario.tx, *where + angles)[0] * np.exp(gains + 1j * phases) @ weights
        field = field + root @ (real + 1j * imaginary)
        return field * np.exp(level + 1j * (phase + drift * np.arange(beams) + jitter))

    steps = 1e-6 * np.eye(len(deviations))[np.nonzero(deviations)]
    jacobian = np.array([mean(step) - mean(-step) for step in steps]) / 2e-6
    fisher = 2 * 10 ** (scenario.snr_db / 10) * (jacobian.conj() @ jacobian.T).real
    bound = np.linalg.inv(fisher + np.diag(np.array([d for d in deviations if d]) ** -2.0))
    stretch = np.array([np.cos(np.radians(where[-1])) if size == 2 else 1, 1])[:size]
    return np.sqrt(np.linalg.eigvalsh(bound[:size, :size] * np.outer(stretch, stretch))[-1])


@pytest.mark.parametrize(
    "radio",
    [
        {"phase_drift_deg": 20},
        {"phase_noise_deg": 15},
        {"element_error_deg": 3},
        {"element_error_db": 0.5},
        {"scatter_db": -10},
        ALL | {"element_error_deg": 3, "element_error_db": 0.5},
    ],
    ids=lambda radio: " ".join(radio),
)
@pytest.mark.parametrize("elevation", [0, (10, 30)])
def test_bounds_agree_with_a_fisher_matrix_that_has_the_nuisances(radio, elevation):
    tx = UPA((3, 4), azimuth=(-20, 20), elevation=elevation)
    scenario = Scenario(tx=tx, snr_db=30, radio=radio)
    beams = pb.evaluate(scenario, noise(np.random.default_rng(1), (12, 5)))
    where = np.array([7.0, 22.0])[: 1 + isinstance(elevation, tuple)]
    assert beams.bound_at(*where)[0] == pytest.approx(
        hybrid_bound(scenario, beams.weights, where), rel=0.015
    )
    assert beams.bound_deg == pytest.approx(beams.bound_at(*reference.grid(tx, 60)).max(), rel=0.02)


@pytest.mark.parametrize(
    ("scenario", "radio"),
    [
        (LINE, {"phase_drift_deg": 60}),
        (LINE, {"phase_noise_deg": 30}),
        (LINE, {"element_error_deg": 20}),
        (LINE, {"element_error_db": 2}),
        (LINE.replace(snr_db=40), ALL),
        (RING, {"scatter_db": -10}),
        (RING.replace(hardware={"kind": "analog", "phase_bits": 4}), {"phase_drift_deg": 40}),
        (PANEL, ALL),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else value.tx.array,
)
def test_a_stated_radio_is_designed_for_predicted_and_covered(scenario, radio):
    scenario = scenario.replace(radio=radio)
    beams, where = pb.design(scenario), truths(scenario, 3000)
    samples = soundings(scenario, beams.weights, where, radio)
    for noise_power in (1, None):
        found = pb.estimate(beams, samples, noise_power=noise_power)
        beyond = np.abs(found.aod_deg - where[0]) > 3 * found.aod_std_deg
        assert np.mean(beyond & ~found.flagged) < 0.01
        assert found.flagged.mean() < 0.02
        assert not found.warnings
    error = rmse(beams, radio, 3000)
    assert error == pytest.approx(beams.typical_rmse_deg, rel=0.1)
    assert error < 1.02 * min(rmse(other, radio, 3000) for other in matched(scenario))
    assert beams.lower_bound_deg == pytest.approx(
        designed(scenario.replace(radio={})).lower_bound_deg, rel=2e-3
    )
    if scenario.tx == LINE.tx and next(iter(radio)).startswith("phase") and len(radio) == 1:
        assert error < 0.05


def test_both_ends_hold_under_scatter_and_drift():
    radio = {"scatter_db": -5, "phase_drift_deg": 30}
    scenario = LINE.replace(rx=ULA(6, azimuth=(-20, 20)), objective="joint", radio=radio)
    beams = pb.evaluate(scenario, designed(LINE).weights)
    found = pb.estimate(beams, pb.simulate(beams, np.full(3000, 1.0), aoa_deg=8))
    assert found.aod_deg.std() == pytest.approx(beams.bound_at(1.0)[0], rel=0.06)
    assert found.aoa_deg.std() == pytest.approx(np.median(found.aoa_std_deg), rel=0.15)
    assert found.aoa_deg.std() < beams.aoa_bound_deg < 1.4 * found.aoa_deg.std()
    assert found.flagged.mean() < 0.05


def test_a_design_for_a_fade_holds_in_it():
    scenario = Scenario(tx=ULA(30, azimuth=(-5, 5)), beams=5, snr_db=10)
    ratios = []
    for fade in (0, 5):
        beams, link = pb.design(scenario.replace(radio={"fade_db": fade})), Link(scenario)
        plain = strongest(usual(link), link, 5, by_real_error=True)
        ours, theirs = (
            error_curve(Scores(link, each.weights), np.array([5, 10]), 8000)
            for each in (beams, plain)
        )
        ratios.append(ours.worst_rmse_deg / theirs.worst_rmse_deg)
    assert ratios[0][0] > 1.3
    assert ratios[1].max() <= 1.02


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("phase_drift_deg", 5),
        ("phase_drift_deg", 50),
        ("phase_noise_deg", 8),
        ("element_error_deg", 15),
        ("element_error_db", 3),
    ],
)
@pytest.mark.parametrize("noise_power", [1, None])
def test_estimate_names_what_the_scenario_does_not_state(key, value, noise_power):
    beams = designed(LINE)
    samples = soundings(LINE, beams.weights, truths(LINE, 400), {key: value})
    (warning,) = pb.estimate(beams, samples, noise_power=noise_power).warnings
    advised = float(warning.split(f"radio.{key} to about ")[1].split(",")[0])
    least, most = (1, 1.5) if key == "phase_drift_deg" else (0.65, 1.35)  # a limit must cover it
    assert least < advised / value < most


@pytest.mark.parametrize("snr_db", [0, 6, 12, 20, 50])
def test_an_ideal_radio_gets_no_warning(snr_db):
    for beams in (designed(LINE), designed(PANEL)):
        for count in (25, 300):
            where = truths(beams.scenario, count, snr_db)
            samples = pb.simulate(beams, where[0], aod_elevation_deg=where[1], snr_db=snr_db)
            assert not pb.estimate(beams, samples).warnings
            assert not pb.estimate(beams, samples, noise_power=1).warnings


def test_a_wrong_noise_power_is_reported():
    beams = designed(LINE)
    (warning,) = pb.estimate(beams, pb.simulate(beams, np.zeros(200)), noise_power=0.1).warnings
    assert "10 dB worse than noise_power" in warning


def test_numbers_follow_the_conventions():
    beams, azimuth = designed(PANEL), np.array([-3.0, 8.0])
    assert PANEL.tx.response(azimuth, 4) == pytest.approx(response(PANEL.tx, azimuth, 4))
    assert beams.pattern(azimuth) == pytest.approx(response(PANEL.tx, azimuth, 0) @ beams.weights)
    assert LINE.tx.response(3).shape == (1, 32)
    samples = pb.simulate(beams, azimuth, aod_elevation_deg=[1, 2], snr_db=200, seed=1)
    assert np.abs(samples[:, 0]) / 1e10 == pytest.approx(np.abs(beams.pattern(azimuth, [1, 2])))
    assert np.array_equal(*(pb.simulate(beams, azimuth, seed=2) for _ in range(2)))
    assert np.var(pb.simulate(beams, np.zeros(2000), snr_db=-100)) == pytest.approx(1, rel=0.03)
    with pytest.raises(InputError, match=r"azimuth \(2,\) and elevation \(3,\) differ"):
        beams.pattern(azimuth, [1, 2, 3])
    with pytest.raises(InputError, match="aod_deg: give one finite number"):
        pb.simulate(beams, [0, np.nan])


def test_simulate_colours_the_noise_as_a_users_combiner_does():
    combiner = noise(np.random.default_rng(0), (6, 2))
    scenario = LINE.replace(rx=ULA(6, azimuth=(-8, 8), combiner=combiner))
    beams = pb.evaluate(scenario, designed(LINE).weights)
    samples = pb.simulate(beams, np.zeros(3000), snr_db=-100).swapaxes(0, 1).reshape(2, -1)
    assert np.cov(samples) == pytest.approx(combiner.T @ combiner.conj(), abs=0.25)


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ({"phase_drift_deg": -1}, r"radio.phase_drift_deg: -1 is not allowed.*from 0 to 180"),
        ({"phase_noise_deg": np.nan}, "radio.phase_noise_deg: nan is not allowed"),
        ({"scatter_db": np.inf}, "radio.scatter_db: inf is not allowed"),
        ({"fade_db": "5"}, "radio.fade_db: '5' is not allowed"),
        ({"phase_drift": 5}, "radio.phase_drift: unknown key. Did you mean phase_drift_deg"),
        ({"report_step_db": 1}, 'applies to power reports. Add report = "power"'),
        ({"report": "rssi"}, "radio.report: 'rssi' is not allowed"),
    ],
)
def test_bad_values_are_refused(radio, message):
    with pytest.raises(InputError, match=message):
        LINE.replace(radio=radio)


def test_a_saved_design_keeps_its_radio(tmp_path):
    beams = pb.design(LINE.replace(radio=ALL))
    pb.save_design(beams, tmp_path / "beams.npz")
    again = pb.load_design(tmp_path / "beams.npz")
    assert (again.scenario, again.bound_deg) == (beams.scenario, pytest.approx(beams.bound_deg))
