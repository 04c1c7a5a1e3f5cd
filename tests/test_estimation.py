import numpy as np
import pytest
import reference
from reference import noise, numerical_crb, response, soundings

from pilotbeam import UCA, ULA, UPA, InputError, Scenario, design, estimate, evaluate

LINE, RING = ULA(30, azimuth=(10, 20)), UCA(20, azimuth=(170, 195))
PANEL = UPA((6, 8), azimuth=(5, 25), elevation=(20, 35))
NAMES = ["aod", "aod_elevation", "aoa", "aoa_elevation"]


@pytest.fixture(scope="module")
def beams():
    return design(Scenario(tx=LINE, rx=ULA(4, azimuth=(-20, 20)), beams=5, snr_db=10))


@pytest.mark.parametrize("snr_db", [10, 60])
@pytest.mark.parametrize(
    ("tx", "rx", "departure", "arrival"),
    [
        (LINE, None, [13.7], []),
        (LINE, ULA(16, azimuth=(-10, 10)), [16.2], [3.3]),
        (RING, RING, [183.1], [177.4]),
        (LINE, ULA(30, azimuth=(-5, 5), rf_chains=5), [14.4], [-1.9]),
        (PANEL, UPA((4, 4), azimuth=(-30, 0), elevation=(-40, -20)), [14.2, 26.6], [-13.0, -31.0]),
    ],
    ids=["one antenna", "ula", "uca", "hybrid", "two angles"],
)
def test_errors_and_deviations_meet_the_bound(tx, rx, departure, arrival, snr_db):
    scenario = Scenario(tx=tx, rx=rx, beams=6, snr_db=snr_db + 5 * (rx is None))
    beams = design(scenario)
    found = estimate(beams, soundings(scenario, beams.weights, departure, arrival or [0], 6000))
    bounds = np.sqrt(np.diag(numerical_crb(scenario, beams.weights, departure, arrival)))
    names = [name for name in NAMES if getattr(found, f"{name}_deg") is not None]
    for name, truth, bound in zip(names, departure + arrival, bounds[:-2], strict=True):
        assert np.sqrt(np.mean((getattr(found, f"{name}_deg") - truth) ** 2)) == pytest.approx(
            bound, rel=0.05
        )
        assert np.median(getattr(found, f"{name}_std_deg")) == pytest.approx(bound, rel=0.05)
    assert found.flagged.mean() < 0.005
    assert found.noise_power == pytest.approx(1, rel=0.05)
    assert np.median(found.snr_db) == pytest.approx(scenario.snr_db, abs=0.3)


def test_search_finds_what_an_exhaustive_one_does(paper, paper_design):
    samples = soundings(paper.replace(snr_db=-10), paper_design.weights, [92.0], [97.0], 300)
    angles = np.linspace(90, 100, 201)

    def units(rows):
        return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).conj()

    def signatures(aod, aoa):
        return units(reference.received(paper.rx, aoa)), units(
            response(paper.tx, aod) @ paper_design.weights
        )

    rx, tx = signatures(angles, angles)
    exhaustive = np.abs(rx @ samples @ tx.T).max(axis=(1, 2))
    found = estimate(paper_design, samples, paths=1)
    rx, tx = signatures(found.aod_deg, found.aoa_deg)
    assert np.all(np.abs(np.einsum("kl,klm,km->k", rx, samples, tx)) > exhaustive * (1 - 1e-3))


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_clean_samples_give_exact_angles_and_gain_in_any_unit(beams, scale):
    scenario = beams.scenario
    for aod, aoa in [(10, 20), (12.345, -6.789), (20, 0)]:
        clean = response(scenario.rx, aoa).T @ response(scenario.tx, aod) @ beams.weights
        found = estimate(beams, (2 - 1j) * scale * clean)
        assert [found.aod_deg[0], found.aoa_deg[0]] == pytest.approx([aod, aoa], abs=1e-5)
        assert found.gain[0] / scale == pytest.approx(2 - 1j, rel=1e-5)
        assert not found.flagged[0]


def test_a_users_combiner_is_whitened():
    rng = np.random.default_rng(0)
    combiner = noise(rng, (8, 3)) @ np.array([[1, 0.9, 0], [0, 0.3, 0.5j], [0, 0, 3]])
    scenario = Scenario(tx=LINE, rx=ULA(8, azimuth=(-8, 8), combiner=combiner), snr_db=20, beams=4)
    beams = design(scenario)
    at_elements = soundings(scenario.replace({"rx.combiner": None}), beams.weights, [15], [2], 5000)
    found = estimate(beams, combiner.T @ at_elements)
    bounds = np.sqrt(np.diag(numerical_crb(scenario, beams.weights, [15], [2]))[:2])
    assert [found.aod_deg.std(), found.aoa_deg.std()] == pytest.approx(bounds, rel=0.05)


