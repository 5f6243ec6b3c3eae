"""What a term of the equation must provide."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from parbec.core.arrays import Array, Shape, pieces
from parbec.physics.frame import Span
from parbec.physics.gas import Gas
from parbec.physics.units import Scales

if TYPE_CHECKING:  # importing these starts MPI, which checking a case must not
    from parbec.physics.potential import Potential
    from parbec.physics.response import Response
    from parbec.physics.wavefunction import Wavefunction

_NUDGE = 1e-5  # of a central difference, which then errs by about 1e-10


class Term:
    """A real potential that may depend on position, time and density. Subclass it, and give it to `Model(terms=...)`.

    Set `name`, which gives the column energy_<name>, and write `potential`. If the energy is proportional to a power
    of the density, set `degree` to that power; otherwise override `energy`. Both methods are called on all ranks.
    """

    name = ""
    degree = 1.0
    # Whether `add_to` reads psi. If no term does, a step need not bring the field back to its home layout.
    reads_field = True

    def potential(self, psi: "Wavefunction") -> Array:
        """The potential at time `psi.t` on this rank's block: the derivative of the energy by the density.

        With components it serves them all, unless it has a leading axis with an entry for each.
        """
        raise NotImplementedError(f"{type(self).__name__} must define potential(self, psi)")

    def energy(self, psi: "Wavefunction", expectation: float) -> float:
        """The term's energy. `expectation` is the integral of its potential times the density."""
        return expectation / self.degree

    def add_to(self, total: "Potential", psi: "Wavefunction", span: Span) -> None:
        """Add the potential's integral over `span`, at whose middle `psi.t` stands. Built-in terms override this."""
        fields = np.empty(psi.stack.shape)
        np.multiply(span.length, self.potential(psi), out=fields)
        for field, chosen in zip(fields, np.eye(len(fields)), strict=True):
            total.add_field(field, chosen)

    def add_response(self, total: "Response", psi: "Wavefunction") -> None:
        """Add how the potential follows a small change of psi. Built-in terms override this finite difference."""
        nudged, mass = psi.copy(), psi.mass()

        def add_change(change: Array, out: Array) -> None:
            step = _NUDGE * math.sqrt(mass / (psi.grid.overlap(change, change) or mass))
            for signed in (step, -step):
                nudged.stack[...] = psi.stack + signed * change
                out += self.potential(nudged) * psi.stack / (2 * signed)

        total.maps.append(add_change)

    def needs_z_pencils(self, ranks: Shape) -> bool:
        """Whether a step on this grid of ranks must bring the field to its home layout for `add_to`."""
        return self.reads_field


class BuiltIn(Term):
    """A term that `Model` has parameters for. They are the fields of its nested dataclass `Parameters`."""

    Parameters: ClassVar[type]
    reads_field = False
    is_potential = True
    present = True  # false if its parameters switch it off

    def __init__(self, parameters: Any, gas: Gas) -> None:
        """Check the parameters, raising an InputError that names the one at fault."""

    def add_response(self, total: "Response", psi: "Wavefunction") -> None:
        """A potential of degree 1 does not depend on psi."""

    def check(self, t: float) -> None:
        """Refuse values that a ramp may reach later."""

    def figures(self, t: float) -> dict[str, float | Array]:
        """The numbers by which `parbec check` shows the term."""
        return {}

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        """Amend the arguments of `Model`, where a case with [atoms] takes more than the factors of their units."""


class Coupling(BuiltIn):
    """A term that moves atoms between components, at each point apart."""

    is_potential = False

    def charges(self, t: float) -> Array:
        """Each row weighs the components' masses into a sum that this term keeps at the time `t`."""
        raise NotImplementedError

    def action(self, psi: Array, t: float) -> Array:
        """The derivative of the energy by the conjugate of psi, whose first axis runs over the components."""
        raise NotImplementedError

    def linearised(self, psi: Array, change: Array, t: float) -> Array:
        """The derivative of `action` along `change`."""
        raise NotImplementedError

    def add_response(self, total: "Response", psi: "Wavefunction") -> None:
        def add_change(change: Array, out: Array) -> None:
            for piece in pieces(psi.grid.local_shape):
                out[:, *piece] += self.linearised(psi.stack[:, *piece], change[:, *piece], psi.t)

        total.maps.append(add_change)

    def stiffness(self, t: float, density: float) -> float:
        """A bound on how fast the action changes with psi, up to that density."""
        raise NotImplementedError

    def propagator(self, span: Span) -> Callable[[Sequence[Array]], None]:
        """A function that follows this term alone over `span`, in place, given a flat array for each component."""
        raise NotImplementedError


class Dissipator(BuiltIn):
    """A term that changes the density in place, and has no energy."""

    is_potential = False

    def advance(self, psi: "Wavefunction", duration: float) -> None:
        """Follow this term alone, with its parameters as they are at `psi.t`."""
        raise NotImplementedError
