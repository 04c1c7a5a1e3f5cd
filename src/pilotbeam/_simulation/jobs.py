"""The work that a sweep has left, and how often it is tried again when a worker dies."""

import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

# A failure that occurs so many times is no accident: of one job, of a connection, or of different
# jobs at every attempt, which points to the machine.
MOST_FAILURES = 3


class WorkersFailed(Exception):
    """Jobs cannot be run. The message says what happened and what to mend."""


class Job(NamedTuple):
    name: str
    run: Callable[[], Any]


class Backlog:
    """The keys of the jobs that wait to be started, and how often each has lost its worker.

    When a worker dies, every job in progress is lost. Each is then run alone, to find the cause.
    """

    def __init__(self, jobs: Mapping[str, Job]) -> None:
        self.jobs = jobs
        self.waiting = deque(jobs)
        self._deaths: Counter[str] = Counter()
        self._abandoned: list[str] = []

    def may_start(self, running: Collection[str]) -> bool:
        """Whether a job waits that can run beside those that do."""
        if not (self.waiting and running):
            return bool(self.waiting)
        return self._deaths.keys().isdisjoint([self.waiting[0], *running])

    def retry(self, key: str, attempts: int) -> None:
        """Put a job whose worker died first in line, or go on without it after `attempts`."""
        self._deaths[key] += 1
        if self._deaths[key] < attempts:
            self.waiting.appendleft(key)
            return
        self._abandoned.append(self.jobs[key].name)
        if len(self._abandoned) >= MOST_FAILURES:
            self.check_none_abandoned()

    def check_none_abandoned(self) -> None:
        if self._abandoned:
            raise WorkersFailed(
                f"The worker died at every attempt to design {'; and '.join(self._abandoned)}. "
                "The usual cause is too little memory: give each worker more, or use fewer "
                "elements or beams."
            )


def follow_parent() -> None:
    """Leave Ctrl-C, which reaches every process, to the parent, and end if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
