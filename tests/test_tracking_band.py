"""The tracker on subcarriers and polarisations, with channels written from the model."""

import numpy as np
import pytest
from loop import columns, rms
from reference import noise

from pilotbeam import ULA, InputError, Scenario, Tracker, track

USERS, SPACING, CARRIER = 6, 12.5e6, 28e9
OFFSETS = (np.arange(32) - 15.5) * SPACING
NARROW = Scenario(tx=ULA(16, azimuth=(-5, 5)), beams=4, snr_db=15, track={"search": (-30, 30)})
WIDE = NARROW.replace(band={"carrier_hz": CARRIER, "spacing_hz": SPACING, "subcarriers": 32})
STEPS = np.arange(60)
AZIMUTHS, DELAYS = 15 * np.sin(STEPS / 40), 20e-9 + 2e-11 * STEPS


def ray(azimuth, delay, offsets=OFFSETS):
    """Shape (elements, subcarriers)."""
    places = np.outer(np.arange(16) - 7.5, 1 + offsets / CARRIER) / 2
    turns = places * np.sin(np.radians(azimuth)) - offsets * delay
    return np.exp(2j * np.pi * turns) / np.sqrt(len(offsets))


def run(tracker, channels, record=lambda rng, step, field: field + noise(rng, field.shape)):
    rng, states = np.random.default_rng(0), []
    for step, channel in enumerate(channels):
        states.append(tracker.update(record(rng, step, (tracker.weights.mT @ channel)[:, None])))
    return {name: column[15:] for name, column in columns(states).items()}


def direct(amplitude=5.6):
    return [amplitude * ray(*place) for place in zip(AZIMUTHS, DELAYS, strict=True)]


def test_the_delay_is_followed_below_one_soundings_bound_and_honestly():
    found = run(tracker := Tracker(WIDE, users=USERS), direct())
    energy = np.sum(np.abs(tracker.weights.mT @ direct()[-1]) ** 2) / USERS
    error = found["delay_s"] - DELAYS[15:, None]
    assert rms(error) < 0.8 / (2 * np.pi * OFFSETS.std() * np.sqrt(2 * energy))
    assert 0.7 < rms(found["delay_std_s"]) / rms(error) < 2.5


def test_an_echo_that_spoils_the_ideal_tap_is_parted_by_its_delay():
    echoes = [10 * np.exp(0.1j * i) * ray(AZIMUTHS[i] + 5, DELAYS[i] + 3.5e-9) for i in STEPS]
    channels = np.add(direct(20), echoes)
    taps = [h @ ray(0, delay)[0, :, None].conj() for h, delay in zip(channels, DELAYS, strict=True)]
    wide = run(Tracker(WIDE, users=USERS), channels)
    tap = run(Tracker(NARROW, users=USERS), taps, lambda r, _, y: (y + noise(r, y.shape))[..., 0])
    assert rms(wide["aod_deg"].T - AZIMUTHS[15:]) < 0.5 * rms(tap["aod_deg"].T - AZIMUTHS[15:])


def test_timing_that_jumps_in_every_sounding_moves_only_the_delay():
    late = np.random.default_rng(1).uniform(0, 50e-9, (len(STEPS), USERS))

    def record(rng, step, field):
        field = field * np.exp(-2j * np.pi * late[step, :, None, None, None] * OFFSETS)
        field[..., [0, 16, 31]] = np.nan
        return 1e-4 * (field + noise(rng, field.shape))

    found = run(Tracker(WIDE, users=USERS, noise_power="auto"), direct(), record)
    assert found["locked"].mean() > 0.99
    assert rms(found["aod_deg"].T - AZIMUTHS[15:]) < 0.15
    assert np.median(np.abs(found["delay_s"] - (late + DELAYS[:, None])[15:])) < 1e-10


def test_a_strong_path_with_much_squint_is_not_split():
    band = {"carrier_hz": CARRIER, "spacing_hz": 25 * SPACING, "subcarriers": 32}
    channels = [100 * ray(25, 1e-9, 25 * OFFSETS)] * 40
    found = run(Tracker(WIDE.replace(band=band), users=USERS), channels)
    assert found["locked"].mean() > 0.95
    assert np.abs(found["aod_deg"] - 25).max() < 0.15


@pytest.mark.parametrize("scenario", [NARROW, WIDE])
def test_a_path_may_turn_from_one_polarisation_into_the_other(scenario):
    def record(rng, step, field):
        field = field[:, None] * np.reshape([np.cos(step / 9), 1j * np.sin(step / 9)], (2, 1, 1, 1))
        return (field + noise(rng, field.shape))[..., slice(None) if scenario.band else 0]

    offsets = OFFSETS if scenario.band else np.zeros(1)
    tracker = Tracker(scenario.replace(radio={"polarisations": 2}), users=USERS)
    found = run(tracker, [5.6 * ray(azimuth, 2e-8, offsets) for azimuth in AZIMUTHS], record)
    assert found["locked"].all()
    assert np.abs(found["snr_db"] - 15).max() < 1


def test_the_highest_peak_of_noise_is_no_path():
    found = run(Tracker(WIDE, users=USERS), direct(0))
    assert found["locked"].mean() < 0.01
    assert np.abs(found["noise_power"] - 1).max() < 0.3


@pytest.mark.parametrize("fault", [0, np.nan, np.inf])
def test_a_faulty_sounding_leaves_one_user_coasting(fault):
    def record(rng, step, field):
        field = field + noise(rng, field.shape)
        field[2] = fault if step == 19 else field[2]
        return field

    tracker = Tracker(WIDE, users=USERS)
    assert run(tracker, direct()[:20], record)["locked"][-1].tolist() == [1, 1, 0, 1, 1, 1]
    tracker.reset(4)
    found = run(tracker, direct()[:19])
    assert found["locked"][-1].all()
    assert np.abs(found["delay_s"][-1] - DELAYS[18]).max() < 2e-10


def test_samples_of_another_shape_are_told_the_right_one():
    with pytest.raises(InputError, match=r"\(1, 4, 32\): rx chains, beams, subcarriers"):
        Tracker(WIDE).update(np.full((1, 32, 4), 1j))


def test_a_trace_is_sounded_on_the_subcarriers(tmp_path):
    file, rows = tmp_path / "paths.csv", np.c_[STEPS, 0 * STEPS, 0 * STEPS, AZIMUTHS, DELAYS][:30]
    header = "step,gain_db,phase_deg,aod_deg,delay_s"
    np.savetxt(file, rows, delimiter=",", header=header, comments="")
    report = track(WIDE, file)
    assert report.aod["pilotbeam"].rmse_deg < 0.3
    assert report.delay_rmse_s < 1e-10
    assert report.to_dict()["true_delay_s"] == pytest.approx(DELAYS[:30], rel=1e-9, abs=0)
    with pytest.raises(InputError, match="bandwidth_hz: the scenario's band"):
        track(WIDE, file, bandwidth_hz=1e9)
