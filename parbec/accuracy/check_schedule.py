"""How many steps may pass before the next look at a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

# By order: the steps among which a look, with the break in the stepping that it needs, costs about 2%.
STEPS = {2: 160, 4: 30, 6: 16}
_DRIVEN = 1.5  # under a ramp a look costs this much more
# On a grid of n times this many points, a look takes so little time that the first may come after n steps. In the long
# run, though, the smallest grids get fewer looks, since there Python's overhead counts.
_POINTS_A_STEP = 2048
_SWING = 0.5  # nor need they come before the cloud's own motion has advanced by this phase
_CHANGE = 0.3  # of the logarithm of the kinetic energy, from one look at an attractive cloud to the next
_FREE_SWITCHES = 8


@dataclass
class Pace:
    began: float
    t: float | None = None  # of the last look
    kinetic: float = 0.0  # at the last look
    switches: int = 0  # that have had a look

    def steps(
        self,
        row: Mapping[str, float],
        attraction: float,
        frequency: float,
        dt: float,
        order: int,
        points: int,
        driven: bool,
    ) -> int:
        """Small grids get more looks early on, so that a short run is seen too. So does a cloud that may collapse."""
        usual = STEPS[order] * (_DRIVEN if driven else 1) * (1 + min(_POINTS_A_STEP / points, 1))
        early = max(8, points / _POINTS_A_STEP, _SWING / (frequency * dt))
        steps = min(usual, max(early, (row["t"] - self.began) / dt / 3))
        if attraction:
            # Attraction takes a time of about its inverse to act. A cloud that is seen to keep its size gets longer.
            time = _CHANGE / attraction
            if self.t is not None and self.kinetic and row["energy_kinetic"]:
                change = abs(math.log(row["energy_kinetic"] / self.kinetic))
                time = max(time, (row["t"] - self.t) * _CHANGE / max(change, _CHANGE / 4))
            steps = min(steps, max(4, time / dt))
        self.t, self.kinetic = row["t"], row["energy_kinetic"]
        return round(steps + 1e-3)  # the excess keeps rounding errors from deciding a tie

    def at_switch(self, start: float, end: float, switches: list[float]) -> float:
        """Where to end a stretch that holds `switches`: at the first, unless they come too thick to afford that."""
        self.switches += bool(switches)
        affordable = switches and (self.switches <= _FREE_SWITCHES or switches[0] > (start + end) / 2)
        return switches[0] if affordable else end
