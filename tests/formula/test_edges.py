"""A time or a point that lies on the edge of a condition does so in any units."""

import numpy as np
import pytest

from parbec.formula import Formula


@pytest.mark.parametrize(("operator", "on_the_edge"), [("<", 0), ("<=", 1), (">", 0), (">=", 1)])
@pytest.mark.parametrize("edge", [0.1, -2.7])
def test_round_off_does_not_decide_a_condition(operator, on_the_edge, edge):
    for unit in np.geomspace(1e-3, 1e3, 40):
        formula = Formula(f"x {operator} {edge}", ["x"], scales=[unit])
        assert formula(edge / unit) == on_the_edge
        assert formula((edge + 1e-12) / unit) == (">" in operator)
        assert formula((edge - 1e-12) / unit) == ("<" in operator)
