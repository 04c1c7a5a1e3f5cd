"""Uniform quintic splines over azimuth and elevation. An axis of no extent is a constant.

SciPy's `BSpline` and `NdBSpline` give the same values. On tables of many columns they take longer,
as benchmarks/bench_fixed_beams.py shows: they loop over the columns, once for each derivative.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from pilotbeam._types import Complex, Index, Real

TURN = 2 * np.pi

# From azimuths and elevations to the values at every pair, shape (azimuths, elevations, columns).
OnGrid = Callable[[Real, Real], Complex]

# Row k holds the coefficients of t^k in the six B-splines that are alive on one interval.
_VALUES = (
    np.array(
        [
            [1, 26, 66, 26, 1, 0],
            [-5, -50, 0, 50, 5, 0],
            [10, 20, -60, 20, 10, 0],
            [-10, 20, 0, -20, 10, 0],
            [5, -20, 30, -20, 5, 0],
            [-1, 5, -10, 10, -5, 1],
        ]
    )
    / 120
)
_VALUES_AND_SLOPES = np.hstack([_VALUES, np.roll(np.arange(6)[:, None] * _VALUES, -1, axis=0)])
_CACHED_NUMBERS = 1 << 16
_EDGE_SLACK = 1e-9


@dataclass(frozen=True)
class Axis:
    """Equal intervals from `start` to `start + extent`, in radians."""

    start: float
    extent: float
    intervals: int = 1

    @property
    def periodic(self) -> bool:
        return self.extent == TURN

    @property
    def spacing(self) -> float:
        return self.extent / self.intervals

    @property
    def size(self) -> int:
        """Number of B-splines."""
        if not self.extent:
            return 1
        return self.intervals if self.periodic else self.intervals + 5

    def divided(self, spacing: float) -> "Axis":
        """The same stretch, cut into intervals no longer than `spacing`."""
        intervals = int(np.ceil(self.extent / spacing - 1e-6))
        return replace(self, intervals=max(intervals, 12 if self.periodic else 1))

    def offset(self, angles: Real) -> Real:
        """Angles past `start`, on the branch that is nearest to the axis."""
        margin = (TURN - self.extent) / 2
        return (angles + (margin - self.start)) % TURN - margin

    def taps(self, angles: Real) -> tuple[Index, Real]:
        """The live B-splines (n, taps), and their values and slopes per radian (n, 2, taps).

        Beyond either end the values are those at the end, and the slopes are zero.
        """
        count = len(angles)
        if not self.extent:
            return np.zeros((count, 1), np.intp), np.tile([[1.0], [0.0]], (count, 1, 1))
        offset = self.offset(angles)
        held = np.minimum(np.maximum(offset, 0.0), self.extent)
        position = held / self.spacing
        interval = np.minimum(position.astype(np.intp), self.intervals - 1)
        powers, fraction = np.ones((6, count)), position - interval
        for degree in range(1, 6):
            np.multiply(powers[degree - 1], fraction, out=powers[degree])
        weights = (powers.T @ _VALUES_AND_SLOPES).reshape(count, 2, 6)
        weights[:, 1] *= ((np.abs(offset - held) < _EDGE_SLACK) / self.spacing)[:, None]
        index = interval[:, None] + np.arange(6)
        return (index % self.size if self.periodic else index), weights


Axes = tuple[Axis, Axis]


def taps(axes: Axes, azimuth: Real, elevation: Real, derivatives: int = 0) -> tuple[Index, Real]:
    """The live products of B-splines (n, taps) and their weights (n, 1 + derivatives, taps)."""
    index, weights = axes[0].taps(azimuth)
    if not axes[1].extent and derivatives < 2:
        return index, weights[:, : 1 + derivatives]
    up_index, up_weights = axes[1].taps(elevation)
    count, width = len(index), index.shape[1] * up_index.shape[1]
    index = index[:, :, None] * axes[1].size + up_index[:, None, :]
    across, up = [0, 1, 0][: 1 + derivatives], [0, 0, 1][: 1 + derivatives]
    weights = weights[:, across, :, None] * up_weights[:, up, None, :]
    return index.reshape(count, width), weights.reshape(count, 1 + derivatives, width)


def basis_matrix(axes: Axes, angles: Real) -> "scipy.sparse.csr_array":
    """Every B-spline at `angles` (n, 2), shape (n, splines), with equally many entries a row."""
    index, weights = taps(axes, angles[:, 0], angles[:, 1])
    starts = np.arange(len(index) + 1) * index.shape[1]
    shape = (len(index), axes[0].size * axes[1].size)
    return scipy.sparse.csr_array((weights.ravel(), index.ravel(), starts), shape=shape)


def as_real(values: Complex) -> Real:
    """Any imaginary parts beside the real ones along the last axis, for products with real data."""
    return np.ascontiguousarray(values).view(float)


def as_kind_of(model: Complex, values: Real) -> Complex:
    """The inverse of `as_real`."""
    return np.ascontiguousarray(values).view(model.dtype)


@dataclass(frozen=True, eq=False)
class Spline:
    """A real or complex vector function of direction, with `coefficients` (splines, columns)."""

    axes: Axes
    coefficients: Complex

    def __call__(self, azimuth: Real, elevation: Real, derivatives: int = 0) -> Complex:
        """Values and derivatives per radian, shape (n, 1 + derivatives, columns)."""
        table = self.coefficients.view(float)
        index, weights = taps(self.axes, azimuth, elevation, derivatives)
        result = np.empty((len(index), 1 + derivatives, table.shape[1]))
        chunk = max(1, _CACHED_NUMBERS // (index.shape[1] * table.shape[1]))
        for first in range(0, len(index), chunk):
            part = slice(first, first + chunk)
            np.matmul(weights[part], table.take(index[part], axis=0), out=result[part])
        return as_kind_of(self.coefficients, result)

    def on_grid(self, azimuth: Real, elevation: Real) -> Complex:
        """Values at every pair of the angles, shape (azimuths, elevations, columns)."""
        values = self.coefficients.reshape(self.axes[0].size, self.axes[1].size, -1)
        for axis, angles in zip(self.axes, (azimuth, elevation), strict=True):
            flat = _line_basis(axis, angles) @ as_real(values).reshape(axis.size, -1)
            shape = (len(angles), values.shape[1], -1)
            values = as_kind_of(values, flat).reshape(shape).swapaxes(0, 1)
        return values


def _line_basis(axis: Axis, angles: Real) -> "scipy.sparse.csr_array":
    return basis_matrix((axis, Axis(0.0, 0.0)), np.column_stack([angles, angles]))


def tabulate(function: OnGrid, axes: Axes, finest: Real) -> Spline:
    """A spline that follows `function`.

    Knots are as far apart as an error near −100 dB allows, and at least `finest` (2,) radians.
    """
    axes = (_resolved(function, axes, 0, finest[0]), _resolved(function, axes, 1, finest[1]))
    sites = [_sites(axis) for axis in axes]
    values = function(*sites)
    for axis, angles in zip(axes, sites, strict=True):
        collocation = scipy.sparse.linalg.splu(_line_basis(axis, angles).tocsc())
        flat = collocation.solve(as_real(values).reshape(axis.size, -1))
        values = as_kind_of(values, flat).reshape(values.shape).swapaxes(0, 1)
    return Spline(axes, np.ascontiguousarray(values).reshape(-1, values.shape[-1]))


def _sites(axis: Axis) -> Real:
    """Angles at which interpolation is stable: the knots, and two more near each end."""
    if axis.periodic or not axis.extent:
        return axis.start + np.linspace(0, axis.extent, axis.size, endpoint=False)
    ends = np.array([0.3, 1.5])
    places = np.concatenate([np.arange(axis.intervals + 1), ends, axis.intervals - ends])
    return np.sort(axis.start + axis.spacing * places)


def _resolved(function: OnGrid, axes: Axes, along: int, finest: float) -> Axis:
    """Axis `along`, divided until the function's sixth differences are small on a few lines."""
    axis, other = axes[along], axes[1 - along]
    if not axis.extent:
        return axis
    lines = np.unique(other.start + other.extent * np.linspace(0, 1, 7))
    axis = replace(axis, intervals=16)
    while axis.spacing > finest:
        knots = axis.start + axis.spacing * np.arange(axis.intervals + 1)
        values = function(lines, knots) if along else function(knots, lines)
        roughness = np.linalg.norm(np.diff(values, 6, axis=along), axis=-1).max()
        if roughness <= 0.1 * np.linalg.norm(values, axis=-1).max():
            break
        axis = replace(axis, intervals=axis.intervals * 4 // 3)
    return axis
