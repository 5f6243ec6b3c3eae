"""Three-body loss: d rho_j / dt = -loss rho^2 rho_j, where rho is the whole gas's density. It is solved exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Array, pieces
from parbec.core.errors import InputError
from parbec.physics.gas import Gas
from parbec.physics.laboratory import Scales
from parbec.physics.parameters import Parameter, parameter, scaled
from parbec.physics.spatial import NEGATIVE_RATE
from parbec.terms.base import Dissipator, Wavefunction


class ThreeBodyLoss(Dissipator):
    """Three-body recombination."""

    degree = 3.0

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        loss: Parameter = parameter("ramp", 0.0, unit="cm6_per_s")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self._rate = gas.ramp(parameters.loss, "loss")
        self.present = not self._rate.absent

    def rate(self, coordinates: Sequence[Array], t: float, density: float) -> float:
        return self._rate(t) * density**2

    def advance(self, psi: Wavefunction, duration: float) -> None:
        self.check(psi.t)
        strength = 2 * duration * self._rate(psi.t)
        for piece in pieces(psi.grid.local_shape):
            psi.stack[:, *piece] *= 1 / np.sqrt(np.sqrt(1 + strength * psi.density(piece) ** 2))

    def check(self, t: float) -> None:
        if self._rate(t) < 0:
            raise InputError(f"is negative {messages.at(t)}; {NEGATIVE_RATE}", "loss")

    def summary(self, t: float) -> dict[str, Any]:
        return {"loss": self._rate(t)} if self.present else {}

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        masses = {component.mass_ratio for component in arguments["components"].values()} or {1.0}
        if dim == 2 and len(masses) > 1 and arguments["loss"]:
            raise InputError("needs components of equal mass in 2D, for one thickness; remove it, or go to 3D", "loss")
        if dim == 2:  # the cube of the density is integrated over the Gaussian profile along z
            overlap = max(masses) / (math.sqrt(3) * math.pi * arguments["epsilon"] ** 2)
            arguments["loss"] = scaled(arguments["loss"], overlap)
