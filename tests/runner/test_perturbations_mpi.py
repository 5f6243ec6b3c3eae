"""What a run starts its dynamics from: noise that outlives the search, and an input file that may have changed."""

import numpy as np
import pytest
from mpi4py import MPI

import parbec
from parbec.parallel.collective import on_root

COMM = MPI.COMM_WORLD
CASE = """
grid = { points = [33, 32], size = [12, 12] }
model.beta = 20
ground_state.tolerance = 1e-6
dynamics = { until = 0.1, dt = 0.01 }
"""


@pytest.fixture
def last_state(shared_tmp):
    def run(name, *overrides):
        path = shared_tmp / "mine.toml"
        on_root(COMM, lambda: path.write_text(CASE))
        folder = parbec.run(path, output=shared_tmp / name, overrides=overrides, quiet=True)
        return on_root(COMM, lambda: parbec.open_run(folder).snapshots[-1].psi())

    return run


def test_noise_reaches_the_dynamics_once_and_follows_its_seed(last_state):
    calm = last_state("calm")
    first, second = (last_state(f"seed{n}", "dynamics.noise=0.05", f"dynamics.seed={n}") for n in (1, 2))
    for noisy in (first, second):
        assert np.linalg.norm(noisy - calm) / np.linalg.norm(calm) == pytest.approx(0.05, rel=0.15)
    assert np.linalg.norm(first - second) / np.linalg.norm(calm) > 0.05

    last_state("resumed", "dynamics.noise=0.05", "dynamics.seed=1", "dynamics.until=0.04")
    assert np.abs(last_state("resumed", "dynamics.noise=0.05", "dynamics.seed=1") - first).max() < 1e-12


@pytest.mark.parametrize("key", ["initial.file", "model.potential_file"])
def test_a_finished_run_does_not_pass_for_one_of_a_changed_file(last_state, shared_tmp, key):
    path, x = shared_tmp / "field.npy", np.linspace(-6, 6, 33)[:, None]
    field = np.exp(-(x**2 + x[:32].T ** 2) / 4)
    on_root(COMM, lambda: np.save(path, field))
    assert np.array_equal(last_state("out", f"{key}={path}"), last_state("out", f"{key}={path}"))
    on_root(COMM, lambda: np.save(path, field**2))
    with pytest.raises(parbec.InputError, match=f"contents of {key}"):
        last_state("out", f"{key}={path}")
