"""What lies between the weights and the samples: the two arrays, the band and the radio."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from pilotbeam._arrays import Manifold, Region
from pilotbeam._arrays.band import terms_for
from pilotbeam._arrays.table import FittedPatterns
from pilotbeam._core import Imperfections, Noise, noise_of
from pilotbeam._core.leakage import draw_field, scatter_shares
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._core.recorded import as_recorded
from pilotbeam._core.signal import Signal
from pilotbeam._core.slots import OneEnd
from pilotbeam._core.vectors import TINY, power
from pilotbeam._scenario.combining import receiver
from pilotbeam._scenario.scenario import Scenario
from pilotbeam._types import Complex, Real

# No report is taken to be steadier than this, however smooth the table of its patterns is.
_LEAST_SCATTER_DB = 0.1
# A squint of so many radians moves a bound by about a thousandth.
SLIGHT_SQUINT = 0.07


class Medium:
    """The part of a `Link` that says how soundings come about, whatever is asked of them.

    Attributes:
        tx: the bare transmit array over its range, or over the `Crowd` of its users.
        live: which of its elements work.
        book: the beams of unit norm that can be sent, (elements, size), or None if any can. Those
            that are chosen are `book[:, selected] / sqrt(beams)`.
        patterns: the array, if its elements are fixed beams. The book is then the identity.
        unit_snr: what 0 dB of `snr_db` stands for. For patterns it is the path of their table.
        rx: the receive array through its whitened combiner or its swept beams, or None for one
            antenna. It is bare until `hearing` gives it those beams.
        reception: the receiver's least gain and information, where a search assumes them.
        band: the subcarriers, or None for a single frequency. `tx` and `rx` are at its carrier.
        whitening: the matrix that makes the noise of a user's own combiner white, applied to a
            sounding from the left, or None where it is white already.
    """

    def __init__(
        self, scenario: Scenario, region: Region | None = None, *, floored: bool = False
    ) -> None:
        """
        Args:
            region: takes the place of the transmitter's range.
            floored: whether measured patterns are taken to sit on a floor that stays.
        """
        self.scenario = scenario
        array = scenario.tx._antennas
        if floored and isinstance(array, FittedPatterns):
            array = array.floored(scenario.tx._region())
        self.book = None if scenario._book is None else scenario._book.columns
        self.patterns = array if isinstance(array, FittedPatterns) else None
        self.tx = Manifold(array, region or scenario._crowd or scenario.tx._region())
        self.rx, self.whitening = receiver(scenario.rx)
        if self.rx is not None and scenario._is_mirror and (crowd := scenario._mirror._crowd):
            self.rx = self.rx.over(crowd)
        self.reception: tuple[float, float] | None = None
        self.unit_snr = _unit_snr(scenario, self.tx, self.rx)
        self.snr = self.unit_snr * math.pow(10, scenario.snr_db / 10)
        self.band = scenario._band
        self.live = scenario.tx._live(self.tx.outputs)
        self.radio = scenario.radio._imperfections()
        if (table := self.patterns) is not None:
            self.radio = replace(
                self.radio,
                report_error=math.sqrt(np.mean(self.report_errors**2)),
                floor=float(self.floors.mean()),
                follows=1 / self.snr,
                table_noise=table.peak**2 * math.pow(10, -table.depth_db / 10),
                fading=table.fading,
                angle_error=tuple(table.angle_doubt.tolist()),
            )

    def on_radio(self, radio: Imperfections) -> Self:
        """The same link with another radio."""
        link = copy.copy(self)
        link.radio, link.typical_gain = radio, self.typical_gain
        vars(link).pop("noise", None)
        return link

    def hearing(self, rx_weights: Complex | None) -> Self:
        """The same link with these beams at its receiver, if there are any."""
        if rx_weights is None or self.rx is None:
            return self
        link = self.on_radio(self.radio)
        link.rx = replace(self.rx, weights=rx_weights)
        return link

    def facing(self, rx_weights: Complex | None, gain: float, information: float) -> Self:
        """For the design of one end, which knows the other by its least gain and information."""
        link = self.on_radio(self.radio)
        link.rx = self.rx and replace(self.rx, weights=rx_weights)
        link.reception = gain, information
        return link

    def sending(self, weights: Complex) -> Self:
        """The same link for these beams alone, with the noise that their figures follow from."""
        if self.patterns is None and not self.flat:
            return self
        link = self.on_radio(self._radio_of(weights))
        if self.flat and self.rx is not None:
            whole, fastest = self.sounding_noise(weights), not self.scenario._is_mirror
            link.noise = OneEnd.of(whole, link.noise, self.rx, fastest)
        return link

    @cached_property
    def mirror(self) -> Self:
        """With the ends exchanged, for a swept receiver."""
        mirror = type(self)(self.scenario._mirror)
        mirror.mirror = self
        return mirror

    @property
    def rx_weights(self) -> Complex | None:
        """A swept receiver's beams, once they are given and unless a search stands in for them."""
        if self.rx is None or self.reception is not None or not self.scenario._swept:
            return None
        return self.rx.weights

    @property
    def chains(self) -> int:
        """The receiver's outputs, or the beams that it sweeps."""
        if self.rx is None or self.scenario.rx is None:
            return 1
        return (self.rx.weights is None and self.scenario.rx.beams) or self.rx.outputs

    @property
    def flat(self) -> bool:
        """Whether a sounding is one vector of time slots, which the radio disturbs one by one."""
        return self.rx_weights is not None and self.radio.marks_slots

    @property
    def book_beams(self) -> Manifold | None:
        """The transmitter through every beam of its book."""
        if self.book is None:
            return None
        return self.tx if self.patterns is not None else self.tx.through(self.book)

    @cached_property
    def typical_gain(self) -> float:
        """About what beams of unit total energy can give to every angle of the range."""
        region, points = self.tx.region, self.tx.grid(1)
        responses, weakness = self.tx.values(points), region.strengths(points) ** -2
        if self.patterns is not None:
            return float(np.mean(np.abs(responses) ** 2))
        gains, needs = power(responses) * weakness + TINY, 0.0
        for number, part in enumerate(self.tx.parts):
            own = region.owners(points) == number
            needs += part.cell_count * float(weakness[own].mean()) / float(gains[own].min())
        return 1 / needs

    @property
    def floors(self) -> Real:
        """Under each fixed beam's reports, over the noise power."""
        if self.patterns is None:
            return np.zeros_like(self.report_errors)
        return self.patterns.floor * math.pow(10, self.patterns.depth_db / 10)

    @cached_property
    def report_errors(self) -> Real:
        """Of each fixed beam, in nepers: as stated and the fit's own, or else a table's scatter."""
        assert self.book is not None
        if self.patterns is None:
            return np.full(self.book.shape[1], self.radio.report_error)
        if (stated := self.scenario.radio.report_error_db) is None:
            errors = self.patterns.scatter_db
        else:
            errors = np.hypot(stated, self.patterns.doubt_db)
        return NEPERS_PER_DB * np.maximum(errors, _LEAST_SCATTER_DB)

    @cached_property
    def noise(self) -> Noise:
        """Of the AoD. Its scatter is what passes the receiver at the receiver's worst angle."""
        radio = self.radio
        if self.scenario._is_mirror:  # a whole sweep of the other end lies between two beams
            radio = replace(radio, drift=min(radio.drift * self.chains, math.pi))
        if radio.strongest and self.scenario._swept:  # the strongest pairs share their beams
            least = 1 + self.tx.region.dimension
            radio = replace(radio, strongest=max(math.ceil(radio.strongest**0.5), least))
        if radio.scatter and self.rx is not None:
            radio = replace(radio, scatter=radio.scatter * scatter_shares(self.rx)[0])
        return noise_of(radio, self.tx, self.typical_gain)

    def rx_noise(self, beams: Manifold) -> Noise:
        """Of the AoA. Nothing disturbs it but the scatter that these beams send."""
        assert self.rx is not None
        scatter = self.radio.scatter and self.radio.scatter * scatter_shares(beams)[0]
        gain = scatter and float(np.mean(np.abs(self.rx.values(self.rx.grid(1))) ** 2))
        return noise_of(Imperfections(scatter=scatter), self.rx, gain * self.chains or 1)

    def sounding_noise(self, weights: Complex) -> Noise:
        """Of a sounding with these beams. A pair of patterns has the larger error and floor."""
        if not self.flat or self.rx_weights is None:
            return self.sending(weights).noise
        own, other = self._radio_of(weights), self.mirror._radio_of(self.rx_weights)
        if own.follows or other.follows:
            slots, order = np.zeros((self.chains, weights.shape[1])), "CF"[self.scenario._is_mirror]
            larger = {
                key: np.maximum(slots + getattr(own, key), np.c_[getattr(other, key)]).ravel(order)
                for key in ("report_error", "floor")
            }
            errors = own.angle_error[: self.tx.region.dimension] + other.angle_error
            own = replace(own if own.follows else other, **larger, fading=0.0, angle_error=errors)
        return noise_of(own, self.tx, self.typical_gain)

    def _radio_of(self, weights: Complex) -> Imperfections:
        """Each of these beams has the error and the floor of its pattern."""
        if self.patterns is None:
            return self.radio
        shares = np.abs(weights) ** 2 / np.sum(np.abs(weights) ** 2, axis=0)
        errors, floors = np.sqrt(self.report_errors**2 @ shares), self.floors @ shares
        return replace(self.radio, report_error=errors, floor=floors)

    def through(self, weights: Complex) -> tuple[Signal, Noise]:
        """What the search for a path needs, when these beams are sent."""
        beams, noise = _few(self.tx.through(weights)), self.sounding_noise(weights)
        signal = Signal.of(beams, self.rx and _few(self.rx), self.radio.kept_power, flat=self.flat)
        if "aod" in signal.ends:
            size, scenario = beams.region.dimension, self.scenario
            # A place's elevations may all lie within one beamwidth, so that none is distant.
            spare = [1] * (beams.region.columns > 2 and size == 2 and bool(beams.cells[-1] < 1))
            if scenario._swept and scenario._angles == "aod":
                spare += range(size, signal.axes[-1].stop)
            signal = replace(signal, by_products=tuple(spare))
        if "aoa" not in signal.ends or self.rx is None or signal.flat:
            return signal, noise
        if "aod" not in signal.ends:
            return signal, replace(noise, leakage=None) if self.flat else self.rx_noise(beams)
        scatter = self.radio.scatter
        stray = scatter and scatter * scatter_shares(beams)[1] * scatter_shares(self.rx)[1]
        return signal, replace(noise, arrival=self.rx_noise(beams), stray=stray)

    def draw(
        self,
        rng: np.random.Generator,
        weights: Complex,
        gains: Complex,
        leaving: Complex,
        arriving: Complex | None,
    ) -> Complex:
        """Soundings in white noise of unit power, of paths as `draw_field` takes them."""
        ends, paths = (self.tx.through(weights), self.rx), (gains, leaving, arriving)
        field = self._arranged(draw_field(rng, self.radio, ends, paths))
        return self.sounding_noise(weights).draw(rng, field)

    def recorded(self, soundings: Complex) -> Complex:
        """Soundings with white noise, as the radio would give them."""
        if self.whitening is not None:
            soundings = np.linalg.inv(self._whitening) @ soundings
        if self.flat:
            soundings = soundings.reshape(len(soundings), self.chains, -1)
        return as_recorded(self.radio, soundings)

    def whitened(self, soundings: Complex) -> Complex:
        return self._arranged(soundings) if self.whitening is None else self._whitening @ soundings

    def _arranged(self, soundings: Complex) -> Complex:
        return soundings.reshape(len(soundings), 1, -1) if self.flat else soundings

    @property
    def _whitening(self) -> Complex:
        assert self.whitening is not None
        return np.abs(self.whitening) if self.radio.reports_power else self.whitening

    @cached_property
    def squint(self) -> float:
        """The radians by which the band turns the fastest elements of both ends together."""
        if (band := self.band) is None:
            return 0.0
        scales = band.scales(band.offsets_hz)
        return sum(end.squint(scales) for end in (self.tx, self.rx) if end is not None)

    @property
    def squints(self) -> bool:
        """Whether the beams change enough across the band to matter to a bound."""
        return self.squint > SLIGHT_SQUINT

    def nodes(self, error: float = 1e-2) -> int:
        """How many nodes hold a path to this relative error, and its derivative by the delay.

        Their sums over the band, and so the bounds, are right to about its square.
        """
        assert self.band is not None
        return min(terms_for(self.squint, error) + 1, len(self.band.offsets_hz))


def _unit_snr(scenario: Scenario, tx: Manifold, rx: Manifold | None) -> float:
    """With patterns, the strongest pair of beams is as far above the noise as their tables are."""
    depths, unit = [], 1.0
    for end, beams in [(tx, scenario.beams), (rx, scenario.rx and scenario.rx.beams)]:
        if end is not None and isinstance(table := end.array, FittedPatterns):
            depths.append(table.depth_db)
            unit *= (beams or table.elements) / table.peak**2
    if not depths:
        return 1.0
    for end in (tx, rx):
        if end is not None and not isinstance(end.array, FittedPatterns):
            unit *= end.cell_count / float(power(end.values(end.grid(1))).max())
    return math.pow(10, min(depths) / 10) * unit


def _few(beams: Manifold) -> Manifold:
    """Of patterns, only those that are chosen need be evaluated."""
    if not isinstance(beams.array, FittedPatterns) or beams.weights is None:
        return beams
    places = np.abs(beams.weights).argmax(axis=0)
    own = beams.weights[places] * np.eye(len(places))
    return replace(beams, array=beams.array.among(places), weights=own)
