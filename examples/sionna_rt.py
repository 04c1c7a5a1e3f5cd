"""Sound a ray-traced channel in Sionna RT with pilotbeam's beams, and estimate the AoD from it.

Both libraries apply weights without a conjugate and number a planar array's elements alike, so
the weights go in unchanged. Needs `pip install sionna-rt`.
"""

import numpy as np
from sionna import rt

import pilotbeam

ROWS, COLUMNS = 4, 8
AZIMUTH, ELEVATION = 27.0, -12.0

array = pilotbeam.UPA((ROWS, COLUMNS), azimuth=(15, 35), elevation=(-20, 0))
beams = pilotbeam.design(pilotbeam.Scenario(tx=array, beams=6, snr_db=20))

azimuth, elevation = np.radians([AZIMUTH, ELEVATION])
level = np.cos(elevation)
user = 50 * np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])

scene = rt.load_scene()
scene.frequency = 28e9
scene.tx_array = rt.PlanarArray(num_rows=ROWS, num_cols=COLUMNS, pattern="iso", polarization="V")
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.add(rt.Transmitter("base", position=[0.0, 0.0, 0.0]))
scene.add(rt.Receiver("user", position=user.tolist()))

gains, _ = rt.PathSolver()(scene, max_depth=0).cir(out_type="numpy")
channel = gains[0, 0, 0, :, :, 0].sum(axis=1)  # one entry for each transmit element

found = pilotbeam.estimate(beams, channel @ beams.weights)
print(f"true      {AZIMUTH:.3f}°, {ELEVATION:.3f}°")
print(f"estimated {found.aod_deg[0]:.3f}°, {found.aod_elevation_deg[0]:.3f}°")
