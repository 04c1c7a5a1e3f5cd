"""Estimates under one reflection, beside matched beams that are read for one path."""

import numpy as np
from timing import fastest, table, timed

import pilotbeam as pb

COUNT = 20_000
LINE = pb.Scenario(tx=pb.ULA(32, azimuth=(-8, 8)), beams=8, snr_db=15)
POWERS = LINE.replace(beams=12, snr_db=20, radio={"report": "power"})


def soundings(beams, reflected=True):
    """The reflection is 3 to 12 dB down, and 0.5 to 3 beamwidths to either side."""
    rng = np.random.default_rng(0)
    clear = pb.evaluate(beams.scenario.replace({"radio.scatter_db": None}), beams.weights)
    truth = rng.uniform(-8, 8, COUNT)
    sines = np.sin(np.radians(truth)) + rng.choice([-1, 1], COUNT) * rng.uniform(0.5, 3, COUNT) / 16
    other = {"gain_db": -rng.uniform(3, 12, COUNT), "aod_deg": np.degrees(np.arcsin(sines))}
    return truth, pb.simulate(clear, truth, reflection=other if reflected else None)


def scored(beams, paths):
    truth, samples = soundings(beams)
    took, found = timed(lambda: pb.estimate(beams, samples, paths=paths))
    errors = np.abs(found.aod_deg - truth)
    misleading = np.mean((errors > 3 * found.aod_std_deg) & ~found.flagged)
    return np.sqrt(np.mean(errors**2)), misleading, found.flagged.mean(), COUNT / took


def matched(scenario, spread):
    aims = np.linspace(-spread, spread, scenario.beams)
    return pb.evaluate(scenario, scenario.tx.response(aims).conj().T)


def under_reflection(title, line):
    default, stated, spreads = pb.design(line), line.replace({"radio.scatter_db": -6}), (8, 9, 10)
    cases = {
        "Matched, one path": min(scored(matched(line, s), 1) for s in spreads),
        "Default design, one path": scored(default, 1),
        "Default design": scored(default, "auto"),
        "Matched, `scatter_db = -6`": min(scored(matched(stated, s), "auto") for s in spreads),
        "Design for `scatter_db = -6`": scored(pb.design(stated), "auto"),
    }
    row = table(title, "RMSE", "Ratio", "Misleading", "Flagged", "Estimates a second")
    for name, (rmse, misleading, flagged, rate) in cases.items():
        ratio = rmse / cases["Matched, one path"][0]
        row(
            name,
            f"{rmse:.3f}°",
            f"{ratio:.2f}",
            f"{misleading:.1%}",
            f"{flagged:.1%}",
            f"{rate:,.0f}",
        )


def main():
    under_reflection("Complex samples", LINE)
    under_reflection("Powers", POWERS)
    truth, samples = soundings(default := pb.design(LINE), reflected=False)
    row = table("With no reflection", "RMSE", "Estimates a second")
    for paths in (1, "auto"):
        took, found = fastest(lambda paths=paths: pb.estimate(default, samples, paths=paths))
        row(
            f"paths={paths}",
            f"{np.sqrt(np.mean((found.aod_deg - truth) ** 2)):.4f}°",
            f"{COUNT / took:,.0f}",
        )


if __name__ == "__main__":
    main()
