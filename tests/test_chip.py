"""From a design to a chip's codes, and back to angles."""

import csv
import json
import re

import numpy as np
import pytest
import reference

from pilotbeam import (
    ULA,
    UPA,
    InputError,
    Scenario,
    design,
    estimate,
    export,
    load_design,
    save_design,
)

WEAK, DEAD = 21, 40
CHIP = {"phase_bits": 6, "gain_step_db": 0.5, "gain_range_db": 31.5}
PANEL = UPA((8, 8), azimuth=(5, 20), elevation=(-12, -4), dead=[DEAD])


@pytest.fixture(scope="module", params=["digital", "analog"])
def beams(request):
    keys = {"beams": 5, "snr_db": 10, "time_limit": 1, "ambiguity": {"max_correlation": 1}}
    return design(Scenario(tx=PANEL, hardware={"kind": request.param}, **keys))


@pytest.fixture(scope="module")
def offsets():
    rng = np.random.default_rng(0)
    gains_db = rng.uniform(-1, 1, 64)
    gains_db[WEAK] = -25
    return 10 ** (gains_db / 20) * np.exp(2j * np.pi * rng.random(64)) * (np.arange(64) != DEAD)


def simulated_chip(path, offsets, attenuation=lambda code: 0.5 * code):
    """What each element sends for the codes in a CSV file."""
    rows = list(csv.DictReader(path.read_text().splitlines()[1:]))
    sent = np.zeros((len(offsets), len(rows) // len(offsets)), complex)
    for row in rows:
        element, beam, phase, gain = (
            int(row[name]) for name in ("element", "beam", "phase_code", "gain_code")
        )
        assert 0 <= attenuation(gain) <= 31.5
        setting = 10 ** (-attenuation(gain) / 20) * np.exp(2j * np.pi * phase / 64)
        sent[element, beam] = offsets[element] * setting
    return sent


def test_a_chip_with_a_weak_and_a_dead_element_sends_what_is_reported(beams, offsets, tmp_path):
    written = export(beams, tmp_path / "codes.csv", calibration=offsets, **CHIP)
    sent = simulated_chip(tmp_path / "codes.csv", offsets)
    unit = sent / np.linalg.norm(sent)
    np.testing.assert_allclose(written.weights, unit, atol=1e-12)
    assert written.bound_deg == pytest.approx(reference.worst_bound(beams.scenario, unit), 1e-3)
    powers = np.abs(sent) ** 2
    assert written.backoff_db == pytest.approx(10 * np.log10(powers.max() / powers.mean()))
    assert 10 * np.log10(powers.max() / np.median(np.abs(offsets)) ** 2) > -0.5
    assert written.bound_deg < 1.03 * beams.bound_deg
    assert [w for w in written.warnings if w.startswith(f"Element {WEAK} (-25.")]
    assert f"dead elements: {DEAD}." in (tmp_path / "codes.csv").read_text().splitlines()[0]


def test_no_other_level_has_a_lower_bound_at_the_power_sent(beams, offsets, tmp_path):
    export(beams, tmp_path / "codes.csv", calibration=offsets, **CHIP)
    chosen = reference.worst_bound(beams.scenario, simulated_chip(tmp_path / "codes.csv", offsets))
    sizes, gains = np.abs(beams.weights), np.abs(offsets)[:, None]
    top = gains.max() if beams.scenario.hardware.kind == "analog" else np.median(gains)
    for drop_db in (0, 0.5, 1, 2, 4, 26):
        wanted = sizes * top / sizes.max() * 10 ** (-drop_db / 20)
        other = np.minimum(wanted, gains) * np.exp(1j * np.angle(beams.weights))
        assert chosen < 1.01 * reference.worst_bound(beams.scenario, other)


def test_a_zone_is_kept_where_evening_out_the_channels_is_cheap(tmp_path):
    zone = [{"azimuth": (30, 50), "db": 30}]
    line = ULA(16, azimuth=(-8, 8))
    keys = {"ambiguity": {"max_correlation": 1}, "time_limit": 1, "hardware": {"kind": "analog"}}
    beams = design(Scenario(tx=line, beams=4, attenuate=zone, **keys))
    offsets = 10 ** (np.random.default_rng(0).uniform(-1.2, 1.2, 16) / 20)
    fine = {"phase_bits": 12, "gain_step_db": 0.01, "gain_range_db": 10}
    written = export(beams, tmp_path / "codes.csv", calibration=offsets, **fine)
    assert written.attenuation_db[0] > 29.5
    assert any("on top of the back-off" in warning for warning in written.warnings)
    offsets[3] = 0.05
    written = export(beams, tmp_path / "codes.csv", calibration=offsets, **fine)
    assert np.abs(written.weights[3]).max() < 0.1 * np.abs(written.weights).max()
    assert any("attenuate[0] is not met" in warning for warning in written.warnings)


@pytest.mark.parametrize("cells", [",", "nan,-inf", "0,-120"])
def test_a_dead_elements_calibration_may_be_empty(beams, offsets, tmp_path, cells):
    def table(empty):
        rows = [f"{np.angle(z, deg=True)},{20 * np.log10(abs(z) or 1)}" for z in offsets]
        rows[empty] = cells
        lines = [f"{i},{row}" for i, row in enumerate(rows)][::-1]
        (tmp_path / "cal.csv").write_text("\n".join(["element,phase_deg,gain_db", *lines]))
        return tmp_path / "cal.csv"

    written = export(beams, tmp_path / "codes.csv", calibration=table(DEAD), **CHIP)
    sent = simulated_chip(tmp_path / "codes.csv", offsets)
    np.testing.assert_allclose(written.weights, sent / np.linalg.norm(sent), atol=1e-9)
    if cells != "0,-120":
        with pytest.raises(InputError, match=r"missing.*tx\.dead"):
            export(beams, tmp_path / "codes.csv", calibration=table(5), **CHIP)


def test_gain_codes_may_rise_with_gain(beams, offsets, tmp_path):
    falling, rising = tmp_path / "falling.csv", tmp_path / "rising.csv"
    export(beams, falling, calibration=offsets, **CHIP)
    export(beams, rising, calibration=offsets, full_gain_code=127, **CHIP)
    assert "(127 - g) * 0.5 dB" in rising.read_text().splitlines()[0]
    np.testing.assert_array_equal(
        simulated_chip(rising, offsets, lambda code: 0.5 * (127 - code)),
        simulated_chip(falling, offsets),
    )


def test_the_command_line_estimates_with_the_weights_really_sent(command, tmp_path):
    scenario = Scenario(tx=ULA(16, azimuth=(-8, 8)), beams=4, snr_db=30)
    save_design(design(scenario), tmp_path / "beams.npz")
    assert "-o sent.npz" in command("export beams.npz -o codes.json --phase-bits 2")[1]
    assert command("export beams.npz -o sent.npz --phase-bits 2")[0] == 0
    sent = 1j ** np.array(json.loads((tmp_path / "codes.json").read_text())["phase_code"]) / 8
    np.savez(tmp_path / "mine.npz", weights=sent)
    (tmp_path / "link.toml").write_text('[tx]\narray = "ula"\nelements = 16\nazimuth = [-8, 8]')
    assert command("evaluate link.toml mine.npz -o book.npz")[0] == 0
    np.save(tmp_path / "samples.npy", reference.soundings(scenario, sent, (3.0,), count=200))

    def error(file):
        found = json.loads(command(f"estimate {file} samples.npy --json")[1])["aod_deg"]
        return np.sqrt(np.mean((np.array(found) - 3) ** 2))

    assert error("sent.npz") == pytest.approx(error("book.npz"))
    bound = load_design(tmp_path / "sent.npz").bound_deg
    assert error("sent.npz") < 1.15 * bound < error("beams.npz") / 2
    assert command("export book.npz -o again.csv --phase-bits 2")[0] == 0
    for overwrite in ("export beams.npz -o beams.npz", "evaluate link.toml mine.npz -o mine.npz"):
        status, _, message = command(overwrite)
        assert (status, "the file being read" in message) == (2, True)


def test_quantised_beams_written_as_floats_say_how_to_get_codes(tmp_path):
    hardware = {"kind": "analog", "phase_bits": 3}
    beams = design(Scenario(tx=ULA(8, azimuth=(-8, 8)), beams=3, hardware=hardware, time_limit=1))
    assert "--phase-bits 3" in export(beams, tmp_path / "w.mat").warnings[0]
    coded = export(beams, tmp_path / "w.mat", phase_bits=3)
    assert "--phase-bits" not in " ".join(coded.warnings)
    np.testing.assert_allclose(coded.weights, beams.weights, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("w.csv", CHIP | {"full_gain_code": 31}, "no room for the 63 steps"),
        ("w.csv", CHIP | {"full_gain_code": -1}, "full_gain_code: -1"),
        ("w.csv", CHIP | {"calibration": np.arange(64)}, "element 0 is zero.*tx.dead"),
        ("w.csv", CHIP | {"gain_law": "linear"}, "Leave one of them out"),
        ("w.csv", {"phase_bits": 6, "gain_law": "linear"}, "needs the code of full gain"),
        ("w.csv", {"phase_bits": 6, "gain_law": "lin"}, 'neither "linear" nor a file'),
        ("w.csv", {"phase_bits": 6, "gain_law": [[1, 0], [1, -3]]}, "different whole codes"),
        ("w.npz", {"conjugate": True}, "as they are sent"),
    ],
)
def test_impossible_chips_are_explained(beams, tmp_path, name, keys, message):
    with pytest.raises(InputError, match=message):
        export(beams, tmp_path / name, **keys)
    assert not list(tmp_path.iterdir())


def test_reports_show_the_power_sent_and_the_hardwares_limit(command):
    case = reference.CASES / "paper-aod.toml"
    digital = " ".join(command("design", case)[1].split())
    assert "At power sent" in digital
    assert "--hardware analog" in digital
    analog = command("design", case, "--hardware analog --time-limit 2")[1]
    assert "Analog limit   0.2137°" in analog
    assert "power sent" not in analog
    compared = " ".join(command("compare", case, "--trials 2 --snrs-db 10")[1].split())
    assert re.search(r"must back off.* design \d\.\d dB", compared)


@pytest.fixture(scope="module")
def tapered():
    return design(Scenario(tx=ULA(16, azimuth=(-8, 8)), beams=4, snr_db=30))


def sent_by(path, gain_of_code):
    rows = np.loadtxt(path, int, delimiter=",", skiprows=2)
    return (gain_of_code(rows[:, 4]) * np.exp(2j * np.pi * rows[:, 3] / 128)).reshape(-1, 16).T


def test_a_linear_gain_law_leaves_no_bias(tapered, tmp_path):
    file, truth = tmp_path / "codes.csv", np.linspace(-7, 7, 15)

    def bias(**law):
        written = export(tapered, file, phase_bits=7, full_gain_code=127, **law)
        samples = tapered.scenario.tx.response(truth) @ sent_by(file, lambda code: code / 127)
        return np.abs(estimate(written, samples[:, None], noise_power=1e-6).aod_deg - truth).max()

    assert bias(gain_step_db=0.125, gain_range_db=15.875) > 0.05
    assert bias(gain_law="linear") < 1e-3
    assert "g / 127 of the amplitude" in file.read_text()
    sizes = np.abs(tapered.weights)
    np.testing.assert_allclose(
        abs(sent_by(file, lambda code: code)), 127 * sizes / sizes.max(), 0, 0.5
    )


def test_a_measured_gain_law_is_followed_with_its_phase(tapered, command, tmp_path):
    codes = np.random.default_rng(0).permutation(64)
    gain_db, phase_deg = 12 - 30 * (np.arange(64) / 63) ** 2, 0.6 * np.arange(64)
    rows = "".join(f"{code},{gain_db[code]},{phase_deg[code]}\n" for code in codes)
    (tmp_path / "vga.csv").write_text("Gain code,Gain (dB),Phase (deg)\n" + rows)
    save_design(tapered, tmp_path / "beams.npz")
    for name in ("codes.csv", "sent.npz"):
        status, _, errors = command(f"export beams.npz -o {name} --phase-bits 7 --gain-law vga.csv")
        assert (status, "Warning" in errors) == (0, False), errors
    gains = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    sent = sent_by(tmp_path / "codes.csv", gains.take)
    sent /= np.linalg.norm(sent)
    np.testing.assert_allclose(load_design(tmp_path / "sent.npz").weights, sent, atol=1e-12)
    assert np.linalg.norm(sent - tapered.weights) < 0.03
    listed = np.column_stack([codes, gain_db[codes]])
    written = export(tapered, tmp_path / "codes.csv", phase_bits=7, gain_law=listed)
    np.testing.assert_allclose(abs(written.weights), abs(sent), atol=1e-12)
    assert (
        "being read" in command("export beams.npz -o vga.csv --phase-bits 7 --gain-law vga.csv")[2]
    )
