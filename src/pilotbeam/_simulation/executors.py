"""Where a sweep's designs run: in this process, in local ones, or on a cluster."""

import logging
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from pilotbeam._errors import InputError
from pilotbeam._scenario.values import checked, whole
from pilotbeam._simulation.jobs import MOST_FAILURES, Backlog, Job, follow_parent

_log = logging.getLogger("pilotbeam")


def finished(
    jobs: Mapping[str, Job], workers: int | None, scheduler: str | None
) -> Generator[tuple[str, Any], None, None]:
    """Each job's key and result, in the order in which they finish.

    Raises:
        WorkersFailed: some jobs could not be run, even when tried again.
    """
    backlog = Backlog(jobs)
    if scheduler is not None:
        if workers is not None:
            raise InputError("workers: a Dask cluster has its own. Give workers or scheduler.")
        from pilotbeam._simulation.cluster import on_cluster

        yield from on_cluster(backlog, scheduler)
    else:
        yield from _on_this_machine(backlog, workers)
    backlog.check_none_abandoned()


def _on_this_machine(
    backlog: Backlog, workers: int | None
) -> Generator[tuple[str, Any], None, None]:
    # Unlike the standard pool, loky starts clean processes without a __main__ guard in scripts.
    import loky

    count = loky.cpu_count() if workers is None else checked("workers", workers, whole(1, 1024))
    count = min(count, len(backlog.jobs))
    if count <= 1:
        yield from ((key, job.run()) for key, job in backlog.jobs.items())
        return
    while backlog.waiting:
        pool = loky.ProcessPoolExecutor(
            count, env={"OPENBLAS_NUM_THREADS": "1"}, initializer=follow_parent
        )
        running: dict[Future[Any], str] = {}
        try:
            while backlog.waiting or running:
                while len(running) < 2 * count and backlog.may_start(running.values()):
                    future = pool.submit(backlog.jobs[backlog.waiting[0]].run)
                    running[future] = backlog.waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenExecutor:
            _log.warning("A worker process died. Starting new ones for the unfinished designs.")
            for key in running.values():
                backlog.retry(key, MOST_FAILURES)
        finally:
            pool.shutdown(kill_workers=True)
