"""What the tracker assumes before it has heard anything. Its rules follow from these.

Lengths are in beamwidths, time is in steps, and energies are in units of the noise power.
"""

import numpy as np

# A path's rms acceleration is one of these, from a walker's to a swerving car's.
ACCELERATIONS = np.geomspace(1e-4, 0.25, 6)
# Its rms speed in the long run. Sidelobes are a beamwidth apart, so a much faster path is lost.
SPEED = 0.4
# Reflections inside the beam move a reading and leave no residual. They act as noise with one of
# these shares of the path's own energy.
REFLECTIONS = (0.01, 0.1)
# How far a reflection a third of a beamwidth away moves a reading, for each unit by which it moves
# the log power.
GLINT = 0.15
# The ratio of the angle's variance from a reflection on the beam's flank to its variance from noise
# that leaves the same residual.
FLANK = 2.5

# The steps for which the noise keeps its power and a path its acceleration.
MEMORY = 30
# The steps for which a path lasts, and a channel keeps its character.
LIFETIME = 100
GOING = 1 / LIFETIME
# The chance in a step that a path appears where there is none.
APPEARING = 0.05
# What is left when a path has gone, a sidelobe or another path, gives a reading anywhere within so
# many beamwidths, and a level anywhere within so many of the tracked level's deviations.
STRAY = 20.0
# The energy at which one sounding shows a path about half of the time.
FAINTEST = 5.0
# The log odds against a sounding's noise being far stronger than was thought, for each factor of e:
# one sounding in a hundred, spread over 40 dB.
TRUST = 7.0

# A path is locked up to the first of these odds that it has gone, and lost beyond the second.
LOCKED, LOST = 0.1, 100.0
