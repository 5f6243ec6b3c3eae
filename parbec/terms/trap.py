"""V = m (gamma_x^2 x^2 + gamma_y^2 y^2 + gamma_z^2 z^2) / 2, where each component may have its own m and gamma."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.physics.frame import Span
from parbec.physics.gas import Gas
from parbec.physics.parameters import Parameter, parameter
from parbec.physics.ramp import Ramp
from parbec.spectral.box import AXES
from parbec.terms.base import BuiltIn, Potential, Wavefunction


class Trap(BuiltIn):
    """The harmonic trap."""

    name = "trap"
    reads_field = False

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        # By default 1 along every axis that does not repeat.
        trap: Sequence[Parameter] | None = parameter(
            "ramp for each axis", unit="hz", needed="the trap frequency along each axis, with zeros for no trap"
        )

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        default = [0.0 if repeating else 1.0 for repeating in gas.box.repeating]
        shared = _frequencies(default if parameters.trap is None else parameters.trap, "trap", gas)
        self._gammas = [
            shared if component.trap is None else _frequencies(component.trap, prefix + "trap", gas)
            for prefix, component in gas.components.items()
        ]
        self._halves = gas.atomic_masses[:, None, None] * np.eye(gas.dim) / 2
        self._steady = all(gamma.steady for gammas in self._gammas for gamma in gammas)
        self._first_form = self._form(0.0)
        # Along these some component is never trapped.
        self.open_axes = [axis for axis in range(gas.dim) if any(gammas[axis].absent for gammas in self._gammas)]
        self.present = not all(gamma.absent for gammas in self._gammas for gamma in gammas)

    def frequencies(self, t: float) -> Array:
        """The trap frequencies, by component and axis."""
        distinct = {gammas: [gamma(t) for gamma in gammas] for gammas in dict.fromkeys(self._gammas)}  # often just one
        return np.abs([distinct[gammas] for gammas in self._gammas])

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        total.form += span.integrate_tensor((lambda t: self._first_form) if self._steady else self._form, self._steady)

    def _form(self, t: float) -> Array:
        return np.asarray(self._halves * self.frequencies(t)[:, None, :] ** 2)


def _frequencies(given: Sequence[Parameter], key: str, gas: Gas) -> tuple[Ramp, ...]:
    gammas = values.vector(given, key, gas.ramp, (gas.dim,))
    for axis in gas.box.repeats:
        if not gammas[AXES.index(axis)].absent:
            raise InputError(f"must be 0 along {axis}, since the cloud repeats along that axis and has no end", key)
    return gammas
