"""Breakpoints: the times at which steps must end, since the model has a discontinuity or a short pulse there."""

import bisect
import functools
import math

from parbec.formula import discontinuities
from parbec.model.equation import Equation

_STEPS_AHEAD = 256


class Breakpoints:
    """Those for steps of length `dt`. They are found many steps ahead, so that asking in every step costs nothing."""

    def __init__(self, equation: Equation, dt: float, until: float) -> None:
        self._equation, self.dt, self.until = equation, dt, until
        self._in_stretch = functools.lru_cache(maxsize=4)(self._search)

    def between(self, start: float, end: float) -> list[float]:
        """The breakpoints strictly between two times, in order."""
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
        times = self._equation.breakpoints(first, min(end + self.dt, self.until), self.dt)
        return [t for t in times if start <= t < end]


class SparseBreakpoints(Breakpoints):
    """Those for steps that sample the model more often than Simpson's rule, and so pass up to `joined` at once.

    Such steps may be long, so a Python function is also sampled as finely as it is for no step in particular.
    """

    def __init__(self, equation: Equation, dt: float, until: float, joined: int) -> None:
        super().__init__(equation, dt, until)
        self.joined = joined

    def _search(self, index: int) -> list[float]:
        start, end = (n * _STEPS_AHEAD * self.dt for n in (index, index + 1))
        jumps = self._equation.breakpoints(start - self.dt * bool(index), min(end + self.dt, self.until))
        times, kept, shortest = super()._search(index), list[float](), math.inf
        for before, t, after in zip([-math.inf, *times], times, [*times[1:], math.inf], strict=False):
            shortest = min(shortest, t - before, after - t)
            if not kept or after - kept[-1] > (self.joined + 0.01) * shortest:
                kept.append(t)
                shortest = math.inf
        kept += [t for t in jumps if start <= t < end]
        return discontinuities.merged(kept, -math.inf, math.inf, "", limit=len(kept))
