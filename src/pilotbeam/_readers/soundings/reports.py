"""A log of power reports: an array, or a table with a row for each sounding or for each report."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pilotbeam._formats.account import FileError, counted, doubt, listing, note
from pilotbeam._formats.loading import choose, load
from pilotbeam._formats.options import FileOptions
from pilotbeam._formats.source import kind_of
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.audit import check_repeats, opened, settle
from pilotbeam._readers.columns.frequencies import note_frequency
from pilotbeam._readers.columns.keys import combined, gathered, occurrence
from pilotbeam._readers.columns.schema import bare_columns, index_columns, level_columns, numbering
from pilotbeam._readers.columns.units import decibels
from pilotbeam._types import Index, PathLike, Real

_COMPLEX = (
    "it holds complex samples, but the scenario has power reports. Give their powers, or better, "
    'keep the phases and design with radio.report = "complex"'
)


class Sent(NamedTuple):
    """The beams that were sent: their `places` in a book, and the `names` of all that it has."""

    places: Sequence[int]
    names: Sequence[str]


def read_reports(path: PathLike, options: FileOptions, sent: Sent, *, in_decibels: bool) -> Real:
    """An array as it was stored, or a table as (soundings, beams sent), in dB or linear.

    A table's own unit is converted. Its beams may be those sent, or any of the book.
    """
    with opened(path, options) as file:
        if kind_of(file) == "raw":
            raise FileError(_COMPLEX)
        contents = load(file, options)
        if not isinstance(contents, DataTable):
            reports = contents[choose(contents, options.variable, "reports", "samples")]
            note(f"reports of shape {reports.shape}", first=True)
            return reports
        levels = _from_table(contents, options, sent, "db" if in_decibels else "linear")
        settle(contents)
        unheard = f", {np.isnan(levels).mean():.0%} unheard" * bool(np.isnan(levels).any())
        note(f"{counted(len(levels), 'sounding')} of {levels.shape[1]} beams{unheard}", first=True)
    with np.errstate(over="ignore"):
        return levels if in_decibels else 10 ** (levels / 10)


def _from_table(table: DataTable, options: FileOptions, sent: Sent, unit: str) -> Real:
    if np.iscomplexobj(table.values) or table.where(lambda label: label.has("real", "imag")):
        raise FileError(_COMPLEX)
    if not table.has_header:
        columns = bare_columns(table)
        return _in_order(decibels(table, columns, options, unit), None, sent)
    index_columns(table)
    note_frequency(table)
    sounding = numbering(table, "sounding", "repeat")
    clock = table.find("time", lambda label: label.has("time"))
    table.use([clock], "time", None, *(() if clock is None else table.labels[clock].words))
    beam = numbering(table, "beam")
    columns = level_columns(table, table.uses)
    if not columns:
        raise table.lacks("a beam's power", "power_db_0, power_db_1")
    levels = decibels(table, columns, options, unit)
    if beam is not None:
        return _of_single_reports(
            table, levels, beam, clock if sounding is None else sounding, sent
        )
    if owners := _beams_beside(table, columns):
        rows = np.broadcast_to(np.arange(len(levels))[:, None], levels.shape)
        numbers, heard = table.reals(owners), ~np.isnan(levels)
        table.refuse(
            heard & (numbers != np.round(numbers)), owners, "is no beam's number. Fill it in"
        )
        return _gathered(rows[heard], numbers[heard].astype(int), levels[heard], len(levels), sent)
    headers = [table.labels[column].text for column in columns]
    if {sent.names[place] for place in sent.places} <= set(headers):
        return levels[:, [headers.index(sent.names[place]) for place in sent.places]]
    numbered = all(table.labels[column].numbers for column in columns)
    return _in_order(levels, _numbers_in(headers) if numbered and len(headers) > 1 else None, sent)


def _beams_beside(table: DataTable, columns: list[int]) -> list[int]:
    """Where each power has a column that says whose it is, as in beam_0, rsrp_0, beam_1, rsrp_1."""
    spare = {
        label.numbers: column
        for column, label in enumerate(table.labels)
        if column not in table.uses and label.has("beam", "index") and not label.unit
    }
    owners = [spare.get(table.labels[column].numbers, -1) for column in columns]
    if min(owners) < 0:
        return []
    table.use(owners, "beam number", None, "index", "magnitude")
    return owners


def _of_single_reports(
    table: DataTable, levels: Real, beam: int, sounding: int | None, sent: Sent
) -> Real:
    """From a row for each report. Unless a column groups them, a beam's repeat starts the next."""
    if levels.shape[1] > 1:
        raise FileError(
            f"{table.name(beam)} numbers the beams, but each row has {levels.shape[1]} powers. "
            'Set all but one to "ignore" in columns'
        )
    numbers = table.whole(beam)
    groups = None if sounding is None else table.kinds(sounding)
    if groups is None or groups.max() == len(groups) - 1:
        if np.ptp(np.unique(numbers, return_counts=True)[1]) > 1 or _is_uneven(numbers):
            raise FileError(
                "it is not clear which of its rows form a sounding, as they do not go through the "
                "same beams in turn. Add a column called sounding that numbers them"
            )
        rows = occurrence(numbers)
    else:
        firsts = np.unique(groups, return_index=True)[1]
        rows = np.argsort(np.argsort(firsts))[groups]
        check_repeats(table, combined(rows, numbers), "report", "sounding")
    return _gathered(rows, numbers, levels[:, 0], int(rows.max()) + 1, sent)


