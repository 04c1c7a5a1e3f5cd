"""Paths whose beams change across the band.

A path's sounding is α · s(point, f) · exp(−j2πfτ) / √F. The signature s is evaluated at a few nodes
of the band, and is a polynomial in f between them. One free vector cannot hold such a path, and
parting by delay would break it into pieces. So the strong paths within the ranges are first fitted
whole, and replaced by what they would be without squint.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.band import terms_for
from pilotbeam._arrays.region import wrapped
from pilotbeam._arrays.table.scatter import SIGNIFICANT
from pilotbeam._core.delays import Delays, Separated
from pilotbeam._core.multipath import shared_fit
from pilotbeam._core.noise.base import Fit, Noise
from pilotbeam._core.prior import NEAR_TIE, Ranges
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import TINY, inverse, normalised, power
from pilotbeam._types import Complex, Index, Mask, Real

_MOST_STEPS, _MOST_PATHS = 12, 3
# From so many radians on, which is half a beamwidth, the carrier's beams say little of a path.
STRONG_SQUINT = np.pi / 2


class Top(NamedTuple):
    """
    Attributes:
        points: with the delay last, in resolutions: shape (K, axes + 1).
        fisher: of those. The rest is as in `Peaks`.
    """

    points: Real
    fisher: Real
    gain: Complex
    deviance: Real
    beyond: Real
    lead: Real


class Evened(NamedTuple):
    """Soundings without the squint of some paths.

    Attributes:
        points: of those paths, as in `Top`: shape (K, paths, axes + 1).
        gains: in each polarisation, shape (K, paths, polarisations), and 0 where there is none.
        leads: as in `Peaks`.
    """

    samples: Complex
    points: Real
    gains: Complex
    leads: Real


class Squint:
    """For soundings (K, polarisations, chains · beams, subcarriers) at unit noise power.

    Args:
        turn: the radians by which the band's edge turns the fastest elements.
    """

    def __init__(
        self, signal: Signal, noise: Noise, prior: Ranges, delays: Delays, turn: float
    ) -> None:
        self._signal, self._noise, self._prior, self._delays = signal, noise, prior, delays
        self._turn, self.strong = turn, turn > STRONG_SQUINT
        # A path spreads over as many resolutions as its elements' delays do, and is sought there.
        self._lags = np.arange(-1, 1.01, 1 / math.ceil(3 * turn / np.pi + 3)) * (turn / np.pi + 1)
        band = delays.band
        self._nodes = band.quadrature(terms_for(turn, 1e-5))
        self._window = band.quadrature(terms_for(2 * turn + np.pi, 0.1))
        self._signals = self._at(self._nodes.offsets_hz)
        self._spread = np.sqrt(self._nodes.weights)[:, None] * self._nodes.matrix.T

    def _signature(self, points: Real, *, slopes: bool = True) -> Complex:
        """Without the delay: shape (K, 1 + axes, samples, subcarriers), or its first row alone."""
        each = [signal.whole(signal.jets(points)) for signal in self._signals]
        nodes = np.stack(each, axis=-1)[:, : None if slopes else 1]
        whole: Complex = nodes.reshape(-1, len(each)) @ self._spread
        return whole.reshape(*nodes.shape[:3], -1)

    def matters(self, energies: Real) -> Mask:
        """Squint leaves about turn² / 9 of a path's energy outside its narrow-band vector."""
        return np.asarray(self._turn**2 * np.maximum(energies, 150) > 40)

    def evened(self, samples: Complex, used: Mask, rough: Real) -> Evened:
        """Fit the strong paths, one after another. `rough` are the narrow-band angles."""
        delays, (count, polarisations, outputs, _) = self._delays, samples.shape
        points, leads = (
            np.zeros((count, _MOST_PATHS, rough.shape[1] + 1)),
            np.zeros((count, _MOST_PATHS)),
        )
        gains = np.zeros((count, _MOST_PATHS, polarisations), complex)
        rows, left, evened = np.arange(count), samples, samples.copy()
        least = delays.threshold(polarisations * outputs)
        for path in range(_MOST_PATHS):
            place, height = delays.peak(left.reshape(len(rows), -1, used.shape[1]), used[rows])
            more = (self.matters(height) & (height > least)) | (path == 0)
            rows, left, place, height = rows[more], left[more], place[more], height[more]
            if not len(rows):
                break
            waves, own = (
                (delays.waves(place * delays.resolution) * used[rows])[:, None, None],
                used[rows],
            )
            taps = np.vecdot(waves, left) / own.sum(axis=1)[:, None, None]
            axes = np.linalg.eigh(taps @ taps.conj().mT).eigenvectors[:, :, -1]
            top = self._best(_combined(axes, left), own, np.column_stack([rough[rows], place]))
            whole, change = self._shapes(top.points, own)
            size = power(whole.reshape(len(rows), -1)) + TINY
            gain = np.einsum("kvf,kpvf->kp", whole.conj(), left) / size[:, None]
            # A peak that no path within the ranges explains is only taken out of the way.
            inside = (power(gain) * size > np.maximum(height / 2, least)) | (path == 0)
            gain *= inside[:, None]
            left -= (taps * ~inside[:, None, None])[..., None] * waves
            left -= gain[:, :, None, None] * whole[:, None]
            evened[rows] += gain[:, :, None, None] * change[:, None]
            points[rows, path], gains[rows, path], leads[rows, path] = top.points, gain, top.lead
        return Evened(evened, points, gains, leads)

    def strengths(self, evened: Evened, parted: Separated) -> Real:
        """Each evened path's |gain|, at the parted path of its delay: (K, parted, evened)."""
        bins, places = self._delays.bins, parted.delays / self._delays.resolution
        apart = np.abs(wrapped(evened.points[:, None, :, -1] - places[:, :, None], bins))
        apart[parted.scales == 0] = np.inf
        own = (apart < 0.5) & (apart <= apart.min(axis=1, keepdims=True))
        return np.asarray(np.sqrt(power(evened.gains))[:, None] * own)

    def alone(self, evened: Evened, used: Mask, parted: Separated, main: Index) -> Top:
        """The top of the strongest evened path at the main delay, without those at other delays."""
        delays, rows = self._delays, np.arange(len(main))
        at = rows, self.strengths(evened, parted)[rows, main].argmax(axis=1)
        others = parted.shown & (np.arange(parted.shown.shape[1]) != main[:, None])
        vectors = parted.vectors * (others / np.maximum(parted.scales, 1e-6))[:, :, None]
        waves = delays.waves(parted.delays) * (used / np.sqrt(used.sum(axis=1))[:, None])[:, None]
        points, gains = evened.points[at], evened.gains[at] + TINY**0.25
        cleaned = evened.samples - (vectors.mT @ waves).reshape(evened.samples.shape)
        cleaned -= gains[:, :, None, None] * self._shapes(points, used)[1][:, None]
        seen = _combined(polarisation_of(gains), cleaned)
        top = self._climbed(seen, used, points)
        if self.strong:  # a path too close to part moves the top as much as its quadrature shows
            fit = self._fit(seen, used, top.points, 1j)
            shown = np.vecdot(fit.slope, np.vecdot(inverse(fit.fisher), fit.slope[:, None]))
            # One sounding's may be small by chance, so the mean over all of them counts as well.
            usual = np.minimum(shown, 20 * NEAR_TIE).mean() / points.shape[1]
            usual = usual if usual > 1 + SIGNIFICANT * (2 / shown.size) ** 0.5 else 1
            top.fisher[:] /= np.maximum(shown * (shown > 3 * NEAR_TIE), usual)[:, None, None]
        return top._replace(lead=evened.leads[at])

    def _shapes(self, points: Real, used: Mask) -> tuple[Complex, Complex]:
        """The sounding of a path of unit gain, and the change to the carrier's at equal energy."""
        delays, signal, angles = self._delays, self._signal, points[:, :-1]
        waves = (delays.waves(points[:, -1] * delays.resolution) * used)[:, None]
        whole = self._signature(angles, slopes=False)[:, 0] * waves
        plain = signal.whole(signal.jets(angles))[:, 0, :, None] * waves
        sizes = [power(each.reshape(len(each), -1)) + TINY for each in (whole, plain)]
        return whole, plain * np.sqrt(sizes[0] / sizes[1])[:, None, None] - whole

    def _best(self, seen: Complex, used: Real, rough: Real) -> Top:
        """The highest peak near these points' delays, and its lead over any at another angle."""
        first, second, close = self._starts(seen, rough[:, -1] * self._delays.resolution)
        top, lead = self._climbed(seen, used, first), np.full(len(seen), np.inf)
        # The grids' scan knows nothing of the radio's errors, and the rough points do.
        for starts, tried in [
            (second, close),
            (rough, np.full(len(seen), not self._noise.perfect)),
        ]:
            if not len(rows := np.flatnonzero(tried)):
                continue
            other = self._climbed(seen[rows], used[rows], starts[rows])
            behind = other.deviance - top.deviance[rows]
            apart = np.abs(other.points - top.points[rows])[:, :-1] > self._prior.reach
            lead[rows] = np.minimum(lead[rows], np.where(apart.any(axis=1), np.abs(behind), np.inf))
            for field, values in zip(top, other, strict=True):
                field[rows[behind < 0]] = values[behind < 0]
        return top._replace(lead=lead)

    def _starts(self, seen: Complex, delays: Real) -> tuple[Real, Real, Mask]:
        """The highest peak on the grids, its highest rival, and where that could win."""
        window, grids, rows = self._window, self._prior.grids, np.arange(len(seen))
        heard = (seen * self._delays.waves(-delays)[:, None]) @ window.matrix
        first, *others = self._tables
        heard, gains = (
            heard.reshape(len(seen), -1, *first.shape[1:]),
            np.ones((1, len(window.weights))),
        )
        picked = []
        for table, grid in zip(others, grids[1:], strict=True):  # the AoA that collects most
            combined = np.einsum("glq,klmq->kgmq", table.conj(), heard, optimize=True)
            sizes = np.sum(np.abs(table) ** 2, axis=1)
            best = np.argmax(
                power(combined.reshape(*combined.shape[:2], -1)) / sizes.sum(1), axis=1
            )
            heard, gains, picked = combined[rows, best, None], sizes[best], [grid.points[best]]
        sums = (first.conj().transpose(2, 0, 1) @ heard[:, 0].T).T * np.sqrt(window.weights)
        lags = np.exp(
            2j * np.pi * np.outer(window.offsets_hz, self._lags * self._delays.resolution)
        )
        norms = (gains * window.weights) @ np.sum(np.abs(first) ** 2, axis=1).T
        heights = np.abs(sums @ lags) ** 2 / (norms[:, :, None] + TINY)

        found, tops = [], []
        for _ in range(2):
            node, lag = np.divmod(heights.reshape(len(seen), -1).argmax(axis=1), len(self._lags))
            tops.append(heights[rows, node, lag])
            points, places = grids[0].points[node], self._lags[lag]
            found.append(
                np.column_stack([points, *picked, delays / self._delays.resolution + places])
            )
            end = next(iter(self._signal.ends.values()))
            near = np.all(np.abs(grids[0].points - points[:, None]) < end.beamwidth, axis=2)
            heights[near] = 0
        return found[0], found[1], tops[1] > 0.85 * tops[0] - NEAR_TIE

    def _climbed(self, seen: Complex, used: Real, points: Real) -> Top:
        """By Fisher scoring within the ranges. `used` is 1 or 0 for each subcarrier, (K, F)."""
        lower, upper = np.full((2, *points.shape), [[[-np.inf]], [[np.inf]]])
        lower[:, :-1], upper[:, :-1] = self._prior.limits_at(points[:, :-1])
        reach, (count, size) = np.append(self._prior.reach[0], 0.3), points.shape
        top = Top(
            points.copy(),
            np.zeros((count, size, size)),
            np.zeros(count, complex),
            *np.zeros((3, count)),
        )
        rows = np.arange(count)
        for _ in range(_MOST_STEPS):
            here = top.points[rows]
            fit = self._fit(seen[rows], used[rows], here)
            free = np.where(fit.slope > 0, here < upper[rows], here > lower[rows])
            coupled = (free[:, :, None] & free[:, None]) | np.eye(size, dtype=bool)
            move = np.vecdot(inverse(fit.fisher * coupled), (fit.slope * free)[:, None])
            rise = np.vecdot(move, fit.slope) / 2
            move /= np.maximum(np.abs(move / reach).max(axis=1, keepdims=True), 1)
            top.points[rows] = np.clip(here + move, lower[rows], upper[rows])
            top.fisher[rows], top.gain[rows], top.deviance[rows] = (
                fit.fisher,
                fit.gain,
                fit.deviance,
            )
            blocked = ~free * fit.slope**2 / (fit.fisher.diagonal(0, 1, 2) + TINY)
            top.beyond[rows] = blocked.sum(axis=1) / 2
            if not len(rows := rows[rise > 0.1]):
                break
        return top

    def _fit(self, seen: Complex, used: Real, points: Real, phase: complex = 1) -> Fit:
        """`phase` turns the derivatives."""
        delays, angles = self._delays, points[:, :-1]
        jets = self._signature(angles) * used[:, None, None]
        rates = -2j * np.pi * delays.resolution * delays.band.offsets_hz
        jets = np.concatenate([jets, jets[:, :1] * rates], axis=1)
        jets[:, 1:] *= phase
        seen = seen * delays.waves(-delays.resolution * points[:, -1])[:, None]
        return shared_fit(self._signal, self._noise, seen.mT, jets.mT, angles)

    @cached_property
    def _tables(self) -> list[Complex]:
        """Each end on its grid, at the window's nodes: shape (points, outputs, nodes)."""
        scales = self._delays.band.scales(self._window.offsets_hz)
        pairs = zip(self._signal.ends.values(), self._prior.grids, strict=True)
        return [end.across(scales, grid.points, slopes=False)[:, 0] for end, grid in pairs]

    def _at(self, offsets_hz: Real) -> list[Signal]:
        ends = self._signal.ends.items()
        scales = self._delays.band.scales(offsets_hz)
        return [replace(self._signal, ends={n: e.at(scale) for n, e in ends}) for scale in scales]


def polarisation_of(gains: Complex) -> Complex:
    """The unit vector of gains (K, polarisations) that leaves them the stronger one's phase."""
    stronger = np.take_along_axis(gains, np.abs(gains).argmax(axis=1)[:, None], axis=1)
    return np.asarray(normalised(gains) * np.exp(-1j * np.angle(stronger)))


def _combined(axes: Complex, samples: Complex) -> Complex:
    return np.asarray(np.einsum("kp,kpvf->kvf", axes.conj(), samples))
