"""The main path's mean and covariance over many weighted fits of each sounding.

The main path is the strongest within the ranges. A fit that has no path there counts for little.
"""

from typing import NamedTuple

import numpy as np

from pilotbeam._arrays.region import wrapped
from pilotbeam._core.multipath import Fitted, ratios_of
from pilotbeam._core.prior import NEAR_TIE
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import TINY
from pilotbeam._types import Index, Real


class Mixture(NamedTuple):
    """A posterior for each sounding.

    Attributes:
        evidence: its logarithm.
        mean, covariance: of the main path's point.
        deviance, used: the means of those of the fits.
        beyond: by how much the log-likelihood falls, to keep the main path within the ranges.
        strength: the mean |ρ|² of the last path.
        best, main: the likeliest fit, and which of its paths is the main one.
    """

    evidence: Real
    mean: Real
    covariance: Real
    deviance: Real
    used: Real
    beyond: Real
    strength: Real
    best: Fitted
    main: Index


def placed(signal: Signal, points: Real) -> tuple[Real, Real]:
    """Points (..., axes) brought into the ranges, and how far outside they lay along each axis."""
    clipped, beyond = np.empty((2, *points.shape))
    for end, axes in zip(signal.ends.values(), signal.axes, strict=True):
        region = end.region
        turned = wrapped(points[..., axes] - region.centre) + region.centre
        clipped[..., axes] = region.clip(turned)
        beyond[..., axes] = np.where(region.width > 6.28, -np.pi, region.beyond(turned))
    return clipped, beyond


def mixture(signal: Signal, fits: Fitted, owners: Index, odds: Real) -> Mixture:
    """Of fits with these log prior weights. `owners` are their soundings, in order."""
    from scipy.special import log_ndtr, ndtr

    sizes, variances = np.abs(ratios_of(fits.states)), np.einsum("kpii->kpi", fits.covariance)
    points, beyond = placed(signal, fits.states[:, :, :-2])
    beyond /= np.sqrt(variances[:, :, :-2])
    inside = log_ndtr(-beyond).sum(axis=2)

    # The strongest of the other paths takes the first's place as often as it is the stronger.
    levels = sizes * np.exp(inside) * (np.arange(sizes.shape[1]) > 0)
    rival = np.arange(len(sizes)), levels.argmax(axis=1)
    stronger = ndtr((sizes[rival] - 1) / np.sqrt(variances[rival][:, -2:].mean(axis=1) + TINY))
    swap = stronger * np.exp(inside[rival]) * (rival[1] > 0) * (1 - 1e-12)
    within = np.logaddexp(inside[:, 0] + np.log1p(-swap), np.log(swap + TINY))
    confined, within = within, np.logaddexp(within, -NEAR_TIE)  # ranges can be wrong
    swap = np.exp(np.minimum(np.log(swap + TINY) - within, 0)) * (swap > 0)
    logs = np.nan_to_num(fits.evidence + odds + within, nan=-1e300, neginf=-1e300)

    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    top = np.maximum.reduceat(logs, firsts)
    weights = np.exp(logs - top[owners])
    total = np.add.reduceat(weights, firsts)
    weights /= total[owners]

    def mean(values: Real) -> Real:
        return np.add.reduceat((values.T * weights).T, firsts)

    def of_main(values: Real) -> Real:
        return mean((values[:, 0].T * (1 - swap) + values[rival].T * swap).T)

    highest = np.flatnonzero(logs >= top[owners])
    best = highest[np.searchsorted(owners[highest], np.arange(len(firsts)))]
    offsets = wrapped(points - points[best, 0][owners, None])
    shift = of_main(offsets)
    squares = of_main(fits.covariance[:, :, :-2, :-2] + offsets[..., None] * offsets[:, :, None])
    return Mixture(
        evidence=top + np.log(total),
        mean=points[best, 0] + shift,
        covariance=squares - shift[:, :, None] * shift[:, None],
        deviance=mean(fits.deviance),
        used=mean(fits.used),
        beyond=np.log(mean(np.exp(-within)) / (mean(np.exp(confined - within)) + 1e-100)),
        strength=mean(sizes[:, -1] ** 2 + variances[:, -1, -2:].sum(axis=1)),
        best=fits.part(best),
        main=(rival[1] * (swap > 0.5))[best],
    )
