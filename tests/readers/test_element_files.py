"""Positions, weights and calibration: files with a row for each element."""

import json

import numpy as np
import pytest

from pilotbeam._errors import InputError
from pilotbeam._formats.account import FileWarning
from pilotbeam._readers import (
    FileOptions,
    read_calibration,
    read_gain_codes,
    read_positions,
    read_weights,
)

WEIGHTS = np.random.default_rng(2).normal(size=(4, 3, 2)) @ [1, 1j]


def csv(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("contents", "xyz", "metres"),
    [
        ("x,y,z\n1,2,3\n4,5,6", [[1, 2, 3], [4, 5, 6]], None),
        ("Z (mm);Y (mm)\n2,5;0\n0;5", [[0, 0, 0.0025], [0, 0.005, 0]], True),
        ("x_cm,y_m\n1,2\n3,4", [[0.01, 2, 0], [0.03, 4, 0]], True),
        ("element,y/λ\n2,0.5\n1,0", [[0, 0, 0], [0, 0.5, 0]], False),
        ("# positions in mm\n0.5 1\n2 3", [[0.0005, 0.001, 0], [0.002, 0.003, 0]], True),
        ("# wavelength in mm: 5\nx,y\n0.5,1\n2,3", [[0.5, 1, 0], [2, 3, 0]], None),
        ("-0.25\n0.25", [[0, -0.25, 0], [0, 0.25, 0]], None),
        ("y\n0,5\n1,5", [[0, 0.5, 0], [0, 1.5, 0]], None),
        ("x,y\n0,5\n1,5", [[0, 5, 0], [1, 5, 0]], None),
        ("1,0.5,0,0\n2,1.5,0,0", [[0.5, 0, 0], [1.5, 0, 0]], None),
        ("x_λ/2,y_λ/2\n1,2\n3,4", [[0.5, 1, 0], [1.5, 2, 0]], False),
        ("name,x,y\nleft,0,1\nright,2,3", [[0, 1, 0], [2, 3, 0]], None),
    ],
)
def test_positions(saved, contents, xyz, metres):
    positions = read_positions(saved(contents))
    np.testing.assert_allclose(positions.xyz, xyz)
    assert positions.metres is metres


def test_positions_from_arrays(saved):
    xyz = np.random.default_rng(3).normal(size=(4, 3))
    for contents, name in [
        (xyz, "a.npy"),
        ({"pos": xyz.T}, "a.mat"),
        ({"positions": xyz}, "a.npz"),
        (dict(zip("xyz", xyz.T, strict=True)), "b.mat"),
    ]:
        np.testing.assert_array_equal(read_positions(saved(contents, name)).xyz, xyz)
    with pytest.warns(FileWarning, match='"taper" is not used'):
        found = read_positions(saved({"positions": xyz, "taper": np.ones(4)}, "a.npz"))
    np.testing.assert_array_equal(found.xyz, xyz)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("0,5\n1,5\n2,5", "Set decimal"),
        ("0,0.5\n1,1.0\n2,1.5", "may number the elements or be x"),
        ("x_mm,y_lambda\n1,2\n3,4", "different units"),
        ("x,y\n#DIV/0!,1\n3.5,4\n5,6.5", '"#DIV/0!" at line 2'),
        ("x,y\n1,\n3,4", 'line 2, column "y" is missing'),
        ("element,x\n1,0.5\n1,1.5", "line 3 repeats the element of line 2"),
        ("radius,angle\n1.5,0\n1.5,90", "holds a coordinate"),
    ],
)
def test_faulty_positions(saved, contents, message):
    with pytest.raises(InputError, match=message):
        read_positions(saved(contents))


def numbered(values):
    return [[n, *row] for n, row in enumerate(values.tolist())]


def exports(weights, conjugated):
    header = f"# rows are elements, columns are beams\n# conjugated: {str(conjugated).lower()}\n"
    header += "element,re_0,im_0,re_1,im_1,re_2,im_2"
    arrays = {"weights": weights, "conjugated": conjugated, "convention": "text", "x": np.ones(4)}
    parts = {"real": weights.real.tolist(), "imag": weights.imag.tolist()}
    return [
        (csv(header, numbered(weights.view(float))), "a.csv"),
        (arrays, "a.npz"),
        (arrays, "a.mat"),
        (json.dumps({"weights": parts, "convention": "text", "conjugated": conjugated}), "a.json"),
    ]


LONG = [[b, e, WEIGHTS[e, b].real, WEIGHTS[e, b].imag] for b in range(3) for e in range(4)]


@pytest.mark.parametrize(
    ("contents", "name"),
    [
        *exports(WEIGHTS, False),
        *exports(WEIGHTS.conj(), True),
        (WEIGHTS, "a.npy"),
        (WEIGHTS.T, "a.npy"),
        ({"W": WEIGHTS}, "a.mat"),
        ({"re": WEIGHTS.real, "im": WEIGHTS.imag}, "a.npz"),
        (csv("", WEIGHTS.tolist()), "a.csv"),
        (csv("", WEIGHTS.T.tolist()).replace("j", "i"), "a.csv"),
        (csv(",0,1,2", numbered(WEIGHTS)), "a.csv"),
        (csv("0,1,2", WEIGHTS.tolist()), "a.csv"),
        (csv("beam,e0,e1,e2,e3", numbered(WEIGHTS.T)), "a.csv"),
        (csv("beam,element,re,im", LONG), "a.csv"),
    ],
)
def test_weights(saved, contents, name):
    np.testing.assert_array_equal(read_weights(saved(contents, name), elements=4), WEIGHTS)


