"""The core on its own: each noise against its draws, and each fast path against the general one."""

from dataclasses import replace

import numpy as np
import pytest
from reference import noise as white

from pilotbeam import UCA, ULA, UPA, Scenario
from pilotbeam._arrays.geometry import phasors
from pilotbeam._core import Imperfections, Noise, noise_of
from pilotbeam._core.peaks import peaks
from pilotbeam._core.prior import Prediction, Ranges
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import inverted, unit_noise
from pilotbeam._scenario import Link

BEAMS, DRAWS = 6, 40_000
RADIOS = {
    "white": Imperfections(),
    "phase noise": Imperfections(phase_noise=0.1),
    "powers": Imperfections("power"),
    "powers with errors": Imperfections("power", report_error=0.1),
    "powers over a floor": Imperfections("power", report_error=0.05, floor=30.0),
}
each_radio = pytest.mark.parametrize("radio", RADIOS.values(), ids=RADIOS)


def beams_of(end):
    """Matched beams spread over the range, as a manifold."""
    tx = Link(Scenario(tx=end)).tx
    aims = np.random.default_rng(1).uniform(
        tx.region.lower, tx.region.upper, (BEAMS, 1 + bool(end.elevation))
    )
    weights = tx.values(aims).conj().T
    return tx.through(weights / np.linalg.norm(weights))


@pytest.fixture(scope="module")
def line():
    return beams_of(ULA(8, azimuth=(-9, 9)))


def drawn(radio, beams, point, gain, count=DRAWS):
    """The radio's noise, its soundings of one path, and that path's jets for each."""
    noise, jets = noise_of(radio, beams, 1.0), beams.jets(np.array([point])).repeat(count, axis=0)
    return noise, noise.draw(np.random.default_rng(0), gain * jets[:, :1])[:, 0], jets


@each_radio
def test_a_deviance_counts_half_a_unit_for_each_real_number(line, radio):
    """The model counts noise in a floor too, which the draws do not have. So it errs low there."""
    noise, seen, jets = drawn(radio, line, [0.02], 12)
    numbers, least = BEAMS * (1 if radio.reports_power else 2), 0.8 if radio.floor else 0.95
    assert least < noise.deviance(seen, 12 * jets[:, 0]).value.mean() / (numbers / 2) < 1.05
    freedom = noise.freedom(seen[:1, None], 0)[0]
    assert least < noise.fit(seen, jets, None).deviance.mean() / (freedom / 2) < 1.05


@each_radio
def test_the_information_is_that_of_a_numerical_fisher_matrix(line, radio):
    """By finite differences of the deviance, over the angle and the gain.

    Reports that err have a deviance with heavy tails. So the matrix is H J⁻¹ H, with the scores'
    covariance J and the mean curvature H, which is Fisher's wherever the deviance is exact.
    """
    noise, seen, jets = drawn(radio, line, [0.02], 12)
    steps = np.diag([1e-4, 1e-2, 1e-2])[: 2 if radio.reports_power else 3]

    def deviance(change):
        values = line.values(np.array([[0.02 + change[0]]]))
        return noise.deviance(seen, (12 + change[1] + 1j * change[2]) * values + 0 * seen).value

    def slopes(at):
        return np.array([(deviance(at + s) - deviance(at - s)) / (2 * s.sum()) for s in steps])

    scores = slopes(0)
    curvature = np.array([np.mean(slopes(s) - slopes(-s), axis=1) / (2 * s.sum()) for s in steps])
    fisher = curvature @ np.linalg.solve(np.cov(scores), curvature)
    assert np.all(np.abs(scores.mean(axis=1)) < 0.15 * scores.std(axis=1))
    ours = 2 * 12**2 * noise.information(jets[:1], 12**2, None).matrix.item()
    assert 0.95 < 1 / np.linalg.inv(fisher)[0, 0] / ours < (1.25 if radio.floor else 1.05)
    assert noise.fit(seen, jets, None).fisher.mean() == pytest.approx(ours, rel=0.05)


@pytest.mark.parametrize(
    "radio",
    [*RADIOS.values(), Imperfections(drift=0.5), Imperfections("power", strongest=4)],
    ids=[*RADIOS, "drift", "the strongest powers"],
)
def test_peaks_scatter_as_their_curvature_says(line, radio):
    noise, seen, _ = drawn(radio, line, [0.02], 30, 4000)
    signal = Signal.of(line, None)
    found = peaks(signal, noise, Ranges(signal, noise), seen[:, None], rivals=False)
    scaled = (found.points[:, 0] - 0.02) * np.sqrt(found.fisher[:, 0, 0])
    assert np.quantile(np.abs(scaled), 0.683) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    "end", [ULA(8, azimuth=(-9, 9)), UPA((4, 4), azimuth=(-9, 9), elevation=(-9, 9))]
)
def test_closed_forms_in_white_noise_agree_with_least_squares(end):
    beams, rng = beams_of(end), np.random.default_rng(0)
    noise, jets = noise_of(Imperfections(), beams, 1.0), beams.jets(beams.grid(3))
    seen = 5j * jets[:, 0] + white(rng, jets[:, 0].shape)
    fast, general = noise.fit(seen, jets, None), Noise.fit(noise, seen, jets, None)
    for name in ["deviance", "gain", "sensitivity", "slope", "curvature", "fisher"]:
        assert getattr(fast, name) == pytest.approx(getattr(general, name), rel=1e-6, abs=1e-6)
    fast, general = noise.information(jets, 9, None), Noise.information(noise, jets, 9, None)
    assert fast.matrix == pytest.approx(general.matrix, abs=1e-6)
    by_matrix = fast.matrix + rng.random((len(jets), 1, 1))
    assert fast.gradient(by_matrix)[0] == pytest.approx(general.gradient(by_matrix)[0], abs=1e-6)
    points = beams.grid(3)
    least = Noise.least_information(noise, beams, points, 9)
    assert noise.least_information(beams, points, 9) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("chains", [1, 4])
