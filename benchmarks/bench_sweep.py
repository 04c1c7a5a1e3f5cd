"""A sweep on one worker and on two, start-up included."""

from timing import case, table, timed

import pilotbeam

VARY = {"tx.elements": [16, 24, 32, 40, 48, 56], "snr_db": [-10, -5, 0, 5, 10], "seed": [0, 1, 2]}


def main():
    paper = case("paper-aod").replace({"ambiguity.max_correlation": "auto"})
    times, results = {1: [], 2: []}, []
    for workers in (1, 2, 1, 2):
        took, rows = timed(lambda w=workers: pilotbeam.sweep(paper, VARY, trials=2000, workers=w))
        times[workers].append(took)
        results.append(rows)
    one, two = min(times[1]), min(times[2])
    row = table("Combinations", "One worker", "Two workers", "Ratio", "Same rows")
    row(
        len(rows),
        f"{one:.1f} s",
        f"{two:.1f} s",
        f"{one / two:.2f}×",
        all(r == rows for r in results),
    )


if __name__ == "__main__":
    main()
