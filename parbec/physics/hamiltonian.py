"""A model on a grid: its terms, their energies, and their joint action."""

import re
from typing import NamedTuple

from parbec.basics.arrays import Array
from parbec.basics.errors import InputError
from parbec.physics.dipoles.term import Dipoles
from parbec.physics.frame import Span
from parbec.physics.local_terms import Contact, ExternalPotential, QuantumFluctuations, Trap
from parbec.physics.model import Coefficients, Model, Ramp
from parbec.physics.potential import Potential
from parbec.physics.stored_potential import StoredPotential, table_of_array, table_of_file
from parbec.physics.term import Term
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral.grid import Grid

BUILT_IN_TERMS = ("kinetic", "trap", "potential", "contact", "dipolar", "lhy", "rotation")


class PotentialEnergy(NamedTuple):
    by_term: dict[str, float]
    expectation: float  # of the whole potential, which is its share of the chemical potential


def external_terms(grid: Grid, coefficients: Coefficients) -> list[Term]:
    """The potentials beyond the trap, which share the name "potential"."""
    terms: list[Term] = [ExternalPotential(coefficients.computed_potential)] if coefficients.computed_potential else []
    if coefficients.potential_array is not None:
        terms.append(StoredPotential(table_of_array(grid, coefficients.potential_array), Ramp(1.0, "potential")))
    if request := coefficients.potential_file:
        terms.append(StoredPotential(table_of_file(grid, request), coefficients.potential_file_factor))
    return terms


class Hamiltonian:
    def __init__(self, grid: Grid, model: Model) -> None:
        self.grid = grid
        self.coefficients = coefficients = Coefficients(model, grid.dim, grid)
        self.terms: list[Term] = [Trap(coefficients.trap), Contact(coefficients.beta)]
        self.terms += external_terms(grid, coefficients)
        if coefficients.dipolar:
            self.terms.append(Dipoles(grid, coefficients))
        if not coefficients.lhy.absent:
            self.terms.append(QuantumFluctuations(coefficients.lhy))
        self.names = list(BUILT_IN_TERMS)
        for term in model.terms:
            if not isinstance(term, Term) or not re.fullmatch(r"\w+", term.name) or term.name in self.names:
                raise InputError("each must be a Term with a name of its own, in letters, digits and _", "terms")
            self.terms.append(term)
            self.names.append(term.name)
        self.reads_field = any(term.reads_field for term in self.terms)
        self.conserves_energy = coefficients.conserves_energy and not model.terms

    def phase(self, psi: Wavefunction, span: Span) -> Potential:
        """The integral of the whole potential over `span`, with the density held fixed."""
        total = Potential(self.grid.dim)
        for term in self.terms:
            term.add_to(total, psi, span)
        return total

    def potential_energy(self, psi: Wavefunction, potential: Array | None = None) -> PotentialEnergy:
        """The energies at time `psi.t`. The whole potential is written to `potential`, if that is given."""
        if potential is not None:
            potential[...] = 0
        energies: dict[str, float] = {}
        total = 0.0
        for term in self.terms:
            part = Potential(self.grid.dim)
            term.add_to(part, psi, Span.instant(psi.t, psi.angle))
            expectation = part.expectation(psi, potential)
            energies[term.name] = energies.get(term.name, 0.0) + term.energy(psi, expectation)
            total += expectation
        return PotentialEnergy(energies, total)
