"""The terms that change the density in place: three-body loss, absorption and damping. Each is a flow."""

import math

import numpy as np

from parbec.basics import values
from parbec.basics.arrays import Array, pieces, squared_modulus
from parbec.basics.errors import InputError, ParbecError
from parbec.parallel.collective import largest, together
from parbec.physics.frame import to_eulerian
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.kinetic import apply_derivatives
from parbec.physics.model import Ramp
from parbec.physics.spatial import NEGATIVE_RATE, Spatial
from parbec.physics.wavefunction import Wavefunction

_MAX_SUBSTEPS = 10_000


class ThreeBodyLoss:
    """d rho / dt = -loss rho^3, solved exactly."""

    def __init__(self, rate: Ramp) -> None:
        self._rate = rate

    def advance(self, psi: Wavefunction, duration: float) -> None:
        strength = 2 * duration * values.not_negative(self._rate(psi.t), "loss")
        for piece in pieces(psi.values.shape):
            part = psi.values[piece]
            part *= 1 / np.sqrt(np.sqrt(1 + strength * squared_modulus(part) ** 2))


class Absorption:
    """d rho / dt = -absorption(x, t) rho, solved exactly."""

    def __init__(self, rate: Spatial) -> None:
        self._rate = rate

    def advance(self, psi: Wavefunction, duration: float) -> None:
        self._rate.probe(psi.t)
        together(psi.grid.comm, lambda: self._absorb(psi, duration))

    def _absorb(self, psi: Wavefunction, duration: float) -> None:
        for piece in pieces(psi.values.shape):
            rate = np.asarray(self._rate(*to_eulerian(psi.grid.local_axes(piece), psi.angle), psi.t))
            if not rate.min() >= 0:
                raise InputError(f"is {rate.min():g} somewhere at t = {psi.t:g}; {NEGATIVE_RATE}", "absorption")
            psi.values[piece] *= np.exp(-duration / 2 * rate)


class Damping:
    """d psi / dt = -damping (H - mu) psi, with H including the rotation, and mu(t) keeping the mass.

    Heun's rule on the whole of H leaves every stationary state exactly as it is.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian = hamiltonian
        shape = hamiltonian.grid.local_shape
        self._potential = np.empty(shape)
        self._first, self._second = np.empty(shape, complex), np.empty(shape, complex)

    def advance(self, psi: Wavefunction, duration: float) -> None:
        mass = psi.mass()
        if not math.isfinite(mass):
            return  # the simulation reports it
        length = self._hamiltonian.coefficients.damping * duration
        self._gradient(psi, mass, self._first)
        substeps = math.ceil(length * self._energy_range(psi) / 1.5)  # Heun's rule is stable up to 2
        if substeps > _MAX_SUBSTEPS:
            raise ParbecError(f"damping would need {substeps} sub-steps a step; lower damping or dt")
        for index in range(substeps):
            if index:
                self._gradient(psi, psi.mass(), self._first)
            self._first *= length / substeps
            psi.values -= self._first
            self._gradient(psi, psi.mass(), self._second)
            self._second *= -length / substeps
            self._second += self._first
            self._second *= 0.5
            psi.values += self._second
        psi.values *= math.sqrt(mass / psi.mass())

    def _gradient(self, psi: Wavefunction, mass: float, out: Array) -> None:
        apply_derivatives(psi.grid, psi.values, self._hamiltonian.coefficients.omega(psi.t), out)
        derivatives = psi.grid.overlap(psi.values, out)
        potential = self._hamiltonian.potential_energy(psi, self._potential).expectation
        self._potential -= (derivatives + potential) / mass
        for piece in pieces(out.shape):
            out[piece] += self._potential[piece] * psi.values[piece]

    def _energy_range(self, psi: Wavefunction) -> float:
        """A bound on the eigenvalues of the linearised H - mu."""
        grid, coefficients = psi.grid, self._hamiltonian.coefficients
        highest = [math.pi / spacing for spacing in grid.spacing]
        rotation = abs(coefficients.omega(psi.t)) * (grid.size[0] * highest[1] + grid.size[1] * highest[0]) / 2
        peak = largest(grid.comm, max(squared_modulus(psi.values[piece]).max() for piece in pieces(grid.local_shape)))
        stiffness = 2 * abs(coefficients.beta(psi.t)) * peak + 3 * abs(coefficients.lhy(psi.t)) * peak**1.5
        stiffness += 2 * abs(coefficients.eta(psi.t)) * peak * (1 if grid.dim == 3 else max(highest))
        return sum(k**2 for k in highest) / 2 + rotation + stiffness + max(0, largest(grid.comm, self._potential.max()))


Flow = ThreeBodyLoss | Absorption | Damping


def dissipation(hamiltonian: Hamiltonian) -> list[Flow]:
    coefficients = hamiltonian.coefficients
    flows: list[Flow] = [Damping(hamiltonian)] if coefficients.damping else []
    if not coefficients.loss.absent:
        flows.append(ThreeBodyLoss(coefficients.loss))
    if coefficients.absorption:
        flows.append(Absorption(coefficients.absorption))
    return flows
