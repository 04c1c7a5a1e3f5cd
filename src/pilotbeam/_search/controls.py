"""The phase shifters and attenuators of analog hardware.

A *setting* is the logarithm of a weight relative to full drive: −attenuation + j · phase, in nepers
and radians. Attenuation loses power, so the weights of settings have an energy of at most 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays.geometry import phasors
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Mask, Real

# A start stays this share of the attenuator's range from its ends, where it would stick.
_INSIDE = 0.02
_TURNS = 16


@dataclass(frozen=True, eq=False)
class Controls:
    """The settings that each live element can take. A step of 0 means any value."""

    live: Mask
    phase_step: float
    gain_step: float = 0.0
    gain_range: float = 0.0

    @classmethod
    def of(cls, link: Link, *, with_gain: bool = False) -> "Controls":
        hardware = link.scenario.hardware
        phase_step = 2 * np.pi / 2**hardware.phase_bits if hardware.phase_bits else 0.0
        if not (with_gain and hardware.gain_range_db):
            return cls(link.live, phase_step)
        step_db, range_db = hardware.gain_step_db or 0.0, hardware.gain_range_db
        range_db = step_db * math.floor(range_db / step_db + 1e-9) if step_db else range_db
        return cls(link.live, phase_step, step_db * NEPERS_PER_DB, range_db * NEPERS_PER_DB)

    @property
    def stepped(self) -> Mask:
        """Whether the phase, and whether the gain, moves in steps."""
        return np.array([self.phase_step > 0, self.gain_step > 0])

    @property
    def continuous(self) -> Mask:
        """Whether the phase, and whether the gain, can take any value in its range."""
        return ~self.stepped & [True, self.gain_range > 0]

    def weights(self, settings: Complex) -> Complex:
        full = (self.live / np.sqrt(self.live.sum() * settings.shape[1]))[:, None]
        sizes = full * np.exp(settings.real) if self.gain_range else full
        return np.asarray(phasors(settings.imag) * sizes)

    def near(self, weights: Complex) -> Complex:
        """Settings from which to search, with half of the weights' taper."""
        sizes = np.abs(weights) + 1e-300
        taper = np.log(sizes / np.median(sizes[self.live])) / 2
        limits = -self.gain_range * np.array([1 - _INSIDE, _INSIDE])
        return np.asarray(np.clip(taper, *limits) + 1j * np.angle(weights))

    def rounded(self, settings: Complex) -> Complex:
        return np.asarray(
            _nearest(settings.real, self.gain_step) + 1j * _nearest(settings.imag, self.phase_step)
        )

    def with_rounded_phases(self, weights: Complex) -> Complex:
        """Weights of any shape, each turned to its nearest phase step."""
        return np.asarray(np.abs(weights) * phasors(_nearest(np.angle(weights), self.phase_step)))

    def moves(self, reach: int = 1) -> Complex:
        """Changes of one setting by a step either way, and of a phase by up to `reach` steps."""
        levels = round(2 * np.pi / self.phase_step) if self.phase_step else 1
        turns = np.unique(np.array([-1, *range(1, reach + 1)]) % levels)
        gains = [self.gain_step, -self.gain_step] * (self.gain_step > 0)
        return np.append(1j * self.phase_step * turns[turns > 0], gains)

    def allows(self, settings: Complex) -> Mask:
        return np.asarray((settings.real < 1e-9) & (settings.real > -self.gain_range - 1e-9))


