"""Saved designs, and weights for other tools and for hardware."""
