"""Ground states against published values, exact solutions, and the equation itself in plain NumPy."""

import math

import numpy as np
import pytest
from mpi4py import MPI

from parbec import Grid, InputError, Model, ParbecError, find_vortices, ground_state, initial_state, observables
from parbec.groundstate.ground_state_task import GroundStateTask
from parbec.groundstate.minimiser import EnergyMinimiser
from parbec.model.hamiltonian import Hamiltonian
from tests.support import plain

TOWNES = -5.85045  # the beta below which a 2D cloud collapses


def relaxed(grid, model, start=None, **settings):
    psi = initial_state(grid, model, psi=start)
    return psi, ground_state(psi, model, **settings)


def plain_residual(grid, field, model):
    """With a trap, rotation and the contact term; and mu. Odd sizes leave no doubt about L_z of the highest mode."""
    trap = sum((gamma * x) ** 2 for gamma, x in zip(model.trap or [1] * grid.dim, plain.mesh(grid), strict=True)) / 2
    action = plain.of_laplacian(grid, lambda k2: k2 / 2, field) - model.omega * plain.lz(grid, field)
    action += (trap + model.beta * np.abs(field) ** 2) * field
    mu = np.vdot(field, action).real * grid.cell_volume
    return np.linalg.norm(action - mu * field) * math.sqrt(grid.cell_volume), mu


@pytest.mark.parametrize(
    ("points", "size", "boundary", "energy", "mu"),
    [
        ((81, 80), (16, 16), "dirichlet", 5.462457921846, 8.0688836),
        ((81, 80), (16, 16), "periodic", 5.462457921846, 8.0688836),
        ((47, 45, 44), (12.5, 12.5, 12.5), "dirichlet", 3.562388156892, 4.7349616),
    ],
)
def test_published_energies_at_beta_200(make_grid, points, size, boundary, energy, mu):
    _, found = relaxed(make_grid(points, size, boundary), Model(beta=200))
    assert found.energy == pytest.approx(energy, abs=1e-9)
    assert found.mu == pytest.approx(mu, abs=1e-7)


@pytest.mark.slow
def test_dipolar_reference(make_grid):
    model = Model(trap=(0.5, 1, 1.5), kappa=332.4918, lambda_=441.2167)
    psi, found = relaxed(make_grid((56, 40, 48), (21, 11, 12)), model)
    widths = [observables(psi, model)[f"width_{axis}"] for axis in "xyz"]
    expected = [4.339193, 5.81729, 2.06685, 0.87112, 1.20211]
    assert [found.energy, found.mu, *widths] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "omega", "points", "lowest"), [(100, 0.8, 80, 3.1903711), (500, 0.5, 112, 8.0196707)])
