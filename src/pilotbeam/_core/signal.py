"""The noise-free sounding of one path: α · b_rx(φ) b_tx(θ)ᵀ, of shape (chains, beams).

A *point* is a row of all of the path's coordinates, those of the AoD first. An end with one output,
or with no array, has none.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._core.leakage import Leak, element_responses, scattered
from pilotbeam._core.noise.base import Fit, Noise
from pilotbeam._core.vectors import TINY, normalised, power
from pilotbeam._types import Complex, Index, Real


class Grid(NamedTuple):
    """One end's signatures on one or more grids of the same size.

    Attributes:
        points, jets: one row for each point of each grid.
        matched: the conjugate unit signatures, shape (grids, outputs, size).
    """

    points: Real
    jets: Complex
    matched: Complex

    @classmethod
    def of(cls, end: Manifold, points: Real, weights: Complex | None = None) -> "Grid":
        """For points (grids, size, coordinates), and any weights that each grid has of its own."""
        flat = points.reshape(-1, points.shape[2])
        jets = _jets(end, flat)
        if weights is not None:
            jets = jets.reshape(len(points), -1, jets.shape[2]) @ weights
        jets = jets.reshape(len(flat), 1 + flat.shape[1], -1)
        units = normalised(jets[:, 0]).reshape(*points.shape[:2], -1)
        return cls(flat, jets, np.ascontiguousarray(units.conj().mT, np.complex64))

    @classmethod
    def of_pairs(cls, tx: "Grid", rx: "Grid") -> "Grid":
        """The whole sounding at each pair of two grids' points. Its jets are the values alone."""
        first, second = np.divmod(np.arange(len(tx.points) * len(rx.points)), len(rx.points))
        values = Signal.whole([tx.jets[first, :1], rx.jets[second, :1]])
        matched = np.ascontiguousarray(normalised(values).conj().transpose(1, 2, 0), np.complex64)
        return cls(np.hstack([tx.points[first], rx.points[second]]), values, matched)


