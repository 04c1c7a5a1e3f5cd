"""The figures of any codebook."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays import Geometry, SineRegion
from pilotbeam._arrays.table import FittedTable
from pilotbeam._bounds.reflection import tolerance_db
from pilotbeam._bounds.scores import Scores, backoff_db, in_metres, root_bound_deg
from pilotbeam._bounds.tolerance import tolerances_deg, typical_bound
from pilotbeam._convex.recovery import orthogonal_beams, rank_of
from pilotbeam._design import cautions
from pilotbeam._design.codebooks import read_codebooks, read_rx_weights
from pilotbeam._design.diagnosis import conceivable_information
from pilotbeam._display import Displayed
from pilotbeam._errors import InputError
from pilotbeam._estimation.trials import reflected_rmse
from pilotbeam._limits import MAX_BEAMS
from pilotbeam._scenario import Link, Scenario
from pilotbeam._scenario.mirror import terms_of
from pilotbeam._search.turns import usual_beams
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex, Index, PathLike, Real


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Displayed):
    """Worst-case figures of a codebook, computed from its weights over the continuous ranges.

    Bounds are roots of the Cramér–Rao bound with the complex gain and both ends' angles unknown.
    They are those on the scenario's radio, and are infinite for an angle that cannot be measured.

    Attributes:
        weights: what the hardware applies, shape (elements, beams), with a total energy of 1.
        selected: for fixed beams, their places in the book from 0, in the order of their samples.
        selected_names: what the book's file calls them.
        rx_weights, rx_selected: the same for a receiver that sweeps beams, and None for any other.
        bound_deg: the bound of the scenario's objective, or for "position" that of the AoD.
        user_bound_deg: that of each user, at its own SNR. Without users it is empty.
        bound_m: with a band, the root of the trace of the bound on a place's horizontal position,
            from its angles and delay, at a known height and clock. Without places it is None.
        backoff_db: how far the power sent lies below that of every element at full drive, when
            the largest weight is at full drive.
        sent_bound_deg: the bound at that power.
        aod_bound_deg, aoa_bound_deg: those of each end; the AoA's is None for one antenna.
        delay_bound_s: that of the path's delay, where there is a band.
        bound_spatial_frequency: `bound_deg` in cycles per element, where that is the unknown.
        predicted_rmse_deg: the worst real error of maximum likelihood, outliers included.
        typical_rmse_deg: the same over evenly spread angles.
        threshold_snr_db: below it, outliers add more to the square error than the bound is.
        gain_db: the weakest aggregated gain in the range, summed over beams of unit norm.
        max_correlation: the highest between two angles at least `resolution_deg` apart.
        attenuation_db, null_db: how far each zone and null lies below the weakest gain.
        rx_max_correlation, rx_attenuation_db, rx_null_db: the same for a receiver's swept beams.
        rank: how many eigenvalues of weights · weightsᴴ exceed 0.001.
        table_error_db: the cross-validated error of a measured transmit array's fit: relative
            to its power, or for patterns the rms error of a gain.
    """

    scenario: Scenario = field(repr=False)
    weights: Complex = field(repr=False)
    selected: Index | None
    selected_names: tuple[str, ...] | None
    rx_weights: Complex | None = field(default=None, repr=False)
    rx_selected: Index | None = None
    beams: int
    rank: int
    bound_deg: float
    user_bound_deg: tuple[float, ...] = ()
    bound_m: float | None = None
    backoff_db: float
    sent_bound_deg: float
    aod_bound_deg: float
    aoa_bound_deg: float | None
    delay_bound_s: float | None
    bound_spatial_frequency: float | None
    predicted_rmse_deg: float
    typical_rmse_deg: float
    threshold_snr_db: float
    gain_db: float
    max_correlation: float
    resolution_deg: float
    attenuation_db: tuple[float, ...]
    null_db: tuple[float, ...]
    rx_max_correlation: float | None = None
    rx_attenuation_db: tuple[float, ...] = ()
    rx_null_db: tuple[float, ...] = ()
    table_error_db: float | None
    warnings: tuple[str, ...]

    @cached_property
    def matched_bound_deg(self) -> float:
        """`bound_deg` of as many matched beams, at their best spacing, on the same hardware.

        Among fixed beams, these are the ones that point at evenly spread angles.
        """
        return self._matched_bound.bound_deg

    @cached_property
    def matched_bound_m(self) -> float | None:
        """`bound_m` of as many matched beams, with their aims and powers at their best for it."""
        if self.bound_m is None or not all(self.scenario._placed):
            return None
        return in_metres(self._matched_position.bound_deg)

    @cached_property
    def matched_rmse_deg(self) -> float:
        """`predicted_rmse_deg` of the matched beams that have the least."""
        return self._matched_errors[0]

    @cached_property
    def matched_typical_rmse_deg(self) -> float:
        """`typical_rmse_deg` of the same matched beams."""
        return self._matched_errors[1]

    @cached_property
    def drift_tolerance_deg(self) -> float | None:
        """The drift from beam to beam that, if it is not stated, adds 25 % to the typical error.

        It is at most 30°, and None where no beams' angle is read from complex samples.
        """
        return self._tolerances[0]

    @cached_property
    def phase_noise_tolerance_deg(self) -> float | None:
        """The same for the rms phase noise."""
        return self._tolerances[1]

    @cached_property
    def reflection_tolerance_db(self) -> float | None:
        """The same for the level of one reflection, 0.5 to 3 beamwidths from the path's AoD."""
        link = self._link
        if link.radio.reports_power or not link.wants_aod or math.isinf(self.aod_bound_deg):
            return None
        with single_threaded():
            scores, noise = Scores(link, self.weights), link.on_radio(link.radio).noise
            beams = link.tx.through(self.weights)
            return tolerance_db(
                beams, typical_bound(beams, noise, link.snr * scores.reception.gain)
            )

    @cached_property
    def _reflected_errors(self) -> tuple[float, float] | None:
        """The simulated RMSE under such a reflection of `scatter_db`, and that of matched beams."""
        link = self._link
        if not (link.radio.scatter and link.wants_aod) or math.isinf(self.aod_bound_deg):
            return None
        with single_threaded():
            pairs = (link, self.weights), (self._matched_real.link, self._matched_real.weights)
            own, other = (math.degrees(reflected_rmse(*pair)) for pair in pairs)
        return own, other

    def pattern(self, azimuth: ArrayLike, elevation: ArrayLike | None = None) -> Complex:
        """Each beam's complex field toward angles in degrees: shape (angles, beams)."""
        return self.scenario.tx.response(azimuth, elevation) @ self.weights

    def bound_at(self, azimuth: ArrayLike, elevation: ArrayLike | None = None) -> Real:
        """The AoD's bound toward angles in degrees, shape (angles,), as in `aod_bound_deg`."""
        azimuth, elevation = self.scenario.tx._directions(azimuth, elevation)
        with single_threaded():
            return Scores(self._link, self.weights).aod_bounds_deg(azimuth, elevation)

    @property
    def _link(self) -> Link:
        return Link(self.scenario).hearing(self.rx_weights)

    @cached_property
    def _mirror(self) -> "Evaluation":
        """A swept receiver's beams, as those of the mirrored link's transmitter."""
        with single_threaded():
            scores = Scores(self._link, self.weights).mirror
            assert scores is not None
            mirror = Evaluation(**figures(scores, []))
        vars(mirror)["_matched_bound"] = self._matched_bound.mirror
        return mirror

    @cached_property
    def _matched_bound(self) -> Scores:
        with single_threaded():
            return usual_beams(self._link, self.beams, by_real_error=False)

    @cached_property
    def _matched_position(self) -> Scores:
        with single_threaded():
            return usual_beams(self._link.locating(True), self.beams, by_real_error=False)

    @cached_property
    def _matched_real(self) -> Scores:
        with single_threaded():
            return usual_beams(self._link.unconstrained(), self.beams, by_real_error=True)

    @cached_property
    def _matched_errors(self) -> tuple[float, float]:
        with single_threaded():
            prediction, snr = self._matched_real.prediction, self._matched_real.link.snr
            return prediction.rmse_deg(snr), prediction.typical_rmse_deg(snr)

    @cached_property
    def _position_errors(self) -> tuple[float, float]:
        """The worst predicted RMSE in metres, and that of the matched beams with the least."""
        link = self._link.locating(True)
        with single_threaded():
            both = Scores(link, self.weights), usual_beams(link, self.beams, by_real_error=True)
            own, other = (in_metres(each.prediction.rmse_deg(link.snr)) for each in both)
        return own, other

    @cached_property
    def _tolerances(self) -> tuple[float | None, float | None]:
        link, found = self._link, []
        with single_threaded():
            # A whole sweep of the transmitter's beams lies between two of the receiver's.
            for end, slots in zip(Scores(link, self.weights).ends, (1, self.beams), strict=False):
                if end.link.wants_aod and not link.radio.reports_power and end.aod_information:
                    noise, snr = end.link.on_radio(end.link.radio).noise, end.reception.gain
                    drift, jitter = tolerances_deg(end.beams, noise, link.snr * snr)
                    found.append((drift / slots, jitter))
        return tuple(np.min(found, axis=0).tolist()) if found else (None, None)


