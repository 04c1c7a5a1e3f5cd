"""The C header: compiled, run, and held against `estimate`."""

import shutil
import subprocess

import numpy as np
import pytest
from compiled import STRICT, Compiled, drawn, rmse

import pilotbeam as pb

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler, cc")

LINE = pb.ULA(12, azimuth=(-20, 20))
CHAMBER = np.arange(-30, 30.1)
FIVE_G = {"report_step_db": 2, "report_rounding": "down", "report_range_db": 14}
IMPERFECT = {"phase_drift_deg": 20, "phase_noise_deg": 8, "element_error_deg": 5, "scatter_db": -20}


def matched(tx, count=6, **keys):
    elevation = np.resize(tx.elevation, count)
    weights = tx.response(np.linspace(*tx.azimuth, count + 1)[1:] - 2, elevation).conj().T
    return pb.evaluate(pb.Scenario(tx=tx, snr_db=15, **keys), weights)


def sectors(**keys):
    gains_db = 10 * np.log10(np.abs(matched(LINE).pattern(CHAMBER)) ** 2 + 0.02)
    tx = pb.Patterns(angles=CHAMBER, gains_db=gains_db, azimuth=(-20, 20), **keys)
    return pb.evaluate(pb.Scenario(tx=tx, radio={"report_error_db": 1}), list(range(6)))


CASES = {
    "sine": lambda: matched(pb.ULA(6, azimuth=(20, 150), axis="x", unknown="spatial_frequency")),
    "ring": lambda: matched(pb.UCA(8, azimuth=(0, 360), pattern="cosine"), 8),
    "panel": lambda: matched(pb.UPA((4, 4), azimuth=(-30, 30), elevation=(10, 40))),
    "imperfect": lambda: matched(LINE, radio=IMPERFECT),
    "power": lambda: matched(LINE, radio={"report": "power"}),
    "5G": lambda: matched(LINE, radio={"report": "power_db", "report_strongest": 4, **FIVE_G}),
    "patterns": sectors,
}


@needs_cc
@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_estimate(case, tmp_path):
    beams = CASES[case]()
    compiled = Compiled(beams, tmp_path, ["-O0"])
    for offset in (-10, 25):
        *truth, samples = drawn(beams, 300, beams.scenario.snr_db + offset)
        c, python = compiled(samples, 1), pb.estimate(beams, samples, noise_power=1, paths=1)
        assert rmse(c, *truth) == pytest.approx(rmse(python, *truth), rel=0.03)
        assert np.mean(c.flagged != python.flagged) < 0.02
        for name in ["aod_std_deg", "aod_elevation_std_deg"][: 1 + (case == "panel")]:
            assert np.median(np.abs(c[name] / getattr(python, name) - 1)) < 0.03


@needs_cc
def test_it_estimates_with_what_the_chip_sends_in_any_unit_and_flags_the_void(tmp_path):
    compiled = Compiled(matched(LINE), tmp_path, ["-O1", "-ffinite-math-only"], phase_bits=2)
    clean = compiled.beams.pattern([-12.0, 7.0])
    for unit, noise_power in [(1, 1e-6), (1e-15, 1e-36), (1e25, 1e30), (300, 0)]:
        found = compiled(unit * clean, noise_power)
        np.testing.assert_allclose(found.aod_deg, [-12, 7], atol=0.01)
        assert not found.flagged.any()
    void = np.array([0 * clean[0], clean[0], clean[0]])
    void[1, 2], void[2, 5] = np.nan, np.inf
    for found in compiled(void, 1), compiled(clean, np.nan), compiled(clean, -1):
        assert found.flagged.all()
        assert np.isnan(found.aod_deg).all()


TWO_HEADERS = r"""
#include <stdio.h>
#include "5 g*.h"
#include "chip.h"
#include "chip.h"
int main(void) {
    float odd[] = {0, NAN, INFINITY, -999, 3e38f, 1e-44f, -60, 1, 0.3f, -2}, samples[12];
    unsigned state = 1, wrong = 0;
    for (int n = 0; n < 3000; n++) {
        for (int i = 0; i < 12; i++)
            samples[i] = odd[9 - ((state = state * 69069 + 1) >> 16) % (1 + n % 10)];
        beams_5_g__result a = beams_5_g__estimate(samples + 6, odd[n / 10 % 10]);
        chip_result b = chip_estimate(samples, odd[n / 10 % 10]);
        wrong += !(a.flagged || fabsf(a.aod_deg) < 21) + !(b.flagged || fabsf(b.aod_deg) < 21);
    }
    printf("%u %d %s", wrong, chip_phase_code[1][2], beams_5_g__selected_names[1]);
}
"""


@needs_cc
def test_two_headers_share_a_program_and_names_stay_text(tmp_path):
    name = '*/ "\\ é??/ %s $'
    pb.export(sectors(names=["a", name, *"cdef"]), tmp_path / "5 g*.h")
    beams = matched(LINE, radio=IMPERFECT)
    for suffix in ("h", "npy"):
        pb.export(beams, tmp_path / f"chip.{suffix}", phase_bits=4)
    (tmp_path / "main.c").write_text(TWO_HEADERS)
    subprocess.run(["cc", "-std=c99", *STRICT, "main.c", "-lm"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(tmp_path / "a.out").decode()
    assert printed == f"0 {np.load(tmp_path / 'chip.npy')[2, 1, 0]} {name}"
    if shutil.which("c++"):
        subprocess.run(["c++", *STRICT, "-fsyntax-only", tmp_path / "main.c"], check=True)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"rx": pb.ULA(4, azimuth=(-5, 5))}, "4 receive chains"),
        ({"band": {"carrier_hz": 28e9, "spacing_hz": 1e6, "subcarriers": 8}}, "subcarriers"),
        ({"radio": {"polarisations": 2}}, "two polarisations"),
        ({"user": [{"azimuth": (-9, 0)}, {"azimuth": (5, 9)}]}, "one user's range"),
        ({"count": 1}, "one beam"),
    ],
)
def test_what_it_cannot_serve_is_refused(keys, reason, tmp_path):
    with pytest.raises(pb.InputError, match=reason):
        pb.export(matched(LINE, **keys), tmp_path / "beams.h")
    assert not list(tmp_path.iterdir())
