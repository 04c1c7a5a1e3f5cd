"""Ranges of hundreds of beamwidths."""

import numpy as np
import pytest
from reference import noise

import pilotbeam as pb
from pilotbeam import UCA, ULA, UPA, Scenario
from pilotbeam._arrays.tabulated import Tabulated
from pilotbeam._scenario import Link
from pilotbeam._search.cost import Stage, cost
from pilotbeam._search.grid import CostGrid
from pilotbeam._search.wide import WideGrid

SKY = {"azimuth": (-60, 60), "elevation": (-35, 35)}
PANEL = Scenario(tx=UPA((16, 16), pattern="tr38901", **SKY), beams=16, snr_db=25)


@pytest.mark.parametrize(
    ("tx", "shape"),
    [
        (UPA((5, 4), pattern="cosine", dead=[3, 9], spacing=(0.6, 0.5), **SKY), (7, 4)),
        (UCA(9, azimuth=(0, 90), elevation=(20, 50)), (5, 3)),
        (ULA(16, azimuth=(-50, 50)), (11,)),
    ],
    ids=["panel", "ring", "line"],
)
def test_tabulated_jets_are_those_of_the_array(tx, shape):
    bare, rng = Link(Scenario(tx=tx)).tx, np.random.default_rng(0)
    table, rows = Tabulated(bare, shape), bare.jets(bare.region.grid(shape))
    rows = rows.reshape(-1, bare.outputs)
    weights, pull = noise(rng, (bare.outputs, 3)), noise(rng, (len(rows), 3))
    assert table.jets(weights) == pytest.approx(rows @ weights, abs=1e-4)
    assert table.adjoint(pull) == pytest.approx(rows.conj().T @ pull, abs=1e-3)


def test_the_gradient_over_listed_rivals_matches_finite_differences():
    link = Link(Scenario(tx=UPA((4, 6), **SKY), snr_db=15))
    weights, change = noise(np.random.default_rng(0), (2, 24, 4)) * [[[0.1]], [[2e-4]]]
    coarse = CostGrid.over(link, None, with_outliers=True)
    grid, stage = WideGrid.refining(coarse).facing(weights), Stage(3, 0)
    rise = cost(grid, weights + change, stage)[0] - cost(grid, weights - change, stage)[0]
    slope = 2 * np.vdot(cost(grid, weights, stage)[1], change).real
    assert rise / 2 == pytest.approx(slope, rel=0.02)


def test_more_time_is_never_worse_and_simulation_confirms_the_error():
    designs = [pb.design(PANEL.replace(time_limit=limit)) for limit in (0.1, 1.5, 30, 3000)]
    errors = [beams.predicted_rmse_deg for beams in designs]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] > errors[-1]
    assert np.array_equal(designs[-1].weights, designs[-2].weights)

    beams, rng = designs[-1], np.random.default_rng(0)
    azimuth, elevation = rng.uniform(-60, 60, 3000), rng.uniform(-35, 35, 3000)
    samples = pb.simulate(beams, azimuth, aod_elevation_deg=elevation)
    found = pb.estimate(beams, samples, noise_power=1)
    arcs = [(found.aod_deg - azimuth) * np.cos(np.radians(elevation))]
    arcs.append(found.aod_elevation_deg - elevation)
    assert np.sqrt(np.mean(np.square(arcs))) < beams.predicted_rmse_deg < 1.05 * beams.bound_deg
