"""Formulas: their values against plain Python, their refusals, and fuzzing."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parbec.core.errors import InputError
from parbec.formula import FUNCTIONS, Formula

seeded = settings(max_examples=300, derandomize=True, database=None, deadline=None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 1", -8),
        ("2^3^2", 512),
        ("2 * x**-1", 2 / 3),
        ("1/2", 0.5),
        ("(x + 1j*y) * conj(x + 1j*y)", 25),
        ("atan2(y, x)", math.atan2(4, 3)),
        ("where(x < y, 1, 2) + (x >= 3) - (y <= 3)", 2),
        ("min(x, y) + max(x, y) % 3", 4),
        ("log(e) + cos(pi)", 0),
        ("x\n  \N{MINUS SIGN} y", -1),
        ("x \N{EN DASH} y", -1),
        ("erf(x / 4) + erfc(1) + sech(y)", math.erf(0.75) + math.erfc(1) + 1 / math.cosh(4)),
        ("heaviside(x) + heaviside(-x) + heaviside(x - 3)", 1.5),
        ("hypot(x, y) + hypot(x, y, 12) + r", 23),
        ("floor(-x / 2) + 10 * ceil(x / 2) + 100 * round(x / 4) + mod(y, x) + log10(100)", 121),
        ("50 * (-1 < x <= 3 < y) + (0 < y < x)", 50),
        ("(x > 1 and y > 5) + 2 * (x > 1 or y > 1) + 4 * (not x > 5)", 6),
        ("((x > 1) & (y > 1)) + ((x > 5) | (y > 1)) + (x > 1 && y > 5)", 2),
        ("np.exp(x) + x.^2 .* y + 2.*x", math.exp(3) + 42),
        ("max(x,y,0) + min(x, y, 0, 5) + (1 if x < y else 2)", 5),
        ("9**9**9**9", math.inf),
        ("9" * 1000, math.inf),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(text, expected):
    assert Formula(text, "xy")(3.0, 4.0) == pytest.approx(expected)


def test_scales_and_factor():
    formula = Formula("x + t^2", "xyt", scales=[2, 2, 3], factor=10)
    assert formula(1.0, 0.0, 1.0) == 110
    assert formula.used == {"x", "t"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2x", "2*x"),
        ("0,5 * x", "0.5, not 0,5"),
        ("exp(-0,5 * x)", "0.5, not 0,5"),
        ("i * x", "1j"),
        ("X", "did you mean x"),
        ("z", "unknown name z"),
        ("Exp(x)", "did you mean exp"),
        ("x.real", "something other than"),
        ("open(x)", "unknown function open"),
        ("x[0]", "'['"),
        ("x\u00b2", "not allowed"),
        ("x == 1", "use a range"),
        ("atan(y,x)", "write atan2(y, x)"),
        ("max(x,0,5)", "0.5, not 0,5"),
        ("50 * (x > 1) and y > 1", "50 * (x > 1 and y > 1)"),
        ("where(x < 1, 0, inf)", "finite height"),
        ("disorder.npy", "potential_file"),
        ("|x|", "abs(x)"),
        ("x(y + 1)", "x*(...)"),
        ("(0 < " * 9 + "x" + " < 1)" * 9, "limit of 8"),
        ("1j % 2", "complex"),
        ("x+" * 1000 + "x", "limit is 2000"),
        ("(" * 51 + "x" + ")" * 51, "limit of 50"),
        ("-" * 1900 + "x", "limit of 200"),
        ("x^" * 900 + "x", "limit of 200"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_key_and_the_cause(text, cause):
    with pytest.raises(InputError) as caught:
        Formula(text, "xy", "model.potential")(1.0, 2.0)
    assert caught.value.key == "model.potential"
    assert cause in caught.value.problem


def _combined(parts):
    binary = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
    unary = {"-": np.negative, "sin": np.sin, "abs": np.abs, "tanh": np.tanh}
    return st.builds(
        lambda sign, a, b: (f"({a[0]}) {sign} ({b[0]})", binary[sign](a[1], b[1])),
        st.sampled_from([*binary]),
        parts,
        parts,
    ) | st.builds(lambda name, a: (f"{name}({a[0]})", unary[name](a[1])), st.sampled_from([*unary]), parts)


@seeded
@given(st.recursive(st.sampled_from([("x", 0.7), ("y", -1.3), ("2", 2.0), ("1e-3", 1e-3), ("pi", math.pi)]), _combined))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_random_formulas_give_the_value_they_were_built_from(built):
    text, value = built
    np.testing.assert_allclose(Formula(text, "xy")(0.7, -1.3), value, rtol=1e-12)


_ATOMS = st.sampled_from(["x", "y", "0", "1j", "2", "1e999", "0x1F", "1_0", "True", "None", "...", "()", "9**9**9"])
_SIGNS = st.sampled_from(["+", "-", "*", "/", "//", "%", "^", "<", ">=", "==", "<<", ",", " and ", " if 1 else ", " "])
_NEARLY_VALID = st.recursive(
    _ATOMS,
    lambda parts: (
        st.builds("({}{}{})".format, parts, _SIGNS, parts)
        | st.builds("{}({})".format, st.sampled_from([*FUNCTIONS]), st.lists(parts, max_size=3).map(",".join))
    ),
    max_leaves=5,
)


@seeded
@given(_NEARLY_VALID | st.text() | st.text("xy019.ej+-*/^(),<= "))
def test_any_text_gives_numbers_or_a_one_line_message(text):
    try:
        result = Formula(text, "xy", "key")(np.array([-1.0, 0.0, 2.0]), 0.5)
    except InputError as error:
        assert str(error).startswith("key: the formula") and str(error).isprintable()
    else:
        assert np.asarray(result).dtype.kind in "fc" and np.shape(result) in [(), (3,)]
