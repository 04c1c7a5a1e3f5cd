"""Worst-case figures of given weights on a link, over its continuous ranges."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._arrays.band import Band
from pilotbeam._arrays.broadband import Nodes
from pilotbeam._arrays.users import Crowd
from pilotbeam._bounds.extremes import Peaks, greatest_gain, least, least_gain, least_information
from pilotbeam._bounds.outliers import spare_peaks
from pilotbeam._bounds.pairs import greatest_correlation
from pilotbeam._bounds.prediction import EndError, Prediction
from pilotbeam._core import Imperfections, Noise, noise_of
from pilotbeam._core.noise.broadband import AcrossBand
from pilotbeam._core.vectors import TINY, fisher_matrix, inverse, power
from pilotbeam._scenario import Link
from pilotbeam._types import Complex, Real

CORRELATION_TOLERANCE = 1e-4
ATTENUATION_TOLERANCE_DB = 2e-3


@dataclass(frozen=True)
class Reception:
    """The receiver's share of the bounds at its worst angle: the paper's K_D and K_O."""

    gain: float = 1.0
    information: float = 0.0

    @classmethod
    def of(cls, link: Link) -> "Reception":
        if link.reception is not None:
            return cls(*link.reception)
        return cls() if link.rx is None else _reception(link.rx, link.band, link.judged.size)


@lru_cache(maxsize=4)
def _reception(rx: Manifold, band: Band | None, count: int) -> Reception:
    """Under squint each end is averaged over the band on its own."""
    nodes, noise = Nodes.of(band, count), noise_of(Imperfections(), rx, 1)
    gain, noise = least_gain(nodes.hearing(rx)).worst, AcrossBand.over(noise, nodes)
    information = least_information(nodes.hearing(rx), noise, 1).worst
    return Reception(gain, information if information > 1e-14 * gain else 0.0)


def root_bound_deg(information: float, snr: float) -> float:
    """The root of the Cramér–Rao bound, 1 / (2 · SNR · information), in degrees."""
    return math.degrees((2 * snr * information) ** -0.5) if information > 0 else math.inf


def in_metres(figure_deg: float) -> float:
    """A link that `wants_position` has metres for radians, so its figures come as their degrees."""
    return math.radians(figure_deg)


def backoff_db(weights: Complex) -> float:
    """How far the power lies below every element's full drive, with the largest weight at it."""
    powers = np.abs(weights) ** 2
    return round(10 * math.log10(powers.max() / powers.mean()), 12) + 0.0


