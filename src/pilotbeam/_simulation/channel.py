"""A multipath channel that a radio can sound, step by step."""

from collections.abc import Callable, Sequence

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._core.leakage import Leakage, matrix_root, scattered
from pilotbeam._errors import InputError
from pilotbeam._readers import Trace
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Real

Sounder = Callable[[Complex], Complex]


class Channel:
    """A trace's paths as one link sees them, with the strongest at the link's SNR in every step.

    Args:
        facing_deg: the trace's azimuths of the transmit and the receive array's +x axes.
        bandwidth_hz: if given, the receiver takes the strongest path's delay tap, in which each
            other path is weighted by sinc(bandwidth × delay difference).

    Attributes:
        departure, arrival: the strongest path's azimuth and elevation in the array's frame, in
            radians, each of shape (steps,). NaN where a step has no path.
    """

    def __init__(
        self, link: Link, trace: Trace, facing_deg: tuple[float, float], bandwidth_hz: float | None
    ) -> None:
        self._link, self.steps = link, len(trace.gain)
        strongest = np.arange(self.steps), np.abs(trace.gain).argmax(axis=1)
        peak = np.abs(trace.gain[strongest])
        self._gains = trace.gain * (np.sqrt(link.snr) / np.where(peak > 0, peak, 1))[:, None]
        if bandwidth_hz is not None:
            if trace.delay_s is None:
                raise InputError(
                    "bandwidth_hz: the trace has no delays. Add them, or leave it out."
                )
            lags = np.nan_to_num(trace.delay_s - trace.delay_s[strongest][:, None])
            self._gains *= np.sinc(bandwidth_hz * lags)
        if link.rx is not None and trace.aoa_deg is None:
            raise InputError("rx: the trace has no angles of arrival. Add aoa_deg, or remove [rx].")

        def directions(azimuth: Real | None, elevation: Real | None, facing: float) -> Real:
            angles = [np.zeros(trace.gain.shape) if a is None else a for a in (azimuth, elevation)]
            return np.radians(np.nan_to_num([angles[0] - facing, angles[1]]))

        self._leaving = directions(trace.aod_deg, trace.aod_elevation_deg, facing_deg[0])
        self._arriving = directions(trace.aoa_deg, trace.aoa_elevation_deg, facing_deg[1])
        self.departure = np.where(peak > 0, self._leaving[:, *strongest], np.nan)
        self.arrival = np.where(peak > 0, self._arriving[:, *strongest], np.nan)
        self._leakage = Leakage(link.tx, link.radio) if link.radio.leaks else None
        self._rx_scatter = np.ones((1, 1))
        if link.radio.scatter and link.rx is not None:
            self._rx_scatter = matrix_root(scattered(link.rx.array, link.rx.weights))

    def matrix(self, step: int) -> Complex:
        """From the transmit elements to the receive chains, shape (chains, elements)."""
        link = self._link
        tx = self._gains[step, :, None] * _toward(link.tx, self._leaving[:, step])
        rx = np.ones((len(tx), 1)) if link.rx is None else _toward(link.rx, self._arriving[:, step])
        return np.asarray(rx.T @ tx)

    def sounder(self, step: int, rngs: Sequence[np.random.Generator]) -> Sounder:
        """One step of several runs. A run's noise is the same for whichever beams sound it.

        The sounder takes weights (runs, elements, beams), and gives what the radio records.
        """
        link, states = self._link, [rng.bit_generator.state for rng in rngs]
        matrix = self.matrix(step)

        def sound(weights: Complex) -> Complex:
            soundings = []
            for rng, state, beams in zip(rngs, states, weights, strict=True):
                rng.bit_generator.state = state
                soundings.append(link.noise.receive(rng, self._field(rng, matrix, beams)))
            return link.recorded(np.concatenate(soundings))

        return sound

    def _field(self, rng: np.random.Generator, matrix: Complex, weights: Complex) -> Complex:
        """The sounding without noise, shape (1, chains, beams)."""
        if self._leakage is None:
            return np.asarray(matrix @ weights)[None]
        errors = self._leakage.perturbed(rng, np.ones(len(weights)))
        field = (matrix * errors @ weights)[None]
        if self._link.radio.scatter and matrix.any():
            scatter = self._leakage.draw_scatter(rng, 1, weights, self._rx_scatter)
            field = field + np.sqrt(self._link.snr) * scatter
        return np.asarray(field)


def _toward(manifold: Manifold, directions: Real) -> Complex:
    responses = manifold.array.response(*directions)[:, 0]
    return responses if manifold.weights is None else responses @ manifold.weights
