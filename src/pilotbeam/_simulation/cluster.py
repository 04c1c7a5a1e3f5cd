"""A sweep's designs on a Dask cluster, whose workers and scheduler may come and go."""

import asyncio
import logging
import pickle
import time
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from typing import Any

from pilotbeam._errors import InputError
from pilotbeam._simulation.jobs import MOST_FAILURES, Backlog, WorkersFailed
from pilotbeam._version import __version__

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 60  # for an answer, and between reminders that there is no worker
_POLL_SECONDS = 1.0
_MOST_PENDING = 1024

_log = logging.getLogger("pilotbeam")
_DASK_LOGS = [logging.getLogger(f"distributed.{part}") for part in ("client", "batched")]


def on_cluster(backlog: Backlog, address: str) -> Generator[tuple[str, Any], None, None]:
    """Each job's key and result as it finishes. A lost connection is made again if it can be."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'scheduler: Dask is not installed. Install it with pip install "dask[distributed]".'
        ) from None

    losses = 0  # of the connection, since the last result
    while backlog.waiting:
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            if losses:
                raise WorkersFailed(
                    f"The Dask scheduler at {address} has stopped answering. Start it again."
                ) from None
            raise InputError(
                f"scheduler: no Dask scheduler answers at {address} "
                f"({str(error).splitlines()[0]}). Give the address that `dask scheduler` printed."
            ) from None
        session = _Session(client, address, backlog)
        try:
            for result in session.results():
                losses = 0
                yield result
        except ConnectionError:
            if (losses := losses + 1) == MOST_FAILURES:
                raise WorkersFailed(
                    f"The Dask scheduler at {address} keeps dropping the sweep. Its log says why."
                ) from None
            _log.warning(f"Lost the Dask scheduler at {address}. Trying to connect again.")
        finally:
            session.close()


class _Session:
    """One connection to a scheduler. Dask itself moves the jobs of a worker that dies."""

    def __init__(self, client: Any, address: str, backlog: Backlog) -> None:
        self._client, self._address, self._backlog = client, address, backlog
        self._running: dict[Future[Any], str] = {}
        self._refusal: ImportError | None = None
        self._fit: dict[str, bool] = {}
        self._chosen: list[str] | None = None  # every worker, until one refuses a job
        self._next_reminder = 0.0
        for log in _DASK_LOGS:
            log.addFilter(self._worth_logging)

    def results(self) -> Generator[tuple[str, Any], None, None]:
        from distributed import KilledWorker

        backlog, next_survey = self._backlog, 0.0
        while backlog.waiting or self._running:
            if time.monotonic() >= next_survey:
                self._survey()
                next_survey = time.monotonic() + _POLL_SECONDS
            if self._chosen == []:
                time.sleep(_POLL_SECONDS)
                continue
            self._submit()
            for future in wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done:
                key = self._running[future]
                try:
                    yield key, future.result()
                except CancelledError:
                    raise ConnectionError from None
                except KilledWorker:
                    backlog.retry(key, MOST_FAILURES - 1)  # Dask tries several workers in each
                except ImportError as error:
                    self._refused(key, error)
                    next_survey = 0.0
                except Exception as error:
                    if not type(error).__module__.startswith("distributed"):
                        raise
                    raise WorkersFailed(f"The Dask cluster gave up a design: {error}") from None
                del self._running[future]

    def close(self) -> None:
        self._backlog.waiting.extendleft(reversed(self._running.values()))
        with suppress(OSError):
            self._client.close()
        for log in _DASK_LOGS:
            log.removeFilter(self._worth_logging)

    def _worth_logging(self, record: logging.LogRecord) -> bool:
        """Dask logs a traceback for a lost connection, which the sweep reports in a sentence."""
        error = record.exc_info[1] if record.exc_info else None
        return not isinstance(error, OSError | asyncio.CancelledError)

    def _submit(self) -> None:
        backlog, running = self._backlog, self._running
        executor = self._client.get_executor(pure=False, workers=self._chosen)
        while len(running) < _MOST_PENDING and backlog.may_start(running.values()):
            task = _sealed(backlog.jobs[backlog.waiting[0]].run)
            future = self._ask(executor.submit, pickle.loads, task)
            running[future] = backlog.waiting.popleft()

    def _refused(self, key: str, error: ImportError) -> None:
        self._refusal = error
        self._backlog.waiting.appendleft(key)
        if self._chosen is not None:  # the worker has pilotbeam, but not all that it needs
            raise self._unfit()

    def _survey(self) -> None:
        """See which workers there are, and say so if there is none to wait for."""
        present = list(self._ask(self._client.nthreads, callback_timeout=_PATIENCE_SECONDS))
        if self._refusal is not None:
            present = self._keep_to_fit(present)
        if present:
            self._next_reminder = 0.0
        elif time.monotonic() >= self._next_reminder:
            self._next_reminder = time.monotonic() + _PATIENCE_SECONDS
            _log.warning(
                f"The Dask cluster has no workers{' with pilotbeam' * bool(self._refusal)}, so the "
                f"sweep is waiting. Start one with `dask worker {self._address}`, or stop with "
                "Ctrl-C: with an output file, the same command resumes."
            )

    def _keep_to_fit(self, present: list[str]) -> list[str]:
        """Send all jobs to those workers that have this release of pilotbeam, and return them."""
        if new := [worker for worker in present if worker not in self._fit]:
            answers = self._ask(
                self._client.run, pickle.loads, _sealed(bool), workers=new, on_error="return"
            )
            self._fit |= {worker: answer is False for worker, answer in answers.items()}
            if not any(self._fit.values()):
                raise self._unfit()
            if unfit := [worker for worker in answers if not self._fit[worker]]:
                _log.warning(
                    f"Leaving out the Dask workers that lack pilotbeam {__version__}: "
                    f"{', '.join(unfit)}."
                )
        fit = sorted(worker for worker in present if self._fit.get(worker))
        if fit != self._chosen:
            self._chosen = fit
            while self._running:
                future, key = self._running.popitem()
                self._backlog.waiting.appendleft(key)
                self._ask(future.cancel)
        return fit

    def _unfit(self) -> WorkersFailed:
        return WorkersFailed(
            f"The workers of the Dask cluster at {self._address} cannot run pilotbeam "
            f"{__version__} ({self._refusal}). Install that version on them, and restart them."
        )

    def _ask(self, request: Callable[..., Any], *arguments: Any, **keys: Any) -> Any:
        """Make a request of the scheduler. Dask has many errors for a lost connection."""
        if self._client.status != "running":
            raise ConnectionError
        try:
            return request(*arguments, **keys)
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise ConnectionError from error
            raise


def _sealed(run: Callable[[], Any]) -> bytes:
    """Bytes that `pickle.loads` turns into the result of `run`.

    A scheduler unpacks every task that it is sent. It passes bytes on as they are, so it needs no
    pilotbeam, and a worker that lacks it reports an ordinary ImportError.
    """

    class Call:
        def __reduce__(self) -> tuple[Any, ...]:
            return _run_with, (__version__, pickle.dumps(run))

    return pickle.dumps(Call())


def _run_with(version: str, job: bytes) -> Any:
    if version != __version__:
        raise ImportError(f"they have pilotbeam {__version__}")
    return pickle.loads(job)()
