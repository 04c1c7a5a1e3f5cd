"""Refusals of what the search could not reach, with advice that has been tried."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pilotbeam._bounds.scores import Scores, in_metres
from pilotbeam._convex.budget import Budget
from pilotbeam._design.hardware_limit import proven_out_of_reach
from pilotbeam._errors import InfeasibleError
from pilotbeam._limits import MAX_BEAMS
from pilotbeam._scenario import Link, Scenario

_CORRELATION = "ambiguity.max_correlation"
_MOST_TRIALS = 4
_LEAST_USEFUL_DB = 3
# Another search may stop a little short of this one, so advice keeps a margin from what it reached.
_CORRELATION_MARGIN = 0.03
_DEPTH_KEPT = 0.85


class OutOfReach(InfeasibleError):
    """The search's closest beams miss a constraint, or leave an angle without information."""

    def __init__(self, closest: Scores, stopped: str) -> None:
        self.closest, self.stopped, self.proven = closest, stopped, False
        self.advice = Advice(closest.link.scenario)
        self.advice.add(closest)
        super().__init__(self.message())

    @property
    def for_steps(self) -> bool:
        """Whether only nulls are missed, and by phases that move in steps."""
        link = self.closest.link
        missed, nulls = self.closest.shortfalls().keys(), {null.key for null in link.nulls}
        return bool(link.scenario.hardware.phase_bits) and missed <= nulls

    def message(self) -> str:
        link, beams = self.closest.link, self.closest.weights.shape[1]
        hardware, sentences = link.scenario.hardware, " ".join(self.advice.sentences(self.closest))
        if not self.closest.shortfalls():
            return (
                f"beams: no {beams} beams were found that measure every angle of the range. "
                f"{sentences} A narrower range{' or more phase_bits' * bool(hardware.phase_bits)} "
                "may also do."
            )
        kind = f"{hardware.phase_bits}-bit" if hardware.phase_bits else hardware.kind
        kind = kind if link.book is None else "fixed"
        bound, unit = self.closest.bound_deg, "°"
        if link.wants_position:
            bound, unit = in_metres(bound), " m"
        return (
            f"No set of {beams} {kind} beam{'s' * (beams > 1)} that meets every constraint was "
            f"found{self.stopped}. In the closest, with a bound of {bound:.3g}{unit}, {sentences} "
            f"{self._outlook()}"
        )

    def _outlook(self) -> str:
        hardware = self.closest.link.scenario.hardware
        gains = ["a wider gain_range_db" if hardware.gain_range_db else "gain control"]
        if self.proven:
            return (
                "It is proven that no number of beams on this hardware can do what was asked, but "
                f"{gains[0]} or digital weights may."
            )
        if self.closest.link.book is not None:
            return "Another number of beams, or a book with more of them, may reach further."
        if self.for_steps:
            return "Quantised phases seldom make an exact null, however many beams there are."
        others = ["More beams"] + ["more phase_bits"] * bool(hardware.phase_bits)
        others += gains * (hardware.kind == "analog")
        others += ["a longer time_limit"] * ("time_limit" in self.stopped)
        listed = " or ".join(filter(None, [", ".join(others[:-1]), others[-1]]))
        return f"{listed} may reach further."


def with_tried_advice(
    refusal: OutOfReach, budget: Budget, attempt: Callable[[Link, Budget], object]
) -> InfeasibleError:
    """The refusal, with its advice loosened until the design that follows it succeeds.

    Each trial plans its work as that design will, so it finds the same beams. Where the clock
    leaves no time to confirm the advice, it gets a wider margin instead.
    """
    advice = refusal.advice
    refusal.proven = not refusal.for_steps and proven_out_of_reach(refusal.closest, budget)
    for retry in range(1, _MOST_TRIALS + 1):
        if budget.overdue():
            break
        link = Link(advice.followed())
        trial = Budget.within(link.scenario.time_limit, link)
        trial.deadline, trial.grace = budget.deadline, budget.grace
        try:
            attempt(link, trial)
        except OutOfReach as again:
            if not budget.overdue():
                advice.add(again.closest, margins=1 + retry)
        except InfeasibleError:
            break
        else:
            return InfeasibleError(refusal.message())
    advice.widen()
    return InfeasibleError(refusal.message())


