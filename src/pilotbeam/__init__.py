"""Certified optimal training beams."""
