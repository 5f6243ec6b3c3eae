"""Callbacks that are due on the multiples of an interval of time, among them the user's own."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parbec.core import messages
from parbec.parallel.collective import anywhere, together
from parbec.simulation.callback import Callback, encoded
from parbec.simulation.simulation import Simulation
from parbec.timestepping.integrator import next_multiple
from parbec.timestepping.scheduled import Scheduled
from parbec.timestepping.solver import State


class Periodic(Scheduled):
    """It is due when the dynamics start, at each multiple of `every`, and at the end of each stage."""

    def __init__(self, simulation: Simulation, every: float | None) -> None:
        self.simulation, self.every = simulation, every or math.inf

    @property
    def last(self) -> float | None:
        """The time of its last call, if there was one."""
        raise NotImplementedError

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
    """Runs the user's `Callback` of that `index`. Of the ends of the stages, only the last counts for it."""

    def __init__(self, simulation: Simulation, callback: Callback, index: int) -> None:
        super().__init__(simulation, callback.interval)
        self.key, self._callback, self.has_stopped = f"callback {index}", callback, False
        self._last: float | None = None

    @property
    def last(self) -> float | None:
        return self._last

    @property
    def at_end(self) -> bool:
        return self.simulation.solver.finished and self.simulation.completed

    def __call__(self) -> None:
        simulation, comm = self.simulation, self.simulation.psi.grid.comm
        before, self._last = self._fingerprint(), simulation.psi.t
        answer = self._callback.function(simulation.psi)
        if anywhere(comm, self._fingerprint() != before):  # the energy that this brings is no drift
            simulation.state_changed()
        # Only a real True stops a run, not whatever a lambda happens to return.
        self.has_stopped = anywhere(comm, answer is True or answer is np.True_)
        simulation.stopped |= self.has_stopped

    def state(self) -> State:
        comm = self.simulation.psi.grid.comm
        own = together(comm, lambda: encoded(self._callback.state))
        if anywhere(comm, repr(own) != repr(first := comm.bcast(own))):
            messages.warn(
                f"the state of the callback {self._callback.name} differs between ranks; that of rank 0 is stored"
            )
        return {"last": self._last, "stopped": self.has_stopped, "state": first}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._last, self.has_stopped = state["last"], state["stopped"]
        self._callback.refill(state["state"])
        self.simulation.stopped |= self.has_stopped

    def _fingerprint(self) -> list[Any]:
        """Numbers that change with psi, and with the potentials of the user's terms."""
        psi, terms = self.simulation.psi, self.simulation.solver.hamiltonian.equation.user_terms
        return [
            psi.stack.sum(),
            self.simulation.solver.hamiltonian.with_terms(*terms).potential_energy(psi) if terms else 0,
        ]
