"""Estimates from subcarriers and polarisations, on soundings drawn by plain formulas."""

import json
from functools import cache

import numpy as np
import pytest
from reference import noise, positions, response, unit_vectors
from scipy.io import savemat

import pilotbeam as pb
from pilotbeam._readers import read_trace

BAND = {"carrier_hz": 28e9, "spacing_hz": 6.25e6, "subcarriers": 64}
ROOM = pb.Scenario(tx=pb.ULA(32, azimuth=(-4, 4)), beams=4, snr_db=20, band=BAND)
OFFSETS, RESOLUTION = (np.arange(64) - 31.5) * 6.25e6, 2.5e-9
designed = cache(pb.design)


def field(beams, gains, azimuths, delays, offsets=OFFSETS):
    """Of paths (count, paths), with squint: shape (count, 1, beams, subcarriers)."""
    gains, azimuths, delays = np.broadcast_arrays(*map(np.atleast_2d, (gains, azimuths, delays)))
    cycles = unit_vectors(azimuths.ravel(), 0) @ positions(beams.scenario.tx).T
    scales = 1 + offsets / beams.scenario.band.carrier_hz
    heard = beams.weights.T @ np.exp(2j * np.pi * cycles[:, :, None] * scales)
    waves = gains[..., None] * np.exp(-2j * np.pi * delays[..., None] * offsets)
    heard = heard.reshape(*gains.shape, *heard.shape[1:]) * waves[:, :, None]
    return heard.sum(axis=1, keepdims=True) / np.sqrt(len(offsets))


def noisy(clean, seed=0):
    return clean + noise(np.random.default_rng(seed), clean.shape)


def one_path(beams, count, offsets=OFFSETS):
    rng, scenario = np.random.default_rng(1), beams.scenario
    truth = np.mean(scenario.tx.azimuth) + np.ptp(scenario.tx.azimuth) * rng.uniform(
        -0.45, 0.45, count
    )
    delays = rng.uniform(0.1, 0.7, count) / np.diff(offsets).min()
    gains = 10 ** (scenario.snr_db / 20) * np.exp(2j * np.pi * rng.random(count))
    clean = field(beams, gains[:, None], truth[:, None], delays[:, None], offsets)
    return truth, delays, gains, noisy(clean)


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def test_one_path_meets_its_bounds():
    beams = designed(ROOM)
    truth, delays, gains, samples = one_path(beams, 600)
    found = pb.estimate(beams, samples)
    assert rms(found.aod_deg - truth) == pytest.approx(beams.typical_rmse_deg, rel=0.08)
    assert rms((found.aod_deg - truth) / found.aod_std_deg) == pytest.approx(1, abs=0.08)
    assert rms((found.delay_s - delays) / found.delay_std_s) == pytest.approx(1, abs=0.08)
    assert 0.7 < rms(found.delay_s - delays) / beams.delay_bound_s < 1.05
    assert rms(found.gain / gains - 1) < 0.05
    assert found.noise_power == pytest.approx(1, rel=0.02)
    assert np.mean(found.paths.count > 1) < 0.04
    assert not found.flagged.any()
    assert not found.warnings


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_clean_paths_are_parted_in_delay_and_angle(unit):
    beams, delays = designed(ROOM), np.array([150, 151.5, 40]) * 1e-9
    gains = np.array([3j, -2, 1]) * unit
    found = pb.estimate(beams, field(beams, gains, [0.5, -2, 3], delays))
    assert found.paths.aod_deg[0, :3] == pytest.approx([0.5, -2, 3], abs=0.02)
    assert found.paths.delay_s[0, :3] == pytest.approx(delays, abs=1e-11)
    assert found.paths.gain[0, :3] == pytest.approx(gains, rel=0.01)