class Scores:
    """Each figure is searched for when it is first asked for.

    Args:
        weights: shape (elements, beams), with a total energy of 1.
    """

    def __init__(self, link: Link, weights: Complex) -> None:
        self.link, self.reception, self.weights = link.sending(weights), Reception.of(link), weights
        self.beams = link.tx.through(weights)

    @property
    def heard(self) -> Manifold:
        """`beams` across the band."""
        return self.link.judged.hearing(self.beams)

    def bound_deg_at(self, snr: float) -> float:
        """The root bound of the same weights at another SNR."""
        if self.link.noise.perfect or snr == self.link.snr:
            return root_bound_deg(self.objective_information, snr)
        link = copy.copy(self.link)
        link.snr = snr
        return Scores(link, self.weights).bound_deg

    def mixed(self, weights: Complex) -> "Scores":
        """For weights with the same X, which on a perfect radio have the same figures."""
        assert self.link.noise.perfect
        result = copy.copy(self)
        result.weights, result.beams = weights, self.link.tx.through(weights)
        return result

    @cached_property
    def information(self) -> Peaks:
        heard = self.heard
        return least(heard, partial(self._information_at, heard), self.link.band_noise.fineness)

    def _information_at(self, heard: Manifold, points: Real) -> Real:
        link, noise, crowd = self.link, self.link.noise_at(points), heard.region
        snr = link.snr * self.reception.gain
        if not (link.wants_position and isinstance(crowd, Crowd)):
            return noise.least_information(heard, points, snr)
        fisher = noise.information(heard.jets(points), snr, noise.leak(heard, points)).matrix
        return np.where(crowd.is_place(points), 1 / np.einsum("kii->k", inverse(fisher)), 1e100)

    def bounds_at(self, points: Real) -> Real:
        """The objective's root bound at each point, in degrees or for a position in metres."""
        link, heard, parts = self.link, self.heard, []
        if link.wants_aod:
            parts.append(self.reception.gain * self._information_at(heard, points))
        if link.wants_aoa:
            gains = power(heard.values(points))
            parts.append(self.aoa_information * gains / (self.gain.worst + TINY))
        bounds = (2 * link.snr * np.min(parts, axis=0) + 1e-12) ** -0.5
        return np.asarray(bounds if link.wants_position else np.degrees(bounds))

    @cached_property
    def floor(self) -> Peaks:
        """The beams' own `gain`, whatever the users' strengths are. Zones are held against it."""
        heard = self.heard
        if not self.link.shared:
            return self.gain
        return least(heard, lambda at: power(heard.values(at)) / heard.region.strengths(at) ** 2)

    @property
    def user_bounds_deg(self) -> Real:
        """`bound_deg` of each user."""
        link, found = self.link, [self.information] * self.link.wants_aod
        worst = np.vstack([peaks.points for peaks in found + [self.gain] * link.wants_aoa])
        bounds = np.zeros(len(link.tx.region.parts))
        np.maximum.at(bounds, link.tx.region.owners(worst), self.bounds_at(worst))
        return np.where(bounds >= bounds.max(), self.bound_deg, bounds)

    @cached_property
    def gain(self) -> Peaks:
        return least_gain(self.heard)

    @cached_property
    def correlation(self) -> Peaks:
        limit = self.link.correlation_limit
        most = 256 if limit < 1 else 6
        return greatest_correlation(self.heard, self.link.resolution, limit, most)

    @cached_property
    def zone_gains(self) -> list[Peaks]:
        zones = (zone.manifold.through(self.weights) for zone in self.link.zones)
        return [greatest_gain(self.link.judged.hearing(zone)) for zone in zones]

    @cached_property
    def delay_bound_s(self) -> float | None:
        """The root bound of the delay, with the gain and the angles unknown."""
        link, nodes, heard = self.link, self.link.judged, self.heard
        if link.band is None:
            return None

        def information(points: Real) -> Real:
            whole = fisher_matrix(nodes.delayed(heard.jets(points)))
            angles, shared = whole[:, :-1, :-1], whole[:, :-1, -1:]
            return np.asarray(whole[:, -1, -1] - (shared.mT @ inverse(angles) @ shared)[:, 0, 0])

        worst = (
            least(heard, information).worst if nodes.size > 1 else nodes.spread * self.gain.worst
        )
        snr = link.snr * self.reception.gain * link.radio.kept_power
        return math.radians(root_bound_deg(worst, snr))

    @cached_property
    def prediction(self) -> Prediction:
        """Of the real error in the angles that the objective names."""
        link = self.link
        ends = [self._departure_error(self.reception.gain)] if link.wants_aod else []
        if link.wants_aoa:
            error = self.arrival_error if self.mirror is None else self.mirror._departure_error
            ends.append(error(self._sent))
        return Prediction(ends)

    @cached_property
    def mirror(self) -> "Scores | None":
        """Those of a swept receiver's beams."""
        if (rx_weights := self.link.rx_weights) is None:
            return None
        link = self.link.mirror.hearing(self.weights)
        link.snr = self.link.snr
        return Scores(link, rx_weights)

    @property
    def ends(self) -> list["Scores"]:
        """These, and those of a swept receiver."""
        return [self] if self.mirror is None else [self, self.mirror]

    def _departure_error(self, gain: float) -> EndError:
        """Of the AoD, where the receiver has this gain."""
        link, weakest = self.link, self.information.points[:1]
        twins = self.correlation.points[:4].reshape(-1, link.tx.region.columns)
        spare = spare_peaks(link.rx, link.band)
        locating = link.noise_at if link.wants_position else None
        return EndError(self.heard, link.band_noise, spare, gain, weakest, twins, locating)

    def arrival_error(self, gain: float) -> EndError:
        """Of the AoA, where the transmitter has this gain."""
        assert self.link.rx is not None
        none = np.empty((0, self.link.rx.region.columns))
        spare = spare_peaks(self.beams, self.link.band)
        return EndError(self.link.rx, self._arrival, spare, gain, none, none)

    def aod_bounds_deg(self, azimuth: Real, elevation: Real) -> Real:
        """Toward directions in radians, in or outside the range, for the receiver's worst angle."""
        beams, snr = self.heard, self.link.snr * self.reception.gain
        information = np.zeros(len(azimuth))
        cuts = elevation * (beams.region.dimension == 1)
        for cut in np.unique(cuts):
            region, on_cut = replace(beams.region, elevation=float(cut)), cuts == cut
            points = region.toward(azimuth, elevation)[on_cut]
            information[on_cut] = self.link.band_noise.least_information(
                replace(beams, region=region), points, snr
            )
        with np.errstate(divide="ignore"):
            return np.asarray(np.degrees((2 * snr * information) ** -0.5))

    @property
    def aod_information(self) -> float:
        worst = self.information.worst
        rounding = 1e-20 * self.weights.shape[0] / float(self.link.tx.beamwidth.min()) ** 2
        return self.reception.gain * worst if worst > rounding else 0.0

    @cached_property
    def aoa_information(self) -> float:
        if self.mirror is not None:
            return self.mirror.aod_information * self.link.radio.kept_power
        rx, information = self.link.rx, self.reception.information
        if information and rx is not None and not self._arrival.perfect:
            information = least_information(rx, self._arrival, self.link.snr * self._sent).worst
        return information * self._sent

    @cached_property
    def _arrival(self) -> Noise:
        return self.link.rx_noise(self.beams)

    @property
    def _sent(self) -> float:
        """The transmitter's gain at its worst angle, less what element errors take."""
        return self.gain.worst * self.link.radio.kept_power

    @property
    def objective_information(self) -> float:
        """The paper's t: the least information about the angles that the objective names."""
        aod = self.aod_information if self.link.wants_aod else math.inf
        return min(aod, self.aoa_information) if self.link.wants_aoa else aod

    @property
    def bound_deg(self) -> float:
        """The root bound of the objective."""
        return root_bound_deg(self.objective_information, self.link.snr)

    def limit_deg(self, most_information: float) -> float:
        """The root bound that a proof of so much information sets for weights like these."""
        # Within the constraints' tolerance, weights can do a hair better than exact ones.
        met = 0.0 if self.shortfalls() else self.objective_information
        return root_bound_deg(max(most_information, met), self.link.snr)

    @property
    def sent_snr(self) -> float:
        """The SNR once the weights are backed off, where each element's amplifier is the limit."""
        return self.link.snr / math.pow(10, backoff_db(self.weights) / 10)

    @property
    def max_correlation(self) -> float:
        return min(max(self.correlation.worst, 0.0), 1.0)

    @property
    def attenuation_db(self) -> list[float]:
        """How far each zone's strongest gain lies below the range's weakest."""
        return [self.depth_db(peaks.worst) for peaks in self.zone_gains]

    @property
    def null_db(self) -> list[float]:
        """The same for each null."""
        gains = np.sum(np.abs(self.link.null_rows @ self.weights) ** 2, axis=1)
        return [self.depth_db(float(gain)) for gain in gains]

    def shortfalls(self) -> dict[str, float]:
        """For each constraint that does not hold, by its key, the figure that is reached."""
        link, unmet = self.link, {}
        limit = link.correlation_limit
        if limit < 1 and self.max_correlation > limit + CORRELATION_TOLERANCE:
            unmet["ambiguity.max_correlation"] = self.max_correlation
        depths = self.attenuation_db + self.null_db
        for zone, depth in zip(link.zones + link.nulls, depths, strict=True):
            if depth < zone.db - ATTENUATION_TOLERANCE_DB:
                unmet[zone.key] = depth
        return unmet

    @property
    def miss(self) -> float:
        """By how much the constraints are missed, with 30 dB counted as a correlation of 1."""
        link = self.link
        limits = {zone.key: zone.db for zone in link.zones + link.nulls}
        return sum(
            (limits[key] - reached) / 30 if key in limits else reached - link.correlation_limit
            for key, reached in self.shortfalls().items()
        )

    def depth_db(self, gain: float) -> float:
        weakest = self.floor.worst + TINY
        return -10 * math.log10(max(gain / weakest, 1e-30))
