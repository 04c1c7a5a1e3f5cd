"""Complex samples whose phase drifts from beam to beam, or jitters.

The drift is one more nuisance. Under phase noise of the deviation σ, a beam that is received with
the energy x keeps all of the information in its magnitude, and the share 1 / (1 + 2σ²x) of that in
its phase.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from pilotbeam._arrays.geometry import phasors
from pilotbeam._core.confusion import Confusion, through_units, unit_signatures
from pilotbeam._core.leakage import Leak
from pilotbeam._core.noise.base import Alignment, Deviance, Scan, Weighting
from pilotbeam._core.noise.gaussian import Gaussian
from pilotbeam._core.noise.rician import radial_weight
from pilotbeam._core.projection import Frame
from pilotbeam._core.radio import beam_times
from pilotbeam._core.vectors import TINY, power, times_table
from pilotbeam._types import Complex, Mask, Real

# Keeps magnitudes and overlaps differentiable at zero.
_SMOOTHING = 1e-6


class PhaseErrors(Gaussian):
    """y_m = exp(j(ω m + ψ_m)) · mean_m + noise_m."""

    @property
    def perfect(self) -> bool:
        return False

    @property
    def loses_signs(self) -> bool:
        return self._sign_share < 0.95

    def draw(self, rng: np.random.Generator, mean: Complex) -> Complex:
        count, _, beams = mean.shape
        drift = rng.uniform(-self.radio.drift, self.radio.drift, (count, 1, 1))
        jitter = rng.normal(0, self.radio.phase_noise, (count, 1, beams))
        return super().draw(rng, mean * phasors(drift * beam_times(beams) + jitter))

    def deviance(self, seen: Complex, mean: Complex, leaked: Real | None = None) -> Deviance:
        """Each sample's phase error is split between jitter and noise, as their variances are."""
        if not self.radio.phase_noise:
            return super().deviance(seen, mean)
        frame = Frame(mean)
        turned, noise = seen * frame.turns, 1 if leaked is None else 1 + leaked
        jitter = (1 - self.phase_share(np.abs(seen) * frame.sizes / noise)) * np.angle(turned)
        turned *= phasors(-jitter)
        residual = np.hstack([turned.real - frame.sizes, turned.imag + frame.sizes * jitter])
        weights = np.hstack([np.ones(seen.shape), self.phase_share(frame.sizes**2)])
        return Deviance(np.vecdot(residual, weights * residual), residual, weights)

    def aligned(self, seen: Complex, values: Complex, leak: Leak | None) -> Alignment:
        """Each beam votes for the common phase and the drift, as far as its phase is reliable."""
        size, votes, loose = power(values) + TINY**0.5, seen * values.conj(), 0.0
        if self.radio.phase_noise:
            strengths = np.abs(votes)
            rough = (strengths.sum(axis=1) / size)[:, None]
            leaked = 0 if leak is None else rough**2 * leak.powers
            share = self.phase_share(strengths * rough / (1 + leaked))
            votes, loose = votes * share, np.vecdot(strengths, 1 - share)
        pinned = None
        if self._drifts(seen.shape[1]):
            drift, pinned = best_drift(votes, self.radio.drift)
            ramp = phasors(drift[:, None] * beam_times(seen.shape[1]))
            votes, values = votes * ramp.conj(), values * ramp
        common = votes.sum(axis=1) + TINY**0.25
        gain = common * (1 + loose / np.abs(common)) / size
        return Alignment(gain, gain[:, None] * values, size, pinned)

    def nuisance(self, sizes: Real, amplitude: Real) -> tuple[Real | None, Real | float]:
        """Where a sounding says nothing of the drift, its estimate lies at either limit Ω, and errs
        with the variance 4Ω²/3. A prior of that variance also fits where it says more.
        """
        if not self._drifts(sizes.shape[1]):
            return None, 0.0
        ramp = np.hstack([np.zeros_like(sizes), sizes * beam_times(sizes.shape[1])])
        return ramp, 3 / (8 * (self.radio.drift * amplitude) ** 2 + TINY)

    def scan(self, seen: Complex, matched: Complex, noise: Real | None = None) -> Scan:
        """Phases count by their shares, at the best of a few drifts. The rest adds up in size."""
        weight = np.ones((1, 1)) if noise is None else 1 / noise[:, None]
        rows, loose = (seen * np.sqrt(weight)).astype(np.complex64), np.zeros(1, np.float32)
        total = power(rows)
        if self.radio.phase_noise:
            energy = np.abs(rows) ** 2
            share = self.phase_share(energy)
            rows *= share
            loose = times_table(np.sqrt(np.maximum(energy - 1, 0)) * (1 - share), np.abs(matched))
        ramps = _ramps(seen.shape[1], self.radio.drift)
        sizes = np.abs(times_table(rows * ramps[:, None], matched)).max(axis=0) + loose
        return Scan(total, np.square(sizes, out=sizes), weight)

    def weighting(self, energy: Real, snr: float, *, predictive: bool) -> Weighting:
        if not self.radio.phase_noise:
            return super().weighting(energy, snr, predictive=predictive)
        share, radial, growth = self.phase_share(energy), np.ones(energy.shape), np.zeros(1)
        if self._sign_share < 1:  # the rest of the time, a beam is only as good as its power
            unsigned, growth = radial_weight(energy, 0)
            unsigned *= 1 - self._sign_share
            radial = self._sign_share + unsigned
            growth = growth * unsigned / radial

        def gradient(by_log: Real) -> Real:
            along, across = np.split(by_log, 2, axis=1)
            return np.asarray((along + across) * growth - across * (1 - share))

        return np.hstack([radial, radial * share]), gradient

    def mimicry(self, beams: int, places: float) -> tuple[float, float]:
        # A sample that noise alone makes look like a path has about three times its mean energy.
        free = 1 - float(self.phase_share(np.array(3.0)))
        return 2 + free * (beams - 1), places * len(_ramps(beams, self.radio.drift))

    def comparisons(self, beams: int) -> int:
        return len(self._differences(beams)) + bool(self.radio.phase_noise)

    def confusion(self, truths: Complex, rivals: Complex | None, snr: float) -> Confusion:
        """With s the phase shares at the truth and u the unit signatures, two angles overlap by

        Σ (1 − s_m) |u_m| |u′_m| + max over ω of |Σ s_m u_m conj(u′_m) exp(jωm)|.
        """
        beams = truths.shape[1]
        snr = self.effective_snr(snr, beams)
        gains, units = unit_signatures(truths)
        others = units if rivals is None else unit_signatures(rivals)[1].astype(units.dtype)
        share = self.phase_share(snr * np.abs(truths) ** 2).astype(units.real.dtype)
        sizes, other_sizes = (np.sqrt(np.abs(u) ** 2 + _SMOOTHING / beams) for u in (units, others))
        ramps = phasors(np.outer(self._differences(beams), beam_times(beams))).astype(units.dtype)

        inner = (share * units * ramps[0]) @ others.conj().T
        coherent, which = np.abs(inner), np.zeros(inner.shape, np.int16)
        for index, ramp in enumerate(ramps[1:], 1):
            trial = (share * units * ramp) @ others.conj().T
            better = np.abs(trial) > coherent
            inner, which = np.where(better, trial, inner), np.where(better, np.int16(index), which)
            coherent = np.abs(inner)
        alike = coherent
        if self.radio.phase_noise:
            alike = coherent + ((1 - share) * sizes) @ other_sizes.T

        def gradient(by_energy: Real, by_correlation: Real) -> Complex:
            by_alike = by_correlation * alike  # half of the gradient, as conjugate ones have it
            by_inner = by_alike * inner / (coherent + _SMOOTHING)
            by_shared, by_units = np.zeros_like(units), np.zeros_like(units)
            for index, ramp in enumerate(ramps):
                chosen = by_inner * (which == index)
                by_shared += (chosen @ units) * ramp.conj()
                by_units += chosen.conj().T @ (share * units * ramp)
            by_units += share * by_shared
            by_power = snr * by_energy[:, None]
            if self.radio.phase_noise:
                toward = by_alike @ sizes
                by_sizes = (1 - share) * toward + by_alike.T @ ((1 - share) * sizes)
                by_units += by_sizes * units / sizes
                by_share = 2 * ((units.conj() * by_shared).real - sizes * toward)
                by_power = by_power - by_share * share**2 * (2 * self.radio.phase_noise**2 * snr)
            return np.asarray(through_units(by_units, units, gains) + by_power * truths)

        return Confusion(snr * gains, np.minimum(alike**2, 1), gradient)

    def phase_share(self, energy: Real) -> Real:
        return 1 / (1 + 2 * self.radio.phase_noise**2 * energy)

    @cached_property
    def _sign_share(self) -> float:
        """The share of the information that a beam keeps at its null, where its sign is all."""
        deviation = self.radio.phase_noise
        if deviation < 0.3:
            return 1.0
        # The mean of sign(cos ψ), from the Fourier series of a square wave.
        odd = np.arange(1, 40, 2)
        terms = (-1.0) ** (odd // 2) / odd * np.exp(-((odd * deviation) ** 2) / 2)
        return float(4 / np.pi * terms.sum()) ** 2

    def _drifts(self, beams: int) -> bool:
        return bool(self.radio.drift) and beams > 1

    def _differences(self, beams: int) -> Real:
        """Differences between the drift of a sounding and that of a rival fit."""
        reach = min(2 * self.radio.drift, np.pi)
        steps = math.ceil(reach * beams)
        return np.linspace(-reach, reach, 2 * steps + 1)


def best_drift(votes: Complex, limit: float) -> tuple[Real, Mask]:
    """The ω within ±limit at which |Σ votes_m exp(−jωm)| is greatest, and where that is a limit."""
    drifts, ramps = _drift_grid(votes.shape[1], limit)
    sums = votes @ ramps
    heights = sums.real**2 + sums.imag**2
    rows, node = np.arange(len(votes)), heights[:, 1:-1].argmax(axis=1) + 1
    before, here, after = (heights[rows, node + offset] for offset in (-1, 0, 1))
    bend = np.maximum(2 * here - before - after, 1e-12 * here + TINY)
    drift = drifts[node] + (drifts[1] - drifts[0]) * np.clip((after - before) / (2 * bend), -1, 1)
    return np.clip(drift, -limit, limit), (np.abs(drift) > limit) & (limit < np.pi)


@lru_cache(maxsize=16)
def _ramps(beams: int, limit: float) -> Complex:
    """Drifts undone, shape (drifts, beams). Between two, the end beams turn by about a radian."""
    count = max(math.ceil(limit * (beams - 1)), 1)
    drifts = (2 * np.arange(count) + 1 - count) * limit / count
    return phasors(-np.outer(drifts, beam_times(beams))).astype(np.complex64)


@lru_cache(maxsize=16)
def _drift_grid(beams: int, limit: float) -> tuple[Real, Complex]:
    """Drifts from one step below the limits to one above, fine enough for a parabola."""
    steps = math.ceil(limit * beams)
    drifts = np.arange(-steps - 1, steps + 2) * (limit / steps)
    return drifts, phasors(-np.outer(beam_times(beams), drifts))
