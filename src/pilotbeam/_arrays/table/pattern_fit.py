"""From rows of gains, a chamber's or those of raw sweeps, to a smooth pattern for each beam."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.region import Interval, Region
from pilotbeam._arrays.table.coverage import Coverage, grid
from pilotbeam._arrays.table.floor import Floor, likeliest_floor
from pilotbeam._arrays.table.layout import Layout
from pilotbeam._arrays.table.levels import FEW_GAPS, Levels, Smoothed, even_smoother
from pilotbeam._arrays.table.patterns import DEPTH_DB, NEPERS_PER_DB, FittedPatterns
from pilotbeam._arrays.table.rows import gain_rows, has_offsets
from pilotbeam._arrays.table.scatter import WILD, Scatter, against_floor
from pilotbeam._arrays.table.spline import Axis, Spline
from pilotbeam._arrays.table.sweeps import (
    Shifts,
    at_lowest_value,
    label_doubt,
    label_shifts,
    nearest_heard,
    row_means,
    shifted,
    with_unheard,
)
from pilotbeam._threads import single_threaded
from pilotbeam._types import Mask, Real

_ROUNDS = 7
# Labels that were drawn at random never quite reach the ends of their range.
_OVERHANG = np.radians(1.0)
# Where a table has nulls deeper than this, that is its floor: a faint reflection would fill them.
_DEEP_NULL_DB = 35.0
# How far a pattern is taken to be off where it was never measured.
_GUESS_ERROR_DB = 8.0
# Rows whose levels differ by more are raw sweeps, which only decibels can even out.
_STEADY_ROWS_DB = 0.5
_WIDEST_BEAM = np.radians(30)


class _Fit(NamedTuple):
    """`jitter_db` is the typical size of the rows' own levels."""

    smoothed: Smoothed
    scatter: Scatter
    in_decibels: bool
    jitter_db: float = 0.0
    shifts: Shifts | None = None
    floor: Floor | None = None


class _Evened(NamedTuple):
    """Rows in dB without their own levels, the `offsets`, and without their own floors.

    Attributes:
        by_pattern, by_level: the dB by which each report moves for a dB of those.
        depths: the levels at which noise disturbs them, where a floor makes those differ.
    """

    values: Real
    offsets: Real
    by_pattern: Real = np.ones((1, 1))
    by_level: Real = np.ones((1, 1))
    depths: Real | None = None


def fit_patterns(
    azimuth_deg: Real,
    elevation_deg: Real | None,
    gains_db: Real,
    *,
    azimuth: Interval,
    elevation: Interval,
) -> FittedPatterns:
    """The patterns behind `gains_db` (rows, beams), which are NaN where a beam was not heard.

    Rows may come in any order, each at a level of its own and with an error in its label.
    `azimuth` and `elevation` are the range in degrees, where the fit is tuned and scored.
    """
    region = Region.patch(azimuth, elevation)
    layout, values, order = gain_rows(azimuth_deg, elevation_deg, gains_db, elevation)
    across, up = map(_reaching, layout.axes, region.centre, region.width / 2)
    layout = replace(layout, axes=(across, up))
    heard = ~np.isnan(values)
    with single_threaded():
        near = layout.judges(region, int(heard.sum(axis=1).mean()))
        peak = float(np.quantile(np.nanmax(values[near], axis=1), 0.9))
        # A table's own floor, such as −999 for a null, must not count as a feature.
        faintest = np.nanmax(values, axis=1, keepdims=True).clip(max=peak) - DEPTH_DB - 10
        values = np.maximum(values, faintest) - peak
        fit = _in_decibels(layout, values, heard, near)
        if fit.jitter_db < _STEADY_ROWS_DB:
            fit = min(fit, _in_power(layout, values, heard, near), key=lambda f: f.scatter.cost)
        elif (weak := at_lowest_value(gains_db)).any() and not weak.all(axis=0).any():
            # Among rows of many levels, the end of the scale is no feature of the patterns.
            rest = np.where(weak, np.nan, gains_db)
            return fit_patterns(
                azimuth_deg, elevation_deg, rest, azimuth=azimuth, elevation=elevation
            )

        scatter = fit.scatter.beams_db
        freedom = fit.smoothed.freedom[near][heard[near]].mean()
        guessed = _GUESS_ERROR_DB * np.sqrt(
            _unmeasured(layout, fit.smoothed.fitted, heard)[near].mean(axis=0)
        )
        doubt = np.hypot(scatter * np.sqrt(freedom * (1 - freedom)), guessed)
        depth = fit.scatter.depth_db
        if np.mean(fit.smoothed.fitted[near] < -_DEEP_NULL_DB) > 0.01:
            depth = min(depth, _DEEP_NULL_DB)
        angle_doubt = np.zeros(2)
        if (shifts := fit.shifts) is not None:
            given = shifts.angles[np.argsort(order)]
            angle_doubt = label_doubt(given, shifts.variance, 1 - freedom)
        patterns = FittedPatterns(
            fit.smoothed.spline,
            Coverage.of(layout, _WIDEST_BEAM),
            error_db=fit.scatter.rms_db,
            noise=NEPERS_PER_DB * float(np.sqrt(np.mean(doubt**2))),
            peak=10 ** (peak / 20),
            in_decibels=fit.in_decibels,
            depth_db=depth,
            scatter_db=np.hypot(scatter, guessed),
            doubt_db=doubt,
            angle_doubt=angle_doubt,
            beamwidth=np.full(2, _WIDEST_BEAM),
            floor=np.zeros(len(scatter)),
        )
        width = _beamwidth(patterns, region, layout.steps)
        coverage = Coverage.of(layout, float(width.min()))
        coverage.require(region)
        if fit.floor is not None and fit.floor.steady is not None:
            low, high = np.quantile(np.log(fit.floor.levels), [0.16, 0.84])
            patterns = replace(patterns, floor=fit.floor.steady, fading=float(high - low) / 2)
        return replace(patterns, coverage=coverage, beamwidth=width)


