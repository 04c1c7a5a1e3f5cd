"""The kinds of array. Their arguments are the keys of a scenario's [tx] and [rx] sections."""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator

from pilotbeam import _readers
from pilotbeam._arrays import Array, Geometry, Region, SineRegion, geometry, patterns
from pilotbeam._arrays.geometry import SPEED_OF_LIGHT
from pilotbeam._limits import MAX_ELEMENTS, MAX_WAVELENGTHS_PER_ELEMENT
from pilotbeam._scenario import values
from pilotbeam._scenario.end import End
from pilotbeam._scenario.measured import Patterns, Table
from pilotbeam._scenario.model import KeyProblem, about, suggestion
from pilotbeam._types import PathLike, Real


class _Ideal(End):
    """Identical elements at known positions."""

    pattern: Literal["isotropic", "cosine", "tr38901"] = "isotropic"
    cosine_power: Annotated[float, PlainValidator(values.number(0.1, 20, "a power"))] = 1.0
    frequency_hz: values.MaybeFrequency = None

    @property
    def _carrier_hz(self) -> float | None:
        return self.frequency_hz

    @property
    def _layout(self) -> Geometry:
        assert isinstance(self._far, Geometry)
        return self._far

    def _pattern(self) -> patterns.Pattern | None:
        if self.pattern == "cosine":
            return partial(patterns.cosine, exponent=self.cosine_power)
        if self.cosine_power != 1:
            raise KeyProblem("cosine_power", 'has no effect. Set pattern = "cosine" or remove it.')
        return patterns.tr38901 if self.pattern == "tr38901" else None

    def _per_metre(self, what: str) -> float:
        if self.frequency_hz is None:
            raise KeyProblem(
                "frequency_hz", f"missing, and {what} in metres. Add it, such as 28e9."
            )
        return self.frequency_hz / SPEED_OF_LIGHT


class _Uniform(_Ideal):
    spacing: values.MaybeSpacing = None
    spacing_m: values.MaybeSpacing = None

    def __init__(self, elements: Any = None, **keys: Any) -> None:
        super().__init__(**keys, **({} if elements is None else {"elements": elements}))

    def _pitch(self, axes: int) -> list[float]:
        """The spacing in wavelengths along each axis."""
        key, pitch = "spacing", np.array(self.spacing or 0.5)
        if self.spacing_m is not None:
            if self.spacing is not None:
                raise KeyProblem("spacing_m", "cannot be combined with spacing. Remove one.")
            key, pitch = "spacing_m", np.array(self.spacing_m) * self._per_metre("the spacing is")
        if pitch.size > axes:
            raise KeyProblem(key, f"a {self.array} has one spacing. Give one number.")
        if not 0.01 <= pitch.min() <= pitch.max() <= 1000:
            raise KeyProblem(
                key,
                f"is {pitch.min():.3g} wavelengths, outside 0.01 to 1000. "
                "Give spacing in wavelengths, or spacing_m in metres with frequency_hz in hertz.",
            )
        return [float(step) for step in np.broadcast_to(pitch, axes)]


class ULA(_Uniform):
    """A uniform line, centred along `axis`, with element 0 at the negative end.

    >>> ULA(30, azimuth=(-5, 5))
    ULA(azimuth=(-5.0, 5.0), elements=30)
    """

    array: Literal["ula"] = "ula"
    elements: Annotated[values.Elements, Field(examples=["30"])]
    axis: Literal["x", "y"] = "y"
    unknown: Literal["angle", "spatial_frequency"] = "angle"

    if TYPE_CHECKING:  # type checkers would otherwise make up a signature from the fields

        def __init__(self, elements: int, **keys: Any) -> None: ...

    def _build(self) -> Array:
        axis = "xy".index(self.axis)
        return geometry.linear(self.elements, self._pitch(1)[0], axis, self._pattern())

    def _region(self) -> Region:
        region = super()._region()
        if self.unknown == "angle" or region.dimension == 2:
            return region
        normal = math.pi / 2 if self.axis == "x" else 0.0
        broadside = normal + math.pi * round((region.centre[0] - normal) / math.pi)
        lo, hi = (math.sin(edge[0] - broadside) for edge in (region.lower, region.upper))
        return SineRegion((lo,), (hi,), region.elevation, broadside)


class UCA(_Uniform):
    """A uniform ring in the xy plane, with element n at azimuth 360° · n / N."""

    array: Literal["uca"] = "uca"
    elements: Annotated[int, PlainValidator(values.whole(2, MAX_ELEMENTS)), Field(examples=["30"])]

    if TYPE_CHECKING:

        def __init__(self, elements: int, **keys: Any) -> None: ...

    def _build(self) -> Array:
        return geometry.circular(self.elements, self._pitch(1)[0], self._pattern())


