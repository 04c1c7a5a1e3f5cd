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
NUMBERS, UNREAD = "iufc", "O"  # NumPy's kinds. Objects hold numbers in a form that is not read.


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


def numeric(arrays: Arrays, kinds: str = NUMBERS) -> Arrays:
    """The arrays that hold numbers, or that are of these other `kinds`."""
    return {name: a for name, a in arrays.items() if a.dtype.kind in kinds and a.size}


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


def _npy_array(stream: IO[bytes], stored_bytes: int, held: int = 0) -> NDArray[Any]:
    """Loaded once it is known that its values are there, and fit beside those already `held`."""
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise FileError(
            "it holds pickled Python objects, which could run code. Save plain numeric arrays"
        )
    count = math.prod(shape)
    source.check_size(size=count * dtype.itemsize, values=held + count)
    if count * dtype.itemsize > stored_bytes:
        raise EOFError
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _from_npy(file: Path) -> Arrays:
    with source.unpacking("an .npy file"), file.open("rb") as stream:
        return {"": _npy_array(stream, file.stat().st_size)}


def _from_npz(file: Path) -> Arrays:
    arrays, held = {}, 0
    with source.unpacking("an .npz file"), zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                array = _npy_array(stream, member.file_size, held)
            arrays[member.filename.removesuffix(".npy")], held = array, held + array.size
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
