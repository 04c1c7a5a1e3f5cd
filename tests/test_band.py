"""Squint and wavefronts in responses, bounds and designs."""

import cvxpy as cp
import numpy as np
import pytest

import pilotbeam as pb
from pilotbeam._scenario import Link
from pilotbeam._search.cost import Stage, cost
from pilotbeam._search.grid import CostGrid

LIGHT = 299_792_458.0
BAND = {"carrier_hz": 140e9, "spacing_hz": 10e9 / 32, "subcarriers": 32}


def line(elements, azimuth, offsets_hz=0.0, distance_m=None, carrier_hz=140e9):
    """A half-wave line along y, from path lengths: shape (..., offsets, elements)."""
    y = (np.arange(elements) - (elements - 1) / 2) * LIGHT / carrier_hz / 2
    sine = np.sin(azimuth)[..., None, None]
    lead = y * sine
    if distance_m:
        lead = distance_m - np.sqrt(distance_m**2 + y**2 - 2 * distance_m * y * sine)
    return np.exp(2j * np.pi * lead * (carrier_hz + np.reshape(offsets_hz, (-1, 1))) / LIGHT)


@pytest.mark.parametrize("distance", [None, 0.3])
@pytest.mark.parametrize("kind", ["ula", "table"])
def test_responses_across_a_band_follow_path_lengths(kind, distance):
    keys = {"azimuth": (25, 35), "distance_m": distance}
    tx = pb.ULA(24, **keys)
    if kind == "table":
        rows = np.arange(-20, 80.0)
        tx = pb.Table(angles=rows, responses=line(24, np.radians(rows))[:, 0], **keys)
    link = Link(pb.Scenario(tx=tx, band=BAND | {"spacing_hz": 1e8, "subcarriers": 100}))
    offsets, angles = link.band.offsets_hz, np.radians([26, 33])
    jets = link.tx.across(link.band.scales(offsets), angles[:, None]).swapaxes(2, 3)
    before, here, after = (line(24, angles + h, offsets, distance) for h in (-1e-6, 0, 1e-6))
    tolerance = 1e-7 if kind == "ula" else 2e-3
    assert np.abs(jets[:, 0] - here).max() < tolerance
    assert np.abs(jets[:, 1] - (after - before) / 2e-6).max() < 40 * tolerance


def test_a_few_nodes_stand_for_any_set_of_subcarriers():
    offsets = 3e5 * np.random.default_rng(0).permutation(900)[:200]
    band = {"carrier_hz": 28e9, "offsets_hz": offsets}
    band = Link(pb.Scenario(tx=pb.ULA(8, azimuth=(-5, 5)), band=band)).band
    nodes, weights, matrix = band.quadrature(9)
    assert band.period_s == pytest.approx(1 / 3e5)
    assert np.allclose(matrix.T @ matrix, np.eye(9))
    heard = np.exp(-2j * np.pi * offsets * 1e-9) / 200**0.5
    assert np.allclose(heard @ matrix, np.sqrt(weights) * np.exp(-2j * np.pi * nodes * 1e-9))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"band.carrier_hz": None}, "band.carrier_hz: missing"),
        ({"band.spacing_hz": None}, "band.spacing_hz: missing"),
        ({"band.offsets_hz": [0, 1e6]}, "cannot be combined"),
        ({"band": {"carrier_hz": 28e9, "offsets_hz": [28e9, 28.1e9]}}, "count offsets from"),
        ({"band": {"carrier_hz": 28e9, "offsets_hz": [1e6, 1e6]}}, "each of them once"),
        ({"tx.frequency_hz": 28e9}, "140 GHz, but tx.frequency_hz is 28 GHz"),
        ({"radio.report": "power"}, "no phase to read a delay"),
        ({"band": None}, "tx.distance_m: it needs the wavelength"),
        ({"tx.distance_m": 0.01}, "less than the array's own size"),
        ({"subcarriers": 4}, r"belongs in the section \[band\]"),
    ],
)
def test_what_makes_no_sense_is_refused(changes, words):
    scenario = pb.Scenario(tx=pb.ULA(24, azimuth=(25, 35), distance_m=2), band=BAND)
    with pytest.raises(pb.InputError, match=words):
        scenario.replace(changes)


def offsets_of(band):
    return band["spacing_hz"] * (np.arange(band["subcarriers"]) - (band["subcarriers"] - 1) / 2)


def numerical_bounds(weights, azimuth, offsets, snr, distance):
    """Of the angle in degrees and the delay in seconds, from differences of every sample."""

    def samples(x):
        sent = line(len(weights), np.array(x[0]), offsets, distance) @ weights
        turns = np.exp(-2j * np.pi * offsets * x[1] * 1e-9)[:, None]
        return ((x[2] + 1j * x[3]) * sent * turns).ravel() / len(offsets) ** 0.5

    at = np.array([azimuth, 0.3, snr**0.5, 0])
    slopes = np.array([(samples(at + h) - samples(at - h)) / 2e-7 for h in 1e-7 * np.eye(4)])
    angle, delay = np.diag(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real))[:2] ** 0.5
    return np.degrees(angle), delay * 1e-9


@pytest.fixture(scope="module")
def near():
    tx = pb.ULA(256, azimuth=(29, 31), distance_m=5)
    return pb.design(pb.Scenario(tx=tx, beams=12, snr_db=10, band=BAND))


