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
from pilotbeam._core.vectors import normalised
from pilotbeam._design.evaluation import Evaluation
from pilotbeam._estimation.results import Estimates
from pilotbeam._types import Index, Mask, Real

# No estimate is taken to be finer than this, in radians and in metres, even without noise.
_FINEST_ANGLE, _FINEST_DISTANCE = 3e-6, 1e-4


class Sightings(NamedTuple):
    """In the world's frame. The first two axes of each field are (soundings, stations).

    Attributes:
        origin, aim: where the station stands, and û.
        axes: two rows a, over their deviations. An angle that is not measured has zeros.
        front: the part of û across a lone axis, which tells a cone's half from its mirror image.
        distance, precision: what the delay gives, and 1 over its deviation, or 0 without one.
    """

    origin: Real
    aim: Real
    axes: Real
    front: Real
    distance: Real
    precision: Real
    period: Real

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
        period = SPEED_OF_LIGHT * (band.period_s if band else 1)
        if found.delay_s is not None and found.delay_std_s is not None:
            least = _least_distance(beams, period) if band else 0
            distance = (SPEED_OF_LIGHT * found.delay_s - least) % period + least
            precision = 1 / np.maximum(SPEED_OF_LIGHT * found.delay_std_s, _FINEST_DISTANCE)
        void = ~np.isfinite(axes.sum(axis=(1, 2)) + aim[:, 0] + distance + precision)
        axes[void], precision[void], turn = 0, 0, tx._pose.axes.T
        fields = (
            aim @ turn,
            axes @ turn,
            front @ turn,
            distance,
            precision,
            np.full(count, period),
        )
        return cls._make(map(np.nan_to_num, [np.tile(tx._pose.position, (count, 1)), *fields]))

    @property
    def numbers(self) -> Index:
        """How many angles and delays each has."""
        return np.asarray(self.axes.any(axis=3).sum(axis=2) + (self.precision > 0))

    def unknowns(self, free: Mask) -> Index:
        """How many of a state's `free` parts they must fix. The clock counts only with a delay."""
        return np.asarray(free[:3].sum() + free[3] * self.precision.any(axis=1))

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


def _least_distance(beams: Evaluation, period: float) -> float:
    """Where the period of the delays begins: at 0, or so that the users' places are its middle."""
    crowd = beams.scenario._crowd
    places = [user.place for user in crowd.users if user.place] if crowd else []
    if not places or len(places) < len(beams.scenario.user):
        return 0.0
    distances = np.concatenate([place.pose.view(place.points)[:, 2] for place in places])
    return max(float(distances.min() + distances.max() - period) / 2, 0)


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
