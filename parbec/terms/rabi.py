"""(rabi sigma_x + detuning sigma_z) / 2, between two components. sigma_z is +1 on the first."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core.arrays import Array
from parbec.core.compiled import kernel
from parbec.core.errors import InputError
from parbec.physics.frame import Span
from parbec.physics.gas import Gas
from parbec.physics.parameters import Parameter, parameter
from parbec.terms.base import Coupling


class Rabi(Coupling):
    """The Rabi coupling."""

    name = "rabi"

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        rabi: Parameter | None = parameter("ramp", unit="hz")
        detuning: Parameter | None = parameter("ramp", unit="hz")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self._rabi, self._detuning = gas.ramp(parameters.rabi, "rabi"), gas.ramp(parameters.detuning, "detuning")
        given = [ramp.key for ramp in (self._rabi, self._detuning) if not ramp.absent]
        self.present = bool(given)
        if given and gas.count != 2:
            raise InputError(f"couples two components, not {gas.count}; give the gas two, or remove this", given[0])

    def charges(self, t: float) -> Array:
        return np.ones((1, 2)) if self._rabi(t) else np.eye(2)

    def action(self, psi: Array, t: float) -> Array:
        rabi, detuning = self._rabi(t) / 2, self._detuning(t) / 2
        return np.array([detuning * psi[0] + rabi * psi[1], rabi * psi[0] - detuning * psi[1]])

    def linearised(self, psi: Array, change: Array, t: float) -> Array:
        return self.action(change, t)

    def stiffness(self, t: float, density: float) -> float:
        return math.hypot(self._rabi(t), self._detuning(t)) / 2

    def propagator(self, span: Span) -> Callable[[Sequence[Array]], None]:
        x, z = span.integrate(self._rabi) / 2, span.integrate(self._detuning) / 2
        angle = math.hypot(x, z)
        sinc = math.sin(angle) / angle if angle else 1.0
        return lambda psi: _rotate(psi[0], psi[1], math.cos(angle), sinc * x, sinc * z)

    def summary(self, t: float) -> dict[str, Any]:
        return {"rabi": self._rabi(t), "detuning": self._detuning(t)} if self.present else {}


@kernel("c16[::1], c16[::1], f8, f8, f8")
def _rotate(first: Array, second: Array, c: float, x: float, z: float) -> None:
    """psi = (c - i x sigma_x - i z sigma_z) psi"""
    for i in range(len(first)):
        a, b = first[i], second[i]
        first[i] = complex(c * a.real + z * a.imag + x * b.imag, c * a.imag - z * a.real - x * b.real)
        second[i] = complex(c * b.real - z * b.imag + x * a.imag, c * b.imag + z * b.real - x * a.real)
