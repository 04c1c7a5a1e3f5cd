"""Soundings of given paths, as the scenario's radio would record them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays.geometry import phasors
from pilotbeam._design.evaluation import Evaluation, checked_beams
from pilotbeam._errors import InputError
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._scenario.rays import Rays, as_given, sounded, sounding_axes
from pilotbeam._scenario.values import broadcast_numbers, checked, whole
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex


def simulate(
    beams: Evaluation,
    aod_deg: ArrayLike,
    *,
    aod_elevation_deg: ArrayLike | None = None,
    aoa_deg: ArrayLike | None = None,
    aoa_elevation_deg: ArrayLike | None = None,
    delay_s: ArrayLike | None = None,
    reflection: Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]] | None = None,
    snr_db: ArrayLike | None = None,
    seed: int | None = None,
) -> Complex:
    """One sounding for each angle, at unit noise power: shape (count, rx chains, beams).

    Each has its own path phase, noise and errors of the radio, and its own drift, evenly spread
    within the limit. They are complex samples or power reports, as `estimate` takes them. A band
    adds a last axis of subcarriers, and two polarisations an axis after the first.

    Args:
        beams: from `design`, `load_design` or `evaluate`.
        aod_deg: the path's azimuths. Every other argument is one number, or one for each.
        aod_elevation_deg, aoa_deg, aoa_elevation_deg: by default the middle of the scenario's.
        delay_s: with a band, the path's delay; 0 by default.
        reflection: another path, or a list of them. Each has `gain_db`, over the main path's, and
            any of the angles and the delay in which it differs. Its phase is random.
        snr_db, seed: by default the scenario's. With users, the default SNR and elevation are
            those of the one who is nearest in direction.
    """
    scenario = checked_beams(beams).scenario
    link, tx, rx = beams._link, scenario.tx, scenario.rx
    receiver = rx or tx
    path: dict[str, Any] = {
        "aod_deg": aod_deg,
        "aod_elevation_deg": aod_elevation_deg,
        "aoa_deg": aoa_deg,
        "aoa_elevation_deg": aoa_elevation_deg,
        "delay_s": delay_s,
    }
    others = _reflections(reflection, path)
    for each in (path, *others):
        if rx is None and not (each.get("aoa_deg") is each.get("aoa_elevation_deg") is None):
            raise InputError(
                "aoa_deg: the scenario has one receive antenna. Add [rx], or leave it out."
            )
        if link.band is None and each.get("delay_s") is not None:
            raise InputError("delay_s: a delay needs subcarriers. Add [band], or leave it out.")
    usual = {"aod_elevation_deg": tx.elevation, "aoa_deg": receiver.azimuth, "delay_s": 0.0}
    usual["aoa_elevation_deg"] = receiver.elevation
    path |= {name: np.mean(middle) for name, middle in usual.items() if path[name] is None}
    given = path | {"snr_db": scenario.snr_db if snr_db is None else snr_db}
    for i, other in enumerate(others):
        given |= {
            f"reflection[{i}].{name}": other.get(name, path.get(name))
            for name in [*path, "gain_db"]
        }
    columns = np.array(broadcast_numbers(given)).reshape(1 + len(others), 6, -1).transpose(1, 2, 0)
    angles, delays, levels = np.radians(columns[:4]), columns[4], columns[5]
    spots = link.tx.region.toward(*angles[:2, :, 0])
    if link.shared and aod_elevation_deg is None:
        angles[1] = link.tx.region.clip(spots)[:, 1:2] + angles[1] - angles[1, :, :1]
    if snr_db is None:
        levels[:, 0] += 20 * np.log10(link.tx.region.strengths(spots))
    levels[:, 1:] += levels[:, :1]
    if np.abs(levels).max(initial=0) > 300:
        raise InputError("snr_db: give decibels from -300 to 300.")
    seed = checked("seed", scenario.seed if seed is None else seed, whole(0, 2**63))
    rng = np.random.default_rng(seed)

    def draw(part: slice) -> Complex:
        gains = 10 ** (levels[part] / 20) * phasors(2 * np.pi * rng.random(levels[part].shape))
        rays = Rays(
            gains * np.sqrt(link.unit_snr), angles[:2, part], angles[2:, part], delays[part]
        )
        return as_given(link, sounded(link, rng, beams.weights, rays))

    shape = tuple(sounding_axes(link, beams.beams).values())
    size = max(link.tx.outputs, int(np.prod(shape))) * (1 if link.band is None else 8)
    chunk = max(CHUNK_VALUES // (size * levels.shape[1]), 1)
    with single_threaded():
        parts = [draw(slice(i, i + chunk)) for i in range(0, len(levels), chunk)]
    none = np.zeros((0, *shape), float if link.radio.reports_power else complex)
    return np.concatenate([none, *parts])


def _reflections(given: Any, path: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    listed = list(given) if isinstance(given, list | tuple) else [given] * (given is not None)
    for each in listed:
        if not (isinstance(each, Mapping) and {"gain_db"} <= each.keys() <= {"gain_db", *path}):
            raise InputError(
                'reflection: give a dict such as {"gain_db": -6, "aod_deg": 7}. It needs gain_db, '
                f"and may have {', '.join(path)}."
            )
    return listed
