"""The noise power of a batch of soundings, from what their fits leave, and the tests that use it.

A residual is the noise power times half a χ² variable with 2 · freedom degrees.
"""

import math
from dataclasses import dataclass

import numpy as np

from pilotbeam._core.vectors import power
from pilotbeam._estimation.likelihood import Fit, Likelihood
from pilotbeam._types import Complex, Mask, Real

_FALSE_ALARM = 1e-4
_FALSE_DETECTION = 0.01
# The degrees of freedom of a noise power that is known.
_CERTAIN = 1e9
_MOST_REFITS = 6
_MOST_REFITTED = 1000


@dataclass(frozen=True)
class Noise:
    """A noise power, and the degrees of freedom with which it is known."""

    power: float
    evidence: float = _CERTAIN

    @classmethod
    def from_fit(
        cls, likelihood: Likelihood, soundings: Complex, fit: Fit, assumed: float = 0.0
    ) -> "Noise":
        """`assumed` is the noise power with which the soundings were fitted."""
        from scipy.special import gammainccinv

        freedom, count = likelihood.freedom(soundings, assumed), len(soundings)
        if count <= 2:
            return cls(float(np.median(fit.residual / freedom)), 2 * float(freedom.sum()))
        # The median resists bad soundings; it is worth about half as many as the mean.
        kinds, which = np.unique(freedom, return_inverse=True)
        typical = float(np.median(fit.residual / gammainccinv(kinds, 0.5)[which]))
        return cls(typical, float(freedom.sum()))

    @classmethod
    def by_refitting(cls, likelihood: Likelihood, soundings: Complex, guess: float) -> "Noise":
        """For a radio whose fit depends on the noise power: the one that its residuals bear out.

        Where other errors dwarf the noise, residuals hardly depend on it: it stays near `guess`.
        """
        some = soundings[:: math.ceil(len(soundings) / _MOST_REFITTED)]
        level, slope, before = math.log(guess), 1.0, None
        for _ in range(_MOST_REFITS):
            fit = likelihood.fit(some, math.exp(level), ties=False)
            found = cls.from_fit(likelihood, some, fit, math.exp(level))
            excess = math.log(found.power) - level
            if before is not None:
                slope = (before[1] - excess) / (level - before[0])
                if slope < 0.1:
                    level = min(level, before[0]) if excess > 0 else level
                    break
            before = level, excess
            level += float(np.clip(excess / np.clip(slope, 0.3, 1), -7, 7))
            if abs(excess) < 0.05:
                break
        return cls(math.exp(level), found.evidence)

    def allowing_for_no_path(self, likelihood: Likelihood, soundings: Complex, fit: Fit) -> "Noise":
        """If most soundings show no path, their fits took noise for signal and left too little."""
        from scipy.special import gammainccinv

        dimensions, hypotheses = _detection(likelihood, soundings)
        faint = gammainccinv(dimensions / 2, _FALSE_DETECTION / hypotheses)
        if len(soundings) <= 2 or np.median(fit.score) >= self.power * faint:
            return self
        energy = float(np.median(power(soundings.reshape(len(soundings), -1))))
        return Noise(max(self.power, energy / gammainccinv(soundings[0].size, 0.5)), self.evidence)

    def test(self, likelihood: Likelihood, soundings: Complex, fit: Fit) -> tuple[Real, Mask]:
        """The noise power to assume for each sounding, and which fits are poor."""
        from scipy.special import fdtri

        freedom = likelihood.freedom(soundings)
        kinds, which = np.unique(freedom, return_inverse=True)
        allowed = self.power * (kinds * fdtri(2 * kinds, self.evidence, 1 - _FALSE_ALARM))[which]
        # Errors below −60 dB are within what a fitted table or single precision can promise.
        unexplained = fit.residual > allowed + 1e-6 * fit.score * likelihood.measurement.perfect
        noise = np.where(fit.residual > allowed, fit.residual / freedom, self.power)
        dimensions, hypotheses = _detection(likelihood, soundings)
        chance = fdtri(dimensions, self.evidence, 1 - _FALSE_DETECTION / hypotheses)
        faint = fit.score < noise * chance * dimensions / 2
        outside = fit.beyond > noise * fdtri(1, self.evidence, 1 - _FALSE_ALARM) / 2
        incomplete = likelihood.measurement.incomplete(soundings, likelihood.angles)
        return noise, unexplained | faint | outside | incomplete


def _detection(likelihood: Likelihood, soundings: Complex) -> tuple[float, float]:
    ends = likelihood.ends.values()
    hypotheses = math.prod(len(end.points) / 2 * end.scanner.hypotheses for end in ends)
    return likelihood.measurement.detection(soundings.shape[2], hypotheses)
