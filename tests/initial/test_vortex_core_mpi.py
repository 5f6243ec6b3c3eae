"""The core of an imprinted vortex has the healing length at the true peak of the density, on any grid."""

import math

import numpy as np
import pytest

import parbec


@pytest.mark.parametrize("points", [(20, 24), (21, 25), (28, 23), (20, 21, 18)])
def test_the_core_does_not_depend_on_where_the_grid_points_lie(points):
    dim, beta = len(points), 6.0
    grid = parbec.Grid(points=points, size=[9] * dim)
    psi = parbec.initial_state(grid, parbec.Model(beta=beta), vortices=[[0.5, 0.2]])
    x, y, *z = grid.local_axes()
    offset = (x - 0.5) + 1j * (y - 0.2)
    exact = np.exp(-sum(axis**2 for axis in (x, y, *z)) / 2) * offset
    exact /= np.sqrt(1 + beta / math.pi ** (dim / 2) * abs(offset) ** 2)
    exact /= math.sqrt(grid.integrate(abs(exact) ** 2))
    assert grid.integrate(abs(psi.values - exact) ** 2) < 1e-16
