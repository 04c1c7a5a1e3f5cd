"""Local control of BLAS threads, and memory kept at hand for temporary arrays."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

# glibc hands freed memory back to the system, and faults it in again for the next temporary array,
# unless it has once freed a larger block. That can double a search's time. This block, which is
# never touched, makes it keep up to 32 MB.
np.empty(1 << 24, np.uint8)

_lock = threading.Lock()
# For each Python thread inside the block: the thread count that it must give back to each library.
_owed: dict[int, list[int]] = {}


@cache
def _blas() -> ThreadpoolController:
    # SciPy ships a BLAS of its own, which the controller sees only once it is loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded() -> Iterator[None]:
    """Run with one BLAS thread: on small matrices, more threads are up to ten times slower.

    Some libraries have one setting for the process, and others one for each calling thread. A
    caller that finds the limit already in force shares it, so the last to leave lifts it.
    """
    caller, libraries = threading.get_ident(), _blas().lib_controllers
    if caller in _owed:
        yield
        return
    try:
        with _lock:
            _owed[caller] = [library.num_threads or 1 for library in libraries]
            _set({i: 1 for i, count in enumerate(_owed[caller]) if count > 1})
        yield
    finally:
        with _lock:
            due = {i: count for i, count in enumerate(_owed.pop(caller, [])) if count > 1}
            for owed in _owed.values():
                owed[:] = [due.pop(i, 1) if count == 1 else count for i, count in enumerate(owed)]
            _set(due)


def _set(counts: dict[int, int]) -> None:
    for i, count in counts.items():
        _blas().lib_controllers[i].set_num_threads(count)
    if counts:
        # Recent versions of threadpoolctl ignore all other threads until this one ends a block.
        with _blas().limit(limits=None):
            pass
