"""The predicted error of a choice among fixed beams, and a quick guess at every beam to add."""

from dataclasses import replace

import numpy as np

from pilotbeam._bounds.outliers import Outliers, Rivals, pair_error, rival_grid, spare_peaks
from pilotbeam._bounds.scores import Reception
from pilotbeam._convex.budget import nominal_seconds
from pilotbeam._core import Noise
from pilotbeam._core.confusion import FLOOR, overlaps
from pilotbeam._core.noise.rician import radial_weight
from pilotbeam._core.radio import NEPERS_PER_DB
from pilotbeam._core.vectors import fisher_matrix, inverse, least_eigenvalue, power
from pilotbeam._scenario import Link
from pilotbeam._search.grid import OUTLIER_MARGIN, judged_snrs
from pilotbeam._types import Complex, Real

# Reports in the field err by this much at least, however steady those in a chamber were.
_FIELD_ERROR = 1.0 * NEPERS_PER_DB
# A book cannot shape its beams to avoid nulls, so its powers are judged up to a higher energy.
_MORE_FOR_POWER = 10.0
# Pairs of angles on which every beam of the book is tried.
_PAIRS = 256
_MOST_POINTS = {1: 240, 2: 500}
_ZONE_MARGIN = 1.02

Choice = tuple[int, ...]


