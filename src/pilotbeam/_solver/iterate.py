"""A point of the primal and dual cones, started cold or from an earlier solve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pilotbeam._solver.cones import adjoint, inner
from pilotbeam._solver.problem import Problem
from pilotbeam._types import Complex


@dataclass(frozen=True)
class Iterate:
    """Cone 0 holds X and its dual Z, as a stack of one; the others hold block slacks and duals."""

    problem: Problem
    primal: list[Complex]
    dual: list[Complex]

    @property
    def degree(self) -> int:
        return sum(cone.shape[0] * cone.shape[1] for cone in self.primal)

    def complementarity(self) -> float:
        return sum(map(inner, self.primal, self.dual))

    def trace(self) -> float:
        return inner(self.problem.cost, self.primal[0])

    def moved(
        self, primal: list[Complex], dual: list[Complex], lengths: tuple[float, float]
    ) -> "Iterate":
        return Iterate(
            self.problem,
            [point + lengths[0] * step for point, step in zip(self.primal, primal, strict=True)],
            [point + lengths[1] * step for point, step in zip(self.dual, dual, strict=True)],
        )

    @classmethod
    def cold(cls, problem: Problem) -> Self:
        shapes = [(1, *problem.cost.shape)] + [batch.mask.shape for batch in problem.batches]
        identities = [np.zeros(shape, problem.kind) + np.eye(shape[1]) for shape in shapes]
        dual = [identities[0], *(0.5 * identity for identity in identities[1:])]
        return cls(problem, [2 * identities[0], *identities[1:]], dual)

    def adapted(self, problem: Problem) -> "Iterate":
        """This point in a problem with blocks added and dropped.

        A new block starts on the central path, with the magnitude of its violation as its slack.
        """
        centre = self.complementarity() / self.degree
        earlier = {batch.size: i for i, batch in enumerate(self.problem.batches)}
        primal, dual = [self.primal[0]], [self.dual[0]]
        values = problem.apply(self.primal[0][0])
        for batch, value, offset in zip(problem.batches, values, problem.offsets, strict=True):
            levels, vectors = np.linalg.eigh(value - offset)
            levels = np.maximum(np.abs(levels), 3 * centre)[:, None, :]
            slack = (vectors * levels) @ adjoint(vectors)
            multiplier = (vectors * (centre / levels)) @ adjoint(vectors)
            if (
                batch.size > 2 and problem.kind is complex
            ):  # dual entries that face a free imaginary part are real
                multiplier = _real_corner(multiplier)
                slack = centre * np.linalg.inv(multiplier)
            if (i := earlier.get(batch.size)) is not None:
                new, old = np.nonzero(batch.tags[:, None] == self.problem.batches[i].tags)
                slack[new], multiplier[new] = self.primal[i + 1][old], self.dual[i + 1][old]
            primal.append(slack)
            dual.append(multiplier)
        return Iterate(problem, primal, dual)


def _real_corner(stack: Complex) -> Complex:
    """Positive definite matrices near `stack` that are real outside the first row and column."""
    result = stack.copy()
    corner = stack[:, 1:, 1:].real
    column = stack[:, 1:, :1]

    def explained(block: Complex) -> Complex:
        return (adjoint(column) @ np.linalg.solve(block, column))[:, 0, 0].real

    result[:, 1:, 1:] = corner
    result[:, 0, 0] += explained(corner) - explained(stack[:, 1:, 1:])
    return result
