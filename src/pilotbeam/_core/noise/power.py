"""Power reports: one real number for each beam, in any unit.

Beam m reports |y_m|² + F_m, where F is a steady floor, with an error in the logarithm. Its mean
amplitude is ν_m = √(|α b_m|² + F_m), about which `rician` gives the distribution.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from pilotbeam._core.confusion import FLOOR, MANY_ANGLES, Confusion
from pilotbeam._core.leakage import Leak
from pilotbeam._core.noise.base import Absence, Alignment, Deviance, Noise, Scan, Weighting
from pilotbeam._core.noise.rician import censored, radial_weight, reported
from pilotbeam._core.vectors import TINY, times_table, unit_noise
from pilotbeam._types import Complex, Index, Mask, Real

# How sharply a beam's chance to be among the strongest follows its power: 1 dB makes it 72 %.
_RANK_SHARPNESS = 8
# Near a beam's null an estimate may fall on either side of it. So the real error rises over a
# stretch up to twice as wide as the dip in the Fisher information. Below this received energy the
# dips are broad enough as they are.
_BROAD_DIPS = 85.0


class PowerReports(Noise):
    """The path's gain is a real nuisance, and so is a floor that is not known exactly."""

    @property
    def loses_signs(self) -> bool:
        return True

    def part(self, rows: Index | slice) -> Self:
        own = {k: v[rows] for k, v in vars(self.radio).items() if getattr(v, "ndim", 0) == 2}
        own.pop("report_variance", None)
        return replace(self, radio=replace(self.radio, **own)) if own else self

    def draw(self, rng: np.random.Generator, mean: Complex) -> Real:
        """The roots of the reports, and 0 for the beams that are left out."""
        radio = self.radio
        levels = np.log(np.abs(mean + unit_noise(rng, mean.shape)) ** 2 + radio.floor) / 2
        if np.any(radio.report_error):
            levels += radio.report_error * rng.normal(size=levels.shape)
        weakest: Real | float = -np.inf
        if radio.censors(levels.shape[2]):
            weakest = np.sort(levels, axis=2)[:, :, [-(radio.strongest or 0)]]
        top = levels.max(axis=2, keepdims=True)
        below = top - levels
        if step := radio.report_step:
            below = step * (np.floor if radio.truncates else np.round)(below / step)
        return np.asarray(np.exp(top - np.minimum(below, radio.report_span)) * (levels >= weakest))

    def deviance(self, seen: Real, mean: Complex, leaked: Real | None = None) -> Deviance:
        radio, sizes = self.radio, np.abs(mean) + FLOOR
        means, noise = sizes, np.ones(1)
        if self._floored:
            means = np.sqrt(np.maximum(sizes**2 + radio.floor, sizes**2 / 100))
        if leaked is not None:  # toward a beam's null, what leaks is more noise
            noise = np.sqrt(1 + leaked**2 / (leaked + sizes**2))
            seen, means = seen / noise, means / noise
        cost, slope, weights = reported(np.abs(seen), means, radio.report_variance)
        if seen.min() <= 0:
            limits = censored(-seen, means, radio.report_variance, radio.lost)
            cost, slope, weights = (
                np.where(seen > 0, known, limited * (seen < 0))
                for known, limited in zip((cost, slope, weights), limits, strict=True)
            )
        weights = weights + FLOOR
        residual = slope / weights
        if means is not sizes:  # from a step of ν to one of the path's own amplitude
            rate = sizes / (means * noise * noise)
            residual, weights = residual / rate, weights * rate * rate
        return Deviance(cost.sum(axis=1), residual, weights)

    def aligned(self, seen: Real, values: Complex, leak: Leak | None) -> Alignment:
        """Least squares on the amplitudes, and again on their logarithms if those err."""
        sizes, (amplitudes, weights) = np.abs(values) + FLOOR, self._amplitudes(seen, 1.0)
        pulls = weights * sizes
        sensitivity = np.vecdot(pulls, sizes) + FLOOR
        gain = np.maximum(np.vecdot(pulls, amplitudes) / sensitivity, 0.3 * sensitivity**-0.5)
        if self.has_floor:
            means = gain[:, None] * sizes
            products = means * np.maximum(
                amplitudes, np.minimum(means, (weights + FLOOR) ** -0.5 / 2)
            )
            votes = (seen > 0) * products / (1 + 2 * self.radio.report_variance * products)
            votes *= products / (products + np.abs(self.radio.floor))
            shift = np.vecdot(votes, np.log(products / means**2)) / (votes.sum(axis=1) + TINY)
            gain = gain * np.exp(shift)
        return Alignment(gain, gain[:, None] * sizes, sensitivity)

    def nuisance(self, sizes: Real, amplitude: Real) -> tuple[Real | None, Real | float]:
        if getattr(error := self.radio.floor_error, "ndim", 0) < 2:
            return None, 0.0
        return 0.5 / (amplitude[:, None] * sizes + FLOOR), 0.5 / (np.ravel(error) ** 2 + FLOOR)

    def scan(self, seen: Real, matched: Complex, noise: Real | None = None) -> Scan:
        """Weighted least squares on the amplitudes, in which the path's gain is a factor."""
        amplitudes, weights = self._amplitudes(seen, 1.0 if noise is None else noise[:, None])
        pulls, sizes = weights * amplitudes, np.abs(matched)
        scale = weights.max(axis=1, keepdims=True) + TINY  # which single precision could not hold
        overlap = times_table((pulls / np.sqrt(scale)).astype(np.float32), sizes)
        norm = times_table((weights / scale).astype(np.float32), sizes * sizes) + np.float32(1e-20)
        overlap *= overlap
        overlap /= norm
        norm *= scale.astype(np.float32)
        # An amplitude anywhere below its limit misses its mean by a third of the mean's square.
        return Scan(np.vecdot(pulls, amplitudes * (1 - (seen < 0) / 3)), overlap, norm)

    def energy(self, seen: Real) -> Real:
        return np.asarray(np.sum(np.maximum(seen * np.abs(seen) - self.radio.floor, 0), axis=1))

    def filled(self, soundings: Real) -> Real:
        """With no report at all, no beam has risen above the noise and the floor."""
        if soundings.min() > 0:
            return soundings
        limits = -np.sqrt(1 + np.atleast_2d(self.radio.floor))[:, None]
        return np.where(soundings.any(axis=2, keepdims=True), soundings, limits)

    def complete(self, soundings: Real) -> Mask | bool:
        if soundings.min() > 0:
            return True
        return np.asarray((soundings != 0).all(axis=(1, 2)) & (soundings > 0).any(axis=(1, 2)))

    def absent(self, seen: Real, excess: Real, noise: Real | None = None) -> Absence:
        radio, assumed = self.radio, 1.0 if noise is None else noise[:, None]
        amplitudes, weights = self._amplitudes(seen, assumed)
        # Noise and the floor's error explain this much of each report at no cost.
        usual = excess[:, None] - 0.5 + (2 * self._floor_error if self._floored else 0)
        powers, heard = np.maximum(amplitudes * amplitudes - usual, 0), seen > 0
        # An error that is a factor explains less of a large report than its variance there implies.
        growth = (
            1 + np.log1p(2 * radio.report_variance * powers / (assumed + np.abs(radio.floor))) / 2
        )
        total, counts = np.vecdot(powers * growth, weights), np.maximum(heard.sum(axis=1), 1)
        flat, ranks = None, 0.0
        if np.count_nonzero(radio.report_variance):
            roots = np.where(heard, seen, 1) / np.sqrt(assumed)
            level = np.exp(np.vecdot(np.log(roots), heard) / counts)[:, None]
            flat = np.vecdot(reported(roots, level + 0 * roots, radio.report_variance)[0], heard)
        if seen.min() < 0:
            ranks = heard.sum(axis=1) * np.log1p((seen < 0).sum(axis=1) / counts)
        return Absence(total, flat, counts / 2, counts * np.log(2), ranks)

    def weighting(self, energy: Real, snr: float, *, predictive: bool) -> Weighting:
        width = min(max(snr * self.typical_gain / _BROAD_DIPS, 1), 2) ** 2 if predictive else 1
        whole = energy + self.radio.floor
        weights, growth = radial_weight(whole / width, width * self.radio.report_variance)
        chances, through_chances = self._reported(energy)
        weights *= chances * (energy / whole)

        def gradient(by_log: Real) -> Real:
            by_log = by_log[:, : energy.shape[1]]
            return np.asarray(
                by_log * (1 + (growth - 1) * energy / whole) + through_chances(by_log)
            )

        return np.hstack([weights, np.zeros_like(weights)]), gradient

    def freedom(self, soundings: Real, angles: int) -> Real:
        # The beams that are known only to be weak add up to about one more.
        counted = np.count_nonzero(soundings > 0, axis=(1, 2)) - 1.0 - angles
        return np.asarray(counted + (counted > 0) * (soundings < 0).any(axis=(1, 2)))

    def mimicry(self, beams: int, places: float) -> tuple[float, float]:
        return float(beams), 1.0

    def comparisons(self, beams: int) -> int:
        return 1 + self.radio.censors(beams)

    def confusion(self, truths: Complex, rivals: Complex | None, snr: float) -> Confusion:
        """The correlation of a power of the mean amplitudes, weighted as at the truth.

        A rival also differs by how far a beam that was not reported exceeds those it leaves out.
        """
        beams, variance = truths.shape[1], self.radio.report_variance
        snr = self.effective_snr(snr, beams)
        kind = np.float32 if len(truths) > MANY_ANGLES else float
        floor = 0.5 / (snr * self.typical_gain) + 1e-9

        def shares_of(values: Complex) -> tuple[Real, Real]:
            powers = np.abs(values) ** 2 + (self.radio.floor / snr + FLOOR)
            return powers, powers / powers.sum(axis=1, keepdims=True)

        powers, shares = shares_of(truths)
        other_shares = shares if rivals is None else shares_of(rivals)[1]
        chances, through_chances = self._reported(powers)
        exponent = self._exponent(floor, beams)
        squares, other_squares = ((s + floor) ** exponent for s in (shares, other_shares))
        weights = 1 / (1 + 2 * variance * snr * powers)
        energies = weights * chances * powers * (snr / exponent**2)
        tilted, other_squares = weights * (shares + floor) / squares, other_squares.astype(kind)
        heard, unheard = tilted * chances, tilted * (1 - chances) / 2
        own = np.vecdot(heard, squares)[:, None]
        # Scaled by the truth's own norm, the products stay well within single precision.
        pulled = (heard * np.sqrt(squares) / own).astype(kind)
        overlap = pulled @ np.sqrt(other_squares).T
        norm = (heard / own).astype(kind) @ other_squares.T
        if self.radio.censors(beams):
            rows = np.arange(len(other_squares))
            last = rows, np.argsort(-other_shares, axis=1)[:, self.radio.strongest or 0]
            excess = np.maximum(np.sqrt(other_squares) - np.sqrt(other_squares[last])[:, None], 0)
            norm += (unheard / own).astype(kind) @ (excess**2).T
        correlation = overlap**2 / norm

        def gradient(by_energy: Real, by_correlation: Real) -> Complex:
            sizes = np.sqrt(squares)
            by_overlap = 2 * by_correlation * overlap / norm
            by_norm = -by_correlation * correlation / norm
            by_own = -np.vecdot(by_correlation, correlation)[:, None] / own
            toward = (by_overlap @ sizes.astype(kind)) / own
            by_heard = toward * sizes + (by_norm @ other_squares) / own + by_own * squares
            by_squares = (toward * heard + by_overlap.T @ pulled) / (2 * sizes) + by_own * heard
            by_squares += by_norm.T @ (heard / own).astype(kind)
            by_log_weights, by_log_chances = by_heard * heard, by_heard * heard
            if self.radio.censors(beams):
                by_unheard = by_norm @ excess**2 / own
                by_sizes = by_norm.T @ (unheard / own) * excess
                by_sizes[last] -= by_sizes.sum(axis=1)
                by_squares += by_sizes / sizes
                by_log_weights += by_unheard * unheard
                by_log_chances -= by_unheard * heard / 2
            by_shares = exponent * by_squares * squares + (1 - exponent) * by_log_weights
            by_shares /= shares + floor
            by_log = shares * (by_shares - np.vecdot(by_shares, shares)[:, None])
            by_log += by_energy[:, None] * energies * weights - by_log_weights * (1 - weights)
            by_log += through_chances(by_log_chances + by_energy[:, None] * energies)
            return np.asarray(by_log / powers * truths)

        return Confusion(energies.sum(axis=1), np.minimum(correlation, 1), gradient)

    def _exponent(self, floor: float, beams: int) -> float:
        """The power of the amplitudes whose errors are about even, given the noise's share of them.

        It is 1 where noise dominates, and nears the logarithm where the reports' own errors do.
        """
        return max(1 / (1 + float(np.mean(self.radio.report_variance)) / (beams * floor)), 0.2)

    def _reported(self, powers: Real) -> tuple[Real, Callable[[Real], Real | float]]:
        """Each beam's chance to be reported, and the way from d/d log of that to d/d log power."""
        count = self.radio.strongest
        if count is None or count >= powers.shape[1]:
            return np.ones_like(powers), lambda _: 0.0
        levels, rows = np.log(powers), np.arange(len(powers))[:, None]
        last_and_next = np.argsort(-levels, axis=1)[:, count - 1 : count + 1]
        margins = levels - levels[rows, last_and_next].mean(axis=1, keepdims=True)
        chances = 1 / (1 + np.exp(np.minimum(-_RANK_SHARPNESS * margins, 60)))

        def gradient(by_log_chances: Real) -> Real:
            by_levels = by_log_chances * (1 - chances) * _RANK_SHARPNESS
            by_levels[rows, last_and_next] -= by_levels.sum(axis=1, keepdims=True) / 2
            return np.asarray(by_levels)

        return chances, gradient

    @cached_property
    def _floored(self) -> bool:
        return bool(np.any(self.radio.floor) or np.any(self.radio.floor_error))

    @cached_property
    def _floor_error(self) -> Real:
        """The rms error of a report at the floor, as a power."""
        radio = self.radio
        variance = 4 * radio.report_variance * radio.floor**2 + radio.floor_error**2
        return np.asarray(np.sqrt(variance) + FLOOR)

    def _amplitudes(self, seen: Real, noise: Real | float) -> tuple[Real, Real]:
        """The path's amplitude in each beam, and its weight. A limit stands for half or less."""
        radio, reports = self.radio, seen * seen
        powers = np.maximum(reports - (radio.floor + 0.5), 0)
        spread = noise + 2 * radio.report_variance * reports
        if self._floored:  # an error of the power counts most in the amplitude of a weak beam
            spread = spread + self._floor_error**2 / (powers + self._floor_error)
        if seen.min() > 0:
            return np.sqrt(powers), 1 / spread
        limited = (seen < 0) * (1 - radio.lost**0.25) / (spread + powers / 4)
        # The more beams lie below a limit for each that is above it, the further below they lie.
        heard, below = (
            np.maximum(mask.sum(axis=1, keepdims=True), 1) for mask in (seen > 0, seen < 0)
        )
        shares = np.where(seen < 0, np.sqrt(np.minimum(heard / below, 1)) / 2, 1)
        return np.sqrt(powers) * shares, np.where(seen > 0, 1 / spread, limited)
