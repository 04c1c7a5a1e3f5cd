"""A manifold as it is heard across a band, at the few frequencies that stand for it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.band import Band
from pilotbeam._arrays.manifold import Manifold
from pilotbeam._types import Complex, Real


class Nodes(NamedTuple):
    """Where a band is judged. Without squint, the carrier alone will do.

    Attributes:
        scales: each node's frequency over the carrier's.
        amplitudes: the root of its share of the energy.
        rates: the radians by which a second of delay turns it, counted from the band's middle.
        spread: the variance of the subcarriers' rates that the nodes do not show.
    """

    scales: Real
    amplitudes: Real
    rates: Real
    spread: float = 0.0

    @classmethod
    def of(cls, band: Band | None, count: int) -> "Nodes":
        if band is None or count == 1:
            spread = 0.0 if band is None else float(np.var(2 * np.pi * band.offsets_hz))
            return cls(np.ones(1), np.ones(1), np.zeros(1), spread)
        offsets, weights, _ = band.quadrature(count)
        return cls(band.scales(offsets), weights**0.5, 2 * np.pi * (offsets - weights @ offsets))

    @property
    def size(self) -> int:
        return len(self.scales)

    def hearing(self, manifold: Manifold) -> Manifold:
        if self.size == 1:
            return manifold
        return Broadband(**{key: getattr(manifold, key) for key in _KEYS}, nodes=self)

    def delayed(self, jets: Complex) -> Complex:
        """Stacked jets with one more row: the derivative by the delay, in seconds."""
        turns = -1j * np.repeat(self.rates, jets.shape[2] // self.size)
        return np.concatenate([jets, jets[:, :1] * turns], axis=1)


_KEYS = ("array", "region", "weights", "beamwidth")


@dataclass(frozen=True, eq=False)
class Broadband(Manifold):
    """Its b stacks the `outputs` of every node, the first node's first, each at its amplitude.

    Gains and correlations of that vector are those of the whole band.
    """

    nodes: Nodes = field(kw_only=True)

    def through(self, weights: Complex) -> Manifold:
        return self.nodes.hearing(super().through(weights))

    @cached_property
    def _each(self) -> list[Manifold]:
        narrow = Manifold(*(getattr(self, key) for key in _KEYS))
        return [narrow.at(scale) for scale in self.nodes.scales.tolist()]

    def _evaluate(self, points: Real, derivatives: int) -> Complex:
        pairs = zip(self.nodes.amplitudes, self._each, strict=True)
        return np.concatenate([size * one._evaluate(points, derivatives) for size, one in pairs], 2)


def each_node(rows: Complex, weights: Complex) -> Complex:
    """Stacked responses (..., nodes · elements) through weights: (..., nodes · outputs)."""
    nodes = rows.shape[-1] // len(weights)
    product = rows.reshape(-1, len(weights)) @ weights
    return product.reshape(*rows.shape[:-1], nodes * weights.shape[1])
