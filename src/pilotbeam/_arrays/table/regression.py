"""Robust smoothing of rows, with the smoothness chosen by cross-validation near a range."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pilotbeam._arrays.table.coverage import Region
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.smoother import Smoother
from pilotbeam._arrays.table.spline import Spline
from pilotbeam._types import Complex, Mask, Real

# Squared errors below this, relative to a row's power, are not noise.
CLEAN = 1e-7
# Rows that choose the smoothness, by the number of angles that vary.
_SEARCH_ROWS = {1: 4000, 2: 1000}
_SHORTEST = 0.125  # in steps between rows
_LONGEST = 10.0  # in extents of the table


@dataclass(frozen=True, eq=False)
class Rows:
    """`values` (rows, columns), of about unit norm, with a guess where they are `missing`.

    With `free_gain`, each row's complex gain is unknown, and only its direction counts.
    """

    layout: Layout
    values: Complex
    missing: Mask
    weights: Real
    free_gain: bool = False

    def squared_errors(self, fitted: Complex) -> Real:
        """Each row's squared distance from `fitted`, over the values that it has."""
        residual = np.where(self.missing, 0, self.values - fitted)
        errors = np.vecdot(residual, residual).real
        if self.free_gain:
            errors -= np.abs(np.vecdot(self.values, residual)) ** 2 / power(self.values)
        return np.asarray(np.maximum(errors, 0))


@dataclass(frozen=True, eq=False)
class Regression:
    """A fit and its values at the rows, with each row's squared leave-one-out error.

    `deviations` are the residuals, scaled up to the size of the noise.
    """

    spline: Spline
    fitted: Complex
    errors: Real
    outliers: Mask
    smoother: Smoother
    deviations: Complex

    def error(self, rows: Mask) -> float:
        """The mean squared leave-one-out error of these rows, less the outliers among them."""
        sound = rows & ~self.outliers
        return float(np.minimum(self.errors[sound if sound.any() else rows], 1).mean())

    def error_draw(self, seed: int) -> Spline:
        """A likely error of the fit: the fit of its own residuals, each turned at random."""
        turns = np.random.default_rng(seed).random((len(self.deviations), 1))
        return self.smoother.fit(self.deviations * np.exp(2j * np.pi * turns))


def power(values: Complex) -> Real:
    """Each row's squared norm, kept above zero."""
    return np.asarray(np.maximum(np.vecdot(values, values).real, 1e-200))


def regress(
    layout: Layout, values: Complex, missing: Mask, region: Region, *, free_gain: bool = False
) -> Regression:
    """The smooth fit of `values` (rows, columns), discounting noisy stretches and outliers."""
    near = region.nearby(layout)
    rows = Rows(layout, _guessed(layout, values, missing), missing, np.ones(len(near)), free_gain)
    scatter = _scatter(rows)
    ceiling = _local_level(layout, scatter)
    rows = replace(rows, weights=_weights(scatter, ceiling, near, values.shape[1]))
    lengths = None
    for _ in range(2):
        lengths = _best_lengths(rows, region, lengths)
        smoother = Smoother(layout, lengths, rows.weights)
        rows = _settled(rows, smoother)
        errors = rows.squared_errors(smoother.smooth(rows.values)) / smoother.freedom()
        # Rows that agree with their neighbours are not noisy, however badly they are fitted.
        level = np.minimum(_local_level(layout, errors), ceiling)
        weights = _weights(np.minimum(errors, 2 * scatter), level, near, values.shape[1])
        rows = replace(rows, weights=weights)

    smoother = Smoother(layout, _best_lengths(rows, region, lengths), rows.weights)
    rows = _settled(rows, smoother)
    spline, freedom = smoother.fit(rows.values), smoother.freedom()
    fitted = smoother.at_rows(spline)
    errors = rows.squared_errors(fitted) / freedom**2
    outliers = rows.weights < 0.01 * _local_level(layout, rows.weights)
    deviations = (rows.values - fitted) / np.sqrt(freedom)[:, None]
    return Regression(spline, fitted, errors, outliers, smoother, deviations)


