"""The kinds of value that scenario keys take."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import PlainValidator

from pilotbeam._arrays.region import Interval
from pilotbeam._errors import InputError
from pilotbeam._limits import MAX_BEAMS, MAX_ELEMENTS
from pilotbeam._scenario.model import KeyProblem
from pilotbeam._types import Real

HIGHEST_ELEVATION = 89.0

_Value = TypeVar("_Value")


def is_number(value: Any) -> bool:
    numeric = isinstance(value, int | float | np.integer | np.floating)
    return (
        numeric
        and not isinstance(value, bool)
        and (isinstance(value, int) or math.isfinite(value))
        and abs(int(value)) < 10**300
    )


def _pair(value: Any) -> Interval | None:
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if listed and len(value) == 2 and all(map(is_number, value)):
        return float(value[0]), float(value[1])
    return None


def number(lowest: float, highest: float, what: str) -> Callable[[Any], float]:
    def check(value: Any) -> float:
        if not (is_number(value) and lowest <= value <= highest):
            raise ValueError(f"Give {what} from {lowest:g} to {highest:g}")
        return float(value)

    return check


def whole(lowest: int, highest: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        if not (is_number(value) and lowest <= value <= highest and value == int(value)):
            raise ValueError(f"Give a whole number from {lowest} to {highest}")
        return int(value)

    return check


gain_range = number(0, 200, "decibels")
gain_step = number(1e-3, 100, "decibels")


def checked(name: str, value: Any, check: Callable[[Any], _Value]) -> _Value:
    """Apply one of these checks to a function's argument."""
    try:
        return check(value)
    except ValueError as error:
        shown = f'"{value}"' if isinstance(value, str) else value
        raise InputError(f"{name}: {shown} is not allowed. {error}.") from None


def broadcast_numbers(arguments: Mapping[str, Any]) -> list[Real]:
    """A function's arguments, each one finite number or a list, as flat arrays of one length."""
    arrays = []
    for name, value in arguments.items():
        try:
            arrays.append(numbers(float)(value))
        except ValueError:
            arrays.append(np.array(np.nan))
        if not np.isfinite(arrays[-1]).all():
            raise InputError(f"{name}: give one finite number, or an array of them.")
    try:
        return [array.ravel() for array in np.broadcast_arrays(*arrays)]
    except ValueError:
        shapes = zip(arguments, arrays, strict=True)
        listed = " and ".join(f"{name} {array.shape}" for name, array in shapes if array.ndim)
        raise InputError(f"The shapes of {listed} differ. Give as many of each, or one.") from None


def _azimuth_range(value: Any) -> Interval:
    """A counter-clockwise range, with `hi` moved to the turn on which it follows `lo`."""
    pair = _pair(value)
    if pair is None or max(map(abs, pair)) > 720:
        raise ValueError("Give a range [lo, hi] of two finite angles in degrees, such as [-5, 5]")
    lo, hi = pair
    if hi < lo:
        hi += 360 * math.ceil((lo - hi) / 360)
    if not 0.99e-5 <= hi - lo <= 360:
        raise ValueError("Give a range [lo, hi] that is from 0.00001° to 360° wide")
    return lo, hi


def _range_or_none(value: Any) -> Any:
    is_empty = value is None or (isinstance(value, list | tuple) and not value)
    return () if is_empty else _azimuth_range(value)


def _azimuth_zone(value: Any) -> Interval | float:
    if is_number(value):
        return float(value)
    pair = _pair(value)
    return pair[0] if pair and pair[0] == pair[1] else _azimuth_range(value)


def _elevation(value: Any) -> Interval | float:
    lo, hi = (value, value) if is_number(value) else _pair(value) or (math.nan, math.nan)
    if not -HIGHEST_ELEVATION <= lo <= hi <= HIGHEST_ELEVATION:
        raise ValueError(
            f"Give one angle, or a rising range [lo, hi], within ±{HIGHEST_ELEVATION:g}° "
            "of the horizon"
        )
    return float(lo) if lo == hi else (float(lo), float(hi))


def triple(limits: tuple[float, ...], wanted: str) -> Callable[[Any], tuple[float, ...]]:
    """Three numbers, each within ± its limit."""

    def check(value: Any) -> tuple[float, ...]:
        listed = value.tolist() if isinstance(value, np.ndarray) else value
        fits = isinstance(listed, list | tuple) and len(listed) == 3
        if not (fits and all(is_number(x) and abs(x) <= limits[n] for n, x in enumerate(listed))):
            raise ValueError(f"Give {wanted}")
        return tuple(map(float, listed))

    return check


