"""Sionna RT's arrays and DeepMIMO's folders, in the shapes that those tools give them."""

import json
from pathlib import Path

import numpy as np
import pytest

from pilotbeam import InputError
from pilotbeam._formats.account import FileWarning
from pilotbeam._readers import read_trace

EXPORTS = Path(__file__).parent / "exports"
CARRIER = 28e9


def sionna(rx=1, rx_antennas=1, tx=1, tx_antennas=1, paths=1, times=1):
    """What `cir()` and the angles hold, with values that differ along every axis."""
    rng = np.random.default_rng(0)
    shape = (rx, rx_antennas, tx, tx_antennas, paths, times)
    tau, phi = rng.uniform(1e-8, 1e-7, (rx, tx, paths)), rng.uniform(-1, 1, (rx, tx, paths))
    a = rng.uniform(0.5, 1, shape) * np.exp(2j * np.pi * rng.random(shape))
    return {"a": a, "tau": tau, "phi_t": phi, "theta_t": phi / 9 + 1.5}


def assert_paths(trace, gain, phi):
    np.testing.assert_allclose(trace.gain, gain, rtol=1e-9)
    np.testing.assert_allclose(trace.aod_deg, np.degrees(np.broadcast_to(phi, gain.shape)))


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
@pytest.mark.parametrize(("steps", "paths"), [(50, 1), (3, 3), (2, 5), (1, 4)])
@pytest.mark.parametrize("antennas", [1, 3])
def test_receivers_or_times_are_the_steps(saved, name, steps, paths, antennas):
    route = sionna(steps, antennas, 1, antennas, paths)
    assert_paths(read_trace(saved(route, name)), route["a"][:, 0, 0, 0, :, 0], route["phi_t"][:, 0])
    moving = sionna(1, antennas, 1, antennas, paths, steps)
    assert_paths(read_trace(saved(moving, name)), moving["a"][0, 0, 0, 0].T, moving["phi_t"][0])


def test_angles_for_each_antenna_and_results_stacked_in_time(saved):
    arrays = sionna(4, 2, 1, 3, 2)
    gain, phi = arrays["a"][:, 0, 0, 0, :, 0], arrays["phi_t"][:, 0]
    each = {k: np.tile(v[:, None, :, None], (1, 2, 1, 3, 1)) for k, v in arrays.items() if k != "a"}
    parts = np.stack([arrays["a"].real, arrays["a"].imag])
    for changes in (each, {k: v[:, None] for k, v in arrays.items()}, {"a": parts}):
        assert_paths(read_trace(saved(arrays | changes, "a.npz")), gain, phi)


def test_links_are_never_mixed(saved):
    route, moving = sionna(4, tx=2, paths=4), sionna(3, tx=2, paths=2, times=3)
    with pytest.warns(FileWarning, match="several links"):
        read_trace(file := saved(route, "a.npz"))
    assert_paths(read_trace(file, link=(1, 0)), route["a"][:, 0, 1, 0, :, 0], route["phi_t"][:, 1])
    with pytest.raises(InputError, match="receivers are the steps of one route"):
        read_trace(file, link=(0, 1))
    found = read_trace(saved(moving, "a.npz"), link=(1, 2))
    assert_paths(found, moving["a"][2, 0, 1, 0].T, moving["phi_t"][2, 1])


@pytest.mark.parametrize("form", ["pair", "complex"])
def test_the_passband_gains_get_the_propagation_phase(saved, form):
    arrays = sionna(2, paths=3)
    own, tau = np.abs(arrays["a"][..., 0]), arrays["tau"][:, 0]
    file = saved(arrays | {"a": np.stack([own, 0 * own]) if form == "pair" else own + 0j}, "a.npz")
    whole = own[:, 0, 0, 0] * np.exp(-2j * np.pi * CARRIER * tau)
    for key in ("carrier_hz", "array_hz"):
        assert_paths(read_trace(file, **{key: CARRIER}), whole, arrays["phi_t"][:, 0])
    with pytest.warns(FileWarning, match=r"lack the propagation phase. Set carrier_hz"):
        read_trace(file)
    with pytest.warns(FileWarning, match="carrier_hz has no effect"):
        read_trace(saved(arrays, "a.npz"), carrier_hz=CARRIER)


