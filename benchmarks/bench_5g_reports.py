"""The RMSE from 5G reports with their truncation unstated and stated, beside rounded reports."""

import numpy as np
from timing import table

import pilotbeam as pb

LINE = pb.ULA(16, azimuth=(-20, 20))
BOOK = np.exp(-1j * np.pi * np.outer(np.arange(16), np.arange(32) / 16 - 1)) / 4
SCAN = np.arange(-60, 60.1, 0.5)
GAINS_DB = 10 * np.log10(np.abs(LINE.response(SCAN) @ BOOK) ** 2 + 0.02)
RADIO = {"report": "power_db", "report_step_db": 2, "report_strongest": 4}
STATED = {"radio.report_rounding": "down", "radio.report_range_db": 30}


def estimated(link):
    rounded = pb.design(link)
    stated = pb.evaluate(link.replace(STATED), rounded.weights)
    truth = np.linspace(-19, 19, 20_000)
    for real, assumed in [(rounded, rounded), (stated, rounded), (stated, stated)]:
        yield pb.estimate(assumed, pb.simulate(real, truth, seed=1)).aod_deg - truth


def tracked(link):
    """200 paths that move by 0.2° a step, scored after their first 30 steps."""
    link = link.replace({"beams": 4, "track.search": (-20, 20)})
    for cut, keys in [(np.round, {}), (np.floor, {}), (np.floor, STATED)]:
        tracker, rng = pb.Tracker(link.replace(keys), users=200), np.random.default_rng(0)
        errors = []
        for truth in np.linspace(-18, -2, 200) + 0.2 * np.arange(100)[:, None]:
            if isinstance(link.tx, pb.Patterns):
                gains = 10 * np.log10(np.abs(LINE.response(truth) @ BOOK) ** 2 + 0.02)
                levels = np.take_along_axis(gains, tracker.selected, 1)
                levels += rng.normal(0, link.radio.report_error_db, levels.shape)
            else:
                field = 10 ** (link.snr_db / 20) * LINE.response(truth)[:, None] @ tracker.weights
                noise = rng.normal(size=(200, 4, 2)) @ [1, 1j] / np.sqrt(2)
                levels = 20 * np.log10(np.abs(field[:, 0] + noise))
            top = levels.max(axis=1, keepdims=True)
            reports = top - 2 * cut((top - levels) / 2)
            reports = np.maximum(reports, top - 30) if cut is np.floor else reports
            errors.append(tracker.update(reports).aod_deg - truth)
        yield errors[30:]


if __name__ == "__main__":
    patterns = pb.Patterns(angles=SCAN, gains_db=GAINS_DB, azimuth=(-20, 20))
    free = pb.Scenario(tx=LINE, beams=8, snr_db=30, radio=RADIO)
    links = {
        "Designed beams": free,
        "Codebook": free.replace(hardware={"kind": "codebook", "weights": BOOK}),
        "Patterns": pb.Scenario(tx=patterns, beams=8, radio=RADIO | {"report_error_db": 0.3}),
    }
    row = table("RMSE", "Rounded reports", "5G, unstated", "5G, stated")
    for use in (estimated, tracked):
        for name, link in links.items():
            rmse = (np.sqrt(np.mean(np.square(errors))) for errors in use(link))
            row(f"{name}, {use.__name__}", *(f"{each:.3f}°" for each in rmse))
