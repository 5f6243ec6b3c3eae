"""Potentials in arrays and files, against the formulas that they were sampled from; and absorption."""

import math

import numpy as np
import pytest
from mpi4py import MPI

from parbec import InputError, Model, evolve, ground_state, initial_state, observables
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.terms.external import External
from tests.support import foreign
from tests.support.foreign import named, written

COMM = MPI.COMM_WORLD


def ripples(x, y, *rest):
    """The last of `rest` is the time."""
    return 2 * np.sin(x + 1) * np.cos(0.7 * y) * math.prod(np.cos(0.5 * z - 1) for z in rest[:-1]) + 0.1 * x * y


def sampled(function, axes):
    return function(*np.meshgrid(*axes, indexing="ij"), 0)


def saved(folder, function, axes):
    return written(folder / "v.npz", foreign.npz, {"V": sampled(function, axes), **named(axes)})


def seen(hamiltonian, angle):
    psi, result = Wavefunction(hamiltonian.grid), np.empty(hamiltonian.grid.local_shape)
    psi.angle = angle
    hamiltonian.potential_energy(psi, result)
    return result, psi.coordinates()


def distance(first, second):
    return COMM.allreduce(np.abs(first - second).max(), MPI.MAX)


@pytest.mark.parametrize("points", [(19, 16), (11, 10, 9)])
@pytest.mark.filterwarnings("ignore::parbec.HealthWarning")
def test_an_array_or_file_on_the_grid_acts_as_its_formula(make_grid, shared_tmp, points):
    grid, states = make_grid(points, [8] * len(points)), []
    table = sampled(ripples, grid.axes)
    path = written(shared_tmp / "v.npy", np.save, table)
    shared = {"potential": table / 4, "potential_file": path, "potential_file_factor": 0.75}
    for potential in ({"potential": ripples}, {"potential": table}, {"potential_file": path}, shared):
        model = Model(beta=50, **potential)
        psi = initial_state(grid, model, state="thomas-fermi")
        evolve(psi, model, until=0.03, dt=0.01)
        states.append((psi.values, observables(psi, model)["energy_potential"]))
    for values, energy in states[1:]:
        assert distance(values, states[0][0]) < 1e-12 and energy == pytest.approx(states[0][1], abs=1e-12)


def test_the_ground_state_in_an_array(make_grid):
    grid = make_grid((24, 22), (12, 12))
    model = Model(trap=(0, 0), potential=sampled(lambda x, y, t: ((x - 0.5) ** 2 + y**2) / 2, grid.axes))
    assert ground_state(initial_state(grid, model), model, tolerance=1e-6).energy == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_file_on_another_mesh_turns_with_the_frame(make_grid, shared_tmp, dim):
    grid = make_grid((23, 20, 7)[:dim], (10, 9, 6)[:dim])
    axes = [np.linspace(-7, 7.2, 150), np.linspace(-7, 7, 141), np.linspace(-3, 3, 31)][:dim]
    hamiltonian = Hamiltonian(grid, Model(trap=[0] * dim, potential_file=saved(shared_tmp, ripples, axes)))
    for angle in (0, 0.05, 0.11, -0.11, 0.8, 0.9, 2.5, 0):
        result, coordinates = seen(hamiltonian, angle)
        assert distance(result, ripples(*coordinates, 0)) < 1e-9
    if COMM.size > 2 and dim == 2:
        assert len(hamiltonian.equation[External].tables[0][1].table._columns) < 0.5 * 150 * 141


@pytest.mark.parametrize(("order", "dt"), [(2, 0.02), (4, 0.1)])
def test_turning_keeps_the_order_of_the_scheme(make_grid, shared_tmp, order, dt):
    grid = make_grid((24, 24), (12, 12))
    path = saved(shared_tmp, ripples, [np.linspace(-9, 9, 181)] * 2)

    def final(dt, order, **potential):
        psi = initial_state(grid, Model())
        evolve(psi, Model(omega=0.9, **potential), until=0.2, dt=dt, order=order)
        return psi.values

    exact = final(0.02, 6, potential=ripples)
    coarse, fine = (distance(final(step, order, potential_file=path), exact) for step in (dt, dt / 2))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.3)


