"""The points at which the non-convex cost looks at the beams, with their responses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pilotbeam._arrays.broadband import each_node
from pilotbeam._bounds.outliers import Rivalry, Rivals, rival_grid, spare_peaks
from pilotbeam._bounds.pairs import of_parts, ring_pairs
from pilotbeam._bounds.scores import Reception, Scores
from pilotbeam._convex.budget import nominal_seconds
from pilotbeam._core import Confusion, Leak, Noise
from pilotbeam._scenario import Link
from pilotbeam._search.layouts import sample_points
from pilotbeam._types import Complex, Mask, Real

# Outliers are judged at this fraction of the SNR, 1.5 dB less. Their rate changes tenfold in about
# a decibel, so beams tuned to the stated SNR exactly would fail on a slightly weaker path.
OUTLIER_MARGIN = 0.7

# Designs are made for a received energy within these limits. Below the first, every estimate is a
# guess and the prediction no longer holds. Above the second, little is left to gain, and errors of
# calibration, not noise, would decide between two near-identical angles. Powers keep angles less
# far apart than complex samples do, so the finer grid that they have raises that limit.
DESIGN_ENERGIES = (17.0, 230.0)

# Free weights on a perfect radio would make distant angles so alike that one reflection confuses
# them. So this share of the path's energy, −28 dB, counts as noise, at up to 1.5 % in error.
_FAINT_SCATTER = 1 / 700

_TYPICAL_SHARE = 0.6
# More responses than this are kept in single precision.
_MANY_VALUES = 20_000


def judged_snrs(link: Link, headroom: float) -> tuple[float, float]:
    """The SNRs at which the bound and outliers are judged. `headroom` raises the highest energy."""
    gain, (least, most) = Reception.of(link).gain * link.typical_gain, DESIGN_ENERGIES
    # Noise has a chance at every delay.
    least += 2 * np.log1p(spare_peaks(None, link.band)) / OUTLIER_MARGIN
    energy = min(link.snr, link.faded_snr) * gain
    if link.noise.perfect and link.scenario.hardware.kind == "digital":
        energy /= 1 + _FAINT_SCATTER * energy
    judged = float(np.clip(energy, least, most * headroom)) / gain
    # Errors that grow with the signal weigh more, the higher the SNR is.
    return max(judged, link.snr) if link.noise.has_floor else judged, judged


@dataclass(frozen=True, eq=False)
class CostGrid:
    """One matrix of responses: jets in the range, then single pairs, zone points and nulls.

    Attributes:
        basis: the weights that the design is expressed in, or None for the elements.
        snr: the SNR that the bound is taken at.
        outlier_snr: the SNR that outliers are judged at.
        with_outliers: whether the error to minimise includes them, or is the bound alone.
        hidden: the share of a correlation peak that can hide between the points of a thinned grid.
        preference: the weight of tolerance to phase errors in the cost.
    """

    link: Link
    basis: Complex | None
    snr: float
    outlier_snr: float
    with_outliers: bool
    hidden: float
    rivals: Rivals
    pair_points: Real
    zone_points: tuple[Real, ...]
    preference: float = 0.0

    @cached_property
    def reception(self) -> Reception:
        return Reception.of(self.link)

    @classmethod
    def over(cls, link: Link, basis: Complex | None, *, with_outliers: bool) -> "CostGrid":
        tx, size = link.tx, link.tx.region.dimension
        shape = rival_grid(tx, 320 if size == 1 else 800, link.noise.fineness)
        # In a range of about a beamwidth, lobes are taken as narrower, down to half of one. Beams
        # that keep its two ends apart also serve a path a little outside it, as a tracker needs.
        # A position needs no such thing, and may leave one angle to the delay.
        lobe = np.clip(
            np.min([p.width for p in tx.region.parts], axis=0) / 1.5,
            0.45 * tx.beamwidth,
            tx.beamwidth,
        )
        rivals = Rivals.on_grid(tx, shape, None if link.wants_position else lobe)
        rivals = rivals if link.shared else replace(rivals, points=sample_points(link, shape))
        steps = tx.cells / (np.array(shape) - 1)
        # On a full grid, the few peaks that hide are found and added one by one instead.
        fineness = min(np.divide(shape, rival_grid(tx, 10**9)).tolist())
        thinned = fineness < 1
        hidden = min(2.0 * float(steps @ steps), 0.35) if thinned else 0.0
        pairs = np.empty((0, 2 * tx.region.columns))
        if link.correlation_limit < 1:
            parts = zip(tx.parts, tx.region.shapes(shape), strict=True)
            centres = [
                (p.region, p.region.grid(own) if size == 1 else p.grid(2)) for p, own in parts
            ]
            pairs = of_parts(tx.region, (ring_pairs(*each, link.resolution, 6) for each in centres))
            pairs = pairs[tx.region.distance(*np.hsplit(pairs, 2)) >= link.resolution * (1 - 1e-6)]
        zones = tuple(
            zone.manifold.region.grid(rival_grid(zone.manifold, 400)) for zone in link.zones
        )
        snr, judged = judged_snrs(link, max(fineness, 1))
        outlier_snr = OUTLIER_MARGIN * judged
        return cls(link, basis, snr, outlier_snr, with_outliers, hidden, rivals, pairs, zones)

    @cached_property
    def coarse(self) -> "CostGrid":
        """With half the points of a patch, and so a quarter of the pairs, where that is safe."""
        link, tx = self.link, self.link.tx
        if tx.region.dimension == 1 or link.shared or link.noise.fineness > 1:
            return self
        return replace(self, rivals=Rivals.on_grid(tx, rival_grid(tx, 800, 0.7), self.rivals.lobe))

    def with_worst(self, scores: Scores) -> "CostGrid":
        """This grid, and the worst points of the weights scored."""
        link, size = self.link, self.link.tx.region.columns
        most = 4 + len(self.rivals.points) // 16
        points = [scores.information.points[:most]] if link.wants_aod else []
        if link.wants_aoa or link.zones:
            points.append((scores.gain if link.wants_aoa else scores.floor).points[:most])
        rivals, pairs = self.rivals.including(np.vstack(points), 0), self.pair_points
        if link.correlation_limit < 1:
            near = scores.correlation.values > link.correlation_limit - 0.01
            pairs = np.vstack([pairs, scores.correlation.points[near]])
        elif self.with_outliers:
            rivals = rivals.including(scores.correlation.points[:4].reshape(-1, size), 0.5)
        zones = zip(self.zone_points, scores.zone_gains, strict=True)
        zone_points = tuple(np.vstack([old, peaks.points[:32]]) for old, peaks in zones)
        return replace(self, rivals=rivals, pair_points=pairs, zone_points=zone_points)

    @cached_property
    def rows(self) -> Complex:
        """Each is stacked over the band's nodes. A null takes the place of the first alone."""
        heard, spare = self.link.judged.hearing, (self.link.judged.size - 1) * self.link.tx.outputs
        tx, zones = heard(self.link.tx), zip(self.link.zones, self.zone_points, strict=True)
        parts = [
            tx.jets(self.rivals.points).reshape(-1, spare + tx.outputs),
            tx.values(self.pair_points.reshape(-1, tx.region.columns)),
            *(heard(zone.manifold).values(points) / zone.ratio**0.5 for zone, points in zones),
            np.pad(self.link.null_rows, [(0, 0), (0, spare)]),
        ]
        if self.basis is not None:
            return each_node(np.vstack(parts), self.basis)
        return np.vstack(parts, dtype=np.complex64 if parts[0].size > _MANY_VALUES else complex)

    def leak(self, weights: Complex) -> Leak | None:
        """What leaks through weights, given in the basis, at each point."""
        if (leakage := self.link.noise.leakage) is None:
            return None
        weights = weights if self.basis is None else self.basis @ weights
        return Leak(leakage, weights, self._bare, self.rivals.points)

    @cached_property
    def noise(self) -> Noise:
        return self.link.noise_at(self.rivals.points)

    @cached_property
    def concern(self) -> Real:
        """1 at each point where a user may be, and next to 0 at a mere rival: shape (K, 1)."""
        return np.where(self.link.tx.region.holds(self.rivals.points), 1, 1e-12)[:, None]

    @cached_property
    def plainly(self) -> Real:
        """What turns each point's gain into the one that zones are held against."""
        strengths = self.link.tx.region.strengths(self.rivals.points)
        return np.asarray(1 / (strengths**2 * self.concern[:, 0]))

    @cached_property
    def _bare(self) -> Complex:
        tx, scales = self.link.tx, self.link.judged.scales
        return np.hstack([tx.at(s).values(self.rivals.points) for s in scales]).reshape(
            -1, tx.outputs
        )

    def outputs(self, weights: Complex) -> Complex:
        """The beams' responses, one for each of the rows."""
        return each_node(self.rows, weights.astype(self.rows.dtype)).astype(complex, copy=False)

    def adjoint(self, by_outputs: Complex) -> Complex:
        rows = self._rows_adjoint
        return np.asarray(rows @ by_outputs.reshape(rows.shape[1], -1).astype(rows.dtype), complex)

    def confusion(self, values: Complex) -> Confusion:
        return self.link.band_noise.confusion(values, None, self.outlier_scale)

    @cached_property
    def _rows_adjoint(self) -> Complex:
        return self.rows.reshape(len(self.rows) * self.link.judged.size, -1).conj().T

    @cached_property
    def _ends(self) -> list[int]:
        count, size = len(self.rivals.points), self.link.tx.region.dimension
        lengths = [count * (1 + size), 2 * len(self.pair_points)]
        return [int(end) for end in np.cumsum(lengths)]

    def central(self, jets: Complex) -> Complex:
        """A view of the beams at the middle of the band, by which their tolerance is judged."""
        nodes = self.link.judged.size
        return np.split(jets, nodes, axis=-1)[nodes // 2]

    def jets(self, outputs: Complex) -> Complex:
        return outputs[: self._ends[0]].reshape(len(self.rivals.points), -1, outputs.shape[1])

    def pairs(self, outputs: Complex) -> Complex:
        return outputs[self._ends[0] : self._ends[1]].reshape(-1, 2, outputs.shape[1])

    def quiet(self, outputs: Complex) -> Complex:
        """Toward the zones, in units of their limits, and then toward the nulls."""
        return outputs[self._ends[1] :]

    @cached_property
    def far(self) -> Mask | None:
        """Which pairs of sample points the correlation limit applies to, if there is one."""
        if self.link.correlation_limit == 1:
            return None
        points = self.rivals.points
        return self.link.tx.region.distance(points[:, None], points) >= self.link.resolution

    @cached_property
    def rivalry(self) -> Rivalry | None:
        if not (self.with_outliers and self.link.wants_aod):
            return None
        link, points = self.link, self.rivals.points
        rivalry = self.rivals.against(points, spare_peaks(link.rx, link.band))
        return rivalry.in_metres(points) if link.wants_position else rivalry

    @cached_property
    def typical_share(self) -> float:
        """The weight of the mean error beside the worst one.

        On a disturbed radio, beams may gain little on matched ones. A small gain at the worst angle
        must then not be bought with a loss at all the others.
        """
        noise = self.link.noise
        disturbed = not (noise.perfect or noise.radio.reports_power)
        return (
            _TYPICAL_SHARE if disturbed and self.with_outliers and not self.link.wants_aoa else 0.0
        )

    @cached_property
    def outlier_scale(self) -> float:
        """Received energy for each unit of transmit gain, as outliers are judged."""
        return self.outlier_snr * self.reception.gain

    @cached_property
    def receiver_outliers(self) -> float:
        """The AoA's mean square error from noise peaks, over exp(−energy / 2)."""
        rx = self.link.rx
        if rx is None or not self.with_outliers:
            return 0.0
        peaks = (1 + spare_peaks(rx)) * (1 + spare_peaks(self.link.tx, self.link.band))
        return peaks * float(rx.region.width @ rx.region.width) / 6

    def seconds(self, beams: int) -> float:
        """The nominal time of one evaluation of the cost, the optimiser's share included."""
        noise, points = self.link.noise, len(self.rivals.points)
        passes = 3 * noise.comparisons(beams) if self.rivalry else int(self.far is not None)
        projections = noise.projections
        nodes = self.link.judged.size
        leaks = nodes * points * beams**2 * (noise.leakage is not None)
        terms = nodes * (4 * len(self.rows) + 40 * points * bool(projections))
        terms += 20 * self.rows.shape[1] // nodes
        return nominal_seconds(
            calls=1 + 1.5 * projections,
            values=points**2 * (passes + bool(projections)) + terms * beams + 10 * leaks,
            products=(3 * self.rows.size + nodes * points**2 * passes / 2) * beams
            + 5 * leaks * self.link.tx.outputs,
        )
