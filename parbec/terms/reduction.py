"""The reduction to 2D: along z the cloud is an oscillator's ground state, of thickness epsilon / sqrt(m).

It is no term, but sets the strengths of others. Each has a spelling for 3D (kappa, lambda) and one for the equation
as it is solved (beta, eta).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.physics.gas import Gas
from parbec.physics.laboratory import Scales
from parbec.physics.parameters import parameter
from parbec.terms.base import BuiltIn

REDUCTIONS = ("sdm", "sam")


class Reduction(BuiltIn):
    """The reduction to 2D, and which pair of strengths the user gave."""

    is_potential = reads_field = False

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        reduction: str | None = parameter(REDUCTIONS)  # by default "sdm"
        epsilon: float | None = parameter("positive", unit="hz", key="transverse_hz")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        for key in ("reduction", "epsilon"):
            if gas.dim == 3 and getattr(parameters, key) is not None:
                raise InputError("applies to 2D runs only; remove it", key)
        kind = "sdm" if parameters.reduction is None else parameters.reduction
        self.kind = values.choice(kind, "reduction", REDUCTIONS)
        self.epsilon = 0.0 if parameters.epsilon is None else values.positive(parameters.epsilon, "epsilon")
        if self.kind == "sam" and not self.epsilon:
            raise InputError('is needed for reduction = "sam": give the thickness of the cloud', "epsilon")
        # The integral over z of the product of two components' profiles, which is zero if it is not known.
        self.overlaps: Array = np.full((gas.count, gas.count), float(gas.dim == 3))
        if self.epsilon:
            inverses = 1 / gas.atomic_masses
            self.overlaps = 1 / (self.epsilon * np.sqrt(math.pi * np.add.outer(inverses, inverses)))
        self._in_3d: list[str] = []
        self._as_solved: list[str] = []

    @property
    def spelt_in_3d(self) -> bool:
        return bool(self._in_3d)

    def given(self, in_3d: tuple[Any, str], as_solved: tuple[Any, str]) -> tuple[Any, str]:
        """The value and the key of whichever spelling is given. All strengths must be spelled alike."""
        for (value, key), seen in ((in_3d, self._in_3d), (as_solved, self._as_solved)):
            seen += [] if value is None else [key]
        if self._in_3d and self._as_solved:
            cure = "give kappa and lambda, or else beta and eta"
            raise InputError(f"cannot be given with {min(self._as_solved)}; {cure}", min(self._in_3d))
        if self._in_3d and not self.overlaps.any():
            raise InputError(f"is needed to reduce {self._in_3d[0]} to 2D; give it, or give beta and eta", "epsilon")
        return in_3d if self._in_3d else as_solved

    def summary(self, t: float) -> dict[str, Any]:
        return {"epsilon": self.epsilon} if self.epsilon else {}

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        if "epsilon" in arguments:  # which is still the frequency
            arguments["epsilon"] **= -0.5
        elif dim == 2:
            raise InputError("is needed in 2D; give the trap frequency along z", "epsilon")
