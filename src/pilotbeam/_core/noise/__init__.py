"""The kinds of noise: how a report is distributed about the signal that was sent."""
