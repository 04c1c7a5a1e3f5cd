"""Read a file of any supported format as a `DataTable`."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from pilotbeam._formats.account import FileError, applied, doubt, listing, not_used, note
from pilotbeam._formats.containers import NUMBERS, UNREAD, Arrays, arrays_of, numeric
from pilotbeam._formats.delimited import table_from_text
from pilotbeam._formats.labels import Label, parse_label
from pilotbeam._formats.options import FileOptions, relabelled, renamed
from pilotbeam._formats.settings import unfolded
from pilotbeam._formats.sheets import table_from_workbook
from pilotbeam._formats.source import SPECIAL_TEXTS, kind_of, text_of
from pilotbeam._formats.table import DataTable
from pilotbeam._types import Complex

_NO_ARRAY = "it holds no array of numbers. Save the data as a plain numeric array"
_NOT_READ = (
    'the variable "{}" is a cell array, an array of structs, an object or rows of unequal length, '
    "and is not read. Save it as a plain numeric array"
)


def load(file: Path, options: FileOptions) -> DataTable | Arrays:
    """The table in a text file or workbook, or the named arrays in any other file."""
    kind = kind_of(file)
    if kind in SPECIAL_TEXTS:
        use = "give it to track" if kind == "qd" else 'give it as the file of array = "table"'
        raise FileError(f"it is {SPECIAL_TEXTS[kind][0]}. Name another file here, and {use}")
    if kind in ("text", "raw"):
        applied("decimal")
        table = table_from_text(text_of(file), options.decimal)
    elif kind == "xlsx":
        applied("decimal", "variable")
        table = table_from_workbook(file, options.variable, options.decimal)
    else:
        arrays = renamed(arrays_of(file, kind), options.columns)
        _check_flags_and_units(arrays)
        return arrays
    table = relabelled(table, options.columns)
    return relabelled(unfolded(table), options.columns, only_variables=True)


def _check_flags_and_units(arrays: Arrays) -> None:
    """Warn of variables that are no numbers but may bear on them: masks, and text with a unit."""
    for name, array in arrays.items():
        if array.dtype == bool and array.size and label_of(name).words != {"conjugated"}:
            passed_over({name: array.astype(int)})
        elif array.dtype.kind == "U" and array.size and label_of(name).has("unit", "units"):
            doubt(
                f'the variable "{name}" says {listing(map(str, array.flat))}, and is not used. Put '
                "each unit in its array's name, as in x_mm or phase_rad, in the file or with the "
                f'key columns. Then set columns = {{ "{name}" = "ignore" }}'
            )


def table_of(contents: DataTable | Arrays, options: FileOptions, *usual: str) -> DataTable:
    """A file's table. Named arrays are its columns, unless one is chosen or has a `usual` name."""
    if isinstance(contents, DataTable):
        return contents
    named = [name for name in contents if label_of(name).has(*usual)]
    named = [name for name in named if not label_of(name).is_known]
    if options.variable is not None or len(named) == 1:
        name = choose(contents, options.variable or named[0], tell=options.variable is None)
        contents = {name: contents[name]}
    if (table := table_from_arrays(contents)).has_header:
        return table
    check_name(table.notes[0], usual[0] if usual else "table", options)
    return relabelled(table, options.columns)


def are_columns(arrays: Arrays, options: FileOptions) -> bool:
    """Whether named arrays are the columns of one table, as a list of JSON records gives them."""
    shapes = [array.squeeze().shape for array in numeric(arrays).values() if array.size > 1]
    is_chosen = options.variable is not None or {"reports", "samples"} & arrays.keys()
    return not is_chosen and len(shapes) > 1 == len(set(shapes)) == len(shapes[0])


