"""The conic solver on bare matrices."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from reference import noise

from pilotbeam._solver import Blocks, Outcome, proven_trace, solve
from pilotbeam._solver.problem import Problem
from pilotbeam._solver.schur import SchurSystem

SIZE = 5


def family(rng, count, size, *, offset=1.0, diagonal=1.0, level=0.0, first_tag=0):
    offsets = np.full((count, size), offset)
    offsets[:, : size > 1] = 0
    mask = np.ones((count, size, size)) + (diagonal - 1) * np.eye(size)
    tags = first_tag + np.arange(count)
    return Blocks(noise(rng, (count, size, SIZE)), mask, offsets, np.full(count, level), tags)


def mixed_families(seed):
    rng = np.random.default_rng(seed)
    return [
        family(rng, 4, 2),
        family(rng, 3, 3, first_tag=10),
        family(rng, 3, 1, first_tag=20),
        family(rng, 3, 2, offset=0, diagonal=0.7, first_tag=30),
        family(rng, 2, 1, offset=0, level=-1, first_tag=40),
        family(rng, 2, 1, offset=0, diagonal=-30, level=1, first_tag=50),
    ]


def real_families(seed):
    return [replace(blocks, rows=blocks.rows.real + 0j) for blocks in mixed_families(seed)]


def cvxpy_trace(families):
    matrix, level = cp.Variable((SIZE, SIZE), hermitian=True), cp.Variable()
    constraints = [matrix >> 0]
    for blocks in families:
        for rows, mask, offset, share in zip(
            blocks.rows, blocks.mask, blocks.offset, blocks.level, strict=True
        ):
            block = cp.multiply(mask, rows @ matrix @ rows.conj().T) - np.diag(offset)
            if len(rows) == 3:
                block += cp.Variable() * np.array([[0, 0, 0], [0, 0, 1j], [0, -1j, 0]])
            constraints.append(
                cp.real(block) + share * level >= 0 if len(rows) == 1 else block >> 0
            )
    return cp.Problem(cp.Minimize(cp.real(cp.trace(matrix))), constraints).solve("SCS", eps=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_every_block_shape_agrees_with_cvxpy(seed):
    families = mixed_families(seed) if seed < 4 else real_families(seed)
    solution, expected = solve(families, 1e-7), cvxpy_trace(families)
    assert solution.outcome is Outcome.SOLVED
    assert np.isrealobj(solution.matrix) == (seed == 4)
    assert np.trace(solution.matrix).real == pytest.approx(expected, rel=1e-5)
    assert proven_trace(families, solution.duals) == pytest.approx(expected, rel=1e-5)


def test_structured_newton_step_solves_the_dense_equation():
    rng = np.random.default_rng(0)
    problem = Problem(mixed_families(0))

    def positive(shape):
        root = noise(rng, shape)
        return root @ root.conj().mT + np.eye(shape[-1])

    weight = positive(problem.cost.shape)
    weight[-1, :-1] = weight[:-1, -1] = 0
    scalings, rhs = ([positive(batch.mask.shape) for batch in problem.batches] for _ in range(2))
    system = SchurSystem(problem)
    system.factor(weight, scalings)
    steps = system.solve(rhs)
    mapped = problem.apply(weight @ problem.adjoint(steps) @ weight)
    for value, scaling, step, wanted in zip(mapped, scalings, steps, rhs, strict=True):
        residual = value + scaling @ step @ scaling - wanted
        residual[:, 1:, 1:] = residual[:, 1:, 1:].real  # the free imaginary part
        assert np.abs(residual).max() < 1e-8
        assert np.abs(step[:, 1:, 1:].imag).max(initial=0) < 1e-12


def test_any_duals_prove_a_valid_bound():
    families, rng = mixed_families(1), np.random.default_rng(1)
    best = solve(families)
    optimum = np.trace(best.matrix).real
    for scale in np.geomspace(1e-6, 10, 60):
        duals = [dual + scale * noise(rng, dual.shape) for dual in best.duals]
        assert proven_trace(families, duals) <= optimum * (1 + 1e-6)


def test_warm_start_reaches_the_same_optimum_sooner():
    families = mixed_families(2)
    first = solve(families, 1e-4)
    families.append(family(np.random.default_rng(9), 1, 3, offset=0.5, first_tag=60))
    cold, warm = solve(families), solve(families, start=first.checkpoint(0.02))
    assert np.trace(warm.matrix).real == pytest.approx(np.trace(cold.matrix).real, rel=1e-5)
    assert warm.iterations < cold.iterations


def test_contradictory_blocks_end_with_a_proof():
    row, one = np.ones((1, 1, SIZE), complex), np.ones((1, 1, 1))
    families = [
        Blocks(row, one, np.ones((1, 1)), np.zeros(1), np.array([0])),
        Blocks(row, one, np.zeros((1, 1)), -np.ones(1), np.array([1])),
        Blocks(row, -2 * one, np.zeros((1, 1)), np.ones(1), np.array([2])),
    ]
    solution = solve(families, ceiling=1e6)
    assert solution.outcome is Outcome.ABOVE_CEILING
    assert proven_trace(families, solution.duals) > 1e5


def test_a_passed_deadline_is_reported():
    assert solve(mixed_families(0), deadline=-1).outcome is Outcome.OUT_OF_TIME
