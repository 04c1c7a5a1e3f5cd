"""The figures of any codebook."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pilotbeam._arrays import Geometry, SineRegion
from pilotbeam._arrays.table import FittedTable
from pilotbeam._bounds.scores import Reception, Scores, backoff_db, root_bound_deg
from pilotbeam._bounds.tolerance import tolerances_deg
from pilotbeam._convex.recovery import orthogonal_beams, rank_of
from pilotbeam._design import cautions
from pilotbeam._design.codebooks import read_codebooks
from pilotbeam._design.diagnosis import conceivable_information
from pilotbeam._display import Displayed
from pilotbeam._errors import InputError
from pilotbeam._limits import MAX_BEAMS
from pilotbeam._scenario import Link, Scenario
from pilotbeam._search.baselines import strongest, usual
from pilotbeam._search.spreads import Codebook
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
        bound_deg: the bound of the scenario's objective.
        backoff_db: how far the power sent lies below that of every element at full drive, when
            the largest weight is at full drive.
        sent_bound_deg: the bound at that power.
        aod_bound_deg, aoa_bound_deg: those of each end; the AoA's is None for one antenna.
        bound_spatial_frequency: `bound_deg` in cycles per element, where that is the unknown.
        predicted_rmse_deg: the worst real error of maximum likelihood, outliers included.
        typical_rmse_deg: the same over evenly spread angles.
        threshold_snr_db: below it, outliers add more to the square error than the bound is.
        gain_db: the weakest aggregated gain in the range, summed over beams of unit norm.
        max_correlation: the highest between two angles at least `resolution_deg` apart.
        attenuation_db, null_db: how far each zone and null lies below the weakest gain.
        rank: how many eigenvalues of weights · weightsᴴ exceed 0.001.
        table_error_db: the cross-validated error of a measured transmit array's fit: relative
            to its power, or for patterns the rms error of a gain.
    """

    scenario: Scenario = field(repr=False)
    weights: Complex = field(repr=False)
    selected: Index | None
    selected_names: tuple[str, ...] | None
    beams: int
    rank: int
    bound_deg: float
    backoff_db: float
    sent_bound_deg: float
    aod_bound_deg: float
    aoa_bound_deg: float | None
    bound_spatial_frequency: float | None
    predicted_rmse_deg: float
    typical_rmse_deg: float
    threshold_snr_db: float
    gain_db: float
    max_correlation: float
    resolution_deg: float
    attenuation_db: tuple[float, ...]
    null_db: tuple[float, ...]
    table_error_db: float | None
    warnings: tuple[str, ...]

    @cached_property
    def matched_bound_deg(self) -> float:
        """`bound_deg` of as many matched beams, at their best spacing, on the same hardware.

        Among fixed beams, these are the ones that point at evenly spread angles.
        """
        return self._matched_bound.error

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

        It is at most 30°, and None where the AoD is not read from complex samples.
        """
        return self._tolerances[0]

    @cached_property
    def phase_noise_tolerance_deg(self) -> float | None:
        """The same for the rms phase noise."""
        return self._tolerances[1]

    def pattern(self, azimuth: ArrayLike, elevation: ArrayLike | None = None) -> Complex:
        """Each beam's complex field toward angles in degrees: shape (angles, beams)."""
        return self.scenario.tx.response(azimuth, elevation) @ self.weights

    def bound_at(self, azimuth: ArrayLike, elevation: ArrayLike | None = None) -> Real:
        """The AoD's bound toward angles in degrees, shape (angles,), as in `aod_bound_deg`."""
        azimuth, elevation = self.scenario.tx._directions(azimuth, elevation)
        with single_threaded():
            return Scores(Link(self.scenario), self.weights).aod_bounds_deg(azimuth, elevation)

    @cached_property
    def _matched_bound(self) -> Codebook:
        with single_threaded():
            link = Link(self.scenario)
            return strongest(usual(link), link, self.beams, by_real_error=False)

    @cached_property
    def _matched_errors(self) -> tuple[float, float]:
        with single_threaded():
            link = Link(self.scenario).unconstrained()
            book = strongest(usual(link), link, self.beams, by_real_error=True)
            prediction = Scores(link, book.weights).prediction
            return book.error, prediction.typical_rmse_deg(link.snr)

    @cached_property
    def _tolerances(self) -> tuple[float | None, float | None]:
        link = Link(self.scenario)
        if link.radio.reports_power or not link.wants_aod or math.isinf(self.aod_bound_deg):
            return None, None
        with single_threaded():
            beams, gain = link.tx.through(self.weights), Reception.of(link).gain
            return tolerances_deg(beams, link.noise, link.snr * gain)


