"""Penalised spline regression (Eilers and Marx's P-splines) with leave-one-out residuals.

The fit f minimises Σ weight·|value − f|² + density · Σ_axes L⁶ ∫ |f‴|² + |f′|² / extent⁴.
The length L of an axis is about the shortest angle over which f can change. The last term
matters only when L nears the table's extent, where it turns a parabola into a constant.
"""

import copy
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
import scipy

from pilotbeam._arrays.table.banded import BandedCholesky
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.spline import Axes, Axis, Spline, as_kind_of, as_real, basis_matrix
from pilotbeam._types import Complex, Index, Mask, Real

Rung = tuple[int, ...]

# One cross-validated error is clearly larger than another from this ratio on.
CLEAR_RATIO = 1.15
_FILL_STEPS = 30
_FILL_TOLERANCE = 1e-4


class Smoother:
    """The linear map from values at a layout's rows to their smooth fit.

    Knots are `knots` lengths apart, or as close as the layout allows.
    """

    def __init__(self, layout: Layout, lengths: Real, weights: Real, knots: float = 0.7) -> None:
        spacing = np.maximum(knots * lengths, layout.finest)
        self.axes = (layout.axes[0].divided(spacing[0]), layout.axes[1].divided(spacing[1]))
        self._basis = basis_matrix(self.axes, layout.angles)
        cells = [a.spacing / s for a, s in zip(self.axes, layout.steps, strict=True) if a.extent]
        self._penalty = float(np.prod(cells)) * _penalty(self.axes, lengths)
        self._weigh(weights)

    def reweighted(self, weights: Real) -> "Smoother":
        """The same smoother with other weights for the rows."""
        other = copy.copy(self)
        other._weigh(weights)
        return other

    def _weigh(self, weights: Real) -> None:
        self.weights, weighted = weights, self._basis.copy()
        weighted.data *= np.repeat(weights, weighted.nnz // len(weights))
        weighted.eliminate_zeros()
        self._gather = weighted.T.tocsr()
        normal = (self._gather @ self._basis + self._penalty).tocoo()
        self._factor = BandedCholesky(normal, _band_order(self.axes))

    def fit(self, values: Complex) -> Spline:
        """The smooth fit of real or complex `values` (rows, columns)."""
        coefficients = self._factor.solve(self._gather @ as_real(values))
        return Spline(self.axes, as_kind_of(values, coefficients))

    def at_rows(self, spline: Spline) -> Complex:
        """A fit's values at the rows."""
        return as_kind_of(spline.coefficients, self._basis @ as_real(spline.coefficients))

    def smooth(self, values: Complex) -> Complex:
        """The smooth fit of `values`, at the rows."""
        return self.at_rows(self.fit(values))

    def freedom(self) -> Real:
        """One minus each row's leverage. A residual over this is the leave-one-out residual."""
        shape = (len(self.weights), -1)
        index, taps = self._basis.indices.reshape(shape), self._basis.data.reshape(shape)
        leverage = self.weights * self._factor.quadratic_forms(index, taps)
        return np.asarray(np.maximum(1 - leverage, 1e-12))

    def filled(self, values: Complex, missing: Mask) -> Complex:
        """`values` with each missing entry moved onto the fit, where it has no say in it.

        Conjugate gradients on (W − W H) x = 0 in the missing entries, all columns at once.
        """
        rows = np.flatnonzero(missing.any(axis=1))
        if not len(rows):
            return values
        basis, root = self._basis[rows], np.sqrt(self.weights[rows, None])
        scale = missing[rows] * root
        right = as_kind_of(values, basis @ as_real(self.fit(values).coefficients)) - values[rows]
        residual = direction = scale * right
        energy = np.sum(np.abs(residual) ** 2, axis=0)
        change, enough = np.zeros_like(residual), _FILL_TOLERANCE * energy.sum()
        for _ in range(_FILL_STEPS):
            if energy.sum() <= enough:
                break
            spread = self._factor.solve(basis.T @ as_real(root * direction))
            image = direction - scale * as_kind_of(values, basis @ spread)
            curvature = np.sum(direction.conj() * image, axis=0).real
            step = energy / np.where(curvature > 1e-24, curvature, np.inf)
            change, residual = change + step * direction, residual - step * image
            previous, energy = energy, np.sum(np.abs(residual) ** 2, axis=0)
            direction = residual + energy / np.maximum(previous, 1e-300) * direction
        result = values.copy()
        result[rows] += change / root
        return result


class LengthSearch:
    """The smoothing lengths (2,) with the least cross-validated `error`, along the given `axes`.

    Each length lies on a ladder of half octaves, from 0.15 of the finest knot spacing, where the
    fit interpolates, to ten times the table's extent, where it is a constant.
    """

    def __init__(self, layout: Layout, error: Callable[[Real], float], axes: Index) -> None:
        self._shortest, self._axes = 0.15 * layout.finest, axes
        longest = 10 * np.array([min(axis.extent, 1.0) for axis in layout.axes])
        self._top = np.ceil(2 * np.log2(np.maximum(longest / self._shortest, 1))).astype(int)
        self.error = cache(lambda rung: error(self.lengths(rung)))

    def lengths(self, rung: Rung) -> Real:
        return np.asarray(self._shortest * 2 ** (np.array(rung) / 2))

    def nearest(self, lengths: Real) -> Rung:
        return self._best([np.rint(2 * np.log2(np.maximum(lengths / self._shortest, 1)))])

    def scan(self) -> Rung:
        """The best of every third rung."""
        return self._best(range(0, self._top.max() + 3, 3))

    def scan_down(self) -> Rung:
        """The same from the top, until the error has clearly turned. Short lengths cost most."""
        rung = top = tuple(self._top)
        for height in range(self._top.max() - 3, -3, -3):
            lower = self._best([height])
            if self.error(lower) > CLEAR_RATIO * self.error(rung) < self.error(top):
                break
            rung = self._best([rung, lower])
        return rung

    def descend(self, rung: Rung) -> Rung:
        """Move along one axis at a time, two rungs and then one, while the error falls."""
        for stride in (2, 1):
            moves = [sign * stride * np.eye(2)[axis] for axis in self._axes for sign in (-1, 1)]
            while (moved := self._best([rung, *(rung + move for move in moves)])) != rung:
                rung = moved
        return rung

    def _best(self, rungs: Iterable[Rung | Real | int]) -> Rung:
        return min((tuple(np.clip(r, 0, self._top).astype(int)) for r in rungs), key=self.error)


def _penalty(axes: Axes, lengths: Real) -> "scipy.sparse.csr_array":
    """The roughness along both axes, as the Kronecker sum of each one's."""
    numbers = np.arange(axes[0].size * axes[1].size).reshape(axes[0].size, -1)
    parts = [(numbers[0, :0], numbers[0, :0], np.zeros(0))]
    for axis, length, lines in zip(axes, lengths, (numbers, numbers.T), strict=True):
        if axis.extent:
            rows, columns, entries = _roughness(axis, length)
            parts.append(
                (lines[rows].ravel(), lines[columns].ravel(), entries.repeat(lines.shape[1]))
            )
    rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
    return scipy.sparse.csr_array((entries, (rows, columns)), shape=(numbers.size,) * 2)


def _roughness(axis: Axis, length: float) -> tuple[Index, Index, Real]:
    """The entries of the penalty on one axis, with differences standing for derivatives."""
    rows, columns, entries = [], [], []
    for order, factor in ((1, (length / axis.extent) ** 4), (3, 1.0)):
        stencil = np.diff(np.eye(order + 1), order)[:, 0] * (length / axis.spacing) ** order
        starts = np.arange(axis.size if axis.periodic else axis.size - order)
        index = (starts[:, None] + np.arange(order + 1)) % axis.size
        rows.append(np.repeat(index, order + 1))
        columns.append(np.tile(index, order + 1).ravel())
        entries.append(np.tile(factor * np.outer(stencil, stencil).ravel(), len(starts)))
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(entries)


def _band_order(axes: Axes) -> Index:
    """Places for the coefficients that keep the band narrow. A circle is folded flat."""
    across, up = np.arange(axes[0].size), np.arange(axes[1].size)
    if len(up) > len(across) / (2 if axes[0].periodic else 1):
        return (across[:, None] + len(across) * up).ravel()
    if axes[0].periodic:
        across = np.minimum(2 * across, 2 * (len(across) - across) - 1)
    return (across[:, None] * len(up) + up).ravel()