def test_spatial_frequency_estimates_are_azimuths():
    scenario = Scenario(
        tx=ULA(16, axis="x", azimuth=(0, 40), unknown="spatial_frequency"), snr_db=40
    )
    beams = design(scenario)
    found = estimate(beams, soundings(scenario, beams.weights, [15], count=3000))
    assert found.aod_deg.mean() == pytest.approx(15, abs=0.01)
    assert found.aod_deg.std() == pytest.approx(np.median(found.aod_std_deg), rel=0.06)


def test_raw_pilots_gain_their_energy(beams):
    rng, scenario = np.random.default_rng(0), beams.scenario
    pilots = np.exp(2j * np.pi * rng.random(16))
    clean = response(scenario.rx, 5).T @ response(scenario.tx, 15) @ beams.weights
    found = estimate(beams, clean[..., None] * pilots + noise(rng, (500, 4, 5, 16)), pilots=pilots)
    assert found.gain.mean() == pytest.approx(4, abs=0.05)
    assert found.noise_power == pytest.approx(1, rel=0.05)


def test_useless_soundings_are_flagged_and_spoil_no_others(beams):
    samples = soundings(beams.scenario, beams.weights, [15], [0], 50)
    samples[0], samples[1, 2, 3], samples[2, 0, 0] = 0, np.nan, np.inf
    samples[3] = noise(np.random.default_rng(1), (4, 5))
    samples[4] += soundings(beams.scenario, beams.weights, [19], [15])[0]
    samples[5] = soundings(beams.scenario, beams.weights, [21.5], [0])[0]
    assert estimate(beams, samples, paths=1).poor_fit.tolist() == [True] * 6 + [False] * 44
    found = estimate(beams, samples)
    assert np.isnan(found.aod_deg[:3]).all()
    assert found.poor_fit.tolist() == [True] * 4 + [False, True] + [False] * 44
    assert np.delete(found.paths.count, 5).tolist() == [0, 0, 0, 1, 2] + [1] * 44
    assert np.abs(found.aod_deg[6:] - 15).max() < 0.4
    assert estimate(beams, np.zeros((4, 5), complex)).poor_fit.all()


def test_pure_noise_is_not_a_confident_angle(beams):
    samples = noise(np.random.default_rng(0), (2000, 4, 5))
    assert estimate(beams, samples).flagged.mean() > 0.98
    assert np.mean([estimate(beams, one).flagged[0] for one in samples[:100]]) > 0.95


def test_twin_angles_are_flagged_ambiguous():
    scenario = Scenario(tx=ULA(8, spacing=2, azimuth=(-20, 20)), snr_db=30)
    beams = evaluate(scenario, np.eye(8))
    assert estimate(beams, soundings(scenario, beams.weights, [15], count=50)).ambiguous.all()
    assert not estimate(beams, soundings(scenario, beams.weights, [0], count=50)).ambiguous.any()


def test_one_beam_estimates_the_aoa_alone():
    scenario = Scenario(tx=ULA(8, azimuth=(-2, 2)), rx=LINE, objective="aoa", beams=1, snr_db=20)
    beams = design(scenario)
    found = estimate(beams, soundings(scenario, beams.weights, [1], [13], 20))
    assert found.aod_deg is None
    assert found.aoa_deg == pytest.approx(13, abs=0.1)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.full((3, 5, 4), 1j), r"shape \(3, 5, 4\).*\(count, 4, 5\)"),
        (np.full((3, 4, 5, 8), 1j), "give the pilots"),
        (np.full(20, 1j), "does not fit"),
        (np.zeros((0, 4, 5), complex), "does not fit"),
        (np.ones((3, 4, 5)), "real-valued"),
        (np.ones((3, 4, 5), complex), "real-valued"),
        ("samples.npy", "not numbers"),
    ],
)
def test_wrong_samples_are_refused(beams, samples, message):
    with pytest.raises(InputError, match=message):
        estimate(beams, samples)


def test_single_precision_and_masked_samples(beams):
    samples = soundings(beams.scenario, beams.weights, [15], [0], 20)
    masked = np.ma.array(samples.astype(np.complex64))
    masked[0] = np.ma.masked
    found = estimate(beams, masked)
    assert found.aod_deg[1:] == pytest.approx(estimate(beams, samples).aod_deg[1:], abs=1e-3)
    assert found.flagged[0]


def test_pure_noise_through_two_beams_is_flagged():
    beams = design(Scenario(tx=ULA(24, azimuth=(-4, 4)), beams=2, snr_db=10))
    assert estimate(beams, noise(np.random.default_rng(0), (2000, 2))).flagged.mean() > 0.97
