"""A shortcut to the top of a peak, for complex samples from ends with one angle each.

About each grid point, an end's unit signature is very nearly a polynomial in the offset. A sounding
projected on the polynomials' coefficients gives a small table, on which Newton's method runs
without looking at the array again. Where the noise is so low that the polynomials' own error could
matter, or where the radio is not perfect, scoring takes over from the point found.
"""

from typing import NamedTuple

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.geometry import phasors
from pilotbeam._core.signal import Grid
from pilotbeam._core.vectors import TINY, information, power
from pilotbeam._types import Complex, Index, Real

_TERMS = 5
_SAMPLES = np.cos(np.pi * (np.arange(9) + 0.5) / 9)
_STEPS = 3
# A fit of the gain or of the information that errs by more than this in its logarithm is not used.
_LOOSEST_FIT = 3e-3
_SINGLE_PRECISION = 1e-6


class Polynomials:
    """Of one end, in the offset t from each inner grid point, in steps from −1 to 1.

    Attributes:
        signatures: conjugate coefficients, shape (terms, outputs, points).
        scales: those of log ‖b‖, of b's phase and of the log of the unit signature's information,
            shape (terms, 3, points).
        turns: the square of the angle by which each one turns in a step.
        errors: of each point's unit signature.
    """

    def __init__(self, end: Manifold, grid: Grid) -> None:
        self.step, self.centres = float(grid.points[1, 0] - grid.points[0, 0]), grid.points[1:-1, 0]
        points = (self.centres + _SAMPLES[:, None] * self.step).reshape(-1, 1)
        jets = end.jets(points).reshape(len(_SAMPLES), len(self.centres), 2, -1)
        gains = power(jets[:, :, 0]) + TINY
        phases = np.unwrap(np.angle(np.vecdot(grid.jets[1:-1, 0], jets[:, :, 0])), axis=0)
        units = jets[:, :, 0] * (phasors(-phases) / np.sqrt(gains))[:, :, None]
        fisher = information(jets.reshape(-1, *jets.shape[2:])).reshape(gains.shape) / gains
        scales = np.stack([np.log(gains) / 2, phases, np.log(fisher + TINY)], axis=2)
        self.signatures, errors = _fitted(units.conj(), np.complex64)
        self.scales, loose = _fitted(scales, np.float32)
        self.turns = (fisher.mean(axis=0) * self.step**2).astype(np.float32)
        self.errors = np.where(loose < _LOOSEST_FIT, errors + _SINGLE_PRECISION, np.inf)


def _fitted(samples: Complex, kind: type) -> tuple[Complex, Real]:
    """From values (samples, points, size): coefficients (terms, size, points) and their errors."""
    powers = np.vander(_SAMPLES, _TERMS, increasing=True)
    terms = np.tensordot(np.linalg.pinv(powers), samples, 1)
    errors = np.sqrt(power(np.tensordot(powers, terms, 1) - samples).max(axis=0))
    return np.ascontiguousarray(terms.mT, kind), errors


class Tops(NamedTuple):
    """Peaks of soundings of unit energy, in the terms of `Peaks`.

    Attributes:
        information: the diagonal of the Fisher matrix.
        score: the energy that the path explains.
        doubt: by how much the score may be wrong, or could still rise.
    """

    points: Real
    information: Real
    gain: Complex
    score: Real
    beyond: Real
    doubt: Real


def polynomial_tops(ends: list[Polynomials], units: Complex, nodes: list[Index]) -> Tops:
    """From soundings (chains, beams, K) and each searched end's grid points, the AoD's first."""
    cells = [np.clip(n - 1, 0, len(e.centres) - 1) for e, n in zip(ends, nodes, strict=True)]
    offsets = [
        (node - 1 - cell).astype(np.float32) for node, cell in zip(nodes, cells, strict=True)
    ]
    table = units.reshape(1, -1, units.shape[2]) if len(ends) == 1 else units
    for end, cell in zip(ends, cells, strict=True):
        table = _contracted(end.signatures.take(cell, axis=2), table)

    turns = [end.turns[cell] for end, cell in zip(ends, cells, strict=True)]
    for _ in range(_STEPS):
        rises, blocked = [], []
        for axis in range(len(ends)):
            # The table's first axis is the last end's. Sum over the other end's offset.
            own = table[:, 0] if len(ends) == 1 else (table, table.swapaxes(0, 1))[axis]
            own = own if len(ends) == 1 else _horner(own, offsets[1 - axis])
            value, slope, bend = _with_derivatives(own, offsets[axis])
            turned = value.conj()
            pull, usual = (turned * slope).real, (turned * value).real * turns[axis] + 1e-20
            # Far from the top the score need not be concave. Its expected curvature then serves.
            move = pull / np.maximum(-(turned * bend + slope.conj() * slope).real, usual / 3)
            moved = np.clip(offsets[axis] + np.clip(move, -0.7, 0.7), -1, 1)
            rises.append(pull * (moved - offsets[axis]))
            blocked.append(np.where(np.abs(moved) == 1, pull**2 / usual, 0))
            offsets[axis] = moved

    own = table[:, 0] if len(ends) == 1 else _horner(table, offsets[1])
    overlap = _horner(own, offsets[0])
    score = (overlap.real**2 + overlap.imag**2).astype(float)
    points, fishers, log_gain, doubt = [], [], np.zeros((2, 1), np.float32), sum(rises)
    for end, cell, offset, stopped in zip(ends, cells, offsets, blocked, strict=True):
        scales = _horner(end.scales.take(cell, axis=2), offset)
        points.append(end.centres[cell] + end.step * offset.astype(float))
        fishers.append(2 * score * np.exp(scales[2].clip(-80, 80)))
        at_range_end = np.where(offset > 0, cell == len(end.centres) - 1, cell == 0)
        log_gain = log_gain + scales[:2]
        doubt = doubt + 2 * end.errors[cell] + stopped * ~at_range_end
    gain = overlap * np.exp(-log_gain[0].clip(-80, 80)) * phasors(-log_gain[1])
    beyond = np.sum(blocked, axis=0)
    return Tops(np.array(points).T, np.array(fishers).T, gain, score, beyond, np.asarray(doubt))


def _contracted(coefficients: Complex, table: Complex) -> Complex:
    """(terms, n, K) with (rows, n, K), over n: shape (terms, rows, K)."""
    total = coefficients[:, None, 0] * table[:, 0]
    part = np.empty_like(total)
    for n in range(1, table.shape[1]):
        total += np.multiply(coefficients[:, None, n], table[:, n], out=part)
    return np.asarray(total)


def _horner(terms: Complex, offset: Real) -> Complex:
    offset = offset.astype(terms.dtype)
    total = terms[-1] * offset
    for term in terms[-2:0:-1]:
        total += term
        total *= offset
    return np.asarray(total + terms[0])


def _with_derivatives(terms: Complex, offset: Real) -> tuple[Complex, Complex, Complex]:
    offset = offset.astype(terms.dtype)
    half_bend = terms[-1]
    slope = half_bend
    value = slope * offset + terms[-2]
    slope = slope * offset + value
    value = value * offset + terms[-3]
    for term in terms[-4::-1]:
        half_bend = half_bend * offset + slope
        slope = slope * offset + value
        value = value * offset + term
    return value, slope, 2 * half_bend
