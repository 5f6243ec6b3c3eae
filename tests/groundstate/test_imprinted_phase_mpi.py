"""Imprinted vortices and windings: `fix_phase` keeps them, and without it their loss is reported."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.linalg import eigh_tridiagonal

from parbec import Grid, InputError, Model, find_vortices, ground_state, initial_state, observables, open_run, run
from tests.support.interrupting import status_has, stopped_when

pytestmark = pytest.mark.coarse
GAS = Model(trap=(1, 1), beta=10.0)


def radial_energy(beta, charge):
    """The energy of a central vortex in a round 2D trap, by finite volumes along the radius."""
    h = 0.004
    r = h * (np.arange(1800) + 0.5)
    diagonal, beside = 1 / h**2 + (charge**2 / r**2 + r**2) / 2, -(r[:-1] + h / 2) / np.sqrt(r[:-1] * r[1:]) / 2 / h**2
    density = np.zeros_like(r)
    for _ in range(30):
        mu, u = eigh_tridiagonal(diagonal + beta * density, beside, select="i", select_range=(0, 0))
        density += 0.6 * (u[:, 0] ** 2 / (2 * np.pi * r * h) - density)
    return mu[0] - beta * np.pi * h * np.sum(r * density**2)


def test_a_central_vortex_on_an_automatic_grid_has_the_energy_of_the_radial_equation(shared_tmp):
    case = {"model": {"trap": [1, 1], "beta": 10}, "initial": {"vortices": [[0, 0]]}}
    case["ground_state"] = {"fix_phase": True}
    run(case, output=shared_tmp / "unbroken", quiet=True)
    with stopped_when(status_has("iteration 20,")):
        run(case, output=shared_tmp / "broken", quiet=True)
    run(case, output=shared_tmp / "broken", quiet=True)
    ours, resumed = (open_run(shared_tmp / name) for name in ("unbroken", "broken"))
    assert ours.observables["energy"][0] == pytest.approx(radial_energy(10, 1), abs=5e-6)
    assert ours.observables["lz"][0] == pytest.approx(1, abs=1e-7)
    assert np.abs(ours.ground_state.psi() - resumed.ground_state.psi()).max() < 1e-9


@pytest.mark.parametrize(
    ("model", "initial"),
    [
        (Model(beta=50.0, omega=0.3), {"vortices": [[1, 0.3], [-1, 0, -1]]}),
        (Model(beta=50.0), {"psi": "tanh(x - 1) * exp(-r^2 / 4)"}),
        (Model(beta=30.0, components={"a": {}, "b": {}}), {"components": {"a": {"vortices": [[1, 0]]}}}),
    ],
    ids=["rotation", "soliton", "mixture"],
)
def test_only_the_density_changes(make_grid, whole, model, initial):
    grid = make_grid((30, 32), (10, 10))
    psi = initial_state(grid, model, **initial)
    before, energy = whole(grid, psi.stack[0]).copy(), observables(psi, model)["energy"]
    assert ground_state(psi, model, fix_phase=True, tolerance=1e-6).energy < energy - 0.01
    amplitude = whole(grid, psi.stack[0]) * np.exp(-1j * np.angle(before))
    assert np.abs(amplitude.imag).max() < 1e-12 and amplitude.real.min() > -0.1 * amplitude.real.max()


def test_a_vortex_pair_in_a_periodic_box_stays_only_with_a_fixed_phase():
    grid, model = Grid(points=(32, 30), size=(12, 12), boundary="periodic"), Model(trap=(0, 0), beta=144.0)
    psi = initial_state(grid, model, psi="1", vortices=[[-2, 0, 1], [2, 0, -1]])
    ground_state(psi, model, fix_phase=True)
    assert find_vortices(psi).positions == pytest.approx(np.array([[-2, 0], [2, 0]]), abs=0.05)
    with pytest.warns(UserWarning, match="1 vortex and 1 antivortex, but the result has no .* fix_phase=True"):
        assert ground_state(psi, model, starts=1).energy == pytest.approx(0.5)
    grid.close()


@pytest.mark.parametrize(
    ("dim", "initial"),
    [(2, {"vortices": [[3, 0]]}), (3, {"psi": "(hypot(x, y) - 1.3 + 1j * (z - 0.3)) * exp(-hypot(x, y, z)^2 / 2)"})],
    ids=["beyond the Gaussian", "ring"],
)
def test_a_lost_vortex_is_reported(make_grid, dim, initial):
    model = Model(beta=30.0)
    psi = initial_state(make_grid(*(((30, 32), (14, 14)) if dim == 2 else ((18,) * 3, (9,) * 3))), model, **initial)
    with pytest.warns(UserWarning, match="has 1 vortex, but the result has no vortex"):
        ground_state(psi, model, tolerance=1e-3)


def test_a_winding_that_another_guess_beats_is_reported():
    grid, model = Grid(points=(16, 12), size=(8, 8), repeats=["x", "y"]), Model(trap=(0, 0), beta=0.1)
    psi = initial_state(grid, model, psi="exp(2j * pi * x / 8)")
    with pytest.warns(UserWarning, match="winding number 1 along x.* initial guess 2 of 2 .* starts=1"):
        ground_state(psi, model, starts=2, tolerance=1e-5)
    grid.close()


@pytest.mark.parametrize(
    "initial",
    [{"noise": 2.0}, {"psi": "exp(2j * y - (x - 1)^2 - y^2)"}, {"psi": "(1 + 2j) * (x - 0.4) * (y - 1) * exp(-r^2)"}],
    ids=["noise", "kick", "nodes"],
)
def test_a_start_without_vortices_gets_no_warning(make_grid, initial):
    ground_state(initial_state(make_grid((30, 32), (10, 10)), GAS, **initial), GAS, tolerance=1e-3)


def test_a_fixed_phase_refuses_further_guesses():
    psi = initial_state(Grid(points=(8, 8), size=(8, 8), comm=MPI.COMM_SELF), GAS)
    with pytest.raises(InputError, match="starts: must be 1 with fix_phase"):
        ground_state(psi, GAS, fix_phase=True, starts=2)
