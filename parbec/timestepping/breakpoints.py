"""The times at which a model switches, found a stretch ahead so that asking in every step costs nothing."""

import bisect
import functools
import math

from parbec.formula import discontinuities
from parbec.model.equation import Equation

_STEPS_AHEAD = 256


class Breakpoints:
    def __init__(self, equation: Equation, dt: float, until: float) -> None:
        self._equation, self.dt, self.until = equation, dt, until
        self._in_stretch = functools.lru_cache(maxsize=4)(self._search)

    def between(self, start: float, end: float) -> list[float]:
        """Those strictly between the two, in order."""
        length = _STEPS_AHEAD * self.dt
        found: list[float] = []
        for index in range(math.floor(start / length), math.floor(end / length) + 1):
            times = self._in_stretch(index)
            found += times[bisect.bisect_right(times, start) : bisect.bisect_left(times, end)]
        return found

    def _search(self, index: int) -> list[float]:
        """The stretches are anchored at t = 0, so a resumed run finds the same times. None is sought past `until`."""
        start, end = (n * _STEPS_AHEAD * self.dt for n in (index, index + 1))
        first = start - self.dt if index else start
        times = self._equation.switching_times(first, min(end + self.dt, self.until), self.dt)
        return [t for t in times if start <= t < end]


class SparseBreakpoints(Breakpoints):
    """For steps that sample the model more often than Simpson's rule, so that up to `joined` cuts may serve as one.

    Such steps may be long, so a Python function is also sampled as finely as it is for no step in particular.
    """

    def __init__(self, equation: Equation, dt: float, until: float, joined: int) -> None:
        super().__init__(equation, dt, until)
        self.joined = joined

    def _search(self, index: int) -> list[float]:
        start, end = (n * _STEPS_AHEAD * self.dt for n in (index, index + 1))
        firm = self._equation.switching_times(start - self.dt * bool(index), min(end + self.dt, self.until))
        times, kept, shortest = super()._search(index), list[float](), math.inf
        for before, t, after in zip([-math.inf, *times], times, [*times[1:], math.inf], strict=False):
            shortest = min(shortest, t - before, after - t)
            if not kept or after - kept[-1] > (self.joined + 0.01) * shortest:
                kept.append(t)
                shortest = math.inf
        return discontinuities.merged(
            [*kept, *(t for t in firm if start <= t < end)], -math.inf, math.inf, "", limit=2**62
        )
