"""d psi / dt = -damping (H - mu) psi, with H including the rotation, and mu(t) keeping the populations.

It acts through all the other terms, so it has a solver of its own: `timestepping.damping_substep`.
"""

from dataclasses import dataclass
from typing import Any

from parbec.core import values
from parbec.core.arrays import Buffers
from parbec.physics.gas import Gas
from parbec.physics.parameters import parameter
from parbec.spectral.workload import Workload, Workspace
from parbec.terms.base import BuiltIn

WORKSPACE: Workspace = {"first slope": complex, "second slope": complex, "whole potential": float}


class Damping(BuiltIn):
    """Phenomenological damping, which keeps the norm."""

    is_potential = reads_field = False

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        damping: float = parameter("not negative", 0.0)

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self.rate = values.not_negative(parameters.damping, "damping")
        self.present = self.rate > 0

    def buffers(self, workload: Workload) -> Buffers:
        return workload.arrays(WORKSPACE if workload.stepping else {})

    def summary(self, t: float) -> dict[str, Any]:
        return {"damping": self.rate} if self.present else {}
