"""The contact interaction: V_j = sum over k of beta_jk |psi_k|^2

beta is the strength of the collisions, kappa, together with the local part of the dipolar interaction.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core.arrays import Array
from parbec.formula import Formula
from parbec.physics.frame import Span
from parbec.physics.gas import Gas
from parbec.physics.laboratory import Scales
from parbec.physics.parameters import Multiple, Strengths, parameter
from parbec.terms.base import BuiltIn, Potential, Response, Wavefunction
from parbec.terms.dipoles import Dipoles
from parbec.terms.reduction import Reduction


class Contact(BuiltIn):
    """The contact interaction."""

    name = "contact"
    degree = 2.0
    reads_field = False

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        kappa: Strengths | None = parameter(
            "matrix", unit="a0", key="scattering_length_a0", needed="the s-wave scattering length in Bohr radii"
        )
        beta: Strengths | None = parameter("matrix", instead="scattering_length_a0")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self._reduction, self.scaling = gas[Reduction], gas.dim
        self._given = gas.matrix(*self._reduction.given((parameters.kappa, "kappa"), (parameters.beta, "beta")))
        self._dipoles = gas[Dipoles]
        self.steady = self._given.steady and self._dipoles.steady
        self._first = self.beta(0.0)

    def beta(self, t: float) -> Array:
        """The matrix of strengths of the whole local part."""
        if self._reduction.spelt_in_3d:
            return np.asarray(self._given(t) * self._reduction.overlaps + self._dipoles.local_part(t))
        return self._given(t)

    def kappa(self, t: float) -> Array:
        """The matrix of strengths of the collisions alone. In 2D it is known only with epsilon."""
        if self._reduction.spelt_in_3d:
            return self._given(t)
        return np.asarray((self._given(t) - self._dipoles.local_part(t)) / self._reduction.overlaps)

    def strength(self, t: float, k: Array) -> Array:
        return self.beta(t)

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        total.linear += span.length * self._first if self.steady else span.integrate(self.beta)

    def add_response(self, total: Response, psi: Wavefunction) -> None:
        total.local += np.expand_dims(self.beta(psi.t), tuple(range(2, total.local.ndim)))

    def check(self, t: float) -> None:
        self._given(t)

    def summary(self, t: float) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        if self._reduction.overlaps.any():
            kappa, dipolar = self.kappa(t), self._dipoles.lambda_(t)
            kappa = np.where(np.abs(kappa) < 1e-12 * abs(dipolar), 0.0, kappa)  # what rounding leaves of a zero
            figures = {"kappa": kappa, "lambda": dipolar}
            if np.all(np.diag(kappa)):
                figures["eps_dd"] = dipolar * self._dipoles.moments**2 / np.diag(kappa)
        return figures | {"beta": self.beta(t)}

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        """A pair's strength goes as its scattering length over its reduced mass."""
        inverses = [1 / component.mass_ratio for component in arguments["components"].values()]
        given = arguments["kappa"]
        rows = given if isinstance(given, list) else [[given] * len(inverses)] * len(inverses)
        if inverses and all(len(part) == len(inverses) for part in (rows, *rows)):  # or else it is refused later
            arguments["kappa"] = [
                [_times(length, (one + other) / 2) for length, other in zip(row, inverses, strict=True)]
                for row, one in zip(rows, inverses, strict=True)
            ]


def _times(length: float | Formula, factor: float) -> float | Multiple:
    return Multiple(factor, length) if isinstance(length, Formula) else factor * length
