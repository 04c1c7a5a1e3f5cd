"""From subcarriers and polarisations to one narrow-band sounding of the main path, and its delay.

The paths are parted by their delays. Each one's polarisations are combined toward the angle that it
fits best, and one of them is chosen as the main path. Paths that share its delay are left in its
sounding, for the narrow-band estimator to resolve by their angles.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.region import wrapped
from pilotbeam._core.delays import MOST_DELAYS, Delays, Separated
from pilotbeam._core.mixture import placed
from pilotbeam._core.noise.base import Noise
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.reflections import Reflections
from pilotbeam._core.search import Search
from pilotbeam._core.squint import Evened, Squint, Top, polarisation_of
from pilotbeam._core.vectors import TINY, inverse, normalised, power
from pilotbeam._estimation.estimates import Exact
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Index, Mask, Real

# A first path counts if it is no further than this below the strongest, in amplitude.
_FAINTEST_FIRST = 0.05
_GIVING_WAY = math.log(10) / 2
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
        contested: where a path at another angle may be the main one, or cannot be parted from it.
        points, gains, delays: of the paths at other delays, (K, others, …), padded with NaN.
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


class _Heard(NamedTuple):
    """Every separated path, fitted within the ranges. Arrays begin with the axes (K, paths).

    Attributes:
        soundings: with the polarisations combined, at unit noise power.
        signatures: the unit vector that each fit has over polarisations, chains and beams.
        lags: the delay still to be added, and in the imaginary part its quadrature.
    """

    soundings: Complex
    signatures: Complex
    lags: Complex
    peaks: Peaks


class Arriving:
    """For one link and its narrow-band search. `cells` has the signal before any compression.

    Attributes:
        places: about how many independent peaks noise alone has.
    """

    def __init__(self, link: Link, search: Search, noise: Noise, cells: Reflections) -> None:
        self._link, self._search, self._noise, self._cells = link, search, noise, cells
        self.delays = None if link.band is None else Delays(link.band, link.squint)
        # Noise has peaks at every delay, and a free polarisation fits it as several more would.
        self.places = search.places * (1 if self.delays is None else 2 * self.delays.bins)
        self.places *= 8 ** (link.scenario.radio.polarisations - 1)

    def __call__(
        self, samples: Complex, used: Mask, noise: Real, most: int | None, *, first: bool
    ) -> tuple[Arrivals, Exact]:
        """Of samples (K, polarisations, chains, beams, subcarriers), as `Delays` takes them.

        Under squint, the main path's peak is known better than its sounding shows.
        """
        count, shape, most = len(samples), samples.shape[1:-1], most or MOST_DELAYS
        rows, flat = np.arange(count), samples.reshape(count, math.prod(shape), -1)
        parted = self._parted(flat, used, noise, most, shape)
        heard = self._heard(parted, noise, shape)
        main, contest = self._chosen(parted, heard, True, first=first)
        exact, timing = Exact.unknown(count, self._search.angles), np.full((2, count), np.nan)
        energies, crowded = (
            power(heard.soundings.reshape(*parted.scales.shape, -1)),
            np.zeros(count, bool),
        )
        if self.delays and len(some := np.flatnonzero(self._squint.matters(energies.max(axis=1)))):
            unit = np.sqrt(_level(parted, noise))[some]
            scaled = flat[some] / unit[:, None, None]
            scaled = scaled.reshape(len(some), shape[0], -1, used.shape[1])
            evened = self._squint.evened(scaled, used[some], heard.peaks.points[some, main[some]])
            plain = evened.samples.reshape(len(some), *flat.shape[1:]) * unit[:, None, None]
            parted.put(some, own := self._parted(plain, used[some], noise[some], most, shape))
            heard, excess = self._heard(parted, noise, shape), _level(own, noise[some]) / unit**2
            strengths = self._squint.strengths(evened, own)
            fitted = np.ones(parted.scales.shape, bool)
            if self._squint.strong:  # the paths that were not evened are mere pieces
                whole = strengths.sum(axis=2)
                fitted[some] = (whole > 0) | (whole.sum(axis=1, keepdims=True) == 0)
                gains = strengths * (own.scales / excess[:, None] ** 0.5)[..., None]
                self._adopt(heard.peaks, some, evened, gains)
            main, contest = self._chosen(parted, heard, fitted, first=first)
            at, vectors = (np.arange(len(some)), main[some]), own.vectors / unit[:, None, None]
            top = self._squint.alone(evened, used[some], own._replace(vectors=vectors), main[some])
            known, times = self._exact(top, own.scales[at], excess)
            counts = np.sum(strengths[at] > 0, axis=1)
            for field, values in zip((*exact, *timing), (*known, *times), strict=True):
                field[some[counts > 0]] = values[counts > 0]
            crowded[some] = (counts > 1) & self._squint.strong

        at, level, peaks = (rows, main), _level(parted, noise), heard.peaks
        fitted = np.abs(peaks.gain[at]) ** 2 * peaks.sensitivity[at] + TINY**0.25
        # The fitted signature holds less of the noise than a free vector does.
        variance = parted.variances[at] * power(parted.vectors[at]) / fitted
        delay, variance = np.where(
            np.isnan(timing), [parted.delays[at] + heard.lags[at].real, variance], timing
        )
        factor, turn = np.ones(count, complex), self._link.squint
        if self.delays is not None:
            variance += self.delays.fringe_variance(used, fitted)
            # A delay turns the phase at the band's centre of energy, unless it was fitted with it.
            centre = used @ self.delays.band.offsets_hz / used.sum(axis=1)
            factor = np.exp(2j * np.pi * centre * (delay - parted.delays[at]) * np.isnan(timing[0]))
        apart = (peaks.points - peaks.points[at][:, None]) ** 2
        distant = np.any(apart * peaks.fisher[at].diagonal(0, 1, 2)[:, None] > 18, axis=2)
        others = (energies.sum(axis=1) - energies.max(axis=1)) * (1 - parted.scales[at] ** 2)
        arrivals = Arrivals(
            heard.soundings[at] * np.sqrt(level)[:, None, None],
            level,
            min(turn**2 / 9, 1e-3) * np.maximum(others, 0),
            factor / parted.scales[at],
            delay,
            variance + np.vecdot(contest, self._lags(parted, main) ** 2),
            heard.lags[at].imag,
            parted.lag_noise[at] / (2 * fitted),
            np.any((contest > 0.05) & distant, axis=1) | crowded,
            *self._others(parted, heard, main, level),
        )
        return arrivals, exact

    def _adopt(self, peaks: Peaks, rows: Index, evened: Evened, gains: Real) -> None:
        """Give the evened paths the angles and |gains| of their fits across the band."""
        owners, paths = np.nonzero(gains.any(axis=2))
        at, fits = (rows[owners], paths), gains[owners, paths].argmax(axis=1)
        growth = gains[owners, paths, fits] / (
            self._cells.signal.scale * np.abs(peaks.gain[at]) + TINY
        )
        peaks.points[at], peaks.deviance[at] = evened.points[owners, fits, :-1], 0
        peaks.gain[at] *= np.abs(growth)
        peaks.sensitivity[at] /= np.abs(growth) ** 2 + TINY

    def _exact(self, top: Top, scales: Real, excess: Real) -> tuple[Exact, Real]:
        """A top's peak at a noise `excess` times as strong, and its delay and its variance."""
        assert self.delays is not None
        unit = self.delays.resolution
        covariance = inverse(top.fisher) * (excess / scales**2)[:, None, None]
        gain = top.gain * scales / (self._cells.signal.scale * np.sqrt(excess))
        fisher = inverse(covariance[:, :-1, :-1])
        peak = Exact(top.points[:, :-1], fisher, gain, top.lead / excess, top.beyond / excess)
        return peak, np.array([top.points[:, -1] * unit, covariance[:, -1, -1] * unit**2])

    def _parted(
        self, samples: Complex, used: Mask, noise: Real, most: int, shape: tuple[int, ...]
    ) -> Separated:
        def aim(one: Separated) -> tuple[Real, Complex]:
            heard = self._heard(one, one.level, shape)
            return heard.lags.real, heard.signatures

        if self.delays is not None:
            return self.delays.separated(samples, used, noise, most, aim=aim)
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
        jets = signal.jets(peaks.points)
        if not self._noise.perfect:  # the beams take the phases that the radio gave them
            sent = signal.fit(self._noise, signal.arranged(soundings), peaks.points, jets).as_sent()
            jets[0] = sent[:, None]
        matched = signal.whole(jets)[:, 0, :, None].conj()
        along = (vectors @ matched)[:, :, 0] + TINY**0.25
        if shape[0] > 1:
            axes = polarisation_of(along)
            soundings = (axes[:, None].conj() @ vectors).reshape(soundings.shape)
        lags = np.vecdot(along, (lags @ matched)[:, :, 0]) / power(along)
        limit = 0 if self.delays is None else self.delays.resolution / 3
        lags *= np.minimum(limit / (np.abs(lags) + TINY), 1)

        def padded(values: Complex) -> Complex:
            whole = np.zeros((*live.shape, *values.shape[1:]), values.dtype)
            whole[live] = values
            return whole

        units = normalised((axes[:, :, None] * matched.conj().mT).reshape(len(axes), -1))
        return _Heard(padded(soundings), padded(units), padded(lags), Peaks(*map(padded, peaks)))

    def _chosen(
        self, parted: Separated, heard: _Heard, eligible: Mask | bool, *, first: bool
    ) -> tuple[Index, Real]:
        """The main path, and each other path's chance to be the stronger after all."""
        from scipy.special import gammainccinv, ndtr

        peaks, scales = heard.peaks, np.maximum(parted.scales, 1e-6)
        energies = np.abs(peaks.gain) ** 2 * peaks.sensitivity * eligible + 1e-9
        # Where the beams are weak, noise looks like a strong path. So only those beyond doubt may
        # rival the one that fits the most energy.
        real = energies >= np.minimum(energies.max(axis=1), math.log(1e4 * self.places))[:, None]
        levels = np.log(np.abs(peaks.gain) / scales + 1e-30) - 100 * ~real
        freedom = self._noise.freedom(heard.soundings[:1, 0], self._search.angles)[0]
        misfit = gammainccinv(max(freedom, 1) / 2, 1e-3)
        # One that a path beyond the ranges fits better gives way to any that is 10 dB weaker.
        rivals = levels > levels.max(axis=1, keepdims=True) - _GIVING_WAY
        doubted = rivals & (rivals.sum(axis=1) > 1)[:, None] & (peaks.deviance > misfit)
        if doubted.any():
            inside = peaks.part(doubted)
            points = self._cells.likeliest(
                self._noise,
                heard.soundings[doubted],
                inside,
                inside.points,
                2 * np.abs(inside.gain),
            )[0]
            beyond = placed(self._cells.signal, points)[1] > self._cells.steps / 3
            levels[doubted] -= _GIVING_WAY * beyond.any(axis=1)
        # A level errs through noise and, among close paths, through those that were not resolved.
        doubts = np.sqrt(0.5 / energies + 0.1 * np.minimum(scales**-2 - 1, 2).clip(0))
        rows, main = np.arange(len(levels)), (levels - doubts).argmax(axis=1)
        if self.delays is None:
            return main, np.zeros(levels.shape)
        lags, period = self._lags(parted, main), self.delays.band.period_s
        if first:
            fits = peaks.deviance < misfit + 0.2 * energies
            credible = fits & (scales > 0.5)
            credible &= levels > levels[rows, main, None] + math.log(_FAINTEST_FIRST)
            credible[rows, main] = True
            # Delays count from 0, but a small error of timing can carry one across either end.
            start = np.clip(parted.delays[rows, main] % period, period / 8, 0.75 * period)[:, None]
            lags = (lags + start) % period - start
            earliest = np.where(credible, lags, np.inf).argmin(axis=1)
            # Where echoes fill the period, an early path is likelier to be a late one that has
            # wrapped round.
            spans = np.ptp(np.where(parted.shown, lags, 0), axis=1)
            filled = (parted.shown.sum(axis=1) > 3) & (spans > period / 2)
            filled &= lags[rows, main] - lags[rows, earliest] > 3 * self.delays.resolution
            contest = np.zeros(levels.shape)
            contest[rows, earliest] = 0.5 * filled
            return np.where(filled, main, earliest), contest
        # Of two close paths in doubt the earlier is taken, as far as the soundings bear out that
        # later paths are the weaker ones.
        close, spreads = (
            np.abs(lags) < 3 * self.delays.resolution,
            np.hypot(doubts, doubts[rows, main, None]),
        )
        later = np.sign(lags)[close & parted.shown & (lags != 0)]
        lean = np.clip(2 * (later.sum() + 2) / (len(later) + 2), -1, 1) * close
        main = (levels - doubts + np.maximum(-lean * np.sign(lags), 0) * spreads).argmax(axis=1)
        margins = (levels - levels[rows, main, None]) / np.hypot(doubts, doubts[rows, main, None])
        contest = ndtr(margins - lean * np.sign(self._lags(parted, main)) / 2) * parted.shown
        contest[rows, main] = 0
        return main, np.minimum(contest, 0.5)

    def _lags(self, parted: Separated, main: Index) -> Real:
        """By how much each path follows the main one, within half of a period."""
        period = 1.0 if self.delays is None else self.delays.band.period_s
        own = parted.delays[np.arange(len(main)), main, None]
        return wrapped(parted.delays - own, period)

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

    @cached_property
    def _squint(self) -> Squint:
        assert self.delays is not None
        prior, turn = self._search.prior, self._link.squint
        return Squint(self._cells.signal, self._noise, prior, self.delays, turn)


def _level(parted: Separated, noise: Real) -> Real:
    """The noise power to assume."""
    return np.asarray(np.where(parted.level > CLEARLY_MORE * noise, parted.level, noise))
