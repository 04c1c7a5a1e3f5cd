"""The convex design. Reference optima in expected.csv were found with CVXPY and SCS."""

import csv

import numpy as np
import pytest
import reference
from peer import solve_program
from reference import CASES, assert_meets_constraints, derivatives, grid, response, worst_bound

from pilotbeam import (
    UCA,
    ULA,
    UPA,
    InfeasibleError,
    Positions,
    Scenario,
    design,
    evaluate,
    load_scenario,
)
from pilotbeam._solver import interior_point

EXPECTED = list(csv.DictReader((CASES / "expected.csv").read_text().splitlines()))


def limited(limit, **keys):
    return Scenario(ambiguity={"max_correlation": limit}, **keys)


def assert_certified(scenario, beams):
    assert beams.status == "optimal"
    assert beams.bound_deg == pytest.approx(worst_bound(scenario, beams.weights), rel=3e-4)
    assert 0 <= beams.gap < 0.002
    assert beams.certificate.recheck(scenario) >= beams.lower_bound_deg * (1 - 1e-9)
    assert_meets_constraints(scenario, beams)


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["case"])
def test_reference_optima(row):
    scenario = load_scenario(CASES / f"{row['case']}.toml")
    beams = design(scenario)
    assert_certified(scenario, beams)
    slack = 1 if row["case"] == "upa8x8" else 1.002
    assert float(row["lower_deg"]) * 0.9995 <= beams.bound_deg <= float(row["achieved_deg"]) * slack
    assert beams.rank == int(row["rank"])
    assert beams.gain_db == pytest.approx(float(row["worst_gain_db"]), abs=0.15)


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    centre, half = rng.uniform(-25, 25), rng.uniform(5, 14)
    keys = {"azimuth": (centre - half, centre + half)}
    two_angles = seed % 4 == 3
    if two_angles:
        keys["elevation"] = (20, 20 + rng.uniform(5, 20))
    scattered = Positions(positions=rng.uniform(-1.2, 1.2, (8, 3)), **keys)
    if two_angles:
        tx = [UPA((3, 3), **keys), UPA((2, 4), **keys), scattered][seed % 3]
    else:
        tx = [ULA(8, spacing=0.6, **keys), UCA(10, **keys), scattered][seed % 3]
    request = {
        "tx": tx,
        "ambiguity": {"max_correlation": [1, 0.6, 0.35][rng.integers(3)], "resolution": 1.7 * half},
    }
    if rng.random() < 0.6:
        request["rx"] = ULA(8, azimuth=(-8, 8), rf_chains=[None, 4][seed % 2])
        request["objective"] = ["aod", "aoa", "joint"][rng.integers(3)]
    if rng.random() < 0.5:
        request["attenuate"] = [
            {"azimuth": (centre + half + 25, centre + half + 35), "elevation": 0, "db": 15}
        ]
    if rng.random() < 0.5:
        request["null"] = [{"azimuth": centre - half - 25, "elevation": 0}]
    return Scenario(**request)


def cvxpy_bound(scenario):
    tx = scenario.tx
    where = grid(tx, 6 if isinstance(tx.elevation, tuple) else 41)
    aod_factor, aoa_factor = reference.receiver_factors(scenario)
    apart = reference.separations(tx, *where) >= scenario.ambiguity.resolution - 1e-9
    information, matrix = solve_program(
        response(tx, *where),
        derivatives(response, tx, *where),
        aod_factor=None if scenario.objective == "aoa" else aod_factor,
        aoa_factor=None if scenario.objective == "aod" else aoa_factor,
        pairs=np.nonzero(np.triu(apart)),
        max_correlation=scenario.ambiguity.max_correlation,
        zones=[
            (response(tx, np.linspace(*z.azimuth, 21), 0), 10 ** (-z.db / 10))
            for z in scenario.attenuate
        ],
        nulls=response(tx, scenario.null[0].azimuth, 0) if scenario.null else None,
        eps=1e-6,
    )
    values, vectors = np.linalg.eigh(matrix)
    return reference.root_bound(information, scenario), vectors * np.sqrt(np.maximum(values, 0))


@pytest.mark.parametrize("seed", range(20))
def test_random_scenarios_agree_with_cvxpy(seed):
    scenario = random_scenario(seed)
    beams = design(scenario)
    assert_certified(scenario, beams)
    on_its_grid, weights = cvxpy_bound(scenario)
    assert beams.bound_deg >= on_its_grid * (1 - 2e-4)

    # Between its grid points the peer exceeds the limit a little. Given as much, we do as well.
    reached = evaluate(scenario, weights)
    limit = max(reached.max_correlation, scenario.ambiguity.max_correlation)
    relaxed = design(scenario.replace({"ambiguity.max_correlation": limit}))
    assert relaxed.bound_deg <= reached.bound_deg * 1.002


