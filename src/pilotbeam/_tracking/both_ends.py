"""Both ends of the link, as one reader of soundings. The transmitter's axes come first."""

import numpy as np

from pilotbeam._core import Imperfections, noise_of
from pilotbeam._core import Noise as Measurement
from pilotbeam._core.vectors import normalised, power
from pilotbeam._scenario import Link
from pilotbeam._tracking.designs import REACHES
from pilotbeam._tracking.extent import extent
from pilotbeam._tracking.field import Field
from pilotbeam._tracking.grids import LocalGrids
from pilotbeam._tracking.reading import EndReader, Reading
from pilotbeam._tracking.repertoire import Repertoire
from pilotbeam._tracking.scalars import Each, over_axes, pick, plain, rank, where
from pilotbeam._types import Complex, Index, Real

# Beams and grids cover three deviations of a prediction. Each level holds up to this variance.
_VARIANCES = ((REACHES[:-2] / 3) ** 2).tolist()

# For each end, the slots of its grids.
Slots = tuple[Index, ...]


class BothEnds:
    """Turns soundings of shape (users, chains, beams) into readings of all angles.

    Attributes:
        fields: the transmitter's, and the receiver's if there is an AoA to follow.
        tx: the transmitter's axes.
        rx_gain: toward the middle of the receiver's range.
    """

    def __init__(
        self, link: Link, repertoire: Repertoire, measurement: Measurement, users: int
    ) -> None:
        self.fields, self.tx = [repertoire.field], slice(repertoire.field.axes)
        self._tx = EndReader(LocalGrids(repertoire.field, repertoire.weights, users), measurement)
        self._rx: EndReader | None = None
        self.rx_gain, self._levels = 1.0, repertoire.levels
        end, manifold = link.scenario.rx, link.rx
        if end is None or manifold is None:
            return
        self.rx_gain = float(power(manifold.values(manifold.region.centre[None]))[0])
        if manifold.outputs > 1:
            self.fields.append(field := Field(manifold, extent(end).followed))
            perfect = noise_of(Imperfections(), manifold, self.rx_gain)
            self._rx = EndReader(LocalGrids(field, None, users), perfect)
            positions = field.positions(field.manifold.grid(4 if field.axes == 1 else 2.5))
            responses = field.values(positions)
            # Outside their own lobes, a hybrid receiver's outputs repeat those of better angles.
            served = power(responses) > self.rx_gain / 8
            self._arrivals = positions[:, served]
            self._matched = normalised(responses[served]).conj()

    def cover(self, position: Each, variance: Each, end: int = 0) -> tuple[Each, Each]:
        """The levels and nodes of the narrowest grids that hold predictions at one end."""
        field = self.fields[end]
        nodes = field.node(self.of_end(position, end))
        spread = self.of_end(variance, end) / pick(field.widths, nodes) ** 2
        return rank(_VARIANCES, over_axes(np.maximum, spread)), nodes

    def of_end(self, values: Each, end: int) -> Each:
        """One end's rows of values for all axes."""
        if self._rx is None:
            return values
        return plain(values[self.tx.stop :] if end else values[self.tx])

    def slots(
        self, windows: Index, cover: tuple[Each, Each], position: Each, variance: Each
    ) -> Slots:
        """`cover` is the transmitter's. The slots hold until the next call."""
        # Well beyond their window, beams repeat the signatures that they have within it.
        levels, most = cover[0], pick(self._levels, plain(windows))
        slots = self._tx.grids.slots(windows, where(levels > most, most, levels), cover[1])
        if self._rx is None:
            return (slots,)
        return slots, self._rx.grids.slots(0 * windows, *self.cover(position, variance, 1))

    def weights(self, slots: Index) -> Complex:
        assert self._tx.grids.weights is not None
        return self._tx.grids.weights.take(slots, axis=0)

    def read(
        self, slots: Slots, soundings: Complex, energy: Each, noise: Each, variance: Each
    ) -> Reading:
        """With a receive array: roughly the AoA, then the AoD, and then the AoA exactly."""
        if self._rx is None:
            reading = self._tx.read(slots[0], soundings[:, 0], energy, noise, variance)
            if self.rx_gain == 1:
                return reading
            return reading._replace(gain=reading.gain * self.rx_gain)
        grids, spread = self._rx.grids, self.of_end(variance, 1)
        combined = grids.units.take(slots[1], axis=0).conj() @ soundings
        energies, halves = power(combined), plain(grids.halves.take(slots[1], axis=1))
        point = self._rx.peak(halves, energies.max(axis=1), energies, noise, spread)
        seen = combined[np.arange(len(point)), point]
        leaving = self._tx.read(slots[0], seen, plain(power(seen)), noise, self.of_end(variance, 0))
        seen = np.vecdot(normalised(leaving.signature)[:, None], soundings)
        arriving = self._rx.read(slots[1], seen, plain(power(seen)), noise, spread)
        return leaving._replace(
            position=_stacked(leaving.position, arriving.position),
            variance=_stacked(leaving.variance, arriving.variance),
            gain=leaving.gain * arriving.gain,
        )

    def strongest(self, soundings: Complex) -> tuple[Complex, Real]:
        """Soundings combined toward the AoAs that collect the most energy, and those AoAs."""
        if self._rx is None:
            return soundings[:, 0], np.empty((0, len(soundings)))
        combined = self._matched @ soundings
        best = power(combined).argmax(axis=1)
        return combined[np.arange(len(best)), best], self._arrivals[:, best]


def _stacked(leaving: Each, arriving: Each) -> Real:
    return np.concatenate([np.array(leaving, ndmin=2), np.array(arriving, ndmin=2)])
