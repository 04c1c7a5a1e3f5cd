"""One file or many, of tables or of a solver's far fields, as one `Scan`."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from pilotbeam._formats.account import FileError, applied, counted, doubt, listener, note
from pilotbeam._formats.far_fields import cst, feko, hfss
from pilotbeam._formats.far_fields.block import Block
from pilotbeam._formats.loading import load
from pilotbeam._formats.options import relabelled
from pilotbeam._formats.source import (
    SPECIAL_TEXTS,
    Files,
    check_size,
    files_of,
    kind_of,
    reading,
    text_of,
)
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.frequencies import SAME_FREQUENCY, choose_frequency
from pilotbeam._readers.scans.layouts import as_table, with_angles_in_a_column, with_header
from pilotbeam._readers.scans.scan import Request, Scan, side_by_side
from pilotbeam._readers.scans.tables import scan_of_table


def read_scan(names: Files, request: Request) -> Scan:
    """The columns of all the files, in the files' order."""
    listed = _listed(files_of(names))
    files = _at_named_frequency(list(listed), request.frequency_hz)
    scans: list[Scan] = []
    held = 0
    for done, file in enumerate(files, 1):
        with reading(file):
            own = _scans(file, request)
        for scan in own:
            if len(files) > 1:
                alone = len(own) == len(scan.names) == 1
                titles = tuple(file.name + f", {name}" * (not alone) for name in scan.names)
                scan = replace(scan, names=titles)
            if element := listed[file]:
                place, powers = element
                hertz = min(powers, key=lambda f: abs(f - (scan.frequency_hz or 0)), default=0)
                origins = None if place is None else place[None]
                scan = replace(scan, origins_m=origins, power_w=powers.get(hertz))
            scans.append(scan)
            held += sum(values.size for values in scan.components.values())
        check_size(values=held)
        if len(files) > 1:
            listener().progress(done, len(files))
    if len(files) > 1:
        note(f"{counted(len(files), 'file')}, from {files[0].name} to {files[-1].name}")
    _check_alike(scans)
    return side_by_side(_equally_driven(scans))


def _listed(files: list[Path]) -> dict[Path, hfss.Element | None]:
    """The files that hold values, each with what HFSS has listed of its element."""
    listed: dict[Path, hfss.Element | None] = {}
    lists_in = cache(_lists_in)
    for file in files:
        with reading(file):
            if (kind := kind_of(file)) == "hfss elements":
                listed |= hfss.listed_elements(file)
                continue
        whole = file.absolute()
        beside = (lists_in(folder).get(whole) for folder in whole.parents[:3] if kind == "ffd")
        listed.setdefault(file, next(filter(None, beside), None))
    unplaced = [file for file, known in listed.items() if not known or known[0] is None]
    if unplaced and len(unplaced) < len(listed):
        raise FileError(
            f"HFSS's list gives the position of some files, but not of {unplaced[0].name}. "
            "Name only the files of one export"
        )
    return listed


def _lists_in(folder: Path) -> dict[Path, hfss.Element]:
    elements: dict[Path, hfss.Element] = {}
    for file in [*folder.glob("*.xml"), *folder.glob("*.json"), *folder.glob("*.txt")]:
        with suppress(FileError, OSError):  # in telling its kind; a broken list is still refused
            if file.is_file() and kind_of(file) == "hfss elements":
                with reading(file):
                    elements = hfss.listed_elements(file) | elements
    return elements


def _equally_driven(scans: list[Scan]) -> list[Scan]:
    """Each element's fields at the power that drove the first. CST writes −1 if it is unknown."""
    powers = [max(scan.power_w or 0, 0) for scan in scans]
    if len(set(powers)) == 1:
        return scans
    if not all(powers):
        doubt(
            f"it does not say what power drove {scans[powers.index(0)].names[0]}, so all fields "
            "are read as they are. Check that every element was driven alike"
        )
        return scans
    note(f"driven with {min(powers):.3g} W to {max(powers):.3g} W, and scaled to equal power")
    return [
        replace(s, components={k: v * (powers[0] / p) ** 0.5 for k, v in s.components.items()})
        for s, p in zip(scans, powers, strict=True)
    ]


