"""The radio whose fixed beams are known only by their measured gain."""

from functools import cached_property
from typing import Any, Literal

from pilotbeam._arrays.table import FittedPatterns, fit_patterns
from pilotbeam._formats.names import Files
from pilotbeam._limits import MAX_BOOK
from pilotbeam._readers.scans.responses import Gains, read_patterns
from pilotbeam._readers.scans.scan import Boresight, Polarisation
from pilotbeam._scenario import values
from pilotbeam._scenario.end import End, MaybeFiles, MaybeFrequency, about
from pilotbeam._scenario.model import KeyProblem
from pilotbeam._scenario.table import checked_angles


class Patterns(End):
    """Fixed beams with no phases and no weights: from a `file`, or from `angles` and `gains_db`.

    `file` is one table, or a list or pattern of a file for each beam. `angles` are degrees, of
    shape (rows,) or (rows, 2) with elevation. `gains_db` has the shape (rows, beams), with NaN
    where a beam was not heard. Rows may be raw sweeps, each at a level of its own.
    """

    array: Literal["patterns"] = "patterns"
    file: MaybeFiles = None
    angles: values.MaybeReals = None
    gains_db: values.MaybeReals = None
    names: values.MaybeNames = None
    boresight: Boresight | None = None
    polarisation: Polarisation | None = None
    frequency_hz: MaybeFrequency = None

    def __init__(self, file: Files | None = None, **keys: Any) -> None:
        keys["file"] = file
        super().__init__(**keys)

    @cached_property
    def _rows(self) -> Gains:
        if (self.angles is not None, self.gains_db is not None) != (self.file is None,) * 2:
            raise KeyProblem("file", 'give either file = "beams.csv" or both angles and gains_db.')
        if self.dead:
            raise KeyProblem("dead", "patterns have no elements. Leave a beam out of the table.")
        rows = self._inline() if self.file is None else self._read(self.file)
        beams = rows.gains_db.shape[1]
        if not 2 <= beams <= MAX_BOOK:
            raise KeyProblem(
                "gains_db" if self.file is None else "file",
                f"it holds {beams} beam{'s' * (beams != 1)}, and an angle is read from 2 to "
                f"{MAX_BOOK}. Give a column or a file for each beam.",
            )
        names = values.names_for(self.names or rows.names, beams)
        return Gains(rows.angles, rows.gains_db, names, rows.frequency_hz)

    def _read(self, files: Files) -> Gains:
        with about("file"):
            return read_patterns(
                files,
                self,
                boresight=self.boresight,
                polarisation=self.polarisation,
                frequency_hz=self.frequency_hz,
                over=(self.azimuth, self._elevations),
            )

    def _inline(self) -> Gains:
        if self.polarisation is not None:
            raise KeyProblem("polarisation", "chooses among a file's components. Remove it.")
        if self.gains_db.ndim != 2:
            raise KeyProblem("gains_db", f"has shape {self.gains_db.shape}. Give (rows, beams).")
        angles = checked_angles(
            self.angles, len(self.gains_db), self.boresight, "gains_db", "beams"
        )
        return Gains(angles, self.gains_db, (), self.frequency_hz)

    @property
    def _carrier_hz(self) -> float | None:
        return self._rows.frequency_hz

    def _build(self) -> FittedPatterns:
        angles, gains_db = self._rows.angles, self._rows.gains_db
        with about("azimuth"):
            return fit_patterns(
                angles[:, 0],
                angles[:, 1] if angles.shape[1] == 2 else None,
                gains_db,
                azimuth=self.azimuth,
                elevation=self._elevations,
            )

    def _standalone(self) -> dict[str, Any]:
        spent = dict.fromkeys(("file", "boresight", "polarisation"))
        return super()._standalone() | spent | vars(self._rows)
