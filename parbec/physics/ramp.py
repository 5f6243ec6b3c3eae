"""Parameters that depend on time, and the times at which they switch."""

from collections.abc import Callable, Iterable

import numpy as np

from parbec.basics import values
from parbec.basics.errors import InputError
from parbec.formula import Formula, switching
from parbec.physics.spatial import Spatial

Parameter = float | str | Callable[[float], float]

_USUAL_STEP = 2**-7


class Derived:
    """A function of other ramps, which therefore has no switching times of its own."""

    def __init__(self, function: Callable[[float], float]) -> None:
        self._function = function

    def __call__(self, t: float) -> float:
        return self._function(t)


class Ramp:
    """A parameter as a function of time: a number, a formula in t, or a Python function."""

    def __init__(self, value: Parameter, key: str) -> None:
        self.key = key
        self.function = Formula(value, ["t"], key) if isinstance(value, str) else value
        self.steady = not callable(self.function) or (isinstance(self.function, Formula) and not self.function.used)
        self._value = self._evaluate(0.0)
        self.absent = self.steady and self._value == 0

    def __call__(self, t: float) -> float:
        return self._value if self.steady else self._evaluate(t)

    def _evaluate(self, t: float) -> float:
        if not callable(self.function):
            return values.number(self.function, self.key)
        result = np.asarray(self.function(t))
        if result.size != 1 or result.dtype.kind not in "biufc":
            raise InputError(f"must give one number, not {values.shown(result.tolist())}, at t = {t:g}", self.key)
        value = result.item()
        if isinstance(value, complex) or not abs(value) <= values.LARGEST:
            raise InputError(f"must be real and finite, but is {value:g} at t = {t:g}", self.key)
        return float(value)


def switching_times(parameters: Iterable[Ramp | Spatial], start: float, end: float, dt: float | None) -> list[float]:
    """A formula's are read off it. A Python function can only be sampled."""
    times: list[float] = []
    for parameter in parameters:
        function = parameter.function
        if isinstance(function, Formula):
            jumps = switching.switches(function, start - (dt or 0), end + (dt or 0))
            times += jumps + (switching.cuts(function, start, end, dt, jumps) if dt else [])
        elif not isinstance(function, Derived):
            sample = parameter.probe if isinstance(parameter, Spatial) else parameter
            times += switching.sampled_jumps(sample, start, end, (dt or _USUAL_STEP) / switching.SAMPLES_PER_STEP)
    return times
