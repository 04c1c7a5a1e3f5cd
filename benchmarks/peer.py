"""The paper's program in vectorised CVXPY: the peer in benchmarks and the check in tests.

It shares no code with pilotbeam. Responses are rows, so the field is `a @ weights`.
"""

import cvxpy as cp
import numpy as np


def solve_program(
    responses,
    derivatives,
    *,
    aod_factor=1.0,
    aoa_factor=None,
    pairs=None,
    max_correlation=1.0,
    zones=(),
    nulls=None,
    solver="SCS",
    **options,
):
    """Maximise the least information t over a grid at tr X = 1. Return t and X.

    Args:
        responses: (points, elements).
        derivatives: one such array for each unknown angle.
        aod_factor, aoa_factor: the paper's K_D and K_O, or None to leave that bound out.
        pairs: two arrays of indices into the responses, which must be told apart.
        zones: (responses, power ratio) for each attenuated zone.
        nulls: responses that must vanish.
    """
    basis = None
    if nulls is not None:  # as constraints they would leave the program no interior
        basis = np.linalg.svd(nulls)[2][len(nulls) :].conj().T

    # First-order solvers need responses and derivatives of like size.
    size = np.linalg.norm(responses, axis=1).mean()
    slope = np.linalg.norm(derivatives, axis=2).mean()
    matrix = cp.Variable(
        (responses.shape[1] if basis is None else basis.shape[1],) * 2, hermitian=True
    )
    least = cp.Variable()

    def reduced(rows):
        return rows if basis is None else rows @ basis

    def entries(products, rows):
        """r X r′ᴴ for each row, from the products r X."""
        return cp.sum(cp.multiply(products, rows.conj()), axis=1)

    def hyperbolic(cross, first, second):
        """|cross|² ≤ first · second, as a second-order cone for each entry."""
        stacked = cp.vstack([2 * cp.real(cross), 2 * cp.imag(cross), first - second])
        return cp.SOC(first + second, stacked)

    a, slopes = reduced(responses) / size, [reduced(d) / slope for d in derivatives]
    unit = aod_factor * slope**2 if aod_factor else aoa_factor * size**2
    constraints = [matrix >> 0, cp.real(cp.trace(matrix)) == 1]
    products = a @ matrix
    limited = max_correlation < 1 and len(pairs[0])
    if limited:  # naming a X keeps the many pair constraints sparse, which halves the time
        products = cp.Variable(a.shape, complex=True)
        constraints.append(products == a @ matrix)
    gain = cp.real(entries(products, a))
    if aod_factor and len(slopes) == 1:
        (d,) = slopes
        spare = cp.real(entries(d @ matrix, d)) - least
        constraints.append(hyperbolic(entries(products, d), gain, spare))
    elif aod_factor:
        rows = np.stack([a, *slopes], axis=1)
        free = cp.Variable(len(rows))
        twist = np.array([[0, 0, 0], [0, 0, 1j], [0, -1j, 0]])
        constraints += [
            r @ matrix @ r.conj().T + free[k] * twist - least * np.diag([0, 1, 1]) >> 0
            for k, r in enumerate(rows)
        ]
    if aoa_factor:
        constraints.append(gain * (aoa_factor * size**2 / unit) >= least)
    if limited:
        (i, j), root = pairs, np.sqrt(max_correlation)
        constraints.append(hyperbolic(entries(products[i], a[j]), root * gain[i], root * gain[j]))
    if zones:
        floor = cp.Variable()
        constraints.append(gain >= floor)
        for rows, ratio in zones:
            z = reduced(rows) / size
            constraints.append(cp.real(entries(z @ matrix, z)) / ratio <= floor)

    cp.Problem(cp.Maximize(least), constraints).solve(solver=solver, **options)
    return (
        least.value * unit,
        matrix.value if basis is None else basis @ matrix.value @ basis.conj().T,
    )
