"""Arrays of identical elements at known positions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pilotbeam._arrays.patterns import Pattern
from pilotbeam._types import Complex, Mask, Real

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True, eq=False)
class Geometry:
    """Elements whose response toward the unit vector u is pattern(u) · exp(+j 2π p·u).

    Attributes:
        positions: wavelengths, shape (elements, 3).
        pattern: None for isotropic elements.
        facing: azimuth of boresight in radians, one for all elements or one for each.
        lattice: two sets of positions whose sums, first set slowest, begin with `positions`.
            They turn N exponentials into about 2√N.
        live: which elements work, or None for all. The others have a response of zero.
        distance: wavelengths to the source of a spherical wave, or None for a plane wave.
    """

    positions: Real
    pattern: Pattern | None = None
    facing: Real | float = 0.0
    lattice: tuple[Real, Real] | None = None
    live: Mask | None = None
    distance: Real | float | None = None

    @property
    def elements(self) -> int:
        return len(self.positions)

    def at(self, scale: float) -> "Geometry":
        lattice = self.lattice and (scale * self.lattice[0], scale * self.lattice[1])
        distance = None if self.distance is None else scale * self.distance
        return replace(self, positions=scale * self.positions, lattice=lattice, distance=distance)

    def facing_source(self, distance: Real | float | None) -> "Geometry":
        return replace(self, distance=distance)

    def response(self, azimuth: Real, elevation: Real, derivatives: int = 0) -> Complex:
        """See `Array.response`."""
        frame = direction_frame(azimuth, elevation, derivatives)
        if derivatives == 0 and self.pattern is None:
            return self._phasors(frame[:, 0])[:, None]
        if self.distance is None:
            waves = self._phasors(frame[:, 0])
            turns = frame[:, 1:].reshape(-1, 3) @ self._phase_slopes
        else:
            phases = wave_phases(self.positions, frame, self.distance)
            waves, turns = self._of_live(phasors(phases[:, 0])), phases[:, 1:]
        turns = turns.reshape(len(frame), derivatives, self.elements)
        result = np.empty((len(frame), 1 + derivatives, self.elements), complex)
        result[:, 0] = waves
        np.multiply(waves[:, None], 1j * turns, out=result[:, 1:])
        return self._through_pattern(result, azimuth, elevation)

    def weighted_response(
        self, azimuth: Real, elevation: Real, derivatives: int, weights: Complex
    ) -> Complex:
        """`response` times weights (elements, outputs), for one element pattern and a plane wave.

        Each derivative is a mix of those along the axes that the array extends in, and these are
        the responses through weights times the positions. So no element's own is formed.
        """
        frame, slopes = direction_frame(azimuth, elevation, derivatives), self._phase_slopes
        axes = np.flatnonzero(slopes.any(axis=1))
        stacked = np.hstack([weights, *(1j * slopes[axes, :, None] * weights)])
        sums = (self._phasors(frame[:, 0]) @ stacked).reshape(len(frame), 1 + len(axes), -1)
        result = np.zeros((len(frame), 1 + derivatives, weights.shape[1]), complex)
        result[:, 0] = sums[:, 0]
        for row, axis in enumerate(axes, 1):
            result[:, 1:] += frame[:, 1:, axis, None] * sums[:, row, None]
        return self._through_pattern(result, azimuth, elevation)

    def _through_pattern(self, jets: Complex, azimuth: Real, elevation: Real) -> Complex:
        """Jets of isotropic elements, changed in place to those of the real ones."""
        if self.pattern is not None:
            local, waves = azimuth[:, None] - self.facing, jets[:, 0].copy()
            field = self.pattern(local, np.broadcast_to(elevation[:, None], local.shape))
            jets *= field[:, None, :, 0]
            for row in range(1, jets.shape[1]):
                jets[:, row] += waves * field[:, :, row]
        return jets

    @cached_property
    def _phase_slopes(self) -> Real:
        """2π pᵀ, shape (3, elements)."""
        return 2 * np.pi * self.positions.T

    @cached_property
    def _lattice_slopes(self) -> Real:
        return np.asarray(2 * np.pi * np.vstack(self.lattice or ()).T)

    def _phasors(self, units: Real) -> Complex:
        return self._of_live(self._waves(units))

    def _of_live(self, waves: Complex) -> Complex:
        return waves if self.live is None else waves * self.live

    def _waves(self, units: Real) -> Complex:
        if self.distance is not None:
            return phasors(wave_phases(self.positions, units[:, None], self.distance)[:, 0])
        if self.lattice is None:
            return phasors(units @ self._phase_slopes)
        both, slow = phasors(units @ self._lattice_slopes), len(self.lattice[0])
        products = both[:, :slow, None] * both[:, None, slow:]
        return np.asarray(
            products.reshape(len(units), slow * len(self.lattice[1]))[:, : self.elements]
        )


def wave_phases(positions: Real, frame: Real, distance: Real | float | None) -> Real:
    """The phase at each element, and its derivatives: from a `direction_frame`, (K, rows, N).

    A source at the distance r from the elements' centre, along u, is |r u − q| from the element
    at q from that centre. The phase leads by 2π (r − |r u − q|), which tends to 2π q·u.
    """
    centre = positions.mean(axis=0) * (distance is not None)
    offsets = positions - centre
    phases = (frame.reshape(-1, 3) @ offsets.T).reshape(*frame.shape[:2], len(positions))
    if distance is not None:
        lead = 2 * phases[:, :1] - np.vecdot(offsets, offsets) / distance
        ratio = np.sqrt(1 - lead / distance)  # |r u − q| / r
        phases[:, :1] = lead / (1 + ratio)
        phases[:, 1:] /= ratio
        phases += (frame @ centre)[:, :, None]
    return np.asarray(2 * np.pi * phases)


def phasors(phases: Real) -> Complex:
    """exp(j · phases), from the tangent of the half angle.

    NumPy has vector code for the tangent, which makes this several times faster than its exp.
    """
    result, tangents = (
        np.empty(phases.shape, complex),
        np.tan(np.multiply(phases, 0.5, dtype=float)),
    )
    twice = 2 / (1 + tangents * tangents)
    np.subtract(twice, 1, out=result.real)
    np.multiply(twice, tangents, out=result.imag)
    return result


def direction_frame(azimuth: Real, elevation: Real, derivatives: int = 0) -> Real:
    """Unit vectors, then their derivatives by azimuth and elevation: (K, 1 + derivatives, 3)."""
    cos, sin = np.cos(azimuth), np.sin(azimuth)
    level, rise = np.cos(elevation), np.sin(elevation)
    frame = np.zeros((len(cos), 1 + derivatives, 3))
    frame[:, 0, 0], frame[:, 0, 1], frame[:, 0, 2] = level * cos, level * sin, rise
    if derivatives > 0:
        frame[:, 1, 0], frame[:, 1, 1] = -frame[:, 0, 1], frame[:, 0, 0]
    if derivatives > 1:
        frame[:, 2, 0], frame[:, 2, 1], frame[:, 2, 2] = -rise * cos, -rise * sin, level
    return frame


def linear(elements: int, spacing: float, axis: int, pattern: Pattern | None = None) -> Geometry:
    """A centred line along a coordinate axis, with element 0 at the negative end.

    Its elements face +x, or +y when the line itself runs along x.
    """
    step = spacing * np.eye(3)[axis]
    positions = _centred(elements, step)
    run = math.isqrt(elements - 1) + 1
    lattice = (positions[::run], np.arange(run)[:, None] * step)
    return Geometry(positions, pattern, np.pi / 2 if axis == 0 else 0.0, lattice)


def circular(elements: int, spacing: float, pattern: Pattern | None = None) -> Geometry:
    """A ring in the xy plane with element n at azimuth 360° · n / N, facing outward."""
    bearings = 2 * np.pi * np.arange(elements) / elements
    radius = spacing / (2 * math.sin(math.pi / elements))
    positions = radius * direction_frame(bearings, np.zeros(elements))[:, 0]
    return Geometry(positions, pattern, bearings)


def planar(
    shape: tuple[int, int], spacing: tuple[float, float], pattern: Pattern | None = None
) -> Geometry:
    """A centred (rows, columns) grid in the yz plane, numbered top to bottom, then toward +y."""
    down = _centred(shape[0], np.array([0, 0, -spacing[0]]))
    across = _centred(shape[1], np.array([0, spacing[1], 0]))
    return Geometry((across[:, None] + down).reshape(-1, 3), pattern, 0.0, (across, down))


def _centred(count: int, step: Real) -> Real:
    return np.asarray((np.arange(count) - (count - 1) / 2)[:, None] * step)
