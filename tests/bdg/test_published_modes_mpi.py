"""Modes that others have computed: a dense 2D cloud's, and the roton of a dysprosium tube (DipGPE)."""

import math

import numpy as np
import pytest

import parbec
from parbec import Grid, Model
from parbec.physics.laboratory import Scales
from parbec.simulation.api import excitations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::parbec.HealthWarning")]


def test_a_dense_round_cloud(make_grid):
    model = Model(beta=2490.842)
    modes = excitations(parbec.initial_state(make_grid((64, 64), (21, 21)), model), model, 9)
    expected = [1, 1, 1.41758, 1.41758, 1.74504, 1.74504, 2, 2.03118, 2.03118]
    assert modes.frequencies == pytest.approx(expected, abs=2e-5)


def squared_rotons(density, length_a0, wavenumbers, points, size):
    """In units of the trap across, of 150 Hz, for that many atoms a micrometre. A growing mode's square is negative."""
    atom = {"mass_u": 164, "number": 1}
    unit = math.sqrt(Scales.of(atom | {"length_unit_um": 1}).energy_hz / 150)
    atoms = density * unit * 0.5
    per_a0 = atoms * Scales.of(atom | {"length_unit_um": unit}).factor("a0")
    model = Model(kappa=length_a0 * per_a0, lambda_=130.8 * per_a0, lhy_atoms=atoms)
    grid = Grid(points=(4, *points), size=(0.5, *size), repeats=["x"])
    modes = excitations(parbec.initial_state(grid, model), model, 1, tolerance=1e-4, quasi_momenta=wavenumbers)
    grid.close()
    return modes.frequencies**2 - modes.growth_rates**2


def test_the_roton_of_a_tube():
    assert np.sqrt(squared_rotons(700, 84.6, [1.25], (32, 48), (10, 17))) == pytest.approx([0.083571], abs=3e-5)


@pytest.mark.parametrize(
    ("density", "critical", "near", "points", "size"),
    [
        (700, 84.51, 1.27, (28, 48), (10, 17)),
        (2500, 92.31, 1.43, (28, 48), (10, 22)),
        (6250, 89.85, 1.52, (32, 80), (11, 30)),
    ],
)
def test_where_the_roton_reaches_zero(density, critical, near, points, size):
    wavenumbers, lengths = near + np.array([-0.04, 0, 0.04]), critical + np.array([-0.05, 0.05])
    least = []
    for length in lengths:
        squares = squared_rotons(density, length, wavenumbers, points, size)
        a, b, c = np.polyfit(wavenumbers - near, squares, 2)
        least.append(c - b**2 / (4 * a))
    assert np.interp(0, least, lengths) == pytest.approx(critical, abs=0.015)