@pytest.mark.parametrize(
    ("name", "strongest"),
    [
        ("sionna-time-steps.npz", [12] * 8),
        ("sionna-antennas.npz", [12]),
        ("sionna-real-and-imaginary.npz", [12]),
        ("deepmimo-street", [10, 11, 12, 13, 14]),
        ("deepmimo-street/power_t000_tx000_r001.npz", [10, 11, 12, 13, 14]),
    ],
)
def test_files_in_the_tools_own_shapes(name, strongest):
    trace = read_trace(EXPORTS / name, array_hz=CARRIER)
    assert trace.gain.shape == (len(strongest), 3)
    found = np.take_along_axis(trace.aod_deg, np.abs(trace.gain).argmax(axis=1)[:, None], 1)
    np.testing.assert_allclose(found[:, 0], strongest, atol=1e-5)


@pytest.fixture
def street(tmp_path):
    for file in (EXPORTS / "deepmimo-street").iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    return tmp_path


def test_scenarios_converted_from_sionna_get_the_propagation_phase(street):
    def made_by(tracer):
        parameters = {"rt_params": {"raytracer_name": tracer, "frequency": CARRIER}}
        (street / "params.json").write_text(json.dumps(parameters))

    plain = read_trace(street)
    whole = plain.gain * np.exp(-2j * np.pi * CARRIER * plain.delay_s)
    np.testing.assert_allclose(read_trace(street, carrier_hz=CARRIER).gain, whole)
    made_by("Sionna Ray Tracing")
    np.testing.assert_allclose(read_trace(street, array_hz=60e9).gain, whole)
    made_by("Remcom Wireless Insite")
    with pytest.warns(FileWarning, match="carrier_hz has no effect"):
        np.testing.assert_allclose(read_trace(street, carrier_hz=CARRIER).gain, plain.gain)


def test_a_scenario_of_several_transmitters_or_of_a_grid(street):
    for file in list(street.iterdir()):
        key = file.name.partition("_t0")[0]
        np.save(street / f"{key}_t000_tx001_r001.npy", np.load(file)[key][::-1])
    with pytest.warns(FileWarning, match='links "0:1", "1:1", and 0:1 is read'):
        assert read_trace(street).aod_deg[0, 0] == 10
    assert read_trace(street, link=(1, 1)).aod_deg[0, 0] == 14
    np.save(street / "rx_pos_t000_tx001_r001.npy", [[x, 0, 0] for x in (0, 1, 2, 3, -9)])
    with pytest.warns(FileWarning, match="as from row to row of a grid"):
        read_trace(street, link=(1, 1))
    (street / "phase_t000_tx000_r001.npz").unlink()
    with pytest.raises(InputError, match='without the files of "phase"'):
        read_trace(street, link=(0, 1))


@pytest.mark.parametrize(("gain", "angle"), [("h", "aod_deg"), ("a", "phi_t")])
def test_the_axes_go_by_position_under_any_name_and_unit(saved, gain, angle):
    given = sionna(tx_antennas=4, paths=3, times=5)
    arrays = {gain: given["a"], "tau": given["tau"], angle: np.degrees(given["phi_t"])}
    assert_paths(read_trace(saved(arrays, "a.npz")), given["a"][0, 0, 0, 0].T, given["phi_t"][0])


def test_a_route_that_was_squeezed_brings_a_warning(saved):
    with pytest.warns(FileWarning, match="one vector, read as one step"):
        read_trace(saved({k: v.squeeze() for k, v in sionna(rx=9).items()}, "a.npz"))
