"""From subcarriers to metres, for a user who walks through a ray-traced lecture room.

The user is 0.9 m below a line of 32 elements. Run this in the folder of the lecture room's
qdOutput.json, from wigig-tools/qd-interpreter, by NIST and the University of Padova.
"""

import json
from pathlib import Path

import numpy as np

import pilotbeam as pb

band = {"carrier_hz": 60e9, "spacing_hz": 6.25e6, "subcarriers": 256}
aisle = {"position_m": [[6.8, 3, -0.9], [6.8, 12, -0.9]], "radius_m": 0.6}
tx = pb.ULA(32, orientation_deg=[45, 0, 0])
beams = pb.design(pb.Scenario(tx=tx, band=band, user=[aisle], objective="position", snr_db=20))

with Path("qdOutput.json").open(encoding="utf-8") as file:
    trace = json.loads(file.readline())
keys = ["Delay", "Gain", "Phase", "AODAZ", "AODEL"]
hertz, samples = 60e9 + 6.25e6 * (np.arange(256) - 127.5), []
for delay, db, phase, azimuth, zenith in np.stack([trace[key] for key in keys], axis=1)[::5]:
    sine = np.sin(np.radians(azimuth - 45)) * np.sin(np.radians(zenith))
    late = delay - np.outer(np.arange(32) - 15.5, sine) / (2 * 60e9)  # at each element
    gain = 10 ** ((db + 105) / 20) * np.exp(1j * phase) / 256**0.5
    samples.append([beams.weights.T @ (gain @ np.exp(-2j * np.pi * late[..., None] * hertz))])
noise = np.random.default_rng(0).normal(0, 0.5**0.5, (*np.shape(samples), 2)) @ [1, 1j]

found = pb.estimate(beams, samples + noise, main="first")
fixes = pb.locate([(beams, found)], height_m=-0.9)
print(fixes)
