"""A log of power reports: an array, or a table with a row for each sounding or for each report."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pilotbeam._formats.account import FileError, counted, doubt, listing, note
from pilotbeam._formats.containers import Arrays
from pilotbeam._formats.loading import are_columns, choose, label_of, load, table_of
from pilotbeam._formats.options import FileOptions
from pilotbeam._formats.source import kind_of
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns import schema
from pilotbeam._readers.columns.audit import check_repeats, opened, settle
from pilotbeam._readers.columns.keys import combined, gathered, occurrence
from pilotbeam._readers.columns.units import decibels, without_placeholders
from pilotbeam._types import Index, Mask, PathLike, Real

_COMPLEX = (
    "it holds complex samples, but the scenario has power reports. Give their powers, or better, "
    'keep the phases and design with radio.report = "complex"'
)


class Sent(NamedTuple):
    """The beams that were sent: their `places` in a book, and the `names` of all that it has."""

    places: Sequence[int]
    names: Sequence[str]
    in_decibels: bool = True  # whether reports that state no unit are in dB, or linear


def read_reports(path: PathLike, options: FileOptions, sent: Sent) -> Real:
    """An array in its own shape, or a table as (soundings, beams sent), in dB or linear.

    A table's own unit is converted. Its beams may be those sent, or any of the book.
    """
    with opened(path, options) as file:
        if kind_of(file) == "raw":
            raise FileError(_COMPLEX)
        contents = load(file, options)
        if not (isinstance(contents, DataTable) or are_columns(contents, options)):
            return from_arrays(contents, options, sent)[0]
        levels, _ = from_table(table_of(contents, options), sent)
    with np.errstate(over="ignore"):
        return levels if sent.in_decibels else 10 ** (levels / 10)


def from_arrays(
    arrays: Arrays, options: FileOptions, sent: Sent, *, told: bool = False
) -> tuple[Real, bool]:
    """The array of reports, and whether it is in decibels, which its name may have `told`."""
    reports = arrays[name := choose(arrays, options.variable, "reports", "samples")]
    unit = label_of(name).unit
    in_decibels = unit == "db" if told and unit in ("db", "linear") else sent.in_decibels
    note(f"reports of shape {reports.shape}", first=True)
    if np.isrealobj(reports) and reports.shape[-1:] in [(len(sent.places),), (len(sent.names),)]:
        reports = without_placeholders(reports) if in_decibels else reports
        own = reports[..., sent.places] if reports.shape[-1] > len(sent.places) else reports
        _check_heard(own.reshape(-1, own.shape[-1]) > (-np.inf if in_decibels else 0), sent)
    return reports, in_decibels


def from_table(
    table: DataTable, sent: Sent, drive: Index | None = None
) -> tuple[Real, Index | None]:
    """Levels in dB (soundings, beams sent), and each row's sounding unless the rows are beams.

    Soundings may be numbered afresh in each `drive`, (rows,).
    """
    levels, rows = _levels(table, sent, drive)
    settle(table)
    _check_heard(levels > -np.inf, sent)
    unheard = f", {np.isnan(levels).mean():.0%} unheard" * bool(np.isnan(levels).any())
    note(f"{counted(len(levels), 'sounding')} of {levels.shape[1]} beams{unheard}", first=True)
    return levels, rows


def _check_heard(heard: Mask, sent: Sent) -> None:
    """Warn if `heard` (soundings, beams sent) lacks a beam, or has one in each sounding."""
    if heard.shape[1] > 1 and np.mean(heard.sum(axis=1) <= 1) > 0.75:
        doubt(
            "most of its soundings hold one beam or none, and an angle needs several. If each row "
            'is one report, give the rows of a sounding one number in a column called "sounding"'
        )
    elif len(heard) > 1 and not heard.any(axis=0).all():
        absent = listing(sent.names[sent.places[i]] for i, x in enumerate(heard.T) if not x.any())
        doubt(f"it never reports the beams {absent}. Check that they were sent")


def _levels(table: DataTable, sent: Sent, drive: Index | None) -> tuple[Real, Index | None]:
    each, unit = np.arange(len(table.lines)), "db" if sent.in_decibels else "linear"
    if np.iscomplexobj(table.values) or table.where(lambda label: label.has("real", "imag")):
        raise FileError(_COMPLEX)
    if not table.has_header:
        columns = schema.bare_columns(table)
        if len(table.labels) == len(sent.places) and not table.uses:
            columns = list(range(len(table.labels)))  # The first or last beam may be blank.
        if len(columns) < 4 and any(_go_in_turn(table.values[:, c]) for c in columns):
            raise schema.lacks(
                table, "the beam, though one runs through them", "sounding, beam, rsrp_dbm"
            )
        return _in_order(decibels(table, columns, unit), None, sent), each
    schema.index_columns(table)
    sounding = schema.numbering(table, "sounding", "repeat")
    clock = table.find("time", lambda label: label.has("time"))
    table.use([clock], "time", None, *(() if clock is None else table.labels[clock].words))
    beam = _beam_column(table, sent)
    columns = schema.level_columns(table, table.uses)
    if not columns:
        raise schema.lacks(table, "a beam's power", "power_db_0, power_db_1")
    levels = decibels(table, columns, unit)
    if beam is not None:
        numbers = _beam_numbers(table, beam, sent)
        if len(columns) == 1:
            rows = _soundings(table, numbers, clock if sounding is None else sounding, drive)
            return _gathered(rows, numbers, levels[:, 0], 0, sent), rows
        if occurrence(numbers).any() or not all(table.labels[c].numbers for c in columns):
            raise FileError(
                f"it has a row for each beam in {table.name(beam)}, but {len(columns)} powers in "
                'each row. Set all but one to "ignore" in columns'
            )
        note("a row for each beam and a column for each sounding")
        return _in_order(levels.T[:, np.argsort(numbers)], sorted(numbers.tolist()), sent), None
    if owners := _beams_beside(table, columns):
        numbers, heard = table.reals(owners), ~np.isnan(levels)
        table.refuse(heard & (numbers % 1 != 0), owners, "is no beam's number. Fill it in")
        # A rank that was not filled may hold a placeholder for both its beam and its power.
        heard = ~np.isnan(without_placeholders(levels))
        rows = heard.nonzero()[0]
        return _gathered(rows, numbers[heard].astype(int), levels[heard], len(levels), sent), each
    headers, names = [table.labels[c].text for c in columns], [sent.names[p] for p in sent.places]
    if set(names) <= set(headers):
        return without_placeholders(levels)[:, list(map(headers.index, names))], each
    numbered = all(table.labels[column].numbers for column in columns)
    listed = _numbers_in(headers) if numbered and len(headers) > 1 else None
    return _in_order(levels, listed, sent), each


def _beam_column(table: DataTable, sent: Sent) -> int | None:
    """The column that says which beam a row reports, by its header or else by its values."""
    levels = [table.labels[column] for column in schema.level_columns(table, table.uses)]
    if len(levels) > 1 and all(x.numbers or x.text in sent.names for x in levels):
        # Beside a column for each beam, a beam's number only tells which one serves.
        kinds = [table.kinds(column).max() + 1 for column in schema.columns_named(table, "beam")]
        is_turned = [len(table.lines)] == kinds == [len(sent.places)]
        if len(levels) in (len(sent.places), len(sent.names)) and not is_turned:
            return None
    if (column := schema.numbering(table, "beam")) is not None or len(levels) >= len(sent.places):
        return column
    book, scores = {*_numbers_in(sent.names), *range(len(sent.names) + 1)}, {}
    for place, label in enumerate(table.labels):
        with suppress(FileError):
            if not (
                label.unit
                or label.has(*schema.SIZES, "level", "time", "sounding", "step", "repeat", "drive")
            ):
                numbers = _beam_numbers(table, place, sent)
                if book >= set(numbers) and (changes := np.count_nonzero(np.diff(numbers))):
                    scores[place] = label.has("beam"), occurrence(numbers).any(), changes
    if not scores or table.labels[place := max(scores, key=scores.__getitem__)].numbers:
        return None
    return schema.guessed(table, place, "beam")


def _beam_numbers(table: DataTable, column: int, sent: Sent) -> Index:
    """(rows,), the numbers in a column, or those of the book's beams that it names."""
    book = dict(zip(sent.names, _numbers_in(sent.names), strict=True))
    book |= {f"{float(name):.15g}": n for name, n in book.items() if name.isdecimal()}
    if table.texts.get(column) and book.keys() >= set(cells := table.cells(column)):
        return np.array([book[cell] for cell in cells])
    return table.whole(column)


