"""HFSS: .ffd far fields, and the lists of elements that place them."""

import glob
import json
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from pilotbeam._formats.account import FileError
from pilotbeam._formats.far_fields.block import Block, Fields, numbers_in, rows_in
from pilotbeam._formats.source import text_of, unpacking
from pilotbeam._formats.vocabulary import SCALES
from pilotbeam._types import Real

_NUMBER = r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)"

# Each element's file, its position as text, and its incident power by frequency.
Entries = Iterator[tuple[str, str, dict[str, str]]]
Element = tuple[Real | None, dict[float, float]]  # the same in metres, hertz and watts


def ffd_blocks(text: str) -> list[Block]:
    """The grids of θ and φ as start, stop and count, and then a block for each frequency.

    A block's rows are Re Eθ, Im Eθ, Re Eφ and Im Eφ, with φ running fastest.
    """
    *lines, rest = re.split(r"\n\s*", text.lstrip(), maxsplit=2)
    theta, phi = (numbers_in(line, 3, "the start, stop and count of an angle") for line in lines)
    head, *parts = re.split(r"\n[ \t]*(?i:frequency)[ \t,;]+(.*)", "\n" + rest)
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
    return grids[0].ravel(), grids[1].ravel(), parts[:, 0], parts[:, 1]


def listed_elements(file: Path) -> dict[Path, Element]:
    """The .ffd files of an export in its order, from its text, its XML or PyAEDT's JSON."""
    text, elements = text_of(file).strip(), {}
    read = {"{": _from_json, "<": _from_xml}.get(text[:1], _from_text)
    with unpacking("a complete HFSS list of elements"):
        for name, place, powers in read(text):
            given = PureWindowsPath(name.strip().removesuffix(".ffd") + ".ffd")
            # Beside NAME.xml, HFSS writes NAME/element_pattern/. PyAEDT moves the fields out of it.
            folders = (f"{glob.escape(file.stem)}/**", ".", "*")
            found = (x for f in folders for x in file.parent.glob(f"{f}/{glob.escape(given.name)}"))
            path = next(found, file.with_name(given.name))
            if path in elements:
                raise FileError(f"it lists {given.name} twice. Export the far fields again")
            watts = {_hertz(frequency): float(power) for frequency, power in powers.items()}
            elements[path] = numbers_in(place, 3, "a place") if place else None, watts
    if not elements:
        raise FileError("it lists no element. Export the far fields again")
    return elements


def _from_text(text: str) -> Entries:
    header, *lines = map(str.strip, text.split("\n"))
    placed = re.search(r"(?i)\sX\s+Y\s+Z$", header) is not None
    if not (placed or header.lower().endswith("name")):
        raise FileError("its columns are not Source Name, File Name, X, Y and Z. Export it again")
    for line in filter(None, lines):
        if not (row := re.fullmatch(r".*?\S\s+(\S+)" + rf"\s+{_NUMBER}" * 3 * placed, line)):
            raise FileError(f'"{line[:80]}" does not list an element of its own. Export it again')
        yield row[1], " ".join(row.groups()[1:]), {}


def _from_json(text: str) -> Entries:
    for element in json.loads(text)["element_pattern"].values():
        place = " ".join(map(str, element["location"]))
        yield element["file_name"], place, element.get("incident_power") or {}


def _from_xml(text: str) -> Entries:
    from xml.etree.ElementTree import fromstring

    if "<!ENTITY" in text:  # HFSS writes none, and they may expand without bound.
        raise ValueError
    for source in fromstring(text).iterfind(".//ElementPatterns/Source"):
        powers = {x.attrib["Freq"]: x.findtext("IncidentPower", "0") for x in source.iter("Power")}
        yield source.findtext("Filename", ""), source.findtext("ReferenceLocation", ""), powers


def _hertz(text: str) -> float:
    digits, unit = re.findall(rf"{_NUMBER}\s*(\w*)", text)[0]
    return float(digits) * SCALES.get(unit.lower(), 1.0)
