"""Codebooks that are given by the name of a file."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from pilotbeam._errors import InputError
from pilotbeam._formats.account import accounting
from pilotbeam._readers import read_weights
from pilotbeam._readers.elements.weights import read_selection
from pilotbeam._scenario import Patterns, Scenario
from pilotbeam._scenario.model import FileKeys
from pilotbeam._types import PathLike


def read_codebooks(
    codebooks: Iterable[Any], scenario: Scenario, file_keys: Mapping[str, Any]
) -> tuple[list[Any], list[str]]:
    """The codebooks with each file's contents in place of its name, and the doubts about them."""
    options = FileKeys(**file_keys)
    with accounting(None, options._file_keys()) as account:
        read = [
            _read(book, options, scenario) if isinstance(book, str | os.PathLike) else book
            for book in codebooks
        ]
    if not account.files:
        options._without_a_file("the weights")
    return read, account.warnings


def read_rx_weights(
    path: PathLike, scenario: Scenario, file_keys: Mapping[str, Any], *, own: bool
) -> Any:
    """A file's `rx_weights`. Without them, all of it if it is the receiver's `own`, or None."""
    assert scenario.rx is not None
    with suppress(InputError):
        named = FileKeys(variable="rx_weights")
        return read_weights(path, named, elements=scenario.rx._antennas.elements)
    return read_codebooks([path], scenario._mirror, file_keys)[0][0] if own else None


def _read(path: PathLike, options: FileKeys, scenario: Scenario) -> Any:
    """The places of fixed beams if the file lists them, or else its weights."""
    if scenario._book is not None and (places := read_selection(path, options)) is not None:
        return places
    if isinstance(scenario.tx, Patterns):
        raise InputError(
            f"{path} does not list beams, and patterns have no weights. Give a column or an array "
            'called "selected", with places in the book counted from 0.'
        )
    return read_weights(path, options, elements=scenario.tx._antennas.elements)
