"""What a term of the Gross-Pitaevskii equation provides.

A term states all that the rest of parbec needs of it, so nothing outside this folder asks for a term by its class.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from parbec.core.arrays import Array, Buffers, pieces
from parbec.core.errors import InputError
from parbec.physics.frame import Span
from parbec.physics.gas import Gas
from parbec.physics.laboratory import Scales
from parbec.physics.ramp import Ramp
from parbec.physics.spatial import Spatial, Tabulated
from parbec.spectral.rotations import to_eulerian
from parbec.spectral.workload import Workload

if TYPE_CHECKING:  # for the annotations of all terms. Importing these starts MPI, which checking a case must not.
    from parbec.physics.potential import Potential as Potential
    from parbec.physics.response import Response as Response
    from parbec.physics.wavefunction import Wavefunction as Wavefunction
else:
    Potential = Response = Wavefunction = Any

_FINITE_DIFFERENCE = 1e-5  # the relative step of a central difference, which then errs by about 1e-10


class Term:
    """A term V psi of the Gross-Pitaevskii equation, where the real V may depend on position, time and density.

    Subclass it, and give an instance to `Model(terms=...)`, to `run(terms=...)` or in a plugin. It then acts in ground
    states, BdG modes and dynamics. V must be the derivative of the term's energy by the density.

    Attributes:
        name: gives the column energy_<name>.
        degree: the power of the density in the energy: 1 for an external potential, 2 for a pair interaction, 3 for a
            three-body one. If the energy is no such power, override `energy` instead.

    Example:
        class ThreeBody(Term):
            name, degree = "three_body", 3

            def potential(self, psi):
                return 2000 * psi.density() ** 2
    """

    name = ""
    degree = 1.0
    reads_field = True  # whether `add_to` reads psi; if no term does, a step need not return to z-pencils

    def potential(self, psi: Wavefunction) -> Array:
        """V at the time `psi.t`, on this rank's block. It is called on all ranks together.

        With components it serves them all, unless it has a leading axis with an entry for each.
        """
        raise NotImplementedError(f"{type(self).__name__} must define potential(self, psi)")

    def energy(self, psi: Wavefunction, expectation: float) -> float:
        """The term's energy in the whole box. `expectation` is the integral of V times the density."""
        return expectation / self.degree

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        """Add the integral of V over `span`, at whose middle `psi.t` stands. Override it to join the fused kernel."""
        fields, potential = np.empty(psi.stack.shape), self.potential(psi)
        try:
            np.multiply(span.length, potential, out=fields)
        except (TypeError, ValueError):
            found = "None" if potential is None else f"{np.asarray(potential).dtype} of shape {np.shape(potential)}"
            wanted = f"a real array that fits this rank's block, of shape {fields.shape[1:]}"
            raise ValueError(f"{type(self).__name__}.potential must return {wanted}, not {found}") from None
        for field, chosen in zip(fields, np.eye(len(fields)), strict=True):
            total.add_field(field, chosen)

    def add_response(self, total: Response, psi: Wavefunction) -> None:
        """Add the linearisation of V in psi, for the BdG equations. By default it is a finite difference."""
        nudged, norm = psi.copy(), psi.mass()

        def add_change(change: Array, out: Array) -> None:
            step = _FINITE_DIFFERENCE * math.sqrt(norm / (psi.grid.overlap(change, change) or norm))
            for signed in (step, -step):
                nudged.stack[...] = psi.stack + signed * change
                out += self.potential(nudged) * psi.stack / (2 * signed)

        total.maps.append(add_change)

    def needs_z_pencils(self, ranks: tuple[int, ...]) -> bool:
        """Whether a step on this process grid must bring psi to z-pencils for `add_to`."""
        return self.reads_field

    def buffers(self, workload: Workload) -> Buffers:
        """The large arrays that it takes. By default those are V, and two more while it is worked out."""
        return workload.arrays({self.name: float, "temporaries": complex} if self.reads_field else {})


class BuiltIn(Term):
    """A term that `Model` has parameters for: the fields of its nested dataclass `Parameters`.

    Attributes:
        present: false if its parameters switch it off.
        long_range: whether it couples distant points.
        isolates: whether it leaves out the periodic images of the cloud, even along a periodic axis.
        depends_on_box: the setting, if any, that makes its result depend on the size of the box.
        scaling: the power of the inverse size of the cloud as which its energy scales, if there is one.
    """

    Parameters: ClassVar[Any]
    is_potential = present = True
    long_range = isolates = False
    depends_on_box = ""
    scaling: float | None = None

    def __init_subclass__(cls) -> None:
        if "Parameters" in vars(cls):
            cls.Parameters.term = cls

    def __init__(self, parameters: Any, gas: Gas) -> None:
        """Check the parameters, raising an InputError that names the one at fault."""

    def add_response(self, total: Response, psi: Wavefunction) -> None:
        if is_interaction(self):
            super().add_response(total, psi)

    def strength(self, t: float, k: Array) -> Array | float:
        """The g of an interaction V = g n^(degree - 1) in a uniform gas: a number, or a matrix over the components.

        If it depends on the wavevector, it has a first axis for the rows of `k`. The automatic grid, the safe time step
        and the damping substep estimate their scales from it.
        """
        return 0.0

    def check(self, t: float) -> None:
        """Refuse the values that its parameters have at the time `t`."""

    def summary(self, t: float) -> dict[str, Any]:
        """Its numbers by name, or a sentence under a heading, as `parbec check` shows them."""
        return {}

    @staticmethod
    def from_laboratory(arguments: dict[str, Any], scales: Scales, dim: int) -> None:
        """Amend the arguments of `Model`, where laboratory units take more than a factor for each."""


