"""The fixed beams among which a radio must choose."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pilotbeam._errors import InputError
from pilotbeam._limits import MAX_BOOK
from pilotbeam._scenario.end import End
from pilotbeam._scenario.hardware import Hardware
from pilotbeam._scenario.measured import Patterns
from pilotbeam._scenario.model import KeyProblem
from pilotbeam._scenario.radio import Radio
from pilotbeam._types import Complex, Index


@dataclass(frozen=True, eq=False)
class Book:
    """`columns` of unit norm, shape (elements, size), and what the user calls each."""

    columns: Complex
    names: tuple[str, ...]

    @classmethod
    def of(cls, tx: End, hardware: Hardware) -> "Book | None":
        if isinstance(tx, Patterns):
            return cls(np.eye(tx._antennas.elements, dtype=complex), tx._rows.names)
        if hardware.kind != "codebook":
            return None
        elements = tx._antennas.elements
        weights, names = hardware._codebook(elements)
        weights = weights * tx._live(elements)[:, None]
        sizes = np.abs(weights).max(axis=0)
        if not sizes.all():
            raise KeyProblem(
                hardware._source,
                f"the beam {names[sizes.argmin()]} is all zero, or drives only dead elements. "
                "Remove it from the book.",
            )
        if len(names) > MAX_BOOK:
            raise KeyProblem(
                hardware._source,
                f"it holds {len(names)} beams, and the limit is {MAX_BOOK}. Keep those that point "
                "near the range.",
            )
        return cls(weights / sizes / np.linalg.norm(weights / sizes, axis=0), names)

    def weights(self, selected: Index) -> Complex:
        """Those beams, with a total energy of 1."""
        return np.asarray(self.columns[:, selected] / np.sqrt(len(selected)))

    def named(self, selected: Index) -> tuple[str, ...]:
        return tuple(self.names[place] for place in selected)

    def listed(self, beams: object) -> Index | None:
        """The places of beams that are listed by place or by name, or None if this is no list."""
        listed = beams.tolist() if isinstance(beams, np.ndarray) else beams
        if not (isinstance(listed, list | tuple | range) and len(listed)):
            return None
        if not all(isinstance(beam, str | int | np.integer) for beam in listed):
            return None
        for beam in listed:
            if beam not in (self.names if isinstance(beam, str) else range(len(self.names))):
                raise InputError(
                    f"weights: the book has no beam {beam!r}. Give places from 0 to "
                    f"{len(self.names) - 1}, or names such as {self.names[0]!r}."
                )
        return np.array([self.names.index(b) if isinstance(b, str) else b for b in listed])

    def places(self, weights: Complex) -> Index | None:
        """Where the beams of some weights stand in the book, or None if they are not its own."""
        overlaps = (weights.conj().T @ self.columns).real * np.sqrt(weights.shape[1])
        places = np.empty(len(overlaps), int)
        for beam, row in enumerate(overlaps):
            equal = np.flatnonzero(np.abs(row - 1) < 1e-9)
            if not len(equal):
                return None
            places[beam] = next((place for place in equal if place not in places[:beam]), equal[0])
        places.flags.writeable = False
        return places if np.allclose(self.weights(places), weights, atol=1e-6) else None


def with_power_reports(keys: dict[str, Any]) -> dict[str, Any]:
    """A scenario's keys, with the kind of report that patterns imply unless another is stated."""
    ends, radio = (keys.get("tx"), keys.get("rx")), keys.get("radio", {})
    kinds = [e.get("array") if isinstance(e, dict) else getattr(e, "array", None) for e in ends]
    if "patterns" not in [str(kind).lower() for kind in kinds] or not isinstance(radio, dict):
        return keys
    return keys | {"radio": {"report": "power_db"} | radio}


def check_patterns(tx: End, rx: End | None, hardware: Hardware, radio: Radio) -> None:
    """Refuse what cannot go with beams whose phases and weights are unknown."""
    if isinstance(rx, Patterns) and rx.beams is None:
        raise KeyProblem("rx.beams", "missing. Say how many of the patterns the receiver sweeps.")
    if not isinstance(tx, Patterns):
        return
    if rx is not None and rx.beams is None:
        raise KeyProblem(
            "rx", "patterns are heard by one antenna or swept beams. Remove [rx], or add rx.beams."
        )
    if hardware._given():
        raise KeyProblem("hardware", "patterns are fixed beams already. Remove [hardware].")
    if radio.report == "complex":
        raise KeyProblem("radio.report", 'patterns have no phase. Use "power_db" or "power".')
    for key in ("element_error_deg", "element_error_db", "scatter_db"):
        if key in radio._given():
            raise KeyProblem(
                f"radio.{key}",
                "it needs the phases that patterns lack. Include what it adds to each report in "
                "radio.report_error_db.",
            )
