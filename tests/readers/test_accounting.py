"""Nothing in a file is passed over in silence, and `columns` can say what anything means."""

import json
import logging
import re
from dataclasses import astuple
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import pilotbeam
from pilotbeam import InputError, _readers
from pilotbeam._formats.account import FileWarning
from pilotbeam._readers import FileOptions

INPUTS = Path(__file__).parent / "inputs"
SAMPLES = "sounding,beam,re,im\n" + "".join(f"{n // 3},{n % 3},{n},{1 - n}\n" for n in range(9))
READERS = {
    "response": _readers.read_responses,
    "weights": lambda *given: [_readers.read_weights(*given, elements=8)],
    "calibration": lambda *given: astuple(_readers.read_calibration(*given, elements=8)),
    "positions": lambda *given: astuple(_readers.read_positions(*given)),
    "trace": lambda *given: astuple(_readers.read_trace(*given)),
    "samples": lambda *given: [_readers.read_samples(*given)],
}
# Each would change a column's meaning, and none is a word that the readers know.
WORDS = (
    "inverted negated backoff taper lag clockwise squared dämpfung 衰减 downtilt rel2ref log L d"
)
UNITS = "[furlong] (mrads) [%] [Np] (gon) [LSB] (nm) _x10 /100 ^2 (π) [kft] (0.5dB)"


def clean_table(kind):
    text = SAMPLES if kind == "samples" else (INPUTS / f"{kind}-clean.csv").read_text()
    header, *rows = (line.replace('"', "").split(",") for line in text.splitlines())
    return header, np.array(rows, dtype=float)


def written(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows.tolist()])


def same(found, expected):
    return all(np.array_equal(a, b) for a, b in zip(found, expected, strict=True))


def altered(rng, header, rows):
    """A file with something unknown in it, and the name that a message must then give."""
    header, column = list(header), rng.integers(len(header))
    invented = "".join(rng.choice(list("bfgjkqvxz"), rng.integers(4, 9)))
    word = rng.choice([invented, rng.choice(WORDS.split())])
    change = rng.choice(["word", "unit", "name", "column", "repeats"])
    if change == "word":
        form = rng.choice(["{0}_{1}", "{1}_{0}", "{1} {0}", "{0} ({1})"])
        header[column] = form.format(header[column], word)
    elif change == "unit":
        bare = re.sub(r"_(deg|db|wl)$| \[deg\]", "", header[column])
        header[column] = f"{bare} {rng.choice([f'[{invented}]', rng.choice(UNITS.split())])}"
    elif change == "name":
        header[column] = word + rng.choice(["", "_db", "_deg"])
    else:
        extra = rng.normal(size=len(rows)).round(3)
        if change == "repeats":
            rows, extra = np.vstack([rows, rows]), np.repeat([3.5, 4.5], len(rows))
        header.insert(column, word + rng.choice(["", "_db", "_deg", "_mm"]))
        rows = np.insert(rows, column, extra, axis=1)
    return header, rows, header[column], change


@pytest.mark.parametrize("kind", READERS)
def test_unknown_words_units_and_columns_never_pass_in_silence(saved, hearing, kind):
    rng, table = np.random.default_rng(11), clean_table(kind)
    clean = READERS[kind](saved(written(*table)), FileOptions())
    outcomes = set()
    for _ in range(80):
        header, rows, name, change = altered(rng, *table)
        file = saved(written(header, rows))
        try:
            with hearing() as heard:
                found = READERS[kind](file, FileOptions())
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("warned")
        assert change != "repeats", header
        assert any(f'"{name}"' in w and "columns" in w for w in heard.warnings), header
        if change == "column":
            assert same(found, clean), header
            assert same(READERS[kind](file, FileOptions(columns={name: "ignore"})), clean)
    assert outcomes == {"refused", "warned"}


