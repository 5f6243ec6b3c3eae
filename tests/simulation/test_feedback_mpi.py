"""Ramps that read what a callback sets, against a chain of calls with constant parameters."""

import itertools

import pytest

from parbec import Callback, InputError, Model, evolve, initial_state, observables

STATE = "(1 + 0.3 * x) * exp(-x^2 / 2 - y^2)"


@pytest.fixture
def psi(make_grid):
    return initial_state(make_grid((32, 32), (12, 11)), Model(), psi=STATE)


@pytest.mark.parametrize("steps", [{"dt": 0.005}, {"tolerance": 1e-7}])
def test_a_callback_may_set_omega(psi, steps):
    chained, control = psi.copy(), {"omega": 0.5}
    for n in range(4):
        evolve(chained, Model(trap=(1, 1.5), omega=0.5 - 0.2 * n), until=0.05 * (n + 1), **steps)
    model = Model(trap=(1, 1.5), omega=lambda t: control["omega"])
    brake = Callback(lambda psi: control.update(omega=0.5 - 4 * psi.t), every=0.05)
    evolve(psi, model, until=0.2, callbacks=[brake], **steps)
    assert psi.angle == pytest.approx(0.04, abs=1e-12)
    assert observables(psi, model)["lz"] == pytest.approx(observables(chained, model)["lz"], abs=1e-7)


def test_a_step_ends_at_a_jump_that_a_callback_has_set(psi):
    stated, control = psi.copy(), {"off": 1.0}
    evolve(stated, Model(beta="3 * (t < 0.0713)"), until=0.1, dt=0.01)
    switch = Callback(lambda psi: control.update(off=0.0713 if psi.t else 1.0), every=0.05)
    evolve(psi, Model(beta=lambda t: 3.0 * (t < control["off"])), until=0.1, dt=0.01, callbacks=[switch])
    assert abs(psi.values - stated.values).max() < 1e-9


def test_a_ramp_that_is_no_function_of_time_is_refused(psi):
    calls = itertools.count()
    for ramp in (lambda t: 1e-3 * next(calls), lambda t: 0.5 - psi.t):
        with pytest.raises(InputError, match=r"omega: must be a pure function of t.*Callback"):
            evolve(psi, Model(omega=ramp), until=0.1, dt=0.01)
