"""How far gains lie from their patterns: each beam's scatter, and a floor that all beams share.

Toward a null, a small error in the field is a large one in decibels. That is noise at some depth
below the strongest beam, whether a receiver's, a reflection's or that of the fit between rows.
"""

from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays.table.patterns import DEPTH_DB, NEPERS_PER_DB
from pilotbeam._types import Mask, Real

# A reading is wild beyond so many deviations.
WILD = 3.0
# A pattern in the errors is taken to be real when it stands so many deviations above chance.
SIGNIFICANT = 4.0
# A beam's scatter is drawn toward that of all beams, as if by so many rows.
_POOLED_ROWS = 8
DEPTHS_DB = np.arange(DEPTH_DB, 14, -5)
# A shallower floor must lower the deviance by so much for each step.
_STEP_DEVIANCE = 4.0
# The mean of noise in decibels is that of this share of its power.
_LOG_MEAN = 0.56
# The variance in decibels of noise alone, and the degrees of freedom of the errors' tails.
_RAYLEIGH, TAILS = 31.0, 4.0
_NULL_DB = 25.0
_MOST_VALUES = 50_000


@dataclass(frozen=True, eq=False)
class Scatter:
    """The model of the errors.

    Attributes:
        beams_db: each beam's rms error, less what the floor explains.
        rms_db: the rms error of all gains outside deep nulls, with the wild ones cut down.
        cost: the mean deviance.
    """

    beams_db: Real
    depth_db: float
    rms_db: float
    cost: float

    @classmethod
    def of(
        cls,
        errors: Real,
        levels: Real,
        heard: Mask,
        *,
        filled: bool = True,
        depths: Real = DEPTHS_DB,
    ) -> "Scatter":
        """The likeliest, from `errors` (rows, beams) at `levels` in dB over the strongest beam.

        Levels that were fitted to the same gains have their nulls `filled` by the floor already.
        Only `depths` are tried, the deepest first.
        """
        some = slice(None, None, 1 + int(heard.sum()) // _MOST_VALUES)
        errors, levels, heard = errors[some], levels[some], heard[some]
        found = []
        for depth in depths:
            rise = 0 if filled else 10 * np.log10(1 + _LOG_MEAN * 10 ** (-(levels + depth) / 10))
            squares, floor = (errors - rise) ** 2, _floor_variance(levels, depth)
            own = _variances(squares, floor, heard)
            whole = (own + floor)[heard]
            costs = np.log(whole) + (TAILS + 1) * np.log1p(squares[heard] / (TAILS * whole))
            tame = np.minimum(squares[heard], WILD**2 * whole)
            rms = np.sqrt(np.mean(tame[levels[heard] >= min(-_NULL_DB, np.median(levels[heard]))]))
            found.append(cls(np.sqrt(own), float(depth), float(rms), float(costs.mean())))
        prices = _STEP_DEVIANCE * np.arange(len(found)) / heard.sum()
        return found[int(np.argmin([scatter.cost for scatter in found] + prices))]

    def deviations(self, levels: Real) -> Real:
        """Of gains at these levels, in dB."""
        return np.asarray(np.sqrt(self.beams_db**2 + _floor_variance(levels, self.depth_db)))


def against_floor(paths: Real, reports: Real) -> Real:
    """The level in dB of a path with no floor, whose report noise would disturb as much."""
    return np.asarray(10 * np.log10(reports**2 / np.maximum(paths, 1e-3 * reports) + 1e-300))


def _floor_variance(levels: Real, depth_db: float) -> Real:
    odds = 2 * NEPERS_PER_DB**2 * 10 ** ((levels + depth_db) / 10)
    return np.asarray(1 / (odds + 1 / _RAYLEIGH))


def _variances(squares: Real, floor: Real, heard: Mask) -> Real:
    """Each beam's variance beside the floor's, by weighted moments with wild errors cut down."""
    own = np.full(squares.shape[1], 4 * np.median(squares[heard]) + 1e-6)
    for _ in range(6):
        weights = heard * (own / (own + floor)) ** 2
        excess = np.minimum(squares, WILD**2 * (own + floor)) - floor
        sums, counts = np.sum(weights * excess, axis=0), weights.sum(axis=0)
        pooled = _POOLED_ROWS * max(sums.sum() / counts.sum(), 0)
        own = np.maximum((sums + pooled) / (counts + _POOLED_ROWS), own / 4)
    return own
