"""Soundings of given paths, as the scenario's radio would record them."""

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays.geometry import phasors
from pilotbeam._design.evaluation import Evaluation, checked_beams
from pilotbeam._errors import InputError
from pilotbeam._limits import CHUNK_VALUES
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
    snr_db: ArrayLike | None = None,
    seed: int | None = None,
) -> Complex:
    """One sounding for each angle, at unit noise power: shape (count, rx chains, beams).

    Each has its own path phase, noise and errors of the radio, and its own drift, evenly spread
    within the limit. They are complex samples or power reports, as `estimate` takes them.

    Args:
        beams: from `design`, `load_design` or `evaluate`.
        aod_deg: the path's azimuths. Every other argument is one number, or one for each.
        aod_elevation_deg, aoa_deg, aoa_elevation_deg: by default the middle of the scenario's.
        snr_db, seed: by default the scenario's.
    """
    scenario = checked_beams(beams).scenario
    link, tx, rx = beams._link, scenario.tx, scenario.rx
    if rx is None and not (aoa_deg is None and aoa_elevation_deg is None):
        raise InputError(
            "aoa_deg: the scenario has one receive antenna. Add [rx], or leave it out."
        )
    given = {
        "aod_deg": aod_deg,
        "aod_elevation_deg": aod_elevation_deg,
        "aoa_deg": aoa_deg,
        "aoa_elevation_deg": aoa_elevation_deg,
        "snr_db": snr_db,
    }
    receiver = rx or tx
    usual = [None, tx.elevation, receiver.azimuth, receiver.elevation, scenario.snr_db]
    pairs = zip(given.items(), usual, strict=True)
    *angles, levels = broadcast_numbers(
        {
            name: np.mean(u) if value is None and u is not None else value
            for (name, value), u in pairs
        }
    )
    if np.abs(levels).max(initial=0) > 300:
        raise InputError("snr_db: give decibels from -300 to 300.")
    seed = checked("seed", scenario.seed if seed is None else seed, whole(0, 2**63))
    rng = np.random.default_rng(seed)

    def draw(part: slice) -> Complex:
        gains = 10 ** (levels[part] / 20) * phasors(2 * np.pi * rng.random(len(levels[part])))
        gains *= np.sqrt(link.unit_snr)
        arriving = None
        if rx is not None and link.rx is not None:
            arriving = rx.response(angles[2][part], angles[3][part])
            arriving = arriving if link.rx.weights is None else arriving @ link.rx.weights
            arriving = arriving[:, None]
        leaving = tx.response(angles[0][part], angles[1][part])
        return link.draw(rng, beams.weights, gains[:, None], leaving[:, None], arriving)

    chunk = max(CHUNK_VALUES // max(link.tx.outputs, link.chains * beams.beams), 1)
    with single_threaded():
        parts = [draw(slice(i, i + chunk)) for i in range(0, max(len(levels), 1), chunk)]
    return link.recorded(np.concatenate(parts))
