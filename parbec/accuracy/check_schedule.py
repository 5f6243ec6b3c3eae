"""The schedule of the error monitor: how many steps may pass before its next check."""

import math
from dataclasses import dataclass

from parbec.diagnostics.indicators import Indicators

# By order: the steps among which a check, with the break in the stepping that it needs, costs about 2%.
STEPS = {2: 160, 4: 30, 6: 16}
_DRIVEN = 1.5  # with parameters that depend on time, a check costs this much more
# On a grid of n times this many points, a check takes so little time that the first may come after n steps. In the long
# run, though, the smallest grids get fewer checks, since there Python's overhead counts.
_POINTS_A_STEP = 2048
_PHASE = 0.5  # nor need they come before the lowest collective mode has advanced by this phase
_CHANGE = 0.3  # of the logarithm of the kinetic energy, from one check of an attractive cloud to the next
_FREE_BREAKPOINTS = 8


@dataclass
class CheckSchedule:
    """Its fields are stored in checkpoints. It never reads the clock, so an interruption changes no verdict."""

    began: float
    t: float | None = None  # of the last check
    kinetic: float = 0.0  # at the last check
    breakpoints: int = 0  # that have had a check
    intervals: int = 0  # that have begun

    @property
    def wants_aliasing(self) -> bool:
        """Whether the check that ends this interval also measures aliasing, which costs as much again."""
        return self.intervals < 3 or self.intervals % 4 == 0

    def steps(self, now: Indicators, dt: float, order: int, mind_collapse: bool, until: float = math.inf) -> int:
        """The steps to the next check. Small grids get more checks early on, so that a short run is seen too."""
        t, kinetic, points = now.psi.t, now.row["energy_kinetic"], math.prod(now.grid.points)
        usual = STEPS[order] * (_DRIVEN if now.equation.may_change else 1) * (1 + min(_POINTS_A_STEP / points, 1))
        early = max(8, points / _POINTS_A_STEP, _PHASE / (now.frequency * dt))
        steps = min(usual, max(early, (t - self.began) / dt / 3))
        # The drift swings with the cloud, so the only check of a short run could fall on its zero.
        steps = min(steps, max(2, 2 * _PHASE / (now.frequency * dt), (until - self.began) / dt / 3))
        if mind_collapse and now.attraction:
            # Attraction takes a time of about its inverse to act. A cloud that is seen to keep its size gets longer.
            time = _CHANGE / now.attraction
            if self.t is not None and self.kinetic and kinetic:
                time = max(time, (t - self.t) * _CHANGE / max(abs(math.log(kinetic / self.kinetic)), _CHANGE / 4))
            steps = min(steps, max(4, time / dt))
        self.t, self.kinetic, self.intervals = t, kinetic, self.intervals + 1
        return round(steps + 1e-3)  # the excess keeps round-off from deciding a tie

    def end_of_interval(self, start: float, end: float, breakpoints: list[float]) -> float:
        """The first of the `breakpoints` in an interval, unless they come too often to afford a check at each."""
        self.breakpoints += bool(breakpoints)
        affordable = breakpoints and (self.breakpoints <= _FREE_BREAKPOINTS or breakpoints[0] > (start + end) / 2)
        return breakpoints[0] if affordable else end
