"""A smooth array response fitted to a measured table."""

from pilotbeam._arrays.table.fit import fit_table
from pilotbeam._arrays.table.model import FittedTable

__all__ = ["FittedTable", "fit_table"]
