"""Least squares on the sightings, from several starts, without those that contradict the rest.

All stations are tried first. Where they disagree, every way to leave one out is tried, then two,
and so on. A fix is in doubt if another position explains the sightings nearly as well.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pilotbeam._core.prior import NEAR_TIE
from pilotbeam._core.vectors import normalised
from pilotbeam._location.sightings import Sightings
from pilotbeam._types import Mask, Real

# How often sightings that agree are taken to disagree.
_FALSE_ALARM = 1e-3
# Beyond this share of the distance to a station, an error is not linear and has no covariance.
_LINEAR = 0.2
_MOST_STEPS, _MOST_SUBSETS = 40, 60


class Fused(NamedTuple):
    """A row for each sounding. The last three fields are the reasons to flag it."""

    states: Real
    covariance: Real
    used: Mask
    disagree: Mask
    vague: Mask
    tied: Mask


def fused(seen: Sightings, usable: Mask, heights: Real, free: Mask) -> Fused:
    """From the `usable` stations of each sounding. `free` marks a state's unknown parts."""
    stations = usable.shape[1]
    result = _best(seen, usable[:, None], heights, free)
    for dropped in range(1, stations):
        rows = np.flatnonzero(result.disagree & (usable.sum(axis=1) > dropped))
        if not len(rows) or (dropped > 1 and math.comb(stations, dropped) > _MOST_SUBSETS):
            break
        kept = [~np.isin(range(stations), out) for out in combinations(range(stations), dropped)]
        fewer = _best(seen.part(rows), usable[rows, None] & kept, heights[rows], free)
        better = ~(fewer.disagree | fewer.vague)
        for field, values in zip(result, fewer, strict=True):
            field[rows[better]] = values[better]
    # Sightings with no measurement to spare always agree, which does not show that they are right.
    rest = seen.part(np.arange(len(usable)), result.used)
    unchecked = (result.used != usable).any(axis=1) & (rest.spare(free) < 1)
    return result._replace(disagree=result.disagree | unchecked, tied=result.tied & ~unchecked)


def _best(seen: Sightings, subsets: Mask, heights: Real, free: Mask) -> Fused:
    """Of all starts and all `subsets` of the stations, shape (K, subsets, stations)."""
    from scipy.special import chdtri

    count, choices, stations = subsets.shape
    owners, used = np.repeat(np.arange(count), choices), subsets.reshape(-1, stations)
    starts = _starts(seen.part(owners, used), heights[owners], free)
    owners, used = (np.repeat(rows, starts.shape[1], axis=0) for rows in (owners, used))
    seen, states = seen.part(owners, used), starts.reshape(-1, 4)
    if free[3]:
        offsets = seen.distance - seen.toward(states)[1]
        states[:, 3] = offsets[np.arange(len(states)), seen.precision.argmax(axis=1)]
    states = _descended(seen, states, free)

    (residuals, slopes), (units, distances) = seen.linearised(states), seen.toward(states)
    facing = np.vecdot(units, normalised(seen.front))
    behind = np.any(seen.axes.any(axis=(2, 3)) & (facing < 0), axis=1)
    misfit = np.vecdot(residuals, residuals)
    spare = np.maximum(seen.spare(free), 1)
    disagree = behind | (misfit > chdtri(spare, _FALSE_ALARM))
    covariance = np.linalg.inv(_information(slopes, free)) * np.outer(free, free)
    nearest = np.where(used, distances, np.inf).min(axis=1)
    vague = np.einsum("kii->k", covariance[:, :3, :3]) > (_LINEAR * nearest) ** 2
    covariance *= np.where(disagree, np.maximum(misfit / spare, 1), 1)[:, None, None]

    # Of equal fits, the best is near the stated elevation and has the delays' likeliest periods.
    periods = (seen.precision > 0) * np.abs(distances - seen.distance) / seen.period * ~free[3]
    periods = (periods > 0.5) * np.where(seen.unsure, 0.1, 4)
    cost = misfit + vague + np.vecdot(used, 1 - facing) + 1e9 * behind + 1e3 * disagree
    cost = (cost + NEAR_TIE * periods.max(axis=1)).reshape(count, -1)
    best = cost.argmin(axis=1) + cost.shape[1] * np.arange(count)
    apart = (states - states[best[owners]])[:, :3]
    precision = np.linalg.pinv(covariance[best, :3, :3], hermitian=True)[owners]
    distinct = np.einsum("ki,kij,kj->k", apart, precision, apart).reshape(count, -1) > 5**2
    tied = np.any(distinct & (cost < cost.min(axis=1, keepdims=True) + 2 * NEAR_TIE), axis=1)
    covariance = _bent(seen.part(best), states[best], covariance[best])
    return Fused(states[best], covariance, used[best], disagree[best], vague[best], tied)


