"""d psi / dt = -damping (H - mu) psi, with H including the rotation, and mu(t) keeping the masses.

It acts through all the other terms, so it is followed by a solver: the module `solvers.damping`.
"""

from dataclasses import dataclass

from parbec.core import values
from parbec.core.arrays import Array
from parbec.physics.gas import Gas
from parbec.physics.parameters import parameter
from parbec.terms.base import BuiltIn


class Damping(BuiltIn):
    is_potential = False

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        damping: float = parameter("not negative", 0.0)

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self.rate = values.not_negative(parameters.damping, "damping")
        self.present = self.rate > 0

    def figures(self, t: float) -> dict[str, float | Array]:
        return {"damping": self.rate} if self.present else {}
