"""The step-size controller and the stability limit, on made-up error estimates. No field is involved."""

import dataclasses
import json
import math

import pytest

from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.spectral.box import Box
from parbec.timestepping import schemes
from parbec.timestepping.controller import ControllerState, StepSizeController
from parbec.timestepping.stability import Stability

BOX, DURATION = Box(points=(32, 32), size=(16, 16)), 10.0
HIGHEST = (math.pi / 0.5) ** 2  # the kinetic energy of the highest mode


def controller(tolerance=1e-6, order=None, every=math.inf, interaction=0.0, decay=0.0, **model):
    made = StepSizeController(Equation(Model(**model), BOX), tolerance, order, DURATION, every)
    made.state.interaction, made.state.decay = interaction, decay
    made.guess(1.0, DURATION)
    return made


def estimate(made, frequency):
    """Report the error that three steps would make on an oscillation of that frequency."""
    dt, scheme = made.state.dt, made.scheme
    error = 3 * dt * frequency * (scheme.roughness * frequency * dt) ** scheme.order
    return made.accepts(error, dt, 3 * dt, math.inf, DURATION)


def settled(made, frequency=4.0):
    for _ in range(20):
        estimate(made, frequency)
    return made


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_step_settles_where_the_error_meets_the_tolerance(order):
    made = settled(controller(order=order))
    error = made.scheme.lasting * DURATION * 4 * (made.scheme.roughness * 4 * made.state.dt) ** order
    assert 1.25**-order < error / 1e-6 < 1.15**order and made.state.limit == "tolerance"
    tighter = settled(controller(1e-6 / 3**order, order))
    assert made.state.dt / tighter.state.dt == pytest.approx(3, rel=0.3)


def test_a_tighter_tolerance_takes_a_higher_order():
    assert [settled(controller(tolerance), 1.0).scheme.order for tolerance in (0.1, 1e-6, 1e-12)] == [2, 4, 6]


def test_a_large_error_is_rejected_at_once_and_a_small_one_is_trusted_slowly():
    made = settled(controller(order=2))
    before = made.state.dt
    assert estimate(made, 4.1) and made.state.dt == before
    assert not estimate(made, 64.0) and made.state.dt == pytest.approx(before / 64, rel=0.2)
    short = made.state.dt
    assert estimate(made, 0.01) and short < made.state.dt <= 3.05 * short


def test_steps_divide_the_output_interval():
    count = 0.7 / settled(controller(every=0.7)).state.dt
    assert count > 1 and count == pytest.approx(round(count), abs=1e-9)


def test_interactions_keep_strang_splitting_below_its_first_resonance():
    free, interacting = (settled(controller(0.1, 2, interaction=each), 0.1) for each in (0, 10))
    assert interacting.state.dt * (HIGHEST + 20) < math.pi < free.state.dt * HIGHEST
    assert (interacting.state.limit, interacting.growth_rate()) == ("stability", 0)


def test_fast_loss_limits_the_backward_substeps_of_a_high_order():
    made = settled(controller(0.1, 4, decay=500, loss=1), 0.1)
    assert (made.state.dt, made.state.limit) == (2 / 500, "decay")


@pytest.mark.parametrize("error", [math.nan, math.inf, 1.0])
def test_an_error_that_no_step_cures_does_not_shrink_the_step_for_ever(error):
    made = controller()
    assert any(made.accepts(error, made.state.dt, made.state.dt, math.inf, DURATION) for _ in range(10))
    assert made.state.dt > 1e-6


def test_its_state_is_all_that_it_needs_to_go_on():
    first, second = settled(controller()), controller()
    second.state = ControllerState(**json.loads(json.dumps(dataclasses.asdict(first.state))))
    assert estimate(first, 9.0) == estimate(second, 9.0) and first.state == second.state


def test_the_stability_limit_is_that_of_weideman_and_herbst():
    assert 0.9 < Stability(BOX).limit(schemes.STRANG) * HIGHEST / math.pi < 1
    assert Stability(BOX, lightest=0.5).safe_step(2) == pytest.approx(Stability(BOX).safe_step(2) / 2)
    assert Stability(BOX, interaction=1).is_unstable(2, 0.1, duration=10)
    assert not Stability(BOX, interaction=1).is_unstable(2, 0.1, duration=1)
    assert not Stability(BOX).is_unstable(2, 0.1, duration=10)
