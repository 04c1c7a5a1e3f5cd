"""The peaks of the likelihood on the ends' grids."""

import numpy as np

from pilotbeam._bounds.extremes import is_peak
from pilotbeam._core.vectors import power
from pilotbeam._estimation.signatures import Signatures
from pilotbeam._types import Complex, Index, Real

# A rival this close to the best in log-likelihood, odds of 1 in 100, is a near tie.
NEAR_TIE = 4.6

_MOST_PEAKS = 6
_FEW_AOAS = 16
_MOST_AOAS = 48


def coarse_peaks(
    soundings: Complex,
    tx: Signatures | None,
    rx: Signatures | None,
    noise: Real,
    margin: Real | None,
    freedom: Real,
) -> tuple[Index, Index, Index]:
    """The peaks that could win or tie: each one's sounding, AoA grid point and AoD grid point.

    They are in the order of the soundings.

    Args:
        soundings: each of unit energy, in single precision, shape (chains, beams, count).
        noise: the noise power of each.
        margin: the power of each one's errors, within whose reach a peak ties. None allows for
            twice what its best peak leaves.
    """
    count, loss = soundings.shape[2], np.prod([end.loss for end in (tx, rx) if end is not None])
    if tx is not None:
        noise = noise + (1 - tx.loss) / tx.outputs  # the grid's own error

    def floor_under(top: Real) -> Real:
        top = top.astype(float) ** 2
        errors = np.maximum(2 * (1 - top) / freedom, 0) if margin is None else margin
        return np.asarray(np.sqrt(np.maximum(0.999 * loss * (top - NEAR_TIE * errors), 0)))

    if tx is None or rx is None:
        end = tx or rx
        assert end is not None
        rows = np.ascontiguousarray(soundings.reshape(-1, count).T)
        profile = np.ascontiguousarray(end.scanner.heights(rows, noise).T)
        owner, node = _highest(profile, end.shape, floor_under(profile.max(axis=0)))
        return owner, node * (end is rx), node * (end is tx)

    field = (rx.matched.T @ soundings.mT.reshape(len(soundings), -1)).reshape(-1, count, tx.outputs)
    everyone = np.arange(count)
    aoas = np.broadcast_to(np.arange(len(field))[:, None], field.shape[:2])
    if pruned := len(field) * tx.scanner.hypotheses > _FEW_AOAS:
        # No AoD can score more than the energy that its AoA collects. So the AoA that collects
        # most is tried first, and its score rules out most of the others.
        collected = np.sqrt(power(field))
        first = tx.scanner.heights(field[collected.argmax(axis=0), everyone], noise).max(axis=1)
        needed = int(np.clip(np.sum(collected >= floor_under(first), axis=0).max(), 1, _MOST_AOAS))
        aoas = np.argpartition(-collected, needed - 1, axis=0)[:needed]
        field = field[aoas, everyone]
    heights = tx.scanner.heights(field.reshape(-1, tx.outputs), np.tile(noise, len(field)))
    heights = np.ascontiguousarray(heights.reshape(len(field), count, -1).mT)

    # Each end's peaks are those of its profile: the best score over the other end's angle.
    over_aod, over_aoa = heights.max(axis=0), heights.max(axis=1)
    floor = floor_under(over_aod.max(axis=0))
    owner, aod = _highest(over_aod, tx.shape, floor)
    found = [(owner, aoas[heights[:, aod, owner].argmax(axis=0), owner], aod)]
    if pruned:
        over_aoa, kept = np.full((len(rx.points), count), -1, np.float32), over_aoa
        over_aoa[aoas, everyone] = kept
    owner, aoa = _highest(over_aoa, rx.shape, floor)
    row = (aoas[:, owner] == aoa).argmax(axis=0) if pruned else aoa
    found.append((owner, aoa, heights[row, :, owner].argmax(axis=1)))

    shape = (count, len(rx.points), len(tx.points))
    flat = np.sort(np.concatenate([np.ravel_multi_index(w, shape) for w in found]), kind="stable")
    owner, aoa, aod = np.unravel_index(flat[np.diff(flat, prepend=-1) > 0], shape)
    return owner, aoa, aod


def _highest(profile: Real, shape: tuple[int, ...], floor: Real) -> tuple[Index, Index]:
    """Column and row of each column's highest few local maxima that reach its floor."""
    peaks = is_peak(profile.reshape(*shape, -1), range(len(shape))).reshape(profile.shape)
    peaks &= profile >= floor.astype(np.float32)
    owner, node = np.divmod(np.flatnonzero(peaks.T), len(profile))
    if np.bincount(owner).max() <= _MOST_PEAKS:
        return owner, node
    order = np.lexsort((-profile[node, owner], owner))
    order = order[np.arange(len(owner)) - np.searchsorted(owner, owner) < _MOST_PEAKS]
    return owner[order], node[order]
