"""The evidence behind a lower bound."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pilotbeam._arrays import transverse
from pilotbeam._bounds.scores import Scores, in_metres, root_bound_deg
from pilotbeam._convex.program import Program, cuts
from pilotbeam._convex.subspace import null_free_basis, without_nulls
from pilotbeam._core.vectors import TINY, power
from pilotbeam._errors import InputError
from pilotbeam._scenario import Link, Scenario
from pilotbeam._solver import Blocks, largest_eigenvalue, proven_trace, weighted_sum
from pilotbeam._types import Complex, Real

# Prices that are not all positive need S − diag μ as a dense matrix.
MOST_DENSE_ELEMENTS = 512


@dataclass(frozen=True, eq=False)
class Certificate:
    """Multipliers that prove a lower bound through one largest eigenvalue.

    The proof uses the full array responses and the limits as stated, so it holds whatever the
    solver did. Both mappings have one entry for each kind of constraint: "information", "gain",
    "correlation", "floor" and "attenuate[i]". For patterns, the proof is the one point at which
    the whole book has the least information.

    Attributes:
        points: where each constraint is invoked, in radians, shape (K, coordinates). With
            users, a row is azimuth, elevation, log distance and the user's number. For "position",
            which takes the place of "information", the numbers of its cut follow.
        multipliers: positive semidefinite matrices, shape (K, s, s).
        element_multipliers: μ, shape (elements,), in a proof for phase shifters. Without them
            the proof holds for any hardware.
        receiver: the same for a receiver's swept beams. Each of the two proofs then limits a sum of
            its end's least information and least gain, and together they limit the bound.
    """

    points: Mapping[str, Real]
    multipliers: Mapping[str, Complex]
    element_multipliers: Real | None = None
    receiver: "Certificate | None" = None

    def recheck(self, scenario: Scenario) -> float:
        """Recompute the bound, in degrees, that no weights meeting the constraints can beat.

        For the objective "position" it is in metres.
        """
        link = Link(scenario).as_asked()
        bound = root_bound_deg(most_information(self, link), link.snr)
        return in_metres(bound) if link.wants_position else bound

    def __repr__(self) -> str:
        counts = ", ".join(f"{kind}: {len(points)}" for kind, points in self.points.items())
        return f"Certificate({counts})"


def most_information(certificate: Certificate, link: Link) -> float:
    """The most that the least information over the range can be, at unit energy."""
    if certificate.receiver is not None:
        return float(of_both(trade(certificate, link), trade(certificate.receiver, link.mirror)))
    if link.patterns is not None:
        whole, points = every_pattern(link), certificate.points["information"]
        points = link.tx.region.clip(points)
        return float(whole.link.noise.least_information(whole.beams, points, link.snr).min())
    families = Program(link).families(certificate.points)
    duals = [certificate.multipliers[kind] for kind in certificate.points]
    prices = certificate.element_multipliers
    if prices is not None and link.scenario.hardware.kind == "analog":
        return _on_phase_shifters(families, duals, prices, link)
    families = [f.mapped(lambda rows: without_nulls(rows, link.null_rows)) for f in families]
    return 1 / max(proven_trace(families, duals), 1e-300)


def trade(certificate: Certificate, link: Link) -> Real:
    """The a and b of one end's proof that a · information + b · gain ≤ 1, both at their least."""
    own, ends = replace(certificate, receiver=None), [(1.0, math.inf), (math.inf, 1.0)]
    most = np.array([most_information(own, any_mix(link).facing(None, *end)) for end in ends])
    return np.where(most < 1e299, 1 / (most + TINY), 0)


def of_both(tx: Real, rx: Real) -> Real:
    """The most information under two ends' trades, each of shape (2, ...).

    With t at most I·G′ and at most I′·G, 1 ≥ (a I + b G)(a′I′ + b′G′) ≥ t (√(a b′) + √(b a′))².
    """
    return np.asarray(1 / ((np.sqrt(tx[0] * rx[1]) + np.sqrt(tx[1] * rx[0])) ** 2 + TINY))


