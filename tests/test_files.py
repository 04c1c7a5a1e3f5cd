"""Saved designs and exports."""

import csv
import json
from pathlib import Path

import numpy as np
import phased_array
import pytest
import reference
from scipy.io import loadmat

from pilotbeam import (
    ULA,
    UPA,
    InputError,
    Scenario,
    Table,
    design,
    estimate,
    evaluate,
    export,
    load_design,
    save_design,
    simulate,
)
from pilotbeam._readers import read_weights

# Written by release 1.0.0. Later releases must open it, so it is never written again.
VERSION_1 = Path(__file__).parent / "fixtures" / "version-1.npz"
# Written by release 1.1.0, and kept in the same way.
VERSION_2 = VERSION_1.with_name("version-2.npz")


@pytest.fixture(scope="module")
def beams():
    return design(
        Scenario(tx=ULA(16, azimuth=(20, 35)), beams=4, ambiguity={"max_correlation": 0.5})
    )


def test_a_saved_design_needs_no_other_file(tmp_path):
    line, angles = ULA(8, azimuth=(-9, 9)), np.arange(-40.0, 41, 2)
    np.savez(tmp_path / "table.npz", azimuth_deg=angles, response=reference.response(line, angles))
    np.save(tmp_path / "combiner.npy", reference.noise(np.random.default_rng(0), (8, 3)))
    rx = ULA(8, azimuth=(-9, 9), combiner=tmp_path / "combiner.npy")
    saved = design(
        Scenario(tx=Table(tmp_path / "table.npz", azimuth=(-9, 9)), rx=rx, null=[{"azimuth": 30}])
    )
    save_design(saved, tmp_path / "beams.npz")
    (tmp_path / "table.npz").unlink()
    (tmp_path / "combiner.npy").unlink()

    with np.load(tmp_path / "beams.npz") as file:
        entries = dict(file)
    assert entries["format_version"] == 2
    loaded = load_design(tmp_path / "beams.npz")
    np.testing.assert_array_equal(loaded.weights, saved.weights)
    assert (loaded.scenario, loaded.status, loaded.warnings) == (
        saved.scenario,
        saved.status,
        saved.warnings,
    )
    assert [loaded.bound_deg, loaded.lower_bound_deg] == pytest.approx(
        [saved.bound_deg, saved.lower_bound_deg]
    )


def test_version_1_opens_whole():
    beams = load_design(VERSION_1)
    with np.load(VERSION_1) as file:
        np.testing.assert_array_equal(beams.weights, file["weights"])
        assert beams.bound_deg == pytest.approx(file["bound_deg"], rel=1e-3)
        assert beams.lower_bound_deg == pytest.approx(file["lower_bound_deg"], rel=1e-3)
    scenario = beams.scenario
    assert (beams.status, scenario.objective, scenario.attenuate[0].db) == ("optimal", "joint", 15)
    line = ULA(8, azimuth=(-10, 10))  # the array that its table samples, and its receiver's
    samples = (
        (reference.response(line, -4) @ scenario.rx.combiner).T
        @ reference.response(line, 3)
        @ beams.weights
    )
    found = estimate(beams, samples)
    assert [found.aod_deg[0], found.aoa_deg[0]] == pytest.approx([3, -4], abs=1e-3)


def opened_as_written(path, version=2):
    beams = load_design(path)
    with np.load(path) as file:
        assert (file["format_version"], file["status"]) == (version, beams.status)
        np.testing.assert_array_equal(beams.weights, file["weights"])
        for name in ("bound_deg", "backoff_db", "lower_bound_deg", "hardware_bound_deg"):
            assert getattr(beams, name) == pytest.approx(file[name], rel=1e-3, abs=1e-9)
    return beams


def test_version_2_opens_whole():
    beams = opened_as_written(VERSION_2)
    assert beams.scenario == Scenario(
        tx=ULA(8, azimuth=(-10, 10), dead=[2]),
        beams=4,
        snr_db=20,
        attenuate=[{"azimuth": (45, 60), "db": 12}],
        hardware={"kind": "analog", "phase_bits": 5, "gain_range_db": 6, "gain_step_db": 0.5},
        radio={"phase_drift_deg": 10, "phase_noise_deg": 3},
        track={"beam_table": 128},
    )
    assert beams.hardware_bound_deg > 1.05 * beams.lower_bound_deg
    samples = reference.response(ULA(8, azimuth=(-10, 10)), 3) @ beams.weights
    found = estimate(beams, samples * np.exp(0.1j * np.arange(4)))
    assert found.aod_deg == pytest.approx([3], abs=0.05)


