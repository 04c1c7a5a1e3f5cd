"""The limit of phase shifters: the convex program with the same power on every element.

With attenuators the powers may differ, by the ratio that their range allows. Each element's
constraint has a multiplier μ, the price of its power, and any prices prove a limit. A small array
is solved with those constraints. A large one is given its prices, which leaves the usual program
in its small basis, with Σ μ_i X_ii in the place of tr X.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pilotbeam._convex.budget import Budget, scan_seconds
from pilotbeam._convex.certificate import (
    MOST_DENSE_ELEMENTS,
    Certificate,
    even_certificate,
    price_scale,
)
from pilotbeam._convex.exchange import (
    MARGIN,
    ROUND_ITERATIONS,
    USUAL_ITERATIONS,
    exchange,
    iteration_seconds,
    working_set,
)
from pilotbeam._convex.program import Program
from pilotbeam._convex.subspace import null_free_basis, without_nulls
from pilotbeam._convex.working_set import WorkingSet
from pilotbeam._scenario import Link
from pilotbeam._solver import Blocks, weighted_sum
from pilotbeam._types import Complex, Real

# Exactly equal powers would leave the program no interior. The proof does not use this slack.
_LEAST_POWER_RATIO = 1.005
_ALWAYS_EXACT = 32  # elements


def can_solve_exactly(link: Link, budget: Budget) -> bool:
    elements = int(link.live.sum())
    seconds = iteration_seconds(link, WorkingSet(link).unknowns + 2 * elements, elements)
    affordable = USUAL_ITERATIONS * seconds < budget.seconds / 3
    return elements <= _ALWAYS_EXACT or (affordable and elements <= MOST_DENSE_ELEMENTS)


def exact_proof(link: Link, budget: Budget, hopeless: float) -> Certificate | None:
    """The proof from the program with a constraint on each element.

    It stops once the information is shown to be below `hopeless`.
    """
    return _solved(_EvenPower(link, null_free_basis(link), MARGIN), budget, hopeless)


def priced_proof(
    link: Link, basis: Complex, prices: Real, budget: Budget, hopeless: float
) -> Certificate | None:
    """The best proof that has these positive prices.

    Args:
        basis: the reduced basis without prices. The optimum lies in that, divided by them.
    """
    scale = prices**-0.5
    rows = without_nulls(basis.conj().T * scale, link.null_rows * scale)
    priced = scale[:, None] * np.linalg.qr(rows.conj().T).Q
    proof = _solved(_Priced(link, priced, MARGIN, prices=prices), budget, hopeless)
    return proof and _balanced(proof, link)


def even_proof(link: Link) -> Certificate:
    """A proof that needs no solver. Over a wide range S is nearly diagonal, and μ is that."""
    proof = even_certificate(link)
    families = Program(link).families(proof.points)
    rows, weighted, _ = weighted_sum(families, list(proof.multipliers.values()))
    diagonal = np.vecdot(rows.T, weighted.T).real
    prices = diagonal + 0.02 * diagonal.mean()
    return _balanced(replace(proof, element_multipliers=prices), link)


def _solved(program: Program, budget: Budget, hopeless: float) -> Certificate | None:
    assert program.basis is not None
    link, size = program.link, program.basis.shape[1]
    working = working_set(link, size, budget)
    each = iteration_seconds(link, working.unknowns, size)
    first = ROUND_ITERATIONS * each + scan_seconds(link, size)
    if working.too_crowded or (first > budget.seconds and link.live.sum() > _ALWAYS_EXACT):
        return None
    return exchange(program, working, budget, hopeless).certificate


def _balanced(proof: Certificate, link: Link) -> Certificate:
    """The proof with its prices scaled so that λ_max(S − diag μ) is 0, where they prove most."""
    if (prices := proof.element_multipliers) is None:
        return proof
    families = Program(link).families(proof.points)
    rows, weighted, _ = weighted_sum(families, [proof.multipliers[kind] for kind in proof.points])
    return replace(proof, element_multipliers=prices * price_scale(rows, weighted, prices, link))


@dataclass(frozen=True)
class _EvenPower(Program):
    """With u / ratio ≤ X_ii ≤ u on each live element, for a second shared scalar u."""

    @property
    def _ratio(self) -> float:
        return max(self.link.power_ratio, _LEAST_POWER_RATIO)

    def element_blocks(self) -> list[Blocks]:
        assert self.basis is not None
        count = int(self.link.live.sum())
        rows = np.sqrt(count) * self.basis[self.link.live, None]
        mask, offset = np.ones((count, 1, 1)), np.zeros((count, 1))
        level, tags = np.tile([0.0, 1.0], (count, 1)), -1 - np.arange(count)
        return [
            Blocks(rows, -mask, offset, level, tags),
            Blocks(rows, self._ratio * mask, offset, -level, tags - count),
        ]

    def element_multipliers(self, duals: Sequence[Complex]) -> Real:
        upper, lower = (dual[:, 0, 0].real for dual in duals)
        prices = np.zeros(len(self.link.live))
        prices[self.link.live] = len(upper) * (upper - self._ratio * lower)
        return prices


@dataclass(frozen=True)
class _Priced(Program):
    """In a basis that is orthonormal under the prices, so that tr X is the cost of the power."""

    prices: Real = field(kw_only=True)

    def element_multipliers(self, duals: Sequence[Complex]) -> Real:
        return self.prices
