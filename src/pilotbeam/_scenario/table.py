"""The array that is known by a table of its responses."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from pilotbeam import _readers
from pilotbeam._arrays import Array
from pilotbeam._arrays.table import fit_table
from pilotbeam._formats.names import Files
from pilotbeam._limits import MAX_ELEMENTS
from pilotbeam._readers.scans.frames import turned
from pilotbeam._readers.scans.scan import Boresight, Polarisation
from pilotbeam._scenario import values
from pilotbeam._scenario.end import End, MaybeFiles, MaybeFrequency, about
from pilotbeam._scenario.model import KeyProblem
from pilotbeam._types import Complex, Real

_USELESS_FIT_DB = -3.0


class Rows(NamedTuple):
    angles: Real
    """(rows, 1 or 2), in degrees in the array's own frame."""
    responses: Complex
    frequency_hz: float | None


class Table(End):
    """A measured or simulated array: from a `file`, or from `angles` and `responses`.

    `file` may be a list or a pattern of files, or an HFSS exportelement.txt. `angles` are degrees,
    of shape (rows,) for azimuth or (rows, 2) with elevation. `responses` are complex, of shape
    (rows, elements), with NaN where a value is missing.
    """

    array: Literal["table"] = "table"
    file: MaybeFiles = None
    angles: values.MaybeReals = None
    responses: values.MaybeComplexes = None
    boresight: Boresight | None = None
    polarisation: Polarisation | None = None
    frequency_hz: MaybeFrequency = None

    def __init__(self, file: Files | None = None, **keys: Any) -> None:
        keys["file"] = file
        super().__init__(**keys)

    @cached_property
    def _rows(self) -> Rows:
        inline = (self.angles is not None, self.responses is not None)
        if inline != (self.file is None,) * 2:
            raise KeyProblem("file", 'give either file = "table.csv" or both angles and responses.')
        angles, responses, frequency_hz = self.angles, self.responses, self.frequency_hz
        if self.file is not None:
            with about("file"):
                table = _readers.read_responses(
                    self.file,
                    self,
                    boresight=self.boresight,
                    polarisation=self.polarisation,
                    frequency_hz=frequency_hz,
                    over=(self.azimuth, self._elevations),
                    dead=self.dead,
                )
            columns = [c for c in (table.azimuth_deg, table.elevation_deg) if c is not None]
            angles, responses = np.column_stack(columns), table.values
            frequency_hz = table.frequency_hz
        elif self.polarisation is not None:
            raise KeyProblem("polarisation", "chooses among a file's components. Remove it.")
        if responses.ndim != 2 or not 1 <= responses.shape[1] <= MAX_ELEMENTS:
            raise KeyProblem(
                "responses",
                f"has shape {responses.shape}. Give (rows, 1 to {MAX_ELEMENTS} elements).",
            )
        if self.file is None:
            angles = checked_angles(angles, len(responses), self.boresight, "responses", "elements")
        return Rows(angles, responses, frequency_hz)

    @property
    def _carrier_hz(self) -> float | None:
        return self._rows.frequency_hz

    def _build(self) -> Array:
        angles, responses, _ = self._rows
        elevations = angles[:, 1] if angles.shape[1] == 2 else None
        live = self._live(responses.shape[1])
        with about("azimuth"):
            fit = fit_table(
                angles[:, 0],
                elevations,
                responses.compress(live, axis=1),
                azimuth=self.azimuth,
                elevation=self._elevations,
            )
        if fit.error_db > _USELESS_FIT_DB:
            raise KeyProblem(
                "responses" if self.file is None else "file",
                f"no smooth response fits its rows near the range (error {fit.error_db:.1f} dB). "
                "Check its columns and units, and that it has two rows for each beamwidth.",
            )
        return fit.among_dead(live) if self.dead else fit

    def _standalone(self) -> dict[str, Any]:
        spent = dict.fromkeys(("file", "boresight", "polarisation"))
        return super()._standalone() | spent | self._rows._asdict()


def checked_angles(
    angles: Real, rows: int, boresight: Boresight | None, key: str, columns: str
) -> Real:
    """A caller's angles for the rows of `key`, as (rows, 1 or 2) in the array's own frame."""
    if angles.shape not in ((rows,), (rows, 1), (rows, 2)) or not np.isfinite(angles).all():
        raise KeyProblem(
            "angles",
            f"for {rows} rows of {key}, give finite degrees ({rows},) or ({rows}, 2). "
            f"If those rows are {columns}, transpose them.",
        )
    angles = angles[:, None] if angles.ndim == 1 else angles
    if boresight != "z":
        return angles
    if angles.shape[1] == 1:
        raise KeyProblem("boresight", "turns a table over two angles. Remove it for a cut.")
    return np.column_stack(turned(angles[:, 0], 90 - angles[:, 1], "z"))
