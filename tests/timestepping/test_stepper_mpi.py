import itertools
import json

import numpy as np
import pytest

from parbec import Callback, InputError, Model, ParbecError, Term, evolve, observables
from parbec.core import arrays
from parbec.parallel import layout
from parbec.simulation.periodic import UserCallback
from parbec.simulation.simulation import Simulation
from parbec.timestepping.task import DynamicsTask
from tests.support import plain
from tests.support.interrupting import run_to_a_pause

BOUNDARIES = ["dirichlet", "periodic"]


def distance(first, second):
    return np.sqrt(first.grid.integrate(np.abs(first.values - second.values) ** 2))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("points", [(13, 10, 7), (9, 14)])
@pytest.mark.parametrize(("omega", "steps", "tile"), [(0.0, 2, 16384), (-0.8, 3, 50), (1e-10, 1, 300), (7.0, 4, 50)])
@pytest.mark.parametrize(("eta", "solver"), [(0, "dirichlet"), (-9, "dirichlet"), (-9, "periodic")])
@pytest.mark.coarse
def test_strang_steps_match_plain_numpy(
    make_grid, make_state, whole, monkeypatch, boundary, points, omega, steps, tile, eta, solver
):
    monkeypatch.setattr(arrays, "TILE_POINTS", tile)
    monkeypatch.setattr(layout, "MESSAGE_POINTS", 1)
    dim, dt, axis = len(points), 0.05, np.array([1, 2, 2]) / 3
    grid = make_grid(points, (6, 5, 4)[:dim], boundary)
    trap = (1.0, 1.3, 0.6)[:dim]

    def stirrer(x, y, *rest):
        return np.sin(rest[-1] + x) * y + rest[0]

    psi = make_state(grid)
    expected, mesh = whole(grid, psi.values), plain.mesh(grid)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    for start in dt * np.arange(steps):
        expected = plain.of_laplacian(grid, lambda k2: np.exp(-0.25j * dt * k2), expected)
        density = np.abs(expected) ** 2
        phase, matrix = dt * 20 * density, np.zeros((dim, dim))
        for t, weight in zip(start + dt * (nodes + 1) / 2, dt * weights / 2, strict=True):
            phase += weight * sum((g * x) ** 2 for g, x in zip(trap, plain.eulerian(mesh, omega * t), strict=True)) / 2
            m = plain.eulerian(axis, -omega * t)[:dim]
            matrix += weight * eta * (np.outer(m, m) - (dim == 2) * axis[2] ** 2 * np.eye(dim))
        for t, weight in ((start, 1), (start + dt / 2, 4), (start + dt, 1)):
            phase += dt * weight / 6 * stirrer(*plain.eulerian(mesh, omega * t), t)
        expected *= np.exp(-1j * (phase + getattr(plain, f"{solver}_dipoles")(grid, density, matrix)))
        expected = plain.of_laplacian(grid, lambda k2: np.exp(-0.25j * dt * k2), expected)

    model = Model(omega=omega, trap=trap, potential=stirrer, beta=20, eta=eta, dipole_axis=axis, dipole_solver=solver)
    evolve(psi, model, until=steps * dt, dt=dt)
    assert np.abs(whole(grid, psi.values) - expected).max() < 1e-13


