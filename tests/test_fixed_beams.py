"""Radios with a book of fixed beams: patterns, codebooks, the choice among them, and their logs."""

import itertools
import json

import numpy as np
import pytest
from scipy.io import loadmat

import pilotbeam as pb
from pilotbeam import InfeasibleError, InputError
from pilotbeam._arrays.table.floor import likeliest_floor

RANGE = (-50, 50)
CHAMBER = np.arange(-60, 60.1, 1.0)
ELEMENTS = np.arange(12) - 5.5
AIMS = np.linspace(-0.8, 0.8, 16)
ROUGHNESS = np.exp(0.8j * np.random.default_rng(0).normal(size=(12, 16)))
ONE_DB = {"report_error_db": 1}


def gains(azimuth, *, rough=True, floor=0.03):
    """The patterns in dB of a line of 12 elements, with phase errors and filled nulls."""
    weights = np.exp(-1j * np.pi * np.outer(ELEMENTS, AIMS)) * (ROUGHNESS if rough else 1)
    field = np.exp(1j * np.pi * np.outer(np.sin(np.radians(azimuth)), ELEMENTS)) @ weights
    return 10 * np.log10(np.abs(field) ** 2 / 12 + floor)


def dft(elements, size):
    return np.exp(-1j * np.pi * np.outer(np.arange(elements), np.arange(size) * 2 / size - 1))


def with_book(tx, weights, **keys):
    return pb.Scenario(tx=tx, hardware={"kind": "codebook", "weights": weights}, **keys)


