"""Codebooks and combiners: a weight for each element and beam, or a list of fixed beams."""

import re

import numpy as np

from pilotbeam._formats.account import FileError, counted, doubt, listing, note
from pilotbeam._formats.containers import Arrays, numeric
from pilotbeam._formats.loading import check_name, choose, label_of, load, table_from_arrays
from pilotbeam._formats.options import NO_OPTIONS, FileOptions
from pilotbeam._formats.source import kind_of
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.audit import check_repeats, opened, settle
from pilotbeam._readers.columns.keys import check_once, combined, gathered, numbered, row_order
from pilotbeam._readers.columns.parts import complex_values
from pilotbeam._readers.columns.schema import bare_columns, index_columns, numbering, part_of
from pilotbeam._types import Complex, Index, PathLike


def read_weights(path: PathLike, options: FileOptions = NO_OPTIONS, *, elements: int) -> Complex:
    """Weights as the hardware applies them, shape (elements, beams), not rescaled."""
    return read_named_weights(path, options, elements=elements)[0]


def read_named_weights(
    path: PathLike, options: FileOptions, *, elements: int
) -> tuple[Complex, tuple[str, ...]]:
    """The weights, and the number that a table gives each beam, if it gives any.

    A matrix that fits only when transposed is transposed, unless headers say which way it lies.
    A file that says it is `conjugated` is conjugated back.
    """
    with opened(path, options) as file:
        contents = load(file, options)
        if isinstance(contents, DataTable):
            weights, oriented = _from_table(contents, elements)
            settle(contents)
        else:
            weights, oriented = _from_arrays(contents, options), False
            if np.isrealobj(weights) and weights.shape[1] == 2 and kind_of(file) == "json":
                raise FileError(
                    "its pairs of numbers may be two beams or one complex weight. "
                    'Write them as {"weights": {"real": [...], "imag": [...]}}'
                )
        conjugated = _says_conjugated(contents)
        if len(weights) != elements and not oriented and weights.shape[1] == elements:
            weights = weights.T
            note("transposed")
        if len(weights) != elements:
            raise FileError(
                f"it holds {weights.shape[0]} × {weights.shape[1]} weights, but the array has "
                f"{elements} elements. Give a row per element and a column per beam"
            )
        if not np.isfinite(weights).all():
            element, beam = np.argwhere(~np.isfinite(weights))[0]
            raise FileError(
                f"the weight of element {element} in beam {beam}, counting from 0, is missing or "
                "not finite. Fill it in"
            )
        size = f"{counted(weights.shape[1], 'beam')} of {counted(elements, 'element')}"
        note(size + ", conjugated back" * conjugated, first=True)
    names = _names(contents, weights.shape[1]) if isinstance(contents, DataTable) else ()
    return np.ascontiguousarray(weights.conj() if conjugated else weights, dtype=complex), names


def _names(table: DataTable, beams: int) -> tuple[str, ...]:
    """From a column of beam numbers, or else from headers that number the beams."""
    columns = [column for column, use in table.uses.items() if use.header == "beam_number"]
    headers = [table.labels[column] for column in table.uses]
    if columns:
        numbers = set(table.whole(columns[0]).tolist())
    else:
        numbers = {x.numbers[-1] for x in headers if x.numbers and not x.has("element", "el")}
    return tuple(map(str, sorted(numbers))) if len(numbers) == beams else ()


def _says_conjugated(contents: DataTable | Arrays) -> bool:
    """Whether a remark says so as `export` does. Any other talk of conjugates brings a warning."""
    if isinstance(contents, DataTable):
        names = [label.text for label in contents.labels if label.text]
        lines = [line for line in contents.notes if not (names and all(x in line for x in names))]
    else:  # Each variable that holds one flag or one text is a line such as `conjugated: True`.
        lines = [
            f"{name.rpartition('.')[2]}: {a.ravel()[0]}"
            for name, a in contents.items()
            if a.size == 1 and (a.dtype.kind == "U" or label_of(name).words == {"conjugated"})
        ] * ("format_version" not in contents)
    stated = r"(?im)^\W*conjugated\W+(?:(true|yes|1)|false|no|0)\b"
    if marks := re.findall(stated, "\n".join(lines)):
        return any(marks)
    hinted = re.compile(r"(?i:conj|hermitian)|\bw(?:\^?H\b|ᴴ|'|\^\*)")
    for line in filter(hinted.search, lines):
        doubt(
            f"it says {listing([line.strip('#%!/ ')])}, but its weights are taken as the hardware "
            'applies them. Add "conjugated: true" or "conjugated: false", as comment or variable'
        )
    return False


