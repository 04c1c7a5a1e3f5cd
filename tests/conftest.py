import gc
import shlex
from types import SimpleNamespace

import pytest
from reference import CASES, ROOT

import pilotbeam
from pilotbeam._cli import run
from pilotbeam._convex import budget
from pilotbeam._solver import interior_point
from pilotbeam._tracking.runs import references
from pilotbeam._tracking.runs import run as tracking


def pytest_collection_finish():
    """The collector need not visit the imported packages and the collected tests again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def public_data():
    """Other people's measured arrays and ray-traced channels, kept outside the repository."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def paper():
    """The setting of the paper's numerical results."""
    return pilotbeam.load_scenario(CASES / "paper-aod.toml")


@pytest.fixture(scope="session")
def paper_design(paper):
    return pilotbeam.design(paper)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command line in a scratch folder. Return its exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        with pytest.raises(SystemExit) as ending:
            run(
                [
                    word
                    for a in arguments
                    for word in (shlex.split(a) if isinstance(a, str) else [str(a)])
                ]
            )
        return ending.value.code, *capsys.readouterr()

    return invoke


@pytest.fixture
def without_references(monkeypatch):
    """A run leaves out the trackers that it is compared with, which take most of its time."""
    monkeypatch.setattr(references._Follower, "at_its_best", lambda *_: None)
    monkeypatch.setattr(tracking, "MatchedTracker", lambda *_, **__: None)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Designs see a clock that stands still, so no result depends on the machine's speed."""
    still = SimpleNamespace(monotonic=lambda: 0.0)
    for module in (budget, interior_point):
        monkeypatch.setattr(module, "time", still)
    return still
