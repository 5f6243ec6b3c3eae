"""The substep of the damping term, d psi / dt = -damping (H - mu) psi.

Heun's rule on the whole of H leaves every stationary state exactly as it is. A scheme of high order also asks for short
stretches back in time.
"""

import math

import numpy as np

from parbec.core.arrays import Array, pieces
from parbec.core.errors import ParbecError
from parbec.model.conservation import ConservedNorms
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.uniform_gas import UniformGas, directions
from parbec.parallel.collective import largest
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.workload import allocated
from parbec.terms.base import is_interaction
from parbec.terms.damping import WORKSPACE

_MAX_SUBSTEPS = 10_000


class Damper:
    """The damping term, as a substep that acts like a `Dissipator`."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian, self._equation = hamiltonian, hamiltonian.equation
        arrays = allocated(WORKSPACE, (self._equation.count, *hamiltonian.grid.local_shape))
        self._first, self._second, self._potential = arrays.values()

    def advance(self, psi: Wavefunction, duration: float) -> None:
        populations = psi.masses()
        if not math.isfinite(populations.sum()):
            return  # the simulation reports it
        conserved = ConservedNorms(self._equation.charges(psi.t), populations)
        length = self._equation.damping * duration
        self._gradient(psi, conserved, self._first)
        substeps = math.ceil(abs(length) * self._energy_range(psi) / 1.5)  # Heun's rule is stable up to 2
        if substeps > _MAX_SUBSTEPS:
            raise ParbecError(f"damping would need {substeps} substeps a step; lower damping or dt")
        for index in range(substeps):
            if index:
                self._gradient(psi, conserved, self._first)
            self._first *= length / substeps
            psi.stack -= self._first
            self._gradient(psi, conserved, self._second)
            self._second *= -length / substeps
            self._second += self._first
            self._second *= 0.5
            psi.stack += self._second
        for values, factor in zip(psi.stack, conserved.factors(psi.masses()), strict=True):
            values *= factor

    def _gradient(self, psi: Wavefunction, conserved: ConservedNorms, out: Array) -> None:
        self._hamiltonian.apply_derivatives(psi.stack, self._equation.omega(psi.t), out)
        self._hamiltonian.potential_energy(psi, self._potential, out)
        for piece in pieces(out.shape):
            out[piece] += self._potential[piece] * psi.stack[piece]
        mus = conserved.multipliers(psi.products(out), psi.masses())
        for values, target, potential, mu in zip(psi.stack, out, self._potential, mus, strict=True):
            potential -= mu
            for piece in pieces(values.shape):
                target[piece] -= mu * values[piece]

    def _energy_range(self, psi: Wavefunction) -> float:
        """A bound on the eigenvalues of the linearised H - mu."""
        grid, equation, t, peak = psi.grid, self._equation, psi.t, psi.peak_density()
        highest = [math.pi / spacing for spacing in grid.spacing]
        kinetic = sum(k**2 for k in highest) / (2 * equation.atomic_masses.min())
        rotation = abs(equation.omega(t)) * (grid.size[0] * highest[1] + grid.size[1] * highest[0]) / 2
        stiffness = UniformGas(equation, t, directions(grid.dim) * max(highest)).stiffness(peak)
        for term in equation.user_terms:  # which state no strength, so their potential is measured
            if is_interaction(term):
                stiffness += 2 * max(term.degree - 1, 1) * largest(grid.comm, np.abs(term.potential(psi)).max())
        return float(kinetic + rotation + stiffness + max(0, largest(grid.comm, self._potential.max())))
