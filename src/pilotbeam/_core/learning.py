"""What a batch of soundings shows of its own noise, from what their fits leave over.

A deviance at the right noise power is half of a χ² variable with as many degrees as the fit leaves.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.table.floor import Floor, likeliest_floor
from pilotbeam._arrays.table.scatter import SIGNIFICANT, Scatter, against_floor
from pilotbeam._arrays.table.sweeps import at_lowest_value
from pilotbeam._core.noise.base import Noise
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.prior import NEAR_TIE
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._core.recorded import interpreted
from pilotbeam._core.search import Search
from pilotbeam._core.vectors import TINY, power, scaled
from pilotbeam._types import Complex, Index, Real

# The degrees of freedom of a noise power that is known, and the fewest from which one is learnt.
CERTAIN, _LEAST_EVIDENCE = 1e9, 16
_MOST_SOUNDINGS, _MOST_REFITS = 500, 6


class Learnt(NamedTuple):
    """A batch with its noise.

    Attributes:
        seen: the soundings at unit noise power.
        power: the noise power in their own unit: one for all, or one for each.
        evidence: the degrees of freedom with which that is known.
        level: what is known of each path's level, as `Ranges` takes it.
    """

    noise: Noise
    seen: Complex
    power: Real
    evidence: float = CERTAIN
    level: tuple[Real, float] | None = None


def learn(
    search: Search, noise: Noise, soundings: Complex, stated: float | None, snr: float
) -> tuple[Learnt, Peaks]:
    """The noise of soundings in any unit, and their peaks under it.

    Args:
        stated: the noise power, if it is known.
        snr: that of a typical path, which stands in for what the soundings leave open.
    """
    if noise.radio.follows:
        learnt = _Log(search, noise, soundings, stated or 0.0).learnt()
        return learnt, search(learnt.noise, learnt.seen, learnt.level)
    known, evidence = stated, CERTAIN
    if known is None:
        gain = math.prod(power(grid.jets[:, 0]).mean() for grid in search.prior.grids)
        energy = np.median(power(_some(soundings).reshape(-1, soundings[0].size)))
        known = float(energy / (snr * gain + soundings[0].size))
        if noise.perfect:  # its peaks do not depend on the noise power, which is found afterwards
            known *= 1e-6
        elif noise.freedom(soundings, search.angles).max() > 0:
            known, evidence = _by_refitting(search, noise, _some(soundings), known)
    seen = scaled(soundings, known**-0.5)
    found = search(noise, seen)
    if stated is not None:
        return Learnt(noise, seen, np.array([stated])), found
    excess = 1.0
    if noise.perfect:
        least = 1e-15 * np.abs(found.gain) ** 2 * found.sensitivity + TINY**0.5
        freedom = noise.freedom(seen, search.angles)
        excess, evidence = excess_noise(np.maximum(found.deviance, least), freedom)
    excess = max(excess, _with_no_path(search, noise, seen, found, excess))
    found = found.at_noise(excess)
    return Learnt(noise, seen * excess**-0.5, np.array([known * excess]), evidence), found


def excess_noise(deviance: Real, freedom: Real) -> tuple[float, float]:
    """The noise power that deviances show over the assumed one, and its degrees of freedom."""
    from scipy.special import gammainccinv

    freedom = np.maximum(freedom, 1)
    if len(deviance) <= 2:
        return float(np.median(2 * deviance / freedom)) + 1e-30, float(freedom.sum())
    # The median resists bad soundings. It is worth about half as many as the mean.
    kinds, which = np.unique(freedom, return_inverse=True)
    typical = np.median(deviance / gammainccinv(kinds / 2, 0.5)[which])
    return float(typical) + 1e-30, float(freedom.sum()) / 2


def _some(soundings: Complex) -> Complex:
    return soundings[:: math.ceil(len(soundings) / (2 * _MOST_SOUNDINGS))]


def _by_refitting(
    search: Search, noise: Noise, soundings: Complex, guess: float
) -> tuple[float, float]:
    """Secant steps toward the power that the deviances bear out when it is assumed.

    Where other errors dwarf the noise, they hardly depend on it, and it stays near the guess.
    """
    level, before = math.log(guess), None
    for _ in range(_MOST_REFITS):
        seen = soundings * math.exp(-level / 2)
        # A power below the noise fits any weak beam, and so shows nothing of the noise.
        freedom = noise.freedom(np.where(seen.real > 1, seen, 0), search.angles)
        excess, evidence = excess_noise(search(noise, seen, rivals=False).deviance, freedom)
        excess = math.log(excess)
        slope = 1.0 if before is None else (before[1] - excess) / (level - before[0])
        if before is not None and slope < 0.1 and (noise.has_floor or excess > 0):
            return math.exp(min(level, before[0]) if excess > 0 else level), evidence
        before = level, excess
        level += float(np.clip(excess / np.clip(slope, 0.3, 1), -7, 7))
        if abs(excess) < 0.05:
            break
    return math.exp(level), evidence


def _with_no_path(
    search: Search, noise: Noise, seen: Complex, found: Peaks, excess: float
) -> float:
    """If most soundings show no path, their fits took noise for signal. All is noise then."""
    from scipy.special import gammainccinv

    energy = power(_some(seen).reshape(-1, seen[0].size))
    dimensions, tries = noise.mimicry(seen.shape[2], search.places)
    faint = gammainccinv(dimensions / 2, 0.01 / tries) + seen[0].size * noise.radio.reports_power
    if len(seen) <= 2 or np.median(energy - _some(found.deviance)) >= excess * faint:
        return 0.0
    return float(np.median(energy) / gammainccinv(seen[0].size, 0.5))


class _Log:
    """Reports of measured patterns, whose noise is not the receiver's alone.

    Each sounding may have any level. Reflections and the table's own errors act as noise that
    follows it, at the table's depth unless the log shows more. The log may also show a larger error
    of each report, a floor, and that its missing beams are the weak ones.
    """

    def __init__(self, search: Search, noise: Noise, soundings: Real, stated: float) -> None:
        self._search, self._noise, self._stated, radio = search, noise, stated, noise.radio
        # A report 100 dB below a sounding's strongest, such as −999 dB or 0 mW, stands for none.
        roots = np.where(
            np.abs(soundings) < 1e-5 * soundings.max(axis=2, keepdims=True), 0, soundings
        )
        ended = at_lowest_value(np.where(roots > 0, roots, np.nan))
        self._roots = np.where(ended & (roots < roots.max(axis=2, keepdims=True)), -roots, roots)
        self._radio, self._reports = radio, np.maximum(self._roots[:, 0], 0) ** 2

        powers = np.abs(search.prior.grids[0].jets[:, 0]) ** 2 / radio.follows
        self._top = float(np.median(powers.max(axis=1)))
        floor = np.broadcast_to(radio.floor, powers.shape[1])
        self._shape = floor / floor.mean() if floor.all() else np.ones(len(floor))
        lowest = np.where(self._reports > 0, self._reports / self._shape, np.inf).min(axis=1)
        # The table's floor holds if the weakest reports lie just above it. If not, those are taken
        # to hold as much of a floor as the table's do.
        usual = floor.mean() / (floor.mean() + np.median(powers.min(axis=1)) + TINY)
        over = lowest / (floor.mean() * radio.table_noise + TINY)
        self._steady = bool(np.quantile(over, 0.1) > 0.5 and np.median(over) * usual < 2)
        floors = (
            np.full(len(lowest), floor.mean() * radio.table_noise)
            if self._steady
            else usual * lowest
        )
        self._floors, self._doubt = (
            np.nan_to_num(floors, posinf=0)[:, None],
            0.2 * (not self._steady),
        )
        # The noise that the log shows: a power, and a share of each sounding's strongest beam.
        self._fixed = self._share = 0.0

    def learnt(self) -> Learnt:
        angles, counts = self._search.angles, np.count_nonzero(self._reports, axis=1)
        rows = np.flatnonzero(counts > 1 + angles)
        some = rows[:: math.ceil(len(rows) / _MOST_SOUNDINGS) or 1]
        if np.sum(counts[some] - 1 - angles) >= _LEAST_EVIDENCE:
            for _ in range(_MOST_REFITS):
                floor, settled = self._refit(some)
                if settled and (floor.kind != "own" or some is rows):
                    break
                some = rows if settled else some
        return self._of(np.arange(len(counts)))

    def _of(self, rows: Index) -> Learnt:
        radio, floors = self._radio, self._floors[rows] * self._shape
        noise = self._noise_power(rows)
        level = None
        if self._steady and radio.fading:  # the table's paths are then known over the same floor
            typical = floors.mean(axis=1) / (np.mean(self._noise.radio.floor) * radio.follows)
            level = typical / noise, radio.fading
        seen = interpreted(radio, self._roots[rows]) if radio.lost else self._roots[rows]
        if floors.any():
            doubt = self._doubt * np.abs(self._floors[rows]) / noise[:, None]
            radio = replace(radio, floor_error=doubt) if self._doubt else radio
        radio = replace(radio, floor=floors / noise[:, None] if floors.any() else 0.0)
        return Learnt(
            replace(self._noise, radio=radio),
            seen / np.sqrt(noise)[:, None, None],
            noise,
            level=level,
        )

    def _strongest(self, rows: Index) -> Real:
        """The path's power in its strongest beam, which a floor may hide."""
        floors = self._floors[rows] * self._shape
        strongest = np.maximum(self._reports[rows] - floors, floors / 10).max(axis=1)
        return np.where(strongest > 0, strongest, 1)

    def _noise_power(self, rows: Index) -> Real:
        shown = self._strongest(rows) * max(self._share, 1 / self._top)
        return np.maximum(shown, max(self._fixed, self._stated))

    def _refit(self, rows: Index) -> tuple[Floor, bool]:
        """Fit some soundings, and learn from that. Say whether little has changed."""
        before, search = self._of(rows), self._search
        found = search(before.noise, before.seen, before.level, rivals=False)
        patterns = np.abs(search.signal.jets(found.points)[0][:, 0]) ** 2 + TINY**0.5
        reports, heard, stated = self._reports[rows], self._reports[rows] > 0, self._noise.radio
        paths = np.abs(found.gain[:, None]) ** 2 * patterns
        errors_db = np.sqrt(self._radio.report_variance * np.ones(reports.shape[1])) / NEPERS_PER_DB
        levels = against_floor(paths, np.maximum(paths + before.noise.radio.floor, paths / 10))
        deviations = Scatter(errors_db, 0.0, 0.0, 0.0).deviations(levels)
        floor = likeliest_floor(reports, patterns, deviations, search.angles, self._shape)
        moved = self._take(floor, rows)

        paths = floor.levels * patterns
        means, counts = paths + floor.powers, heard.sum(axis=1, keepdims=True)
        spare = np.maximum(counts - 1 - search.angles - (floor.kind == "own"), 0.5)
        errors = 10 * np.log10(np.where(heard, reports / means, 1))
        # The fit has absorbed a share of each error, but none of what noise adds to a null.
        errors = (errors * np.where(means > before.power[:, None], np.sqrt(counts / spare), 1))[
            heard
        ]
        scatter, noises = self._scatter(errors, paths, means, rows)

        expected = float(np.mean(np.broadcast_to(stated.report_variance, heard.shape)[heard]))
        seen = float(scatter.beams_db[0] * NEPERS_PER_DB) ** 2
        extra = (seen - expected) * (seen > expected * (1 + SIGNIFICANT / math.sqrt(spare.sum())))
        # Noise that the fit left out has biased it in every beam, and is taken up first.
        extra *= bool(self._fixed or self._share or not any(noises))
        radio = replace(stated, report_error=np.sqrt(stated.report_error**2 + extra))
        if (lost := self._lost(heard, patterns, found)) is not None:
            radio = replace(radio, strongest=heard.shape[1] - 1, lost=lost)
        change = np.mean(radio.report_variance) / np.mean(self._radio.report_variance) - 1
        settled = abs(change) < 0.1 and np.allclose(noises, (self._fixed, self._share), 0.2, 0)
        settled = settled and not moved and bool(radio.lost) == bool(self._radio.lost)
        self._radio, (self._fixed, self._share) = radio, noises
        return floor, bool(settled)

    def _scatter(
        self, errors_db: Real, paths: Real, means: Real, rows: Index
    ) -> tuple[Scatter, tuple[float, float]]:
        """Of the heard reports, and their noise: a power, or else a share of the strongest beam.

        It lies between that of the table, or the stated one, and 15 dB below the strongest beam.
        """
        heard, strongest = self._reports[rows] > 0, self._strongest(rows)[:, None]
        typical, found = float(np.median(strongest)), list[tuple[Scatter, tuple[float, float]]]()
        for fixed, reference in enumerate([strongest, typical]):
            levels = against_floor(paths / reference, means / reference)[heard, None]
            fit = partial(Scatter.of, errors_db[:, None], levels, levels < np.inf, filled=False)
            deepest = -10 * math.log10(max(1 / self._top, fixed * self._stated / typical))
            depths = np.append(deepest, np.arange(deepest - 5, 12.5, -5))
            # Of the strongest few, the weaker ones tend to have erred upward, as if by noise.
            scatter = fit(
                depths=depths[:1] if self._noise.radio.censors(heard.shape[1]) else depths
            )
            if shown := scatter.depth_db < deepest:
                scatter = fit(depths=scatter.depth_db + np.array([0, 1.7, -1.7]))
            share = shown * 10 ** (-scatter.depth_db / 10)
            found.append((scatter, (share * typical, 0.0) if fixed else (0.0, share)))
        return min(found, key=lambda each: each[0].cost)

    def _take(self, floor: Floor, rows: Index) -> bool:
        """Adopt a floor that was found in some rows. Say whether that has moved it."""
        before, powers = self._floors[rows], floor.powers[:, :1] / self._shape[0]
        if floor.kind == "own":
            self._floors[rows] = powers
        elif floor.kind == "steady" or not self._steady:
            self._floors[:] = powers[0]
        self._steady = floor.kind == "steady" or (floor.kind == "none" and self._steady)
        self._doubt = 0.1 * (floor.kind == "own")
        moves = np.abs(self._floors[rows] - before) / (np.abs(before) + TINY)
        return bool(np.median(moves) > 0.05)

    def _lost(self, heard: Real, patterns: Real, found: Peaks) -> float | None:
        """If the missing beams are mostly the weak ones: how often a strong one is missing too.

        That shows in the soundings whose angle is beyond doubt.
        """
        if self._noise.radio.strongest or np.sum(sure := found.lead > NEAR_TIE) < _LEAST_EVIDENCE:
            return None
        missing = 1 - np.take_along_axis(heard, np.argsort(-patterns, axis=1), 1)[sure].mean(axis=0)
        strong = float(missing[:2].mean())
        return max(strong, 1e-4) if missing[-1] > max(2 * strong, 0.5) else None
