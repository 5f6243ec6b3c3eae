"""The stability limit of the time step. Usable without MPI.

A splitting scheme applies the interaction at regular times. When the phase of a mode advances by a multiple of pi in a
step, those substeps add up, and the mode grows from round-off: the split-step resonance instability (Weideman and
Herbst, 1986). It grows no faster than exp(interaction * resonance * t), where `Scheme.resonance` is at most about 1.
"""

import math
from typing import NamedTuple

from parbec.spectral.box import Mesh
from parbec.timestepping.schemes import STANDARD, Scheme

MARGIN = 0.7  # the share of the limit that is recommended
RESONANCES = 64  # as many as are looked at
_ONSET = 2.9  # the phase at which the first resonance sets in, a little below pi
_WEAK = 0.05  # schemes of high order all but cancel their first resonances


class Stability(NamedTuple):
    """What the limit depends on: the grid, the least atomic mass, and the interaction energy at the peak density."""

    mesh: Mesh
    lightest: float = 1.0
    interaction: float = 0.0

    @property
    def fastest(self) -> float:
        """The frequency of the highest mode of the grid."""
        return sum((math.pi / spacing) ** 2 for spacing in self.mesh.spacing) / 2 / self.lightest + 2 * self.interaction

    def limit(self, scheme: Scheme, weak: float = _WEAK) -> float:
        """The step at which the highest mode meets the first resonance that is stronger than `weak`."""
        return next((m for m in range(1, RESONANCES) if scheme.resonance(m) > weak), math.inf) * _ONSET / self.fastest

    def safe_step(self, order: int) -> float:
        """The fixed step to recommend."""
        return MARGIN * self.limit(STANDARD[order])

    def is_unstable(self, order: int, dt: float, duration: float) -> bool:
        """Whether a mode could grow much. So an ideal gas, or a brief run, is stable at any step."""
        return dt > self.limit(STANDARD[order]) and self.interaction * duration > 3
