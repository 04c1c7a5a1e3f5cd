"""Fixed beams' gains take every layout, header and cut that responses take."""

from pathlib import Path

import numpy as np
import pytest
import solver_exports as solver

import pilotbeam as pb
from pilotbeam._readers import FileOptions, read_responses
from pilotbeam._readers.scans.responses import read_patterns

EXPORTS = Path(__file__).parent / "exports"
TABLE = np.loadtxt(EXPORTS / "patterns-clean.csv", delimiter=",", skiprows=1)
AZIMUTH, GAINS = TABLE[:, 0], TABLE[:, 1:]
HORIZON = ((-40, 40), (0, 0))


@pytest.fixture
def read(saved, hearing):
    def read(contents, name="beams.csv", **keys):
        file = contents if isinstance(contents, Path) else saved(contents, name)
        keys = {
            "boresight": None,
            "polarisation": None,
            "frequency_hz": None,
            "over": HORIZON,
        } | keys
        with hearing() as heard:
            gains = read_patterns(file, FileOptions(), **keys)
        read.warnings = " ".join(heard.warnings)
        return gains

    return read


def text(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def assert_clean(found, expected=GAINS, error=1e-9):
    order = np.argsort(found.angles[:, 0])
    np.testing.assert_allclose(found.angles[order, 0], AZIMUTH, atol=1e-9)
    np.testing.assert_allclose(found.gains_db[order], expected, atol=error)


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("patterns-row-per-beam.csv", {}),
        ("cst-beams/*.txt", {"boresight": "z"}),
        ("hfss-two-cuts/*.csv", {"boresight": "z"}),
    ],
)
def test_each_export_gives_the_angles_of_the_log(hearing, file, keys):
    with hearing() as heard:
        tx = pb.Patterns(EXPORTS / file, azimuth=(-40, 40), **keys)
    assert ["efficiency" in warning for warning in heard.warnings] == [True] * ("cst" in file)
    beams = pb.evaluate(pb.Scenario(tx=tx, radio={"report_error_db": 1}), range(6))
    log = np.loadtxt(EXPORTS / "log-clean.csv", delimiter=",", skiprows=1)
    truth = [-33, -25, -17, -9, -3, 4, 11, 19, 27, 35]
    np.testing.assert_allclose(pb.estimate(beams, log).aod_deg, truth, atol=0.1)


@pytest.mark.parametrize(
    "form",
    ["θ={:g}", "{:g}", "{:.1f}", "{:g}°", "{:g} deg", "az_{:g}", "deg_{:g}", "gain_db@{:+g}"],
)
@pytest.mark.parametrize("corner", ["beam", "", "name", "Beam \\ Azimuth", "angle", None])
def test_angles_in_the_header(read, corner, form):
    corner = "id" if corner == "angle" and "gain" in form else corner
    azimuth, gains = AZIMUTH[::10], GAINS[::10]
    rows = [[corner, *map(form.format, azimuth)], *([n, *row] for n, row in enumerate(gains.T))]
    found = read(text(*(row[corner is None :] for row in rows)))
    np.testing.assert_allclose(np.c_[found.angles, found.gains_db], TABLE[::10], atol=1e-9)
    assert not read.warnings


def test_beams_may_have_names(read):
    names = ("left", "Sector 5", "s1", "s2", "wide", "right")
    by_row = [
        ("sector", *AZIMUTH),
        *((name, *row) for name, row in zip(names, GAINS.T, strict=True)),
    ]
    long = [(a, names[b], GAINS[i, b]) for i, a in enumerate(AZIMUTH) for b in range(6)]
    for found in (read(text(*by_row)), read(text(("az_deg", "tx_beam", "gain_db"), *long))):
        assert_clean(found)
        assert found.names == names


def test_tables_that_are_turned_bare_or_arrays(read):
    header = ["azimuth_deg", *(f"gain_db_{n}" for n in range(6))]
    assert_clean(read(text(*zip(header, *TABLE, strict=True))))
    assert_clean(read(text(*TABLE)))
    assert_clean(read({"azimuth_deg": AZIMUTH, "gains_db": GAINS.T}, "beams.npz"))
    assert_clean(read(TABLE, "beams.npy"))


def test_a_matrix_of_two_angles_for_each_beam(read, tmp_path):
    for beam, gains in enumerate(GAINS.T):
        rows = [("Elevation\\Azimuth", *AZIMUTH), *((up, *(gains - up)) for up in (-5, 0, 5, 10))]
        (tmp_path / f"beam{beam}.csv").write_text(text(*rows))
    found = read(tmp_path / "beam*.csv")
    expected = GAINS[np.searchsorted(AZIMUTH, found.angles[:, 0])] - found.angles[:, 1:]
    np.testing.assert_allclose(found.gains_db, expected, atol=1e-9)
    assert len(expected) == 4 * len(AZIMUTH)


def test_responses_may_have_their_angles_in_the_header_too(saved):
    values = np.exp(1j * np.pi * np.outer(np.sin(np.radians(AZIMUTH)), range(3)))
    rows = [("element", *AZIMUTH), *((n, *row) for n, row in enumerate(values.T))]
    np.testing.assert_allclose(read_responses(saved(text(*rows))).responses, values)


@pytest.mark.parametrize("variable", ["beam='{}'", "scan_angle='{}5deg'"])
def test_one_hfss_report_of_all_beams_and_both_polarisations(read, variable):
    header = [
        f"\"dB(RealizedGain{part}) [] - Freq='28GHz' Phi='90deg' {variable.format(n)}\""
        for part in ("Total", "Theta", "Phi")
        for n in range(6)
    ]
    report = text(["Theta [deg]", *header], *np.c_[AZIMUTH, GAINS, GAINS - 7, GAINS - 1])
    assert_clean(read(report))
    assert_clean(read(report, polarisation="theta"), GAINS - 7)
    with pytest.raises(pb.InputError, match="only theta and phi"):
        read(report, polarisation="y")


