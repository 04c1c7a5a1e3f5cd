"""Local control of BLAS threads."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    # SciPy ships a BLAS of its own, which the controller sees only once it is loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Run with one BLAS thread: on small matrices, more threads are up to ten times slower."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
