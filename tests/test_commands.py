import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from reference import CASES, soundings
from scipy.io import savemat

PAPER = CASES / "paper-aod.toml"
COMMANDS = ["design", "evaluate", "estimate", "compare", "export", "track", "sweep", "paper"]


@pytest.fixture
def result(command):
    def run(*arguments):
        code, out, err = command(*arguments, "--json")
        assert code == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return run


def assert_drawn(path):
    assert imread(path).std() > 0.05


def test_design_evaluate_export_estimate(result, paper, tmp_path):
    designed = result("design", PAPER, "-o beams.npz --plot beams.png")
    assert (designed["status"], designed["beams"], designed["rank"]) == ("optimal", 5, 4)
    assert (
        designed["lower_bound_deg"]
        <= designed["bound_deg"]
        == designed["aod_bound_deg"]
        < designed["aoa_bound_deg"]
    )
    assert designed["max_correlation"] == pytest.approx(0.6, abs=0.002)
    assert_drawn("beams.png")

    for name in ["beams.npz", "w.npy", "w.mat", "w.csv"]:
        if name != "beams.npz":
            result("export beams.npz -o", name)
        assert result("evaluate", PAPER, name)["bound_deg"] == pytest.approx(designed["bound_deg"])
    rounded = result("export beams.npz -o codes.json --phase-bits 2")
    assert rounded["bound_deg"] > 1.2 * rounded["designed_bound_deg"]

    samples = soundings(paper.replace(snr_db=20), np.load("w.npy"), [93], [98], 4)
    samples[3] = np.nan
    savemat(tmp_path / "samples.mat", {"Y": samples})
    found = result("estimate beams.npz samples.mat --plot found.png")
    assert found["aod_deg"][:3] + found["aoa_deg"][:3] == pytest.approx(
        [93] * 3 + [98] * 3, abs=0.1
    )
    assert (found["aod_deg"][3], found["flagged"]) == (None, [False, False, False, True])
    assert_drawn("found.png")


def test_two_angles_from_flags(result):
    patch = "--tx upa:4x6 --aod -10:10 --aod-elevation 0:15 --snr-db 10 --null 40:0"
    assert result("design", patch, "-o beams.npz --plot map.png")["null_db"][0] > 100
    assert_drawn("map.png")
    np.save("samples.npy", np.full(np.load("beams.npz")["weights"].shape[1], 1j))
    assert len(result("estimate beams.npz samples.npy")["aod_elevation_deg"]) == 1


def test_compare_track_and_sweep(result):
    link = "--tx ula:16 --aod -8:8 --beams 4 --snr-db 10"
    np.save("mine.npy", np.eye(16, 4))
    curves = result(
        "compare", link, "--snrs-db -5,10 --trials 50 --codebook mine.npy --plot c.png"
    )["curves"]
    assert curves["mine.npy"]["worst_rmse_deg"][1] > curves["design"]["worst_rmse_deg"][1]
    run = result("track", link, "--set track.search=[-20,20] --bandwidth 1e9 --runs 3 --plot t.png")
    assert run["aod"]["pilotbeam"]["within_one_degree"] > 0.9
    assert run["aod"]["matched, same filter"]["median_error_ci_deg"] > 0
    rows = result(
        "sweep", link, "--vary tx.azimuth=-4:4,[-8,8] --vary beams=3,4 --workers 1 --plot s.png"
    )["rows"]
    assert [(row["tx.azimuth"][1], row["beams"]) for row in rows] == [
        (4, 3),
        (4, 4),
        (8, 3),
        (8, 4),
    ]
    for name in ("c.png", "t.png", "s.png"):
        assert_drawn(name)


def test_text_report_reads_at_a_glance(command):
    code, out, err = command("design", PAPER)
    assert code == 0
    for words in [
        "proven optimal",
        "0.1768°",
        "the bound is 0.0",
        "as few as 4",
        "13.8 dB",
        "Correlation 0.599",
        "matched beams have 0.239",
        "Typical error",
        "per beam would add",
    ]:
        assert words in " ".join(out.split())
    assert err.startswith("Warning: Outliers")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("design", "No scenario"),
        ("design absent.toml", "absent.toml"),
        ("design --tx ula", "--tx: cannot read"),
        ("design --tx ula:8", "--aod -5:5"),
        ("design --tx ula:8 --aod 5", "tx.azimuth"),
        ("design --tx ula:8 --aod 0:5 --attenuate 30", "--attenuate 30:60:20"),
        ("design --tx ula:8 --aod 0:5 -o absent/beams.npz", "no folder"),
        ("design --tx ula:8 --aod 0:5 -o beams.npz --plot beams.doc", ".png"),
        ("estimate", "Missing argument"),
        ("export beams.npz", "Missing option"),
        ("compare --tx ula:8 --aod 0:5 --trials 0", "trials"),
        ("sweep --tx ula:8 --aod 0:5 --vary beams", "KEY=VALUE"),
    ],
)
def test_bad_arguments(command, tmp_path, arguments, message):
    code, out, err = command(arguments)
    assert (code, out) == (2, "")
    assert message in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_every_help_has_an_example(command, name):
    code, out, _ = command(name, "--help")
    assert code == 0
    assert f"Example: pilotbeam {name}" in out


def test_design_starts_without_the_slow_imports(tmp_path):
    arguments = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "pilotbeam",
        "design",
        PAPER,
        "-o",
        tmp_path / "b.npz",
    ]
    imported = subprocess.run(arguments, capture_output=True, encoding="utf-8", check=True).stderr
    for module in (
        "matplotlib",
        "scipy.optimize",
        "scipy.interpolate",
        "cvxpy",
        "openpyxl",
        "loky",
    ):
        assert module not in imported


def test_paper_writes_every_experiment(result, tmp_path, monkeypatch):
    monkeypatch.setattr("pilotbeam._paper.program.TIMED_RUNS", 1)
    claims = {
        claim["claim"]: claim["measured"]
        for claim in result("paper -o figures --trials 20")["claims"]
    }
    assert claims["Ranks of the joint, AoD and AoA designs"] == "2, 2, 3"
    assert claims["Worst gain of the AoA design"] == "14.09 dB"
    pictures = list((tmp_path / "figures").glob("*.png"))
    assert len(pictures) == 9
    for picture in pictures:
        assert_drawn(picture)
        assert (
            len(list(csv.DictReader(picture.with_suffix(".csv").read_text("utf-8").splitlines())))
            > 10
        )
