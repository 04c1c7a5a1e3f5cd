"""L-BFGS as a sequence of iterates. The caller decides when it has gone far enough."""

from collections.abc import Callable, Iterator

import numpy as np

from pilotbeam._types import Real

_MEMORY = 20
_LINE_TRIALS = 12


def iterates(
    evaluate: Callable[[Real], tuple[float, Real]], point: Real
) -> Iterator[tuple[float, Real]]:
    """Ever lower values of a function that also gives its gradient, each with its point.

    With the last steps and changes of gradient as the rows of S and Y, R the upper triangle of S Yᵀ
    and D its diagonal, the inverse Hessian (Byrd, Nocedal and Schnabel's compact form) is

        scale · (I − Sᵀ R⁻ᵀ Y)(I − Yᵀ R⁻¹ S) + Sᵀ R⁻ᵀ D R⁻¹ S.
    """
    value, gradient = evaluate(point)
    steps = changes = np.empty((0, len(point)))
    inverse = np.empty((0, 0))
    scale = 0.1 * np.clip(np.linalg.norm(point), 1, 10) / (np.linalg.norm(gradient) + 1e-30)
    while True:
        yield value, point
        parts = inverse @ (steps @ gradient)
        step = scale * (parts @ changes - gradient)
        step -= (parts / inverse.diagonal() + changes @ step) @ inverse @ steps
        for _ in range(_LINE_TRIALS):
            if not (slope := gradient @ step) < -1e-10 * (1 + abs(value)):
                return
            reached, turned = evaluate(point + step)
            if reached < value + 1e-4 * slope:
                break
            step *= max(0.1, 0.5 * slope / (slope + value - reached))
        else:
            return
        change = turned - gradient
        if (curvature := step @ change) > -0.01 * slope:
            steps = np.concatenate([steps[1 - _MEMORY :], step[None]])
            changes = np.concatenate([changes[1 - _MEMORY :], change[None]])
            # R loses its first row and column and gains a last one, and so does its inverse.
            kept, inverse = inverse[1 - _MEMORY :, 1 - _MEMORY :], np.zeros((len(steps),) * 2)
            inverse[:-1, :-1], inverse[-1, -1] = kept, 1 / curvature
            inverse[:-1, -1] = kept @ (steps[:-1] @ change) / -curvature
            scale = curvature / (change @ change)
        else:  # the slope has not eased, as beside a saddle, so the next step is longer
            scale *= 3
        point, value, gradient = point + step, reached, turned
