"""From a scenario to weights: the convex program, its certificate, hardware, and baselines."""
