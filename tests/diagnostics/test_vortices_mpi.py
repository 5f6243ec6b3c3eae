"""Vortex detection, on fields whose zeros are known exactly."""

import tracemalloc

import numpy as np
import pytest
from mpi4py import MPI

from parbec import Model, find_vortices, initial_state
from parbec.core import arrays
from parbec.diagnostics import cloud
from parbec.diagnostics.vortices import count_vortices, vortices_on_root
from tests.support import plain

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


WALLS = {
    "bucket": lambda x, y: np.hypot(x, y) > 5.3,
    "diamond": lambda x, y: abs(x) + abs(y) > 5.4,
    "ring": lambda x, y: abs(np.hypot(x - 0.2, y) - 3.3) > 2,
    "two pillars": lambda x, y: (np.hypot(x, y) > 5.3) | (np.hypot(abs(x) - 1, y) < 0.8),
}


@pytest.mark.parametrize("box", [PLANE, SPACE])
@pytest.mark.parametrize("wall", WALLS)
def test_a_hard_wall_is_no_vortex(make_grid, make_state, box, wall):
    grid, sites = make_grid(*box), [3.1 * np.exp(2j * np.pi * k / 6) for k in range(6)]

    def field(x, y, z=0.0):
        phase = sum(np.angle(x + 1j * y - site) for site in sites)
        return np.exp(1j * phase - z**2 / 8) * ~WALLS[wall](x, y)

    psi = make_state(grid, field)
    for _ in range(4):  # whether a wall seems to wind depends on the phase beside it
        psi.values *= np.exp(0.8j)
        positions, charges = find_vortices(psi)
        distances = abs((positions[:, 0] + 1j * positions[:, 1])[:, None] - sites)
        assert set(charges) == {1} and distances.min(1).max() < max(grid.spacing) and count_vortices(psi) == 6


def test_ripples_behind_a_wall_hold_no_vortex(make_grid, make_state):
    grid = make_grid(*PLANE)
    ripples = 0.02 * np.exp(2j * np.pi * np.random.default_rng(3).random(grid.points))[grid.block]
    psi = make_state(grid, lambda x, y: np.where(WALLS["bucket"](x, y), ripples, np.exp(1j * np.angle(x + 1j * y - 2))))
    assert_found(psi, [(2, 0, 1)], within=grid.spacing[0])


def test_a_core_that_is_many_cells_wide_keeps_its_charge(make_grid, make_state):
    psi = make_state(make_grid((160, 160), (14, 14)), lambda x, y: (x + 1j * y) ** 8 * np.exp(-(x**2 + y**2) / 2))
    assert find_vortices(psi).charges.sum() == 8


@pytest.mark.parametrize(("points", "boundary"), [((4, 13, 11), "periodic"), ((13, 4, 9), "dirichlet")])
def test_small_pieces_and_thin_blocks_miss_no_square(make_grid, make_state, monkeypatch, points, boundary):
    """A random phase on an even density, against the winding of every square of the whole field."""
    monkeypatch.setattr(arrays, "TILE_POINTS", 10)
    monkeypatch.setattr(cloud, "POINTS_A_MESSAGE", 26)
    grid, field = make_grid(points, points, boundary), np.exp(2j * np.pi * np.random.default_rng(5).random(points))
    expected = []
    for a, b in [(0, 1), (1, 2), (2, 0)]:
        corners = [field, np.roll(field, -1, a), np.roll(field, (-1, -1), (a, b)), np.roll(field, -1, b)]
        winding = np.rint(sum(np.angle(corners[(k + 1) % 4] / corners[k]) for k in range(4)) / (2 * np.pi))
        for index in np.argwhere(winding):
            if boundary == "periodic" or (index[a] < points[a] - 1 and index[b] < points[b] - 1):
                expected.append((*index, winding[tuple(index)]))
    psi = make_state(grid, lambda *_: field[grid.block])
    positions, charges = find_vortices(psi)
    cells = np.floor(positions + np.array(points) / 2 - 0.5 + 1e-9) % points
    assert sorted(zip(*cells.T, charges, strict=True)) == sorted(expected)
    assert len(vortices_on_root(psi).charges) == (len(expected) if grid.comm.rank == 0 else 0)


def test_a_block_of_one_plane_takes_no_more_memory_than_a_few_pieces(make_grid, make_state, monkeypatch):
    monkeypatch.setattr(arrays, "TILE_POINTS", 2000)
    monkeypatch.setattr(cloud, "POINTS_A_MESSAGE", 2000)
    grid = make_grid((4, 256, 256), (4, 11, 10), ranks=(MPI.COMM_WORLD.size, 1))
    psi = make_state(grid, cloud_with([(0.1, 0.2, 1)]))
    grid.pencils.scratch(grid.local_shape, complex, psi.values)
    tracemalloc.start()
    found = vortices_on_root(psi)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 256 * 256 / 2 and set(grid.comm.bcast(found.charges)) == {1}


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
