"""The Lee-Huang-Yang correction for quantum fluctuations. For one component it is V = lhy |psi|^3.

Given the number of atoms N instead, it follows from the interactions, for one component or for two of equal mass m.
Its energy density is then 8 m^(3/2) / (15 pi^2 N) times the mean over directions of Re (V+^(5/2) + V-^(5/2)), where V+
and V- are the eigenvalues of sqrt(rho_j rho_k) g_jk, with g = kappa + lambda d_j d_k (3 cos^2 theta - 1).
"""

import functools
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from parbec.core import messages, values
from parbec.core.arrays import Array, pieces
from parbec.core.compiled import kernel
from parbec.core.errors import InputError
from parbec.physics.frame import Span
from parbec.physics.gas import Gas
from parbec.physics.laboratory import Scales
from parbec.physics.parameters import Parameter, parameter
from parbec.terms.base import BuiltIn, Potential, Response, Wavefunction
from parbec.terms.contact import Contact
from parbec.terms.dipoles import Dipoles

_KNOTS = 1024  # intervals of a mixture's table


class LeeHuangYang(BuiltIn):
    """The LHY term, in the local density approximation."""

    name = "lhy"
    degree = 2.5
    reads_field = False

    @dataclass(frozen=True, kw_only=True)
    class Parameters:
        lhy: Parameter = parameter("coefficient", 0.0)
        lhy_atoms: float | None = parameter("positive", instead="lhy")

    def __init__(self, parameters: Parameters, gas: Gas) -> None:
        self._given, self._gas = gas.ramp(parameters.lhy, "lhy"), gas
        self._atoms = 0.0 if parameters.lhy_atoms is None else values.positive(parameters.lhy_atoms, "lhy_atoms")
        self.present, key = bool(self._atoms) or not self._given.absent, "lhy_atoms" if self._atoms else "lhy"
        self._table = functools.lru_cache(maxsize=1)(self._tabulate)
        if self.present and gas.dim == 2:
            raise InputError("the LHY correction holds in 3D only; remove it, or give the grid three axes", key)
        if self._atoms and not self._given.absent:
            raise InputError("cannot be given with lhy, since it sets that coefficient; keep one", key)
        if self.present and (gas.count > 2 or np.ptp(gas.atomic_masses) > 1e-6 * gas.atomic_masses[0]):
            raise InputError("the LHY correction is known for one component, or two of equal mass; remove it", key)
        if gas.count > 1 and not self._given.absent:
            raise InputError("is one component's coefficient; for two, give their number of atoms as lhy_atoms", key)

    def coefficient(self, t: float) -> float:
        """The coefficient of |psi|^3. For a mixture it is a typical one."""
        if not self._atoms:
            return self._given(t)
        kappa, dipolar = map(self._gas.mean, self._strengths(t))
        return self._prefactor * angular_average(kappa, dipolar)

    def strength(self, t: float, k: Array) -> float:
        return self.coefficient(t)

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        if self._gas.count == 1:
            total.three_halves += span.integrate(self.coefficient)
        else:
            table = span.integrate(lambda t: self._table(0.0 if self._gas[Contact].steady else t))
            total.of_densities.append(functools.partial(_add_from_table, table))

    def add_response(self, total: Response, psi: Wavefunction) -> None:
        if self._gas.count == 1:
            total.local[0] += 1.5 * self.coefficient(psi.t) * np.abs(psi.stack)
            return
        from scipy.interpolate import CubicSpline  # slow to import

        table = CubicSpline(np.linspace(0, 1, _KNOTS + 1), self._table(psi.t), axis=1)
        for piece in pieces(psi.grid.local_shape):
            moduli = np.maximum(np.abs(psi.stack[:, *piece]), 1e-100)
            size = moduli.sum(axis=0)
            w = moduli[0] / size
            # The potentials are size^3 table(w), and a density is the square of a modulus.
            for k, lever in enumerate((1 - w, -w)):
                total.local[:, k][:, *piece] += size**2 * (3 * table(w) + lever * table(w, 1)) / (2 * moduli[k])

    @property
    def _prefactor(self) -> float:
        return float(4 * self._gas.atomic_masses[0] ** 1.5 / (3 * math.pi**2 * self._atoms))

    def _strengths(self, t: float) -> tuple[Array, Array]:
        kappa, moments = self._gas[Contact].kappa(t), self._gas.moments
        if np.diag(kappa).min() < 0:
            raise InputError(f"is negative {messages.at(t)}, where the LHY term has no meaning; remove that", "kappa")
        return kappa, self._gas[Dipoles].lambda_(t) * np.outer(moments, moments)

    def _tabulate(self, t: float) -> Array:
        """Both potentials at |psi_1| = w and |psi_2| = 1 - w, for even steps of w from 0 to 1."""
        kappa, dipolar = self._strengths(t)
        cosines, weights = _directions(kappa, dipolar)
        (g11, g12), (_, g22) = kappa[..., None] + dipolar[..., None] * (3 * cosines**2 - 1)
        w = np.linspace(0, 1, _KNOTS + 1)[:, None]
        rho1, rho2 = w**2, (1 - w) ** 2
        mean, half_gap = (rho1 * g11 + rho2 * g22) / 2, (rho1 * g11 - rho2 * g22) / 2
        radius = np.maximum(np.sqrt(half_gap**2 + rho1 * rho2 * g12**2), 1e-100)  # V+- = mean +- radius
        upper, lower = (np.maximum(mean + sign * radius, 0) ** 1.5 for sign in (1, -1))
        first = g11 * (upper + lower) + (rho2 * g12**2 + g11 * half_gap) * (upper - lower) / radius
        second = g22 * (upper + lower) + (rho1 * g12**2 - g22 * half_gap) * (upper - lower) / radius
        return np.asarray(self._prefactor / 2 * np.array([first, second]) @ weights)

    def check(self, t: float) -> None:
        self.coefficient(t)

    def summary(self, t: float) -> dict[str, Any]:
        if self._atoms and self._gas.count > 1:
            return {"lhy_atoms": self._atoms}
        return {"lhy": self.coefficient(t)} if self.present else {}

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        if arguments.pop("lhy"):
            arguments["lhy_atoms"] = scales.atoms


