"""The tracker's running view of signal and noise, and when that calls for a look around."""

from typing import Literal

Look = Literal["all", "part"]

_SNR_MEMORY = 0.8
_LONG_MEMORY = 0.99
_NOISE_MEMORY = 0.94
_NOISE_SLACK = 1.15

# A path this much weaker than it was may be a sidelobe's view of one that has moved.
_SUSPECT_DROP = 2.2
_SUDDEN_DROP = 12.0
_STEPS_BETWEEN_SURVEYS = 25
_STEPS_BETWEEN_GLANCES = 100


class Levels:
    """Running averages.

    Attributes:
        snr: of the path, over the nominal noise power of 1.
        noise: the power to assume in its place. Other paths and a wrong scale raise it.
    """

    def __init__(self, snr: float) -> None:
        self.snr = self._usual = self._long_run = snr
        self.noise = self._residual = 1.0
        self._since_survey, self._since_glance = _STEPS_BETWEEN_SURVEYS, 0

    @property
    def sought(self) -> float:
        """The SNR at which to look for a lost path, whose last readings may have been a fade."""
        return max(self.snr, self._long_run)

    def hear_residual(self, power: float) -> None:
        """Take what a sounding left unexplained in each sample, relative to `noise`."""
        heard = min(power * self.noise, 4 * self._residual)
        self._residual = max(self._residual + (1 - _NOISE_MEMORY) * (heard - self._residual), 0.5)
        self.noise = max(self._residual / _NOISE_SLACK, 1.0)

    def hear_path(self, snr: float, *, first: bool) -> Look | None:
        """Take one reading's SNR. Return how much of the search range to look at next."""
        self.snr = snr if first else self.snr + (1 - _SNR_MEMORY) * (snr - self.snr)
        self._usual = max(self._usual, self.snr)
        self._long_run *= (snr / self._long_run) ** (1 - _LONG_MEMORY)
        self._since_survey += 1
        self._since_glance += 1
        dropped = self._usual > min(_SUSPECT_DROP * self.snr, _SUDDEN_DROP * snr)
        if dropped and (first or self._since_survey > _STEPS_BETWEEN_SURVEYS):
            self.snr = self._usual = min(self.snr, 2 * snr)
            self._since_survey = self._since_glance = 0
            return "all"
        if self._since_glance >= _STEPS_BETWEEN_GLANCES:
            self._since_glance = 0
            return "part"
        return None

    def expect(self, snr: float) -> None:
        """A survey has seen a path this strong."""
        self.snr = self._usual = snr
        self._since_survey = _STEPS_BETWEEN_SURVEYS
