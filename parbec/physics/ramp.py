"""Parameters that depend on time, and their discontinuities."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from parbec.core import messages, values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.formula import Formula, discontinuities
from parbec.physics.parameters import Parameter
from parbec.physics.spatial import Spatial

_DEFAULT_STEP = 2**-7
_LISTS = (list, tuple, np.ndarray)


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


class Matrix:
    """A symmetric matrix of ramps, with a row for each of `count` components. One value may stand for all."""

    def __init__(self, value: Any, key: str, count: int, ramp: Callable[[Any, str], Ramp]) -> None:
        self._key, self._count = key, count
        rows = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(rows, list | tuple):
            self._ramps = [ramp(rows, key)] * count**2
        elif len(rows) == count and all(isinstance(row, _LISTS) and len(row) == count for row in rows):
            self._ramps = [ramp(entry, key) for row in rows for entry in row]
        else:
            wanted = f"or {count} lists of {count}, one for each component" if count > 1 else "for one component"
            raise InputError(f"must be one value, {wanted}; not {values.shown(rows)}", key)
        self.steady = all(entry.steady for entry in self._ramps)
        self._value = self._evaluate(0.0)

    def __call__(self, t: float) -> Array:
        return self._value if self.steady else self._evaluate(t)

    def _evaluate(self, t: float) -> Array:
        matrix = np.array([ramp(t) for ramp in self._ramps]).reshape(self._count, self._count)
        if self._count > 1 and (unequal := np.abs(matrix - matrix.T) > 1e-12 * np.abs(matrix)).any():
            row, column = np.argwhere(unequal)[0] + 1
            problem = f"must be symmetric, but row {row}, column {column} differs from row {column}, column {row}"
            raise InputError(problem + f" {messages.at(t)}" * bool(t), self._key)
        return matrix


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
