"""Where a sweep's designs run."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from pilotbeam._errors import InputError
from pilotbeam._scenario.values import checked, whole

_CONNECT_SECONDS = 10


@contextmanager
def executor(workers: int | None, scheduler: str | None, jobs: int) -> Iterator[Executor | None]:
    """A Dask cluster, a pool of local processes, or None where this process is enough."""
    if scheduler is not None:
        if workers is not None:
            raise InputError("workers: a Dask cluster has its own. Give workers or scheduler.")
        with _cluster(scheduler) as cluster:
            yield cluster
        return

    # Unlike the standard pool, loky starts clean processes without a __main__ guard in scripts.
    import loky

    count = loky.cpu_count() if workers is None else checked("workers", workers, whole(1, 1024))
    if min(count, jobs) <= 1:
        yield None
        return
    pool = loky.ProcessPoolExecutor(
        min(count, jobs), env={"OPENBLAS_NUM_THREADS": "1"}, initializer=_follow_parent
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _follow_parent() -> None:
    """Leave Ctrl-C, which reaches every process, to the parent, and end if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()


@contextmanager
def _cluster(scheduler: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'scheduler: Dask is not installed. Install it with pip install "dask[distributed]".'
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler: no Dask scheduler answers at {scheduler} ({str(error).splitlines()[0]}). "
            "Give the address that `dask scheduler` printed."
        ) from None
    with client:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
