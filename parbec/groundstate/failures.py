"""The ways in which an energy minimisation fails, and their cures: a collapse, and a stall."""

import math
from dataclasses import dataclass

from parbec.core import messages
from parbec.core.errors import ParbecError
from parbec.diagnostics.indicators import Indicators
from parbec.model.collapse import collapse_cure

_LEAST_PATIENCE, _SHARE_OF_THE_LIMIT = 1000, 0.05  # iterations without progress, and their share of max_iterations
_ENERGY_STEP = 1e-11  # as a share of the kinetic and interaction energy: a smaller fall is no progress


@dataclass
class StallDetector:
    """Counts the iterations since the residual last halved or the energy fell. All fields are stored in checkpoints."""

    energy: float = 1e300  # at the last progress; JSON has no infinity
    residual: float = 1e300
    least_residual: float = 1e300
    waited: int = 0

    def record(self, energy: float, residual: float, energy_scale: float) -> None:
        """Take note of an iteration."""
        self.least_residual, self.waited = min(self.least_residual, residual), self.waited + 1
        if residual < self.residual / 2 or energy < self.energy - _ENERGY_STEP * energy_scale:
            self.energy, self.residual, self.waited = energy, residual, 0

    def has_stalled(self, max_iterations: int) -> bool:
        return self.waited >= max(_LEAST_PATIENCE, _SHARE_OF_THE_LIMIT * max_iterations)

    def advice(self) -> str:
        """The cause of a stall, and a tolerance that has been reached."""
        reached = messages.spell({"ground_state.tolerance": 10.0 ** math.ceil(math.log10(2 * self.least_residual))})
        return (
            f"neither it nor the energy has fallen in the last {self.waited}; rounding errors do this, and so does a "
            f"very soft mode, such as a symmetry that only a coarse grid breaks; accept the state with {reached}"
            f" (to wait longer, raise max_iterations above {round(self.waited / _SHARE_OF_THE_LIMIT)})"
        )


def refuse_collapse(now: Indicators) -> None:
    """Raise a ParbecError if a relaxed state has collapsed."""
    if now.has_collapsed:
        cure = f"{collapse_cure(now.equation, now.psi.t)}, or use more points if a state this narrow is expected"
        raise ParbecError(f"the cloud collapsed to the grid spacing, so no ground state was found; {cure}")
