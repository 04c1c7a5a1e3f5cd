"""Logs of power reports, as radios and their users write them."""

import json
from pathlib import Path

import numpy as np
import pytest

import pilotbeam as pb
from pilotbeam._readers import FileOptions
from pilotbeam._readers.elements.weights import read_selection
from pilotbeam._readers.soundings.reports import Sent, read_reports

EXPORTS = Path(__file__).parent / "exports"
CLEAN = np.loadtxt(EXPORTS / "log-clean.csv", delimiter=",", skiprows=1)
UNHEARD = np.random.default_rng(0).random(CLEAN.shape) < 0.2
WIDE = ",".join(f"rsrp_dbm_{n}" for n in range(6))
NAMES = ["s1", "Sector 5", "007", "left", "wide, low", "s2"]


@pytest.fixture
def read(saved, hearing):
    def read(contents, name="log.csv", names="012345", *, in_decibels=True):
        file = contents if isinstance(contents, Path) else saved(contents, name)
        with hearing() as heard:
            sent = Sent(range(6), list(names), in_decibels)
            levels = read_reports(file, FileOptions(), sent)
        return levels, " ".join(heard.warnings)

    return read


def text(header, rows):
    return "".join(f"{line}\n" for line in [header, *(",".join(map(str, row)) for row in rows)])


def long(levels=CLEAN):
    return [(i, beam, levels[i, beam]) for i, beam in np.argwhere(~np.isnan(levels))]


@pytest.mark.parametrize("name", ["tx_beam", "RxBeamId", "ssb_index", "Sector ID", "beamid", "cri"])
def test_the_beams_column_under_a_known_name(read, name):
    levels, warnings = read(text(f"sounding,{name},rssi", long()))
    assert (levels.tolist(), warnings) == (CLEAN.tolist(), "")


@pytest.mark.parametrize("name", ["keule", "id", "codebook_index", "best_beam", "antenna", "tx"])
@pytest.mark.parametrize("header", ["sounding,{},rssi", "lauf,{},value"])
def test_the_beams_column_under_any_name(read, header, name):
    levels, warnings = read(text(header.format(name), long()))
    assert levels.tolist() == CLEAN.tolist()
    assert f'"{name}" is taken to number the beams' in warnings


def test_other_layouts_of_a_log(read):
    records = [{"sounding": int(i), "tx_beam": int(b), "rsrp_dbm": x} for i, b, x in long()]
    by_beam = "beam," + ",".join(f"rsrp_{n}" for n in range(10))
    swept = [(i, 3, b, x) for i, b, x in long()]
    for found in [
        read(EXPORTS / "log-tx-beam.csv"),
        read("\n".join(map(json.dumps, records)), "log.jsonl"),
        read(text(by_beam, [(b, *CLEAN[:, b]) for b in (1, 0, 2, 3, 5, 4)])),
        read(text("sounding,tx_beam,rx_beam,rssi", swept)),
        read(text(f"tx_beam,{WIDE}", [(row.argmax(), *row) for row in CLEAN])),
        read(text("time,beam,rssi", [(i, f'"{NAMES[b]}"', x) for i, b, x in long()]), names=NAMES),
    ]:
        assert found[0].tolist() == CLEAN.tolist()


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (text("", long()), "matrix of 60 × 3 cells"),
        (text("sounding,rssi", [row[::2] for row in long()]), "a row for each sounding, it has 1"),
        (text("sounding,ssb,rssi,snr", [(*row, 9) for row in long()]), "2 powers in each row"),
        (text("sounding,x_m,y_m", long()), "60 × 3 numbers, with a row for each sounding"),
    ],
)
def test_a_refusal_names_the_layout(read, contents, message):
    with pytest.raises(pb.InputError, match=message):
        read(contents)


def test_soundings_of_one_beam_never_pass_in_silence(read):
    single = np.where(np.arange(6) == np.arange(10)[:, None] % 6, CLEAN, np.nan)
    stamped = [(max(n, 1), beam, level) for n, (_, beam, level) in enumerate(long())]
    for found in [
        read(text(WIDE, single)),
        read(single, "log.npy"),
        read(text("time_ms,beam,rssi", stamped)),
        read(text("beam_0,rsrp_0", [row[1:] for row in long()])),
    ]:
        assert "hold one beam" in found[1]


