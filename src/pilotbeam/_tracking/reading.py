"""What one sounding says about the angles: the likelihood's peak nearest to the prediction.

Soundings here are in units of the noise's rms amplitude.
"""

from typing import NamedTuple

import numpy as np

from pilotbeam._core import Noise as Measurement
from pilotbeam._tracking.grids import LocalGrids
from pilotbeam._tracking.scalars import Each, anyone, clip, over_axes, pick, plain
from pilotbeam._types import Complex, Index, Real

# The prior that picks among peaks, and the noise, have Student's tails with about so many degrees
# of freedom.
_FREEDOM = 5.0
# The information, in 1 / beamwidth², of a sounding that has none. It keeps variances finite.
_NO_INFORMATION = 1e-4
# A prediction lies up to half a node from its grid's centre, which adds this to its variance.
_OFF_CENTRE = 0.01


class Reading(NamedTuple):
    """One peak for each user.

    Attributes:
        position, variance: of the peak, from its curvature: shape (axes, users).
        energy: of the sounding.
        explained: how much of that a path at the peak explains.
        phases: how many free phases that fit has, or None if it has only the path's own.
        gain: the energy that a path there has at an SNR of 1.
        signature: the path's, shape (users, outputs).
    """

    position: Each
    variance: Each
    energy: Each
    explained: Each
    phases: Each | None
    gain: Each
    signature: Complex


class EndReader:
    """The likelihood of one end's angles."""

    def __init__(self, grids: LocalGrids, measurement: Measurement) -> None:
        self.grids, self._measurement = grids, measurement
        self._squares = np.ascontiguousarray(grids.grid.T**2 / _FREEDOM)

    def peak(self, halves: Each, energy: Each, scores: Real, noise: Each, variance: Each) -> Index:
        """The most probable points of grids, under priors of this variance about their centres.

        Where even the best fit leaves far more than noise, the prior counts for more.
        """
        prior = self._squares.dot(halves * halves / (variance + _OFF_CENTRE))
        residuals = (energy + _FREEDOM * noise) - scores.T
        residuals *= residuals
        return np.asarray((residuals * prior + residuals).argmin(axis=0))

    def read(
        self, slots: Index, seen: Complex, energy: Each, noise: Each, variance: Each
    ) -> Reading:
        """Of soundings (users, outputs), whose residuals are usually `noise` in each sample."""
        grids, measurement = self.grids, self._measurement
        scores, phases = measurement.explained(seen, grids.units.take(slots, axis=0))
        halves = pick(grids.halves, slot := plain(slots))
        point = self.peak(halves, energy, scores, noise, variance)
        entry = slot * scores.shape[1] + plain(point)
        jets = grids.jets[entry, None] if type(entry) is int else grids.jets.take(entry, axis=0)
        step, spread, score, signature = scoring_step(measurement, seen, jets, halves)
        position = pick(grids.positions, entry) + step
        # A step errs by about its square. Where that is not small beside the noise, take another.
        square = step * step
        if anyone(rough := square * square > spread * noise / 4):
            shape = grids.field.axes, len(seen)
            position, spread, score = *np.reshape([position, spread], (2, *shape)), np.ravel(score)
            (again,) = np.nonzero(np.reshape(rough, shape).any(axis=0))
            jets = grids.jets_at(slots[again], position[:, again])
            limit = grids.halves[:, slots[again]] / 4
            step, spread[:, again], score[again], _ = scoring_step(
                measurement, seen[again], jets, limit
            )
            position[:, again] += step
            position, spread, score = plain(position), plain(spread), plain(score)
        if phases is not None:
            phases = plain(phases[np.arange(len(point)), point])
        gain = pick(grids.gains, entry)
        return Reading(position, spread, energy, clip(score, 0.0, energy), phases, gain, signature)


def scoring_step(
    measurement: Measurement, seen: Complex, jets: Complex, limit: Each
) -> tuple[Each, Each, Each, Complex]:
    """One step of Fisher scoring, its variance, the score after it, and the signatures."""
    score, slopes, fisher, signature = measurement.slopes(seen, jets)
    slope = plain(slopes.T)
    if jets.shape[1] == 2:
        variance = 1 / (plain(fisher[:, 0].T) + _NO_INFORMATION)
        step = slope * variance
    else:
        first, second = fisher[:, 0, 0] + _NO_INFORMATION, fisher[:, 1, 1] + _NO_INFORMATION
        cross = fisher[:, 0, 1] * (1 - 1e-9)
        determinant = first * second - cross * cross
        variance = np.array([second, first]) / determinant
        step = slope * variance - slope[::-1] * (cross / determinant)
    step = clip(step, -limit, limit)
    return step, variance, plain(score) + over_axes(np.add, step * slope) / 2, signature
