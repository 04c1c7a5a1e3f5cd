"""What a report says about the hardware: its power, its limit, and its fixed beams."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.text import Text

from pilotbeam import Design, Evaluation, Scenario
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._design.analog_rival import winning_analog_bound_deg
from pilotbeam._display import excess
from pilotbeam._scenario import Link

_NOTICEABLE_DB = 0.05
_MOST_NAMED = 64
_NOTABLE_SCATTER_DB = 0.3


def hardware_rows(result: Evaluation) -> Iterator[tuple[str, float, str]]:
    """Rows of a label, a bound in degrees and a note, to stand under the result's own bound."""
    hardware = result.scenario.hardware
    if result.scenario.objective == "position":
        return
    if result.backoff_db >= _NOTICEABLE_DB:
        note = f"{result.backoff_db:.1f} dB of back-off, if each amplifier is the limit"
        yield "At power sent", result.sent_bound_deg, note
    if isinstance(result, Design) and result.scenario._analog:
        gap = excess(result.bound_deg / result.hardware_bound_deg - 1)
        rivals = "phases and gains" if hardware.gain_range_db else "phase shifters"
        note = f"no {rivals} do better{' before back-off' * bool(hardware.gain_range_db)}"
        yield "Analog limit", result.hardware_bound_deg, f"{note}; the bound is {gap} above it"


def backoff_note(curves: Mapping[str, Any]) -> Iterator[str]:
    """For a comparison at equal total power, what each codebook would have to give up."""
    losses = {name: curve.backoff_db for name, curve in curves.items()}
    if np.ptp(list(losses.values())) >= _NOTICEABLE_DB:
        listed = "; ".join(
            f"{name} {db:.1f} dB" for name, db in losses.items() if db >= _NOTICEABLE_DB
        )
        yield (
            "All send the same total power. If each element's amplifier is the limit, these must "
            f"back off, which lowers their SNR: {listed}."
        )


@dataclass(frozen=True)
class AnalogAdvice:
    """Advises analog beams where they win. The search for them runs only if this is printed."""

    result: Evaluation

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        result = self.result
        if result.scenario.hardware.kind != "digital" or result.backoff_db < _NOTICEABLE_DB:
            return
        by_angle = result.rx_weights is None and result.scenario.objective != "position"
        if by_angle and (bound := winning_analog_bound_deg(result)):
            yield (
                f"If each element's amplifier is the limit, analog beams do better: a quick try "
                f"gives {bound:.3g}° against {result.sent_bound_deg:.3g}° at the power sent. "
                "Design them with --hardware analog."
            )


def conditions(result: Evaluation) -> str:
    """What limits the error: the SNR, or for patterns the reports' own error."""
    radio = result._link.sounding_noise(result.weights).radio
    if not radio.follows:
        return "at each user's SNR" if result.scenario.user else f"at {result.scenario.snr_db:g} dB"
    error = np.sqrt(np.mean(radio.report_error**2)) / NEPERS_PER_DB
    return f"with reports that err by {error:.2g} dB"


def book_size(scenario: Scenario) -> int | None:
    return None if scenario._book is None else len(scenario._book.names)


def chosen_beams(result: Evaluation) -> Iterator[RenderableType]:
    """The list, in the order in which the beams' samples are taken."""
    if result.selected is None or result.selected_names is None:
        return
    verb = "Receive with" if result.scenario._is_mirror else "Send"
    places, names = list(map(str, result.selected)), list(result.selected_names)
    if places == list(map(str, range(book_size(result.scenario) or 0))):
        yield f"{verb} every beam of the book, in its order."
        return
    yield Text(f"{verb}, in this order:", "bold")
    more = ["…"] * (len(names) > _MOST_NAMED)
    yield textwrap.indent(textwrap.fill(", ".join(names[:_MOST_NAMED] + more), 76), "  ")
    if names == places:
        yield "These are places in the book, counted from 0."
    else:
        yield f"Their places in the book, from 0: {', '.join(places[:_MOST_NAMED] + more)}"


def table_rows(result: Evaluation) -> Iterator[tuple[str, str, str]]:
    """How well the patterns are known."""
    patterns, book = Link(result.scenario).patterns, result.scenario._book
    assert patterns is not None
    assert book is not None
    note, worst = "cross-validated rms error of a gain", int(patterns.scatter_db.argmax())
    if patterns.scatter_db[worst] > max(1.5 * patterns.error_db, _NOTABLE_SCATTER_DB):
        note += f"; {patterns.scatter_db[worst]:.2g} dB for the beam {book.names[worst]}"
    yield "Table fit", f"{patterns.error_db:.2f} dB", note
