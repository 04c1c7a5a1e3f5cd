"""Squint and wavefronts in responses, bounds and designs."""

import numpy as np
import pytest

import pilotbeam as pb
from pilotbeam._scenario import Link

LIGHT = 299_792_458.0
BAND = {"carrier_hz": 140e9, "spacing_hz": 10e9 / 32, "subcarriers": 32}


def line(elements, azimuth, offsets_hz=0.0, distance_m=None, carrier_hz=140e9):
    """A half-wave line along y, from path lengths: shape (..., offsets, elements)."""
    y = (np.arange(elements) - (elements - 1) / 2) * LIGHT / carrier_hz / 2
    sine = np.sin(azimuth)[..., None, None]
    lead = y * sine
    if distance_m:
        lead = distance_m - np.sqrt(distance_m**2 + y**2 - 2 * distance_m * y * sine)
    return np.exp(2j * np.pi * lead * (carrier_hz + np.reshape(offsets_hz, (-1, 1))) / LIGHT)


@pytest.mark.parametrize("distance", [None, 0.3])
@pytest.mark.parametrize("kind", ["ula", "table"])
def test_responses_across_a_band_follow_path_lengths(kind, distance):
    keys = {"azimuth": (25, 35), "distance_m": distance}
    tx = pb.ULA(24, **keys)
    if kind == "table":
        rows = np.arange(-20, 80.0)
        tx = pb.Table(angles=rows, responses=line(24, np.radians(rows))[:, 0], **keys)
    link = Link(pb.Scenario(tx=tx, band=BAND | {"spacing_hz": 1e8, "subcarriers": 100}))
    offsets, angles = link.band.offsets_hz, np.radians([26, 33])
    jets = link.tx.across(link.band.scales(offsets), angles[:, None]).swapaxes(2, 3)
    before, here, after = (line(24, angles + h, offsets, distance) for h in (-1e-6, 0, 1e-6))
    tolerance = 1e-7 if kind == "ula" else 2e-3
    assert np.abs(jets[:, 0] - here).max() < tolerance
    assert np.abs(jets[:, 1] - (after - before) / 2e-6).max() < 40 * tolerance


def test_a_few_nodes_stand_for_any_set_of_subcarriers():
    offsets = 3e5 * np.random.default_rng(0).permutation(900)[:200]
    band = {"carrier_hz": 28e9, "offsets_hz": offsets}
    band = Link(pb.Scenario(tx=pb.ULA(8, azimuth=(-5, 5)), band=band)).band
    nodes, weights, matrix = band.quadrature(9)
    assert band.period_s == pytest.approx(1 / 3e5)
    assert np.allclose(matrix.T @ matrix, np.eye(9))
    heard = np.exp(-2j * np.pi * offsets * 1e-9) / 200**0.5
    assert np.allclose(heard @ matrix, np.sqrt(weights) * np.exp(-2j * np.pi * nodes * 1e-9))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"band.carrier_hz": None}, "band.carrier_hz: missing"),
        ({"band.spacing_hz": None}, "band.spacing_hz: missing"),
        ({"band.offsets_hz": [0, 1e6]}, "cannot be combined"),
        ({"band": {"carrier_hz": 28e9, "offsets_hz": [28e9, 28.1e9]}}, "count offsets from"),
        ({"band": {"carrier_hz": 28e9, "offsets_hz": [1e6, 1e6]}}, "each of them once"),
        ({"tx.frequency_hz": 28e9}, "140 GHz, but tx.frequency_hz is 28 GHz"),
        ({"radio.report": "power"}, "no phase to read a delay"),
        ({"band": None}, "tx.distance_m: it needs the wavelength"),
        ({"tx.distance_m": 0.01}, "less than the array's own size"),
        ({"subcarriers": 4}, r"belongs in the section \[band\]"),
    ],
)
def test_what_makes_no_sense_is_refused(changes, words):
    scenario = pb.Scenario(tx=pb.ULA(24, azimuth=(25, 35), distance_m=2), band=BAND)
    with pytest.raises(pb.InputError, match=words):
        scenario.replace(changes)
