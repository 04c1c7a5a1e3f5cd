"""The mix of digital beams that tolerates phase errors best.

Every unitary mix of the beams has the same X, and so the same bound on a perfect radio. Under phase
errors they differ: the DFT mix turns the angle into a phase ramp across the beams, which is just
what a carrier offset looks like. Compact beams with real patterns hardly notice one.
"""

import math
from itertools import combinations, islice

import numpy as np

from pilotbeam._arrays import transverse
from pilotbeam._bounds.scores import Reception
from pilotbeam._bounds.tolerance import Sensitivity
from pilotbeam._convex.budget import nominal_seconds
from pilotbeam._core.radio import beam_times
from pilotbeam._core.vectors import normalised, power
from pilotbeam._scenario import Link
from pilotbeam._search.layouts import layouts
from pilotbeam._search.lbfgs import iterates
from pilotbeam._types import Complex, Index, Real

# Mixes are ranked under this phase noise, and under a drift of as much a beam, or of five times as
# much over a long sounding.
_PHASE_ERROR = math.radians(10)
_LONG_SOUNDING = 5
# A mix that those errors cost less than this share of the mean square error is not improved on.
_NEGLIGIBLE = 0.1
_SECONDS = 0.6
_MOST_SWAPPED = 12


def tolerant_mix(weights: Complex, link: Link) -> Complex:
    """Beams of equal energy with the same X."""
    beams, snr = weights.shape[1], link.snr * Reception.of(link).gain
    if beams == 1:
        return weights
    gram = weights.conj().T @ weights
    sensitivity = Sensitivity.of(link.tx.through(weights))

    def nearest_to_matched(aims: Real) -> Complex:
        left, _, right = np.linalg.svd((normalised(link.tx.values(aims)) @ weights).conj().T)
        return evened(gram, left @ right)

    def error(mix: Complex) -> float:
        return phase_error(sensitivity.mixed(mix))[0]

    candidates = layouts(link.tx, beams, (0.5, 1.0, 0.0))
    mix = nearest_to_matched(next(candidates))
    if link.wants_aod and error(mix) > _NEGLIGIBLE * sensitivity.noise_error(snr):
        mix = min([mix, *map(nearest_to_matched, candidates)], key=error)
        mix = min(mix, evened(gram, _descended(sensitivity, gram, mix)), key=error)
    return np.asarray(weights @ mix)


def phase_error(sensitivity: Sensitivity) -> tuple[float, Complex, Complex]:
    """What phase errors add to the mean square error, and its gradients by b and by d."""
    levers, shares = sensitivity.levers, sensitivity.shares
    along, across, times = levers.real, levers.imag, beam_times(shares.shape[1])
    variance, drift = _PHASE_ERROR**2, _PHASE_ERROR * min(_LONG_SOUNDING / len(times), 1)
    lags = (times - (shares @ times)[:, None])[:, None]
    first, second = drift * across @ times, drift**2 / 2 * np.vecdot(along, lags**2)
    errors = variance * power(across) + variance**2 / 2 * power(along) + first**2 + second**2

    by_across = variance * across + (drift * first)[:, :, None] * times
    by_along = variance**2 / 2 * along + (drift**2 / 2 * second)[:, :, None] * lags**2
    by_levers = (by_along + 1j * by_across) / errors.size
    by_mean_time = -2 * drift**2 * np.vecdot(second, np.vecdot(along, lags)) / errors.size
    by_values = np.sum(by_levers * sensitivity.duals, axis=1)
    scale = by_mean_time / (power(sensitivity.values) + 1e-300)
    by_values += scale[:, None] * lags[:, 0] * sensitivity.values
    return float(errors.mean()), by_values, by_levers.conj() * sensitivity.values[:, None]


def phase_penalty(jets: Complex, snr: float) -> tuple[float, Complex]:
    """log(1 + what phase errors add over what noise does), and its gradient by the jets."""
    sensitivity, inverse = Sensitivity.at(jets)
    values, duals, across = sensitivity.values, sensitivity.duals, transverse(jets)
    gains = power(values)[:, None, None] + 1e-30
    error, by_values, by_duals = phase_error(sensitivity)
    noise = sensitivity.noise_error(snr)
    by_values = by_values / (noise + error)
    by_duals = (by_duals - error * duals / (power(duals).sum() + 1e-300)) / (noise + error)

    # Back through d = F⁻¹ḋ, and then through ḋ = ḃ − b ⟨b, ḃ⟩ / ‖b‖².
    by_across = inverse @ by_duals
    by_fisher = np.vecdot(by_across[:, :, None], duals[:, None]).real
    by_across = by_across - (by_fisher + by_fisher.mT) @ across
    overlaps = np.vecdot(values[:, None], by_across)[:, :, None] / gains
    by_slopes = by_across - overlaps * values[:, None]
    along = np.vecdot(values[:, None], jets[:, 1:])[:, :, None] / gains
    by_values -= np.sum(along.conj() * by_slopes + overlaps.conj() * across, axis=1)
    return math.log1p(error / noise), np.concatenate([by_values[:, None], by_slopes], axis=1)


