"""Plain formulas that share no code with pilotbeam. Angles are degrees unless named otherwise."""

from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
CASES = ROOT / "examples" / "cases"


def positions(end):
    if end.array == "positions":
        return np.asarray(end.positions)
    spacing = end.spacing or 0.5
    if end.array == "upa":
        rows, columns = end.elements
        places = [
            (0, c - (columns - 1) / 2, (rows - 1) / 2 - r)
            for c in range(columns)
            for r in range(rows)
        ]
        return spacing * np.array(places)
    n = np.arange(end.elements)
    if end.array == "ula":
        return spacing * np.outer(n - n.mean(), np.eye(3)["xy".index(end.axis)])
    turn = 2 * np.pi * n / len(n)
    return (
        np.column_stack([np.cos(turn), np.sin(turn), 0 * n])
        * spacing
        / (2 * np.sin(np.pi / len(n)))
    )


def unit_vectors(azimuth, elevation):
    azimuth, elevation = np.radians(np.broadcast_arrays(np.atleast_1d(azimuth), elevation))
    level = np.cos(elevation)
    return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def response(end, azimuth, elevation=None):
    """Of isotropic elements: (directions, elements)."""
    elevation = end.elevation if elevation is None else elevation
    return np.exp(2j * np.pi * unit_vectors(azimuth, elevation) @ positions(end).T)


def received(end, azimuth, elevation=None):
    """The response after the paper's subarrays or a whitened combiner."""
    if end is None:
        return np.ones((np.size(azimuth), 1))
    rows = response(end, azimuth, elevation)
    if end.rf_chains:
        run = rows.shape[1] // end.rf_chains
        aims = response(end, np.linspace(*end.azimuth, end.rf_chains))
        mask = np.kron(np.eye(end.rf_chains), np.ones(run))
        return rows @ (aims.conj() * mask).T / np.sqrt(run)
    return rows if end.combiner is None else rows @ np.linalg.qr(end.combiner).Q


def grid(end, count):
    """Azimuths and elevations over the range; `count` along each unknown angle."""
    azimuth = np.linspace(*end.azimuth, count)
    if not isinstance(end.elevation, tuple):
        return azimuth, np.full(count, end.elevation)
    return tuple(axis.ravel() for axis in np.meshgrid(azimuth, np.linspace(*end.elevation, count)))


def derivatives(function, end, azimuth, elevation, step=1e-5):
    """Central differences per radian: of azimuth, or of the two arcs."""
    per_radian = np.degrees(1) / (2 * step)
    by_azimuth = (
        function(end, azimuth + step, elevation) - function(end, azimuth - step, elevation)
    ) * per_radian
    if not isinstance(end.elevation, tuple):
        return [by_azimuth]
    by_elevation = (
        function(end, azimuth, elevation + step) - function(end, azimuth, elevation - step)
    ) * per_radian
    return [by_azimuth / np.cos(np.radians(elevation))[:, None], by_elevation]


def least_information(values, slopes):
    """At each direction: the least eigenvalue of the real part of the Schur complement."""
    slopes = np.stack(slopes, axis=1)
    cross = np.einsum("kim,km->ki", slopes, values.conj())
    whole = np.einsum("kim,kjm->kij", slopes, slopes.conj())
    hidden = cross[:, :, None] * cross[:, None].conj() / energy(values)[:, None, None]
    return np.linalg.eigvalsh((whole - hidden).real)[:, 0]


def energy(values):
    return np.sum(np.abs(values) ** 2, axis=-1)


def receiver_factors(scenario):
    """The paper's K_D and K_O."""
    if scenario.rx is None:
        return 1.0, 0.0
    where = grid(scenario.rx, 41 if isinstance(scenario.rx.elevation, tuple) else 801)
    values = received(scenario.rx, *where)
    return energy(values).min(), least_information(
        values, derivatives(received, scenario.rx, *where)
    ).min()


def root_bound(information, scenario):
    return np.degrees((2 * 10 ** (scenario.snr_db / 10) * information) ** -0.5)