def test_polynomials_and_scoring_reach_the_top_of_an_exhaustive_grid(line, chains):
    rx = Link(Scenario(tx=ULA(4, azimuth=(-20, 20)))).tx if chains > 1 else None
    signal, noise = Signal.of(line, rx), noise_of(Imperfections(), line, 1.0)
    ends = [end.values(end.region.grid((401,))) for end in signal.ends.values()]
    tx, rx = ends if chains > 1 else (ends[0], np.ones((1, 1)))
    seen = 4 * np.outer(rx[len(rx) // 3], tx[250]) + white(
        np.random.default_rng(0), (40, chains, BEAMS)
    )
    tx, rx = (b.conj() / np.linalg.norm(b, axis=1, keepdims=True) for b in (tx, rx))
    least = np.sum(np.abs(seen) ** 2, (1, 2)) - np.max(np.abs(rx @ seen @ tx.T), (1, 2)) ** 2
    prior = Ranges(signal, noise)
    assert prior.polynomials
    fast = peaks(signal, noise, prior, seen, rivals=True)
    prior.polynomials = ()
    general = peaks(signal, noise, prior, seen, rivals=True)
    assert fast.deviance == pytest.approx(least, abs=0.02)
    assert general.deviance == pytest.approx(least, abs=0.02)
    assert fast.fisher == pytest.approx(general.fisher, rel=0.1)


@each_radio
def test_a_flat_prediction_finds_the_peak_that_the_range_does(line, radio):
    noise, seen, _ = drawn(radio, line, [0.02], 30, 500)
    signal, seen, count = Signal.of(line, None), seen[:, None], len(seen)
    ranges = Ranges(signal, noise)
    costs = np.zeros((count, len(ranges.grids[0].points)))
    flat = Prediction(ranges.grids, [np.zeros(count, int)], [costs], ranges.reach, np.ones(count))
    estimated, read = (peaks(signal, noise, p, seen, rivals=False) for p in (ranges, flat))
    apart = (read.points - estimated.points)[:, 0] * np.sqrt(estimated.fisher[:, 0, 0])
    assert np.sqrt(np.mean(apart**2)) < 0.3


def test_a_sounding_with_beams_of_its_own_is_fitted_as_with_shared_ones(line):
    radio = replace(RADIOS["phase noise"], element_phase=0.2)
    elements, points = Link(Scenario(tx=ULA(8, azimuth=(-9, 9)))).tx, np.full((5, 1), 0.03)
    noise = noise_of(radio, elements, 1.0)
    seen = 9 * line.values(points - 0.01)[:, None] + white(np.random.default_rng(0), (5, 1, BEAMS))
    own = Signal({"aod": elements}, np.array([line.weights] * 5))
    first, second = (
        s.fit(noise, seen, points, s.jets(points)) for s in (own, Signal.of(line, None))
    )
    for name in ["deviance", "slope", "fisher"]:
        assert getattr(first, name) == pytest.approx(getattr(second, name))


@pytest.mark.parametrize(
    "end", [UCA(9, azimuth=(0, 40)), UPA((3, 4), azimuth=(-9, 9), elevation=(0, 9))]
)
def test_many_directions_through_weights_agree_with_few(end):
    beams = beams_of(end)
    points = np.random.default_rng(0).uniform(0, 0.15, (20 * BEAMS, beams.region.dimension))
    assert beams.jets(points)[:3] == pytest.approx(beams.jets(points[:3]))


@pytest.mark.parametrize("size", [1, 2, 7])
def test_matrices_inverted_at_once_agree_with_lapack(size):
    rows = unit_noise(np.random.default_rng(size), (5, size, size + 1))
    matrices = rows @ rows.conj().mT
    inverses, logs = inverted(matrices)
    assert inverses == pytest.approx(np.linalg.inv(matrices))
    assert logs == pytest.approx(np.linalg.slogdet(matrices)[1])


def test_phasors_are_exact_where_the_half_angle_has_no_tangent():
    phases = np.append(np.arange(-8, 9) * np.pi / 2, np.random.default_rng(0).normal(0, 1e4, 999))
    assert np.abs(phasors(phases) - np.exp(1j * phases)).max() < 1e-15