def _bent(seen: Sightings, states: Real, covariance: Real) -> Real:
    """The covariance, with what the bend of a long ellipse adds across it.

    At t deviations along its longest axis the errors lie t² · bend to the side, and E t⁴ = 3.
    """
    variances, directions = np.linalg.eigh(covariance)
    step = directions[:, :, -1] * np.sqrt(variances[:, -1:])
    residuals, slopes = seen.linearised(states)
    curve = (seen.linearised(states + step)[0] + seen.linearised(states - step)[0]) / 2 - residuals
    bend = covariance @ (slopes.mT @ curve[..., None])
    return np.asarray(covariance + 3 * bend * bend.mT)


def _starts(seen: Sightings, heights: Real, free: Mask) -> Real:
    """At four distances from the station that measures most, either side of its aim: (K, 8, 4).

    The angles go first, or the delays may settle whole periods off. With a known clock, the
    distances are then the likeliest one of its delay, and the three nearest to what the angles say.
    """
    count, station = len(heights), (seen.numbers + (seen.precision > 0) / 2).argmax(axis=1)
    own = Sightings(*(field[np.arange(count), station] for field in seen))
    aside = 0.5 * np.cross(normalised(own.axes[:, 0]), own.front) * ~own.axes[:, 1:].any(axis=2)
    aims = normalised(np.stack([own.aim + aside, own.aim - aside], axis=1))

    def toward(distances: Real) -> Real:
        places = own.origin[:, None, None] + distances[:, :, None, None] * aims[:, None]
        places[..., 2] = places[..., 2] if free[2] else heights[:, None, None]
        return np.pad(places.reshape(count, -1, 3), [(0, 0), (0, 0), (0, 1)])

    def by_angles(states: Real) -> Real:
        angles = seen.part(np.arange(count).repeat(states.shape[1]))
        angles = angles._replace(precision=0 * angles.precision)
        return _descended(angles, states.reshape(-1, 4), free).reshape(states.shape)

    extent = np.linalg.norm(np.ptp(seen.origin[0], axis=0)) + 10
    distances = np.tile(extent * 3.0 ** np.arange(-2, 2), (count, 1))
    if free[3]:
        return by_angles(toward(distances))
    if (timed := own.precision > 0).any():
        first, period = own.distance[:, None], own.period[:, None]
        aimed = by_angles(toward(first)[:, :1])[..., :3] - own.origin[:, None]
        periods = ((np.linalg.norm(aimed, axis=2) - first) / period).round()
        periods = np.maximum(periods, 1 - first // period) + np.arange(-1, 2)
        distances[timed] = np.hstack([first, first + period * periods])[timed]
    return toward(distances)


def _descended(seen: Sightings, states: Real, free: Mask) -> Real:
    """Gauss–Newton steps, each at most half of the way to the nearest station."""
    rows = np.arange(len(states))
    for _ in range(_MOST_STEPS):
        residuals, slopes = seen.linearised(states[rows])
        pull = (residuals[:, None] @ slopes)[:, 0] * free
        step = np.linalg.solve(_information(slopes, free), pull[..., None])[..., 0]
        reach = np.linalg.norm(step[:, :3], axis=1) / seen.toward(states[rows])[1].min(axis=1)
        states[rows] -= step / np.maximum(2 * reach, 1)[:, None]
        more = np.vecdot(step, pull) > 1e-3 * (1 + np.vecdot(residuals, residuals))
        if not more.any():
            break
        rows, seen = rows[more], seen.part(more)
    return states


def _information(slopes: Real, free: Mask) -> Real:
    """The Fisher matrix. What it leaves open gets a huge variance, not an error."""
    matrix = slopes.mT @ slopes * np.outer(free, free)
    return np.asarray(
        matrix + (1e-14 * np.einsum("kii->k", matrix) + 1e-30)[:, None, None] * np.eye(4)
    )
