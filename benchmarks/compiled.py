"""The exported C estimator, compiled and called on a batch."""

import ctypes
import subprocess
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

import pilotbeam

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
LOOP = """
#include "beams.h"
const long table_bytes = beams_TABLE_BYTES;
void run(const float *samples, int count, float noise_power, beams_result *results) {
    for (int i = 0; i < count; i++)
        results[i] = beams_estimate(samples + i * (2 - beams_POWER) * beams_BEAMS, noise_power);
}
"""
ANGLES = ["aod_deg", "aod_elevation_deg", "aod_std_deg", "aod_elevation_std_deg"]
RESULT = np.dtype([*((name, np.float32) for name in ANGLES), ("flagged", np.intc)])


class Compiled:
    """Its `beams` are those that the header sends."""

    def __init__(self, beams, folder, flags=("-O2",), **options):
        folder = Path(mkdtemp(dir=folder))
        self.beams = pilotbeam.export(beams, folder / "beams.h", **options)
        (folder / "loop.c").write_text(LOOP)
        build = ["cc", "-std=c99", *STRICT, *flags, "-shared", "-fPIC", "loop.c", "-o", "loop.so"]
        subprocess.run([*build, "-lm"], cwd=folder, check=True)
        self._library = ctypes.CDLL(str(folder / "loop.so"))
        self.table_bytes = ctypes.c_long.in_dll(self._library, "table_bytes").value

    def __call__(self, samples, noise_power):
        kind = np.complex64 if np.iscomplexobj(samples) else np.float32
        samples, results = np.ascontiguousarray(samples, kind), np.zeros(len(samples), RESULT)
        self._library.run(samples.ctypes, len(samples), ctypes.c_float(noise_power), results.ctypes)
        return results.view(np.recarray)


def drawn(beams, count, snr_db):
    """Angles spread evenly over the range, and their soundings."""
    tx, rng = beams.scenario.tx, np.random.default_rng(0)
    azimuth = rng.uniform(*tx.azimuth, count)
    elevation = rng.uniform(*np.broadcast_to(tx.elevation, 2), count)
    samples = pilotbeam.simulate(beams, azimuth, aod_elevation_deg=elevation, snr_db=snr_db)
    return azimuth, elevation, samples


def rmse(found, azimuth, elevation):
    squares = ((found.aod_deg - azimuth + 180) % 360 - 180) ** 2
    if found.aod_elevation_deg is not None:
        squares += (found.aod_elevation_deg - elevation) ** 2
    return np.sqrt(squares.mean())
