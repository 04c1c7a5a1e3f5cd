"""The sets of weights that hardware can apply, each as real variables."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pilotbeam._core.vectors import power
from pilotbeam._scenario import Link
from pilotbeam._search.controls import Controls, best_turns
from pilotbeam._types import Complex, Real


class Space(Protocol):
    def weights(self, variables: Real) -> Complex:
        """Weights of unit total energy."""

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        """The gradient by the variables, from that by the conjugate weights."""


@dataclass(frozen=True)
class Digital:
    """Any complex weights, or with `even` any beams of equal energy."""

    beams: int
    even: bool = False

    def variables(self, weights: Complex) -> Real:
        return np.ascontiguousarray(weights, complex).view(float).ravel()

    def weights(self, variables: Real) -> Complex:
        return np.asarray(variables.view(complex).reshape(-1, self.beams) / self._norms(variables))

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        along = np.vecdot(weights.T, by_weights.T).real
        tangent = by_weights - (self.beams * along if self.even else along.sum()) * weights
        return self.variables(tangent * (2 / self._norms(variables)))

    def _norms(self, variables: Real) -> Real:
        squares = power(variables.view(complex).reshape(-1, self.beams).T)
        return np.asarray(np.sqrt(self.beams * squares if self.even else squares.sum()))


def on_hardware(weights: Complex, link: Link, *, turned: bool = True) -> Complex:
    """The nearest beams that the link's hardware can apply, each with energy 1 / beams.

    Dead elements get 0, and attenuators stay at full gain. With `turned`, each beam is first turned
    as a whole to where rounding its phases costs least.
    """
    hardware, weights = link.scenario.hardware, weights * link.live[:, None]
    if hardware.kind == "digital":
        return np.asarray(
            weights / (np.linalg.norm(weights, axis=0) * np.sqrt(weights.shape[1]) + 1e-300)
        )
    controls, settings = Controls.of(link), 1j * np.angle(weights)
    if controls.phase_step and turned:
        settings += 1j * best_turns(weights, controls.phase_step)
    return controls.weights(controls.rounded(settings))
