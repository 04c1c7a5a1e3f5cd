"""How much noisier a log of reports is than the patterns' table and the scenario say.

That shows in its residuals in two ways: as a larger error of every report, and as a floor under the
weak ones. A floor may be the receiver's, the same throughout the log, or follow the path.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.table.patterns import DEPTH_DB
from pilotbeam._arrays.table.scatter import DEPTHS_DB, Scatter
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._core.vectors import TINY
from pilotbeam._estimation.likelihood import Likelihood
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Real

_MOST_SOUNDINGS = 400
_MOST_REFITS = 4
# The degrees of freedom from which an excess is learnt, and the deviations at which it counts.
_LEAST_EVIDENCE = 16
_SIGNIFICANT = 2.5


class Excess(NamedTuple):
    """What a log has beyond what was expected.

    Attributes:
        variance: to be added to that of each report, in nepers².
        floor: the noise's amplitude over the expected one.
        level: the expected amplitude of a typical sounding, if the floor is the same for all.
    """

    variance: float = 0.0
    floor: float = 1.0
    level: float | None = None

    @property
    def follows_path(self) -> bool:
        return self.level is None and self.floor > 1

    def raised(self, floors: Real, paths: Real) -> Real:
        """The noise's amplitude in each sounding, from what its reports and its path imply."""
        if self.floor == 1:
            return floors
        return np.maximum(floors, self.floor * (paths if self.level is None else self.level))


def noisier(link: Link, variance: float) -> Link:
    """The link with so much more variance in each report, which it takes as a linear power."""
    errors = np.sqrt(link.radio.report_error**2 + variance)
    return link.on_radio(replace(link.radio, report="power", report_error=errors))


def excess_in(link: Link, weights: Complex, soundings: Real, floors: Real) -> Excess:
    """What the residuals show, once the soundings are fitted with that in turn.

    Args:
        floors: the amplitude of noise that is expected in each sounding.
    """
    angles, excess = link.tx.region.dimension, Excess()
    rows = np.flatnonzero(np.count_nonzero(soundings, axis=(1, 2)) > 1 + angles)
    rows = rows[:: max(math.ceil(len(rows) / _MOST_SOUNDINGS), 1)]
    seen, floors = soundings[rows, 0], floors[rows, None]
    heard = seen > 0
    counts = heard.sum(axis=1, keepdims=True)
    spare = counts - 1 - angles
    if spare.sum() < _LEAST_EVIDENCE:
        return excess
    expected = float(np.mean(np.broadcast_to(link.radio.report_variance, heard.shape)[heard]))
    chance = 1 + _SIGNIFICANT * math.sqrt(2 / spare.sum())
    # Of the strongest few, the weaker ones tend to have erred upward, as if on a floor.
    depths = DEPTHS_DB[:1] if link.noise.censors(heard.shape[1]) else DEPTHS_DB
    paths = floors
    for _ in range(_MOST_REFITS):
        noise = excess.raised(floors, paths)
        likelihood = Likelihood(noisier(link, excess.variance), weights)
        fit = likelihood.fit((seen / noise)[:, None], 1.0, ties=False)
        means = np.abs(fit.gain[:, None] * link.tx.values(fit.points[0]) @ weights) * noise + TINY
        errors = 20 * np.log10(np.where(heard, seen / means, 1))
        # The fit has absorbed a share of each error, but none of what a floor adds to a null.
        errors = (errors * np.where(means > noise, np.sqrt(counts / spare), 1))[heard, None]
        found, paths = {}, np.abs(fit.gain[:, None]) * noise / math.sqrt(link.snr) + TINY
        for level in (None, float(np.median(floors))):
            levels = 20 * np.log10(means / (level or paths))[heard, None] - DEPTH_DB
            every = np.ones(errors.shape, bool)
            found[level] = Scatter.of(errors, levels, every, filled=False, depths=depths)
        level, best = min(found.items(), key=lambda item: item[1].cost)
        variance, before = float(best.beams_db[0] * NEPERS_PER_DB) ** 2, excess
        floor = 10 ** ((DEPTH_DB - best.depth_db) / 20)
        excess = Excess((variance - expected) * (variance > chance * expected), floor, level)
        change = abs(excess.variance - before.variance) / (expected + before.variance)
        if floor == before.floor and change < 0.1:
            break
    return excess