Weights = ArrayLike | PathLike | Evaluation


def evaluate(scenario: Scenario, weights: Weights, **file_keys: Any) -> Evaluation:
    """Score a codebook: an array of shape (elements, beams), a file, or an earlier result.

    The weights are scaled to a total energy of 1 first. `file_keys` are `phase_unit`, `columns`
    and their kin, for what a file leaves open. Fixed beams may be given as a list of their places
    in the book or of their names, or as the file that `export` wrote.
    """
    (weights,), doubts = read_codebooks([weights], checked_scenario(scenario), file_keys)
    with single_threaded():
        link = Link(scenario)
        if link.patterns is None:
            conceivable_information(link)
        scores = Scores(link, checked_weights(weights, link))
        return Evaluation(**figures(scores, [*doubts, *cautions.about_foreign_weights(scores)]))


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


def figures(scores: Scores, warnings: list[str]) -> dict[str, Any]:
    """The fields of an `Evaluation`."""
    link, scenario, weights = scores.link, scores.link.scenario, scores.weights
    bound = scores.bound_deg
    prediction = scores.prediction
    predicted, threshold = prediction.rmse_deg(link.snr), prediction.threshold_db()
    weights.flags.writeable = False
    array, book = link.tx.array, scenario._book
    selected = None if book is None else book.places(weights)
    threshold -= 10 * math.log10(link.unit_snr)
    backoff = 0.0 if link.patterns else backoff_db(weights)
    return {
        "scenario": scenario,
        "weights": weights,
        "selected": selected,
        "selected_names": None if book is None or selected is None else book.named(selected),
        "beams": weights.shape[1],
        "rank": rank_of(orthogonal_beams(weights)),
        "bound_deg": bound,
        "backoff_db": backoff,
        "sent_bound_deg": scores.bound_deg_at(scores.sent_snr) if backoff else bound,
        "aod_bound_deg": root_bound_deg(scores.aod_information, link.snr),
        "aoa_bound_deg": link.rx and root_bound_deg(scores.aoa_information, link.snr),
        "bound_spatial_frequency": _spatial_frequency(link, bound),
        "predicted_rmse_deg": predicted,
        "typical_rmse_deg": prediction.typical_rmse_deg(link.snr),
        "threshold_snr_db": threshold,
        "gain_db": 10 * math.log10(weights.shape[1] * scores.gain.worst + 1e-300),
        "max_correlation": scores.max_correlation,
        "resolution_deg": math.degrees(link.resolution),
        "attenuation_db": tuple(scores.attenuation_db),
        "null_db": tuple(scores.null_db),
        "table_error_db": array.error_db if isinstance(array, FittedTable) else None,
        "warnings": (
            *warnings,
            *cautions.about_tables(scores),
            *cautions.about_outliers(link, bound, predicted, threshold),
        ),
    }


def _spatial_frequency(link: Link, bound_deg: float) -> float | None:
    end = link.rx if link.rx is not None and not link.wants_aod else link.tx
    if not (isinstance(end.region, SineRegion) and isinstance(end.array, Geometry)):
        return None
    spacing = float(np.linalg.norm(end.array.positions[1] - end.array.positions[0]))
    return math.radians(bound_deg) * spacing * math.cos(end.region.elevation)
