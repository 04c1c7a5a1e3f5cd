"""The peaks of the likelihood: a scan of the prior's grids, then Fisher scoring off them.

With g the slope of the log-likelihood and F its expected curvature, a step of scoring is F⁻¹g and
promises the rise gᵀF⁻¹g / 2. An estimate is the best peak within the ranges, and a tracker's
reading is the one that its prediction favours.
"""

from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.geometry import phasors
from pilotbeam._core.noise.base import Fit, Noise
from pilotbeam._core.noise.phase import best_drift
from pilotbeam._core.polynomials import polynomial_tops
from pilotbeam._core.prior import Prior
from pilotbeam._core.radio import beam_times
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import TINY, inverse, power
from pilotbeam._types import Complex, Index, Mask, Real

_MOST_STEPS = 25
# Two peaks that end fewer deviations apart than this are one.
_DISTINCT = 3.0


class Peaks(NamedTuple):
    """The best peak of each sounding.

    Attributes:
        points: shape (K, axes).
        fisher: their Fisher matrix, shape (K, axes, axes).
        gain, deviance, sensitivity: as in `Fit`.
        beyond: the deviance to be saved by leaving the range.
        lead: by how much the best other peak is less likely, in the logarithm, if it was sought.
        rival: that peak's point, or the best one's own if there is none.
    """

    points: Real
    fisher: Real
    gain: Complex
    deviance: Real
    sensitivity: Real
    beyond: Real
    lead: Real
    rival: Real

    def part(self, rows: Mask | Index) -> "Peaks":
        return Peaks(*(field[rows] for field in self))

    def at_noise(self, excess: float) -> "Peaks":
        """The same peaks in white noise that is so many times stronger, in units of that noise."""
        scaled = {k: getattr(self, k) / excess for k in ("fisher", "deviance", "beyond", "lead")}
        return self._replace(gain=self.gain * excess**-0.5, **scaled)

    def put(self, rows: Index, new: "Peaks") -> None:
        for field, values in zip(self, new, strict=True):
            field[rows] = values


def peaks(signal: Signal, noise: Noise, prior: Prior, seen: Complex, *, rivals: bool) -> Peaks:
    """Of soundings (K, chains, beams) at unit noise power. With `rivals`, near ties are found."""
    outside: Real | float = 0.0
    if signal.compression is not None:
        whole, seen = seen, signal.compression.T @ seen
        outside = power(whole.reshape(len(seen), -1)) - power(seen.reshape(len(seen), -1))
    owners, nodes = prior.starts(noise, seen, rivals=rivals)
    if owners is None:
        found = _climbed(signal, noise, prior, seen, nodes)
    else:
        found = _climbed(signal, noise.part(owners), prior, seen[owners], nodes)
        found = _best(signal, noise, prior, found, owners)
        if rivals and noise.loses_signs:
            found = _widened(signal, noise, prior, seen, found)
    if signal.compression is None and signal.scale == 1:
        return found
    return found._replace(
        gain=found.gain / signal.scale,
        deviance=found.deviance + np.maximum(outside, 0),
        sensitivity=found.sensitivity * abs(signal.scale) ** 2,
    )


