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
from pilotbeam._tracking.beams.designs import beam_count
from pilotbeam._tracking.extent import transmit_extent
from pilotbeam._tracking.field import Field
from pilotbeam._tracking.tracker import Tracker
from pilotbeam._types import Complex, Real

# For four beams or more across: ±3° with 32 elements at half a wavelength.
_UNFILTERED_REACH = 0.811


class MatchedTracker(Tracker):
    """The same filter and search, with matched beams at their best spacing for each window."""

    @staticmethod
    def _designer(link: Link) -> Complex:
        beams = link.scenario.beams
        assert beams is not None
        return strongest(usual(link), link, Reception(), beams, by_real_error=True).weights


class _Follower(ABC):
    """Matched beams about the last estimate, with no filter, for several runs at once.

    Attributes:
        position: the last estimates, shape (axes, runs).
    """

    def __init__(self, link: Link, runs: int, reach: float) -> None:
        self._link, self._extent = link, transmit_extent(link.scenario)
        field = self.field = Field(link.tx, self._extent.followed)
        square = link.tx.over(link.tx.region.resized(-np.ones(field.axes), np.ones(field.axes)))
        self._layout = next(layouts(square, beam_count(link), (1.0,))).T[:, None] * reach
        self._reach = reach
        self.position = field.positions(link.tx.region.centre[None]).repeat(runs, axis=1)
        self._cover(self.position, link.tx.region.width[:, None] / field.unit / 2 / reach)

    def update(self, samples: Complex) -> None:
        """Move `position` and `weights` on."""
        link = self._link
        soundings = soundings_of(link.radio, samples, link.chains, self.weights.shape[2], None)
        self._take(link.whitened(soundings))

    @abstractmethod
    def _take(self, soundings: Complex) -> None: ...

    def _cover(self, centres: Real, scales: Real) -> None:
        self._aims = centres[:, :, None] + self._layout * scales[:, :, None]
        self._halves = self._reach * scales
        self.weights = np.array([self._aimed(r) for r in self._responses(self._aims)])

    def _aimed(self, responses: Complex) -> Complex:
        """Matched beams, or those of a book that are strongest in their directions."""
        if (book := self._link.book) is None:
            return on_hardware(responses.conj().T, self._link)
        gains, places = np.abs(responses @ book), []
        for row in gains:
            places.append(row.argmax())
            gains[:, places[-1]] = -1
        return np.asarray(book[:, places] / np.sqrt(len(places)))

    def _responses(self, positions: Real) -> Complex:
        """From (axes, runs, points) to (runs, points, elements)."""
        flat = self.field.values(positions.reshape(len(positions), -1))
        return flat.reshape(*positions.shape[1:], -1)

    def _widths(self, positions: Real) -> Real:
        return np.asarray(self.field.widths[:, self.field.node(positions)])


class Unfiltered(_Follower):
    """Maximum likelihood on each sounding alone. It never searches."""

    def __init__(self, link: Link, runs: int) -> None:
        axes = link.tx.region.dimension
        across = beam_count(link) ** (1 / axes)
        super().__init__(link, runs, _UNFILTERED_REACH * float(np.clip((across - 1) / 3, 0.45, 1)))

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
    """The strongest of beams half a beamwidth apart. Without one it sweeps the search range."""

    def __init__(self, link: Link, runs: int) -> None:
        beams, chains = beam_count(link), link.chains
        across = beams ** (1 / link.tx.region.dimension)
        super().__init__(link, runs, (across - 1) / 4)
        self._sweep = self.field.positions(link.tx.over(self._extent.searched).grid(1 / across))
        self._next = np.zeros(runs, int)
        middle = link.tx.values(link.tx.region.centre[None])
        best = float(np.abs(middle @ self._aimed(middle)).item() ** 2)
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
