"""One file or many, of tables or of a solver's far fields, as one `Scan`."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pilotbeam._formats.account import FileError, applied, counted, doubt, listener, note
from pilotbeam._formats.far_fields import cst, feko, hfss
from pilotbeam._formats.far_fields.block import Block
from pilotbeam._formats.loading import load
from pilotbeam._formats.names import Files, files_of, title_of
from pilotbeam._formats.options import FileOptions, relabelled
from pilotbeam._formats.source import SPECIAL_TEXTS, check_size, kind_of, naming, reading, text_of
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.frequencies import choose_frequency
from pilotbeam._readers.scans.layouts import as_table, with_header
from pilotbeam._readers.scans.scan import Scan, side_by_side
from pilotbeam._readers.scans.tables import Subject, scan_of_table
from pilotbeam._types import Real

# CST's `farfield (f=28) [1].txt`, and `port1_28GHz.csv`.
_NAMED_FREQUENCY = re.compile(r"(?i)\(f=(\d+(?:\.\d+)?)\)|(?<![\d.])(\d+(?:[.p]\d+)?)\s*([mg])hz")
_ELEMENT_LISTS = ("exportelement.txt", "element.txt")


def read_scan(
    names: Files, subject: Subject, options: FileOptions, frequency_hz: float | None, *, polar: bool
) -> Scan:
    """The columns of all the files, in the files' order. In `polar` tables θ may be negative."""
    with naming(title_of(names)):
        places = _places(files_of(names))
        files = _at_named_frequency(list(places), frequency_hz)
        scans: list[Scan] = []
        frames: list[Real] = []
        held = 0
        for done, file in enumerate(files, 1):
            with reading(file):
                own = _scans(file, subject, options, frequency_hz, polar, frames)
            for scan in own:
                if len(files) > 1:
                    alone = len(own) == len(scan.names) == 1
                    titles = tuple(file.name + f", {name}" * (not alone) for name in scan.names)
                    scan = replace(scan, names=titles)
                if (place := places[file]) is not None:
                    scan = replace(scan, origins_m=place[None])
                scans.append(scan)
                held += sum(values.size for values in scan.components.values())
            check_size(values=held)
            if len(files) > 1:
                listener().progress(done, len(files))
        if len(files) > 1:
            note(f"{counted(len(files), 'file')}, from {files[0].name} to {files[-1].name}")
        _check_alike(scans, frames)
        return side_by_side(scans)


def _places(files: list[Path]) -> dict[Path, Real | None]:
    """The files that hold values, each with its element's position if HFSS has listed it."""
    places: dict[Path, Real | None] = {}
    lists: dict[Path, dict[Path, Real | None]] = {}
    for file in files:
        with reading(file):
            kind = kind_of(file)
            if kind == "hfss elements":
                places |= hfss.listed_elements(file)
                continue
        if kind == "ffd" and file.parent not in lists:
            lists[file.parent] = _list_in(file.parent)
        places.setdefault(file, lists[file.parent].get(file) if kind == "ffd" else None)
    unplaced = [file for file, place in places.items() if place is None]
    if unplaced and len(unplaced) < len(places):
        raise FileError(
            f"HFSS's list gives the position of some files, but not of {unplaced[0].name}. "
            "Name only the files of one export"
        )
    return places


def _list_in(folder: Path) -> dict[Path, Real | None]:
    for file in (folder / name for name in _ELEMENT_LISTS):
        if file.is_file():
            with reading(file):
                if kind_of(file) == "hfss elements":
                    return hfss.listed_elements(file)
    return {}


def _at_named_frequency(files: list[Path], wanted_hz: float | None) -> list[Path]:
    """The files of one frequency, where their names give several. They would pass for elements."""
    matches = [match for file in files if (match := _NAMED_FREQUENCY.search(file.name))]
    sizes = {"m": 1e6, "g": 1e9, "": 1.0}
    found = [float((m[1] or m[2]).replace("p", ".")) * sizes[(m[3] or "").lower()] for m in matches]
    is_cst = all(match[1] for match in matches)
    if len(matches) < len(files) or (len(set(found)) == 1 and not is_cst):
        return files
    keep, _ = choose_frequency(found, None, wanted_hz, "the frequency in the files' names")
    return [file for file, kept in zip(files, keep, strict=True) if kept]


def _scans(
    file: Path,
    subject: Subject,
    options: FileOptions,
    frequency_hz: float | None,
    polar: bool,
    frames: list[Real],
) -> list[Scan]:
    kind = kind_of(file)
    if kind in ("ffd", "ffs", "ffe", "cst"):
        note(SPECIAL_TEXTS[kind][0].partition(" ")[2])
    if kind == "ffe":
        return _of_blocks(feko.ffe_blocks(text_of(file), options.variable), frequency_hz, frames)
    if kind in ("ffd", "ffs"):
        blocks = (hfss.ffd_blocks if kind == "ffd" else cst.ffs_blocks)(text_of(file))
        return _of_blocks(blocks, frequency_hz, frames)
    if kind == "cst":
        table = relabelled(cst.ascii_table(text_of(file)), options.columns)
    else:
        contents = load(file, options)
        is_table = isinstance(contents, DataTable)
        table = contents if is_table else as_table(contents, options, frequency_hz)  # type: ignore[assignment, arg-type]
    table = with_header(table, options, subject.example)
    return [scan_of_table(table, subject, options, frequency_hz, polar=polar)]


def _of_blocks(blocks: list[Block], frequency_hz: float | None, frames: list[Real]) -> list[Scan]:
    """An element for each block at the frequency. The blocks' axes are added to `frames`."""
    applied("frequency_hz")
    found = [block.frequency_hz for block in blocks if block.frequency_hz is not None]
    if found:
        keep, frequency_hz = choose_frequency(found, 1.0, frequency_hz, "its frequency")
        blocks = [block for block, kept in zip(blocks, keep, strict=True) if kept]
    scans = []
    for number, block in enumerate(blocks, 1):
        theta, phi, e_theta, e_phi = block.fields()
        frames.append(np.eye(3) if block.axes is None else block.axes)
        scans.append(
            Scan(
                "sphere" if np.ptp(phi) else "cut",
                phi,
                theta,
                {"theta": e_theta[:, None], "phi": e_phi[:, None]},
                (f"block {number}",),
                frequency_hz,
                simulated=True,
                origins_m=None if block.origin_m is None else (frames[-1] @ block.origin_m)[None],
            )
        )
    return scans


def _check_alike(scans: list[Scan], frames: list[Real]) -> None:
    known = [scan for scan in scans if scan.frequency_hz is not None]
    for scan in known:
        if not np.isclose(scan.frequency_hz or 0, known[0].frequency_hz or 0, rtol=1e-3):
            raise FileError(
                f"{known[0].names[0]} and {scan.names[0]} are at different frequencies. "
                "Name only the files of one"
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
