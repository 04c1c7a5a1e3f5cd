"""The search for the peak of the likelihood: a coarse grid, then Fisher scoring off it.

On a perfect radio, with the gain α solved for, the log-likelihood of a sounding Y is, over the
noise power,

    score(θ, φ) = |b_rx(φ)ᴴ Y conj b_tx(θ)|² / (‖b_rx(φ)‖² ‖b_tx(θ)‖²).

Other radios have the score that their measurement gives.
"""

from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.geometry import phasors
from pilotbeam._core import LocalFit
from pilotbeam._core.noise.phase import best_drift
from pilotbeam._core.radio import beam_times
from pilotbeam._core.vectors import TINY, power
from pilotbeam._estimation.coarse import coarse_peaks
from pilotbeam._estimation.ends import Ends
from pilotbeam._estimation.polynomials import Polynomials, polynomial_tops
from pilotbeam._estimation.scoring import Candidates
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Index, Mask, Real

_CHUNK_VALUES = 1 << 19
# Two peaks that end fewer deviations apart than this are one.
_DISTINCT = 3.0
# Up to so many outputs at each end, polynomials are quicker than the array itself.
_FEW = 24


class Fit(NamedTuple):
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

    @classmethod
    def joined(cls, parts: list["Fit"]) -> "Fit":
        points, fisher, *rest = zip(*parts, strict=True)
        by_end = ([np.concatenate(end) for end in zip(*f, strict=True)] for f in (points, fisher))
        return cls._make([*by_end, *map(np.concatenate, rest)])

    def part(self, which: Mask | Index) -> "Fit":
        points, fisher = ([end[which] for end in field] for field in (self.points, self.fisher))
        return Fit(points, fisher, *(field[which] for field in self[2:]))


