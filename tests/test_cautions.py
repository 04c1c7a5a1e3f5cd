"""Inputs that would give correct but misleading figures."""

import numpy as np
import pytest
from reference import matched_beams, noise, response

from pilotbeam import ULA, InputError, Positions, Scenario, Table, design, evaluate

LINE = ULA(16, azimuth=(10, 25))


def table(step, error=0.0, **keys):
    angles = np.arange(-60, 61, step)
    rows = response(LINE, angles) + error * noise(np.random.default_rng(0), (len(angles), 16))
    return Table(angles=angles, responses=rows, **{"azimuth": (-10, 20)} | keys)


def warnings(tx, **keys):
    return " ".join(design(Scenario(tx=tx, snr_db=25, **keys)).warnings)


def test_coarse_and_noisy_tables_are_pointed_out():
    assert warnings(table(3.5)) == ""
    assert "beamwidths apart" in warnings(table(10))
    assert "may do much worse" in warnings(table(1, error=0.4))
    with pytest.raises(InputError, match="no smooth response fits"):
        table(1, error=30)


def test_a_null_on_a_table_is_only_as_deep_as_its_fit():
    beams = design(Scenario(tx=table(1, error=0.05), snr_db=25, null=[{"azimuth": 50}]))
    (warning,) = beams.warnings
    real = evaluate(beams.scenario.replace(tx=ULA(16, azimuth=(-10, 20))), beams).null_db[0]
    assert float(warning.split("about ")[1].split()[0]) <= real < 60


def test_a_measured_line_cannot_see_elevation():
    angles = (
        np.array(np.meshgrid(np.arange(-30, 31, 3.0), np.arange(-20, 21, 4.0))).reshape(2, -1).T
    )
    rows = response(LINE, *angles.T) + 0.03 * noise(np.random.default_rng(0), (len(angles), 16))
    with pytest.raises(InputError, match="cannot see azimuth and elevation both"):
        design(
            Scenario(
                tx=Table(angles=angles, responses=rows, azimuth=(-10, 20), elevation=(-10, 10))
            )
        )


@pytest.mark.parametrize(("pitch", "keys"), [(0.005, {}), (5, {"frequency_hz": 28e9})])
def test_positions_in_an_unstated_unit_are_refused(pitch, keys):
    with pytest.raises(InputError, match="wavelengths across"):
        Positions(np.outer(np.arange(8), [0, pitch, 0]), azimuth=(-5, 5), **keys)


def test_conjugated_and_aimless_codebooks_are_pointed_out():
    scenario = Scenario(tx=LINE, snr_db=25)
    weights = matched_beams(scenario, 4)
    assert evaluate(scenario, weights).warnings == ()
    assert "conjugates" in evaluate(scenario, weights.conj()).warnings[0]
    assert (
        "almost nothing"
        in evaluate(
            scenario, np.ones((16, 2)) * np.hanning(16)[:, None] * (-1.0) ** np.arange(16)[:, None]
        ).warnings[0]
    )


def test_a_range_narrower_than_the_bound_is_not_blamed_on_outliers():
    assert "adds little" in design(Scenario(tx=ULA(8, azimuth=(-0.1, 0.1)), snr_db=15)).warnings[0]
