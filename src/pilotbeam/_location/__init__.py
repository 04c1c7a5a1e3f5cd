"""Positions from the angles and delays of one station or several."""