def logged(count, error_db, seed=1, **shape):
    """True angles, and reports of every beam at a level of each sounding's own."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(*RANGE, count)
    reports = gains(truth, **shape) + rng.normal(0, error_db, (count, 16))
    return truth, reports + rng.uniform(-90, -50, (count, 1))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def misleading(found, truth):
    """The share of estimates that are unflagged and beyond three deviations."""
    return np.mean(~found.flagged & (np.abs(found.aod_deg - truth) > 3 * found.aod_std_deg))


def shape_error(tx, truth=gains, within=100):
    """Of the fitted gains within some dB of the strongest, apart from what all beams share."""
    azimuth = np.linspace(*RANGE, 301)
    true = truth(azimuth)
    errors = 20 * np.log10(tx.response(azimuth).real) - true
    errors[true < true.max(axis=1, keepdims=True) - within] = np.nan
    return np.sqrt(np.nanmean((errors - np.nanmean(errors, axis=1, keepdims=True)) ** 2))


def write(path, header, rows):
    lines = [header, *(["" if cell != cell else cell for cell in row] for row in rows)]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return path


@pytest.fixture(scope="module")
def chamber():
    names = [f"sector_{number}" for number in range(10, 42, 2)]
    return pb.Patterns(angles=CHAMBER, gains_db=gains(CHAMBER), names=names, azimuth=RANGE)


@pytest.fixture(scope="module")
def chosen(chamber):
    return pb.design(pb.Scenario(tx=chamber, beams=7, radio=ONE_DB, time_limit=1.5))


# The fit


def test_a_clean_table_is_followed_into_its_nulls():
    def truth(azimuth):
        return gains(azimuth, rough=False, floor=1e-12)

    tx = pb.Patterns(angles=CHAMBER, gains_db=truth(CHAMBER), azimuth=RANGE)
    assert shape_error(tx, truth, within=30) < 0.02


@pytest.mark.parametrize("noise_db", [0, 1], ids=["as powers", "in decibels"])
def test_slopes_agree_with_finite_differences(noise_db):
    noisy = gains(CHAMBER) + np.random.default_rng(0).normal(0, noise_db, (len(CHAMBER), 16))
    array = pb.Patterns(angles=CHAMBER, gains_db=noisy, azimuth=RANGE)._antennas
    assert array.in_decibels == bool(noise_db)
    at, flat, step = np.radians([-31.3, 4.4, 47.0]), np.zeros(3), 1e-6
    differences = (array.response(at + step, flat) - array.response(at - step, flat)) / (2 * step)
    np.testing.assert_allclose(array.response(at, flat, 1)[:, 1:], differences, atol=1e-5)


@pytest.mark.parametrize(
    ("label_deg", "gaps", "wild", "strongest"),
    [(0, 0, 0, 16), (2.5, 0, 0, 16), (1, 0.5, 0.02, 16), (1, 0, 0, 5)],
    ids=["levels", "labels", "gaps and wild readings", "strongest few"],
)
def test_raw_sweeps_give_the_patterns_and_the_reports_error(label_deg, gaps, wild, strongest):
    rng = np.random.default_rng(2)
    truth = rng.uniform(-56, 56, 1200)
    rows = gains(truth) + rng.normal(0, 2, (1200, 16)) + rng.normal(0, 6, (1200, 1))
    rows += 20 * rng.normal(size=rows.shape) * (rng.random(rows.shape) < wild)
    rows[(rng.random(rows.shape) < gaps) | (rows < np.sort(rows)[:, [-strongest]])] = np.nan
    tx = pb.Patterns(angles=truth + rng.normal(0, label_deg, 1200), gains_db=rows, azimuth=RANGE)
    assert shape_error(tx, within=100 if strongest == 16 else 6) < 0.95
    beams = pb.evaluate(pb.Scenario(tx=tx), range(16))
    assert beams.table_error_db == pytest.approx(2, rel=0.2)


def test_a_noisy_beam_is_known_and_passed_over(chosen):
    rng, noisy = np.random.default_rng(0), chosen.selected[2]
    angles = np.repeat(CHAMBER, 5)
    scatter = np.where(np.arange(16) == noisy, 6.0, 1.0)
    rows = gains(angles) + scatter * rng.normal(size=(len(angles), 16))
    tx = pb.Patterns(angles=angles, gains_db=rows, azimuth=RANGE)
    np.testing.assert_allclose(tx._antennas.scatter_db, scatter, rtol=0.25)
    assert noisy not in pb.design(pb.Scenario(tx=tx, beams=7, time_limit=1)).selected


def test_a_beam_that_was_measured_over_part_of_the_range_is_passed_over(chosen):
    rows = gains(CHAMBER)
    rows[30:, chosen.selected[0]] = np.nan
    rows[70] = -999
    tx = pb.Patterns(angles=CHAMBER, gains_db=rows, azimuth=RANGE)
    beams = pb.design(chosen.scenario.replace(tx=tx))
    assert chosen.selected[0] not in beams.selected
    fitted = 20 * np.log10(np.abs(beams.pattern(CHAMBER[70])) * np.sqrt(7))
    np.testing.assert_allclose(fitted, gains(CHAMBER[70:71])[:, beams.selected], atol=1)


def test_two_angles():
    panel = pb.UPA((4, 4), azimuth=(-25, 25), elevation=(-15, 15))
    aims = np.array(list(itertools.product([-33, -11, 11, 33], [-24, 0, 24])))
    weights = panel.response(*aims.T).conj().T

    def truth(angles):
        return 10 * np.log10(np.abs(panel.response(*angles.T) @ weights) ** 2 + 2)

    grid = np.array(list(itertools.product(range(-30, 31, 3), range(-21, 22, 3))))
    tx = pb.Patterns(angles=grid, gains_db=truth(grid), azimuth=(-25, 25), elevation=(-15, 15))
    beams = pb.design(pb.Scenario(tx=tx, beams=8, radio=ONE_DB, time_limit=2))
    rng = np.random.default_rng(0)
    angles = rng.uniform([-25, -15], [25, 15], (400, 2))
    found = pb.estimate(beams, truth(angles) + rng.normal(size=(400, 12)))
    errors = np.column_stack([found.aod_deg, found.aod_elevation_deg]) - angles
    assert rms(errors) < 1.1 * beams.typical_rmse_deg < 2
    assert misleading(found, angles[:, 0]) <= 0.02


# Bounds


def test_bounds_agree_with_the_fisher_matrix_of_errors_in_decibels(chosen):
    def bound(azimuth, beams):
        slopes = (gains(azimuth + 1e-4) - gains(azimuth - 1e-4))[:, beams] / 2e-4
        jacobian = np.stack([slopes, np.ones_like(slopes)], axis=2)  # by the angle and the level
        # The noise lies 50 dB below the strongest beam, which tells only in the nulls.
        snr = 10 ** ((gains(azimuth)[:, beams] - gains(azimuth).max() + 50) / 10)
        jacobian /= np.sqrt(1 + 2 * (10 / np.log(10)) ** 2 / snr)[:, :, None]
        return np.sqrt(np.linalg.inv(jacobian.mT @ jacobian)[:, 0, 0])

    azimuth = np.linspace(*RANGE, 2001)
    ours = bound(azimuth, chosen.selected)
    np.testing.assert_allclose(chosen.bound_at(azimuth), ours, rtol=0.01)
    assert chosen.bound_deg == pytest.approx(ours.max(), rel=0.01)
    assert chosen.lower_bound_deg == pytest.approx(bound(azimuth, range(16)).max(), rel=0.01)
    assert chosen.certificate.recheck(chosen.scenario) == pytest.approx(chosen.lower_bound_deg)


def test_by_default_every_pattern_is_sent_with_the_tables_scatter(chamber):
    beams = pb.design(pb.Scenario(tx=chamber))
    assert (beams.scenario.radio.report, beams.status) == ("power_db", "optimal")
    assert beams.selected.tolist() == list(range(16))
    assert "state that in radio.report_error_db" in beams.warnings[0]


# The choice


@pytest.mark.parametrize(
    "keys",
    [
        {"snr_db": 10},
        {"snr_db": 20, "radio": {"report": "power"}},
        {"snr_db": 10, "attenuate": [{"azimuth": (40, 60), "db": 9}]},
    ],
    ids=["complex", "power", "zone"],
)
def test_the_choice_is_nearly_the_best_of_all(keys):
    link = with_book(pb.ULA(8, azimuth=(-12, 12)), dft(8, 24)[:, 8:17], beams=3, **keys)
    every = [pb.evaluate(link, list(beams)) for beams in itertools.combinations(range(9), 3)]
    allowed = [e for e in every if min(e.attenuation_db, default=9) >= 9]
    assert 1 < len(allowed) <= len(every) - bool(link.attenuate)
    beams = pb.design(link)
    assert beams.predicted_rmse_deg <= 1.03 * min(e.predicted_rmse_deg for e in allowed)
    assert min(beams.attenuation_db, default=9) >= 9
    book = link.hardware.weights / np.sqrt(8)
    np.testing.assert_allclose(beams.weights, book[:, beams.selected] / np.sqrt(3))
    assert beams.lower_bound_deg <= beams.bound_deg


def test_a_null_is_kept_or_refused_with_advice_that_works():
    link = with_book(pb.ULA(16, azimuth=(-10, 10)), dft(16, 64), beams=4, snr_db=15)
    beams = pb.design(link.replace(null=[{"azimuth": 30}]))
    assert np.abs(beams.pattern(30)).max() < 1e-9
    with pytest.raises(InfeasibleError, match=r"4 fixed beams.*azimuth = 31 and db = \d+") as error:
        pb.design(link.replace(null=[{"azimuth": 31}]))
    db = int(str(error.value).split("db = ")[1].split(".")[0])
    assert pb.design(link.replace(attenuate=[{"azimuth": 31, "db": db}])).attenuation_db[0] >= db


def test_the_choice_is_no_worse_than_the_books_baselines(chosen):
    curves = pb.compare(chosen.scenario, trials=300).curves
    assert list(curves) == ["design", "evenly spread", "random choice", "strongest beam"]
    ours, *others = (curve.average_rmse_deg.item() for curve in curves.values())
    assert ours <= others[0] < min(others[1:])
    assert chosen.predicted_rmse_deg <= chosen.matched_rmse_deg
    assert ours == pytest.approx(chosen.typical_rmse_deg, rel=0.25)


def test_a_sweep_lists_its_choices(chosen):
    quick = chosen.scenario.replace(beams=4, time_limit=0.2)
    (row,) = pb.sweep(quick, {"radio.report_error_db": [1]}, workers=1)
    assert pb.evaluate(quick, json.loads(row["selected"])).bound_deg == row["bound_deg"]


# Estimates


def test_simulated_reports_give_the_predicted_error(chosen):
    truth = np.linspace(*RANGE, 1500)
    found = pb.estimate(chosen, pb.simulate(chosen, truth, seed=3))
    assert rms((found.aod_deg - truth)[~found.flagged]) < 1.15 * chosen.typical_rmse_deg
    assert misleading(found, truth) <= 0.02
    assert (found.flagged.mean() < 0.1, found.warnings) == (True, ())


def test_a_log_may_have_any_level_any_unit_and_the_whole_book(chosen):
    _, reports = logged(50, 1)
    found = pb.estimate(chosen, reports)
    some = reports[:, chosen.selected]
    level = pb.estimate(chosen, some - some.mean(axis=1, keepdims=True))
    linear = pb.evaluate(chosen.scenario.replace({"radio.report": "power"}), chosen)
    for other in (level, pb.estimate(linear, 10 ** (some / 10))):
        np.testing.assert_allclose(other.aod_deg, found.aod_deg, atol=1e-6)
    assert np.isnan(found.noise_power)


@pytest.mark.parametrize("radio", [{}, ONE_DB], ids=["unstated", "understated"])
def test_a_noisier_log_is_noticed_and_allowed_for(chamber, radio):
    beams = pb.evaluate(pb.Scenario(tx=chamber, radio=radio), range(16))
    truth, reports = logged(800, 3)
    reports[np.random.default_rng(0).random(reports.shape) < 0.15] = np.nan
    found = pb.estimate(beams, reports)
    (warning,) = found.warnings
    assert float(warning.split("report_error_db = ")[1].split()[0]) == pytest.approx(3, rel=0.1)
    assert misleading(found, truth) <= 0.02
    assert found.flagged.mean() < 0.25


@pytest.mark.parametrize("noise_power", [1, None])
def test_receiver_noise_far_above_a_clean_tables_is_learnt_as_noise(noise_power):
    line, scan = pb.ULA(12, azimuth=(-40, 40)), np.arange(-60, 61.0)
    book = line.response(np.linspace(-45, 45, 12)).conj().T / 12

    def powers(azimuth):
        return np.abs(line.response(azimuth) @ book) ** 2 + 0.002

    tx = pb.Patterns(angles=scan, gains_db=10 * np.log10(powers(scan)), azimuth=line.azimuth)
    rng, beams = np.random.default_rng(0), pb.design(pb.Scenario(tx=tx, snr_db=20))
    truth = rng.uniform(*line.azimuth, 600)
    noise = rng.normal(size=(600, 12, 2)) @ [1, 1j] / 2**0.5
    reports = 20 * np.log10(np.abs(10 * powers(truth) ** 0.5 + noise))
    found = pb.estimate(beams, reports, noise_power=noise_power)
    alone = [pb.estimate(beams, row, noise_power=1).aod_deg[0] for row in reports[:60]]
    assert rms(found.aod_deg[:60] - truth[:60]) < 1.05 * rms(alone - truth[:60])
    assert found.flagged.mean() < 0.02
    assert misleading(found, truth) < 0.02

    tracker = pb.Tracker(beams.scenario, noise_power=noise_power)
    states = [tracker.update(row) for row in reports[np.argsort(truth)[:100]]]
    assert rms([state.aod_deg for state in states[20:]] - np.sort(truth)[20:100]) < 0.4


@pytest.mark.parametrize("spread_db", [0, 10], ids=["the receiver's", "following the path"])
def test_a_floor_that_the_table_lacks_is_allowed_for(spread_db):
    rng, shape = np.random.default_rng(0), {"rough": False, "floor": 1e-6}
    tx = pb.Patterns(angles=CHAMBER, gains_db=gains(CHAMBER, **shape), azimuth=RANGE)
    beams = pb.evaluate(pb.Scenario(tx=tx, radio=ONE_DB), range(16))
    truth = rng.uniform(*RANGE, 600)
    field = 10 ** (gains(truth, **shape) / 20) + rng.normal(0, 0.15, (600, 16, 2)) @ [1, 1j]
    reports = 20 * np.log10(np.abs(field)) + rng.normal(size=field.shape)
    found = pb.estimate(beams, reports + rng.normal(0, spread_db, (600, 1)))
    assert "mostly noise" in found.warnings[-1]
    assert misleading(found, truth) <= 0.02
    assert rms(found.aod_deg - truth) < 0.4


def test_the_strongest_few_are_used_or_pointed_out(chamber):
    truth, reports = logged(400, 1)
    reports[reports < np.sort(reports)[:, [-6]]] = np.nan
    link = pb.Scenario(tx=chamber, radio=ONE_DB)
    unstated = pb.estimate(pb.evaluate(link, range(16)), reports)
    assert "set radio.report_strongest = 6" in unstated.warnings[-1]
    found = pb.estimate(
        pb.evaluate(link.replace({"radio.report_strongest": 6}), range(16)), reports
    )
    assert max(found.flagged.mean(), unstated.flagged.mean()) < 0.01
    assert (misleading(found, truth) <= 0.02, found.warnings) == (True, ())


@pytest.mark.parametrize(
    ("weak", "lost"),
    [(np.nan, 0), (-999, 0), (-8, 0), (np.nan, 0.2)],
    ids=["blank", "placeholder", "end of the scale", "also lost by chance"],
)
def test_beams_below_a_radios_sensitivity_count_as_weak(weak, lost):
    rng = np.random.default_rng(0)

    def sweeps(angles):
        rows = gains(angles, rough=False) + rng.normal(0, 3, (len(angles), 1))
        rows = np.round(rows + rng.normal(0, 2, rows.shape))
        return np.where(rng.random(rows.shape) < lost, np.nan, np.where(rows <= -8, weak, rows))

    angles, truth = rng.uniform(-55, 55, 600), rng.uniform(*RANGE, 500)
    tx = pb.Patterns(angles=angles, gains_db=sweeps(angles), azimuth=RANGE)
    beams = pb.evaluate(pb.Scenario(tx=tx), range(16))
    found = pb.estimate(beams, sweeps(truth))
    assert beams.table_error_db == pytest.approx(2, rel=0.15)
    assert np.mean(np.abs(found.aod_deg - truth) < 3) > (0.82 if lost else 0.98)
    assert misleading(found, truth) <= 0.02
    assert any("are the weak ones" in warning for warning in found.warnings) == (not lost)


@pytest.mark.parametrize("learnt", [False, True], ids=["a chamber's", "learnt over the air"])
def test_a_steady_floor_under_paths_of_many_levels_does_not_bias_the_angle(learnt):
    rng = np.random.default_rng(0)

    def sweeps(angles):
        paths = gains(angles, rough=False) + rng.normal(0, 4, (len(angles), 1))
        return 10 * np.log10(10 ** (paths / 10) + 1) + rng.normal(0, 0.5, paths.shape)

    angles, truth = rng.uniform(-55, 55, 700), rng.uniform(*RANGE, 500)
    keys = {"angles": CHAMBER, "gains_db": gains(CHAMBER, rough=False)}
    if learnt:
        keys = {"angles": angles + rng.normal(size=700), "gains_db": sweeps(angles)}
    link = pb.Scenario(tx=pb.Patterns(**keys, azimuth=RANGE), radio={"report_error_db": 0.5})
    beams = pb.evaluate(link, range(16))
    found = pb.estimate(beams, sweeps(truth))
    assert not learnt or beams.table_error_db == pytest.approx(0.5, rel=0.15)
    assert found.flagged.mean() < 0.05
    assert rms((found.aod_deg - truth)[~found.flagged]) < 0.5
    assert misleading(found, truth) <= 0.02


def test_the_uncertain_depth_of_nulls_is_not_taken_for_a_floor():
    rng = np.random.default_rng(0)
    levels = gains(rng.uniform(*RANGE, 300), floor=1e-6)
    nulls = levels == levels.min(axis=1, keepdims=True)
    reports = levels + rng.normal(size=levels.shape) * np.where(nulls, 4, 1)
    floor = likeliest_floor(10 ** (reports / 10), 10 ** (levels / 10), np.ones(1), 1)
    assert floor.kind == "none"


def test_deviations_include_what_noisy_labels_leave_of_the_angles():
    rng = np.random.default_rng(0)
    angles = rng.uniform(-56, 56, 500)
    rows = gains(angles) + rng.normal(0, 0.3, (500, 16)) + rng.normal(0, 3, (500, 1))
    tx = pb.Patterns(angles=angles + rng.normal(size=500), gains_db=rows, azimuth=RANGE)
    truth, reports = logged(500, 0.3)
    found = pb.estimate(pb.evaluate(pb.Scenario(tx=tx), range(16)), reports)
    assert 0.5 < rms((found.aod_deg - truth) / found.aod_std_deg) < 1.2


def test_bad_reports_never_give_a_confident_angle(chosen):
    truth, reports = logged(200, 1)
    reports = reports[:, chosen.selected]
    with pytest.raises(InputError, match="they are complex"):
        pb.estimate(chosen, reports * 1j)
    linear = pb.evaluate(chosen.scenario.replace({"radio.report": "power"}), chosen)
    with pytest.raises(InputError, match="is negative"):
        pb.estimate(linear, reports)
    for heard in (0, 1, 2):
        assert pb.estimate(chosen, np.where(np.arange(7) < heard, reports, np.nan)).flagged.all()
    mistaken = pb.estimate(chosen, 10 ** (reports / 10))
    assert mistaken.poor_fit.all()
    assert 'state radio.report = "power"' in mistaken.warnings[0]
    no_path = np.random.default_rng(0).normal(-90, 1, reports.shape)
    assert pb.estimate(chosen, no_path).flagged.mean() > 0.98
    shuffled = pb.estimate(chosen, reports[:, ::-1])
    assert "order of the beams" in shuffled.warnings[0]
    assert misleading(shuffled, truth) < 0.15


@pytest.mark.parametrize("kind", ["patterns", "complex", "power"])
def test_a_book_too_small_for_the_range_says_so(kind):
    rng = np.random.default_rng(0)
    if kind == "patterns":
        table = np.maximum(-12 * ((CHAMBER[:, None] - [-8, 0, 8]) / 10) ** 2, -20)
        table += rng.normal(0, 0.2, table.shape)
        link = pb.Scenario(
            tx=pb.Patterns(angles=CHAMBER, gains_db=table, azimuth=RANGE), radio=ONE_DB
        )
    else:
        tx = pb.ULA(32, azimuth=RANGE)
        link = with_book(tx, dft(32, 50)[:, 24:27], snr_db=10, radio={"report": kind})
    beams = pb.design(link)
    assert "say little about the angle" in " ".join(beams.warnings)
    truth = rng.uniform(25, 50, 200)
    assert pb.estimate(beams, pb.simulate(beams, truth), noise_power=1).flagged.mean() > 0.97


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beams": 17}, "the book has only 16"),
        ({"radio.report": "complex", "radio.report_error_db": None}, "patterns have no phase"),
        ({"radio.scatter_db": -10}, "radio.report_error_db"),
        ({"hardware.kind": "analog"}, r"Remove \[hardware\]"),
        ({"rx": pb.ULA(4, azimuth=(-5, 5), rf_chains=1)}, r"Remove \[rx\]"),
        ({"tx.azimuth": (-70, 0)}, "reaches outside the table"),
        ({"tx.names": ["a"]}, "1 for 16 beams"),
        ({"tx.dead": [1]}, "patterns have no elements"),
        ({"tx.gains_db": gains(CHAMBER).T}, "transpose"),
        ({"tx.gains_db": gains(CHAMBER)[:, :1]}, "it holds 1 beam,"),
        ({"tx.gains_db": gains(CHAMBER) * np.where(np.arange(16) == 3, np.nan, 1)}, "beam 3, "),
    ],
)
def test_scenarios_that_cannot_be_are_refused(chosen, changes, message):
    with pytest.raises(InputError, match=message):
        chosen.scenario.replace(changes)


def test_codebooks_and_lists_that_cannot_be_are_refused(chosen):
    tx = pb.ULA(8, azimuth=(-10, 10))
    for hardware, message in [
        ({"kind": "codebook"}, "give either file"),
        ({"weights": dft(8, 8)}, 'Add kind = "codebook"'),
        ({"kind": "codebook", "weights": dft(9, 8)}, "8 elements"),
        ({"kind": "codebook", "weights": dft(8, 8) * (np.arange(8) != 5)}, "beam 5 is all zero"),
    ]:
        with pytest.raises(InputError, match=message):
            pb.Scenario(tx=tx, hardware=hardware)
    for beams, message in [([0, 16], "no beam 16"), (["x"], "no beam 'x'"), (dft(16, 3), "cannot")]:
        with pytest.raises(InputError, match=message):
            pb.evaluate(chosen.scenario, beams)
    foreign = pb.evaluate(with_book(tx, dft(8, 8)), dft(8, 20)[:, 9:12])
    assert foreign.selected is None
    assert "not beams of the scenario's book" in foreign.warnings[0]


# Files


def test_every_form_of_file_gives_the_same_patterns(tmp_path):
    table, numbers = gains(CHAMBER)[:, :4], [2, 3, 10, 59]
    wide = np.column_stack([CHAMBER, table])
    write(tmp_path / "wide.csv", ["azimuth_deg", *(f"gain_db_{n}" for n in numbers)], wide)
    linear = np.column_stack([CHAMBER, 10 ** (table / 10)])[:, ::-1]
    write(tmp_path / "linear.csv", [*(f"power_mw_{n}" for n in numbers[::-1]), "az_deg"], linear)
    long = [
        (a, n, g)
        for a, row in zip(CHAMBER, table, strict=True)
        for n, g in zip(numbers, row, strict=True)
    ]
    write(tmp_path / "long.csv", ["azimuth_deg", "sector", "rssi_dbm"], long)
    for number, column in zip(numbers, table.T, strict=True):
        rows = np.column_stack([np.radians(CHAMBER), column + 30, column + 29])
        write(tmp_path / f"beam_{number}.csv", ["pan_rad", "snr_mean", "snr_low"], rows)
    columns = {"snr_mean": "gain_db", "snr_low": "ignore"}
    for file, keys, name, offset in [
        ("wide.csv", {}, "gain_db_{}", 0),
        ("linear.csv", {}, "power_mw_{}", 0),
        ("long.csv", {}, "{}", 0),
        ("beam_*.csv", {"columns": columns}, "beam_{}", 30),
    ]:
        tx = pb.Patterns(tmp_path / file, azimuth=RANGE, **keys)
        fitted = 20 * np.log10(tx.response(CHAMBER[10:-10]).real)
        np.testing.assert_allclose(fitted, table[10:-10] + offset, atol=0.05)
        names = pb.evaluate(pb.Scenario(tx=tx), range(4)).selected_names
        assert names == tuple(map(name.format, numbers))


def test_doubtful_files_of_patterns_are_refused_or_warned_about(tmp_path):
    rows = np.column_stack([CHAMBER, gains(CHAMBER)[:, :3] + 40])
    with pytest.raises(InputError, match="in dB or linear"):
        pb.Patterns(write(tmp_path / "a.csv", ["az_deg", "g_0", "g_1", "g_2"], rows), azimuth=RANGE)
    header = ["az_deg", "gain_db_0", "gain_db_1", "std_db_0", "std_db_1"]
    file = write(tmp_path / "b.csv", header, rows[:, [0, 1, 2, 3, 3]])
    with pytest.warns(UserWarning, match='{ "std_db_0" = "ignore", "std_db_1" = "ignore" }'):
        assert pb.Patterns(file, azimuth=RANGE).response(0).shape == (1, 2)


def test_designs_are_saved_whole_and_exported_as_lists(chosen, tmp_path):
    weights = dft(8, 16)[:, 5:12]
    header = [f"{part}_{beam}" for beam in range(21, 28) for part in ("re", "im")]
    file = write(tmp_path / "book.csv", header, np.ascontiguousarray(weights).view(float))
    hardware = {"kind": "codebook", "file": file}
    book = pb.design(pb.Scenario(tx=pb.ULA(8, azimuth=(-10, 10)), hardware=hardware, beams=3))
    assert book.selected_names == tuple(str(21 + place) for place in book.selected)
    file.unlink()
    for beams in (chosen, book):
        pb.save_design(beams, tmp_path / "saved.npz")
        again = pb.load_design(tmp_path / "saved.npz")
        assert (again.scenario, again.selected_names) == (beams.scenario, beams.selected_names)
        assert again.lower_bound_deg == pytest.approx(beams.lower_bound_deg)
        assert again.bound_deg == pytest.approx(beams.bound_deg)
        for suffix in ("csv", "npy", "json", "mat", "npz"):
            pb.export(again, tmp_path / f"list.{suffix}")
            listed = pb.evaluate(beams.scenario, tmp_path / f"list.{suffix}")
            assert listed.selected.tolist() == beams.selected.tolist()
        names = loadmat(tmp_path / "list.mat")["selected_names"].ravel()
        assert tuple(name.item() for name in names) == beams.selected_names
    with pytest.raises(InputError, match="no weights or codes"):
        pb.export(chosen, tmp_path / "codes.csv", phase_bits=6)


def test_every_form_of_log_gives_the_same_angles(chosen, command, tmp_path):
    pb.save_design(chosen, tmp_path / "beams.npz")
    whole = logged(12, 1)[1]
    whole[3, chosen.selected[1]] = np.nan
    some, numbers = whole[:, chosen.selected], 10 + 2 * np.arange(16)
    expected = pb.estimate(chosen, some).aod_deg
    np.save(tmp_path / "whole.npy", whole)
    write(tmp_path / "sent.csv", [f"rsrp_{n}" for n in range(1, 8)], some)
    write(tmp_path / "named.csv", chosen.selected_names[::-1], some[:, ::-1])
    timed = np.column_stack([np.arange(12) / 10, 10 ** (whole / 10)])
    write(tmp_path / "whole.csv", ["time_s", *(f"power_mw_{n}" for n in numbers)], timed)
    long = [(i, numbers[b], whole[i, b]) for i, b in np.argwhere(~np.isnan(whole))]
    write(tmp_path / "long.csv", ["sounding", "sector", "rssi_dbm"], long)
    order = np.argsort(-some)
    pairs = np.stack([numbers[chosen.selected][order], np.take_along_axis(some, order, 1)], axis=2)
    header = [f"{what}_{n}" for n in range(7) for what in ("beam", "rsrp_dbm")]
    write(tmp_path / "pairs.csv", header, pairs.reshape(12, -1))
    for file in ("whole.npy", "sent.csv", "named.csv", "whole.csv", "long.csv", "pairs.csv"):
        status, output, errors = command(f"estimate beams.npz {file} --json")
        assert (status, "Warning" in errors) == (0, False), errors
        np.testing.assert_allclose(json.loads(output)["aod_deg"], expected, atol=1e-6)

    write(tmp_path / "short.csv", [f"rsrp_{n}" for n in range(5)], some[:, :5])
    write(tmp_path / "iq.csv", ["re_0", "im_0"], some[:, :2])
    write(tmp_path / "watts.csv", [f"power_mw_{n}" for n in range(7)], some)
    write(tmp_path / "loose.csv", ["sector", "rssi_dbm"], [row[1:] for row in long])
    timed = [(f"2024-03-14 10:00:{i:02}", beam, level) for i, beam, level in long]
    timed[0] = (*timed[0][:2], "#VALUE!")
    write(tmp_path / "slip.csv", ["timestamp", "sector", "rsrp_dbm"], timed)
    for file, message in [
        ("slip.csv", '"#VALUE!" at line 2'),
        ("short.csv", "not the 7 that were sent"),
        ("iq.csv", "complex samples"),
        ("watts.csv", "is negative"),
        ("loose.csv", "column called sounding"),
    ]:
        status, _, errors = command(f"estimate beams.npz {file}")
        assert (status != 0, message in errors) == (True, True), errors


def test_the_report_and_the_picture_name_the_beams(chosen, command, tmp_path):
    np.save(tmp_path / "book.npy", dft(16, 32))
    flags = "--tx ula:16 --aod -10:10 --hardware codebook:book.npy --beams 4 --snr-db 10"
    status, output, _ = command(f"design {flags}")
    assert (status, "4 of 32 fixed beams" in output) == (0, True)
    pb.save_design(chosen, tmp_path / "beams.npz")
    output = command("export beams.npz -o list.csv")[1]
    assert all(name in output for name in chosen.selected_names)
    axes = pb.plot(chosen, tmp_path / "beams.svg", panel="gain").axes[0]
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert {*chosen.selected_names, "Not chosen"} <= set(legend)
    assert len(axes.collections[0].get_segments()) == 16 - 7


# The router


def test_the_routers_sectors_on_its_second_scan(public_data):
    folder = public_data / "talon-ad7200"
    columns = {"snr_mean": "gain_db", "snr_low": "ignore", "snr_high": "ignore"}
    tx = pb.Patterns(folder / "sectors" / "*.csv", azimuth=(-60, 60), columns=columns)
    scan = np.repeat(np.loadtxt(folder / "second-scan.csv", delimiter=",", skiprows=1), 40, axis=0)
    truth = scan[:, 0] + 0.54
    reports = scan[:, 1:] + np.random.default_rng(0).normal(size=(len(scan), 36))
    for count, goal in [(6, 1.7), (8, 1.2), (14, 0.8)]:
        found = pb.estimate(pb.design(pb.Scenario(tx=tx, beams=count, radio=ONE_DB)), reports)
        assert rms(found.aod_deg - truth) <= goal
        assert misleading(found, truth) <= 0.02
