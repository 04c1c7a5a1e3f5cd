"""Errors that many soundings show together, and that the scenario does not state.

Each imperfection leaves its own pattern in the residuals. With K its covariance, a residual u is
tested by uᵀKu over its own length, which has a known mean and variance whatever the noise power is.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pilotbeam._core import Imperfections, Leak, Leakage
from pilotbeam._core.leakage import element_responses
from pilotbeam._core.projection import Projection
from pilotbeam._core.radio import NEPERS_PER_DB, beam_times
from pilotbeam._core.vectors import normalised, power
from pilotbeam._estimation.likelihood import Fit, Likelihood
from pilotbeam._estimation.noise import Noise
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Real

_FEWEST_SOUNDINGS = 20
_MOST_SOUNDINGS = 200
_MOST_PRODUCTS = 2e8
# A pattern is reported when it stands this many deviations above chance.
_SIGNIFICANT = 5.0
# A misfit is reported when it is this many times what the stated noise power explains.
_EXCESS = 1.5
# Residuals are linear in the errors only for paths this far above the noise.
_CLEAR_ENERGY = 15.0
_WIDEST_DRIFT = math.radians(90)


def unstated_errors(
    link: Link, weights: Complex, likelihood: Likelihood, soundings: Complex, fit: Fit, noise: Noise
) -> list[str]:
    """At most one warning, about the imperfection that explains the residuals best."""
    beams = weights.shape[1]
    most = int(min(_MOST_PRODUCTS / (2 * beams) ** 3, _MOST_SOUNDINGS))
    if len(soundings) < _FEWEST_SOUNDINGS or "aod" not in likelihood.ends or link.patterns:
        return []
    clear = np.flatnonzero(fit.score > _CLEAR_ENERGY * noise.power)
    faint = len(clear) < max(_FEWEST_SOUNDINGS, len(soundings) / 4)
    clear = np.arange(len(soundings)) if faint else clear
    chosen = clear[:: math.ceil(len(clear) / max(most, _FEWEST_SOUNDINGS))]
    soundings, fit = soundings[chosen], fit.part(chosen)
    if faint:  # either the paths are weak, or a large drift has been taken for noise
        strong = link.snr * link.typical_gain > _CLEAR_ENERGY
        drift = _drift_deg(link, weights, soundings, fit, noise.power, 0.8) if strong else None
        return [_advice("phase_drift_deg", drift, link)] if drift else []
    left = Noise.from_fit(likelihood, soundings, fit, noise.power)
    if np.median(fit.residual / fit.score) < 1e-7:
        return []
    excess = left.power / noise.power
    misfit = excess > max(_EXCESS, 1 + _SIGNIFICANT * math.sqrt(2 / left.evidence))

    found: list[tuple[float, str, float]] = []
    # Residuals are far from Gaussian where beams are censored, or where phases are all but random.
    measurement = link.noise
    regular = not (
        measurement.censors(beams) or (link.radio.phase_noise and measurement.loses_signs)
    )
    if most >= _FEWEST_SOUNDINGS and regular:
        tolerant = likelihood
        if link.noise.perfect:  # its closed forms leave no linearised problem to look at
            tolerant = Likelihood(link.on_radio(replace(link.radio, phase_noise=1e-9)), weights)
        local = tolerant.at(soundings, fit.points, noise.power).projection
        assert local is not None
        found = list(_patterns(link, weights, local, fit.points[0], noise.power))
    score, key, size = max(found, default=(0.0, "", 0.0))
    if score < _SIGNIFICANT and not misfit:
        return []
    # By chance one more unknown takes up one share of the residual, and of phase noise about two.
    shares = 2 * float(likelihood.freedom(soundings)[0])
    least = 0 if key == "phase_drift_deg" and score >= _SIGNIFICANT else min(3 / shares, 0.8)
    if drift := _drift_deg(link, weights, soundings, fit, noise.power, least):
        return [_advice("phase_drift_deg", drift, link)]
    if score >= _SIGNIFICANT and key != "phase_drift_deg":
        return [_advice(key, size, link)]
    if not misfit:
        return []
    keys = ["report_error_db"] if link.radio.reports_power else ["phase_noise_deg"]
    return [
        f"The soundings fit one path {10 * math.log10(excess):.0f} dB worse than noise_power "
        "explains. Check noise_power and the order of the beams, or state what the radio adds: "
        f"radio.{keys[0]}, radio.element_error_deg or radio.scatter_db."
    ]


_NAMES = {
    "phase_drift_deg": "a phase drift from beam to beam",
    "phase_noise_deg": "phase noise",
    "element_error_deg": "errors in the elements' phases",
    "element_error_db": "errors in the elements' gains",
    "scatter_db": "other paths, or else element errors,",
    "report_error_db": "errors in the reported powers",
}


def _advice(key: str, size: float, link: Link) -> str:
    stated = getattr(link.scenario.radio, key)
    if key == "scatter_db":
        size = 10 * math.log10(size + link.radio.scatter)
    elif key != "phase_drift_deg":
        size = math.hypot(size, stated or 0)
    beyond = "beyond what the scenario states" if stated else "that the scenario does not state"
    return (
        f"The soundings show {_NAMES[key]} {beyond}, so the estimates may be worse than their "
        f"deviations say. Set radio.{key} to about {float(f'{size:.2g}'):g}, and design for that."
    )


def _patterns(
    link: Link, weights: Complex, local: Projection, points: Real, noise: float
) -> Iterator[tuple[float, str, float]]:
    """For each key: its significance in deviations, and the size that would explain the excess."""
    operator, frame = local.operator, local.frame
    pulls = (operator @ local.residual[:, :, None])[..., 0]
    lengths = np.vecdot(pulls, local.residual) + 1e-300
    freedom, strengths = np.maximum(local.freedom, 1), np.reshape(local.snr, -1)
    for key, covariance in _covariances(link, weights, frame.sizes, frame.turns, points):
        product = operator @ covariance
        trace, square = (
            np.einsum("kii->k", product) + 1e-300,
            np.einsum("kij,kji->k", *[product] * 2),
        )
        seen = np.einsum("ki,kij,kj->k", pulls, covariance, pulls)
        ratios = seen * freedom / (trace * lengths) - 1
        variances = 2 * np.maximum(freedom * square / trace**2 - 1, 0) / (freedom + 2)
        # Soundings count by how much of the imperfection their residuals can show.
        votes = np.minimum(strengths * trace / np.median(strengths * trace), 2)
        score = votes @ ratios / math.sqrt(votes**2 @ (variances + 0.01))
        # E uᵀKu = N·tr PK + c·tr (PK)², and E of the length is N·freedom + c·tr PK.
        contrast = noise * strengths * (square - trace**2 / freedom)
        size = max(2 * np.sum(seen - lengths * trace / freedom) / (contrast.sum() + 1e-300), 0)
        unit = math.degrees(1) if key.endswith("deg") else 1 / NEPERS_PER_DB
        yield float(score), key, size if key == "scatter_db" else math.sqrt(size) * unit


def _covariances(
    link: Link, weights: Complex, sizes: Real, turns: Complex, points: Real
) -> Iterator[tuple[str, Real]]:
    """Twice the covariance that a small imperfection of each kind has, over its variance."""
    nothing, identity = np.zeros_like(sizes), np.eye(2 * sizes.shape[1])
    if link.radio.reports_power:
        yield "report_error_db", 2 * np.hstack([sizes**2, nothing])[:, None] * identity
    else:
        yield "phase_noise_deg", 2 * np.hstack([nothing, sizes**2])[:, None] * identity
        ramp = np.hstack([nothing, sizes * beam_times(sizes.shape[1])])
        if not link.radio.drift:
            yield "phase_drift_deg", 2 * ramp[:, :, None] * ramp[:, None]
    responses, small = element_responses(link.tx, points), 1e-3
    kinds = [("element_error_deg", "element_phase"), ("element_error_db", "element_gain")]
    for key, field in kinds:
        leakage = Leakage(link.tx, Imperfections(**{field: small}))  # type: ignore[arg-type]
        yield key, Leak(leakage, weights, responses).covariance(turns) / small**2
    # Scatter from all around is about as strong at each element, and about independent.
    leakage = Leakage(link.tx, Imperfections(element_phase=small, element_gain=small))
    share = 1.0 if link.rx is None else 1 / power(link.rx.values(link.rx.grid(1))).mean()
    leak = Leak(leakage, weights, np.ones((1, len(weights)), complex))
    yield "scatter_db", leak.covariance(turns) * (share / (2 * small**2))


def _drift_deg(
    link: Link, weights: Complex, soundings: Complex, fit: Fit, noise: float, least: float
) -> float | None:
    """The largest drift, if allowing for one removes at least this share of the residuals.

    A large drift moves the estimates far, and so leaves no pattern of its own in their residuals.
    """
    radio, beams = link.radio, weights.shape[1]
    if radio.reports_power or radio.drift >= np.pi or beams < 3:
        return None
    widest = min(max(_WIDEST_DRIFT, 2 * radio.drift), np.pi)
    wider = Likelihood(link.on_radio(replace(radio, drift=widest)), weights)
    refit = wider.fit(soundings, noise, ties=False)
    if np.mean(1 - refit.residual / fit.residual) < least:
        return None
    signatures = wider.at(soundings, refit.points, noise).signature
    turns = signatures * wider.ends["aod"].manifold.values(refit.points[0]).conj()
    steps = np.abs(np.angle(np.vecdot(turns[:, :-1], turns[:, 1:])))
    # Noise widens the spread of the estimated drifts.
    shares, times = np.abs(normalised(signatures)) ** 2, beam_times(beams)
    spans = 2 * refit.score * (shares @ times**2 - (shares @ times) ** 2)
    blur = Noise.from_fit(wider, soundings, refit).power / float(np.median(spans))
    high = float(np.quantile(steps, 0.9))
    return 1.1 * math.degrees(math.sqrt(max(high**2 - 2.7 * blur, high**2 / 4)))
