"""Where an array stands in the world, and how it sees the world's points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays.geometry import direction_frame
from pilotbeam._types import Real


@dataclass(frozen=True, eq=False)
class Pose:
    """The frame of an array: the point q of its own lies at `position` + `axes` q in the world.

    A *view* of a point is its azimuth and elevation in that frame, in radians, and its distance
    in metres.

    Attributes:
        position: of the array's centre, in metres, shape (3,).
        axes: the array's +x, +y and +z as columns, shape (3, 3).
    """

    position: Real
    axes: Real

    @classmethod
    def from_degrees(cls, position: ArrayLike, orientation: ArrayLike) -> "Pose":
        """From the azimuth and elevation of the array's +x, and a roll that lifts its +y."""
        azimuth, elevation, roll = np.radians(orientation)
        ahead, _, up = direction_frame(np.array([azimuth]), np.array([elevation]), 2)[0]
        left, cos, sin = np.cross(up, ahead), np.cos(roll), np.sin(roll)
        axes = np.column_stack([ahead, cos * left + sin * up, cos * up - sin * left])
        return cls(np.array(position, float), axes)

    def view(self, places: Real) -> Real:
        """The views of points of the world, both of shape (..., 3)."""
        x, y, z = np.moveaxis((places - self.position) @ self.axes, -1, 0)
        level = np.hypot(x, y)
        return np.stack([np.arctan2(y, x), np.arctan2(z, level), np.hypot(level, z)], axis=-1)

    def jacobian(self, places: Real) -> Real:
        """The derivatives of `view` by the world's x, y and z: shape (..., view, 3).

        They are not finite on the array's z axis, where there is no azimuth.
        """
        azimuth, elevation, distance = self.view(places).reshape(-1, 3).T
        rows = direction_frame(azimuth, elevation, 2)[:, [1, 2, 0]]
        rows[:, 0] /= (distance * np.cos(elevation) ** 2)[:, None]
        rows[:, 1] /= distance[:, None]
        return (rows @ self.axes.T).reshape(*np.shape(places), 3)

    def place(self, views: Real) -> Real:
        """The inverse of `view`."""
        azimuth, elevation, distance = np.reshape(views, (-1, 3)).T
        own = distance[:, None] * direction_frame(azimuth, elevation)[:, 0]
        return np.asarray(self.position + own @ self.axes.T).reshape(np.shape(views))
