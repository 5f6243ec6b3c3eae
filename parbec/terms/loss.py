"""Three-body loss: d rho_j / dt = -loss rho^2 rho_j, where rho is the whole gas's density. It is solved exactly."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.core.errors import InputError
from parbec.physics.gas import Gas
from parbec.physics.parameters import Parameter, parameter, scaled
from parbec.physics.spatial import NEGATIVE_RATE
from parbec.physics.units import Scales
from parbec.terms.base import Dissipator

if TYPE_CHECKING:
    from parbec.physics.wavefunction import Wavefunction


class ThreeBodyLoss(Dissipator):
    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        loss: Parameter = parameter("ramp", 0.0, unit="cm6_per_s")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self.rate = gas.ramp(parameters.loss, "loss")
        self.present = not self.rate.absent

    def advance(self, psi: "Wavefunction", duration: float) -> None:
        self.check(psi.t)
        strength = 2 * duration * self.rate(psi.t)
        for piece in pieces(psi.grid.local_shape):
            psi.stack[:, *piece] *= 1 / np.sqrt(np.sqrt(1 + strength * psi.density(piece) ** 2))

    def check(self, t: float) -> None:
        if self.rate(t) < 0:
            raise InputError(f"is negative at t = {t:g}; {NEGATIVE_RATE}", "loss")

    def figures(self, t: float) -> dict[str, float | Array]:
        return {"loss": self.rate(t)} if self.present else {}

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        masses = {component.mass_ratio for component in arguments["components"].values()} or {1.0}
        if dim == 2 and len(masses) > 1 and arguments["loss"]:
            raise InputError(
                "needs one thickness in 2D, and so components of equal mass; remove it, or go to 3D", "loss"
            )
        if dim == 2:  # the cube of the density is integrated over the Gaussian profile along z
            arguments["loss"] = scaled(
                arguments["loss"], max(masses) / (math.sqrt(3) * math.pi * arguments["epsilon"] ** 2)
            )
