"""Arrays, hardware and radios, crossed, from a design through its file to estimates and tracks."""

import numpy as np
import pytest

import pilotbeam as pb

SCAN = np.arange(-70, 71.0)
ARRAYS = {
    "line": pb.ULA(12, azimuth=(5, 20)),
    "ring": pb.UCA(16, azimuth=(70, 90)),
    "panel": pb.UPA((4, 4), azimuth=(-10, 10), elevation=(-8, 8)),
    "table": pb.Table(
        angles=SCAN, responses=pb.ULA(8, azimuth=(0, 1)).response(SCAN), azimuth=(-15, 5)
    ),
}
HARDWARE = {
    "digital": {},
    "analog": {"kind": "analog"},
    "4 bits": {"kind": "analog", "phase_bits": 4},
}
RADIOS = {
    "ideal": {},
    "drift": {"phase_drift_deg": 30, "phase_noise_deg": 10},
    "element errors": {"element_error_deg": 10, "scatter_db": -20},
    "powers": {"report": "power"},
    "strongest": {"report": "power_db", "report_strongest": 4, "report_error_db": 0.5},
}


def cases():
    """Each array meets each kind of hardware, and each radio meets at least two arrays."""
    for row, array in enumerate(ARRAYS):
        for column, hardware in enumerate(HARDWARE):
            yield array, hardware, list(RADIOS)[(3 * row + column + 2) % len(RADIOS)]


@pytest.mark.usefixtures("without_references")
@pytest.mark.parametrize(("array", "hardware", "radio"), list(cases()))
def test_the_products_own_soundings_bring_no_warning_and_honest_deviations(
    array, hardware, radio, tmp_path
):
    tx, rng = ARRAYS[array], np.random.default_rng(0)
    keys = {"hardware": HARDWARE[hardware], "radio": RADIOS[radio], "track": {"search": tx.azimuth}}
    pb.export(pb.design(pb.Scenario(tx=tx, beams=6, snr_db=22, **keys)), tmp_path / "beams.npz")
    beams, truth = pb.load_design(tmp_path / "beams.npz"), rng.uniform(*tx.azimuth, 2000)
    found = pb.estimate(beams, pb.simulate(beams, truth), noise_power=1)
    scaled = ((found.aod_deg - truth) / found.aod_std_deg)[~found.flagged]
    assert found.warnings == ()
    assert found.gain.dtype == complex
    assert found.flagged.mean() < 0.1
    assert 0.7 < np.sqrt(np.mean(scaled**2)) < 1.15
    assert np.mean(np.abs(scaled) > 3) < 0.01

    path = np.mean(tx.azimuth) + 5 * np.sin(np.arange(120) / 15)
    rows = np.column_stack([np.arange(120), path, 0 * path, 0 * path])
    header = "step,aod_deg,gain_db,phase_deg"
    np.savetxt(tmp_path / "path.csv", rows, "%g", ",", header=header, comments="")
    report = pb.track(beams.scenario, tmp_path / "path.csv")
    locked, deviations = np.array([(s.locked, s.aod_std_deg) for s in report.states]).T
    misses = np.abs(np.array([s.aod_deg for s in report.states]) - path)
    assert report.warnings == ()
    assert locked.mean() > 0.9
    assert np.mean((misses > 3 * deviations) * locked) < 0.03