def _is_uneven(numbers: Index) -> bool:
    """Whether a beam comes again before every other has had its turn."""
    return bool(np.any(np.diff(occurrence(numbers)) < 0))


def _gathered(rows: Index, numbers: Index, levels: Real, count: int, sent: Sent) -> Real:
    if (again := occurrence(combined(rows, numbers)) > 0).any():
        raise FileError(
            f"sounding {rows[again][0]}, counting from 0, reports beam {numbers[again][0]} twice. "
            "Give each sounding a number of its own"
        )
    seen, columns = np.unique(numbers, return_inverse=True)
    grid = gathered(levels, rows, columns, rows=count)
    return _in_order(grid, seen.tolist(), sent, labelled=True)


def _in_order(
    levels: Real, numbers: list[int] | None, sent: Sent, *, labelled: bool = False
) -> Real:
    """The columns of the beams sent. `numbers` are the log's: the book's own, or a plain count.

    Where reports are `labelled` one by one, a beam that was never heard has no column.
    """
    book, found = _numbers_in(sent.names), set(numbers or ())
    wanted, count = [book[place] for place in sent.places], levels.shape[1]
    counts = numbers is None or numbers in (list(range(count)), list(range(1, count + 1)))
    if count == len(book) and book == list(range(count)) and not labelled:
        counts = True  # a book without numbers of its own goes by the order of the log's
    if not found >= set(wanted) or (counts and count == len(book) and not found <= set(book)):
        if counts and count == len(wanted):
            note("its beams taken in the order in which they are sent")
            return levels
        if counts and count == len(book):
            note("its beams taken in the order of the book")
            return levels[:, sent.places]
        if not (labelled and found <= set(book) and found & set(wanted)):
            raise FileError(
                f"it has {counted(count, 'beam')}, which are not the {len(wanted)} that were sent"
                f"{f' ({listing(wanted, most=12)})' * (len(book) > len(wanted))}. Check that it "
                "belongs to these beams, and give each a column or a number"
            )
        absent = listing(sorted(set(wanted) - found))
        doubt(f"it never reports the beams {absent}. Check that they were sent")
    elif len(found) > len(wanted):
        if not found <= set(book):
            raise FileError(
                f"it reports the beams {listing(sorted(found - set(book)))}, which are not among "
                f"the {len(book)} that it is read for. Check that it belongs to these beams"
            )
        note(f"only the {len(wanted)} beams chosen, of its {count}")
    column = {number: place for place, number in enumerate(numbers or ())}
    padded = np.column_stack([levels, np.full(len(levels), np.nan)])
    return padded[:, [column.get(number, -1) for number in wanted]]


def _numbers_in(names: Sequence[str]) -> list[int]:
    """The number by which each name differs from the others, or else its place."""
    found = [[int(digits) for digits in re.findall(r"\d{1,9}", name)] for name in names]
    for numbers in reversed(list(zip(*found, strict=False))):
        if len(set(numbers)) == len(names):
            return list(numbers)
    return list(range(len(names)))
