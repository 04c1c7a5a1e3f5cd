"""The beam of a book to serve a path with: the one whose expected gain is highest.

A radio's beams differ from their model, through reflections and the errors of a table or an array,
and beams that overlap differ alike. So what the reports leave over corrects the model. With R the
beams' similarity and ρ the channel's share of what a report leaves over, the amplitudes gain

    ρ R[all, sent] (ρ R[sent, sent] + (1 − ρ) I)⁻¹ residuals.
"""

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._core import Noise
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._core.vectors import normalised, times_table
from pilotbeam._types import Complex, Index, Real


class Serving:
    """For the transmitter through every beam of its book."""

    def __init__(self, book: Manifold) -> None:
        self._book, self.size = book, book.outputs
        points = book.region.grid(book.thinned_shape(6, 1, 300))
        self._shapes = normalised(np.abs(book.values(points).T) ** 2)

    def gains(self, points: Real) -> Real:
        """Of every beam toward each point, shape (K, size)."""
        return np.asarray(np.abs(self._book.values(points)) ** 2)

    def redundancy(self, noise: Noise, sent: Index) -> float:
        """By how much the errors that these beams share raise the variance of an angle."""
        if not noise.radio.follows:  # only patterns count the channel's errors among their own
            return 1.0
        overlap = np.mean(np.sum(self._similarity(sent)[:, sent] ** 2, axis=1)) - 1
        return 1 + float(_real_share(noise, np.inf) * overlap)

    def best(self, noise: Noise, expected: Real, seen: Complex, sent: Index | None) -> Index:
        """From each beam's `expected` power, and soundings (K, chains, beams) at unit noise power.

        Args:
            sent: the beams' places in the book, shape (K or 1, beams).
        """
        if sent is None or seen.shape[1] > 1:
            return np.asarray(expected.argmax(axis=1))
        sizes, reports = np.sqrt(expected / sent.shape[1]), np.abs(seen[:, 0])
        heard = np.sqrt(np.maximum(reports**2 - noise.radio.floor, 0))
        strongest = np.maximum(sizes.max(axis=1), heard.max(axis=1)) ** 2
        share = _real_share(
            noise, strongest[:, None, None] if len(sent) > 1 else np.median(strongest)
        )
        known = seen[:, 0] > 0 if noise.radio.reports_power else reports > 0
        left = (heard - np.take_along_axis(sizes, sent, axis=1)) * known
        alike = share * self._similarity(sent)
        among = np.take_along_axis(alike, sent[:, None], axis=2) + (1 - share) * np.eye(
            sent.shape[1]
        )
        spread = np.linalg.inv(among) @ alike
        return np.asarray(
            (sizes + times_table(left, spread if len(sent) > 1 else spread[0])).argmax(axis=1)
        )

    def _similarity(self, sent: Index) -> Real:
        """Of these beams to all. Errors part faster than main lobes do, as sidelobes carry them."""
        return np.asarray((self._shapes[sent] @ self._shapes.T) ** 3)


def _real_share(noise: Noise, energy: Real | float) -> Real | float:
    """Beside a report's own error and noise, a beam of this energy is about 1 dB off its model."""
    own = 0.0 if noise.radio.follows else 0.5  # noise that follows the path is the channel's
    error = float(np.mean(noise.radio.report_variance)) + own / (energy + 1e-30)
    return np.minimum(1 / (1 + error / NEPERS_PER_DB**2), 0.999)
