"""What the benchmarks share."""

import subprocess
import sys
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


def peak_megabytes(command):
    """The peak resident memory of a command, on Linux. A bare parent keeps ours out of it."""
    meter = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], capture_output=True, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", meter, *command])) / 1024


def table(*header):
    """Print the head of a Markdown table, and return a function that prints a row."""

    def row(*cells):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    print()
    row(*header)
    row(*["---"] * len(header))
    return row
