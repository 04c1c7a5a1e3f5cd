"""Choosing among fixed beams: its speed, a router's measured sectors, raw sweeps, and splines.

Give the folder of the router's patterns as an argument to include them.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline, NdBSpline
from threadpoolctl import threadpool_limits
from timing import fastest, table

import pilotbeam as pb
from pilotbeam._arrays.table.spline import Axis, Spline

RNG = np.random.default_rng(0)
ONE_DB = {"report_error_db": 1}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def dft(elements, size):
    return np.exp(-1j * np.pi * np.outer(np.arange(elements), np.arange(size) * 2 / size - 1))


def misleading(found, truth):
    return np.mean(~found.flagged & (np.abs(found.aod_deg - truth) > 3 * found.aod_std_deg))


def large_books():
    line = pb.ULA(32, azimuth=(-30, 30))
    panel = pb.UPA((8, 8), azimuth=(-20, 20), elevation=(-10, 10))
    phases, grid = 1j ** RNG.integers(4, size=(32, 1024)), np.kron(dft(8, 32), dft(8, 32))
    row = table(
        "8 of 1,024 beams", "Report", "Design", "Worst RMSE", "Evenly spread", "Best random"
    )

    def measure(name, report, scenario):
        took, _ = fastest(lambda: pb.design(scenario), 0)
        curves = pb.compare(scenario, snrs_db=scenario.snr_db, trials=2000).curves
        errors = (curves[k].worst_rmse_deg[0] for k in ("design", "evenly spread", "random choice"))
        row(name, report, f"{took:.1f} s", *(f"{error:.2f}°" for error in errors))

    for name, tx, book, snr_db in [
        ("Line of 32, ±30°, random 2-bit phases", line, phases, 20),
        ("8 × 8 panel, 40° × 20°, oversampled DFT", panel, grid, 10),
    ]:
        for report, more_db in [("complex", 0), ("power", 10)]:
            keys = {"hardware": {"kind": "codebook", "weights": book}, "radio": {"report": report}}
            scenario = pb.Scenario(tx=tx, beams=8, snr_db=snr_db + more_db, **keys)
            measure(name, f"{report}, {scenario.snr_db:g} dB", scenario)
    angles = np.arange(-40, 40.1, 0.5)
    gains = 10 * np.log10(np.abs(line.response(angles) @ phases) ** 2 + 1)
    tx = pb.Patterns(angles=angles, gains_db=gains, azimuth=(-30, 30))
    measure("The line's, as patterns", "1 dB of error", pb.Scenario(tx=tx, beams=8, radio=ONE_DB))


def router(folder):
    columns = {"snr_mean": "gain_db", "snr_low": "ignore", "snr_high": "ignore"}
    tx = pb.Patterns(folder / "sectors" / "*.csv", azimuth=(-60, 60), columns=columns)
    scan = np.repeat(np.loadtxt(folder / "second-scan.csv", delimiter=",", skiprows=1), 200, axis=0)
    truth, reports = scan[:, 0] + 0.54, scan[:, 1:] + RNG.normal(size=(len(scan), 36))
    row = table(
        "Sectors", "RMSE", "Flagged", "Misleading", "Median of 20 random choices",
        "Estimates a second",
    )  # fmt: skip
    for count in (6, 8, 14):
        scenario = pb.Scenario(tx=tx, beams=count, radio=ONE_DB)
        beams = pb.design(scenario)
        took, found = fastest(lambda beams=beams: pb.estimate(beams, reports), 0)
        draws = (pb.evaluate(scenario, RNG.choice(36, count, replace=False)) for _ in range(20))
        others = [rms(pb.estimate(d, reports[::10]).aod_deg - truth[::10]) for d in draws]
        shares = (f"{share:.1%}" for share in (found.flagged.mean(), misleading(found, truth)))
        row(
            count,
            f"{rms(found.aod_deg - truth):.2f}°",
            *shares,
            f"{np.median(others):.2f}°",
            f"{len(reports) / took:,.0f}",
        )


def raw_sweeps():
    line = pb.ULA(16, azimuth=(-60, 60))
    weights = dft(16, 26)[:, 1:-1] * np.exp(0.8j * RNG.normal(size=(16, 24)))

    def sweeps(angles, error_db, gaps, floor="None"):
        """The floor lies 20 dB below the typical path in its best beam."""
        powers = np.abs(line.response(angles) @ weights) ** 2 + 0.4
        least = np.median(powers.max(axis=1)) / 100
        powers *= 10 ** RNG.normal(0, 0.5, (len(powers), 1))
        powers += least * (floor == "Steady noise")
        gains = 10 * np.log10(powers) + RNG.normal(0, error_db, powers.shape)
        if floor == "End of the scale":
            gains = np.maximum(gains, 10 * np.log10(least))
        return np.where(RNG.random(gains.shape) < gaps, np.nan, gains)

    row = table(
        "Report error", "Label error", "Gaps", "Floor", "Fit", "Cross-validated", "Median error",
        "With exact patterns", "Flagged", "Misleading",
    )  # fmt: skip
    even = np.arange(-65, 65.1, 0.5)
    exact = pb.Patterns(angles=even, gains_db=sweeps(even, 0, 0), azimuth=(-60, 60))
    for error_db, label_deg, gaps, floor in [
        (1, 0, 0, "None"),
        (2, 2, 0.1, "None"),
        (3, 2, 0.3, "None"),
        (2, 1, 0, "Steady noise"),
        (2, 1, 0, "End of the scale"),
    ]:
        angles, truth = RNG.uniform(-65, 65, 1500), RNG.uniform(-60, 60, 5000)
        keys = {
            "angles": angles + RNG.normal(0, label_deg, 1500),
            "gains_db": sweeps(angles, error_db, gaps, floor),
        }
        took, tx = fastest(lambda keys=keys: pb.Patterns(**keys, azimuth=(-60, 60)), 0, least=2)
        beams, log = pb.design(pb.Scenario(tx=tx, beams=14)), sweeps(truth, error_db, gaps, floor)
        known = pb.design(pb.Scenario(tx=exact, beams=14, radio={"report_error_db": error_db}))
        found, best = pb.estimate(beams, log), pb.estimate(known, log)
        row(
            f"{error_db} dB", f"{label_deg}°", f"{gaps:.0%}", floor, f"{took:.1f} s",
            f"{beams.table_error_db:.2f} dB",
            *(f"{np.median(np.abs(f.aod_deg - truth)):.2f}°" for f in (found, best)),
            f"{found.flagged.mean():.1%}", f"{misleading(found, truth):.1%}",
        )  # fmt: skip


def splines():
    """Values and slopes at 2,000 directions, by the tables' own B-splines and by SciPy's."""
    row = table("Angles", "Complex columns", "Own", "SciPy", "Ratio")
    points = RNG.uniform(0, 1, (2000, 2))
    for angles, columns in [(1, 4), (1, 32), (2, 4), (2, 64)]:
        axes = (Axis(0, 1, 60), Axis(0, 1, 30) if angles == 2 else Axis(0, 0))
        values = RNG.normal(size=(axes[0].size, axes[1].size, 2 * columns))
        own = Spline(axes, values.reshape(-1, 2 * columns).view(complex))
        knots = tuple(np.arange(-5, axis.intervals + 6) / axis.intervals for axis in axes)
        if angles == 1:
            peer, at, orders = BSpline(knots[0], values[:, 0], 5), points[:, 0], (0, 1)
        else:
            peer, at, orders = NdBSpline(knots, values, 5), points, ((0, 0), (1, 0), (0, 1))
        ours, first = fastest(lambda own=own, n=angles: own(*points.T, n), 0.5)
        theirs, second = fastest(
            lambda p=peer, at=at, o=orders: np.stack([p(at, nu=nu) for nu in o], axis=1), 0.5
        )
        np.testing.assert_allclose(first.view(float), second, atol=1e-8)
        row(
            angles,
            columns,
            f"{ours * 1e3:.2f} ms",
            f"{theirs * 1e3:.2f} ms",
            f"{theirs / ours:.1f}×",
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        large_books()
        if len(sys.argv) > 1:
            router(Path(sys.argv[1]))
        raw_sweeps()
        splines()
