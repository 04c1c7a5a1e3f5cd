"""A smooth stand-in for the worst-case error, with its gradient, for the non-convex designs.

    cost = softmax over angles of log(mean square error) + stiffness · Σ violation²

Gradients are taken by the conjugate of the weights, so a change ΔW changes the cost by
2 Re⟨gradient, ΔW⟩.
"""

from dataclasses import dataclass

import numpy as np

from pilotbeam._bounds.outliers import Outliers
from pilotbeam._core.confusion import FLOOR, overlaps
from pilotbeam._core.vectors import power
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.mixing import phase_penalty
from pilotbeam._types import Complex, Real


@dataclass(frozen=True)
class Stage:
    """How closely the cost follows the true maximum, and how hard it holds the constraints."""

    sharpness: float
    stiffness: float
    margin: float = 1e-3


def cost(grid: CostGrid, weights: Complex, stage: Stage) -> tuple[float, Complex]:
    """The cost of weights of unit energy, shape (r, beams), and its gradient."""
    outputs = grid.outputs(weights)
    gradient = np.zeros_like(outputs)
    jets, by_jets = grid.jets(outputs), grid.jets(gradient)
    values = jets[:, 0]
    gains = power(values) + FLOOR
    by_gain = np.zeros_like(gains)

    total, by_weights = _worst_error(grid, stage, weights, jets, gains, by_jets, by_gain)
    if grid.preference:
        penalty, by_penalised = phase_penalty(jets, grid.link.snr * grid.reception.gain)
        total += grid.preference * penalty
        by_jets += grid.preference * by_penalised
    if grid.far is not None:
        limit, pairs = grid.link.correlation_limit, overlaps(values, None, 0)
        target = limit - stage.margin * min(1, 4 * limit)
        excess = np.maximum(pairs.correlation - target * (1 - grid.hidden), 0) * grid.far
        total += stage.stiffness * float(np.vdot(excess, excess)) / 2
        by_jets[:, 0] += pairs.gradient(np.zeros_like(gains), stage.stiffness * excess)
        total += _pair_penalty(grid.pairs(outputs), grid.pairs(gradient), target, stage)
    if len(grid.zone_ratios) or grid.link.nulls:
        total += _quiet_penalty(grid, stage, outputs, gains, gradient, by_gain)
    by_jets[:, 0] += by_gain[:, None] * values
    return total, grid.adjoint(gradient) + by_weights


def _worst_error(
    grid: CostGrid,
    stage: Stage,
    weights: Complex,
    jets: Complex,
    gains: Real,
    by_jets: Complex,
    by_gain: Real,
) -> tuple[float, Complex | float]:
    """The soft maximum of the log error over angles, ends and principal directions.

    Its gradient goes into `by_jets` and `by_gain`, but for what leaks, which is returned.
    """
    link, reception, snr = grid.link, grid.reception, grid.snr
    errors = []
    if link.wants_aod:
        information = link.noise.information(
            jets, snr * reception.gain, grid.leak(weights), predictive=grid.with_outliers
        )
        strengths, axes = _principal_axes(information.matrix)
        bounds = 1 / (2 * snr * reception.gain * strengths)
        outliers = grid.rivalry and Outliers(grid.rivalry, grid.confusion(jets[:, 0]))
        errors.append(bounds + outliers.error[:, None] if outliers else bounds)
    if link.wants_aoa:
        orientation = 1 / (2 * snr * reception.information * gains)
        strays = grid.receiver_outliers * np.exp(-grid.outlier_scale * gains / 2)
        errors.append((orientation + strays)[:, None])

    error = errors[0] if len(errors) == 1 else np.hstack(errors)
    worst = error.max()
    shares = (error / worst) ** stage.sharpness
    whole = shares.sum()
    by_error, value = shares / (whole * error), np.log(worst) + np.log(whole) / stage.sharpness
    if share := grid.typical_share:
        by_error = (1 - share) * by_error + share / error.sum()
        value = (1 - share) * value + share * np.log(error.mean())

    by_weights: Complex | float = 0.0
    if link.wants_aod:
        by_aod = by_error[:, : bounds.shape[1]]
        by_matrix = (by_aod * bounds / -strengths)[:, :, None]
        by_jets[:], leaked = information.gradient(
            by_matrix if axes is None else axes.mT @ (by_matrix * axes)
        )
        if leaked is not None:
            by_weights = leaked if grid.basis is None else grid.basis.conj().T @ leaked
        if outliers:
            by_jets[:, 0] += outliers.gradient(by_aod.sum(axis=1))
    if link.wants_aoa:
        by_gain -= by_error[:, -1] * (orientation / gains + strays * grid.outlier_scale / 2)
    return float(value), by_weights


def _principal_axes(matrix: Real) -> tuple[Real, Real | None]:
    """The eigenvalues of Fisher matrices and, for two angles, their eigenvectors as rows."""
    if matrix.shape[1] == 1:
        return matrix[:, 0] + FLOOR, None
    mean, half = (matrix[:, 0, 0] + matrix[:, 1, 1]) / 2, (matrix[:, 0, 0] - matrix[:, 1, 1]) / 2
    angle, reach = np.arctan2(matrix[:, 0, 1], half) / 2, np.hypot(matrix[:, 0, 1], half)
    cos, sin = np.cos(angle), np.sin(angle)
    values = np.column_stack([mean + reach, np.maximum(mean - reach, 1e-15 * mean)])
    return values + FLOOR, np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)


def _pair_penalty(pairs: Complex, gradient: Complex, target: float, stage: Stage) -> float:
    """The correlation limit at single pairs off the grid, shape (pairs, 2, beams)."""
    gains = power(pairs) + FLOOR
    inner = np.vecdot(pairs[:, 1], pairs[:, 0])
    product = gains[:, 0] * gains[:, 1]
    correlation = np.abs(inner) ** 2 / product
    excess = np.maximum(correlation - target, 0)
    slope = 2 * stage.stiffness * excess
    crossed = (slope * inner / product)[:, None]
    gradient -= ((slope * correlation)[:, None] / gains)[:, :, None] * pairs
    gradient[:, 0] += crossed * pairs[:, 1]
    gradient[:, 1] += crossed.conj() * pairs[:, 0]
    return stage.stiffness * float(excess @ excess)


def _quiet_penalty(
    grid: CostGrid, stage: Stage, outputs: Complex, gains: Real, gradient: Complex, by_gain: Real
) -> float:
    """Zones against every gain in the range, and nulls against the mean gain."""
    zones, nulls = grid.zones(outputs), grid.nulls(outputs)
    loudness = power(zones) + FLOOR
    levels = np.log(loudness / grid.zone_ratios) + 8 * stage.margin
    excess = np.maximum(levels[:, None] - np.log(gains), 0)
    weight = stage.stiffness / (4 * len(gains))
    grid.zones(gradient)[:] = (2 * weight * excess.sum(axis=1) / loudness)[:, None] * zones
    by_gain -= 2 * weight * excess.sum(axis=0) / gains

    pressure = 10 * stage.stiffness / gains.mean()
    leak = pressure * float(np.vdot(nulls, nulls).real)
    grid.nulls(gradient)[:] = pressure * nulls
    by_gain -= leak / gains.sum()
    return float(weight * float(np.vdot(excess, excess)) + leak)
