"""How long designs for real hardware take, in processor time on one core.

Give the `src` folder of another checkout to run each case there too, straight after this one.
"""

import os
import subprocess
import sys
import time

from timing import case, table

import pilotbeam as pb


def panel(rows, columns, width, height):
    spans = {"azimuth": (-width / 2, width / 2), "elevation": (-height / 2, height / 2)}
    return pb.UPA((rows, columns), **spans)


def line(elements, reach):
    return pb.ULA(elements, azimuth=(-reach, reach))


POWER = {"snr_db": 20, "radio": {"report": "power_db", "report_step_db": 1}}
NULL = {"null": [{"azimuth": 50, "elevation": 0}]}
ZONE = {"attenuate": [{"azimuth": (40, 60), "db": 20}]}
# The array, its beams, the bits of its phases, and other keys.
CASES = {
    "8 × 8, 120° × 30°, 24 beams, 5 bits": (panel(8, 8, 120, 30), 24, 5, {}),
    "8 × 8, 40° × 20°, 8 beams, 5 bits, power in 1 dB steps": (panel(8, 8, 40, 20), 8, 5, POWER),
    "Tracker: 32 elements, 3 bits, a 20 dB zone": (line(32, 10), 4, 3, ZONE),
    "Refusing an exact null: 8 × 8, 40° × 20°, 8 beams, 3 bits": (panel(8, 8, 40, 20), 8, 3, NULL),
    "8 × 8, 40° × 20°, 8 beams, 2 bits": (panel(8, 8, 40, 20), 8, 2, {}),
    "4 × 8, 90° × 30°, 12 beams, 3 bits": (panel(4, 8, 90, 30), 12, 3, {"snr_db": 20}),
    "16 × 16, 30° × 16°, 12 beams, 4 bits": (panel(16, 16, 30, 16), 12, 4, {"snr_db": 10}),
    "32 elements, ±5°, 5 beams, 2 bits": (line(32, 5), 5, 2, {"snr_db": 10}),
    "32 elements, ±30°, 8 beams, 3 bits": (line(32, 30), 8, 3, {}),
    "32 elements, ±10°, 4 beams, 3 bits, a 20 dB zone": (line(32, 10), 4, 3, ZONE),
}


def work(name):
    """Print the case's seconds, and its predicted error if it has one."""
    tx, beams, bits, keys = CASES[name]
    hardware = {"kind": "analog", "phase_bits": bits}
    scenario = pb.Scenario(tx=tx, beams=beams, hardware=hardware, **{"snr_db": 15} | keys)
    make = pb.Tracker if name.startswith("Tracker") else pb.design
    pb.design(case("paper-aod").replace(beams=2))  # so that imports are not timed
    start = time.process_time()
    try:
        error = getattr(make(scenario), "predicted_rmse_deg", "")
    except pb.InfeasibleError:
        error = ""
    print(time.process_time() - start, error)


def measured(name, source=None):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    environment |= {"PYTHONPATH": source} if source else {}
    words = subprocess.check_output([sys.executable, __file__, name], env=environment).split()
    return float(words[0]), f"{float(words[1]):.4g}°" if words[1:] else ""


def main(other=None):
    row = table("Work", "Time", "Predicted error", *["Other", "Its error", "Ratio"] * bool(other))
    for name in CASES:
        seconds, error = measured(name)
        cells = [f"{seconds:.1f} s", error]
        if other:
            theirs, their_error = measured(name, other)
            cells += [f"{theirs:.1f} s", their_error, f"{theirs / seconds:.1f}×"]
        row(name, *cells)


if __name__ == "__main__":
    (work if sys.argv[1:] and sys.argv[1] in CASES else main)(*sys.argv[1:])