class Likelihood:
    """Maximum likelihood for soundings of shape (count, chains, beams) with white noise."""

    def __init__(self, link: Link, weights: Complex) -> None:
        self._ends = Ends(link, weights)
        self.measurement, self.ends = link.noise, self._ends.searched
        self.angles, beams = self._ends.angles, weights.shape[1]
        self._floor = self.measurement.relative_floor(beams)
        small = all(e.region.dimension == 1 and e.outputs <= _FEW for e in self.ends.values())
        quick = small and not (self.measurement.radio.phase_noise or link.radio.reports_power)
        self._polynomials = [Polynomials(end) for end in self.ends.values()] if quick else []
        sizes = [len(end.points) for end in self.ends.values()]
        each = max(sizes[0] * min([*sizes, 1][1], 12), 2 * sizes[-1])
        each = max(each, 4 * beams**2 * bool(self.measurement.leakage))
        self._chunk = int(np.clip(_CHUNK_VALUES // each, 16, 4096))

    def freedom(self, soundings: Complex, noise_power: float = 0.0) -> Real:
        """How many complex samples' worth of noise the fit of each sounding leaves."""
        return np.maximum(self.measurement.freedom(soundings, self.angles, noise_power), 1) / 2

    def fit(self, soundings: Complex, noise_power: float | None, *, ties: bool = True) -> Fit:
        """Only a perfect radio needs no noise power. Without `ties`, rivals may be missed."""
        parts = (soundings[i : i + self._chunk] for i in range(0, len(soundings), self._chunk))
        return Fit.joined([self._fit(part, noise_power, ties) for part in parts])

    def at(self, soundings: Complex, points: list[Real], noise_power: float) -> LocalFit:
        """The first searched end's fit at given points, one for each sounding."""
        energy, noise = power(soundings.reshape(len(soundings), -1)), np.full(1, noise_power)
        jets = [end.manifold.jets(p) for end, p in zip(self.ends.values(), points, strict=True)]
        return self._ends.fit(self._compressed(soundings), energy, points, jets, noise)[2][0]

    def _compressed(self, soundings: Complex) -> Complex:
        weights = self._ends.compression
        return soundings if weights is None else weights.T @ soundings

    def _fit(self, soundings: Complex, noise_power: float | None, ties: bool) -> Fit:
        count, freedom = len(soundings), self.freedom(soundings)
        energy = power(soundings.reshape(count, -1)) + TINY
        soundings = self._compressed(soundings)
        # With the soundings on the last axis, each step on these small arrays is one long loop.
        units = np.empty(
            (*soundings.shape[1:], count), "c8" if np.iscomplexobj(soundings) else "f4"
        )
        np.multiply(soundings.transpose(1, 2, 0), energy**-0.5, out=units, casting="same_kind")
        noise = (noise_power or 0) / energy
        margin = None if noise_power is None else noise * ties + self._floor
        tx, rx = self.ends.get("aod"), self.ends.get("aoa")
        owner, aoa, aod = coarse_peaks(units, tx, rx, noise, margin, freedom)
        nodes = [node for end, node in [(tx, aod), (rx, aoa)] if end is not None]
        peaks = self._climbed(soundings, units, owner, nodes, energy, noise_power or 0.0, freedom)

        starts = np.searchsorted(owner, np.arange(count))
        highest = np.flatnonzero(peaks.score >= np.maximum.reduceat(peaks.score, starts)[owner])
        best = highest[np.searchsorted(owner[highest], np.arange(count))]
        distinct, top = np.zeros(len(owner), bool), best[owner]
        for end, points, fisher in zip(self.ends.values(), peaks.points, peaks.fisher, strict=True):
            distinct |= end.region.distance(points, points[top]) > end.steps.max()
            if noise_power and not self.measurement.perfect:  # peaks can be closer than the grid
                apart = (points - points[top]) * end.region.stretch(points)
                squares = np.einsum("ki,kij,kj->k", apart, fisher[top], apart)
                distinct |= squares > _DISTINCT**2 * noise_power
        rival = np.full(count, -np.inf)
        np.maximum.at(rival, owner[distinct], peaks.score[distinct])
        score, found = peaks.score[best], [points[best] for points in peaks.points]
        fishers = [fisher[best] for fisher in peaks.fisher]
        if ties and noise_power and tx is not None and self.measurement.loses_signs:
            share = self._narrowness(soundings, energy, found, fishers[0], score, noise_power)
            fishers[0] = fishers[0] * share[:, None, None]
        return Fit(
            points=found,
            fisher=fishers,
            gain=peaks.gain[best],
            score=score,
            residual=np.maximum(energy - score, 1e-15 * energy),
            rival=rival,
            beyond=peaks.beyond[best],
        )

    def _climbed(
        self,
        soundings: Complex,
        units: Complex,
        owner: Index,
        nodes: list[Index],
        energy: Real,
        noise_power: float,
        freedom: Real,
    ) -> Candidates:
        ends, energy, freedom = list(self.ends.values()), energy[owner], freedom[owner]
        starts = [end.points[node] for end, node in zip(ends, nodes, strict=True)]
        peaks = Candidates(self._ends, starts)
        active = np.arange(len(owner))
        if self._polynomials:
            units = units.take(owner, axis=2)
            tops = polynomial_tops(self._polynomials, self._steadied(units, nodes), nodes)
            if self.measurement.perfect:
                active = peaks.adopt(tops, energy, freedom)
            else:  # the top in white noise is only a start
                peaks.points = tops.points
            if not len(active):
                return peaks
            jets = [end.manifold.jets(p[active]) for end, p in zip(ends, peaks.points, strict=True)]
        else:
            jets = [end.jets[node] for end, node in zip(ends, nodes, strict=True)]
        peaks.refine(soundings, owner, active, jets, energy, noise_power, freedom)
        return peaks

    def _steadied(self, units: Complex, nodes: list[Index]) -> Complex:
        """Soundings (chains, beams, K) without the drift that fits them best at grid points."""
        if not (self.measurement.radio.drift and "aod" in self.ends):
            return units
        seen = units[0]
        if "aoa" in self.ends:
            seen = np.sum(self.ends["aoa"].matched.take(nodes[1], axis=1)[:, None] * units, axis=0)
        votes = seen * self.ends["aod"].matched.take(nodes[0], axis=1)
        drift = best_drift(votes.T, self.measurement.radio.drift)[0].astype(np.float32)
        return np.asarray(units * phasors(-np.outer(beam_times(len(votes)), drift)).astype("c8"))

    def _narrowness(
        self,
        soundings: Complex,
        energy: Real,
        points: list[Real],
        fisher: Real,
        score: Real,
        noise_power: float,
    ) -> Real:
        """The share of its Fisher information that the AoD's peak has, three deviations out.

        Near a beam's null the peak is far from a parabola, and its top says little of its flanks.
        """
        tx, noise = self.ends["aod"], np.full(len(score), noise_power)
        size, share = tx.region.dimension, np.ones(len(score))
        ridge = 1e-9 * np.einsum("kii->k", fisher) + noise * 1e-6
        covariance = np.linalg.inv(fisher + ridge[:, None, None] * np.eye(size)) * noise_power
        reaches = _DISTINCT * covariance / np.sqrt(np.einsum("kii->ki", covariance))[:, :, None]
        rest = [self.ends["aoa"].manifold.jets(arrivals) for arrivals in points[1:]]
        for reach in np.concatenate([reaches, -reaches], axis=1).swapaxes(0, 1):
            wanted = points[0] + reach / tx.region.stretch(points[0])
            trial = tx.region.clip(wanted)
            trials, jets = [trial, *points[1:]], [tx.manifold.jets(trial), *rest]
            drop = (score - self._ends.fit(soundings, energy, trials, jets, noise)[0]) / noise_power
            inside = np.all(trial == wanted, axis=1)
            share = np.where(inside, np.minimum(share, 2 * drop / _DISTINCT**2), share)
        return np.maximum(share, 0.1)
