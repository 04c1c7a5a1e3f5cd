"""An array seen over a region, element by element or through weights."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeGuard

import numpy as np

from pilotbeam._arrays.band import terms_for
from pilotbeam._arrays.base import Array
from pilotbeam._arrays.geometry import Geometry
from pilotbeam._arrays.region import Region
from pilotbeam._arrays.table.patterns import FittedPatterns
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._types import Complex, Real

_WIDEST_BEAM = math.radians(30)


@dataclass(frozen=True, eq=False)
class Manifold:
    """The vector b(p) = weightsᵀ a(p) at each point p of a region.

    It stands for a bare array, a transmitter with its beams, a receiver with its combiner, and
    an array in a reduced basis alike.

    Attributes:
        weights: shape (elements, outputs), or None for the elements themselves.
        beamwidth: the change in each coordinate that turns the fastest element by half a cycle,
            which is the distance to a uniform line's first null. Grids are laid out by it.
    """

    array: Array
    region: Region
    weights: Complex | None = None
    beamwidth: Real = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not self.beamwidth.size:
            narrowest = local_beamwidths(self.array, self.region, self._probes).min(axis=0)
            object.__setattr__(self, "beamwidth", narrowest)

    @property
    def _probes(self) -> Real:
        """A few points, which are enough to show how fast the elements' phases turn."""
        return self.region.grid((9,) if self.region.dimension == 1 else (5, 5))

    @property
    def outputs(self) -> int:
        return self.array.elements if self.weights is None else int(self.weights.shape[1])

    @cached_property
    def cells(self) -> Real:
        """The region's width in beamwidths, for each coordinate."""
        return self.region.width / self.beamwidth

    @cached_property
    def cell_count(self) -> float:
        """How many beams, a beamwidth apart, it takes to cover the region from edge to edge."""
        return sum(math.prod((1 + part.cells).tolist()) for part in self.parts)

    @property
    def parts(self) -> list["Manifold"]:
        """Over what each user searches."""
        return [self if r is self.region else replace(self, region=r) for r in self.region.parts]

    def through(self, weights: Complex) -> "Manifold":
        """This manifold followed by more weights, of shape (outputs, new outputs)."""
        combined = weights if self.weights is None else self.weights @ weights
        return Manifold(self.array, self.region, combined, self.beamwidth)

    def over(self, region: Region) -> "Manifold":
        return Manifold(self.array, region, self.weights)

    def at(self, scale: float) -> "Manifold":
        """At `scale` times the carrier's frequency, through the same weights."""
        if scale == 1:
            return self
        return replace(self, array=self.array.at(float(scale)), region=self.region.at(scale))

    def squint(self, scales: Real) -> float:
        """The most radians by which an element turns from the carrier to any of the `scales`.

        Over π, it is about the beamwidths by which the beams move.
        """
        bare, reach = replace(self, weights=None), float(np.abs(scales - 1).max())
        probes, fastest = self._probes, 0.0
        # A geometry's phases are linear in the frequency, but a table's may turn fastest anywhere.
        for scale in (
            [1.0] if isinstance(self.array, Geometry) else [min(scales), 1, max(scales) - 1e-7]
        ):
            values, moved = (bare.at(each).values(probes) for each in (scale, scale + 1e-7))
            size = np.abs(values).max(axis=1, keepdims=True) + 1e-300
            fastest = max(fastest, 1e7 * float(np.max(np.abs(moved - values) / size)))
        return fastest * reach

    def across(self, scales: Real, points: Real, *, slopes: bool = True) -> Complex:
        """`jets` at many frequencies: (K, 1 + dimension, outputs, scales), or b alone in row 0.

        Very many are interpolated between the few that a polynomial needs to follow them.
        """
        count = terms_for(self.squint(scales), 1e-10) + 1 if len(scales) > 64 else len(scales)
        if count >= len(scales):
            each = [self.at(scale) for scale in scales]
            parts = [one.jets(points) if slopes else one.values(points)[:, None] for one in each]
            return np.stack(parts, axis=-1)
        middle, half = (scales.max() + scales.min()) / 2, np.ptp(scales) / 2
        sites, basis = np.polynomial.chebyshev.chebpts1(count), np.polynomial.chebyshev.chebvander
        spread = np.linalg.solve(
            basis(sites, count - 1).T, basis((scales - middle) / half, count - 1).T
        )
        few = np.stack(
            [self.across(middle + half * x, points, slopes=slopes) for x in sites[:, None]], -1
        )
        return np.asarray(few.reshape(-1, count) @ spread).reshape(*few.shape[:3], len(scales))

    def values(self, points: Real) -> Complex:
        """b at points of shape (K, dimension): shape (K, outputs)."""
        return self._evaluate(points, 0)[:, 0]

    def jets(self, points: Real) -> Complex:
        """b and its derivative by each unknown, per radian: (K, 1 + dimension, outputs)."""
        jets = self._evaluate(points, self.region.dimension)
        if (slopes := self.region.slopes(points)) is not None:
            jets[:, 1:] *= slopes[:, :, None]
        return jets

    def grid_shape(self, density: float, least: int = 3) -> tuple[int, ...]:
        """Points along each coordinate for `density` of them in a beamwidth."""
        counts = [math.ceil(cells * density - 1e-9) + 1 for cells in self.cells.tolist()]
        return tuple(max(count, least) if count > 1 else 1 for count in counts)

    def thinned_shape(self, density: float, sparsest: float, most: int) -> tuple[int, ...]:
        """A grid of `density`, thinned toward `most` points but never below `sparsest`."""
        size = self.region.dimension
        affordable = (most / self.cell_count) ** (1 / size)
        # Places add layers of spherical waves, each of which takes four times the work.
        layers = 1 + 4 * affordable * self.region.depth / float(self.beamwidth.min())
        affordable /= layers ** (1 / (size + 1))
        return self.grid_shape(
            min(density, max(affordable, sparsest)), least=17 if size == 1 else 7
        )

    def grid(self, density: float, least: int = 3) -> Real:
        return self.region.sample(self.grid_shape(density, least))

    def _evaluate(self, points: Real, derivatives: int) -> Complex:
        elements = self.array.elements
        chunk = max(CHUNK_VALUES // 8 // elements, 16)  # small enough to stay in the cache
        if len(points) > chunk:
            starts = range(0, len(points), chunk)
            parts = [self._evaluate(points[i : i + chunk], derivatives) for i in starts]
            return np.concatenate(parts)
        array, directions = self.region.facing(self.array, points), self.region.directions(points)
        if self.weights is None:
            jets = array.response(*directions, derivatives)
        elif derivatives and len(points) > 2 * self.outputs + 2000 / elements and _is_plain(array):
            jets = array.weighted_response(*directions, derivatives, self.weights)
        else:
            rows = array.response(*directions, derivatives)
            jets = (rows.reshape(-1, elements) @ self.weights).reshape(
                *rows.shape[:2], self.outputs
            )
        return jets * self.region.strengths(points)[:, None, None] if points.shape[1] > 2 else jets


def _is_plain(array: Array) -> TypeGuard[Geometry]:
    if not isinstance(array, Geometry) or array.distance is not None:
        return False
    return array.pattern is None or np.ndim(array.facing) == 0


def transverse(jets: Complex) -> Complex:
    """The derivatives without their part along b, which an unknown gain hides.

    From shape (..., 1 + dimension, outputs) to (..., dimension, outputs).
    """
    values = jets[..., :1, :]
    overlap = np.vecdot(values, jets)[..., None]
    return np.asarray(
        jets[..., 1:, :] - overlap[..., 1:, :] / (overlap[..., :1, :].real + 1e-300) * values
    )


def local_beamwidths(array: Array, region: Region, points: Real) -> Real:
    """`Manifold.beamwidth` at each of the points, shape (K, dimension)."""
    if isinstance(array, FittedPatterns):  # they have no phases to go by
        return np.tile(array.beamwidth[: region.dimension], (len(points), 1))
    jets = Manifold(array, region, None, np.ones(1)).jets(points)
    typical = np.sqrt(np.mean(np.abs(jets[:, :1]) ** 2, axis=2))
    fastest = np.abs(transverse(jets)).max(axis=2) / (typical + 1e-6 * typical.max() + 1e-300)
    return np.asarray(np.pi / np.maximum(fastest * region.stretch(points), np.pi / _WIDEST_BEAM))
