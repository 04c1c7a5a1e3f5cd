"""Every combination of some scenario keys, designed on one machine or a cluster."""

import itertools
import math
from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from pilotbeam._bounds.scores import Scores
from pilotbeam._design.design import design
from pilotbeam._design.evaluation import checked_scenario
from pilotbeam._display import Block, Tabular, preview
from pilotbeam._errors import InfeasibleError, InputError
from pilotbeam._scenario import Scenario
from pilotbeam._scenario.values import checked, whole
from pilotbeam._simulation.comparison import MOST_TRIALS, error_curve
from pilotbeam._simulation.executors import finished
from pilotbeam._simulation.jobs import Job, WorkersFailed
from pilotbeam._simulation.ledger import Ledger, Row
from pilotbeam._simulation.row_keys import digests
from pilotbeam._threads import single_threaded
from pilotbeam._types import PathLike, Progress

MOST_COMBINATIONS = 100_000

_DESIGNED = (
    "status",
    "bound_deg",
    "lower_bound_deg",
    "hardware_bound_deg",
    "backoff_db",
    "sent_bound_deg",
    "aod_bound_deg",
    "aoa_bound_deg",
    "matched_bound_deg",
    "predicted_rmse_deg",
    "threshold_snr_db",
    "gain_db",
    "max_correlation",
    "rank",
    "beams",
)
# For a scenario that has a band, and places with it.
_IN_BAND = ("delay_bound_s", "bound_m", "lower_bound_m")
_SIMULATED = ("worst_rmse_deg", "worst_rmse_ci_deg", "average_rmse_deg", "average_rmse_ci_deg")


class Sweep(Tabular, list[Row]):
    """A list with a dict for each combination, which shows as a table."""

    def to_dict(self) -> dict[str, Any]:
        """Columns of equal length by name, as any data frame library takes them."""
        names = dict.fromkeys(name for row in self for name in row)
        return {name: [row.get(name) for row in self] for name in names}

    def _blocks(self) -> list[Block]:
        columns = self.to_dict()
        shown = ("status", "beams", "bound_deg", "bound_m", "predicted_rmse_deg", "worst_rmse_deg")
        names = [*itertools.takewhile(lambda name: name != "status", columns), *shown]
        return [preview({name: columns[name] for name in names if name in columns})]


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any]],
    *,
    output: PathLike | None = None,
    trials: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Design each combination of values, and return one row for each, the last key fastest.

    A combination that is infeasible or invalid is a row with that `status` and a `message`.

    Args:
        vary: values by dotted key, such as {"tx.elements": [16, 32], "snr_db": [0, 10]}.
        output: a CSV file that takes each row as it finishes. Rows already in it are not redone.
            If it holds anything else, it is first copied to a numbered backup beside it.
        trials: Monte Carlo trials at each true angle; 0 for none.
        workers: local processes; by default one for each core.
        scheduler: the address of a running Dask scheduler, to use in their place.
        progress: called with the rows done and the rows in all.
    """
    trials = checked("trials", trials, whole(0, MOST_TRIALS))
    combinations = _combinations(vary)
    scenarios = [_variant(checked_scenario(scenario), changes) for changes in combinations]
    if all(isinstance(variant, InputError) for variant in scenarios):
        raise InputError(str(scenarios[0]))

    fixed = ["selected"] * any(isinstance(s, Scenario) and bool(s._book) for s in scenarios)
    fixed += _IN_BAND * any(isinstance(s, Scenario) and bool(s.band) for s in scenarios)
    results = [
        name
        for name in (*_DESIGNED, *fixed, *(_SIMULATED if trials else ()), "message")
        if name not in vary
    ]
    names = [digests(*pair, trials) for pair in zip(combinations, scenarios, strict=True)]
    keys = [own for own, *_ in names]
    aliases = {alias: found[0] for found in names for alias in found}
    ledger = Ledger(output, dict(zip(keys, combinations, strict=True)), aliases, results)
    jobs = {
        key: Job(_describe(changes), partial(_row, variant, trials))
        for key, changes, variant in zip(keys, combinations, scenarios, strict=True)
        if key not in ledger.rows
    }

    def report() -> None:
        if progress is not None:
            progress(len(ledger.rows), len(ledger.combinations))

    report()
    try:
        with closing(finished(jobs, workers, scheduler)) as rows:
            for key, row in rows:
                ledger.add(key, row)
                report()
    except WorkersFailed as error:
        done = f"{len(ledger.rows)} of {len(ledger.combinations)} rows"
        kept = (
            f"{done} are in {output}, and the same command resumes."
            if output is not None
            else "With an output file, finished rows are kept and the same command resumes."
        )
        raise InputError(f"{error} {kept}") from None
    ledger.close()
    return Sweep(ledger.rows[key] for key in keys)


def _describe(changes: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in changes.items())


def _row(scenario: Scenario | InputError, trials: int) -> Row:
    if isinstance(scenario, InputError):
        return {"status": "invalid", "message": str(scenario)}
    try:
        beams = design(scenario)
    except (InputError, InfeasibleError) as error:
        status = "invalid" if isinstance(error, InputError) else "infeasible"
        return {"status": status, "message": str(error)}
    row = {name: getattr(beams, name) for name in _DESIGNED}
    row |= {name: getattr(beams, name) for name in _IN_BAND if scenario.band}
    if beams.selected is not None:
        row["selected"] = str(beams.selected.tolist())
    if trials:
        with single_threaded():
            scores = Scores(beams._link, beams.weights)
            curve = error_curve(scores, np.array([scenario.snr_db]), trials)
        row |= {name: float(getattr(curve, name)[0]) for name in _SIMULATED}
    return row | {"message": " ".join(beams.warnings) or None}


def _combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not (isinstance(vary, Mapping) and vary):
        raise InputError("vary: give at least one key with its values, such as snr_db=0,10.")
    lists = []
    for key, values in vary.items():
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        items = list(itertools.islice(values, MOST_COMBINATIONS + 1)) if listed else []
        if not items:
            raise InputError(f"vary: {key} needs a list of at least one value.")
        lists.append([v.tolist() if isinstance(v, np.generic | np.ndarray) else v for v in items])
    if (count := math.prod(map(len, lists))) > MOST_COMBINATIONS:
        raise InputError(
            f"vary: {count} combinations exceed the limit of {MOST_COMBINATIONS}. Split the sweep."
        )
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*lists)]


def _variant(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario | InputError:
    try:
        return scenario.replace(changes)
    except InputError as error:
        return error
