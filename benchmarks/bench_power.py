"""Angles from power reports: the error of designed beams, and the estimator's speed."""

import numpy as np
from scipy.special import i0e
from threadpoolctl import threadpool_limits
from timing import fastest, table, timed

import pilotbeam
from pilotbeam import ULA, Scenario

TRIALS = 4000


def line(elements, reach, beams, snr_db, **keys):
    tx = ULA(elements, azimuth=(-reach, reach))
    return Scenario(tx=tx, beams=beams, snr_db=snr_db, radio={"report": "power"}, **keys)


CASES = {
    "32 elements, ±5°, 5 beams, 10 dB": line(32, 5, 5, 10),
    "32 elements, ±5°, 3 beams, 20 dB": line(32, 5, 3, 20),
    "16 elements, ±30°, 8 beams, 20 dB": line(16, 30, 8, 20),
    "32 elements, ±30°, 8 beams, 25 dB": line(32, 30, 8, 25),
    "16 analog, ±30°, 8 beams, 20 dB": line(16, 30, 8, 20, hardware={"kind": "analog"}),
}


def accuracy():
    row = table("Line", "design()", "Worst RMSE", "Misleading", "Best baseline", "Beam pairs")
    for name, scenario in CASES.items():
        took, beams = timed(lambda s=scenario: pilotbeam.design(s))
        angles = np.repeat(np.linspace(*scenario.tx.azimuth, 41), TRIALS)
        found = pilotbeam.estimate(beams, pilotbeam.simulate(beams, angles), noise_power=1)
        errors = np.abs(found.aod_deg - angles)
        worst = np.sqrt(np.mean(errors.reshape(41, -1) ** 2, axis=1)).max()
        misleading = np.mean((errors > 3 * found.aod_std_deg) & ~found.flagged)
        curves = pilotbeam.compare(scenario, snrs_db=scenario.snr_db).curves
        others = {key: c.worst_rmse_deg[0] for key, c in curves.items() if key != "design"}
        best = min(others, key=others.get)
        cells = [f"{others[best]:.3f}°, {best}", f"{others['beam pairs']:.3f}°"]
        row(name, f"{took:.1f} s", f"{worst:.3f}°", f"{misleading:.2%}", *cells)


def exhaustive(beams, powers, points, rician):
    """The best point of a grid, by the Rician likelihood or by correlating amplitudes."""
    grid = np.linspace(*beams.scenario.tx.azimuth, points)
    sizes = np.abs(beams.pattern(grid)).astype(np.float32)
    sizes /= np.linalg.norm(sizes, axis=1, keepdims=True)
    found = []
    for chunk in np.array_split(np.sqrt(powers.astype(np.float32)), len(powers) * points // 50_000):
        scores = chunk @ sizes.T
        if rician:
            gains = np.sqrt(np.maximum(np.sum(chunk**2, axis=1) - beams.beams / 2, 1))[:, None]
            scores = 2 * gains * scores
            scores += np.log(i0e(2 * (gains * chunk)[:, None] * sizes)).sum(axis=2)
        found.append(scores.argmax(axis=1))
    return grid[np.concatenate(found)]


def speed():
    row = table("Line", "Estimates a second", "RMSE", "Grid within 2 % of that", "Its rate")
    for name in list(CASES)[:3]:
        beams = pilotbeam.design(CASES[name])
        angles = np.random.default_rng(0).uniform(*beams.scenario.tx.azimuth, 40_000)
        powers = pilotbeam.simulate(beams, angles)[:, 0]
        took, found = fastest(lambda b=beams, p=powers: pilotbeam.estimate(b, p, noise_power=1))
        some, truth, peers = powers[:5000], angles[:5000], []
        error = np.std(found.aod_deg[:5000] - truth)
        for rician in (False, True):
            for points in (round(20 * 1.2**step) for step in range(24)):
                arguments = beams, some, points, rician
                if np.std(exhaustive(*arguments) - truth) <= 1.02 * error:
                    with threadpool_limits(1):
                        rate = len(some) / fastest(lambda a=arguments: exhaustive(*a), 1)[0]
                    peers.append((rate, f"{points} points, {'Rician' if rician else 'amplitudes'}"))
                    break
        rate, grid = max(peers)
        row(name, f"{len(powers) / took:,.0f}", f"{error:.3f}°", grid, f"{rate:,.0f}")


if __name__ == "__main__":
    accuracy()
    speed()