def _reaching(axis: Axis, centre: float, half: float) -> Axis:
    """The axis, lengthened to an end of the range that it only just misses."""
    if axis.periodic or not axis.extent:
        return axis
    middle = float(axis.offset(np.array(centre)))
    short = (half - middle, middle + half - axis.extent)
    before, after = (gap if 0 < gap <= _OVERHANG else 0.0 for gap in short)
    return Axis(axis.start - before, axis.extent + before + after)


def _in_power(layout: Layout, values: Real, heard: Mask, near: Mask) -> _Fit:
    """The fit that suits a clean table with deep nulls."""
    guesses, weights = nearest_heard(layout, values, heard)
    sparse = 1 - heard.mean() > FEW_GAPS
    levels = Levels(layout, guesses, heard, weights if sparse else None, in_decibels=False)
    smoothed = levels.smoothed(levels.best_lengths(near, np.zeros(2)))
    scatter = Scatter.of(smoothed.errors[near], smoothed.fitted[near], heard[near])
    return _Fit(smoothed, scatter, in_decibels=False)


def _in_decibels(layout: Layout, values: Real, heard: Mask, near: Mask) -> _Fit:
    """Fit the patterns and each row's own unknowns in turn."""
    free, sparse, counts = has_offsets(heard), 1 - heard.mean() > FEW_GAPS, heard.sum(axis=1)
    labels, shifts, floor = layout, None, None
    rows, spent = _Evened(values, np.zeros((len(values), 1))), np.full(len(values), float(free))
    guesses, weights = nearest_heard(layout, values, heard)
    levels = Levels(layout, guesses, heard, weights if sparse else None)
    lengths = levels.best_lengths(near, None, free_offsets=free)
    for done in range(_ROUNDS):
        if done and done % 2 == 0:
            lengths = levels.best_lengths(near, lengths, free_offsets=free)
        smoothed = levels.smoothed(lengths)
        fitted = smoothed.fitted
        # Wild readings were fitted as tamer ones, but count in full as errors.
        errors = np.where(heard, smoothed.errors + rows.values - levels.values, np.nan)
        if free and not done:
            errors -= np.nanmedian(errors, axis=1, keepdims=True)
        errors = np.nan_to_num(errors) * np.maximum(rows.by_pattern, 1)
        # A row's own unknowns absorb a share of its errors.
        whole = errors * np.sqrt(counts / np.maximum(counts - spent, 0.3))[:, None]
        # A beam that is expected below a row's weakest may be heard only when it errs upward.
        weakest = np.nanmin(rows.values, axis=1, keepdims=True)
        fair = heard & ((fitted >= weakest) | (counts[:, None] == heard.shape[1]) | (not free))
        depths = fitted if rows.depths is None else rows.depths
        scatter = Scatter.of(whole[near], depths[near], (fair if fair[near].any() else heard)[near])
        if done == _ROUNDS - 1:
            break
        deviations = scatter.deviations(depths)
        limit = WILD * np.maximum(deviations, 1)
        trust = heard / (np.maximum(np.abs(errors) / limit, 1) * deviations) ** 2
        if free and done:
            slopes = smoothed.spline(layout.angles[:, 0], layout.angles[:, 1], 2)[:, 1:]
            before = layout.angles - labels.angles
            shifts = label_shifts(
                errors, slopes * rows.by_pattern[:, None], rows.by_level, trust, before
            )
            layout, spent = shifted(labels, shifts.angles), 1 + shifts.spent
            fitted = smoothed.spline(layout.angles[:, 0], layout.angles[:, 1], 0)[:, 0]
        if free:
            powers = 10 ** (values / 10), 10 ** (fitted / 10)
            floor = likeliest_floor(*powers, deviations, len(layout.varying), typical=True)
            rows, spent = (
                _evened(values, fitted, floor, trust),
                spent + (floor.kind == "own" and done > 0),
            )
        tame = fitted + np.clip(rows.values - fitted, -limit, limit)
        guesses, weights = nearest_heard(layout, tame, heard)
        if sparse:
            guesses, weights = with_unheard(guesses, weights, heard, fitted, deviations)
        levels = Levels(layout, guesses, heard, weights if sparse else None)
    if floor is not None and floor.kind != "steady":
        spline = _with_common_trend(layout, lengths, smoothed, rows.offsets, near)
        smoothed = replace(smoothed, spline=spline)
    return _Fit(smoothed, scatter, True, float(np.median(np.abs(rows.offsets))), shifts, floor)


