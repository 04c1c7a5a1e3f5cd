"""The search at both ends, for a receiver that is steered too.

Silence says nothing of the AoAs that the receiver did not face. So the intensity is one over pairs
of an AoD and an AoA, of which the AoA runs fastest, and a window is a pair of the ends' windows.
"""

import numpy as np

from pilotbeam._core import Noise
from pilotbeam._core.noise.base import Scan
from pilotbeam._core.vectors import power
from pilotbeam._tracking.filter.assumptions import FAINTEST
from pilotbeam._tracking.filter.search import SearchGrid
from pilotbeam._types import Complex, Index, Real


class PairGrid(SearchGrid):
    """Of two ends' own grids. `flat` says whether the noise needs a sounding as one vector."""

    def __init__(self, tx: SearchGrid, rx: SearchGrid, *, flat: bool) -> None:
        self._angles = max(tx._angles, rx._angles)
        self._tx, self._rx, self._flat, self._split = tx, rx, flat, len(tx.positions)
        first, second = np.divmod(np.arange(len(tx._prior) * len(rx._prior)), len(rx._prior))
        self.positions = np.vstack([tx.positions[:, first], rx.positions[:, second]])
        self._widths = np.vstack([tx._widths[:, first], rx._widths[:, second]])
        self._inside = np.outer(tx._inside, rx._inside).ravel()
        self._prior = tx._prior[first] * rx._prior[second]
        self._direct = tx._direct[first] * rx._direct[second]
        self._shape, self._grid_loss = tx._shape + rx._shape, (tx._grid_loss + rx._grid_loss) / 2
        self.best_gain, self._span = tx.best_gain * rx.best_gain, tx._span * rx._span
        self._lay_rungs()

        # Within its main region, a receive window is taken to have the usual gain of its width.
        assert tx._gains is not None
        assert rx._gains is not None
        levels, self._tables = rx._repertoire.levels[rx._windows], []
        for level in rx._levels:
            gains = rx._gains[levels == level]
            usual = np.median(gains[gains > 0])
            shares = np.minimum(gains / usual, 1).T.astype(np.float32)
            self._tables.append((shares, self._informative(tx._gains * usual)))
        theirs = rx._windows[np.argsort(levels, kind="stable"), None]
        self._windows = tx._repertoire.paired(tx._windows, theirs).ravel()

    def widths_at(self, positions: Real) -> Real:
        own, other = positions[: self._split], positions[self._split :]
        return np.vstack([self._tx.widths_at(own), self._rx.widths_at(other)])

    def wrapped(self, positions: Real) -> Real:
        own, other = positions[: self._split], positions[self._split :]
        return np.concatenate([self._tx.wrapped(own), self._rx.wrapped(other)])

    def widest(self, snr: Real, positions: Real) -> Index:
        """The two ends share the gain that there is to spare."""
        tx, rx, split = self._tx, self._rx, self._split
        each = np.sqrt(snr * self.best_gain * FAINTEST)
        own = tx.widest(each / tx.best_gain, positions[:split])
        return tx._repertoire.paired(own, rx.widest(each / rx.best_gain, positions[split:]))

    def _covering(self, centres: Real, squared_reaches: Real) -> Index:
        own = self._tx._covering(centres[: self._split], squared_reaches[: self._split])
        other = self._rx._covering(centres[self._split :], squared_reaches[self._split :])
        return self._tx._repertoire.paired(own, other)

    def _values(self, intensity: Real) -> Real:
        grid = intensity.reshape(len(intensity), -1, len(self._rx._prior))
        values = [(grid @ shares).mT @ table for shares, table in self._tables]
        return np.concatenate(values, axis=1).reshape(len(grid), -1)

    def _scan(
        self, noise: Noise, weights: list[Complex], seen: Complex, blur: Real
    ) -> tuple[Real, Scan]:
        (own, tx), (other, rx) = self._tx._matched(weights[0]), self._rx._matched(weights[1])
        count, gains = len(seen), (own[:, :, None] * other[:, None]).reshape(len(seen), -1)
        if self._flat:
            pairs = rx[:, :, None, None] * tx[:, None, :, :, None]
            return gains, noise.scan(seen, pairs.reshape(*seen.shape, -1), blur)
        # Combined toward each AoA, a sounding is a vector over the transmitter's beams.
        combined, aoas = rx.mT @ seen.reshape(count, rx.shape[1], -1), rx.shape[2]
        vectors = combined.reshape(count * aoas, -1)
        explained = noise.scan(vectors, tx.repeat(aoas, axis=0), blur.repeat(aoas)).explained
        explained = explained.reshape(count, aoas, -1).mT.reshape(count, -1)
        return gains, Scan(power(seen) / blur, explained, 1 / blur[:, None])