@pytest.mark.parametrize("mark", [0, -1, 127, 255, 65535, -128, -200.5, -999, -32768])
def test_a_constant_far_from_the_levels_is_a_beam_that_was_not_heard(read, mark):
    marked = np.where(UNHEARD, mark, CLEAN)
    for levels, warnings in [
        read(text(WIDE, marked)),
        read(text("sounding,beam,rssi", long(marked))),
        read(marked, "log.npy"),
    ]:
        np.testing.assert_array_equal(levels, np.where(UNHEARD, np.nan, CLEAN))
        assert not warnings


def test_placeholders_of_two_kinds_and_among_linear_powers(read):
    marked = np.where(UNHEARD, [0, -999] * 3, CLEAN)
    assert np.array_equal(np.isnan(read(text(WIDE, marked))[0]), UNHEARD)
    linear = text(WIDE.replace("dbm", "mw"), np.where(UNHEARD, -1, 10 ** (CLEAN / 10)))
    np.testing.assert_allclose(read(linear)[0], np.where(UNHEARD, np.nan, CLEAN))
    zeros = np.loadtxt(EXPORTS / "log-zero-unheard.csv", delimiter=",", skiprows=1) == 0
    assert np.array_equal(np.isnan(read(EXPORTS / "log-zero-unheard.csv")[0]), zeros)


def test_real_levels_are_not_taken_for_placeholders(read):
    peaks = CLEAN.max(axis=1, keepdims=True) == CLEAN
    relative = np.where(peaks, 0, CLEAN - CLEAN.max(axis=1, keepdims=True) - 22)
    still = np.where(np.arange(6) == 2, -20, CLEAN).round()
    for levels in (relative, still, (CLEAN + 75).round(), np.maximum(CLEAN, -72).round()):
        assert read(text(WIDE, levels))[0].tolist() == levels.tolist()


@pytest.mark.parametrize("mark", [np.nan, 0, -999])
@pytest.mark.parametrize("header", [WIDE, ""], ids=["header", "bare"])
def test_a_beam_that_is_empty_throughout_is_named(read, header, mark):
    marked = np.where(np.arange(6) == 5, mark, CLEAN)
    for levels, warnings in [read(text(header, marked)), read(marked, "log.npy")]:
        assert np.isnan(levels).all(axis=0).tolist() == [False] * 5 + [True]
        assert 'never reports the beams "5"' in warnings


@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        ["Sector 5", "Sector 6", "s1", "Sector 7", "Sector 8", "Sector 9"],
        ["007", "008", "s1", "1,234", "2.5", "30°"],
        ["a;b", "# x", "nan", "-", "=1+1", 'say "1 2 3"'],
        ["beam", "az", "gain_db", "1 2 3", "4;5;6", "1e5"],
    ],
)
def test_an_exported_list_reads_back_whatever_the_names(tmp_path, patterns, names):
    link = patterns.replace({"tx.names": names})
    for places in ([0, 1, 2], [5, 3, 1, 4], [2, 4], [1, 2, 3, 4, 5, 0]):
        chosen = pb.evaluate(link, places)
        for suffix in ("csv", "json", "mat") if len(places) == 6 else ("csv",):
            pb.export(chosen, file := tmp_path / f"list.{suffix}")
            assert read_selection(file, FileOptions()).tolist() == places


@pytest.fixture(scope="module")
def patterns():
    return pb.Scenario(tx=pb.Patterns(EXPORTS / "patterns-clean.csv", azimuth=(-5, 5)))


def test_a_serving_beam_beside_a_column_for_each_beam_is_only_named(read):
    levels, warnings = read(text(f"ssb,{WIDE}", [(row.argmax(), *row) for row in CLEAN]))
    assert (levels.tolist(), '"ssb" is not used' in warnings) == (CLEAN.tolist(), True)


def test_a_summary_row_is_no_sounding(read):
    rows = [*([f"10:00:0{n}", *row] for n, row in enumerate(CLEAN)), ["Average", *CLEAN.mean(0)]]
    with pytest.raises(pb.InputError, match='line 12 names a summary, "Average"'):
        read(text(f"time,{WIDE}", rows))


def test_the_ends_of_a_small_integer_mark_unheard_beams(read):
    levels, _ = read(np.where(UNHEARD, 127, CLEAN.round()).astype("i1"), "log.npy")
    np.testing.assert_array_equal(levels, np.where(UNHEARD, np.nan, CLEAN.round()))
