"""A C header with the beams and their estimator: the tables and constants for `estimator.h`."""

import math
import re
import textwrap
from importlib.resources import files
from typing import Any

import numpy as np

from pilotbeam._arrays import SineRegion
from pilotbeam._core import Noise
from pilotbeam._core.prior import NEAR_TIE
from pilotbeam._core.search import Search
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import normalised, power
from pilotbeam._design.evaluation import Evaluation
from pilotbeam._errors import InputError
from pilotbeam._estimation.flags import _FALSE_ALARM, _FALSE_DETECTION
from pilotbeam._estimation.serving import Serving
from pilotbeam._types import Real

_LANES, _MOST_BYTES = 8, 2**24
# The spline's error, against the sounding's size, stays below noise that is 90 dB down.
_TOLERANCE = 1e-5
# The six quintic B-splines that reach into a cell, as columns, from the highest power down.
_BASIS = np.array([
    [-1, 5, -10, 10, -5, 1], [5, -20, 30, -20, 5, 0], [-10, 20, 0, -20, 10, 0],
    [10, 20, -60, 20, 10, 0], [-5, -50, 0, 50, 5, 0], [1, 26, 66, 26, 1, 0],
]) / 120  # fmt: skip
_LISTS = ("channel", "element", "phase_code", "gain_code", "selected", "selected_names", "weights")


def check_header(beams: Evaluation) -> None:
    """Refuse what the C estimator cannot serve."""
    link = beams._link
    for refused, reason, remedy in [
        (link.scenario._swept, "a receiver that sweeps beams", "Remove rx.beams"),
        (link.chains > 1, f"{link.chains} receive chains", "Remove [rx] or set rx.rf_chains = 1"),
        (link.band is not None, "a band of subcarriers", "Remove [band]"),
        (link.scenario.radio.polarisations > 1, "two polarisations", "Remove radio.polarisations"),
        (link.shared, "[[user]]", "Evaluate the weights over one user's range and export that"),
        (beams.beams < 2, "one beam, which gives no AoD", "Use two beams or more"),
    ]:
        if refused:
            raise InputError(
                "A C header finds the AoD in one range from one sample for each beam, but this "
                f"scenario has {reason}. {remedy}, or write the weights alone as .csv or .json."
            )


