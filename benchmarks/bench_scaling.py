"""Time and memory against the number of elements, start-up time, and the cost of harder designs."""

import subprocess
import sys
import tempfile

import numpy as np
from timing import CASES, case, fastest, peak_megabytes, table, timed

import pilotbeam
from pilotbeam import ULA, UPA, Scenario


def elements():
    row = table("Elements, over 4 beamwidths", "design()", "Against 64")
    times = []
    for count in (64, 256, 1024, 4096):
        half = np.degrees(4 / count)
        scenario = Scenario(
            tx=ULA(count, azimuth=(-half, half)), ambiguity={"max_correlation": 0.6}
        )
        times.append(fastest(lambda s=scenario: pilotbeam.design(s), least=2)[0])
        row(count, f"{1e3 * times[-1]:.0f} ms", f"{times[-1] / times[0]:.1f}×")


def whole_commands():
    row = table("Whole command", "Time", "Peak memory")
    panel = ["--tx", "upa:16x16", "--aod", "-10:10", "--aod-elevation", "-5:5"]
    for name, arguments in [
        ("paper-aod", [CASES / "paper-aod.toml"]),
        ("ula1024", [CASES / "ula1024.toml"]),
        ("16 × 16 over 20° × 10°, automatic", panel),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                "-m",
                "pilotbeam",
                "design",
                *arguments,
                "-o",
                f"{folder}/b.npz",
            ]
            took, _ = fastest(
                lambda c=command: subprocess.run(c, capture_output=True, check=True), 4
            )
            row(name, f"{took:.2f} s", f"{peak_megabytes(command):.0f} MB")


def harder_designs():
    paper = case("paper-aod")
    fixed = fastest(lambda: pilotbeam.design(paper))[0]
    row = table("paper-aod with automatic control", "design()", "Against ρ = 0.6")
    for snr_db in (-10, -5, 0, 10):
        scenario = paper.replace({"ambiguity.max_correlation": "auto"}, snr_db=snr_db)
        took = fastest(lambda s=scenario: pilotbeam.design(s), 1, 3)[0]
        row(f"{snr_db} dB", f"{1e3 * took:.0f} ms", f"{took / fixed:.1f}×")

    wide = {"max_correlation": 0.6, "resolution": 3.6}
    scenarios = {
        "paper-aod, 3 beams": paper.replace(beams=3),
        "paper-aod, 2 beams": paper.replace(beams=2),
        "paper-aod, analog": paper.replace(hardware={"kind": "analog"}),
        **{
            f"paper-aod, analog, {bits} bit": paper.replace(
                hardware={"kind": "analog", "phase_bits": bits}
            )
            for bits in (3, 2, 1)
        },
        "64 elements over ±60°, 16 beams, ρ = 0.6": Scenario(
            tx=ULA(64, azimuth=(-60, 60)), beams=16, ambiguity=wide
        ),
        "32 × 32 over 120° × 60°, 32 beams, automatic": Scenario(
            tx=UPA((32, 32), azimuth=(-60, 60), elevation=(-30, 30)), beams=32, snr_db=20
        ),
    }
    row = table("Non-convex design", "Time", "Bound", "Over the proven limit", "Correlation")
    for name, scenario in scenarios.items():
        took, beams = timed(lambda s=scenario: pilotbeam.design(s))
        row(
            name,
            f"{took:.1f} s",
            f"{beams.bound_deg:.4f}°",
            f"{1 + beams.gap:.3f}×",
            f"{beams.max_correlation:.3f}",
        )


if __name__ == "__main__":
    elements()
    whole_commands()
    harder_designs()
