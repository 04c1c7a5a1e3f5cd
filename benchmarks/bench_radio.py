"""Real error on imperfect radios, stated or not, beside matched beams with the same estimator."""

from itertools import product

import numpy as np
from timing import fastest, table

import pilotbeam
from pilotbeam import UCA, ULA, UPA, Scenario
from pilotbeam._scenario import Link
from pilotbeam._search.baselines import matched, strongest
from pilotbeam._search.layouts import lattice
from pilotbeam._search.spaces import on_hardware

COUNT = 20_000
LINE = Scenario(tx=ULA(32, azimuth=(-5, 5)), beams=5, snr_db=20)
PANEL = Scenario(tx=UPA((8, 8), azimuth=(-15, 15), elevation=(-10, 10)), beams=9, snr_db=20)


def truths(scenario):
    rng, tx = np.random.default_rng(0), scenario.tx
    return rng.uniform(*tx.azimuth, COUNT), rng.uniform(*np.resize(tx.elevation, 2), COUNT)


def errors(beams, radio=None, drift_deg=0):
    """Errors and estimates, with soundings from another radio or at a fixed drift if given."""
    (azimuth, elevation), scenario = truths(beams.scenario), beams.scenario
    real = beams if radio is None else pilotbeam.evaluate(scenario.replace(radio=radio), beams)
    samples = pilotbeam.simulate(real, azimuth, aod_elevation_deg=elevation)
    samples = samples * np.exp(1j * np.radians(drift_deg) * np.arange(beams.beams))
    found = pilotbeam.estimate(beams, samples, noise_power=1)
    misses = [found.aod_deg - azimuth]
    misses += [] if found.aod_elevation_deg is None else [found.aod_elevation_deg - elevation]
    return np.array(misses), found


def rmse(*arguments):
    return np.sqrt(np.mean(errors(*arguments)[0] ** 2))


def plain(scenario):
    """Matched beams at many spreads, for each of which the caller simulates.

    The report's baseline is tuned for the worst error, and another spread may have the better
    typical one.
    """
    link, tx = Link(scenario), scenario.tx
    yield pilotbeam.evaluate(
        scenario, strongest(matched, link, scenario.beams, by_real_error=True).weights
    )
    rows = 1 if link.tx.region.dimension == 1 else 3
    points, region = lattice(scenario.beams, rows)[:, : 1 + (rows > 1)], link.tx.region
    candidates = []
    for beyond in product(np.linspace(-0.4, 0.8, 13), repeat=region.dimension):
        aims = region.centre + points * (region.width / 2 + beyond * link.tx.beamwidth)
        weights = on_hardware(tx.response(*np.degrees(aims).T).conj().T, link)
        candidates.append(pilotbeam.evaluate(scenario, weights))
    yield from sorted(candidates, key=lambda beams: beams.typical_rmse_deg)[:3]


def unstated():
    row = table("Nothing stated", "Ideal", "Drift", "Phase noise of 10°")
    for name, scenario, drift in [
        ("Line", LINE, 10),
        ("Line, DFT mix", LINE.replace(recovery="dft"), 10),
        ("Line, analog", LINE.replace(hardware={"kind": "analog"}), 10),
        ("Ring", Scenario(tx=UCA(24, azimuth=(70, 95)), beams=5, snr_db=20), 10),
        ("Panel", PANEL, 5),
    ]:
        beams, others, cells = pilotbeam.design(scenario), list(plain(scenario)), []
        for radio in [({}, 0), ({}, drift), ({"phase_noise_deg": 10}, 0)]:
            ours, theirs = rmse(beams, *radio), min(rmse(other, *radio) for other in others)
            cells.append(f"{ours:.3g}°, {theirs / ours:.2f}×")
        row(name, *cells)


def stated():
    row = table("Stated", "RMSE", "Predicted", "Matched beams", "Misleading", "Flagged")
    five_bits = PANEL.replace(hardware={"kind": "analog", "phase_bits": 5})
    for name, scenario, radio in [
        ("Line, drift up to 60°", LINE, {"phase_drift_deg": 60}),
        ("Line, phase noise of 30°", LINE, {"phase_noise_deg": 30}),
        ("Line, element errors of 20°", LINE, {"element_error_deg": 20}),
        ("Line, element errors of 2 dB", LINE, {"element_error_db": 2}),
        ("Line, scatter at −10 dB", LINE, {"scatter_db": -10}),
        ("Panel, phase noise of 30°", PANEL, {"phase_noise_deg": 30}),
        ("5-bit panel, drift up to 20°", five_bits, {"phase_drift_deg": 20}),
        ("5-bit panel, element errors of 10°", five_bits, {"element_error_deg": 10}),
    ]:
        beams = pilotbeam.design(scenario.replace(radio=radio))
        misses, found = errors(beams)
        ours, theirs = np.sqrt(np.mean(misses**2)), min(map(rmse, plain(beams.scenario)))
        misleading = np.mean((np.abs(misses[0]) > 3 * found.aod_std_deg) & ~found.flagged)
        cells = [f"{ours:.3g}°", f"{beams.typical_rmse_deg:.3g}°", f"{theirs / ours:.2f}×"]
        row(name, *cells, f"{misleading:.2%}", f"{found.flagged.mean():.2%}")


def speed():
    row, ideal = table("Radio", "Estimates a second", "Against the ideal"), None
    for name, radio in [
        ("Ideal", {}),
        ("Drift up to 60°", {"phase_drift_deg": 60}),
        ("Phase noise of 30°", {"phase_noise_deg": 30}),
        ("Element errors of 20°", {"element_error_deg": 20}),
    ]:
        beams = pilotbeam.design(LINE.replace(radio=radio))
        samples = pilotbeam.simulate(beams, np.linspace(-5, 5, 40_000))
        took, _ = fastest(lambda b=beams, s=samples: pilotbeam.estimate(b, s))
        ideal = ideal or took
        row(name, f"{len(samples) / took:,.0f}", f"{ideal / took:.2f}")


if __name__ == "__main__":
    unstated()
    stated()
    speed()
