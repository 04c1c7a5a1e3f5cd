"""Files with a row for each element: positions, weights and calibrations."""
