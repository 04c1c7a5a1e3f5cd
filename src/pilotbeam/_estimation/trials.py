"""Monte Carlo trials of an estimator, in constant memory."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.region import wrapped
from pilotbeam._bounds.reflection import beside
from pilotbeam._core.recorded import interpreted
from pilotbeam._core.search import Search
from pilotbeam._estimation.arrivals import Arriving
from pilotbeam._estimation.estimates import Estimator as Narrow
from pilotbeam._scenario import Link
from pilotbeam._scenario.rays import Rays, sounded
from pilotbeam._types import Complex, Index, Real

# From soundings (count, chains, beams) with unit noise power, to points for each end.
Estimator = Callable[[Complex], list[Real]]

_CHUNK_SAMPLES = 1 << 18


@dataclass(frozen=True)
class Rmse:
    """A root mean square error and its standard error, in radians."""

    value: float
    error: float


def worst_of(errors: Iterable[Rmse]) -> Rmse:
    return max(errors, key=lambda rmse: rmse.value)


def maximum_likelihood(link: Link, weights: Complex) -> Estimator:
    if link.band is not None:
        return AcrossSubcarriers(link, weights)
    signal, noise = link.through(weights)
    search = Search(signal, noise)

    def estimator(soundings: Complex) -> list[Real]:
        points = search(noise, interpreted(noise.radio, soundings), rivals=False).points
        return [points[:, axes] for axes in signal.axes]

    return estimator


class AcrossSubcarriers:
    """The estimator of a link with a band, which takes what `sounded` draws on its own `link`.

    That has at most 32 subcarriers, or as many as the squint needs, spread as the band's are.
    """

    def __init__(self, link: Link, weights: Complex) -> None:
        assert link.band is not None
        self.link, offsets = copy.copy(link), link.band.offsets_hz
        if len(offsets) > (count := max(32, 2 * link.nodes())):
            offsets = np.quantile(offsets, (np.arange(count) + 0.5) / count)
            self.link.band = replace(link.band, offsets_hz=offsets)
        self._narrow = narrow = Narrow(self.link, weights, None)
        self._arriving = Arriving(self.link, narrow.search, narrow.noise, narrow.resolver.cells)

    def __call__(self, soundings: Complex) -> list[Real]:
        search, used = self._narrow.search, np.ones(soundings.shape[::4], bool)
        found, exact = self._arriving(soundings, used, np.ones(len(used)), None, first=False)
        points = search(self._narrow.noise, found.sounding, rivals=False).points
        points = np.where(np.isnan(exact.points), points, exact.points)
        return [points[:, axes] for axes in search.signal.axes]


class Errors:
    """Running moments of one end's error at each of its true angles."""

    def __init__(self, manifold: Manifold) -> None:
        self.region, size = manifold.region, manifold.region.dimension
        shape = manifold.grid_shape(3, least=11) if size == 1 else manifold.grid_shape(2, least=5)
        self.truths = self.region.sample(tuple(min(n, 101 if size == 1 else 11) for n in shape))
        self.strengths = self.region.strengths(self.truths)
        self.responses = manifold.values(self.truths) / self.strengths[:, None]
        self._counts = np.zeros(len(self.truths))
        self._second = np.zeros((len(self.truths), size * size))
        self._fourth = np.zeros((len(self.truths), size**4))

    def add(self, which: Index, estimates: Real) -> None:
        truths = self.region.coordinates(self.truths)[which]
        errors = wrapped(estimates - truths) * self.region.stretch(truths)
        second = (errors[:, :, None] * errors[:, None]).reshape(len(errors), -1)
        fourth = (second[:, :, None] * second[:, None]).reshape(len(errors), -1)
        self._counts += np.bincount(which, minlength=len(self.truths))
        for total, terms in [(self._second, second), (self._fourth, fourth)]:
            total += np.column_stack([np.bincount(which, t, len(self.truths)) for t in terms.T])

    def worst(self) -> Rmse:
        """At the worst true angle and, for two angles, along the worst direction."""
        moments = zip(self._counts, self._second, self._fourth, strict=True)
        return worst_of(self._rmse(*moment) for moment in moments if moment[0])

    def average(self) -> Rmse:
        return self._rmse(self._counts.sum(), self._second.sum(axis=0), self._fourth.sum(axis=0))

    def _rmse(self, count: float, second: Real, fourth: Real) -> Rmse:
        size = self.region.dimension
        values, vectors = np.linalg.eigh(second.reshape(size, size) / count)
        along = np.outer(vectors[:, -1], vectors[:, -1]).ravel()
        variance = along @ fourth.reshape(len(along), -1) @ along / count - values[-1] ** 2
        value = float(np.sqrt(values[-1]))
        return Rmse(value, float(np.sqrt(max(variance, 0) / count)) / (2 * value + 1e-300))