def _at_named_frequency(files: list[Path], wanted_hz: float | None) -> list[Path]:
    """The files of one frequency, where their names give several. They would pass for elements."""
    # CST's `farfield (f=28) [1].txt`, and `port1_28GHz.csv`.
    in_a_name = r"(?i)\(f=(\d+(?:\.\d+)?)\)|(?<![\d.])(\d+(?:[.p]\d+)?)\s*([mg])hz"
    matches = [match for file in files if (match := re.search(in_a_name, file.name))]
    sizes = {"m": 1e6, "g": 1e9, "": 1.0}
    found = [float((m[1] or m[2]).replace("p", ".")) * sizes[(m[3] or "").lower()] for m in matches]
    is_cst = all(match[1] for match in matches)
    if len(matches) < len(files) or (len(set(found)) == 1 and not is_cst):
        return files
    keep, _ = choose_frequency(found, None, wanted_hz, "the frequency in the files' names")
    return [file for file, kept in zip(files, keep, strict=True) if kept]


def _scans(file: Path, request: Request) -> list[Scan]:
    kind, options, frequency_hz = kind_of(file), request.options, request.frequency_hz
    if kind in ("ffd", "ffs", "ffe", "cst"):
        note(SPECIAL_TEXTS[kind][0].partition(" ")[2])
    if kind == "ffe":
        return _of_blocks(feko.ffe_blocks(text_of(file), options.variable), frequency_hz)
    if kind in ("ffd", "ffs"):
        blocks = (hfss.ffd_blocks if kind == "ffd" else cst.ffs_blocks)(text_of(file))
        return _of_blocks(blocks, frequency_hz)
    if kind == "cst":
        table = relabelled(cst.ascii_table(text_of(file)), options.columns)
    elif isinstance(contents := load(file, options), DataTable):
        table = with_angles_in_a_column(contents, request.owner)
    else:
        table = as_table(contents, options)
    return [scan_of_table(with_header(table, request), request)]


def _of_blocks(blocks: list[Block], hertz: float | None) -> list[Scan]:
    """An element for each block at the frequency."""
    applied("frequency_hz")
    found = [block.frequency_hz for block in blocks if block.frequency_hz is not None]
    if found:
        keep, hertz = choose_frequency(found, 1.0, hertz, "its frequency")
        blocks = [block for block, kept in zip(blocks, keep, strict=True) if kept]
    scans = []
    for number, block in enumerate(blocks, 1):
        theta, phi, e_theta, e_phi = block.fields()
        fields, axes = {"theta": e_theta[:, None], "phi": e_phi[:, None]}, block.axes
        scan = Scan("sphere" if np.ptp(phi) else "cut", phi, theta, fields, (f"block {number}",))
        if block.origin_m is not None:
            scan = replace(scan, origins_m=(axes @ block.origin_m)[None], axes=axes)
        scans.append(replace(scan, frequency_hz=hertz, simulated=True, power_w=block.power_w))
    return scans


def _check_alike(scans: list[Scan]) -> None:
    frames = [scan.axes for scan in scans if scan.axes is not None]
    known = [(scan.names[0], scan.frequency_hz) for scan in scans if scan.frequency_hz is not None]
    for name, hertz in known:
        if not np.isclose(hertz, known[0][1], rtol=SAME_FREQUENCY):
            raise FileError(
                f"{known[0][0]} and {name} are at different frequencies. Name only the files of one"
            )
    if frames and not np.allclose(frames, frames[0], atol=1e-4):
        raise FileError(
            "the elements count their angles from different axes. "
            "Export them all in one coordinate system"
        )
    if frames and not np.allclose(frames[0], np.eye(3), atol=1e-4):
        doubt(
            "it counts its angles from axes that are turned against the model's, and boresight "
            "and polarisation refer to the turned ones. Check that they are the array's"
        )
