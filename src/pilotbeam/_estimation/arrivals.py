"""From subcarriers and polarisations to one narrow-band sounding of the main path, and its delay.

The paths are parted by their delays. Each one's polarisations are combined toward the angle that it
fits best, and one of them is chosen as the main path. Paths that share its delay are left in its
sounding, for the narrow-band estimator to resolve by their angles.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pilotbeam._core.delays import MOST_DELAYS, Delays, Separated
from pilotbeam._core.noise.base import Noise
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.reflections import Reflections
from pilotbeam._core.search import Search
from pilotbeam._core.squint import Squint, Top
from pilotbeam._core.vectors import TINY, inverse, normalised, power
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Index, Mask, Real

# A first path counts if it is no further than this below the strongest, in amplitude.
_FAINTEST_FIRST = 0.05
# What the paths leave counts as noise where it is so many times the noise power.
CLEARLY_MORE = 1.3


class Arrivals(NamedTuple):
    """Of K soundings, in units in which each one's noise has the power `level`.

    Attributes:
        sounding: of the main path, shape (K, chains, beams).
        crosstalk: what the squint of paths at close delays adds to that, over `level`.
        scale: the path's gain over that in this sounding.
        delay, variance: the main path's, in seconds, on any turn of the period.
        quadrature, quadrature_noise: the error of that delay that shows at right angles to the
            path's phase, and its variance from noise alone.
        contested: where a path at another angle may be the stronger.
        points, gains, delays: of the paths at other delays, (K, others, …), padded with NaN.
        peak, fisher, gain, lead, beyond: under squint, the main path's as in `Peaks`, or NaN.
    """

    sounding: Complex
    level: Real
    crosstalk: Real
    scale: Complex
    delay: Real
    variance: Real
    quadrature: Real
    quadrature_noise: Real
    contested: Mask
    points: Real
    gains: Complex
    delays: Real
    peak: Real
    fisher: Real
    gain: Complex
    lead: Real
    beyond: Real


class _Heard(NamedTuple):
    """Every separated path, fitted within the ranges. Arrays begin with the axes (K, paths).

    Attributes:
        soundings: with the polarisations combined, at unit noise power.
        polarisations: the unit vector of each.
        lags: the delay still to be added, and in the imaginary part its quadrature.
    """

    soundings: Complex
    polarisations: Complex
    lags: Complex
    peaks: Peaks


class Arriving:
    """For one link and its narrow-band search. `cells` has the signal before any compression."""

    def __init__(self, link: Link, search: Search, noise: Noise, cells: Reflections) -> None:
        self._link, self._search, self._noise, self._cells = link, search, noise, cells
        self.delays = None if link.band is None else Delays(link.band, link.squint)

    def __call__(
        self, samples: Complex, used: Mask, noise: Real, most: int | None, *, first: bool
    ) -> Arrivals:
        """Of samples (K, polarisations, chains, beams, subcarriers), as `Delays` takes them."""
        count, shape, most = len(samples), samples.shape[1:-1], most or MOST_DELAYS
        rows, flat = np.arange(count), samples.reshape(count, math.prod(shape), -1)
        parted = self._parted(flat, used, noise, most, shape)
        heard = self._heard(parted, noise, shape)
        main, contest = self._chosen(parted, heard, first=first)
        size = self._search.angles
        wide = [np.full((count, *axes), np.nan) for axes in [(size,), (size, size), (), (), ()]]
        wide[2] = wide[2] + 0j
        factor, exact = np.ones(count, complex), np.full((count, 2), np.nan)

        # Squint leaves about turn² / 9 of a path's energy outside its narrow-band vector.
        energies = power(heard.soundings[rows, main].reshape(count, -1))
        turn = self._link.squint
        if len(some := np.flatnonzero(turn**2 * np.maximum(energies, 150) > 40)):
            at = some, main[some]
            unit = np.sqrt(_level(parted, noise))[some]
            start = np.column_stack([heard.peaks.points[at], parted.delays[at]])
            own, top, lead, factor[some] = self._unsquinted(
                samples[some], used[some], noise[some], unit, heard.polarisations[at], start, most
            )
            parted.put(some, own)
            heard, main[some], contest[some] = self._heard(parted, noise, shape), 0, 0
            excess = _level(own, noise[some]) / unit**2
            covariance = inverse(top.fisher) * (excess / own.scales[:, 0] ** 2)[:, None, None]
            gain = top.gain * own.scales[:, 0] / (factor[some] * self._cells.signal.scale)
            new = [top.points[:, :-1], inverse(covariance[:, :-1, :-1]), gain * excess**-0.5]
            new += [lead / excess, top.beyond / excess]
            for field, values in zip(wide, new, strict=True):
                field[some] = values
            assert self.delays is not None
            exact[some] = np.column_stack([top.points[:, -1], covariance[:, -1, -1]])
            exact[some] *= [self.delays.resolution, self.delays.resolution**2]

        at, level = (rows, main), _level(parted, noise)
        energies = np.abs(heard.peaks.gain[at]) ** 2 * heard.peaks.sensitivity[at] + TINY**0.25
        delay, variance = parted.delays[at] + heard.lags[at].real, parted.variances[at] * level
        # The fitted signature holds less of the noise than a free vector does.
        variance *= power(parted.vectors[at]) / (level * energies)
        delay, variance = np.where(np.isnan(exact), np.column_stack([delay, variance]), exact).T
        apart = self._lags(parted, main)
        distant = np.abs(heard.peaks.points - heard.peaks.points[at][:, None])
        distant = np.any(
            distant**2 * heard.peaks.fisher[at].diagonal(0, 1, 2)[:, None] > 18, axis=2
        )
        if self.delays is not None:  # a delay turns the phase at the band's centre of energy
            centre = used @ self.delays.band.offsets_hz / used.sum(axis=1)
            factor *= np.exp(2j * np.pi * centre * (delay - parted.delays[at]))
        rest = power(heard.soundings.reshape(count, -1)) - power(
            heard.soundings[at].reshape(count, -1)
        )
        return Arrivals(
            heard.soundings[at] * np.sqrt(level)[:, None, None],
            level,
            min(turn**2 / 9, 1e-3) * rest * np.maximum(1 - parted.scales[at] ** 2, 0),
            factor / parted.scales[at],
            delay,
            variance + np.vecdot(contest, apart**2),
            heard.lags[at].imag,
            parted.lag_noise[at] / (2 * energies),
            np.any((contest > 0.05) & distant, axis=1),
            *self._others(parted, heard, main, level),
            *wide,
        )

    def _parted(
        self, samples: Complex, used: Mask, noise: Real, most: int, shape: tuple[int, ...]
    ) -> Separated:
        if self.delays is not None:
            return self.delays.separated(samples, used, noise, most)
        # With no band there is one path, and the noise shows in the polarisation that it leaves.
        vectors, zeros = samples.mT.astype(complex), np.zeros((len(samples), 1))
        weaker = np.linalg.svd(vectors.reshape(len(vectors), shape[0], -1), compute_uv=False)[:, -1]
        level = np.where(noise > 0, noise, weaker**2 / (math.prod(shape[1:]) - 1) + 1e-14)
        return Separated(zeros, vectors, zeros + 1, zeros, 0 * vectors, zeros, zeros == 0, level)

    def _heard(self, parted: Separated, noise: Real, shape: tuple[int, ...]) -> _Heard:
        live, signal = parted.scales > 0, self._cells.signal
        unit = np.sqrt(_level(parted, noise))[:, None, None]
        vectors, lags = (
            (a / unit)[live].reshape(-1, shape[0], shape[1] * shape[2])
            for a in (parted.vectors, parted.lags)
        )
        axes = np.ones((len(vectors), 1), complex)
        if shape[0] > 1:
            axes = np.linalg.eigh(vectors @ vectors.conj().mT).eigenvectors[:, :, -1]
        soundings = (axes[:, None].conj() @ vectors).reshape(-1, *shape[1:])
        peaks = self._search(self._noise, soundings, rivals=False)
        matched = signal.whole(signal.jets(peaks.points))[:, 0, :, None].conj()
        along = (vectors @ matched)[:, :, 0] + TINY**0.25
        if shape[0] > 1:  # the gain keeps the phase that it has in the stronger polarisation
            stronger = np.take_along_axis(along, np.abs(along).argmax(axis=1)[:, None], axis=1)
            axes = normalised(along) * np.exp(-1j * np.angle(stronger))
            soundings = (axes[:, None].conj() @ vectors).reshape(soundings.shape)
        lags = np.vecdot(along, (lags @ matched)[:, :, 0]) / power(along)
        limit = 0 if self.delays is None else self.delays.resolution / 3
        lags *= np.minimum(limit / (np.abs(lags) + TINY), 1)

        def padded(values: Complex) -> Complex:
            whole = np.zeros((*live.shape, *values.shape[1:]), values.dtype)
            whole[live] = values
            return whole

        return _Heard(padded(soundings), padded(axes), padded(lags), Peaks(*map(padded, peaks)))

    def _chosen(self, parted: Separated, heard: _Heard, *, first: bool) -> tuple[Index, Real]:
        """The main path, and each other path's chance to be the stronger after all."""
        from scipy.special import gammainccinv, ndtr

        peaks, scales = heard.peaks, np.maximum(parted.scales, 1e-6)
        energies = np.abs(peaks.gain) ** 2 * peaks.sensitivity + 1e-9
        # What does not fit the ranges is no part of a path within them.
        levels = np.log(np.abs(peaks.gain) / scales + 1e-30)
        # Where the beams are weak, mere noise can pass for a strong path.
        chances = self._search.places * len(self._link.band.offsets_hz if self._link.band else [0])
        faint = energies < np.minimum(math.log(1e4 * chances), energies.max(axis=1)[:, None] / 3)
        levels = np.where(
            faint, np.minimum(levels, np.where(faint, -np.inf, levels).max(1)[:, None] - 1), levels
        )
        # A level errs through noise and, among close paths, through those that were not resolved.
        doubts = np.sqrt(0.5 / energies + 0.1 * np.minimum(scales**-2 - 1, 2).clip(0))
        rows, main = np.arange(len(levels)), (levels - doubts).argmax(axis=1)
        if self.delays is None:
            return main, np.zeros(levels.shape)
        lags, period = self._lags(parted, main), self.delays.band.period_s
        if first:
            freedom = self._noise.freedom(heard.soundings[:1, 0], self._search.angles)[0]
            fits = peaks.deviance < gammainccinv(max(freedom, 1) / 2, 1e-3) + 0.2 * energies
            credible = fits & (energies > math.log(1e3 * self._search.places)) & (scales > 0.5)
            credible &= levels > levels[rows, main, None] + math.log(_FAINTEST_FIRST)
            credible[rows, main] = True
            # Past the start of the period, only a small error of timing can bring an earlier path.
            start = np.maximum(parted.delays[rows, main] % period, period / 8)[:, None]
            credible &= lags >= -start
            return np.where(credible, lags, np.inf).argmin(axis=1), np.zeros(levels.shape)
        # Later paths are weaker on the whole, so of two close ones in doubt the earlier is taken.
        close = (np.abs(lags) < 3 * self.delays.resolution) & (energies > 10)
        spreads = np.hypot(doubts, doubts[rows, main, None])
        main = (levels - doubts + close * (lags < 0) * spreads).argmax(axis=1)
        spreads = np.hypot(doubts, doubts[rows, main, None])
        contest = ndtr((levels - levels[rows, main, None]) / spreads) * parted.shown
        contest[rows, main] = 0
        return main, np.minimum(contest, 0.5)

    def _lags(self, parted: Separated, main: Index) -> Real:
        """By how much each path follows the main one, within half of a period."""
        period = 1.0 if self.delays is None else self.delays.band.period_s
        own = parted.delays[np.arange(len(main)), main, None]
        return np.asarray((parted.delays - own + period / 2) % period - period / 2)

    def _others(
        self, parted: Separated, heard: _Heard, main: Index, level: Real
    ) -> tuple[Real, Complex, Real]:
        """The points, gains and delays of the paths that are not the main one, from any angle."""
        at, others = (np.arange(len(main)), main), parted.shown.copy()
        others[at] = False
        points = np.full((*others.shape, self._search.angles), np.nan)
        gains, owners = np.full(others.shape, np.nan + 0j), np.nonzero(others)[0]
        if len(owners):
            scales = parted.scales[others]
            expected = np.abs(heard.peaks.gain[at] / parted.scales[at])[owners] * scales
            inside, mains = heard.peaks.part(others), heard.peaks.points[at][owners]
            points[others], found = self._cells.likeliest(
                self._noise, heard.soundings[others], inside, mains, expected
            )
            gains[others] = found * np.sqrt(level[owners]) / scales
        return points, gains, np.where(others, parted.delays, np.nan)

    def _unsquinted(
        self,
        samples: Complex,
        used: Mask,
        noise: Real,
        unit: Real,
        axes: Complex,
        start: Real,
        most: int,
    ) -> tuple[Separated, Top, Real, Complex]:
        """Fit the main path with its squint, and part the paths again as if it had none.

        Returns them, the main path's top and its lead, and its gain over that of its vector.
        """
        assert self.delays is not None
        squint, signal, (count, polarisations) = self._squint, self._cells.signal, axes.shape
        samples = samples.reshape(count, polarisations, -1, samples.shape[-1])

        def combined(values: Complex) -> Complex:
            return np.asarray(np.einsum("kp,kpvf->kvf", axes.conj() / unit[:, None], values))

        start[:, -1] /= self.delays.resolution
        top, lead = squint.best(combined(samples), used, start)
        delays, angles = top.points[:, -1] * self.delays.resolution, top.points[:, :-1]
        waves = self.delays.waves(delays) * used
        path = squint.signature(angles, slopes=False)[:, 0] * waves[:, None]
        flat = signal.whole(signal.jets(angles))[:, 0, :, None] * waves[:, None]
        size = np.sqrt(power(path.reshape(count, -1)) + TINY)
        flat *= (size / np.sqrt(power(flat.reshape(count, -1)) + TINY))[:, None, None]
        gains = np.einsum("kvf,kpvf->kp", path.conj(), samples) / size[:, None] ** 2
        plain = samples + gains[:, :, None, None] * (flat - path)[:, None]
        plain = plain.reshape(count, -1, used.shape[1])
        parted = self.delays.separated(plain, used, noise, most, delays)

        others = parted.vectors / np.maximum(parted.scales, 1e-6)[:, :, None]
        others *= (parted.shown & (np.arange(most) > 0))[:, :, None]
        shapes = self.delays.waves(parted.delays) * (used / np.sqrt(used.sum(1))[:, None])[:, None]
        axes = normalised(gains) * np.exp(-1j * np.angle(np.vecdot(axes, gains)))[:, None]
        cleaned = samples - (others.mT @ shapes).reshape(samples.shape)
        top = squint.climbed(combined(cleaned), used, top.points)
        narrow = power(signal.whole(signal.jets(angles))[:, 0]) * used.mean(axis=1)
        return parted, top, lead, np.sqrt(narrow) / size

    @cached_property
    def _squint(self) -> Squint:
        assert self.delays is not None
        prior, turn = self._search.prior, self._link.squint
        return Squint(self._cells.signal, self._noise, prior, self.delays, turn)


def _level(parted: Separated, noise: Real) -> Real:
    """The noise power to assume."""
    return np.asarray(np.where(parted.level > CLEARLY_MORE * noise, parted.level, noise))
