"""The report on a set of beams, designed or not."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from pilotbeam import Design, Evaluation, Patterns, Scenario
from pilotbeam._arrays.geometry import SPEED_OF_LIGHT
from pilotbeam._bounds.tolerance import HIGHEST_TOLERANCE_DEG
from pilotbeam._cli.hardware_report import (
    AnalogAdvice,
    book_size,
    chosen_beams,
    conditions,
    hardware_rows,
    table_rows,
)
from pilotbeam._design.fairness import TIE
from pilotbeam._display import excess
from pilotbeam._formats.account import counted
from pilotbeam._scenario import Link

# A label, a figure, and a note on it.
Row = tuple[str, str, str]

_OBJECTIVES = {"aod": "the AoD", "aoa": "the AoA", "joint": "the worse of AoD and AoA"}
_OBJECTIVES["position"] = _OBJECTIVES["aod"]


def degrees(value: float | None) -> str:
    return "unbounded" if value is None or math.isinf(value) else f"{value:.4g}°"


def evaluation(result: Evaluation) -> RenderableType:
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(style="bold", justify="right", no_wrap=True)
    table.add_column(style="dim")
    for section in (_position, _errors, _bounds, _users, _radio, _shape):
        for row in section(result):
            table.add_row(*row)
    chosen = [*chosen_beams(result)]
    if result.rx_weights is not None:
        for label, figure, note in _shape(result._mirror):
            table.add_row(f"Rx {label.lower()}", figure, note)
        chosen += chosen_beams(result._mirror)
    if isinstance(result, Design):
        return Group(_status(result), table, AnalogAdvice(result), *chosen)
    return Group(table, *chosen)


def _status(result: Design) -> Text:
    verdict = {
        "optimal": ("proven optimal", "green"),
        "feasible": ("the best found", "green"),
        "time_limit": ("the best found within the time limit", "yellow"),
        "stalled": ("the best found before the solver stalled", "yellow"),
    }[result.status]
    ends = _beams(result)
    if result.rx_weights is not None:
        ends += f", heard through {_beams(result._mirror)}"
    return Text.assemble((f"{ends}: ", "bold"), verdict)


def _beams(result: Evaluation) -> str:
    if (size := book_size(result.scenario)) is not None:
        return f"{result.beams} of {size} fixed beams"
    hardware = result.scenario.hardware
    kind = f"{hardware.phase_bits}-bit analog" if hardware.phase_bits else hardware.kind
    return f"{counted(result.beams, f'{kind} beam')} for {len(result.weights)} elements"


def _position(result: Evaluation) -> Iterator[Row]:
    if result.bound_m is None:
        return
    if result.scenario.objective == "position":
        own, other = result._position_errors
        note = f"predicted RMSE at worst, with the angle's outliers; {_usual(result)} have "
        note += f"{other:.3g} m, {other / own:.2f}×"
        if isinstance(result, Design) and other < TIE * own:
            note += f", because {_why_behind(result, by_real_error=True, of_position=True)}"
        yield "Position error", f"{own:.3g} m", note
    note = "horizontal, at worst, from angle and delay"
    if result.scenario.objective == "position" and (theirs := result.matched_bound_m):
        note += f"; {_usual(result)} have {theirs:.4g} m, {theirs / result.bound_m:.2f}×"
        if isinstance(result, Design) and theirs < TIE * result.bound_m:
            note += f", because {_why_behind(result, by_real_error=False, of_position=True)}"
    yield "Position bound", f"{result.bound_m:.4g} m", note
    if isinstance(result, Design) and result.lower_bound_m:
        yield "Proven limit", f"{result.lower_bound_m:.4g} m", _gap(result)


def _users(result: Evaluation) -> Iterator[Row]:
    for number, bound in enumerate(result.user_bound_deg):
        own, is_place = result.scenario._alone(number), result.scenario.user[number].position_m
        where = _place(
            np.round(own.tx.azimuth, 1),
            np.round(own.tx.elevation, 1) if np.any(own.tx.elevation) else None,
        )
        level = f"{own.snr_db:g} dB" + " where it is nearest" * bool(is_place)
        yield f"User {number}", degrees(bound), f"its bound {where}, with {level}"


def _errors(result: Evaluation) -> Iterator[Row]:
    scenario, worst, typical = result.scenario, result.predicted_rmse_deg, result.typical_rmse_deg
    subject = f"{_OBJECTIVES[scenario.objective]} {conditions(result)}"
    yield "Worst error", f"{worst:.3g}°", f"predicted RMSE of {subject}"
    yield "Typical error", f"{typical:.3g}°", "the same, over evenly spread angles"
    theirs, usual = result.matched_rmse_deg, result.matched_typical_rmse_deg
    note = f"{theirs / worst:.2f}× the worst error; typically {usual:.3g}°, {usual / typical:.2f}×"
    if isinstance(result, Design) and theirs < TIE * worst:
        note += f"; they err less because {_why_behind(result, by_real_error=True)}"
    elif _has_zones(scenario):
        note += "; they ignore the zones and nulls"
    yield _usual(result).capitalize(), f"{theirs:.3g}°", note
    threshold = result.threshold_snr_db
    if isinstance(scenario.tx, Patterns):
        return
    if math.isfinite(threshold) and scenario.user:
        change = f"{threshold - scenario.snr_db:+.1f} dB"
        yield "Threshold", change, "from each user's SNR; below it, outliers set the error"
    elif math.isfinite(threshold):
        yield "Threshold", f"{threshold:.1f} dB", "below this SNR, outliers set the error"
    else:
        yield "Threshold", "none", "outliers set the error at any SNR"


def _why_behind(result: Design, *, by_real_error: bool, of_position: bool = False) -> str:
    """What in the scenario keeps a design from doing as well as its baseline."""
    scenario, limit = result.scenario, result.scenario.ambiguity.max_correlation
    stated_limit = f"max_correlation = {limit if limit == 'auto' else format(limit, 'g')}"
    automatic = Link(scenario).automatic
    if scenario.objective == "position" and not of_position:
        return "this design is for the position"
    if automatic and not by_real_error:
        return "this design minimises the real error, not the bound"
    reasons = {
        "they ignore the zones and nulls": _has_zones(scenario),
        f"{stated_limit} makes this design minimise the bound, not the real error": (
            by_real_error and not automatic and limit != "auto"
        ),
        f"they ignore {stated_limit}": (limit not in ("auto", 1) and automatic == by_real_error),
        "this design also holds in a fade of fade_db": automatic and scenario.radio.fade_db,
        f'recovery = "{scenario.recovery}" fixes the mix': scenario.recovery != "tolerant",
        "time_limit cut the search short": result.status == "time_limit",
    }
    stated = [reason for reason, holds in reasons.items() if holds]
    return ", and ".join(stated) or "this design minimises the bound, not the real error"


def _has_zones(scenario: Scenario) -> bool:
    return any(each.attenuate or each.null for each in (scenario, scenario.rx) if each)


def _usual(result: Evaluation) -> str:
    return "matched beams" if book_size(result.scenario) is None else "evenly spread beams"


def _bounds(result: Evaluation) -> Iterator[Row]:
    scenario = result.scenario
    theirs, ratio = degrees(result.matched_bound_deg), result.matched_bound_deg / result.bound_deg
    theirs += f", {ratio:.2f}×" if math.isfinite(ratio) and ratio else ""
    if isinstance(result, Design) and ratio < TIE:
        theirs += f", because {_why_behind(result, by_real_error=False)}"
    yield (
        "Bound",
        degrees(result.bound_deg),
        f"Cramér–Rao, at worst; {_usual(result)} have {theirs}",
    )
    if result.bound_spatial_frequency is not None:
        note = "cycles per element; degrees are as at broadside"
        yield "", f"{result.bound_spatial_frequency:.3g}", note
    yield from ((label, degrees(bound), note) for label, bound, note in hardware_rows(result))
    if isinstance(result, Design) and not result.lower_bound_m:
        yield "Proven limit", degrees(result.lower_bound_deg), _gap(result)
    if scenario.rx is not None and scenario.objective in ("aoa", "joint"):
        yield "AoD bound", degrees(result.aod_bound_deg), ""
    if scenario.rx is not None and scenario.objective != "aoa":
        yield "AoA bound", degrees(result.aoa_bound_deg), ""
    if (delay := result.delay_bound_s) is not None:
        squint = Link(scenario).squint / math.pi
        note = f"; beams squint by up to {squint:.2g} beamwidths" * (squint > 0.1)
        yield (
            "Delay bound",
            f"{delay * 1e9:.3g} ns",
            f"{delay * SPEED_OF_LIGHT:.3g} m of path{note}",
        )


def _gap(result: Design) -> str:
    if isinstance(result.scenario.tx, Patterns) and result.rx_weights is None:
        return f"with every beam of the book; the bound is {excess(result.gap)} above it"
    beams = "beams that meet the constraints" if result.lower_bound_constraints else "beams at all"
    if result.scenario._analog:
        beams = "digital " + beams.removesuffix(" at all")
    stated = result.scenario.radio._given().keys() - {"fade_db"}
    radio = ", even on an ideal radio" if stated else ""
    return f"no {beams} do better{radio}; the bound is {excess(result.gap)} above it"


def _radio(result: Evaluation) -> Iterator[Row]:
    radio = result.scenario.radio
    for label, stated, tolerated, unit in [
        ("Phase drift", radio.phase_drift_deg, result.drift_tolerance_deg, "per beam"),
        ("Phase noise", radio.phase_noise_deg, result.phase_noise_tolerance_deg, "rms"),
    ]:
        if tolerated is None:
            continue
        if stated:
            yield label, f"{stated:g}°", f"{unit} is stated, and included in these figures"
        else:
            added = "under 25%" if tolerated > 0.999 * HIGHEST_TOLERANCE_DEG else "25%"
            yield label, f"{tolerated:.2g}°", f"{unit} would add {added} to the typical error"
    near = "0.5 to 3 beamwidths from the path"
    if (errors := result._reflected_errors) is not None:
        own, other = errors
        note = f"simulated RMSE if the scatter is one path, {near}; {_usual(result)} read alike"
        yield "Reflection", f"{own:.3g}°", f"{note} have {other:.3g}°, {other / own:.2f}×"
    elif (level := result.reflection_tolerance_db) is not None:
        yield "Reflection", f"{level:.0f} dB", f"{near}, would add 25% to the typical error"


def _shape(result: Evaluation) -> Iterator[Row]:
    scenario = result.scenario
    if isinstance(scenario.tx, Patterns):
        yield from _quiet(result)
        yield from table_rows(result)
        return
    free = isinstance(result, Design) and scenario.hardware.kind == "digital"
    if free and 1 < result.rank < result.beams and not scenario.radio._given():
        yield "Beams", str(result.beams), f"as few as {result.rank} would reach the same bound"
    else:
        yield "Beams", str(result.beams), f"of rank {result.rank}" * (result.rank < result.beams)
    yield "Gain", f"{result.gain_db:.1f} dB", "of all beams together, at the weakest angle"
    apart, limit = f"{result.resolution_deg:.3g}°", scenario.ambiguity.max_correlation
    if not result.max_correlation:
        yield "Correlation", "none", f"no two angles of the range are {apart} apart"
    elif scenario.radio.report == "complex" or limit != "auto":
        asked = "" if limit in ("auto", 1) else f"; the limit is {limit:g}"
        note = f"the highest between angles {apart} or more apart{asked}"
        yield "Correlation", f"{result.max_correlation:.3f}", note
    yield from _quiet(result)
    if result.table_error_db is not None:
        yield "Table fit", f"{result.table_error_db:.1f} dB", "cross-validated error"


def _quiet(result: Evaluation) -> Iterator[Row]:
    scenario = result.scenario
    for zone, depth in zip(scenario.attenuate, result.attenuation_db, strict=True):
        where = _place(zone.azimuth, zone.elevation)
        yield "Attenuation", f"{depth:.1f} dB", f"{where}; {zone.db:g} dB was asked for"
    ideal = result.table_error_db is None
    for null, depth in zip(scenario.null, result.null_db, strict=True):
        figure = "exact" if depth > 200 and ideal else f"{min(depth, 200):.0f} dB"
        where = _place(null.azimuth, null.elevation)
        where += ", at the carrier" * (scenario.band is not None)
        yield "Null", figure, where + ", on the table's fit" * (not ideal)


def _place(azimuth: ArrayLike, elevation: ArrayLike | None) -> str:
    def span(angles: ArrayLike) -> str:
        return " to ".join(f"{angle:g}°" for angle in dict.fromkeys(np.ravel(angles)))

    return f"at {span(azimuth)}" + ("" if elevation is None else f", elevation {span(elevation)}")
