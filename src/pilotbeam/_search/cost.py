"""A smooth stand-in for the worst-case error, with its gradient, for the non-convex designs.

    cost = softmax over angles of log(mean square error) + stiffness · Σ violation²

Gradients are taken by the conjugate of the weights, so a change ΔW changes the cost by
2 Re⟨gradient, ΔW⟩.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pilotbeam._bounds.outliers import Outliers
from pilotbeam._bounds.reflection import jets_at_pairs, resolved_error
from pilotbeam._core.confusion import FLOOR, overlaps
from pilotbeam._core.vectors import power
from pilotbeam._scenario import Link
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.mixing import phase_penalty
from pilotbeam._types import Complex, Real


@dataclass(frozen=True)
class Stage:
    """How closely the cost follows the true maximum, and how hard it holds the constraints."""

    sharpness: float
    stiffness: float
    margin: float = 1e-3
    precision: float = 0.05

    @property
    def tolerance(self) -> float:
        """A gain too small to pursue. The soft maximum itself errs by about 1 / sharpness."""
        return self.precision / self.sharpness

    def target(self, grid: CostGrid) -> float:
        """The correlation limit, less the margin."""
        limit = grid.link.correlation_limit
        return limit - self.margin * min(1, 4 * limit)


def cost(grid: CostGrid, weights: Complex, stage: Stage) -> tuple[float, Complex]:
    """The cost of weights of unit energy, shape (r, beams), and its gradient."""
    outputs = grid.outputs(weights)
    gradient = np.zeros_like(outputs)
    jets, by_jets = grid.jets(outputs), grid.jets(gradient)
    total, by_jets[:], by_weights = Errors(grid, weights, jets).objective(stage)
    if grid.far is not None:
        target, alike = stage.target(grid), overlaps(jets[:, 0], None, 0)
        excess = np.maximum(alike.correlation - target * (1 - grid.hidden), 0) * grid.far
        total += stage.stiffness * float(np.vdot(excess, excess)) / 2
        by_jets[:, 0] += alike.gradient(np.zeros(len(jets)), stage.stiffness * excess)
        correlation, by_pairs = pair_correlations(grid.pairs(outputs))
        excess = np.maximum(correlation - target, 0)
        total += stage.stiffness * float(excess @ excess)
        grid.pairs(gradient)[:] = 2 * stage.stiffness * excess[:, None, None] * by_pairs
    if grid.link.zones or grid.link.nulls:
        values, quiet = jets[:, 0], grid.quiet(outputs)
        gains = grid.plainly * power(values)
        penalty, by_gain, by_loudness = quiet_penalty(grid, stage, gains, power(quiet))
        total += float(penalty)
        by_jets[:, 0] += (grid.plainly * by_gain)[:, None] * values
        grid.quiet(gradient)[:] = by_loudness[:, None] * quiet
    return total, grid.adjoint(gradient) + by_weights


def meets_reflections(link: Link) -> bool:
    """Whether half of the cost is the error under one reflection with the power of the scatter."""
    return bool(link.radio.scatter and link.automatic and not link.radio.reports_power)


@lru_cache(maxsize=2)
def _pair_rows(grid: CostGrid) -> Complex:
    tx = grid.link.tx
    return jets_at_pairs(tx if grid.basis is None else tx.through(grid.basis))


def worst_error(grid: CostGrid, weights: Complex) -> float:
    """The worst mean square error that the grid sees."""
    return float(Errors(grid, weights, grid.jets(grid.outputs(weights))).values.max())


class Errors:
    """The mean square errors that beams leave.

    Attributes:
        values: at each point, for each principal direction of the AoD and then for the AoA.
    """

    def __init__(self, grid: CostGrid, weights: Complex, jets: Complex) -> None:
        self._grid, self._weights, self._jets = grid, weights, jets
        link, reception, snr = grid.link, grid.reception, grid.snr
        errors, gains = [], power(jets[:, 0]) + FLOOR
        if link.wants_aod:
            self._information = grid.noise.information(
                jets, snr * reception.gain, grid.leak(weights), predictive=grid.with_outliers
            )
            strengths, self._axes = _principal_axes(self._information.matrix)
            bounds = 1 / (2 * snr * reception.gain * strengths)
            # The real error is 1 + 1 / energy times the bound, as the gain must be found too.
            added = bounds * (grid.with_outliers / (snr * reception.gain * gains))[:, None]
            bounds += added
            self._by_strength, self._aod_by_gain = bounds / -strengths, added / -gains[:, None]
            if link.wants_position:  # its errors along the two directions add up
                bounds, self._aod_by_gain = (
                    each.sum(axis=1, keepdims=True) for each in (bounds, self._aod_by_gain)
                )
            self._outliers = grid.rivalry and Outliers(grid.rivalry, grid.confusion(jets[:, 0]))
            errors.append(bounds + self._outliers.error[:, None] if self._outliers else bounds)
        if link.wants_aoa:
            orientation = 1 / (2 * snr * reception.information * gains)
            strays = grid.receiver_outliers * np.exp(-grid.outlier_scale * gains / 2)
            self._aoa_by_gain = -(orientation / gains + strays * grid.outlier_scale / 2)
            errors.append((orientation + strays)[:, None])
        self.values: Real = grid.concern * (errors[0] if len(errors) == 1 else np.hstack(errors))

    def objective(self, stage: Stage) -> tuple[float, Complex, Complex | float]:
        """The cost without its constraints, and its `gradient`."""
        grid, error = self._grid, self.values
        value, shares = soft_maximum(np.log(error).ravel(), stage.sharpness)
        by_error = shares.reshape(error.shape) / error
        if share := grid.typical_share:
            by_error = (1 - share) * by_error + share / error.sum()
            value = (1 - share) * value + share * np.log(error.mean())
        by_jets, by_weights = self.gradient(by_error)
        if meets_reflections(grid.link):
            rows, snr = _pair_rows(grid), grid.snr * grid.reception.gain
            resolved, pull = resolved_error(rows @ self._weights, snr, grid.link.radio.scatter)
            by_weights = (by_weights + np.tensordot(rows.conj(), pull, ((0, 1, 2),) * 2)) / 2
            value, by_jets = (value + np.log(resolved)) / 2, by_jets / 2
        if grid.preference:
            share = grid.link.judged.amplitudes[grid.link.judged.size // 2] ** 2
            snr = grid.link.snr * grid.reception.gain / share
            penalty, by_penalised = phase_penalty(grid.central(self._jets), snr)
            value += grid.preference * penalty
            grid.central(by_jets)[:] += grid.preference * by_penalised
        return float(value), by_jets, by_weights

    def gradient(self, by_error: Real) -> tuple[Complex, Complex | float]:
        """From a figure's gradient by `values` to that by the jets, and by the weights besides."""
        grid, jets = self._grid, self._jets
        by_jets, leaked, by_error = np.zeros_like(jets), None, grid.concern * by_error
        if grid.link.wants_aod:
            by_aod, axes = by_error[:, : self._by_strength.shape[1]], self._axes
            by_matrix = (by_aod * self._by_strength)[:, :, None]
            by_jets, leaked = self._information.gradient(
                by_matrix if axes is None else axes.mT @ (by_matrix * axes)
            )
            if self._outliers:
                by_jets[:, 0] += np.vecdot(by_aod, self._aod_by_gain)[:, None] * jets[:, 0]
                by_jets[:, 0] += self._outliers.gradient(by_aod.sum(axis=1))
        if grid.link.wants_aoa:
            by_jets[:, 0] += (by_error[:, -1] * self._aoa_by_gain)[:, None] * jets[:, 0]
        if leaked is None:
            return by_jets, 0.0
        return by_jets, leaked if grid.basis is None else grid.basis.conj().T @ leaked


