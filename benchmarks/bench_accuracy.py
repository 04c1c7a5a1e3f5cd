"""Worst-case real error of the default design against matched beams, designed for each SNR."""

import numpy as np
from timing import case, table

import pilotbeam
from pilotbeam import UCA, ULA, UPA, Scenario
from pilotbeam._bounds.scores import Reception, Scores
from pilotbeam._scenario import Link
from pilotbeam._search.baselines import matched, strongest
from pilotbeam._simulation.comparison import error_curve

TRIALS = 3000


def worst_errors(scenario):
    link, beams = Link(scenario), pilotbeam.design(scenario)
    Reception.of(link)
    plain = strongest(matched, link, beams.beams, by_real_error=True).weights
    curves = [
        error_curve(Scores(link, w), np.array([scenario.snr_db]), TRIALS)
        for w in (beams.weights, plain)
    ]
    return [curve.worst_rmse_deg[0] for curve in curves]


def main():
    paper = case("paper-aod").replace({"ambiguity.max_correlation": "auto"})
    row = table("paper-aod", "Default design", "Matched beams", "Ratio")
    for snr_db in (-20, -15, -10, -5, 0, 10):
        ours, plain = worst_errors(paper.replace(snr_db=snr_db))
        row(f"{snr_db} dB", f"{ours:.3g}°", f"{plain:.3g}°", f"{plain / ours:.2f}×")

    two_bits = {"kind": "analog", "phase_bits": 2}
    spread = {
        "ULA 16, ±2°, 3 beams": Scenario(tx=ULA(16, azimuth=(-2, 2)), beams=3),
        "ULA 32, 20° to 28°, 4 beams": Scenario(tx=ULA(32, azimuth=(20, 28)), beams=4),
        "ULA 64, 15° to 30°, 10 beams": Scenario(tx=ULA(64, azimuth=(15, 30)), beams=10),
        "UCA 24, 70° to 95°, 5 beams": Scenario(tx=UCA(24, azimuth=(70, 95)), beams=5),
        "UPA 16 × 16, 20° × 10°, 10 beams": Scenario(
            tx=UPA((16, 16), azimuth=(-10, 10), elevation=(-5, 5)), beams=10
        ),
        "ULA 32, ±5°, 5 beams of 2 bits": Scenario(
            tx=ULA(32, azimuth=(-5, 5)), beams=5, hardware=two_bits
        ),
    }
    levels = (-10, -5, 0, 5, 10, 20)
    row = table("Ratio, with one receive antenna", *(f"{level} dB" for level in levels))
    for name, scenario in spread.items():
        errors = [worst_errors(scenario.replace(snr_db=level)) for level in levels]
        row(name, *(f"{plain / ours:.2f}×" for ours, plain in errors))


if __name__ == "__main__":
    main()