@pytest.mark.coarse
def test_every_rank_grid_gives_the_same_state(make_grid, make_state, whole):
    size, results = make_grid((4, 4), (1, 1)).comm.size, []
    for ranks in [(p, size // p) for p in range(1, size + 1) if size % p == 0] * (2 if size == 1 else 1):
        grid = make_grid((11, 9, 5), (7, 7, 5), ranks=ranks)
        psi = make_state(grid)
        evolve(psi, Model(omega=0.5, kappa=20, lambda_=8, dipole_axis=(1, 2, 3)), until=0.03, dt=0.01)
        evolve(psi, Model(omega=0.5, kappa=20, trap=(1, 2, 3)), until=0.07, dt=0.01)
        results.append(whole(grid, psi.eulerian()))
    assert np.abs(np.array(results) - results[0]).max() < 1e-13


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.slow
@pytest.mark.coarse
def test_mass_holds_over_1000_steps(make_grid, make_state, boundary):
    psi = make_state(make_grid((15, 14, 9), (9, 9, 7), boundary))
    evolve(psi, Model(omega=0.7, trap=(1, 1.2, 1.5), kappa=30, lambda_=12, dipole_axis=(1, 2, 2)), until=5, dt=0.005)
    assert abs(psi.mass() - 1) < 1e-11


@pytest.mark.parametrize("points", [(40, 39, 30), (41, 39)])
@pytest.mark.parametrize(("order", "steps"), [(2, 8), pytest.param(4, 24, marks=pytest.mark.slow), (6, 6)])
def test_order_holds_when_everything_turns(make_grid, make_state, points, order, steps):
    """The changes are fast so that even at order 6 the error stands well above rounding.

    The potential is a function, since a formula that fast would have its longest steps halved.
    """
    grid = make_grid(points, (13, 13, 10.5)[: len(points)])
    model = Model(
        omega="0.7 + 1.5*sin(20*t)",
        trap=(1, "1.2 + 0.4*sin(25*t)", 1.5)[: grid.dim],
        potential=lambda x, y, *rest: 4 * np.sin(40 * rest[-1]) * np.exp(-((x - 1) ** 2 + y**2) / 3),
        beta="10 + 3*t",
        eta=-5,
        dipole_axis=("cos(15*t)", 1, 1),
    )
    states = [make_state(grid) for _ in range(3)]
    for psi, count in zip(states, (steps, 2 * steps, 4 * steps), strict=True):
        evolve(psi, model, until=0.2, dt=0.2 / count, order=order)
    coarse, fine = itertools.starmap(distance, itertools.pairwise(states))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("ramp", ["0.9*sin(2*t)", "min(3*t, 0.8)"])
@pytest.mark.slow
def test_ramp_of_omega_matches_the_equation_with_its_rotation_term(make_grid, make_state, whole, ramp):
    grid = make_grid((81, 80), (18, 18), "periodic")
    psi, (x, y) = make_state(grid), plain.mesh(grid)

    def rate(t, field):
        omega = 0.9 * np.sin(2 * t) if "sin" in ramp else min(3 * t, 0.8)
        local = (x**2 + (1.3 * y) ** 2) / 2 + 5 * np.abs(field) ** 2
        return -1j * (
            plain.of_laplacian(grid, lambda k2: k2 / 2, field) + local * field - omega * plain.lz(grid, field)
        )

    expected = plain.runge_kutta(rate, whole(grid, psi.values), 0.8, 600)
    evolve(psi, Model(omega=ramp, trap=(1, 1.3), beta=5), until=0.8, dt=0.8 / 60, order=4)
    assert np.abs(whole(grid, psi.eulerian()) - expected).max() < 1e-7


def test_loss_follows_its_rate_law(make_grid, make_state):
    uniform = make_state(make_grid((5, 6, 7), (1, 1, 2), "periodic"), lambda *_: 1)
    evolve(uniform, Model(trap=(0, 0, 0), beta=3, loss=4), until=1, dt=0.1)
    assert uniform.mass() == pytest.approx((1 + 2 * 4 * 0.5**2) ** -0.5, abs=1e-13)

    psi, samples = make_state(make_grid((25, 24, 17), (10, 10, 8))), []
    record = Callback(lambda psi: samples.append((psi.mass(), psi.grid.integrate(psi.density() ** 3))), every=0.002)
    evolve(psi, Model(omega=0.5, beta=10, loss=50), until=0.1, dt=0.002, callbacks=[record])
    mass, cubes = np.transpose(samples)
    assert 1 - mass[-1] > 0.01
    assert 1 - mass[-1] == pytest.approx(50 * np.trapezoid(cubes, dx=0.002), rel=1e-5)


def test_damping_and_loss_match_direct_integration_to_second_order(make_grid, make_state, whole):
    grid = make_grid((57, 56), (15, 15), "periodic")
    x, y = plain.mesh(grid)

    def rate(_, field):
        density = np.abs(field) ** 2
        action = plain.of_laplacian(grid, lambda k2: k2 / 2, field) - 0.6 * plain.lz(grid, field)
        action += ((x**2 + (1.2 * y) ** 2) / 2 + 5 * density) * field
        mu = np.vdot(field, action).real / density.sum()
        return -1j * action - 0.3 * (action - mu * field) - 4 / 2 * density**2 * field

    expected, errors = plain.runge_kutta(rate, whole(grid, make_state(grid).values), 0.3, 150), []
    for dt in (0.01, 0.005):
        psi = make_state(grid)
        evolve(psi, Model(omega=0.6, trap=(1, 1.2), beta=5, loss=4, damping=0.3), until=0.3, dt=dt)
        errors.append(np.abs(whole(grid, psi.eulerian()) - expected).max())
    assert errors[1] < 1e-5
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


@pytest.mark.slow
def test_damping_relaxes_to_the_rotating_ground_state(make_grid, make_state):
    """Without interaction the ground state in an anisotropic rotating trap is known exactly."""
    grid, omega, trap = make_grid((25, 24, 17), (11, 11, 9)), 0.5, np.array([1.0, 1.4, 1.0])
    model, psi = Model(omega=omega, trap=trap, damping=1.0), make_state(grid)
    evolve(psi, model, until=20, dt=0.02)
    squares = trap[:2] ** 2
    split = np.sqrt(np.diff(squares)[0] ** 2 / 4 + 2 * omega**2 * squares.sum())
    modes = np.sqrt(squares.mean() + omega**2 + np.array([split, -split]))
    row = observables(psi, model)
    assert row["energy"] == pytest.approx((modes.sum() + trap[2]) / 2, abs=1e-6)
    assert row["mass"] == pytest.approx(1, abs=1e-12)


@pytest.mark.coarse
def test_users_term_acts_as_the_built_in_ones(make_grid, make_state):
    class Mine(Term):
        name = "mine"

        def potential(self, psi):
            return 7 * psi.density() + np.sin(psi.t) * psi.coordinates()[0]

    grid = make_grid((13, 12, 9), (8, 8, 6))
    mine, built_in = make_state(grid), make_state(grid)
    evolve(mine, Model(omega=0.5, terms=[Mine()]), until=0.3, dt=0.1, order=4)
    evolve(built_in, Model(omega=0.5, beta=7, potential="sin(t)*x"), until=0.3, dt=0.1, order=4)
    assert distance(mine, built_in) < 1e-13


@pytest.mark.parametrize(
    ("order", "additions"), [(2, {}), (4, {"eta": -3}), (6, {"omega": "sin(t)"}), (2, {"damping": 0.1, "loss": "9*t"})]
)
@pytest.mark.coarse
def test_steps_land_on_output_times_and_a_pause_changes_nothing(make_grid, make_state, order, additions):
    grid, model = make_grid((11, 10, 7), (8, 8, 6)), Model(**{"omega": 0.4, "trap": (1, 2, 1), "beta": 10} | additions)
    straight, paused, seen, again = make_state(grid), make_state(grid), [], []
    settings = {"until": 0.37, "dt": 0.03, "order": order}
    evolve(straight, model, **settings, callbacks=[Callback(lambda psi: seen.append(psi.t), every=0.1)])
    assert seen == [0, 0.1, 0.2, 0.3, 0.37]

    stored, pauses = None, 0
    while pauses == 0 or stored:
        simulation = Simulation(paused, [DynamicsTask(model, 0.0, **settings)])
        simulation.add(UserCallback(simulation, Callback(lambda psi: again.append(psi.t), every=0.1), 0))
        if stored:
            simulation.resume("dynamics.1", json.loads(stored), {})
        stored, pauses = run_to_a_pause(simulation), pauses + 1
    assert (again, pauses) == (seen, 15)
    assert distance(straight, paused) < 1e-13


@pytest.mark.coarse
def test_a_callback_on_one_rank_ends_the_evolution(make_grid, make_state):
    psi = make_state(make_grid((8, 9), (6, 6)))
    stop = Callback(lambda psi: psi.t > 0.15 and psi.grid.comm.rank == 0, every=0.1)
    evolve(psi, Model(), until=1, dt=0.05, callbacks=[stop])
    assert psi.t == 0.2


@pytest.mark.coarse
def test_nan_stops_all_ranks_within_a_few_steps(make_grid, make_state):
    psi = make_state(make_grid((8, 9, 7), (6, 6, 6)))
    with pytest.raises(ParbecError, match="NaN"):
        evolve(psi, Model(potential=lambda x, y, z, t: np.where(x + t > 3, np.nan, 0)), until=1000, dt=0.1)
    assert psi.t < 0.8


@pytest.mark.parametrize(
    ("settings", "key"), [({"order": 3}, "order"), ({"order": 4}, "order"), ({"dt": 0}, "dt"), ({"until": -1}, "until")]
)
def test_bad_arguments_are_named(make_grid, make_state, settings, key):
    with pytest.raises(InputError) as caught:
        evolve(make_state(make_grid((8, 9), (6, 6))), Model(loss=1), **{"until": 1, "dt": 0.1} | settings)
    assert caught.value.key == key
