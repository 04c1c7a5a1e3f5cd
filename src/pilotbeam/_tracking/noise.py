"""Each user's noise power, from what fits leave unexplained.

Residuals are averaged as logarithms, which a wild sounding moves little and a new scale quickly.
"""

import math

import numpy as np

from pilotbeam._core import Noise as Measurement
from pilotbeam._scenario import Link
from pilotbeam._tracking.designs import beam_count
from pilotbeam._tracking.priors import MEMORY, TRUST
from pilotbeam._tracking.scalars import Each, anyone, exp, log, maximum, minimum, plain, where
from pilotbeam._types import Real

# A stated noise power stands unless the residuals' mean is so many deviations from it.
_SIGNIFICANT = 4.0
# It is rejected where they are so many times larger, beside what reflections add.
_WRONG_SCALE = 10.0
# Rounding and interpolation leave this share of a sounding's energy unexplained.
_ROUNDING = 1e-7


def spare_numbers(link: Link) -> float:
    """How many real numbers of a sounding a fit leaves over, from which the noise is learned."""
    beams, radio = beam_count(link), link.radio
    heard = np.ones((1, 1, beams)) * (np.arange(beams) < (radio.strongest or beams))
    return float(link.noise.freedom(heard, link.tx.region.dimension)[0])


class NoiseLevel:
    """The noise in each sample, in the samples' unit.

    Attributes:
        white: that of the last sounding, with what the signal itself leaks.
        excess: how many times larger the residuals are, as other paths make them. At least 1.
        trust: in their product, as the detector takes it.
        typical: the geometric mean of a residual at unit noise power.
        absolute: false for patterns with no stated noise power. As in estimation, their noise lies
            where the table has it, below each sounding's own level.
    """

    def __init__(
        self, link: Link, measurement: Measurement, gain: float, stated: float | None, users: int
    ) -> None:
        """The narrowest beams have this `gain`. `stated` is None if the power is to be learned."""
        from scipy.special import digamma, polygamma

        beams, self._freedom, ones = beam_count(link), spare_numbers(link), plain(np.ones(users))
        self.absolute = link.patterns is None or stated is not None
        self.stated = stated if self.absolute else 1.0
        # What passes the beams as noise is taken to be white.
        self._leaking = _ROUNDING + Measurement.relative_floor(measurement, beams)
        if link.patterns is not None:
            self._leaking = _ROUNDING + 1 / (link.snr * gain)
        self._snr, self._gain_each = link.snr, gain / beams
        self._reports = min(link.radio.strongest or beams, beams)
        self._usual_energy = link.chains * beams + link.snr * gain

        self._floor: Each = ones * (self.stated or 1.0)
        self.white: Each = self._floor
        self.excess: Each = ones
        self.trust: Each = ones * (TRUST if self.stated else 0.0)
        self._counts: Each = 0 * ones
        self._rejected: Each = ones < 0
        self._mean, self._settled = log(self._floor), False
        # A residual is a gamma variable.
        self.typical = math.exp(digamma(max(self._freedom, 1) / 2))
        self._deviation = math.sqrt(polygamma(1, max(self._freedom, 1) / 2))

    def of(self, energy: Each) -> Each:
        """`white`, for new soundings of this energy."""
        if self.stated is None and not self._settled:
            # A first sounding is taken to be at the scenario's SNR, with no trust in that.
            self._floor = where(self._counts > 0, self._floor, energy / self._usual_energy)
        self.white = self._floor * self.absolute + self._leaking * energy
        return self.white

    def unheard(self, reports: Real) -> Each:
        """What the reports that are missing would have added to each residual."""
        if np.count_nonzero(reports) >= len(reports) * self._reports:
            return 0.0
        missing = np.maximum(self._reports - np.count_nonzero(reports, axis=(1, 2)), 0)
        return plain(np.minimum(missing / max(self._freedom, 1), 1)) * self.typical * self.excess

    def learn(self, residual: Each, energy: Each, noise_share: Each, valid: Each) -> None:
        """Take residuals and energies in units of `white`. Those not `valid` say nothing."""
        if self._freedom < 1:
            return
        # Errors that grow with the signal hide how low the noise is.
        hidden = 1 - noise_share * self.absolute * self._floor / self.white
        residual = maximum(residual, hidden * self.typical)
        # A fit that happens to be perfect must not weigh like a new scale.
        residual = maximum(residual, minimum(energy, 1.0) / 100 + 1e-30)
        if not self._settled:
            self._count(valid)
        surprise = log(residual * self._floor / self.typical) - self._mean
        self._mean = self._mean + surprise * self._rate * valid
        power = exp(self._mean)
        if self.stated is None:
            self._floor, self.trust = power, self._earned
            return
        low, high = power < self._least, power > self._most
        self._rejected = low | (self._rejected & (power > _WRONG_SCALE * self.stated))
        self._floor = where(self._rejected, power, self.stated)
        self.excess = where(high, power / self._floor, 1.0)
        self.trust = where(low | high, self._earned, TRUST)

    def review(self, snr: Each) -> tuple[str, ...]:
        """Reject a stated power that the residuals contradict, beside paths of this SNR. Say so."""
        if self.stated is None or not self.absolute:
            return ()
        # Other paths leave less in each sample than the main one brings at the scenario's SNR.
        self._rejected |= self.excess > _WRONG_SCALE + minimum(snr, self._snr) * self._gain_each
        if not anyone(self._rejected):
            return ()
        high, users = np.extract(self._rejected, exp(self._mean) > self.stated), np.size(snr)
        whose = f" of {len(high)} of the {users} users" if users > 1 else ""
        return (
            f"The noise in the samples{whose} is far {'above' if high.mean() > 0.5 else 'below'} "
            f"noise_power = {self.stated:g}. The tracker uses its own estimate, which is the "
            "state's noise_power. Check the samples' scale, or give noise_power=\"auto\".",
        )

    def _count(self, valid: Each) -> None:
        self._counts = minimum(self._counts + valid, float(MEMORY))
        self._settled = not anyone(self._counts < MEMORY)
        self._rate = 1 / maximum(self._counts, 1.0)
        self._earned = TRUST * minimum(self._counts * self._freedom / MEMORY, 1.0)
        if self.stated is not None:
            # Reflections often raise the residuals, so a full average is taken as it is. But only
            # a wrong scale lowers them, and the logarithm has a long tail on that side.
            doubt = _SIGNIFICANT * self._deviation * self._rate**0.5
            self._least = self.stated * exp(-1.5 * doubt)
            self._most = self.stated * exp(doubt - _SIGNIFICANT * self._deviation * MEMORY**-0.5)
