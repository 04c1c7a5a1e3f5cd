"""Scenarios in TOML, Python and flags, and the refusal of bad ones."""

import json

import numpy as np
import pytest
import reference

from pilotbeam import ULA, InputError, Positions, Scenario, Table, design, load_scenario

TX = '[tx]\narray = "ula"\nelements = 16\nazimuth = [-5, 5]\n'
TABLE = '[tx]\narray = "table"\nfile = "table.csv"\nazimuth = [-5, 5]\n'
PANEL = TX.replace('"ula"', '"upa"').replace("16", "[4, 4]")


def write_table(path):
    angles = np.arange(-30.0, 31, 2)
    rows = reference.response(ULA(8, azimuth=(-1, 1)), angles)
    header = ",".join(["azimuth_deg", *(f"{part}_{n}" for n in range(8) for part in ("re", "im"))])
    np.savetxt(
        path, np.column_stack([angles, rows.view(float)]), delimiter=",", header=header, comments=""
    )
    return angles, rows


REFUSALS = [
    (TX.replace("elements", "elemnts"), 2, "tx.elemnts: unknown key. Did you mean elements?"),
    (TX.replace("array", "aray"), 2, "tx.aray: unknown key. Did you mean array?"),
    ("max_correlation = 0.5\n" + TX, 2, "It belongs in the section [ambiguity]"),
    (TX + "beams = 4", 2, "tx.beams: unknown key. It belongs at the top"),
    (TX + 'file = "a.csv"', 2, "tx.file: belongs to positions or table"),
    ("beams = 4", 2, "tx: missing"),
    (TX.replace("16", "0"), 2, "tx.elements: 0 is not allowed. Give a whole number from 1 to"),
    (TX.replace("16", "1000000000"), 2, "tx.elements: 1000000000 is not allowed"),
    (TX.replace("16", "1"), 2, "one element cannot measure an angle"),
    (TX.replace("16", "8192").replace("5", "60"), 2, "beamwidths, and the limit"),
    (TX.replace("-5", "nan"), 2, "tx.azimuth: [nan, 5] is not allowed"),
    (TX.replace("-5", "5"), 2, "to 360° wide"),
    ("snr_db = nan\n" + TX, 2, "snr_db: nan is not allowed"),
    ("beams = 1\n" + TX, 2, "beams: one beam cannot tell the AoD"),
    ('objective = "aoa"\n' + TX, 2, 'objective: "aoa" needs a receive array. Add an [rx]'),
    (
        'objective = "aoa"\n' + TX + TX.replace("tx", "rx") + "rf_chains = 1",
        2,
        "rx.rf_chains: one chain",
    ),
    (TX + TX.replace("tx", "rx") + "rf_chains = 17", 2, "rx.rf_chains: 17 chains exceed"),
    (TX.replace("-5, 5", "80, 100"), 2, "crosses the array's axis at 90°"),
    (TX + 'axis = "x"', 2, "crosses the array's axis at 0°"),
    (TX.replace("-5, 5", "5, -5"), 2, "counter-clockwise"),
    (TX.replace("-5, 5", "70, 90"), 2, 'unknown = "spatial_frequency"'),
    (TX + "elevation = [-5, 5]", 2, "cannot tell azimuth from elevation"),
    (
        PANEL.replace("[4, 4]", "[1, 8]") + "elevation = [-5, 5]",
        2,
        "cannot tell azimuth from elevation",
    ),
    (PANEL.replace("[4, 4]", "[8, 1]"), 2, "cannot see azimuth"),
    (
        TX.replace("ula", "uca") + "elevation = [-5, 5]",
        2,
        "tx.elevation: [-5, 5] reaches the plane",
    ),
    (TX.replace("-5, 5", "170, 190") + 'pattern = "cosine"', 2, "does not radiate"),
    (TX + "spacing_m = 0.005", 2, "tx.frequency_hz: missing"),
    (TX + "spacing = 0.005", 2, "spacing_m in metres"),
    (
        TX + "[[attenuate]]\nazimuth = [0, 30]\ndb = 20",
        2,
        "attenuate[0].azimuth: [0, 30] overlaps the range",
    ),
    (TX + "[[attenuate]]\nazimuth = [150, 178]\ndb = 20", 2, "the mirror image"),
    (TX + "[attenuate]\nazimuth = [30, 60]\ndb = 20", 2, "double brackets"),
    (TX + "[[null]]\nazimuth = 363", 2, "null[0].azimuth: 363 overlaps the range"),
    (TX + "[[null]]\nazimuth = 177", 2, "null[0].azimuth: 177° is the mirror image of 3°"),
    (TX + "spacing = 2\n[[null]]\nazimuth = 31", 2, "a grating lobe"),
    (PANEL + "elevation = [0, 9]\n[[null]]\nazimuth = 180\nelevation = 4", 2, "the mirror image"),
    (TX + "[hardware]\nphase_bits = 3", 2, 'Add kind = "analog"'),
    (TABLE.replace("-5, 5", "20, 50"), 2, "tx.azimuth:"),
    (TABLE + "[[null]]\nazimuth = 70", 2, "outside the table"),
    (TABLE.replace("table.csv", "absent.csv"), 2, "absent.csv"),
    (TX + "spacing = ", 2, "not valid TOML"),
    (TX.replace("5", "20") + "spacing = 2", 3, "grating lobes"),
    (TX.replace("16", "4") + "[[attenuate]]\nazimuth = [6, 60]\ndb = 40", 3, "cannot all hold"),
]


