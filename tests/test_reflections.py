"""Soundings with a reflection, drawn by plain formulas."""

import json
from functools import cache

import numpy as np
import pytest
from reference import noise, response

import pilotbeam as pb
from pilotbeam._bounds.reflection import jets_at_pairs, resolved_error
from pilotbeam._core.multipath import Multipath
from pilotbeam._core.reflections import Reflections

LINE = pb.Scenario(tx=pb.ULA(32, azimuth=(-8, 8)), beams=8, snr_db=15)
STATED = LINE.replace(radio={"scatter_db": -6})
designed = cache(pb.design)


def matched(scenario=LINE):
    return pb.evaluate(scenario, response(scenario.tx, np.linspace(-9, 9, 8)).conj().T)


def channel(beams, count, apart=(0.5, 3), share=1.0, snr_db=None):
    """True azimuths, and soundings with a reflection 3 to 12 dB down in a share of them."""
    rng, scenario = np.random.default_rng(1), beams.scenario
    truth = rng.uniform(*scenario.tx.azimuth, count)
    offsets = rng.choice([-2, 2], count) * rng.uniform(*apart, count) / scenario.tx.elements
    other = np.degrees(np.arcsin(np.sin(np.radians(truth)) + offsets))
    ratios = 10 ** (-rng.uniform(3, 12, count) / 20) * np.exp(2j * np.pi * rng.random(count))
    ratios *= rng.random(count) < share
    field = response(scenario.tx, truth) + ratios[:, None] * response(scenario.tx, other)
    field *= 10 ** ((snr_db or scenario.snr_db) / 20) * np.exp(2j * np.pi * rng.random((count, 1)))
    return truth, field @ beams.weights + noise(rng, (count, beams.beams))


def figures(found, truth, angle="aod"):
    """The RMSE, and the shares that mislead and that are flagged."""
    errors = np.abs(getattr(found, f"{angle}_deg") - truth)
    misleading = (errors > 3 * getattr(found, f"{angle}_std_deg")) & ~found.flagged
    return np.sqrt(np.mean(errors**2)), misleading.mean(), found.flagged.mean()


@pytest.mark.parametrize(
    ("scenario", "most", "misleading"),
    [(LINE, 1.0, 0.06), (STATED, 0.68, 0.03)],
    ids=["", "stated"],
)
def test_a_reflection_is_resolved(scenario, most, misleading):
    truth, samples = channel(matched(), 2500)
    plain = figures(pb.estimate(matched(), samples, paths=1), truth)[0]
    truth, samples = channel(designed(scenario), 2500)
    found = pb.estimate(designed(scenario), samples)
    assert np.all(np.array(figures(found, truth)) < [most * plain, misleading, 0.2])
    assert found.noise_power == pytest.approx(1, rel=0.2)
    if scenario is STATED:
        assert not found.warnings
    else:
        (warning,) = found.warnings
        assert "reflections about 6 dB below" in warning
        assert "element" not in warning


@pytest.mark.parametrize(
    ("tx", "beams", "snr_db", "beamwidth"),
    [(pb.ULA(8, azimuth=(-14, 14)), 5, 25, 14), (pb.UCA(24, azimuth=(-17, 17)), 8, 35, 14)],
)
def test_many_reflections_are_not_taken_for_one(tx, beams, snr_db, beamwidth):
    rng, sent = np.random.default_rng(0), designed(pb.Scenario(tx=tx, beams=beams, snr_db=snr_db))
    truth, shape = rng.uniform(-12, 12, 500), (5, 500)
    others = truth + rng.choice([-beamwidth, beamwidth], shape) * rng.uniform(0.5, 3, shape)
    ratios = 10 ** (-rng.uniform(9, 18, shape) / 20) * np.exp(2j * np.pi * rng.random(shape))
    field = response(tx, truth) + sum(
        ratio[:, None] * response(tx, other) for ratio, other in zip(ratios, others, strict=True)
    )
    samples = 10 ** (snr_db / 20) * field @ sent.weights + noise(rng, (500, beams))
    plain = figures(pb.estimate(sent, samples, paths=1), truth)[0]
    found = pb.estimate(sent, samples)
    assert np.all(np.array(figures(found, truth)) < [1.03 * plain, 0.04, 0.05])
    assert "reflections" in found.warnings[0]


