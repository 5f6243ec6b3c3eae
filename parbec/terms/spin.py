"""Spin exchange in a gas of spin 1: the energy density beta_spin |F|^2 / 2, where F = psi^+ f psi."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.compiled import kernel
from parbec.core.errors import InputError
from parbec.physics.frame import Span
from parbec.physics.gas import SUBLEVELS, Component, Gas
from parbec.physics.parameters import Parameter, parameter
from parbec.terms.base import Coupling
from parbec.terms.dipoles import Dipoles
from parbec.terms.reduction import Reduction

F_Z = np.array([1.0, 0.0, -1.0])


class Spin(Coupling):
    """The spin-dependent contact interaction."""

    name = "spin"
    degree = 2.0

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        spin: int | None = parameter("whole")
        kappa_spin: Parameter | None = parameter("ramp", unit="a0", key="scattering_length_spin_a0")
        beta_spin: Parameter | None = parameter("ramp", instead="scattering_length_spin_a0")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self.present, reduction = bool(parameters.spin), gas[Reduction]
        given = reduction.given((parameters.kappa_spin, "kappa_spin"), (parameters.beta_spin, "beta_spin"))
        self._given = gas.ramp(*given)
        self._factor = float(reduction.overlaps[0, 0]) if reduction.spelt_in_3d else 1.0
        if not self.present and not self._given.absent:
            raise InputError("needs a gas with spin; give spin = 1, or remove it", self._given.key)
        if self.present and gas[Dipoles].present:
            problem = "must be 0 with spin = 1: these dipoles are polarised, and a spinor's are not"
            raise InputError(problem, gas[Dipoles].key)
        if self.present and np.ptp(gas.atomic_masses):
            raise InputError("needs three sublevels of one atom, but their masses differ", "spin")

    def beta(self, t: float) -> float:
        return self._factor * self._given(t)

    def charges(self, t: float) -> Array:
        return np.array([np.ones(3), F_Z])

    def action(self, psi: Array, t: float) -> Array:
        return self.beta(t) * _spin_action(*_spin(psi, psi), psi)

    def linearised(self, psi: Array, change: Array, t: float) -> Array:
        along, across = (one + other for one, other in zip(_spin(psi, change), _spin(change, psi), strict=True))
        return self.beta(t) * (_spin_action(*_spin(psi, psi), change) + _spin_action(along, across, psi))

    def strength(self, t: float, k: Array) -> float:
        return self.beta(t)

    def stiffness(self, t: float, density: float) -> float:
        return 3 * abs(self.beta(t)) * density

    def propagator(self, span: Span) -> Callable[[Sequence[Array]], None]:
        strength = span.integrate(self.beta)
        return lambda psi: _precess(psi[0], psi[1], psi[2], strength)

    def summary(self, t: float) -> dict[str, Any]:
        return {"beta_spin": self.beta(t)} if self.present else {}


def _spin(left: Array, right: Array) -> tuple[Array, Array]:
    """F_z and (F_x + i F_y) / sqrt(2), where F = left^+ f right."""
    plus, zero, minus = left.conj()
    return (plus * right[0] - minus * right[2]).real, plus * right[1] + zero * right[2]


def _spin_action(along: Array, across: Array, psi: Array) -> Array:
    """(F . f) psi"""
    (plus, zero, minus), back = psi, across.conj()
    return np.array([along * plus + back * zero, across * plus + back * minus, across * zero - along * minus])


def components_of(spin: Any, given: Mapping[str, Any]) -> Mapping[str, Any]:
    """With spin the components are the sublevels, in their order, whichever of them are named."""
    if spin is None or values.number(spin, "spin") == 0:
        return given
    if spin != 1:
        raise InputError(f"must be 1, the one spin that parbec knows, not {spin:g}", "spin")
    for name in given.keys() - SUBLEVELS:
        raise InputError("is no sublevel; with spin = 1 the components are plus, zero and minus", f"components.{name}")
    return {name: given.get(name, Component()) for name in SUBLEVELS}


# exp(-ix) = (a - ib) / (a + ib), with a even and b odd in x: the Pade approximant of degree 7, exact for |x| < 1.
_A0, _B1, _A2, _B3, _A4, _B5, _A6, _B7 = ((-1) ** (n // 2) * math.comb(7, n) / math.perm(14, n) for n in range(8))


@kernel("c16[::1], c16[::1], c16[::1], f8")
def _precess(plus: Array, zero: Array, minus: Array, strength: float) -> None:
    """psi = cos(x) psi - i sin(x) (F . f) psi / |F|, with x = strength |F|. It is exact, as F stays as it is."""
    for i in range(len(plus)):
        p, z, m = plus[i], zero[i], minus[i]
        along = p.real**2 + p.imag**2 - m.real**2 - m.imag**2
        across = p.conjugate() * z + z.conjugate() * m
        x2 = strength**2 * (along**2 + 2 * (across.real**2 + across.imag**2))
        a, b = _A0 + x2 * (_A2 + x2 * (_A4 + x2 * _A6)), _B1 + x2 * (_B3 + x2 * (_B5 + x2 * _B7))  # b is over x
        inverse = 1 / (a * a + x2 * b * b)
        cosine, rate = (a * a - x2 * b * b) * inverse, 2 * a * b * inverse * strength
        same = complex(cosine, -rate * along)
        up, down = complex(rate * across.imag, -rate * across.real), complex(-rate * across.imag, -rate * across.real)
        plus[i] = same * p + down * z
        zero[i] = complex(cosine * z.real, cosine * z.imag) + up * p + down * m
        minus[i] = same.conjugate() * m + up * z
