"""The sets of weights that hardware can apply, each as real variables."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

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
    """Any complex weights. Their energies are evened out afterwards, which leaves X alone."""

    beams: int

    def variables(self, weights: Complex) -> Real:
        return np.ascontiguousarray(weights, complex).view(float).ravel()

    def weights(self, variables: Real) -> Complex:
        return np.asarray(
            (variables / np.linalg.norm(variables)).view(complex).reshape(-1, self.beams)
        )

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        tangent = by_weights - np.vdot(weights, by_weights).real * weights
        return np.asarray(self.variables(tangent) * (2 / np.linalg.norm(variables)))


class EvenDigital(Digital):
    """Any complex beams of equal energy."""

    def weights(self, variables: Real) -> Complex:
        beams = variables.view(complex).reshape(-1, self.beams)
        return np.asarray(beams / self._lengths(variables))

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        tangent = by_weights - self.beams * np.vecdot(weights.T, by_weights.T).real * weights
        return self.variables(tangent * (2 / self._lengths(variables)))

    def _lengths(self, variables: Real) -> Real:
        beams = variables.view(complex).reshape(-1, self.beams)
        return np.asarray(np.linalg.norm(beams, axis=0) * np.sqrt(self.beams))


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Fixed beams of unit norm, with the energy shared freely among them."""

    shapes: Complex

    def weights(self, variables: Real) -> Complex:
        return np.asarray(self.shapes * (variables / np.linalg.norm(variables)))

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        tangent = by_weights - np.vdot(weights, by_weights).real * weights
        return np.asarray(
            np.vecdot(self.shapes.T, tangent.T).real * (2 / np.linalg.norm(variables))
        )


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
