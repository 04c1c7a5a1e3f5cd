"""One table of responses, saved in the ways that people save them, always reads the same."""

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from pilotbeam._errors import InputError
from pilotbeam._readers import FileOptions, read_responses

AZIMUTH = np.array([-30.5, -9.9, 0.0, 12.25, 40.0])
VALUES = np.round(np.random.default_rng(1).normal(size=(5, 11, 2)) * 900, 4) @ [1, 1j]
VALUES[:, 0] = 1  # a reference element
HEADER = ["azimuth_deg", *(f"{part}{n}" for n in range(11) for part in ("re", "im"))]
ROWS = np.column_stack([AZIMUTH, VALUES.view(float)]).tolist()
POLAR = np.stack([20 * np.log10(abs(VALUES)), np.angle(VALUES, deg=True)], -1).reshape(5, -1)


def text(header=HEADER, rows=ROWS, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header, *rows] if row)


def series(*patterns, angle="angle", base=0):
    return [angle, *(pattern.format(n + base) for n in range(11) for pattern in patterns)]


def beside(values, azimuth=AZIMUTH):
    return [[angle, *row] for angle, row in zip(azimuth.tolist(), values.tolist(), strict=True)]


def spelt(pattern):
    return beside(np.vectorize(lambda z: pattern.format(z.real, z.imag))(VALUES))


def long_rows(name=str):
    return [
        [name(n + 1), angle, VALUES[row, n].real, VALUES[row, n].imag]
        for n in range(11)
        for row, angle in enumerate(AZIMUTH)
    ]


def read(folder, contents, **options):
    file = folder / "table.csv"
    file.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return read_responses(file, FileOptions(**options))


def assert_clean(responses):
    np.testing.assert_array_equal(responses.angles[:, 0], AZIMUTH)
    np.testing.assert_allclose(responses.responses, VALUES, rtol=1e-12)
    assert responses.angles.shape[1] == 1


TITLED = "Mesure à 60 GHz, salle 2\n\n" + text(series("Re {}", "Im {}", angle="Angle (°)"))
BY_NAME = sorted(range(23), key=HEADER.__getitem__)
SPELLINGS = {
    **{name: TITLED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "tabs": text(delimiter="\t"),
    "padded commas": text(delimiter=" , "),
    "spaces": text(series("Re {}", "Im {}", angle="Azimuth (deg)"), delimiter="   "),
    "semicolons": text(delimiter=";"),
    "decimal commas": text(delimiter=";").replace(".", ","),
    "decimal commas in tabs": text(delimiter="\t").replace(".", ","),
    "decimal commas in spaces": text(delimiter=" ").replace(".", ","),
    "quoted decimal commas": text(rows=[[f'"{x}"'.replace(".", ",") for x in r] for r in ROWS]),
    "thousands": text(rows=[[f'"{x:,}"' for x in row] for row in ROWS]),
    "excel hint": "sep=;\n" + text(delimiter=";"),
    "metadata": "Frequency,60e9\nElements,11\n% by A, B\n" + text() + "End of data\n",
    "header in a comment": "# made by a script\n# " + text(delimiter=" "),
    "numbers above the header": "2024 03 01\n" + text(delimiter=" "),
    "rows quoted whole": "".join(f'"{line}"\n' for line in text().splitlines()),
    "r and i": text(series("r{}", "i{}", angle="Angle (°)")),
    "comment amid the rows": text(rows=[*ROWS[:2], ["# element 3 was reseated"], *ROWS[2:]]),
    "upper case": text().upper(),
    "blank rows": "\n" + text().replace("\n", "\n,,,\n\n"),
    "closing separators": text().replace("\n", ",\n"),
    "closing separators below the header": text(rows=[[*row, ""] for row in ROWS]),
    "repeated header": text(rows=[*ROWS[:2], HEADER, *ROWS[2:]]),
    "typographic minus": text().replace("-", "−"),
    "degree signs": text(["az", *HEADER[1:]], [[f"{r[0]}°", *r[1:]] for r in ROWS]),
    "unsorted": text(rows=ROWS[::-1]),
    "0 to 360": text(rows=beside(VALUES.view(float), AZIMUTH % 360)),
    "radians": text(["Az [rad]", *HEADER[1:]], beside(VALUES.view(float), np.radians(AZIMUTH))),
    "columns by name": text([HEADER[c] for c in BY_NAME], np.array(ROWS)[:, BY_NAME].tolist()),
    "from 1": text(series("I{}", "Q{}", base=1)),
    "other columns": text(["", *HEADER, "note"], [[n, *r, "ok"] for n, r in enumerate(ROWS)]),
    "polar": text(series("MagDb{}", "PhaseDeg{}"), beside(POLAR)),
    "s-parameters": text(series("dB(S({},12))", "ang_deg(S({},12))", base=1), beside(POLAR)),
    "row of units": text(series("mag{}", "ph{}"), [series("dB", "°", angle="°"), *beside(POLAR)]),
    "two header rows": text(series("Element {}", "", angle=""), [series("re", "im"), *ROWS]),
    "python complex": text(series("e{}"), beside(VALUES)),
    "matlab complex": text(series("{}"), spelt("{}{:+}i")),
    "spaced complex": text(series("ant{}"), spelt("{} + {}I"), delimiter="\t"),
    "complex without a header": text([], spelt("{}{:+}j")),
    "row per element": text(["element", "angle", "re", "im"], long_rows()),
    "row per named element": text(["port", "angle", "re", "im"], long_rows("P{}".format)),
    "cut along theta": text(["Phi [deg]", "Theta [deg]", *HEADER[1:]], [[90, *r] for r in ROWS]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_clean_result(tmp_path, name):
    assert_clean(read(tmp_path, SPELLINGS[name]))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"azimuth_deg": AZIMUTH, "response": VALUES, "frequency": 60e9},
        {"az_rad": np.radians(AZIMUTH), "H": VALUES.T},
        {"angles": AZIMUTH, "re": VALUES.real, "im": VALUES.imag},
        {"angles": AZIMUTH, "mag_db": POLAR[:, ::2], "phase_deg": POLAR[:, 1::2]},
        {"table": np.column_stack([AZIMUTH, VALUES])},
    ],
)
def test_named_arrays(tmp_path, suffix, arrays):
    file = tmp_path / f"table{suffix}"
    savemat(file, arrays, do_compression=True) if suffix == ".mat" else np.savez(file, **arrays)
    assert_clean(read_responses(file))