@dataclass
class Advice:
    """What to ask for in place of a scenario.

    Attributes:
        depths: the new dB of zones and nulls, by their keys in that scenario. 0 removes one.
    """

    scenario: Scenario
    depths: dict[str, int] = field(default_factory=dict)
    correlation: float | None = None
    beams: int | None = None

    def add(self, closest: Scores, margins: int = 1) -> None:
        """Ask for a little less than beams reached that were made for the advice so far."""
        zones, nulls = self._kept()
        keys = {f"attenuate[{i}]": key for i, key in enumerate(zones)}
        keys |= {f"null[{i}]": key for i, key in enumerate(nulls)}
        shortfalls = closest.shortfalls()
        if not shortfalls:
            most = MAX_BEAMS if closest.link.book is None else closest.link.book.shape[1]
            self.beams = min(2 * closest.weights.shape[1], most, MAX_BEAMS)
        for key, reached in shortfalls.items():
            if key == _CORRELATION:
                self.correlation = _higher(reached, margins)
            else:
                self.depths[keys[key]] = _shallower(reached, margins)

    def widen(self) -> None:
        self.depths = {key: _shallower(db, 1) for key, db in self.depths.items()}
        self.correlation = self.correlation and _higher(self.correlation, 4)

    def followed(self) -> Scenario:
        zones, nulls = self._kept()
        changes: dict[str, Any] = {"attenuate": list(zones.values()), "null": list(nulls.values())}
        if self.correlation is not None:
            changes[_CORRELATION] = self.correlation
        return self.scenario.replace(changes, beams=self.beams or self.scenario.beams)

    def sentences(self, closest: Scores) -> Iterator[str]:
        """What these beams, which were made for the scenario itself, reach and what to ask for."""
        link, (zones, _) = closest.link, self._kept()
        if self.correlation is not None:
            reached = f"reaches {closest.max_correlation:.3f} against {link.correlation_limit:g}"
            yield f'{_CORRELATION} {reached}. Set it to {self.correlation:.2f} or "auto".'
        depths = closest.attenuation_db + closest.null_db
        for zone, depth in zip(link.zones + link.nulls, depths, strict=True):
            if (db := self.depths.get(zone.key)) is None:
                continue
            remedy = f"Set db = {db}"
            if not db:
                remedy = "Remove it, or move it further from the range"
                one_bit = self.scenario.hardware.phase_bits == 1
                remedy += " and from its mirror image about broadside" * one_bit
            elif zone in link.nulls:
                place = ", ".join(
                    f"{k} = {v:.10g}" for k, v in zones[zone.key].items() if k != "db"
                )
                remedy = f"Make it an [[attenuate]] with {place} and db = {db}"
            side = "below" if depth >= 0 else "above"
            yield f"{zone.key} reaches {abs(depth):.1f} dB {side} the range. {remedy}."
        if self.beams is not None:
            yield f"Set beams = {self.beams}."

    def _kept(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The sections of the zones and of the nulls to ask for, by their keys in the scenario."""
        zones, nulls = dict[str, Any](), dict[str, Any]()
        for name, sections in [
            ("attenuate", self.scenario.attenuate),
            ("null", self.scenario.null),
        ]:
            for i, section in enumerate(sections):
                key, given = f"{name}[{i}]", section._given()
                if key not in self.depths:
                    (nulls if name == "null" else zones)[key] = given
                elif self.depths[key]:
                    zones[key] = given | {"db": self.depths[key]}
        return zones, nulls


def _higher(correlation: float, margins: int) -> float:
    return min(round(correlation + margins * _CORRELATION_MARGIN, 2), 1)


def _shallower(db: float, margins: int) -> int:
    safe = math.floor(_DEPTH_KEPT * db - margins)
    return safe if safe >= _LEAST_USEFUL_DB else 0
