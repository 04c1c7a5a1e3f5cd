"""Results as text, as HTML and as columns."""

import copy
import json
import pickle
import sys
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np
import pytest
from reference import soundings

import pilotbeam as pb
from pilotbeam._display import Tabular

LINK = pb.Scenario(tx=pb.ULA(8, azimuth=(-15, 15)), beams=4, snr_db=15)


@pytest.fixture(scope="module")
def results(paper, paper_design, tmp_path_factory):
    samples = soundings(paper.replace(snr_db=20), paper_design.weights, [93], [98], 200)
    samples[1] = 0
    trace = tmp_path_factory.mktemp("trace") / "walk.csv"
    rows = "".join(f"{step},0,0,{step / 10}\n" for step in range(60))
    trace.write_text(f"step,gain_db,phase_deg,aod_deg\n{rows}")
    run = pb.track(LINK.replace(track={"search": (-15, 15)}), trace)
    return {
        "design": paper_design,
        "evaluation": pb.evaluate(LINK, np.eye(8, 4)),
        "estimates": pb.estimate(paper_design, samples),
        "comparison": pb.compare(LINK, trials=5, codebooks={"<b>&": np.eye(8, 4)}),
        "track": run,
        "state": run.states[-1],
        "sweep": pb.sweep(LINK, {"tx.spacing": [0.5, *range(-30, 0)]}, workers=1),
    }


def test_every_result_is_a_short_table_that_says_the_same_in_text_and_html(results):
    for result in results.values():
        text = repr(result)
        assert len(text) < 1800
        assert 2 < len(text.splitlines()) < 32
        page = ElementTree.fromstring(result._repr_html_())
        assert page.find("table") is not None
        assert " ".join(page.itertext()).split() == text.split()


def test_the_tables_hold_the_main_figures(results):
    design, found, run = results["design"], results["estimates"], results["track"]
    for result, words in [
        (design, [f"{design.bound_deg:.5g}", "optimal", "gap", "Outliers"]),
        (found, ["200 rows", f"{found.aod_deg[199]:.5g}", f"{found.flagged.sum()} of 200"]),
        (results["comparison"], ["<b>&", "15 dB"]),
        (run, [f"{run.aod['pilotbeam'].rmse_deg:.5g}"]),
        (results["sweep"], ["tx.spacing", "invalid", f"{results['sweep'][0]['bound_deg']:.5g}"]),
    ]:
        assert [word for word in words if word not in repr(result)] == []


def test_columns_hold_every_row(results):
    found, errors, run = results["estimates"], results["comparison"], results["track"]
    assert np.array_equal(found.to_dict()["flagged"], found.flagged)
    assert "aod_elevation_deg" not in found.to_dict()

    columns = errors.to_dict()
    (row,) = np.flatnonzero((columns["codebook"] == "matched") & (columns["snr_db"] == 15))
    assert columns["worst_rmse_deg"][row] == errors.curves["matched"].worst_rmse_deg[2]

    columns = run.to_dict()
    assert list(columns["status"]) == [state.status for state in run.states]
    assert np.array_equal(columns["true_aod_deg"], run.true_aod_deg[:, 0])
    assert np.array_equal(columns["aod.pilotbeam.error_deg"], run.aod["pilotbeam"].error_deg)


def test_a_new_field_needs_no_more_code():
    @dataclass
    class Result(Tabular):
        angle_deg: np.ndarray
        pair: np.ndarray = field(repr=False)
        chosen: np.ndarray

    result = Result(np.arange(3.0), np.arange(6).reshape(3, 2), np.array([7, 9]))
    assert list(result.to_dict()) == ["angle_deg", "pair.0", "pair.1"]
    assert repr(result).endswith("chosen  7, 9")


def test_a_sweep_is_still_a_list(results):
    rows = results["sweep"]
    assert json.loads(json.dumps(rows)) == pickle.loads(pickle.dumps(rows)) == copy.copy(rows)


def test_data_frames(results):
    pytest.importorskip("pandas")
    counts = [200, 6 * len(results["comparison"].curves), len(results["track"].states), 31]
    for name, count in zip(["estimates", "comparison", "track", "sweep"], counts, strict=True):
        assert results[name].to_frame().shape == (count, len(results[name].to_dict()))
    assert results["sweep"].to_frame()["bound_deg"].dtype == float


def test_without_pandas_the_error_names_the_remedy(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"pip install pandas.*to_dict"):
        results["estimates"].to_frame()
