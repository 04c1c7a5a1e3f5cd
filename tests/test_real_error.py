"""The default design against matched beams, in simulated error."""

import numpy as np
import pytest
import reference
from reference import matched_beams, noise, soundings

from pilotbeam import UCA, ULA, UPA, Scenario, Table, compare, design, estimate, evaluate
from pilotbeam._bounds.scores import Scores
from pilotbeam._readers import read_responses
from pilotbeam._scenario import Link
from pilotbeam._search.baselines import matched, strongest
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.starts import matched_start
from pilotbeam._simulation.comparison import error_curve


def worst_rmse(scenario, weights, trials):
    """Over 11 true angles, ends included, with the AoA at a few places in its range."""
    arrivals = [0] if scenario.rx is None else np.linspace(*scenario.rx.azimuth, 9)[1::2]
    truths = np.linspace(*scenario.tx.azimuth, 11)
    parts = [
        soundings(scenario, weights, [aod], [a], trials // len(arrivals), 10 * i + k)
        for i, aod in enumerate(truths)
        for k, a in enumerate(arrivals)
    ]
    found = estimate(evaluate(scenario, weights), np.vstack(parts)).aod_deg.reshape(11, -1)
    return np.sqrt(np.mean((found - truths[:, None]) ** 2, axis=1).max())


def advantage(scenario, trials, placements=(True, False)):
    ours = worst_rmse(scenario, design(scenario).weights, trials)
    plain = [matched_beams(scenario, scenario.beams, ends) for ends in placements]
    return min(worst_rmse(scenario, weights, trials) for weights in plain) / ours


def design_and_matched(scenario):
    """The weights of the first two curves of `compare`."""
    ours, link = design(scenario), Link(scenario)
    theirs = strongest(matched, link, ours.beams, by_real_error=True)
    return ours.weights, theirs.weights


def simulated_gain(scenario, trials):
    link, snr_db = Link(scenario), np.array([scenario.snr_db])
    ours, theirs = (
        error_curve(Scores(link, weights), snr_db, trials).worst_rmse_deg[0]
        for weights in design_and_matched(scenario)
    )
    return theirs / ours


@pytest.mark.parametrize(
    ("snr_db", "least"), [(-15, 0.97), (-10, 0.95), (-5, 1.2), (0, 1.3), (10, 1.3)]
)
def test_the_papers_case(paper, snr_db, least):
    assert (
        advantage(paper.replace(ambiguity={"resolution": 3.82}, snr_db=snr_db), 3000, [True])
        >= least
    )


@pytest.mark.parametrize(
    ("tx", "beams"),
    [
        (ULA(16, azimuth=(-2, 2)), 3),
        (ULA(32, azimuth=(-3, 3)), 2),
        (ULA(64, azimuth=(15, 30)), 10),
        (ULA(16, azimuth=(-40, 40)), 12),
        (UCA(24, azimuth=(70, 95)), 5),
    ],
    ids=["narrow", "two beams", "large", "wide", "ring"],
)
def test_never_worse_and_clearly_better_above_threshold(tx, beams):
    assert advantage(Scenario(tx=tx, beams=beams, snr_db=-4), 1000) > 0.95
    assert advantage(Scenario(tx=tx, beams=beams, snr_db=22), 2000) > 1.12


def test_a_large_panel_beats_every_matched_layout():
    scenario = Scenario(tx=UPA((16, 16), azimuth=(-10, 10), elevation=(-5, 5)), snr_db=8)
    assert simulated_gain(scenario, 300) > 1.1


def test_prediction_and_threshold_follow_the_simulation(paper, paper_design):
    assert any("Outliers set the real error" in warning for warning in paper_design.warnings)
    for offset, low, high in [(-3, 2, np.inf), (3, 0.85, 1.05)]:
        scenario = paper.replace(snr_db=paper_design.threshold_snr_db + offset)
        scored, real = (
            evaluate(scenario, paper_design.weights),
            worst_rmse(scenario, paper_design.weights, 3000),
        )
        assert low < real / scored.bound_deg < high
        assert 0.95 < scored.predicted_rmse_deg / real < 2.2
        assert bool(scored.warnings) == (offset < 0)


def test_automatic_control_is_not_among_the_proven_constraints(paper):
    beams = design(paper.replace(ambiguity={}, beams=None, null=[{"azimuth": 120}]))
    free = design(beams.scenario.replace(ambiguity={"max_correlation": 1}))
    assert beams.lower_bound_constraints == ("null[0]",)
    assert beams.lower_bound_deg == pytest.approx(free.bound_deg, rel=2e-3)
    assert beams.beams == beams.rank


def test_comparison_is_seeded_and_its_intervals_cover(paper):
    scenario, calls = paper.replace(rx=None, snr_db=15), []
    mine = {"mine": matched_beams(scenario, 5)}
    first = compare(
        scenario, snrs_db=[15, 25], trials=400, codebooks=mine, progress=lambda *c: calls.append(c)
    )
    again, other = (
        compare(scenario.replace(seed=seed), snrs_db=[15], trials=400) for seed in (0, 1)
    )
    assert calls[-1] == (18, 18)
    assert again.curves["design"].worst_rmse_deg[0] == first.curves["design"].worst_rmse_deg[0]
    a, b = first.curves["design"], other.curves["design"]
    assert 0 < abs(a.average_rmse_deg[0] - b.average_rmse_deg[0]) < 2 * a.average_rmse_ci_deg[0]
    assert first.curves["mine"].worst_rmse_deg[0] == pytest.approx(
        worst_rmse(scenario, mine["mine"], 3000), rel=0.1
    )
    assert first.curves["strongest beam"].worst_rmse_deg[1] == pytest.approx(1, rel=0.01)
    for name, curve in first.curves.items():
        assert curve.bound_deg[0] == pytest.approx(
            reference.worst_bound(scenario, curve.weights), rel=1e-3
        ), name


def test_baselines_are_at_least_as_strong_as_the_usual_ones(paper):
    bounds = {
        n: c.bound_deg[0]
        for n, c in compare(paper.replace(snr_db=10), snrs_db=-5, trials=2).curves.items()
    }
    assert bounds["matched"] <= reference.worst_bound(paper, matched_beams(paper, 5)) * 1.001
    assert bounds["sectors"] < 0.343  # sinc filters with a rectangular window
    assert (
        bounds["design"]
        < bounds["directional and derivative"]
        < bounds["matched"]
        < bounds["sum and difference"]
    )


def held_out_rmse(beams, angles, rows, snr_db, trials=200):
    """The worst error on measured rows, each scaled to a power of 1 for each element."""
    rng, errors = np.random.default_rng(0), []
    for angle, row in zip(angles, rows, strict=True):
        signal = row / np.sqrt(np.mean(np.abs(row) ** 2)) @ beams.weights * 10 ** (snr_db / 20)
        errors.append(
            np.mean(
                (estimate(beams, signal + noise(rng, (trials, beams.beams))).aod_deg - angle) ** 2
            )
        )
    return np.sqrt(np.mean(errors)), np.sqrt(np.max(errors))


def two_bit_duel(angles, rows, fitted, azimuth, beams, trials=200):
    table = Table(angles=angles[fitted], responses=rows[fitted], azimuth=azimuth)
    scenario = Scenario(
        tx=table, beams=beams, snr_db=15, hardware={"kind": "analog", "phase_bits": 2}
    )
    grid = CostGrid.over(Link(scenario), None, with_outliers=True)
    inside = matched_start(grid, beams)  # the best of three spreads within the range
    left_out = (
        ~fitted & (angles > azimuth[0]) & (angles < azimuth[1]) & np.isfinite(rows).all(axis=1)
    )
    return [
        held_out_rmse(evaluate(scenario, weights), angles[left_out], rows[left_out], 15, trials)
        for weights in (*design_and_matched(scenario), inside)
    ]


@pytest.fixture(scope="module")
def router(public_data):
    table = read_responses(public_data / "talon-ad7200" / "array_factor_planar.csv")
    return table.angles[:, 0], table.responses


@pytest.mark.parametrize("every", [2, 6])
def test_two_bits_on_the_router_beat_matched_beams_on_unseen_rows(router, every):
    angles, rows = router
    fitted = np.arange(len(angles)) % every == 0
    ours, best_spread, inside = two_bit_duel(angles, rows, fitted, (-20, 20), 6)
    assert np.all(np.less(ours, inside))
    # The worst row is set by its own error of measurement, and there the best spread does better.
    assert ours[0] < best_spread[0]


def test_two_bits_on_a_table_with_two_rows_for_each_beamwidth():
    angles = np.arange(-45, 45.1, 0.9)
    rows = (
        reference.response(ULA(16, azimuth=(-1, 1)), angles)
        * noise(np.random.default_rng(0), 16) ** 0.2
    )
    rows += 0.02 * noise(np.random.default_rng(1), rows.shape)
    ours, *plain = two_bit_duel(angles, rows, np.arange(len(angles)) % 4 == 0, (-12, 12), 5, 2000)
    assert np.all(np.less(ours, plain))


def test_the_routers_design_holds_on_another_fit(router):
    angles, rows = router
    table = Table(angles=angles, responses=rows, azimuth=(-20, 20))
    beams = design(
        Scenario(tx=table, beams=6, snr_db=15, ambiguity={"max_correlation": 0.5, "resolution": 21})
    )
    assert beams.status == "optimal"

    near = (np.abs(angles) < 30) & np.isfinite(rows).all(axis=1)
    units = rows[near] / np.linalg.norm(rows[near], axis=1, keepdims=True)
    units *= np.exp(
        -1j * np.cumsum(np.angle(np.r_[1, np.sum(units[1:] * units[:-1].conj(), axis=1)]))
    )[:, None]
    chebyshev = np.polynomial.chebyshev
    series = chebyshev.chebfit(angles[near] / 30, units, 12)

    def bound(weights):
        x = np.linspace(-20, 20, 401) / 30
        values, slopes = (
            chebyshev.chebval(x, c).T @ weights for c in (series, chebyshev.chebder(series))
        )
        return reference.least_information(values, [slopes]).min() ** -0.5

    plain = chebyshev.chebval(np.linspace(-20, 20, 6) / 30, series).conj()
    assert bound(plain / np.linalg.norm(plain)) > 1.7 * bound(beams.weights)


def test_a_table_over_both_angles_designs_like_the_array_it_samples():
    panel = UPA((4, 5), azimuth=(0, 25), elevation=(5, 20))
    angles = (
        np.array(np.meshgrid(np.arange(-20, 46, 5.0), np.arange(-15, 41, 5.0))).reshape(2, -1).T
    )
    table = Table(
        angles=angles,
        responses=reference.response(panel, *angles.T),
        azimuth=(0, 25),
        elevation=(5, 20),
    )
    ideal = Scenario(tx=panel, ambiguity={"max_correlation": 1})
    beams = design(ideal.replace(tx=table))
    assert reference.worst_bound(ideal, beams.weights) == pytest.approx(
        design(ideal).bound_deg, rel=3e-3
    )


def test_beams_that_measure_nothing_never_win():
    hardware = {"kind": "analog", "phase_bits": 3}
    narrow = design(Scenario(tx=ULA(8, azimuth=(5, 5.3)), beams=3, hardware=hardware, time_limit=3))
    faint = design(Scenario(tx=ULA(32, azimuth=(10, 15)), beams=2, snr_db=-25))
    assert narrow.gap < 0.5
    plain = [matched_beams(faint.scenario, 2, ends) for ends in (True, False)]
    assert faint.bound_deg < 1.5 * max(reference.worst_bound(faint.scenario, w) for w in plain)


@pytest.mark.parametrize(("snr_db", "least"), [(-5, 0.95), (5, 0.95), (15, 1.5)])
def test_the_default_design_on_the_router(router, snr_db, least):
    table = Table(angles=router[0], responses=router[1], azimuth=(-20, 20))
    assert simulated_gain(Scenario(tx=table, beams=6, snr_db=snr_db), 600) > least
