"""What each element's power is worth at the limit of phase shifters.

That limit's X has a low rank, so descent on a thin factor V of X = V Vᴴ finds it at a cost that is
linear in the elements. There the cost's gradient on each row of V is −μ_i times that row.
"""

from dataclasses import dataclass

import numpy as np

from pilotbeam._convex.budget import Budget
from pilotbeam._convex.recovery import unit_energy
from pilotbeam._core.vectors import power
from pilotbeam._scenario import Link
from pilotbeam._search.cost import Stage, cost
from pilotbeam._search.descent import descend
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.spaces import Digital
from pilotbeam._types import Complex, Mask, Real

# Prices are read from the gradient, so the descent must converge, which a gentle stage lets it.
_STAGE = Stage(sharpness=80, stiffness=10, precision=0.003)
_SPARE_COLUMNS = 4
_LEAST_PRICE = 0.01


def element_prices(link: Link, start: Complex, budget: Budget) -> Real:
    """Positive prices with a mean of about 1, by descent from beams on the link's hardware."""
    grid = CostGrid.over(link, None, with_outliers=False)
    noise = np.random.default_rng(0).standard_normal((len(start), 2 * _SPARE_COLUMNS))
    factor = np.hstack([start, 0.2 * unit_energy(noise.view(complex))]) * np.sqrt(len(start))
    space = EvenRows(link.live, np.log(link.power_ratio) / 4)
    variables = Digital(factor.shape[1]).variables(factor)
    weights = space.weights(descend(grid, space, variables, _STAGE, budget)[1])
    prices = -np.vecdot(weights, cost(grid, weights, _STAGE)[1]).real / (power(weights) + 1e-300)
    # Mirror images in a symmetric array are worth the same, and equal prices keep its program real.
    responses = link.tx.values(grid.rivals.points[:9])
    if np.allclose(responses[:, ::-1], responses.conj()):
        prices = prices + prices[::-1]
    return np.asarray(np.maximum(prices / (np.abs(prices).mean() + 1e-300), _LEAST_PRICE))


@dataclass(frozen=True, eq=False)
class EvenRows:
    """Matrices of unit energy whose live rows have a log norm within ±`reach` of a common one."""

    live: Mask
    reach: float

    def weights(self, variables: Real) -> Complex:
        rows, lengths, squashed = self._rows(variables)
        return unit_energy(rows * (self.live * np.exp(self.reach * squashed) / lengths)[:, None])

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        rows, lengths, squashed = self._rows(variables)
        tangent = by_weights - np.vdot(weights, by_weights).real * weights
        radial = (np.vecdot(rows, tangent).real / lengths**2)[:, None] * rows
        held = squashed[:, None] ** 2 if self.reach else 1
        by_rows = (tangent - held * radial) * (2 * np.sqrt(power(weights)) / lengths)[:, None]
        return np.asarray(by_rows.view(float).ravel())

    def _rows(self, variables: Real) -> tuple[Complex, Real, Real]:
        rows = variables.view(complex).reshape(len(self.live), -1)
        lengths = np.sqrt(power(rows))
        return rows, lengths, np.tanh(np.log(lengths) / (self.reach or 1))