def test_a_wall_casts_no_trough_and_the_rim_is_tame(make_grid, shared_tmp):
    grid = make_grid((61, 58), (12, 12))
    path = saved(shared_tmp, lambda x, y, t: 1e6 * (np.hypot(x, y) > 4), [np.linspace(-6, 6, 40)] * 2)
    hamiltonian = Hamiltonian(grid, Model(trap=(0, 0), potential_file=path))
    for angle in (0, 0.7):
        result, coordinates = seen(hamiltonian, angle)
        radius = np.hypot(*coordinates)
        assert result.min() >= 0 and result.max() <= 1e6
        assert not result[radius < 3.5].any() and np.all(result[radius > 4.5] == 1e6)


def test_a_periodic_potential_wraps_round(make_grid, shared_tmp):
    grid, nodes = make_grid((23, 20), (2 * math.pi,) * 2, "periodic"), np.arange(48) * math.pi / 24 - math.pi
    path = saved(shared_tmp, lambda x, y, t: np.sin(x) * np.cos(y + 1), [nodes] * 2)
    result, (x, y) = seen(Hamiltonian(grid, Model(trap=(0, 0), potential_file=path)), 0)
    assert distance(result, np.sin(x) * np.cos(y + 1)) < 1e-9


TABLE = np.ones((8, 8))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"potential": lambda x, y, t: TABLE}, "potential: must be worked out from the arrays x, y"),
        ({"potential": lambda x, y, t: x + y + t * TABLE}, "potential: .*stored table"),
        ({"potential": lambda x, y, t: TABLE if t > 0.01 else x}, "potential: .*stored table"),
        ({"potential": lambda x, y: x}, "potential: .*and the time t"),
        ({"potential": lambda x, y, t: -5j * (x > 1)}, "potential: must be real.*absorption"),
        ({"potential": "1j * x"}, "potential: must be real"),
        ({"potential": 1j * TABLE}, "potential: must be real"),
        ({"potential": np.inf * TABLE}, "potential: .*not finite"),
        ({"potential": TABLE[:4]}, "potential: .*whole grid"),
        ({"potential": object()}, "potential: must be a formula"),
        ({"potential_file": "absent.npy"}, "potential_file: .*not a file"),
        ({"potential_file_axes": "yx"}, "potential_file_axes: .*none is given"),
        ({"absorption": "x - 3"}, "absorption: .*above zero"),
        ({"absorption": TABLE}, "absorption: must be a formula"),
    ],
)
def test_what_cannot_be_used_is_refused_on_every_rank(make_grid, settings, message):
    with pytest.raises(InputError, match=f"^{message}"):
        evolve(initial_state(make_grid((8, 8), (8, 8)), Model()), Model(**settings), until=0.02, dt=0.01)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.filterwarnings("ignore::parbec.HealthWarning")
def test_absorption_follows_the_exact_decay_of_a_gaussian(make_grid, dim):
    """A rate g x^2 makes the squared trap frequency along x complex, 1 - i g, and a Gaussian stays one."""
    grid, rate, until = make_grid((28, 12, 6)[:dim], (12, 8, 6)[:dim]), 0.8, 0.2
    psi = initial_state(grid, Model())
    evolve(psi, Model(absorption=f"{rate} * x^2"), until=until, dt=0.01)
    w = np.sqrt(1 - 1j * rate)
    u, slope = np.cos(w * until) + 1j / w * np.sin(w * until), 1j * np.cos(w * until) - w * np.sin(w * until)
    assert psi.mass() == pytest.approx(1 / abs(u) / math.sqrt((slope / u).imag), rel=1e-5)


def test_absorption_turns_with_the_frame(make_grid):
    grid = make_grid((24, 24), (12, 12))
    psi = initial_state(grid, Model(), psi="exp(-((x - 2)^2 + y^2))")
    psi.angle = math.pi  # so the cloud is at x = -2
    evolve(psi, Model(absorption="30 * (x < 0)"), until=0.01, dt=0.01)
    assert psi.mass() == pytest.approx(math.exp(-0.3), rel=1e-4)
