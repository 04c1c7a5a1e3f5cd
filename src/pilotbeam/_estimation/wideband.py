"""Estimates from soundings with subcarriers or two polarisations, through the narrow-band ones."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays.region import wrapped
from pilotbeam._arrays.table.scatter import SIGNIFICANT
from pilotbeam._core.recorded import complex_soundings
from pilotbeam._core.squint import STRONG_SQUINT
from pilotbeam._core.vectors import normalised
from pilotbeam._estimation.arrivals import CLEARLY_MORE, Arrivals, Arriving
from pilotbeam._estimation.estimates import Estimator, Exact, among, angles_of, checked_noise
from pilotbeam._estimation.results import Estimates, Paths
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._scenario import Link
from pilotbeam._scenario.rays import sounding_axes
from pilotbeam._types import Complex, Index, Mask, Real


class WideEstimator:
    """For one set of beams on one link. The arguments are those of `Estimator`."""

    def __init__(self, link: Link, weights: Complex, selected: Index | None) -> None:
        self._link, self._axes = link, sounding_axes(link, weights.shape[1])
        self._narrow = narrow = Estimator(link, weights, selected)
        self._arriving = Arriving(link, narrow.search, narrow.noise, narrow.resolver.cells)
        delays, polarisations = self._arriving.delays, link.scenario.radio.polarisations
        narrow.search.places = self._arriving.places
        self._shape = polarisations, link.chains, weights.shape[1], self._axes.get("subcarriers", 1)
        each = math.prod(self._shape[:3]) * (1 if delays is None else delays.size)
        each *= 1 + narrow.search.angles * link.squints
        self._chunk = max(CHUNK_VALUES // max(each, 32 * self._shape[3]), 1)

    def __call__(
        self,
        samples: ArrayLike,
        noise_power: float | None,
        pilots: ArrayLike | None,
        paths: int | None = None,
        *,
        first: bool = False,
    ) -> Estimates:
        """With at most so many `paths`. The main one is the strongest, or the `first` to arrive."""
        checked_noise(noise_power)
        link, soundings = self._link, complex_soundings(samples, self._axes, pilots)
        parts = [
            self._arrivals(soundings[start : start + self._chunk], noise_power, paths, first)
            for start in range(0, len(soundings), self._chunk)
        ]
        masks, arrivals, peaks = zip(*parts, strict=True)
        usable = np.concatenate(masks)
        found, exact = Arrivals(*_joined(arrivals, usable)), Exact(*_joined(peaks, usable))
        del parts, arrivals, peaks

        # A sounding whose paths leave clearly more than the noise is weighted down to match it.
        excess, own = np.ones((2, len(usable)))
        if link.band is not None and usable.any():
            noise_power = noise_power or float(np.median(found.level[usable]))
            own = found.level / noise_power
            excess = np.where(own > CLEARLY_MORE, own, 1) + own * found.crosstalk
        weights, share = excess**-0.5, own / excess
        narrow = link.recorded(np.nan_to_num(found.sounding) * weights[:, None, None])
        fisher, gain = exact.fisher * share[:, None, None], exact.gain * np.sqrt(share)
        exact = Exact(exact.points, fisher, gain, exact.lead * share, exact.beyond * share)
        single = paths == 1 or link.squint > STRONG_SQUINT
        result = self._narrow(narrow, noise_power, None, 1 if single else None, exact)
        some = soundings[np.flatnonzero(usable)[:: usable.sum() // 16 + 1]]
        result = replace(result, warnings=(*self._of_order(some), *result.warnings))
        return self._completed(result, found, found.scale * excess**0.5, paths)

    def _arrivals(
        self, soundings: Complex, noise_power: float | None, paths: int | None, first: bool
    ) -> tuple[Mask, Arrivals, Exact]:
        """Which of some soundings can be used, and the arrivals of those, in the samples' unit."""
        samples = soundings.reshape(len(soundings), *self._shape)
        sizes = np.abs(samples).max(axis=(1, 2, 3))
        used = sizes > 0  # radios fill their guard bands with zeros
        if not used.all():
            samples = np.where(used[:, None, None, None], samples, 0)
        units = np.where(used, sizes, 0).max(axis=1).astype(float)
        usable = (units > 1e-150) & (units < 1e150) & (used.sum(axis=1) >= min(2, used.shape[1]))
        if not usable.all():
            samples, used, units = samples[usable], used[usable], units[usable]
            if not usable.any():  # the fields still need their shapes
                samples, units = np.ones((1, *self._shape), complex), np.ones(1)
                used = np.ones((1, self._shape[3]), bool)
        samples = samples * (1 / units).astype(sizes.dtype)[:, None, None, None, None]
        whitened = self._link.whitened(
            samples.reshape(len(samples) * self._shape[0], self._shape[1], -1)
        )
        samples = whitened.reshape(
            len(samples), self._shape[0], whitened.shape[1], -1, used.shape[1]
        )
        noise = (noise_power or 0.0) / units**2
        found, exact = self._arriving(samples, used, noise, paths, first=first)
        found = found._replace(
            sounding=found.sounding * units[:, None, None],
            level=found.level * units**2,
            gains=found.gains * units[:, None],
        )
        count = usable.sum()
        return usable, Arrivals(*(a[:count] for a in found)), Exact(*(a[:count] for a in exact))

    def _completed(
        self, result: Estimates, found: Arrivals, scale: Complex, most: int | None
    ) -> Estimates:
        """With the delays, and with the paths at other delays."""
        own = {k: v for k, v in vars(result.paths).items() if v is not None and k != "count"}
        fields: dict[str, Any] = {"gain": result.gain * scale}
        own["gain"] = own["gain"] * scale[:, None]
        if (band := self._link.band) is not None:

            def folded(delays: Real) -> tuple[Real, Complex]:
                """Within the period, and the turn that this gives to a gain."""
                inside = delays % band.period_s * (1 - 1e-15)
                return inside, np.exp(2j * np.pi * band.offsets_hz[0] * (inside - delays))

            some = np.isfinite(found.delays).any(axis=0)
            (delay, turn), (others, turns) = folded(found.delay), folded(found.delays[:, some])
            fields |= {"delay_s": delay, "gain": fields["gain"] * turn}
            fields["delay_std_s"] = np.sqrt(found.variance + _glint(found))
            own["gain"] *= turn[:, None]
            own["delay_s"] = np.where(np.isfinite(own["gain"]), delay[:, None], np.nan)
            rest = angles_of(self._narrow.search.signal, found.points[:, some])
            rest |= {"gain": found.gains[:, some] * turns, "delay_s": others}
            own = {name: np.hstack([own[name], rest[name]]) for name in own}
        order = np.argsort(-np.abs(own["gain"]), axis=1, kind="stable")
        count = np.minimum(np.isfinite(own["gain"]).sum(axis=1), most or len(order.T))
        order = order[:, : max(count.max(), 1)]
        paths = Paths(count=count, **{k: np.take_along_axis(v, order, 1) for k, v in own.items()})
        return replace(
            result,
            **fields,
            snr_db=result.snr_db + 20 * np.log10(np.abs(scale)),
            ambiguous=result.ambiguous | (found.contested > 0),
            paths=paths,
            warnings=(*self._of_signs(fields, found, result.flagged), *result.warnings),
        )

    def _of_order(self, soundings: Complex) -> Iterator[str]:
        """In an FFT's order, the band's halves are out of step, and join better once swapped."""
        if (delays := self._arriving.delays) is None or not len(soundings):
            return
        if self._link.squint > STRONG_SQUINT:  # it spreads a path over several delays by itself
            return
        rows = np.nan_to_num(soundings.reshape(len(soundings), -1), posinf=0, neginf=0)
        some = normalised(rows.astype(complex)).reshape(len(rows), -1, self._shape[3])
        used = np.ones(some.shape[::2], bool)
        given, swapped = (delays.peak(a, used)[1].sum() for a in (some, np.fft.fftshift(some, 2)))
        noise = (len(some) - swapped) / some.size
        if swapped > 1.05 * given + 50 * noise:
            yield (
                "The subcarriers seem to be in an FFT's order, with the carrier first. Put them "
                "in the band's order, as np.fft.fftshift(samples, axes=-1) does."
            )

    def _of_signs(self, fields: dict[str, Any], found: Arrivals, flagged: Mask) -> Iterator[str]:
        """Under the opposite sign, echoes come before their path and short delays look long."""
        if (delays := self._arriving.delays) is None or flagged.all():
            return
        period, main = delays.band.period_s, fields["delay_s"][~flagged]
        lags = wrapped(found.delays[~flagged] - main[:, None], period)
        early, late = np.sum(lags < 0), np.sum(lags > 0)
        echoes = early + late >= 2 * len(main) and early > 3 * late + SIGNIFICANT
        long = np.mean((main > 0.75 * period) & (main < period - delays.resolution / 2)) > 0.8
        if echoes or (long and early >= late):
            sign = "echoes arrive before the main path" if echoes else "they lie near 1 / spacing"
            yield (
                f"The delays suggest the opposite sign convention: {sign}. A path is taken to add "
                "exp(−j2πfτ), with the subcarriers in the band's order. If yours are in the other "
                "order, reverse that axis. If they use exp(+j2πfτ), conjugate the samples."
            )


def _joined(parts: Sequence[Sequence[Real]], usable: Mask) -> Iterator[Real]:
    """Each field of some parts, with NaN for the soundings that could not be used."""
    for pieces in zip(*parts, strict=True):
        field = np.concatenate(pieces)
        yield field if usable.all() else among(usable, "", field)


def _glint(found: Arrivals) -> Real:
    """The variance that paths too close to be parted add to each delay.

    At a random phase they move a delay as much as its quadrature, which can be seen. The log shows
    how much that is on the whole, and each sounding's own quadrature counts as much again.
    """
    squares, noise = found.quadrature**2, found.quadrature_noise
    if not (known := np.isfinite(squares)).any():
        return np.zeros(len(squares))
    ratios = squares[known] / noise[known]
    if np.mean(np.minimum(ratios, 25)) < 1 + SIGNIFICANT * math.sqrt(2 / len(ratios)):
        return np.zeros(len(squares))
    usual = max(
        np.average((squares - noise)[known], weights=1 / (noise + np.nanmedian(squares))[known]), 0
    )
    return np.asarray(usual + np.maximum(squares - noise - usual, 0) / 2)
