"""Callbacks that are due on the multiples of an interval of time, among them the user's own."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parbec.core import messages
from parbec.parallel.collective import anywhere, together
from parbec.simulation.callback import Callback, attributes_of, encoded, set_attributes
from parbec.simulation.simulation import Simulation
from parbec.terms.base import Term
from parbec.timestepping.integrator import next_multiple
from parbec.timestepping.scheduled import Scheduled
from parbec.timestepping.solver import State

_SAMPLES = 9  # of a parameter, up to a callback's next call


class Periodic(Scheduled):
    """A callback that is due when the dynamics start, at each multiple of `every`, and at the end of each stage."""

    def __init__(self, simulation: Simulation, every: float | None) -> None:
        self.simulation, self.every = simulation, every or math.inf
        self.last: float | None = None  # the time of its last call

    @property
    def at_end(self) -> bool:
        return self.simulation.finished

    def next_time(self) -> float:
        if self.every < math.inf and (steps := self.simulation.integrator):
            self.due = next_multiple(self.simulation.psi.t, self.every, steps.slack)
        return self.due

    def is_due(self) -> bool:
        steps, t = self.simulation.integrator, self.simulation.psi.t
        return bool(steps and self.last != t and (self.last is None or t >= self.due - steps.slack or self.at_end))


class UserCallback(Periodic):
    """Runs the user's `Callback` of that `index`. Of the ends of the stages, only the last counts for it.

    Its state is the callback's own, and the attributes that the callback has changed in the user's `terms`.
    """

    def __init__(self, simulation: Simulation, callback: Callback, index: int, terms: Sequence[Term] = ()) -> None:
        super().__init__(simulation, callback.interval)
        self.key, self.has_stopped = f"callback {index}", False
        self._callback, self._terms = callback, terms
        self._changed: list[set[str]] = [set() for _ in terms]  # the names of their attributes

    @property
    def at_end(self) -> bool:
        return self.simulation.solver.finished and self.simulation.completed

    def __call__(self) -> None:
        simulation, comm = self.simulation, self.simulation.psi.grid.comm
        before, attributes, self.last = self._fingerprint(), list(map(attributes_of, self._terms)), simulation.psi.t
        parameters = self._parameters()
        answer = self._callback.function(simulation.psi)
        for term, changed, old in zip(self._terms, self._changed, attributes, strict=True):
            changed.update(name for name, value in attributes_of(term).items() if value != old.get(name))
        if (retuned := anywhere(comm, self._parameters() != parameters)) and simulation.integrator:
            simulation.integrator.parameters_changed()
        if retuned or anywhere(comm, self._fingerprint() != before):  # the energy that this brings is no drift
            simulation.state_changed()
        # Only a real True stops a run, not whatever a lambda happens to return.
        self.has_stopped = anywhere(comm, answer is True or answer is np.True_)
        simulation.stopped |= self.has_stopped

    def state(self) -> State:
        comm = self.simulation.psi.grid.comm
        pairs = zip(map(attributes_of, self._terms), self._changed, strict=True)
        terms = [{name: value for name, value in now.items() if name in changed} for now, changed in pairs]
        own = together(comm, lambda: {"state": encoded(self._callback.state), "terms": terms})
        if anywhere(comm, repr(own) != repr(first := comm.bcast(own))):
            messages.warn(f"the state of the callback {self._callback.name} differs between ranks; rank 0's is stored")
        return {"last": self.last, "stopped": self.has_stopped, **first}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.last, self.has_stopped = state["last"], state["stopped"]
        self.simulation.stopped |= self.has_stopped
        self._callback.refill(state["state"])
        for term, changed, stored in zip(self._terms, self._changed, state["terms"], strict=True):
            set_attributes(term, stored)
            changed.update(stored)

    def _parameters(self) -> list[bytes]:
        """Samples, from now on, of the parameters that are Python functions. These may read what a callback sets."""
        equation, t, steps = (
            self.simulation.solver.hamiltonian.equation,
            self.simulation.psi.t,
            self.simulation.integrator,
        )
        functions: list[Callable[[float], Any]] = [ramp for ramp in equation.ramps if ramp.is_python]
        functions += [field.probe for field in equation.fields if not field.is_formula]
        until = max(t, steps.until) if steps else t
        times = np.linspace(t, min(t + self.every, until), _SAMPLES).tolist()
        return [np.asarray(function(time)).tobytes() for function in functions for time in times]

    def _fingerprint(self) -> list[Any]:
        """Numbers that change with psi, and with the potentials of the user's terms."""
        psi, hamiltonian = self.simulation.psi, self.simulation.solver.hamiltonian
        terms = hamiltonian.equation.user_terms
        return [psi.stack.sum(), hamiltonian.with_terms(*terms).potential_energy(psi) if terms else None]
