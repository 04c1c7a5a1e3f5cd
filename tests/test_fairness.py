"""The report's baselines against a plain search over spreads, and designs against the baselines."""

import itertools

import numpy as np
import pytest
import reference

from pilotbeam import UCA, ULA, UPA, Positions, Scenario, design, evaluate
from pilotbeam._bounds.scores import Scores
from pilotbeam._scenario import Link

ANALOG = {"kind": "analog"}
SCATTERED = np.random.default_rng(0).uniform(-1, 1, (12, 3)) * [0.5, 4, 0]


def evenly_spaced(scenario, beyond_deg):
    """Matched beams in every full grid, from inside the range to `beyond_deg` outside it."""
    tx, count = scenario.tx, scenario.beams
    ranges = [tx.azimuth, tx.elevation] if np.ndim(tx.elevation) else [tx.azimuth]
    shapes = [(count // rows, rows) for rows in range(2, count) if count % rows == 0]
    margins = np.linspace(-0.1, 1, 25 if len(ranges) == 1 else 5) * beyond_deg
    for shape in shapes if len(ranges) == 2 else [(count,)]:
        for beyond in itertools.product(margins, repeat=len(ranges)):
            lines = [
                np.linspace(lower - margin, upper + margin, number)
                for (lower, upper), margin, number in zip(ranges, beyond, shape, strict=True)
            ]
            weights = reference.response(tx, *map(np.ravel, np.meshgrid(*lines))).conj().T
            if bits := scenario.hardware.phase_bits:
                step = 2 * np.pi / 2**bits
                weights = np.exp(1j * step * np.round(np.angle(weights) / step))
            yield weights / np.linalg.norm(weights)


@pytest.mark.parametrize(
    ("tx", "beams", "beyond_deg", "keys"),
    [
        (ULA(16, azimuth=(-2, 2)), 3, 10, {}),
        (ULA(24, azimuth=(30, 55)), 6, 8, {"snr_db": 5}),
        (ULA(12, azimuth=(10, 11)), 2, 12, {"hardware": ANALOG | {"phase_bits": 3}}),
        (ULA(16, azimuth=(-3, 1)), 4, 10, {"radio": {"report": "power"}}),
        (ULA(20, azimuth=(0, 6)), 4, 8, {"radio": {"phase_drift_deg": 20}}),
        (ULA(16, azimuth=(5, 9)), 3, 10, {"rx": ULA(8, azimuth=(-9, 9)), "objective": "joint"}),
        (UCA(24, azimuth=(80, 84)), 3, 20, {}),
        (Positions(positions=SCATTERED, azimuth=(-20, -17)), 4, 12, {}),
        (UPA((8, 8), azimuth=(12.8, 21.2), elevation=(-9.8, -7.2)), 4, 9, {"hardware": ANALOG}),
        (UPA((4, 6), azimuth=(-2, 2), elevation=(-14, 14)), 6, 16, {"snr_db": 20}),
    ],
    ids=lambda value: type(value).__name__ if hasattr(value, "azimuth") else "",
)
def test_no_evenly_spaced_beams_beat_the_baselines(tx, beams, beyond_deg, keys):
    scenario = Scenario(**{"tx": tx, "beams": beams, "snr_db": 15} | keys)
    link, books = Link(scenario), list(evenly_spaced(scenario, beyond_deg))
    scores = [Scores(link, weights) for weights in books]
    error = min(each.prediction.rmse_deg(link.snr) for each in scores)
    bound = min(each.bound_deg for each in scores)
    found = evaluate(scenario, books[0])
    assert 0.7 < found.matched_rmse_deg / error < 1.02
    assert 0.7 < found.matched_bound_deg / bound < 1.02


@pytest.mark.parametrize(
    ("tx", "keys", "ends", "even_in_sine"),
    [
        (ULA(12, azimuth=(30, 70)), {"beams": 4, "snr_db": 20}, (27.2, 89.1), True),
        (ULA(12, azimuth=(35, 60)), {"beams": 3, "snr_db": 12}, (34.9, 67), True),
        (ULA(16, azimuth=(0, 60)), {"beams": 8, "snr_db": 15}, (0.9, 65.6), True),
        (
            ULA(16, azimuth=(-60, -30), pattern="tr38901"),
            {"beams": 5, "snr_db": 15, "radio": {"report": "power"}},
            (-69.5, -31.8),
            False,
        ),
    ],
)
def test_far_from_broadside_the_baselines_lean_toward_endfire(tx, keys, ends, even_in_sine):
    aims = np.linspace(*ends, keys["beams"])
    if even_in_sine:
        aims = np.degrees(np.arcsin(np.linspace(*np.sin(np.radians(ends)), keys["beams"])))
    weights = tx.response(aims).conj().T
    found = evaluate(Scenario(tx=tx, **keys), weights / np.abs(weights))
    assert found.matched_rmse_deg < 1.02 * found.predicted_rmse_deg
    assert found.matched_bound_deg < 1.02 * found.bound_deg


def test_users_share_out_the_baselines_beams_on_rough_hardware():
    users = [((-50, -42), 25), ((-3, 9), 12), ((30, 34), 18)]
    scenario = Scenario(
        tx=ULA(20),
        user=[{"azimuth": azimuth, "snr_db": snr_db} for azimuth, snr_db in users],
        hardware=ANALOG | {"phase_bits": 3},
        radio={"report": "power"},
    )
    sines = np.sin(np.radians([-47.8, -44.4, -2, 2.4, 6.8, 31.8, 34.3]))
    steps = np.round(-4 * np.outer(np.arange(20) - 9.5, sines))
    found = evaluate(scenario.replace(beams=7), np.exp(1j * np.pi / 4 * steps))
    assert found.matched_rmse_deg < found.predicted_rmse_deg
    assert found.matched_bound_deg < found.bound_deg


@pytest.mark.parametrize("snr_db", [-15, -3, 3, 40])
@pytest.mark.parametrize(
    "tx", [ULA(16, azimuth=(-2, 2)), ULA(32, azimuth=(20, 28))], ids=["narrow", "wider"]
)
def test_a_design_is_never_worse_than_its_baseline(tx, snr_db):
    beams = design(Scenario(tx=tx, beams=4, snr_db=snr_db))
    assert beams.predicted_rmse_deg <= beams.matched_rmse_deg * (1 + 1e-9)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--set ambiguity.max_correlation=1", "err less because max_correlation = 1"),
        ("--set 'attenuate=[{azimuth=[7,20],db=25}]'", "because they ignore the zones"),
        ("--snr-db -3", "because this design minimises the real error, not the bound"),
    ],
)
def test_the_report_says_what_keeps_a_design_behind(command, flags, reason):
    status, out, _ = command("design --tx ula:30 --aod -5:5 --beams 5 --snr-db 10", flags)
    assert (status, reason in " ".join(out.split())) == (0, True)