Weights = ArrayLike | PathLike | Evaluation


def evaluate(
    scenario: Scenario, weights: Weights, rx_weights: Weights | None = None, **file_keys: Any
) -> Evaluation:
    """Score a codebook: an array of shape (elements, beams), a file, or an earlier result.

    The weights are scaled to a total energy of 1 first. `file_keys` are `phase_unit`, `columns`
    and their kin, for what a file leaves open. Fixed beams may be given as a list of their places
    in the book or of their names, or as the file that `export` wrote.

    `rx_weights` are the beams that a receiver sweeps, in any of these forms. By default they are
    those that come with `weights`.
    """
    (matrix,), doubts = read_codebooks([weights], checked_scenario(scenario), file_keys)
    with single_threaded():
        link = heard_through(scenario, weights, rx_weights, file_keys)
        if link.patterns is None:
            conceivable_information(link if link.rx_weights is None else Link(link.scenario))
        scores = Scores(link, checked_weights(matrix, link))
        warnings = [*doubts, *cautions.about_foreign_weights(scores)]
        return Evaluation(**figures(scores, warnings, foreign=True))


def heard_through(
    scenario: Scenario,
    weights: Weights,
    rx_weights: Weights | None,
    file_keys: Mapping[str, Any],
    default: Complex | None = None,
) -> Link:
    """The link with the receiver's beams that are given, or else that come with the weights."""
    if not scenario._swept:
        if rx_weights is None:
            return Link(scenario)
        raise InputError(
            "rx_weights: the scenario's receiver sweeps no beams. Add rx.beams to its [rx] section."
        )
    given = weights if rx_weights is None else rx_weights
    with terms_of(mirrored=True):
        if isinstance(given, Evaluation):
            rx_weights = given.rx_weights
        elif isinstance(given, str | os.PathLike):
            rx_weights = read_rx_weights(given, scenario, file_keys, own=rx_weights is not None)
        if (rx_weights := default if rx_weights is None else rx_weights) is not None:
            link = Link(scenario)
            return link.hearing(checked_weights(rx_weights, link.mirror))
    raise InputError(
        "rx_weights: missing, and the receiver sweeps beams. Give them with the shape "
        "(rx elements, rx beams), or on the command line with --rx-weights FILE."
    )


