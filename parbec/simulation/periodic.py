"""Callbacks that are due on the multiples of an interval of time, among them the user's own."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parbec.core import messages
from parbec.parallel.collective import anywhere, together
from parbec.simulation.callback import Callback, decoded, encoded
from parbec.simulation.simulation import Simulation
from parbec.terms.base import Term, parameters_of
from parbec.timestepping.integrator import next_multiple
from parbec.timestepping.scheduled import Scheduled
from parbec.timestepping.solver import State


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

    Its state is the callback's own, and the parameters that the callback has changed in the user's `terms`.
    """

    def __init__(self, simulation: Simulation, callback: Callback, index: int, terms: Sequence[Term] = ()) -> None:
        super().__init__(simulation, callback.interval)
        self.key, self.has_stopped = f"callback {index}", False
        self._callback, self._terms = callback, {term.name: term for term in terms}
        self._changed: set[tuple[str, str]] = set()  # each is the name of a term, and of its parameter

    @property
    def at_end(self) -> bool:
        return self.simulation.solver.finished and self.simulation.completed

    def __call__(self) -> None:
        simulation, comm = self.simulation, self.simulation.psi.grid.comm
        before, parameters, self.last = self._fingerprint(), self._parameters(), simulation.psi.t
        answer = self._callback.function(simulation.psi)
        self._changed |= {key for key, _ in self._parameters().items() - parameters.items()}
        if anywhere(comm, self._fingerprint() != before):  # the energy that this brings is no drift
            simulation.state_changed()
        # Only a real True stops a run, not whatever a lambda happens to return.
        self.has_stopped = anywhere(comm, answer is True or answer is np.True_)
        simulation.stopped |= self.has_stopped

    def state(self) -> State:
        comm = self.simulation.psi.grid.comm
        changed = {key: value for key, value in self._parameters().items() if key in self._changed}
        own = together(comm, lambda: {"state": encoded(self._callback.state), "parameters": encoded(changed)})
        if anywhere(comm, repr(own) != repr(first := comm.bcast(own))):
            messages.warn(f"the state of the callback {self._callback.name} differs between ranks; rank 0's is stored")
        return {"last": self.last, "stopped": self.has_stopped, **first}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.last, self.has_stopped = state["last"], state["stopped"]
        self.simulation.stopped |= self.has_stopped
        self._callback.refill(state["state"])
        for (term, name), value in decoded(state["parameters"]).items():
            setattr(self._terms[term], name, value)
            self._changed.add((term, name))

    def _parameters(self) -> dict[tuple[str, str], Any]:
        return {(name, key): value for name, term in self._terms.items() for key, value in parameters_of(term).items()}

    def _fingerprint(self) -> list[Any]:
        """Numbers that change with psi, and with the potentials of the user's terms."""
        psi, hamiltonian = self.simulation.psi, self.simulation.solver.hamiltonian
        terms = hamiltonian.equation.user_terms
        return [psi.stack.sum(), hamiltonian.with_terms(*terms).potential_energy(psi) if terms else None]