@dataclass(frozen=True, eq=False)
class Signal:
    """
    Attributes:
        ends: by name, "aod" before "aoa": those that have an angle to find.
        weights: of shape (K, elements, beams), if each sounding has transmit beams of its own.
        compression: weights that soundings must pass first, if the receiver has many outputs.
        scale: what multiplies the path's gain: the mean of the element errors, and the response
            of an end with one output at its range's centre.
        flat: whether the noise ties the ends, so that a sounding is one vector of all its samples.
            It then has the shape (1, samples), and `jets` gives those of the whole.
        rx_weights: as `weights`, if each sounding has receive beams of its own too.
        by_products: the axes that are not asked for. A rival that differs only in them is no tie.
    """

    ends: dict[str, Manifold]
    weights: Complex | None = None
    compression: Complex | None = None
    scale: complex = 1.0
    flat: bool = False
    rx_weights: Complex | None = None
    by_products: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, tx: Manifold, rx: Manifold | None, kept_power: float = 1.0, *, flat: bool = False
    ) -> "Signal":
        compression, scale, ends = None, complex(kept_power**0.5), {}
        if rx is not None and rx.outputs > 8 and not flat:
            compression = _signal_space(rx)
            rx = rx.through(compression)
        for name, end in [("aod", tx), ("aoa", rx)]:
            if end is not None and end.outputs > 1:
                ends[name] = end
            elif end is not None:
                scale *= end.values(end.region.centre[None]).item()
        return cls(ends, None, compression, scale, flat and len(ends) > 1)

    @cached_property
    def axes(self) -> list[slice]:
        """Each end's columns of a point."""
        edges = accumulate((end.region.dimension for end in self.ends.values()), initial=0)
        return [slice(*pair) for pair in pairwise(edges)]

    def part(self, rows: Index) -> "Signal":
        if self.weights is None:
            return self
        theirs = None if self.rx_weights is None else self.rx_weights[rows]
        return replace(self, weights=self.weights[rows], rx_weights=theirs)

    def arranged(self, seen: Complex) -> Complex:
        """Soundings (K, chains, beams) as `fit` takes them."""
        if self.flat:
            return seen.reshape(len(seen), 1, -1)
        return seen if self.compression is None else self.compression.T @ seen

    def jets(self, points: Real) -> list[Complex]:
        """Each end's b and its derivatives by the coordinates: (K, 1 + coordinates, outputs)."""
        pairs = zip(self.ends.values(), self.axes, strict=True)
        jets = [_jets(end, points[:, axes]) for end, axes in pairs]
        jets = jets if self.weights is None else [jets[0] @ self.weights, *jets[1:]]
        jets = jets if self.rx_weights is None else [jets[0], jets[1] @ self.rx_weights]
        return [self.whole(jets)] if self.flat else jets

    @staticmethod
    def whole(jets: list[Complex]) -> Complex:
        """From each end's jets to those of the whole sounding: (K, 1 + coordinates, samples).

        The first end's outputs run fastest.
        """
        first, *others = jets
        for other in others:
            own = other[:, :1, :, None] * first[:, :, None]
            new = other[:, 1:, :, None] * first[:, :1, None]
            first = np.concatenate([own, new], axis=1).reshape(len(first), -1, own[0, 0].size)
        return first

    def fit(self, noise: Noise, seen: Complex, points: Real, jets: list[Complex]) -> Fit:
        """Of soundings (K, chains, beams), each at its point.

        Combined toward the AoA, a sounding is a vector over the beams. Combined toward the AoD,
        with the phases that the radio gave the beams, it is a vector over the chains. Each end
        fits its own vector, and with the gain unknown their angles are independent.
        """
        if len(jets) == 1:
            return noise.fit(seen.reshape(len(seen), -1), jets[0], self.leak(noise, 0, points))
        arrival, gain = noise.arrival or noise, power(jets[1][:, 0]) + TINY
        over_beams = np.einsum("kl,klm->km", normalised(jets[1][:, 0]).conj(), seen)
        tx = noise.fit(over_beams, jets[0], self.leak(noise, 0, points))
        sent = normalised(tx.as_sent())
        over_chains = np.einsum("km,klm->kl", sent.conj(), seen)
        rx = arrival.fit(over_chains, jets[1], self.leak(arrival, 1, points))
        rest = power(seen.reshape(len(seen), -1)) - power(over_beams)
        stray = noise.stray and noise.stray * np.abs(tx.gain / self.scale) ** 2 / gain
        if noise.stray:  # what neither vector holds is noise and scatter
            rest += np.abs(np.vecdot(sent, over_beams)) ** 2 - power(over_chains)
            rest = rx.deviance + rest / (1 + stray)
        others = (seen.shape[1] - 1) * (seen.shape[2] - 1)
        return tx._replace(
            deviance=tx.deviance + np.maximum(rest, 0),
            gain=tx.gain / np.sqrt(gain),
            sensitivity=tx.sensitivity * gain,
            slope=np.concatenate([tx.slope, rx.slope], axis=1),
            curvature=side_by_side(tx.curvature, rx.curvature),
            fisher=side_by_side(tx.fisher, rx.fisher),
            volume=lambda: tx.volume() + rx.volume() + np.log1p(stray) * others,
        )

    def leak(self, noise: Noise, index: int, points: Real) -> Leak | None:
        """What leaks at one end."""
        if noise.leakage is None:
            return None
        ends, own = list(self.ends.values()), (self.weights, self.rx_weights)
        weights = [end.weights if w is None else w for end, w in zip(ends, own, strict=False)]
        responses = element_responses(ends[index], points[:, self.axes[index]])
        leak = Leak(noise.leakage, weights[index], responses)
        if not self.flat:
            return leak
        diffuse = scattered(ends[1].array, weights[1]) if noise.leakage.radio.scatter else None
        arrival = element_responses(ends[1], points[:, self.axes[1]])[:, None] @ weights[1]
        return leak.in_slots(arrival[:, 0], diffuse)


def side_by_side(first: Real, second: Real) -> Real:
    """Matrices (K, n, n) and (K, m, m) as the blocks of one."""
    size = first.shape[1]
    joined = np.zeros((len(first), *[size + second.shape[1]] * 2))
    joined[:, :size, :size], joined[:, size:, size:] = first, second
    return joined


def _jets(end: Manifold, points: Real) -> Complex:
    jets = end.jets(points)
    if points.shape[1] > 1:
        jets[:, 1:] *= end.region.stretch(points)[:, :, None]
    return jets


def _signal_space(rx: Manifold) -> Complex:
    """Orthonormal weights, (outputs, r), that keep all of the signal from anywhere in the range."""
    values = rx.values(rx.grid(2, least=13))
    _, strengths, spanning = np.linalg.svd(values, full_matrices=False)
    return spanning[: max(int(np.sum(strengths > 1e-7 * strengths[0])), 2)].conj().T
