"""Angles with their deviations, and flags for those that should not be trusted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays import Region
from pilotbeam._core.vectors import power
from pilotbeam._display import Tabular
from pilotbeam._errors import InputError
from pilotbeam._estimation.coarse import NEAR_TIE
from pilotbeam._estimation.likelihood import Fit, Likelihood
from pilotbeam._estimation.noise import Noise
from pilotbeam._estimation.unstated import unstated_errors
from pilotbeam._scenario import Link
from pilotbeam._scenario.values import is_number
from pilotbeam._types import Complex, Mask, Real


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates(Tabular):
    """One entry for each sounding. An angle that the link cannot measure is None.

    A sounding that is all zero or not finite gives NaN and `poor_fit`.

    Attributes:
        aod_deg, aoa_deg: azimuths, on the same turn as the scenario's range.
        aod_std_deg and its kin: the root of the bound at the estimate, for the observed SNR.
        gain: the path's complex gain α, in the units of the samples.
        snr_db: |α|² over `noise_power`.
        ambiguous: another, distant angle fits nearly as well.
        poor_fit: no path stands out of the noise, one path does not explain the sounding, or the
            path lies outside the range.
        noise_power: as given, or as estimated from the residuals of all soundings. For patterns
            it is not estimated, and unless it is given, it and `snr_db` are NaN.
        warnings: what the soundings together show that the scenario does not state.
    """

    aod_deg: Real | None = None
    aod_std_deg: Real | None = None
    aod_elevation_deg: Real | None = None
    aod_elevation_std_deg: Real | None = None
    aoa_deg: Real | None = None
    aoa_std_deg: Real | None = None
    aoa_elevation_deg: Real | None = None
    aoa_elevation_std_deg: Real | None = None
    gain: Complex
    snr_db: Real
    ambiguous: Mask
    poor_fit: Mask
    noise_power: float
    warnings: tuple[str, ...] = ()

    @property
    def flagged(self) -> Mask:
        return self.ambiguous | self.poor_fit

    def __len__(self) -> int:
        return len(self.gain)


class Estimator:
    """Maximum likelihood for one codebook on one link."""

    def __init__(self, link: Link, weights: Complex) -> None:
        self._link, self._weights = link, weights
        self._likelihood = Likelihood(link, weights)

    def __call__(
        self, samples: ArrayLike, noise_power: float | None, pilots: ArrayLike | None
    ) -> Estimates:
        check_noise_power(noise_power)
        soundings = self._link.noise.soundings(
            samples, self._link.chains, self._weights.shape[1], pilots
        )
        sizes = _sizes(soundings)
        usable = np.isfinite(sizes) & (sizes > 0)
        unit = float(np.median(sizes[usable])) if usable.any() else 1.0
        usable &= (sizes < 1e40 * unit) & (sizes > 1e-40 * unit)
        with np.errstate(all="ignore"):
            soundings = soundings * np.float64(1 / unit)
        soundings[~usable] = 1
        soundings = self._link.whitened(soundings)

        known = None if noise_power is None else noise_power / unit / unit
        fit, level, warnings = self._fit(soundings, usable, known)
        noise, poor = level.test(self._likelihood, soundings, fit)
        typical = level.power
        blank = np.where(usable, 0, np.nan)
        angles: dict[str, Any] = {}
        ends = zip(self._likelihood.ends.items(), fit.points, fit.fisher, strict=True)
        for (prefix, end), points, fisher in ends:
            degrees = end.region.degrees(points) + blank[:, None]
            deviations = (
                _deviations(end.region, points, fisher / noise[:, None, None]) + blank[:, None]
            )
            for i, suffix in enumerate(["", "_elevation"][: end.region.dimension]):
                name = prefix + suffix
                angles[f"{name}_deg"], angles[f"{name}_std_deg"] = degrees[:, i], deviations[:, i]
        return Estimates(
            **angles,
            gain=fit.gain * unit + blank,
            snr_db=10 * np.log10(np.abs(fit.gain) ** 2 / typical + 1e-300) + blank,
            ambiguous=usable & (fit.score - fit.rival < NEAR_TIE * noise),
            poor_fit=poor | ~usable,
            noise_power=typical * unit * unit if usable.any() else noise_power or math.nan,
            warnings=tuple(warnings),
        )

    def _fit(
        self, soundings: Complex, usable: Mask, known: float | None
    ) -> tuple[Fit, Noise, list[str]]:
        likelihood, measurement = self._likelihood, self._link.noise
        if not usable.any():
            return likelihood.fit(soundings, 1.0), Noise(1.0), []
        good, warnings = soundings if usable.all() else soundings[usable], []
        noise = None if known is None else Noise(known)
        if noise is None and not measurement.perfect:
            noise = Noise(self._expected_noise(good))
            if measurement.freedom(good, likelihood.angles).max() > 0:
                noise = Noise.by_refitting(likelihood, good, noise.power)
            else:
                warnings.append(
                    "These beams leave nothing over to measure the noise by, so the deviations "
                    "assume the scenario's snr_db. Give noise_power, or use more beams."
                )
        fit = likelihood.fit(soundings, None if noise is None else noise.power)
        of_good = fit if usable.all() else fit.part(usable)
        noise = noise or Noise.from_fit(likelihood, good, of_good)
        if known is None:
            noise = noise.allowing_for_no_path(likelihood, good, of_good)
        warnings += unstated_errors(self._link, self._weights, likelihood, good, of_good, noise)
        return fit, noise, warnings

    def _expected_noise(self, soundings: Complex) -> float:
        """The noise power at which these soundings would have the scenario's SNR."""
        gain = math.prod(power(end.jets[:, 0]).mean() for end in self._likelihood.ends.values())
        energy = float(np.median(power(soundings.reshape(len(soundings), -1))))
        return float(energy / (self._link.snr * gain + soundings[0].size))


def _sizes(soundings: Complex) -> Real:
    """Each sounding's root energy, or its largest sample where squares would overflow or vanish."""
    rows = soundings.reshape(len(soundings), -1)
    with np.errstate(all="ignore"):
        sizes = np.sqrt(power(rows), dtype=float)
    extreme = ~((sizes > 1e-15) & (sizes < 1e15))
    sizes[extreme] = np.abs(rows[extreme]).max(axis=1)
    return np.asarray(sizes)


def check_noise_power(noise_power: float | None) -> None:
    if noise_power is not None and not (is_number(noise_power) and noise_power > 0):
        raise InputError(f"noise_power: {noise_power!r} is not allowed. Give a positive power.")


def _deviations(region: Region, points: Real, fisher: Real) -> Real:
    """Degrees of azimuth and elevation, from Fisher matrices in the region's units of error."""
    information = np.einsum("kii->ki", fisher) + 1e-100
    if region.dimension == 2:
        information = information - fisher[:, :1, 1] ** 2 / information[:, ::-1]
    slopes = region.slopes(points)
    deviations = np.maximum(information, 1e-100) ** -0.5 * (1 if slopes is None else slopes)
    return np.asarray(np.minimum(np.degrees(deviations), 180))
