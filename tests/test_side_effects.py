"""What a call leaves behind in the program and the folder around it."""

import os
import signal
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_limits

from pilotbeam import InputError, _atomic, _threads, export, load_design, plot, save_design
from pilotbeam._atomic import back_up, replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def overlap(threads_of):
    """Two threads enter, and leave in the same order. Return what each then sees."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        callers = [(first, ExitStack()), (second, ExitStack())]
        for thread, stack in callers * 2:  # the second time is a nested call
            thread.submit(stack.enter_context, _threads.single_threaded()).result()
        first.submit(callers[0][1].close).result()
        meanwhile = second.submit(threads_of).result()
        second.submit(callers[1][1].close).result()
        return meanwhile, [thread.submit(threads_of).result() for thread, _ in callers]


def test_overlapping_calls_give_the_blas_threads_back():
    libraries = _threads._blas().lib_controllers
    before = [library.num_threads for library in libraries]
    _threads._set(dict.fromkeys(range(len(libraries)), 2))
    # A library that was built without threads stays at one.
    threaded = [library for library in libraries if library.num_threads == 2]
    try:
        assert overlap(lambda: {library.num_threads for library in threaded}) == ({1}, [{2}, {2}])
        with threadpool_limits(1, "blas"):  # the host program is in control again
            assert {library.num_threads for library in threaded} == {1}
    finally:
        _threads._set(dict(enumerate(before)))


def test_the_same_holds_for_a_blas_with_a_setting_for_each_thread(monkeypatch):
    class Library(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = Library()
    blas = SimpleNamespace(lib_controllers=[library], limit=lambda limits: nullcontext())
    monkeypatch.setattr(_threads, "_blas", lambda: blas)
    assert overlap(lambda: library.num_threads) == (1, [4, 4])


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions(tmp_path, monkeypatch, mode):
    path = tmp_path / "beams.npz"
    path.write_text("earlier")
    path.chmod(mode)
    os.utime(path, (0, 0))
    (tmp_path / "link.npz").symlink_to(path)
    drafts = []
    monkeypatch.setattr(os, "fsync", lambda file: drafts.append(os.fstat(file).st_mode))
    with replacing(tmp_path / "link.npz") as file:
        file.write(b"later")
    assert list(map(stat.S_IMODE, drafts)) == [mode]  # private while written too
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("later", mode)
    assert path.stat().st_mtime > 0


@posix
def test_a_new_file_has_the_usual_permissions(tmp_path, paper_design):
    (tmp_path / "usual").touch()
    save_design(paper_design, tmp_path / "beams.npz")
    assert (tmp_path / "beams.npz").stat().st_mode == (tmp_path / "usual").stat().st_mode


@posix
@pytest.mark.parametrize("stem", ["b" * 240, "b" * 251, "é" * 125], ids=len)
def test_the_longest_names_can_be_written_and_backed_up(tmp_path, paper_design, stem):
    path = tmp_path / f"{stem}.npz"
    save_design(paper_design, path)
    assert load_design(back_up(path)).bound_deg == pytest.approx(paper_design.bound_deg)
    assert len(list(tmp_path.iterdir())) == 2


@posix
def test_a_name_that_cannot_be_a_file_is_refused(tmp_path, paper_design):
    os.mkfifo(tmp_path / "pipe.npz")
    (tmp_path / "loop.npz").symlink_to("loop.npz")
    for name, words in [("b" * 300, "too long"), ("pipe", "pipe"), ("loop", "links")]:
        with pytest.raises(InputError, match=words):
            save_design(paper_design, tmp_path / f"{name}.npz")
    assert (tmp_path / "pipe.npz").is_fifo()


def test_a_read_only_file_is_not_replaced(tmp_path, paper_design):
    (path := tmp_path / "beams.npz").write_text("earlier")
    path.chmod(0o444)
    with pytest.raises(InputError, match=r"read-only. Make it writable"):
        save_design(paper_design, path)
    assert path.read_text() == "earlier"


@posix
@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "csv", "json", "pdf", "png"])
def test_a_save_that_is_cut_short_fails_and_keeps_the_earlier_file(
    tmp_path, monkeypatch, paper_design, suffix
):
    import resource

    from matplotlib.figure import Figure

    # Under the limit, Python would cut the bytecode that it keeps of a module imported late.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (path := tmp_path / f"beams.{suffix}").write_text("earlier")
    axes, limits = Figure().subplots(), resource.getrlimit(resource.RLIMIT_FSIZE)
    save = partial(plot, ax=axes) if suffix in ("pdf", "png") else export
    with ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_FSIZE, limits)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1024, limits[1]))
        with pytest.raises(InputError, match=r"too large.*saved before is kept"):
            save(paper_design, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@posix
def test_a_save_clears_the_drafts_of_killed_saves_but_not_of_live_ones(tmp_path, monkeypatch):
    def save(name):
        with replacing(tmp_path / name) as file:
            file.write(name.encode())

    killed = (
        "import os, sys, types\n"
        "package = sys.modules['pilotbeam'] = types.ModuleType('pilotbeam')\n"  # starts at once
        f"package.__path__ = [{str(Path(_atomic.__file__).parent)!r}]\n"
        "from pilotbeam._atomic import replacing\n"
        "os.fsync = lambda file: os.kill(os.getpid(), 9)\n"
        "with replacing('killed') as file: file.write(b'half')"
    )
    run = subprocess.run([sys.executable, "-c", killed], cwd=tmp_path, check=False)
    assert (run.returncode, len(list(tmp_path.glob(".*.part")))) == (-signal.SIGKILL, 1)

    def meanwhile(file):
        monkeypatch.undo()
        save("inner")

    monkeypatch.setattr(os, "fsync", meanwhile)
    save("outer")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["inner", "outer"]