@pytest.mark.parametrize(
    ("text", "status", "message"), REFUSALS, ids=[case[2] for case in REFUSALS]
)
def test_bad_requests_get_one_message_and_lose_nothing(command, tmp_path, text, status, message):
    write_table(tmp_path / "table.csv")
    (tmp_path / "link.toml").write_text(text)
    (tmp_path / "beams.npz").write_text("earlier")
    code, out, err = command("design link.toml -o beams.npz --json")
    assert (code, out, err.count("\n")) == (status, "", 1)
    assert message in err
    assert (tmp_path / "beams.npz").read_text() == "earlier"


def test_toml_python_and_flags_are_one_language(command, paper, paper_design):
    line = {"axis": "x", "azimuth": np.array([90, 100])}
    ambiguity = {"max_correlation": 0.6, "resolution": 3.82}
    built = Scenario(
        tx=ULA(np.int64(30), **line),
        rx=ULA(30, rf_chains=5, **line),
        beams=5,
        snr_db=-5,
        ambiguity=ambiguity,
    )
    assert built == paper != paper.replace(seed=1)
    _, out, _ = command(
        "design --tx ula:30 --aod 90:100 --rx ula:30 --aoa 90:100 --rf-chains 5 --set tx.axis=x",
        "--set rx.axis=x --beams 5 --snr-db -5 --max-correlation 0.6 --resolution 3.82 --json",
    )
    assert json.loads(out)["bound_deg"] == paper_design.bound_deg


def test_python_errors_name_the_key_too():
    with pytest.raises(InputError, match=r"^tx.azimuth: missing"):
        Scenario(tx=ULA(8))
    with pytest.raises(InputError, match=r"^attenuate\[0\].db: missing"):
        Scenario(tx=ULA(8, azimuth=(0, 5)), attenuate=[{"azimuth": (30, 40)}])
    with pytest.raises(InputError, match="is not a Scenario"):
        design("link.toml")


def test_replace_reaches_into_sections(paper):
    quiet = paper.replace(attenuate=[{"azimuth": (120, 130), "db": 10}])
    assert quiet.replace({"attenuate.0.db": 30}).attenuate[0].db == 30
    assert paper.replace({"tx.elements": 8}).tx == ULA(8, axis="x", azimuth=(90, 100))
    with pytest.raises(InputError, match=r"attenuate.1.db"):
        quiet.replace({"attenuate.1.db": 30})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "name", [r'"data\table.csv"', r"'data\table.csv'", r'"data\Measured.csv"', r'"data\\table.csv"']
)
def test_scenarios_saved_on_windows(tmp_path, encoding, name):
    (tmp_path / "data").mkdir()
    write_table(tmp_path / "data" / "Measured.csv")
    angles, rows = write_table(tmp_path / "data" / "table.csv")
    text = "# ±5° about broadside\n" + TABLE.replace('"table.csv"', name)
    (tmp_path / "link.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(tmp_path / "link.toml").tx == Table(
        angles=angles, responses=rows, azimuth=(-5, 5)
    )


def test_positions_in_millimetres(tmp_path):
    (tmp_path / "places.csv").write_text("x (mm);y (mm);z (mm)\n0;-2,5;0\n0;2,5;0\n1;0;0\n")
    end = Positions(tmp_path / "places.csv", frequency_hz=59.9584916e9, azimuth=(-5, 5))
    np.testing.assert_allclose(end._antennas.positions, [[0, -0.5, 0], [0, 0.5, 0], [0.2, 0, 0]])
