"""Soundings of given paths, on the subcarriers and in the polarisations that a link has."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays import Manifold, Region
from pilotbeam._arrays.band import terms_for
from pilotbeam._arrays.geometry import phasors
from pilotbeam._core.leakage import draw_field
from pilotbeam._core.vectors import normalised, unit_noise
from pilotbeam._scenario.link import Link
from pilotbeam._types import Complex, Real


class Rays(NamedTuple):
    """The paths of some soundings, in arrays of shape (count, paths).

    Attributes:
        gains: over the noise's rms amplitude, in all polarisations together.
        departure, arrival: azimuths and elevations in radians, stacked on a first axis.
        delays: in seconds. Without a band they play no part.
    """

    gains: Complex
    departure: Real
    arrival: Real | None = None
    delays: Real | float = 0.0


def sounded(link: Link, rng: np.random.Generator, weights: Complex, rays: Rays) -> Complex:
    """In white noise of unit power: shape (count, polarisations, rows, columns, subcarriers).

    Rows and columns are those of `Link.draw`. Each path has a random polarisation. The radio's
    errors are common to all subcarriers, and its scatter has the strongest path's delay.
    """
    band, polarisations = link.band, link.scenario.radio.polarisations
    count, paths = rays.gains.shape
    scales, spread = _nodes(link)
    leaving, arriving = _toward(link.tx, rays.departure, scales), None
    if link.rx is not None and rays.arrival is not None:
        arriving = _toward(link.rx, rays.arrival, scales)
    if band is None and polarisations == 1:
        arriving = None if arriving is None else arriving[:, :, 0]
        return link.draw(rng, weights, rays.gains, leaving[:, :, 0], arriving)[:, None, :, :, None]

    # Each polarisation and subcarrier acts as more chains, which hear every node of every path.
    shapes = np.ones((count, paths, 1, 1), complex)
    if polarisations > 1:
        shapes = normalised(unit_noise(rng, (count, paths, polarisations)))[..., None]
    if band is not None:
        delays = np.broadcast_to(rays.delays, rays.gains.shape)[..., None, None]
        shapes = shapes * phasors(-2 * np.pi * delays * band.offsets_hz)
    heard = (shapes[:, :, None] * spread[:, None])[..., None]
    heard = heard if arriving is None else heard * arriving[:, :, :, None, None]
    ends, gains = (link.tx.through(weights), link.rx), np.repeat(rays.gains, len(scales), axis=1)
    leaving, heard = (each.reshape(*gains.shape, -1) for each in (leaving, heard))
    field = draw_field(rng, replace(link.radio, scatter=0), ends, (gains, leaving, heard))
    if link.radio.scatter:
        none = np.zeros((*gains.shape, link.chains))
        scatter = draw_field(rng, link.radio, ends, (gains, leaving, none))[:, None]
        shape = shapes[np.arange(count), np.abs(rays.gains).argmax(axis=1)] / spread.shape[1] ** 0.5
        field += (shape.reshape(count, -1, 1, 1) * scatter).reshape(field.shape)
    columns = weights.shape[1] * (link.chains if link.flat else 1)
    field = link.sounding_noise(weights).draw(rng, field.reshape(count, -1, columns))
    return np.moveaxis(field.reshape(count, polarisations, spread.shape[1], -1, columns), 2, -1)


def as_given(link: Link, soundings: Complex) -> Complex:
    """What the radio records of those: (count, [polarisations,] chains, beams[, subcarriers])."""
    count, polarisations, rows, columns, subcarriers = soundings.shape
    recorded = link.recorded(soundings.reshape(count * polarisations, rows, columns * subcarriers))
    beams = rows * columns // link.chains
    return recorded.reshape(count, *sounding_axes(link, beams).values())


def sounding_axes(link: Link, beams: int) -> dict[str, int]:
    """The axes of one sounding's samples, by name."""
    axes = {"polarisations": link.scenario.radio.polarisations}
    axes = (axes if axes["polarisations"] > 1 else {}) | {"rx chains": link.chains, "beams": beams}
    return axes if link.band is None else axes | {"subcarriers": len(link.band.offsets_hz)}


def _toward(end: Manifold, directions: Real, scales: Real) -> Complex:
    """Shape (count, paths, scales, outputs)."""
    array = end.region.facing(end.array, end.region.toward(*directions.reshape(2, -1)))
    arrays = [array] if len(scales) == 1 else [array.at(scale) for scale in scales]
    rows = np.concatenate([array.response(*directions.reshape(2, -1)) for array in arrays], axis=1)
    rows = rows if end.weights is None else rows @ end.weights
    return rows.reshape(*directions.shape[1:], len(scales), end.outputs)


@lru_cache(maxsize=2)
def _nodes(link: Link) -> tuple[Real, Real]:
    """The scales of a few frequencies, and the polynomials that spread them over the band."""
    if (band := link.band) is None:
        return np.ones(1), np.ones((1, 1))
    turn = sum(_greatest_squint(end, link) for end in (link.tx, link.rx) if end is not None)
    nodes = band.quadrature(terms_for(turn, 1e-9))
    return band.scales(nodes.offsets_hz), (nodes.matrix * np.sqrt(nodes.weights)).T


def _greatest_squint(end: Manifold, link: Link) -> float:
    """Toward any direction."""
    assert link.band is not None
    whole = Region.from_degrees((-180, 180), (-80, 80))
    return 1.1 * Manifold(end.array, whole).squint(link.band.scales(link.band.offsets_hz))
