"""The search for the peak of the likelihood: a coarse grid, then Fisher scoring off it.

With the gain α solved for, the log-likelihood of a sounding Y is, over the noise power,

    score(θ, φ) = |b_rx(φ)ᴴ Y conj b_tx(θ)|² / (‖b_rx(φ)‖² ‖b_tx(θ)‖²).

An end that has one output, or no array, has no angle to search.
"""

from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._bounds.local import TINY, power
from pilotbeam._bounds.search import is_peak
from pilotbeam._estimation.scoring import Candidates
from pilotbeam._estimation.signatures import Signatures
from pilotbeam._types import Complex, Index, Real

# A rival this close to the best in log-likelihood, odds of 1 in 100, is a near tie.
NEAR_TIE = 4.6

_MOST_PEAKS = 6
_MOST_RX_POINTS = 48
_CHUNK_SCORES = 1 << 18


@dataclass(frozen=True)
class Fit:
    """The best peak of each sounding. Lists run over the searched ends, the transmitter first.

    Attributes:
        points: shape (count, dimension).
        fisher: each end's Fisher matrix times the noise power, (count, dimension, dimension).
        score: the energy that the path explains.
        residual: the energy that it does not.
        rival: the score of the best other peak, or −inf.
        beyond: the score to be gained by leaving the range.
    """

    points: list[Real]
    fisher: list[Real]
    gain: Complex
    score: Real
    residual: Real
    rival: Real
    beyond: Real


