"""Training beams that measure the angle of a mmWave path best, with proof."""

import importlib
from typing import TYPE_CHECKING

from pilotbeam._version import __version__

if TYPE_CHECKING:
    from pilotbeam._design.design import Design, design
    from pilotbeam._design.estimate import estimate
    from pilotbeam._design.evaluation import Evaluation, evaluate
    from pilotbeam._errors import InfeasibleError, InputError
    from pilotbeam._estimation.results import Estimates
    from pilotbeam._files.archive import load_design, save_design
    from pilotbeam._files.export import export
    from pilotbeam._location.fixes import Fixes, locate
    from pilotbeam._plots import plot
    from pilotbeam._scenario.kinds import UCA, ULA, UPA, Positions
    from pilotbeam._scenario.loading import load_scenario
    from pilotbeam._scenario.measured import Patterns, Table
    from pilotbeam._scenario.scenario import Scenario
    from pilotbeam._simulation.comparison import Comparison, compare
    from pilotbeam._simulation.soundings import simulate
    from pilotbeam._simulation.sweep import sweep
    from pilotbeam._tracking.runs.report import TrackReport
    from pilotbeam._tracking.runs.run import track
    from pilotbeam._tracking.state import TrackState
    from pilotbeam._tracking.tracker import Tracker

__all__ = [
    "UCA",
    "ULA",
    "UPA",
    "Comparison",
    "Design",
    "Estimates",
    "Evaluation",
    "Fixes",
    "InfeasibleError",
    "InputError",
    "Patterns",
    "Positions",
    "Scenario",
    "Table",
    "TrackReport",
    "TrackState",
    "Tracker",
    "__version__",
    "compare",
    "design",
    "estimate",
    "evaluate",
    "export",
    "load_design",
    "load_scenario",
    "locate",
    "plot",
    "save_design",
    "simulate",
    "sweep",
    "track",
]

# A name is imported when it is first used, so that a command loads only what it needs.
_HOMES = {
    "_errors": ("InfeasibleError", "InputError"),
    "_estimation.results": ("Estimates",),
    "_files.archive": ("load_design", "save_design"),
    "_files.export": ("export",),
    "_location.fixes": ("Fixes", "locate"),
    "_plots": ("plot",),
    "_scenario.kinds": ("UCA", "ULA", "UPA", "Positions"),
    "_scenario.loading": ("load_scenario",),
    "_scenario.measured": ("Patterns", "Table"),
    "_scenario.scenario": ("Scenario",),
    "_simulation.comparison": ("Comparison", "compare"),
    "_simulation.soundings": ("simulate",),
    "_simulation.sweep": ("sweep",),
    "_design.design": ("Design", "design"),
    "_design.estimate": ("estimate",),
    "_design.evaluation": ("Evaluation", "evaluate"),
    "_tracking.runs.report": ("TrackReport",),
    "_tracking.runs.run": ("track",),
    "_tracking.state": ("TrackState",),
    "_tracking.tracker": ("Tracker",),
}


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                module = importlib.import_module(f"pilotbeam.{home}")
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'pilotbeam' has no attribute {name!r}")
