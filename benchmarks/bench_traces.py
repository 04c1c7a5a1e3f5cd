"""Tracking error on the NIST Q-D rooms. Give the folder that holds qd-lectureroom and qd-lroom."""

import sys
from pathlib import Path

import numpy as np
from timing import table

from pilotbeam import ULA, Scenario, track

SEEDS = 10
ROOMS = [
    ("qd-lectureroom", 45, {"tx": ULA(32, azimuth=(12, 22)), "snr_db": 5}),
    ("qd-lroom", 0, {"tx": ULA(32, azimuth=(-5, 5)), "snr_db": 10, "track": {"search": (-70, 70)}}),
]


def main(folder):
    for room, facing, keys in ROOMS:
        runs = [
            [
                track(
                    Scenario(beams=4, seed=seed, **keys),
                    folder / room / "qdOutput.json",
                    facing=facing,
                    bandwidth_hz=bandwidth,
                ).aod
                for seed in range(SEEDS)
            ]
            for bandwidth in (1.76e9, None)
        ]
        row = table(
            room,
            *(
                f"{band}: {what}"
                for band in ("1.76 GHz", "Narrow band")
                for what in ("RMSE", "median", "within 1°")
            ),
        )
        for name in runs[0][0]:
            cells = []
            for seeds in runs:
                figures = [
                    (s[name].rmse_deg, s[name].median_error_deg, s[name].within_one_degree)
                    for s in seeds
                ]
                rmse, median, share = np.mean(figures, axis=0)
                cells += [f"{rmse:.3g}°", f"{median:.3f}°", f"{share:.1%}"]
            row(name, *cells)


if __name__ == "__main__":
    if len(sys.argv) == 2:
        main(Path(sys.argv[1]))
    else:
        print(__doc__)
