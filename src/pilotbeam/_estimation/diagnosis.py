"""What many soundings show together, and the scenario does not state.

Each imperfection leaves its own pattern in the residuals. With K its covariance, a residual u is
tested by uᵀKu over its own length, which has a known mean and variance whatever the noise power is.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pilotbeam._arrays.table.scatter import SIGNIFICANT
from pilotbeam._core import Imperfections, Leak, Leakage, Noise
from pilotbeam._core.leakage import element_responses
from pilotbeam._core.learning import Learnt, excess_noise
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.projection import Projection
from pilotbeam._core.radio import NEPERS_PER_DB, beam_times
from pilotbeam._core.search import Search
from pilotbeam._core.vectors import normalised, power
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Mask, Real

_FEWEST_SOUNDINGS, _MOST_SOUNDINGS = 20, 200
# Several patterns are tested at once, so each must stand further above chance.
_CLEAR = SIGNIFICANT + 1
# An error is worth a warning when its variance is this many times the expected one.
_NOTABLE = 1.6
# Residuals are linear in the errors only for paths this far above the noise.
_CLEAR_ENERGY = 15.0

_NAMES = {
    "phase_drift_deg": "a phase drift from beam to beam",
    "phase_noise_deg": "phase noise",
    "element_error_deg": "errors in the elements' phases",
    "element_error_db": "errors in the elements' gains",
    "scatter_db": "other paths, or else element errors,",
    "report_error_db": "errors in the reported powers",
}


class Diagnosis:
    """Of the peaks that were found in a batch."""

    def __init__(
        self, link: Link, weights: Complex, search: Search, learnt: Learnt, found: Peaks
    ) -> None:
        self._link, self._weights, self._search = link, weights, search
        self._learnt, self._seen, self._found = learnt, learnt.seen, found

    def warnings(self, poor: Mask, *, stated: bool) -> list[str]:
        """`stated` says whether the caller gave the noise power."""
        noise, angles = self._learnt.noise, self._search.angles
        if noise.radio.follows:
            return list(self._of_log(poor))
        if not (stated or noise.perfect or noise.freedom(self._seen, angles).max() > 0):
            return [
                "These beams leave nothing over to measure the noise by, so the deviations "
                "assume the scenario's snr_db. Give noise_power, or use more beams."
            ]
        if len(self._seen) < _FEWEST_SOUNDINGS or "aod" not in self._search.signal.ends:
            return []
        return list(filter(None, [self._of_residuals()]))

    def _of_log(self, poor: Mask) -> Iterator[str]:
        """What was learnt from reports of measured patterns, where a key would state the same."""
        link, learnt = self._link, self._learnt
        noise, seen = learnt.noise, learnt.seen
        given = link.sending(self._weights).radio
        as_given = replace(noise, radio=replace(noise.radio, report_error=given.report_error))
        if poor.mean() > 0.9 and self._flat(as_given):
            yield (
                "The reports of a sounding hardly differ, as if there were no path. If they are "
                'linear powers, state radio.report = "power".'
            )
            return
        expected, shown = (
            math.sqrt(np.mean(radio.report_error**2)) / NEPERS_PER_DB
            for radio in (given, noise.radio)
        )
        stated = link.scenario.radio.report_error_db is not None
        source = "that the scenario states" if stated else "of the patterns' table"
        if shown**2 > _NOTABLE * expected**2:
            yield (
                f"The reports err by about {shown:.2g} dB, not by the {expected:.2g} dB {source}, "
                "and the deviations allow for that. Check the order of the beams and radio.report, "
                f"then set radio.report_error_db = {shown:.2g} and choose the beams for it."
            )
        elif not stated and shown == expected and poor.mean() > 0.5:
            yield (
                f"The reports were taken to err by the {expected:.2g} dB {source}. If they err by "
                "more, state radio.report_error_db, or give more soundings to learn it from."
            )
        depth = 10 * math.log10(np.median(np.abs(seen).max(axis=(1, 2))) ** 2)
        loss = -10 * math.log10(np.median(np.abs(self._found.gain) ** 2) / link.snr + 1e-30)
        if loss > 10 * math.log10(2 * _NOTABLE) and depth < 30:
            yield (
                f"Reports more than about {depth:.0f} dB below the strongest are mostly noise, and "
                "the estimates allow for that. Give noise_power if you know it. To choose the "
                f"beams for it, set snr_db = {link.scenario.snr_db - loss:.0f}."
            )
        # If many strong beams are missing too, no key describes the log.
        if 0 < noise.radio.lost < 0.04:
            heard = np.median(np.count_nonzero(seen > 0, axis=(1, 2)))
            yield (
                "The beams that are missing are the weak ones, and the estimates allow for that. "
                "For short logs too, and to choose the beams for it, set radio.report_strongest = "
                f"{np.clip(heard, 1, seen.shape[2] - 1):.0f}."
            )

    def _flat(self, noise: Noise) -> bool:
        """Whether nearly all reports differ from their sounding's mean by only their own error."""
        absence = noise.absent(np.maximum(self._seen[:, 0], 0), np.ones(1))
        assert absence.flat is not None
        return bool(np.mean(absence.flat < 2 * absence.dimensions) > 0.9)

    def _of_residuals(self) -> str | None:
        """The imperfection that explains the residuals best, if any stands out."""
        link, noise, beams = self._link, self._learnt.noise, self._weights.shape[1]
        most = int(min(2e8 / (2 * beams) ** 3, _MOST_SOUNDINGS))
        explained = np.abs(self._found.gain) ** 2 * self._found.sensitivity
        clear = np.flatnonzero(explained > _CLEAR_ENERGY)
        faint = len(clear) < max(_FEWEST_SOUNDINGS, len(explained) / 4)
        clear = np.arange(len(explained)) if faint else clear
        chosen = clear[:: math.ceil(len(clear) / max(most, _FEWEST_SOUNDINGS))]
        seen, found = self._seen, self._found = self._seen[chosen], self._found.part(chosen)
        if faint:  # either the paths are weak, or a large drift has been taken for noise
            return self._drift(0.8) if link.snr * link.typical_gain > _CLEAR_ENERGY else None
        if np.median(found.deviance / explained[chosen]) < 1e-7:
            return None
        freedom = noise.freedom(seen, self._search.angles)
        excess, evidence = excess_noise(found.deviance, freedom)
        misfit = excess > max(_NOTABLE, 1 + _CLEAR * math.sqrt(2 / evidence))

        score, key, size = 0.0, "", 0.0
        # Residuals are far from Gaussian for beams that have only limits, or random phases.
        limited = link.radio.reports_power and seen.min() < 0
        if most >= _FEWEST_SOUNDINGS and not (
            limited or (link.radio.phase_noise and noise.loses_signs)
        ):
            # The closed forms for white noise leave no linearised problem to look at.
            general = replace(link.radio, phase_noise=1e-9) if noise.perfect else link.radio
            signal, general_noise = link.on_radio(general).through(self._weights)
            inside = seen if signal.compression is None else signal.compression.T @ seen
            local = signal.fit(general_noise, inside, found.points, signal.jets(found.points))
            assert local.projection is not None
            score, key, size = max(self._patterns(local.projection))
        if score < _CLEAR and not misfit:
            return None
        # By chance one more unknown takes up one share of the residual, and of phase noise two.
        drifts = key == "phase_drift_deg" and score >= _CLEAR
        if advice := self._drift(0 if drifts else min(3 / max(freedom[0], 1), 0.8)):
            return advice
        if score >= _CLEAR and not drifts:
            return self._advice(key, size)
        usual = "report_error_db" if link.radio.reports_power else "phase_noise_deg"
        return (
            f"The soundings fit one path {10 * math.log10(excess):.0f} dB worse than noise_power "
            "explains. Check noise_power and the order of the beams, or state what the radio adds: "
            f"radio.{usual}, radio.element_error_deg or radio.scatter_db."
        ) * misfit

    def _advice(self, key: str, size: float) -> str:
        stated = getattr(self._link.scenario.radio, key)
        if key == "scatter_db":
            size = 10 * math.log10(size + self._link.radio.scatter)
        elif key != "phase_drift_deg":
            size = math.hypot(size, stated or 0)
        size = float(f"{size:.2g}")
        beyond = "beyond what the scenario states" if stated else "that the scenario does not state"
        return (
            f"The soundings show {_NAMES[key]} {beyond}, so the estimates may be worse than their "
            f"deviations say. Set radio.{key} to about {size:g}, and design for that."
        )

    def _patterns(self, local: Projection) -> Iterator[tuple[float, str, float]]:
        """For each key: its significance in deviations, and the size that explains the excess."""
        operator, size = local.operator, local.residual.shape[1]
        pulls = (operator @ local.residual[:, :, None])[..., 0]
        lengths = np.vecdot(pulls, local.residual) + 1e-300
        freedom, strengths = np.maximum(local.freedom, 1), np.reshape(local.snr, -1)
        for key, covariance in self._covariances(local.frame.sizes, local.frame.turns):
            covariance = covariance[:, :size, :size]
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
            unit = math.degrees(1) if key.endswith("deg") else 1 / NEPERS_PER_DB
            yield float(score), key, variance if key == "scatter_db" else math.sqrt(variance) * unit

    def _covariances(self, sizes: Real, turns: Complex) -> Iterator[tuple[str, Real]]:
        """Twice the covariance that a small imperfection of each kind has, over its variance."""
        link, weights = self._link, self._weights
        nothing, identity = np.zeros_like(sizes), np.eye(2 * sizes.shape[1])
        if link.radio.reports_power:
            yield "report_error_db", 2 * np.hstack([sizes**2, nothing])[:, None] * identity
        else:
            yield "phase_noise_deg", 2 * np.hstack([nothing, sizes**2])[:, None] * identity
            ramp = np.hstack([nothing, sizes * beam_times(sizes.shape[1])])
            if not link.radio.drift:
                yield "phase_drift_deg", 2 * ramp[:, :, None] * ramp[:, None]
        small, points = 1e-3, self._found.points[:, self._search.signal.axes[0]]
        for key, radio in [
            ("element_error_deg", Imperfections(element_phase=small)),
            ("element_error_db", Imperfections(element_gain=small)),
        ]:
            leak = Leak(Leakage(link.tx, radio), weights, element_responses(link.tx, points))
            yield key, leak.covariance(turns) / small**2
        # Scatter from all around is about as strong at each element, and about independent.
        leakage = Leakage(link.tx, Imperfections(element_phase=small, element_gain=small))
        share = 1.0 if link.rx is None else 1 / power(link.rx.values(link.rx.grid(1))).mean()
        leak = Leak(leakage, weights, np.ones((1, len(weights)), complex))
        yield "scatter_db", leak.covariance(turns) * (share / (2 * small**2))

    def _drift(self, least: float) -> str | None:
        """Advice on the drift, if allowing for one removes at least this share of the deviances.

        A large drift moves the estimates far, and so leaves no pattern of its own in the residuals.
        """
        radio, seen = self._link.radio, self._seen
        if radio.reports_power or radio.drift >= np.pi or seen.shape[2] < 3:
            return None
        wider = replace(radio, drift=min(max(np.pi / 2, 2 * radio.drift), np.pi))
        signal, noise = self._link.on_radio(wider).through(self._weights)
        refit = Search(signal, noise)(noise, seen, rivals=False)
        if np.mean(1 - refit.deviance / (self._found.deviance + 1e-300)) < least:
            return None
        inside, jets = (
            seen if signal.compression is None else signal.compression.T @ seen,
            signal.jets(refit.points),
        )
        sent = signal.fit(noise, inside, refit.points, jets).as_sent()
        turns = sent * jets[0][:, 0].conj()
        high = np.quantile(np.abs(np.angle(np.vecdot(turns[:, :-1], turns[:, 1:]))), 0.9)
        # Noise widens the spread of the estimated drifts.
        shares, times = np.abs(normalised(sent)) ** 2, beam_times(seen.shape[2])
        spans = (
            np.abs(refit.gain) ** 2
            * refit.sensitivity
            * (shares @ times**2 - (shares @ times) ** 2)
        )
        left = excess_noise(refit.deviance, noise.freedom(seen, self._search.angles))[0]
        square = max(high**2 - 2.7 * left / (2 * np.median(spans)), high**2 / 4)
        return self._advice("phase_drift_deg", 1.1 * math.degrees(math.sqrt(square)))