def _beams_beside(table: DataTable, columns: list[int]) -> list[int]:
    """Where each power has a column that says whose it is, as in beam_0, rsrp_0, beam_1, rsrp_1."""
    named = table.where(lambda label: label.has("beam", "index") and not label.unit)
    spare = {table.labels[column].numbers: column for column in named if column not in table.uses}
    owners = [spare.get(table.labels[column].numbers, -1) for column in columns]
    if min(owners) < 0:
        return []
    table.use(owners, "beam number", None, "index", "magnitude")
    return owners


def _soundings(table: DataTable, beams: Index, column: int | None, drive: Index | None) -> Index:
    """(rows,), each report's sounding. Unless a column groups them, a beam's repeat starts one."""
    groups = None if column is None else table.kinds(column)
    if groups is not None and groups.max() < len(groups) - 1:
        groups = groups if drive is None else combined(drive, groups)
        rows = np.argsort(np.argsort(np.unique(groups, return_index=True)[1]))[groups]
        check_repeats(table, combined(rows, beams), "report", "sounding")
        return np.asarray(rows)
    turns = occurrence(beams)
    if np.ptp(np.unique(beams, return_counts=True)[1]) > 1 or np.any(np.diff(turns) < 0):
        raise FileError(
            "it has a row for each report, but its rows do not go through the same beams in turn. "
            "Add a column called sounding that numbers them, or give one that meaning in columns"
        )
    return turns


