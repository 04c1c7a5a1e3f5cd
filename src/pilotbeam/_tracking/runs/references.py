"""Plainer trackers to compare with. Each starts from the scenario's range, as the real one does."""

from abc import ABC, abstractmethod

import numpy as np

from pilotbeam._bounds.scores import Reception
from pilotbeam._core.peaks import peaks
from pilotbeam._core.prior import Prediction
from pilotbeam._core.recorded import soundings_of
from pilotbeam._core.signal import Grid, Signal
from pilotbeam._core.vectors import power
from pilotbeam._scenario import Link
from pilotbeam._search.baselines import strongest, usual
from pilotbeam._search.layouts import layouts
from pilotbeam._search.spaces import on_hardware
from pilotbeam._simulation.channel import Channel
from pilotbeam._tracking.beams.designs import beam_count
from pilotbeam._tracking.extent import transmit_extent
from pilotbeam._tracking.field import Field
from pilotbeam._tracking.runs.report import TrackErrors, errors_of
from pilotbeam._tracking.tracker import Tracker
from pilotbeam._types import Complex, Index, Real

# Followers try these spacings of their beams, in beamwidths, on so many of the runs.
_SPACINGS, _TUNING_RUNS = np.geomspace(0.25, 1.6, 9), 3


class MatchedTracker(Tracker):
    """The same filter and search, with matched beams at their best spacing for each window."""

    @staticmethod
    def _designer(link: Link, _: Complex | None) -> Complex:
        beams = link.scenario.beams
        assert beams is not None
        return strongest(usual(link), link, beams, by_real_error=True).weights


class _Follower(ABC):
    """Matched beams about the last estimate, with no filter, for several runs at once.

    Attributes:
        position: the last estimates, shape (axes, runs).
    """

    def __init__(self, link: Link, spacings: Real) -> None:
        """Each run's beams are so many beamwidths apart."""
        self._link, self._extent = link, transmit_extent(link.scenario)
        field = self.field = Field(link.tx, self._extent.followed)
        self._across = beam_count(link) ** (1 / field.axes)
        reach = self._reach = spacings * (self._across - 1) / 2
        square = link.tx.over(link.tx.region.resized(-np.ones(field.axes), np.ones(field.axes)))
        self._layout = next(layouts(square, beam_count(link), (1.0,))).T[:, None] * reach[:, None]
        self.position = field.positions(link.tx.region.centre[None]).repeat(len(spacings), axis=1)
        self._cover(self.position, link.tx.region.width[:, None] / field.unit / 2 / reach)

    @classmethod
    def at_its_best(cls, link: Link, channel: Channel, truth: Real, runs: int) -> TrackErrors:
        """At the spacing with the least RMSE on this very channel, errors capped at a beamwidth."""
        seeds = link.scenario.seed + np.arange(runs)
        tried = seeds[:_TUNING_RUNS]
        angles = cls(link, _SPACINGS.repeat(len(tried)))._over(
            channel, np.tile(tried, len(_SPACINGS))
        )
        each, cap = np.split(angles, len(_SPACINGS)), np.degrees(link.tx.beamwidth.max())
        errors = np.array([errors_of(run[None], truth).error_deg for run in angles])
        best = np.nansum(np.minimum(errors, cap).reshape(len(each), -1) ** 2, axis=1).argmin()
        if runs == len(tried):
            return errors_of(each[best], truth)
        return errors_of(cls(link, np.full(runs, _SPACINGS[best]))._over(channel, seeds), truth)

    def _over(self, channel: Channel, seeds: Index) -> Real:
        """The estimates in degrees, shape (runs, steps, angles)."""
        link, rngs, angles = self._link, [np.random.default_rng(seed) for seed in seeds], []
        for step in range(channel.steps):
            samples = channel.sounder(step, rngs, tap=True)(self.weights)
            soundings = soundings_of(link.radio, samples, link.chains, self.weights.shape[2], None)
            self._take(link.whitened(soundings))
            angles.append(self.field.degrees(self.position, np.zeros(1))[0])
        return np.moveaxis(np.array(angles), 2, 0)

    @abstractmethod
    def _take(self, soundings: Complex) -> None:
        """Move `position` and `weights` on."""

    def _cover(self, centres: Real, scales: Real) -> None:
        self._aims = centres[:, :, None] + self._layout * scales[:, :, None]
        self._halves = self._reach * scales
        self.weights = self._aimed(self._responses(self._aims))

    def _aimed(self, responses: Complex) -> Complex:
        """For each run, matched beams or those of a book that are strongest in their directions."""
        runs, beams, elements = responses.shape
        if (book := self._link.book) is None:
            sent = on_hardware(responses.reshape(-1, elements).conj().T, self._link) * np.sqrt(runs)
            return np.asarray(sent.reshape(elements, runs, beams).swapaxes(0, 1))
        gains, places = np.abs(responses @ book), []
        for beam in range(beams):
            places.append(gains[:, beam].argmax(axis=1))
            gains[np.arange(runs), :, places[-1]] = -1
        return np.asarray(book[:, places].transpose(2, 0, 1) / np.sqrt(beams))

    def _responses(self, positions: Real) -> Complex:
        """From (axes, runs, points) to (runs, points, elements)."""
        flat = self.field.values(positions.reshape(len(positions), -1))
        return flat.reshape(*positions.shape[1:], -1)

    def _widths(self, positions: Real) -> Real:
        return np.asarray(self.field.widths[:, self.field.node(positions)])