def _guessed(layout: Layout, values: Complex, missing: Mask) -> Complex:
    """`values` with each missing entry taken from the nearest rows that have it."""
    values = np.where(missing, 0, values)
    row, column = np.nonzero(missing)
    where = (layout.neighbours[row], column[:, None])
    weights = ~missing[where] * 0.5 ** np.arange(layout.neighbours.shape[1])
    values[row, column] = (weights * values[where]).sum(axis=1) / (weights.sum(axis=1) + 1e-12)
    return values


def _settled(rows: Rows, smoother: Smoother) -> Rows:
    """The rows with their missing values, and their gains if free, set to agree with the fit."""
    values = smoother.filled(rows.values, rows.missing)
    if rows.free_gain:
        overlap = np.vecdot(values, smoother.smooth(values))
        values = values * (np.exp(1j * np.angle(overlap)) / np.sqrt(power(values)))[:, None]
    return replace(rows, values=values)


def _scatter(rows: Rows) -> Real:
    """Half of each row's squared distance from the second most similar of its neighbours."""
    nearest = rows.layout.neighbours[:, :5].T
    distances = np.sort([rows.squared_errors(rows.values[other]) for other in nearest], axis=0)
    return np.asarray(distances[min(2, len(distances) - 1)] / 2)


def _local_level(layout: Layout, errors: Real) -> Real:
    return np.asarray(np.median(errors[layout.neighbours], axis=1))


def _weights(errors: Real, level: Real, near: Mask, columns: int) -> Real:
    """Inverse noise levels, 1 for a typical row near the range, and far less for an outlier."""
    typical = max(float(np.median(level[near])), CLEAN)
    level = np.maximum(level, max(typical / 2, CLEAN))
    excess = errors / (level * (2 + 24 / columns))
    return np.asarray(np.maximum(typical / level / np.maximum(excess, 1) ** 2, 1e-12))


def _score(rows: Rows, fitted: Complex, freedom: Real, near: Mask) -> float:
    errors = rows.squared_errors(fitted) / freedom**2
    return float(np.average(errors[near], weights=rows.weights[near]))


def _best_lengths(rows: Rows, region: Region, start: Real | None) -> Real:
    """Smoothing lengths (2,) with the least leave-one-out error, refining `start` if given."""
    whole = rows.layout
    chosen, layout = whole.around(region.centre, _SEARCH_ROWS[len(whole.varying)])
    rows = Rows(
        layout, rows.values[chosen], rows.missing[chosen], rows.weights[chosen], rows.free_gain
    )
    near = region.nearby(layout)
    shortest = _SHORTEST * whole.steps
    extents = np.array([axis.extent for axis in layout.axes])
    top = np.ceil(2 * np.log2(np.maximum(_LONGEST * extents / shortest, 1))).astype(int)

    # Lengths lie on a ladder of half octaves.
    @cache
    def error(rung: tuple[int, ...]) -> float:
        smoother = Smoother(layout, shortest * 2 ** (np.array(rung) / 2), rows.weights)
        return max(_score(rows, smoother.smooth(rows.values), smoother.freedom(), near), CLEAN)

    def best(rungs: list[Real]) -> Real:
        return np.array(min((tuple(np.clip(rung, 0, top)) for rung in rungs), key=error))

    if start is None:
        rung = best([np.full(2, height) for height in range(0, top.max() + 4, 4)])
    else:
        rung = best([np.rint(2 * np.log2(start / shortest)).astype(int), np.zeros(2, int)])
    return np.asarray(shortest * 2 ** (_descend(best, rung, whole.varying) / 2))


def _descend(best: Callable[[list[Real]], Real], rung: Real, axes: Real) -> Real:
    """Move along one axis at a time, in ever smaller strides, while `best` prefers a move."""
    for stride in (2, 1):
        moves = [sign * stride * np.eye(2, dtype=int)[axis] for axis in axes for sign in (-1, 1)]
        while not np.array_equal(rung, moved := best([rung, *(rung + move for move in moves)])):
            rung = moved
    return rung
