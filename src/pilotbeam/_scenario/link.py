"""A scenario in the terms that the numerical code works in."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pilotbeam._arrays import Manifold, Region
from pilotbeam._arrays.band import terms_for
from pilotbeam._arrays.broadband import Nodes
from pilotbeam._arrays.region import interval
from pilotbeam._arrays.table import FittedPatterns
from pilotbeam._arrays.users import Crowd
from pilotbeam._core import Imperfections, Noise, noise_of
from pilotbeam._core.leakage import draw_field, scatter_shares
from pilotbeam._core.noise.broadband import AcrossBand
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._core.recorded import as_recorded
from pilotbeam._core.signal import Signal
from pilotbeam._core.slots import OneEnd
from pilotbeam._core.vectors import TINY, correlation, power
from pilotbeam._scenario.end import End
from pilotbeam._scenario.scenario import Quiet, Scenario
from pilotbeam._types import Complex, Real

NULL_DB = 100.0
# No report is taken to be steadier than this, however smooth the table of its patterns is.
_LEAST_SCATTER_DB = 0.1
# A squint of so many radians moves a bound by about a thousandth.
_SLIGHT_SQUINT = 0.07
_DESIGN_ERROR = 0.05


@dataclass(frozen=True)
class Zone:
    """Directions whose gain must stay `db` below the weakest gain in the range."""

    key: str
    manifold: Manifold
    db: float

    @property
    def ratio(self) -> float:
        return math.pow(10, -self.db / 10)


class Link:
    """Array manifolds, zones and limits, in radians and linear units.

    Attributes:
        tx: the bare transmit array over its range, or over the `Crowd` of its users.
        wants_position: whether the information about the AoD stands for that about the position.
            Metres then take the place of radians. Only `as_asked` sets it.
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
        correlation_limit: ρ, which is 1 where none is stated.
        faded_snr: the lowest SNR at which the beams must hold.
        automatic: whether ambiguity is to be traded against the bound for this SNR.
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
        self.rx, self.whitening = _receiver(scenario.rx)
        self.reception: tuple[float, float] | None = None
        self.unit_snr = _unit_snr(scenario, self.tx, self.rx)
        self.snr = self.unit_snr * math.pow(10, scenario.snr_db / 10)
        self.wants_aod = scenario.objective != "aoa"
        self.wants_aoa = scenario.objective in ("aoa", "joint")
        self.wants_position = False
        self.band = scenario._band
        self.live = scenario.tx._live(self.tx.outputs)
        limit = scenario.ambiguity.max_correlation
        self.correlation_limit = 1.0 if limit == "auto" else limit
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
        # A limit on the correlation of complex samples does not keep two angles' powers apart.
        self.automatic = self.wants_aod and (
            limit == "auto" or (self.radio.reports_power and limit < 1)
        )
        self.faded_snr = self.snr * math.pow(10, -scenario.radio.fade_db / 10)
        self.zones = [
            self._zone(zone, zone.db) for zone in scenario._quiet() if zone.db is not None
        ]
        self.nulls = [self._zone(null, NULL_DB) for null in scenario._quiet() if null.db is None]

    def as_asked(self) -> "Link":
        """For the scenario's objective, even if that is no angle."""
        return self.locating(True) if self.scenario.objective == "position" else self

    def locating(self, wanted: bool) -> "Link":
        link = copy.copy(self)
        link.wants_position, link.wants_aod = wanted, wanted or self.wants_aod
        link.wants_aoa &= not wanted
        return link

    def of_user(self, number: int) -> "Link":
        """As that user knows it, alone. A place keeps its own points."""
        assert isinstance(self.tx.region, Crowd)
        return Link(self.scenario._alone(number), self.tx.region.alone(number))

    @property
    def shared(self) -> bool:
        """Whether users are listed."""
        return isinstance(self.tx.region, Crowd)

    def noise_at(self, points: Real) -> Noise:
        """`band_noise`, whose information at these points is about what is wanted."""
        if not (self.wants_position and isinstance(crowd := self.tx.region, Crowd)):
            return self.band_noise
        return replace(
            AcrossBand.of(self.noise, self.judged), by_position=crowd.by_position(points)
        )

    def unconstrained(self) -> "Link":
        """The same link without its correlation limit, zones and nulls."""
        link = copy.copy(self)
        link.judged, link.correlation_limit, link.zones, link.nulls = self.judged, 1.0, [], []
        link.null_rows = self.null_rows[:0]
        return link

    def on_radio(self, radio: Imperfections) -> "Link":
        """The same link with another radio."""
        link = copy.copy(self)
        link.radio, link.typical_gain = radio, self.typical_gain
        vars(link).pop("noise", None)
        return link

    def hearing(self, rx_weights: Complex | None) -> "Link":
        """The same link with these beams at its receiver, if there are any."""
        if rx_weights is None or self.rx is None:
            return self
        link = self.on_radio(self.radio)
        link.rx = replace(self.rx, weights=rx_weights)
        return link

    def facing(self, rx_weights: Complex | None, gain: float, information: float) -> "Link":
        """For the design of one end, which knows the other by its least gain and information."""
        link = self.on_radio(self.radio)
        link.rx = self.rx and replace(self.rx, weights=rx_weights)
        link.reception = gain, information
        return link

    @cached_property
    def mirror(self) -> "Link":
        """With the ends exchanged, for a swept receiver."""
        mirror = Link(self.scenario._mirror)
        mirror.mirror = self
        return mirror

    @property
    def rx_weights(self) -> Complex | None:
        """A swept receiver's beams, once they are given and unless a search stands in for them."""
        if self.rx is None or self.reception is not None or not self.scenario._swept:
            return None
        return self.rx.weights

    @property
    def flat(self) -> bool:
        """Whether a sounding is one vector of time slots, which the radio disturbs one by one."""
        return self.rx_weights is not None and self.radio.marks_slots

    def sending(self, weights: Complex) -> "Link":
        """The same link for these beams alone, with the noise that their figures follow from."""
        if self.patterns is None and not self.flat:
            return self
        link = self.on_radio(self._radio_of(weights))
        if self.flat and self.rx is not None:
            whole, fastest = self.sounding_noise(weights), not self.scenario._is_mirror
            link.noise = OneEnd.of(whole, link.noise, self.rx, fastest)
        return link

    def _radio_of(self, weights: Complex) -> Imperfections:
        """Each of these beams has the error and the floor of its pattern."""
        if self.patterns is None:
            return self.radio
        shares = np.abs(weights) ** 2 / np.sum(np.abs(weights) ** 2, axis=0)
        errors, floors = np.sqrt(self.report_errors**2 @ shares), self.floors @ shares
        return replace(self.radio, report_error=errors, floor=floors)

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

    def through(self, weights: Complex) -> tuple[Signal, Noise]:
        """What the search for a path needs, when these beams are sent."""
        beams, noise = _few(self.tx.through(weights)), self.sounding_noise(weights)
        signal = Signal.of(beams, self.rx and _few(self.rx), self.radio.kept_power, flat=self.flat)
        if "aoa" not in signal.ends or self.rx is None or signal.flat:
            return signal, noise
        if "aod" not in signal.ends:
            return signal, replace(noise, leakage=None) if self.flat else self.rx_noise(beams)
        scatter = self.radio.scatter
        stray = scatter and scatter * scatter_shares(beams)[1] * scatter_shares(self.rx)[1]
        return signal, replace(noise, arrival=self.rx_noise(beams), stray=stray)

    @property
    def book_beams(self) -> Manifold | None:
        """The transmitter through every beam of its book."""
        if self.book is None:
            return None
        return self.tx if self.patterns is not None else self.tx.through(self.book)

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

    def ideal(self) -> "Link":
        """The same link with a perfect radio."""
        if self.noise.perfect:
            return self
        link = self.on_radio(Imperfections())
        link.automatic = self.wants_aod and self.scenario.ambiguity.max_correlation == "auto"
        return link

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
        return self.squint > _SLIGHT_SQUINT

    def nodes(self, error: float = 1e-2) -> int:
        """How many nodes hold a path to this relative error, and its derivative by the delay.

        Their sums over the band, and so the bounds, are right to about its square.
        """
        assert self.band is not None
        return min(terms_for(self.squint, error) + 1, len(self.band.offsets_hz))

    @cached_property
    def judged(self) -> Nodes:
        """The nodes at which beams are judged: enough for the range, and for each zone's depth."""
        count = self.nodes(_DESIGN_ERROR) if self.squints else 1
        if (band := self.band) is not None:
            scales = band.scales(band.offsets_hz)
            for zone in self.zones:
                error = min(_SLIGHT_SQUINT, zone.ratio**0.5 / 5)
                count = max(count, terms_for(zone.manifold.squint(scales), error))
        return Nodes.of(band, count)

    @property
    def band_noise(self) -> Noise:
        """`noise`, for beams as the `judged` nodes hear them."""
        return AcrossBand.over(self.noise, self.judged)

    @property
    def power_ratio(self) -> float:
        """The most by which the powers of two live elements can differ, on analog hardware."""
        return math.pow(10, (self.scenario.hardware.gain_range_db or 0) / 10)

    @property
    def chains(self) -> int:
        """The receiver's outputs, or the beams that it sweeps."""
        if self.rx is None or self.scenario.rx is None:
            return 1
        return (self.rx.weights is None and self.scenario.rx.beams) or self.rx.outputs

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

    @cached_property
    def null_rows(self) -> Complex:
        """The response toward each null, shape (nulls, elements)."""
        rows = [null.manifold.values(null.manifold.grid(1))[0] for null in self.nulls]
        return np.array(rows, complex).reshape(len(rows), self.tx.outputs)

    @cached_property
    def resolution(self) -> float:
        """D in radians: angles at least this far apart must be told apart."""
        stated = self.scenario.ambiguity.resolution
        if stated is None and self.patterns is not None:
            return float(self.tx.beamwidth.max())
        return max(map(first_minimum, self.tx.parts)) if stated is None else math.radians(stated)

    def _zone(self, quiet: Quiet, db: float) -> Zone:
        region = Region.from_degrees(interval(quiet.azimuth), quiet.elevation)
        return Zone(quiet.key, self.tx.over(region), db)


