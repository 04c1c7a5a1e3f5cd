"""Fisher scoring, which takes candidate peaks of the likelihood from the grid to their tops."""

import numpy as np

from pilotbeam._core.vectors import TINY
from pilotbeam._estimation.ends import Ends
from pilotbeam._estimation.polynomials import Tops
from pilotbeam._estimation.signatures import Signatures
from pilotbeam._types import Complex, Index, Real

_MOST_STEPS = 25


class Candidates:
    """Candidate peaks on their way up, one sounding for each."""

    def __init__(self, ends: Ends, points: list[Real]) -> None:
        self._ends, self.points, count = ends, points, len(points[0])
        self._searched = list(ends.searched.values())
        self.fisher = [np.zeros((count, p.shape[1], p.shape[1])) for p in self.points]
        self.score = np.full(count, -np.inf)
        self.gain = np.zeros(count, complex)
        self.beyond = np.zeros(count)

    def adopt(self, tops: Tops, energy: Real, freedom: Real) -> Index:
        """Start from what the polynomials found. Return the candidates that are not yet done."""
        self.points, self.fisher = tops.points, [f * energy[:, None, None] for f in tops.fisher]
        self.score, self.beyond = tops.score * energy, tops.beyond * energy
        self.gain = tops.gain * np.sqrt(energy) / self._ends.scale
        active = np.flatnonzero(~(tops.doubt <= _negligible((1 - tops.score) / freedom, 1.0)))
        self.score[active] = -np.inf
        return active

    def refine(
        self,
        soundings: Complex,
        owner: Index,
        active: Index,
        jets: list[Complex],
        energy: Real,
        noise_power: float,
        freedom: Real,
    ) -> None:
        """Take scoring steps, halving any that lowers the score, until noise dwarfs the rest.

        Args:
            owner: each candidate's sounding.
            jets: each end's, at the points of the active candidates.
        """
        ends, measurement = self._searched, self._ends.measurement
        moves = [np.zeros_like(points) for points in self.points]
        trials = [points[active] for points in self.points]
        promise, noises = np.zeros(len(energy)), np.full(len(energy), noise_power)
        # The weights of what leaks move with the angle, so a good step may lose a little score.
        slack = noise_power * bool(measurement.leakage)
        if measurement.radio.phase_noise:
            # On the grid a weak beam may have the wrong sign, which is not to be taken for jitter.
            rough = noises + (1 - ends[0].loss) * energy
            for i, fit in enumerate(
                self._ends.fit(soundings[owner], energy, trials, jets, rough)[2]
            ):
                self.points[i] = trials[i] + _step(ends[i], trials[i], fit.slope, fit.curvature)[0]
            trials = list(self.points)
            jets = [end.manifold.jets(p) for end, p in zip(ends, trials, strict=True)]

        for _ in range(_MOST_STEPS):
            score, gain, fits = self._ends.fit(
                soundings[owner[active]], energy[active], trials, jets, noises[active]
            )
            better = score >= self.score[active] - slack
            risen, fallen = active[better], active[~better]
            self.score[risen], self.gain[risen] = score[better], gain[better]
            promise[fallen] /= 2
            promise[risen] = self.beyond[risen] = 0
            for i, (end, fit) in enumerate(zip(ends, fits, strict=True)):
                points = self.points[i][risen] = trials[i][better]
                self.fisher[i][risen] = fit.fisher[better]
                move, rise, blocked = _step(end, points, fit.slope[better], fit.curvature[better])
                moves[i][risen] = move
                moves[i][fallen] /= 2
                promise[risen] += rise
                self.beyond[risen] += blocked

            noise = (energy[active] - self.score[active]) / freedom[active]
            if not measurement.perfect:  # few samples may leave far less than the noise
                noise = np.maximum(noise, 0.1 * noise_power)
            done = promise[active] <= _negligible(noise, energy[active])
            # The last step is a small fraction of a deviation, so it needs no check.
            final = active[done & better]
            self.score[final] += promise[final]
            for points, move in zip(self.points, moves, strict=True):
                points[final] += move[final]
            active = active[~done]
            if not len(active):
                break
            trials = [p[active] + m[active] for p, m in zip(self.points, moves, strict=True)]
            jets = [end.manifold.jets(p) for end, p in zip(ends, trials, strict=True)]


def _negligible(noise: Real, energy: Real | float) -> Real:
    """A rise of the score that is not worth another step."""
    return np.maximum(np.minimum(2e-2 * noise, 2e-4 * energy), 1e-14 * energy)


def _step(end: Signatures, points: Real, slope: Real, fisher: Real) -> tuple[Real, Real, Real]:
    """The scoring step within the range, the rise it promises, and the rise that an edge blocks."""
    region = end.region
    pinned = np.where(
        slope > 0, points >= np.subtract(region.upper, 1e-13), points <= np.add(region.lower, 1e-13)
    )
    diagonal = np.einsum("kii->ki", fisher) + TINY
    blocked = np.sum(pinned * slope**2 / diagonal, axis=1) / 2
    slope = slope * ~pinned
    move = slope / diagonal
    if region.dimension == 2:
        coupling = (fisher[:, 0, 1] * ~pinned.any(axis=1) * (1 - 1e-9))[:, None] / diagonal
        move = (move - coupling * move[:, ::-1]) / (1 - coupling.prod(axis=1))[:, None]
    stretch = region.stretch(points)
    move /= stretch * np.maximum(np.abs(move / stretch / end.steps).max(axis=1, keepdims=True), 1)
    move = region.clip(points + move) - points
    return move, np.abs(np.sum(slope * move * stretch, axis=1)) / 2, blocked
