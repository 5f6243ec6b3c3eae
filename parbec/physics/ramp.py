"""Parameters that depend on time, and their discontinuities."""

from collections.abc import Iterable

import numpy as np

from parbec.core import messages, values
from parbec.core.errors import InputError
from parbec.formula import Formula, discontinuities
from parbec.physics.parameters import Parameter
from parbec.physics.spatial import Spatial

_DEFAULT_STEP = 2**-7


class Ramp:
    """A parameter as a function of time: a number, a formula in t, or a Python function."""

    def __init__(self, value: Parameter, key: str) -> None:
        self.key = key
        self.function = Formula(value, ["t"], key) if isinstance(value, str) else value
        self.steady = not callable(self.function) or (isinstance(self.function, Formula) and not self.function.used)
        self.is_formula = isinstance(self.function, Formula)
        self.is_python = not (self.steady or self.is_formula)
        self._value = self._evaluate(0.0)
        if self.is_python and self._evaluate(0.0) != self._value:
            raise self.impure(0.0)
        self.absent = self.steady and self._value == 0

    def __call__(self, t: float) -> float:
        return self._value if self.steady else self._evaluate(t)

    def impure(self, t: float) -> InputError:
        """The error for a Python function that has given two values for the time `t`."""
        return InputError(
            f"must be a pure function of t, but gave two different values {messages.at(t)}; draw random numbers "
            "beforehand and, for feedback, measure psi in a Callback that sets a value which the function reads",
            self.key,
        )

    def _evaluate(self, t: float) -> float:
        if not callable(self.function):
            return values.number(self.function, self.key)
        result = np.asarray(self.function(t))
        if result.size != 1 or result.dtype.kind not in "biufc":
            raise InputError(f"must give one number, not {values.shown(result.tolist())}, {messages.at(t)}", self.key)
        value = result.item()
        if isinstance(value, complex) or not abs(value) <= values.LARGEST:
            raise InputError(f"must be real and finite, but is {value:g} {messages.at(t)}", self.key)
        return float(value)


def discontinuities_of(parameters: Iterable[Ramp | Spatial], start: float, end: float, dt: float | None) -> list[float]:
    """The times of the parameters' jumps and kinks. Formulas are analysed, and Python functions are sampled."""
    times: list[float] = []
    for parameter in parameters:
        function = parameter.function
        if isinstance(function, Formula):
            jumps = discontinuities.discontinuity_times(function, start - (dt or 0), end + (dt or 0))
            times += jumps + (discontinuities.refinement_times(function, start, end, dt, jumps) if dt else [])
        else:
            sample = parameter.probe if isinstance(parameter, Spatial) else parameter
            interval = (dt or _DEFAULT_STEP) / discontinuities.SAMPLES_PER_STEP
            times += discontinuities.sampled_breakpoints(sample, start, end, interval)
    return times
