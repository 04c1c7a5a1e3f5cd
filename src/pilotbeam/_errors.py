"""The two ways in which a request can fail."""


class InputError(ValueError):
    """A scenario, file or argument is not usable. The message names the cause and the remedy."""


class InfeasibleError(RuntimeError):
    """No beams that satisfy the constraints exist, or none were found. The message says which."""