def first_minimum(manifold: Manifold) -> float:
    """The separation at which the correlation of two angles about the centre first dips.

    In a patch it is the larger of those in azimuth and in elevation.
    """
    region = manifold.region
    found = []
    for step in np.diag(manifold.beamwidth):
        halves = np.linspace(0, 2, 33)
        for _ in range(3):
            pairs = region.centre + np.multiply.outer([halves, -halves], step)
            both = manifold.values(pairs.reshape(-1, len(step)))
            rising = np.flatnonzero(np.diff(correlation(*np.split(both, 2))) >= 0)
            best = int(rising[0]) if len(rising) else len(halves) - 1
            separation = float(region.distance(pairs[0, best], pairs[1, best]))
            halves = np.linspace(halves[max(best - 1, 0)], halves[min(best + 1, 32)], 33)
        found.append(max(separation, float(step.max()) / 4))
    return max(found)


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


def _receiver(end: End | None) -> tuple[Manifold | None, Complex | None]:
    if end is None:
        return None, None
    bare = Manifold(end._antennas, end._region())
    if end.rf_chains is not None and end.beams is None:
        return bare.through(subarray_combiner(bare, end.rf_chains)), None
    if (combiner := end._combiner) is None:
        return bare, None
    values, vectors = np.linalg.eigh(combiner.conj().T @ combiner)
    inverse_root = (vectors / np.sqrt(values)) @ vectors.conj().T
    return bare.through(combiner @ inverse_root), inverse_root.T


def subarray_combiner(bare: Manifold, chains: int) -> Complex:
    """The paper's receiver: each chain sums a run of elements, matched to one angle of the range.

    The angles are evenly spaced in azimuth, ends included. In a patch their elevations are
    evenly spaced too, in an order that scatters them.
    """
    region = bare.region
    fractions = np.linspace(0, 1, chains) if chains > 1 else np.array([0.5])
    scatter = np.argsort(np.argsort(np.arange(chains) * (math.sqrt(5) - 1) / 2 % 1))
    places = np.column_stack([fractions, fractions[scatter]])[:, : region.dimension]
    responses = bare.values(np.array(region.lower) + places * region.width)
    combiner = np.zeros((bare.outputs, chains), complex)
    for chain, run in enumerate(np.array_split(np.arange(bare.outputs), chains)):
        part = responses[chain, run]
        length = np.linalg.norm(part)
        combiner[run, chain] = part.conj() / length if length > 0 else len(run) ** -0.5
    return combiner