@pytest.mark.parametrize(
    ("kind", "names", "as_reports"),
    [
        ("codebook", "235689", lambda powers: 100 * powers),
        ("patterns", "ABGHIK", lambda powers: 10 * np.log10(powers + 0.3)),
    ],
)
def test_fixed_beams_of_version_2_open_whole(kind, names, as_reports):
    beams = opened_as_written(VERSION_2.with_stem(f"version-2-{kind}"))
    assert "".join(beams.selected_names) == names
    line = ULA(8, azimuth=(-30, 30))
    book = reference.response(line, np.linspace(-40, 40, 12)).conj().T
    powers = np.abs(reference.response(line, 3) @ book[:, beams.selected]) ** 2
    assert estimate(beams, as_reports(powers)).aod_deg == pytest.approx([3], abs=0.05)


def test_a_swept_receiver_across_a_band_of_version_3_opens_whole():
    beams = opened_as_written(VERSION_2.with_stem("version-3"), 3)
    assert beams.scenario == Scenario(
        tx=ULA(16, azimuth=(25, 35), distance_m=3),
        rx=ULA(4, azimuth=(-20, 20), beams=3, hardware={"kind": "analog", "phase_bits": 4}),
        objective="joint",
        beams=4,
        snr_db=20,
        band={"carrier_hz": 28e9, "spacing_hz": 1e8, "subcarriers": 12},
        radio={"polarisations": 2},
    )
    with np.load(VERSION_2.with_stem("version-3")) as file:
        np.testing.assert_array_equal(beams.rx_weights, file["rx_weights"])
    found = estimate(beams, simulate(beams, 28, aoa_deg=5, delay_s=4e-9, snr_db=60))
    assert [*found.aod_deg, *found.aoa_deg, *found.delay_s * 1e9] == pytest.approx([28, 5, 4], 0.01)


def test_places_of_version_3_open_whole():
    beams = opened_as_written(VERSION_2.with_stem("version-3-places"), 3)
    assert beams.scenario == Scenario(
        tx=ULA(16, position_m=[0, 0, 6], orientation_deg=[20, 0, 0]),
        user=[{"position_m": [[20, 10, 1.5], [50, 10, 1.5]], "radius_m": 1}],
        objective="position",
        snr_db=25,
        band={"carrier_hz": 28e9, "offsets_hz": [-5e7, -2e7, 0, 1e7, 5e7]},
    )
    assert beams.lower_bound_m < beams.bound_m < 1.5 * beams.lower_bound_m


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "format version 4.*Upgrade"),
        ({"format_version": None}, "not a saved design"),
        ({"scenario": None}, "damaged"),
        ({"scenario": "{"}, "damaged"),
        ({"weights": np.ones((3, 3))}, "damaged"),
        ({"multipliers.gain": None}, "damaged"),
        ({"weights": np.array([{}], object)}, "pickle|objects"),
    ],
)
def test_unusable_designs_are_explained(tmp_path, change, message):
    with np.load(VERSION_1) as file:
        entries = dict(file) | change
    np.savez(tmp_path / "beams.npz", **{key: v for key, v in entries.items() if v is not None})
    with pytest.raises(InputError, match=message):
        load_design(tmp_path / "beams.npz")


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_truncated_designs_are_explained(tmp_path, share):
    content = VERSION_1.read_bytes()
    (tmp_path / "beams.npz").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"beams\.npz"):
        load_design(tmp_path / "beams.npz")


def test_altered_weights_lose_the_verdict(tmp_path):
    with np.load(VERSION_1) as file:
        np.savez(tmp_path / "beams.npz", **dict(file) | {"weights": np.eye(8, 4)})
    assert load_design(tmp_path / "beams.npz").status == "feasible"


