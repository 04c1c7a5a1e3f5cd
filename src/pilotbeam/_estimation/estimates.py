"""Angles with their deviations, and flags for those that should not be trusted."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays.region import wrapped
from pilotbeam._core.learning import Learnt, learn
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.prior import NEAR_TIE
from pilotbeam._core.recorded import soundings_of
from pilotbeam._core.resolving import Habit, Resolved, Resolver
from pilotbeam._core.search import Search
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import TINY, inverse, power, scaled
from pilotbeam._errors import InputError
from pilotbeam._estimation.diagnosis import Diagnosis
from pilotbeam._estimation.flags import tested
from pilotbeam._estimation.results import Estimates, Paths
from pilotbeam._estimation.serving import Serving
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._scenario import Link
from pilotbeam._scenario.values import is_number
from pilotbeam._types import Complex, Index, Mask, Real


class Exact(NamedTuple):
    """Fields of `Peaks` that are known better than the soundings show them, or else NaN."""

    points: Real
    fisher: Real
    gain: Complex
    lead: Real
    beyond: Real

    @classmethod
    def unknown(cls, count: int, axes: int) -> "Exact":
        none = np.full((count, axes, axes), np.nan)
        return cls(none[:, 0].copy(), none, none[:, 0, 0] + 0j, *np.full((2, count), np.nan))


class Estimator:
    """For one set of beams on one link.

    Args:
        selected: the beams' places in the link's book, if they have any.
    """

    def __init__(self, link: Link, weights: Complex, selected: Index | None) -> None:
        self._link, self._weights, self._selected = link, weights, selected
        self._signal, self.noise = link.through(weights)
        self.search = Search(self._signal, self.noise)
        book = link.book_beams
        self._serving = None if book is None or "aod" not in self._signal.ends else Serving(book)

    def __call__(
        self,
        samples: ArrayLike,
        noise_power: float | None,
        pilots: ArrayLike | None,
        paths: int | None = None,
        exact: Exact | None = None,
        shown: Diagnosis | None = None,
    ) -> Estimates:
        """With so many `paths` in each sounding, or as many as it shows.

        Args:
            shown: the diagnosis of these samples, if this link's scatter was learnt from that.
        """
        checked_noise(noise_power)
        link, radio = self._link, self.noise.radio
        soundings = soundings_of(link.radio, samples, link.chains, self._weights.shape[1], pilots)
        sizes = _sizes(soundings)
        usable = np.isfinite(sizes) & (sizes > 0)
        unit = float(np.median(sizes[usable])) if usable.any() else 1.0
        usable &= (sizes < 1e40 * unit) & (sizes > 1e-40 * unit)
        if not usable.all():
            soundings = soundings[usable] if usable.any() else np.ones_like(soundings[:1])

        # The search works in a unit in which no square overflows: the noise's, if that will do.
        if noise_power is not None and 1e-9 < math.sqrt(noise_power) / unit < 1e9:
            unit = math.sqrt(noise_power)
        stated = noise_power and noise_power / unit / unit
        noise = self.noise
        if radio.table_noise:
            noise = replace(
                noise, radio=replace(radio, table_noise=radio.table_noise / unit / unit)
            )
        soundings = link.whitened(scaled(soundings, 1 / unit))
        learnt, found = learn(self.search, noise, soundings, stated, link.snr)
        if exact is not None and len(rows := np.flatnonzero(~np.isnan(exact.lead[usable]))):
            for name, values in exact._asdict().items():
                found = found._replace(**{name: getattr(found, name).copy()})
                getattr(found, name)[rows] = values[usable][rows]
        # The noise of measured patterns includes their reflections.
        several = paths != 1 and not radio.follows
        habit = self.resolver.habit(learnt, found) if several else Habit(0, 0)
        diagnosis = shown or Diagnosis(link, self._weights, self.search, learnt, found, habit)
        if diagnosis.scatter and not (shown or paths):
            scattering = replace(link.radio, scatter=link.radio.scatter + diagnosis.scatter)
            again = Estimator(link.on_radio(scattering), self._weights, self._selected)
            again.search.places = self.search.places
            return again(samples, noise_power, pilots, shown=diagnosis)
        resolved = Resolved.alone(found)
        if several and (paths or not diagnosis.blames_the_radio):
            learnt, resolved = self.resolver(learnt, found, habit, paths)
        fields, unit_gain = self._fields(learnt, resolved), np.sqrt(learnt.power) * unit
        fields["gain"] = resolved.found.gain.astype(complex) * unit_gain
        listed = self._paths(fields, resolved.points, resolved.gains * unit_gain[:, None])
        if noise_power is None:  # noise that follows each path has no one power
            known = usable.any() and not radio.follows
            noise_power = learnt.power.item() * unit * unit if known else math.nan
        fields["snr_db"] = 20 * np.log10(np.abs(fields["gain"]) + 1e-300) - 10 * np.log10(
            noise_power
        )
        warnings: list[str] = []
        if usable.any():
            warnings = diagnosis.warnings(fields["poor_fit"], stated=stated is not None)
        if not usable.all():
            fields = {name: among(usable, name, values) for name, values in fields.items()}
            listed = {name: among(usable, name, values) for name, values in listed.items()}
        seen, point = learnt.seen[:1].copy(), resolved.found.points[0].copy()
        first = self._signal, learnt.noise.part(slice(1)), seen, point
        return Estimates(
            **fields,
            paths=Paths(**listed),
            noise_power=noise_power,
            warnings=tuple(warnings),
            _first=first if usable[0] else None,
        )

    @cached_property
    def resolver(self) -> Resolver:
        link, signal = self._link, self._signal
        clear = link.on_radio(replace(link.radio, scatter=0)).through(self._weights)[1]
        if signal.compression is not None and link.rx is not None:
            signal = replace(signal, ends=signal.ends | {"aoa": link.rx}, compression=None)
        return Resolver(self.search, signal, clear, link.radio.scatter)

    def _paths(self, main: dict[str, Any], points: Real, gains: Complex) -> dict[str, Any]:
        """The fields of `Paths`, from those of the main path and the others' points and gains."""
        others = angles_of(self._signal, points) | {"gain": gains}
        listed = {name: np.column_stack([main[name], rest]) for name, rest in others.items()}
        if gains.size:
            order = np.argsort(-np.abs(listed["gain"]), axis=1)
            listed = {name: np.take_along_axis(rows, order, 1) for name, rows in listed.items()}
        return listed | {"count": 1 + np.isfinite(gains).sum(axis=1)}

    def _fields(self, learnt: Learnt, resolved: Resolved) -> dict[str, Any]:
        found = resolved.found
        excess, poor = tested(self.search, learnt, found, np.rint(resolved.used))
        fisher, signal = found.fisher, self._signal
        if 1 in signal.by_products and signal.axes[0].stop == 2:
            # Beams may leave a place's elevation open, but its range holds three deviations.
            fisher, least = fisher.copy(), 9 / self._link.tx.region.width[1] ** 2
            fisher[:, 1, 1] += np.maximum(least - 1 / np.abs(inverse(fisher)[:, 1, 1]), 0)
        covariance = inverse(fisher)
        variances = covariance.diagonal(0, 1, 2) * excess[:, None]
        if self._serving is not None and self._selected is not None:
            variances *= self._serving.redundancy(learnt.noise, self._selected)
        if spare := list(signal.by_products):  # their deviations cover a rival, as no flag does
            seen = signal.arranged(learnt.seen)
            own, other = (
                signal.fit(learnt.noise, seen, points, signal.jets(points)).deviance
                for points in (found.points, found.rival)
            )
            odds, apart = np.exp(np.minimum((own - other) / excess, 0)), found.rival - found.points
            spread = (odds / (1 + odds))[:, None] * wrapped(apart) ** 2
            spread[:, signal.axes[0]] *= 2 / 9  # an elevation's stays within a third of its range
            variances[:, spare] = np.maximum(variances, spread)[:, spare]
        fields: dict[str, Any] = {"poor_fit": poor, "ambiguous": found.lead < NEAR_TIE * excess}
        for (name, end), axes in zip(self._signal.ends.items(), self._signal.axes, strict=True):
            points, deviations = found.points[:, axes], np.sqrt(np.abs(variances[:, axes]))
            # A flat likelihood has no rival peak, but distant angles fit as well.
            if name == "aod" or (self._link.rx_weights is not None and self._link.wants_aoa):
                fields["ambiguous"] |= np.any(3 * deviations > end.beamwidth, axis=1)
            if learnt.noise.radio.follows:
                deviations = np.hypot(deviations, learnt.noise.radio.angle_error[axes])
            if name == "aod" and points.shape[1] > 1:
                shared = covariance[:, 0, 1] / covariance[:, 0, 0] * variances[:, 0]
                fields["_aod_correlation"] = shared / (deviations.prod(axis=1) + TINY)
            if (slopes := end.region.slopes(points)) is not None:
                deviations = deviations * slopes * end.region.stretch(points)
            degrees, deviations = (
                end.region.degrees(points),
                np.minimum(np.degrees(deviations), 180),
            )
            for i, angle in enumerate([name, f"{name}_elevation"][: points.shape[1]]):
                fields[f"{angle}_deg"], fields[f"{angle}_std_deg"] = degrees[:, i], deviations[:, i]
        if self._serving is not None:
            fields["best_beam"] = self._best_beams(
                self._serving, learnt, found, poor | fields["ambiguous"]
            )
        return fields

    def _best_beams(self, serving: Serving, learnt: Learnt, found: Peaks, flagged: Mask) -> Index:
        """Toward each estimate, or for a flagged one, over the whole posterior of the AoD."""
        seen, prior, best = learnt.seen, self.search.prior, []
        sent = None if self._selected is None or self._signal.flat else self._selected[None]
        if (flagged := flagged & (seen.shape[1] == 1)).any():
            shares = serving.gains(prior.grids[0].points[:, self._signal.axes[0]])
            shares = (shares / (shares.max(axis=1, keepdims=True) + TINY)).astype(np.float32)
        size = max(len(prior.grids[0].points), serving.size)
        for rows in np.array_split(np.arange(len(seen)), 4 * len(seen) * size // CHUNK_VALUES + 1):
            expected = serving.gains(found.points[rows, self._signal.axes[0]])
            expected *= np.abs(found.gain[rows, None]) ** 2
            best.append(serving.best(learnt.noise.part(rows), expected, seen[rows], sent))
            if len(some := rows[flagged[rows]]):
                chances = prior.at_level(learnt.level, some).posterior(
                    learnt.noise.part(some), seen[some]
                )
                best[-1][flagged[rows]] = (chances @ shares).argmax(axis=1)
        return np.concatenate(best)


def checked_noise(noise_power: float | None) -> None:
    if noise_power is not None and not (is_number(noise_power) and noise_power > 0):
        raise InputError(f"noise_power: {noise_power!r} is not allowed. Give a positive power.")


def angles_of(signal: Signal, points: Real) -> dict[str, Real]:
    """From points (K, paths, axes) to the fields of `Paths`, in degrees."""
    angles = {}
    for (name, end), axes in zip(signal.ends.items(), signal.axes, strict=True):
        size = end.region.dimension
        degrees = end.region.degrees(points[:, :, axes].reshape(-1, size))
        for i, angle in enumerate([name, f"{name}_elevation"][:size]):
            angles[f"{angle}_deg"] = degrees[:, i].reshape(points.shape[:2])
    return angles


def among(usable: Mask, name: str, values: Real) -> Real:
    """The values of the usable soundings, with what stands for none at the others."""
    whole = np.full(
        (len(usable), *values.shape[1:]),
        {"poor_fit": True, "ambiguous": False, "best_beam": -1, "count": 0}.get(name, np.nan),
        values.dtype,
    )
    whole[usable] = values[: usable.sum()]
    return whole


def _sizes(soundings: Complex) -> Real:
    """Each sounding's root energy, or its largest sample where squares would overflow or vanish."""
    rows = soundings.reshape(len(soundings), -1)
    with np.errstate(all="ignore"):
        sizes = np.sqrt(power(rows), dtype=float)
    extreme = ~((sizes > 1e-15) & (sizes < 1e15))
    sizes[extreme] = np.abs(rows[extreme]).max(axis=1)
    return np.asarray(sizes)
