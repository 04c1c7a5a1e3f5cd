"""Whether a reading is the path, and whether there still is one."""

import math

from pilotbeam._tracking.field import Point
from pilotbeam._tracking.reading import Reading

# A reading is an outlier five deviations from the prediction, with room for a sudden turn that
# has this deviation in beamwidths.
_GATE = 5.0**2
_TURN = 0.1

_SURE_SCORE = 12.0
_FAINTEST_ENERGY = 7.0  # of a path that can be told from the best fit to noise

# Confidence is a running log-likelihood ratio of path against no path. From full confidence it
# takes two clear misses to lose the lock, and from a fresh lock one.
_FULL_CONFIDENCE = 10.0
_FIRST_CONFIDENCE = 4.0
_CLEAR_MISS = -6.0


class Lock:
    """The hold on one path, from the sounding that found it.

    Attributes:
        surprised: whether the last reading missed by more than a fade would explain.
    """

    def __init__(self, beamwidths: Point) -> None:
        self._turns = [(_TURN * width) ** 2 for width in beamwidths]
        self._confidence = _FIRST_CONFIDENCE
        self.surprised = False

    @property
    def lost(self) -> bool:
        return self._confidence < 0

    def accepts(
        self, reading: Reading, prior: Point, variance: Point, snr: float, unexplained: float
    ) -> bool:
        """Weigh a reading. `unexplained` is the energy that neither it nor noise accounts for."""
        axes = zip(reading.point, prior, reading.variance, variance, self._turns, strict=True)
        gated = not all(
            (x - mean) ** 2 < _GATE * (r + p + t) < math.inf for x, mean, r, p, t in axes
        )

        # The ratio for a path at half the expected energy, so that a fade is not taken for a loss.
        half, sure = max(snr * reading.gain, _FAINTEST_ENERGY) / 2, reading.score > _SURE_SCORE
        evidence = 2 * math.sqrt(half * reading.score) - half - 2.5
        if sure and unexplained < reading.score / 4:
            evidence = max(evidence, 1.0)
        elif unexplained > reading.score:
            evidence = _CLEAR_MISS
        if gated:
            evidence = min(evidence, _CLEAR_MISS / 2 if sure else -1.0)
        self._confidence = min(self._confidence + max(evidence, _CLEAR_MISS), _FULL_CONFIDENCE)
        self.surprised = evidence < _CLEAR_MISS / 3
        return evidence > 0