def tolerant_order(weights: Complex, link: Link) -> Index:
    """The order in which to send beams, so that those heard together follow one another."""
    sensitivity, beams = Sensitivity.of(link.tx.through(weights)), weights.shape[1]

    def error(order: Index) -> float:
        return phase_error(
            Sensitivity(sensitivity.values[:, order], sensitivity.duals[:, :, order])
        )[0]

    # The beams' shares against angle, on the axis along which they differ most, rank them.
    shares = sensitivity.shares / (np.sqrt(sensitivity.shares.sum(axis=0)) + 1e-300)
    axes = np.linalg.svd(shares - shares.mean(axis=0), full_matrices=False).Vh[:2]
    order = min([np.arange(beams), *np.argsort(axes)], key=error)
    least = error(order)
    for first, second in 2 * list(combinations(range(beams), 2) if beams <= _MOST_SWAPPED else []):
        trial = order.copy()
        trial[[first, second]] = order[[second, first]]
        if (found := error(trial)) < 0.99 * least:
            order, least = trial, found
    return order


def _descended(sensitivity: Sensitivity, gram: Complex, start: Complex) -> Complex:
    """L-BFGS on the mixes start · (I − S)⁻¹(I + S), with a penalty on unequal energies."""
    beams, identity = len(gram), np.eye(len(gram))
    duals = sensitivity.duals.reshape(-1, beams)

    def mix_of(variables: Real) -> tuple[Complex, Complex]:
        square = variables.reshape(beams, beams)
        inverse = np.linalg.inv(identity - (square - square.T + 1j * (square + square.T)) / 2)
        return start @ (2 * inverse - identity), inverse

    def evaluate(variables: Real) -> tuple[float, Real]:
        mix, inverse = mix_of(variables)
        error, by_values, by_duals = phase_error(sensitivity.mixed(mix))
        by_mix = sensitivity.values.conj().T @ by_values
        by_mix = (by_mix + duals.conj().T @ by_duals.reshape(-1, beams)) / (error + 1e-300)
        sent = gram @ mix
        excess = np.vecdot(mix.T, sent.T).real * beams - 1
        by_mix += 60 * excess * sent
        by_skew = 2 * inverse.conj().T @ start.conj().T @ by_mix @ inverse.conj().T
        gradient = by_skew.real - by_skew.real.T + by_skew.imag + by_skew.imag.T
        return math.log(error + 1e-300) + 30 * float(excess @ excess) / beams, gradient.ravel()

    each = nominal_seconds(products=8 * beams**2 * (len(duals) + 2 * beams))
    steps = min(int(_SECONDS / each), 20 + 10 * beams)
    last, best = math.inf, np.zeros(beams**2)
    for value, variables in islice(iterates(evaluate, best), steps + 1):
        gain, last, best = last - value, value, variables
        if gain < 1e-4 * abs(value):
            break
    return mix_of(best)[0]


def evened(gram: Complex, mix: Complex) -> Complex:
    """A mix near this one whose beams have equal energy. A real problem keeps a real solution.

    Newton's method takes the least rotation that evens the energies to first order. Where that
    fails, as for orthogonal beams, plane rotations set one beam after another.
    """
    beams, identity = len(gram), np.eye(len(gram))
    target = np.trace(gram).real / beams
    for _ in range(12 if beams <= 256 else 0):
        current = mix.conj().T @ gram @ mix / target
        excess = current.diagonal().real - 1
        if np.abs(excess).max() < 1e-14:
            return mix
        links = np.abs(current) ** 2
        laplacian = np.diag(links.sum(axis=1) + 1e-9) - links + 1 / beams
        pulls = np.linalg.solve(laplacian, excess / 4)
        skew = np.subtract.outer(pulls, pulls) * current
        skew *= 0.2 / max(np.abs(skew).max(), 0.2)
        mix = mix @ np.linalg.solve(identity - skew, identity + skew)

    mix, sent = mix.copy(), gram @ mix / target
    excess = np.vecdot(mix.T, sent.T).real - 1
    for _ in range(beams - 1):
        pair = [int(excess.argmax()), int(excess.argmin())]
        (high, low), overlap = excess[pair], np.vdot(mix[:, pair[0]], sent[:, pair[1]]).real
        if high < 1e-14 or low > -1e-14:
            break
        tangent = -high / (overlap + math.copysign(math.sqrt(overlap**2 - high * low), overlap))
        rotation = np.array([[1, -tangent], [tangent, 1]]) / math.hypot(1, tangent)
        mix[:, pair], sent[:, pair] = mix[:, pair] @ rotation, sent[:, pair] @ rotation
        excess[pair] = 0, high + low
    return mix