def choose(arrays: Arrays, variable: str | None, *usual: str, tell: bool | None = None) -> str:
    """The array named `variable`, or else the one with a `usual` name, or else the only one.

    The others are named in a warning, unless the user made the choice.
    """
    if not (held := numeric(arrays, NUMBERS + UNREAD)):
        raise FileError(_NO_ARRAY)
    if variable is not None and "" not in held:
        applied("variable")
        names = [n for n in held if n == variable]
        names = names or [n for n in held if n.startswith(f"{variable}.")]
        if len(names) != 1:
            remedy = f"Set variable to one of {listing(held)}"
            raise FileError(f'it has no numeric array "{variable}". {remedy}')
    else:
        names = [name for name in held if name.rpartition(".")[2].lower() in usual]
        names = names or [name for name in held if held[name].size > 1] or list(held)
    if len(names) > 1:
        raise FileError(
            f"it holds several arrays. Set variable to one of {listing(names)}, "
            'or the others to "ignore" in columns'
        )
    if held[names[0]].dtype == object:
        raise FileError(_NOT_READ.format(names[0]))
    if variable is None or tell:
        passed_over({name: array for name, array in held.items() if name != names[0]})
    if names[0]:
        note(f'the variable "{names[0]}"')
    return names[0]


def check_name(name: str, meaning: str, options: FileOptions) -> None:
    """Warn of words in the name of an array that is read whole, unless the user chose it."""
    label = label_of(name)
    words = label.telling - label_of(meaning).words - {"beam", "element", "departure", "arrival"}
    strange = sorted(label.as_written(word) for word in words if len(word) > 2) or label.marks
    if strange and options.variable is None:
        doubt(
            f'{listing(strange)} in the name "{name}" is not understood, and its values are read '
            f'as the {meaning}. If they are, set columns = {{ "{name}" = "{meaning}" }}'
        )


def passed_over(arrays: Arrays) -> None:
    """Warn that these variables are not used."""
    if names := list(numeric(arrays, NUMBERS + UNREAD)):
        not_used("variable", names, f'columns = {{ "{names[0]}" = "ignore" }}')


def require_read(arrays: Arrays) -> None:
    """Refuse a variable that is not read if it may be the data, and report it otherwise."""
    for name in (unread := numeric(arrays, UNREAD)):
        if not (label_of(name).unknown and numeric(arrays)):
            raise FileError(f'{_NOT_READ.format(name)}, or set columns = {{ "{name}" = "ignore" }}')
    passed_over(unread)


def label_of(name: str) -> Label:
    """The header that an array's name stands for."""
    return replace(parse_label(name.rpartition(".")[2]), text=name)


def table_from_arrays(arrays: Arrays, rows: int | None = None) -> DataTable:
    """Vectors as columns under their names, and matrices as numbered columns.

    Arrays that do not have `rows` rows, by default the commonest length, are left out, unless
    their names say that they belong. A lone matrix is a table with no header.
    """
    require_read(arrays)
    given = {name: np.atleast_1d(array.squeeze()) for name, array in numeric(arrays).items()}
    arrays = {name: array for name, array in given.items() if array.size > 1} or given
    left_out = {name: array for name, array in given.items() if name not in arrays}
    if not arrays:
        raise FileError(_NO_ARRAY)
    rows = rows or Counter(len(array) for array in arrays.values()).most_common(1)[0][0]
    labels: list[Label] = []
    blocks: list[Complex] = []
    for name, array in arrays.items():
        label = label_of(name)
        if array.ndim > 2 or rows not in array.shape:
            is_last = not blocks and name == next(reversed(arrays))
            if is_last or (label.is_known and not label.has("frequency", "element")):
                raise FileError(
                    f'the array "{name}" has shape {array.shape}. '
                    f"Give a vector or matrix with {rows} rows"
                )
            left_out[name] = array
            continue
        block = (array if len(array) == rows else array.T).reshape(rows, -1)
        blocks.append(block)
        label = replace(label, is_complex=np.iscomplexobj(block))
        if array.ndim == 1:
            labels.append(label)
        elif len(arrays) == 1 and not label.has("phase"):
            labels += [replace(label, text="", words=frozenset(), numbers=())] * block.shape[1]
        else:
            width = block.shape[1]
            labels += [replace(label, text=f"{name}[{n}]", numbers=(n,)) for n in range(width)]
    passed_over(left_out)
    values = np.hstack(blocks)
    values = values.astype(complex if np.iscomplexobj(values) else float)
    return DataTable(tuple(labels), values, np.arange(1, rows + 1), {}, tuple(arrays), "row")
