"""A closed loop for many users at once, written from the model and not with the library."""

from types import SimpleNamespace

import numpy as np
from reference import noise, response


def follow(tracker, scenario, azimuths, elevations=None, *, gains=1, radio=None, scale=1, seed=0):
    """Angles have the shape (steps, users). `radio` turns noise-free samples into recorded ones."""
    rng, states = np.random.default_rng(seed), []
    gains = np.broadcast_to(gains, azimuths.shape) * 10 ** (scenario.snr_db / 20)
    for step, azimuth in enumerate(azimuths):
        channel = response(scenario.tx, azimuth, None if elevations is None else elevations[step])
        channel = channel * (gains[step] * np.exp(2j * np.pi * rng.random(len(azimuth))))[:, None]
        samples = (radio or perfect)(rng, channel[:, None] @ tracker.weights)
        states.append(tracker.update(scale * samples))
    run = SimpleNamespace(states=states, **columns(states))
    run.error, run.deviation = (run.aod_deg - azimuths + 180) % 360 - 180, run.aod_std_deg
    if elevations is not None:
        run.error = np.hypot(run.error, run.aod_elevation_deg - elevations)
        run.deviation = np.hypot(run.deviation, run.aod_elevation_std_deg)
    return run


def columns(states):
    names = [name for name in [*vars(states[0]), "locked"] if name != "warnings"]
    return {name: np.array([getattr(state, name) for state in states]) for name in names}


def perfect(rng, field):
    return field + noise(rng, field.shape)


def powers(rng, field):
    return np.abs(perfect(rng, field)) ** 2


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def misleading(run):
    """The share of locked steps that lie beyond three deviations."""
    return np.mean((np.abs(run.error) > 3 * run.deviation)[run.locked])
