"""The [hardware] section: which weights an array can apply."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from pilotbeam._readers.elements.weights import read_named_weights
from pilotbeam._scenario import values
from pilotbeam._scenario.model import FileKeys, KeyProblem, about
from pilotbeam._types import Complex


class Hardware(FileKeys):
    kind: Literal["digital", "analog", "codebook"] = "digital"
    phase_bits: Annotated[int | None, values.optional(values.whole(1, 16))] = None
    gain_range_db: Annotated[float | None, values.optional(values.gain_range)] = None
    gain_step_db: Annotated[float | None, values.optional(values.gain_step)] = None
    file: values.MaybeFile = None
    weights: values.MaybeComplexes = None
    names: values.MaybeNames = None

    def model_post_init(self, context: Any, /) -> None:
        for key in ("file", "weights", "names", *FileKeys.model_fields):
            if self.kind != "codebook" and getattr(self, key) is not None:
                raise KeyProblem(key, 'applies to a book of fixed beams. Add kind = "codebook".')
        if self.kind == "codebook" and (self.file is None) == (self.weights is None):
            raise KeyProblem("file", 'give either file = "book.npy" or weights, not both.')
        for key in ("phase_bits", "gain_range_db", "gain_step_db"):
            if self.kind != "analog" and getattr(self, key) is not None:
                raise KeyProblem(key, 'applies to phase shifters. Add kind = "analog".')
        if self.gain_step_db is not None:
            if self.gain_range_db is None:
                raise KeyProblem("gain_range_db", "missing, and gain_step_db needs it. Add it.")
            if self.gain_step_db > self.gain_range_db:
                raise KeyProblem(
                    "gain_step_db",
                    f"{self.gain_step_db:g} dB exceeds gain_range_db, so no step can be taken. "
                    "Give the attenuator's smallest step.",
                )

    @property
    def _source(self) -> str:
        """The key that gives the codebook."""
        return "hardware.weights" if self.file is None else "hardware.file"

    @cached_property
    def _read(self) -> dict[int, tuple[Complex, tuple[str, ...]]]:
        """The file's weights and names by the number of elements, so that it is read once."""
        return {}

    def _codebook(self, elements: int) -> tuple[Complex, tuple[str, ...]]:
        """The weights as they were given, shape (elements, size), and each beam's name."""
        weights, names = self.weights, tuple[str, ...]()
        if self.file is not None:
            if elements not in self._read:
                with about(self._source):
                    self._read[elements] = read_named_weights(self.file, self, elements=elements)
            weights, names = self._read[elements]
        if weights.ndim != 2 or len(weights) != elements or not np.isfinite(weights).all():
            raise KeyProblem(
                self._source,
                f"has shape {weights.shape}. Give finite weights of ({elements} elements, beams).",
            )
        return weights, values.names_for(self.names or names, weights.shape[1], "hardware.names")

    def _inline(self, elements: int) -> dict[str, Any]:
        """As `_standalone`, for an array of so many elements."""
        if self.kind != "codebook":
            return self._standalone()
        weights, names = self._codebook(elements)
        inline = {"file": None, "columns": None, "weights": weights, "names": names}
        return self._standalone() | inline
