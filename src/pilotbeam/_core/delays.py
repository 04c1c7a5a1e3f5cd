"""Paths separated by their delays, each with a free vector across beams and chains.

With d(τ) = exp(−j2πfτ) / √F over the F subcarriers in use, a sounding is Σ x_k d(τ_k)ᵀ + noise.
Each x_k is Gaussian, of a power p_k that is learnt. That keeps one path from splitting into two
that cancel, and lets a weak neighbour cost only as much as it disturbs. With the d(τ_k) in D,

    A = (DᴴD + diag(1 / p))⁻¹,   X = A Dᴴ Y,   p_k = mean |x_k|² + A_kk.

A path is added at the residual's highest peak, found by FFT, and Gauss–Newton steps then move all
delays together. What a path's vector says of its angles is left to the narrow-band search.

Two paths much less than a resolution apart are the exception. Their vectors span d and its
derivative wherever the two delays are put, so only an angle can say which of them is the earlier.
Such a second path is therefore sought in what the first leaves when it is held to one angle.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.band import Band
from pilotbeam._arrays.region import wrapped
from pilotbeam._core.vectors import inverted, power
from pilotbeam._types import Complex, Index, Mask, Real

MOST_DELAYS = 8
# How often noise alone adds a path to a sounding.
_FALSE_PATH = 0.01
_OVERSAMPLING, _FINER, _MOST_STEPS, _CANDIDATES = 3, 3, 6, 3
# Delays that are fewer resolutions apart than this are one.
_SAME = 0.1
# Single precision serves up to this ratio of a sounding's energy to its noise power.
_SINGLE_RANGE = 1e6


class Separated(NamedTuple):
    """Each sounding's paths in the order found, padded with zeros.

    Attributes:
        delays: in seconds, on any turn of the band's period: shape (K, paths).
        vectors: shape (K, paths, outputs). Each is a narrow-band sounding of its path, in which
            noise and the other paths together are as strong as the noise of one sample.
        scales: each vector over its path's x_k. They are below 1 where delays are close.
        variances: of the delays, at a noise power of 1.
        lags: what the residual holds of each path's derivative by the delay. If the delay is short
            by δ, they are δ times the vector. Their noise has the power `lag_noise` times that of
            one sample.
        shown: which paths stand out of the noise by their energy alone.
        level: the power that the paths leave in each sample, shape (K,).
    """

    delays: Real
    vectors: Complex
    scales: Real
    variances: Real
    lags: Complex
    lag_noise: Real
    shown: Mask
    level: Real

    def put(self, rows: Index, new: "Separated") -> None:
        for field, values in zip(self, new, strict=True):
            field[rows] = values


class Delays:
    """For one band, across which the fastest elements turn by `squint` radians.

    Attributes:
        bins: how many delays its period can tell apart.
        resolution: their spacing in seconds, which is 1 over the bandwidth.
    """

    def __init__(self, band: Band, squint: float = 0.0) -> None:
        from scipy.fft import next_fast_len

        self.band, places = band, (band.offsets_hz - band.offsets_hz.min()) * band.period_s
        self.bins = float(places.max() + 1)
        self.resolution = band.period_s / self.bins
        self.size = next_fast_len(math.ceil(_OVERSAMPLING * self.bins))
        # No weaker share of a sounding counts as a path: squint leaves as much beside the others.
        self._faintest = min(squint**2 / 3, 3e-3)
        self._cycles = -self.resolution * band.offsets_hz  # of each subcarrier in one resolution
        self._places, self._table = np.rint(places).astype(int), None
        if np.abs(places - self._places).max() > 0.01:  # they lie on no grid that an FFT could use
            size = _FINER * self.size
            self._table = self.waves(np.arange(size) * band.period_s / size).T.conj()

    def waves(self, delays: Real) -> Complex:
        """exp(−j2πfτ) for delays in seconds: shape (..., subcarriers)."""
        return self._waves(delays / self.resolution, np.dtype(complex))

    def separated(
        self,
        samples: Complex,
        used: Mask,
        noise: Real,
        most: int = MOST_DELAYS,
        first: Real | None = None,
        aim: Callable[[Separated], tuple[Real, Complex]] | None = None,
        kind: type = np.complex64,
    ) -> Separated:
        """Of samples (K, outputs, subcarriers) of about unit size, which are 0 where not `used`.

        Args:
            used: shape (K, subcarriers).
            noise: its power in each sounding, or 0. The residual's stands in where that is more.
            first: delays at which to start the first path, or NaN for the highest peak.
            aim: from one path in each sounding to the delay that its best angle would add, and
                to the unit signature of that angle: shapes (K, 1) and (K, 1, outputs).
        """
        (count, outputs, _), sizes = samples.shape, used.sum(axis=1)
        given, samples = samples, samples.astype(kind, copy=False)
        shape = (used / np.sqrt(sizes)[:, None]).astype(samples.real.dtype)
        whole = energy = power(samples.reshape(count, -1)).astype(float)
        floor = np.maximum(noise, whole * np.finfo(kind).eps ** 1.25)
        threshold = self.threshold(outputs)
        real, vector = np.zeros((count, most)), np.zeros((count, most, outputs), complex)
        found = Separated(*map(np.copy, [real, vector, real, real, vector, real, real > 0, whole]))

        rows, left, (delays, powers) = np.arange(count), samples, np.zeros((2, count, 0))
        for paths in range(1, most + 1):
            spare = outputs * np.maximum(sizes[rows] - paths, 1)
            place, height = self.peak(left, used[rows])
            if paths == 1 and first is not None:
                place = np.where(np.isnan(first), place, first / self.resolution)
            level = np.maximum((energy - height) / spare, floor[rows])
            shown = height > threshold * level + self._faintest * whole[rows]
            if paths == 1:
                faint = height < 2 * threshold * level
            else:  # beside a faint first peak, others may prove stronger once their angle is fitted
                more = (shown | (faint[rows] & (paths <= _CANDIDATES))) & (2 * paths <= sizes[rows])
                if not more.any():
                    break
                rows, delays, powers, place, height, level, shown, spare = (
                    a[more] for a in (rows, delays, powers, place, height, level, shown, spare)
                )
            if aim and paths == 2 and (close := self._is_close(place - delays[:, 0])).any():
                some = rows[close]
                one = Separated(*(a[some, :1] if a.ndim > 1 else a[some] for a in found))
                shifts, signatures = aim(one)
                delays[close] += shifts / self.resolution
                waves = self._waves(delays[close], samples.dtype) * shape[some, None]
                gains = signatures.conj() @ samples[some] @ waves.conj().mT
                tops = self.peak(samples[some] - gains * signatures.mT * waves, used[some])
                # What the signature leaves at its own delay is for the narrow-band search.
                apart = np.abs(wrapped(tops[0] - delays[close, 0], self.bins)) > _SAME
                close[close] = apart
                place[close], height[close] = (top[apart] for top in tops)
            delays = np.column_stack([delays, place])
            powers = np.column_stack([powers, height / outputs + 1e-30])
            limit = whole[rows] / outputs
            own, left = self._refined(samples[rows], shape[rows], delays, powers, level, limit)
            for field, values in zip(found, own, strict=False):
                field[rows, :paths] = values
            energy = power(left.reshape(len(rows), -1)).astype(float)
            found.shown[rows, paths - 1] = shown
            found.level[rows] = np.maximum(energy / spare, 1e-30)

        clean = np.flatnonzero(whole > _SINGLE_RANGE * np.maximum(found.level, noise))
        if len(clean) and kind is np.complex64:
            starts = None if first is None else first[clean]
            again = given[clean], used[clean], noise[clean]
            found.put(clean, self.separated(*again, most, starts, aim, complex))
        return found

    def threshold(self, outputs: int) -> float:
        """The energy from which a peak counts as a path, over the noise power."""
        from scipy.special import gammainccinv

        return float(gammainccinv(outputs, _FALSE_PATH / (2 * self.bins)))

    def peak(self, samples: Complex, used: Mask) -> tuple[Real, Real]:
        """The delay, in resolutions, at which samples have the most energy, and that energy."""
        sizes = used.sum(axis=1)
        if self._is_dense(sizes):
            profile = self._profile(samples, self.size)
            node = profile.argmax(axis=1)
        else:  # gaps give it fringes of nearly equal height, and aliases beyond 1 / spacing
            profile = self._profile(samples, _FINER * self.size)
            heights = np.where(_is_top(profile), _top(*_neighbours(profile))[1], 0)
            node = np.argmax(heights * (1 - 0.1 * self._beyond(used, profile.shape[1])), axis=1)
        size = profile.shape[1]
        around = np.take_along_axis(profile, (node[:, None] + [-1, 0, 1]) % size, axis=1)
        shift, height = _top(*around.T.astype(float))
        return (node + shift) * self.bins / size, height / sizes

    def fringe_variance(self, used: Mask, energies: Real) -> Real:
        """What the chance of a wrong fringe adds to the variance of delays of these energies."""
        if self._is_dense(sizes := used.sum(axis=1)):
            return np.zeros(len(used))
        profile = self._profile(used[:, None].astype(np.complex64), _FINER * self.size)
        alike = np.sqrt(np.maximum(_top(*_neighbours(profile))[1], 0)) / sizes[:, None]
        # Each fringe before the peak has its twin after it.
        rivals = _is_top(profile) & ~self._beyond(used, profile.shape[1], 0.5)
        chances = rivals * np.exp(np.minimum(alike - 1, 0) * energies[:, None] / 2)
        lags = np.arange(profile.shape[1]) * self.band.period_s / profile.shape[1]
        chances[:, lags > self.band.period_s / 2] = 0
        return np.asarray(chances @ lags**2 / np.maximum(chances.sum(axis=1), 1))

    def _is_close(self, apart: Real) -> Mask:
        """Whether delays so many resolutions apart lie within each other's main lobe."""
        return np.abs(wrapped(apart, self.bins)) < 1

    def _is_dense(self, sizes: Index) -> bool:
        return bool(self._table is None and sizes.min() > 0.75 * self.bins)

    def _beyond(self, used: Mask, size: int, share: float = 1.0) -> Mask:
        """Which of so many delays lie beyond that share of 1 / the usual gap in frequency."""
        gaps = np.diff(np.sort(np.where(used, self.band.offsets_hz, np.nan), axis=1), axis=1)
        middle = np.take_along_axis(np.sort(gaps, axis=1), used.sum(axis=1)[:, None] // 2 - 1, 1)
        delays = (np.arange(size) / size + 0.5 / self.bins) % 1 * self.band.period_s
        return np.asarray(delays * middle > share)

    def _profile(self, samples: Complex, size: int) -> Real:
        """The energy at so many delays through the period, times the number of subcarriers."""
        from scipy.fft import ifft

        if self._table is not None:
            taps = samples @ self._table
        else:
            spread = np.zeros((*samples.shape[:2], size), np.complex64)
            spread[:, :, self._places] = samples
            taps = ifft(spread, norm="forward", overwrite_x=True)
        parts = np.einsum("kvt,kvt->kt", *[taps.view(taps.real.dtype)] * 2)
        return np.asarray(parts[:, ::2] + parts[:, 1::2])

    def _refined(
        self, samples: Complex, shape: Real, delays: Real, powers: Real, level: Real, limit: Real
    ) -> tuple[list[Complex], Complex]:
        """Move `delays` and `powers` in place. Return the paths' fields, and the residual."""
        (count, paths), outputs = delays.shape, samples.shape[1]
        rows, identity = np.arange(count), np.eye(paths)
        rates = (2j * np.pi * self._cycles).astype(samples.dtype)
        vectors, lags = np.zeros((2, count, paths, outputs), complex)
        places, scales, variances, lag_noise = np.zeros((4, count, paths))
        left = np.empty_like(samples)
        for step in range(_MOST_STEPS):
            some, noise = samples[rows] if step else samples, level[rows, None]
            waves = self._waves(delays[rows], samples.dtype) * shape[rows, None]
            both = np.concatenate([waves, waves * rates], axis=1)
            pulled = both.conj()
            gram, heard = (pulled @ both.mT).astype(complex), (pulled @ some.mT).astype(complex)
            precision = noise / powers[rows] + 1e-12
            inverse = inverted(gram[:, :paths, :paths] + precision[:, None] * identity)[0]
            fitted, crossed = inverse @ heard[:, :paths], gram[:, paths:, :paths]
            leaning = heard[:, paths:] - crossed @ fitted
            across = gram[:, paths:, paths:] - crossed @ inverse @ gram[:, :paths, paths:]
            slope = np.vecdot(fitted, leaning).real
            curvature = (across * (fitted.conj() @ fitted.mT)).real
            # A delay is known beforehand to about a resolution, which tames those of close paths.
            covariance = inverted(curvature + noise[:, None] * identity)[0]
            move, own = np.vecdot(covariance, slope[:, None]), _diagonal(inverse)
            last = (np.vecdot(move, slope) < 0.5 * noise[:, 0]) | (step == _MOST_STEPS - 1)

            done, kept = rows[last], np.sqrt(np.maximum(1 / own - precision, 1e-12))[last]
            places[done], scales[done] = delays[done], kept
            vectors[done] = fitted[last] / (own[last] * kept)[:, :, None]
            # The curvature is that of vectors which their priors have shrunk.
            variances[done] = _diagonal(covariance)[last] / 2 * (own[last] * kept**2) ** 2
            bends = _diagonal(across)[last] + 1e-12
            lags[done], lag_noise[done] = (
                leaning[last] * (kept / bends)[:, :, None],
                kept**2 / bends,
            )
            left[done] = some[last] - fitted[last].mT.astype(samples.dtype) @ waves[last]

            delays[rows] += move / np.maximum(np.abs(move).max(axis=1, keepdims=True) / 0.3, 1)
            powers[rows] = np.minimum(power(fitted) / outputs + own * noise, limit[rows, None])
            if not len(rows := rows[~last]):
                break
        unit = self.resolution
        return [
            places * unit,
            vectors,
            scales,
            variances * unit**2,
            lags * unit,
            lag_noise * unit**2,
        ], left

    def _waves(self, delays: Real, kind: np.dtype) -> Complex:
        turns = np.multiply.outer(delays, self._cycles)
        waves = np.empty(turns.shape, kind)
        phases = (2 * np.pi * (turns - np.rint(turns))).astype(waves.real.dtype)
        waves.real, waves.imag = np.cos(phases), np.sin(phases)
        return waves


def _diagonal(matrices: Complex) -> Real:
    return np.asarray(matrices.diagonal(0, 1, 2).real)


def _neighbours(profile: Real) -> tuple[Real, Real, Real]:
    return np.roll(profile, 1, axis=1), profile, np.roll(profile, -1, axis=1)


def _is_top(profile: Real) -> Mask:
    before, here, after = _neighbours(profile)
    return np.asarray((here >= before) & (here >= after))


def _top(before: Real, here: Real, after: Real) -> tuple[Real, Real]:
    """The offset and the height of the parabola's top through three values."""
    shift = (after - before) / (
        2 * np.abs(2 * here - before - after) + np.abs(after - before) * 1e-6 + 1e-30
    )
    return shift, here + shift * (after - before) / 4