def checked_scenario(scenario: object) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario: a {type(scenario).__name__} is not a Scenario. "
            'Build one with Scenario(...) or load_scenario("link.toml").'
        )
    return scenario


def checked_beams(beams: object) -> Evaluation:
    if not isinstance(beams, Evaluation):
        raise InputError(
            f"beams: a {type(beams).__name__} does not say which array it is for. Give the result "
            "of design(...) or load_design(...), or evaluate(scenario, weights) for bare weights."
        )
    return beams


def checked_weights(weights: Weights, link: Link) -> Complex:
    """The weights as a matrix of unit total energy, with zeros for dead elements."""
    elements = link.tx.outputs
    if isinstance(weights, Evaluation):
        weights = weights.weights
    book = link.scenario._book
    if book is not None and (places := book.listed(weights)) is not None:
        return book.weights(places)
    try:
        matrix = np.array(weights, dtype=complex)
    except (TypeError, ValueError):
        raise InputError("weights: give a complex array of shape (elements, beams).") from None
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or len(matrix) != elements or not 1 <= matrix.shape[1] <= MAX_BEAMS:
        raise InputError(
            f"weights: shape {matrix.shape} does not fit the array. "
            f"Give ({elements} elements, 1 to {MAX_BEAMS} beams)."
        )
    if not (np.isfinite(matrix).all() and matrix.any()):
        raise InputError(
            "weights: they are all zero, or hold NaN or infinity. Give finite weights."
        )
    matrix[~link.live] = 0
    if not matrix.any():
        raise InputError("weights: they drive only dead elements. Check them against tx.dead.")
    matrix /= np.abs(matrix).max()
    matrix /= np.linalg.norm(matrix)
    if book is not None and link.patterns is not None and book.places(matrix) is None:
        raise InputError(
            "weights: patterns cannot be combined, as their phases are unknown. List the beams to "
            "send by their places in the book, such as [0, 4, 9]."
        )
    return matrix


