"""Reports cut to a step and to a range, as in 3GPP TS 38.133, Table 10.1.6.1-2."""

import json

import numpy as np
import pytest

import pilotbeam as pb
from pilotbeam._core.recorded import soundings_of
from pilotbeam._scenario import Link

STEPS = {"report": "power_db", "report_step_db": 2}
STATED = {"radio.report_rounding": "down", "radio.report_range_db": 30}
LINE = pb.ULA(16, azimuth=(-20, 20))


def differential(levels):
    """DIFFRSRP_k stands for −2k ≥ ΔRSRP > −2k − 2, and the last, k = 15, for all from −30 down."""
    top = levels.max(axis=-1, keepdims=True)
    return top - 2 * sum(levels - top <= -2 * k for k in range(1, 16))


@pytest.fixture(scope="module")
def exact():
    weights = LINE.response(np.linspace(-21, 21, 8)).conj().T
    return pb.evaluate(pb.Scenario(tx=LINE, snr_db=35, radio={"report": "power_db"}), weights)


def on(beams, changes):
    return pb.evaluate(beams.scenario.replace(radio=STEPS).replace(changes), beams.weights)


def test_simulated_reports_follow_the_table(exact):
    truth = np.linspace(-20, 20, 500)
    levels = pb.simulate(exact, truth, seed=1)
    assert (np.ptp(levels, axis=-1) > 32).any()
    assert pb.simulate(on(exact, STATED), truth, seed=1) == pytest.approx(differential(levels))


@pytest.mark.parametrize(
    ("reports", "meant", "limits"),
    [
        ([0, -2, -28, -30], [0, -3, -29, -30], [3]),
        ([0, 0, -4, -30], [-0.5, -0.5, -5, -30], [3]),
        ([0.01, 0, -4, -6], [0.01, -1, -5, -7], []),
    ],
)
def test_a_report_stands_for_the_middle_of_its_step(exact, reports, meant, limits):
    roots = soundings_of(Link(on(exact, STATED).scenario).radio, reports, 1, 4, None).ravel()
    assert 20 * np.log10(np.abs(roots)) == pytest.approx(meant)
    assert np.flatnonzero(roots < 0).tolist() == limits


def test_stating_the_truncation_lowers_the_error(exact):
    truth = np.linspace(-19, 19, 2000)
    levels, four = pb.simulate(exact, truth, seed=1), {"radio.report_strongest": 4}
    reports = np.where(levels >= np.sort(levels)[..., [-4]], differential(levels), np.nan)
    unstated, stated = (pb.estimate(on(exact, keys | four), reports) for keys in ({}, STATED))
    errors = [np.sqrt(np.mean((found.aod_deg - truth) ** 2)) for found in (unstated, stated)]
    assert errors[1] < 0.85 * errors[0]
    assert np.mean(np.abs(stated.aod_deg - truth) > 3 * stated.aod_std_deg) < 0.01


def test_the_keys_are_saved_only_where_they_are_stated(exact, tmp_path):
    file = tmp_path / "beams.npz"
    pb.export(beams := on(exact, STATED), file)
    assert pb.load_design(file).scenario.radio == beams.scenario.radio
    assert beams.scenario.radio != on(exact, {}).scenario.radio
    pb.export(on(exact, {}), file)
    with np.load(file) as entries:
        saved = json.loads(str(entries["scenario"]))["radio"]
    assert not {"report_rounding", "report_range_db"} & saved.keys()


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ({"report_range_db": 30}, "report_range_db: applies to power reports"),
        ({"report": "power", "report_rounding": "down"}, "Add report_step_db"),
        (STEPS | {"report_rounding": "up"}, "'nearest' or 'down'"),
        (STEPS | {"report_range_db": -30}, "report_range_db: -30 is not allowed"),
        (STEPS | {"report_range_db": 1}, "less than one step"),
    ],
)
def test_refusals(radio, message):
    with pytest.raises(pb.InputError, match=message):
        pb.Scenario(tx=LINE, radio=radio)
