"""Where else a path may be: a Poisson intensity over angle and SNR, and the beams that test it.

Paths at different angles do not exclude each other, so finding one says nothing of the angles that
the sounding did not cover. With m the chance that a path there would have been missed and Λ its
likelihood ratio, a sounding multiplies the intensity λ by m + (Λ − m) / (1 + t + Σ λ (Λ − m)),
where t is the same term for the tracked path. The likeliest place holds one path or none, so its
expected number r counts as the odds r / (1 − r). Weak evidence for it then adds up over soundings.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays import Region
from pilotbeam._core import Noise
from pilotbeam._core.noise.base import Scan
from pilotbeam._core.vectors import power
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._tracking.beams.designs import REACHES
from pilotbeam._tracking.beams.repertoire import Repertoire
from pilotbeam._tracking.filter.assumptions import FAINTEST
from pilotbeam._tracking.filter.evidence import Detector
from pilotbeam._types import Complex, Index, Mask, Real

# The ratio between neighbouring hypotheses on the SNR. Fading covers what lies between.
_RUNG = 6.0
# The beamwidths on each side of a peak that count as the same place.
_NEIGHBOURHOOD = 3.0
# The share of its best gain at which a window still places a path, and not just hears it.
_MAIN_REGION = 0.25


class Candidate(NamedTuple):
    """For each user, the place where a path is most probable.

    Attributes:
        mass: the expected number of paths about there.
        odds: that this sounding was of one of them.
        others: how much better than noise any path but the tracked one explains the sounding.
        direct: whether the beams had nearly their best gain there.
    """

    point: Index
    mass: Real
    odds: Real
    others: Real
    direct: Mask


class SearchGrid:
    """The intensities of all users. Methods take the numbers of those that they concern.

    An SNR here is a path's power, with the receiver's gain, over the user's *unit*: the noise, or
    more if the rungs would otherwise not reach the usual path.

    Attributes:
        positions: of the grid's points, shape (axes, points).
        best_gain: the usual gain of the narrowest beams.
        highest: the SNR of the top rung.
        user_bytes: what each user's intensities take.
    """

    _intensity: Real

    def __init__(self, repertoire: Repertoire, searched: Region, *, alone: bool = True) -> None:
        """Unless it is `alone`, the grid is one end's part of a grid of pairs, and is coarser."""
        self._repertoire, self._field = repertoire, (field := repertoire.field)
        # Paths just outside the range are hypotheses too, though ten times less likely ones.
        # Otherwise their sidelobes would pass for paths.
        heard = field.widened(searched, _NEIGHBOURHOOD)
        density = 5 if field.axes == 1 and alone else 3
        self._shape = field.manifold.over(heard).grid_shape(density, least=9)
        points = heard.grid(self._shape)
        self.positions, self._angles = field.positions(points), field.axes
        inside = self._inside = np.isclose(searched.clip(points), points).all(axis=1)
        self._prior = (np.where(inside, 1, 0.1) / inside.sum()).astype(np.float32)
        self._responses = field.values(self.positions).astype(np.complex64)
        self._nodes = field.node(self.positions)
        # The mean share of a path's energy that the nearest point leaves unexplained.
        self._grid_loss = field.axes * (np.pi / density) ** 2 / 36
        self._widths = field.widths[:, self._nodes]

        narrowest = repertoire.choice[1, self._nodes]
        self._direct = np.concatenate(
            [
                power((self._responses[part, None] @ repertoire.weights(narrowest[part]))[:, 0])
                for part in self._parts(len(narrowest))
            ]
        )
        self.best_gain = float(np.median(self._direct[inside]))
        self._windows = self._candidates(searched)
        gains = np.vstack(
            [
                power(self._signatures(repertoire.weights(self._windows[part])))
                for part in self._parts(len(self._windows))
            ]
        )
        levels, peaks = repertoire.levels[self._windows], gains.max(axis=1)
        self._levels = np.unique(levels)
        self._level_gains = np.array([np.median(peaks[levels == n]) for n in self._levels])
        # From what the narrowest beams barely show to what the widest show clearly, or more.
        self._span = self.best_gain / peaks.min()
        self._lay_rungs()
        # The information in a sounding, which is linear in the energy below what can be detected.
        # A strong path shows in the sidelobes too, but only a window's main region places it.
        gains *= self._main(gains)
        self._information, self._gains = self._informative(gains), None if alone else gains

    def _lay_rungs(self) -> None:
        rungs = _RUNG ** np.arange(max(round(math.log(self._span * _RUNG, _RUNG)), 1) + 1)
        self._rungs = (FAINTEST / self.best_gain * rungs).astype(np.float32)[:, None]
        self.highest, self.user_bytes = self._rungs[-1].item(), 4 * len(rungs) * len(self._prior)

    def _informative(self, gains: Real) -> Real:
        """From gains (windows, points) to the information, shape (rungs · points, windows)."""
        energies = (gains[:, None] * self._rungs).reshape(len(gains), -1)
        return np.ascontiguousarray(np.log1p(energies / FAINTEST).T, np.float32)

    def blank(self, users: int) -> "SearchGrid":
        """The same grid, for so many users of whom nothing is expected yet."""
        grid = copy.copy(self)
        grid._intensity = np.zeros((users, len(self._rungs), len(self._prior)), np.float32)
        return grid

    def adopt(self, users: Index, other: "SearchGrid") -> None:
        self._intensity[users] = other._intensity

    def batches(self, count: int) -> list[slice]:
        """Of so many users, those that the methods should be given at once, to bound the memory."""
        size = 4 * CHUNK_VALUES // self.user_bytes + 1
        return [slice(start, start + size) for start in range(0, count, size)]

    def expect(self, users: Index, snr: Real, centres: Real, halves: Real, mass: Real) -> None:
        """Add so many paths within `halves` of `centres`."""
        for some in self.batches(len(users)):
            inside = self._within(centres[:, some], np.maximum(halves[:, some], 0.5))
            shares = inside * (mass[some] / np.maximum(inside.sum(axis=1), 1))[:, None]
            self._intensity[users[some]] += self._snr_prior(snr[some]) * shares[:, None]

    def renew(self, users: Index, snr: Real, chance: Real) -> None:
        """Let a step of motion pass, in which with this chance a path has appeared anywhere."""
        grid = self._intensity[users].reshape(len(users), -1, *self._shape)
        for axis in range(2, grid.ndim):
            line = grid.swapaxes(0, axis)
            flow = (line[1:] - line[:-1]) / 3
            line[:-1] += flow
            line[1:] -= flow
        intensity = grid.reshape(len(users), -1, len(self._prior))
        lack = np.maximum(self._snr_prior(snr) * self._prior - intensity, 0)
        self._intensity[users] = intensity + lack * _column(chance)

    def exclude(self, users: Index, centres: Real) -> None:
        """Remove what lies within a beamwidth of paths that are known."""
        self._intensity[users] *= ~self._within(centres, self.widths_at(centres))[:, None]

    def widths_at(self, positions: Real) -> Real:
        return np.asarray(self._field.widths[:, self._field.node(positions)])

    def wrapped(self, positions: Real) -> Real:
        return self._field.wrapped(positions)

    def observe(
        self,
        users: Index,
        noise: Noise,
        weights: list[Complex],
        seen: Complex,
        detector: Detector,
        scales: tuple[Real, Real],
        tracked: Real,
    ) -> Candidate:
        """Take soundings (users, samples) at unit noise power, made with each end's `weights`.

        Args:
            scales: each user's unit over the noise, and its usual SNR.
            tracked: how much better than no path the tracked one explains each sounding.
        """
        (unit, snr), energy = scales, noise.energy(seen)
        # A path between the grid's points leaves a residual, which counts as noise.
        lost = self._grid_loss * noise.fineness / 2 / detector.excess + noise.leaked_share(
            seen.shape[1]
        )
        gains, (total, explained, sensitivity) = self._scan(noise, weights, seen, 1 + energy * lost)
        absence = noise.absent(seen, detector.excess, 1 + energy * lost)
        left = np.maximum(total[:, None] - explained, 0).astype(np.float32)[:, None]
        # The top rung stands for all stronger paths.
        snrs = self._rungs * _column(unit)
        strongest = np.maximum(snr * unit, energy / gains.max(axis=1) / 2)
        snrs[:, -1, 0] = np.maximum(snrs[:, -1, 0], strongest)
        expected = snrs * (gains * sensitivity).astype(np.float32)[:, None]
        costs = detector.path_cost(left, explained[:, None], expected, absence.dimensions)
        ratios = _column(detector.no_path_cost(absence)) - costs
        # Real sidelobes differ from the model's. So whatever was heard may be one, and silence in
        # them hardly rules a path out.
        expected /= _column(detector.excess)
        heard = np.maximum(absence.total / detector.excess / absence.dimensions, 1)
        aside = np.minimum(expected, 1) / _column(heard)
        expected = np.where(self._main(gains)[:, None], expected, aside)
        # What no single path explains could hide another.
        clutter = np.maximum(left.min(axis=(1, 2)) / absence.dimensions / detector.excess, 1)
        found, others = self._weigh(users, ratios, expected, clutter, tracked)

        point, near, mass = self._likeliest(self.chances(users))
        share = np.vecdot(found.sum(axis=1, dtype=float), near)
        direct = gains[np.arange(len(users)), point] > _MAIN_REGION * self._direct[point]
        return Candidate(point, mass, share / np.maximum(1 - share, 1e-6), others, direct)

    def _scan(
        self, noise: Noise, weights: list[Complex], seen: Complex, blur: Real
    ) -> tuple[Real, Scan]:
        """The beams' gain at each point, and how well a path there explains the soundings."""
        gains, matched = self._matched(weights[0])
        return gains, noise.scan(seen, matched, blur)

    def _matched(self, weights: Complex) -> tuple[Real, Complex]:
        signatures = self._signatures(weights)
        gains = power(signatures) + np.float32(1e-20)
        return gains, (signatures.conj() * (gains**-0.5)[:, :, None]).mT

    def chances(self, users: Index) -> Real:
        """The expected number of paths at each point, shape (users, points)."""
        return np.asarray(self._intensity[users].sum(axis=1))

    def _weigh(
        self, users: Index, ratios: Real, expected: Real, clutter: Real, tracked: Real
    ) -> tuple[Real, Real]:
        """Update the intensities from log Λ. Return each path's chance to be what was heard, and
        the sum of λ (Λ − m).
        """
        # Ratios are counted against the greatest, which single precision could not hold.
        top = np.maximum(ratios.max(axis=(1, 2)), 0).astype(float)
        unit, intensity = np.exp(-np.minimum(top, 600)), self._intensity[users]
        found = np.exp(np.maximum(ratios - _column(top), -60))
        found -= _column(np.maximum(unit, 1e-26)) / (1 + expected)
        _, near, mass = self._likeliest(intensity.sum(axis=1))
        odds = 1 / (1 - near * np.minimum(mass, 0.9)[:, None])
        found = np.maximum(found, 0) * intensity * odds.astype(np.float32)[:, None]
        others = found.sum(axis=(1, 2), dtype=float)
        found /= _column(np.minimum(unit * (1 + tracked) + others + 1e-35, 1e30))
        self._intensity[users] = intensity / (1 + expected / _column(clutter)) + found
        return found, others / unit

    def choose(self, users: Index, bar: Real, last: Index) -> tuple[Index, Real]:
        """The most informative windows, and their information about paths above the SNR `bar`.

        Args:
            last: the windows just sent. Another is taken, which has other ambiguities.
        """
        chances = np.exp(-np.minimum(bar[:, None, None] / self._rungs / 2, 50)).astype(np.float32)
        chances[:, -1] = 1
        intensity = self._intensity[users] * chances
        values = self._values(intensity)
        values[self._windows == last[:, None]] /= 2
        windows, values = self._windows[values.argmax(axis=1)], values.max(axis=1)
        marginal = intensity.sum(axis=1)
        if marginal.sum(axis=1).max() < 0.5:
            return windows, values

        # A place that is more likely than not is put to the test with beams that just cover it.
        point = marginal.argmax(axis=1)
        widths = self._widths[:, point]
        apart = self._apart(self.positions[:, point])
        marginal *= np.all(np.abs(apart) <= _NEIGHBOURHOOD * widths[:, :, None], axis=0)
        mass = marginal.sum(axis=1) + 1e-30
        # In a patch, the thin chance of other paths all around would keep the beams wide for good.
        # Squares discount it, and leave an even spread as it is.
        shares = marginal**self._angles
        shares /= shares.sum(axis=1, keepdims=True) + 1e-30
        mean, square = np.vecdot(apart, shares), np.vecdot(apart**2, shares)
        # An even spread over ±r has the variance r² / 3.
        reaches = 3 * (square - mean**2) / widths**2
        covering = self._covering(self.positions[:, point] + mean, reaches)
        return np.where(mass > 0.5, covering, windows), np.where(mass > 0.5, np.inf, values)

    def _values(self, intensity: Real) -> Real:
        """The information that each of the windows would give, shape (users, windows)."""
        return np.asarray(intensity.reshape(len(intensity), -1) @ self._information)

    def _covering(self, centres: Real, squared_reaches: Real) -> Index:
        levels = np.maximum((REACHES[:-1] ** 2).searchsorted(squared_reaches.max(axis=0)), 1)
        return np.asarray(self._repertoire.choice[levels, self._field.node(centres)])

    def widest(self, snr: Real, positions: Real) -> Index:
        """The widest windows about some positions that would still show paths of this SNR there."""
        levels = np.max(self._levels * (snr[:, None] * self._level_gains > FAINTEST), axis=1)
        return np.asarray(self._repertoire.choice[levels, self._field.node(positions)])

    def _main(self, gains: Real) -> Mask:
        """Where windows, (windows, points), come nearest to the gain of the narrowest ones."""
        shares = gains / (self._direct + 1e-30)
        return np.asarray(shares > _MAIN_REGION * np.max(shares * self._inside, axis=1)[:, None])

    def _likeliest(self, chances: Real) -> tuple[Index, Mask, Real]:
        """Each user's likeliest point, the points about it, and their expected number of paths."""
        point = chances.argmax(axis=1)
        near = self._within(self.positions[:, point], REACHES[1] * self._widths[:, point])
        return point, near, np.vecdot(chances, near)

    def _snr_prior(self, snr: Real) -> Real:
        """Cauchy's distribution in the logarithm, half a rung wide: shape (users, rungs, 1)."""
        snr = np.clip(snr, self._rungs[0], self._rungs[-1])[:, None, None]
        weights = 1 / (1 + (2 * np.log(self._rungs / snr) / math.log(_RUNG)) ** 2)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)

    def _within(self, centres: Real, halves: Real) -> Mask:
        return np.asarray((np.abs(self._apart(centres)) <= halves[:, :, None]).all(axis=0))

    def _apart(self, centres: Real) -> Real:
        """Shape (axes, users, points)."""
        return self.wrapped(self.positions[:, None] - centres[:, :, None])

    def _signatures(self, weights: Complex) -> Complex:
        """Shape (windows, points, beams)."""
        return np.asarray(self._responses @ weights.astype(np.complex64))

    def _parts(self, count: int) -> list[Index]:
        return np.array_split(np.arange(count), count * self._responses.shape[1] // 100_000 + 1)

    def _candidates(self, searched: Region) -> Index:
        """Windows of each width that overlap well, but for narrow ones that would be too many."""
        field, repertoire, found = self._field, self._repertoire, []
        cells, widest = field.manifold.over(searched).cells, int(repertoire.levels.max())
        for level in range(min(2, widest), widest + 1):
            counts = np.ceil(cells / REACHES[level] * (2 if field.axes == 1 else 1)) + 1
            if level == widest or counts.prod() * len(self._nodes) < CHUNK_VALUES:
                centres = field.positions(searched.grid(tuple(counts.astype(int) | 1)))
                found.append(repertoire.nearest(level, centres))
        return np.unique(np.concatenate(found))


def _column(values: Real) -> Real:
    """One for each user, in the shape and the precision of intensities."""
    return values.astype(np.float32)[:, None, None]