def _evened(values: Real, fitted: Real, floor: Floor, trust: Real) -> _Evened:
    """The rows as a typical path would have given them, to first order about the fit."""
    if floor.kind == "none":
        offsets = row_means(np.nan_to_num(values - fitted), trust)
        return _Evened(values - offsets, offsets)
    patterns, offsets = 10 ** (fitted / 10), 10 * np.log10(floor.levels)
    means = patterns + floor.powers / floor.levels
    errors, by_pattern = values - offsets - 10 * np.log10(means), patterns / means
    # A weak path hardly shows the pattern above its floor. Its error is not magnified for that.
    evened = fitted + errors / np.maximum(by_pattern, 1)
    paths = np.maximum(patterns - (0 if floor.steady is None else floor.steady), patterns / 100)
    return _Evened(evened, offsets, by_pattern, paths / means, against_floor(paths, means))


def _with_common_trend(
    layout: Layout, lengths: Real, smoothed: Smoothed, offsets: Real, near: Mask
) -> Spline:
    """The patterns with all of the smooth part of the rows' levels, and none of the rest."""
    mean = smoothed.fitted.mean(axis=1, keepdims=True)
    common = Levels(layout, mean + offsets, np.ones(mean.shape, bool))
    trend = common.smoothed(common.best_lengths(near, None)).fitted
    change = even_smoother(layout, lengths).fit(trend - mean)
    return replace(change, coefficients=smoothed.spline.coefficients + change.coefficients)


def _unmeasured(layout: Layout, fitted: Real, heard: Mask) -> Mask:
    """The gains in a beam's long gaps, unless it may have been too weak to be heard there."""
    remote = ~heard & (nearest_heard(layout, fitted, heard)[1] > 0)
    return np.asarray(
        remote & (fitted > np.where(heard, fitted, np.inf).min(axis=1, keepdims=True))
    )


def _beamwidth(patterns: FittedPatterns, region: Region, steps: Real) -> Real:
    """The distance to the first null of a uniform line whose beams' powers change as fast.

    For such a line, the rms slope of the powers is twice their rms swing over that distance. A
    floor changes neither.
    """
    least = np.minimum(3 * steps, _WIDEST_BEAM) * (region.width > 0)
    region = region.padded(np.maximum(least - region.width / 2, 0))
    lines = region.lines(np.maximum(region.width / (60 if region.width.all() else 600), 1e-9))
    azimuth, elevation = grid(*lines).reshape(-1, 2).T
    jets = patterns.response(azimuth, elevation, 2).real
    powers, slopes = jets[:, :1] ** 2, 2 * jets[:, :1] * jets[:, 1:]
    powers, slopes = (part - part.mean(axis=-1, keepdims=True) for part in (powers, slopes))
    rates = np.sqrt(np.mean(slopes**2, axis=(0, 2)) / (np.mean(powers**2) + 1e-300))
    return np.asarray(2 / np.maximum(rates, 2 / _WIDEST_BEAM))