def test_one_path_pays_nothing():
    truth, samples = channel(designed(LINE), 3000, share=0)
    found, plain = (pb.estimate(designed(LINE), samples, paths=paths) for paths in ("auto", 1))
    assert figures(found, truth)[0] < 1.005 * figures(plain, truth)[0]
    assert np.mean(found.paths.count > 1) < 0.005
    assert plain.paths.aod_deg.tolist() == plain.aod_deg[:, None].tolist()
    assert not found.warnings


def test_reflections_too_close_to_resolve_widen_the_deviations():
    truth, samples = channel(designed(LINE), 400, apart=(0.1, 0.5))
    assert figures(pb.estimate(designed(LINE), samples, paths=1), truth)[1] > 0.25
    assert figures(pb.estimate(designed(LINE), samples), truth)[1] < 0.06


@pytest.mark.parametrize("paths", ["auto", 3])
def test_the_paths_of_one_sounding_are_listed_by_strength(paths):
    beams, gains = matched(), np.array([2, 0.9j, -0.4]) * 1e-3
    clean = gains @ response(LINE.tx, [1, 10.5, -4]) @ beams.weights
    samples = clean + 1e-6 * noise(np.random.default_rng(0), clean.shape)
    found = pb.estimate(beams, samples, noise_power=1e-12, paths=paths)
    assert found.paths.count.tolist() == [3]
    assert found.paths.aod_deg[0] == pytest.approx([1, 10.5, -4], abs=0.02)
    assert found.paths.gain[0] == pytest.approx(gains, rel=0.02)
    assert found.aod_deg[0] == found.paths.aod_deg[0, 0]
    assert not found.flagged[0]
    assert pb.estimate(beams, samples, noise_power=1e-12, paths=1).poor_fit[0]


@pytest.mark.parametrize(
    ("changes", "angle"),
    [
        ({"radio": {"phase_drift_deg": 15, "phase_noise_deg": 5}}, "aod"),
        ({"radio": {"report": "power_db"}, "beams": 12, "snr_db": 25}, "aod"),
        ({"tx": pb.UPA((8, 8), azimuth=(-8, 8), elevation=(-8, 8)), "snr_db": 20}, "aod_elevation"),
        ({"rx": pb.ULA(10, azimuth=(-9, 9)), "radio": {"phase_noise_deg": 3}}, "aoa"),
    ],
    ids=["drift", "power", "panel", "both ends"],
)
def test_every_link_resolves_a_reflection(changes, angle):
    scenario, rng = LINE.replace(**changes), np.random.default_rng(0)
    aims = np.linspace(-10, 10, scenario.beams), 0
    if angle == "aod_elevation":
        aims = np.tile([-12, 0, 12], 3), np.repeat([-12, 0, 12], 3)
    beams = pb.evaluate(scenario, response(scenario.tx, *aims).conj().T)
    truth, apart = rng.uniform(-6, 6, 100), rng.choice([-1, 1], 100) * rng.uniform(1, 2, 100)
    path = {"aod_deg": 1} | {f"{angle}_deg": truth}
    other = {"gain_db": -6, "aod_deg": 3} | {f"{angle}_deg": truth + apart * (3, 9)[angle != "aod"]}
    samples = pb.simulate(beams, **path, reflection=other)
    own, plain = (figures(pb.estimate(beams, samples, paths=n), truth, angle) for n in ("auto", 1))
    assert np.all(np.array(own) < [0.7 * plain[0], 0.05, 0.2])


