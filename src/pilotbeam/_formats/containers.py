"""Named arrays from .npy, .npz, MATLAB and JSON files. Sizes are checked first; no unpickling."""

import json
import math
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from pilotbeam._formats import source
from pilotbeam._formats.account import FileError
from pilotbeam._formats.cells import number
from pilotbeam._formats.matlab import from_hdf5, from_mat
from pilotbeam._types import PathLike

Arrays = dict[str, NDArray[Any]]


def read_arrays(path: PathLike) -> Arrays:
    """Every array of an .npz file, by name."""
    with source.reading(path) as file:
        if source.kind_of(file) != "npz":
            raise FileError("it is not an .npz file. Check that it is the file you meant")
        return _from_npz(file)


def arrays_of(file: Path, kind: source.Kind) -> Arrays:
    """The arrays of a file by name. Fields of a MATLAB struct or JSON object are `outer.inner`."""
    readers = {"npy": _from_npy, "npz": _from_npz, "mat": from_mat, "hdf5": from_hdf5}
    return readers.get(kind, _from_json)(file)


def numeric(arrays: Arrays) -> Arrays:
    """The arrays that hold numbers."""
    return {name: a for name, a in arrays.items() if a.dtype.kind in "iufc" and a.size}


def json_values(file: Path) -> Iterator[Any]:
    """Each top-level value of a JSON or JSON Lines file, parsed only when asked for."""
    text, position = source.text_of(file).strip(), 0
    decoder = json.JSONDecoder(object_pairs_hook=_object)
    source.check_size(values=text.count(","), limit=source.MAX_SLOW_VALUES)
    while position < len(text):
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            ends = error.pos >= len(text) - 32 or error.msg.startswith("Unterminated")
            raise FileError(
                f"it is {'truncated or ' * ends}not JSON at line {error.lineno}, column "
                f"{error.colno}. Mend it there, or save it again"
            ) from None
        except (RecursionError, ValueError):
            raise source.damaged("JSON") from None
        yield value
        while position < len(text) and text[position] in ", \t\n":
            position += 1


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        name = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise FileError(f'it has the key "{name}" twice in one object. Keep one of them')
    return fields


def _declared_values(stream: IO[bytes], stored_bytes: int) -> int:
    """The number of values that an .npy header declares, once it is known that they are there."""
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise FileError(
            "it holds pickled Python objects, which could run code. Save plain numeric arrays"
        )
    count = math.prod(shape)
    source.check_size(size=count * dtype.itemsize, values=count)
    if count * dtype.itemsize > stored_bytes:
        raise EOFError
    return count


def _from_npy(file: Path) -> Arrays:
    with source.unpacking("an .npy file"), file.open("rb") as stream:
        _declared_values(stream, file.stat().st_size)
        stream.seek(0)
        return {"": npy.read_array(stream, allow_pickle=False)}


def _from_npz(file: Path) -> Arrays:
    arrays, count = {}, 0
    with source.unpacking("an .npz file"), zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                count += _declared_values(stream, member.file_size)
        source.check_size(values=count)
        for member in archive.infolist():
            with archive.open(member) as stream:
                name = member.filename.removesuffix(".npy")
                arrays[name] = npy.read_array(stream, allow_pickle=False)
    return arrays


def _from_json(file: Path) -> Arrays:
    values = list(json_values(file))
    with source.unpacking("JSON with arrays of numbers"):
        return dict(_json_fields("", values[0] if len(values) == 1 else values))


def _json_fields(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        keys = dict.fromkeys(key for record in value for key in record)
        source.check_size(values=len(keys) * len(value), limit=source.MAX_SLOW_VALUES)
        value = {key: [record.get(key) for record in value] for key in keys}
    if not isinstance(value, dict):
        yield name, _json_array(value)
        return
    parts = {key.strip().lower(): part for key, part in value.items()}
    for real, imag in (("real", "imag"), ("re", "im")):
        if real in parts and imag in parts and (name or len(parts) == 2):
            pair = np.stack([_json_array(parts[real]), _json_array(parts[imag])])
            yield name, pair[0] + 1j * pair[1]
            value = {k: part for k, part in value.items() if k.strip().lower() not in (real, imag)}
            break
    for key, part in value.items():
        yield from _json_fields(f"{name}.{key.strip()}".lstrip("."), part)


def _json_array(value: Any) -> NDArray[Any]:
    """Nested lists as an array, in which numbers written as text are numbers and null is NaN.

    Numbers in rows of unequal length, or among other text, stay an array of objects.
    """
    cells = np.array(value, dtype=object)
    if any(isinstance(cell, list | dict) for cell in cells.flat):
        return cells
    numbers = [
        number(cell or "", ".") if isinstance(cell, str | None) else cell for cell in cells.flat
    ]
    if None not in numbers:
        return np.array(numbers).reshape(cells.shape)
    return cells if 2 * numbers.count(None) < len(numbers) else cells.astype(str)
