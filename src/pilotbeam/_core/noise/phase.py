"""Complex samples whose phase drifts or jitters, or into which the signal leaks as noise."""

import math
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.geometry import phasors
from pilotbeam._core.confusion import Confusion, overlaps, through_units, unit_signatures
from pilotbeam._core.leakage import Leak
from pilotbeam._core.noise.base import Information, LocalFit, Scanner
from pilotbeam._core.noise.gaussian import Gaussian
from pilotbeam._core.noise.rician import radial_weight
from pilotbeam._core.projection import Frame, Projection
from pilotbeam._core.radio import beam_times
from pilotbeam._core.vectors import TINY, power
from pilotbeam._types import Complex, Mask, Real

# The angles in radians by which one step in drift turns a signature: in a scan, and when pairs of
# angles are compared.
_SCAN_TURN = 0.6
_PAIR_TURN = 0.3
# The energy, over the noise power, of a sample that noise alone makes look like a path.
_NOISE_PEAK = 3.0
# Keeps magnitudes and overlaps differentiable at zero.
_SMOOTHING = 1e-6


class PhaseErrors(Gaussian):
    """A beam of received energy x keeps all of the information in its magnitude, and the share
    1 / (1 + 2σ²x) of that in its phase, where σ is the phase noise. The drift is one more unknown.
    """

    perfect: ClassVar[bool] = False

    @property
    def loses_signs(self) -> bool:
        return self._sign_share < 0.95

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

    def phase_share(self, energy: Real) -> Real:
        return 1 / (1 + 2 * self.radio.phase_noise**2 * energy)

    def detection(self, beams: int, hypotheses: float) -> tuple[float, float]:
        free = 1 - float(self.phase_share(np.array(_NOISE_PEAK)))
        return 2 + free * (beams - 1), hypotheses

    def scanner(self, units: Complex) -> Scanner:
        times, shares = beam_times(units.shape[1]), np.abs(units) ** 2
        spread = math.sqrt(max(float(np.max(shares @ times**2 - (shares @ times) ** 2)), 0))
        count = max(math.ceil(2 * self.radio.drift * spread / _SCAN_TURN), 1)
        step = 2 * self.radio.drift / count
        drifts = (np.arange(count) - (count - 1) / 2) * step
        matched = (phasors(-np.outer(drifts, times))[:, :, None] * units.conj().T).astype("c8")
        sizes = np.abs(matched[0])

        def heights(rows: Complex, noise: Real) -> Real:
            rest: Real | float = 0.0
            if self.radio.phase_noise:
                seen = np.abs(rows)
                share = self.phase_share(seen**2 / noise[:, None]).astype(np.float32)
                rows, rest = rows * share, (seen * (1 - share)) @ sizes
            best = np.abs(rows @ matched[0])
            for other in matched[1:]:
                np.maximum(best, np.abs(rows @ other), out=best)
            return np.asarray(best + rest if self.radio.phase_noise else best)

        return Scanner(heights, math.cos(step * spread / 2) ** 2, count)

    def explained(self, seen: Complex, units: Complex) -> tuple[Real, Real | None]:
        beams, sizes = seen.shape[1], np.abs(seen)
        share = self.phase_share(sizes**2)
        ramps = _drift_grid(beams, self.radio.drift)[1][:, 1:-1] if self.radio.drift else 1
        votes = ((seen * share)[:, :, None] * ramps).astype(units.dtype)
        best = np.abs(votes.conj().mT @ units.mT).max(axis=1)
        phases = np.ones(best.shape, best.dtype)
        if self.radio.phase_noise:
            best += (np.abs(units) @ (sizes * (1 - share))[:, :, None])[:, :, 0]
            phases += np.maximum(np.sum(1 - share, axis=1, keepdims=True) - 1, 0)
        # A drift frees at most one more phase, once it can turn the ends of the sounding apart.
        return best * best, phases + min(self.radio.drift * (beams - 1) / np.pi, 1)

    def fit(self, seen: Complex, jets: Complex, noise: Real, leak: Leak | None) -> LocalFit:
        """Find the phases without linearising, then let least squares do the rest."""
        frame, size = Frame(jets[:, 0]), jets.shape[1] - 1
        sizes, times = frame.sizes, self._times(seen.shape[1])
        total, turned = power(sizes), seen * frame.turns
        votes = turned * sizes
        if self.radio.phase_noise:
            strengths = np.abs(votes)
            rough = (strengths.sum(axis=1) / total)[:, None]
            leaked = 0 if leak is None else rough**2 * leak.powers
            share = self.phase_share(strengths * rough / (noise[:, None] + leaked))
            votes *= share
        turn, pinned = np.ones((len(seen), 1), complex), np.zeros(len(seen), bool)
        if times is not None:
            drift, pinned = best_drift(votes, self.radio.drift)
            turn = phasors(drift[:, None] * times)
        common = np.sum(votes * turn.conj(), axis=1) + TINY**0.5
        common /= np.abs(common)
        turn = turn * common[:, None]
        turned *= turn.conj()
        if self.radio.phase_noise:
            jitter = (1 - share) * np.angle(turned)
            turned, turn = turned * (wobble := phasors(jitter)).conj(), turn * wobble
        amplitude = np.vecdot(sizes, turned.real) / total
        mean, snr = amplitude[:, None] * sizes, amplitude**2 / noise + TINY**0.5

        vectors = np.empty((len(seen), size + 1, 2 * seen.shape[1]))
        vectors[:, :size] = frame.split(jets[:, 1:]) * amplitude[:, None, None]
        radial, tangential = np.split(vectors[:, size], 2, axis=1)
        radial[:], tangential[:] = turned.real - mean, turned.imag
        if self.radio.phase_noise:
            tangential += mean * jitter
        projection = Projection(frame, vectors, self._weights(sizes, snr), leak, snr, times)
        gram = projection.gram(np.where(pinned, 1e100, 0))
        fisher = gram if times is None else projection.gram(self._drift_precision(snr))
        return LocalFit(
            score=power(seen) - gram[:, size, size],
            gain=(amplitude + projection.gain_step) * common,
            signature=jets[:, 0] * turn,
            slope=2 * gram[:, :size, size],
            curvature=2 * gram[:, :size, :size],
            fisher=2 * fisher[:, :size, :size],
            projection=projection,
        )

    def information(
        self, jets: Complex, snr: float, leak: Leak | None, *, predictive: bool = False
    ) -> Information:
        frame, kept, beams = Frame(jets[:, 0]), self.radio.kept_power, jets.shape[2]
        snr *= kept
        weights, times = self._weights(frame.sizes, np.array([snr])), self._times(beams)
        growth: Real | float = 0.0
        if weights is not None and self._sign_share < 1:
            unsigned, growth = radial_weight(snr * frame.sizes**2, 0)
            unsigned *= 1 - self._sign_share
            weights[:, :beams] = self._sign_share + unsigned
            weights[:, beams:] *= weights[:, :beams]
            growth = growth * unsigned / weights[:, :beams] / frame.sizes**2
        projection = Projection(frame, frame.split(jets[:, 1:]), weights, leak, snr, times)
        limited = predictive and times is not None
        precision = float(self._drift_precision(np.array(snr))) if limited else 0.0

        def gradient(by_matrix: Real) -> tuple[Complex, Complex | None]:
            by_values, by_slopes, by_log, by_weights = projection.gradient(
                kept * by_matrix, precision
            )
            if weights is not None:
                radial, tangential = np.split(by_log, 2, axis=1)
                fall = 2 * self.radio.phase_noise**2 * snr * self.phase_share(snr * frame.sizes**2)
                by_power = (radial + tangential) * growth - tangential * fall
                by_values += by_power * jets[:, 0]
            return np.concatenate([by_values[:, None], by_slopes], axis=1), by_weights

        return Information(kept * projection.fisher(precision), gradient)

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

    def confusion_through(
        self, beams: Manifold, truths: Complex, rivals: Complex, snr: float
    ) -> Confusion:
        leak = self.leak(beams, beams.region.centre[None])
        if leak is None or self.radio.drift or self.radio.phase_noise:
            return self.confusion(truths, rivals, snr)
        snr *= self.radio.kept_power
        covariance = np.eye(beams.outputs) + snr * leak.circular[0]
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        return overlaps(truths @ whitening, rivals @ whitening, snr)

    def _times(self, beams: int) -> Real | None:
        return beam_times(beams) if self.radio.drift and beams > 1 else None

    def _weights(self, sizes: Real, snr: Real) -> Real | None:
        if not self.radio.phase_noise:
            return None
        return np.hstack([np.ones_like(sizes), self.phase_share(snr[:, None] * sizes**2)])

    def _drift_precision(self, snr: Real) -> Real:
        """Where a sounding says nothing of the drift, its estimate lies at either limit Ω, and errs
        with the variance 4Ω²/3. A prior of that variance also fits where it says more.
        """
        return 3 / (8 * self.radio.drift**2 * snr + TINY)

    def _differences(self, beams: int) -> Real:
        """Differences between the drift of a sounding and that of a rival fit."""
        reach = min(2 * self.radio.drift, np.pi)
        steps = math.ceil(reach * beams / math.sqrt(12) / _PAIR_TURN)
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
def _drift_grid(beams: int, limit: float) -> tuple[Real, Complex]:
    """Drifts from one step below the limits to one above, fine enough for a parabola."""
    steps = math.ceil(limit * beams)
    drifts = np.arange(-steps - 1, steps + 2) * (limit / steps)
    return drifts, phasors(-np.outer(beam_times(beams), drifts))
