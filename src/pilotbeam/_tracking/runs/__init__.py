"""Runs of the closed loop over traces and recorded logs, beside plainer trackers."""