def any_mix(link: Link) -> Link:
    """The link on an ideal radio that can also add up patterns, as if they were elements."""
    link = copy.copy(link.ideal())
    link.patterns = None
    return link


def every_pattern(link: Link) -> Scores:
    """All the patterns, each reported and as strong as a chosen one: no choice tells more."""
    assert link.book is not None
    weights = link.book / np.sqrt(link.scenario.beams or len(link.book))
    return Scores(link.on_radio(replace(link.radio, strongest=None)), weights)


def _on_phase_shifters(
    families: list[Blocks], duals: list[Complex], prices: Real, link: Link
) -> float:
    """⟨S, X⟩ = ⟨S − diag μ, X⟩ + μ · diag X, and the hardware limits the last term."""
    rows, weighted, value = weighted_sum(families, duals)
    if not (prices.shape == link.live.shape and np.isfinite(prices).all()):
        raise InputError("element_multipliers: they do not fit the scenario's array.")
    cost = greatest_mean(prices[link.live], link.power_ratio)
    if prices.min() > 0:
        most = price_scale(rows, weighted, prices, link) * cost
    elif link.live.sum() <= MOST_DENSE_ELEMENTS:
        free = null_free_basis(link)
        matrix = (rows @ free).conj().T @ (weighted @ free) - (free.conj().T * prices) @ free
        most = float(np.linalg.eigvalsh(matrix)[-1]) + cost
    else:
        return 1e300
    return max(most, 0) / value if value > 0 else 1e300


def price_scale(rows: Complex, weighted: Complex, prices: Real, link: Link) -> float:
    """The least λ with S ⪯ λ · diag μ, for positive μ. Finding it keeps to the low rank of S."""
    scale = prices**-0.5
    scaled = (without_nulls(part * scale, link.null_rows * scale) for part in (rows, weighted))
    return max(largest_eigenvalue(*scaled), 0)


def greatest_mean(values: Real, ratio: float) -> float:
    """The greatest weighted mean of the values, with weights that differ by at most `ratio`."""
    leading = np.cumsum(np.sort(values)[::-1])
    counts = np.arange(1, len(values) + 1)
    return float(
        np.max((leading[-1] + (ratio - 1) * leading) / (counts[-1] + (ratio - 1) * counts))
    )


def even_certificate(link: Link) -> Certificate:
    """A proof that needs no solver: the worst angle has no more information than a weighted mean.

    The weights favour the angles that the array sees worst. For a wide range, where the limit on
    ambiguity costs little, this comes close to the optimum.
    """
    points = link.tx.grid(1.5)
    if link.wants_position:
        points = cuts(link, link.judged.hearing(link.tx), points)
        alone = power(Program(link).families({"position": points})[0].rows[:, 1]) + TINY
        multipliers = (alone.min() / alone**2)[:, None, None] * np.diag([0, 1 + 0j])
        return Certificate({"position": points}, {"position": multipliers})
    jets = link.judged.hearing(link.tx).jets(points)
    gains = power(jets[:, 0]) + TINY
    if not link.wants_aod:
        return Certificate({"gain": points}, {"gain": (gains.min() / gains**2 + 0j)[:, None, None]})
    # y picks out the weaker derivative, less its part along the response: the multiplier is y yᴴ.
    strengths = power(transverse(jets))
    axis = int(strengths.min(axis=0).argmin())
    y = np.zeros((len(jets), jets.shape[1] + (link.judged.size > 1)), complex)
    y[:, 1 + axis] = 1
    y[:, 0] = -np.vecdot(jets[:, 1 + axis], jets[:, 0]) / gains
    spacing = np.sqrt(np.prod(strengths / gains[:, None], axis=1))  # beamwidths in each grid cell
    shares = spacing / (strengths[:, axis] + TINY)
    multipliers = (shares / shares.sum())[:, None, None] * y[:, :, None] * y[:, None].conj()
    return Certificate({"information": points}, {"information": multipliers})
