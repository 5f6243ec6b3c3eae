"""An equation on a grid: the energies of its terms, and their joint action on a field."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Array, pieces
from parbec.core.errors import InputError
from parbec.model.equation import Equation
from parbec.model.model import Model
from parbec.physics import kinetic
from parbec.physics.frame import Span
from parbec.physics.potential import Potential
from parbec.physics.tabulated import table_of
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid
from parbec.terms.base import Term


class PotentialEnergy(NamedTuple):
    """The energies of the terms without derivatives."""

    by_term: dict[str, float]
    expectation: float  # of all these terms, which is their share of the chemical potential


class Hamiltonian:
    """H psi = (-Laplacian / 2m - Omega L_z + potential + couplings) psi. Fields are stacks of components."""

    def __init__(self, grid: Grid, model: Model) -> None:
        self.grid = grid
        self.equation = equation = Equation(model, grid)
        self.terms = equation.potentials
        self.reads_field = any(term.needs_z_pencils(grid.ranks) for term in self.terms)
        for _, table, _ in equation.tables:  # so that a bad one is refused before any work is done
            table_of(grid, table)

    def on(self, grid: Grid) -> "Hamiltonian":
        """The same model on another grid."""
        with messages.held():  # what was assumed about a file has been said
            return Hamiltonian(grid, self.equation.model)

    def with_terms(self, *terms: Term) -> "Hamiltonian":
        """A copy whose potential is that of these terms alone."""
        other = copy.copy(self)
        other.terms = list(terms)
        return other

    def require_fit(self, psi: Wavefunction) -> None:
        """Refuse a state with other components than the model's."""
        if psi.names != self.equation.names:
            ours, theirs = (", ".join(names) or "none" for names in (self.equation.names, psi.names))
            raise InputError(f"the model has {ours}, but the state has {theirs}; make it from this model", "components")

    def require_whole(self, psi: Wavefunction) -> None:
        """Also refuse a single component, since what changes a state in place must have all of it."""
        self.require_fit(psi)
        if psi.is_part:
            raise InputError("is one component of a state, and shares its time and norm; give its copy()", "psi")

    def phase(self, psi: Wavefunction, span: Span) -> Potential:
        """The integral of the whole potential over `span`, with the density held fixed."""
        total = Potential(self.grid, len(psi.stack))
        for term in self.terms:
            term.add_to(total, psi, span)
        return total

    def potential_energy(
        self, psi: Wavefunction, potential: Array | None = None, coupled: Array | None = None
    ) -> PotentialEnergy:
        """The energies without derivatives, at time `psi.t`.

        The whole potential is written to `potential`, and the couplings' action is added to `coupled`, if given.
        """
        if potential is not None:
            potential[...] = 0
        expectations = []
        for term in self.terms:
            part = Potential(self.grid, len(psi.stack))
            term.add_to(part, psi, Span.instant(psi.t, psi.angle))
            expectations.append((term, part.expectation(psi, potential)))
        for coupling in self.equation.couplings:
            total = 0.0
            for piece in pieces(self.grid.local_shape):
                action = coupling.action(psi.stack[:, *piece], psi.t)
                total += np.vdot(psi.stack[:, *piece], action).real
                if coupled is not None:
                    coupled[:, *piece] += action
            expectations.append((coupling, self.grid.integral_from_sum(total)))
        energies = {term.name: term.energy(psi, expectation) for term, expectation in expectations}
        return PotentialEnergy(energies, sum(expectation for _, expectation in expectations))

    def apply_derivatives(self, stack: Array, omega: float, out: Array, bloch: Sequence[float] = (0, 0, 0)) -> None:
        """out = (-Laplacian / (2 m) - omega L_z) stack"""
        for values, mass, target in zip(stack, self.equation.atomic_masses.tolist(), out, strict=True):
            kinetic.apply_derivatives(self.grid, values, omega, target, 1 / mass, bloch)
