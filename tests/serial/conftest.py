"""Fixtures for tests that start parbec as users do. This process must never start MPI itself."""

import subprocess
import sys

import pytest


@pytest.fixture
def mpirun(tmp_path):
    """Runs Python with the given arguments in the test's folder: under mpirun, or plainly if `ranks` is None."""

    def run(*arguments, ranks=None, timeout=240, **options):
        launcher = [] if ranks is None else ["mpirun", "--oversubscribe", "--timeout", str(timeout), "-n", str(ranks)]
        options = {"cwd": tmp_path, "stdin": subprocess.DEVNULL, "capture_output": True, "text": True} | options
        return subprocess.run([*launcher, sys.executable, *map(str, arguments)], timeout=timeout + 10, **options)

    return run


@pytest.fixture
def parbec_cli(mpirun):
    return lambda *arguments, **options: mpirun("-m", "parbec", *arguments, **options)