def _climbed(
    signal: Signal, noise: Noise, prior: Prior, seen: Complex, nodes: list[Index]
) -> Peaks:
    """From one grid point for each sounding to the top of its peak."""
    pairs = list(zip(prior.grids, nodes, strict=True))
    if not prior.polynomials:
        points = np.concatenate([grid.points.take(node, axis=0) for grid, node in pairs], axis=1)
        jets = [grid.jets.take(node, axis=0) for grid, node in pairs]
        jets = signal.jets(points) if signal.flat else jets
        if noise.radio.phase_noise:
            # On the grid a weak beam may have the wrong sign, which must not pass for jitter. So
            # the first step counts the grid's own error as noise.
            blurred = seen * (prior.blur(noise, seen) ** -0.5)[:, None, None]
            fit = signal.fit(noise, blurred, points, jets)
            points = _stepped(noise, prior, blurred, points, fit, prior.reach)[0].points
            jets = signal.jets(points)
        return _scored(signal, noise, prior, seen, points, jets)

    energy = power(seen.reshape(len(seen), -1)) + TINY
    units = np.empty((*seen.shape[1:], len(seen)), np.complex64)
    np.multiply(seen.transpose(1, 2, 0), energy**-0.5, out=units, casting="same_kind")
    if noise.radio.drift and "aod" in signal.ends:  # take out the drift that suits the grid point
        matched = [grid.matched[0].take(node, axis=1) for grid, node in pairs]
        votes = matched[0] * (np.sum(matched[1][:, None] * units, 0) if matched[1:] else units[0])
        drift = best_drift(votes.T, noise.radio.drift)[0]
        units *= phasors(-np.outer(beam_times(len(votes)), drift)).astype(np.complex64)
    tops = polynomial_tops(list(prior.polynomials), units, nodes)
    if not noise.perfect:  # the top in white noise is only a start
        return _scored(signal, noise, prior, seen, tops.points, signal.jets(tops.points))
    gain, deviance = tops.gain * np.sqrt(energy), np.maximum(1 - tops.score, 0) * energy
    fisher = (tops.information * energy[:, None])[:, None] * np.eye(len(nodes))
    sensitivity = tops.score * energy / (np.abs(gain) ** 2 + TINY)
    beyond = tops.beyond * energy
    found = Peaks(tops.points, fisher, gain, deviance, sensitivity, beyond, beyond, tops.points)
    left = deviance * (2 / max(noise.freedom(seen[:1], len(nodes))[0], 1))
    if len(rough := np.flatnonzero(~(tops.doubt * energy <= prior.negligible(energy, left)))):
        points = tops.points[rough]
        found.put(rough, _scored(signal, noise, prior, seen[rough], points, signal.jets(points)))
    return found


def _scored(
    signal: Signal, noise: Noise, prior: Prior, seen: Complex, points: Real, jets: list[Complex]
) -> Peaks:
    """Take scoring steps until noise dwarfs the rest, and halve any that raises the deviance."""
    fit, reach = signal.fit(noise, seen, points, jets), prior.reach
    found, move, rise, more = _stepped(noise, prior, seen, points, fit, reach)
    if not np.count_nonzero(more):
        return found
    # The weights of what leaks move with the angle, so a good step may cost a little deviance.
    rows, slack = np.flatnonzero(more), float(noise.leakage is not None)
    points, move, rise, least = points[rows], move[rows], rise[rows], fit.deviance[rows]
    for _ in range(_MOST_STEPS):
        some, heard, trials = signal.part(rows), noise.part(rows), points + move
        fit = some.fit(heard, seen[rows], trials, some.jets(trials))
        own = reach[rows] if len(reach) > 1 else reach
        # The slope's change over the step shows the real curvature, often far from the expected.
        expected = np.einsum("ki,kij,kj->k", move, fit.curvature, move) + TINY
        ratio = np.clip((rise + rise - np.vecdot(fit.slope, move)) / expected, 0.5, 4)
        fit = fit._replace(curvature=fit.curvature * ratio[:, None, None])
        tops, onward, promise, more = _stepped(heard, prior, seen[rows], trials, fit, own)
        better = fit.deviance <= least + slack
        found.put(rows[better], tops.part(better))
        points = np.where(better[:, None], trials, points)
        move = np.where(better[:, None], onward, move / 2)
        rise, least = np.where(better, promise, rise / 2), np.where(better, fit.deviance, least)
        worse = rows[~better]
        found.points[worse], found.deviance[worse] = points[~better], least[~better]
        more = np.where(better, more, rise > _negligible(heard, prior, seen[rows], fit))
        if not more.any():
            break
        rows, points, move, rise, least = (a[more] for a in (rows, points, move, rise, least))
    return found


