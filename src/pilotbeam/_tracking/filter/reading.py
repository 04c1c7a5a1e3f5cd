"""What one sounding says about the angles: the likelihood's peak that the prediction favours."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pilotbeam._core import Noise
from pilotbeam._core.peaks import Peaks, peaks
from pilotbeam._core.prior import Prediction
from pilotbeam._core.signal import Signal
from pilotbeam._core.vectors import inverse, normalised, power
from pilotbeam._scenario import Link
from pilotbeam._tracking.beams.designs import REACHES
from pilotbeam._tracking.beams.repertoire import Repertoire
from pilotbeam._tracking.extent import extent
from pilotbeam._tracking.field import Field
from pilotbeam._tracking.filter.grids import LocalGrids
from pilotbeam._types import Complex, Index, Real

# For one end: the level and the node of the narrowest grid that holds each prediction.
Cover = tuple[Index, Index]


class Aim(NamedTuple):
    """Each user's beams, and for each end the slots of its grids about predictions."""

    weights: Complex
    slots: list[Index]
    variance: Real
    rx_weights: Complex | None = None

    def beams(self, users: Index) -> list[Complex]:
        return [each[users] for each in (self.weights, self.rx_weights) if each is not None]


class Reading(NamedTuple):
    """
    Attributes:
        position, variance: of the peak, from its curvature.
        explained: the deviance that the path removes, which is its energy in white noise.
    """

    position: Real
    variance: Real
    explained: Real
    peaks: Peaks


class Squint(NamedTuple):
    """
    Attributes:
        values, slopes: a path's sounding at the carrier, and its derivative by log(frequency).
        turns: that derivative of the elements' phases, at its most within the window.
    """

    values: Complex
    slopes: Complex
    turns: Real


