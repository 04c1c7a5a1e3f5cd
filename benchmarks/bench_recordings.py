"""Tracking and estimation on over-the-air sweeps of passing cars, beside plain methods.

Give the folder of DeepSense 6G's scenario1.npz and scenario6.npz, each with the arrays power_db
(rows, 64), drive and azimuth_deg. Patterns are learnt from the even drives and tested on the odd.
"""

import sys
from pathlib import Path

import numpy as np
from timing import table

import pilotbeam as pb

RANGES = {1: (-45, 50), 6: (-40, 40)}


def street(folder, number):
    """The patterns of the even drives, those drives, and the odd ones."""
    log = dict(np.load(folder / f"scenario{number}.npz"))
    even, odd = ({k: v[log["drive"] % 2 == half] for k, v in log.items()} for half in (0, 1))
    tx = pb.Patterns(angles=even["azimuth_deg"], gains_db=even["power_db"], azimuth=RANGES[number])
    return tx, even, odd


def lost_db(log, served):
    levels = log["power_db"]
    return np.mean(levels.max(axis=1) - levels[np.arange(len(levels)), served])


def correlated(learnt, log, sent, width_deg):
    """The best beam of the smoothed table's row that correlates best, in dB less their mean."""

    def shape(levels):
        levels = levels - levels.mean(axis=1, keepdims=True)
        return levels / np.linalg.norm(levels, axis=1, keepdims=True)

    angles = learnt["azimuth_deg"]
    grid = np.arange(angles.min(), angles.max(), 0.25)
    kernel = np.exp(-0.5 * ((grid[:, None] - angles) / width_deg) ** 2)
    smooth = kernel @ learnt["power_db"] / kernel.sum(axis=1, keepdims=True)
    rows = (shape(log["power_db"][:, sent]) @ shape(smooth[:, sent]).T).argmax(axis=1)
    return smooth.argmax(axis=1)[rows]


def misleading(found, log):
    """Of the unflagged estimates, after each drive's median offset from the GPS is removed."""
    kept = ~found.flagged
    errors, drives = (found.aod_deg - log["azimuth_deg"])[kept], log["drive"][kept]
    for drive in set(drives):
        errors[drives == drive] -= np.median(errors[drives == drive])
    return np.mean(np.abs(errors) > 3 * found.aod_std_deg[kept])


def both(values, form="{:.2f}"):
    return ", ".join(map(form.format, values)).replace("%", " %")


def tracking(streets):
    names = ("pilotbeam", "strongest beam", "weighted centre")
    row = table("Beams a step", "pilotbeam", "Strongest beam", "Weighted centre")
    for beams in (3, 4, 8):
        runs = [pb.track(pb.Scenario(tx=tx, beams=beams), odd) for tx, _, odd in streets]
        row(str(beams), *(both(run.aod[name].mean_lost_db for run in runs) for name in names))


def estimation(streets):
    row = table("Beams", "pilotbeam", "Table correlation", "Flagged", "Misleading")
    for count in (4, 8):
        spread = np.round((np.arange(count) + 0.5) * 64 / count - 0.5).astype(int)
        for name in ("designed", "evenly spread"):
            figures = []
            for tx, even, odd in streets:
                link = pb.Scenario(tx=tx, beams=count)
                beams = pb.design(link) if name == "designed" else pb.evaluate(link, spread)
                found = pb.estimate(beams, odd["power_db"])
                plain = min(
                    lost_db(odd, correlated(even, odd, beams.selected, width))
                    for width in (0.5, 1, 1.5, 2, 4)
                )
                shares = found.flagged.mean(), misleading(found, odd)
                figures.append((lost_db(odd, found.best_beam), plain, *shares))
            forms = ["{:.2f}"] * 2 + ["{:.1%}"] * 2
            row(f"{count}, {name}", *map(both, np.transpose(figures), forms))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        print(__doc__)
        sys.exit()
    loaded = [street(Path(sys.argv[1]), number) for number in RANGES]
    tracking(loaded)
    estimation(loaded)
