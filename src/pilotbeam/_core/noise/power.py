"""Power reports: one real number for each beam, in any unit.

A sounding holds the root of each reported power, and 0 for a beam that was not heard.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._core.confusion import FLOOR, MANY_ANGLES, Confusion
from pilotbeam._core.leakage import Leak
from pilotbeam._core.noise.base import Information, LocalFit, Noise, Scanner
from pilotbeam._core.noise.rician import Reported, censored, radial_weight
from pilotbeam._core.projection import Frame, Projection
from pilotbeam._core.recorded import power_soundings
from pilotbeam._core.vectors import TINY, power
from pilotbeam._types import Complex, Mask, Real

# How sharply a beam's chance to be among the strongest follows its power: 1 dB makes it 72 %.
_RANK_SHARPNESS = 8
# Near a beam's null an estimate may fall on either side of it. So the real error rises over a
# stretch up to twice as wide as the dip in the Fisher information. Below this received energy the
# dips are broad enough as they are.
_BROAD_DIPS = 85.0


class PowerReports(Noise):
    """The path's gain is a real nuisance, and no phase is known."""

    @property
    def loses_signs(self) -> bool:
        return True

    @property
    def has_floor(self) -> bool:
        return bool(self.leakage or np.any(self.radio.report_variance))

    def relative_floor(self, beams: int) -> float:
        variance = float(np.mean(self.radio.report_variance))
        return super().relative_floor(beams) + 2 * variance / beams

    def receive(self, rng: np.random.Generator, field: Complex) -> Real:
        radio, levels = self.radio, np.log(np.abs(super().receive(rng, field)))
        if np.any(radio.report_error):
            levels += radio.report_error * rng.normal(size=levels.shape)
        weakest: Real | float = -np.inf
        if self.censors(levels.shape[2]):
            weakest = np.sort(levels, axis=2)[:, :, [-(radio.strongest or 0)]]
        heard = levels >= weakest
        if step := radio.report_step:
            top = levels.max(axis=2, keepdims=True)
            levels = top + step * np.round((levels - top) / step)
        return np.asarray(np.exp(levels) * heard)

    def soundings(
        self, samples: ArrayLike, chains: int, beams: int, pilots: ArrayLike | None = None
    ) -> Real:
        return power_soundings(samples, beams, pilots, decibels=self.radio.report == "power_db")

    def recorded(self, soundings: Real) -> Real:
        powers = np.where(soundings > 0, soundings**2, np.nan)
        return np.asarray(10 * np.log10(powers)) if self.radio.report == "power_db" else powers

    def freedom(self, soundings: Real, angles: int, noise: float = 0.0) -> Real:
        # A power below the noise fits any weak beam. Unreported beams add up to about one more.
        counted = np.count_nonzero(soundings**2 > noise, axis=(1, 2))
        left_out = self.censors(soundings.shape[2]) and not noise
        return np.asarray(counted - 1.0 - angles + left_out * (counted > 1 + angles))

    def incomplete(self, soundings: Real, angles: int) -> Mask:
        """Those with no beam to spare for a check, unless the radio never gives more."""
        beams = soundings.shape[2]
        spare = min(self.radio.strongest or beams, beams) - 1 - angles
        return self.freedom(soundings, angles) < min(max(spare, 0), 1)

    def detection(self, beams: int, hypotheses: float) -> tuple[float, float]:
        return 2.0 * beams, 1.0

    def scanner(self, units: Complex) -> Scanner:
        """Weighted least squares on a power of the amplitudes, which keeps the gain a factor."""
        shares, variance = np.abs(units.T) ** 2, self.radio.report_variance

        def heights(rows: Real, noise: Real) -> Real:
            seen, spread = rows.real**2, noise[:, None] + np.zeros_like(rows.real)
            heard = seen > 0
            if self.censors(len(shares)):
                limit = np.where(heard, seen, np.inf).min(axis=1, keepdims=True)
                seen = np.where(heard, seen, limit / 4)
                spread, heard = spread + ~heard * limit / 4, np.ones_like(heard)
            floor = float(np.median(noise)) / 2
            exponent = self._exponent(floor, len(shares))
            seen = np.maximum(seen, floor)
            # Each residual is that of the amplitudes, to first order, over its deviation.
            weights = (heard / (spread + 2 * variance * seen) * seen).astype(np.float32)
            scaled = (seen ** (-exponent / 2)).astype(np.float32)
            table = ((shares + floor) ** (exponent / 2)).astype(np.float32)
            overlap, norm = (weights * scaled) @ table, (weights * scaled**2) @ table**2
            total = weights.sum(axis=1, keepdims=True)
            return np.asarray(overlap / np.sqrt(norm * total + np.float32(FLOOR)))

        return Scanner(heights)

    def explained(self, seen: Real, units: Complex) -> tuple[Real, Real | None]:
        """Weighted least squares on the amplitudes."""
        seen, sizes = seen.real, np.abs(units)
        energy, heard, spread = power(seen)[:, None], seen > 0, np.ones(seen.shape)
        if self.censors(seen.shape[1]):
            limit = np.where(heard, seen, seen.max(axis=1, keepdims=True)).min(axis=1)[:, None]
            seen, spread = np.where(heard, seen, limit / 2), 1 + ~heard * limit**2 / 4
            heard = np.ones_like(heard)
        weights = heard / (spread + 2 * self.radio.report_variance * seen**2)
        total = np.vecdot(weights, seen**2)[:, None] + FLOOR
        pulls = weights * seen / np.sqrt(total)
        overlap = (sizes @ pulls.astype(sizes.dtype)[:, :, None])[:, :, 0] ** 2
        scale = weights.max(axis=1, keepdims=True) + FLOOR
        columns = np.stack([weights, pulls**2], axis=2) / scale[:, :, None]
        norm, apart = (sizes * sizes @ columns.astype(sizes.dtype)).transpose(2, 0, 1)
        overlap /= scale.astype(sizes.dtype)
        share = overlap / (norm + FLOOR)
        return energy - total * (1 - share), np.maximum(overlap / (apart + FLOOR), 1)

    def fit(self, seen: Real, jets: Complex, noise: Real, leak: Leak | None) -> LocalFit:
        frame, size, beams = Frame(jets[:, 0]), jets.shape[1] - 1, seen.shape[1]
        seen, heard, variance = seen.real, seen.real > 0, self.radio.report_variance
        levels: Real = np.sqrt(noise)[:, None]
        if leak is not None:  # toward a beam's null, what leaks is more noise
            leaked = leak.powers
            strength = (power(seen) / power(frame.sizes))[:, None]
            levels = np.sqrt(levels**2 + strength * leaked**2 / (leaked + frame.sizes**2))
        reported, sizes = Reported(seen / levels, variance), frame.sizes / levels
        limits = None
        if self.censors(beams):
            weakest = np.where(heard, seen, np.inf).min(axis=1, keepdims=True)
            limits = weakest * np.exp(self.radio.report_step / 4) / levels

        def terms(means: Real) -> tuple[Real, Real, Real]:
            """Each beam's deviance, and half of its slope and of its expected curvature."""
            cost, slope = reported.deviance(means)
            weights = radial_weight(means**2, variance)[0]
            rest = (0, 0, 0) if limits is None else censored(limits, means, variance)
            return (
                np.where(heard, cost, rest[0]),
                np.where(heard, slope, rest[1]) / 2,
                np.where(heard, weights, rest[2] / 2) + FLOOR,
            )

        amplitude = _first_amplitude(seen / levels, sizes, heard, variance)
        for _ in range(2 if self.has_floor or limits is not None else 1):
            _, slope, weights = terms(amplitude[:, None] * sizes)
            step = np.vecdot(slope, sizes) / (np.vecdot(weights, sizes**2) * amplitude + TINY)
            amplitude = amplitude * np.exp(-np.clip(step, -0.7, 0.7))
        cost, slope, weights = terms(amplitude[:, None] * sizes)

        vectors = np.zeros((len(seen), size + 1, 2 * beams))
        vectors[:, :size] = frame.split(jets[:, 1:]) * amplitude[:, None, None]
        vectors[:, size, :beams] = -slope / weights * levels
        diagonal = np.zeros((len(seen), 2 * beams))
        diagonal[:, :beams] = weights * noise[:, None] / levels**2
        projection = Projection(frame, vectors, diagonal, leak, amplitude**2 / noise, None)
        gram = projection.gram()
        # What the linear problem explains comes off the deviance in proportion.
        linear = np.vecdot(diagonal, vectors[:, size] ** 2)
        misfit = noise * cost.sum(axis=1)
        misfit -= (linear - gram[:, size, size]) * np.minimum(misfit / (linear + TINY), 1)
        fisher = 2 * gram[:, :size, :size]
        slope = 2 * gram[:, :size, size]
        score = power(seen) - np.maximum(misfit, 0)
        return LocalFit(score, amplitude + 0j, jets[:, 0], slope, fisher, fisher, projection)

    def information(
        self, jets: Complex, snr: float, leak: Leak | None, *, predictive: bool = False
    ) -> Information:
        frame, kept, beams = Frame(jets[:, 0]), self.radio.kept_power, jets.shape[2]
        snr *= kept
        powers = frame.sizes**2
        width = min(max(snr * self.typical_gain / _BROAD_DIPS, 1), 2) ** 2 if predictive else 1
        weights, growth = radial_weight(snr / width * powers, width * self.radio.report_variance)
        chances, through_chances = self._reported(powers)
        diagonal = np.hstack([weights * chances, np.zeros_like(weights)])
        projection = Projection(frame, frame.split(jets[:, 1:]), diagonal, leak, snr, None)

        def gradient(by_matrix: Real) -> tuple[Complex, Complex | None]:
            by_values, by_slopes, by_log, by_weights = projection.gradient(kept * by_matrix, 0)
            by_log = by_log[:, :beams]
            by_values += (by_log * growth + through_chances(by_log)) / powers * jets[:, 0]
            return np.concatenate([by_values[:, None], by_slopes], axis=1), by_weights

        return Information(kept * projection.fisher(), gradient)

    def comparisons(self, beams: int) -> int:
        return 1 + self.censors(beams)

    def confusion(self, truths: Complex, rivals: Complex | None, snr: float) -> Confusion:
        """The correlation of a power of the mean amplitudes, weighted as at the truth.

        A rival also differs by how far a beam that was not reported exceeds those it leaves out.
        """
        beams, variance = truths.shape[1], self.radio.report_variance
        snr = self.effective_snr(snr, beams)
        kind = np.float32 if len(truths) > MANY_ANGLES else float
        floor = 0.5 / (snr * self.typical_gain) + 1e-9

        def shares_of(values: Complex) -> tuple[Real, Real]:
            powers = np.abs(values) ** 2 + FLOOR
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
        if self.censors(beams):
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
            if self.censors(beams):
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


def _first_amplitude(seen: Real, sizes: Real, heard: Mask, variance: float | Real) -> Real:
    """The path's gain by least squares in the logarithm, weighted as the reports deserve."""
    products = seen * sizes * np.sqrt(power(seen) / (power(sizes * heard) + TINY))[:, None]
    weights = products / (1 + 2 * variance * products) + TINY * heard
    ratios = np.log(np.maximum(seen, TINY) / sizes)
    return np.asarray(np.exp(np.vecdot(weights, ratios) / (weights.sum(axis=1) + TINY)))
