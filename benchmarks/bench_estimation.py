"""Joint estimates beside the paper's exhaustive search, and the memory of long simulations."""

import sys

import numpy as np
from threadpoolctl import threadpool_limits
from timing import CASES, case, fastest, peak_megabytes, table

import pilotbeam
from pilotbeam._core.vectors import normalised, unit_noise
from pilotbeam._scenario import Link

COUNT = 40_000


def exhaustive(link, weights, samples, points):
    """The AoD of the best pair on a grid, by matrix products in single precision."""
    grid = link.tx.region.grid((points,))
    tx, rx = (
        normalised(m.values(grid)).conj().astype(np.complex64)
        for m in (link.tx.through(weights), link.rx)
    )
    found = []
    for chunk in np.array_split(
        samples.astype(np.complex64), len(samples) * points**2 // 200_000 + 1
    ):
        scores = np.abs((rx @ chunk).reshape(-1, weights.shape[1]) @ tx.T)
        found.append(scores.reshape(len(chunk), points**2).argmax(axis=1) % points)
    return np.degrees(grid[np.concatenate(found), 0])


def speed():
    row = table(
        "SNR",
        "Estimates a second",
        "RMSE",
        "Exhaustive grid within 2 % of that",
        "Its rate",
        "Ratio",
    )
    for snr_db in (-5, 10):
        beams = pilotbeam.design(
            case("paper-aod").replace({"ambiguity.max_correlation": "auto"}, snr_db=snr_db)
        )
        link, rng = Link(beams.scenario), np.random.default_rng(0)
        aod, aoa = rng.uniform(90, 100, (2, COUNT, 1))
        tx, rx = link.tx.values(np.radians(aod)) @ beams.weights, link.rx.values(np.radians(aoa))
        samples = link.snr**0.5 * rx[:, :, None] * tx[:, None] + unit_noise(rng, (COUNT, 5, 5))
        took, found = fastest(lambda b=beams, s=samples: pilotbeam.estimate(b, s), 4)

        some, truth = samples[:4000], aod[:4000, 0]
        error, points = np.std(found.aod_deg[:4000] - truth), 20
        while np.std(exhaustive(link, beams.weights, some, points) - truth) > 1.02 * error:
            points = round(1.15 * points)
        with threadpool_limits(1):
            theirs, _ = fastest(lambda a=(link, beams.weights, some, points): exhaustive(*a))
        ours, theirs = COUNT / took, len(some) / theirs
        row(
            f"{snr_db} dB",
            f"{ours:,.0f}",
            f"{error:.4f}°",
            f"{points} × {points}",
            f"{theirs:,.0f}",
            f"{ours / theirs:.1f}×",
        )


def memory():
    row = table("Monte Carlo trials", "Peak memory")
    for trials in (10**5, 10**6):
        sweep = [
            "sweep",
            CASES / "paper-aod.toml",
            "--vary",
            "snr_db=0",
            "--trials",
            str(trials // 11),
        ]
        row(f"{trials:,}", f"{peak_megabytes([sys.executable, '-m', 'pilotbeam', *sweep]):.0f} MB")


if __name__ == "__main__":
    speed()
    memory()
