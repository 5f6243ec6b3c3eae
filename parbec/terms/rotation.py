"""-Omega L_z

Steps need no such term, as their coordinates turn (the module `frame`). Energies take it from the module `kinetic`.
"""

from dataclasses import dataclass

from parbec.core.errors import InputError
from parbec.physics.gas import Gas
from parbec.physics.parameters import Parameter, parameter
from parbec.terms.base import BuiltIn


class Rotation(BuiltIn):
    """The rotation of the frame about z."""

    name = "rotation"
    is_potential = reads_field = False

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        omega: Parameter = parameter("ramp", 0.0, unit="hz")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self.omega = gas.ramp(parameters.omega, "omega")
        self.present = not self.omega.absent
        if self.present and (axes := [axis for axis in gas.box.repeats if axis != "z"]):
            problem = f"turns the cloud about z, so it cannot repeat along {' and '.join(axes)}"
            raise InputError(f"{problem}; remove the rotation, or let the cloud repeat along z alone", "omega")