def test_the_first_path_is_found_under_a_stronger_one():
    beams, delays = designed(ROOM), np.array([20, 28, 60]) * 1e-9
    samples = noisy(np.repeat(field(beams, [3, 10j, 4], [1, -2, 3], delays), 200, axis=0))
    for main, angle, delay in [("first", 1, 20e-9), ("strongest", -2, 28e-9)]:
        found = pb.estimate(beams, samples, main=main)
        assert np.all(np.abs(found.aod_deg - angle) < 4 * found.aod_std_deg)
        assert np.all(np.abs(found.delay_s - delay) < 4 * found.delay_std_s)
        assert np.median(found.paths.delay_s[:, :3], axis=0) == pytest.approx(
            delays[[1, 2, 0]], 0.01
        )
        assert not found.warnings
    assert pb.estimate(beams, samples, paths=2).paths.count.tolist() == [2] * 200


@pytest.mark.parametrize("lags", [(0.3, 0.5), (-0.5, -0.3)], ids=["later", "earlier"])
def test_a_close_echo_from_afar_is_not_taken_for_the_main_path(lags):
    beams = designed(ROOM.replace(tx=pb.ULA(32, azimuth=(-8, 8)), beams=8))
    rng = np.random.default_rng(0)
    azimuths = rng.uniform([-7, 0], [-4, 7], (400, 2))
    gains = [10, 6.5] * np.exp(2j * np.pi * rng.random((400, 2)))
    delays = RESOLUTION * (3 + rng.uniform(*lags, (400, 1)) * [0, 1])
    found = pb.estimate(beams, noisy(field(beams, gains, azimuths, delays)))
    assert np.abs(found.aod_deg - azimuths[:, 0]).max() < 1
    assert found.flagged.mean() < 0.15


def test_an_echo_too_close_to_part_widens_the_delays_deviation():
    beams, rng = designed(ROOM), np.random.default_rng(0)
    gains = np.column_stack([np.full(300, 10), 4 * np.exp(2j * np.pi * rng.random(300))])
    found = pb.estimate(beams, noisy(field(beams, gains, 1, [20e-9, 20.3e-9])))
    assert rms(found.delay_s - 20e-9) > 2 * beams.delay_bound_s
    assert np.mean(np.abs(found.delay_s - 20e-9) > 3 * found.delay_std_s) < 0.03


@pytest.mark.parametrize(("spacing", "snr_db"), [(1.5625e6, 20), (6.25e6, 20), (6.25e6, 5)])
def test_the_lecture_room_beats_the_strongest_tap(public_data, spacing, snr_db):
    trace = read_trace(public_data / "qd-lectureroom" / "qdOutput.json", carrier_hz=28e9)
    beams = designed(ROOM.replace({"band.spacing_hz": spacing}, snr_db=snr_db))
    strongest, offsets = (range(610), np.abs(trace.gain).argmax(axis=1)), OFFSETS * spacing / 6.25e6
    sines = np.sin(np.radians(trace.aod_deg - 45)) * np.cos(np.radians(trace.aod_elevation_deg))
    truth = np.linspace(-3.5, 3.5, 610)
    angles = np.degrees(sines - sines[strongest][:, None]) + truth[:, None]
    gains = trace.gain / np.abs(trace.gain[strongest])[:, None] * 10 ** (snr_db / 20)
    samples = noisy(field(beams, gains, angles, trace.delay_s, offsets))
    taps = np.fft.ifft(samples[:, 0], 512)
    tap = taps[range(610), :, np.sum(np.abs(taps) ** 2, axis=1).argmax(axis=1)]
    plain = pb.estimate(pb.evaluate(beams.scenario.replace(band=None), beams.weights), tap, paths=1)
    found = pb.estimate(beams, samples)
    errors = np.abs(found.aod_deg - truth)
    assert rms(errors) < 1.05 * rms(plain.aod_deg - truth)
    assert np.mean((errors > 3 * found.aod_std_deg) & ~found.flagged) < 0.06
    assert found.flagged.mean() < 0.2