@dataclass(frozen=True, eq=False)
class Settings:
    """The space of settings in which those outside `free` stay as they are in `held`.

    A gain's variable v stands for the amplitude 1 − depth · sin² v, which needs no bounds.

    Attributes:
        free: of the phases and of the gains, shape (2, elements, beams).
    """

    controls: Controls
    held: Complex
    free: Mask

    @classmethod
    def freeing(cls, controls: Controls, settings: Complex, kinds: Mask) -> "Settings":
        """With all phases, all gains or both free."""
        return cls(controls, settings, np.multiply.outer(kinds, np.ones(settings.shape, bool)))

    @property
    def _depth(self) -> float:
        return -math.expm1(-self.controls.gain_range) * (1 - 1e-12)

    def variables(self) -> Real:
        shares = -np.expm1(self.held.real[self.free[1]]) / self._depth
        return np.append(self.held.imag[self.free[0]], np.arcsin(np.sqrt(shares.clip(0, 1))))

    def settings(self, variables: Real) -> Complex:
        settings, (phases, gains) = self.held.copy(), self._split(variables)
        settings.imag[self.free[0]] = phases
        if len(gains):
            settings.real[self.free[1]] = np.log1p(-self._depth * np.sin(gains) ** 2)
        return settings

    def weights(self, variables: Real) -> Complex:
        return self.controls.weights(self.settings(variables))

    def gradient(self, variables: Real, weights: Complex, by_weights: Complex) -> Real:
        by_settings, (_, gains) = 2 * by_weights * weights.conj(), self._split(variables)
        by_phases = by_settings.imag[self.free[0]]
        if not len(gains):
            return np.asarray(by_phases)
        return np.append(by_phases, by_settings.real[self.free[1]] * self._slopes(gains))

    def with_exact_nulls(self, null_rows: Complex) -> Complex:
        """The nearest settings at which every beam vanishes toward each null, by Newton's method.

        Of each kind of setting, all or none must be free.
        """
        variables, beams = self.variables(), self.held.shape[1]
        for _ in range(12 if len(null_rows) and len(variables) else 0):
            terms = null_rows * self.weights(variables).T[:, None]
            leaks = terms.sum(axis=2)
            if np.abs(leaks).max() < 1e-12 * np.abs(terms).sum(axis=2).max():
                break
            phases, gains = self._split(variables)
            slopes = np.append(np.full(len(phases), 1j), self._slopes(gains))
            slopes = slopes.reshape(-1, beams).T[:, None]
            changes = np.tile(terms, len(variables) // self.held.size) * slopes
            inverse = np.linalg.pinv(np.concatenate([changes.real, changes.imag], axis=1), 1e-8)
            steps = inverse @ np.hstack([leaks.real, leaks.imag])[..., None]
            variables = variables - np.clip(steps[..., 0].T, -0.5, 0.5).ravel()
        return self.settings(variables)

    def _split(self, variables: Real) -> tuple[Real, Real]:
        phases = np.count_nonzero(self.free[0])
        return variables[:phases], variables[phases:]

    def _slopes(self, gains: Real) -> Real:
        """Of the log amplitude, by its variable."""
        return np.asarray(-self._depth * np.sin(2 * gains) / (1 - self._depth * np.sin(gains) ** 2))


def best_turns(weights: Complex, step: float) -> Real:
    """The angle by which to turn each beam so that rounding its phases to the step costs least."""
    # A turn rounds up the phases that it lifts past half a step, so running sums serve all turns.
    beams, places = weights.shape[1], np.angle(weights) / step + 0.5
    places -= np.floor(places)
    lifted = _TURNS - 1 - np.minimum(places * _TURNS, _TURNS - 1).astype(int)
    bins, terms = (lifted * beams + np.arange(beams)).ravel(), phasors(places * step)
    terms = (np.abs(weights) * terms).ravel()
    real, imaginary = (np.bincount(bins, part, _TURNS * beams) for part in (terms.real, terms.imag))
    sums = np.cumsum((real + 1j * imaginary).reshape(_TURNS, beams), axis=0)
    kept = np.abs(sums[-1] + np.expm1(-1j * step) * np.vstack([0 * sums[0], sums[:-1]]))
    return np.asarray(kept.round(9).argmax(axis=0) * (step / _TURNS))


def _nearest(values: Real, step: float) -> Real:
    return np.round(values / step) * step if step else values
