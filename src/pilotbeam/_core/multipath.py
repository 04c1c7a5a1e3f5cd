"""Several paths as one signal, fitted under Gaussian priors.

A sounding of n paths is α · (s(p₀) + Σ ρ_k s(p_k)), with s the signature of one path. The noise
takes that sum for the signature of a single path that has more coordinates: the other paths' points
and their relative gains ρ. So every kind of noise fits it as it fits one path.

The priors keep a fit from splitting one path into two that cancel. They also give it an *evidence*,
the probability of the sounding under n paths, by Laplace's approximation:

    log evidence = −deviance − Σ λ (x − centre)² / 2 − log det(Fisher + λ) / 2 + Σ log λ / 2.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pilotbeam._core.noise.base import Fit, Noise
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import TINY, inverted, normalised, power
from pilotbeam._types import Complex, Index, Mask, Real

_MOST_STEPS = 16
# A rise of the log-likelihood that is not worth another step, and odds that need no more work.
_SETTLED, _HOPELESS = 0.3, 10.0


class Fitted(NamedTuple):
    """Fits of n paths each.

    Attributes:
        states: shape (K, n, axes + 2): each path's point, then the parts of its gain over the
            first path's.
        covariance: of each path's state, shape (K, n, axes + 2, axes + 2).
        gain, deviance, sensitivity: as in `Fit`.
        evidence: its logarithm.
        used: how many of the sounding's degrees of freedom the reflections have taken up.
    """

    states: Real
    covariance: Real
    gain: Complex
    deviance: Real
    sensitivity: Real
    evidence: Real
    used: Real

    def part(self, rows: Index | Mask) -> "Fitted":
        return Fitted(*(field[rows] for field in self))


def states_of(points: Real) -> Real:
    """Of one path at each point."""
    return np.column_stack([points, np.ones(len(points)), np.zeros(len(points))])[:, None]


def ratios_of(states: Real) -> Complex:
    return np.asarray(states[..., -2] + 1j * states[..., -1])


@dataclass(frozen=True, eq=False)
class Multipath:
    """
    Attributes:
        steps: the longest step along each axis of a point. A reflection's prior is half as wide.
        strength: the mean of |ρ|².
        spread: the scale of Cauchy's law for a reflection's offset, in beamwidths.
        certainty: the degrees of freedom with which the noise power is known to be 1.
    """

    signal: Signal
    noise: Noise
    steps: Real
    strength: float
    spread: float
    certainty: float

    def climbed(self, seen: Complex, starts: Real, owners: Index, odds: Real) -> Fitted:
        """From states (C, n, axes + 2), about whose points the reflections' priors are centred.

        Args:
            owners: the sounding of each start, in order.
            odds: the logarithm of each one's prior weight, by which the hopeless are given up.
        """
        count, paths, size = starts.shape
        free = np.ones((paths, size), bool)
        free[0, -2:] = False
        precision = np.tile(np.append(4 / self.steps**2, [2 / self.strength] * 2), (paths, 1))
        precision[0, :-2] = 12 / self._widths**2  # the variance of an angle anywhere in its range
        held = (precision * (np.arange(paths) > 0)[:, None])[free]
        centres = (starts * (np.arange(size) < size - 2))[:, free]
        reach = np.tile(np.append(1.5 * self.steps, [0.5, 0.5]), (paths, 1))[free]
        spare = np.maximum(self.noise.freedom(seen, 0), 1)[owners] + self.certainty

        states, moves = starts.copy(), np.zeros((count, len(held)))
        costs, (rises, doubts) = np.full(count, np.inf), np.zeros((2, count))
        gain, inverses = np.zeros(count, complex), np.zeros((count, len(held), len(held)))
        deviance, sensitivity, volume = np.zeros((3, count))
        rows, firsts = np.arange(count), np.flatnonzero(np.diff(owners, prepend=-1))
        for _ in range(_MOST_STEPS):
            trials = states[rows]
            trials[:, free] += moves[rows]
            some, offsets = seen[owners[rows]], trials[:, free] - centres[rows]
            if paths > 1:
                fit = self.fit(some, trials)
            else:
                points = trials[:, 0, :-2]
                fit = self.signal.fit(self.noise, some, points, self.signal.jets(points))
            # Where the noise power is in doubt, the deviance has Student's tails.
            excess = (2 * fit.deviance + self.certainty) / spare[rows]
            cost = spare[rows] / 2 * np.log1p(2 * fit.deviance / self.certainty)
            cost += offsets**2 @ held / 2
            slope = fit.slope / excess[:, None] - held * offsets
            curvature = fit.fisher / excess[:, None, None] + np.diag(precision[free])
            inverse, log_size = inverted(curvature)
            move = np.einsum("kij,kj->ki", inverse, slope)
            rise = np.vecdot(slope, move) / 2
            length = np.abs(move / reach).max(axis=1)
            move /= np.maximum(length, 1)[:, None]

            better = cost < costs[rows] + (self.noise.leakage is not None)
            good, bad = rows[better], rows[~better]
            states[good], costs[good], gain[good] = trials[better], cost[better], fit.gain[better]
            moves[good], rises[good] = move[better], rise[better]
            deviance[good], sensitivity[good] = fit.deviance[better], fit.sensitivity[better]
            inverses[good], volume[good] = inverse[better], (fit.volume() + log_size / 2)[better]
            # In white noise only the signatures' bend spoils a step, and a short one is trusted.
            trust = np.minimum(3 * length[better], 1) ** 2 if self.noise.perfect else 1
            doubts[good] = rise[better] * trust
            moves[bad] /= 3
            rises[bad] /= 3
            doubts[bad] = rises[bad]
            best = np.minimum.reduceat(costs - odds, firsts)[owners]
            hopeful = costs - odds - 3 * rises < best + _HOPELESS
            if not len(rows := np.flatnonzero((doubts > _SETTLED) & hopeful)):
                break
        last = doubts <= _SETTLED
        deviance = np.maximum(deviance - last * rises * (2 * deviance + self.certainty) / spare, 0)
        states[:, free] += moves * last[:, None]
        volume -= np.log(precision[free]).sum() / 2
        covariance = np.zeros((count, free.size, free.size))
        covariance[:, np.outer(free, free)] = inverses.reshape(count, -1)
        blocks = np.einsum("kpipj->kpij", covariance.reshape(count, paths, size, paths, size))
        used = np.count_nonzero(held) - inverses.diagonal(0, 1, 2) @ held
        evidence = rises * last - costs - volume + self._steadiness(states[:, 1:], blocks[:, 1:])
        return Fitted(states, blocks, gain, deviance, sensitivity, evidence, used)

    def _steadiness(self, states: Real, covariance: Real) -> Real:
        """What the evidence gains, as reflections do not fade as deeply as Gaussian gains do.

        Three in four follow Nakagami's law with m = 3. Its density over Rayleigh's is averaged over
        four points of each ρ's posterior.
        """
        sizes = np.abs(ratios_of(states))[..., None]
        doubts = np.sqrt(covariance[..., -1, -1] + covariance[..., -2, -2])[..., None]
        powers = np.abs(sizes + doubts * np.array([1, 1j, -1, -1j])) ** 2 / self.strength
        ratios = 13.5 * np.mean(powers**2 * np.exp(-2 * powers), axis=2)
        return np.asarray(np.log(0.25 + 0.75 * ratios).sum(axis=1))

    def jets(self, states: Real) -> Complex:
        """The sum, and its derivatives by the states but the first ρ: (K, 1 + those, samples)."""
        count, paths, size = states.shape
        each = self.signal.whole(self.signal.jets(states[:, :, :-2].reshape(-1, size - 2)))
        each = each.reshape(count, paths, size - 1, -1)
        jets = np.empty((count, paths * size - 1, each.shape[3]), complex)
        jets[:, : size - 1] = each[:, 0]
        for path, ratio in enumerate(ratios_of(states).T[1:], 1):
            own, first = ratio[:, None, None] * each[:, path], path * size - 1
            jets[:, 0] += own[:, 0]
            jets[:, first : first + size - 2] = own[:, 1:]
            jets[:, first + size - 2] = each[:, path, 0]
            jets[:, first + size - 1] = 1j * each[:, path, 0]
        return jets

    def fit(self, seen: Complex, states: Real) -> Fit:
        """Of soundings (K, chains, beams), each at its state."""
        return shared_fit(self.signal, self.noise, seen, self.jets(states), states[:, 0, :-2])

    @property
    def shares_errors(self) -> bool:
        """Whether several chains hear each beam, with errors other than white noise."""
        return len(self.signal.ends) > 1 and not (self.noise.perfect or self.signal.flat)

    @cached_property
    def _widths(self) -> Real:
        return np.hstack([end.region.width for end in self.signal.ends.values()])


def shared_fit(signal: Signal, noise: Noise, seen: Complex, jets: Complex, points: Real) -> Fit:
    """Of whole soundings (K, …, beams) against jets (K, rows, …), with the leak at `points`.

    All chains and subcarriers hear a beam with the same errors. Those act along the beam's mean,
    and across it there is white noise alone. The fit's `mean` is then the turn of each beam.
    """
    count, beams = len(seen), next(iter(signal.ends.values())).outputs
    if noise.perfect or seen[0].size == beams or (signal.flat and seen.shape[1] == 1):
        flat = jets.reshape(*jets.shape[:2], -1)
        return noise.fit(seen.reshape(count, -1), flat, signal.leak(noise, 0, points))
    single = signal.jets(points)[0][:, 0] + TINY**0.25
    seen = seen.reshape(count, -1, single.shape[1])
    jets = jets.reshape(*jets.shape[:2], *seen.shape[1:])
    # Along its mean, each beam is given the phase and the scale that the leak is stated in.
    axes = normalised(jets[:, 0].mT).mT * (single.conj() / np.abs(single))[:, None]
    along, heard = np.sum(axes[:, None].conj() * jets, axis=2), np.sum(axes.conj() * seen, axis=1)
    level = np.sqrt(power(along[:, 0]) / power(single)) + TINY**0.25
    fit = noise.fit(heard, along / level[:, None, None], signal.leak(noise, 0, points))
    gain, turns = fit.gain / level, np.exp(1j * np.angle(fit.as_sent() * single.conj()))
    across = (jets[:, 1:] - axes[:, None] * along[:, 1:, None]).reshape(*fit.slope.shape, -1)
    across *= np.abs(gain)[:, None, None]
    rest = ((seen - axes * heard[:, None]) * turns[:, None].conj()).reshape(count, -1)
    return fit._replace(
        deviance=fit.deviance + power(rest),
        gain=gain,
        sensitivity=fit.sensitivity * level**2,
        slope=fit.slope + 2 * np.vecdot(across, rest[:, None]).real,
        fisher=fit.fisher + 2 * (across.conj() @ across.mT).real,
        mean=turns,
    )