@pytest.mark.parametrize(("elements", "azimuth"), [(32, (41, 49)), (128, (28, 32))])
def test_squint_is_fitted(elements, azimuth):
    band = {"carrier_hz": 140e9, "spacing_hz": 625e6, "subcarriers": 16}
    scenario = pb.Scenario(tx=pb.ULA(elements, azimuth=azimuth), beams=8, snr_db=15, band=band)
    beams = designed(scenario)
    truth, delays, gains, samples = one_path(beams, 200, (np.arange(16) - 7.5) * 625e6)
    found = pb.estimate(beams, samples)
    assert rms(found.aod_deg - truth) == pytest.approx(beams.typical_rmse_deg, rel=0.2)
    assert rms((found.aod_deg - truth) / found.aod_std_deg) == pytest.approx(1, abs=0.15)
    assert rms((found.delay_s - delays) / found.delay_std_s) == pytest.approx(1, abs=0.15)
    assert np.median(np.abs(found.gain / gains)) == pytest.approx(1, abs=0.02)
    assert found.flagged.mean() < 0.02


def test_simulate_draws_the_stated_model():
    beams = pb.evaluate(
        ROOM.replace({"tx.azimuth": (40, 48)}), noise(np.random.default_rng(0), (32, 4))
    )
    drawn = pb.simulate(beams, 44, delay_s=3e-8, snr_db=200)
    expected = field(beams, 1e10, 44, 3e-8)
    assert drawn * (expected.ravel()[0] / drawn.ravel()[0]) == pytest.approx(expected, rel=1e-6)
    assert np.linalg.norm(drawn) == pytest.approx(np.linalg.norm(expected))


@pytest.mark.parametrize("band", [BAND, None])
def test_two_polarisations_have_gains_of_their_own(band):
    narrow, rng = designed(ROOM), np.random.default_rng(2)
    beams = pb.evaluate(ROOM.replace(radio={"polarisations": 2}, band=band), narrow.weights)
    truth, shares = rng.uniform(-3.5, 3.5, (400, 1)), noise(rng, (400, 2))
    shares *= 10 / np.linalg.norm(shares, axis=1, keepdims=True)
    clean = field(narrow, 1, truth, 2e-8, OFFSETS if band else np.zeros(1))[:, None]
    samples = noisy(clean * shares[:, :, None, None, None])
    samples = samples if band else samples[..., 0]
    found = pb.estimate(beams, samples)
    assert rms(found.aod_deg - truth[:, 0]) == pytest.approx(narrow.typical_rmse_deg, rel=0.1)
    assert np.median(found.snr_db) == pytest.approx(20, abs=0.4)
    assert pb.simulate(beams, truth[:, 0]).shape == samples.shape


def test_an_imperfect_radio_with_two_ends_is_covered():
    radio = {"phase_drift_deg": 10, "phase_noise_deg": 5, "element_error_deg": 5}
    scenario = ROOM.replace(rx=pb.ULA(4, azimuth=(-20, 20)), radio=radio, snr_db=10)
    beams = pb.evaluate(scenario, designed(ROOM).weights)
    found = pb.estimate(beams, pb.simulate(beams, np.ones(200), aoa_deg=5, delay_s=1e-8))
    for name, truth, unit in [("aod", 1, "deg"), ("aoa", 5, "deg"), ("delay", 1e-8, "s")]:
        errors = getattr(found, f"{name}_{unit}") - truth
        assert rms(errors / getattr(found, f"{name}_std_{unit}")) == pytest.approx(1, abs=0.2), name


