"""The closed loop: predict, pick beams, sound, estimate, filter."""
