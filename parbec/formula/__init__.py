"""Formulas typed by users: parsed, checked against a list of names and operations, never run as Python."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parbec.formula.parsing import Parser
from parbec.formula.tree import FUNCTIONS, Expr

__all__ = ["FUNCTIONS", "Formula"]


class Formula:
    """A function of `variables`, called with them in that order, on numbers or NumPy arrays.

    It returns `factor * f(scales[0] * variables[0], ...)`, which is how laboratory units enter. `names` maps further
    names, or variables that are to be replaced, to the trees that they stand for. Errors name `key`. `used` is the set
    of the variables that occur in the formula.
    """

    def __init__(
        self,
        text: str,
        variables: Sequence[str],
        key: str = "",
        scales: Sequence[float] = (),
        factor: float = 1.0,
        names: Mapping[str, Expr] | None = None,
    ) -> None:
        self.text, self.variables, self.key = text, tuple(variables), key
        scaled = {name: Expr(name).times(scale) for name, scale in zip(variables, scales, strict=False)}
        self._parser = Parser(text, self.variables, key, {**scaled, **(names or {})})
        self.tree = self._parser.tree().times(factor)
        self.used = self.tree.variables

    def __call__(self, *values: Any) -> Any:
        with np.errstate(all="ignore"):  # callers check the result, and can say where it is not finite
            try:
                return self.tree(dict(zip(self.variables, values, strict=True)))
            except TypeError:
                problem = "gives a complex number to a function of real ones, such as atan2, floor or %"
                raise self._parser.error(f"{problem}; take real() or abs() first") from None

    def times(self, factor: float) -> "Formula":
        """A copy that is multiplied by `factor`."""
        scaled = copy.copy(self)
        scaled.tree = self.tree.times(factor)
        return scaled

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"
