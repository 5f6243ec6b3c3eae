"""Fixtures for tests that start parbec as users do. This process must never start MPI itself."""

import sys

import pytest

from tools import launching


@pytest.fixture
def mpirun(tmp_path):
    """Runs Python with the given arguments in the test's folder: under MPI, or plainly if `ranks` is None."""

    def run(*arguments, ranks=None, timeout=240, **options):
        command = [sys.executable, *map(str, arguments)]
        command = command if ranks is None else launching.mpi_command(ranks, *command)
        return launching.run(command, timeout=timeout, **{"cwd": tmp_path} | options)

    return run


@pytest.fixture
def parbec_cli(mpirun):
    return lambda *arguments, **options: mpirun("-m", "parbec", *arguments, **options)
