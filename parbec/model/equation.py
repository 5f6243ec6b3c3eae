"""A model checked against a box, and turned into its terms. It needs no MPI, and holds no field."""

from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array, Buffers
from parbec.formula import discontinuities
from parbec.model.model import TERMS, Model
from parbec.physics.gas import Gas
from parbec.physics.ramp import Ramp, discontinuities_of
from parbec.physics.spatial import Spatial
from parbec.spectral.box import Box
from parbec.spectral.workload import Workload
from parbec.terms.base import Coupling, Dissipator, ExternalPotential, check_terms, is_interaction
from parbec.terms.damping import Damping
from parbec.terms.rotation import Rotation
from parbec.terms.spin import components_of
from parbec.terms.trap import Trap

# These have a column in every run. Any other term has one only if it is present.
STANDARD_TERMS = ("kinetic", "trap", "potential", "contact", "dipolar", "lhy", "rotation")


class Equation(Gas):
    """The terms of a model, and what follows from them together.

    The rotation, the harmonic trap and the damping shape the method itself, and so have attributes of their own. All
    other terms are known only by how they act: as `potentials`, as `couplings` between components, or as `dissipators`.
    The parameters are checked at the time `start`, unless that is None.
    """

    def __init__(self, model: Model, box: Box, start: float | None = 0.0) -> None:
        super().__init__(model, components_of(model.spin, model.components), box)
        self.built_in = [term for term in map(self.__getitem__, TERMS) if term.present]
        self.user_terms = list(model.terms)
        self.optional_terms = [term.name for term in self.built_in if term.name and term.name not in STANDARD_TERMS]
        check_terms(self.user_terms, [*STANDARD_TERMS, *self.optional_terms])
        self.term_names = [*STANDARD_TERMS, *(term.name for term in self.user_terms), *self.optional_terms]

        self.omega, self.rotating = self[Rotation].omega, self[Rotation].present
        self.trap_frequencies, self.untrapped_axes = self[Trap].frequencies, self[Trap].open_axes
        self.damping = self[Damping].rate
        self.potentials = [term for term in self.built_in if term.is_potential] + self.user_terms
        self.couplings = [term for term in self.built_in if isinstance(term, Coupling)]
        self.dissipators = [term for term in self.built_in if isinstance(term, Dissipator)]
        self.interactions = [term for term in (*self.potentials, *self.couplings) if is_interaction(term)]

        external = [term for term in self.built_in if isinstance(term, ExternalPotential)]
        self.functions = [part for term in external for part in term.functions]
        self.tables = [part for term in external for part in term.tables]
        # The terms besides the harmonic trap that may confine the cloud.
        self.external = [*external, *(term for term in self.user_terms if not is_interaction(term))]
        self.confined = self[Trap].present or bool(self.external)

        self.dissipative = bool(self.dissipators or self.damping)
        self._changing: list[Ramp | Spatial] = [*self.ramps, *(field for field in self.fields if not field.steady)]
        self.may_change = bool(self._changing or self.user_terms)  # with time
        self._stated_times = [values.number(t, "switching_times") for t in model.switching_times]
        if start is not None:
            self.check(start)

    def check(self, t: float) -> None:
        """Refuse the values that the parameters have at the time `t`."""
        for ramp in self.ramps:
            ramp(t)
        for kind in TERMS:
            self[kind].check(t)

    def charges(self, t: float) -> Array:
        """The sums of populations that are conserved at the time `t`: a row of weights for each."""
        return next((term.charges(t) for term in self.couplings), np.eye(self.count))

    def decay_rate(self, coordinates: list[Array], t: float, density: float) -> Any:
        """The G of dn/dt = -G n at these Eulerian points, in a gas of that density."""
        return sum(term.rate(coordinates, t, density) for term in self.dissipators)

    def summary(self, t: float) -> dict[str, Any]:
        """What the terms show in `parbec check`."""
        return {name: value for kind in TERMS for name, value in self[kind].summary(t).items()}

    def buffers(self, workload: Workload) -> Buffers:
        """The large arrays that the terms take."""
        total = Buffers()
        for term in (*self.built_in, *self.user_terms):
            total |= term.buffers(workload)
        return total

    def breakpoints(
        self, start: float, end: float, dt: float | None = None, formulas_only: bool = False
    ) -> list[float]:
        """The times strictly between `start` and `end`, in order, at which a parameter jumps or has a kink.

        Given `dt`, they include those that steps of that length need to resolve short, smooth pulses.
        """
        if end <= start:
            return []
        parameters = [each for each in self._changing if each.is_formula or not formulas_only]
        times = self._stated_times + discontinuities_of(parameters, start, end, dt)
        return discontinuities.merged(times, start, end, "", limit=len(times))