class UPA(_Uniform):
    """A uniform (rows, columns) grid in the yz plane, numbered top to bottom, then toward +y."""

    array: Literal["upa"] = "upa"
    elements: Annotated[values.GridShape, Field(examples=["[8, 8]"])]

    if TYPE_CHECKING:

        def __init__(self, elements: tuple[int, int], **keys: Any) -> None: ...

    def _build(self) -> Array:
        down, across = self._pitch(2)
        return geometry.planar(self.elements, (down, across), self._pattern())


class Positions(_Ideal):
    """Elements anywhere, facing +x: from a `file`, or from `positions` of shape (elements, 3).

    Positions are in wavelengths, or in metres when `frequency_hz` is given.
    """

    array: Literal["positions"] = "positions"
    file: values.MaybeFile = None
    positions: values.MaybeReals = None

    def __init__(self, file: PathLike | ArrayLike | None = None, **keys: Any) -> None:
        keys["positions" if isinstance(file, np.ndarray | list | tuple) else "file"] = file
        super().__init__(**keys)

    @cached_property
    def _wavelengths(self) -> Real:
        if (self.file is None) == (self.positions is None):
            raise KeyProblem("file", 'give either file = "positions.csv" or positions, not both.')
        metres, xyz = None, self.positions
        if self.file is not None:
            with about("file"):
                table = _readers.read_positions(self.file, self)
            metres, xyz = table.metres, table.xyz
        key = "positions" if self.file is None else "file"
        if xyz.ndim != 2 or xyz.shape[1] not in (2, 3) or not 1 <= len(xyz) <= MAX_ELEMENTS:
            raise KeyProblem(
                key,
                f"has shape {xyz.shape}. Give rows of x, y, z for 1 to {MAX_ELEMENTS} elements.",
            )
        if not np.isfinite(xyz).all():
            raise KeyProblem(key, "holds NaN or infinity. Give finite positions.")
        if metres or (metres is None and self.frequency_hz is not None):
            xyz = xyz * self._per_metre("the positions are")
        size = float(np.ptp(xyz, axis=0).max())
        is_likely = 0.1 <= size <= MAX_WAVELENGTHS_PER_ELEMENT * len(xyz)
        if metres is None and len(xyz) > 1 and not is_likely:
            unit = "wavelengths" if self.frequency_hz is None else "metres"
            raise KeyProblem(
                key,
                f"read as {unit}, the array is {size:.3g} wavelengths across, which is unlikely. "
                "Give wavelengths, or metres with frequency_hz, or a file with headers like x_mm.",
            )
        return np.pad(xyz, [(0, 0), (0, 3 - xyz.shape[1])])

    def _build(self) -> Array:
        return Geometry(self._wavelengths, self._pattern())

    def _standalone(self) -> dict[str, Any]:
        inline = {"file": None, "positions": self._wavelengths, "frequency_hz": None}
        if self.distance_m and self.frequency_hz:
            metres = self._wavelengths / self._per_metre("the distance is")
            inline = {"file": None, "positions": metres}
        return super()._standalone() | inline


KINDS: dict[str, type[End]] = {
    "ula": ULA,
    "uca": UCA,
    "upa": UPA,
    "positions": Positions,
    "table": Table,
    "patterns": Patterns,
}


def end_from(value: Any) -> End:
    """The end that a section of keys describes."""
    if isinstance(value, End):
        return value
    if not isinstance(value, dict):
        raise ValueError("Give a section of keys in TOML, or ULA(...) and its kin in Python")
    if "array" not in value:
        for key in value:
            if not any(key in kind.model_fields for kind in KINDS.values()):
                raise KeyProblem(key, f"unknown key. {suggestion(key, ULA.model_fields)}")
        raise KeyProblem("array", f"missing. Add it, as one of {', '.join(KINDS)}.")
    name = str(value["array"]).lower()
    if name not in KINDS:
        raise KeyProblem("array", f"{value['array']!r} is unknown. Use one of {', '.join(KINDS)}.")
    for key in value:
        owners = [other for other, kind in KINDS.items() if key in kind.model_fields]
        if owners and name not in owners:
            raise KeyProblem(key, f"belongs to {' or '.join(owners)}, not to {name}. Remove it.")
    keys: dict[str, Any] = value | {"array": name}
    return KINDS[name](**keys)
