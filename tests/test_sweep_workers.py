"""Workers and schedulers that fail. Every cluster is started here, on the loopback interface."""

import logging
import multiprocessing
import os
import time
from functools import partial

import pytest

from pilotbeam import ULA, InputError, Scenario, sweep
from pilotbeam._simulation import cluster as dask_side
from pilotbeam._simulation.executors import finished
from pilotbeam._simulation.jobs import Job, WorkersFailed

pytestmark = pytest.mark.filterwarnings(
    "ignore:::distributed", "ignore:::tornado", "ignore::ResourceWarning"
)

LINK = Scenario(tx=ULA(8, azimuth=(-20, 20)), beams=4, ambiguity={"max_correlation": 1})
VARY = {"snr_db": [10, 15, 20]}
WITHOUT_PILOTBEAM = "import sys; sys.modules['pilotbeam'] = None"
OTHER_RELEASE = "import pilotbeam._version as v; v.__version__ = '0.1'"
ALWAYS_DIES = Job("the deadly one", partial(os._exit, 1))
HARMLESS = {str(n): Job(str(n), partial(abs, -n)) for n in range(6)}


def dying_once(folder):
    code = f"import os; os.path.exists({str(folder)!r}) or (os.mkdir({str(folder)!r}), os._exit(1))"
    return Job("once", partial(exec, code))


# Where processes can be forked from a server, Dask is imported once for all of them.
if "forkserver" in multiprocessing.get_all_start_methods():
    PROCESSES = multiprocessing.get_context("forkserver")
    PROCESSES.set_forkserver_preload(["distributed"])
else:
    PROCESSES = multiprocessing.get_context("spawn")


class Cluster:
    """A scheduler and workers, each in a process of its own that first runs `setup`."""

    def __init__(self, folder):
        self._folder, self.processes = folder, []
        self.scheduler, self.address = self._start(
            WITHOUT_PILOTBEAM, "Scheduler(dashboard=False, allowed_failures=0, port=0"
        )

    def add_worker(self, setup=""):
        return self._start(setup, f"Worker({self.address!r}, nthreads=2")[0]

    def _start(self, setup, call):
        code = f"""{setup}
import asyncio, os, dask, distributed
os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
dask.config.set(temporary_directory={str(self._folder)!r})
async def serve():
    async with distributed.{call}, host="127.0.0.1", dashboard_address="127.0.0.1:0") as server:
        sender.send(server.address)
        await server.finished()
asyncio.run(serve())"""
        receiver, sender = PROCESSES.Pipe(duplex=False)
        process = PROCESSES.Process(target=exec, args=(code, {"sender": sender}))
        with sender:
            process.start()
        self.processes.append(process)
        with receiver:
            return process, receiver.recv()


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_side, "_POLL_SECONDS", 0.1)
    started = Cluster(tmp_path)
    yield started
    for process in started.processes:
        process.kill()
        process.join()


def test_local_workers_that_die_are_replaced_and_a_deadly_job_is_named(tmp_path, caplog):
    jobs = {"once": dying_once(tmp_path / "died"), "always": ALWAYS_DIES} | HARMLESS
    results = {}
    with pytest.raises(WorkersFailed, match=r"design the deadly one\. .* memory"):
        results.update(finished(jobs, 2, None))
    assert results == {"once": None} | {str(n): n for n in range(6)}
    assert "A worker process died" in caplog.text


def test_a_sweep_says_that_it_waits_for_workers_and_uses_those_that_are_fit(cluster, monkeypatch):
    said = []

    def on_notice(message):
        if not said:
            cluster.add_worker()
        said.append(message)

    monkeypatch.setattr(dask_side._log, "warning", on_notice)
    rows = sweep(LINK, VARY, trials=50, scheduler=cluster.address)
    assert rows == sweep(LINK, VARY, trials=50, workers=1)
    assert "has no workers" in said[0]

    cluster.add_worker(WITHOUT_PILOTBEAM)
    slow = {key: Job(key, partial(time.sleep, 0.05)) for key in "abcdef"}
    assert dict(finished(slow, None, cluster.address)) == dict.fromkeys(slow)
    assert "Leaving out" in said[-1]


def test_workers_without_this_release_are_reported(cluster, command):
    cluster.add_worker(WITHOUT_PILOTBEAM)
    cluster.add_worker(OTHER_RELEASE)
    code, _, errors = command(
        "sweep --tx ula:8 --aod 0:9 --vary beams=3,4 -o r.csv --scheduler", cluster.address
    )
    assert code == 2
    assert "cannot run pilotbeam" in errors
    assert "0 of 2 rows are in r.csv, and the same command resumes" in errors


def test_a_job_that_kills_its_dask_worker_is_named_after_the_others_finish(cluster):
    for _ in range(3):
        cluster.add_worker()
    results = {}
    with pytest.raises(WorkersFailed, match=r"design the deadly one\. "):
        results.update(finished({"always": ALWAYS_DIES} | HARMLESS, None, cluster.address))
    assert results == {str(n): n for n in range(6)}


def test_a_stopped_scheduler_leaves_a_sweep_that_resumes(cluster, tmp_path, monkeypatch, caplog):
    def stop(done, total):
        if done == 1:
            monkeypatch.setattr(dask_side, "_CONNECT_SECONDS", 0.5)
            cluster.scheduler.kill()
            cluster.scheduler.join()

    cluster.add_worker()
    monkeypatch.setattr(dask_side, "_CONNECT_SECONDS", 2)
    monkeypatch.setattr(dask_side, "_MOST_PENDING", 1)
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    path, counts = tmp_path / "r.csv", []
    with pytest.raises(InputError, match=r"stopped answering.* 1 of 3 rows .* resumes"):
        sweep(LINK, VARY, output=path, scheduler=cluster.address, progress=stop)
    assert "Traceback" not in caplog.text
    sweep(LINK, VARY, output=path, workers=1, progress=lambda done, _: counts.append(done))
    assert counts == [1, 2, 3]
