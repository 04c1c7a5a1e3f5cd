"""A sweep's file: what resumes, and what is backed up."""

import csv
import importlib
import shutil
from typing import Literal

import numpy as np
import pytest
from reference import ROOT

from pilotbeam import ULA, Patterns, Scenario, design, load_scenario, sweep
from pilotbeam._scenario.model import Section
from pilotbeam._simulation import ledger
from pilotbeam._simulation.row_keys import digests

LINK = Scenario(tx=ULA(8, azimuth=(-20, 20)), beams=4, ambiguity={"max_correlation": 1})
INTERRUPTED = (
    "sweep link.toml --vary tx.spacing=0.5,-1,0.4 --vary snr_db=10,20 --trials 20 --workers 1 "
    "-o interrupted.csv"
)


@pytest.fixture
def designed(monkeypatch):
    """The scenarios that are designed from now on."""
    seen, module = [], importlib.import_module("pilotbeam._simulation.sweep")
    monkeypatch.setattr(module, "design", lambda s: seen.append(s) or design(s))
    return seen


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Files that pilotbeam 1.0.0 wrote for the sweeps below. They are never regenerated."""
    shutil.copytree(ROOT / "tests" / "fixtures" / "sweeps-1.0.0", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ledger, "__version__", "99.0")
    return tmp_path


def records(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def run(path, snrs=(10, 20), link=LINK):
    return sweep(link, {"snr_db": snrs}, output=path, workers=1)


def test_a_sweep_begun_with_the_first_release_resumes(released, designed, command):
    before = records(released / "interrupted.csv")
    code, _, errors = command(INTERRUPTED)
    assert code == 0
    assert "3 rows from pilotbeam 1.0.0" in errors
    assert [(link.tx.spacing, link.snr_db) for link in designed] == [(0.4, 20)]
    after = records(released / "interrupted.csv")
    assert len(after) == 6
    assert all(before[i].items() <= after[i].items() for i in (0, 1, 4))

    assert command(INTERRUPTED)[0] == 0
    assert len(designed) == 1
    assert not list(released.glob("interrupted.*.csv"))


def test_the_first_releases_rows_resume_for_every_kind_of_array(released, designed):
    ends = [
        {"array": "uca", "elements": 12},
        {"array": "upa", "elements": [2, 8], "pattern": "cosine"},
        {"array": "positions", "positions": [[0, n / 2, 0] for n in range(8)]},
        {"array": "table", "file": "table.csv"},
    ]
    vary = {
        "tx": [end | {"azimuth": [-15, 15]} for end in ends],
        "hardware.kind": ["digital", "analog"],
    }
    bounds = [float(record["bound_deg"]) for record in records(released / "arrays.csv")]
    rows = sweep(load_scenario("link.toml"), vary, output="arrays.csv", workers=1)
    assert designed == []
    assert [row["bound_deg"] for row in rows] == bounds


def test_the_first_releases_rows_do_not_stand_for_another_scenario(released, designed, command):
    before = (released / "interrupted.csv").read_bytes()
    assert command(INTERRUPTED, "--set null.0.azimuth=-55")[0] == 0
    assert len(designed) == 4
    assert (released / "interrupted.1.csv").read_bytes() == before


def test_digests_survive_new_keys_and_defaults_and_notice_their_use():
    class Weather(Section):
        rain_db: float = 0.0

    class LaterULA(ULA):
        tilt: tuple[float, ...] = ()

    class Later(Scenario):
        recovery: Literal["dft", "newer"] = "newer"
        weather: Weather = Weather()

    def later(tilt=(), **keys):
        tx = LaterULA(8, azimuth=(-20, 20), tilt=tilt)
        return digests({}, Later(**LINK._given() | {"tx": tx} | keys), 0)

    own, first = digests({}, LINK, 0)
    assert later() == [own, first]
    assert later(recovery="dft")[0] != own
    assert later(recovery="dft")[1] == first
    for changed in (later(weather={"rain_db": 3}), later(tilt=(1,))):
        assert not {own, first} & set(changed)


def test_a_later_release_with_more_columns_resumes(tmp_path, designed, monkeypatch):
    rows = run(tmp_path / "r.csv")
    module = importlib.import_module("pilotbeam._simulation.sweep")
    monkeypatch.setattr(ledger, "__version__", "99.0")
    monkeypatch.setattr(module, "_DESIGNED", (*module._DESIGNED, "resolution_deg"))
    assert run(tmp_path / "r.csv") == [row | {"resolution_deg": None} for row in rows]
    assert len(designed) == 2


@pytest.mark.parametrize(
    "content",
    [b"angle,gain\n0,1\n", b"a note", b"\0\1\2", b"key,value\nsnr_db,3", b"snr_db,key,x\n"],
)
def test_a_file_that_is_no_sweep_is_backed_up(tmp_path, command, content):
    (tmp_path / "r.1.csv").write_text("an earlier backup")
    (tmp_path / "r.csv").write_bytes(content)
    (tmp_path / "r.csv").chmod(0o640)
    code, _, errors = command("sweep --tx ula:8 --aod -9:9 --vary snr_db=20 -o r.csv")
    assert code == 0
    assert "is now r.2.csv" in errors
    assert (tmp_path / "r.2.csv").read_bytes() == content
    assert (tmp_path / "r.2.csv").stat().st_mode == (tmp_path / "r.csv").stat().st_mode
    assert (tmp_path / "r.1.csv").read_text() == "an earlier backup"
    assert len(records(tmp_path / "r.csv")) == 1


@pytest.mark.parametrize(
    ("edit", "snrs", "words", "redone"),
    [
        (lambda text: text, [10, 30], "1 row that", 1),
        (lambda text: text.rstrip(), [10], "1 row that", 0),
        (lambda text: text.replace("\n", ",note\n"), [10, 20], "columns", 0),
        (lambda text: text.rstrip() + ",note\n", [10, 20], "columns", 0),
        (lambda text: text + "checked", [10, 20], "1 row that", 0),
        (lambda text: text.replace(",0.", ",about 0.", 1), [10, 20], "1 row that", 1),
    ],
)
def test_whatever_a_sweep_would_drop_is_backed_up(
    tmp_path, caplog, designed, edit, snrs, words, redone
):
    path = tmp_path / "r.csv"
    run(path)
    path.write_text(before := edit(path.read_text("utf-8")), "utf-8")
    run(path, snrs)
    assert (tmp_path / "r.1.csv").read_text("utf-8") == before
    assert words in caplog.text
    assert len(designed) == 2 + redone


def test_no_backup_is_made_where_nothing_is_lost(tmp_path, caplog):
    path = tmp_path / "r.csv"
    path.touch()
    rows = run(path, [10, 20])
    whole = path.read_bytes()
    for missing in (0, 1, 5, 20, 60, len(whole.splitlines()[-1])):
        path.write_bytes(whole[: len(whole) - missing])
        assert run(path, [10, 20]) == rows
    run(path, [20, 15, 10])
    assert list(tmp_path.iterdir()) == [path]
    assert caplog.text == ""


@pytest.mark.parametrize("kind", ["codebook", "patterns"])
def test_a_sweep_of_fixed_beams_resumes(tmp_path, designed, kind):
    book = np.exp(1j * np.pi * np.outer(np.arange(4), np.linspace(-0.6, 0.6, 5)))
    tx, angles = ULA(4, azimuth=(-20, 20)), np.arange(-30.0, 31, 3)
    if kind == "codebook":
        np.save(tmp_path / "book.npy", book)
        link = Scenario(tx=tx, hardware={"kind": kind, "file": tmp_path / "book.npy"})
    else:
        gains_db = 10 * np.log10(np.abs(tx.response(angles) @ book) ** 2 + 0.3)
        link = Scenario(tx=Patterns(angles=angles, gains_db=gains_db, azimuth=(-20, 20)))
    first, again = (sweep(link, {"beams": [3]}, output=tmp_path / "a.csv", workers=1) for _ in "12")
    assert (len(designed), again) == (1, first)
    assert [file.name for file in tmp_path.glob("*.csv")] == ["a.csv"]
