"""Smoothing of gains in decibels, where each beam may have rows and weights of its own."""

from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.patterns import above_zero
from pilotbeam._arrays.table.smoother import LengthSearch, Smoother
from pilotbeam._arrays.table.spline import Spline
from pilotbeam._types import Mask, Real

# Beams that choose the smoothness, where each needs a smoother of its own.
_SEARCH_BEAMS = 4
# Errors count by their square up to about this size, and ever less beyond it.
_LARGE_ERROR_DB = 3.0
# With no larger a share of gaps, all beams can share one smoother.
FEW_GAPS = 0.03
# Four knots to the shortest wave that the penalty lets through, whose period is 2π lengths.
_KNOT_SPACING = 1.5


def even_smoother(layout: Layout, lengths: Real) -> Smoother:
    return Smoother(layout, lengths, np.ones(len(layout.angles)), _KNOT_SPACING)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A fit, and at the rows (rows, beams): its gains, the left-out errors, and 1 − leverage."""

    spline: Spline
    fitted: Real
    errors: Real
    freedom: Real


@dataclass(frozen=True, eq=False)
class Levels:
    """Gains in dB, shape (rows, beams), with a guess wherever a beam was not `heard`.

    Attributes:
        weights: of each gain or guess, or None if the gains count alike and the guesses not at all.
        in_decibels: whether they are smoothed as they are, or as powers, which have no cusp at a
            null.
    """

    layout: Layout
    values: Real
    heard: Mask
    weights: Real | None = None
    in_decibels: bool = True

    def smoothed(self, lengths: Real) -> Smoothed:
        values = self.values if self.in_decibels else 10 ** (self.values / 10)
        smoother = even_smoother(self.layout, lengths)
        if self.weights is None:
            values = smoother.filled(values, ~self.heard)
            spline, freedom = smoother.fit(values), smoother.freedom()[:, None]
        else:
            coefficients, freedoms = [], []
            for column, weights in zip(values.T, self.weights.T, strict=True):
                own = smoother.reweighted(weights)
                coefficients.append(own.fit(column[:, None]).coefficients)
                freedoms.append(own.freedom())
            spline, freedom = Spline(smoother.axes, np.hstack(coefficients)), np.array(freedoms).T
        fitted = smoother.at_rows(spline)
        left_out = values + (fitted - values) / freedom
        if not self.in_decibels:
            fitted, left_out = (10 * np.log10(above_zero(p)[0]) for p in (fitted, left_out))
        errors = np.where(self.heard, self.values - left_out, 0)
        return Smoothed(spline, fitted, errors, np.broadcast_to(freedom, values.shape))

    def best_lengths(self, near: Mask, start: Real | None, *, free_offsets: bool = False) -> Real:
        """The smoothing lengths (2,) with the least left-out error. `start` is an earlier answer.

        With `free_offsets`, an error that all beams of a row share does not count.
        """
        some = self if self.weights is None else self._best_heard(near)

        def error(lengths: Real) -> float:
            errors = some.smoothed(lengths).errors
            if free_offsets and self.weights is None:
                errors = errors - np.median(errors, axis=1, keepdims=True)
            # About the mean square, with outliers discounted as in a Cauchy likelihood.
            squares = (errors[near][some.heard[near]] / _LARGE_ERROR_DB) ** 2
            return float(np.log1p(squares).sum()) / max(len(squares), 1)

        search = LengthSearch(self.layout, error, self.layout.varying)
        first = search.scan_down() if start is None else search.nearest(start)
        return search.lengths(search.descend(first))

    def _best_heard(self, near: Mask) -> "Levels":
        """A few beams from the half of the book that is heard most."""
        assert self.weights is not None
        order = np.argsort(-self.heard[near].sum(axis=0), kind="stable")
        half = np.sort(order[: max(len(order) // 2, _SEARCH_BEAMS)])
        beams = np.unique(half[np.linspace(0, len(half) - 1, _SEARCH_BEAMS).astype(int)])
        parts = (part[:, beams] for part in (self.values, self.heard, self.weights))
        return Levels(self.layout, *parts, self.in_decibels)  # type: ignore[arg-type, call-arg]