position = triple((1e8, 1e8, 1e8), "[x, y, z] in metres, such as [0, 0, 6], each within ±1e8")
_orientation = triple(
    (720, 90, 720),
    "[azimuth, elevation, roll] in degrees, such as [30, -10, 0], with the elevation within ±90°",
)


def _grid_shape(value: Any) -> tuple[int, int]:
    pair = _pair(value)
    if pair is None or min(pair) < 1 or any(n % 1 for n in pair) or math.prod(pair) > MAX_ELEMENTS:
        raise ValueError(
            f"Give [rows, columns], such as [8, 8], with at most {MAX_ELEMENTS} in all"
        )
    return int(pair[0]), int(pair[1])


def _element_numbers(value: Any) -> tuple[int, ...]:
    listed = value.tolist() if isinstance(value, np.ndarray) else value
    listed = listed if isinstance(listed, list | tuple | set | range) else [listed]
    try:
        return tuple(sorted(set(map(whole(0, MAX_ELEMENTS - 1), listed))))
    except ValueError:
        raise ValueError("Give a list of element numbers, counted from 0, such as [3, 9]") from None


def _names(value: Any) -> tuple[str, ...]:
    listed = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(listed, list | tuple | range):
        raise ValueError('Give a list with a name or a number for each beam, such as ["a", "b"]')
    return tuple(map(str, listed))


def names_for(names: tuple[str, ...], beams: int, key: str = "names") -> tuple[str, ...]:
    """The names of so many beams, which are their places if there are none."""
    if names and len(names) != beams:
        raise KeyProblem(key, f"it has {len(names)} for {beams} beams. Give one for each.")
    return names or tuple(map(str, range(beams)))


def _spacing(value: Any) -> Interval | float:
    check = number(1e-6, 1e3, "a distance")
    pair = _pair(value)
    return check(value) if pair is None else (check(pair[0]), check(pair[1]))


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("Give the name of a file")
    return Path(value).absolute()


def _files(value: Any) -> Path | tuple[Path, ...]:
    if isinstance(value, str | os.PathLike):
        return _path(value)
    names = list(value) if isinstance(value, list | tuple | Iterator) else []
    if not (names and all(isinstance(name, str | os.PathLike) for name in names)):
        raise ValueError('Give the name of a file, a pattern such as "fields/*.ffd", or a list')
    return tuple(map(_path, names))


def numbers(kind: type) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        try:
            if kind is float and np.iscomplexobj(value):
                raise TypeError
            array: Any = np.array(value, dtype=kind)
        except (TypeError, ValueError):
            raise ValueError(f"Give a rectangular array of {kind.__name__} numbers") from None
        array.flags.writeable = False
        return array

    return check


def _file_or_matrix(value: Any) -> Any:
    return _path(value) if isinstance(value, str | os.PathLike) else numbers(complex)(value)


def optional(check: Callable[[Any], Any]) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else check(value))


Angle = Annotated[float, PlainValidator(number(-720, 720, "an angle in degrees"))]
# A range that is left to the users is empty.
AzimuthRange = Annotated[Interval, PlainValidator(_range_or_none)]
AzimuthZone = Annotated[Interval | float, PlainValidator(_azimuth_zone)]
Elevation = Annotated[Interval | float, PlainValidator(_elevation)]
Elements = Annotated[int, PlainValidator(whole(1, MAX_ELEMENTS))]
ElementNumbers = Annotated[tuple[int, ...], PlainValidator(_element_numbers)]
GridShape = Annotated[tuple[int, int], PlainValidator(_grid_shape)]
Orientation = Annotated[tuple[float, ...], PlainValidator(_orientation)]
Position = Annotated[tuple[float, ...], PlainValidator(position)]

MaybeAzimuthRange = Annotated[Interval | None, optional(_azimuth_range)]
MaybeBeams = Annotated[int | None, optional(whole(1, MAX_BEAMS))]
MaybeChains = Annotated[int | None, optional(whole(1, MAX_ELEMENTS))]
MaybeElevation = Annotated[Interval | float | None, optional(_elevation)]
MaybeSpacing = Annotated[Interval | float | None, optional(_spacing)]
MaybeNames = Annotated[tuple[str, ...] | None, optional(_names)]
MaybeFile = Annotated[Path | None, optional(_path)]
MaybeFiles = Annotated[Path | tuple[Path, ...] | None, optional(_files)]
MaybeFrequency = Annotated[float | None, optional(number(1e3, 1e15, "a frequency in hertz"))]
MaybeReals = Annotated[Any, optional(numbers(float))]
MaybeComplexes = Annotated[Any, optional(numbers(complex))]
MaybeFileOrMatrix = Annotated[Any, optional(_file_or_matrix)]