@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize("suffix", ["mat", "npy", "csv", "json"])
def test_exports_state_their_convention_and_read_back(tmp_path, beams, suffix, conjugate):
    path = tmp_path / f"weights.{suffix}"
    assert export(beams, path, conjugate=conjugate).bound_deg == pytest.approx(beams.bound_deg)
    if suffix == "npy":
        written = np.load(path)
    elif suffix == "mat":
        written, text = loadmat(path)["weights"], loadmat(path)["convention"][0]
    elif suffix == "json":
        text = path.read_text()
        written = np.array(json.loads(text)["weights"]["real"]) + 1j * np.array(
            json.loads(text)["weights"]["imag"]
        )
    else:
        text = path.read_text()
        written = np.loadtxt(path, delimiter=",", skiprows=3)[:, 1:].copy().view(complex)
    np.testing.assert_array_equal(written, beams.weights.conj() if conjugate else beams.weights)
    if suffix != "npy":
        assert ("w^H" if conjugate else "no conjugate") in text
        np.testing.assert_allclose(read_weights(path, elements=16), beams.weights)


@pytest.mark.parametrize("conjugate", [False, True])
def test_chip_codes_reproduce_the_beams_on_a_crooked_chip(tmp_path, beams, conjugate):
    rng = np.random.default_rng(0)
    phase, gain, channels = rng.uniform(-180, 180, 16), rng.uniform(-1, 1, 16), rng.permutation(16)
    table = np.column_stack([np.arange(16), channels, phase, gain])
    np.savetxt(
        tmp_path / "cal.csv",
        table,
        delimiter=",",
        header="element,channel,phase_deg,gain_db",
        comments="",
    )
    chip = {"phase_bits": 6, "gain_step_db": 0.5, "gain_range_db": 50, "conjugate": conjugate}
    written = export(beams, tmp_path / "codes.csv", calibration=tmp_path / "cal.csv", **chip)

    applied = np.zeros((16, 4), complex)
    for row in csv.DictReader((tmp_path / "codes.csv").read_text().splitlines()[1:]):
        element, code, cut = (
            list(channels).index(int(row["channel"])),
            int(row["phase_code"]),
            int(row["gain_code"]),
        )
        assert (0 <= code < 64, 0 <= cut <= 100) == (True, True)
        turn = np.radians(phase[element] + (-code if conjugate else code) * 360 / 64)
        applied[element, int(row["beam"])] = 10 ** ((gain[element] - 0.5 * cut) / 20) * np.exp(
            1j * turn
        )
    applied /= np.linalg.norm(applied)
    rounding = np.hypot(np.radians(360 / 64), 0.5 * np.log(10) / 20) / np.sqrt(12)
    assert np.linalg.norm(applied - beams.weights) < 1.3 * rounding
    assert written.bound_deg == pytest.approx(
        reference.worst_bound(beams.scenario, applied), rel=1e-4
    )


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("w.txt", {}, "end its name with"),
        ("w.csv", {"gain_step_db": 1}, "phase_bits"),
        ("w.csv", {"phase_bits": 4, "gain_step_db": 1}, "go together"),
        ("w.csv", {"phase_bits": 0}, "phase_bits: 0"),
        ("w.csv", {"phase_bits": 4, "channels": [0] * 16}, "different whole numbers"),
        ("w.csv", {"phase_bits": 4, "calibration": np.ones(3)}, "calibration"),
    ],
)
def test_bad_exports_write_nothing(tmp_path, beams, name, keys, message):
    with pytest.raises(InputError, match=message):
        export(beams, tmp_path / name, **keys)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "tx",
    [ULA(16, azimuth=(20, 35)), UPA((4, 8), azimuth=(20, 35), elevation=(-25, -15))],
    ids=["ula", "upa"],
)
def test_phased_array_modeling_agrees_where_beams_point(tmp_path, tx):
    beams = design(Scenario(tx=tx, beams=4, snr_db=10))
    export(beams, tmp_path / "weights.npy")
    x, y, z = reference.positions(tx).T

    def gain_db(azimuth, elevation):
        theta, phi = np.radians(90 - elevation), np.radians(azimuth)
        fields = [
            phased_array.array_factor_vectorized(theta, phi, x, y, w, 2 * np.pi, z)
            for w in np.load(tmp_path / "weights.npy").T
        ]
        return 10 * np.log10(4 * np.sum(np.abs(fields) ** 2, axis=0))

    azimuth, elevation = reference.grid(tx, 61)
    assert gain_db(azimuth, elevation).min() == pytest.approx(beams.gain_db, abs=0.01)
    assert gain_db(-azimuth, -elevation).max() < beams.gain_db - 6
    assert evaluate(beams.scenario, beams.weights.conj()).gain_db < beams.gain_db - 6
