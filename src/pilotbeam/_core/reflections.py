"""The posterior of the main path when one more path may be there, from anywhere.

A reflection has a Gaussian gain, and is likeliest within a few beamwidths of the main path. Its
direction is summed over the cells of a grid. Linearised about the present fit, a reflection of the
relative gain ρ in a cell changes the deviance by

    a |ρ|² + Re(b ρ²) − 2 Re(conj(c) ρ),

and that gives each cell's evidence in closed form. It picks a few cells, each with a known chance,
and `Multipath` fits those in full. Weighted by their evidence over that chance, the fits are a
mixture of Gaussians that stands for the whole posterior.
"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays import Geometry, Manifold
from pilotbeam._arrays.geometry import direction_frame
from pilotbeam._arrays.region import wrapped
from pilotbeam._arrays.table import FittedTable
from pilotbeam._core.learning import CERTAIN
from pilotbeam._core.mixture import Mixture, mixture, placed
from pilotbeam._core.multipath import Fitted, Multipath, ratios_of, states_of
from pilotbeam._core.noise.base import Noise
from pilotbeam._core.noise.gaussian import Gaussian
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import normalised
from pilotbeam._types import Complex, Index, Mask, Real

# Unless the scenario or the log says otherwise, a reflection is 6 dB down.
USUAL_STRENGTH = 0.25
# In beamwidths: walls throw reflections this far from the main path, and floors hardly at all.
SPREADS = (2.0, 0.5, 0.1)
# Up to so many cells are fitted in full, and a reflection of so large a |ρ| is strong.
_FITS, _STRONG = 10, 0.4
_MOST_CELLS, _MOST_TRIED = 20_000, 100


class Scanned(NamedTuple):
    """Every cell under the linearised model, each of shape (K, cells).

    Attributes:
        prior: the cell's share of the reflections.
        rise, volume: the deviance that its best reflection saves, and what that costs in evidence.
        ratios: that reflection's ρ.
    """

    prior: Real
    rise: Real
    volume: Real
    ratios: Complex

    @property
    def odds(self) -> Real:
        """The logarithm of the evidence for one more path over that for none, shape (K,)."""
        logs = self.rise - self.volume
        top = logs.max(axis=1)
        return np.asarray(top + np.log(np.vecdot(self.prior, np.exp(logs - top[:, None])) + 1e-30))


class Reflections:
    """The cells of one signal.

    Attributes:
        steps: their size along each axis.
    """

    def __init__(self, signal: Signal) -> None:
        self.signal, ends = signal, list(signal.ends.values())
        most = round(_MOST_CELLS ** (1 / len(ends))) if ends[1:] else 1200
        self._points, steps = zip(*(_cells(end, most) for end in ends), strict=True)
        self.steps = np.hstack(steps)
        pairs = zip(ends, self._points, strict=True)
        self._tables = [end.values(points).T.astype(np.complex64) for end, points in pairs]
        self.size = int(np.prod([len(points) for points in self._points]))

    def scan(self, model: Multipath, seen: Complex, states: Real) -> Scanned:
        """For soundings (K, chains, beams), about their fits of the paths found so far."""
        noise, jets = model.noise, model.jets(states)
        leak = self.signal.leak(noise, 0, states[:, 0, :-2])
        if model.shares_errors:  # with each beam turned back, the rest is taken as white
            seen = seen * model.fit(seen, states).mean[:, None].conj()
            noise, leak = Gaussian(replace(noise.radio, drift=0), None, noise.typical_gain), None
        fit = Noise.fit(noise, seen.reshape(len(seen), -1), jets, leak)
        assert fit.projection is not None
        circular, pseudo, known, pull = fit.projection.in_samples()
        spare = np.maximum(noise.freedom(seen, 0), 1) + model.certainty
        excess = (2 * fit.deviance + model.certainty) / spare
        scale = (np.abs(fit.gain) ** 2 / excess)[:, None]

        known = self._contracted((known * np.sqrt(scale / 2)[:, None]).conj(), self._tables)
        c = self._contracted((pull * np.sqrt(scale / excess[:, None])).conj(), self._tables).conj()
        a = self._contracted(circular * scale, [np.abs(table) ** 2 for table in self._tables])
        b = -np.sum(known * known, axis=1)
        if pseudo is not None:
            b += self._contracted(pseudo * scale, [table * table for table in self._tables])
        # Single precision loses what is left of a cell beside the main path.
        a = np.maximum(a - np.sum(np.abs(known) ** 2, axis=1), np.abs(b)) + 1e-5 * a
        a += np.float32(1 / model.strength)
        b /= a
        shape = 1 - np.abs(b) ** 2
        ratios = (c - (b * c).conj()) / (a * shape)
        rise, half = (c.conj() * ratios).real, (spare / 2).astype(np.float32)[:, None]
        if model.certainty < CERTAIN / 2:
            most = (fit.deviance / (fit.deviance + model.certainty / 2)).astype(np.float32)
            rise = -half * np.log1p(-np.minimum(rise / half, 0.99999 * most[:, None]))
        volume = np.log(a * np.sqrt(shape) * np.float32(model.strength))
        return Scanned(self.prior(states[:, 0], model.spread), rise, volume, ratios)

    def one_more(
        self, model: Multipath, seen: Complex, states: Real, scanned: Scanned, rivals: Real
    ) -> Mixture:
        """The posterior with one more path than the states have.

        A reflection can put the highest peak at the weaker path, or at neither. So a second path is
        also sought beside the `rivals` of that peak, and beside any strong second path in range.
        """
        fits, owners, odds = self._fitted(model, seen, states, scanned)
        found = mixture(self.signal, fits, owners, odds)
        if states.shape[1] > 1:
            return found

        def apart(first: Real, second: Real) -> Mask:
            return np.asarray(np.any(np.abs(first - second) > 2 * self.steps, axis=1))

        first, second = states[:, 0, :-2], found.best.states[:, 1, :-2]
        strong = np.abs(ratios_of(found.best.states[:, 1])) > _STRONG
        strong &= np.all(placed(self.signal, second)[1] < self.steps, axis=1)
        strong &= apart(second, first) & apart(second, rivals)
        again = np.append(apart(rivals, first), strong)
        if not len(rows := np.flatnonzero(again) % len(seen)):
            return found
        seen, states = seen[rows], states[rows]
        states[:, 0, :-2] = np.vstack([rivals, second])[again]
        more = self._fitted(model, seen, states, self.scan(model, seen, states))
        order = np.argsort(owners := np.append(owners, rows[more[1]]), kind="stable")
        fits = Fitted(*map(np.concatenate, zip(fits, more[0], strict=True))).part(order)
        return mixture(self.signal, fits, owners[order], np.append(odds, more[2])[order])

    def _fitted(
        self, model: Multipath, seen: Complex, states: Real, scanned: Scanned
    ) -> tuple[Fitted, Index, Real]:
        """The fits of the cells drawn, their soundings, and the logarithms of their weights."""
        # The linear model errs in proportion to what it explains, so its odds are tempered.
        most = scanned.rise.max(axis=1, keepdims=True)
        logs = (scanned.rise - scanned.volume) / (1 + most / _FITS)
        ratios = scanned.ratios
        if model.noise.loses_signs and not model.shares_errors:
            logs, ratios = self._tried(model, seen, states, scanned.prior)
        draws = np.minimum(3 + 3 * model.spread + most, _FITS)
        chances = scanned.prior * np.exp(logs - logs.max(axis=1, keepdims=True)) + 1e-30
        chances = np.minimum(chances * (draws / chances.sum(axis=1, keepdims=True)), 1)
        drawn = np.diff(np.floor(np.cumsum(chances, axis=1) + 0.5), prepend=0) > 0
        owners, cells = np.nonzero(drawn)
        odds = np.log(scanned.prior[drawn] / chances[drawn])

        ratios = ratios[drawn]
        ratios /= np.maximum(np.abs(ratios), 1)
        added = np.column_stack([self._points_of(cells), ratios.real, ratios.imag])
        starts = np.concatenate([states[owners], added[:, None]], axis=1)
        return model.climbed(seen, starts, owners, odds), owners, odds

    def _tried(
        self, model: Multipath, seen: Complex, states: Real, prior: Real
    ) -> tuple[Real, Complex]:
        """Rough log-likelihoods of the likeliest cells, each with the best of a few ρ.

        Where signs are lost, a reflection in a beam that the main path leaves weak is not linear.
        """
        rows, size = np.arange(len(seen))[:, None], min(self.size, _MOST_TRIED)
        cells = np.argpartition(-prior, size - 1, axis=1)[:, :size]
        nodes = np.unravel_index(cells, [table.shape[1] for table in self._tables[::-1]])[::-1]
        ends = [
            table.T[node.ravel(), None] for table, node in zip(self._tables, nodes, strict=True)
        ]
        added = self.signal.whole(ends).reshape(*cells.shape, -1)
        base, flat = model.jets(states)[:, :1].astype(added.dtype), seen.reshape(len(seen), -1)
        trials = (model.strength**0.5 * np.exp(2j * np.pi * np.arange(6) / 6)).astype(added.dtype)
        scans = [model.noise.scan(flat, normalised(base + r * added).conj().mT) for r in trials]
        left = np.array([scan.total[:, None] - scan.explained for scan in scans])
        logs, ratios = np.full(prior.shape, -1e4), np.zeros(prior.shape, complex)
        # Such fits are too rough for more than a few degrees of freedom to count.
        logs[rows, cells] = -3 * np.log(np.maximum(left.min(axis=0), 0) + flat.shape[1] / 2)
        ratios[rows, cells] = trials[left.argmin(axis=0)]
        return logs, ratios

    def likeliest(
        self, noise: Noise, seen: Complex, inside: Peaks, mains: Real, sizes: Real
    ) -> tuple[Real, Complex]:
        """The point and the gain of a reflection that is alone in its sounding.

        Args:
            inside: its peak within the ranges, which stands unless one beyond them is likelier.
            mains, sizes: the main path's point, and its |gain| in the sounding's units.
        """
        rows, flat = np.arange(len(seen)), seen.reshape(len(seen), -1)
        heard = np.abs(self._contracted(flat.conj(), self._tables)) ** 2
        norms = self._contracted(np.ones(flat[:1].shape), [np.abs(t) ** 2 for t in self._tables])
        precision = (1 / (USUAL_STRENGTH * sizes**2 + 1)).astype(np.float32)
        norms = norms + precision[:, None]
        cells = np.argmax(heard / norms + np.log(self.prior(mains, SPREADS[0]) / norms), axis=1)
        model = Multipath(self.signal, noise, self.steps, USUAL_STRENGTH, SPREADS[0], CERTAIN)
        fits = model.climbed(seen, states_of(self._points_of(cells)), rows, np.zeros(len(seen)))
        gains = fits.gain / self.signal.scale * fits.sensitivity / (fits.sensitivity + precision)
        cost = fits.deviance + precision * np.abs(gains) ** 2
        stands = inside.deviance + precision * np.abs(inside.gain) ** 2 < cost + 1
        points = np.where(stands[:, None], inside.points, fits.states[:, 0, :-2])
        return points, np.where(stands, inside.gain, gains)

    def _points_of(self, cells: Index) -> Real:
        nodes = np.unravel_index(cells, [len(points) for points in self._points[::-1]])[::-1]
        return np.hstack([points[node] for points, node in zip(self._points, nodes, strict=True)])

    def prior(self, mains: Real, spread: float) -> Real:
        """Each cell's share of the reflections about main paths (K, axes): shape (K, cells)."""
        shares = []
        for end, axes, points in zip(
            self.signal.ends.values(), self.signal.axes, self._points, strict=True
        ):
            cells, own = (a.T.astype(np.float32, "C") for a in (points, mains[:, axes]))
            offsets = wrapped(cells[:, None] - own[:, :, None])
            offsets /= (spread * end.beamwidth).astype(np.float32)[:, None, None]
            density = (1 + np.sum(offsets * offsets, axis=0)) ** (-(1 + len(offsets)) / 2)
            shares.append(density / density.sum(axis=1, keepdims=True))
        return reduce(lambda a, b: (b[:, :, None] * a[:, None]).reshape(len(a), -1), shares)

    @staticmethod
    def _contracted(vectors: Complex, tables: list[Complex]) -> Complex:
        """Vectors (..., samples) times each cell's signature. The first end's cells run fastest."""
        first, *others = tables
        rows = vectors.astype(first.dtype).reshape(-1, len(first)) @ first
        for table in others:
            rows = table.T @ rows.reshape(-1, len(table), first.shape[1])
        return np.asarray(rows.reshape(*vectors.shape[:-1], -1))


