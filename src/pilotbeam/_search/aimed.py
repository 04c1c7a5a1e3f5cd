"""The baseline for several users: matched beams whose aims and powers are all optimised."""

import math
from dataclasses import dataclass

import numpy as np

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget
from pilotbeam._core.vectors import normalised
from pilotbeam._scenario import Link
from pilotbeam._search.cost import Stage, worst_error
from pilotbeam._search.descent import descend
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.layouts import layouts
from pilotbeam._search.spaces import on_hardware
from pilotbeam._search.spreads import Codebook, Family
from pilotbeam._types import Complex, Real

_REACHES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
# Nominal seconds for the descents from all starts.
_SECONDS = 0.5
_STEP = 1e-5
_MOST_BEAMS = 64


@dataclass(frozen=True, eq=False)
class _Aimed:
    """Each beam's variables are its aim in beamwidths, then the logarithm of its amplitude.

    Phase shifters give every beam the same power.
    """

    link: Link
    family: Family
    width: float

    def weights(self, variables: Real) -> Complex:
        return self._beams(variables) * self._amplitudes(variables)

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        size, pulls = self.link.tx.region.dimension, by_weights * self._amplitudes(variables)
        slopes, beams = [], self._beams(variables)
        for step in _STEP * np.eye(size, size + 1):
            moved = self._beams((variables.reshape(-1, size + 1) + step).ravel())
            slopes.append(np.vecdot(pulls.T, (moved - beams).T).real / _STEP)
        along = np.vecdot(weights.T, by_weights.T).real
        slopes.append(self._free * (along - along.sum() * self._amplitudes(variables) ** 2))
        return np.asarray(2 * np.column_stack(slopes).ravel())

    @property
    def _free(self) -> bool:
        return self.link.scenario.hardware.kind == "digital"

    def _amplitudes(self, variables: Real) -> Real:
        logs = variables.reshape(-1, self.link.tx.region.dimension + 1)[:, -1] * self._free
        return np.asarray(normalised(np.exp(logs - logs.max())), float)

    def _beams(self, variables: Real) -> Complex:
        link = self.link
        aims = variables.reshape(-1, link.tx.region.dimension + 1)[:, :-1] * link.tx.beamwidth
        rows = self.family.shape(link, aims[None], np.array([self.width]), len(aims))[0]
        return normalised(link.live * (rows if self._free else np.exp(1j * np.angle(rows)))).T


def best_aimed(family: Family, link: Link, beams: int, *, by_real_error: bool) -> Codebook:
    """By descent from several layouts, and constraints aside. Fixed beams stay as laid out.

    Unless the scenario sets the number of beams, they may be two for each beamwidth to be covered.
    """
    if link.scenario.beams is None and link.book is None:
        beams = max(beams, min(2 * math.ceil(link.tx.cell_count), _MOST_BEAMS))
    link, budget, found = link.unconstrained(), Budget(_SECONDS), list[Complex]()
    grid, region = CostGrid.over(link, None, with_outliers=by_real_error), link.tx.region
    for number, aims in enumerate(layouts(link.tx, beams, _REACHES)):
        space = _Aimed(link, family, 0.3 * (number % 3))
        weights = family.weights(link, aims[None], np.array([space.width]), beams)[0]
        if link.book is None and (budget.seconds > 0 or not found):
            weakness = -np.log(region.strengths(region.toward(*region.directions(aims))))
            variables = np.column_stack([aims / link.tx.beamwidth, weakness]).ravel()
            for sharpness in (5, 30, 200):
                variables = descend(grid, space, variables, Stage(sharpness, 0), budget)[1]
            weights = space.weights(variables)
            weights = on_hardware(weights, link) if link.scenario._analog else weights
        found.append(weights)

    def exact(weights: Complex) -> Codebook:
        scores = Scores(link, weights)
        error = scores.prediction.rmse_deg(link.snr) if by_real_error else scores.bound_deg
        return Codebook(weights, math.inf if math.isnan(error) else error)

    found.sort(key=lambda weights: worst_error(grid, weights))
    return min(map(exact, found[:3]), key=lambda book: book.error)
