"""A multipath channel that a radio can sound, step by step."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._errors import InputError
from pilotbeam._readers import Trace
from pilotbeam._scenario import Link
from pilotbeam._scenario.rays import Rays, as_given, sounded
from pilotbeam._types import Complex, Real

Sounder = Callable[..., Complex]


class Channel:
    """A trace's paths as one link sees them, with the strongest at the link's SNR in every step.

    Args:
        facing_deg: the trace's azimuths of the transmit and the receive array's +x axes. The
            latter may turn, with the shape (steps, 1).
        bandwidth_hz: if given, the receiver takes the strongest path's delay tap, in which each
            other path is weighted by sinc(bandwidth × delay difference). A band has a tap too.

    Attributes:
        departure, arrival: the strongest path's azimuth and elevation in the array's frame, in
            radians, each of shape (steps,). NaN where a step has no path.
        delay_s: likewise its delay, within the period of the band, if there is one.
    """

    def __init__(
        self,
        link: Link,
        trace: Trace,
        facing_deg: tuple[float, Real | float],
        bandwidth_hz: float | None,
    ) -> None:
        self._link, self.steps = link, len(trace.gain)
        strongest = np.arange(self.steps), np.abs(trace.gain).argmax(axis=1)
        peak = np.abs(trace.gain[strongest])
        self._gains = trace.gain * (np.sqrt(link.snr) / np.where(peak > 0, peak, 1))[:, None]
        self._tapped, self._delays, self.delay_s = self._gains, np.zeros(trace.gain.shape), None
        if (band := link.band) is not None and bandwidth_hz is not None:
            raise InputError("bandwidth_hz: the scenario's band is sounded instead. Leave it out.")
        if key := ("band" if band else bandwidth_hz and "bandwidth_hz"):
            if trace.delay_s is None:
                raise InputError(f"{key}: the trace has no delays. Add them, or leave it out.")
            self._delays = np.nan_to_num(trace.delay_s)
            lags = self._delays - self._delays[strongest][:, None]
            width = bandwidth_hz if band is None else np.ptp(band.offsets_hz) + 1 / band.period_s
            self._tapped = self._gains * np.sinc(width * lags)
        if band is not None:
            self.delay_s = np.where(peak > 0, self._delays[strongest] % band.period_s, np.nan)
        if link.rx is not None and trace.aoa_deg is None:
            raise InputError("rx: the trace has no angles of arrival. Add aoa_deg, or remove [rx].")

        def directions(azimuth: Real | None, elevation: Real | None, facing: Real | float) -> Real:
            angles = [np.zeros(trace.gain.shape) if a is None else a for a in (azimuth, elevation)]
            return np.radians(np.nan_to_num([angles[0] - facing, angles[1]]))

        self._leaving = directions(trace.aod_deg, trace.aod_elevation_deg, facing_deg[0])
        self._arriving = directions(trace.aoa_deg, trace.aoa_elevation_deg, facing_deg[1])
        self.departure = np.where(peak > 0, self._leaving[:, *strongest], np.nan)
        self.arrival = np.where(peak > 0, self._arriving[:, *strongest], np.nan)

    def paths(self, step: int) -> tuple[Complex, Complex, Complex | None]:
        """Their gains in the tap and both ends' responses to them, as `Link.draw` takes them.

        A steered receiver's are those of its elements.
        """
        link = self._link
        leaving = _toward(link.tx, self._leaving[:, step])
        rx = link.rx and replace(link.rx, weights=None) if link.scenario._steered else link.rx
        arriving = None if rx is None else _toward(rx, self._arriving[:, step])
        return self._tapped[step, None], leaving, arriving

    def sounder(
        self, step: int, rngs: Sequence[np.random.Generator], *, tap: bool = False
    ) -> Sounder:
        """One step of several runs. A run's noise is the same for whichever beams sound it.

        The sounder takes weights (runs, elements, beams) for each end that is steered, and gives
        what the radio records. With `tap` that is one sample for each beam, whatever the band and
        the polarisations.
        """
        link, states, paths = self._link, [r.bit_generator.state for r in rngs], self.paths(step)
        tap |= link.band is None and link.scenario.radio.polarisations == 1
        fields = self._gains, self._leaving, self._arriving, self._delays
        rays = Rays(*(values[..., step, None, :] for values in fields))

        def sound(weights: Complex, rx_weights: Complex | None = None) -> Complex:
            each, heard, own = [], link, paths
            for run, (rng, state, sent) in enumerate(zip(rngs, states, weights, strict=True)):
                rng.bit_generator.state = state
                if rx_weights is not None:
                    heard = link.hearing(rx_weights[run])
                    own = *paths[:2], paths[2] @ rx_weights[run]
                each.append(heard.draw(rng, sent, *own) if tap else sounded(heard, rng, sent, rays))
            soundings = np.concatenate(each)
            return heard.recorded(soundings) if tap else as_given(heard, soundings)

        return sound


def _toward(manifold: Manifold, directions: Real) -> Complex:
    responses = manifold.array.response(*directions)[None, :, 0]
    return responses if manifold.weights is None else responses @ manifold.weights
