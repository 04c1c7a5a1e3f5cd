"""What a report says about fixed beams."""

import textwrap
from collections.abc import Iterator

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from pilotbeam import Evaluation, Scenario
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._scenario import Link

_MOST_NAMED = 64
_NOTABLE_SCATTER_DB = 0.3


def conditions(result: Evaluation) -> str:
    """What limits the error: the SNR, or for patterns the reports' own error."""
    link = Link(result.scenario).sending(result.weights)
    if link.patterns is None:
        return f"at {result.scenario.snr_db:g} dB"
    error = np.sqrt(np.mean(link.radio.report_error**2)) / NEPERS_PER_DB
    return f"with reports that err by {error:.2g} dB"


def book_size(scenario: Scenario) -> int | None:
    return None if scenario._book is None else len(scenario._book.names)


def chosen_beams(result: Evaluation) -> Iterator[RenderableType]:
    """The list, in the order in which the beams' samples are taken."""
    if result.selected is None or result.selected_names is None:
        return
    places, names = list(map(str, result.selected)), list(result.selected_names)
    if places == list(map(str, range(book_size(result.scenario) or 0))):
        yield "Send every beam of the book, in its order."
        return
    yield Text("Send, in this order:", "bold")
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
