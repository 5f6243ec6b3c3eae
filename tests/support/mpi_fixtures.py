"""Fixtures for tests that run inside MPI, on however many ranks pytest was started with."""

import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid
from tests.support import plain

COMM = MPI.COMM_WORLD


def pytest_runtest_logreport(report):
    """A failure on one rank would leave the others waiting. A skip would pass for a test that never ran."""
    if report.skipped or (report.failed and COMM.size > 1):
        print(f"\nrank {COMM.rank}: {report.nodeid} {report.outcome}\n{report.longreprtext}", file=sys.__stderr__)
        sys.__stderr__.flush()
        COMM.Abort(1)


@pytest.fixture
def make_grid():
    """Makes grids that are true 2 x 2 pencils on 4 ranks, and slabs otherwise."""
    grids = []

    def make(points, size, boundary="dirichlet", ranks=None):
        if ranks is None and COMM.size == 4 and len(points) == 3:
            ranks = (2, 2)
        grids.append(Grid(points=points, size=size, boundary=boundary, ranks=ranks))
        return grids[-1]

    yield make
    for grid in grids:
        grid.close()


@pytest.fixture
def whole():
    """Assembles a small distributed field on every rank, for comparison with plain NumPy."""

    def assemble(grid, block):
        field = np.zeros(grid.points, block.dtype)
        field[grid.block] = block
        return grid.comm.allreduce(field)

    return assemble


@pytest.fixture
def shared_tmp(tmp_path):
    return Path(COMM.bcast(str(tmp_path)))


@pytest.fixture
def make_state():
    """Makes the normalised state given by a function of the coordinates."""

    def make(grid, function=plain.cloud):
        psi = Wavefunction(grid)
        psi.values[...] = function(*grid.local_axes())
        psi.normalise()
        return psi

    return make
