"""What stations' estimates say of a position, as residuals of unit variance.

With u the direction from a station to the position and û its estimate, an angle gives the residual
a·(u − û), which is zero on a cone about the axis a. A delay gives the distance plus the clock's
offset, in metres, up to whole periods of the band.
"""

from typing import NamedTuple

import numpy as np

from pilotbeam._arrays import Geometry, transverse
from pilotbeam._arrays.geometry import SPEED_OF_LIGHT, direction_frame
from pilotbeam._arrays.region import wrapped
from pilotbeam._arrays.users import SPOT_GAP, Crowd
from pilotbeam._bounds.scores import Reception
from pilotbeam._core.vectors import normalised, power
from pilotbeam._design.evaluation import Evaluation
from pilotbeam._estimation.results import Estimates
from pilotbeam._types import Index, Mask, Real

# No estimate is taken to be finer than this, in radians and in metres, even without noise.
_FINEST_ANGLE, _FINEST_DISTANCE = 3e-6, 1e-4
# Each of a sighting's possible distances is tried against the places, up to so many.
_MOST_PERIODS = 64


class Sightings(NamedTuple):
    """In the world's frame. The first two axes of each field are (soundings, stations).

    Attributes:
        origin, aim: where the station stands, and û.
        axes: two rows a, over their deviations. An angle that is not measured has zeros.
        front: the part of û across a lone axis, which tells a cone's half from its mirror image.
        distance, precision: what the delay gives, and 1 over its deviation, or 0 without one.
        period: the distance after which delays repeat.
        unsure: whether the users' places allow a longer distance as well, whole periods away.
    """

    origin: Real
    aim: Real
    axes: Real
    front: Real
    distance: Real
    precision: Real
    period: Real
    unsure: Mask

    @classmethod
    def of(cls, beams: Evaluation, found: Estimates) -> "Sightings":
        """Of one station, with no axis for the stations. A void estimate measures nothing."""
        tx, band, count = beams.scenario.tx, beams.scenario._band, len(found)
        azimuth = np.radians(np.mean(tx.azimuth) if found.aod_deg is None else found.aod_deg)
        elevation = _assumed_elevation(beams, azimuth := np.resize(azimuth, count))
        if found.aod_elevation_deg is not None:
            elevation = np.radians(found.aod_elevation_deg)
        aim, around, up = direction_frame(azimuth, elevation, 2).swapaxes(0, 1)
        axes, front = np.zeros((count, 2, 3)), aim
        if found.aod_std_deg is not None and found.aod_elevation_std_deg is not None:
            wide, high = (
                np.maximum(np.radians(deviation), _FINEST_ANGLE)[:, None]
                for deviation in (found.aod_std_deg, found.aod_elevation_std_deg)
            )
            both = np.reshape(found._aod_correlation, (-1, 1)).clip(-1 + 1e-9, 1 - 1e-9)
            axes[:, 0] = around / (wide * np.cos(elevation)[:, None] ** 2)
            axes[:, 1] = (up / high - both * axes[:, 0]) / np.sqrt(1 - both**2)
        elif found.aod_std_deg is not None:
            axis, deviation = _cone_axis(beams, azimuth, around), np.radians(found.aod_std_deg)
            along = np.vecdot(axis, aim)  # toward the axis, only the azimuth's square counts
            spread = deviation * np.hypot(np.vecdot(axis, around), along * deviation / 2**0.5)
            axes[:, 0] = axis / np.maximum(spread, _FINEST_ANGLE)[:, None]
            front = aim - along[:, None] * axis
        distance, precision = np.zeros((2, count))
        period, unsure = SPEED_OF_LIGHT * (band.period_s if band else 1), np.zeros(count, bool)
        if found.delay_s is not None and found.delay_std_s is not None:
            least = max((tx.distance_m or 0) - period / 2, 0)
            distance = (SPEED_OF_LIGHT * found.delay_s - least) % period + least
            precision = 1 / np.maximum(SPEED_OF_LIGHT * found.delay_std_s, _FINEST_DISTANCE)
        share = _share_of_the_bound(beams, found, azimuth, elevation)
        axes, precision = axes * share[:, None, None], precision * share
        void = ~np.isfinite(axes.sum(axis=(1, 2)) + aim[:, 0] + distance + precision)
        axes[void], precision[void], turn = 0, 0, tx._pose.axes.T
        if (crowd := beams.scenario._crowd) is not None:
            angles = np.column_stack([azimuth, elevation])[:, : crowd.dimension]
            at = crowd.is_place(angles) & axes.any(axis=(1, 2)) & (precision > 0)
            if at.any():
                deviation = np.radians(np.asarray(found.aod_std_deg))[at]
                sights = aim[at], deviation, distance[at] % period, 1 / precision[at]
                distance[at], unsure[at] = _among_places(crowd, period, *sights)
        origin, periods = np.tile(tx._pose.position, (count, 1)), np.full(count, period)
        fields = origin, aim @ turn, axes @ turn, front @ turn, distance, precision, periods, unsure
        return cls._make(map(np.nan_to_num, fields))

    @property
    def numbers(self) -> Index:
        """How many angles and delays each has."""
        return np.asarray(self.axes.any(axis=3).sum(axis=2) + (self.precision > 0))

    def spare(self, free: Mask) -> Index:
        """How many they have beyond a state's `free` parts. The clock counts only with a delay."""
        unknowns = free[:3].sum() + free[3] * self.precision.any(axis=1)
        return np.asarray(self.numbers.sum(axis=1) - unknowns)

    def part(self, rows: Index | Mask, used: Mask | None = None) -> "Sightings":
        """Of some soundings, and of only the stations that are `used` for each."""
        part = Sightings(*(field[rows] for field in self))
        if used is None:
            return part
        return part._replace(
            axes=part.axes * used[..., None, None], precision=part.precision * used
        )

    def toward(self, states: Real) -> tuple[Real, Real]:
        """The directions and distances to *states*: rows of x, y, z and the clock's offset."""
        offsets = states[:, None, :3] - self.origin
        distances = np.sqrt(np.vecdot(offsets, offsets)) + 1e-9
        return offsets / distances[..., None], distances

    def linearised(self, states: Real) -> tuple[Real, Real]:
        """The residuals, shape (K, 3 · stations), and their slopes by the state, (K, …, 4)."""
        units, distances = self.toward(states)
        along = np.vecdot(self.axes, units[:, :, None])
        rows = np.zeros((*distances.shape, 3, 5))
        rows[:, :, :2, :3] = self.axes - along[..., None] * units[:, :, None]
        rows[:, :, :2, :3] /= distances[..., None, None]
        rows[:, :, :2, 4] = along - np.vecdot(self.axes, self.aim[:, :, None])
        rows[:, :, 2, :3], rows[:, :, 2, 3] = units, 1
        rows[:, :, 2, 4] = self.period * wrapped(
            (distances + states[:, 3:] - self.distance) / self.period, 1
        )
        rows[:, :, 2] *= self.precision[..., None]
        rows = rows.reshape(len(states), -1, 5)
        return rows[..., 4], rows[..., :4]


