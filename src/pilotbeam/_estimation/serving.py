"""The beam of a book to serve a path with: the one whose expected gain is highest.

A radio's beams differ from their measured patterns, through reflections and the table's own errors,
and beams that overlap differ alike. So what the reports leave over corrects the patterns. With R
the beams' similarity and ρ the channel's share of a report's error, the amplitudes gain

    ρ R[all, sent] (ρ R[sent, sent] + (1 − ρ) I)⁻¹ residuals.
"""

import numpy as np

from pilotbeam._arrays import Manifold
from pilotbeam._core import Noise
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._core.vectors import TINY, normalised
from pilotbeam._limits import CHUNK_VALUES
from pilotbeam._types import Complex, Index, Real


class Serving:
    """For the transmitter through every beam of its book."""

    def __init__(self, book: Manifold) -> None:
        self._book = book
        points = book.region.grid(book.thinned_shape(6, 1, 300))
        self._shapes = normalised(np.abs(book.values(points).T) ** 2)

    def shares(self, points: Real) -> Real:
        """Each beam's gain over the best one's toward the same point, shape (K, size)."""
        gains = np.abs(self._book.values(points)) ** 2
        return np.asarray(gains / (gains.max(axis=1, keepdims=True) + TINY), np.float32)

    def redundancy(self, noise: Noise, sent: Index) -> float:
        """By how much the errors that these beams share raise the variance of an angle."""
        overlap = np.mean(np.sum(self._similarity(sent)[:, sent] ** 2, axis=1)) - 1
        return 1 + _real_share(noise) * float(overlap)

    def best(
        self, noise: Noise, points: Real, gain: Complex, seen: Complex, sent: Index | None
    ) -> Index:
        """For paths with these gains, in soundings (K, chains, beams) at unit noise power.

        Args:
            sent: the beams' places in the book, (beams,) or a row for each sounding.
        """
        chunk, found, share = max(CHUNK_VALUES // 8 // len(self._shapes), 1), [], _real_share(noise)
        for start in range(0, len(points), chunk):
            rows = slice(start, start + chunk)
            sizes = np.abs(self._book.values(points[rows]))
            if share and sent is not None:
                own, reports = np.atleast_2d(sent[rows] if sent.ndim > 1 else sent), seen[rows, 0]
                sizes *= np.abs(gain[rows, None]) / np.sqrt(own.shape[1])
                heard = np.sqrt(np.maximum(reports**2 - noise.part(rows).radio.floor, 0))
                left = (heard - np.take_along_axis(sizes, own, axis=1)) * (reports > 0)
                alike = share * self._similarity(own)
                among = np.take_along_axis(alike, own[:, None], axis=2)
                spread = np.linalg.solve(among + (1 - share) * np.eye(own.shape[1]), alike)
                sizes += (left[:, None] @ spread)[:, 0] if len(own) > 1 else left @ spread[0]
            found.append(sizes.argmax(axis=1))
        return np.concatenate(found)

    def _similarity(self, sent: Index) -> Real:
        """Of these beams to all. Errors part faster than main lobes do, as sidelobes carry them."""
        return np.asarray((self._shapes[sent] @ self._shapes.T) ** 3)


def _real_share(noise: Noise) -> float:
    """Measured patterns are taken to be about 1 dB off, beside a report's own error."""
    if not noise.radio.follows:
        return 0.0
    return 1 / (1 + float(np.mean(noise.radio.report_variance)) / NEPERS_PER_DB**2)
