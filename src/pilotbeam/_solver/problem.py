"""Problem data: families of blocks, and their equilibrated form with its linear maps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pilotbeam._solver.cones import adjoint
from pilotbeam._types import Complex, Index, Real


@dataclass(frozen=True)
class Blocks:
    """K constraints  mask ∘ (R X Rᴴ) + level · z − diag(offset) ⪰ 0  of one size s.

    In a block of three or more rows, the imaginary part of each entry outside the first row and
    column is free: only the real part of the Schur complement is constrained.

    R X Rᴴ may be a sum of such terms, whose R then stand side by side.

    Attributes:
        rows: R, shape (K, s, terms · n).
        mask: real, symmetric and without zeros, shape (K, s, s).
        offset: shape (K, s).
        level: coefficients of the shared scalars z, shape (K, L) or, for the first alone, (K,).
            They are zero unless s is 1.
        tags: numbers that identify blocks from one solve to the next, shape (K,).
    """

    rows: Complex
    mask: Real
    offset: Real
    level: Real
    tags: Index
    terms: int = 1

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def size(self) -> int:
        return int(self.rows.shape[1])

    @property
    def flat(self) -> Complex:
        """The rows of all terms, shape (K · s · terms, n)."""
        return self.rows.reshape(-1, self.rows.shape[2] // self.terms)

    def mapped(self, change: Callable[[Complex], Complex]) -> Self:
        """With a change to the `flat` rows."""
        flat = change(self.flat)
        return replace(self, rows=flat.reshape(len(self), self.size, self.terms * flat.shape[1]))

    def levels(self, count: int = 0) -> Real:
        """`level` as a matrix of at least `count` columns."""
        matrix = self.level if self.level.ndim == 2 else self.level[:, None]
        return _padded(matrix, max(count, matrix.shape[1])).real

    @classmethod
    def joined(cls, parts: Sequence[Self], scalars: int) -> Self:
        widest = max(parts, key=lambda part: part.terms)
        fields = [
            (_padded(p.rows, widest.rows.shape[2]), p.mask, p.offset, p.levels(scalars), p.tags)
            for p in parts
        ]
        rows, mask, offset, level, tags = map(np.concatenate, zip(*fields, strict=True))
        return cls(rows, mask, offset, level, tags, widest.terms)


def _padded(rows: Complex, width: int) -> Complex:
    if missing := width - rows.shape[-1]:
        return np.concatenate([rows, np.zeros((*rows.shape[:-1], missing))], axis=-1)
    return rows


class Problem:
    """The blocks batched by size and scaled to unit rows, with the map 𝒜 and its adjoint.

    X is expressed in `frame`, where its trace is ⟨cost, X⟩. The scalars z that are in use are
    the last diagonal entries of a matrix that much larger than X, at no cost. Real rows have a
    real optimum, so the `kind` of all numbers is then float.
    """

    def __init__(self, families: Sequence[Blocks], like: "Problem | None" = None) -> None:
        """With `like`, the basis and units are that problem's, so its iterates carry over."""
        self.families = families
        sizes = sorted({family.size for family in families if len(family)})
        self._members = [[i for i, f in enumerate(families) if f.size == s] for s in sizes]
        scalars = max(family.levels().shape[1] for family in families)
        batches = [Blocks.joined([families[i] for i in m], scalars) for m in self._members]
        if (like is None or like.kind is float) and all(_is_real(b.rows) for b in batches):
            batches = [replace(batch, rows=batch.rows.real.copy()) for batch in batches]
        self.kind: type = float if np.isrealobj(batches[0].rows) else complex
        self.frame: Complex | None
        self._costs: Real
        self.frame, self._costs = (like.frame, like._costs) if like else _quiet_frame(batches[0])
        if self.frame is not None:
            batches = [batch.mapped(lambda rows: rows @ self.frame) for batch in batches]
        floors = batches[0].rows[(batches[0].level <= 0).all(axis=1), 0]
        longest = float(np.linalg.norm(floors, axis=1).max())
        self._level_length: float = like._level_length if like else longest
        self._transforms = [_unit_rows(batch, self._level_length) for batch in batches]
        batches = [_transformed(b, t) for b, t in zip(batches, self._transforms, strict=True)]

        self.dimension = int(batches[0].flat.shape[1])
        offsets = (float(batch.offset.max()) for batch in batches)
        self.trace_unit: float = like.trace_unit if like else max(offsets)
        level_units = np.abs(batches[0].level).max(axis=0)
        used = level_units > 0
        self.scalars = np.arange(self.dimension, self.dimension + used.sum())
        spare = len(self.scalars)
        self.batches = [
            replace(
                batch.mapped(lambda rows: _padded(rows, self.dimension + spare)),
                offset=batch.offset / self.trace_unit,
                level=batch.level[:, used] / level_units[used],
            )
            for batch in batches
        ]
        self.cost = np.diag(np.append(self._costs, [0.0] * spare))
        costs = np.append(self._costs, [1.0] * spare)
        self.per_cost = 1 / np.outer(costs, costs)
        self.offsets = [batch.offset[:, :, None] * np.eye(batch.size) for batch in self.batches]
        self._flat = [batch.flat for batch in self.batches]
        self._adjoints = [adjoint(batch.rows).copy() for batch in self.batches]
        self._flat_adjoints = list(map(adjoint, self._flat))

    def apply(self, matrix: Complex) -> list[Complex]:
        """𝒜(X): the value of every block, without its offset."""
        values = [
            batch.mask * ((flat @ matrix).reshape(batch.rows.shape) @ right)
            for batch, flat, right in zip(self.batches, self._flat, self._adjoints, strict=True)
        ]
        if len(self.scalars):
            values[0][:, 0, 0] += self.batches[0].level @ matrix[self.scalars, self.scalars]
        return values

    def adjoint(self, duals: Sequence[Complex]) -> Complex:
        """𝒜*(Y) = Σ Rᴴ (mask ∘ Y) R."""
        total: Complex = np.zeros(self.cost.shape, self.kind)
        for batch, left, dual in zip(self.batches, self._flat_adjoints, duals, strict=True):
            total += left @ ((batch.mask * dual) @ batch.rows).reshape(-1, len(total))
        if len(self.scalars):
            total[self.scalars, self.scalars] += duals[0][:, 0, 0] @ self.batches[0].level
        return total

    def original_matrix(self, matrix: Complex) -> Complex:
        """X in the caller's basis and units."""
        matrix = matrix[: self.dimension, : self.dimension] * self.trace_unit
        return matrix if self.frame is None else self.frame @ matrix @ self.frame.conj().T

    def original_duals(self, duals: Sequence[Complex]) -> list[Complex]:
        """Dual blocks in the caller's units, one array for each family."""
        pairs = zip(self._transforms, duals, strict=True)
        return self.by_family([adjoint(t) @ dual @ t + 0j for t, dual in pairs])

    def by_family(self, batched: Sequence[Complex]) -> list[Complex]:
        """Split arrays that run over the batches into arrays that run over the families."""
        parts = [np.zeros((0, f.size, f.size), complex) for f in self.families]
        for members, values in zip(self._members, batched, strict=True):
            start = 0
            for i in members:
                parts[i] = values[start : start + len(self.families[i])]
                start += len(self.families[i])
        return parts


