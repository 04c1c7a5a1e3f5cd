"""What every array offers, ideal or measured."""

from typing import Protocol

from pilotbeam._types import Complex, Real


class Array(Protocol):
    """An antenna array's response toward any direction."""

    def __hash__(self) -> int:
        """By identity, so that what is derived from an array can be cached."""

    @property
    def elements(self) -> int:
        """Number of elements."""

    def response(self, azimuth: Real, elevation: Real, derivatives: int = 0) -> Complex:
        """Responses and their derivatives, shape (directions, 1 + derivatives, elements).

        Angles are radians, shape (directions,). Row 0 is the response, row 1 its derivative by
        azimuth and row 2 its derivative by elevation, both per radian.
        """

    def at(self, scale: float) -> "Array":
        """The same array at `scale` times its frequency."""

    def facing_source(self, distance: Real | float | None) -> "Array":
        """Its response to a spherical wave from so many wavelengths, or None for a plane one.

        An array of shape (directions, 1, 1) gives each direction a distance of its own.
        """
