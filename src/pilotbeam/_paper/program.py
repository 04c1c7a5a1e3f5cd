"""The experiments on the paper's program with its fixed grid of angles."""

import time

import numpy as np
from matplotlib.figure import Figure

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.program import Program
from pilotbeam._convex.recovery import principal_beams
from pilotbeam._convex.subspace import reduced_basis
from pilotbeam._paper.setting import OBJECTIVES, Claim, Findings, lines
from pilotbeam._plots import canvas
from pilotbeam._scenario import Link
from pilotbeam._solver import solve
from pilotbeam._types import Complex

TIMED_RUNS = 12


def on_fixed_grid(link: Link, count: int) -> Complex:
    """The optimal weights when the bounds are held at `count` angles only."""
    grid, basis = link.tx.region.grid((count,)), reduced_basis(link, 1e-5)
    wanted = {"information": link.wants_aod, "gain": link.wants_aoa}
    points = {kind: grid for kind in wanted if wanted[kind]}
    solution = solve(Program(link, basis).families(points), 1e-6)
    return np.asarray(basis @ principal_beams(solution.matrix))


def grid_convergence(figure: Figure) -> Findings:
    figure.set_size_inches(7, 4.2)
    axes, counts = figure.subplots(), [4, 5, 6, 8, 10, 15, 20, 30, 50, 100]
    rows, losses = [], []
    for (objective, name), marker in zip(OBJECTIVES.items(), "os^", strict=True):
        link = Link(lines(objective, rf_chains=None, max_correlation=1))
        bounds = np.array([Scores(link, on_fixed_grid(link, n)).bound_deg for n in counts])
        axes.plot(counts, bounds, marker=marker, label=f"{name}-optimal")
        rows += [[objective, *row] for row in zip(counts, bounds.tolist(), strict=True)]
        losses.append(f"{bounds[counts.index(5)] / bounds[-1] - 1:.1%} ({name})")
    axes.set(
        xlabel="Grid points", ylabel="Worst-case root bound over the whole range (°)", xscale="log"
    )
    axes.set_xticks(counts, map(str, counts))
    canvas.log_axis(axes)
    axes.minorticks_off()
    axes.legend()
    claim = Claim("Loss with five grid points", "1 %", ", ".join(losses))
    return Findings(["objective", "grid_points", "bound_deg"], rows, [claim])


def run_time(figure: Figure) -> Findings:
    figure.set_size_inches(7, 4.2)
    axes, counts = figure.subplots(), list(range(2, 21, 2))
    links = {n: Link(lines("joint", tx=n, max_correlation=1)) for n in (10, 20, 30, 40)}
    # Passes over all cases, of which the fastest counts, keep a busy spell from marking any one.
    passes = [
        [[_milliseconds(link, n) for n in counts] for link in links.values()]
        for _ in range(TIMED_RUNS)
    ]
    times = dict(zip(links, np.min(passes, axis=0).tolist(), strict=True))
    for elements, line in times.items():
        axes.plot(counts, line, "o-", ms=4, label=f"{elements} antennas")
    axes.set(
        xlabel="Grid points", ylabel="Time to solve and recover (ms)", xticks=counts, ylim=(0, None)
    )
    axes.legend(loc="lower right")
    growth = f"{times[40][-1] / times[10][-1]:.1f}× from 10 to 40, with this solver"
    return Findings(
        ["antennas", "grid_points", "milliseconds"],
        [[n, *row] for n, line in times.items() for row in zip(counts, line, strict=True)],
        [Claim("Run time against antennas", "superlinear", growth)],
    )


def _milliseconds(link: Link, count: int) -> float:
    start = time.perf_counter()
    on_fixed_grid(link, count)
    return 1e3 * (time.perf_counter() - start)