def test_a_design_under_squint_beats_matched_beams_and_has_the_bounds_it_states(near, tmp_path):
    angles = np.radians(np.linspace(29, 31, 41))
    bounds = np.array([numerical_bounds(near.weights, a, offsets_of(BAND), 10, 5) for a in angles])
    assert near.bound_at(np.degrees(angles)) == pytest.approx(bounds[:, 0], rel=1e-3)
    assert [near.bound_deg, near.delay_bound_s] == pytest.approx(
        bounds.max(axis=0), rel=5e-3, abs=0
    )
    assert near.predicted_rmse_deg < 0.8 * near.matched_rmse_deg < 0.8 * 0.0115
    assert near.certificate.recheck(near.scenario) == pytest.approx(near.lower_bound_deg)
    assert not near.warnings
    pb.save_design(near, tmp_path / "near.npz")
    loaded = pb.load_design(tmp_path / "near.npz")
    assert loaded.scenario == near.scenario
    assert loaded.lower_bound_deg == pytest.approx(near.lower_bound_deg)


def test_the_optimum_under_squint_is_that_of_cvxpy():
    band = {"carrier_hz": 140e9, "spacing_hz": 12e9, "subcarriers": 4}
    keys = {"ambiguity": {"max_correlation": 1}, "attenuate": [{"azimuth": 5, "db": 20}]}
    ours = pb.design(pb.Scenario(tx=pb.ULA(6, azimuth=(40, 55)), band=band, **keys))
    matrix, offsets = cp.Variable((6, 6), hermitian=True), offsets_of(band)

    def inner(first, second):
        return cp.sum(cp.multiply(first.T @ second.conj() / 4, matrix))

    least, zone = cp.Variable(), line(6, np.radians(5), offsets)
    constraints = [matrix >> 0, cp.real(cp.trace(matrix)) == 1]
    for angle in np.radians(np.linspace(40, 55, 7)):
        before, here, after = (line(6, angle + h, offsets) for h in (-1e-6, 0, 1e-6))
        rows = [(after - before) / 2e-6, here, 1j * here, 1j * here * offsets[:, None] / 1e10]
        fisher = cp.bmat([[cp.real(inner(a, b)) for b in rows] for a in rows])
        constraints += [fisher >> least * np.diag([1, 0, 0, 0])]
        constraints += [cp.real(inner(here, here) - 100 * inner(zone, zone)) >= 0]
    best = np.degrees(
        (2 * cp.Problem(cp.Maximize(least), constraints).solve("SCS", eps=1e-6)) ** -0.5
    )
    assert ours.status == "optimal"
    assert [ours.bound_deg, ours.lower_bound_deg] == pytest.approx([best, best], rel=3e-3)


@pytest.mark.parametrize("radio", [{}, {"phase_drift_deg": 9, "element_error_deg": 8}])
def test_the_cost_under_squint_has_its_gradient(radio):
    keys = {"band": BAND, "radio": radio, "attenuate": [{"azimuth": 5, "db": 20}]}
    link = Link(pb.Scenario(tx=pb.ULA(12, azimuth=(30, 50)), snr_db=8, **keys))
    grid, rng = CostGrid.over(link, None, with_outliers=True), np.random.default_rng(0)
    weights, step = rng.normal(size=(2, 12, 6)).view(complex) / 8
    ahead, behind = (cost(grid, weights + h * step, Stage(5, 1))[0] for h in (1e-3, -1e-3))
    slope = 2 * np.vdot(cost(grid, weights, Stage(5, 1))[1], step).real
    assert slope == pytest.approx((ahead - behind) / 2e-3, rel=5e-3)


def test_a_table_with_several_frequencies_is_used_across_the_band(tmp_path):
    def truth(azimuth, offsets):  # Each element has a feed and a slope in gain of its own.
        feeds = np.exp(np.outer(offsets / 1e10, np.linspace(-1, 1, 8) ** 2 * (0.4 + 2j) - 4j))
        return line(8, np.radians(azimuth), offsets) * feeds

    angles, held = np.arange(0, 61, 3.0), np.arange(-7.5e9, 8e9, 2.5e9) + 1e9
    values = truth(angles, held).reshape(-1, 8)
    columns = [np.repeat(angles, len(held)), np.tile(140e9 + held, len(angles)), values.view(float)]
    header = "azimuth_deg,frequency_hz," + ",".join(f"re_{n},im_{n}" for n in range(8))
    np.savetxt(
        tmp_path / "t.csv", np.column_stack(columns), delimiter=",", header=header, comments=""
    )
    tx = pb.Table(tmp_path / "t.csv", azimuth=(25, 35), frequency_hz=141e9)
    beams = pb.design(pb.Scenario(tx=tx, band=BAND, beams=3))
    pb.save_design(beams, tmp_path / "t.npz")
    for scenario in (beams.scenario, pb.load_design(tmp_path / "t.npz").scenario):
        link, offsets = Link(scenario), offsets_of(BAND)
        found = link.tx.across(link.band.scales(offsets), np.radians([[28.0]]))[0, 0].T
        ratios = found / truth(np.array(28.0), offsets)
        assert np.abs(ratios / ratios.mean() - 1).max() < 5e-3


def test_a_large_array_without_a_band_or_a_distance_is_warned_of(near):
    tx = pb.ULA(256, azimuth=(29, 31), frequency_hz=140e9)
    squint, wavefront = pb.evaluate(pb.Scenario(tx=tx, snr_db=20), near.weights).warnings[:2]
    assert "band of 2.1 GHz" in squint
    assert "beyond about 53 m" in wavefront