def _assumed_elevation(beams: Evaluation, azimuth: Real) -> Real:
    """On a cut, each user may have its own."""
    crowd = beams.scenario._crowd
    if crowd is None or crowd.dimension > 1:
        return np.full_like(azimuth, np.radians(np.mean(beams.scenario.tx.elevation)))
    return crowd.directions(azimuth[:, None])[1]


def _share_of_the_bound(beams: Evaluation, found: Estimates, *angles: Real) -> Real:
    """Each estimate's stated deviations over its real ones.

    The bound is the first term of a series in 1 / energy. Noise also adds to the observed level
    and flattens the likelihood's peak, which raises the variance by about (2 + unknowns) / energy.
    """
    link, names = beams._link, ("aod_deg", "aod_elevation_deg", "aoa_deg", "delay_s")
    points = link.tx.region.clip(np.nan_to_num(link.tx.region.points(*angles)))
    gains = power(link.tx.through(beams.weights).values(points))
    energy = 10 ** (found.snr_db / 10) * gains * Reception.of(link).gain
    unknowns = sum(getattr(found, name) is not None for name in names)
    return np.asarray(np.nan_to_num(1 + (2 + unknowns) / np.maximum(energy, 1), nan=1) ** -0.5)


def _among_places(
    crowd: Crowd, period: float, aim: Real, angle_std: Real, shortest: Real, distance_std: Real
) -> tuple[Real, Mask]:
    """Of the distances that a delay allows along û, the first that comes nearest to a place.

    With it comes whether another one does as well: to within three deviations, and to within as
    much again as the user has strayed from the places.
    """
    reaches = np.linalg.norm(crowd.seen_places.data, axis=1)
    first, last = max(reaches.min() // period - 1, 0), reaches.max() // period + 1
    distances = shortest[:, None] + period * np.arange(first, last + 1)[:_MOST_PERIODS]
    misses = np.asarray(crowd.seen_places.query(distances[..., None] * aim[:, None])[0])
    gaps = SPOT_GAP * distances
    slack = 3 * np.hypot(distances * angle_std[:, None], distance_std[:, None]) + gaps
    possible = misses <= 2 * misses.min(axis=1, keepdims=True) + np.minimum(slack, period / 2)
    outside = np.where(possible, np.maximum(misses - gaps, 0) / slack, np.inf)
    return distances[np.arange(len(aim)), outside.argmin(axis=1)], possible.sum(axis=1) > 1


def _cone_axis(beams: Evaluation, azimuth: Real, around: Real) -> Real:
    """Of the directions that give this azimuth, when the estimator takes the elevation for known.

    With G the Fisher matrix of the three parts of u, and t the way in which azimuth moves it, the
    estimate solves tᵀG(u − û) = 0. So the axis is Gt: a line's own, and for a ring about t. A table
    does not say where its elements are, and is taken to measure the azimuth itself.
    """
    tx = beams.scenario.tx
    if not isinstance(array := tx._antennas, Geometry):
        return normalised(around)
    grid = np.radians(np.linspace(*tx.azimuth, 400))
    factors = 2j * np.pi * array.positions.T
    responses = array.response(grid, _assumed_elevation(beams, grid), 1)
    jets = np.concatenate([responses, responses[:, :1] * factors], axis=1) @ beams.weights
    slopes = transverse(jets)
    axes = np.vecdot(slopes[:, :1], slopes[:, 1:]).real
    return normalised(np.column_stack([np.interp(azimuth, grid, part) for part in axes.T]))