def header(beams: Evaluation, contents: dict[str, Any], stem: str) -> str:
    """For the beams as they are sent, with the weights, codes or list that `contents` holds."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", stem)
    name = name if name[:1].isalpha() else f"beams_{name}"
    listed = {key: np.transpose(contents[key]) for key in _LISTS if key in contents}
    if "weights" in listed:
        listed["weights"] = np.stack([listed["weights"].real, listed["weights"].imag], axis=2)
    constants, tables = _model(beams)
    constants["TABLE_BYTES"] = size = sum(4 * np.size(table) for table in tables.values())
    constants["KEPT"] = ", ".join(f"(void)${key}" for key in listed)
    about = [f'Written by pilotbeam, for radio.report = "{beams.scenario.radio.report}".']
    about += [contents[key] for key in ("codes_convention",) if key in contents]
    if "weights" in listed:
        about.append(
            re.sub("Rows are .*? beams", "They are [beam][element][re, im]", contents["convention"])
        )
    lines = [f"#define ${k} {v if k == 'KEPT' else _literal(v)}" for k, v in constants.items()]
    for key, table in (listed | tables).items():
        table = np.asarray(table)
        kind = {"f": "float", "U": "char *const"}.get(table.dtype.kind, "int")
        shape = "".join(f"[{size}]" for size in table.shape)
        lines.append(f"static const {kind} ${key}{shape} = {_literal(table.tolist())};")
    comment = "\n * ".join(line for text in about for line in textwrap.wrap(text, 94))
    template = files(__package__).joinpath("estimator.h").read_text("ascii")
    title = f"$estimate takes {beams.beams} beams, and its tables hold {size:,} bytes."
    text = f"/* {title}\n * {comment} */\n" + template.replace("/* TABLES */", "\n".join(lines))
    return text.replace("$", f"{name}_")


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return (
            "{" + (",\n" if isinstance(value[0], list) else ", ").join(map(_literal, value)) + "}"
        )
    if isinstance(value, str):  # nothing but letters and digits stands for itself
        codes = value.encode(errors="replace")
        return '"' + "".join(chr(c) if bytes([c]).isalnum() else f"\\{c:03o}" for c in codes) + '"'
    if isinstance(value, float):
        return f"{np.float32(np.clip(value, -1e37, 1e37) * (abs(value) > 1e-37))!s}f"
    return str(int(value))


def _model(beams: Evaluation) -> tuple[dict[str, Any], dict[str, Any]]:
    """The constants and tables, from the same signal, noise and grid that `estimate` has."""
    from scipy.special import gammainccinv

    link, count = beams._link, beams.beams
    signal, noise = link.through(beams.weights)
    search, end, radio = Search(signal, noise), signal.ends["aod"], noise.radio
    prior, region, angles = search.prior, end.region, end.region.dimension
    values = prior.grids[0].jets[:, 0]
    unit, units = float(np.sqrt(power(values).mean())), normalised(values)
    parts = [units.real, units.imag, np.abs(units)][: 2 + bool(radio.phase_noise)]
    grid = np.stack([np.abs(values) / unit] if radio.reports_power else parts, axis=2)
    spline = _spline(signal, noise, unit)
    dimensions, tries = noise.mimicry(count, search.places)
    drifts = math.ceil(radio.drift * (count - 1))
    floor = np.broadcast_to(radio.floor, count)
    powers, usual = np.abs(values) ** 2 / (radio.follows or 1), float(floor.mean())
    redundancy = 1.0
    if link.book_beams is not None and beams.selected is not None:
        redundancy = Serving(link.book_beams).redundancy(noise, beams.selected)
    constants = {
        "BEAMS": count,
        "ELEMENTS": len(beams.weights),
        "ANGLES": angles,
        "POWER": radio.reports_power,
        "DECIBELS": radio.report == "power_db",
        "WHITE": noise.perfect,
        "CUSPS": noise.loses_signs,
        "LEAKS": radio.leaks,
        "DRIFTS": drifts,
        "DRIFT_PRIOR": 3 / (8 * radio.drift**2) if drifts else 0.0,
        "JITTER": float(radio.phase_noise),
        "STEP": float(radio.report_step),
        "TRUNCATES": radio.truncates,
        "LAST_STEP": math.exp(radio.report_step / 4 - radio.report_span + 1e-5),
        "CENSORS": radio.censors(count),
        "NOISE_GAIN": 1.0 if link.whitening is None else 1 / abs(link.whitening.item()),
        "USUAL_ENERGY": link.snr * abs(signal.scale * unit) ** 2 + count,
        "DEPTH": bool(radio.follows) / float(np.median(powers.max(axis=1))),
        "FLOOR": usual,
        "TABLE_FLOOR": usual * radio.table_noise,
        "FLATTEST": float(np.max(powers.min(axis=1) / (powers.max(axis=1) + 1e-300))),
        "FLOOR_SHARE": usual / float(usual + np.median(powers.min(axis=1)) + 1e-300),
        "LEVEL": usual and unit**2 / (usual * radio.follows),
        "FADING": float(radio.fading),
        "REDUNDANCY": float(redundancy),
        "NEAR_TIE": NEAR_TIE,
        "CHANCE": float(gammainccinv(dimensions / 2, _FALSE_DETECTION / tries)),
        "LEAST_SPARE": min(max(min(radio.strongest or count, count) - 1 - angles, 0), 1),
        "BLUR": (1 - prior.loss) / count + noise.leaked_share(count),
        "LOSS": 1 - 0.999 * prior.loss * (0.9 if drifts else 1),
        "SINE": isinstance(region, SineRegion),
        "BROADSIDE": float(getattr(region, "broadside", 0)),
        "BLOCKS": -(-len(grid) // _LANES),
        "PARTS": grid.shape[2],
        "WIDTH": spline.shape[2],
    }
    tables = {
        "middle": [*region.centre, region.elevation][:2],
        "half": [radio.drift, *region.width / 2, 0][:3],
        "reach": [2 * radio.drift / max(drifts, 1), *prior.reach[0], 0][:3],
        "beamwidth": [*end.beamwidth, 0][:2],
        "label_variance": np.square([*radio.angle_error, 0][:2]),
        "points": [*prior.shapes[0], 1][:2],
        "cells": np.maximum(np.subtract(spline.shape[:2], 5), 0),
        "variance": np.broadcast_to(radio.report_variance, count),
        "floor": floor / usual if floor.all() else np.ones(count),
        "allowed": gammainccinv(np.arange(2 * count).clip(1) / 2, _FALSE_ALARM),
        "basis": _padded(_BASIS),
        "grid": np.moveaxis(_padded(grid.T).T.reshape(-1, _LANES, *grid.shape[1:]), 1, 3),
        "spline": spline,
    }
    return constants, tables


def _spline(signal: Signal, noise: Noise, unit: float) -> Real:
    """The coefficients of the coarsest spline that holds the responses and what leaks."""
    end = signal.ends["aod"]
    columns = 2 * end.outputs * (1 + noise.radio.leaks * (end.outputs + 1))
    for density in (1.5, 2, 3, 4, 6, 8, 12):
        cells = np.ceil(end.cells * density).astype(int)
        if (size := 4 * columns * np.prod(cells + 5)) > _MOST_BYTES:
            raise InputError(
                f"The C estimator's table would take over {size / 1e6:.0f} MB. Narrow the range, "
                "use fewer beams, or leave element errors and scatter out of [radio]."
            )
        points = end.region.grid(shape := tuple(2 * cells + 7))
        exact = end.values(points) / unit
        if (leak := signal.leak(noise, 0, points)) is not None:
            pairs = np.stack(np.broadcast_arrays(leak.circular, leak.pseudo), axis=3)
            pairs = pairs[:, np.tri(end.outputs, dtype=bool)].reshape(len(pairs), -1) / unit**2
            exact = np.hstack([exact, np.broadcast_to(pairs, (len(exact), pairs.shape[1]))])
        fitted = table = exact = np.ascontiguousarray(exact).view(float).reshape(*shape, -1)
        for axis, count in enumerate(cells):
            places = np.linspace(0, count, shape[axis])
            first = np.minimum(places.astype(int), count - 1)
            basis, taps = np.zeros((len(places), count + 5)), np.vander(places - first, 6) @ _BASIS
            np.put_along_axis(basis, first[:, None] + np.arange(6), taps, axis=1)
            solve = np.linalg.pinv(basis)
            table = np.moveaxis(np.tensordot(solve, table, (1, axis)), 0, axis)
            fitted = np.moveaxis(np.tensordot(basis @ solve, fitted, (1, axis)), 0, axis)
        error = np.sqrt(np.mean(power(fitted - exact)))
        if error < _TOLERANCE + 0.003 * np.sqrt(np.min(noise.radio.report_variance)):
            break
    return _padded(table.reshape(len(table), -1, columns))


def _padded(table: Real) -> Real:
    """With zeros up to a whole number of vectors along the last axis."""
    return np.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, -table.shape[-1] % _LANES)])