def run_trials(
    link: Link, weights: Complex, estimator: Estimator, snr: float, trials: int, seed: int
) -> list[Errors]:
    """The errors of each angle that the objective names, with `trials` at every true angle.

    True angles are evenly spread over the range, ends included, and paired at random between the
    two ends. The same seed gives the same angles, gains and noise to any weights of one shape.
    """
    rng = np.random.default_rng(seed)
    tx = Errors(link.tx)
    rx = None if link.rx is None else Errors(link.rx)
    scored = [end for end, wanted in [(tx, link.wants_aod), (rx, link.wants_aoa)] if end and wanted]
    total = trials * max(len(end.truths) for end in scored)
    chunk = max(_CHUNK_SAMPLES // max(link.chains * weights.shape[1], len(weights) // 4), 1)
    wide = estimator.link if isinstance(estimator, AcrossSubcarriers) else None
    chunk = chunk if wide is None else chunk // 128 + 1
    for start in range(0, total, chunk):
        turn = np.arange(start, min(start + chunk, total))
        which = {end: rng.permutation(turn) % len(end.truths) for end in (tx, rx) if end}
        gains = np.sqrt(snr) * np.exp(2j * np.pi * rng.random(len(turn)))
        gains *= tx.strengths[which[tx]]
        arriving = None if rx is None else rx.responses[which[rx], None]
        leaving = tx.responses[which[tx], None]
        if wide is None or wide.band is None:
            estimates = estimator(link.draw(rng, weights, gains[:, None], leaving, arriving))
        else:
            ways = [
                np.array(e.region.directions(e.truths[at]))[..., None] for e, at in which.items()
            ]
            delays = wide.band.period_s * rng.random((len(turn), 1))
            rays = Rays(gains[:, None], ways[0], ways[-1], delays)
            estimates = estimator(sounded(wide, rng, weights, rays))
        for end in scored:
            end.add(which[end], estimates[0 if end is tx else -1])
    return scored


def reflected_rmse(link: Link, weights: Complex, trials: int = 1500) -> float:
    """The AoD's simulated RMSE in radians, if all scatter is one reflection near the path.

    It is that of `estimate` at the carrier. Every call draws the same paths and the same noise.
    """
    rng, ways = np.random.default_rng(link.scenario.seed), []
    for end in filter(None, (link.tx, link.rx)):
        mains = end.region.lower + end.region.width * rng.random((trials, end.region.dimension))
        points = np.stack([mains, beside(end, mains, rng.random((trials, 2)))], axis=1)
        ways.append((mains, end.values(points.reshape(2 * trials, -1)).reshape(trials, 2, -1)))
    gains = np.sqrt(link.snr * np.array([1, min(link.radio.scatter, 1)]))
    gains = gains * np.exp(2j * np.pi * rng.random((trials, 2)))
    clear = link.on_radio(replace(link.radio, scatter=0))
    samples = clear.draw(rng, weights, gains, ways[0][1], ways[1][1] if ways[1:] else None)
    found = Narrow(link, weights, None)(link.recorded(samples), 1.0, None)
    region, truths = link.tx.region, ways[0][0]
    assert found.aod_deg is not None
    above = (
        region.elevation if found.aod_elevation_deg is None else np.radians(found.aod_elevation_deg)
    )
    points = region.points(np.radians(found.aod_deg), np.broadcast_to(above, trials))
    return float(np.sqrt(np.mean(region.distance(points, truths) ** 2) / region.dimension))