def _stepped(
    noise: Noise, prior: Prior, seen: Complex, points: Real, fit: Fit, reach: Real
) -> tuple[Peaks, Real, Real, Mask]:
    """The peaks that one step promises, that step, its rise, and whether it must be checked."""
    slope, curvature, beyond = fit.slope, fit.curvature, np.zeros(len(points))
    if prior.limits is not None:
        lower, upper = prior.limits_at(points)
        free = np.where(slope > 0, points < upper - 1e-13, points > lower + 1e-13)
        if not free.all():
            beyond = np.sum(~free * slope**2 / (curvature.diagonal(0, 1, 2) + TINY), axis=1) / 2
            coupled = (free[:, :, None] & free[:, None]) | np.eye(free.shape[1], dtype=bool)
            slope, curvature = slope * free, curvature * coupled
    move = np.vecdot(inverse(curvature), slope[:, None])
    if np.count_nonzero(np.abs(move) > reach):
        move /= np.maximum(np.abs(move / reach).max(axis=1, keepdims=True), 1)
    if prior.limits is not None:
        move = np.minimum(np.maximum(points + move, lower), upper) - points
    rise = np.abs(np.vecdot(slope, move)) * 0.5
    deviance = np.maximum(fit.deviance - rise, 0.0)
    tops = points + move
    found = Peaks(tops, fit.fisher, fit.gain, deviance, fit.sensitivity, beyond, beyond, tops)
    return found, move, rise, rise > _negligible(noise, prior, seen, fit)


def _negligible(noise: Noise, prior: Prior, seen: Complex, fit: Fit) -> Real:
    # White noise may be of any power, and shows in the residual. Other fits assume that it is 1.
    left = fit.deviance / float(seen[0].size)
    energy = np.square(np.abs(fit.gain)) * fit.sensitivity + fit.deviance
    return prior.negligible(energy, left if noise.perfect else np.maximum(left, 0.1))


def _best(signal: Signal, noise: Noise, prior: Prior, found: Peaks, owners: Index) -> Peaks:
    """Of each sounding's peaks the most probable one, with its lead over those that differ."""
    explained, everyone = np.abs(found.gain) ** 2 * found.sensitivity, np.arange(owners[-1] + 1)
    cost = found.deviance + prior.level_cost(explained, found.sensitivity, owners)
    least = np.minimum.reduceat(cost, np.searchsorted(owners, everyone))
    lowest = np.flatnonzero(cost <= least[owners])
    best, lead = lowest[np.searchsorted(owners[lowest], everyone)], np.full(len(least), np.inf)
    rival = found.points[best]
    if len(others := np.flatnonzero(best[owners] != np.arange(len(owners)))):
        top = best[owners[others]]
        points, chosen = found.points[others], found.points[top]

        def differ(points: Real) -> Mask:
            distinct = np.zeros(len(points), bool)
            for end, axes in zip(signal.ends.values(), signal.axes, strict=True):
                apart = end.region.distance(points[:, axes], chosen[:, axes])
                distinct |= apart > prior.reach[0, axes].max()
            if not noise.perfect:  # its peaks can be closer than the grid's points
                apart = points - chosen
                distinct |= (
                    np.einsum("ki,kij,kj->k", apart, found.fisher[top], apart) > _DISTINCT**2
                )
            return distinct

        behind = np.where(differ(points), cost[others] - cost[top], np.inf)
        np.minimum.at(lead, owners[others], behind)
        second = others[np.isfinite(behind) & (behind <= lead[owners[others]])]
        rival[owners[second]] = found.points[second]
        if spare := list(signal.by_products):
            points[:, spare], lead[:] = chosen[:, spare], np.inf
            np.minimum.at(lead, owners[others], np.where(differ(points), behind, np.inf))
    return found.part(best)._replace(lead=lead, rival=rival)


def _widened(signal: Signal, noise: Noise, prior: Prior, seen: Complex, found: Peaks) -> Peaks:
    """With only the share of its Fisher information that the AoD's peak has three deviations out.

    Near a beam's null the peak is far from a parabola, and its top says little of its flanks.
    """
    axes, share = slice(None) if signal.flat else signal.axes[0], np.ones(len(seen))
    covariance = inverse(found.fisher + 1e-6 * np.eye(found.fisher.shape[1]))
    reaches = _DISTINCT * covariance / np.sqrt(covariance.diagonal(0, 1, 2))[:, :, None]
    for reach in np.concatenate([reaches[:, axes], -reaches[:, axes]], axis=1).swapaxes(0, 1):
        trials = np.clip(found.points + reach, *prior.limits_at(found.points))
        drop = signal.fit(noise, seen, trials, signal.jets(trials)).deviance - found.deviance
        inside = np.all(trials == found.points + reach, axis=1)
        share = np.where(inside, np.minimum(share, 2 * drop / _DISTINCT**2), share)
    found.fisher[:, axes, axes] *= np.maximum(share, 0.1)[:, None, None]
    return found