def test_nan_marks_unused_subcarriers_and_useless_soundings_spoil_no_others():
    beams = designed(ROOM)
    truth, delays, _, samples = one_path(beams, 200)
    samples[..., :4], samples[..., 32], samples[100:, ..., 1::3] = np.nan, np.nan, np.nan
    samples[0], samples[1], samples[2, 0, 1, 9] = np.nan, 0, np.inf
    samples[3] = noise(np.random.default_rng(5), samples[3].shape)
    found = pb.estimate(beams, samples)
    assert found.flagged.tolist() == [True] * 4 + [False] * 196
    assert np.isnan(found.delay_s[:3]).all()
    assert found.paths.count[:3].tolist() == [0, 0, 0]
    assert rms(((found.aod_deg - truth) / found.aod_std_deg)[4:]) == pytest.approx(1, abs=0.15)
    assert rms(((found.delay_s - delays) / found.delay_std_s)[4:]) == pytest.approx(1, abs=0.15)
    assert pb.estimate(beams, samples[0]).flagged.all()
    assert (
        pb.estimate(beams, noise(np.random.default_rng(0), (300, 1, 4, 64))).flagged.mean() > 0.97
    )


def test_any_set_of_offsets_serves():
    offsets = np.sort(np.random.default_rng(0).uniform(-1e7, 1e7, 40) / 4 + np.arange(40) * 1e7)
    band = {"carrier_hz": 28e9, "offsets_hz": offsets.tolist()}
    beams = pb.evaluate(ROOM.replace(band=band), designed(ROOM).weights)
    found = pb.estimate(beams, noisy(field(beams, 100j, 2, 3.3e-8, offsets)))
    assert [found.aod_deg[0], found.delay_s[0] * 1e9] == pytest.approx([2, 33], abs=0.02)
    assert found.gain[0] == pytest.approx(100j, rel=0.03)


def test_a_wrong_shape_or_sign_is_explained():
    beams = designed(ROOM)
    samples = noisy(np.repeat(field(beams, [10, 4j, 3], 1, [2e-8, 3e-8, 4.5e-8]), 3, axis=0))
    for wrong in (samples[..., :63], samples.mT, samples[..., 0]):
        with pytest.raises(pb.InputError, match=r"\(count, 1, 4, 64\): .* beams, subcarriers"):
            pb.estimate(beams, wrong)
    with pytest.raises(pb.InputError, match=r"add a \[band\]"):
        pb.estimate(pb.evaluate(ROOM.replace(band=None), beams.weights), samples)
    shuffled = np.fft.ifftshift(one_path(beams, 20)[3], axes=-1)
    assert "an FFT's order" in pb.estimate(beams, shuffled).warnings[0]
    assert "opposite sign" in pb.estimate(beams, samples[..., ::-1]).warnings[0]
    assert "opposite sign" in pb.estimate(beams, noisy(field(beams, 10, 1, -2e-8))).warnings[0]
    assert not pb.estimate(beams, noisy(field(beams, np.full((50, 1), 10), 1, 0))).warnings


@pytest.mark.parametrize("name", ["y.npy", "y.npz", "y.mat", "y.h5", "y.csv"])
def test_files_hold_the_subcarrier_axis(command, tmp_path, name):
    beams, file = designed(ROOM), tmp_path / name
    pb.save_design(beams, tmp_path / "beams.npz")
    truth, delays, _, samples = one_path(beams, 3)
    if name == "y.csv":
        rows = [
            f"{f - 32},{m},{k},{v.real},{v.imag}"
            for (k, _, m, f), v in np.ndenumerate(samples)
            if f != 32
        ]
        file.write_text("\n".join(["subcarrier,beam,sounding,re,im", *rows]))
    elif name == "y.h5":
        with pytest.importorskip("h5py").File(file, "w") as root:
            root["samples"] = samples
    else:
        savers = {"y.npy": np.save, "y.npz": np.savez, "y.mat": lambda f, y: savemat(f, {"H": y})}
        savers[name](file, samples)
    found = json.loads(command(f"estimate beams.npz {name} --json --main first")[1])
    assert found["aod_deg"] == pytest.approx(truth, abs=0.2)
    assert found["delay_s"] == pytest.approx(delays, abs=RESOLUTION / 20)
    if name == "y.npy":
        assert "Delay (ns)" in command(f"estimate beams.npz {name}")[1]


