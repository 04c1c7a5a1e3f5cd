"""The variables of MATLAB files, and the data sets of other HDF5 files.

Structs are opened and sparse matrices filled in. What holds numbers in any other form, such as a
cell array, is an array of objects, so that it can be refused by name.
"""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from pilotbeam._formats.account import FileError
from pilotbeam._formats.source import check_size, unpacking

Variables = Iterator[tuple[str, NDArray[Any]]]

_UNREAD = np.full(2, None)
_NOT_NUMBERS = {"string", "datetime", "duration", "categorical", "function_handle"}


def from_mat(file: Path) -> dict[str, NDArray[Any]]:
    """The variables of a file of version 4 to 7."""
    with unpacking("a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check_size(size=_unpacked_bytes(file))
        try:
            shapes = [shape for _, shape, _ in scipy.io.whosmat(file)]
        except TypeError:  # SciPy cannot list tables and other objects, which have no shape
            shapes = []
        check_size(values=sum(math.prod(map(int, shape)) for shape in shapes))
        variables = scipy.io.loadmat(file)
        return dict(pair for name, value in variables.items() for pair in _fields(name, value))


def _unpacked_bytes(file: Path) -> int:
    """The size of a version 5 to 7 file's variables once unpacked, from their tags alone."""
    total, end = 0, file.stat().st_size
    with file.open("rb") as stream:
        order = {b"IM": "<", b"MI": ">"}.get(stream.read(128)[-2:])  # the end of the header
        if order is None:  # Version 4 has no compression.
            return end
        compressed = 15  # the tag miCOMPRESSED
        while tag := stream.read(8):
            kind, size = struct.unpack(order + "II", tag)
            following = stream.tell() + size
            if following > end:
                raise EOFError
            if kind == compressed:
                inner = zlib.decompressobj().decompress(stream.read(min(size, 1024)), 8)
                _, size = struct.unpack(order + "II", inner)
            total += size
            stream.seek(following)
    return total


def _fields(name: str, value: Any) -> Variables:
    if name.startswith("__") or isinstance(value, scipy.io.matlab.MatlabFunction):
        return
    if hasattr(value, "toarray"):
        check_size(values=math.prod(value.shape))
        yield name, value.toarray()
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        texts = [part.decode() if isinstance(part, bytes) else str(part) for part in value[0]][:3]
        if _NOT_NUMBERS.isdisjoint(texts):
            yield texts[0] if name == "None" else name, _UNREAD
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.names is not None and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif value.dtype.names is not None:
        yield name, _UNREAD[: value.size]
    elif value.dtype != object:
        yield name, value
    elif value.size == 1:
        yield from _fields(name, value.item())
    elif numbers := [cell for cell in value.flat if np.asarray(cell).dtype.kind != "U"]:
        # Single numbers among words are settings, and stand beside the data as a scalar does.
        are_settings = len(numbers) < value.size and all(np.size(cell) <= 1 for cell in numbers)
        yield name, _UNREAD[: 1 if are_settings else 2]


def from_hdf5(file: Path) -> dict[str, NDArray[Any]]:
    """The variables of a version 7.3 file in MATLAB's shapes, or another file's data sets."""
    try:
        import h5py
    except ImportError:
        raise FileError(
            'it is a MATLAB v7.3 or HDF5 file. Install the extra "pilotbeam[hdf5]", or save it '
            "again in MATLAB with save(..., '-v7')"
        ) from None

    with unpacking("a MATLAB v7.3 or HDF5 file"), h5py.File(file, "r") as root:
        nodes: dict[str, Any] = {}
        root.visititems(nodes.__setitem__)  # follows no link to another file
        nodes = {name: node for name, node in nodes.items() if not name.startswith("#")}
        sets = [node for node in nodes.values() if isinstance(node, h5py.Dataset)]
        check_size(size=sum(n.nbytes for n in sets), values=sum(n.size or 0 for n in sets))
        if any(node.external or node.is_virtual for node in sets):
            raise FileError("its data lie in other files. Save it as one file")
        arrays = {}
        for name, node in nodes.items():
            if "MATLAB_sparse" in node.attrs:
                arrays[name] = _sparse(node)
            elif isinstance(node, h5py.Dataset) and "MATLAB_sparse" not in node.parent.attrs:
                arrays[name] = _dense(node)
    return {name.replace("/", "."): array for name, array in arrays.items()}


def _dense(node: Any) -> NDArray[Any]:
    import h5py

    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_empty" in node.attrs or not node.size:
        return np.empty(0)
    if kind == "char":
        return np.array(["".join(map(chr, np.ravel(node[()])))])
    if h5py.check_string_dtype(node.dtype) or kind in _NOT_NUMBERS:
        return np.array([""] if kind else node.asstr(errors="replace")[()], dtype=str)
    values = _numbers(node)
    if values.dtype.kind not in "biufc" or "MATLAB_object_decode" in node.attrs:
        return _UNREAD
    return values.T if kind else values  # MATLAB stores its axes in reverse


def _numbers(node: Any) -> NDArray[Any]:
    values = np.asarray(node[()])
    if "".join(names := values.dtype.names or ()).lower() in ("realimag", "reim", "iq"):
        return np.asarray(values[names[0]] + 1j * values[names[1]])
    return values


def _sparse(group: Any) -> NDArray[Any]:
    starts = group["jc"][()].astype(int)
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    check_size(values=math.prod(shape))
    if "data" not in group:
        return np.zeros(shape)
    entries = _numbers(group["data"]), group["ir"][()].astype(int), starts
    matrix = scipy.sparse.csc_array(entries, shape)
    matrix.check_format()
    return np.asarray(matrix.toarray())