def test_cst_has_a_total_and_components(read):
    assert_clean(read(EXPORTS / "cst-beams" / "*.txt"), error=0.011)
    assert_clean(read(EXPORTS / "cst-beams" / "*.txt", polarisation="theta"), GAINS - 30, 0.03)


def test_of_measured_cuts_or_a_solvers_sphere_the_horizon_is_taken(read, tmp_path):
    cuts = [
        (a, phi, *(row * (phi > 0)))
        for phi in (0, 90)
        for a, *_ in TABLE
        for row in GAINS[a == AZIMUTH]
    ]
    cuts = text(["theta_deg", "phi_deg", *(f"gain_db_{n}" for n in range(6))], *cuts)
    assert_clean(read(cuts, boresight="z"))
    with pytest.raises(pb.InputError, match=r'separate cuts at φ = 0°, 90°.*boresight = "z"'):
        read(EXPORTS / "hfss-two-cuts" / "*.csv", boresight="x")
    export = solver.Export(solver.panel(1, 2), np.arange(0, 61, 2), np.arange(0, 360, 15))
    solver.write_hfss(tmp_path, [export])
    found = read(tmp_path / "*.ffd", boresight="z")
    assert sorted(found.angles.tolist()) == [[x, 0] for x in sorted([0, *AZIMUTH])]


@pytest.mark.parametrize("mark", [0, 255, 9999, -150, -999])
def test_placeholders_among_gains(read, mark):
    unheard = np.random.default_rng(0).random(GAINS.shape) < 0.1
    header = ["azimuth_deg", *(f"rssi_dbm_{n}" for n in range(6))]
    found = read(text(header, *np.c_[AZIMUTH, np.where(unheard, mark, GAINS - 70)]))
    assert_clean(found, np.where(unheard, np.nan, GAINS - 70))


def test_the_floor_of_ideal_sectors_is_no_placeholder(read):
    gains = np.where(GAINS > 5, GAINS, -25)
    assert_clean(
        read(text(["az", *(f"gain_db_{n}" for n in range(6))], *np.c_[AZIMUTH, gains])), gains
    )


def test_a_linear_gain_is_a_power_in_patterns_and_an_amplitude_in_responses(read, saved):
    assert read("az_deg,gain_linear_0,gain_linear_1\n0,1,100\n").gains_db.tolist() == [[0, 20]]
    file = saved("az_deg,gain_linear_0,phase_deg_0\n0,100,0\n")
    assert read_responses(file).responses.tolist() == [[100]]


def test_a_refusal_names_the_layout(read):
    with pytest.raises(pb.InputError, match=r'without phases.*as array = "patterns" takes'):
        read_responses(EXPORTS / "patterns-clean.csv")
    with pytest.raises(pb.InputError, match="row for each sounding and beam, with no angle"):
        read(EXPORTS / "log-tx-beam.csv")
    with pytest.raises(pb.InputError, match="matrix of 61 × 6 cells"):
        read(text(*GAINS))


@pytest.mark.parametrize("form", ["{}", "gain_db_{}"])
def test_angles_that_count_from_zero_are_still_the_rows(read, form):
    found = read(text(["azimuth_deg", *map(form.format, range(6))], *np.c_[range(5), GAINS[:5]]))
    assert found.angles[:, 0].tolist() == [0, 1, 2, 3, 4]


def test_a_summary_row_is_no_beam(read):
    with pytest.raises(pb.InputError, match="names a summary"):
        read(
            text(["beam", *AZIMUTH], [0, *GAINS[:, 0]], [1, *GAINS[:, 1]], ["Total", *GAINS[:, 2]])
        )


def test_angles_in_the_header_beside_other_columns(read):
    angles = [f"{angle % 360:g}°" for angle in AZIMUTH]
    rows = [[n, 28, 15 * n, *row] for n, row in enumerate(GAINS.T)]
    assert_clean(read(text(["beam", "freq_ghz", "steer_deg", *angles], *rows)))
    assert_clean(read(text([*angles, "beam"], *([*row, n] for n, row in enumerate(GAINS.T)))))
    german = text(["beam", *AZIMUTH], *([n, *row] for n, row in enumerate(GAINS.T)))
    assert_clean(read(german.replace(",", ";").replace(".", ",")))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (["s1", "s2"], GAINS[:, :2]),
        (["Co-pol (dB)", "Cross-pol (dB)"], np.c_[GAINS[:, 0], GAINS[:, 1] - 30]),
        (["GainTotal []"], 10 ** (GAINS[:, :1] / 10)),
    ],
)
def test_other_headers_of_gains(read, header, columns):
    found = read(text(["azimuth_deg", *header], *np.c_[AZIMUTH, columns]))
    assert_clean(found, GAINS[:, : 1 + ("s1" in header)])


def test_a_cut_in_rounded_radians(read):
    header = ["Theta [deg]", *(f"dB(GainTotal) [] - Phi='{phi}rad'" for phi in (0, 1.5708))]
    found = read(text(header, *np.c_[AZIMUTH, GAINS[:, 1], GAINS[:, 0]]), boresight="z")
    np.testing.assert_allclose(np.c_[found.angles[:, 0], found.gains_db], TABLE[:, :2], atol=1e-6)