def test_matlab_struct(tmp_path):
    savemat(tmp_path / "a.mat", {"data": {"azimuth": AZIMUTH, "response": VALUES, "by": "lab"}})
    assert_clean(read_responses(tmp_path / "a.mat"))


def test_workbook_and_its_sheets(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["Notes on the measurement"])
    for title in ("first", "second"):
        sheet = book.create_sheet(title)
        for row in [["A title"], [], HEADER, *ROWS]:
            sheet.append([None, *row])
        book.save(file)
        if title == "first":
            assert_clean(read_responses(file))
    with pytest.raises(InputError, match='Set variable to one of "first", "second"'):
        read_responses(file)
    assert_clean(read_responses(file, FileOptions(variable="second")))


@pytest.mark.parametrize(
    ("contents", "key", "setting", "azimuth", "value"),
    [
        ("az,re,im\n0.5,1,0\n1,1,0", "angle_unit", "rad", 28.647889757, 1),
        ("az,re,im\n0.5,1,0\n1,1,0", "angle_unit", "deg", 0.5, 1),
        ("az,mag_db,phase\n9,0,3\n10,0,-3", "phase_unit", "rad", 9, np.exp(3j)),
        ("az,mag_db,phase\n9,0,8\n10,0,9", "phase_unit", "rad", 9, np.exp(8j)),  # unwrapped
        ("az,mag,phase_deg\n9,20,0\n10,1,0", "magnitude_unit", "db", 9, 10),
        ("az,mag,phase_deg\n9,20,0\n10,1,0", "magnitude_unit", "linear", 9, 20),
        ("9,20,90\n10,1,0", "magnitude_unit", "linear", 9, 20j),
        ("az;re;im\n9;1.234;0\n10;1;0", "decimal", ",", 9, 1234),
        ("az;re;im\n9;1.234;0\n10;1;0", "decimal", ".", 9, 1.234),
        ("az\tre\tim\n9\t1,234\t0\n10\t1\t0", "decimal", ",", 9, 1.234),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(
    tmp_path, contents, key, setting, azimuth, value
):
    with pytest.raises(InputError, match=f"et {key} to"):
        read(tmp_path, contents)
    responses = read(tmp_path, contents, **{key: setting})
    assert responses.angles[0, 0] == azimuth
    assert responses.responses[0, 0] == pytest.approx(value)


def test_values_can_settle_units(tmp_path):
    responses = read(tmp_path, "pan,mag_0,phase_0\n-20,-20,90\n20,0,180\n")
    np.testing.assert_allclose(responses.responses[:, 0], [0.1j, -1], atol=1e-15)


def test_repeats_and_gaps_are_kept(tmp_path):
    wide = read(tmp_path, "az,re0,im0,re1,im1\n20,1,0,,\n10,2,0,3,0\n10,4,0,NaN,0\n")
    long = read(tmp_path, "az,element,re,im\n10,0,2,0\n20,0,1,0\n10,1,3,0\n10,0,4,0\n")
    for responses in (wide, long):
        assert responses.angles[:, 0].tolist() == [10, 10, 20]
        np.testing.assert_array_equal(responses.responses, [[4, np.nan], [2, 3], [1, np.nan]])


@pytest.mark.parametrize(
    ("names", "up"),
    [("az,el", 10), ("azimuth,elevation", 10), ("phi,theta", 80), ("az,zenith", 80)],
)
def test_elevation_is_measured_from_the_horizon(tmp_path, names, up):
    responses = read(tmp_path, f"{names},e0,e1\n350,{up},1j,2j\n20,45,3j,4j\n")
    assert responses.angles[:, 0].tolist() == [-10, 20]
    assert responses.angles[:, 1].tolist() == [10, 45]


def test_grid_with_axes_in_any_order(tmp_path):
    elevation = np.array([-10.0, 10.0])
    grid = 1j * AZIMUTH + 1000 * elevation[:, None] + np.arange(3)[:, None, None]
    np.savez(tmp_path / "a.npz", el=elevation, az=AZIMUTH, field=grid)
    found = read_responses(tmp_path / "a.npz")
    expected = (1j * found.angles[:, 0] + 1000 * found.angles[:, 1])[:, None] + np.arange(3)
    assert found.responses.shape == (10, 3)
    np.testing.assert_array_equal(found.responses, expected)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (text()[:-40], "line 6 has .* cells where the others have 23"),
        (text().replace("-30.5", "-3O.5"), '"-3O.5" at line 2, column "azimuth_deg"'),
        (text().replace("-30.5", "(30.5)"), "not a number"),
        (text().replace("im4", "note"), '"re4" has no imaginary column'),
        (text().replace("re10", "re12").replace("im10", "im12"), "skip number 10"),
        (text(rows=[*ROWS[:2], ["Second cut"], *ROWS[2:]]), "line 4 has text"),
        (text(rows=[*ROWS, ["# Elevation = 10"], *ROWS]), "line 7 has text"),
        ("az,re_a,re_b,im_b,im_a\n10,1,2,2,1\n", "may not be the parts of one element"),
        ("az,re_theta,im_theta,re_phi_0,im_phi_0,re_phi_1,im_phi_1\n10,1,2,2,1,3,4\n", "same elem"),
        (text([]), "no header says"),
        (text(HEADER[:-2]), "header names 21 columns"),
        ("az;re;im\n10;0,5;0\n20;0.5;0\n", "one decimal mark"),
        ("az,gain_db_0,gain_db_1\n10,1,2\n20,3,4\n", "both size and phase"),
        ("freq,az,re,im\n1,10,1,0\n2,10,1,0\n", '"freq" has 2 different values'),
        ("az,pol,re,im\n10,H,1,0\n10,V,1,0\n", '"pol" has 2 different values'),
        ("az,elevation,e0,e1\n10,120,1j,1j\n20,90,1j,1j\n", 'name the column "zenith"'),
        ("phi,theta,e0,e1\n10,-20,1j,1j\n20,0,1j,1j\n", 'name the column "elevation"'),
        ("az_rad,re,im\n-60,1,0\n60,1,0\n", "too large for radians"),
        ("az,re,im\n10,inf,0\n20,1,0\n", "infinite"),
        ("az,re,im\n", "no rows of numbers"),
    ],
)
def test_faults_are_named(tmp_path, contents, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, contents)


def test_a_key_cannot_contradict_the_header(tmp_path):
    with pytest.raises(InputError, match='says "deg", but angle_unit is "rad"'):
        read(tmp_path, text(), angle_unit="rad")


def test_published_tables(public_data):
    for name, shape in (
        ("talon-ad7200/array_factor_planar", (445, 32)),
        ("hfss-row16/response", (91, 16)),
    ):
        file = public_data / f"{name}.csv"
        raw = np.genfromtxt(file, delimiter=",", skip_header=1)
        first, second = raw[:, 1::2], raw[:, 2::2]
        polar = "hfss" in name
        expected = (
            10 ** (first / 20) * np.exp(1j * np.radians(second)) if polar else first + 1j * second
        )
        responses = read_responses(file)
        assert responses.responses.shape == shape
        np.testing.assert_allclose(responses.angles[:, 0], np.sort(raw[:, 0]), atol=1e-9)
        np.testing.assert_allclose(
            np.nansum(responses.responses * responses.angles[:, :1], axis=0),
            np.nansum(expected * raw[:, :1], axis=0),
        )
