"""Weights and chip codes in other tools' formats."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pilotbeam._atomic import check_destination, replacing
from pilotbeam._csv import csv_text
from pilotbeam._design.evaluation import Evaluation, checked_beams, evaluate
from pilotbeam._errors import InputError
from pilotbeam._files.archive import archive_entries, convention
from pilotbeam._files.codes import Chip, Codes, GainLaw, checked_bits
from pilotbeam._files.header import check_header, header
from pilotbeam._files.wiring import Wiring, about_levels, best_codes
from pilotbeam._formats.account import accounting
from pilotbeam._scenario import Patterns
from pilotbeam._scenario.model import FileKeys
from pilotbeam._threads import single_threaded
from pilotbeam._types import PathLike

Contents = dict[str, Any]


def export(
    beams: Evaluation,
    path: PathLike,
    *,
    end: str = "tx",
    conjugate: bool = False,
    phase_bits: int | None = None,
    gain_step_db: float | None = None,
    gain_range_db: float | None = None,
    channels: ArrayLike | None = None,
    calibration: PathLike | ArrayLike | None = None,
    full_gain_code: int | None = None,
    gain_law: PathLike | ArrayLike | None = None,
    **file_keys: Any,
) -> Evaluation:
    """Write weights as .mat, .npy, .csv, .json or .npz, and score what was written.

    A file NAME.h is a C header that also holds `NAME_estimate`, for a radio's firmware.

    Of fixed beams it writes the list: their places in the book from 0, and their names.

    Any argument after `conjugate` asks for a beamformer chip's integer codes. The result then
    holds the weights that the chip really sends: estimate with those. An .npz file holds them
    with their scenario, for `load_design` and for the command `estimate`.

    Args:
        end: "rx" writes the beams of a receiver that sweeps them, and the chip is then its own.
            Otherwise .mat, .json and .npz files hold those beams as `rx_weights`.
        conjugate: for tools that apply wᴴa, and for chips whose phase codes delay.
        phase_bits, gain_step_db, gain_range_db: of the chip; by default the scenario's.
        channels: the chip's channel for each element.
        calibration: each element's measured complex gain, which the codes undo as far as that
            lowers the error: an array, or a table with the columns phase_deg, gain_db and,
            optionally, channel.
        full_gain_code: for a chip whose gain code rises with gain, the code of its full gain.
        gain_law: for gain codes that are not equal steps in dB. "linear" gives code g the
            amplitude g / full_gain_code. A measured law is a table with the columns code, gain_db
            and, optionally, phase_deg; or an array with rows of a code and its gain in dB.
        file_keys: `phase_unit`, `columns` and their kin, for what those tables leave open.
    """
    beams = checked_beams(beams)
    path = check_destination(path, tuple(_WRITERS))
    if end not in ("tx", "rx")[: 1 + (beams.rx_weights is not None)]:
        raise InputError(f'end: {end!r} is not allowed. Give "tx", or "rx" if rx.beams is set.')
    own = beams._mirror if end == "rx" else beams
    scenario, suffix = own.scenario, path.suffix.lower()
    if suffix == ".h":
        check_header(beams)
    weights, contents, warnings = own.weights, Contents(), list[str]()
    options = FileKeys(**file_keys)
    controls = (gain_law, gain_step_db, gain_range_db, full_gain_code)
    wants_codes = any(value is not None for value in (phase_bits, *controls, channels, calibration))
    if isinstance(scenario.tx, Patterns) and (wants_codes or conjugate):
        raise InputError(
            "These beams are known only by their patterns, so they have no weights or codes. "
            "Leave out every option but the file, which then lists the beams."
        )
    with accounting(None, options._file_keys()) as account:
        if wants_codes:
            link, hardware = own._link, scenario.hardware
            chip = Chip(
                checked_bits(hardware, phase_bits), GainLaw.of(hardware, *controls, options)
            )
            wiring = Wiring.of(calibration, channels, link.live, options)
    if not account.files:
        options._without_a_file("calibration")
    if wants_codes:
        with single_threaded():
            codes = best_codes(weights, chip, wiring, link)
        weights = codes.sent / np.linalg.norm(codes.sent)
        contents = _code_contents(codes, chip, wiring, scenario.tx.dead, conjugate)
        warnings += about_levels(codes, wiring)
    elif suffix == ".npz" and conjugate:
        raise InputError(
            "conjugate: an .npz file holds the weights as they are sent, for estimate. "
            "Leave it out, or write .mat, .npy, .csv or .json."
        )
    elif (bits := scenario.hardware.phase_bits) and suffix != ".npz":
        warnings.append(
            f"These {bits}-bit beams were written as complex numbers. For the chip's integer "
            f"codes, add --phase-bits {bits}, or phase_bits={bits} in Python."
        )
    both = (beams.weights, weights) if end == "rx" else (weights, beams.rx_weights)
    written = evaluate(beams.scenario, *both)
    if suffix == ".npz":
        contents |= archive_entries(written if contents else beams)
    else:
        stated = convention(conjugated=conjugate)
        contents = {"convention": stated, "conjugated": bool(conjugate), **contents}
        contents["weights"] = weights.conj() if conjugate else weights
        if own.selected is not None and not wants_codes:
            listed = {"selected": own.selected, "selected_names": own.selected_names}
            contents = listed if isinstance(scenario.tx, Patterns) else listed | contents
            if conjugate and suffix in (".csv", ".npy"):
                raise InputError(
                    f"conjugate: a {suffix} file holds only the list of fixed beams. Leave it out, "
                    "or write .mat or .json, which hold their weights too."
                )
        if end == "tx" and (theirs := beams.rx_weights) is not None:
            contents["rx_weights"] = theirs.conj() if conjugate else theirs
            contents |= {} if beams.rx_selected is None else {"rx_selected": beams.rx_selected}
            if wants_codes or suffix in (".csv", ".npy"):
                warnings.append(
                    f"This file has no {'codes' if wants_codes else 'beams'} for the receiver. "
                    'Write another with --end rx, or end="rx" in Python.'
                )
    if suffix == ".h":
        with single_threaded():
            contents = {"text": header(written, contents, path.stem)}
    with replacing(path) as file:
        _WRITERS[suffix](file, contents)
    return replace(written, warnings=(*warnings, *written.warnings))


def _code_contents(
    codes: Codes, chip: Chip, wiring: Wiring, dead: tuple[int, ...], conjugate: bool
) -> Contents:
    order = np.argsort(wiring.channels)
    phase = (-codes.phase if conjugate else codes.phase) % 2**chip.phase_bits
    direction, step = "delays" if conjugate else "advances", 360 / 2**chip.phase_bits
    text = f"Phase code c {direction} the phase by c * {step:g} degrees. {chip.law.in_words}"
    if dead:
        text += f" Switch off the dead elements: {' '.join(map(str, dead))}."
    return {
        "codes_convention": text,
        "channel": wiring.channels[order],
        "element": order,
        "phase_code": phase[order],
        "gain_code": codes.gain[order],
    }


def _write_mat(file: BinaryIO, contents: Contents) -> None:
    stream: Any = file  # SciPy takes any binary file, though its stubs list only some
    if "selected_names" in contents:  # as a cell array, since rows of text would be padded
        contents = contents | {"selected_names": np.array(contents["selected_names"], object)}
    scipy.io.savemat(stream, contents, oned_as="column")


def _write_npy(file: BinaryIO, contents: Contents) -> None:
    if "phase_code" in contents:
        np.save(file, np.stack([contents["phase_code"], contents["gain_code"]], axis=2))
    else:
        np.save(file, contents["selected" if "selected" in contents else "weights"])


def _write_json(file: BinaryIO, contents: Contents) -> None:
    document = dict(contents)
    for name in contents.keys() & {"weights", "rx_weights"}:
        document[name] = {"real": contents[name].real, "imag": contents[name].imag}
    file.write(json.dumps(document, default=np.ndarray.tolist).encode() + b"\n")


def _write_csv(file: BinaryIO, contents: Contents) -> None:
    if "selected" in contents:
        listed = zip(contents["selected"].tolist(), contents["selected_names"], strict=True)
        comment = "Fixed beams in the order of sending. selected is the place in the book from 0."
        file.write(csv_text(["selected", "name"], listed, [comment]).encode())
        return
    weights = np.ascontiguousarray(contents["weights"])
    beams = range(weights.shape[1])
    if "phase_code" in contents:
        comments = [contents["codes_convention"]]
        header = ["beam", "channel", "element", "phase_code", "gain_code"]
        wires = list(zip(contents["channel"].tolist(), contents["element"].tolist(), strict=True))
        codes = np.stack([contents["phase_code"].T, contents["gain_code"].T], axis=2).tolist()
        rows = [[beam, *wire, *codes[beam][i]] for beam in beams for i, wire in enumerate(wires)]
    else:
        comments = [contents["convention"], f"conjugated: {json.dumps(contents['conjugated'])}"]
        header = ["element", *(f"{part}_{beam}" for beam in beams for part in ("re", "im"))]
        rows = [[element, *row] for element, row in enumerate(weights.view(float).tolist())]
    file.write(csv_text(header, rows, comments).encode())


_WRITERS: dict[str, Callable[[BinaryIO, Contents], None]] = {
    ".mat": _write_mat,
    ".npy": _write_npy,
    ".csv": _write_csv,
    ".json": _write_json,
    ".npz": lambda file, contents: np.savez(file, **contents),
    ".h": lambda file, contents: file.writelines([contents["text"].encode()]),
}