def _from_arrays(arrays: Arrays, options: FileOptions) -> Complex:
    is_ours = {"format_version", "conjugated"} & arrays.keys()
    if is_ours and {"convention", "weights"} <= arrays.keys() and options.variable is None:
        arrays = {"weights": arrays["weights"]}  # a saved design or an export, of known contents
    arrays = {name: a for name, a in arrays.items() if label_of(name).words != {"conjugated"}}
    parts = [name for name, array in numeric(arrays).items() if array.size > 1]
    real = all(np.isrealobj(arrays[name]) for name in parts)
    named = real and any(part_of(label_of(name)) for name in parts)
    if not (parts and named and options.variable is None):
        weights = arrays[name := choose(arrays, options.variable, "weights")]
        arrays, named = {name: weights}, np.isrealobj(weights) and bool(part_of(label_of(name)))
    if named:
        weights = complex_values(table := table_from_arrays(arrays), (), weights=True)[0]
        settle(table)
        return weights
    check_name(name, "weights", options)
    weights = np.squeeze(weights) if weights.ndim > 2 else weights
    if weights.ndim > 2:
        raise FileError(f"its weights have shape {weights.shape}. Give them as (elements, beams)")
    return weights if weights.ndim == 2 else weights.reshape(-1, 1)


def _from_table(table: DataTable, elements: int) -> tuple[Complex, bool]:
    """The weights, and whether the headers show that their rows are elements."""
    if not table.has_header:
        return _bare(table, elements), False
    element, beam = numbering(table, "element"), numbering(table, "beam")
    channel = numbering(table, "channel")
    element = channel if element is None else element
    table.use([element], "element number", None, "el")
    indices = index_columns(table)
    if codes := table.where(lambda label: label.has("code", "codes")):
        raise FileError(f"{table.name(codes[0])} holds a chip's codes. Give the weights themselves")
    values = complex_values(table, set(table.uses), weights=True).values
    if numbers := [table.whole(column) for column in (element, beam) if column is not None]:
        check_repeats(table, combined(*numbers), "weight", "beam", "element")
    if element is not None and beam is not None and values.shape[1] == 1:
        rows, columns = numbered(table, element, "element")[1], numbered(table, beam, "beam")[1]
        check_once(table, combined(rows, columns), "element and beam")
        return gathered(values[:, 0], rows, columns), True
    across = {word for label in table.labels if label.numbers for word in label.words}
    lying = beam is not None or (element is None and bool(across & {"element", "el"}))
    column = next((c for c in (beam, element, *indices[-1:]) if c is not None), None)
    values = values[row_order(table, column, "beam" if lying else "element")]
    return values.T if lying else values, lying or element is not None or "beam" in across


def _bare(table: DataTable, elements: int) -> Complex:
    """A matrix with no header, less any first column or row that only counts."""
    columns = bare_columns(table)
    table.use(columns, "weights")
    values = table.numbers(columns)
    if len(values) == elements + 1 and np.array_equal(values[0], np.arange(len(columns))):
        values = values[1:]
    paired = len(columns) % 2 == 0 and (len(values) == elements or len(columns) == 2 * elements)
    if paired and not np.iscomplexobj(values):
        raise FileError(
            "its real numbers may be whole weights or pairs of parts. Add a header: "
            "re_0, im_0, re_1, im_1 for pairs, or beam_0, beam_1 for real weights"
        )
    return values


def read_selection(path: PathLike, options: FileOptions) -> Index | None:
    """The column or array called `selected`, or a lone list of integers. None if it has neither."""
    with opened(path, options) as file:
        contents = load(file, options)
        if isinstance(contents, DataTable):
            column = contents.find("list of beams", lambda label: label.text.lower() == "selected")
            places = None if column is None else contents.whole(column)
        else:
            lists = [a for a in contents.values() if a.ndim == 1 and a.dtype.kind in "iu"]
            places = contents.get("selected", lists[0] if lists and len(contents) == 1 else None)
        if places is None:
            return None
        if places.dtype.kind not in "iuf" or not np.all(places == np.round(places)):
            raise FileError("selected is not a list of whole numbers. Count the beams from 0")
        note(f"a list of {counted(places.size, 'beam')}")
        return places.ravel().astype(int)
