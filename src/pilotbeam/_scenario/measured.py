"""Arrays that are known by a table: of their elements' responses, or of fixed beams' gains."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Literal, TypeVar

import numpy as np

from pilotbeam._arrays import Array
from pilotbeam._arrays.band import Band
from pilotbeam._arrays.region import Region, interval
from pilotbeam._arrays.table import FittedPatterns, FittedTable, fit_patterns, fit_table
from pilotbeam._arrays.table.layers import layered
from pilotbeam._formats.account import Deaf, FileError, listening
from pilotbeam._formats.source import Files
from pilotbeam._limits import MAX_BOOK, MAX_ELEMENTS
from pilotbeam._readers.columns.frequencies import choose_frequency
from pilotbeam._readers.scans.responses import Gains, Responses, read_patterns, read_responses
from pilotbeam._readers.scans.scan import Boresight, Polarisation, turned
from pilotbeam._scenario import values
from pilotbeam._scenario.end import End
from pilotbeam._scenario.model import LATER, KeyProblem, about
from pilotbeam._types import Complex, Real

_USELESS_FIT_DB = -3.0
# Of the frequencies in a band, so many are read and fitted at most.
_MOST_LAYERS = 11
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

    def _fitted(self, fit: Callable[..., _Fit], angles: Real, table: Complex) -> _Fit:
        """The `fit` of a table (rows, columns) at the rows' angles, tuned for the range."""
        elevation = interval(self.elevation)
        elevations = angles[:, 1] if angles.shape[1] == 2 else None
        with about("azimuth"):
            return fit(angles[:, 0], elevations, table, azimuth=self.azimuth, elevation=elevation)


class Table(_Measured):
    """A measured or simulated array: from a `file`, or from `angles` and `responses`.

    `file` may be a list or a pattern of files, or an HFSS exportelement.txt. `angles` are degrees,
    of shape (rows,) for azimuth or (rows, 2) with elevation. `responses` are complex, of shape
    (rows, elements), with NaN where a value is missing. If the rows are at several frequencies,
    `frequencies_hz` gives that of each.
    """

    array: Literal["table"] = "table"
    responses: values.MaybeComplexes = None
    frequencies_hz: Annotated[values.MaybeReals, LATER] = None

    @cached_property
    def _rows(self) -> Responses:
        self._check_source("responses", "table.csv")
        return self._rows_at(self.frequency_hz)

    def _rows_at(self, frequency_hz: float | None) -> Responses:
        if self.file is not None:
            if self.frequencies_hz is not None:
                raise KeyProblem("frequencies_hz", "a file gives its own. Remove it.")
            request = self._request() | {"frequency_hz": frequency_hz}
            with about("file"):
                table = read_responses(self.file, self, dead=self.dead, **request)
            _check_elements(table.responses)
            return table
        _check_elements(self.responses)
        angles = self._inline_angles("responses", "elements")
        if (each := self.frequencies_hz) is None:
            return Responses(angles, self.responses, frequency_hz)
        if each.shape != (len(angles),) or not np.all(np.isfinite(each) & (each > 0)):
            raise KeyProblem("frequencies_hz", f"give one in hertz for each of {len(angles)} rows.")
        try:
            kept, frequency_hz = choose_frequency(each, 1.0, frequency_hz)
        except FileError as error:
            raise KeyProblem("frequencies_hz", f"{error}.") from None
        return Responses(angles[kept], self.responses[kept], frequency_hz)

    def _serves(self, carrier_hz: float) -> bool:
        held = self._account.frequencies_hz or {0.0}
        return super()._serves(carrier_hz) or min(held) <= carrier_hz <= max(held)

    def _layers(self, band: Band) -> dict[float, tuple[Responses, FittedTable]]:
        """Rows and fits at its own frequency, at those within the band, and at the next beyond."""
        held, own = np.array(sorted(self._account.frequencies_hz)), self._carrier_hz
        if len(held) < 2 or own is None:
            return {}
        edges = band.carrier_hz + np.array([band.offsets_hz.min(), band.offsets_hz.max()])
        first, last = np.clip(np.searchsorted(held, edges) + np.array([-1, 0]), 0, len(held) - 1)
        chosen = held[np.linspace(first, last, _MOST_LAYERS).round().astype(int)].tolist()
        wanted = sorted({own, *(hertz for hertz in chosen if abs(hertz / own - 1) > 1e-6)})
        with listening(Deaf()):
            for hertz in set(wanted) - self._known.keys():
                rows = self._rows if hertz == own else self._rows_at(hertz)
                fit = self._far if hertz == own else self._fit_of(rows)
                assert isinstance(fit, FittedTable)
                self._known[hertz] = rows, fit
        return {hertz: self._known[hertz] for hertz in wanted}

    @cached_property
    def _known(self) -> dict[float, tuple[Responses, FittedTable]]:
        """By frequency, so that each is read and fitted once."""
        return {}

    def _across(self, band: Band) -> Array:
        own, far, others = self._carrier_hz or band.carrier_hz, self._far, {}
        assert isinstance(far, FittedTable)
        for hertz, (rows, fit) in self._layers(band).items():
            level = np.full((len(rows.angles), 2 - rows.angles.shape[1]), np.mean(self.elevation))
            angles = np.radians(np.hstack([rows.angles, level]))
            others[hertz / own] = fit, angles, rows.responses
        if len(others) > 1:
            far = layered(far, others, Region.patch(self.azimuth, interval(self.elevation)))
        return far.at(band.carrier_hz / own)

    def _in_band(self, band: Band) -> dict[str, Any]:
        if len(layers := self._layers(band)) < 2:
            return {}
        angles, responses, _ = zip(*(rows for rows, _ in layers.values()), strict=True)
        return {
            "angles": np.vstack(angles),
            "responses": np.vstack(responses),
            "frequencies_hz": np.repeat(list(layers), list(map(len, angles))),
        }

    def _standalone(self) -> dict[str, Any]:
        return {key: v for key, v in super()._standalone().items() if key != "frequencies_hz"}

    def _build(self) -> Array:
        return self._fit_of(self._rows)

    def _fit_of(self, rows: Responses) -> FittedTable:
        live = self._live(rows.responses.shape[1])
        fit = self._fitted(fit_table, rows.angles, rows.responses.compress(live, axis=1))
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
        return self._fitted(fit_patterns, self._rows.angles, self._rows.gains_db)