def worst_bound(scenario, weights):
    """The objective's worst-case root bound on a dense grid."""
    tx = scenario.tx
    where = grid(tx, 61 if isinstance(tx.elevation, tuple) else 2001)
    values = response(tx, *where) @ weights
    slopes = [slope @ weights for slope in derivatives(response, tx, *where)]
    aod_factor, aoa_factor = receiver_factors(scenario)
    parts = {
        "aod": aod_factor * least_information(values, slopes).min(),
        "aoa": aoa_factor * energy(values).min(),
    }
    return root_bound(parts.get(scenario.objective, min(parts.values())), scenario)


def separations(end, azimuth, elevation):
    if not isinstance(end.elevation, tuple):
        return np.abs((azimuth[:, None] - azimuth + 180) % 360 - 180)
    units = unit_vectors(azimuth, elevation)
    return np.degrees(np.arccos(np.clip(units @ units.T, -1, 1)))


def worst_correlation(scenario, weights, resolution):
    where = grid(scenario.tx, 37 if isinstance(scenario.tx.elevation, tuple) else 1201)
    values = response(scenario.tx, *where) @ weights
    units = values / np.sqrt(energy(values))[:, None]
    return (
        np.abs(units @ units.conj().T) ** 2 * (separations(scenario.tx, *where) >= resolution)
    ).max()


def depth_db(scenario, weights, zone):
    """How far a zone's or a null's strongest gain lies below the range's weakest."""
    tx = scenario.tx
    elevation = tx.elevation if zone.elevation is None else zone.elevation
    axes = [
        np.linspace(*angles, 201) if isinstance(angles, tuple) else angles
        for angles in (zone.azimuth, elevation)
    ]
    loudest = energy(response(tx, *(axis.ravel() for axis in np.meshgrid(*axes))) @ weights).max()
    weakest = energy(
        response(tx, *grid(tx, 61 if isinstance(tx.elevation, tuple) else 1001)) @ weights
    ).min()
    return 10 * np.log10(weakest / (loudest + 1e-300))


def assert_meets_constraints(scenario, beams):
    weights = beams.weights
    np.testing.assert_allclose(energy(weights.T), 1 / weights.shape[1], rtol=1e-8)
    if scenario.ambiguity.max_correlation != "auto":
        found = worst_correlation(scenario, weights, beams.resolution_deg)
        assert found <= scenario.ambiguity.max_correlation + 0.002
    for zone in scenario.attenuate:
        assert depth_db(scenario, weights, zone) >= zone.db - 0.02
    for null in scenario.null:
        assert depth_db(scenario, weights, null) > 100


def soundings(scenario, weights, departure, arrival=(0.0,), count=1, seed=0):
    """Unit noise power and a random gain phase. Directions are (azimuth[, elevation])."""
    rng = np.random.default_rng(seed)
    signal = received(scenario.rx, *arrival).T @ (response(scenario.tx, *departure) @ weights)
    gains = 10 ** (scenario.snr_db / 20) * np.exp(2j * np.pi * rng.random(count))
    return gains[:, None, None] * signal + noise(rng, (count, *signal.shape))


def noise(rng, shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def numerical_crb(scenario, weights, departure, arrival):
    """The inverse Fisher matrix of (angles…, Re α, Im α) by finite differences, in degrees²."""
    split = len(departure)

    def mean(x):
        tx = response(scenario.tx, *x[:split]) @ weights
        rx = received(scenario.rx, *x[split:-2]) if arrival else np.ones((1, 1))
        return ((x[-2] + 1j * x[-1]) * rx.T @ tx).ravel()

    gain = 10 ** (scenario.snr_db / 20) * np.exp(0.7j)
    point = np.array([*departure, *arrival, gain.real, gain.imag])
    jacobian = (
        np.array([mean(point + h) - mean(point - h) for h in 1e-5 * np.eye(len(point))]) / 2e-5
    )
    return np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real)


def matched_beams(scenario, count, ends=True):
    lo, hi = scenario.tx.azimuth
    inset = 0 if ends else (hi - lo) / (2 * count)
    weights = response(scenario.tx, np.linspace(lo + inset, hi - inset, count)).conj().T
    return weights / np.linalg.norm(weights)
