"""Samples in every form, and the variables of MATLAB files."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy.sparse import csc_array

from pilotbeam import InputError
from pilotbeam._formats.account import FileWarning
from pilotbeam._readers import FileOptions, read_responses, read_samples, read_weights

SAMPLES = (np.random.default_rng(4).normal(size=(5, 2, 3, 2)) @ [1, 1j]).astype(np.complex64)
WEIGHTS = SAMPLES[:, 0].astype(complex)


def table(header, rows):
    return header + "\n" + "".join(",".join(map(repr, row)) + "\n" for row in rows)


def parts(values):
    return values.astype(complex).view(float).tolist()


LONG = [[*place, *parts(SAMPLES[place][None])] for place in np.ndindex(5, 2, 3)]
BY_CHAIN = [[n, chain, *parts(SAMPLES[n, chain])] for n, chain in np.ndindex(5, 2)]


@pytest.mark.parametrize(
    ("contents", "name"),
    [
        ({"I": SAMPLES.real, "Q": SAMPLES.imag}, "a.npz"),
        ({"rx_imag": SAMPLES.imag, "rx_real": SAMPLES.real}, "a.mat"),
        ({"mag_linear": abs(SAMPLES), "phase_rad": np.angle(SAMPLES)}, "a.npz"),
        (SAMPLES.tobytes(), "a.cf32"),
        (SAMPLES.tobytes(), "a.dat"),
        (table("sounding,chain,beam,re,im", LONG[::-1]), "a.csv"),
        (table("rx,beam,I,Q", [row[1:] for row in LONG]), "a.csv"),
        (table("I,Q", [row[3:] for row in LONG]), "a.csv"),
        (table("frame,chain,I0,Q0,I1,Q1,I2,Q2", BY_CHAIN), "a.csv"),
        (table("", SAMPLES.reshape(5, 6).tolist()), "a.txt"),
    ],
    ids=range(10),
)
def test_every_form_gives_the_same_samples(saved, contents, name):
    found = read_samples(saved(contents, name), sounding={"chain": 2, "beam": 3})
    np.testing.assert_allclose(found, SAMPLES, atol=1e-6)


def test_a_row_that_is_absent_is_not_a_number(saved):
    found = read_samples(
        saved(table("sounding,chain,beam,re,im", LONG[1:])), sounding={"chain": 2, "beam": 3}
    )
    assert np.argwhere(np.isnan(found)).tolist() == [[0, 0, 0]]


@pytest.mark.parametrize(
    ("contents", "name", "message"),
    [
        (SAMPLES.astype(complex).tobytes(), "a.bin", "does not read as raw complex64"),
        ((SAMPLES.astype(complex) / 3).tobytes(), "a.bin", "does not read as raw complex64"),
        ((900 * SAMPLES.view("f4")).astype("i2").tobytes(), "a.iq", "does not read as raw"),
        (SAMPLES.byteswap().tobytes(), "a.iq", "does not read as raw"),
        (SAMPLES.tobytes()[:-8], "a.cf32", "29 samples are not whole soundings of 2 × 3"),
        (table("I0,Q0,I1,Q1", parts(SAMPLES.reshape(15, 2))), "a.csv", "not whole soundings"),
        (table("", parts(SAMPLES.reshape(5, 6))), "a.csv", "no header says"),
        (table("sounding,beam,re,im", [r[:1] + r[2:] for r in LONG]), "a.csv", "repeats"),
    ],
    ids=range(8),
)
def test_faulty_samples(saved, contents, name, message):
    with pytest.raises(InputError, match=message):
        read_samples(saved(contents, name), sounding={"chain": 2, "beam": 3})


def cell(*items):
    array = np.empty(len(items), dtype=object)
    array[:] = [None] * len(items)
    for n, item in enumerate(items):
        array[n] = item
    return array


def test_sparse_and_cell_variables_are_read_or_named(saved):
    def read(variables, **keys):
        return read_weights(saved(variables, "a.mat"), FileOptions(**keys), elements=5)

    np.testing.assert_array_equal(read({"W": csc_array(WEIGHTS), "by": cell("a", "b")}), WEIGHTS)
    np.testing.assert_array_equal(read({"W": cell(WEIGHTS)}), WEIGHTS)
    beams = cell(*WEIGHTS.T)
    with pytest.raises(InputError, match='"weights" is a cell array'):
        read({"weights": beams, "scratch": WEIGHTS})
    with pytest.raises(InputError, match='one of "W", "scratch"'):
        read({"W": beams, "scratch": WEIGHTS})
    with pytest.raises(InputError, match='"amplitude" is a cell array'):
        read({"amplitude": beams, "phase_deg": WEIGHTS.real})
    with pytest.warns(FileWarning, match='"older" is not used'):
        np.testing.assert_array_equal(read({"weights": WEIGHTS, "older": beams}), WEIGHTS)


def test_cells_of_other_things_do_not_stop_a_file(saved):
    settings = cell("averages", 16, "cable", 2.5)
    with pytest.warns(FileWarning, match='"settings" is not used'):
        read_weights(saved({"W": WEIGHTS, "settings": settings}, "a.mat"), elements=5)
    scan = {"azimuth_deg": np.arange(5.0), "response": WEIGHTS, "history": cell(*WEIGHTS)}
    with pytest.warns(FileWarning, match='"history" is not used'):
        np.testing.assert_array_equal(read_responses(saved(scan, "a.mat")).responses, WEIGHTS)


def save_v73(file, variables):
    """As MATLAB lays it out: HDF5 after a header, axes reversed, and parts as fields."""

    def numbers(group, name, array):
        if np.iscomplexobj(array):
            array = np.ascontiguousarray(array).view([("real", "f8"), ("imag", "f8")])
        return group.create_dataset(name, data=array)

    def store(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                store(node, field, item)
        elif isinstance(value, csc_array):
            node, kind = group.create_group(name), "double"
            node.attrs["MATLAB_sparse"] = value.shape[0]
            for key, array in (("data", value.data), ("ir", value.indices), ("jc", value.indptr)):
                numbers(node, key, array)
        elif isinstance(value, str):
            node, kind = numbers(group, name, np.array([[ord(c)] for c in value], "u2")), "char"
        elif isinstance(value, list):
            heap = group.file.require_group("#refs#")
            cells = [numbers(heap, f"{name}{n}", item).ref for n, item in enumerate(value)]
            node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        else:
            node, kind = numbers(group, name, np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(file, "w", userblock_size=512) as root:
        for name, value in variables.items():
            store(root, name, value)
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return file


def test_matlab_v73(tmp_path):
    file = tmp_path / "a.mat"
    samples = SAMPLES.astype(complex)
    np.testing.assert_array_equal(
        read_samples(save_v73(file, {"y": samples, "by": "lab"})), samples
    )
    save_v73(file, {"W": csc_array(WEIGHTS)})
    np.testing.assert_array_equal(read_weights(file, elements=5), WEIGHTS)
    save_v73(file, {"scan": {"azimuth_deg": np.arange(5.0), "response": WEIGHTS}})
    np.testing.assert_array_equal(read_responses(file).responses, WEIGHTS)
    with pytest.raises(InputError, match='"weights" is a cell array'):
        read_weights(save_v73(file, {"weights": list(WEIGHTS.T), "x": WEIGHTS}), elements=5)


def test_a_v73_file_from_matlab_itself():
    file = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / "testhdf5_7.4_GLNX86.mat"
    if not file.exists():
        pytest.skip("SciPy was installed without its test files")
    found = read_samples(file, FileOptions(variable="testdouble"))
    np.testing.assert_allclose(found, [np.arange(9) * np.pi / 4])


def test_other_hdf5_files_keep_their_axes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["run/samples"], root["run/by"] = SAMPLES, "lab"
    np.testing.assert_array_equal(read_samples(tmp_path / "a.h5"), SAMPLES)


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    file = save_v73(tmp_path / "a.mat", {"W": WEIGHTS})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"pilotbeam\[hdf5\].*-v7"):
        read_weights(file, elements=5)


def test_one_frequency_of_an_array_of_responses(saved):
    azimuth, cube = np.arange(10.0, 15), SAMPLES.astype(complex)
    file = saved({"az_deg": azimuth, "freq_ghz": [26, 28], "H": cube}, "a.mat")
    with pytest.raises(InputError, match="Set frequency_hz"):
        read_responses(file)
    np.testing.assert_array_equal(read_responses(file, frequency_hz=28e9).responses, cube[:, 1])


BAND = (np.random.default_rng(5).normal(size=(2, 1, 3, 16, 2)) @ [1, 1j]).round(3)


@pytest.fixture
def read_band(saved, hearing):
    def read(contents, name="a.csv", axes=None, **keys):
        sounding = (axes or {}) | {"chain": 1, "beam": 3, "subcarrier": 16}
        with hearing() as heard:
            found = read_samples(saved(contents, name), FileOptions(**keys), sounding=sounding)
        return found, " ".join(heard.warnings)

    return read


def by_subcarrier(name="subcarrier", number=int, kept=range(16)):
    places = [(n, b, k) for n, k, b in np.ndindex(2, 16, 3) if k in kept]
    rows = [[n, b, number(k), *parts(BAND[n, :, b, k])] for n, b, k in places]
    return table(f"sounding,beam,{name},re,im", rows)


@pytest.mark.parametrize("first", [0, -8, 1200])
@pytest.mark.parametrize("stride", [1, 12])
def test_subcarriers_without_rows_are_unused(read_band, first, stride):
    kept = [2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13]
    found, said = read_band(by_subcarrier(number=lambda k: stride * (first + k), kept=kept))
    np.testing.assert_array_equal(found, np.where(np.isin(range(16), kept), BAND, np.nan))
    assert "spans 12 of the band's 16 subcarriers. Check that the first 2 and the last 2" in said


def test_half_a_band_is_refused(read_band):
    with pytest.raises(InputError, match="2 × 3 × 8 samples are not whole soundings of 1 × 3 × 16"):
        read_band(by_subcarrier(kept=range(8)))


@pytest.mark.parametrize(("name", "number"), [("k", int), ("freq_ghz", lambda k: 28 + k / 64)])
def test_a_column_of_another_name_may_number_the_subcarriers(read_band, name, number):
    found, said = read_band(text := by_subcarrier(name, number))
    assert np.array_equal(found, BAND)
    assert f'"{name}" is taken to number the subcarriers' in said
    found, said = read_band(text, columns={name: "subcarrier"})
    assert (np.array_equal(found, BAND), said) == (True, "")


def test_subcarriers_in_other_containers(read_band):
    n, _, beam, k = np.indices(BAND.shape).reshape(4, -1)[:, ::-1]
    columns = {"sounding": n, "beam": beam, "subcarrier": k, "h": BAND.ravel()[::-1]}
    for arrays in (columns, {"csi": BAND, "freq_hz": np.arange(16.0)}):
        np.testing.assert_array_equal(read_band(arrays, "a.npz")[0], BAND)
    rows = [["VH"[p], b, k, *parts(BAND[1 - p, :, b, k])] for p, b, k in np.ndindex(2, 3, 16)]
    text = table("pol,beam,subcarrier,re,im", rows).replace("'", "")
    np.testing.assert_array_equal(read_band(text, axes={"polarisation": 2})[0], [BAND])