def soft_maximum(values: Real, sharpness: float) -> tuple[Real, Real]:
    """Over the first axis, and its gradient: each value's share."""
    top = values.max(axis=0)
    shares = np.exp(np.maximum(sharpness * (values - top), -60))
    whole = shares.sum(axis=0)
    return top + np.log(whole) / sharpness, shares / whole


def _principal_axes(matrix: Real) -> tuple[Real, Real | None]:
    """The eigenvalues of Fisher matrices and, for two angles, their eigenvectors as rows."""
    if matrix.shape[1] == 1:
        return matrix[:, 0] + FLOOR, None
    mean, half = (matrix[:, 0, 0] + matrix[:, 1, 1]) / 2, (matrix[:, 0, 0] - matrix[:, 1, 1]) / 2
    angle, reach = np.arctan2(matrix[:, 0, 1], half) / 2, np.hypot(matrix[:, 0, 1], half)
    cos, sin = np.cos(angle), np.sin(angle)
    values = np.column_stack([mean + reach, np.maximum(mean - reach, 1e-15 * mean)])
    return values + FLOOR, np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)


def pair_correlations(pairs: Complex) -> tuple[Real, Complex]:
    """Of responses of shape (pairs, 2, beams), each with its own gradient."""
    gains = power(pairs) + FLOOR
    inner, product = np.vecdot(pairs[:, ::-1], pairs), gains[:, :1] * gains[:, 1:]
    correlation = np.abs(inner[:, :1]) ** 2 / product
    toward = (inner / product)[:, :, None] * pairs[:, ::-1]
    return correlation[:, 0], toward - (correlation / gains)[:, :, None] * pairs


def quiet_penalty(
    grid: CostGrid, stage: Stage, gains: Real, loudness: Real
) -> tuple[Real, Real, Real]:
    """For zones and nulls against the range's weakest gain, with its gradients by both.

    The first axes are the points. Loudness is in units of a zone's limit, and the nulls come last.
    """
    gains, loudness = gains + FLOOR, loudness + FLOOR
    dimness, shares = soft_maximum(-np.log(gains), stage.sharpness)
    zones = len(loudness) - len(grid.link.nulls)
    excess = np.maximum(np.log(loudness[:zones]) + (dimness + 8 * stage.margin), 0)
    leaks = 10 * stage.stiffness * np.exp(dimness) * loudness[zones:]
    by_log = np.concatenate([stage.stiffness / 50 * excess, leaks])
    penalty = stage.stiffness / 100 * (excess * excess).sum(axis=0) + leaks.sum(axis=0)
    return penalty, -by_log.sum(axis=0) * shares / gains, by_log / loudness
