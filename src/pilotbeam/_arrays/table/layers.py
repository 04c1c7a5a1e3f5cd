"""A table with several frequencies: the fit of each, joined so that they can be interpolated.

Between frequencies an element's phase turns mostly by its position and by a delay that all elements
share. With both taken out, what is left varies slowly.
"""

from dataclasses import replace

import numpy as np

from pilotbeam._arrays.region import Region
from pilotbeam._arrays.table.fit import FittedTable, Layer
from pilotbeam._types import Complex, Real

# Rows whose phases agree with their fit's this well have one phase reference.
_COHERENT = 0.9


def layered(
    own: FittedTable, others: dict[float, tuple[FittedTable, Real, Complex]], region: Region
) -> FittedTable:
    """The fit at the table's own frequency, with those at all of its frequencies as layers.

    Args:
        others: by frequency over its own, rising and with 1 among them: the fit, and its rows'
            azimuths and elevations in radians and their responses.
    """
    probes = region.directions(region.grid((16, 4)))
    levels, phases, steady = {}, [], True
    for scale, (fit, angles, rows) in others.items():
        beyond = region.beyond(angles).max(axis=1).clip(min=0)
        near = beyond <= np.sort(beyond)[:8][-1] + 1e-8
        fitted = fit.response(*angles[near].T)[:, 0] * ~np.isnan(rows[near])
        overlaps = np.vecdot(fitted, np.nan_to_num(rows[near]))
        levels[scale] = np.abs(overlaps).sum() / np.vdot(fitted, fitted).real
        steady &= bool(overlaps.sum().real > _COHERENT * np.abs(overlaps).sum())
        phases.append(np.angle(np.vdot(own.at(scale).response(*probes), fit.response(*probes))))
    # A measurement whose phase wanders from row to row says nothing of the shared delay.
    turns = np.unwrap(phases) * steady
    turns -= turns[list(others).index(1.0)]
    each = zip(others.items(), phases, turns, strict=True)
    layers = [
        Layer(scale, fit.spline, levels[scale] / levels[1.0] * np.exp(-1j * phase), turn)
        for (scale, (fit, _, _)), phase, turn in each
    ]
    return replace(own, layers=tuple(layers))
