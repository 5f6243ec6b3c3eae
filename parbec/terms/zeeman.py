"""V = -zeeman_linear m + zeeman_quadratic m^2, on the sublevel m = 1, 0 or -1 of a gas of spin 1."""

from dataclasses import dataclass
from typing import Any

from parbec.core.errors import InputError
from parbec.physics.frame import Span
from parbec.physics.gas import Gas
from parbec.physics.parameters import Parameter, parameter
from parbec.terms.base import BuiltIn, Potential, Wavefunction
from parbec.terms.spin import F_Z, Spin


class Zeeman(BuiltIn):
    """The linear and the quadratic Zeeman shift."""

    name = "zeeman"
    reads_field = False

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        zeeman_linear: Parameter | None = parameter("ramp", unit="hz")
        zeeman_quadratic: Parameter | None = parameter("ramp", unit="hz")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self._linear = gas.ramp(parameters.zeeman_linear, "zeeman_linear")
        self._quadratic = gas.ramp(parameters.zeeman_quadratic, "zeeman_quadratic")
        given = [ramp.key for ramp in (self._linear, self._quadratic) if not ramp.absent]
        self.present = bool(given)
        if given and not gas[Spin].present:
            raise InputError("needs a gas with spin; give spin = 1, or remove it", given[0])

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        shifts = -span.integrate(self._linear) * F_Z + span.integrate(self._quadratic) * F_Z**2
        total.functions.append((shifts, lambda coordinates: 1.0))

    def summary(self, t: float) -> dict[str, Any]:
        return {ramp.key: ramp(t) for ramp in (self._linear, self._quadratic) if not ramp.absent}