@pytest.mark.parametrize(("elements", "azimuth"), [(32, (30, 40)), (128, (28, 32))])
def test_squint_does_not_hand_the_main_path_to_an_echo(elements, azimuth):
    band = {"carrier_hz": 140e9, "spacing_hz": 312.5e6, "subcarriers": 32}
    scenario = pb.Scenario(tx=pb.ULA(elements, azimuth=azimuth), beams=8, snr_db=25, band=band)
    beams = pb.evaluate(scenario, response(scenario.tx, np.linspace(*azimuth, 8)).conj().T)
    rng, offsets = np.random.default_rng(0), (np.arange(32) - 15.5) * 312.5e6
    angles, gains = rng.uniform(*azimuth, (60, 2)), [18, 9] * np.exp(6.3j * rng.random((60, 2)))
    found = pb.estimate(beams, noisy(field(beams, gains, angles, [5e-10, 1.2e-9], offsets)))
    assert np.all(np.abs(found.aod_deg - angles[:, 0]) < 4 * found.aod_std_deg)
    assert found.delay_s == pytest.approx(5e-10, abs=1e-11)
    assert np.median(found.paths.count) == 2


def test_a_reflection_of_the_same_delay_widens_the_deviations_under_squint():
    band = {"carrier_hz": 140e9, "spacing_hz": 312.5e6, "subcarriers": 32}
    beams = designed(pb.Scenario(tx=pb.ULA(256, azimuth=(29, 31)), beams=8, snr_db=5, band=band))
    rng, offsets = np.random.default_rng(0), (np.arange(32) - 15.5) * 312.5e6
    angles = rng.uniform(29.2, 30.8, (150, 1)) + rng.uniform(-0.6, 0.6, (150, 1)) * [0, 1]
    gains = [1.8, 0.7] * np.exp(6.3j * rng.random((150, 2)))
    found = pb.estimate(beams, noisy(field(beams, gains, angles, 5e-10, offsets)))
    assert np.mean(np.abs(found.aod_deg - angles[:, 0]) > 3 * found.aod_std_deg) < 0.06
    assert not any("FFT" in warning for warning in found.warnings)


def test_gaps_in_the_band_leave_the_delay_honest():
    offsets = np.append(np.arange(16) - 150, np.arange(16) + 150) * 1.44e6
    band = {"carrier_hz": 28e9, "offsets_hz": offsets.tolist()}
    beams = pb.evaluate(ROOM.replace(band=band), designed(ROOM).weights)
    delays = np.linspace(1e-8, 2e-7, 100)[:, None]
    for gain, most in [(6, 2e-9), (40, 1e-11)]:
        found = pb.estimate(beams, noisy(field(beams, gain, 1, delays, offsets)))
        errors = np.abs(found.delay_s - delays[:, 0])
        assert rms(errors) < most
        assert np.mean(errors > 3 * found.delay_std_s) < 0.03

    comb = noisy(field(designed(ROOM), 10, 1, delays / 6)).astype(np.complex64)
    comb[..., np.arange(64) % 4 > 0] = np.nan
    comb[..., :4] = 0
    assert pb.estimate(designed(ROOM), comb).delay_s == pytest.approx(delays[:, 0] / 6, abs=3e-10)


def test_the_main_path_is_within_the_range_and_first_counts_from_zero():
    beams = pb.evaluate(ROOM.replace(radio={"scatter_db": -10}), designed(ROOM).weights)
    samples = noisy(np.repeat(field(beams, [10, 20], [1, 6], [2e-8, 5e-8]), 20, axis=0))
    assert pb.estimate(designed(ROOM), samples).aod_deg == pytest.approx(1, abs=0.2)
    samples = noisy(np.repeat(field(beams, [10, 20], [1, -2], [5e-9, 1e-7]), 20, axis=0))
    assert pb.estimate(beams, samples, main="first").aod_deg == pytest.approx(1, abs=0.2)
