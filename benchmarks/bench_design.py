"""The whole uncached design() call beside the paper's program in CVXPY. Arguments select cases."""

import sys
import warnings

import numpy as np
from peer import solve_program
from threadpoolctl import threadpool_limits
from timing import case, fastest, table, timed

import pilotbeam
from pilotbeam._scenario import Link

RUNS = [
    ("paper-aod", (20,), "SCS"),
    ("paper-aod", (20,), "CLARABEL"),
    ("ula64", (30,), "SCS"),
    ("ula128", (40,), "SCS"),
    ("ula256", (40,), "SCS"),
    ("upa8x8", (9, 9), "SCS"),
]


def peer(scenario, shape, solver):
    link = Link(scenario)
    grid = link.tx.region.grid(shape)
    jets = link.tx.jets(grid).swapaxes(0, 1)
    first, second = np.nonzero(
        np.triu(link.tx.region.distance(grid[:, None], grid) >= link.resolution)
    )
    _, matrix = solve_program(
        jets[0],
        jets[1:],
        pairs=(first, second),
        max_correlation=link.correlation_limit,
        solver=solver,
    )
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))


def main(selected):
    warnings.simplefilter("ignore")
    row = table(
        "Case",
        "design()",
        "Peer",
        "Its time",
        "Ratio",
        "Bound, ours / its",
        "Correlation, ours / its",
    )
    for name, shape, solver in RUNS:
        if selected and name not in selected:
            continue
        scenario = case(name)
        # The two take turns, so that both see the machine's quiet spells. The peer alternates
        # between one thread and all, and each side keeps its fastest run.
        designs, runs = [], []
        while len(runs) < 2 or sum(took for took, _ in runs) < 15:
            designs.append(fastest(lambda s=scenario: pilotbeam.design(s), 0.3, least=3))
            with threadpool_limits(None if len(runs) % 2 else 1):
                runs.append(timed(lambda s=scenario, g=shape, v=solver: peer(s, g, v)))
        (ours, beams), (theirs, weights) = (min(r, key=lambda run: run[0]) for r in (designs, runs))
        scored = pilotbeam.evaluate(scenario, weights)
        row(
            name,
            f"{1e3 * ours:.0f} ms",
            f"{solver}, {' × '.join(map(str, shape))} points",
            f"{theirs:.2f} s",
            f"{theirs / ours:.0f}×",
            f"{beams.bound_deg:.4g}° / {scored.bound_deg:.4g}°",
            f"{beams.max_correlation:.3f} / {scored.max_correlation:.3f}",
        )


if __name__ == "__main__":
    main(sys.argv[1:])
