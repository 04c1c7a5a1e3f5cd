"""The worst-case errors of many sets of beams, each found only as exactly as it needs to be."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pilotbeam._arrays.broadband import each_node
from pilotbeam._bounds.outliers import Outliers, Rivalry, Rivals, rival_grid, spare_peaks
from pilotbeam._bounds.prediction import mean_squares
from pilotbeam._bounds.scores import Reception, Scores
from pilotbeam._convex.budget import nominal_seconds
from pilotbeam._core.vectors import TINY, least_eigenvalue, power
from pilotbeam._scenario import Link
from pilotbeam._search.layouts import sample_points
from pilotbeam._types import Complex, Real

# How many of the grid's points are watched.
_WATCHED = 24


class Ranking:
    """Errors in degrees, constraints aside: the predicted real error, or else the bound.

    The points at which recent sets erred most are watched. The error there, without outliers or
    leakage, is a floor that is found for a whole batch at once and rules most sets out. The others
    get an estimate on the whole grid. The exact figure is that of `evaluate`.
    """

    def __init__(self, link: Link, *, by_real_error: bool) -> None:
        self.link, self._reception, self._real = (
            link.unconstrained(),
            Reception.of(link),
            by_real_error,
        )
        self._heard = link.judged.hearing(link.tx)
        self._grid = Rivals.on_grid(link.tx, rival_grid(link.tx, 600, link.noise.fineness))
        self._face(self._grid)
        self._spent, self._sets = 0.0, 0
        self._truths, self._watched = self._rivals.points[:0], list[int]()
        grid = sample_points(link, rival_grid(link.tx, 200, link.noise.fineness))
        if link.noise.loses_signs and grid.shape[1] == 1 and not by_real_error:
            grid = link.tx.region.grid((300,))  # the bound has a narrow peak at each beam's null
        self._include(np.vstack([grid[: -1 : 1 + len(grid) // 400], grid[-1:]]))

    def seconds_each(self, beams: int) -> float:
        """The nominal time that a set has taken on average, or at first the most that it can."""
        most = self._seconds(1, len(self._truths), beams, whole=True)
        return (most + self._spent) / (1 + self._sets)

    def _seconds(self, sets: int, points: int, beams: int, *, whole: bool) -> float:
        link, rows, rivals = self.link, points * self._rows.shape[1], len(self._rival_rows) * whole
        rows, rivals = (link.judged.size * each for each in (rows, rivals))
        pairs = points * rivals * link.noise.comparisons(beams) * self._real
        weights = link.tx.outputs * (16 if link.scenario.hardware.phase_bits else 1)
        book = 0 if link.book is None else 2 * link.book.size  # every beam is tried at each aim
        return nominal_seconds(
            calls=3 * whole,
            values=sets * beams * (rows + weights) + pairs,
            products=((sets * rows + rivals) * link.tx.outputs + sets * book) * beams / 2,
        )

    def best(self, batch: Complex, to_beat: float = math.inf) -> tuple[float, int]:
        """Of sets (count, elements, beams), the least estimate and its place.

        If none is below `to_beat`, they are that and −1.
        """
        self._sets += len(batch)
        floors, winner = self._errors(batch, self._watched, whole=False).max(axis=1), -1
        for place in np.argsort(floors, kind="stable").tolist():
            if floors[place] >= to_beat:
                break
            one, many = batch[[place]], len(self._truths) > 3 * _WATCHED and to_beat < math.inf
            if many and self._errors(one, self._watched[:8]).max() >= to_beat:
                continue
            errors = self._errors(one, slice(None))[0]
            self._watched = [*dict.fromkeys([int(errors.argmax()), *self._watched])][:_WATCHED]
            if errors.max() < to_beat:
                to_beat, winner = float(errors.max()), place
        return to_beat, winner

    def exact(self, weights: Complex) -> float:
        """The worst points and the most alike pair of these beams also join the grid."""
        link, scores = self.link, Scores(self.link, weights)
        worst = [scores.information.points[:3] if link.wants_aod else scores.gain.points[:3]]
        error = scores.bound_deg
        if self._real:
            error, departure = scores.prediction.rmse_deg(link.snr), scores.prediction.ends[0]
            if link.wants_aod:
                twins = scores.correlation.points[:1].reshape(-1, link.tx.region.dimension)
                self._face(self._grid.including(twins, 0.5))
                worst.append(departure.truths[np.argsort(departure.at(link.snr)[0])[-2:]])
        self._include(np.vstack(worst))
        return error

    def _face(self, rivals: Rivals) -> None:
        self._rivals = rivals
        self._rival_rows = self._heard.values(rivals.points).astype(np.complex64)

    def _include(self, points: Real) -> None:
        new = np.linspace(0, len(points) - 1, _WATCHED).round().astype(int) + len(self._truths)
        self._watched = [*dict.fromkeys([*new.tolist(), *self._watched])][:_WATCHED]
        self._truths = np.vstack([self._truths, points])
        self._rows = self._heard.jets(self._truths).astype(np.complex64)
        vars(self).pop("_rivalry", None)

    @cached_property
    def _rivalry(self) -> Rivalry:
        return self._rivals.against(
            self._truths, spare_peaks(self.link.rx, self.link.band), by_axis=True
        )

    def _errors(self, batch: Complex, rows: list[int] | slice, *, whole: bool = True) -> Real:
        """At some of the grid's points, shape (count, points). A `whole` error is for one set."""
        (count, elements, beams), truths = batch.shape, self._truths[rows]
        self._spent += self._seconds(count, len(truths), beams, whole=whole)
        link = self.link.sending(batch[0]) if whole else self.link
        weights = batch.swapaxes(0, 1).astype(np.complex64, "C").reshape(elements, -1)
        jets = self._rows[rows].reshape(-1, elements) @ weights
        jets = jets.reshape(-1, count, beams).swapaxes(0, 1).astype(complex, "C")
        jets, squares = jets.reshape(count, len(truths), self._rows.shape[1], -1), np.zeros(1)
        if link.wants_aod:
            noise, snr, sent = (
                link.band_noise,
                link.snr * self._reception.gain,
                link.tx.through(batch[0]),
            )
            leak, outliers = noise.leak(sent, truths) if whole else None, None
            flat = jets.reshape(-1, *jets.shape[2:])
            fisher = 2 * snr * noise.information(flat, snr, leak, predictive=self._real).matrix
            if whole and self._real:
                pairs = noise.confusion_through(
                    sent, flat[:, 0], each_node(self._rival_rows, weights), snr
                )
                outliers = Outliers(self._rivalry.at(rows), pairs)
            if self._real:
                fisher = fisher.reshape(count, -1, *fisher.shape[1:])
                squares = mean_squares(link.tx.region, truths, fisher, outliers)
            else:
                squares = 1 / (least_eigenvalue(fisher).reshape(count, -1) + TINY)
        if link.wants_aoa:
            squares = np.maximum(squares, self._arrival(power(jets[:, :, 0]) + TINY))
        return np.asarray(np.degrees(np.sqrt(squares)))

    @cached_property
    def _arrival(self) -> Callable[[Real], Real]:
        """The AoA's mean square error, from the transmitter's gain."""
        link = self.link
        if not self._real:
            scale = 2 * link.snr * self._reception.information * link.radio.kept_power
            return lambda gains: 1 / (scale * gains + TINY)
        scores = Scores(link, np.eye(link.tx.outputs, 2, dtype=complex))
        end, levels = scores.arrival_error(1.0), link.typical_gain * np.geomspace(1e-3, 10, 25)
        snrs = link.snr * link.radio.kept_power * levels
        errors = np.log([end.at(snr)[0].max() for snr in snrs])
        return lambda gains: np.exp(np.interp(np.log(gains), np.log(levels), errors))
