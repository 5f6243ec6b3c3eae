"""Vortex detection, on fields whose zeros are known exactly."""

import numpy as np
import pytest

from parbec import Model, find_vortices, initial_state
from parbec.analysis.vortices import count_vortices
from tests.mpi import plain

PLANE, SPACE = ((62, 59), (14, 13)), ((42, 39, 30), (12, 11, 10))


def cloud_with(vortices):
    def field(x, y, z=0.0):
        result = np.exp(-(((x**2 + y**2) / 25) ** 4) - z**2 / 8) + 0j
        for x0, y0, charge in vortices:
            offset = x - x0 + 1j * np.sign(charge) * (y - y0)
            result = result * (offset / np.sqrt(0.25 + np.abs(offset) ** 2)) ** abs(charge)
        return result

    return field


def assert_found(psi, vortices, within):
    positions, charges = find_vortices(psi)
    assert len(charges) == len(vortices) == count_vortices(psi)
    for x, y, charge in vortices:
        distances = np.hypot(*(positions - (x, y)).T)
        assert distances.min() < within and charges[distances.argmin()] == charge


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("angle", [0.0, 2.2])
def test_positions_are_eulerian_and_finer_than_the_mesh(make_grid, make_state, seed, angle):
    grid, random = make_grid(*PLANE), np.random.default_rng(seed)
    vortices = [
        (*(2 * np.array(site) - 2 + random.uniform(-0.4, 0.4, 2)), random.choice([-1, 1])) for site in np.ndindex(3, 3)
    ]
    psi = make_state(grid, lambda x, y: cloud_with(vortices)(*plain.eulerian((x, y), angle)))
    psi.angle = angle
    assert_found(psi, vortices, within=0.1 * min(grid.spacing))


@pytest.mark.parametrize("offset", [(0, 0), (0.5, 0), (0, 0.5), (0.5, 0.5)], ids=["point", "x edge", "y edge", "cell"])
def test_a_vortex_is_found_once_wherever_ranks_meet(make_grid, make_state, offset):
    grid = make_grid((24, 23), (12, 11.5))
    for x in grid.axes[0][5:19]:
        vortex = (x + offset[0] / 2, grid.axes[1][11] + offset[1] / 2, 1)
        assert_found(make_state(grid, cloud_with([vortex])), [vortex], within=0.05)


@pytest.mark.parametrize("charge", [2, -2, 3])
@pytest.mark.parametrize("place", [(0, 0), (0.31, -0.83)])
def test_a_multiply_charged_vortex_is_one(make_grid, make_state, charge, place):
    grid = make_grid(*PLANE)
    assert_found(make_state(grid, cloud_with([(*place, charge)])), [(*place, charge)], within=grid.spacing[0])


def test_a_periodic_gas_has_vortices_across_the_edge_of_the_box(make_grid, make_state):
    grid = make_grid((30, 27), (2 * np.pi, 2 * np.pi), "periodic")
    psi = make_state(grid, lambda x, y: np.sin(x - 0.03) + 1j * np.sin(y - 0.05))
    zeros = [(0.03 - i * np.pi, 0.05 - j * np.pi, (-1) ** (i + j)) for i, j in np.ndindex(2, 2)]
    assert_found(psi, zeros, within=0.01)


@pytest.mark.parametrize("box", [PLANE, SPACE])
@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
def test_there_are_none_in_the_empty_outskirts(make_grid, box, boundary):
    grid = make_grid(*box, boundary)
    psi = initial_state(grid, Model(), vortices=[[4.5, 0]])
    psi.values += 1e-4 * np.random.default_rng(grid.comm.rank).normal(size=(*grid.local_shape, 2)).view(complex)[..., 0]
    assert find_vortices(psi).positions.shape == (0, grid.dim) and count_vortices(psi) == 0


@pytest.mark.parametrize("box", [PLANE, SPACE])
@pytest.mark.parametrize("formula", ["x * y", "(x + 0.3 * y - 0.2) * exp(0.7j)", "sin(2 * x) * exp(1j * (x + y))"])
def test_a_nodal_line_is_no_vortex(make_grid, box, formula):
    psi = initial_state(make_grid(*box), Model(), psi=f"{formula} * exp(-(x^2 + y^2) / 4)")
    assert len(find_vortices(psi).charges) == 0


def test_straight_lines_have_a_point_in_each_plane_of_the_cloud(make_grid, make_state):
    # With 2 x 2 ranks, the first line runs through the cell that all four share.
    grid, lines = make_grid(*SPACE), [(0.02, 0.1, 1), (2.1, -1.3, -1)]
    psi = make_state(grid, cloud_with(lines))
    positions, charges = find_vortices(psi)
    assert count_vortices(psi) == 2
    for x, y, charge in lines:
        line = positions[charges == charge]
        assert np.abs(line[:, :2] - (x, y)).max() < 0.1 * min(grid.spacing)
        assert np.diff(np.sort(line[:, 2])) == pytest.approx(grid.spacing[2])
        assert line[:, 2].min() < -3.5 and line[:, 2].max() > 3.5


def test_a_ring_is_followed_all_the_way_round(make_grid, make_state):
    grid, radius = make_grid(*SPACE), 2.0

    def ring(x, y, z):
        return (np.hypot(x, y) - radius + 1j * (z - 0.3 * x)) * np.exp(-(x**2 + y**2 + z**2) / 16)

    x, y, z = find_vortices(make_state(grid, ring)).positions.T
    assert np.hypot(np.hypot(x, y) - radius, z - 0.3 * x).max() < 0.1 * min(grid.spacing)
    angles = np.sort(np.arctan2(y, x))
    assert np.diff(angles, append=angles[0] + 2 * np.pi).max() * radius < 1.5 * max(grid.spacing[:2])