class Reader:
    """Both ends of the link, over all that they can follow.

    Attributes:
        fields, axes: the transmitter's, and the receiver's if there is an AoA to follow.
        rx_gain: toward the middle of the receiver's range, unless the receiver is steered.
        receiver: its repertoire, if it is. A window is then a pair of both ends' windows.
        user_bytes: the most that each user's grids can take.
    """

    def __init__(self, link: Link, repertoires: Sequence[Repertoire], users: int) -> None:
        repertoire, self.receiver = repertoires[0], [*repertoires, None][1]
        self.fields, self._repertoire = [each.field for each in repertoires], repertoire
        self._grids = [LocalGrids(each.field, each.weights, users) for each in repertoires]
        self.rx_gain, scale = 1.0, link.radio.kept_power**0.5
        if not self.receiver and (end := link.scenario.rx) and (rx := link.rx):
            self.rx_gain = float(power(rx.values(rx.region.centre[None]))[0])
            if rx.outputs == 1:
                scale *= self.rx_gain**0.5
            else:
                self.fields.append(field := Field(rx, extent(end).followed))
                self._grids.append(LocalGrids(field, None, users))
                positions = field.positions(field.manifold.grid(4 if field.axes == 1 else 2.5))
                responses = field.values(positions)
                # Outside their own lobes, a hybrid receiver's outputs repeat better angles'.
                served = power(responses) > self.rx_gain / 8
                self._arrivals = positions[:, served]
                self._matched = normalised(responses[served]).conj()
        ends = {name: f.manifold for name, f in zip(("aod", "aoa"), self.fields, strict=False)}
        self._signal = Signal(ends, scale=scale, flat=link.flat)
        self.axes, self.user_bytes = self._signal.axes, sum(g.slot_bytes for g in self._grids)
        self._unit = np.vstack([field.unit for field in self.fields])
        self._middle = np.vstack([field.middle for field in self.fields])
        # A sounding with no information still gives a finite variance, of 100 beamwidths squared.
        self._least, self._square = np.diag(1e-4 / self._unit[:, 0] ** 2)[None], self._unit**2
        # Beams and grids cover three deviations of a prediction.
        self._variances = (REACHES[:-2] / 3) ** 2

    def cover(self, position: Real, variance: Real, end: int = 0) -> Cover:
        field, axes = self.fields[end], self.axes[end]
        nodes = field.node(position[axes])
        spread = variance[axes] / field.widths.take(nodes, axis=1) ** 2
        return self._variances.searchsorted(
            spread.max(axis=0) if field.axes > 1 else spread[0]
        ), nodes

    def windows(self, cover: Cover, position: Real, variance: Real) -> Index:
        """The narrowest that hold the predictions. `cover` is the transmitter's."""
        windows = self._repertoire.choice[cover]
        if self.receiver is not None:
            theirs = self.receiver.choice[self.cover(position, variance, 1)]
            windows = self._repertoire.paired(windows, theirs)
        return np.asarray(windows)

    def aim(self, windows: Index, cover: Cover, position: Real, variance: Real) -> Aim:
        """`cover` is the transmitter's. The slots hold until the next call."""
        tx, theirs, rx_weights = self._grids[0], windows, None
        if self.receiver is not None:
            windows, theirs = self._repertoire.parted(windows)
        # Well beyond their window, beams repeat the signatures that they have within it.
        levels = np.minimum(cover[0], self._repertoire.levels[windows])
        slots = [tx.slots(windows, levels, cover[1])]
        for rx in self._grids[1:]:
            levels, nodes = self.cover(position, variance, 1)
            if self.receiver is None:
                theirs = 0 * windows
            else:
                levels = np.minimum(levels, self.receiver.levels[theirs])
            slots.append(rx.slots(theirs, levels, nodes))
            rx_weights = None if rx.weights is None else rx.weights.take(slots[1], axis=0)
        assert tx.weights is not None
        return Aim(tx.weights.take(slots[0], axis=0), slots, variance, rx_weights)

    def read(self, aim: Aim, noise: Noise, seen: Complex, excess: Real) -> Reading:
        """Of soundings at unit noise power, whose fits usually leave `excess` times as much."""
        tables, costs, halves = [], [], []
        for grids, slots, axes in zip(self._grids, aim.slots, self.axes, strict=True):
            tables.append(grids.grid)
            halves.append(grids.halves.take(slots, axis=1))
            costs.append(grids.costs(halves[-1], aim.variance[axes]))
        reach = (np.concatenate(halves) if len(halves) > 1 else halves[0]) * self._unit
        prior = Prediction(tables, aim.slots, costs, reach.T, excess)
        found = peaks(self._sending(aim), noise, prior, seen, rivals=False)
        variance = inverse(found.fisher + self._least).diagonal(0, 1, 2).T / self._square + 1e-10
        explained = np.abs(found.gain) ** 2 * found.sensitivity
        return Reading((found.points.T - self._middle) / self._unit, variance, explained, found)

    def quadrature(self, aim: Aim, noise: Noise, seen: Complex, points: Real) -> tuple[Real, Real]:
        """The imaginary parts of the best complex angles about points, and their variances."""
        signal = self._sending(aim)
        jets = signal.jets(points)
        for end in jets:
            end[:, 1:] *= 1j
        fit = signal.fit(noise, seen, points, jets)
        covariance = inverse(fit.fisher + self._least)
        offsets = np.vecdot(covariance, fit.slope[:, None]).T / self._unit
        return offsets, covariance.diagonal(0, 1, 2).T / self._square

    def squint(self, aim: Aim, windows: Index, position: Real) -> Squint:
        """For paths at these positions, which were sent these transmit windows."""
        signal, repertoire = self._sending(aim), self._repertoire
        points = (position * self._unit + self._middle).T
        higher = replace(signal, ends={name: end.at(1 + 1e-6) for name, end in signal.ends.items()})
        here, there = (each.whole(each.jets(points))[:, 0] for each in (signal, higher))
        edges = (
            repertoire.centres[:, windows] + [[[-1]], [[1]]] * REACHES[repertoire.levels[windows]]
        )
        probes = [self.fields[0].points(np.hstack([*edges])), points[:, self.axes[-1]]]
        turns = np.zeros(len(points))
        for end, moved, own in zip(
            signal.ends.values(), higher.ends.values(), probes, strict=False
        ):
            values = end.values(own)
            each = np.abs(moved.values(own) - values).max(1) / (np.abs(values).max(1) + 1e-100)
            turns += each.reshape(-1, len(points)).max(axis=0)
        return Squint(here, 1e6 * (there - here), 1e6 * turns)

    def floor_evidence(
        self, aim: Aim, noise: Noise, seen: Complex, points: Real
    ) -> tuple[Real, Real]:
        """The slope and the curvature of the log-likelihood by the floor, for paths at points."""
        signal = self._sending(aim)
        projection = signal.fit(noise, seen, points, signal.jets(points)).projection
        assert projection is not None
        return projection.nuisance_evidence()

    def strongest(self, soundings: Complex) -> tuple[Complex, Real]:
        """Soundings combined toward the AoAs that collect the most energy, and those AoAs."""
        if len(self.fields) == 1 or self.receiver:  # the search then has every axis
            return soundings.reshape(len(soundings), -1), np.empty((0, len(soundings)))
        combined = self._matched @ soundings
        best = power(combined).argmax(axis=1)
        return combined[np.arange(len(best)), best], self._arrivals[:, best]

    def _sending(self, aim: Aim) -> Signal:
        signal = self._signal
        return Signal(signal.ends, aim.weights, None, signal.scale, signal.flat, aim.rx_weights)
