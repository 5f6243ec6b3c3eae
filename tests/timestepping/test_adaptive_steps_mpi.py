import json
import math
import re

import numpy as np
import pytest
from mpi4py import MPI

from parbec import (
    Callback,
    Component,
    Grid,
    HealthWarning,
    InputError,
    Model,
    ParbecError,
    Wavefunction,
    evolve,
    initial_state,
)
from parbec.core import messages
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.frame import Frame
from parbec.simulation.periodic import UserCallback
from parbec.simulation.simulation import Simulation
from parbec.timestepping import schemes
from parbec.timestepping.adaptive_steps import AdaptiveSteps
from parbec.timestepping.integrator import FixedSteps
from parbec.timestepping.stepper import Stepper
from parbec.timestepping.task import DynamicsTask
from tests.support import plain
from tests.support.interrupting import run_to_a_pause


def distance(first, second):
    difference = first.stack - second.stack
    return math.sqrt(first.grid.overlap(difference, difference))


def gaussian(x, y, *rest):
    return np.exp(-((x - 0.5) ** 2 + y**2 + sum(z**2 for z in rest)) / 2)


def steps_of(psi, model, dt=None, **settings):
    hamiltonian = Hamiltonian(psi.grid, model)
    return FixedSteps(psi, hamiltonian, dt=dt, **settings) if dt else AdaptiveSteps(psi, hamiltonian, **settings)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_a_swinging_ideal_gas_meets_the_tolerance(make_grid, make_state, tolerance):
    grid, t = make_grid((45, 44), (16, 16), "periodic"), 7.0
    psi, (x, y) = make_state(grid, gaussian), grid.local_axes()
    evolve(psi, Model(), until=t, tolerance=tolerance)
    place, speed = 0.5 * math.cos(t), -0.5 * math.sin(t)
    exact = np.exp(-((x - place) ** 2 + y**2) / 2 + 1j * (speed * (x - place / 2) - t)) / math.sqrt(math.pi)
    error = math.sqrt(grid.integrate(np.abs(psi.values - exact) ** 2))
    assert tolerance / 100 < error < 10 * tolerance


@pytest.mark.parametrize(
    "additions",
    [
        {"omega": "0.5*sin(t)", "trap": (1, "1 + t/3"), "eta": -2},
        {"potential": "9*exp(-((t - 0.7)/0.04)**2 - x**2 - y**2)"},
        {"beta": "5 + 25*(t > 0.6)"},
        {"trap": (1, lambda t: 1 + 3 * (0.701 < t < 0.705))},
        {"components": {"a": Component(share=0.7), "b": Component(share=0.3, mass_ratio=1.2)}, "rabi": 3},
    ],
)
@pytest.mark.slow
def test_the_step_follows_the_model(make_grid, additions):
    grid, model = make_grid((33, 32), (12, 12), "periodic"), Model(**{"beta": 5} | additions)
    adaptive, fixed = (initial_state(grid, model) for _ in range(2))
    steps_of(adaptive, model, until=1.2).run()
    steps_of(fixed, model, until=1.2, dt=0.02, order=6).run()
    assert 1e-9 < distance(adaptive, fixed) < 1e-5


@pytest.mark.parametrize("index", [0, 1])
def test_the_long_schemes_have_order_4(make_grid, make_state, index):
    grid = make_grid((25, 24), (11, 11), "periodic")
    hamiltonian = Hamiltonian(grid, Model(omega=0.7, trap=(1, "1.2 + 0.4*sin(9*t)"), beta="10 + 3*t", eta=-3))
    scheme = schemes.suited_to(hamiltonian.equation, 4)[index]
    stepper, states = Stepper(hamiltonian, Frame(hamiltonian.equation.omega, 0, 0)), []
    for count in (8, 16, 32):
        states.append(make_state(grid, gaussian))
        stepper.advance(states[-1], scheme, [(0.2 * n / count, 0.2 / count) for n in range(count)])
    assert np.log2(distance(*states[:2]) / distance(*states[1:])) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("order", [4, 6])
def test_high_orders_follow_loss_absorption_and_damping(make_grid, make_state, whole, order):
    grid = make_grid((33, 32), (12, 12), "periodic")
    x, y = plain.mesh(grid)

    def rate(t, field):
        density = np.abs(field) ** 2
        action = plain.of_laplacian(grid, lambda k2: k2 / 2, field) + ((x**2 + y**2) / 2 + 5 * density) * field
        mu = np.vdot(field, action).real / density.sum()
        decay = (4 + 9 * t) * density**2 + 1 + np.tanh(x - 2)
        return -1j * action - 0.02 * (action - mu * field) - decay / 2 * field

    psi = make_state(grid, gaussian)
    expected = plain.runge_kutta(rate, whole(grid, psi.values), 0.3, 200)
    model = Model(beta=5, loss="4 + 9*t", absorption="1 + tanh(x - 2)", damping=0.02)
    steps = steps_of(psi, model, until=0.3, tolerance=1e-7, order=order)
    steps.run()
    assert np.linalg.norm(whole(grid, psi.values) - expected) * math.sqrt(grid.cell_volume) < 1e-6
    assert steps.dt > 0.01  # order 2 would need a tenth of that