@pytest.mark.parametrize(
    ("contents", "name", "spare"),
    [
        ({"W": WEIGHTS, "fc": 28e9}, "a.mat", "fc"),
        (
            csv("beam,e0,e1,e2,e3,aim_deg", [[*r, 9] for r in numbered(WEIGHTS.T)]),
            "a.csv",
            "aim_deg",
        ),
    ],
)
def test_weights_among_other_things(saved, contents, name, spare):
    with pytest.warns(FileWarning, match=f'"{spare}" is not used'):
        np.testing.assert_array_equal(read_weights(saved(contents, name), elements=4), WEIGHTS)


def test_headers_orient_a_square_matrix(saved):
    square = WEIGHTS[:3]
    for header, rows in (("beam0,beam1,beam2", square), ("ant0,ant1,ant2", square.T)):
        weights = read_weights(saved(csv(header, rows.tolist())), elements=3)
        np.testing.assert_array_equal(weights, square)


def test_real_weights_and_phases_alone(saved):
    for contents, name in [
        ("beam_0,beam_1\n1,1\n1,-1", "a.csv"),
        ("sum,difference\n1+0j,1+0j\n1+0j,-1+0j", "a.csv"),
        ("phase_deg_0,phase_deg_1\n0,0\n0,180", "a.csv"),
        ({"phase_deg": [[0, 0], [0, 180]]}, "a.npz"),
    ]:
        weights = read_weights(saved(contents, name), elements=2)
        np.testing.assert_allclose(weights, [[1, 1], [1, -1]], atol=1e-15)


@pytest.mark.parametrize(
    ("contents", "name", "message"),
    [
        (WEIGHTS[:2], "a.npy", "2 × 3 weights, but the array has 4 elements"),
        ('{"re": [1, 0], "im": [0, 1], "re": [5, 5]}', "a.json", '"re" twice'),
        ({"weights": WEIGHTS.real, "phase_deg": WEIGHTS.imag}, "a.npz", "no amplitudes, unless"),
        (np.ones((4, 2, 2)), "a.npy", "shape"),
        ("[[1, 0], [0, 1], [1, 1], [2, 2]]", "a.json", "two beams or one complex weight"),
        (WEIGHTS * [1, np.nan, 1], "a.npy", "element 0 in beam 1"),
        ({"A": WEIGHTS, "B": WEIGHTS}, "a.mat", 'Set variable to one of "A", "B"'),
        (csv("", WEIGHTS.view(float).tolist()), "a.csv", "whole weights or pairs"),
        (csv("wr,wi", WEIGHTS[:, :1].copy().view(float).tolist()), "a.csv", "Name them"),
        (
            csv("beam,element,re,im", LONG[:-1]),
            "a.csv",
            "element 3 in beam 2, counting from 0, is missing",
        ),
        ("element,phase_code_0\n0,1\n1,2\n2,7\n3,0", "a.csv", "codes"),
    ],
)
def test_faulty_weights(saved, contents, name, message):
    with pytest.raises(InputError, match=message):
        read_weights(saved(contents, name), elements=4)


def test_variable_chooses_the_weights(saved):
    file = saved({"A": 2 * WEIGHTS, "B": WEIGHTS}, "a.mat")
    weights = read_weights(file, FileOptions(variable="B"), elements=4)
    np.testing.assert_array_equal(weights, WEIGHTS)


def test_calibration(saved):
    file = saved("Element;Channel;Phase offset (°);Gain (dB)\n2;0;-3,5;0,25\n1;7;2;-1")
    calibration = read_calibration(file, elements=2)
    assert calibration.phase_deg.tolist() == [2, -3.5]
    assert calibration.gain_db.tolist() == [-1, 0.25]
    assert calibration.channel.tolist() == [7, 0]


def test_calibration_columns_are_optional(saved):
    gains = read_calibration(saved("amplitude_linear\n10\n1"), elements=2)
    assert (gains.gain_db.tolist(), gains.phase_deg.tolist(), gains.channel) == (
        [20, 0],
        [0, 0],
        None,
    )
    both = read_calibration(saved("re,im\n0,10\n1,0"), elements=2)
    assert (both.gain_db.tolist(), both.phase_deg.tolist()) == ([20, 0], [90, 0])
    assert read_calibration(saved("element,channel\n0,1\n1,0"), elements=2).channel.tolist() == [
        1,
        0,
    ]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("phase_deg\n1\n2\n3", "3 rows, but the array has 2 elements"),
        ("phase\n1\n2", "phase_unit"),
        ("channel\n1\n1", "line 3 repeats the channel of line 2"),
        ("channel,offset\n0,5\n1,7", "may be phase or gain"),
    ],
)
def test_faulty_calibration(saved, contents, message):
    with pytest.raises(InputError, match=message):
        read_calibration(saved(contents), elements=2)


@pytest.mark.parametrize(
    "text",
    ["gain_db,setting\n-6,0x08\n0,0x10\n-3,0x0C", "code,re,im\n8,0.501,0\n16,1,0\n12,0.708,0"],
)
def test_gain_codes_in_other_forms(saved, text):
    codes, gains = read_gain_codes(saved(text), FileOptions())
    assert codes.tolist() == [8, 16, 12]
    np.testing.assert_allclose(gains, 10 ** (np.array([-6, 0, -3]) / 20), atol=1e-3)
