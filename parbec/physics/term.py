"""What a term of the Hamiltonian must provide."""

import numpy as np

from parbec.basics.arrays import Array
from parbec.physics.frame import Span
from parbec.physics.potential import Potential
from parbec.physics.wavefunction import Wavefunction


class Term:
    """A real potential that may depend on position, time and density. Subclass it, and give it to `Model(terms=...)`.

    Set `name`, which gives the column energy_<name>, and write `potential`. If the energy is proportional to a power
    of the density, set `degree` to that power; otherwise override `energy`. Both methods are called on all ranks.
    """

    name = ""
    degree = 1.0
    # Whether `add_to` reads psi. If no term does, a step need not bring the field back to its home layout.
    reads_field = True

    def potential(self, psi: Wavefunction) -> Array:
        """The potential at time `psi.t` on this rank's block: the derivative of the energy by the density."""
        raise NotImplementedError(f"{type(self).__name__} must define potential(self, psi)")

    def energy(self, psi: Wavefunction, expectation: float) -> float:
        """The term's energy. `expectation` is the integral of its potential times the density."""
        return expectation / self.degree

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        """Add the potential's integral over `span`, at whose middle `psi.t` stands. Built-in terms override this."""
        field = np.empty(psi.values.shape)
        np.multiply(span.length, self.potential(psi), out=field)
        total.add_field(field)
