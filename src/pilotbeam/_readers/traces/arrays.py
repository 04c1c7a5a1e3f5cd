"""Paths held as arrays: of (steps, paths), or with the axes and names of Sionna RT and DeepMIMO."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pilotbeam._formats.account import FileError, applied, doubt, listing, note
from pilotbeam._formats.containers import Arrays, arrays_of, json_values, numeric
from pilotbeam._formats.loading import label_of, passed_over, require_read, table_from_arrays
from pilotbeam._formats.options import renamed
from pilotbeam._formats.source import check_size, kind_of, reading, unpacking
from pilotbeam._formats.table import DataTable
from pilotbeam._readers.columns.frequencies import hertz
from pilotbeam._readers.columns.schema import is_direction, is_value
from pilotbeam._readers.traces.paths import Link, Trace
from pilotbeam._types import Complex

_DEEPMIMO = {"power": "power_db", "phase": "phase_deg", "aod_az": "aod_deg", "aoa_az": "aoa_deg"}
_DEEPMIMO |= {"aod_el": "aod_zenith_deg", "aoa_el": "aoa_zenith_deg"}
_SIONNA = {name: f"{name}_rad" for name in ("phi_t", "theta_t", "phi_r", "theta_r")}
_SCENARIO_FILE = re.compile(r"([a-z_]+?)_(t\d+_tx\d+)_r(\d+)\.(?:npz|npy|mat)")


class Traced(NamedTuple):
    arrays: Arrays
    has_propagation: bool | None = True
    """Whether the gains include the propagation phase, or None if the arrays do not show it."""
    frequency_hz: float | None = None
    link: Link | None = None  # if it is still to be chosen


def table_of_paths(arrays: Arrays) -> DataTable | Arrays:
    """A table with a row for each step and path. A vector belongs to the steps or to the paths."""
    gains = _gains(arrays)
    is_matrix = any(gain.squeeze().ndim > 1 or gain.dtype == object for gain in gains)
    if not is_matrix and (any(map(_is_clock, arrays)) or all(gain.ndim < 2 for gain in gains)):
        return arrays  # They are such a table's columns already.
    arrays = {name: _padded(array) for name, array in arrays.items()}
    require_read(arrays)
    arrays = {name: _matrix(array) for name, array in numeric(arrays).items()}
    gain = max(_gains(arrays), key=np.size)
    if gain.ndim > 2:
        raise FileError(
            f"its gains have shape {gain.shape}. Keep one link and one antenna at each end, which "
            "leaves (steps, paths)"
        )
    clocks = [name for name in arrays if _is_clock(name) and arrays[name].squeeze().ndim == 1]
    # A clock shows which way the matrices lie.
    if clocks and arrays[clocks[0]].size == gain.shape[1] != gain.shape[0]:
        arrays, gain = {name: array.T for name, array in arrays.items()}, gain.T
    steps, paths = gain.shape
    columns, others = {}, {}
    for name, array in arrays.items():
        if array.shape == gain.shape:
            columns[name] = array.ravel()
        elif array.size == steps and (name in clocks or steps != paths):
            columns[name] = np.repeat(array, paths)
        elif array.size == paths != steps or (array.size == 1 and label_of(name).is_known):
            columns[name] = np.resize(array, gain.size)
        elif label_of(name).has("departure", "arrival", "delay", "phi", "theta", "phase") and (
            not label_of(name).has("position")
        ):
            raise FileError(
                f'the array "{name}" has shape {array.shape}, and the gains {gain.shape}. '
                "Give each as (steps, paths)"
            )
        else:
            others[name] = array
    passed_over(others)
    if not any(map(_is_clock, columns)):
        columns["step"] = np.repeat(np.arange(steps), paths)
    note("arrays of (steps, paths)")
    table = table_from_arrays(columns)
    return replace(table, lines=np.repeat(np.arange(1, steps + 1), paths), line_word="step")


def _is_clock(name: str) -> bool:
    return label_of(name).has("step", "time") or name == "t"


def _gains(arrays: Arrays) -> list[Complex]:
    return [a for name, a in arrays.items() if np.iscomplexobj(a) or is_value(label_of(name))]


def _padded(array: Complex) -> Complex:
    """Lists of different lengths, one for each step, as a matrix with NaN for no path."""
    if array.dtype != object or not all(isinstance(row, list) for row in array.flat):
        return array
    widest = max(map(len, array.flat), default=0)
    check_size(values=array.size * widest)
    try:
        return np.array([row + [None] * (widest - len(row)) for row in array.flat], dtype=float)
    except (TypeError, ValueError):
        return array


def _matrix(array: Complex) -> Complex:
    """Without the axes of one link and one antenna, which lie between the steps and the paths."""
    if array.ndim > 2 and array.size == len(array) * array.shape[-1]:
        return array.reshape(len(array), -1)
    return np.atleast_2d(np.squeeze(array) if array.ndim > 2 else array)


def of_tracer(arrays: Arrays, link: Link | None) -> Traced | None:
    """The arrays of one link, if both their names and their values are those of a known tool."""
    own = {name.rpartition(".")[2]: array for name, array in numeric(arrays).items()}
    rest = {name: a for name, a in arrays.items() if name.rpartition(".")[2] not in own}
    if _DEEPMIMO.keys() <= own.keys() and any(np.any(own[k] > 90) for k in ("aod_el", "aoa_el")):
        note("DeepMIMO's conventions")
        return Traced(renamed(own, _DEEPMIMO) | rest, None, link=link)
    if {"a_real", "a_imag", "phi_t"} <= own.keys():
        own["a"] = np.stack([own.pop("a_real"), own.pop("a_imag")])
    # Under other names, gains with more axes than their angles show where they come from.
    gains = [k for k, a in own.items() if np.iscomplexobj(a) and a.ndim > 4]
    angles = [k for k, a in own.items() if a.ndim > 2 and is_direction(label_of(k))]
    names = [(a, phi) for a in gains for phi in angles if own[a].ndim > own[phi].ndim]
    if not (names := [("a", "phi_t")] if {"a", "phi_t"} <= own.keys() else names):
        return None
    note("Sionna's conventions")
    traced = _by_position(own, *names[0], link)
    in_radians = not any(np.any(np.abs(own[k]) > 3.1416) for k in _SIONNA if k in own)
    return traced._replace(arrays=renamed(traced.arrays, _SIONNA if in_radians else {}) | rest)


def _by_position(arrays: Arrays, gain: str, angle: str, link: Link | None) -> Traced:
    """Sionna's arrays cut down to (steps, paths), by the position of each axis.

    `cir()` gives (rx, rx antennas, tx, tx antennas, paths, time). `paths.a` has no time and no
    propagation, and is a pair of real and imaginary parts. Angles and delays may lack the antennas.
    A batch, or a stack of results, adds a first axis to all.
    """
    a, angles = arrays[gain], arrays[angle]
    stacked = int(angles.ndim in (4, 6) and a.ndim > 5)
    pair = int(stacked and a.shape[:3] == (len(angles), 2, angles.shape[1]))
    if is_pair := np.isrealobj(a) and a.ndim > angles.ndim and a.shape[pair] == 2:
        a = a.take(0, pair) + 1j * a.take(1, pair)
    if a.ndim == 3 and a.shape == angles.shape:
        a = a[:, None, :, None]
    has_time, given = a.ndim - stacked == 6, a
    a = a.reshape((1,) * (1 - stacked) + a.shape + (1,) * (not has_time))
    nodes = a[:, :, 0, :, 0, :, 0].size if a.ndim == 7 else 0
    if not nodes or angles.size not in (nodes, a[..., 0].size):  # cut down by hand
        is_in_time = given.ndim == 2 and angles.shape == given.shape[:1] != given.shape[1:] != (1,)
        if given.ndim == 1 < given.size and not any(map(_is_clock, arrays)):
            doubt("its gains are one vector, read as one step. If it has more, keep all its axes")
        arrays[gain] = np.atleast_2d(given.T if is_in_time else given)
        return Traced(arrays, False if is_pair else None, link=link)
    batch, receivers, rx_antennas, transmitters, tx_antennas, paths, times = a.shape
    is_route, (tx, rx) = batch == times == 1, link or (0, 0)
    choices = f"tx from 0 to {transmitters - 1} and rx from 0 to {0 if is_route else receivers - 1}"
    if not (0 <= tx < transmitters and 0 <= rx < (1 if is_route else receivers)):
        route = ", since its receivers are the steps of one route" * (is_route and receivers > 1)
        raise FileError(f"it has no such link. Set link to TX:RX, with {choices}{route}")
    if not link and transmitters * (1 if is_route else receivers) > 1:
        doubt(f"it has several links, and 0 → 0 is read. Set link to TX:RX, with {choices}")
    if is_route and receivers > 1:
        note("its receivers as the steps of a route")
    if rx_antennas * tx_antennas > 1:
        note(f"the first of {tx_antennas} transmit and of {rx_antennas} receive antennas")
    arrays[gain], lone = a, (batch, receivers, 1, transmitters, 1, paths)
    for name, array in arrays.items():
        is_per_path = name in (*_SIONNA, "tau") or array.shape == angles.shape
        if name == gain or (is_per_path and array.size in (nodes, a.size // times)):
            shape = lone if array.size == nodes else a.shape[:6]
            whole = np.broadcast_to(array.reshape(*shape, -1), a.shape)
            one = whole[:, slice(None) if is_route else slice(rx, rx + 1), 0, tx, 0]
            arrays[name] = one.swapaxes(2, 3).reshape(-1, paths)
    # Before version 1, which had batches, `paths.a` had a time axis too.
    return Traced(arrays, False if is_pair and not has_time else (has_time and not stacked) or None)


def is_scenario(path: Path) -> bool:
    """Whether this is a folder, which DeepMIMO's scenarios are, or one of a scenario's files."""
    return path.is_dir() or (path.is_file() and _SCENARIO_FILE.fullmatch(path.name) is not None)


def of_scenario(path: Path, link: Link | None) -> Traced:
    """One transmitter and one set of receivers, with a step for each receiver."""
    folder, links = path if path.is_dir() else path.parent, dict[tuple[str, int], dict[str, Path]]()
    for file in sorted(folder.iterdir()):
        if name := _SCENARIO_FILE.fullmatch(file.name):
            links.setdefault((name[2], int(name[3])), {})[name[1]] = file
    senders = sorted({tx for tx, _ in links})
    sets: dict[Link, dict[str, Path]]
    sets = {(senders.index(tx), rx): files for (tx, rx), files in links.items()}
    if not sets:
        raise FileError(
            "it is a folder without DeepMIMO's files, such as power_t000_tx000_r001.npz. "
            "Name a file, or the folder of one scenario"
        )
    # Base stations may be receivers too, but the users are more.
    sizes = {key: min(files.values()).stat().st_size for key, files in sets.items()}
    chosen = link or min(sets, key=lambda k: (path not in sets[k].values(), k[0], -sizes[k]))
    choices = listing(f"{tx}:{rx}" for tx, rx in sets)
    if chosen not in sets:
        raise FileError(f"it has no such link. Set link to one of {choices}")
    if absent := [name for name in _DEEPMIMO if name not in sets[chosen]]:
        raise FileError(f"it is DeepMIMO's, without the files of {listing(absent)}. Copy them too")
    if len(sets) > 1 and path.is_dir() and not link:
        doubt(f"it has the links {choices}, and {chosen[0]}:{chosen[1]} is read. Choose with link")
    arrays = {}
    for key in sorted(sets[chosen].keys() & {*_DEEPMIMO, "delay", "rx_pos"}):
        with reading(sets[chosen][key]) as file:
            held = arrays_of(file, kind_of(file))
            arrays[key] = np.atleast_2d(held.get(key, next(iter(held.values()), np.empty(0))))
    note(f"DeepMIMO's link {chosen[0]}:{chosen[1]}, with a step for each receiver")
    moves = np.linalg.norm(np.diff(arrays.pop("rx_pos", np.zeros((1, 3))), axis=0), axis=1)
    if moves.size and moves.max() > 5 * np.median(moves):
        doubt("its receivers jump, as from row to row of a grid. Save only the rows of one route")
    made: dict[str, Any] = {}
    if (file := folder / "params.json").is_file():
        with reading(file), unpacking("DeepMIMO's parameters"):
            made = next(json_values(file)).get("rt_params", {})
    # DeepMIMO keeps the phase of Sionna's `paths.a`. Other tracers' phases are whole.
    tracer = str(made.get("raytracer_name", "")).lower()
    carrier = made.get("frequency") if isinstance(made.get("frequency"), int | float) else None
    return Traced(renamed(arrays, _DEEPMIMO), "sionna" not in tracer if tracer else None, carrier)


def delayed(trace: Trace, traced: Traced, carrier_hz: float | None, usual: float | None) -> Trace:
    """With the propagation phase, if it is known or seen to be missing, or `carrier_hz` says so.

    Without it, the strongest paths of a ray tracer are mostly real: their own phase is 0 or π.
    """
    if traced.has_propagation or trace.delay_s is None:
        return trace
    applied("carrier_hz")
    strongest = np.arange(len(trace.gain)), np.abs(trace.gain).argmax(axis=1)
    gains = trace.gain[strongest][trace.delay_s[strongest] > 0]
    are_real = 2 * np.sum(np.abs(gains.imag) < 1e-3 * np.abs(gains)) > len(gains)
    if traced.has_propagation is None and not (carrier_hz or are_real):
        return trace
    if not (carrier_hz := carrier_hz or traced.frequency_hz or usual):
        doubt("its gains lack the propagation phase. Set carrier_hz to the frequency of the trace")
        return trace
    note(f"the propagation phase at {hertz(carrier_hz)} added")
    return replace(trace, gain=trace.gain * np.exp(-2j * np.pi * carrier_hz * trace.delay_s))
