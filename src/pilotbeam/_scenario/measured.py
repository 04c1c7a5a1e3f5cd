"""Arrays that are known by a table: of their elements' responses, or of fixed beams' gains."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from pilotbeam._arrays import Array
from pilotbeam._arrays.region import interval
from pilotbeam._arrays.table import FittedPatterns, fit_patterns, fit_table
from pilotbeam._formats.source import Files
from pilotbeam._limits import MAX_BOOK, MAX_ELEMENTS
from pilotbeam._readers.scans.responses import Gains, Responses, read_patterns, read_responses
from pilotbeam._readers.scans.scan import Boresight, Polarisation, turned
from pilotbeam._scenario import values
from pilotbeam._scenario.end import End
from pilotbeam._scenario.model import KeyProblem, about
from pilotbeam._types import Complex, Real

_USELESS_FIT_DB = -3.0
_Fit = TypeVar("_Fit")


class _Measured(End):
    """Values against angle, from files or given inline."""

    file: values.MaybeFiles = None
    angles: values.MaybeReals = None
    boresight: Boresight | None = None
    polarisation: Polarisation | None = None
    frequency_hz: values.MaybeFrequency = None

    def __init__(self, file: Files | None = None, **keys: Any) -> None:
        keys["file"] = file
        super().__init__(**keys)

    @cached_property
    def _rows(self) -> Responses | Gains:
        raise NotImplementedError

    @property
    def _carrier_hz(self) -> float | None:
        return self._rows.frequency_hz

    def _standalone(self) -> dict[str, Any]:
        spent = dict.fromkeys(("file", "boresight", "polarisation"))
        return super()._standalone() | spent | self._rows._asdict()

    def _request(self) -> dict[str, Any]:
        """The keys that choose what is read from the files."""
        keys = {key: getattr(self, key) for key in ("boresight", "polarisation", "frequency_hz")}
        return keys | {"over": (self.azimuth, interval(self.elevation))}

    def _check_source(self, key: str, example: str) -> None:
        """Require either a file, or angles with the values under `key`."""
        if (self.angles is not None, getattr(self, key) is not None) != (self.file is None,) * 2:
            raise KeyProblem("file", f'give either file = "{example}" or both angles and {key}.')
        if self.file is None and self.polarisation is not None:
            raise KeyProblem("polarisation", "chooses among a file's components. Remove it.")

    def _inline_angles(self, key: str, columns: str) -> Real:
        """The angles for the rows of `key`, as (rows, 1 or 2) in the array's own frame."""
        angles, rows = self.angles, len(getattr(self, key))
        if angles.shape not in ((rows,), (rows, 1), (rows, 2)) or not np.isfinite(angles).all():
            raise KeyProblem(
                "angles",
                f"for {rows} rows of {key}, give finite degrees ({rows},) or ({rows}, 2). "
                f"If those rows are {columns}, transpose them.",
            )
        if self.boresight != "z":
            return np.column_stack([angles])
        if angles.shape != (rows, 2):
            raise KeyProblem("boresight", "turns a table over two angles. Remove it for a cut.")
        return np.column_stack(turned(angles[:, 0], 90 - angles[:, 1], "z"))

    def _fitted(self, fit: Callable[..., _Fit], table: Complex) -> _Fit:
        """The `fit` of a table (rows, columns) at the rows' angles, tuned for the range."""
        angles, elevation = self._rows.angles, interval(self.elevation)
        elevations = angles[:, 1] if angles.shape[1] == 2 else None
        with about("azimuth"):
            return fit(angles[:, 0], elevations, table, azimuth=self.azimuth, elevation=elevation)


class Table(_Measured):
    """A measured or simulated array: from a `file`, or from `angles` and `responses`.

    `file` may be a list or a pattern of files, or an HFSS exportelement.txt. `angles` are degrees,
    of shape (rows,) for azimuth or (rows, 2) with elevation. `responses` are complex, of shape
    (rows, elements), with NaN where a value is missing.
    """

    array: Literal["table"] = "table"
    responses: values.MaybeComplexes = None

    @cached_property
    def _rows(self) -> Responses:
        self._check_source("responses", "table.csv")
        if self.file is None:
            _check_elements(self.responses)
            angles = self._inline_angles("responses", "elements")
            return Responses(angles, self.responses, self.frequency_hz)
        with about("file"):
            table = read_responses(self.file, self, dead=self.dead, **self._request())
        _check_elements(table.responses)
        return table

    def _build(self) -> Array:
        responses = self._rows.responses
        live = self._live(responses.shape[1])
        fit = self._fitted(fit_table, responses.compress(live, axis=1))
        if fit.error_db > _USELESS_FIT_DB:
            raise KeyProblem(
                "responses" if self.file is None else "file",
                f"no smooth response fits its rows near the range (error {fit.error_db:.1f} dB). "
                "Check its columns and units, and that it has two rows for each beamwidth.",
            )
        return fit.among_dead(live) if self.dead else fit


def _check_elements(responses: Complex) -> None:
    if responses.ndim != 2 or not 1 <= responses.shape[1] <= MAX_ELEMENTS:
        raise KeyProblem(
            "responses", f"has shape {responses.shape}. Give (rows, 1 to {MAX_ELEMENTS} elements)."
        )


class Patterns(_Measured):
    """Fixed beams with no phases and no weights: from a `file`, or from `angles` and `gains_db`.

    `file` is one table, or a list or pattern of a file for each beam. `angles` are degrees, of
    shape (rows,) or (rows, 2) with elevation. `gains_db` has the shape (rows, beams), with NaN
    where a beam was not heard. Rows may be raw sweeps, each at a level of its own.
    """

    array: Literal["patterns"] = "patterns"
    gains_db: values.MaybeReals = None
    names: values.MaybeNames = None

    @cached_property
    def _rows(self) -> Gains:
        self._check_source("gains_db", "beams.csv")
        if self.dead:
            raise KeyProblem("dead", "patterns have no elements. Leave a beam out of the table.")
        if self.distance_m:
            raise KeyProblem(
                "distance_m",
                "patterns have no phases for a wavefront to bend. Remove it, and measure them at "
                "about the distance at which they are used.",
            )
        if self.file is not None:
            with about("file"):
                rows = read_patterns(self.file, self, **self._request())
        elif self.gains_db.ndim != 2:
            raise KeyProblem("gains_db", f"has shape {self.gains_db.shape}. Give (rows, beams).")
        else:
            angles = self._inline_angles("gains_db", "beams")
            rows = Gains(angles, self.gains_db, (), self.frequency_hz)
        beams = rows.gains_db.shape[1]
        if not 2 <= beams <= MAX_BOOK:
            raise KeyProblem(
                "gains_db" if self.file is None else "file",
                f"it holds {beams} beam{'s' * (beams != 1)}, and an angle is read from 2 to "
                f"{MAX_BOOK}. Give a column or a file for each beam.",
            )
        return rows._replace(names=values.names_for(self.names or rows.names, beams))

    def _build(self) -> FittedPatterns:
        return self._fitted(fit_patterns, self._rows.gains_db)
