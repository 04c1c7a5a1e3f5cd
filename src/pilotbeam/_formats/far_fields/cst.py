"""CST: .ffs far-field sources, and far fields exported as ASCII."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from pilotbeam._formats.account import FileError
from pilotbeam._formats.far_fields.block import Block, fields_in, frame, numbers_in, rows_in
from pilotbeam._formats.labels import Label, parse_label
from pilotbeam._formats.table import DataTable


def ffs_blocks(text: str) -> list[Block]:
    """Version 3 of the format, whose entries are known by their order and not by its comments.

    They are the version, the type, the number of frequencies, the frame's origin in metres, its z
    and x axes, and for each block the radiated, accepted and stimulated power and the frequency. A
    block is its counts of φ and θ, and then rows of φ, θ, Re Eθ, Im Eθ, Re Eφ and Im Eφ.
    """
    counts_line = r"\n[ \t]*(\d+)[ \t,]+(\d+)[ \t]*(?=\n)"
    head, *parts = re.split(counts_line, re.sub(r"//.*", "", text))
    words = head.split()
    if len(words) > 1 and words[1].lower() == "multipoles":
        raise FileError("it holds CST multipoles. Export the far field itself")
    if len(words) < 16 or not words[0].startswith("3") or words[1].lower() != "farfield":
        raise FileError("its header is not that of a CST .ffs file of version 3. Export it again")
    count = numbers_in(words[2], 1, "a number of frequencies")[0]
    origin, z, x = numbers_in(" ".join(words[3:12]), 9, "a position and two axes").reshape(3, 3)
    powers = numbers_in(" ".join(words[12:]), 4 * int(count), "the powers and frequencies")
    if len(parts) != 3 * count:
        raise FileError(f"it has {len(parts) // 3} of its {count:g} blocks. Export it again")
    blocks, axes = [], frame(z, x)
    for n, (*_, watts, hertz) in enumerate(powers.reshape(-1, 4)):
        phis, thetas, rows = parts[3 * n : 3 * n + 3]
        fields = partial(fields_in, rows, int(phis) * int(thetas), 6, (1, 0, 2, 3, 4, 5))
        blocks.append(Block(hertz, fields, origin, axes, watts))
    return blocks


def ascii_table(text: str) -> DataTable:
    """θ and φ, and the magnitude and phase of two components with their total."""
    header, _, rest = text.lstrip().partition("\n")
    headers = re.findall(r"([\w.]+(?:\s*\([^)]*\))?)\s*(?:\[([^\]]*)\])?", header)  # name [unit]
    names = [(name.replace(" ", ""), unit.strip()) for name, unit in headers]
    if {name.lower() for name, _ in names[:2]} != {"theta", "phi"}:
        raise FileError(
            "it is a CST far field in Ludwig 2 coordinates. Export it against theta and phi"
        )
    ruled = re.match(r"\s*-{4,}\s*?\n", rest)
    values = rows_in(rest[ruled.end() if ruled else 0 :], None, None)
    # On a linear scale, directivity and gain are powers, and only fields are amplitudes.
    is_field = names[2][0].lower() in ("abs(e)", "abs(h)", "abs(v)") or "V" in names[2][1]
    labels = {c: _label(name, unit, is_field, c == 2) for c, (name, unit) in enumerate(names)}
    kept = {column: label for column, label in labels.items() if label is not None}
    if values.shape[1] not in (len(names), len(names) + (not header.rstrip().endswith("]"))):
        raise FileError("its header and its rows differ in length. Export the far field again")
    lines = np.arange(len(values)) + (3 if ruled else 2)
    return DataTable(tuple(kept.values()), values[:, list(kept)], lines)


def _label(name: str, unit: str, is_field: bool, is_total: bool) -> Label | None:
    text = f"{name}[{unit}]"
    if name.lower().startswith("ax"):  # the axial ratio
        return None
    if "(" not in name:
        return parse_label(text)
    # Both Abs(Horiz) and Horiz(Abs) occur.
    part, which = sorted(name.lower()[:-1].split("("), key=lambda x: x not in ("abs", "phase"))
    by_first_letters = {"the": "theta", "phi": "phi", "hor": "x", "ver": "y"}
    by_first_letters |= {"lef": "lhcp", "rig": "rhcp", "cop": "co", "cro": "cross"}
    component = "total" if is_total else by_first_letters.get(which[:3])
    if component is None or part not in ("abs", "phase"):
        raise FileError(
            f'it is a CST far field with the component "{name}". Export magnitude and phase in '
            "spherical, Ludwig 3 or circular components"
        )
    if part == "phase":
        meaning = f"phase {unit}"
    elif unit.lower().startswith("db"):
        meaning = "magnitude db"
    else:
        meaning = f"magnitude linear {unit.partition('/')[0]}" if is_field else "power linear"
    return replace(parse_label(f"field {component} {meaning}"), text=text)
