"""Movable beams made quiet in a link's zones and nulls, many windows at once.

Away from a zone that takes only a small change to the sidelobes. So each design is given the least
change that meets the constraints, in place of a design of its own. With Z the responses toward the
zones, each over its limit, that change minimises ‖Δw‖² + λ ‖Z (w + Δw)‖² for the least λ that
suffices. Phase shifters get there by Gauss–Newton steps on the phases.
"""

import numpy as np

from pilotbeam._arrays.geometry import phasors
from pilotbeam._core.vectors import normalised, power
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._scenario import Link
from pilotbeam._search.controls import Controls
from pilotbeam._tracking.beams.designs import REACHES
from pilotbeam._tracking.field import Field
from pilotbeam._types import Complex, Index, Mask, Real

# Grids miss the true extremes by less than this ratio of powers.
_MARGIN = 1.1
_ZONE_DENSITY = {1: 12, 2: 6}
# Values of λ, with the responses in units of the window's weakest gain.
_PENALTIES = 2.0 ** np.arange(-6, 24)
# A window that loses more of its gain than this lies too close to a zone to be of use.
_LEAST_GAIN = 0.1
_NEGLIGIBLE = 1e-3


class Zones:
    def __init__(self, link: Link, field: Field) -> None:
        self._link, self._field, self._controls = link, field, Controls.of(link)
        rows = []
        for zone in link.zones:
            grid = zone.manifold.grid(_ZONE_DENSITY[zone.manifold.region.dimension])
            # Under squint, a zone is quiet at each frequency that stands for the band.
            each = [zone.manifold.at(scale).values(grid) for scale in link.judged.scales]
            rows.append(np.vstack(each) / np.sqrt(zone.ratio))
        # Each point of a zone stands for a share of a beamwidth, and a null for itself.
        shares = [
            row / np.sqrt(_ZONE_DENSITY[field.axes] ** field.axes * link.judged.size)
            for row in rows
        ]
        nulls = [
            row[None] / np.sqrt(z.ratio) for z, row in zip(link.nulls, link.null_rows, strict=True)
        ]
        self._rows = np.vstack([*rows, *nulls])
        _, sizes, axes = np.linalg.svd(np.vstack([*shares, *nulls]), full_matrices=False)
        # What lies along the other axes stays far below any window's gain.
        loud = (
            sizes**2 > _NEGLIGIBLE * power(link.tx.values(link.tx.grid(1))).mean() / link.tx.outputs
        )
        self._sizes, self._axes = sizes[loud], axes[loud]

    def quieted(self, weights: Complex, levels: Index, centres: Real) -> tuple[Complex, Mask, Mask]:
        """The changed weights (windows, elements, beams), and which of them meet the constraints.

        Last, which would if their phases were not rounded.
        """
        size = max(self._field.offsets.shape[1], len(self._sizes) * weights.shape[2])
        parts = np.array_split(
            np.arange(len(levels)), len(levels) * size * weights.shape[1] // CHUNK_VALUES + 1
        )
        found = [
            self._quieted(weights[p], self._responses(levels[p], centres[:, p]))
            for p in parts
            if len(p)
        ]
        changed, met, near = map(np.concatenate, zip(*found, strict=True))
        return changed, met, near

    def clear(self, levels: Index, centres: Real) -> Mask:
        """Which windows lie outside the main lobes of all that is to be quiet."""
        rows, pairs = normalised(self._rows).conj().T, zip(levels, centres.T, strict=True)
        alike = (normalised(self._responses(n[None], c[:, None])) @ rows for n, c in pairs)
        return np.array([np.abs(each).max() ** 2 < 0.5 for each in alike])

    def _quieted(self, start: Complex, responses: Complex) -> tuple[Complex, Mask, Mask]:
        weights, least = start.copy(), _LEAST_GAIN * power(responses @ start).min(axis=1)
        met, near = np.zeros((2, len(start)), bool)
        todo, scale = np.arange(len(start)), _LEAST_GAIN / least.clip(1e-30)
        for penalty in _PENALTIES:
            gains = power(responses[todo] @ weights[todo]).min(axis=1)
            useful = gains > least[todo]
            near[todo] |= (done := useful & self._quiet(weights[todo], gains))
            if self._controls.phase_step:
                rounded = self._controls.with_rounded_phases(weights[todo])
                done = useful & self._quiet(rounded, power(responses[todo] @ rounded).min(axis=1))
                weights[todo[done]] = rounded[done]
            met[todo[done]] = True
            if not len(todo := todo[useful & ~done]):
                break
            prices = penalty * scale[todo, None] * self._sizes**2
            if self._link.scenario.hardware.kind == "digital":
                weights[todo] = self._shrunk(start[todo], prices)
            else:
                weights[todo] = self._turned(weights[todo], prices)
        return weights, met, near

    def _quiet(self, weights: Complex, gains: Real) -> Mask:
        return np.asarray(_MARGIN * power(self._rows @ weights).max(axis=1) < gains)

    def _shrunk(self, weights: Complex, prices: Real) -> Complex:
        leaks = (self._axes @ weights) * (prices / (1 + prices))[:, :, None]
        shrunk = (weights - self._axes.conj().T @ leaks) * self._link.live[:, None]
        return np.asarray(shrunk / np.sqrt(power(shrunk.mT)[:, None] * weights.shape[2] + 1e-300))

    def _turned(self, weights: Complex, prices: Real) -> Complex:
        """With J the leaks' derivatives by the phases, Δφ = −Jᵀ (J Jᵀ + |w|² / λ)⁻¹ leaks."""
        terms = self._axes * weights.mT[:, :, None]
        leaks = terms.sum(axis=3, keepdims=True)
        slopes = np.concatenate([-terms.imag, terms.real], axis=2)
        slack = np.tile(1 / prices, 2)[:, None, :, None] / weights[0].size + 1e-14
        gram = slopes @ slopes.mT + slack * np.eye(slopes.shape[2])
        pulls = np.linalg.solve(gram, np.concatenate([leaks.real, leaks.imag], axis=2))
        return np.asarray(weights * phasors(-np.clip((pulls.mT @ slopes)[:, :, 0].mT, -0.5, 0.5)))

    def _responses(self, levels: Index, centres: Real) -> Complex:
        """Over each window, shape (windows, points, elements)."""
        field = self._field
        halves = REACHES[levels] * field.widths[:, field.node(centres)]
        points = centres[:, :, None] + halves[:, :, None] * field.offsets[:, None]
        values = field.values(field.inside(points.reshape(field.axes, -1)))
        return values.reshape(len(levels), -1, values.shape[1])
