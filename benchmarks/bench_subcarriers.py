"""Estimates from subcarriers beside two plain methods, with their speed and memory.

The street is made here. The NIST Q-D lecture room is used if its parent folder is given.
"""

import sys
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from timing import fastest, table, timed

import pilotbeam as pb
from pilotbeam._core.vectors import unit_noise
from pilotbeam._readers import read_trace

CARRIER, PLACES = 28e9, np.arange(32) - 15.5


def room(folder):
    """Gains, delays and the sines that an array facing 45° sees, each (steps, paths)."""
    trace = read_trace(folder / "qd-lectureroom" / "qdOutput.json", carrier_hz=CARRIER)
    sines = np.sin(np.radians(trace.aod_deg - 45)) * np.cos(np.radians(trace.aod_elevation_deg))
    return trace.gain, trace.delay_s, sines


def street():
    """A car from 15 to 150 m below a mast of 6 m, with the ground and two walls as mirrors."""
    along = np.linspace(15, 150, 610)[:, None]
    across = np.array([4, 4, 16, 16, -10, -10, 30, -22])
    below = 6 - 1.5 * np.array([1, -1, 1, -1, 1, -1, 1, 1])
    lengths = np.sqrt(along**2 + across**2 + below**2)
    delays = lengths / 299_792_458
    gains = np.array([1, -0.7, -0.5, 0.35, -0.55, 0.38, 0.2, 0.2]) / lengths
    return gains * np.exp(-2j * np.pi * CARRIER * delays), delays, across / lengths


def sounded(beams, channel, offsets):
    """Twice through the channel, with its strongest path moved to a random angle of the range."""
    gains, delays, sines = (np.tile(each, (2, 1)) for each in channel)
    rng, main = np.random.default_rng(0), (np.arange(len(gains)), np.abs(gains).argmax(axis=1))
    truth = rng.uniform(-3.5, 3.5, len(gains))
    sines = sines - sines[main][:, None] + np.sin(np.radians(truth))[:, None]
    gains = gains / np.abs(gains[main])[:, None] * 10 ** (beams.scenario.snr_db / 20)
    samples = unit_noise(rng, (len(gains), beams.beams, len(offsets)))
    for column, offset in zip(samples.T, offsets, strict=True):
        heard = (
            np.exp(1j * np.pi * (1 + offset / CARRIER) * sines[..., None] * PLACES) @ beams.weights
        )
        waves = gains * np.exp(-2j * np.pi * offset * delays) / np.sqrt(len(offsets))
        column += np.einsum("kp,kpm->mk", waves, heard)
    return truth, samples


def strongest_tap(beams, samples):
    taps = np.fft.ifft(samples, 8 * samples.shape[2])
    best = np.sum(np.abs(taps) ** 2, axis=1).argmax(axis=1)
    narrow = pb.evaluate(beams.scenario.replace(band=None), beams.weights)
    return pb.estimate(narrow, taps[np.arange(len(taps)), :, best], paths=1).aod_deg


