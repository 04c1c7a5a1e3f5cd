"""What a row of raw gains leaves unknown: its level, its true angle, and the beams it missed.

    gain(row, beam) = pattern_beam(label + shift_row) + offset_row + error

Each function takes the patterns as known. In turn with fitting those, they settle on the whole.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.scatter import SIGNIFICANT
from pilotbeam._types import Mask, Real

# The weight of the guess that a beam stays as it was last heard. It only bridges long gaps.
_GUESS_WEIGHT = 1e-3
_LONG_GAP = 4.0  # in typical steps between the rows that have the beam
_FEW_TIES = 5  # so many readings may share the lowest value by chance


def at_lowest_value(values: Real) -> Mask:
    """The readings that stand at the end of a radio's scale, and only mean "this or less".

    They pile up there. Rounding alone leaves the lowest value rarer than the next one.
    """
    known = values[np.isfinite(values)]
    lowest = known.min(initial=np.inf)
    above = known[known > lowest]
    piled = len(known) - len(above) > 2 * np.sum(above == above.min(initial=np.inf)) + _FEW_TIES
    return np.asarray((values == lowest) & (piled and len(above) > 0))


def nearest_heard(layout: Layout, values: Real, heard: Mask) -> tuple[Real, Real]:
    """`values` with each gap taken from the nearest rows that heard the beam, and their weights."""
    from scipy.spatial import KDTree

    values, weights, points = values.copy(), heard.astype(float), layout.angles / layout.steps
    for beam in np.flatnonzero(~heard.all(axis=0)):
        has = heard[:, beam]
        ranks = list(range(1, min(int(has.sum()), 3) + 1))
        distances, nearest = KDTree(points[has]).query(points[~has], ranks)
        values[~has, beam] = np.median(values[has, beam][nearest], axis=1)
        step = has.mean() ** (-1 / len(layout.varying))
        remote = np.asarray(distances)[:, 0] > _LONG_GAP * step
        weights[~has, beam] = _GUESS_WEIGHT * (remote | (len(ranks) < 3))
    return values, weights


def shifted(layout: Layout, shifts: Real) -> Layout:
    """The layout with its rows moved, but not beyond its ends."""
    reach = [np.inf if axis.periodic else axis.extent / 2 for axis in layout.axes]
    middle = np.array([axis.start + axis.extent / 2 for axis in layout.axes])
    moved = np.clip(layout.angles + shifts, middle - reach, middle + reach)
    return replace(layout, angles=moved)


def row_means(values: Real, weights: Real) -> Real:
    """The weighted mean over the last axis, which is kept."""
    total = weights.sum(axis=-1, keepdims=True) + 1e-300
    return np.asarray(np.sum(values * weights, axis=-1, keepdims=True) / total)


class Shifts(NamedTuple):
    """True angles less labels, (rows, 2) in radians, and how many unknowns each row spent on it.

    `variance` is that of the labels, along each axis.
    """

    angles: Real
    spent: Real
    variance: Real


def label_shifts(errors: Real, slopes: Real, rises: Real, weights: Real, before: Real) -> Shifts:
    """The likeliest shift of each row, with the labels' variance learnt from all rows.

    Args:
        errors: left-out, at the labels plus the shifts `before`, shape (rows, beams).
        slopes: of the patterns there, (rows, 2, beams).
        rises: of the gains with the row's level, which are 1 where there is no floor.
        weights: inverse variances of the errors, and 0 for beams that were not heard.
    """
    rises = rises[:, None]
    slopes = slopes - rises * row_means(slopes / rises, weights[:, None] * rises**2)
    errors = errors + np.einsum("ri,rib->rb", before, slopes)
    weighted = slopes * weights[:, None]
    score, fisher = np.vecdot(weighted, errors[:, None]), weighted @ slopes.mT
    # A score has the variance I + λ I², where λ is that of the labels.
    information = np.einsum("rii->ri", fisher) + 1e-100
    excess = np.minimum(score**2 / information, 25 * np.median(score**2 / information, axis=0)) - 1
    real = excess.mean(axis=0) > SIGNIFICANT * np.sqrt(2 / len(excess))
    variance = np.where(real, excess.mean(axis=0) / information.mean(axis=0), 0)
    inverse = variance[:, None] * np.linalg.inv(fisher * variance + np.eye(2))
    spent = np.einsum("rij,rji->r", inverse, fisher)
    return Shifts(np.vecdot(inverse, score[:, None]), spent, variance)


def label_doubt(shifts: Real, variance: Real, leverage: float) -> Real:
    """The rms azimuth and elevation that errors of the labels leave unknown.

    Errors that are independent average out as the gains' own do. One that lasts from row to row may
    be the label's, as a satellite fix's is, or just as well the path's, so half of it stays.

    Args:
        shifts: of the rows in the order in which they were given.
    """
    lasting = np.sum(shifts[1:] * shifts[:-1], axis=0) / (np.sum(shifts**2, axis=0) + 1e-300)
    beyond_chance = np.maximum(lasting - SIGNIFICANT / 2 / np.sqrt(len(shifts)), 0)
    return np.asarray(np.sqrt(variance * (leverage + beyond_chance / 2)))


def with_unheard(
    values: Real, weights: Real, heard: Mask, fitted: Real, scatter: Real
) -> tuple[Real, Real]:
    """The values and weights, with what it says of a beam that it was not heard.

    A beam may be missing by chance, or because it was weaker than those reported. How much of each
    a table has shows in how much more often the weak beams of a row are missing than its strongest.
    """
    from scipy.special import log_ndtr

    ranks = np.argsort(-fitted, axis=1)
    missed = 1 - np.take_along_axis(heard, ranks, axis=1).mean(axis=0)
    by_chance, weakest = missed[0], missed[-max(len(missed) // 4, 1) :].mean()
    margins = (np.where(heard, values, np.inf).min(axis=1, keepdims=True) - fitted) / scatter
    below = log_ndtr(margins)
    odds = max(weakest - by_chance, 0) * np.exp(below) / (by_chance + 1e-3)
    # Newton's step on log Φ(margin): its slope is the hazard λ, and its curvature λ (λ + margin).
    hazard = np.exp(-(margins**2) / 2 - below) / np.sqrt(2 * np.pi)
    reach = np.maximum(hazard + margins, 0.1)
    weak = np.where(heard, 0, odds / (1 + odds) * hazard * reach)
    toward = fitted - scatter / reach - values
    return values + weak / (weights + weak + 1e-300) * toward, weights + weak