def angular_average(a: float, a_dd: float) -> float:
    """a^(5/2) Re Q5(a_dd / a): the integral of Re (a - a_dd + 3 a_dd u^2)^(5/2) over 0 < u < 1, in closed form."""
    across, slope = a - a_dd, 3 * a_dd
    if max(across, across + slope) <= 0:
        return 0.0
    if abs(slope) <= 1e-16 * across:
        return across**2.5
    root = math.sqrt(max(across + slope, 0.0))
    algebraic = root * (8 * root**4 + 10 * across * root**2 + 15 * across**2) / 48
    if abs(across) <= 1e-16 * slope:
        return algebraic
    ratio = math.sqrt(abs(slope / across))
    arc = math.asin(min(ratio, 1.0)) if slope < 0 else math.asinh(ratio) if across > 0 else math.acosh(max(ratio, 1.0))
    return algebraic + 5 / 16 * across**3 * arc / math.sqrt(abs(slope))


def _directions(kappa: Array, dipolar: Array) -> tuple[Array, Array]:
    """A rule for the mean over cos(theta), with its panels ending where an eigenvalue may pass through zero."""
    # The dipolar matrix has rank one, so the determinant of kappa + c dipolar is linear in c.
    determinant = np.linalg.det(kappa)
    lines = [*zip(np.diag(kappa), np.diag(dipolar), strict=True)]
    lines.append((determinant, np.linalg.det(kappa + dipolar) - determinant))
    kinks = [math.sqrt((1 - at_zero / slope) / 3) for at_zero, slope in lines if slope and -2 < at_zero / slope < 1]
    nodes, weights = np.polynomial.legendre.leggauss(24)
    # Crowding the nodes at a panel's ends makes the half-integer powers there smooth.
    nodes, weights = (1 + np.sin(np.pi / 2 * nodes)) / 2, weights * np.pi / 4 * np.cos(np.pi / 2 * nodes)
    panels = [(a + (b - a) * nodes, (b - a) * weights) for a, b in pairwise(sorted({0.0, 1.0, *kinks}))]
    cosines, weights = np.concatenate(panels, axis=1)
    return cosines, weights


@kernel("f8[:, ::1], f8[:, ::1], f8[:, ::1]")
def _add_from_table(table: Array, densities: Array, potentials: Array) -> None:
    """potentials += s^3 table(|psi_1| / s), where s = |psi_1| + |psi_2|, by cubic interpolation."""
    last = table.shape[1] - 1
    for point in range(densities.shape[1]):
        first = math.sqrt(densities[0, point])
        size = first + math.sqrt(densities[1, point])
        place = last * first / size if 0 < size < math.inf else 0.0
        knot = min(max(int(place), 1), last - 2)
        u = place - knot
        below, low = -u * (u - 1) * (u - 2) / 6, (u + 1) * (u - 1) * (u - 2) / 2
        high, above = -(u + 1) * u * (u - 2) / 2, (u + 1) * u * (u - 1) / 6
        for j in range(2):
            value = below * table[j, knot - 1] + low * table[j, knot] + high * table[j, knot + 1]
            potentials[j, point] += size**3 * (value + above * table[j, knot + 2])
