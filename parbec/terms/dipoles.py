"""The long-range part of the dipolar interaction: V_j = eta d_j L_n (G * sum over k of d_k |psi_k|^2).

d is a component's moment. L_n is d_nn in 3D, and the in-plane d_nn - n_z^2 Laplacian in 2D. So eta L_n is a matrix of
second derivatives, and so is its integral over a step: one solve serves however the dipoles turn.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core import messages, values
from parbec.core.arrays import Array, Buffers, Shape
from parbec.core.errors import InputError
from parbec.dipolar.levels import bloch_buffers, solver_buffers, works_in_x_pencils
from parbec.dipolar.method import SOLVERS, Method
from parbec.physics.frame import Span
from parbec.physics.gas import Gas
from parbec.physics.laboratory import Scales
from parbec.physics.parameters import Parameter, parameter
from parbec.spectral.workload import Workload
from parbec.terms.base import BuiltIn, Potential, Response, Wavefunction
from parbec.terms.reduction import Reduction


class Dipoles(BuiltIn):
    """The nonlocal part of the dipole-dipole interaction."""

    name = "dipolar"
    degree = 2.0
    reads_field, long_range, scaling = False, True, 3

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        lambda_: Parameter | None = parameter("ramp", unit="a0", key="dipolar_length_a0")
        eta: Parameter | None = parameter("ramp", instead="dipolar_length_a0")
        dipole_axis: Sequence[Parameter] = parameter("direction", (0.0, 0.0, 1.0))
        dipole_solver: str = parameter(SOLVERS, "free")
        cutoff_radius: float | None = parameter("positive", unit="um")  # by default half the shortest side

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self._reduction, self._dim, self.moments = gas[Reduction], gas.dim, gas.moments
        self._given = gas.ramp(*self._reduction.given((parameters.lambda_, "lambda"), (parameters.eta, "eta")))
        self._eta_per_lambda = -3.0 if gas.dim == 3 else -1.5
        self._axis = values.vector(parameters.dipole_axis, "dipole_axis", gas.ramp, (3,))
        self.present = not self._given.absent and bool(self.moments.any())
        self.steady = all(ramp.steady for ramp in (self._given, *self._axis))
        self.key = self._given.key
        thickness = self._reduction.epsilon / math.sqrt(gas.atomic_masses[0]) if self._reduction.kind == "sam" else 0.0
        if thickness and self.present and np.ptp(gas.atomic_masses):
            raise InputError('"sam" needs one thickness, and so components of equal mass; use "sdm"', "reduction")
        self.method = Method.checked(gas.box, parameters.dipole_solver, thickness, parameters.cutoff_radius)
        self.isolates = self.method.solver != "periodic"
        self.depends_on_box = f'dipole_solver = "{self.method.solver}"' * (self.method.solver != "free")

    def axis(self, t: float) -> Array:
        axis = np.array([component(t) for component in self._axis])
        length = math.hypot(*axis)
        if length < values.SMALLEST:
            raise InputError(f"is zero {messages.at(t)}; give a direction, such as [0, 0, 1]", "dipole_axis")
        return axis / length

    def eta(self, t: float) -> float:
        return self._given(t) * (self._eta_per_lambda if self._reduction.spelt_in_3d else 1.0)

    def lambda_(self, t: float) -> float:
        return self.eta(t) / self._eta_per_lambda

    def local_part(self, t: float) -> Array:
        """What the dipoles add to beta. In 2D that is known only with epsilon."""
        shape = -1.0 if self._dim == 3 else 3 * float(self.axis(t)[2]) ** 2 - 1
        return np.asarray(shape * self.lambda_(t) * np.outer(self.moments, self.moments) * self._reduction.overlaps)

    def strength(self, t: float, k: Array) -> Array:
        # The transform of G is 1 / k^2 in 3D, and at most 1 / k in 2D.
        kernel = -np.sum(k @ self._derivatives(t) * k, axis=1) / np.linalg.norm(k, axis=1) ** (self._dim - 1)
        return np.multiply.outer(kernel, np.outer(self.moments, self.moments))

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        total.add_dipolar(self.method, self.moments, span.integrate_tensor(self._derivatives, self.steady))

    def add_response(self, total: Response, psi: Wavefunction) -> None:
        matrix = Span.instant(psi.t, psi.angle).integrate_tensor(self._derivatives, self.steady)
        total.add_dipolar(self.method, self.moments, matrix)

    def _derivatives(self, t: float) -> Array:
        axis = self.axis(t)
        matrix = np.outer(axis, axis)
        return self.eta(t) * (matrix if self._dim == 3 else matrix[:2, :2] - axis[2] ** 2 * np.eye(2))

    def needs_z_pencils(self, ranks: Shape) -> bool:
        return not works_in_x_pencils(self.method.solver, ranks)

    def buffers(self, workload: Workload) -> Buffers:
        box, ranks, solver = workload.box, workload.ranks, self.method.solver
        waves = bloch_buffers(box, ranks, solver) if workload.bloch else Buffers()
        return solver_buffers(box, ranks, solver, workload.stepping) | waves

    def check(self, t: float) -> None:
        self.axis(t)

    def summary(self, t: float) -> dict[str, Any]:
        axis = ", ".join(f"{entry:.4g}" for entry in self.axis(t))
        words = f"along ({axis}), {self.method.solver} solver" + f", {self._reduction.kind.upper()}" * (self._dim == 2)
        return {"eta": self.eta(t)} | ({"Dipoles": words} if self.present else {})

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        # An alkali atom's moment is faint, and is that of one spin state alone.
        largest = max((abs(component.moment) for component in arguments["components"].values()), default=1.0)
        if not (arguments.get("spin") and largest * scales.atom.moment <= 1):
            arguments.setdefault("lambda_", scales.dipolar_length_a0 * scales.factor("a0"))
