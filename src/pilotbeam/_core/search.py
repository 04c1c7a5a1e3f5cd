"""The search of any number of soundings, within the ranges."""

import numpy as np

from pilotbeam._core.noise.base import Noise
from pilotbeam._core.peaks import Peaks, peaks
from pilotbeam._core.prior import Ranges
from pilotbeam._core.signal import Signal
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._types import Complex, Real


class Search:
    """Maximum likelihood for one signal, in parts that fit the processor's cache.

    Attributes:
        places: about how many independent peaks noise alone has within the ranges.
    """

    def __init__(self, signal: Signal, noise: Noise) -> None:
        self.signal, self.prior = signal, Ranges(signal, noise)
        self.angles = signal.axes[-1].stop
        sizes = [len(grid.points) for grid in self.prior.grids]
        self.places = float(np.prod(sizes)) / 2 ** len(sizes)
        each = max(sizes[0] * min([*sizes, 1][1], 12), 2 * sizes[-1])
        outputs = self.prior.grids[0].jets.shape[2]
        each = max(each, 4 * outputs**2 * bool(noise.leakage), 24 * outputs * (not noise.perfect))
        self._chunk = int(np.clip(CHUNK_VALUES // 2 // each, 16, 4096))

    def __call__(
        self,
        noise: Noise,
        seen: Complex,
        level: tuple[Real, float] | None = None,
        *,
        rivals: bool = True,
    ) -> Peaks:
        """Of soundings (count, chains, beams) at unit noise power. `level` is as in `Ranges`."""
        parts = []
        for start in range(0, len(seen), self._chunk):
            rows = slice(start, start + self._chunk)
            prior = self.prior.at_level(level, rows)
            parts.append(peaks(self.signal, noise.part(rows), prior, seen[rows], rivals=rivals))
        return Peaks(*map(np.concatenate, zip(*parts, strict=True)))
