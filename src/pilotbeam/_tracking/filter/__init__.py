"""The posterior of each user's path.

A value for each user has the shape (users,), and one for each of its angles (axes, users), with the
transmitter's axes first. Positions count beamwidths, as `Field` has them, and time counts steps.
"""
