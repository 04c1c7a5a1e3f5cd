"""Robust smoothing of rows, with the smoothness chosen by cross-validation near a range."""

from dataclasses import dataclass, replace

import numpy as np

from pilotbeam._arrays.region import Region
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.smoother import CLEAR_RATIO, LengthSearch, Smoother
from pilotbeam._arrays.table.spline import Spline
from pilotbeam._types import Complex, Mask, Real

# Squared errors below this, relative to a row's power, are not noise.
CLEAN = 1e-7
# Squared errors below this are smaller than a chamber achieves.
_QUIET = 1e-3
# Rows that choose the smoothness, by the number of angles that vary.
_SEARCH_ROWS = {1: 4000, 2: 1000}
_ROUNDS = 3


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

    def squared_errors(self, predicted: Complex) -> Real:
        """Each row's squared distance from `predicted`, over the values that it has."""
        values = self.values
        if self.missing.any():
            values, predicted = values * ~self.missing, predicted * ~self.missing
        if self.free_gain:
            explained = np.abs(np.vecdot(predicted, values)) ** 2 / power(predicted)
            return np.asarray(np.maximum(power(values) - explained, 0))
        return power(values - predicted)

    def left_out_errors(self, fitted: Complex, freedom: Real) -> Real:
        """Each row's squared distance from the fit that would have been made without it."""
        return self.squared_errors(self.values + (fitted - self.values) / freedom[:, None])


@dataclass(frozen=True, eq=False)
class Regression:
    """A fit and its values at the rows, with the squared leave-one-out `errors` near the range.

    Outliers are not among those. `leverage` is 1 if the fit interpolates there, and near 0 if it
    averages many rows. `deviations` are the residuals, scaled to the size of the noise.
    """

    spline: Spline
    fitted: Complex
    errors: Real
    leverage: float
    smoother: Smoother
    deviations: Complex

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
    columns = values.shape[1]
    near = layout.judges(region, columns)
    rows = Rows(layout, _guessed(layout, values, missing), missing, np.ones(len(near)), free_gain)
    scatter = _scatter(rows)
    ceiling = _local_level(layout, scatter)
    precision, belief = _precision(ceiling, near), _belief(scatter, ceiling, columns)
    lengths = None
    for rounds_left in reversed(range(_ROUNDS)):
        rows = replace(rows, weights=precision * belief)
        lengths = _best_lengths(rows, region, lengths)
        smoother = Smoother(layout, lengths, rows.weights)
        rows = _settled(rows, smoother)
        spline, freedom = smoother.fit(rows.values), smoother.freedom()
        fitted = smoother.at_rows(spline)
        errors = rows.left_out_errors(fitted, freedom)
        exact = not missing.any() and np.max(errors[~layout.rim], initial=0) < CLEAN
        if exact and belief.min() == 1:
            break
        # A large grid is slow to fit again, and one as quiet as a solver's has no noise to weigh.
        is_large = len(layout.varying) == 2 and len(near) > _SEARCH_ROWS[2]
        if is_large and not missing.any() and errors[near].max() < _QUIET:
            break
        if rounds_left:
            # A left-out error is the row's noise plus the prediction's. Keep the row's share.
            noise = errors / (1 + (1 - freedom) / (freedom * belief))
            level = _local_level(layout, noise)
            # Rows that agree with their neighbours are not noisy, however badly they are fitted.
            precision = _precision(np.minimum(level, ceiling), near)
            belief = _belief(np.minimum(noise, 2 * scatter), level, columns)
    deviations = (rows.values - fitted) / np.sqrt(freedom)[:, None]
    sound = near & (belief >= 0.01 * belief[near].max())
    return Regression(
        spline, fitted, errors[sound], 1 - freedom[sound].mean(), smoother, deviations
    )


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


def _precision(level: Real, near: Mask) -> Real:
    """Inverse noise levels within limits, 1 for a typical row near the range."""
    typical = max(float(np.median(level[near])), CLEAN)
    return np.asarray(np.clip(typical / np.maximum(level, CLEAN), 0.02, 2))


def _belief(noise: Real, level: Real, columns: int) -> Real:
    """1 for a row whose `noise` is plausible at the local `level`, and far less for an outlier."""
    excess = noise / (np.maximum(level, CLEAN) * (2 + 24 / columns))
    return np.asarray(np.clip(excess, 1, 1e6) ** -2.0)


def _best_lengths(rows: Rows, region: Region, start: Real | None) -> Real:
    """Smoothing lengths (2,) with the least leave-one-out error. `start` is an earlier answer."""
    whole = rows.layout
    some, layout = whole.around(region.centre, _SEARCH_ROWS[len(whole.varying)])
    rows = Rows(layout, rows.values[some], rows.missing[some], rows.weights[some], rows.free_gain)
    near = layout.judges(region, rows.values.shape[1])

    def error(lengths: Real) -> float:
        smoother = Smoother(layout, lengths, rows.weights)
        errors = rows.left_out_errors(smoother.smooth(rows.values), smoother.freedom())
        return max(float(np.average(errors[near], weights=rows.weights[near])), CLEAN)

    # A line is cheap enough to search afresh; a grid refines its earlier answer.
    search = LengthSearch(layout, error, whole.varying)
    first = search.scan() if start is None or len(whole.varying) == 1 else search.nearest(start)
    rung = search.descend(first)
    # Smoothing away noise pays clearly. If it does not, the error comes from the gap that a
    # left-out row opens in a coarse table, and the rows are best interpolated. A single column
    # gives too few errors to tell.
    may_interpolate = rows.values.shape[1] > 1 and np.all(whole.finest <= whole.steps)
    if may_interpolate and search.error((0, 0)) < CLEAR_RATIO * search.error(rung):
        rung = (0, 0)
    return search.lengths(rung)
