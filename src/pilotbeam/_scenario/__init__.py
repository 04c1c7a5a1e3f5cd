"""The validated, frozen description of a problem, and its numerical form."""

from pilotbeam._scenario.kinds import UCA, ULA, UPA, Positions
from pilotbeam._scenario.link import Link, Zone
from pilotbeam._scenario.loading import load_scenario
from pilotbeam._scenario.measured import Patterns, Table
from pilotbeam._scenario.scenario import Scenario

__all__ = [
    "UCA",
    "ULA",
    "UPA",
    "Link",
    "Patterns",
    "Positions",
    "Scenario",
    "Table",
    "Zone",
    "load_scenario",
]
