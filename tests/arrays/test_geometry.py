import numpy as np
import pytest
import reference

from pilotbeam import UCA, ULA, UPA, Positions

RANGE = {"azimuth": (10, 30)}
SCATTERED = np.random.default_rng(0).normal(size=(7, 3))
AZIMUTH, ELEVATION = np.array([-140.0, -33, 5, 71]), np.array([12.0, -40, 0, 25])


def response(end, azimuth=AZIMUTH, elevation=ELEVATION, derivatives=0):
    return end._antennas.response(np.radians(azimuth), np.radians(elevation), derivatives)


def ends(**keys):
    return [
        ULA(13, **RANGE, **keys),
        ULA(16, axis="x", spacing=0.7, **RANGE, **keys),
        UCA(9, spacing=0.4, **RANGE, **keys),
        UPA((3, 5), **RANGE, **keys),
        Positions(positions=SCATTERED, **RANGE, **keys),
    ]


@pytest.mark.parametrize("end", ends(), ids=lambda end: end.array)
def test_responses_follow_the_conventions(end):
    np.testing.assert_allclose(
        response(end)[:, 0], reference.response(end, AZIMUTH, ELEVATION), atol=1e-12
    )


@pytest.mark.parametrize("pattern", ["isotropic", "cosine", "tr38901"])
def test_derivatives_match_finite_differences(pattern):
    step = np.degrees(1e-6)
    for end in ends(pattern=pattern):
        jets = response(end, derivatives=2)
        for row, (da, de) in enumerate([(step, 0), (0, step)], 1):
            ahead, behind = (response(end, AZIMUTH + s * da, ELEVATION + s * de) for s in (1, -1))
            np.testing.assert_allclose(jets[:, row], (ahead - behind)[:, 0] / 2e-6, atol=1e-6)


def test_tr38901_has_its_published_gains():
    azimuth, elevation = np.array([0, 32.5, 0, 180, 360]), np.array([0, 0, -32.5, 0, 0])
    field = response(ULA(1, pattern="tr38901", **RANGE), azimuth, elevation)[:, 0, 0]
    np.testing.assert_allclose(20 * np.log10(np.abs(field)), [8, 5, 5, -22, 8], atol=1e-9)


def test_elements_face_broadside_or_outward():
    def amplitudes(end, azimuth):
        return np.abs(response(end, np.array([azimuth]), np.zeros(1))[0, 0])

    assert amplitudes(ULA(2, pattern="cosine", **RANGE), 60) == pytest.approx([0.5, 0.5])
    assert amplitudes(
        ULA(2, axis="x", pattern="cosine", cosine_power=2, **RANGE), 30
    ) == pytest.approx([0.25, 0.25])
    assert amplitudes(UCA(4, pattern="cosine", **RANGE), 90) == pytest.approx([0, 1, 0, 0])


def test_metres_with_a_frequency_are_wavelengths():
    wavelength = 299_792_458 / 28e9
    for metric, plain in [
        (
            ULA(8, spacing_m=0.6 * wavelength, frequency_hz=28e9, **RANGE),
            ULA(8, spacing=0.6, **RANGE),
        ),
        (Positions(positions=SCATTERED * wavelength, frequency_hz=28e9, **RANGE), ends()[-1]),
    ]:
        np.testing.assert_allclose(response(metric), response(plain), atol=1e-12)
