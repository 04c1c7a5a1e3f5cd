"""What the benchmarks share."""

import time
from pathlib import Path

import pilotbeam

CASES = Path(__file__).parent.parent / "examples" / "cases"


def case(name):
    return pilotbeam.load_scenario(CASES / f"{name}.toml")


def timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def fastest(action, seconds=2.0, least=1):
    """The least time over as many runs as fit in `seconds`, and the last result."""
    times = []
    while len(times) < least or sum(times) < seconds:
        took, result = timed(action)
        times.append(took)
    return min(times), result


def table(*header):
    """Print the head of a Markdown table, and return a function that prints a row."""

    def row(*cells):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    print()
    row(*header)
    row(*["---"] * len(header))
    return row
