"""Fisher information, gain, correlation and predicted real error of any weights."""
