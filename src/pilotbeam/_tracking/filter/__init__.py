"""The posterior of each user's path.

A value for each user has the shape (users,), and one for each of its angles (axes, users), with the
transmitter's axes first. Positions count beamwidths, as `Field` has them, and time counts steps.

One user's step is some hundreds of NumPy calls on tiny arrays. Such a call is several times slower
if its operands differ in their number of axes, or if it works in place. The code avoids both.
"""
