"""The time to build a tracker and to take a step, and memory over a million steps. Linux only."""

import resource
import time
from pathlib import Path

import numpy as np
from timing import table, timed

from pilotbeam import ULA, UPA, Scenario, Tracker
from pilotbeam._core.vectors import unit_noise
from pilotbeam._tracking.beams import designs

LINK = Scenario(tx=ULA(32, azimuth=(-5, 5)), beams=4, snr_db=10, track={"search": (-70, 70)})
PLACES = np.arange(32) - 15.5


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def step_times(tracker, users, steps, reports_power=False):
    """Each user sways, and jumps by 30° every 200 steps, so searches are among the steps."""
    rng, times, locked = np.random.default_rng(0), np.empty(steps), 0.0
    rates, delays = np.linspace(1, 0.5, users) / 100, np.arange(users) * 200 // users
    for step in range(steps):
        azimuths = 25 * np.sin(step * rates) + 30 * ((step + delays) // 200 % 2)
        channel = 10**0.5 * np.exp(1j * np.pi * np.outer(np.sin(np.radians(azimuths)), PLACES))
        samples = channel[:, None] @ tracker.weights + unit_noise(rng, (users, 1, 4))
        samples = np.abs(samples) ** 2 if reports_power else samples
        start = time.perf_counter()
        state = tracker.update(samples if users > 1 else samples[0])
        _ = tracker.weights
        times[step] = time.perf_counter() - start
        locked += np.mean(state.locked)
    return 1e6 * times / users, locked / steps


def main():
    row = table("Building a tracker", "Time")
    zone = {"attenuate": [{"azimuth": (40, 60), "db": 20}]}
    for name, keys in {"No constraint": {}, "With a zone": zone}.items():
        designs._filled.cache_clear()  # or the second would reuse the first one's beams
        took, _ = timed(lambda keys=keys: Tracker(LINK.replace(keys)))
        row(name, f"{took:.1f} s")

    row = table("Reports", "Users", "Median for each user", "Mean", "Locked")
    for report in ("complex", "power"):
        for users, steps in [(1, 10_000), (1000, 1000)]:
            scenario = LINK.replace(radio={"report": report})
            tracker = Tracker(scenario, users=users if users > 1 else None)
            times, locked = step_times(tracker, users, steps, report == "power")
            median, mean = f"{np.median(times):.1f} µs", f"{times.mean():.1f} µs"
            row(report, f"{users:,}", median, mean, f"{locked:.1%}")

    tracker, row = Tracker(LINK), table("Steps so far", "Memory")
    for batch in range(1, 11):
        step_times(tracker, 1, 100_000)
        if batch in (1, 10):
            row(f"{batch * 100_000:,}", f"{resident_megabytes():.1f} MB")

    panel, row = UPA((8, 8), azimuth=(-10, 10), elevation=(-5, 5)), table("Panel's users", "Peak")
    tracker, rng = Tracker(Scenario(tx=panel, snr_db=15), users=10_000), np.random.default_rng(0)
    channels = 5.6 * panel.response(*rng.uniform([-55, -20], [55, 20], (10_000, 2)).T)[:, None]
    for _ in range(10):
        tracker.update(channels @ tracker.weights + unit_noise(rng, (10_000, 1, 6)))
    row("10,000", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10:.0f} MB")


if __name__ == "__main__":
    main()