def _go_in_turn(values: Real) -> bool:
    """Whether values run through the same rising whole numbers again and again, as beams do."""
    turn = np.unique(values)
    is_count = 2 < 2 * len(turn) <= len(values) and not np.any(turn % 1) and turn[0] >= 0
    return is_count and np.array_equal(values, np.resize(turn, len(values)))


def _gathered(rows: Index, numbers: Index, levels: Real, count: int, sent: Sent) -> Real:
    if (again := occurrence(combined(rows, numbers)) > 0).any():
        raise FileError(
            f"sounding {rows[again][0]}, counting from 0, reports beam {numbers[again][0]} twice. "
            "Give each sounding a number of its own"
        )
    seen, columns = np.unique(numbers, return_inverse=True)
    grid = gathered(levels, rows, columns, least=[count])
    return _in_order(grid, seen.tolist(), sent, labelled=True)


def _in_order(levels: Real, numbers: list[int] | None, sent: Sent, labelled: bool = False) -> Real:
    """The columns of the beams sent. `numbers` are the log's: the book's own, or a plain count.

    Where reports are `labelled` one by one, a beam that was never heard has no column.
    """
    book, found, levels = _numbers_in(sent.names), set(numbers or ()), without_placeholders(levels)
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
                f"read with a row for each {'report' if labelled else 'sounding'}, it has "
                f"{counted(count, 'beam')}, and not the {len(wanted)} that were sent"
                f"{f' ({listing(wanted, most=12)})' * (len(book) > len(wanted))}. Check that it "
                "belongs to these beams, and give each a column or a number"
            )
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
