"""Bounds, predicted errors and the smooth cost, against independent numerics."""

from dataclasses import replace

import numpy as np
import pytest
import reference
from reference import noise, numerical_crb
from scipy.special import i0e
from scipy.stats import ncx2

from pilotbeam import UCA, ULA, UPA, Positions, Scenario, design, evaluate
from pilotbeam._bounds.outliers import pair_error
from pilotbeam._bounds.scores import Scores
from pilotbeam._scenario import Link
from pilotbeam._search.cost import Stage, cost
from pilotbeam._search.grid import CostGrid
from pilotbeam._simulation.comparison import error_curve


def random_weights(rng, scenario, beams=5):
    weights = noise(rng, (len(reference.positions(scenario.tx)), beams))
    return weights / np.linalg.norm(weights)


@pytest.mark.parametrize("seed", range(12))
def test_bounds_invert_the_fisher_matrix(seed):
    rng = np.random.default_rng(seed)
    aod, aoa, tiny = rng.uniform(-60, 60), rng.uniform(-60, 60), np.array([0, 1e-5])
    tx = [ULA, UCA][seed % 2](9, azimuth=aod + tiny, elevation=rng.uniform(-30, 30))
    if seed % 3 == 0:
        tx = Positions(positions=rng.normal(size=(6, 3)) + 5, azimuth=aod + tiny)
    receiver = [{}, {"rf_chains": 4}, {"combiner": noise(rng, (8, 3))}][seed // 4]
    scenario = Scenario(
        tx=tx, rx=ULA(8, azimuth=aoa + tiny, **receiver), snr_db=7, objective="joint"
    )
    weights = random_weights(rng, scenario)
    found, crb = evaluate(scenario, weights), numerical_crb(scenario, weights, [aod], [aoa])
    assert [found.aod_bound_deg, found.aoa_bound_deg] == pytest.approx(
        np.sqrt(np.diag(crb)[:2]), rel=1e-4
    )
    assert found.bound_deg == max(found.aod_bound_deg, found.aoa_bound_deg)


@pytest.mark.parametrize("seed", range(4))
def test_two_angle_bounds_are_the_worst_direction_in_arcs(seed):
    rng = np.random.default_rng(seed)
    angles, tiny = rng.uniform(15, 60, (2, 2)), np.array([0, 1e-5])
    patches = [{"azimuth": az + tiny, "elevation": el + tiny} for az, el in angles]
    scenario = Scenario(tx=UPA((3, 5), **patches[0]), rx=UCA(7, **patches[1]), objective="joint")
    weights = random_weights(rng, scenario)
    found, crb = evaluate(scenario, weights), numerical_crb(scenario, weights, *angles.tolist())
    for bound, block, (_, elevation) in zip(
        [found.aod_bound_deg, found.aoa_bound_deg],
        [crb[:2, :2], crb[2:4, 2:4]],
        angles,
        strict=True,
    ):
        arcs = np.diag([np.cos(np.radians(elevation)), 1])
        assert bound == pytest.approx(
            np.sqrt(np.linalg.eigvalsh(arcs @ block @ arcs)[-1]), rel=1e-4
        )


@pytest.mark.parametrize("seed", range(6))
def test_worst_cases_hold_over_the_continuous_range(seed):
    tx = (
        ULA(24, azimuth=(5, 40)) if seed % 2 else UPA((5, 6), azimuth=(-20, 25), elevation=(10, 40))
    )
    scenario = Scenario(tx=tx, ambiguity={"resolution": 17})
    weights = random_weights(np.random.default_rng(seed), scenario, 6)
    found = evaluate(scenario, weights)
    assert -1e-4 < found.bound_deg / reference.worst_bound(scenario, weights) - 1 < 5e-3
    assert -2e-4 < found.max_correlation - reference.worst_correlation(scenario, weights, 17) < 0.03


def test_default_resolution_is_the_first_null():
    found = evaluate(Scenario(tx=ULA(30, azimuth=(-5, 5))), np.eye(30))
    assert found.resolution_deg == pytest.approx(2 * np.degrees(np.arcsin(1 / 30)), rel=1e-3)


def test_one_beam_has_no_aod_bound():
    assert evaluate(Scenario(tx=ULA(8, azimuth=(-5, 5))), np.ones(8)).bound_deg == np.inf


def test_pair_error_is_within_a_quarter_of_the_marcum_formula():
    energy, alike = np.meshgrid([0.5, 3, 10, 30], [0, 0.2, 0.5, 0.8, 0.97])
    a, b = (np.sqrt(energy / 2 * (1 + sign * np.sqrt(1 - alike**2))) for sign in (-1, 1))
    exact = ncx2.sf(b**2, 2, a**2 + 1e-12) - 0.5 * np.exp(-((a - b) ** 2) / 2) * i0e(a * b)
    ratio = pair_error(energy, alike) / exact
    assert 1 / 1.25 < ratio.min() <= ratio.max() < 1.25


@pytest.mark.parametrize("limit", [0.2, "auto"])
@pytest.mark.parametrize("elevation", [0, (10, 20)])
def test_cost_gradient_matches_finite_differences(limit, elevation):
    scenario = Scenario(
        tx=UPA((3, 6), azimuth=(-15, 15), elevation=elevation),
        rx=ULA(6, azimuth=(-10, 10)),
        objective="joint",
        ambiguity={"max_correlation": limit, "resolution": 12},
        attenuate=[{"azimuth": (40, 60), "db": 10}],
        null=[{"azimuth": -50, "elevation": 0}],
    )
    link, rng = Link(scenario), np.random.default_rng(0)
    for samples_of in (link, link.unconstrained()):
        samples = CostGrid.over(samples_of, None, with_outliers=limit == "auto")
        weights, change, stage = (
            random_weights(rng, scenario),
            1e-4 * random_weights(rng, scenario),
            Stage(3, 0.05),
        )
        rise = cost(samples, weights + change, stage)[0] - cost(samples, weights - change, stage)[0]
        assert rise / 2 == pytest.approx(
            2 * np.vdot(cost(samples, weights, stage)[1], change).real, rel=5e-3
        )


@pytest.mark.parametrize(
    "radio",
    [
        {},
        {"phase_drift_deg": 30, "phase_noise_deg": 60},
        {"phase_noise_deg": 10, "element_error_deg": 15, "element_error_db": 1, "scatter_db": -5},
        {"report": "power", "element_error_deg": 10},
        {"report": "power", "report_error_db": 2, "report_strongest": 3},
    ],
    ids=lambda radio: " ".join(radio),
)
@pytest.mark.parametrize("elevation", [0, (10, 20)])
def test_each_measurements_gradient_matches_finite_differences(radio, elevation):
    tx = UPA((3, 6), azimuth=(-25, 25), elevation=elevation, pattern="cosine")
    link, rng = Link(Scenario(tx=tx, snr_db=15, radio=radio)), np.random.default_rng(0)
    grid = CostGrid.over(link, None, with_outliers=True)
    grid = replace(grid, preference=0.5 * (not radio))
    weights, change = (size * random_weights(rng, link.scenario) for size in (1, 1e-4))
    rise = (
        cost(grid, weights + change, Stage(3, 0))[0] - cost(grid, weights - change, Stage(3, 0))[0]
    )
    slope = 2 * np.vdot(cost(grid, weights, Stage(3, 0))[1], change).real
    assert rise / 2 == pytest.approx(slope, rel=1e-2)


@pytest.mark.parametrize(
    ("tx", "beams"),
    [
        (UPA((4, 4), azimuth=(-5, 5), elevation=(-6, 6)), 4),
        (UCA(16, azimuth=(20, 30), elevation=(30, 40)), 4),
        (ULA(8, azimuth=(20, 23)), 2),
        (UCA(24, azimuth=(80, 84)), 3),
    ],
    ids=["panel", "ring in two angles", "line", "ring"],
)
def test_the_error_in_a_narrow_range_is_predicted_at_every_snr(tx, beams):
    weights = design(Scenario(tx=tx, beams=beams, snr_db=10)).weights
    for snr_db in (-10, 0, 10):
        scenario = Scenario(tx=tx, snr_db=snr_db)
        found, link = evaluate(scenario, weights), Link(scenario)
        scores = Scores(link, weights)
        real = error_curve(scores, np.array([snr_db]), 300).worst_rmse_deg[0]
        assert 0.8 < found.predicted_rmse_deg / real < 1.2
        assert not any("Outliers" in warning for warning in found.warnings)


def test_no_predicted_error_exceeds_the_range():
    scenario = Scenario(tx=ULA(32, azimuth=(-20, 20)), snr_db=-60)
    for weights in (np.ones((32, 2)), np.eye(32)):
        assert 40 / 3**0.5 * 0.9 < evaluate(scenario, weights).predicted_rmse_deg < 40 / 2**0.5
