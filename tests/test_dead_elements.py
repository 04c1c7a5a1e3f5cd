"""Elements that send nothing, in design, evaluation and tracking."""

import numpy as np
import pytest
import reference

from pilotbeam import (
    ULA,
    UPA,
    InputError,
    Positions,
    Scenario,
    Table,
    Tracker,
    compare,
    design,
    evaluate,
)

DEAD = [0, 3, 9]
LINE = ULA(12, azimuth=(-8, 8), dead=DEAD)
HARDWARE = [{}, {"kind": "analog"}, {"kind": "analog", "phase_bits": 3}]


@pytest.mark.parametrize("hardware", HARDWARE, ids=["digital", "analog", "3 bits"])
def test_dead_elements_are_as_good_as_absent(hardware):
    keys = {
        "beams": 4,
        "hardware": hardware,
        "ambiguity": {"max_correlation": 0.7, "resolution": 9},
        "attenuate": [{"azimuth": (40, 50), "db": 12}],
        "time_limit": 1,
    }
    scenario = Scenario(tx=LINE, **keys)
    beams = design(scenario)
    assert not beams.weights[DEAD].any()
    reference.assert_meets_constraints(scenario, beams)
    assert beams.bound_deg == pytest.approx(reference.worst_bound(scenario, beams.weights), 2e-3)
    rest = Positions(np.delete(reference.positions(LINE), DEAD, axis=0), azimuth=(-8, 8))
    absent = design(Scenario(tx=rest, **keys))
    assert beams.lower_bound_deg == pytest.approx(absent.lower_bound_deg, rel=2e-3)
    assert beams.bound_deg == pytest.approx(absent.bound_deg, rel=0.06)


@pytest.mark.parametrize("hardware", HARDWARE[::2], ids=["digital", "3 bits"])
def test_baselines_and_the_tracker_leave_them_out(hardware):
    scenario = Scenario(tx=LINE, beams=4, snr_db=15, hardware=hardware, time_limit=0.5)
    for curve in compare(scenario, snrs_db=15, trials=2).curves.values():
        assert not curve.weights[DEAD].any()
        assert np.linalg.norm(curve.weights) == pytest.approx(1)
    tracker = Tracker(scenario.replace(track={"search": (-10, 10)}))
    for step in range(30):
        assert not tracker.weights[DEAD].any()
        samples = reference.soundings(scenario, tracker.weights, (0.2 * step,), seed=step)
        state = tracker.update(samples[0])
    assert state.aod_deg == pytest.approx(5.8, abs=0.5)


@pytest.mark.parametrize("junk", [np.nan, 0, 50])
def test_a_tables_dead_columns_may_hold_anything(junk):
    angles = np.arange(-40.0, 41, 2)
    responses = reference.response(LINE, angles)
    responses[:, DEAD] = junk * reference.noise(np.random.default_rng(0), (len(angles), 3))
    table = Table(angles=angles, responses=responses, azimuth=(-8, 8), dead=DEAD)
    weights = reference.matched_beams(Scenario(tx=LINE), 3)
    ideal, measured = (evaluate(Scenario(tx=tx), weights) for tx in (LINE, table))
    assert measured.bound_deg == pytest.approx(ideal.bound_deg, rel=1e-3)
    assert not measured.weights[DEAD].any()


@pytest.mark.parametrize(
    ("dead", "message"),
    [
        ([4], "no element 4. Count from 0 to 3"),
        ([-1], "counted from 0"),
        ([1.5], "counted from 0"),
        ("1", "counted from 0"),
        ([0, 1, 2, 3], "every element"),
        ([0, 1, 2], "one element left"),
        ([0, 2], "one line"),
    ],
)
def test_impossible_lists_are_explained(dead, message):
    with pytest.raises(InputError, match=message):
        Scenario(tx=UPA((2, 2), azimuth=(-9, 9), elevation=(-9, 9), dead=dead))
