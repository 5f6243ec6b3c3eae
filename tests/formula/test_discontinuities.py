"""The times at which steps must end, against times and areas that are known exactly."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parbec.formula import FUNCTIONS, Formula
from parbec.formula.bounds import bounds
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.spectral.box import Box

PLANE = Box(points=(8, 8), size=(4, 4))

seeded = settings(max_examples=200, derandomize=True, database=None, deadline=None)
CREST = math.asin(0.99999) / 10


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x * (t < 0.01)", [0.01]),
        ("x * (t <= 0.01) * (t > 0) * (t < 1)", [0.01]),
        ("x * (0.021 < t < 0.023 and x > 0)", [0.021, 0.023]),
        ("where(abs(t - 0.5) < 1e-8, x, y)", [0.5 - 1e-8, 0.5, 0.5 + 1e-8]),
        ("x * (t % 0.4 < 1e-5)", [1e-5, 0.4, 0.40001, 0.8, 0.80001]),
        ("heaviside(sin(10 * t) - 0.99999)", [CREST, math.pi / 10 - CREST, math.pi / 5 + CREST, 0.3 * math.pi - CREST]),
        ("(x - min(1, max(0, (t - 0.2) / 0.3)))^2", [0.2, 0.5]),
        ("floor(3 * t) + sign(t^2 - 0.5)", [1 / 3, 2 / 3, math.sqrt(0.5)]),
        ("real(exp(3j * t)) > 0", [math.pi / 6]),
        ("sin(t) * (x > t) + abs(x)", []),
    ],
)
def test_discontinuities_however_the_run_is_cut(formula, expected):
    for key in ("potential", "absorption"):
        times = Equation(Model(**{key: formula}), PLANE).breakpoints
        assert times(0, 1) == pytest.approx(expected, abs=3e-15)
    assert times(0, 0.0217) + times(0.0217, 0.6123) + times(0.6123, 1) == times(0, 1)


def test_laboratory_units_and_ramps():
    model = Model(beta=Formula("t > 3", "t", scales=[2.5]), omega="min(t, 2)", switching_times=[0.7, 9])
    assert Equation(model, PLANE).breakpoints(0, 5) == [0.7, 1.2, 2]


@pytest.mark.parametrize(
    "model",
    [Model(beta=lambda t: 5 * t * t + (0.021 < t < 0.023)), Model(potential=lambda x, y, t: x * (0.021 < t < 0.023))],
)
def test_the_jumps_of_python_functions_are_sampled(model):
    assert Equation(model, PLANE).breakpoints(0, 1, 0.01) == pytest.approx([0.021, 0.023], abs=1e-16)
    assert Equation(Model(beta=lambda t: math.sin(30 * t)), PLANE).breakpoints(0, 1, 0.01) == []


@pytest.mark.parametrize(
    ("formula", "area"),
    [
        ("exp(-((t - 0.4321) / 1e-5)^2)", 1e-5 * math.sqrt(math.pi)),
        ("sech((t - 0.5) / 1e-4)^2", 2e-4),
        ("tanh((t - 0.3021) / 1e-5) - tanh((t - 0.3042) / 1e-5)", 0.0042),
        ("1 / (1 + ((t - 0.5) / 1e-4)^2)", 2e-4 * math.atan(5000)),
        ("exp(-((t % 0.25 - 0.1234) / 1e-4)^2)", 4e-4 * math.sqrt(math.pi)),
        ("sin(200 * pi * t)^2", 0.5),
    ],
)
def test_simpsons_rule_on_the_refined_steps_gives_a_short_pulse_its_area(formula, area):
    assert stepped_area(formula) == pytest.approx(area, rel=3e-5)


@pytest.mark.parametrize("width", [0.001, 0.002, 0.005, 0.01, 0.02])
@pytest.mark.parametrize("centre", [0.42, 0.4231, 0.425])
def test_so_it_does_for_a_python_function_that_the_samples_see(centre, width):
    bell = stepped_area(lambda t: math.exp(-(((t - centre) / width) ** 2)))
    assert bell == pytest.approx(width * math.sqrt(math.pi), rel=2e-4)
    assert stepped_area(lambda t: max(0, 1 - abs(t - centre) / width)) == pytest.approx(width, rel=2e-4)


def stepped_area(ramp):
    model = Equation(Model(omega=ramp), PLANE)
    steps = itertools.pairwise(sorted({*np.linspace(0, 1, 101), *model.breakpoints(0, 1, 0.01)}))
    return sum((b - a) / 6 * (model.omega(a) + 4 * model.omega((a + b) / 2) + model.omega(b)) for a, b in steps)


def test_a_slow_ramp_refines_no_step():
    model = Model(beta="tanh((t - 2) / 0.5) + exp(-t^2) + sin(5 * t) / (1 + t)")
    assert Equation(model, PLANE).breakpoints(0, 10, 0.02) == []


def _applied(parts):
    def call(name, *arguments):
        return f"{name}({', '.join(arguments[: FUNCTIONS[name][1]])})"

    signs = st.sampled_from(["+", "-", "*", "/", "^", "<"])
    return st.builds(call, st.sampled_from([*FUNCTIONS]), parts, parts, parts) | st.builds(
        "({} {} {})".format, parts, signs, parts
    )


@seeded
@given(
    st.recursive(st.sampled_from(["t", "(3 * t - 1)", "2", "(-0.7)", "3"]), _applied, max_leaves=5),
    st.floats(-4, 4),
    st.sampled_from([0.01, 0.7, 5]),
)
def test_bounds_hold_every_value(text, start, length):
    formula, t = Formula(text, "t"), np.linspace(start, start + length, 101)
    with np.errstate(all="ignore"):
        least, greatest = bounds(formula.tree, t[0], t[-1])
        if all(np.isfinite(node({"t": t})).all() for node in formula.tree.walk()):
            slack = 1e-9 * (1 + np.abs(formula(t)))
            assert not np.any((formula(t) < least - slack) | (formula(t) > greatest + slack))
