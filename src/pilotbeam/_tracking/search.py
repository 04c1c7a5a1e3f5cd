"""Finding a path: a belief over the whole search range, and the beams that test it best."""

import math
from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays import Region
from pilotbeam._arrays.region import wrapped
from pilotbeam._bounds.local import TINY, power
from pilotbeam._tracking.codebook import Codebook
from pilotbeam._tracking.field import Field, Point
from pilotbeam._types import Complex, Mask, Real

# The received energy at which one sounding places a path about two times in three.
_TELLING_ENERGY = 14.0
# What each doubling of a window's width costs in how sharply it places the path.
_WIDTH_PENALTY = 0.93
# The chance, each step, that the path has gone anywhere else.
_JUMP = 0.03
# The share of a sounding's energy that the coarse grid and other paths leave unexplained.
_MISFIT = 0.02
_MOST_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Sighting:
    """The most probable point, and the belief within half a beamwidth of it."""

    point: Real
    certainty: float


class Search:
    """The probability that the path lies at each point of a grid."""

    def __init__(self, field: Field, searched: Region, codebook: Codebook) -> None:
        manifold = field.manifold.over(searched)
        self._shape = manifold.grid_shape(5 if searched.dimension == 1 else 3, least=9)
        self.points = searched.grid(self._shape)
        self._responses = manifold.values(self.points)
        self._reach = np.array([field.beamwidth(p) for p in self.points.tolist()]) / 2
        self._belief = np.full(len(self.points), 1 / len(self.points))

        self._windows: list[tuple[int, Point, Complex]] = []
        for level, reach in enumerate(codebook.reaches):
            counts = np.ceil(manifold.cells / reach * (2 if searched.dimension == 1 else 1)) + 1
            if level + 1 < len(codebook.reaches) and (
                reach < 1 or counts.prod() * len(self.points) > _MOST_ENTRIES
            ):
                continue
            centres = searched.grid(tuple(counts.astype(int) | 1))
            self._windows += [
                (level, *pair)
                for pair in zip(centres.tolist(), manifold.values(centres), strict=True)
            ]
        gains = [power(self._responses @ codebook.weights(*window)) for window in self._windows]
        self._gains = np.array(gains, np.float32)
        self._sharpness = _WIDTH_PENALTY ** np.log2([codebook.reaches[w[0]] for w in self._windows])
        self._telling: tuple[int, Real] | None = None

    def start(self, centre: Real, half: Real, share: float) -> None:
        """Believe with probability `share` that the path is within `half` of `centre`."""
        inside = self._within(centre, np.maximum(half, self._reach / 2))
        self._belief = (1 - share) / len(inside) + share * inside / max(inside.sum(), 1)

    def next_window(self, snr: float) -> tuple[int, Point, Complex]:
        """The level, centre and central response of the window most likely to place the path."""
        octave = round(math.log2(snr))
        if self._telling is None or self._telling[0] != octave:
            self._telling = (
                octave,
                -np.expm1(self._gains * -min(2.0**octave / _TELLING_ENERGY, 1e6)),
            )
        chances = self._telling[1] @ self._belief.astype(np.float32)
        return self._windows[int((chances * self._sharpness).argmax())]

    def observe(self, weights: Complex, seen: Complex, snr: float) -> Sighting:
        """Update the belief with a sounding, for a path that fades about the given SNR."""
        signatures = self._responses @ weights
        gains = power(signatures) + TINY
        energy = float(np.vdot(seen, seen).real)
        noise = 1 + _MISFIT * energy
        scores = np.abs(signatures.conj() @ seen) ** 2 / (gains * noise)
        expected = gains * (max(snr, energy / gains.max() / 4) / noise)
        evidence = scores * expected / (1 + expected) - np.log1p(expected)
        belief = self._belief * np.exp(evidence - evidence.max())
        belief /= belief.sum()

        best = int(belief.argmax())
        certainty = float(belief[self._within(self.points[best], self._reach[best] * 1.2)].sum())
        self._belief = (1 - _JUMP) * self._blurred(belief) + _JUMP / len(belief)
        return Sighting(self.points[best], certainty)

    def _within(self, centre: Real, half: Real) -> Mask:
        return np.asarray((np.abs(wrapped(self.points - centre)) <= half).all(axis=1))

    def _blurred(self, belief: Real) -> Real:
        """The belief after a step's worth of motion."""
        grid = belief.reshape(self._shape)
        for axis in range(grid.ndim):
            line = grid.swapaxes(0, axis)
            for _ in range(2):
                flow = (line[1:] - line[:-1]) / 3
                line[:-1] += flow
                line[1:] -= flow
        return belief