def _cells(end: Manifold, most: int) -> tuple[Real, Real]:
    """The directions that an array sees, or the `most` nearest to its range, and their spacing."""
    region, array, size = end.region, end.array, end.region.dimension
    lower = np.array([region.centre[0] - np.pi, -1.5])[:size]
    upper = np.array([region.centre[0] + np.pi, 1.5])[:size]
    if isinstance(array, FittedTable):
        spans = np.radians([array.azimuth_span, array.elevation_span or (0, 0)])[:size]
        spans[0] += wrapped(spans[0].mean() - region.centre[0]) + region.centre[0] - spans[0].mean()
        if np.ptp(spans[0]) < 2 * np.pi - 1e-6:
            lower[0], upper[0] = spans[0]
        lower[1:], upper[1:] = spans[1:].T
    steps = np.minimum(end.over(region.resized(lower, upper)).beamwidth, end.beamwidth)
    steps = steps / (3 if size == 1 else 2)
    reach = region.width / 2 + steps * most ** (1 / size)
    around = region.resized(
        np.maximum(lower, region.centre - reach), np.minimum(upper, region.centre + reach)
    )
    points = around.grid(tuple(len(line) for line in around.lines(steps)))
    directions = region.directions(points)
    seen = np.abs(wrapped(region.points(*directions) - points)).max(axis=1) < 1e-6
    if isinstance(array, Geometry):  # behind a line or a plane lies its mirror image
        spanned = (array.positions - array.positions.mean(axis=0))[:, : 1 + size]
        units = direction_frame(*directions)[:, 0, : 1 + size]
        ahead = direction_frame(*region.directions(region.centre[None]))[0, 0, : 1 + size]
        seen &= units @ (ahead - np.linalg.pinv(spanned, 1e-6) @ (spanned @ ahead)) > -1e-9
    distances = np.linalg.norm(np.maximum(region.beyond(points[seen]), 0) / steps, axis=1)
    nearest = np.argsort(distances, kind="stable")[: max(most, np.sum(distances < 4))]
    return points[seen][np.sort(nearest)], steps
