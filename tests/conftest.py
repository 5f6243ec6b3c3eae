"""The tests are laid out like the package, and are of two kinds that never share a process.

Files named test_*_mpi.py run inside MPI, with `--with-mpi`. All others run without it, and may start parbec as users
do, which a process that has started MPI must not.
"""

import sys

import pytest

from tools import launching


def pytest_configure(config):
    if config.getoption("--with-mpi"):
        config.pluginmanager.import_plugin("tests.support.mpi_fixtures")


def pytest_ignore_collect(collection_path, config):
    if collection_path.match("test_*.py") and collection_path.stem.endswith("_mpi") != config.getoption("--with-mpi"):
        return True
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "mpirun" in item.fixturenames:  # starting Python takes seconds
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("coarse"):
            item.add_marker(pytest.mark.filterwarnings("ignore::parbec.HealthWarning"))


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