class Pursuit:
    """Add the best pair of angle and delay while it stands out, and refine all paths together."""

    def __init__(self, weights, subcarriers, most=5):
        self.weights, self.most = weights, most
        self.sines = np.linspace(-1, 1, 161)
        self.inside = np.abs(self.sines) < np.sin(np.radians(4.5))
        table = np.exp(1j * np.pi * np.outer(self.sines, PLACES)) @ weights
        self.table = table.conj() / np.linalg.norm(table, axis=1, keepdims=True)
        self.rates = -2j * np.pi * (np.arange(subcarriers) / subcarriers - 0.5)

    def atoms(self, paths):
        waves = np.exp(1j * np.pi * paths[:, :1] * PLACES)
        beams, slopes = waves @ self.weights, (waves * 1j * np.pi * PLACES) @ self.weights
        turns = np.exp(paths[:, 1:] * self.rates)
        pairs = [(beams, turns), (slopes, turns), (beams, turns * self.rates)]
        return [(a[:, :, None] * b[:, None]).reshape(len(paths), -1) for a, b in pairs]

    def __call__(self, sounding):
        paths, left, seen, size = np.empty((0, 2)), sounding, sounding.ravel(), len(self.rates)
        for count in range(self.most):
            heights = np.abs(self.table @ np.fft.ifft(left, 2 * size, norm="forward")) ** 2 / size
            heights *= 1 if count else self.inside[:, None]
            angle, delay = np.unravel_index(heights.argmax(), heights.shape)
            if count and heights[angle, delay] < 14:
                break
            paths = np.vstack([paths, [self.sines[angle], delay / 2]])
            for step in range(4):
                atoms, by_sine, by_delay = self.atoms(paths)
                gram = atoms.conj() @ atoms.T + 1e-6 * np.eye(len(paths))
                gains = np.linalg.solve(gram, atoms.conj() @ seen)
                left = seen - gains @ atoms
                if step < 3:
                    rows = np.vstack([gains[:, None] * by_sine, gains[:, None] * by_delay])
                    rows = np.vstack([rows, atoms, 1j * atoms])
                    normal = (rows.conj() @ rows.T).real * (1 + 1e-6 * np.eye(len(rows)))
                    moves = np.linalg.solve(normal, (rows.conj() @ left).real)[: 2 * len(paths)]
                    paths += np.clip(moves.reshape(2, -1).T, [-0.012, -0.25], [0.012, 0.25])
            left = left.reshape(sounding.shape)
        angles = np.degrees(np.arcsin(np.clip(paths[:, 0], -1, 1)))
        return np.clip(angles[np.argmax(np.abs(gains) * (np.abs(angles) < 4.5))], -4, 4)


def designed(bandwidth, subcarriers, snr_db):
    band = {
        "carrier_hz": CARRIER,
        "spacing_hz": bandwidth / subcarriers,
        "subcarriers": subcarriers,
    }
    scenario = pb.Scenario(tx=pb.ULA(32, azimuth=(-4, 4)), beams=4, snr_db=snr_db, band=band)
    offsets = (np.arange(subcarriers) - (subcarriers - 1) / 2) * band["spacing_hz"]
    return pb.design(scenario), offsets


def accuracy(name, channel):
    row = table(name, "Tap", "Pursuit", "pilotbeam", "Misleading", "Flagged", "A second", "Speed")
    for bandwidth, snr_db in [(b, s) for s in (20, 5) for b in (1e8, 4e8, 2e9)]:
        beams, offsets = designed(bandwidth, 64, snr_db)
        truth, samples = sounded(beams, channel, offsets)
        took, found = fastest(lambda b=beams, s=samples: pb.estimate(b, s), 0, 2)
        pursuit = Pursuit(beams.weights, 64)
        slow, pursued = timed(lambda p=pursuit, s=samples: np.array(list(map(p, s))))
        errors = np.abs([strongest_tap(beams, samples), pursued, found.aod_deg] - truth)
        misleading = np.mean((errors[2] > 3 * found.aod_std_deg) & ~found.flagged)
        row(
            f"{bandwidth / 1e6:.0f} MHz, {snr_db} dB",
            *(f"{rmse:.3f}°" for rmse in np.sqrt(np.mean(errors**2, axis=1))),
            f"{misleading:.1%}",
            f"{found.flagged.mean():.1%}",
            f"{len(truth) / took:,.0f}",
            f"{slow / took:.1f}×",
        )


def scaling():
    row = table("Subcarriers", "Soundings", "Time for each", "Memory beside the samples")
    for subcarriers, count in [(64, 2000), (64, 16_000), (264, 1000), (3300, 100), (3300, 400)]:
        beams, _ = designed(4e8, subcarriers, 20)
        echo = {"gain_db": -6, "aod_deg": 3, "delay_s": 3e-8}
        samples = pb.simulate(beams, np.zeros(count), delay_s=2e-8, reflection=echo)
        took, _ = fastest(lambda b=beams, s=samples: pb.estimate(b, s), 0, 2)
        tracemalloc.start()
        pb.estimate(beams, samples)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(subcarriers, count, f"{took / count * 1e6:.0f} µs", f"{peak / 1e6:.0f} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        if len(sys.argv) > 1:
            accuracy("Lecture room", room(Path(sys.argv[1])))
        accuracy("Street", street())
        scaling()
