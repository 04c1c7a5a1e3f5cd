"""A synthetic drive past the array, for trying the tracker without a file."""

import numpy as np

from pilotbeam._arrays import Region
from pilotbeam._arrays.geometry import SPEED_OF_LIGHT
from pilotbeam._readers import Trace
from pilotbeam._scenario import Link


def synthetic_drive(link: Link, searched: Region, carrier_hz: float) -> Trace:
    """A car leaves the centre of the range, stops, drives on, and is hidden for a while by a bus.

    It crosses most of the search range on a straight road. A wall behind the array's far side
    gives a second path, 10 dB down, which is all that is left behind the bus.
    """
    steps = 600
    behind_the_bus = slice(380, 430)
    road_distance_m = 20.0
    wall_detour_m = 12.0
    wall_reflection = 0.3

    start = link.tx.region.degrees(link.tx.region.centre[None])[0]
    lo, hi = np.sort(searched.degrees(np.array([searched.lower, searched.upper]))[:, 0])
    ahead, behind = (hi, lo) if hi - start[0] >= start[0] - lo else (lo, hi)
    sweep = float(np.clip(0.8 * (ahead - start[0]), -100, 100))

    time = np.linspace(0, 1, steps)
    travelled = np.cumsum(np.clip(6 * np.abs(time - 0.35) - 0.3, 0, 1))
    along = np.tan(np.radians(sweep / 2)) * (2 * travelled / travelled[-1] - 1)
    turned = np.degrees(np.arctan(along)) + sweep / 2
    distance = road_distance_m * np.hypot(1, along)

    delay = np.column_stack([distance, distance + wall_detour_m]) / SPEED_OF_LIGHT
    gain = [1, wall_reflection] / delay * np.exp(-2j * np.pi * carrier_hz * delay)
    gain[behind_the_bus, 0] *= 0.03
    wall = start[0] + float(np.clip(0.5 * (behind - start[0]), -40, 40)) + 0.1 * turned

    def elevations(region: Region) -> np.ndarray:
        if region.dimension == 1:
            return np.full(delay.shape, np.degrees(region.elevation))
        swing = 0.4 * region.width[1] * np.sin(np.pi * travelled / travelled[-1])
        return np.asarray(np.degrees(region.centre[1] + np.column_stack([swing, -swing / 2])))

    rx = (link.rx or link.tx).region
    arrival = np.degrees(rx.directions(rx.centre[None])[0] + 0.4 * rx.width[0] * turned / sweep)
    return Trace(
        gain=gain,
        delay_s=delay,
        aod_deg=np.column_stack([start[0] + turned, wall]),
        aod_elevation_deg=elevations(link.tx.region),
        aoa_deg=np.column_stack([arrival, 2 * arrival[0] - arrival]),
        aoa_elevation_deg=elevations(rx),
        interval_s=None,
    )