@pytest.mark.parametrize("kind", READERS)
def test_columns_gives_any_header_its_meaning(saved, kind):
    header, rows = clean_table(kind)
    clean = READERS[kind](saved(written(header, rows)), FileOptions())
    names = [f"Spalte {letter}" for letter in "ABCDEFGHI"[: len(header)]]
    meanings = dict(zip(names, header, strict=True))
    assert same(READERS[kind](saved(written(names, rows)), FileOptions(columns=meanings)), clean)
    by_place = {str(n): meaning for n, meaning in enumerate(header, 1)}
    bare = written(header, rows).partition("\n")[2]
    assert same(READERS[kind](saved(bare), FileOptions(columns=by_place)), clean)


@pytest.mark.parametrize("kind", READERS)
def test_the_entry_that_a_warning_offers_ends_it(saved, hearing, kind):
    header, rows = clean_table(kind)
    clean = READERS[kind](saved(written(header, rows)), FileOptions())
    header = [name if "_" not in name else f"{name} foox" for name in header]
    header[-1] += " fooq"
    file, columns = saved(written(header, rows)), {}
    for _ in header:
        with hearing() as heard:
            assert same(READERS[kind](file, FileOptions(columns=columns)), clean)
        columns |= dict(re.findall(r'columns = { "(.*?)" = "(.*?)" }', " ".join(heard.warnings)))
    assert columns
    assert same(READERS[kind](file, FileOptions(columns=columns)), clean)


def test_a_pattern_in_columns_keeps_each_number(saved):
    file = saved("az,Betrag 1,Betrag 0,Winkel 0,Winkel 1\n10,20,0,0,90\n20,0,0,0,0\n")
    options = FileOptions(columns={"betrag *": "gain_db", "WINKEL*": "phase_deg"})
    np.testing.assert_allclose(_readers.read_responses(file, options).responses[0], [1, 10j])


@pytest.mark.parametrize(
    ("header", "row", "ratio"),
    [
        ("mag_0 [mV],ph_0 (deg),mag_1 [V],ph_1 (deg)", "100,0,0.2,90", 2j),
        ("P_0 [W],phase_0 [rad],P_1 [mW],phase_1 [mrad]", "0.001,0,4,1000", 2 * np.exp(1j)),
        ("mag_0 [dBm],ph_0 [turns],mag_1 [dBW],ph_1 [turns]", "10,0,0,0.25", 10j),
        ("loss_db_0,phase_deg_0,loss_db_1,phase_deg_1", "0,0,20,0", 0.1),
        ("mag_db_0,ph_0 (0.1 deg),mag_db_1,ph_1 (0.1 deg)", "0,0,0,900", 1j),
        ("re,im,re.1,im.1", "1,0,0,3", 3j),
    ],
)
def test_units_are_converted(saved, header, row, ratio):
    values = _readers.read_responses(saved(f"az_deg,{header}\n10,{row}\n20,{row}\n")).responses
    assert values[0, 1] / values[0, 0] == pytest.approx(ratio)


@pytest.mark.parametrize(
    ("contents", "phase", "gain"),
    [
        ("phase_correction_deg,loss_correction_db\n0,0\n-45,-3\n0,1", 45, -3),
        ("Phase error (°),Attenuation (dB)\n0,0\n45,3\n0,0", 45, -3),
        ("correction_re,correction_im\n1,0\n0,-10\n1,0", 90, -20),
    ],
)
def test_corrections_and_losses_count_the_other_way(saved, contents, phase, gain):
    found = _readers.read_calibration(saved(contents), elements=3)
    assert (found.phase_deg[1], found.gain_db[1]) == pytest.approx((phase, gain))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("phase_deg,backoff_db\n0,0\n45,3\n0,0", "may be a gain or a loss"),
        ("phase_deg,taper\n0,1\n45,0.5\n0,1", 'unless column "taper" holds them'),
        ("PHASECORR,gain_db\n0,0\n45,3\n0,0", 'no phases, unless column "PHASECORR"'),
        ("phase_deg_26GHz,phase_deg_28GHz\n0,0\n45,3\n0,0", "several frequencies"),
        ("phase [LSB],gain_db\n0,0\n45,3\n0,0", '"lsb" in column'),
        ("phase_ps,gain_db\n0,0\n45,3\n0,0", '"ps" in column'),
        ("rf_path,phase_deg,gain_db\n2,0,0\n0,45,3\n1,0,0", "may number the elements"),
    ],
)
def test_guesses_are_refused(saved, contents, message):
    with pytest.raises(InputError, match=message):
        _readers.read_calibration(saved(contents), elements=3)


