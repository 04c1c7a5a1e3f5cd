"""Monte Carlo comparisons, channels and sweeps."""
