"""Smooth fits of measured tables: of an array's responses, and of fixed beams' gains."""

from pilotbeam._arrays.table.fit import FittedTable, fit_table
from pilotbeam._arrays.table.pattern_fit import fit_patterns
from pilotbeam._arrays.table.patterns import FittedPatterns

__all__ = ["FittedPatterns", "FittedTable", "fit_patterns", "fit_table"]
