"""Breakpoints: the times at which steps must end, since the model has a discontinuity or a short pulse there."""

import bisect
import functools
import math

from parbec.formula import discontinuities
from parbec.model.equation import Equation

_STEPS_AHEAD = 256


class Breakpoints:
    """The breakpoints for steps of length `dt`. They are found many steps ahead, so asking in each step costs nothing.

    Adaptive steps sample the model more often than Simpson's rule, and so may pass up to `joined` of those that a
    smooth pulse makes. They may be long, so a Python function is also sampled as finely as for no step in particular.
    """

    def __init__(self, equation: Equation, dt: float, until: float, joined: int = 0) -> None:
        self._equation, self.dt, self.until, self.joined = equation, dt, until, joined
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
        first, last = start - self.dt * bool(index), min(end + self.dt, self.until)
        times = [t for t in self._equation.breakpoints(first, last, self.dt) if start <= t < end]
        if not self.joined:
            return times
        kept, shortest = list[float](), math.inf
        for before, t, after in zip([-math.inf, *times], times, [*times[1:], math.inf], strict=False):
            shortest = min(shortest, t - before, after - t)
            if not kept or after - kept[-1] > (self.joined + 0.01) * shortest:
                kept.append(t)
                shortest = math.inf
        kept += [t for t in self._equation.breakpoints(first, last) if start <= t < end]
        return discontinuities.merged(kept, -math.inf, math.inf, "", limit=len(kept))