def test_the_posterior_is_that_of_a_sum_over_a_grid():
    """With a flat prior on the main gain, both gains integrate in closed form."""
    beams = matched(LINE.replace(snr_db=18))
    _, samples = channel(beams, 12, snr_db=18)
    signal, white = beams._link.through(beams.weights)
    cells = Reflections(signal)
    mains, others = np.linspace(-8, 8, 321), np.arange(-40, 40, 0.2)
    first, second = (response(LINE.tx, angles) @ beams.weights for angles in (mains, others))
    found = pb.estimate(beams, samples, noise_power=1, paths=2)
    for sample, mean, deviation, gain in zip(
        samples, found.aod_deg, found.aod_std_deg, found.gain, strict=True
    ):
        a, c = np.sum(np.abs(first) ** 2, axis=1)[:, None], first.conj() @ second.T
        d = np.sum(np.abs(second) ** 2, axis=1) + 4 / abs(gain) ** 2
        u, w, size = (first.conj() @ sample)[:, None], second.conj() @ sample, a * d - abs(c) ** 2
        own, other = (d * u - c * w) / size, (a * w - c.conj() * u) / size
        logs = (u.conj() * own + w.conj() * other).real - np.log(size)
        weights = np.exp(logs - logs.max()) / (1 + ((others - mains[:, None]) / 7.2) ** 2)
        weights = np.sum(weights * (abs(other) < abs(own)), axis=1)
        expected = np.average(mains, weights=weights)
        spread = np.sqrt(np.average((mains - expected) ** 2, weights=weights))
        assert mean == pytest.approx(expected, abs=0.6 * spread)
        assert 0.6 < deviation / spread < 1.5

    model = Multipath(signal, white, cells.steps, 0.25, 2, 1e9)
    states, step = np.array([[[0.02, 1, 0], [0.1, 0.3, -0.2]]]), 1e-6
    for row, place in enumerate([(0, 0), (1, 0), (1, 1), (1, 2)], 1):
        moved = states.copy()
        moved[0][place] += step
        slope = (model.jets(moved) - model.jets(states))[0, 0] / step
        assert model.jets(states)[0, row] == pytest.approx(slope, abs=2e-3)


@pytest.mark.parametrize("radio", [{"phase_drift_deg": 15}, {"phase_noise_deg": 10}])
def test_the_radios_errors_are_not_taken_for_reflections(radio):
    beams = designed(LINE)
    real = pb.evaluate(LINE.replace(radio=radio), beams.weights)
    samples = pb.simulate(real, np.linspace(-8, 8, 150), snr_db=22)
    found = pb.estimate(beams, samples, noise_power=1)
    assert found.paths.count.max() == 1
    assert f"radio.{next(iter(radio))} to" in found.warnings[0]


def test_advice_names_both_causes_and_only_values_that_are_accepted():
    beams = designed(LINE)
    for radio in ({"scatter_db": 0}, {"element_error_db": 10}):
        real = pb.evaluate(LINE.replace(radio=radio), beams.weights)
        (warning,) = pb.estimate(beams, pb.simulate(real, np.zeros(100), snr_db=25)).warnings
        advice = [part.split(" to about ") for part in warning.split("radio.")[1:]]
        keys = {key: float(rest.split()[0].strip(",.")) for key, rest in advice}
        assert LINE.replace(radio=keys).radio._given().keys() == keys.keys()
        assert radio.keys() <= keys.keys()
        assert "scatter_db" not in radio or "or else errors in the elements" in warning


def test_the_tolerated_reflection_adds_a_quarter_to_the_error():
    beams, rng = designed(LINE), np.random.default_rng(0)
    truth = rng.uniform(-7.5, 7.5, 4000)
    other = truth + 3.6 * rng.choice([-1, 1], 4000) * rng.uniform(0.5, 3, 4000)
    reflection = {"gain_db": beams.reflection_tolerance_db, "aod_deg": other}
    found = pb.estimate(beams, pb.simulate(beams, truth, reflection=reflection), paths=1)
    assert figures(found, truth)[0] / beams.typical_rmse_deg == pytest.approx(1.25, abs=0.06)


