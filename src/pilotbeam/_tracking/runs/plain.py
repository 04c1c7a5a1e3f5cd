"""The two plain trackers of fixed beams, with the settings that serve a given log best.

Each sounds the beams around a centre, some stride apart. One centre is the last strongest beam, and
the other the power-weighted mean of the last beams. Either the centre or the strongest beam serves.
At the start, and when all its beams are below a threshold, a tracker scans every fourth beam, over
as many steps as that takes.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from pilotbeam._types import Index, Real

_SCAN_STRIDE = 4
_STRIDES = (1, 2, 3, 4, 6, 8)
# The thresholds that are tried, as quantiles of the reports.
_WEAK = (0, 0.25, 0.5, 0.65, 0.8, 0.9, 0.95)
# The weights are the powers to this exponent. Higher ones make up for a floor under the reports.
EXPONENTS = {"strongest beam": (np.inf,), "weighted centre": (1.0, 2.0, 4.0, 8.0, 16.0)}


class Plain:
    """For a log `levels_db` (rows, book), of which each step sounds so many `beams`.

    Args:
        aims: where each beam of the book points, shape (book, angles).
        rows: those of each drive in turn, shape (steps, drives), and −1 after a drive's end.
    """

    def __init__(self, aims: Real, beams: int, levels_db: Real, rows: Index) -> None:
        from scipy.spatial import KDTree

        size, axes = aims.shape
        # Places count beams: by rank along one angle, and by their typical spacing across two.
        order = np.lexsort(aims.T)
        places = np.argsort(order)[:, None].astype(float)
        if axes > 1:
            gaps = KDTree(distinct := np.unique(aims, axis=0)).query(distinct, [2])[0]
            places = aims / min(np.median(gaps), np.pi)
        self._places, self._tree, self._rows = places, KDTree(places), rows
        self._levels = np.nan_to_num(levels_db, nan=np.nanmin(levels_db) - 100)
        self._thresholds = np.nanquantile(levels_db, _WEAK)
        lattice = np.array(list(product(range(-beams, beams + 1), repeat=axes)))
        offsets = lattice[np.argsort(np.sum(lattice**2, axis=1), kind="stable")[:beams]]
        sides = (1, -1) if offsets.sum(axis=0).any() else (1,)
        self._around = np.array([self._near(offsets * s * k) for s in sides for k in _STRIDES])
        steps = -(-size // (_SCAN_STRIDE * beams))
        scanned = order[((np.arange(steps * beams) + 0.5) * size / steps / beams).astype(int)]
        self._scan = scanned.reshape(beams, steps).T  # each step spans the book

    def served(self, exponents: tuple[float, ...], lost_db: Real) -> Index:
        """The beam in each step, (steps, drives), at the settings with the least of `lost_db`."""
        choices = range(len(self._around)), self._thresholds, (0, 1), exponents
        settings = np.array(list(product(*choices)))
        lost = np.vstack([np.nan_to_num(lost_db), 0 * self._levels[:1]])  # the row −1 costs nothing
        total = sum(
            lost[rows, beams] for rows, beams in zip(self._rows, self._run(settings), strict=True)
        )
        way, best = divmod(np.sum(total, axis=2).argmin(), len(settings))
        return np.array([beams[way, 0] for beams in self._run(settings[[best]])])

    def _near(self, offsets: Real) -> Index:
        """For each beam, different beams nearest these offsets from it: shape (book, offsets)."""
        count = len(offsets)
        near = np.asarray(self._tree.query(self._places[:, None] + offsets, range(1, count + 1))[1])
        chosen = near[:, :, 0].copy()
        for i in range(1, count):
            free = (near[:, i, :, None] != chosen[:, None, :i]).all(axis=2)
            chosen[:, i] = near[np.arange(len(near)), i, free.argmax(axis=1)]
        return chosen

    def _run(self, settings: Real) -> Iterator[Index]:
        """In each step, the strongest beam and the centre: shape (2, settings, drives)."""
        stride, threshold, hasty, exponent = settings.T[:, :, None]
        shape, last = (len(settings), self._rows.shape[1]), len(self._scan) - 1
        centre, turn, best = np.zeros(shape, int), np.zeros(shape, int), np.full(shape, -np.inf)
        for rows in self._rows:
            scans = turn >= 0
            around = self._around[stride.astype(int), centre]
            sent = np.where(scans[..., None], self._scan[turn], around)
            heard = self._levels[rows[:, None], sent]
            top = heard.max(axis=2)
            strongest = np.take_along_axis(sent, heard.argmax(axis=2)[..., None], axis=2)[..., 0]
            found = strongest
            if np.isfinite(exponent).all():
                weights = 10 ** (exponent[..., None] * (heard - top[..., None]) / 10)
                mean = (weights[..., None, :] @ self._places[sent])[..., 0, :]
                nearest = self._tree.query(mean / weights.sum(axis=2, keepdims=True))[1]
                found = np.where(scans, found, nearest)
            weak = top < threshold
            centre = np.where(~scans | (top > best), found, centre)
            best = np.where(scans, np.maximum(best, top), -np.inf)
            # A hasty scan ends at the first beam that is not weak.
            goes_on = (turn < last) & (weak | (hasty == 0))
            turn = np.where(scans, np.where(goes_on, turn + 1, -1), np.where(weak, 0, -1))
            yield np.array([np.where(scans, centre, strongest), centre])
