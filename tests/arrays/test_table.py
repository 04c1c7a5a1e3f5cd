"""Fitted tables, against the formulas that made their rows."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from pilotbeam._arrays.table import fit_table
from pilotbeam._arrays.table.banded import BandedCholesky
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.smoother import Smoother
from pilotbeam._errors import InputError

CUT = (0, 0)
HALF_CIRCLE = np.arange(-90.0, 91)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def antenna(positions, mixing=None):
    """A true response by degrees, with a smooth gain and, unless given, mutual coupling."""
    count = len(positions)
    if mixing is None:
        mixing = np.eye(count) + 0.15j * (np.eye(count, k=1) + np.eye(count, k=-1))

    def truth(azimuth, elevation=0.0):
        a, e = np.radians(np.broadcast_arrays(azimuth, elevation))
        u = np.column_stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])
        return np.exp(2j * np.pi * u @ positions.T) @ mixing * (0.7 + 0.3 * u[:, :1])

    return truth


def line(count, mixing=None):
    """A ULA whose phase reference is its first element."""
    return antenna(np.outer(np.arange(count) / 2, [0, 1, 0]), mixing)


def scrambled_line(count):
    """Ports that each mix all the elements, and so follow no plane wave."""
    return line(count, np.linalg.qr(gaussian(np.random.default_rng(5), count, count))[0])


def ring():
    turn = np.arange(12) * np.pi / 6
    return antenna(np.column_stack([np.cos(turn) + 0.5, np.sin(turn), 0 * turn]))


def panel():
    return antenna(np.array([[0, y / 2, z / 2] for y in range(4) for z in range(4)]))


def mesh(azimuth, elevation):
    return [angles.ravel() for angles in np.meshgrid(azimuth, elevation)]


def measured(values, snr_db, *, jumps=True, seed=0):
    rng = np.random.default_rng(seed)
    values = values + 10 ** (-snr_db / 20) * gaussian(rng, *values.shape)
    rows = (len(values), 1)
    return values * np.exp(jumps * (0.2 * rng.normal(size=rows) + 2j * np.pi * rng.random(rows)))


def fit(angles, values, azimuth=(-20, 20)):
    return fit_table(angles, None, values, azimuth=azimuth, elevation=CUT)


def at(table, azimuth, elevation=0.0, derivatives=0):
    rows = table.response(*np.radians(np.broadcast_arrays(azimuth, elevation)), derivatives)
    return rows if derivatives else rows[:, 0]


def direction_error_db(found, expected):
    """The mean share of each expected row that no multiple of the found row explains."""
    found, expected = np.where(np.isnan(expected), 0, found), np.nan_to_num(expected)
    norms = np.linalg.norm(found, axis=1) * np.linalg.norm(expected, axis=1)
    return 10 * np.log10(np.mean(1 - np.abs(np.vecdot(found, expected) / norms) ** 2) + 1e-14)


def error_db(found, expected):
    """The relative error after one positive scale for all rows."""
    found = found * np.linalg.norm(expected) / np.linalg.norm(found)
    return 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected) + 1e-14)


def slope(function, angles):
    return (function(angles + 1e-4) - function(angles - 1e-4)) / np.radians(2e-4)


def informative(response, derivative):
    """The part of the derivative that an unknown gain cannot mimic, for a unit response."""
    power = np.vecdot(response, response).real[:, None]
    along = np.vecdot(response, derivative)[:, None] / power
    return (derivative - along * response) / np.sqrt(power)


def test_banded_solver_agrees_with_dense_algebra():
    rng = np.random.default_rng(0)
    root = np.triu(np.tril(rng.normal(size=(100, 100)), 5)) + 6 * np.eye(100)
    matrix, right = root.T @ root, rng.normal(size=(100, 3))
    factor = BandedCholesky(sparse.coo_array(matrix), np.arange(100)[::-1])
    np.testing.assert_allclose(factor.solve(right), np.linalg.solve(matrix, right), atol=1e-12)


@pytest.mark.parametrize(
    "angles",
    [mesh(np.arange(-60, 61, 3), [0]), mesh(np.arange(0, 360, 12), np.arange(-20, 21, 10))],
    ids=["line", "periodic grid"],
)
def test_leave_one_out_shortcut_equals_refitting(angles):
    layout = Layout.of(*np.radians(angles))
    rng = np.random.default_rng(0)
    values, weights = gaussian(rng, len(angles[0]), 2), rng.uniform(0.5, 2, len(angles[0]))
    smoother = Smoother(layout, layout.steps, weights)
    shortcut = (values - smoother.smooth(values)) / smoother.freedom()[:, None]
    for row in (0, 17, len(values) - 1):
        without = Smoother(layout, layout.steps, weights * (np.arange(len(values)) != row))
        np.testing.assert_allclose(shortcut[row], (values - without.smooth(values))[row], rtol=1e-6)


def test_clean_table_is_reproduced_everywhere_with_its_phase_and_slope():
    truth, angles = line(16), np.linspace(-90, 90, 701)
    table = fit(HALF_CIRCLE[::2], 1e-9 * truth(HALF_CIRCLE[::2]))
    found = at(table, angles, derivatives=2)
    assert error_db(found[:, 0], truth(angles)) < -80
    assert error_db(found[:, 1], slope(truth, angles)) < -60
    assert not found[:, 2].any()
    assert np.mean(np.abs(at(table, np.linspace(-20, 20, 4001))) ** 2) == pytest.approx(1, abs=1e-4)
    assert (table.elements, table.azimuth_span, table.elevation_span) == (16, (-90, 90), None)
    assert table.error_db < -70
    assert table.noise < 1e-4


def test_gain_that_changes_sign_or_vanishes_is_kept():
    angles, probes = np.arange(0.0, 360, 2), np.linspace(-180, 180, 999)
    for pattern, limit in ((np.cos, -70), (lambda a: np.maximum(np.cos(a), 0).round(9), -45)):
        rows, expected = (ring()(a) * pattern(np.radians(a))[:, None] for a in (angles, probes))
        assert error_db(at(fit(angles, rows), probes), expected) < limit


@pytest.mark.parametrize("count", [16, 64])
@pytest.mark.parametrize("rows", [5, 31])
@pytest.mark.parametrize(("snr_db", "limit_db"), [(300, -60), (30, -30)])
@pytest.mark.parametrize("jumps", [False, True])
def test_two_rows_per_beamwidth_suffice(count, rows, snr_db, limit_db, jumps):
    truth, step = line(count), 101.5 / count / 2
    angles, probes = step * (np.arange(rows) - rows // 2), step * np.linspace(-2, 2, 101)
    table = fit(angles, measured(truth(angles), snr_db, jumps=jumps), (-2 * step, 2 * step))
    error = direction_error_db if jumps else error_db
    assert error(at(table, probes), truth(probes)) < limit_db


@pytest.mark.parametrize("count", [16, 64])
def test_few_coarse_rows_are_not_flattened_when_no_plane_wave_helps(count):
    truth, step = scrambled_line(count), 101.5 / count / 2
    angles, probes = step * np.arange(-2, 3), step * np.linspace(-2, 2, 101)
    table = fit(angles, measured(truth(angles), 30), (-2 * step, 2 * step))
    assert direction_error_db(at(table, probes), truth(probes)) < -18


@pytest.mark.parametrize("truth", [line(32), scrambled_line(32)], ids=["elements", "ports"])
@pytest.mark.parametrize("snr_db", [10, 20, 30])
def test_noise_does_not_look_like_resolution(truth, snr_db):
    angles, probes = np.arange(-60, 60.1, 0.5), np.linspace(-5, 5, 201)
    table = fit(angles, measured(truth(angles), snr_db), (-5, 5))
    response, derivative = at(table, probes, derivatives=1).swapaxes(0, 1)
    found = informative(response, derivative)
    expected = informative(truth(probes), slope(truth, probes))
    assert 0.8 < np.sum(np.abs(found) ** 2) / np.sum(np.abs(expected) ** 2) < 1.05

    # Beams along the fit's singular directions, the weakest included, get what it promises.
    beams = np.linalg.svd(response)[2].conj().T
    promised, real = (np.sum(np.abs(part @ beams) ** 2, axis=0) for part in (found, expected))
    assert np.all(promised < 2 * real + 1e-6 * real.max())

    actual_db = direction_error_db(response, truth(probes))
    assert actual_db < -snr_db - 4
    assert 20 * np.log10(table.noise) == pytest.approx(actual_db, abs=4)
    assert table.error_db == pytest.approx(-snr_db, abs=2)


def test_trend_of_the_gain_survives_its_jumps():
    angles, probes = np.arange(-90, 90.1, 0.25), np.linspace(-80, 80, 33)
    rows, expected = (line(8)(a) * np.exp(-((a[:, None] / 60) ** 2)) for a in (angles, probes))
    ratio = np.linalg.norm(at(fit(angles, measured(rows, 40)), probes), axis=1)
    ratio /= np.linalg.norm(expected, axis=1)
    assert np.ptp(20 * np.log10(ratio)) < 1


@pytest.mark.parametrize(("snr_db", "limit_db"), [(300, -55), (30, -36)])
def test_outliers_blanks_dropouts_and_dead_elements_do_no_harm(snr_db, limit_db):
    rng, truth, probes = np.random.default_rng(1), line(16), np.linspace(-20, 20, 201)
    values, expected = measured(truth(HALF_CIRCLE), snr_db), truth(probes)
    values[[30, 80, 91, 92, 105]] = 5 * gaussian(rng, 5, 16)
    values[:, 3] = values[97] = expected[:, [3, 8]] = 0
    values[rng.random(values.shape) < 0.04] = values[85] = values[:, 8] = np.nan
    table = fit(HALF_CIRCLE, values)
    assert direction_error_db(at(table, probes), expected) < limit_db
    assert np.abs(at(table, probes)[:, [3, 8]]).max() < 1e-12
    assert table.error_db < limit_db + 10


def test_noisy_stretch_does_not_spoil_a_quiet_range():
    truth, probes = line(16), np.linspace(-20, 20, 201)
    snr_db = np.where(np.abs(HALF_CIRCLE) < 25, 40, 5)[:, None]
    table = fit(HALF_CIRCLE, measured(truth(HALF_CIRCLE), snr_db))
    assert direction_error_db(at(table, probes), truth(probes)) < -42


def test_order_branch_and_pickling_change_nothing():
    rng, angles = np.random.default_rng(2), np.repeat(np.arange(120.0, 241, 2), 2)
    values, probes = measured(ring()(angles), 25), np.linspace(120, 240, 50)
    table = fit(angles, values, (170, 190))
    order, turns = rng.permutation(len(angles)), 360 * rng.integers(-1, 2, len(angles))
    other = pickle.loads(pickle.dumps(fit(angles[order] + turns, values[order], (170, -170))))
    np.testing.assert_allclose(at(other, probes - 720), at(table, probes), atol=1e-9)
    assert table.azimuth_span == other.azimuth_span == (120, 240)


@pytest.mark.parametrize(
    "angles",
    [np.arange(0.0, 361, 5), np.random.default_rng(0).uniform(-180, 180, 200)],
    ids=["even", "random"],
)
def test_full_circle_is_periodic(angles):
    table, probes = fit(angles, ring()(angles), (350, 370)), np.linspace(-400, 400, 801)
    assert error_db(at(table, probes), ring()(probes)) < -50
    assert table.azimuth_span == (-180, 180)
    assert table.covers((0, 360), CUT)


def test_fine_rows_near_the_range_and_coarse_ones_elsewhere_leave_no_hole():
    angles = np.union1d(np.arange(-90, 91, 5), np.arange(-10, 10, 0.25))
    table, probes = fit(angles, line(16)(angles), (-5, 5)), np.linspace(-90, 90, 500)
    assert table.covers((-90, 90), CUT)
    assert error_db(at(table, probes), line(16)(probes)) < -50


def test_edge_is_held_outside_the_table():
    table = fit(HALF_CIRCLE[60:121], line(8)(HALF_CIRCLE[60:121]))
    found = at(table, np.array([30, 31, 170, -30, -170]), derivatives=1)
    np.testing.assert_allclose(found[[1, 2, 4], 0], found[[0, 0, 3], 0], atol=1e-12)
    assert not found[[1, 2, 4], 1].any()
    assert at(table, np.array([]), derivatives=2).shape == (0, 3, 8)


@pytest.mark.parametrize(
    "angles",
    [
        mesh(np.arange(-60, 61, 4), np.arange(-32, 33, 4)),
        mesh(np.arange(0, 360, 6), HALF_CIRCLE[::6]),
    ],
    ids=["patch", "sphere"],
)
def test_clean_grid_and_both_slopes(angles):
    truth = panel()
    table = fit_table(*angles, truth(*angles), azimuth=(-10, 20), elevation=(0, 10))
    a, e = np.random.default_rng(0).uniform(-30, 30, (2, 300))
    found = at(table, a, e, 2)
    assert error_db(found[:, 0], truth(a, e)) < -60
    assert error_db(found[:, 1], slope(lambda x: truth(x, e), a)) < -45
    assert error_db(found[:, 2], slope(lambda x: truth(a, x), e)) < -45
    np.testing.assert_allclose(found[:, 2], slope(lambda x: at(table, a, x), e), atol=1e-5)
    assert table.elevation_span == (angles[1].min(), angles[1].max())


@pytest.mark.parametrize("jitter", [0, 1])
def test_noisy_grid_with_blanks_and_uneven_angles(jitter):
    rng, truth = np.random.default_rng(3), panel()
    angles = np.array(mesh(np.arange(-45.0, 46, 3), np.arange(-30, 31, 3)))
    angles += jitter * rng.uniform(-1, 1, angles.shape)
    values = measured(truth(*angles), 20)
    values[rng.random(values.shape) < 0.02] = np.nan
    table = fit_table(*angles, values, azimuth=(-10, 10), elevation=(-10, 10))
    probes = rng.uniform(-10, 10, (2, 300))
    assert direction_error_db(at(table, *probes), truth(*probes)) < -30


def test_wobbling_elevation_readings_are_one_cut():
    elevation = np.random.default_rng(0).uniform(9.98, 10.02, len(HALF_CIRCLE))
    values = panel()(HALF_CIRCLE, 10)
    table = fit_table(HALF_CIRCLE, elevation, values, azimuth=(-5, 5), elevation=(10, 10))
    assert table.elevation_span is None
    assert error_db(at(table, HALF_CIRCLE, 10), values) < -80


def test_cut_in_elevation():
    truth, elevation, probes = panel(), np.arange(-60.0, 61, 4), np.linspace(-60, 60, 99)
    azimuth = np.full(len(elevation), 10.0)
    table = fit_table(azimuth, elevation, truth(10, elevation), azimuth=(10, 10), elevation=(-5, 5))
    assert error_db(at(table, 10, probes), truth(10, probes)) < -60


def test_coverage_knows_ends_and_holes():
    angles = HALF_CIRCLE[(HALF_CIRCLE <= 30) | (HALF_CIRCLE >= 60)]
    table = fit(angles, line(16)(angles))
    assert all(table.covers(span, CUT) for span in [(-90, 30), (60, 90), (270, 380), (5, 5)])
    assert not any(table.covers(span, CUT) for span in [(-91, 0), (20, 70), (45, 45), (80, 280)])
    assert not table.covers((0, 10), (0, 5))
    with pytest.raises(InputError, match="hole in the table, which has no rows from azimuth 30°"):
        fit(angles, line(16)(angles), (25, 35))

    a, e = mesh(np.arange(-60, 61, 4), np.arange(-40, 41, 4))
    a, e = np.array([a, e])[:, np.hypot(a - 25, e) > 25]
    table = fit_table(a, e, panel()(a, e), azimuth=(-30, -10), elevation=(-5, 5))
    assert table.covers((-60, 0), (-40, 40))
    assert not table.covers((20, 30), (-5, 5))


ROWS = line(4)(HALF_CIRCLE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"azimuth": (80, 100)}, "the range reaches outside the table in azimuth.*-90° to 90°"),
        ({"elevation": (0, 10)}, "single cut in azimuth"),
        ({"elevation_deg": 0 * HALF_CIRCLE + 10}, "outside the table in elevation.*elevation 10°"),
        ({"elevation_deg": HALF_CIRCLE + 90}, "zenith"),
        ({"values": 0 * ROWS}, "every value in the table is zero"),
        ({"values": np.nan * ROWS}, "too few rows"),
        ({"values": ROWS * (HALF_CIRCLE > 40)[:, None]}, "zero throughout the range"),
        ({"values": np.where(HALF_CIRCLE[:, None] == -88, np.inf, ROWS)}, "row 3 .* infinite"),
        ({"values": ROWS[1:]}, "one direction for each row"),
        ({"azimuth_deg": np.nan * HALF_CIRCLE}, "row 1 of the table has no finite angle"),
        ({"azimuth_deg": 30 * np.sign(HALF_CIRCLE)}, "too few rows.*it has 3"),
        ({"azimuth_deg": HALF_CIRCLE[:0], "values": ROWS[:0]}, "too few rows.*it has 0"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"azimuth_deg": HALF_CIRCLE, "elevation_deg": None, "values": ROWS}
    with pytest.raises(InputError, match=message):
        fit_table(**arguments | {"azimuth": (-20, 20), "elevation": CUT} | change)


@pytest.mark.parametrize(("half", "limit_db"), [(20, -23), (30, -23), (60, -21)])
def test_router_even_rows_predict_odd_rows(public_data, half, limit_db):
    path = public_data / "talon-ad7200" / "array_factor_planar.csv"
    data = np.genfromtxt(path, delimiter=",", skip_header=1)
    angles, values = data[:, 0], data[:, 1::2] + 1j * data[:, 2::2]
    table = fit(angles[::2], values[::2], (-half, half))
    odd = (np.arange(len(angles)) % 2 == 1) & (np.abs(angles) <= half)
    held_out_db = direction_error_db(at(table, angles[odd]), values[odd])
    assert held_out_db < limit_db
    assert table.error_db == pytest.approx(held_out_db, abs=2)


def test_simulated_row_is_left_alone(public_data):
    data = np.loadtxt(public_data / "hfss-row16" / "response.csv", delimiter=",", skiprows=1)
    angles, values = data[:, 0], 10 ** (data[:, 1::2] / 20) * np.exp(1j * np.radians(data[:, 2::2]))
    assert error_db(at(fit(angles, values), angles), values) < -80
    halved = fit(angles[::2], values[::2])
    assert error_db(at(halved, angles), values) < -70
    slopes = [at(table, angles, derivatives=1)[:, 1] for table in (halved, fit(angles, values))]
    assert error_db(*slopes) < -60
