"""What outliers add to the mean square error of maximum likelihood.

An outlier happens when noise makes a distant angle fit better than the true one. With P_r the
chance that the rival r beats the truth, and δ_r its distance from the truth, outliers add

    Σ n_r P_r δ_r² / (1 + Σ n_r P_r).

Rivals form a continuum, so each grid point counts for the number n_r of independent likelihood
peaks in its cell. Points on the truth's main lobe do not count, since the bound covers them.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.band import Band
from pilotbeam._arrays.region import wrapped
from pilotbeam._bounds.extremes import grid_steps
from pilotbeam._core import Confusion
from pilotbeam._types import Complex, Real

# Rice's formula gives about this many peaks of the likelihood in a beamwidth near threshold.
_PEAKS_PER_BEAMWIDTH = 2.0


def pair_error(energy: Real, alike: Real) -> Real:
    """The chance that a rival beats the truth.

    This closed form of the non-coherent error probability, a difference of Marcum functions, is
    exact for orthogonal and for identical signals and at high energy, and within 25 % elsewhere.

    Args:
        energy: the received energy over the noise power.
        alike: the root of the two angles' correlation.
    """
    exponent = energy * (1 - alike)
    spread = 1 + np.pi * exponent * alike / (1 + alike)
    # The floor keeps single precision clear of denormal numbers, which are slow.
    return np.asarray(0.5 * np.exp(np.maximum(exponent / -2, -60)) / np.sqrt(spread))


@dataclass(frozen=True)
class Rivalry:
    """The terms of the sum that do not depend on the beams, for K true angles and R rivals.

    Attributes:
        counts: n, shape (K, R).
        squares: δ², shape (K, R), or the products δ δᵀ of its parts, (angles, angles, K, R).
        spare, spare_squares: Σ n and Σ n δ² over the peaks of pure noise that the search of the
            other end's angle adds.
    """

    counts: Real
    squares: Real
    spare: Real
    spare_squares: Real

    def at(self, truths: list[int] | slice) -> "Rivalry":
        squares, spare_squares = self.squares[..., truths, :], self.spare_squares[..., truths]
        return Rivalry(self.counts[truths], squares, self.spare[truths], spare_squares)

    def in_metres(self, spots: Real) -> "Rivalry":
        """Of true places, at whose distance an angle is so many metres."""
        levers = np.exp(2 * spots[:, 2]).astype("f4")
        squares = self.squares * levers[:, None]
        return Rivalry(self.counts, squares, self.spare, self.spare_squares * levers)


class Outliers:
    """The sum for given beams.

    Attributes:
        energy: received at each true angle, over the noise power, shape (K, 1).
        chances: n P, shape (K, R).
        total: 1 + Σ n P, shape (K,). The estimate is on the main lobe once in so many times.
        error: the sum, in the shape of `Rivalry.spare_squares`.
    """

    def __init__(self, rivalry: Rivalry, pairs: Confusion) -> None:
        self._rivalry, self._pairs, kind = rivalry, pairs, rivalry.counts.dtype
        self.energy = np.minimum(pairs.energy, 1e30).astype(kind)[:, None]
        # The offset keeps the root differentiable where two angles are orthogonal.
        self._alike = np.sqrt(np.minimum(pairs.correlation * (1 - 1e-4) + 1e-4, 1, dtype=kind))
        self.chances = rivalry.counts * pair_error(self.energy, self._alike)
        self._noise = 0.5 * np.exp(-np.minimum(pairs.energy / 2, 60))
        self.total = 1 + self.chances.sum(axis=1) + self._noise * rivalry.spare
        squares = np.vecdot(self.chances, rivalry.squares) + self._noise * rivalry.spare_squares
        self.error: Real = squares / self.total

    def gradient(self, by_error: Real) -> Complex:
        """From a figure's gradient by `error`, of shape (K,), to that by the beams' outputs."""
        rivalry, energy, alike = self._rivalry, self.energy, self._alike
        # Shares too small to matter would be denormal in single precision, which is slow.
        scale = by_error / self.total
        scale[scale < 1e-9 * scale.max()] = 0
        by_log = (rivalry.squares - self.error.astype(alike.dtype)[:, None]) * self.chances
        by_log *= scale.astype(alike.dtype)[:, None]
        unlike, plus = 1 - alike, 1 + alike
        mixed = np.pi * alike * unlike / plus
        spread = 1 + energy * mixed
        by_energy = np.vecdot(by_log, unlike + mixed / spread)
        by_noise = scale * self._noise * (rivalry.spare_squares - self.error * rivalry.spare)
        by_alike = by_log * energy * (1 - np.pi * (2 / plus**2 - 1) / spread)
        return self._pairs.gradient((by_energy + by_noise) / -2, by_alike / (4 * alike))


@dataclass(frozen=True)
class Rivals:
    """Points of a range, with the number of independent likelihood peaks that each stands for."""

    manifold: Manifold
    points: Real
    counts: Real
    lobe: Real

    @classmethod
    def on_grid(
        cls, manifold: Manifold, shape: tuple[int, ...], lobe: Real | None = None
    ) -> "Rivals":
        """`lobe` is the width of a peak along each axis, by default a beamwidth."""
        lobe = manifold.beamwidth if lobe is None else lobe
        region, points, counts = manifold.region, [], []
        for number, (part, own) in enumerate(
            zip(manifold.parts, region.shapes(shape), strict=True)
        ):
            shares = grid_steps(part, own) / lobe * _PEAKS_PER_BEAMWIDTH
            axes = [np.full(count, share) for count, share in zip(own, shares, strict=True)]
            for axis in axes:
                axis[[0, -1]] = axis[0] / 2 + 0.5  # an edge is a peak whenever the slope points out
            counts.append(reduce(np.multiply.outer, axes).ravel())
            points.append(region.within(number, part.region.grid(own)))
        grids = cls(manifold, np.vstack(points), np.concatenate(counts), lobe)
        return grids.including(region.places(shape), 0)

    def including(self, points: Real, count: float) -> "Rivals":
        counts = np.append(self.counts, np.full(len(points), count))
        return Rivals(self.manifold, np.vstack([self.points, points]), counts, self.lobe)

    def against(self, truths: Real, spare_peaks: float, *, by_axis: bool = False) -> Rivalry:
        """In single precision. `spare_peaks` is what the function of that name gives."""
        region, width = self.manifold.region, self.lobe.astype("f4")[:, None, None]
        rivals, centres = (
            (region.coordinates(p) - region.centre).T.astype("f4", "C")
            for p in (self.points, truths)
        )
        offsets = rivals[:, None] - centres[:, :, None]
        offsets = wrapped(offsets) if region.width[0] > np.pi else offsets
        lobes = np.sum((offsets / width) ** 2, axis=0)
        offsets *= region.stretch(truths).T.astype("f4")[:, :, None]
        squares = np.sum(offsets**2, axis=0)
        # The main lobe reaches half of its width. Near a pole, azimuths far apart lie on it too.
        counts = self.counts.astype("f4") * ((lobes > 0.26) & (squares > width.min() ** 2 / 16))
        squares = offsets[:, None] * offsets if by_axis else squares
        spare = (spare_peaks * self.counts).astype("f4")
        if len(region.parts) > 1:  # two users are never taken for each other
            together = region.owners(truths)[:, None] == region.owners(self.points)
            counts, spare = counts * together, spare * together
        total = np.broadcast_to(spare.sum(axis=-1), len(truths))
        return Rivalry(counts, squares, total, np.vecdot(squares, spare))


def rival_grid(manifold: Manifold, most: int, fineness: float = 1.0) -> tuple[int, ...]:
    """A grid that follows every lobe, thinned toward `most` points for very wide ranges."""
    density, sparsest = (8, 2.2) if manifold.region.dimension == 1 else (5, 1.6)
    return manifold.thinned_shape(density * fineness, sparsest, most)


def spare_peaks(other: Manifold | None, band: Band | None = None) -> float:
    """How many more noise peaks each rival has, as the other end's angle and the delay are unknown.

    The delay's range is as many lobes wide as an even band of that spread has subcarriers.
    """
    lobes = [] if other is None or other.outputs == 1 else other.cells.tolist()
    if band is not None:
        lobes.append(band.period_s * 12**0.5 * float(np.std(band.offsets_hz)))
    return float(np.prod(1 + _PEAKS_PER_BEAMWIDTH * np.array(lobes) / 2) - 1)