def test_the_lowest_known_lattice_is_found_unaided(make_grid, beta, omega, points, lowest):
    _, found = relaxed(make_grid((points, points), (19, 19)), Model(beta=beta, omega=omega))
    assert found.energy == pytest.approx(lowest, abs=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_ideal_gas_in_a_turning_unequal_trap_has_the_exact_energy(make_grid, dim):
    trap, omega = (1.0, 1.5, 2.0)[:dim], 0.6
    grid = make_grid((41, 38, 27)[:dim], (14, 12, 9)[:dim])
    _, found = relaxed(grid, Model(trap=trap, omega=omega), starts=1)
    mean, half_gap = (trap[0] ** 2 + trap[1] ** 2) / 2, (trap[0] ** 2 - trap[1] ** 2) / 2
    splitting = math.sqrt(half_gap**2 + 4 * omega**2 * mean)
    modes = [math.sqrt(mean + omega**2 + sign * splitting) for sign in (1, -1)]
    assert found.energy == pytest.approx(sum([*modes, *trap[2:]]) / 2, abs=1e-9)


@pytest.mark.parametrize(("boundary", "energy"), [("dirichlet", math.pi**2 / 2 * (1 / 9 + 1 / 4)), ("periodic", 0)])
def test_ideal_gas_without_a_trap_fills_the_box(make_grid, boundary, energy):
    _, found = relaxed(make_grid((17, 14), (3, 2), boundary), Model(trap=(0, 0)))
    assert found.energy == pytest.approx(energy, abs=1e-12)


@pytest.mark.parametrize("boundary", ["dirichlet", "periodic"])
@pytest.mark.parametrize("omega", [0.7, -0.7])
def test_the_reported_residual_is_that_of_the_equation(make_grid, whole, boundary, omega):
    grid, model = make_grid((53, 49), (14, 13), boundary), Model(beta=40.0, omega=omega, trap=(1.0, 1.1))
    psi, found = relaxed(grid, model, tolerance=1e-6, starts=2)
    residual, mu = plain_residual(grid, whole(grid, psi.values), model)
    assert residual <= 1e-6
    assert (found.residual, found.mu) == pytest.approx((residual, mu), abs=1e-10)
    assert set(find_vortices(psi).charges) == {np.sign(omega)}


def test_a_lattice_in_a_round_trap_converges_on_a_mesh_that_pins_it(make_grid, whole):
    grid, model = make_grid((49, 49), (16, 16)), Model(beta=100.0, omega=0.8)
    psi, _ = relaxed(grid, model, starts=2, max_iterations=3000)
    assert plain_residual(grid, whole(grid, psi.values), model)[0] < 1.01e-9


@pytest.mark.parametrize(("points", "omega"), [((37, 34), 0.7), ((37, 34), 0.0), ((21, 18, 10), 0.7)])
@pytest.mark.coarse
def test_seeded_starts_do_not_depend_on_the_ranks(make_grid, whole, points, omega):
    size, model = (13, 12, 6)[: len(points)], Model(beta=60.0, omega=omega, trap=(1.0, 1.1, 2.0)[: len(points)])
    shared, alone = make_grid(points, size), Grid(points=points, size=size, comm=MPI.COMM_SELF)
    (psi, found), (expected, serial) = (relaxed(grid, model, starts=3, seed=5) for grid in (shared, alone))
    assert found.energy == pytest.approx(serial.energy, abs=1e-12)
    assert np.abs(whole(shared, psi.density()) - expected.density()).max() < 1e-7


def test_a_self_bound_droplet_needs_no_trap(make_grid):
    model = Model(trap=(0, 0, 0), beta=-250.0, lhy=700.0)
    psi, found = relaxed(make_grid((41, 40, 39), (15, 15, 15)), model, tolerance=1e-8)
    row = observables(psi, model)
    assert found.mu < found.energy < 0
    # The energy is stationary under a change of scale, which the walls of a box would upset.
    assert 2 * row["energy_kinetic"] + 3 * row["energy_contact"] + 4.5 * row["energy_lhy"] == pytest.approx(0, abs=1e-4)


@pytest.mark.slow
def test_an_attractive_cloud_just_short_of_collapse_is_found(make_grid):
    model = Model(beta=0.95 * TOWNES)
    psi, _ = relaxed(make_grid((97, 96), (10, 10)), model)
    row = observables(psi, model)
    assert row["energy_kinetic"] + row["energy_contact"] == pytest.approx(row["energy_trap"], abs=1e-6)


def test_a_weakly_attractive_periodic_gas_stays_uniform(make_grid):
    _, found = relaxed(make_grid((17, 16), (2, 2), "periodic"), Model(trap=(0, 0), beta=-1.0), "2 + cos(pi * x)")
    assert found.energy == pytest.approx(-1 / 8, abs=1e-12)


@pytest.mark.slow
def test_a_metastable_cloud_is_not_pushed_over_its_barrier(make_grid):
    model = Model(beta=4 * math.pi * -0.5)  # it collapses at -0.575
    psi, _ = relaxed(make_grid((45, 44, 43), (9, 9, 9)), model, tolerance=1e-7)
    row = observables(psi, model)
    assert 2 * row["energy_kinetic"] + 3 * row["energy_contact"] == pytest.approx(2 * row["energy_trap"], abs=1e-4)


@pytest.mark.parametrize(
    ("points", "model"),
    [
        ((65, 63), Model(beta=1.05 * TOWNES)),
        ((64, 64), Model(beta=1.02 * TOWNES)),
        ((128, 128), Model(beta=1.002 * TOWNES)),
        ((33, 32), Model(beta=-50.0, omega=0.5)),
        ((25, 24, 23), Model(beta=4 * math.pi * -0.65)),
        ((25, 24, 23), Model(kappa=20.0, lambda_=200.0)),
    ],
)
@pytest.mark.parametrize("tolerance", [1e-9, 1e-2])
def test_a_collapse_is_no_ground_state(make_grid, points, model, tolerance):
    with pytest.raises(ParbecError, match="collapsed"):
        relaxed(make_grid(points, [10] * len(points)), model, tolerance=tolerance)


@pytest.mark.parametrize(
    "settings",
    [{"max_iterations": 5}, {"max_iterations": 5, "starts": 3}, {"max_iterations": 400, "tolerance": 1e-17}],
)
@pytest.mark.slow
def test_an_unconverged_state_is_no_ground_state(make_grid, settings):
    with pytest.raises(ParbecError, match=f"not converged: after {settings['max_iterations']} iterations"):
        relaxed(make_grid((33, 32), (14, 14)), Model(beta=100.0), **settings)


def test_rotation_faster_than_the_trap_needs_a_steeper_potential(make_grid):
    grid = make_grid((41, 40), (10, 10))
    with pytest.raises(InputError, match=r"omega: 1\.1 is not below"):
        relaxed(grid, Model(beta=10.0, omega=-1.1, trap=(1.0, 2.0)))
    psi, _ = relaxed(grid, Model(beta=10.0, omega=1.1, potential="(x**2 + y**2)**2 / 20"), tolerance=1e-6, starts=2)
    assert len(find_vortices(psi).charges) > 0


@pytest.mark.parametrize(("key", "value"), [("tolerance", 0), ("max_iterations", 0), ("starts", 1.5), ("seed", -1)])
def test_bad_settings_are_named(make_grid, key, value):
    with pytest.raises(InputError, match=f"^{key}: "):
        relaxed(make_grid((8, 8), (8, 8)), Model(), **{key: value})


def towards(points, size):
    """A grid adaptation in two steps: first to the box, and then to the points."""

    def adapt(now):
        psi = now.psi
        grid = psi.grid
        assert now.hamiltonian.grid is grid
        if grid.size != size:
            return grid.resized(grid.points, size)
        return None if grid.points == points else grid.resized(points)

    return adapt


@pytest.mark.parametrize("starts", [1, 2])
def test_a_search_ends_on_the_grid_that_adaptation_asks_for(make_grid, starts):
    grid, model = make_grid((24, 25), (9, 9)), Model(beta=200)
    psi = initial_state(grid, model)
    search = EnergyMinimiser(
        psi, Hamiltonian(grid, model), GroundStateTask(model, 0.0, starts=starts), towards((81, 80), (16, 16))
    )
    search.run()
    assert (psi.grid.points, psi.grid.size, search.hamiltonian.grid) == ((81, 80), (16, 16), psi.grid)
    assert search.result.energy == pytest.approx(5.462457921846, abs=1e-9)


def test_adaptation_saves_a_narrow_cloud_that_seems_to_collapse(make_grid):
    grid, model = make_grid((20, 21), (10, 10)), Model(beta=0.95 * TOWNES)
    with pytest.raises(ParbecError, match="collapsed"):
        relaxed(grid, model)
    psi = initial_state(grid, model)
    EnergyMinimiser(psi, Hamiltonian(grid, model), GroundStateTask(model, 0.0), towards((97, 96), (10, 10))).run()
    row = observables(psi, model)
    assert row["energy_kinetic"] + row["energy_contact"] == pytest.approx(row["energy_trap"], abs=1e-6)
