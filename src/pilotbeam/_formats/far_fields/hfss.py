"""HFSS: .ffd far fields, and the exportelement.txt that places them."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from pilotbeam._formats.account import FileError
from pilotbeam._formats.far_fields.block import Block, Fields, numbers_in, rows_in
from pilotbeam._formats.source import text_of
from pilotbeam._types import Real

_FREQUENCY = re.compile(r"\n[ \t]*(?i:frequency)[ \t,;]+(.*)")
_NUMBER = r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)"


def ffd_blocks(text: str) -> list[Block]:
    """The grids of θ and φ as start, stop and count, and then a block for each frequency.

    A block's rows are Re Eθ, Im Eθ, Re Eφ and Im Eφ, with φ running fastest.
    """
    *lines, rest = re.split(r"\n\s*", text.lstrip(), maxsplit=2)
    theta, phi = (numbers_in(line, 3, "the start, stop and count of an angle") for line in lines)
    head, *parts = _FREQUENCY.split("\n" + rest)
    if not parts:  # a pattern that holds at any frequency
        return [Block(None, partial(_fields, theta, phi, head))]
    blocks = [
        Block(numbers_in(frequency, 1, "a frequency")[0], partial(_fields, theta, phi, rows))
        for frequency, rows in zip(parts[::2], parts[1::2], strict=True)
    ]
    if head.strip():
        declared = numbers_in(head.lower().replace("frequencies", ""), 1, "a count")[0]
        if declared > len(blocks):
            raise FileError(
                f"it has {len(blocks)} of its {declared:g} frequencies, so it was cut short. "
                "Export it again"
            )
    return blocks


def _fields(theta: Real, phi: Real, text: str) -> Fields:
    parts = rows_in(text, theta[2] * phi[2], 4).view(complex)
    lines = [np.linspace(start, stop, int(count)) for start, stop, count in (theta, phi)]
    grids = np.meshgrid(*lines, indexing="ij")
    return Fields(grids[0].ravel(), grids[1].ravel(), parts[:, 0], parts[:, 1])


def listed_elements(file: Path) -> dict[Path, Real | None]:
    """The .ffd files of an export in its order, and each element's position in metres, if given."""
    header, *lines = (line.strip() for line in text_of(file).strip().split("\n"))
    placed = re.search(r"(?i)\sX\s+Y\s+Z$", header) is not None
    if not (placed or header.lower().endswith("name")):
        raise FileError("its columns are not Source Name, File Name, X, Y and Z. Export it again")
    elements: dict[Path, Real | None] = {}
    for line in filter(None, lines):
        row = re.fullmatch(r".*?\S\s+(\S+)" + rf"\s+{_NUMBER}" * 3 * placed, line)
        path = row and file.with_name(Path(row[1]).name.removesuffix(".ffd") + ".ffd")
        if not (row and path) or path in elements:
            raise FileError(f'"{line[:80]}" does not list an element of its own. Export it again')
        elements[path] = numbers_in(" ".join(row.groups()[1:]), 3, "a place") if placed else None
    if not elements:
        raise FileError("it lists no element. Export the far fields again")
    return elements
