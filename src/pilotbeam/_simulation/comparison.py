"""Bound and real error against SNR, for a design beside the baselines."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pilotbeam._bounds.scores import Scores, backoff_db
from pilotbeam._design.codebooks import read_codebooks
from pilotbeam._design.design import Design, design
from pilotbeam._design.evaluation import Weights, checked_scenario, checked_weights, heard_through
from pilotbeam._display import Block, Tabular, cell, stacked
from pilotbeam._errors import InputError
from pilotbeam._estimation.trials import Estimator, maximum_likelihood, run_trials, worst_of
from pilotbeam._scenario import Patterns, Scenario
from pilotbeam._scenario.values import checked, number, whole
from pilotbeam._search.turns import usual_beams
from pilotbeam._simulation.rivals import rivals
from pilotbeam._threads import single_threaded
from pilotbeam._types import Complex, Progress, Real

_CONFIDENCE_95 = 1.96
MOST_TRIALS = 10**9


@dataclass(frozen=True, eq=False)
class Curve(Tabular):
    """One codebook's figures in degrees, with an entry for each SNR.

    Attributes:
        bound_deg: the worst-case root bound.
        worst_rmse_deg: the error at the worst of the true angles.
        average_rmse_deg: the error over all of them.
        worst_rmse_ci_deg, average_rmse_ci_deg: half-widths of 95 % confidence intervals. They
            cannot account for outliers too rare to have occurred.
    """

    weights: Complex = field(repr=False)
    bound_deg: Real
    worst_rmse_deg: Real
    worst_rmse_ci_deg: Real
    average_rmse_deg: Real
    average_rmse_ci_deg: Real
    rx_weights: Complex | None = field(default=None, repr=False)

    @property
    def backoff_db(self) -> float:
        """Of the weights. The curve itself is for a total energy of 1."""
        return backoff_db(self.weights)


@dataclass(frozen=True, eq=False)
class Comparison(Tabular):
    """Curves by name: "design" first, then the baselines, then the caller's codebooks."""

    design: Design = field(repr=False)
    snrs_db: Real
    trials: int
    curves: Mapping[str, Curve]

    def to_dict(self) -> dict[str, Any]:
        """Columns with a row for each codebook and SNR."""
        curves = {name: {"snr_db": self.snrs_db} | c.to_dict() for name, c in self.curves.items()}
        return stacked("codebook", curves)

    def _blocks(self) -> list[Block]:
        shown = slice(None, None, math.ceil(len(self.snrs_db) / 8))
        rows = [[name, *map(cell, c.worst_rmse_deg[shown])] for name, c in self.curves.items()]
        return [Block(["worst_rmse_deg", *(f"{snr:g} dB" for snr in self.snrs_db[shown])], rows)]


def compare(
    scenario: Scenario,
    *,
    snrs_db: Sequence[float] | float | None = None,
    trials: int = 1000,
    codebooks: Mapping[str, Weights] | None = None,
    progress: Progress | None = None,
    **file_keys: Any,
) -> Comparison:
    """Simulate the scenario's design, the baselines and any other codebooks on the same noise.

    The design and the baselines are tuned once, for the scenario's own SNR, and have the same
    number of beams, energy and hardware. The noise follows from the scenario's `seed`.

    Args:
        snrs_db: by default from 10 dB below the scenario's to 15 dB above. For patterns, whose
            reports' own error dwarfs the noise, the scenario's alone.
        trials: at each true angle and SNR.
        codebooks: by name, in any form that `evaluate` takes. Those that bring no beams for a
            swept receiver are heard through the design's.
        progress: called with the work done and the work in all.
        file_keys: `phase_unit`, `columns` and their kin, for what the codebooks' files leave open.
    """
    books, _ = read_codebooks((codebooks or {}).values(), checked_scenario(scenario), file_keys)
    trials = checked("trials", trials, whole(2, MOST_TRIALS))
    beams = design(scenario)
    listed = scenario.snr_db + np.arange(-10, 16, 5) if snrs_db is None else np.ravel(snrs_db)
    if snrs_db is None and isinstance(scenario.tx, Patterns):
        listed = np.array([scenario.snr_db])
    levels = np.array(
        [checked("snrs_db", level, number(-100, 200, "decibels")) for level in listed]
    )
    if not len(levels):
        raise InputError("snrs_db: the list is empty. Give at least one SNR.")
    with single_threaded():
        link = beams._link
        entries: dict[str, tuple[Scores, Estimator | None]] = {
            "design": (Scores(link, beams.weights), None)
        }
        if scenario._swept:
            name = "matched" if link.book is None else "evenly spread"
            entries[name] = usual_beams(link, beams.beams, by_real_error=True), None
        else:
            usual = rivals(link, beams.beams).items()
            entries |= {name: (Scores(link, weights), own) for name, (weights, own) in usual}
        for (name, given), weights in zip((codebooks or {}).items(), books, strict=True):
            if name in entries:
                raise InputError(f"codebooks: the name {name!r} is taken. Choose another.")
            own_link = heard_through(scenario, given, None, file_keys, default=beams.rx_weights)
            entries[name] = Scores(own_link, checked_weights(weights, link)), None

        done = iter(range(1, len(entries) * len(levels) + 1))

        def advance() -> None:
            if progress is not None:
                progress(next(done), len(entries) * len(levels))

        curves = {
            name: error_curve(scores, levels, trials, estimator, advance)
            for name, (scores, estimator) in entries.items()
        }
    return Comparison(beams, levels, trials, curves)


def error_curve(
    scores: Scores,
    snr_db: Real,
    trials: int,
    estimator: Estimator | None = None,
    advance: Callable[[], None] = lambda: None,
) -> Curve:
    """One codebook's curve, by maximum likelihood unless another estimator is given."""
    link, weights = scores.link, scores.weights
    if link.wants_aod and weights.shape[1] == 1:
        raise InputError("weights: one beam cannot measure the AoD. Give 2 or more.")
    # Each user searches its own range, at its own share of the SNR.
    users = [link.of_user(number) for number in range(len(link.scenario.user))] or [link]
    estimators = [estimator or maximum_likelihood(user, weights) for user in users]
    rows = []
    for snr in link.unit_snr * 10 ** (snr_db / 10):
        ends = []
        for user, own in zip(users, estimators, strict=True):
            ends += run_trials(
                user, weights, own, snr * user.snr / link.snr, trials, link.scenario.seed
            )
        row = [scores.bound_deg_at(snr)]
        for rmse in (worst_of(e.worst() for e in ends), worst_of(e.average() for e in ends)):
            row += [math.degrees(rmse.value), math.degrees(_CONFIDENCE_95 * rmse.error)]
        rows.append(row)
        advance()
    return replace(Curve(weights, *np.array(rows).T), rx_weights=link.rx_weights)
