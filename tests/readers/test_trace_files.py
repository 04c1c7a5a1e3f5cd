"""Channel traces, as ray tracers and people write them."""

import json

import numpy as np
import pytest

from pilotbeam._errors import InputError
from pilotbeam._readers import read_trace


def read(folder, contents, name="trace.csv", **arguments):
    (folder / name).write_text(contents, encoding="utf-8")
    return read_trace(folder / name, **arguments)


def link(tx, rx, azimuth):
    fields = {"Gain": -20, "Phase": np.pi, "Delay": 0.25 / 60e9, "AODAZ": azimuth}
    fields |= {"AODEL": 80, "AOAAZ": 170, "AOAEL": 100}
    return {"TX": tx, "RX": rx} | {name: [[x, x], x, []] for name, x in fields.items()}


LINKS = [link(0, 1, 350), link(1, 0, 20)]


@pytest.mark.parametrize(
    "contents", ["\n".join(map(json.dumps, LINKS)), json.dumps(LINKS, indent=1)]
)
def test_ray_tracer_output(tmp_path, contents):
    trace = read(tmp_path, contents, "a.json")
    present = np.array([[1, 1], [1, 0], [0, 0]])
    np.testing.assert_allclose(trace.gain, 0.1j * present, atol=1e-15)
    np.testing.assert_array_equal(trace.aod_deg, -10 * present)
    np.testing.assert_array_equal(trace.aod_elevation_deg, 10 * present)
    np.testing.assert_array_equal(trace.aoa_elevation_deg, -10 * present)
    other = read(tmp_path, contents, "a.json", link=(1, 0), carrier_hz=120e9)
    assert (other.aod_deg[0, 0], other.gain[0, 0]) == pytest.approx((20, 0.1))
    with pytest.raises(InputError, match="one of 0 → 1, 1 → 0"):
        read(tmp_path, contents, "a.json", link=(2, 0))
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path, contents[:200], "a.json")


@pytest.mark.parametrize(
    ("contents", "interval"),
    [
        ("step,gain_db,phase_deg,aod_deg\n1,0,90,10\n1,-20,0,340\n2,0,0,11\n4,0,180,12", None),
        ("step,re,im,aod\n0,0,1,10\n0,0.1,0,-20\n1,1,0,11\n2,,,\n3,-1,0,12", None),
        ("Time (ms);Gain;AoD azimuth\n30;-1+0i;12\n0;1i;10\n0;0,1+0i;-20\n10;1+0i;11", 0.01),
        ("t,a,phi_t\n0.5,1j,10\n0.5,0.1,-20\n0.6,1,11\n0.8,-1,12", 0.1),
        (
            "step,time_s,path,power_linear,phase_deg,aod_deg,snr_db,heading_deg\n"
            "0,0,0,1,90,10,5,7\n0,0,1,0.01,0,-20,5,7\n1,2,0,1,0,11,5,7\n3,6,0,1,180,12,5,7",
            2,
        ),
    ],
)
def test_table_of_paths(tmp_path, contents, interval):
    trace = read(tmp_path, contents)
    np.testing.assert_allclose(trace.gain, [[1j, 0.1], [1, 0], [0, 0], [-1, 0]], atol=1e-15)
    assert trace.aod_deg.tolist() == [[10, -20], [11, 0], [0, 0], [12, 0]]
    assert not trace.aod_elevation_deg.any()
    assert (trace.delay_s, trace.aoa_deg, trace.interval_s) == (None, None, interval)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("delay_ns,aod_deg,aod_elevation_deg,aoa_deg,aoa_elevation_deg", "20,30,10,190,-5"),
        ("DELAY,AODAZ,AODZENITH,AOAAZ,AOAEL", "2e-8,30,80,-170,-5"),
        ("tau,phi_t,theta_t,phi_r,theta_r", "2e-8,30,80,-170,95"),
    ],
)
def test_every_column_of_a_path(tmp_path, names, cells):
    trace = read(tmp_path, f"step,re,im,{names}\n0,1,0,{cells}\n")
    found = trace.aod_deg, trace.aod_elevation_deg, trace.aoa_deg, trace.aoa_elevation_deg
    assert np.ravel(found).tolist() == [30, 10, -170, -5]
    assert trace.delay_s[0, 0] == pytest.approx(2e-8, abs=1e-20)


def test_links_in_a_table_are_not_mixed(tmp_path):
    contents = "tx,rx,step,re,im,aod\n0,1,0,1,0,10\n0,2,0,1,0,20\n"
    assert read(tmp_path, contents).aod_deg.tolist() == [[10]]
    assert read(tmp_path, contents, link=(0, 2)).aod_deg.tolist() == [[20]]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("step,re,im,aod\n0,1,0,0.5", "angle_unit"),
        ("step,gain_db,aod_deg\n0,-3,5", "a gain with its phase"),
        ("step,loss_db,phase_deg,aod_deg\n0,80,0,5", "is a loss"),
        ("step,re,im,aod_deg,delay\n0,1,0,5,20", "delay_ns"),
        ("step,re,im,aod_deg\n0,1,0,5\n1,1,,5", "line 3 lacks its gain"),
        ("step,re,im,aod_deg,aod_el\n0,1,0,5,95", "zenith"),
        ("time,re,im,aod_deg\n0,1,0,5\n1,1,0,5\n3.5,1,0,5", "evenly spaced"),
        ("step,re,im,aod_deg\n0,1,0,5\n1000000000000,1,0,5", "the limit is"),
        ("re,im,aod_deg\n1,0,5", "step or time"),
        ("user,step,re,im,aod_deg\n0,0,1,0,5\n1,0,1,0,5", "several values"),
    ],
)
def test_faulty_tables(tmp_path, contents, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, contents)


def test_published_traces(public_data):
    trace = read_trace(public_data / "qd-lectureroom" / "qdOutput.json")
    strongest = trace.aod_deg[np.arange(610), abs(trace.gain).argmax(axis=1)]
    assert (strongest.min(), strongest.max()) == pytest.approx((25, 62), abs=1)
    assert len(read_trace(public_data / "qd-lroom" / "qdOutput.json", link=(1, 0)).gain) == 200
