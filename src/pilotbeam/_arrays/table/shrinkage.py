"""Removal of the components of a fit that its own noise could explain.

Over a range a few beamwidths wide an array's responses span a few dimensions. A fit to noisy
rows has faint components in many more, and an optimiser would take them for resolution.
"""

from dataclasses import dataclass

import numpy as np

from pilotbeam._arrays.region import Region
from pilotbeam._types import Complex, Real


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """Keeps `shares` (k,) of the components along `patterns` (k, elements), and no others.

    It acts in `region`, and fades out over `fade` (2,) radians around it.
    """

    patterns: Complex
    shares: Real
    region: Region
    fade: Real

    @classmethod
    def of(cls, fit: Complex, errors: Complex, region: Region, fade: Real) -> "Shrinkage":
        """From a `fit` (directions, elements) in the region and its fade, and draws of `errors`.

        A component of strength s keeps the share 1 − (n/s)⁴, where n is the strength of the
        error that has its pattern or its course over the directions.
        """
        # Noisy stretches are discounted, lest they drown components that are clear elsewhere.
        level = np.mean(np.sum(np.abs(errors) ** 2, axis=2), axis=0) + 1e-100
        discount = np.sqrt(np.minimum(2 * np.median(level) / level, 1))[:, None]
        fit, errors = fit * discount, errors * discount
        courses, strengths, patterns = np.linalg.svd(fit, full_matrices=False)
        by_pattern = np.mean(np.sum(np.abs(errors @ patterns.conj().T) ** 2, axis=1), axis=0)
        by_course = np.mean(np.sum(np.abs(courses.conj().T @ errors) ** 2, axis=2), axis=0)
        noise = np.sqrt(by_pattern) + np.sqrt(by_course)
        shares = 1 - (noise / np.maximum(strengths, noise + 1e-100)) ** 4
        shares[0] = 1.0
        kept = np.minimum.accumulate(shares) > 0
        return cls(patterns[kept], shares[kept], region, fade)

    def __call__(self, responses: Complex, angles: Real) -> Complex:
        """The shrunken `responses` (..., elements), which belong to `angles` (..., 2)."""
        t = np.clip(1 - self.region.beyond(angles) / self.fade, 0, 1)
        effect = np.prod(t**3 * (10 - 15 * t + 6 * t**2), axis=-1)
        inside = effect > 0
        rows = responses[inside]
        kept = (rows @ self.patterns.conj().T * self.shares) @ self.patterns
        result = responses.copy()
        result[inside] += effect[inside, None] * (kept - rows)
        return result
