"""A floor under power reports, as when a radio averages signal and noise.

    report(row, beam) = level(row) · pattern_beam(angle) + floor(row) · shape(beam)

It flattens a weak path's reports and hardly a strong one's. Left out of the model, it is an error
common to many beams, which biases the angle by far more than its size suggests. The floor is
*steady* if it is the same in all rows. Each row has its own if a radio's gain changes between them.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from pilotbeam._arrays.table.patterns import NEPERS_PER_DB
from pilotbeam._arrays.table.scatter import SIGNIFICANT, TAILS
from pilotbeam._types import Real

Kind = Literal["none", "steady", "own"]

# Noise that is not averaged scatters by 5.6 dB, and is no floor.
_MOST_SCATTER_DB = 3.5


class Floor(NamedTuple):
    """The `levels` (rows, 1) and the `powers` under each report (rows, beams) that fit best.

    Attributes:
        costs: of each row: twice the negative log-likelihood, with Student's tails.
        steady: each beam's floor, where it is steady.
    """

    kind: Kind
    levels: Real
    powers: Real
    costs: Real
    steady: Real | None = None


def likeliest_floor(
    reports: Real,
    patterns: Real,
    deviations_db: Real,
    angles: int,
    shape: Real | None = None,
    *,
    typical: bool = False,
) -> Floor:
    """None, a steady one or each row's own: the simplest that the reports do not contradict.

    Args:
        reports: powers of shape (rows, beams), 0 or NaN where a beam was not heard.
        patterns: the powers expected toward each row's angles, of which so many were fitted.
        shape: the floor's across the beams, by default flat.
        typical: whether the patterns are the reports of a typical path, with its floor. The shape
            is then fitted too.
    """
    heard, beams = reports > 0, reports.shape[1]
    # A table is least sure of its nulls, so those may not vouch for a floor.
    nulls = np.argsort(patterns, axis=1)[:, : beams // 8 * (not typical)]
    np.put_along_axis(heard, nulls, values=False, axis=1)
    weights = heard / (2 * NEPERS_PER_DB * deviations_db) ** 2
    arguments = (
        np.where(heard, reports, 1),
        patterns,
        weights,
        np.ones(beams) if shape is None else shape,
    )
    best = _fitted("none", *arguments)
    spare = heard.sum(axis=1) - 1.0 - angles
    if not (some := spare > 0).any():
        return best

    def gain(simpler: Floor, other: Floor, unknowns: int) -> float:
        """By how many deviations of chance the other fits better, with so many more in a row."""
        scale = other.costs[some].sum() / max(np.sum(spare[some] - unknowns), 1) + 1e-4
        drops = np.minimum((simpler.costs - other.costs)[some] / scale, SIGNIFICANT**2 * beams)
        return float((drops.mean() - 2 * unknowns) * math.sqrt(len(drops) / 2))

    def averaged(floor: Floor) -> bool:
        means = floor.levels * patterns + floor.powers
        weak = heard & (means < 2 * np.maximum(floor.powers, means.min(axis=1, keepdims=True)))
        errors_db = 10 * np.log10(reports[weak] / means[weak])
        return bool(weak.any() and np.mean(errors_db**2) < _MOST_SCATTER_DB**2)

    steady = _fitted("steady", *arguments, typical=typical)
    if gain(best, steady, 0) > SIGNIFICANT and averaged(steady):
        best = steady
    if np.median(spare) > 1:
        # Reflections lift all weak beams of a row alike, so its own floor always fits a bit better.
        own = _fitted("own", *arguments)
        clearly = best.kind == "none" or own.costs.sum() < best.costs.sum() / 2
        if clearly and gain(best, own, 1) > SIGNIFICANT and averaged(own):
            best = own
    return best


def _fitted(
    kind: Kind, reports: Real, patterns: Real, weights: Real, shape: Real, *, typical: bool = False
) -> Floor:
    """Gauss–Newton steps on the logarithms, in which wild reports count for less."""
    if typical:
        shape = np.nanquantile(np.where(weights > 0, reports, np.nan), 0.1, axis=0)
        shape = np.minimum(shape / np.median(shape), 1)
    lowest = np.where(weights > 0, reports / shape, np.inf).min(axis=1, keepdims=True)
    floors = np.nan_to_num(lowest, posinf=0) / 2 * (kind != "none")
    if kind == "steady":
        floors = np.quantile(floors, [[0.5]])
    above = np.maximum(reports - floors * shape, reports / 4)
    levels, steps = np.exp(_mean(np.log(above / patterns), weights)), 3 if kind == "none" else 8
    for done in range(steps + 1):
        paths = np.maximum(patterns - typical * floors * shape, patterns / 100)
        means = np.maximum(levels * paths + floors * shape, levels * paths / 100)
        errors = np.log(reports / means)
        squares = weights * errors * errors
        if done == steps:
            break
        trust = weights / (1 + squares / (TAILS * max(np.median(squares[weights > 0]), 1)))
        errors, by_level = np.clip(errors, -1, 2), paths / means
        step = _mean(errors / by_level, trust * by_level**2)
        if kind != "none":
            by_floor = shape * (1 - typical * levels * (paths > patterns / 100)) / means
            lean = _mean(by_floor / by_level, trust * by_level**2)
            across, axis = by_floor - lean * by_level, 1 if kind == "own" else None
            pull, size = (np.sum(trust * across * x, axis, keepdims=True) for x in (errors, across))
            # Patterns may hold a floor already, and a stronger path then has less than none.
            least = -0.9 * levels * (paths / shape).min(axis=1, keepdims=True) if axis else 0
            change = np.clip(
                pull / (size + 1e-300), (least - floors) * 0.75, None if axis else floors
            )
            floors, step = floors + change, step - lean * change
            if typical and done > steps / 2:  # each beam's own share, drawn toward the common one
                rest, by_share = errors - by_level * step - by_floor * change, by_floor * floors
                pull, size = (np.sum(trust * by_share * x, axis=0) for x in (rest, by_share))
                shape = shape * np.exp(pull / (size + size.mean() / 10 + 1))
        levels = np.maximum(levels + step, levels / 4)
    costs = (TAILS + 1) * np.log1p(squares / TAILS).sum(axis=1)
    steady = floors[0] * shape if kind == "steady" else None
    return Floor(kind, levels, means - levels * patterns, costs, steady)


def _mean(values: Real, weights: Real) -> Real:
    return np.asarray(np.vecdot(values, weights) / (weights.sum(axis=1) + 1e-300))[:, None]