@pytest.mark.parametrize(
    ("reader", "contents", "name", "message"),
    [
        ("response", "az,re_H,im_H,re_V,im_V\n10,1,2,3,4", "a.csv", "have no numbers"),
        ("response", "az,re_run1,im_run1,re_run2,im_run2\n10,1,2,3,4", "a.csv", '"run" in column'),
        ("positions", "2x/λ,2y/λ\n0.5,1\n2,3", "a.csv", '"2" in column'),
        ("positions", {"pos_pitches": np.eye(4, 3)}, "a.npz", '"pitches" in the name'),
        ("response", "id,az,h0,h1\n0,9,1j,1j\n1,9,1j,2j", "a.csv", "separates"),
        ("calibration", "weight_re,weight_im" + "\n1,1" * 8, "a.csv", "corrections or weights"),
        ("weights", "# y = w^H x\nre,im" + "\n1,1" * 8, "a.csv", 'it says "y = w^H x"'),
        ("weights", {"w": [1j] * 8, "note": "conjugate first"}, "a.npz", "conjugate first"),
        ("weights", {"w": [1j] * 8, "on": [True] * 8}, "a.npz", '"on" is not used'),
        ("weights", {"weights": [1j] * 8, "convention": "", "k": 2}, "a.npz", '"k" is not used'),
        ("positions", "y_mm,channel\n0,0\n5,0\n10,1", "a.csv", '"channel" is not used'),
        ("samples", {"y_conj": [1j, 1]}, "a.npz", '"conj" in the name'),
        ("samples", '{"y": {"re": [1, 0], "im": [0, 1], "lsb": 3}}', "a.json", '"y.lsb" is not'),
        ("trace", "step,re,im,aod_deg,tx_tilt_deg\n0,1,0,9,9", "a.csv", "tilt of an array"),
    ],
)
def test_other_doubts(saved, hearing, reader, contents, name, message):
    with hearing() as heard:
        READERS[reader](saved(contents, name), FileOptions())
    assert message in heard.warnings[0]


@pytest.mark.parametrize(
    ("reader", "contents", "named"),
    [
        ("response", "az,re0 [V],im0 [V],re1 [M V],im1 [M V]\n10,1,0,1,0", '"M V" in'),
        ("response", "az,re0 [V],im0 [V],re1 [MV],im1 [MV]\n10,1,0,1,0", '"MV" in'),
        ("response", "az,re0 [V],im0 [V],re1 [V/cm],im1 [V/cm]\n10,1,0,1,0", '"v" in'),
        ("response", "az ['],re,im\n600,1,0", '"\'" in'),
        ("response", "az,re(w*),im(w*)\n10,1,1", '"*" in'),
        ("response", "az,mag [V V],phase_deg\n10,1,0", '"V V" in'),
        ("response", "az,power [V],phase_deg\n10,1,0", '"v" in'),
        ("response", "az,amp (√mW),phase_deg\n10,1,0", '"√" in'),
        ("response", "az,gain (−dB),phase_deg\n10,1,0", '"(-" in'),
        ("response", "az,gain_db,phase [m rad]\n10,1,900", '"m rad" in'),
        ("response", "az,gain_db,phase (deg/s)\n10,1,90", '"s" in'),
        ("calibration", "gain_db,phase [0-63]" + "\n1,60" * 8, '"63" in'),
        ("response", "az,gain_db,phase_index\n10,1,60\n20,1,3", '"index" in'),
        ("response", "# phases in radians\naz,gain_db,phase\n10,1,7\n20,1,0", "speaks of radians"),
        ("trace", "step,re,im,aod_deg,rms_delay_ns\n0,1,0,9,9", '"rms" in'),
        ("trace", "step,re,im,received_az_deg\n0,1,0,9", '"received" in'),
        ("trace", "step,path_db,phase_deg,aod_deg\n0,70,0,9", "as a path loss would be"),
        ("positions", "name,y_mm\nA2,0\nA0,5\nA1,10", "may number the elements"),
        ("positions", {"x": [0, 1.5], "y": [1, 0.5], "units": "mm"}, '"units" says "mm"'),
        ("positions", "y_mm,x_err_mm\n0,0.1\n5,0.2", '"err" in'),
        ("positions", "y_mm,x [s]\n0,0.1\n5,0.2", '"s" in'),
        ("response", "az,re0 [V],im0 [V],re1 [m],im1 [V]\n10,1,0,1,0", '"m" in'),
        ("calibration", "S11 (dB),S11 phase (deg)" + "\n-9,60" * 8, '"S11" in'),
        ("samples", {"wH": [1j, 1]}, '"H" in the name'),
    ],
)
def test_symbols_numbers_and_second_units_are_accounted_for(
    saved, hearing, reader, contents, named
):
    file = saved(contents, "a.csv" if isinstance(contents, str) else "a.npz")
    with hearing() as heard:
        try:
            READERS[reader](file, FileOptions())
        except InputError as refusal:
            heard.warn(str(refusal))
    assert named in heard.warnings[0]