class Likelihood:
    """Maximum likelihood for soundings of shape (count, chains, beams) with white noise."""

    def __init__(self, beams: Manifold, rx: Manifold | None) -> None:
        self._compression = None
        if rx is not None and rx.outputs > 8:
            self._compression = _signal_space(rx)
            rx = rx.through(self._compression)
        manifolds = {2: beams, 1: rx}
        # Keyed by the axis of the soundings on which the end leaves its signature.
        self.ends = {
            axis: Signatures(manifold)
            for axis, manifold in manifolds.items()
            if manifold is not None and manifold.outputs > 1
        }
        self._unsearched = complex(
            np.prod(
                [
                    m.values(m.region.centre[None])
                    for m in manifolds.values()
                    if m is not None and m.outputs == 1
                ]
            )
        )
        self.unknowns = sum(end.region.dimension for end in self.ends.values())
        sizes = [len(end.points) for end in self.ends.values()]
        self._scores_each = max(sizes[0] * min([*sizes, 1][1], _MOST_RX_POINTS), 4 * sizes[-1])

    def fit(self, soundings: Complex, noise_power: float | None = None) -> Fit:
        chunk = int(np.clip(_CHUNK_SCORES // self._scores_each, 16, 2048))
        parts = [
            self._fit(soundings[i : i + chunk], noise_power)
            for i in range(0, len(soundings), chunk)
        ]
        joined = {
            name: [np.concatenate(end) for end in zip(*values, strict=True)]
            if name in ("points", "fisher")
            else np.concatenate(values)
            for name in Fit.__annotations__
            for values in [[getattr(part, name) for part in parts]]
        }
        return Fit(**joined)  # type: ignore[arg-type]

    def _fit(self, soundings: Complex, noise_power: float | None) -> Fit:
        count = len(soundings)
        energy = power(soundings.reshape(count, -1))
        freedom = max(soundings[0].size - 1 - self.unknowns / 2, 0.5)
        if self._compression is not None:
            soundings = self._compression.T @ soundings
        owner, nodes = self._coarse_peaks(soundings, energy, freedom, noise_power)
        peaks = Candidates(list(self.ends.values()), soundings[owner], nodes)
        peaks.refine(energy[owner], freedom)

        order = np.lexsort((-peaks.score, owner))
        best = order[np.searchsorted(owner[order], np.arange(count))]
        distinct = np.zeros(len(owner), bool)
        for end, points in zip(self.ends.values(), peaks.points, strict=True):
            distinct |= end.region.distance(points, points[best][owner]) > end.steps.max()
        rival = np.full(count, -np.inf)
        np.maximum.at(rival, owner[distinct], peaks.score[distinct])
        score = peaks.score[best]
        return Fit(
            points=[points[best] for points in peaks.points],
            fisher=[fisher[best] for fisher in peaks.fisher],
            gain=peaks.gain[best] / self._unsearched,
            score=score,
            residual=np.maximum(energy - score, 1e-15 * energy),
            rival=rival,
            beyond=peaks.beyond[best],
        )

    def _coarse_peaks(
        self, soundings: Complex, energy: Real, freedom: float, noise_power: float | None
    ) -> tuple[Index, list[Index]]:
        """The grid's peaks that could win or tie: whose they are, and each end's grid index."""
        count, rows = len(soundings), np.arange(len(soundings))[:, None]
        field = (soundings / np.sqrt(energy + TINY)[:, None, None]).astype(np.complex64)
        tx, rx = self.ends.get(2), self.ends.get(1)
        kept = None
        if rx is not None:
            field = rx.matched.T @ field
            if tx is not None and len(rx.points) > _MOST_RX_POINTS:
                # No AoD can score more than the energy that its AoA collects.
                kept = np.argpartition(-power(field), _MOST_RX_POINTS, axis=1)[:, :_MOST_RX_POINTS]
                field = field[rows, kept]
        if tx is not None:
            field = (field.reshape(-1, field.shape[2]) @ tx.matched).reshape(
                count, field.shape[1], -1
            )
        heights = np.abs(field)

        # Each end's peaks are those of its profile: the best score over the other end's angle.
        profiles = {2: heights.max(axis=1), 1: np.ascontiguousarray(heights.mT).max(axis=1)}
        top = profiles[2].max(axis=1).astype(float) ** 2
        noise = 2 * (1 - top) / freedom if noise_power is None else noise_power / (energy + TINY)
        loss = np.prod([end.loss for end in self.ends.values()])
        floor = np.sqrt(np.maximum(0.999 * loss * (top - NEAR_TIE * np.maximum(noise, 0)), 0))
        width, found = heights.shape[2], []
        for axis, end in self.ends.items():
            profile = profiles[axis]
            if axis == 1 and kept is not None:
                profile = np.zeros((count, len(end.points)), np.float32)
                profile[rows, kept] = profiles[1]
            owner, node = _highest(profile, end.shape, floor)
            if axis == 2:
                other = heights[owner, :, node].argmax(axis=1)
                found.append((owner, other if kept is None else kept[owner, other], node))
            else:
                row = node if kept is None else (kept[owner] == node[:, None]).argmax(axis=1)
                found.append((owner, node, heights[owner, row].argmax(axis=1)))
        shape = (count, 1 if rx is None else len(rx.points), width)
        flat = np.unique(np.concatenate([np.ravel_multi_index(where, shape) for where in found]))
        indices = np.unravel_index(flat, shape)
        return indices[0], [indices[axis] for axis in self.ends]


def _highest(profile: Real, shape: tuple[int, ...], floor: Real) -> tuple[Index, Index]:
    """Row and column of each row's highest few local maxima that reach its floor."""
    peaks = is_peak(profile.reshape(-1, *shape), range(1, 1 + len(shape))).reshape(profile.shape)
    owner, node = np.nonzero(peaks & (profile >= floor[:, None]))
    order = np.lexsort((-profile[owner, node], owner))
    order = order[np.arange(len(owner)) - np.searchsorted(owner, owner) < _MOST_PEAKS]
    return owner[order], node[order]


def _signal_space(rx: Manifold) -> Complex:
    """Orthonormal weights, (outputs, r), that keep all of the signal from anywhere in the range."""
    values = rx.values(rx.grid(2, least=13))
    _, strengths, spanning = np.linalg.svd(values, full_matrices=False)
    return spanning[: max(int(np.sum(strengths > 1e-7 * strengths[0])), 2)].conj().T
