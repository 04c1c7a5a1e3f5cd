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
from pilotbeam._arrays.users import Crowd
from pilotbeam._core import Imperfections, Noise
from pilotbeam._core.noise.broadband import AcrossBand
from pilotbeam._core.vectors import correlation
from pilotbeam._scenario.medium import SLIGHT_SQUINT, Medium
from pilotbeam._scenario.scenario import Quiet, Scenario
from pilotbeam._types import Complex, Real

NULL_DB = 100.0
# Beams are judged at nodes that hold a path to this relative error.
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


class Link(Medium):
    """A medium with its objective, zones and limits, in radians and linear units.

    Attributes:
        wants_position: whether the information about the AoD stands for that about the position.
            Metres then take the place of radians. `locating` sets it.
        correlation_limit: ρ, which is 1 where none is stated.
        faded_snr: the lowest SNR at which the beams must hold.
        automatic: whether ambiguity is to be traded against the bound for this SNR.
    """

    def __init__(
        self, scenario: Scenario, region: Region | None = None, *, floored: bool = False
    ) -> None:
        super().__init__(scenario, region, floored=floored)
        self.wants_aod = scenario.objective != "aoa"
        self.wants_aoa = scenario.objective in ("aoa", "joint")
        self.wants_position = False
        limit = scenario.ambiguity.max_correlation
        self.correlation_limit = 1.0 if limit == "auto" else limit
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
        place = self.tx.region.alone(number, Crowd) if self.scenario._placed[number] else None
        return Link(self.scenario._alone(number), place).hearing(self.rx_weights)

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

    def ideal(self) -> "Link":
        """The same link with a perfect radio."""
        if self.noise.perfect:
            return self
        link = self.on_radio(Imperfections())
        link.automatic = self.wants_aod and self.scenario.ambiguity.max_correlation == "auto"
        return link

    @cached_property
    def judged(self) -> Nodes:
        """The nodes at which beams are judged: enough for the range, and for each zone's depth."""
        count = self.nodes(_DESIGN_ERROR) if self.squints else 1
        if (band := self.band) is not None:
            scales = band.scales(band.offsets_hz)
            for zone in self.zones:
                error = min(SLIGHT_SQUINT, zone.ratio**0.5 / 5)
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
