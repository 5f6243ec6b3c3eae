"""A model checked against a box, and turned into its terms. It needs no MPI, and holds no field."""

import re

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.formula import discontinuities
from parbec.model.model import TERMS, Model
from parbec.physics.gas import Gas
from parbec.physics.ramp import switching_times
from parbec.spectral.box import Box
from parbec.terms.base import Coupling, Dissipator, Term
from parbec.terms.damping import Damping
from parbec.terms.rotation import Rotation
from parbec.terms.spin import components_of

# These have a column in every run. Any other term has one only if it is present.
USUAL_TERMS = ("kinetic", "trap", "potential", "contact", "dipolar", "lhy", "rotation")


class Equation(Gas):
    """Its terms are sorted by how they act: as `potentials`, as `couplings` between components, or as `flows`."""

    def __init__(self, model: Model, box: Box, start: float | None = 0.0) -> None:
        """The parameters are checked at the time `start`, unless that is left to the caller."""
        super().__init__(model, components_of(model.spin, model.components), box)
        self._built_in = [term for term in map(self.__getitem__, TERMS) if term.present]
        self.omega = self[Rotation].omega
        self.couplings = [term for term in self._built_in if isinstance(term, Coupling)]
        self.flows = [term for term in self._built_in if isinstance(term, Dissipator)]
        self.user_terms = list(model.terms)
        self.potentials = [term for term in self._built_in if term.is_potential] + self.user_terms
        self.optional_terms = [term.name for term in self._built_in if term.name and term.name not in USUAL_TERMS]
        self.term_names = self._term_names()
        # The terms through which atoms act on each other. A user's term may be one.
        self.interactions = [term.name for term in self._built_in if term.degree > 1] + [
            t.name for t in self.user_terms
        ]
        self.dissipative = bool(self.flows) or self[Damping].present
        self.driven = bool(self.ramps or self.changing_fields)
        self.conserves_energy = not (self.driven or self.dissipative or self.user_terms)
        self._stated_times = [values.number(t, "switching_times") for t in model.switching_times]
        if start is not None:
            self.check(start)

    def _term_names(self) -> list[str]:
        names, others = list(USUAL_TERMS), self.optional_terms
        for term in self.user_terms:
            if not isinstance(term, Term) or not re.fullmatch(r"\w+", term.name) or term.name in names + others:
                raise InputError("each must be a Term with a name of its own, in letters, digits and _", "terms")
            names.append(term.name)
        return names + others

    def check(self, t: float) -> None:
        """Refuse what the parameters have become by the time `t`."""
        for ramp in self.ramps:
            ramp(t)
        for kind in TERMS:
            self[kind].check(t)

    def charges(self, t: float) -> Array:
        """Each row weighs the components' masses into a sum that the equation keeps at the time `t`."""
        return next((term.charges(t) for term in self.couplings), np.eye(self.count))

    def figures(self, t: float) -> dict[str, float | Array]:
        return {name: value for kind in TERMS for name, value in self[kind].figures(t).items()}

    def switching_times(self, start: float, end: float, dt: float | None = None) -> list[float]:
        """The times strictly between `start` and `end`, in order, at which something jumps or has a kink.

        Given `dt`, they include the cuts that steps of that length need to resolve short, smooth pulses.
        """
        if end <= start:
            return []
        times = self._stated_times + switching_times([*self.ramps, *self.changing_fields], start, end, dt)
        return discontinuities.merged(times, start, end, "", limit=len(times))
