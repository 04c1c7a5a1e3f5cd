"""The convex optimum of both ends' beams together.

With I and G an end's least information and least gain, the AoD's information is I · G′ and the
AoA's is I′ · G. At the optimum both ends have the same ratio κ = I / G, and for a given κ each end
is a program of its own. Its certificate bounds that end at every κ, so the next κ to try is the one
that the certificates so far leave most hope for.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pilotbeam._convex.budget import Budget
from pilotbeam._convex.certificate import Certificate, any_mix, of_both, trade
from pilotbeam._convex.exchange import Relaxation
from pilotbeam._convex.program import Program
from pilotbeam._core.vectors import TINY, information, power
from pilotbeam._scenario import Link
from pilotbeam._scenario.mirror import terms_of
from pilotbeam._solver import weighted_sum
from pilotbeam._types import Real

_MOST_RATIOS, _TARGET_GAP = 8, 1e-3


def joint_limit(
    link: Link, budget: Budget, solve: Callable[[Link, Budget], Relaxation]
) -> tuple[Certificate, float]:
    """The proof for both ends, and the best κ."""
    ends, ratio = [link, link.mirror], natural_ratio(link)
    proofs: list[list[Certificate]] = [[], []]
    trades, tried = [np.empty((2, 0))] * 2, np.empty(0)

    def hope(ratios: Real) -> Real:
        tx, rx = ((a[:, None] + b[:, None] / ratios).max(axis=0) for a, b in trades)
        return np.asarray(1 / (tx * rx * ratios + TINY))

    for _ in range(_MOST_RATIOS if link.wants_aod and link.wants_aoa else 1):
        before = budget.spent
        for side, end in enumerate(ends):
            with terms_of(end.scenario._is_mirror):
                proof = solve(any_mix(end).facing(None, 1.0, ratio), budget).certificate
            proofs[side].append(proof)
            trades[side] = np.column_stack([trades[side], trade(proof, end)])
        tried = np.append(tried, ratio)
        leader = float(tried[hope(tried).argmax()])
        ratios = leader * np.geomspace(1 / 4, 4, 1001)
        ratio = float(ratios[hope(ratios).argmax()])
        if hope(ratios).max() < (1 + _TARGET_GAP) * hope(tried).max():
            break
        if budget.overdue() or budget.seconds < budget.spent - before:
            break

    # Where an end's trade has a corner, the proof needs a mix of those on either side of it.
    ranks = np.argsort(np.argsort(tried))
    between = np.linspace(0, ranks.max(), 32 * ranks.max() + 1)
    shares = np.maximum(1 - np.abs(between[:, None] - ranks), 0)
    tx, rx = (each @ shares.T for each in trades)
    best = divmod(of_both(tx[:, :, None], rx[:, None]).argmin(), len(shares))
    own, other = map(_mixed, ends, proofs, trades, shares[list(best)])
    return replace(own, receiver=other), leader


def natural_ratio(link: Link) -> float:
    """A first κ: between those of the two bare arrays."""
    jets = [end.tx.jets(end.tx.region.centre[None]) for end in (link, link.mirror)]
    return float(np.prod([information(j) / power(j[:, 0]) + 1e-9 for j in jets]) ** 0.5)


def _mixed(end: Link, proofs: list[Certificate], trades: Real, shares: Real) -> Certificate:
    """One proof of that mix of their trades. Each is first scaled to a largest eigenvalue of 1."""
    points, multipliers = dict[str, list[Real]](), dict[str, list[Real]]()
    program = Program(any_mix(end).facing(None, 1.0, 1.0))
    for proof, own, share in zip(proofs, trades.T, shares, strict=False):
        if not share:
            continue
        duals, families = proof.multipliers, program.families(proof.points)
        value = weighted_sum(families, [duals[kind] for kind in proof.points])[2]
        for kind in proof.points:
            points.setdefault(kind, []).append(proof.points[kind])
            multipliers.setdefault(kind, []).append(duals[kind] * (share * own.sum() / value))
    where, duals = ({k: np.concatenate(v) for k, v in d.items()} for d in (points, multipliers))
    return Certificate(where, duals)