class ExternalPotential(BuiltIn):
    """A term whose V depends on position and time alone. It may confine the cloud.

    `functions` and `tables` hold its parts, each with a 1 for each component that feels it. They are at rest in the
    rotating frame. A subclass calls `add` for each part.
    """

    reads_field = False

    def __init__(self, parameters: Any, gas: Gas) -> None:
        self.functions: list[tuple[Array, Spatial]] = []
        self.tables: list[tuple[Array, Tabulated, Callable[[float], float]]] = []
        self.present, self._gas = False, gas

    def add(self, shape: Any, key: str, factor: Ramp | None = None, felt_by: Array | None = None) -> None:
        """Add factor(t) times `shape`: a formula, a function of the coordinates and t, or a table."""
        felt_by, self.present = np.ones(self._gas.count) if felt_by is None else felt_by, True
        if isinstance(shape, Tabulated):
            self.tables.append((felt_by, shape, factor or (lambda t: 1.0)))
            self.reads_field = True
        else:
            self.functions.append((felt_by, self._gas.field(shape, key, factor)))

    def add_to(self, total: Potential, psi: Wavefunction, span: Span) -> None:
        for felt_by, part in self.functions:
            part.check(span.middle.t)
            for t, angle, weight in span.nodes:
                function = functools.partial(_in_lagrangian_frame, part.function, t, angle)
                total.functions.append((weight * part.factor(t) * felt_by, function))
        for felt_by, table, factor in self.tables:
            # The angle at the middle of a step keeps Strang's order, and the substeps of higher orders are instants.
            total.add_tabulated(table, span.middle.angle, span.integrate(factor) * felt_by)

    def buffers(self, workload: Workload) -> Buffers:
        rotating = bool(self._gas.model.omega)
        return Buffers({table.name: table.bytes(workload, rotating) for _, table, _ in self.tables})


class Coupling(BuiltIn):
    """A local term that moves atoms between components."""

    is_potential = reads_field = False

    def charges(self, t: float) -> Array:
        """The sums of populations that it conserves at the time `t`: a row of weights for each."""
        raise NotImplementedError

    def action(self, psi: Array, t: float) -> Array:
        """The derivative of the energy by the conjugate of psi, whose first axis runs over the components."""
        raise NotImplementedError

    def linearised(self, psi: Array, change: Array, t: float) -> Array:
        """The derivative of `action` along `change`."""
        raise NotImplementedError

    def add_response(self, total: Response, psi: Wavefunction) -> None:
        def add_change(change: Array, out: Array) -> None:
            for piece in pieces(psi.grid.local_shape):
                out[:, *piece] += self.linearised(psi.stack[:, *piece], change[:, *piece], psi.t)

        total.maps.append(add_change)

    def stiffness(self, t: float, density: float) -> float:
        """A bound on the eigenvalues of `linearised`, up to that density."""
        raise NotImplementedError

    def propagator(self, span: Span) -> Callable[[Sequence[Array]], None]:
        """A function that solves this term alone over `span`, in place, given a flat array for each component."""
        raise NotImplementedError


class Dissipator(BuiltIn):
    """A term that removes atoms, dn/dt = -G n, and has no energy. `degree` is the power of the density in G n."""

    is_potential = reads_field = False

    def rate(self, coordinates: Sequence[Array], t: float, density: float) -> Any:
        """G at these Eulerian points, in a gas of that density."""
        raise NotImplementedError

    def advance(self, psi: Wavefunction, duration: float) -> None:
        """Solve this term alone for `duration`, with its parameters as they are at `psi.t`."""
        raise NotImplementedError


def is_interaction(term: Term) -> bool:
    """Whether a term depends on the density."""
    return term.degree != 1 or type(term).energy is not Term.energy


def check_terms(terms: Sequence[Any], taken: Sequence[str] = ()) -> None:
    """Refuse a user's terms unless each is a `Term` with a name of its own."""
    names = list(taken)
    for term in terms:
        if not isinstance(term, Term) or not f"energy_{term.name}".isidentifier() or term.name in ("", "hz", *names):
            raise InputError("each must be an instance of Term with its own name, such as [Mine()]", "terms")
        names.append(term.name)


def _in_lagrangian_frame(function: Callable[..., Any], t: float, angle: float, coordinates: list[Any]) -> Any:
    return function(*to_eulerian(coordinates, angle), t)
