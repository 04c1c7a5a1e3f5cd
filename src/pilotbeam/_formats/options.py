"""The keys that settle what a file leaves open, and the user's meanings in place of its headers."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, PlainValidator

from pilotbeam._errors import InputError
from pilotbeam._formats.account import FileError, applied, listener
from pilotbeam._formats.containers import Arrays
from pilotbeam._formats.labels import Label, parse_label
from pilotbeam._formats.table import DataTable

IGNORE = "ignore"


def _meanings(columns: Any) -> dict[str, str] | None:
    if columns is None:
        return None
    if not (isinstance(columns, Mapping) and all(isinstance(m, str) for m in columns.values())):
        raise ValueError('Give each header its meaning, such as { snr_mean = "gain_db" }')
    meanings = {str(header): meaning.strip() for header, meaning in columns.items()}
    for header, meaning in meanings.items():
        label = parse_label(meaning)
        if meaning.lower() == IGNORE:
            meanings[header] = IGNORE
        elif label.unknown or label.foreign_unit or not (label.words or label.unit):
            raise InputError(
                f'"{meaning}" is not understood either, as the meaning of "{header}". Give a name '
                'such as "gain_db", "loss_db", "magnitude_linear", "phase_deg", "azimuth_deg", '
                f'"element" or "{IGNORE}".'
            )
    return meanings


class FileOptions(BaseModel):
    """What a file does not say about itself. A file that states its units needs none of these."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    angle_unit: Literal["deg", "rad"] | None = None  # the unit of azimuth and elevation
    phase_unit: Literal["deg", "rad"] | None = None  # the unit of phases
    magnitude_unit: Literal["db", "linear"] | None = None  # decibels, or linear amplitude
    decimal: Literal[".", ","] | None = None  # the decimal mark
    variable: str | None = None
    """The array of a .mat or .npz file, the sheet of a workbook, or the request of an .ffe file."""
    columns: Annotated[dict[str, str] | None, PlainValidator(_meanings)] = None
    """By header or array name, the header that it stands for, or "ignore"."""

    def _file_keys(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in FileOptions.model_fields}

    def _without_a_file(self, argument: str, **others: object) -> None:
        """Report any keys that were given although `argument` names no file."""
        for key, value in (self._file_keys() | others).items():
            if value is not None:
                listener().warn(f"{key} has no effect without a file as {argument}. Leave it out.")


NO_OPTIONS = FileOptions()


def relabelled(
    table: DataTable, columns: Mapping[str, str] | None, *, only_variables: bool = False
) -> DataTable:
    """The table with the user's headers, less the ignored columns.

    A column is called by its header or, if it has none, by its number from 1.
    """
    if not columns:
        return table
    labels, kept = [], []
    for column, label in enumerate(table.labels):
        is_open = label.is_variable or not only_variables
        meaning = _meaning(columns, label.text or str(column + 1)) if is_open else None
        if meaning != IGNORE:
            kept.append(column)
            labels.append(label if meaning is None else _standing_for(label, meaning))
    if not kept:
        raise FileError("columns ignores every column. Keep those that hold the data")
    return replace(table.with_columns(kept), labels=tuple(labels))


def renamed(arrays: Arrays, columns: Mapping[str, str] | None) -> Arrays:
    """The arrays, less the ignored ones, with the user's meaning as the last part of a name."""
    result = {}
    for name, array in arrays.items():
        meaning = _meaning(columns or {}, name) or _meaning(columns or {}, name.rpartition(".")[2])
        if meaning != IGNORE:
            result[name if meaning is None else f"{name}.{meaning}"] = array
    return result


def _meaning(columns: Mapping[str, str], header: str) -> str | None:
    """That of the header itself, or else of the first pattern with `*` that it fits."""
    plain = _plain(header)
    keys = [header] if header in columns else [key for key in columns if _plain(key) == plain]
    patterns = {key: ".*".join(map(re.escape, _plain(key).split("*"))) for key in columns}
    keys = keys or [key for key in columns if re.fullmatch(patterns[key], plain)]
    if not keys:
        return None
    applied(f"columns.{keys[0]}")
    return columns[keys[0]]


def _plain(header: str) -> str:
    return " ".join(header.lower().split())


def _standing_for(label: Label, meaning: str) -> Label:
    """The header's own number, unit and settings stay, unless the meaning gives others."""
    new = parse_label(meaning)
    is_value = new.has("real", "imag", "magnitude", "gain", "power", "loss", "phase", "level")
    numbers = new.numbers or (label.numbers if is_value or not new.is_known else ())
    counts = ("element", "channel", "beam", "index", "step", "repeat", "sounding", "subcarrier")
    if new.unit is None and not new.has(*counts):
        new = replace(new, unit=label.unit, scale=label.scale)
    kept = {key: getattr(label, key) for key in ("settings", "is_complex", "is_variable")}
    return replace(new, text=label.text or meaning, numbers=numbers, **kept)