class Unfiltered(_Follower):
    """Maximum likelihood on each sounding alone. It never searches."""

    def _take(self, soundings: Complex) -> None:
        field, halves, runs = self.field, self._halves, len(soundings)
        if soundings.shape[1] > 1:  # combined toward whichever AoA gives the most energy
            _, sizes, rows = np.linalg.svd(soundings, full_matrices=False)
            soundings = sizes[:, :1, None] * rows[:, :1]
        positions = self.position[:, :, None] + halves[:, :, None] * field.offsets[:, None]
        points = field.points(positions.reshape(field.axes, -1)).reshape(runs, -1, field.axes)
        grids, flat = [Grid.of(field.manifold, points, self.weights)], np.zeros(points.shape[:2])
        prior = Prediction(
            grids, [np.arange(runs)], [flat], (halves * field.unit).T / 8, np.ones(runs)
        )
        signal = Signal({"aod": field.manifold}, self.weights)
        best = field.positions(
            peaks(signal, self._link.noise, prior, soundings, rivals=False).points
        )
        best = np.clip(best, self.position - halves, self.position + halves)
        self.position = self.field.inside(best)
        self._cover(self.position, self._widths(self.position))


class StrongestBeam(_Follower):
    """The strongest of the beams. Without one it sweeps the search range."""

    def __init__(self, link: Link, spacings: Real) -> None:
        super().__init__(link, spacings)
        beams, chains, searched = beam_count(link), link.chains, link.tx.over(self._extent.searched)
        self._sweep = self.field.positions(searched.grid(1 / self._across))
        self._next = np.zeros(len(spacings), int)
        middle = link.tx.values(link.tx.region.centre[None])
        best = float(np.abs(middle @ self._aimed(middle[None])[0]).item() ** 2)
        expected = link.snr * best * Reception.of(link).gain / beams
        self._threshold = chains + max(5 * chains**0.5, expected / 8)

    def _take(self, soundings: Complex) -> None:
        powers = power(soundings.mT)
        heard = powers.max(axis=1) > self._threshold
        best = self.field.inside(self._aims[:, np.arange(len(powers)), powers.argmax(axis=1)])
        self.position = np.where(heard, best, self.position)
        centres = np.where(heard, best, self._sweep[:, self._next % self._sweep.shape[1]])
        self._next += ~heard
        self._cover(centres, np.where(heard, 1, 2) * self._widths(centres))