def figures(scores: Scores, warnings: list[str], *, foreign: bool = False) -> dict[str, Any]:
    """The fields of an `Evaluation`, of weights that were designed here or are `foreign`."""
    bound_m = _bound_m(scores)
    if scores.link.wants_position:
        scores = Scores(scores.link.locating(False), scores.weights)
    link, scenario, weights = scores.link, scores.link.scenario, scores.weights
    bound = scores.bound_deg
    prediction = scores.prediction
    predicted, threshold = prediction.rmse_deg(link.snr), prediction.threshold_db()
    weights.flags.writeable = False
    array, book = link.tx.array, scenario._book
    selected = None if book is None else book.places(weights)
    threshold -= 10 * math.log10(link.unit_snr)
    backoff = 0.0 if link.patterns else backoff_db(weights)
    receiver = {}
    if (mirror := scores.mirror) is not None:
        mirror.weights.flags.writeable, own = False, mirror.link.scenario._book
        warnings = [*warnings, *cautions.about_receiver(mirror, foreign=foreign)]
        receiver = {
            "rx_weights": mirror.weights,
            "rx_selected": None if own is None else own.places(mirror.weights),
            "rx_max_correlation": mirror.max_correlation,
            "rx_attenuation_db": tuple(mirror.attenuation_db),
            "rx_null_db": tuple(mirror.null_db),
        }
    return receiver | {
        "scenario": scenario,
        "weights": weights,
        "selected": selected,
        "selected_names": None if book is None or selected is None else book.named(selected),
        "beams": weights.shape[1],
        "rank": rank_of(orthogonal_beams(weights)),
        "bound_deg": bound,
        "user_bound_deg": tuple(scores.user_bounds_deg.tolist()) if link.shared else (),
        "bound_m": bound_m,
        "backoff_db": backoff,
        "sent_bound_deg": scores.bound_deg_at(scores.sent_snr) if backoff else bound,
        "aod_bound_deg": root_bound_deg(scores.aod_information, link.snr),
        "aoa_bound_deg": link.rx and root_bound_deg(scores.aoa_information, link.snr),
        "delay_bound_s": scores.delay_bound_s,
        "bound_spatial_frequency": _spatial_frequency(link, bound),
        "predicted_rmse_deg": predicted,
        "typical_rmse_deg": prediction.typical_rmse_deg(link.snr),
        "threshold_snr_db": threshold,
        "gain_db": 10 * math.log10(weights.shape[1] * scores.floor.worst + 1e-300),
        "max_correlation": scores.max_correlation,
        "resolution_deg": math.degrees(link.resolution),
        "attenuation_db": tuple(scores.attenuation_db),
        "null_db": tuple(scores.null_db),
        "table_error_db": array.error_db if isinstance(array, FittedTable) else None,
        "warnings": (
            *warnings,
            *cautions.about_tables(scores),
            *cautions.about_waves(scores),
            *cautions.about_period(link),
            *cautions.about_outliers(link, bound, predicted, threshold),
        ),
    }


def _bound_m(scores: Scores) -> float | None:
    link = scores.link
    if link.band is None or not any(link.scenario._placed):
        return None
    scores = scores if link.wants_position else Scores(link.locating(True), scores.weights)
    return in_metres(scores.bound_deg)


def _spatial_frequency(link: Link, bound_deg: float) -> float | None:
    end = link.rx if link.rx is not None and not link.wants_aod else link.tx
    if not (isinstance(end.region, SineRegion) and isinstance(end.array, Geometry)):
        return None
    spacing = float(np.linalg.norm(end.array.positions[1] - end.array.positions[0]))
    return math.radians(bound_deg) * spacing * math.cos(end.region.elevation)
