"""One end of the link: an array, and the range of angles in which the path lies."""

import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam import _readers
from pilotbeam._arrays import Array, Geometry, Region
from pilotbeam._arrays.band import Band
from pilotbeam._arrays.geometry import SPEED_OF_LIGHT
from pilotbeam._arrays.pose import Pose
from pilotbeam._arrays.region import Interval
from pilotbeam._formats.account import Account, accounting
from pilotbeam._readers.columns.frequencies import SAME_FREQUENCY
from pilotbeam._scenario import values
from pilotbeam._scenario.constraints import Ambiguity, Attenuate, Null
from pilotbeam._scenario.hardware import Hardware
from pilotbeam._scenario.model import LATER, FileKeys, KeyProblem, about, plain
from pilotbeam._types import Complex, Mask, Real

# The keys of a receiver that sweeps its beams. The transmitter's own are the scenario's.
BEAM_KEYS = ("beams", "hardware", "ambiguity", "attenuate", "null")


class End(FileKeys):
    """The keys that every array shares. See the scenario reference for each."""

    array: str
    azimuth: values.AzimuthRange = ()  # type: ignore[assignment]
    elevation: values.Elevation = 0.0
    dead: values.ElementNumbers = ()
    rf_chains: values.MaybeChains = None
    combiner: values.MaybeFileOrMatrix = None
    beams: Annotated[values.MaybeBeams, LATER] = None
    hardware: Annotated[Hardware, LATER] = Hardware()
    ambiguity: Annotated[Ambiguity | None, LATER] = None
    attenuate: Annotated[tuple[Attenuate, ...], LATER] = ()
    null: Annotated[tuple[Null, ...], LATER] = ()
    position_m: Annotated[values.Position, LATER] = (0.0, 0.0, 0.0)
    orientation_deg: Annotated[values.Orientation, LATER] = (0.0, 0.0, 0.0)
    distance_m: Annotated[
        float | None, values.optional(values.number(1e-4, 1e9, "metres")), LATER
    ] = None

    @classmethod
    def _hint(cls, key: str) -> str:
        if key in ("objective", "snr_db", "time_limit", "recovery", "seed"):
            return "It belongs at the top, above the first section."
        return super()._hint(key)

    def model_post_init(self, context: Any, /) -> None:
        if not self.azimuth and self._layout is None:
            return  # a table is read once its users' ranges are known
        self._account  # noqa: B018 (reads the files)
        elements = self._antennas.elements
        if self.rf_chains is not None and self.combiner is not None:
            raise KeyProblem("combiner", "cannot be combined with rf_chains. Remove one of them.")
        if self.rf_chains is not None and self.rf_chains > elements:
            raise KeyProblem(
                "rf_chains", f"{self.rf_chains} chains exceed the {elements} elements. Use fewer."
            )
        if self._combiner is not None:
            _check_combiner(self._combiner, elements)

    def response(self, azimuth: ArrayLike, elevation: ArrayLike | None = None) -> Complex:
        """Each element's complex response toward angles in degrees: shape (angles, elements).

        The elevation is the array's own by default, or the middle of its range. Beyond a table's
        rows, the response at its edge is held.
        """
        if not self.azimuth and self._layout is None:
            raise KeyProblem("azimuth", "missing, and a table is fitted to it. Add it.")
        return self._antennas.response(*self._directions(azimuth, elevation))[:, 0]

    def _directions(self, azimuth: ArrayLike, elevation: ArrayLike | None) -> tuple[Real, Real]:
        """A caller's degrees as radians, each of shape (angles,)."""
        elevation = np.mean(self.elevation) if elevation is None else elevation
        around, above = values.broadcast_numbers({"azimuth": azimuth, "elevation": elevation})
        return np.radians(around), np.radians(above)

    @cached_property
    def _account(self) -> Account:
        """Of its files, which share its keys and are therefore read together."""
        with accounting(None, self._file_keys()) as account:
            _ = self._antennas, self._combiner
        return account

    @property
    def _file_warnings(self) -> tuple[str, ...]:
        return tuple(self._account.warnings)

    @property
    def _carrier_hz(self) -> float | None:
        """The frequency that the array works at, if that is known."""
        return None

    def _serves(self, carrier_hz: float) -> bool:
        """Whether it describes the array at this carrier."""
        return abs((self._carrier_hz or carrier_hz) / carrier_hz - 1) <= SAME_FREQUENCY

    @cached_property
    def _antennas(self) -> Array:
        """At the carrier, with the wavefront of `distance_m` once the wavelength is known."""
        return self._in_use(None)

    def _in_use(self, band: Band | None) -> Array:
        carrier = self._carrier_hz if band is None else band.carrier_hz
        array = self._far if band is None else self._across(band)
        if self.distance_m is None or carrier is None:
            return array
        return array.facing_source(self.distance_m * carrier / SPEED_OF_LIGHT)

    def _across(self, band: Band) -> Array:
        return self._far

    def _in_band(self, band: Band) -> dict[str, Any]:
        """What `_standalone` must hold besides, for a scenario with this band."""
        return {}

    def _tuned(self, band: Band | None) -> Self:
        """A copy for a scenario with this band. It shares the files that were read."""
        tuned = copy.copy(self)
        vars(tuned)["_antennas"] = self._in_use(band)
        return tuned

    def _over(self, azimuth: Interval, elevation: Interval | float) -> Self:
        """For the hull of some users' ranges. It is saved and changed as it was stated."""
        keys: dict[str, Any] = {"azimuth": azimuth, "elevation": elevation}
        spanning = type(self)(**self._given() | keys)
        vars(spanning)["_as_stated"] = self
        return spanning

    @property
    def _stated(self) -> Self:
        stated: Self = vars(self).get("_as_stated", self)
        return stated

    @property
    def _layout(self) -> Geometry | None:
        """The elements, if they are known without a range."""
        return None

    @cached_property
    def _far(self) -> Array:
        array = self._build()
        if self.dead and isinstance(array, Geometry):
            return replace(array, live=self._live(array.elements))
        return array

    @cached_property
    def _pose(self) -> Pose:
        return Pose.from_degrees(self.position_m, self.orientation_deg)

    def _live(self, elements: int) -> Mask:
        """Which of the array's elements work."""
        if self.dead and self.dead[-1] >= elements:
            raise KeyProblem(
                "dead", f"there is no element {self.dead[-1]}. Count from 0 to {elements - 1}."
            )
        if len(self.dead) == elements:
            raise KeyProblem("dead", "it lists every element. List only those that send nothing.")
        return ~np.isin(np.arange(elements), self.dead)

    def _build(self) -> Array:
        raise NotImplementedError

    def _region(self) -> Region:
        return Region.from_degrees(self.azimuth, self.elevation)

    @cached_property
    def _combiner(self) -> Complex | None:
        if not isinstance(self.combiner, Path):
            return None if self.combiner is None else np.asarray(self.combiner)
        with about("combiner"):
            elements = self._antennas.elements
            return _readers.read_weights(self.combiner, self, elements=elements)

    def _standalone(self) -> dict[str, Any]:
        keys = super()._standalone() | {"combiner": self._combiner, "columns": None}
        keys |= {key: plain(getattr(self._stated, key)) for key in ("azimuth", "elevation")}
        if "hardware" in keys:
            keys["hardware"] = self.hardware._inline(self._antennas.elements)
        return keys


def _check_combiner(combiner: Complex, elements: int) -> None:
    if combiner.ndim != 2 or len(combiner) != elements or not combiner.size:
        problem = f"has shape {combiner.shape}. Give ({elements} elements, RF chains)."
    elif not np.isfinite(combiner).all():
        problem = "holds NaN or infinity. Give finite weights."
    elif combiner.shape[1] > elements or not np.linalg.cond(combiner) < 1e6:
        problem = (
            "has columns that are zero or depend on the others. Remove those chains. If they are "
            "beams that one chain sweeps, set rx.beams and give them as rx_weights."
        )
    else:
        return
    raise KeyProblem("combiner", problem)
