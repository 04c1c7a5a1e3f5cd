"""Element patterns, as field amplitudes of an element that faces azimuth 0 on the horizon.

Each function takes azimuth and elevation in radians and returns the amplitude with its two
derivatives, stacked along a new last axis.
"""

from collections.abc import Callable

import numpy as np

from pilotbeam._types import Real

Pattern = Callable[[Real, Real], Real]


def cosine(azimuth: Real, elevation: Real, exponent: float = 1.0) -> Real:
    """cos(angle from boresight)^exponent in front, with a peak of 1, and nothing behind."""
    along = np.cos(azimuth) * np.cos(elevation)
    front = along > 1e-12
    amplitude = np.where(front, np.abs(along) ** exponent, 0.0)
    slope = -exponent * amplitude
    return np.stack([amplitude, slope * np.tan(azimuth), slope * np.tan(elevation)], axis=-1)


def tr38901(azimuth: Real, elevation: Real) -> Real:
    """3GPP TR 38.901, table 7.3-1: 65° wide in both planes, 8 dBi at the peak, a 30 dB floor."""
    curvature = 12 / np.radians(65) ** 2
    azimuth = (azimuth + np.pi) % (2 * np.pi) - np.pi
    loss_db = curvature * (azimuth**2 + elevation**2)
    amplitude = 10 ** ((8 - np.minimum(loss_db, 30)) / 20)
    slope = -amplitude * (loss_db < 30) * curvature * np.log(10) / 10
    return np.stack([amplitude, slope * azimuth, slope * elevation], axis=-1)