@pytest.mark.parametrize(
    "scenario",
    [
        limited(
            0.3,
            tx=ULA(32, azimuth=(3, 6.5)),
            attenuate=[{"azimuth": (12, 30), "db": 60}],
            null=[{"azimuth": -4}] * 2,
        ),
        limited(
            0.1,
            tx=ULA(64, azimuth=(-5, 6)),
            objective="aoa",
            rx=ULA(4, azimuth=(-9, 9)),
            null=[{"azimuth": -8}],
        ),
        limited(1, tx=ULA(16, azimuth=(20, 20.05))),
        limited(0.5, tx=UCA(16, azimuth=(170, -160))),
        limited(0.6, tx=UCA(8, azimuth=(0, 360))),
        limited(0.5, tx=ULA(16, azimuth=(150, 170), elevation=25)),
        limited(
            0.4,
            tx=UPA((6, 8), azimuth=(-15, 15), elevation=(30, 50)),
            attenuate=[{"azimuth": (-15, 15), "elevation": (-20, -5), "db": 25}],
        ),
    ],
    ids=["deep zone", "many optima", "narrow", "across 180", "full circle", "behind", "patch"],
)
def test_hard_requests_are_certified(scenario):
    assert_certified(scenario, design(scenario))


def test_certificate_rechecks_in_plain_numpy(paper, paper_design):
    proof, total, value = paper_design.certificate, 0, 0
    for (angle,), dual in zip(
        np.degrees(proof.points["information"]), proof.multipliers["information"], strict=True
    ):
        rows = np.vstack([response(paper.tx, angle), *derivatives(response, paper.tx, angle, 0)])
        total, value = total + rows.conj().T @ dual @ rows, value + dual[1, 1].real
        assert np.linalg.eigvalsh(dual)[0] > -1e-12
    mask = np.array([[0.6**0.5, 1], [1, 0.6**0.5]])
    for pair, dual in zip(
        np.degrees(proof.points["correlation"]), proof.multipliers["correlation"], strict=True
    ):
        assert np.ptp(pair) >= 3.82 - 1e-6
        rows = response(paper.tx, pair)
        total = total + rows.conj().T @ (mask * dual) @ rows
    information = reference.receiver_factors(paper)[0] * np.linalg.eigvalsh(total)[-1] / value
    assert reference.root_bound(information, paper) == pytest.approx(
        paper_design.lower_bound_deg, rel=1e-5
    )


def test_default_is_as_few_beams_as_the_rank(paper, paper_design):
    fewest = design(paper.replace(beams=None))
    assert fewest.weights.shape == (30, 4)
    assert fewest.bound_deg == pytest.approx(paper_design.bound_deg, rel=1e-3)


def test_recovery_is_repeatable_or_random_on_request(paper, paper_design):
    np.testing.assert_array_equal(design(paper).weights, paper_design.weights)
    first, second = (design(paper.replace(recovery="bendel-mickey", seed=seed)) for seed in (1, 2))
    assert not np.allclose(first.weights, second.weights, atol=1e-3)
    for beams in (first, second):
        assert_certified(paper, beams)
        np.testing.assert_allclose(
            *(w @ w.conj().T for w in (beams.weights, paper_design.weights)), atol=1e-8
        )


def test_results_are_frozen(paper_design):
    with pytest.raises(ValueError, match="read-only"):
        paper_design.weights[0, 0] = 0
    with pytest.raises(AttributeError):
        paper_design.bound_deg = 0


def test_spatial_frequency_is_as_well_known_at_endfire_as_at_broadside():
    half = np.degrees(np.arcsin((1 - np.sin(np.radians(60))) / 2))
    endfire, broadside = (
        design(limited(1, tx=ULA(16, azimuth=azimuth, unknown="spatial_frequency")))
        for azimuth in [(60, 90), (-half, half)]
    )
    assert endfire.bound_deg == pytest.approx(broadside.bound_deg, rel=1e-3)
    assert endfire.bound_deg == pytest.approx(
        design(limited(1, tx=ULA(16, azimuth=(-half, half)))).bound_deg, rel=5e-3
    )
    assert endfire.bound_spatial_frequency == pytest.approx(np.radians(endfire.bound_deg) / 2)


def test_directional_elements_let_a_zone_lie_on_the_mirror_image():
    tx = ULA(16, azimuth=(-10, 10), pattern="tr38901")
    beams = design(limited(1, tx=tx, attenuate=[{"azimuth": (160, 200), "db": 20}]))
    assert beams.status == "optimal"
    assert beams.attenuation_db[0] >= 20


def test_a_stalled_solver_says_so(paper, monkeypatch):
    monkeypatch.setattr(interior_point, "MAX_ITERATIONS", 3)
    beams = design(paper)
    assert beams.status == "stalled"
    assert any("stalled" in warning for warning in beams.warnings)
    assert beams.lower_bound_deg <= 0.17678
    assert_meets_constraints(paper, beams)


def test_contradictory_constraints_are_proven_so():
    scenario = limited(
        0.1, tx=ULA(3, azimuth=(-40, 40)), attenuate=[{"azimuth": (45, 80), "db": 30}]
    )
    with pytest.raises(
        InfeasibleError, match=r"max_correlation, attenuate\[0\]: .* cannot all hold"
    ):
        design(scenario)


def test_grating_lobes_are_a_warning_when_ambiguity_is_accepted():
    beams = design(limited(1, tx=ULA(8, spacing=2, azimuth=(-20, 20))))
    assert "grating lobes" in beams.warnings[0]
    assert beams.threshold_snr_db == np.inf
