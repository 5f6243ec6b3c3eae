"""The terms whose potential at a point depends on that point alone."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parbec.physics.frame import Span, to_eulerian
from parbec.physics.model import Ramp
from parbec.physics.potential import Potential
from parbec.physics.spatial import Spatial
from parbec.physics.term import Term
from parbec.physics.wavefunction import Wavefunction


class Trap(Term):
    """V = (gamma_x^2 x^2 + gamma_y^2 y^2 + gamma_z^2 z^2) / 2"""

    name = "trap"
    reads_field = False

    def __init__(self, gammas: Sequence[Ramp]) -> None:
        self._gammas = gammas
        self._steady = all(gamma.steady for gamma in gammas)

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        total.form += span.integrate_tensor(lambda t: np.diag([g(t) ** 2 / 2 for g in self._gammas]), self._steady)


class ExternalPotential(Term):
    """Any V(x, y, z, t)."""

    name = "potential"
    reads_field = False

    def __init__(self, potential: Spatial) -> None:
        self._potential, self._function = potential, potential.function
        self._checked = False

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        if not (self._checked and self._potential.is_formula):  # what a Python function returns may change with t
            self._potential.probe(span.middle.t)
            self._checked = True
        for t, angle, weight in span.nodes:
            total.functions.append((weight, functools.partial(self._at, t, angle)))

    def _at(self, t: float, angle: float, coordinates: list[Any]) -> Any:
        return self._function(*to_eulerian(coordinates, angle), t)


class Contact(Term):
    """V = beta |psi|^2"""

    name = "contact"
    degree = 2.0
    reads_field = False

    def __init__(self, beta: Callable[[float], float]) -> None:
        self._beta = beta

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        total.linear += span.integrate(self._beta)


class QuantumFluctuations(Term):
    """The Lee-Huang-Yang correction, V = gamma |psi|^3."""

    name = "lhy"
    degree = 2.5
    reads_field = False

    def __init__(self, gamma: Ramp) -> None:
        self._gamma = gamma

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        total.three_halves += span.integrate(self._gamma)
