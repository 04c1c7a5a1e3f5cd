"""The exported C estimator beside `estimate`, in error and in time. It needs a C compiler, `cc`."""

import shutil
import sys
from tempfile import TemporaryDirectory

import numpy as np
from compiled import Compiled, drawn, rmse
from timing import fastest, table

import pilotbeam as pb

LINE, PANEL = pb.ULA(30, azimuth=(-5, 5)), pb.UPA((8, 8), azimuth=(-20, 20), elevation=(-10, 10))
IMPERFECT = {"phase_drift_deg": 10, "phase_noise_deg": 5, "element_error_deg": 5}
CASES = {
    "ULA 30, ±5°, 5 beams": (LINE, 5, 10, {}),
    "The same, power reports": (LINE, 5, 10, {"report": "power"}),
    "The same, drift, phase noise and element errors": (LINE, 5, 10, IMPERFECT),
    "UCA 12, 360°, 8 beams": (pb.UCA(12, azimuth=(0, 360)), 8, 20, {}),
    "UPA 8 × 8, 40° × 20°, 8 beams": (PANEL, 8, 15, {}),
}
COUNT = 5000


def compared(folder, tx, beams, snr_db, radio):
    beams = pb.design(pb.Scenario(tx=tx, beams=beams, snr_db=snr_db, radio=radio))
    compiled, ratios, differing = Compiled(beams, folder), [], []
    for offset in (-15, 30, 0):
        *truth, samples = drawn(beams, COUNT, snr_db + offset)
        c, python = compiled(samples, 1), pb.estimate(beams, samples, noise_power=1, paths=1)
        ratios.append(rmse(c, *truth) / rmse(python, *truth))
        differing.append(np.mean(c.flagged != python.flagged))
    each = fastest(lambda: compiled(samples, 1), 0.5)[0] / COUNT
    call = fastest(lambda: pb.estimate(beams, samples[:1], noise_power=1, paths=1), 0.5)[0]
    return (
        f"{compiled.table_bytes / 1e3:.1f} kB",
        f"{1e6 * each:.1f} µs",
        f"{call / each:.0f}×",
        f"{max(abs(np.subtract(ratios, 1))):.1%}".replace("%", " %"),
        f"{max(differing):.1%}".replace("%", " %"),
    )


if __name__ == "__main__":
    if not shutil.which("cc"):
        print("There is no C compiler, cc.")
        sys.exit()
    row = table("Case", "Tables", "One sounding", "A Python call", "RMSE differs", "Flags differ")
    with TemporaryDirectory() as scratch:
        for name, case in CASES.items():
            row(name, *compared(scratch, *case))
