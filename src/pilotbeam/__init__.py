"""Training beams that measure the angle of a mmWave path best, with proof."""

from pilotbeam._errors import InfeasibleError, InputError
from pilotbeam._estimation.estimates import Estimates
from pilotbeam._files.archive import load_design, save_design
from pilotbeam._files.export import export
from pilotbeam._plots import plot
from pilotbeam._scenario import UCA, ULA, UPA, Positions, Scenario, Table, load_scenario
from pilotbeam._simulation.comparison import Comparison, compare
from pilotbeam._simulation.sweep import sweep
from pilotbeam._synthesis.design import Design, design
from pilotbeam._synthesis.estimate import estimate
from pilotbeam._synthesis.evaluation import Evaluation, evaluate
from pilotbeam._tracking.run import TrackReport, track
from pilotbeam._tracking.tracker import Tracker, TrackState
from pilotbeam._version import __version__

__all__ = [
    "UCA",
    "ULA",
    "UPA",
    "Comparison",
    "Design",
    "Estimates",
    "Evaluation",
    "InfeasibleError",
    "InputError",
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
    "plot",
    "save_design",
    "sweep",
    "track",
]
