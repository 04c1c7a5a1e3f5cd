"""The paper's convex program, as blocks of R X Rᴴ with X = weights · weightsᴴ.

The paper maximises the least information t at tr X = 1. Here t = 1 and tr X is minimised.

    information   R = [a; ȧ]     R X Rᴴ ⪰ diag(0, 1/K_D)      the DEB, by its Schur complement
    gain          R = [a]        R X Rᴴ ≥ 1/K_O               the OEB
    correlation   R = [a; a′]    ⪰ 0 with the diagonal × √ρ   identifiability
    floor         R = [a]        R X Rᴴ ≥ z                   the weakest gain in the range
    attenuate[i]  R = [a]        R X Rᴴ ≤ ratio · z           a zone

Under squint, R X Rᴴ is summed over the band, and the derivative by the delay joins a as a second
row that the Schur complement takes out.

The position's bound is tr J⁻¹, with J the Fisher matrix of x and y. It is at most 1 exactly if
tr(Lᵀ J L) ≥ (tr L)² for every L, and L = J⁻¹ is the hardest. So a *cut* is a spot with one L:

    position      R = [v ⊗ a; Lᵀȧ − c ⊗ a]      R X Rᴴ ⪰ diag(0, (tr L)² / K_D)

The path's gain can explain any multiple of a in either of the two derivatives. The block leaves
that multiple free along v, in which the azimuth changes, and the cut's own c gives the rest.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.users import Crowd
from pilotbeam._bounds.scores import Reception
from pilotbeam._core.vectors import TINY, inverse, normalised, power
from pilotbeam._scenario import Link
from pilotbeam._solver import Blocks
from pilotbeam._types import Complex, Index, Real

_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Program:
    """Builds the blocks of a link at given points.

    Attributes:
        basis: the weights that X is expressed in, or None for the elements themselves.
        margin: how much tighter than asked the limits are set, as a fraction. It lets a solution
            on finitely many points meet them on the whole range.
    """

    link: Link
    basis: Complex | None = None
    margin: float = 0.0

    @property
    def correlation_limit(self) -> float:
        limit = self.link.correlation_limit
        return limit - self.margin * min(math.sqrt(limit), 4 * limit, 4 * (1 - limit))

    @property
    def zone_tightening(self) -> float:
        return 1 - 4 * self.margin

    def families(
        self, points: Mapping[str, Real], tags: Mapping[str, Index] | None = None
    ) -> list[Blocks]:
        return [
            self._blocks(kind, where, np.arange(len(where)) if tags is None else tags[kind])
            for kind, where in points.items()
        ]

    def element_blocks(self) -> list[Blocks]:
        """Constraints on the elements' powers, of which digital weights have none."""
        return []

    def element_multipliers(self, duals: Sequence[Complex]) -> Real | None:
        """The certificate's prices of the elements' powers, from the duals of those blocks."""
        return None

    def _blocks(self, kind: str, points: Real, tags: Index) -> Blocks:
        zone = next((zone for zone in self.link.zones if zone.key == kind), None)
        manifold = self.link.tx if zone is None else zone.manifold
        if self.basis is not None:
            manifold = manifold.through(self.basis)
        count, nodes, angles = len(points), self.link.judged, manifold.region.dimension
        manifold = nodes.hearing(manifold)
        if kind == "position":
            blocks = _position_blocks(self.link, manifold, points, tags)
            return blocks if self.basis is None else _with_fewer_terms(blocks)
        if kind == "information":
            rows = manifold.jets(points)
            if nodes.size > 1:
                rows = nodes.delayed(rows)
                rows[:, -1] /= np.abs(nodes.rates).max()
        else:
            size = points.shape[1] // manifold.region.columns
            rows = manifold.values(points.reshape(-1, manifold.region.columns))
            rows = rows.reshape(count, size, nodes.size * manifold.outputs)

        size = rows.shape[1]
        mask, offset, level = np.ones((count, size, size)), np.zeros((count, size)), np.zeros(count)
        if kind == "information":
            offset[:, 1 : 1 + angles] = 1 / Reception.of(self.link).gain
        elif kind == "gain":
            offset += 1 / Reception.of(self.link).information
        elif kind == "correlation":
            mask[:, 0, 0] = mask[:, 1, 1] = math.sqrt(self.correlation_limit)
        elif zone is None:
            rows, level = rows / manifold.region.strengths(points)[:, None, None], level - 1
        else:
            mask /= -zone.ratio * self.zone_tightening
            level += 1
        return Blocks(rows, mask, offset, level, tags, nodes.size)


def cuts(link: Link, heard: Manifold, spots: Real) -> Real:
    """The spots, each followed by the L and c that are hardest for these beams."""
    jets = heard.jets(spots)
    hardest = inverse(link.ideal().noise_at(spots).information(jets, 1, None).matrix)
    hardest /= np.einsum("kii->k", hardest)[:, None, None]
    values, slopes, _ = _along_cuts(link, heard, spots, hardest)
    explained = np.vecdot(values, slopes) / (power(values) + TINY)
    return np.column_stack([spots, hardest.reshape(-1, 4), explained.real, explained.imag])


def _along_cuts(
    link: Link, heard: Manifold, spots: Real, mixes: Real
) -> tuple[Complex, Complex, Real]:
    """a, its derivatives along the columns of each L, and those of the angles and the delay."""
    crowd = link.tx.region
    assert isinstance(crowd, Crowd)
    jets, moves = link.judged.delayed(heard.jets(spots)), crowd.by_position(spots) @ mixes
    return jets[:, :1], moves.mT @ jets[:, 1:], moves


def _position_blocks(link: Link, heard: Manifold, points: Real, tags: Index) -> Blocks:
    count, mixes = len(points), points[:, 4:8].reshape(-1, 2, 2)
    values, slopes, moves = _along_cuts(link, heard, points[:, :4], mixes)
    slopes -= (points[:, 8:10] + 1j * points[:, 10:])[:, :, None] * values
    free = normalised(moves[:, 0] + 1e-100)[:, :, None] * values
    rows = np.stack([free, slopes], axis=1).reshape(count, 2, 2 * values.shape[2])
    if spread := link.judged.spread:  # without squint, the delay is a term of its own
        sizes = np.sqrt(spread * power(moves[:, -1]))[:, None, None]
        rows = np.concatenate([rows, np.hstack([0 * values, sizes * values])], axis=2)
    offset = np.outer(np.einsum("kii->k", mixes) ** 2, [0, 1 / Reception.of(link).gain])
    terms = rows.shape[2] // heard.outputs
    return Blocks(rows, np.ones((count, 2, 2)), offset, np.zeros(count), tags, terms)


def _with_fewer_terms(blocks: Blocks) -> Blocks:
    """A unitary mix of a block's terms leaves it as it is, and makes most of them negligible."""
    rows = blocks.rows.reshape(len(blocks), blocks.size, blocks.terms, -1)
    units = normalised(blocks.rows).reshape(rows.shape)
    energies, mixes = np.linalg.eigh(np.sum(units @ units.conj().mT, axis=1))
    terms = int(np.sum(energies.max(axis=0) > _NEGLIGIBLE))
    rows = mixes[:, None, :, -terms:].conj().mT @ rows
    return replace(blocks, rows=rows.reshape(*rows.shape[:2], -1), terms=terms)
