"""The patterns that each imperfection of a radio leaves in the residuals of one path.

With K a pattern's covariance and P the operator that leaves out what the fit has absorbed, a
residual u is tested by uᵀPKPu over its own length. That has a known mean and variance whatever the
noise power is.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pilotbeam._core import Imperfections, Leak, Leakage, Noise
from pilotbeam._core.leakage import element_responses
from pilotbeam._core.learning import excess_noise
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.projection import Projection
from pilotbeam._core.radio import NEPERS_PER_DB, beam_times
from pilotbeam._core.search import Search
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import normalised, power
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Real

# How much a drift's freedom costs each sounding in log-likelihood: about 20 values are told apart.
_DRIFT_VOLUME = 3.0


class Residuals:
    """Of soundings at unit noise power, about their one-path peaks."""

    def __init__(self, link: Link, weights: Complex, seen: Complex, found: Peaks) -> None:
        self._link, self._weights, self._seen, self._found = link, weights, seen, found

    def scores(self) -> Iterator[tuple[float, str, float]]:
        """For each key: its significance in deviations, and the size that explains the excess."""
        local = self._local
        operator = local.operator
        pulls = (operator @ local.residual[:, :, None])[..., 0]
        lengths = np.vecdot(pulls, local.residual) + 1e-300
        freedom, strengths = np.maximum(local.freedom, 1), np.reshape(local.snr, -1)
        for key, covariance in self._covariances():
            product = operator @ covariance
            trace = np.einsum("kii->k", product) + 1e-300
            square = np.einsum("kij,kji->k", product, product)
            seen = np.einsum("ki,kij,kj->k", pulls, covariance, pulls)
            ratios = seen * freedom / (trace * lengths) - 1
            variances = 2 * np.maximum(freedom * square / trace**2 - 1, 0) / (freedom + 2)
            # Soundings count by how much of the imperfection their residuals can show.
            votes = np.minimum(strengths * trace / np.median(strengths * trace), 2)
            score = votes @ ratios / math.sqrt(votes**2 @ (variances + 0.01))
            # E uᵀKu = tr PK + c·tr (PK)², and E of the length is freedom + c·tr PK.
            contrast = np.sum(strengths * (square - trace**2 / freedom)) + 1e-300
            variance = max(2 * np.sum(seen - lengths * trace / freedom) / contrast, 0)
            yield float(score), key, _size(key, variance)

    def likelihoods(self, freedom: Real, *, known: bool) -> Iterator[tuple[Real, str, float]]:
        """For each key: by how much its best size raises each log-likelihood, and that size.

        Unless it is `known`, the noise power is at its best too.
        """
        local, deviance = self._local, self._found.deviance

        def rises(left: Real, *, known: bool) -> tuple[Real, Real]:
            """Where a model leaves these deviances, (…, K), and the noise power to go with them."""
            left = np.maximum(left, 0) + 1e-9 * deviance.mean() + 1e-30
            noise = (2 * left.sum(axis=-1, keepdims=True) / freedom.sum()) ** (not known)
            return deviance - left / noise - freedom / 2 * np.log(noise), noise

        values, vectors = np.linalg.eigh(local.operator)
        root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        whitened = (local.residual[:, None] @ root)[:, 0]
        # Far from the fit, the linear problem may hold more than the deviance does.
        whitened *= np.minimum(deviance / (power(whitened) + 1e-300), 1)[:, None] ** 0.5
        for key, covariance in self._covariances():
            values, vectors = np.linalg.eigh(root.mT @ covariance @ root)
            values = np.maximum(values, 0) * np.reshape(local.snr, (-1, 1))
            parts = (whitened[:, None] @ vectors)[:, 0] ** 2
            sizes = np.geomspace(0.1, 1e5, 40) / (np.median(values[:, -1]) + 1e-30)
            growth = np.multiply.outer(sizes, values)
            each, noise = rises(deviance - np.vecdot(growth / (1 + growth), parts), known=known)
            each -= np.log1p(growth).sum(axis=2) / 2
            best = each.sum(axis=1).argmax()
            yield each[best], key, _size(key, sizes[best] * noise[best, 0])
        each, noise = rises(deviance, known=False)
        yield each, "noise_power", noise.item()
        if (drifting := self._drifting) is not None:
            yield (
                rises(drifting[2].deviance, known=known)[0] - _DRIFT_VOLUME,
                "phase_drift_deg",
                0.0,
            )

    def drift(self, least: float) -> float | None:
        """The drift in degrees, if allowing for one removes at least this share of the deviances.

        A large drift moves the estimates far, and so leaves no pattern of its own in the residuals.
        """
        if self._drifting is None:
            return None
        (signal, noise, refit), seen = self._drifting, self._seen
        if np.mean(1 - refit.deviance / (self._found.deviance + 1e-300)) < least:
            return None
        jets = signal.jets(refit.points)
        sent = signal.fit(noise, signal.arranged(seen), refit.points, jets).as_sent()
        turns = sent * jets[0][:, 0].conj()
        high = np.quantile(np.abs(np.angle(np.vecdot(turns[:, :-1], turns[:, 1:]))), 0.9)
        # Noise widens the spread of the estimated drifts.
        shares, times = np.abs(normalised(sent)) ** 2, beam_times(sent.shape[1])
        spans = shares @ times**2 - (shares @ times) ** 2
        spans *= np.abs(refit.gain) ** 2 * refit.sensitivity
        left = excess_noise(refit.deviance, noise.freedom(seen, refit.points.shape[1]))[0]
        square = max(high**2 - 2.7 * left / (2 * np.median(spans)), high**2 / 4)
        return 1.1 * math.degrees(math.sqrt(square))

    @cached_property
    def _drifting(self) -> tuple[Signal, Noise, Peaks] | None:
        """The fit that allows for a wide drift, where there can be more of one."""
        radio = self._link.radio
        if radio.reports_power or radio.drift >= np.pi or self._seen.shape[2] < 3:
            return None
        wider = replace(radio, drift=min(max(np.pi / 2, 2 * radio.drift), np.pi))
        signal, noise = self._link.on_radio(wider).through(self._weights)
        seen = signal.arranged(self._seen) if signal.flat else self._seen
        return signal, noise, Search(signal, noise)(noise, seen, rivals=False)

    @cached_property
    def _local(self) -> Projection:
        """The linearised problem, which the closed forms for white noise would not leave."""
        link, points = self._link, self._found.points
        # Swept beams are fitted slot by slot, as the radio may disturb each of those.
        plain = link.noise.perfect if link.rx_weights is None else not link.flat
        general = replace(link.radio, phase_noise=1e-9) if plain else link.radio
        signal, noise = link.on_radio(general).through(self._weights)
        local = signal.fit(noise, signal.arranged(self._seen), points, signal.jets(points))
        assert local.projection is not None
        return local.projection

    def _covariances(self) -> Iterator[tuple[str, Real]]:
        """Twice the covariance that a small imperfection of each kind has, over its variance."""
        link, weights, size = self._link, self._weights, self._local.residual.shape[1]
        sizes, turns = self._local.frame.sizes, self._local.frame.turns
        nothing, identity = np.zeros_like(sizes), np.eye(2 * sizes.shape[1])
        if link.radio.reports_power:
            yield "report_error_db", 2 * sizes[:, None] ** 2 * np.eye(size)
        else:
            yield "phase_noise_deg", 2 * np.hstack([nothing, sizes**2])[:, None] * identity
            ramp = np.hstack([nothing, sizes * beam_times(sizes.shape[1])])
            if not link.radio.drift:
                yield "phase_drift_deg", 2 * ramp[:, :, None] * ramp[:, None]
        small, points = 1e-3, self._found.points[:, : link.tx.region.dimension]
        arrival = np.ones((1, 1), complex)
        if link.rx is not None and link.rx_weights is not None and link.chains > 1:
            arrival = link.rx.values(self._found.points[:, link.tx.region.dimension :])
        for key, radio in [
            ("element_error_deg", Imperfections(element_phase=small)),
            ("element_error_db", Imperfections(element_gain=small)),
        ]:
            leak = Leak(Leakage(link.tx, radio), weights, element_responses(link.tx, points))
            yield key, leak.in_slots(arrival, None).covariance(turns)[:, :size, :size] / small**2
        # Scatter from all around is about as strong at each element, and about independent.
        leakage = Leakage(link.tx, Imperfections(element_phase=small, element_gain=small))
        share = 1.0 if link.rx is None else 1 / power(link.rx.values(link.rx.grid(1))).mean()
        leak = Leak(leakage, weights, np.ones((1, len(weights)), complex))
        if (swept := link.rx_weights) is not None:
            share, leak.circular = 1.0, np.kron(swept.T @ swept.conj(), leak.circular)
            leak.pseudo = np.zeros_like(leak.circular)
        yield "scatter_db", leak.covariance(turns)[:, :size, :size] * (share / (2 * small**2))


def _size(key: str, variance: float) -> float:
    """In the key's unit, but for scatter as a power."""
    unit = math.degrees(1) if key.endswith("deg") else 1 / NEPERS_PER_DB
    return float(variance if key == "scatter_db" else math.sqrt(variance) * unit)
