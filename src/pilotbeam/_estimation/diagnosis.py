"""What many soundings show together, and the scenario does not state."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pilotbeam._arrays.table.scatter import SIGNIFICANT
from pilotbeam._core import Noise
from pilotbeam._core.learning import CERTAIN, Learnt, excess_noise
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.prior import NEAR_TIE
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._core.resolving import ROUGHNESS, Habit
from pilotbeam._core.search import Search
from pilotbeam._estimation.residuals import Residuals
from pilotbeam._scenario import Link
from pilotbeam._scenario.radio import GREATEST
from pilotbeam._types import Complex, Mask

_FEWEST_SOUNDINGS, _MOST_SOUNDINGS = 20, 200
# Several patterns are tested at once, so each must stand further above chance.
_CLEAR = SIGNIFICANT + 1
# An error is worth a warning when its variance is this many times the expected one.
_NOTABLE = 1.6
# Residuals are linear in the errors only for paths this far above the noise.
_CLEAR_ENERGY = 15.0
# Reflections are worth designing for if this share of the soundings has one.
_COMMON = 0.15

_NAMES = {
    "phase_drift_deg": "a phase drift from beam to beam",
    "phase_noise_deg": "phase noise",
    "element_error_deg": "errors in the elements' phases",
    "element_error_db": "errors in the elements' gains",
    "scatter_db": "other paths from all around",
    "report_error_db": "errors in the reported powers",
}


class Diagnosis:
    """Of the peaks that were found in a batch."""

    def __init__(
        self,
        link: Link,
        weights: Complex,
        search: Search,
        learnt: Learnt,
        found: Peaks,
        habit: Habit,
    ) -> None:
        self._habit = habit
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
        if "reflections" in self._causes:
            return list(filter(None, [self._of_reflections()]))
        shown = self._of_residuals()
        return list(filter(None, [shown, None if stated else self._of_few_beams(bool(shown))]))

    def _of_few_beams(self, misfit: bool) -> str | None:
        """A reflection can leave any residual that has no more dimensions than it has unknowns."""
        angles = self._search.angles
        if self._learnt.noise.freedom(self._seen, angles).max() > 2 + angles:
            return None
        advice = (
            "With so few beams, reflections can pass for {}, and would make the deviations too "
            "small. Give noise_power to tell them apart, or use more beams."
        )
        if misfit:
            return advice.format("such errors")
        loss = self._link.faded_snr / (np.median(np.abs(self._found.gain) ** 2) + 1e-30)
        if loss < 2 * _NOTABLE:
            return None
        below = f"The SNR seems {10 * math.log10(loss):.0f} dB lower than the scenario allows for."
        return f"{below} {advice.format('noise')}"

    def _of_log(self, poor: Mask) -> Iterator[str]:
        """What was learnt from reports of measured patterns, where a key would state the same."""
        link, learnt = self._link, self._learnt
        noise, seen = learnt.noise, learnt.seen
        given = link.sounding_noise(self._weights).radio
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
        link, noise = self._link, self._learnt.noise
        explained = np.abs(self._found.gain) ** 2 * self._found.sensitivity
        clear = np.flatnonzero(explained > _CLEAR_ENERGY)
        faint = len(clear) < max(_FEWEST_SOUNDINGS, len(explained) / 4)
        clear = np.arange(len(explained)) if faint else clear
        chosen = clear[:: math.ceil(len(clear) / max(self._most, _FEWEST_SOUNDINGS))]
        seen, found = self._seen[chosen], self._found.part(chosen)
        residuals = Residuals(link, self._weights, seen, found)
        if faint:  # either the paths are weak, or a large drift has been taken for noise
            drift = residuals.drift(0.8) if link.snr * link.typical_gain > _CLEAR_ENERGY else None
            return self._advice({"phase_drift_deg": drift}) if drift else None
        if np.median(found.deviance / explained[chosen]) < 1e-7:
            return None
        freedom = noise.freedom(seen, self._search.angles)
        excess, evidence = excess_noise(found.deviance, freedom)
        misfit = excess > max(_NOTABLE, 1 + _CLEAR * math.sqrt(2 / evidence))
        if noise.radio.censors(seen.shape[2]):
            # Among many weak beams, the strongest reports are noise at its highest, and fit poorly.
            misfit &= bool(np.median(seen.min(axis=(1, 2)) ** 2) > _CLEAR_ENERGY)
        score, key, size = max(residuals.scores()) if self._linear else (0.0, "", 0.0)
        if score < _CLEAR and not misfit:
            return None
        # By chance one more unknown takes up one share of the residual, and of phase noise two.
        drifts = key == "phase_drift_deg" and score >= _CLEAR
        if drift := residuals.drift(0 if drifts else min(3 / max(freedom[0], 1), 0.8)):
            return self._advice({"phase_drift_deg": drift})
        if score >= _CLEAR and not drifts:
            sizes = {key: size}
            if key == "scatter_db":
                sizes["element_error_deg"] = _as_element_error(size)
            return self._advice(sizes)
        usual = "report_error_db" if link.radio.reports_power else "phase_noise_deg"
        return (
            f"The soundings fit one path {10 * math.log10(excess):.0f} dB worse than noise_power "
            "explains. Check noise_power and the order of the beams, or state what the radio adds: "
            f"radio.{usual}, radio.element_error_deg or radio.scatter_db."
        ) * misfit

    @property
    def _most(self) -> int:
        """How many soundings' patterns can be afforded."""
        slots = self._weights.shape[1] * (1 if self._link.rx_weights is None else self._link.chains)
        return int(min(2e8 / (2 * slots) ** 3, _MOST_SOUNDINGS))

    @property
    def _linear(self) -> bool:
        """Residuals are far from Gaussian for beams that have only limits, or random phases."""
        radio = self._link.radio
        limited = radio.reports_power and self._seen.min() < 0
        random = radio.phase_noise and self._learnt.noise.loses_signs
        return self._most >= _FEWEST_SOUNDINGS and not (limited or random)

    @cached_property
    def _causes(self) -> dict[str, float]:
        """What explains a log that reflections explain: they, another key, or in a tie both.

        Many reflections at once are better described as scatter, which is then a cause too.
        """
        habit, learnt = self._habit, self._learnt
        if habit.rises is None:
            return {}
        reflections = {"reflections": habit.strength * habit.chance}
        if not self._linear:
            return reflections
        some = slice(None, None, math.ceil(len(habit.rows) / self._most))
        rows, own = habit.rows[some], habit.rises[some]
        seen = self._seen[rows]
        residuals = Residuals(self._link, self._weights, seen, self._found.part(rows))
        freedom, known = learnt.noise.freedom(seen, self._search.angles), learnt.evidence == CERTAIN
        causes = list(residuals.likelihoods(freedom, known=known))
        scattered, _, power = causes.pop([cause[1] for cause in causes].index("scatter_db"))
        rises, key, size = max(causes, key=lambda cause: cause[0].sum())
        margin = NEAR_TIE + ROUGHNESS * len(rows)
        rise = rises.sum() + margin * (key == "noise_power")
        if rise > max(own.sum() + margin, scattered.sum() + NEAR_TIE):
            return {key: size}
        # A sounding may hold one reflection or many, so scatter need only suit some share of them.
        # No single one decides that, since the search can miss a reflection.
        shares, odds = np.linspace(0.1, 0.9, 9)[:, None], np.minimum(scattered - own, 2 * NEAR_TIE)
        if np.log1p(shares * np.expm1(odds)).sum(axis=1).max() > NEAR_TIE:
            reflections["scatter_db"] = power
        if scattered.sum() > rises.sum():
            rises, key, size = scattered, "element_error_deg", _as_element_error(power)
        if rises.sum() < own.sum() - margin or key == "noise_power":
            return reflections
        return reflections | {key: (residuals.drift(0) or size) if "drift" in key else size}

    @property
    def scatter(self) -> float:
        """The power of scatter beyond the stated, if that explains the log as well as anything."""
        return self._causes.get("scatter_db", 0.0)

    @property
    def blames_the_radio(self) -> bool:
        """Whether what passes for reflections is clearly an error of the radio."""
        return bool(self._causes) and "reflections" not in self._causes

    def _of_reflections(self) -> str | None:
        stated, strength = self._link.radio.scatter, self._causes["reflections"]
        if strength < _NOTABLE * stated or self._habit.chance < _COMMON:
            return None
        level = _accepted("scatter_db", 10 * math.log10(self._habit.strength))
        seen = f"The soundings show reflections about {abs(level):.0f} dB below the main path"
        advice = f"Set radio.scatter_db to about {level:.0f}, and design for that."
        for key, size in self._causes.items():
            if key not in ("reflections", "scatter_db"):
                size = self._total(key, size)
                seen += f", or else {_NAMES[key]}: they cannot tell which"
                advice += f" If the channel has one path, set radio.{key} to about {size:g}, "
                advice += "and no scatter."
        return f"{seen}. The estimates allow for reflections. {advice}"

    def _advice(self, sizes: dict[str, float]) -> str:
        stated = any(getattr(self._link.scenario.radio, key) for key in sizes)
        beyond = "beyond what the scenario states" if stated else "that the scenario does not state"
        names = ", or else ".join(_NAMES[key] for key in sizes) + "," * (len(sizes) > 1)
        values = ", or ".join(f"radio.{k} to about {self._total(k, v):g}" for k, v in sizes.items())
        return (
            f"The soundings show {names} {beyond}, so the estimates may be worse than their "
            f"deviations say. Set {values}, and design for that."
        )

    def _total(self, key: str, size: float) -> float:
        """The value to advise for a key, where the soundings show so much more than is stated."""
        if key == "scatter_db":
            size = 10 * math.log10(size + self._link.radio.scatter)
        elif key != "phase_drift_deg":
            size = math.hypot(size, getattr(self._link.scenario.radio, key) or 0)
        return _accepted(key, size)


def _as_element_error(scatter: float) -> float:
    """In degrees. Scatter of this power from all around passes the beams as such errors do."""
    return math.degrees(math.sqrt(math.log1p(scatter)))


def _accepted(key: str, value: float) -> float:
    return min(float(f"{value:.2g}"), GREATEST[key])