def test_a_design_for_scatter_gains_under_a_reflection():
    scenario = pb.Scenario(tx=pb.ULA(64, azimuth=(-3, 3)), beams=6, snr_db=22)
    own, other = designed(scenario.replace(radio={"scatter_db": -6}))._reflected_errors
    assert own < 0.93 * other

    panel = pb.Scenario(tx=pb.UPA((4, 4), azimuth=(-9, 9), elevation=(-5, 5)))
    rng = np.random.default_rng(0)
    jets = jets_at_pairs(
        pb.evaluate(panel, noise(rng, (16, 5)))._link.tx.through(noise(rng, (16, 5)))
    )
    (error, gradient), step = resolved_error(jets, 3, 0.25), 1e-6 * noise(rng, jets.shape)
    change = np.log(resolved_error(jets + step, 3, 0.25)[0] / error)
    assert change == pytest.approx(2 * np.vdot(gradient, step).real, rel=1e-3)


def test_the_command_lists_the_paths_and_draws_them(command, tmp_path):
    beams = designed(LINE)
    pb.save_design(beams, tmp_path / "beams.npz")
    samples = pb.simulate(beams, 2, snr_db=30, reflection={"gain_db": -5, "aod_deg": 7})
    np.save(tmp_path / "y.npy", samples)
    run = command("estimate", "beams.npz", "y.npy", "--paths", "2", "--json", "-o", "rows.csv")
    assert json.loads(run[1])["paths"]["aod_deg"] == [pytest.approx([2, 7], abs=0.2)]
    assert "paths.count,paths.aod_deg.0,paths.aod_deg.1" in (tmp_path / "rows.csv").read_text()
    figure = pb.plot(pb.estimate(beams, samples), tmp_path / "one.png")
    labels = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert [label[:9] for label in labels[-2:]] == ["Main path", "Path of -"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"paths": 0}, 'Give "auto", or a whole number from 1 to 6'),
        ({"paths": "many"}, 'Give "auto"'),
        ({"main": "first"}, r"Add a \[band\]"),
        ({"main": "last"}, 'Give "strongest" or "first"'),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(pb.InputError, match=message):
        pb.estimate(matched(), np.full(8, 1j), **arguments)
    with pytest.raises(pb.InputError, match="It needs gain_db"):
        pb.simulate(matched(), 0, reflection={"aod_deg": 3})


def test_short_logs_and_clean_logs_of_stated_scatter():
    truth, samples = channel(designed(LINE), 80, snr_db=30)
    found = [pb.estimate(designed(LINE), part).aod_deg for part in np.split(samples, 20)]
    assert np.sqrt(np.mean((np.concatenate(found) - truth) ** 2)) < 0.1
    truth, samples = channel(matched(STATED), 20, share=0)
    assert figures(pb.estimate(matched(STATED), samples), truth)[0] < 0.2


@pytest.mark.parametrize("scatter_db", [-20, -15])
def test_weak_diffuse_scatter_is_not_taken_for_reflections(scatter_db):
    tx, truth = pb.ULA(32, azimuth=(-5, 5)), np.linspace(-5, 5, 1000)
    beams = pb.design(pb.Scenario(tx=tx, beams=5, snr_db=20, radio={"scatter_db": scatter_db}))
    found = pb.estimate(beams, samples := pb.simulate(beams, truth), noise_power=1)
    plain = pb.estimate(beams, samples, noise_power=1, paths=1)
    error = np.linalg.norm(found.aod_deg - truth)
    assert error < 1.02 * np.linalg.norm(plain.aod_deg - truth)
    assert np.linalg.norm(found.aod_std_deg) == pytest.approx(error, rel=0.08)


@pytest.mark.parametrize("count", [3, 4, 5])
def test_too_few_powers_to_tell_reflections_from_noise_say_so(count):
    keys = {"beams": count, "snr_db": 20, "radio": {"report": "power"}, "time_limit": 0.3}
    beams = pb.design(LINE.replace({"tx.azimuth": (-4, 4)}, **keys))
    truth, samples = channel(beams, 400)
    warnings = pb.estimate(beams, np.abs(samples) ** 2).warnings
    assert "reflections" in warnings[-1]
    assert not pb.estimate(beams, pb.simulate(beams, truth)).warnings