def test_fast_absorption_is_not_undone_at_length(make_grid, make_state):
    grid, model = make_grid((33, 32), (14, 14), "periodic"), Model(absorption="2000*max(abs(x) - 6, 0)**2")
    adaptive, fixed = (make_state(grid, gaussian) for _ in range(2))
    steps_of(adaptive, model, until=0.5, tolerance=1e-5).run()
    steps_of(fixed, model, until=0.5, dt=1e-3).run()
    assert distance(adaptive, fixed) < 1e-4


def test_a_loose_tolerance_does_not_excite_the_highest_modes(make_grid, make_state):
    """A uniform gas with a faint ripple: its steps hardly err, until a resonance has grown out of rounding errors."""
    grid, model = make_grid((32, 5), (8, 5), "periodic"), Model(trap=(0, 0), beta=200)
    states = [make_state(grid, lambda x, y: 1 + 1e-4 * np.cos(np.pi * x / 4)) for _ in range(2)]
    steps = steps_of(states[0], model, until=15, tolerance=1e-2, order=2)
    steps.run()
    steps_of(states[1], model, until=15, dt=2 * steps.dt).run()
    adaptive, doubled = (psi.peak_density() * 40 - 1 for psi in states)
    assert adaptive < 3e-4
    assert doubled > 0.1


@pytest.mark.parametrize(
    "additions", [{"trap": (1, "1 + (t > 0.5) + exp(-(20*t - 17)**2)", 1), "eta": -3}, {"loss": "30*t"}]
)
def test_pauses_and_ranks_change_nothing(make_grid, make_state, whole, additions):
    model, size = Model(**{"omega": 0.4, "beta": 10} | additions), {"points": (13, 12, 9), "size": (8, 8, 6)}

    def begun(psi, stored=None):
        simulation = Simulation(psi, [DynamicsTask(model, 0.0, until=1, tolerance=1e-5)])
        simulation.add(UserCallback(simulation, Callback(lambda psi: None, every=0.4), 0))
        if stored:
            simulation.resume("dynamics.1", json.loads(stored), {})
        return simulation

    alone, grid = Grid(**size, comm=MPI.COMM_SELF), make_grid(*size.values())
    straight, paused, said, again = make_state(alone), make_state(grid), [], []
    with messages.redirected(say=said.append, warn=said.append):
        begun(straight).run()
    stored, pauses = None, 0
    with messages.redirected(say=again.append, warn=again.append):
        while stored := run_to_a_pause(begun(paused, stored)):
            pauses += 1
    assert pauses > 4
    assert again == said and any("order" in line for line in said)
    assert np.abs(whole(grid, paused.values) - straight.values).max() < 1e-12
    alone.close()


def test_a_finer_grid_gets_a_new_step_and_a_later_end_keeps_the_budget(make_grid, make_state):
    psi, model = make_state(make_grid((16, 17), (9, 9), "periodic"), gaussian), Model(beta=40)
    first = steps_of(psi, model, until=40, tolerance=0.1, order=2)
    first.run(lambda: first.reached > 0.2)
    finer = psi.grid.resized((96, 96), (9, 9))
    psi.regrid(finer)
    second = steps_of(psi, model, until=50, tolerance=0.1, order=2)
    second.restore(first.state(), {})
    highest = (math.pi * 96 / 9) ** 2
    assert first.dt * highest > math.pi > second.dt * highest
    assert second.state()["budget"] == 40
    finer.close()


def test_choices_are_few_and_steps_land_on_output_times(make_grid, make_state):
    psi, said, seen = make_state(make_grid((33, 32), (13, 13), "periodic"), gaussian), [], []
    callbacks = [Callback(lambda psi: seen.append(psi.t), every=0.7)]
    with messages.redirected(say=said.append):
        evolve(psi, Model(beta=2), until=8, tolerance=1e-4, callbacks=callbacks)
    assert seen == [round(0.7 * n, 1) for n in range(12)] + [8]
    assert 1 <= len(said) <= 4 and all(re.match(r"At t = \S+: order \d with dt = ", line) for line in said)


def test_the_cure_for_an_adaptive_step_is_the_tolerance(make_grid, make_state):
    psi = make_state(make_grid((33, 32), (13, 13), "periodic"), gaussian)
    with pytest.warns(HealthWarning, match=r"lower the tolerance\. Try tolerance=") as caught:
        evolve(psi, Model(trap=(1.5, 1)), until=2, tolerance=0.1, order=2)
    assert "dt=" not in str(caught[0].message)


def test_a_field_that_is_zero_stays_so(make_grid):
    psi = Wavefunction(make_grid((8, 9), (6, 6)))
    with np.errstate(all="ignore"):
        steps_of(psi, Model(loss=1), until=1).run()
    assert (psi.t, psi.mass()) == (1, 0)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"dt": 0.1, "tolerance": 1e-3}, "tolerance"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": 1e-15}, "tolerance"),
        ({"tolerance": 3}, "tolerance"),
        ({"order": 3}, "order"),
    ],
)
def test_bad_arguments_are_named(make_grid, make_state, settings, key):
    with pytest.raises(InputError) as caught:
        evolve(make_state(make_grid((8, 9), (6, 6))), Model(), until=1, **settings)
    assert caught.value.key == key


def test_nan_is_reported_and_not_chased_with_ever_shorter_steps(make_grid, make_state):
    psi = make_state(make_grid((8, 9), (6, 6)))
    with pytest.raises(ParbecError, match="NaN"), np.errstate(all="ignore"):
        steps_of(psi, Model(potential="sqrt(3 - x - t)"), until=3).run()