@pytest.mark.parametrize(
    ("size", "cell"),
    [("gain [dBd]", 20), ("S21 (dBr)", 20), ("gain (V/V)", 10), ("Realized Gain (abs)", 100)],
)
def test_usual_headers_of_a_size_bring_no_warning(saved, size, cell):
    file = saved(f"element,{size},phase (±°)\n0,{cell},0")
    assert _readers.read_calibration(file, elements=1).gain_db == pytest.approx([20])


def test_a_remark_in_brackets_is_a_word_and_not_a_unit(saved, hearing):
    rows = "\n10,-20,90\n20,-20,0\n"
    with hearing() as heard:
        found = _readers.read_responses(saved("az (turntable),mag [J1],phase [J1]" + rows))
    np.testing.assert_allclose(found.responses[:, 0], [0.1j, 0.1])
    assert '"turntable" in' in heard.warnings[0]
    for unit in ("(millidegrees)", "(mrads)", "[furlong]"):
        with pytest.raises(InputError, match="not understood as its unit"):
            _readers.read_responses(saved(f"az {unit},mag_db,phase_deg" + rows))


def test_a_title_that_speaks_of_corrections_is_reported(saved):
    with pytest.warns(FileWarning, match="speaks of corrections"):
        _readers.read_calibration(saved("# Corrections to apply\nphase_deg\n0\n-45"), elements=2)


def test_repeated_sweeps_are_still_repeats(saved):
    rows = "".join(f"{n // 3},{10 * (n % 3)},{n},1\n" for n in range(6))
    assert len(_readers.read_responses(saved("run,az,re,im\n" + rows)).responses) == 6
    with pytest.raises(InputError, match='"feed" has 2 different values, and separates rows'):
        _readers.read_responses(saved("feed,az,re,im\n" + rows))
    options = FileOptions(columns={"feed": "element"})
    assert _readers.read_responses(saved("feed,az,re,im\n" + rows), options).responses.shape == (
        3,
        2,
    )


def test_an_element_with_no_values_is_named(saved):
    file = saved("az,re0,im0,re1,im1,re2,im2\n10,1,0,,,1,0\n20,1,0,,,0,1\n")
    with pytest.warns(FileWarning, match=r'element 1 \(column "re1"\) has no values'):
        _readers.read_responses(file)
    assert np.isnan(_readers.read_responses(file, dead=[1]).responses[:, 1]).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"variable": "H"},
        {"phase_unit": "deg"},
        {"polarisation": "x"},
        {"columns": {"re_9": "ignore"}},
    ],
)
def test_a_key_without_effect_is_reported(keys):
    with pytest.warns(FileWarning, match=f"{next(iter(keys))} (has no effect|names)") as caught:
        pilotbeam.Table(INPUTS / "response-clean.csv", azimuth=(10, 30), **keys)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_meaning_must_itself_be_understood():
    with pytest.raises(InputError, match='columns: "gian_db" is not understood'):
        pilotbeam.ULA(4, azimuth=(0, 9), columns={"snr": "gian_db"})


