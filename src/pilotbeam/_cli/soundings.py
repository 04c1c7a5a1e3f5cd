"""From a file of soundings to their estimates, for the commands that take such files."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pilotbeam
from pilotbeam._cli.options import Keys
from pilotbeam._errors import InputError
from pilotbeam._readers import read_soundings
from pilotbeam._readers.soundings.reports import Sent, read_reports
from pilotbeam._scenario.model import FileKeys
from pilotbeam._scenario.rays import sounding_axes


def estimator_flags(
    noise_power: Annotated[
        float | None, Option(help="Of one sample; estimated by default.")
    ] = None,
    paths: Annotated[
        str, Option(metavar="auto|N", help="How many paths to fit; by default as many as show.")
    ] = "auto",
    main: Annotated[
        str, Option(metavar="strongest|first", help="The path to report; first needs a band.")
    ] = "strongest",
    user: Annotated[
        int | None, Option(metavar="N", help="Search only this user's range. They count from 0.")
    ] = None,
) -> Keys:
    """The arguments of `estimate` that the flags set."""
    return locals() | {"paths": int(paths) if paths.isdecimal() else paths}


def estimates_of(
    beams: pilotbeam.Evaluation, path: Path, pilots: Path | None, file: Keys, wanted: Keys
) -> pilotbeam.Estimates:
    received, symbols = _received(beams, path, pilots, FileKeys(**file))
    return pilotbeam.estimate(beams, received, pilots=symbols, **wanted)


def _received(
    beams: pilotbeam.Evaluation, path: Path, pilots: Path | None, keys: FileKeys
) -> tuple[Any, Any]:
    """The samples or the power reports in a file, and any pilots."""
    scenario = beams.scenario
    if scenario.radio.report == "complex":
        axes = sounding_axes(beams._link, beams.beams).items()
        return read_soundings(path, pilots, keys, {k.split()[-1][:-1]: size for k, size in axes})
    if pilots is not None:
        raise InputError("--pilots: power reports cannot be despread. Leave it out.")
    pairs = beams._link.chains * beams.beams
    sent = Sent(range(pairs), list(map(str, range(pairs))), scenario.radio.report == "power_db")
    if scenario._book is not None and beams.selected is not None and pairs == beams.beams:
        sent = sent._replace(places=beams.selected.tolist(), names=scenario._book.names)
    reports = read_reports(path, keys, sent)
    # A table has a column for each pair, in the order of the time slots.
    in_rows = pairs > beams.beams and reports.shape[-1] == pairs
    return reports.reshape(-1, pairs // beams.beams, beams.beams) if in_rows else reports, None