def _is_real(rows: Complex) -> bool:
    return bool(np.abs(rows.imag).max() < 1e-10 * np.abs(rows.real).max())


def _quiet_frame(batch: Blocks) -> tuple[Complex | None, Real]:
    """A basis that shrinks the directions which upper limits hold down, and its squared lengths.

    Under a limit of 60 dB, X is a million times smaller in those directions than in the others.
    Without this change of basis, the Newton system loses all of its digits to that.
    """
    dimension = batch.flat.shape[1]
    limits = batch.mask[:, 0, 0] < 0
    if not limits.any():
        return None, np.ones(dimension)
    held = (batch.rows[limits, 0] * np.sqrt(-batch.mask[limits, 0])).reshape(-1, dimension)
    typical = np.median(np.linalg.norm(batch.rows[~limits, 0], axis=1))
    _, strengths, directions = np.linalg.svd(held / typical, full_matrices=len(held) < dimension)
    costs = 1 / (1 + np.pad(strengths, (0, dimension - len(strengths))) ** 2)
    return directions.conj().T * np.sqrt(costs), costs


def _unit_rows(batch: Blocks, level_length: float) -> Complex:
    """Lower-triangular T for which T R has unit rows, orthogonal to the first where that is free.

    Subtracting the first row from the others changes nothing in an unmasked block whose first
    offset is zero, and it removes the ill conditioning that a distant phase centre causes.
    """
    rows = batch.rows
    transform = np.eye(batch.size, dtype=rows.dtype)[None].repeat(len(batch), axis=0)
    if batch.size > 1:
        plain = (batch.mask == 1).all(axis=(1, 2)) & (batch.offset[:, 0] == 0)
        overlap = np.vecdot(rows[:, :1], rows)
        transform[:, 1:, 0] = -overlap[:, 1:] * (plain / (overlap[:, 0].real + 1e-300))[:, None]
    lengths = np.sqrt(np.vecdot(turned := transform @ rows, turned).real)
    lengths[batch.level.any(axis=1)] = level_length  # z, not the row, sets the size of these blocks
    return np.asarray(transform / np.maximum(lengths, 1e-9 * lengths.max() + 1e-300)[:, :, None])


def _transformed(batch: Blocks, transform: Complex) -> Blocks:
    squares = np.diagonal(transform, axis1=1, axis2=2).real ** 2
    return replace(
        batch,
        rows=transform @ batch.rows,
        offset=batch.offset * squares,
        level=batch.level * squares[:, :1],
    )