def test_key_values_work_in_any_letter_case():
    def scenario(case):
        return pilotbeam.Scenario(
            objective=case("aod"),
            recovery=case("dft"),
            tx={"array": case("ula"), "elements": 4, "azimuth": (0, 9), "pattern": case("cosine")},
            rx=pilotbeam.ULA(2, azimuth=(70, 80), axis=case("x"), magnitude_unit=case("db")),
            hardware={"kind": case("analog")},
            ambiguity={"max_correlation": case("auto")},
        )

    assert scenario(str.upper) == scenario(str.title) == scenario(str.lower)


def test_python_logs_the_line(caplog):
    with caplog.at_level(logging.INFO, "pilotbeam"):
        _readers.read_responses(INPUTS / "response-variations.csv")
    for fact in ("4 elements in 12 directions", "28 GHz", "in degrees", "polarisation theta"):
        assert fact in caplog.text


UNSTATED = "element,mag,phase,note\n" + "".join(f"{n},1,{n / 4},{n * n}\n" for n in range(8))
BOOK = "element,beam,mag,phase,note\n" + "".join(
    f"{n // 2},{n % 2},1,{n * n % 5},{n * n}\n" for n in range(16)
)
KEYS = {"phase_unit": "rad", "magnitude_unit": "linear", "columns": {"note": "ignore"}}
FLAGS = "--phase-unit RAD --magnitude-unit linear --columns note=ignore"


@pytest.fixture(scope="module")
def beams():
    return pilotbeam.design(pilotbeam.Scenario(tx=pilotbeam.ULA(8, azimuth=(10, 30)), beams=3))


def test_every_function_takes_the_keys_that_its_messages_name(saved, tmp_path, beams):
    file, link = saved(BOOK), beams.scenario
    offsets = saved(UNSTATED, "offsets.csv")
    for call in (
        partial(pilotbeam.evaluate, link, file),
        partial(pilotbeam.export, beams, tmp_path / "codes.csv", phase_bits=6, calibration=offsets),
        partial(pilotbeam.compare, link, snrs_db=10, trials=2, codebooks={"mine": file}),
    ):
        with pytest.raises(InputError, match=r"Set (phase|magnitude)_unit"):
            call()
        call(**KEYS)
    with pytest.warns(FileWarning, match='"note" is not used'):
        result = pilotbeam.evaluate(link, file, phase_unit="rad", magnitude_unit="linear")
    assert '"note" is not used' in result.warnings[0]


def test_every_command_says_how_it_read_each_file(saved, command, tmp_path, beams):
    pilotbeam.save_design(beams, tmp_path / "beams.npz")
    saved(UNSTATED, "a.csv")
    saved(BOOK, "w.csv")
    saved("mag0,mag1,mag2,phase0,phase1,phase2,note\n1,2,3,0,1,2,7\n", "b.csv")
    saved('beams = 3\n[tx]\narray = "ula"\nelements = 8\nazimuth = [10, 30]\n', "link.toml")
    for arguments, line in [
        ("evaluate link.toml w.csv", "w.csv: 2 beams of 8 elements"),
        ("export beams.npz -o c.csv --phase-bits 6 --calibration a.csv", "a.csv: the offsets of 8"),
        ("estimate beams.npz b.csv", "b.csv: samples of shape (1, 1, 3)"),
    ]:
        status, _, errors = command(f"{arguments} {FLAGS}")
        assert (status, errors.count("Read "), errors.count("not used")) == (0, 1, 0), errors
        assert f"Read {line}" in errors
        _, output, errors = command(f"{arguments} {FLAGS.rpartition(' --')[0]} --json")
        assert errors.count('"note" is not used') == 1
        assert '"note" is not used' in json.loads(output)["warnings"][0]