class BookCost:
    """For choices of up to `beams` of a link's book, each sent with 1 / `beams` of the energy.

    A cost is the logarithm of the mean square error, plus `stiffness` times how far the choice
    misses the constraints. The mean is a power mean of the order `sharpness`, over the range.
    Patterns are taken to differ from their table by `mismatch_db`.
    """

    def __init__(self, link: Link, beams: int, sharpness: float, mismatch_db: float) -> None:
        assert link.book is not None
        self.link, reception, self._book = link, Reception.of(link), link.book / np.sqrt(beams)
        tx, size = link.tx, link.tx.region.dimension
        self._errors, self._sharpness, self._margin = None, sharpness, 1.0
        snr, judged = judged_snrs(link, _MORE_FOR_POWER if link.radio.reports_power else 1)
        self._snr, self._outlier_snr = (
            snr * reception.gain,
            OUTLIER_MARGIN * judged * reception.gain,
        )
        if link.patterns is not None:
            # The reports' own error is the noise, so the margin applies to that.
            self._margin = OUTLIER_MARGIN
            self._snr = self._outlier_snr = link.faded_snr
            unstated = link.scenario.radio.report_error_db is None
            errors = np.maximum(link.report_errors, unstated * _FIELD_ERROR)
            self._errors = np.hypot(errors, mismatch_db * NEPERS_PER_DB)
        rivals = Rivals.on_grid(tx, rival_grid(tx, _MOST_POINTS[size], link.noise.fineness))
        self._points, self._shared_noise = rivals.points, link.noise_at(rivals.points)
        self._jets = self._through(link.judged.hearing(tx).jets(rivals.points))
        self._gains = np.sum(np.abs(self._jets[:, 0]) ** 2, axis=1)
        self._rivalry = rivals.against(rivals.points, spare_peaks(link.rx, link.band))
        if link.wants_position:
            self._rivalry = self._rivalry.in_metres(rivals.points)
        self._held = tx.region.holds(rivals.points)
        self._plainly = tx.region.strengths(rivals.points)[:, None] ** -2
        self._blind = float(tx.region.width @ tx.region.width) / 6
        self._outliers = link.automatic or link.correlation_limit < 1
        self._far = tx.region.distance(rivals.points[:, None], rivals.points) >= link.resolution
        quiet = [np.empty((0, self.size))]
        for zone in link.zones + link.nulls:
            manifold = zone.manifold if zone in link.nulls else link.judged.hearing(zone.manifold)
            values = manifold.values(manifold.region.grid(rival_grid(manifold, 200, 2)))
            quiet.append(power(self._through(values).mT) * _ZONE_MARGIN / zone.ratio)
        self._loudness = np.vstack(quiet)
        self._known: dict[Choice, tuple[float, float]] = {}
        self._prepare()

    @property
    def size(self) -> int:
        return int(self._book.shape[1])

    @property
    def seconds(self) -> tuple[float, float]:
        """The nominal time of `of` and of `with_each`."""
        count, terms = len(self._points), self._jets.shape[1] ** 2
        pairs = count**2 * self.link.noise.comparisons(self.size)
        exact = nominal_seconds(calls=2, values=2.5 * pairs)
        each = 0.6 * count * terms + 4 * _PAIRS + 0.2 * len(self._loudness)
        return exact, 2 * exact + nominal_seconds(values=self.size * each)

    def of(self, choice: Choice, stiffness: float) -> float:
        """The cost of some beams, which are sent in the book's order, by the link's noise."""
        choice = tuple(sorted(choice))
        if choice not in self._known:
            errors = self._bounds(choice) + self._confusions(choice).error * self._outliers
            gains = self._gains[:, choice].sum(axis=1, keepdims=True)
            miss = self._miss(self._loudness[:, choice].sum(axis=1, keepdims=True), gains)[0]
            if (limit := self.link.correlation_limit) < 1:
                alike = overlaps(self._of(choice)[:, 0], None, 0).correlation
                miss += 10 * max(float(np.max(alike * self._far)) - limit / _ZONE_MARGIN, 0)
            self._known[choice] = float(self._joined(errors[:, None], gains)[0]), float(miss)
        error, miss = self._known[choice]
        return error + stiffness * miss

    def with_each(self, choice: Choice, stiffness: float) -> Real:
        """About the cost of the choice with each beam of the book added, shape (size,).

        The information and each correlation gain one term for each beam. Another beam only
        sets angles further apart, so it is tried on a sample of the pairs that are confused now.
        Squint, delay, drift, leakage and unreported beams are left to `of`.
        """
        chosen = list(choice)
        gains = self._gains + self._gains[:, chosen].sum(axis=1, keepdims=True)
        errors = self._quick_bounds(chosen)
        if self.link.wants_position:  # from radians to metres across the line of sight
            errors *= np.exp(2 * self._points[:, 2:3])
        if self._outliers and choice:
            errors += self._quick_outliers(chosen)
        loudness = self._loudness + self._loudness[:, chosen].sum(axis=1, keepdims=True)
        costs = self._joined(errors, gains) + stiffness * self._miss(loudness, gains)
        costs[chosen] = np.inf
        return costs

    def _through(self, responses: Complex) -> Complex:
        """Of every beam at each of the band's nodes: shape (..., nodes, size)."""
        if self.link.patterns is not None:
            return np.asarray(responses[..., None, :] * self._book[0, 0])
        flat = responses.reshape(-1, len(self._book)) @ self._book
        return np.asarray(flat.reshape(*responses.shape[:-1], -1, self.size))

    def _of(self, choice: Choice) -> Complex:
        return self._jets[..., choice].reshape(*self._jets.shape[:2], -1)

    def _noise(self, choice: Choice) -> Noise:
        noise = self._shared_noise
        if self._errors is None:
            return noise
        radio = replace(noise.radio, report_error=self._errors[list(choice)])
        return replace(noise, radio=radio)

    def _bounds(self, choice: Choice) -> Real:
        noise = self._noise(choice)
        leak = noise.leak(self.link.tx.through(self._book[:, choice]), self._points)
        jets = self._of(choice)
        matrix = noise.information(jets, self._snr, leak, predictive=True).matrix
        if self.link.wants_position:
            return np.asarray(np.einsum("kii->k", inverse(2 * self._snr * matrix)))
        return 1 / (2 * self._snr * least_eigenvalue(matrix) + 1 / self._blind)

    def _confusions(self, choice: Choice) -> Outliers:
        values = self._of(choice)[:, 0]
        pairs = self._noise(choice).confusion(values, None, self._outlier_snr)
        return Outliers(self._rivalry, pairs._replace(energy=self._margin * pairs.energy))

    def _joined(self, errors: Real, gains: Real) -> Real:
        """The logarithm of the power mean over angles, from AoD errors and gains (points, n)."""
        link, reception = self.link, Reception.of(self.link)
        if link.wants_aoa:
            arrival = reception.gain / (2 * self._snr * reception.information * gains + FLOOR)
            errors = np.maximum(errors, arrival) if link.wants_aod else arrival
        errors = errors[self._held]
        worst = errors.max(axis=0)
        return np.asarray(
            np.log(worst)
            + np.log(np.mean((errors / worst) ** self._sharpness, axis=0)) / self._sharpness
        )

    def _miss(self, loudness: Real, gains: Real) -> Real:
        """By how many nepers the zones and nulls are too loud, for the worst angle and for all."""
        if not len(loudness):
            return np.zeros(gains.shape[1])
        gains = (gains * self._plainly)[self._held]
        excess = np.maximum(np.log((loudness.max(axis=0) + FLOOR) / (gains + FLOOR)), 0)
        return np.asarray(excess.max(axis=0) + excess.mean(axis=0))

    def _prepare(self) -> None:
        """Each beam's terms in the sums of `with_each`, in single precision and at unit noise."""
        radio, nodes = self.link.radio, self.link.judged
        middle = nodes.size // 2
        jets = self._jets[:, :, middle] * (np.sqrt(self._snr) / nodes.amplitudes[middle])
        scale = self._outlier_snr / self._snr * self._margin
        self._values, self._weights = jets[:, 0] * np.sqrt(scale), np.ones((len(jets), 1))
        if radio.reports_power:
            errors = radio.report_error if self._errors is None else self._errors
            variance = replace(radio, report_error=errors).report_variance
            sizes = np.abs(jets[:, :1]) + FLOOR
            jets = (jets * jets[:, :1].conj()).real / sizes
            jets *= np.sqrt(radial_weight(sizes**2, variance)[0])
            powers = self._gains * self._outlier_snr
            self._values = np.sqrt(powers + 0.5)
            self._weights = self._margin / (1 + 2 * variance * powers)
        kind = np.float32 if radio.reports_power else np.complex64
        self._terms = jets.astype(kind)
        self._values, self._weights = self._values.astype(kind), self._weights.astype(np.float32)
        self._gains = self._gains.astype(np.float32 if self._gains.min() > 1e-30 else float)

    def _quick_bounds(self, chosen: list[int]) -> Real:
        """The sum of the angles' bounds, with each beam added to the choice.

        With b the chosen beams' outputs and c = bᴴḃ / ‖b‖², a beam with the output β adds
        Re(r rᴴ) ‖b‖² / (‖b‖² + |β|²) to the Fisher matrix, where r = β̇ − c β.
        """
        jets, new = self._terms[:, :, chosen].astype(complex), self._terms[:, :1]
        energy = power(jets[:, :1]) + 1e-12
        along = (np.vecdot(jets[:, :1], jets[:, 1:]) / energy)[:, :, None]
        along = (along if np.iscomplexobj(new) else along.real).astype(new.dtype)
        energy, prior = energy.astype("f4"), np.float32(0.5 / self._blind)
        known, rest = fisher_matrix(jets).astype("f4"), self._terms[:, 1:] - along * new
        kept = energy / (energy + np.abs(new[:, 0]) ** 2)

        def entry(i: int, j: int) -> Real:
            return np.asarray(known[:, i, j, None] + kept * (rest[:, i].conj() * rest[:, j]).real)

        if rest.shape[1] == 1:
            return 0.5 / (entry(0, 0) + prior)
        across, up = entry(0, 0) + prior, entry(1, 1) + prior
        return np.asarray(
            0.5 * (across + up) / np.maximum(across * up - entry(0, 1) ** 2, prior**2)
        )

    def _quick_outliers(self, chosen: list[int]) -> Real:
        outliers = self._confusions(tuple(sorted(chosen)))
        shares = outliers.chances * self._rivalry.squares / outliers.total[:, None]
        running = np.cumsum(shares.ravel(), dtype=float)
        if not running[-1] > 1e-9 * self._blind / (self._snr * self._gains.max()):
            return np.zeros((len(shares), 1), np.float32)
        drawn = np.searchsorted(running, (np.arange(_PAIRS) + 0.5) / _PAIRS * running[-1])
        drawn, repeats = np.unique(drawn, return_counts=True)
        truths, rivals = np.divmod(drawn, len(shares))
        own, other, weights = self._values[truths], self._values[rivals], self._weights[truths]
        terms = [
            weights * own.conj() * other,
            weights * np.abs(own) ** 2,
            weights * np.abs(other) ** 2,
        ]
        before = [term[:, chosen].sum(axis=1, keepdims=True) for term in terms]
        after = [term + total for term, total in zip(terms, before, strict=True)]
        kept = np.minimum(_chance(*after) / _chance(*before), 1)
        errors = np.zeros((len(shares), self.size), np.float32)
        found, starts = np.unique(truths, return_index=True)
        kept *= (repeats * running[-1] / _PAIRS).astype(np.float32)[:, None]
        errors[found] = np.add.reduceat(kept, starts)
        return errors


def _chance(overlap: Complex, own: Real, other: Real) -> Real:
    alike = np.minimum(np.abs(overlap) / np.sqrt(own * other + np.float32(1e-20)), 1)
    return pair_error(own, alike)
