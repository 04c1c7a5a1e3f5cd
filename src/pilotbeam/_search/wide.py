"""The search over ranges of hundreds of beamwidths.

A grid fine enough for so wide a range has too many pairs of angles to follow, but few of them
matter. So each angle is held against only the rivals that are most like it, and those are found
afresh between stages of descent. Rounds of stages are the same whatever the time limit is: more
time only adds later ones, and the best is kept.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pilotbeam._arrays.manifold import local_beamwidths
from pilotbeam._arrays.tabulated import Tabulated
from pilotbeam._bounds.outliers import Rivalry, Rivals, spare_peaks
from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget, nominal_seconds
from pilotbeam._core import Confusion
from pilotbeam._core.confusion import overlaps_among, unit_signatures
from pilotbeam._scenario import Link
from pilotbeam._search.cost import Stage
from pilotbeam._search.descent import descend
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.ranking import Ranking
from pilotbeam._search.spaces import Space
from pilotbeam._types import Complex, Index, Mask, Real

# By the number of angles: a range is wide from so many cells on, and then has so many points in a
# beamwidth.
_WIDE_CELLS = {1: 400, 2: 180}
_DENSITY = {1: 4.0, 2: 2.3}
_RIVALS = 10
# Points within this many local beamwidths are on the main lobe, where the bound speaks for them.
_MAIN_LOBE = 0.9
# Each round's stages, as iterations and sharpness. Rivals change fastest at first.
_ROUNDS = (((6, 4), (6, 6)), ((8, 8), (10, 12), (10, 16)), ((13, 24), (13, 32), (20, 48)))
# The share of a sidelobe's correlation that may hide between the points of the grid.
_HIDDEN = 0.15
# The share by which the error at a few angles may exceed the predicted one.
_ROUGHNESS = 0.04
_CHUNK_PAIRS = 1 << 18


def is_wide(link: Link) -> bool:
    """Whether this search serves the link. It holds no constraint, and needs a perfect radio."""
    free = link.correlation_limit == 1 and not (link.zones or link.nulls)
    wide = link.tx.cell_count > _WIDE_CELLS[link.tx.region.dimension]
    return wide and free and not link.shared and link.automatic and link.noise.perfect


def search_wide(coarse: CostGrid, space: Space, variables: Real, budget: Budget) -> Scores:
    """The beams with the least predicted error after any of the rounds that the budget allows."""
    link, weights = coarse.link, space.weights(variables)
    grid, beams = WideGrid.refining(coarse), weights.shape[1]
    tried: list[Scores] = []
    for stages in _ROUNDS:
        work = sum(grid.refresh_seconds(beams) + n * grid.seconds(beams) for n, _ in stages)
        if not budget.allows(work) and tried:
            break
        for iterations, sharpness in stages:
            grid = grid.facing(weights)
            budget.spend(grid.refresh_seconds(beams))
            # A round runs to its end, so that the clock can only choose among the same results.
            unhurried = Budget(math.inf)
            _, variables = descend(
                grid, space, variables, Stage(sharpness, 0), unhurried, iterations
            )
            budget.spend(unhurried.spent)
            weights = space.weights(variables)
        tried.append(Scores(link, weights))

    def error(scores: Scores) -> float:
        return scores.prediction.rmse_deg(link.faded_snr)

    # Errors at a few angles usually rule the earlier rounds out, and spare their search for peaks.
    ranking, last = Ranking(link, by_real_error=True), tried.pop()
    doubt = (1 + _ROUGHNESS) * error(last)
    rivals = [each for each in tried if ranking.best(each.weights[None], doubt)[0] < doubt]
    return min([last, *rivals], key=error)


@dataclass(frozen=True, eq=False, kw_only=True)
class WideGrid(CostGrid):
    """A fine grid on which each point has a few rivals of its own.

    Attributes:
        lobes: for each axis, each point's squared distance from each line of the grid, in units
            of its own main lobe.
        watched: each point's rivals, shape (points, rivals).
    """

    tables: list[Tabulated]
    lobes: tuple[Real, ...]
    watched: Index

    @classmethod
    def refining(cls, coarse: CostGrid) -> "WideGrid":
        tx = coarse.link.tx
        shape = tx.grid_shape(_DENSITY[tx.region.dimension])
        rivals = Rivals.on_grid(tx, shape)
        # Beamwidths vary slowly, so a few of them are found and then interpolated.
        from scipy.ndimage import zoom

        few = tuple(min(count, 13) for count in shape)
        widths = local_beamwidths(tx.array, tx.region, tx.region.grid(few)).T
        lobes = []
        for axis, count in enumerate(shape):
            width = zoom(widths[axis].reshape(few), np.divide(shape, few), order=1, mode="nearest")
            lines = np.linspace(tx.region.lower[axis], tx.region.upper[axis], count, dtype="f4")
            apart = lines - rivals.points[:, [axis]].astype("f4")
            lobes.append((apart / (_MAIN_LOBE * width.reshape(-1, 1).astype("f4"))) ** 2)
        keys: dict[str, Any] = {field.name: getattr(coarse, field.name) for field in fields(coarse)}
        keys |= {"rivals": rivals, "basis": None}
        return cls(
            **keys,
            tables=[Tabulated(tx.at(scale), shape) for scale in coarse.link.judged.scales],
            lobes=tuple(lobes),
            watched=np.empty((len(rivals.points), 0), int),
        )

    def facing(self, weights: Complex) -> "WideGrid":
        """With the rivals that these weights make most like each point."""
        units = unit_signatures(self.jets(self.outputs(weights))[:, 0])[1]
        others, chunk = np.ascontiguousarray(units.conj().T), max(_CHUNK_PAIRS // len(units), 1)
        watched = np.empty((len(units), _RIVALS), int)
        for start in range(0, len(units), chunk):
            part = slice(start, start + chunk)
            alike = np.abs(units[part] @ others)
            alike[self._on_main_lobe(part)] = 0
            watched[part] = np.argpartition(alike, -_RIVALS, axis=1)[:, -_RIVALS:]
        return replace(self, watched=watched)

    def _on_main_lobe(self, part: slice) -> Mask:
        if len(self.lobes) == 1:
            return self.lobes[0][part] < 1
        around, above = (lobe[part] for lobe in self.lobes)
        return np.asarray(around[:, :, None] < 1 - above[:, None]).reshape(len(around), -1)

    def outputs(self, weights: Complex) -> Complex:
        pairs = zip(self.link.judged.amplitudes, self.tables, strict=True)
        return np.hstack([table.jets(size * weights) for size, table in pairs])

    def adjoint(self, by_outputs: Complex) -> Complex:
        parts = np.hsplit(by_outputs, len(self.tables))
        each = zip(self.link.judged.amplitudes, self.tables, parts, strict=True)
        return np.asarray(sum(size * table.adjoint(part) for size, table, part in each))

    def confusion(self, values: Complex) -> Confusion:
        pairs = overlaps_among(values, self.watched, self.outlier_scale)
        # ρ + 4h·ρ²(1 − ρ) allows for the hidden share, and still ends at 1.
        seen = pairs.correlation
        slope = 1 + 4 * _HIDDEN * seen * (2 - 3 * seen)
        return Confusion(
            pairs.energy,
            seen + 4 * _HIDDEN * seen**2 * (1 - seen),
            lambda by_energy, by_correlation: pairs.gradient(by_energy, by_correlation * slope),
        )

    @cached_property
    def rivalry(self) -> Rivalry:
        region, points, counts = self.link.tx.region, self.rivals.points, self.rivals.counts
        squares = region.distance(points[:, None], points[self.watched]) ** 2
        spare = spare_peaks(self.link.rx, self.link.band) * float(counts.sum())
        anywhere = np.sum((points - region.centre) ** 2 + region.width**2 / 12, axis=1)
        counts = counts[self.watched].astype("f4")
        return Rivalry(counts, squares.astype("f4"), np.full(len(points), spare), spare * anywhere)

    def seconds(self, beams: int) -> float:
        points, elements = len(self.rivals.points), self.link.tx.outputs
        return (beams * len(self.tables)) * nominal_seconds(
            values=20 * (points + elements), products=2 * self.tables[0].products
        )

    def refresh_seconds(self, beams: int) -> float:
        pairs = len(self.rivals.points) ** 2
        return nominal_seconds(values=0.8 * pairs, products=pairs * beams) + self.seconds(beams)
