"""The record of runs of the closed loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pilotbeam._arrays import Region
from pilotbeam._display import Displayed, Tabular
from pilotbeam._tracking.state import TrackState
from pilotbeam._types import Index, Real


@dataclass(frozen=True, eq=False)
class TrackErrors(Displayed):
    """One tracker's angles in degrees, (steps, 1 or 2), and their distance from the truth.

    Steps without a path are not scored. Of several runs, the arrays are the first one's and the
    figures are means, each with the half-width of its 95 % confidence interval. A log without
    true angles has no errors.

    Attributes:
        best_beam, lost_db: in a log, the beam served in each row, and by how much it is weaker than
            the row's best.
    """

    estimate_deg: Real = field(repr=False)
    error_deg: Real | None = field(default=None, repr=False)
    rmse_deg: float | None = None
    median_error_deg: float | None = None
    within_one_degree: float | None = None
    rmse_ci_deg: float | None = None
    median_error_ci_deg: float | None = None
    within_one_degree_ci: float | None = None
    best_beam: Index | None = field(default=None, repr=False)
    lost_db: Real | None = field(default=None, repr=False)
    mean_lost_db: float | None = None


@dataclass(frozen=True, eq=False)
class TrackReport(Tabular):
    """A run of the loop. The truth is the strongest path, or a log's angle, as the array sees it.

    Attributes:
        states: the tracker's, one for each step of the first run.
        aod: by tracker, "pilotbeam" first.
        aoa: the tracker's, where there is a receive array.
        matched_aoa: that of "matched, same filter", where the receiver is steered.
        selected: with fixed beams or a beam table, those sent in each step of the first run.
        drive: for a log, that of each row. Its steps are then the rows, in the log's order.
        true_delay_s, delay_rmse_s: with a band, the strongest path's delay, and the tracker's error
            in it over the locked steps of all runs.
    """

    time_s: Real = field(repr=False)
    true_aod_deg: Real | None = field(repr=False)
    true_aoa_deg: Real | None = field(repr=False)
    states: tuple[TrackState, ...] = field(repr=False)
    aod: Mapping[str, TrackErrors]
    aoa: TrackErrors | None
    selected: Index | None = field(default=None, repr=False)
    runs: int = 1
    warnings: tuple[str, ...] = ()
    drive: Index | None = field(default=None, repr=False)
    true_delay_s: Real | None = field(default=None, repr=False)
    delay_rmse_s: float | None = None
    matched_aoa: TrackErrors | None = None


def errors_of(estimates: Real, truth: Real) -> TrackErrors:
    """From degrees of the shapes (runs, steps, angles) and (steps, angles)."""
    runs, size = len(estimates), truth.shape[1]
    sphere = Region((-np.pi,) * size, (np.pi,) * size)
    errors = np.degrees(sphere.distance(np.radians(estimates), np.radians(truth)))
    scored = errors[:, ~np.isnan(errors[0])]
    rmse = np.sqrt(np.mean(scored**2, axis=1))
    figures = np.array([rmse, np.median(scored, axis=1), np.mean(scored <= 1, axis=1)])
    summary = figures.mean(axis=1).tolist()
    if runs > 1:
        from scipy.special import stdtrit

        summary += (stdtrit(runs - 1, 0.975) * figures.std(axis=1, ddof=1) / runs**0.5).tolist()
    return TrackErrors(estimates[0], errors[0], *summary)
