"""FEKO: .ffe far fields."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from pilotbeam._formats.account import FileError, applied, doubt, listing, note
from pilotbeam._formats.far_fields.block import Block, fields_in, frame, numbers_in

Keys = dict[str, str]

_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_NAMES = ("configuration name", "request name")


def ffe_blocks(text: str, request: str | None) -> list[Block]:
    """A block for each configuration and frequency of one request.

    Each has lines of `#Key: value`, a line of quoted column names, and its rows. The gains that
    follow the fields in each row say nothing more.
    """
    sections = list(_sections(text))
    requests = dict.fromkeys(keys.get("request name", "") for keys, _ in sections)
    pairs = {tuple(keys.get(name) for name in _NAMES) for keys, _ in sections}
    configurations = {configuration for configuration, _ in pairs}
    applied("variable")
    # Requests of one configuration show the same currents, so they are not different elements.
    if request not in (*requests, None) or (
        request is None and len(pairs) > len(configurations) and configurations != {None}
    ):
        raise FileError(f"its far-field requests are {listing(requests)}. Set variable to one")
    if request is not None:
        note(f'request "{request}"')
        sections = [(keys, rows) for keys, rows in sections if keys.get("request name") == request]
    elif len(pairs) > len(configurations):
        doubt(
            f"its requests {listing(requests)} name no configuration, and are read as one element "
            "each. To read only one, set variable"
        )
    return [_block(keys, rows) for keys, rows in sections]


def _sections(text: str) -> Iterator[tuple[Keys, str]]:
    header_lines = r"\n((?:[ \t]*(?:#|\*\*).*\n\s*)+)"
    parts = re.split(header_lines, f"\n{text.lstrip()}\n")[1:]
    keys: Keys = {}
    for header, rows in zip(parts[::2], parts[1::2], strict=True):
        if "#" not in header and rows.strip():
            raise FileError("it has a comment amid its rows. Remove that line")
        if "#" not in header:
            continue
        keys = {name: keys[name] for name in _NAMES if name in keys}  # written only as they change
        for line in map(str.strip, header.split("\n")):
            key, colon, value = line.lstrip("#").partition(":")
            if colon:
                keys[key.strip().lower()] = value.strip()
            elif line.startswith("#") and '"' in line:
                keys.setdefault("columns", line[1:].lower().replace('"', " "))
        yield keys, rows


def _block(keys: Keys, rows: str) -> Block:
    if "incident wave direction" in keys or "characteristic mode index" in keys:
        raise FileError(
            "it holds FEKO's scattered fields or characteristic modes. "
            "Export the far field with each element driven in turn"
        )
    names = keys.get("columns", "").split()
    if not set(_COLUMNS) <= set(names):
        raise FileError(
            "it is a FEKO far field without the columns Theta, Phi, Re(Etheta), Im(Etheta), "
            "Re(Ephi) and Im(Ephi). Export it with them, in spherical coordinates"
        )
    counts = " ".join(keys.get(f"no. of {angle} samples", "") for angle in _COLUMNS[:2])
    count = float(numbers_in(counts, 2, "its counts of θ and φ").prod())
    origin, u, v = (
        numbers_in(keys.get(key, usual).strip("() "), 3, f"its {key}")
        for key, usual in (("origin", "0 0 0"), ("u-vector", "1 0 0"), ("v-vector", "0 1 0"))
    )
    frequency = numbers_in(keys.get("frequency", ""), 1, "a frequency")[0]
    fields = partial(fields_in, rows, count, len(names), [*map(names.index, _COLUMNS)])
    return Block(frequency, fields, origin, frame(np.cross(u, v), u))
