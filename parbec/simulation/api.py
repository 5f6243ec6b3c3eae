"""An evolution under one model: its steps, its watcher and, if parbec chooses the grid, the grid's growth."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from parbec.accuracy.advice import Wording
from parbec.accuracy.monitor import ErrorMonitor
from parbec.accuracy.verdict import Findings
from parbec.autogrid.adapter import GridAdapter, Memory, Steps
from parbec.core import messages
from parbec.model.hamiltonian import Hamiltonian
from parbec.model.model import Model
from parbec.parallel.collective import anywhere
from parbec.physics.wavefunction import Wavefunction
from parbec.simulation.simulation import Callback, Simulation
from parbec.timestepping.controller import checked_tolerance


class Evolution:
    """`steps` are the arguments of `Simulation` that say how far and in what steps to go.

    `hamiltonian`, `watcher` and `simulation` are made anew for each grid.
    """

    def __init__(
        self,
        psi: Wavefunction,
        model: Model,
        steps: Mapping[str, Any],
        callbacks: Sequence[Callback],
        growth: GridAdapter | None,
        findings: Findings | None = None,
        say: Callable[[str], None] = messages.say,
        warn: Callable[[str], None] = messages.warn_the_caller,
        wording: Wording | None = None,
    ) -> None:
        self._psi, self._model, self._steps, self._callbacks, self._growth = psi, model, steps, callbacks, growth
        self._say, self._warn, self._wording = say, warn, wording
        self.findings = findings or Findings()
        self._build()

    def _build(self) -> None:
        psi = self._psi
        self.hamiltonian = Hamiltonian(psi.grid, self._model)
        self.watcher = ErrorMonitor(psi, self.hamiltonian, self._warn, self._wording)
        self.watcher.findings = self.findings
        voice: dict[str, Any] = {"say": self._say, "wording": self._wording}
        self.simulation = Simulation(
            psi, self.hamiltonian, **self._steps, callbacks=self._callbacks, watcher=self.watcher, **voice
        )

    def state(self) -> dict[str, Any]:
        """Numbers for JSON, from which `restore` goes on. The watcher's stand at the top, as version 1.0 had them."""
        return self.watcher.state() | {
            "steps": self.simulation.state(),
            "growth": self._growth and self._growth.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if "steps" in state:
            self.simulation.restore(state["steps"])
        if self._growth and state.get("growth"):
            self._growth.memory = Memory(**state["growth"])
        self.watcher.restore(state)

    def forget(self) -> None:
        """The state has been changed by other means than the equation."""
        self.simulation.forget()
        if self._growth:
            self._growth.memory.due, self._growth.memory.surprise = self._psi.t, True

    def run(self, poll: Callable[[float], object] = lambda t: False) -> bool:
        """As `Simulation.run`. A GridLimit leaves a state from which another run can go on."""
        asked = False

        def remembering(t: float) -> bool:
            nonlocal asked
            return (asked := bool(poll(t)) or asked)

        psi, growth = self._psi, self._growth
        while not (self.simulation.finished or anywhere(psi.grid.comm, asked)):
            if growth and psi.t >= growth.memory.due - 1e-6 * self.simulation.dt:
                self._keep_ahead(growth)
            self.simulation.run(remembering, growth.memory.due if growth else math.inf)
        return self.simulation.finished

    def _keep_ahead(self, growth: GridAdapter) -> None:
        state, given = self.state(), bool(self._steps.get("dt"))
        tolerance = 0.0 if given else checked_tolerance(self._steps.get("tolerance"))
        steps = Steps(self.simulation.dt, self.simulation.order, given, self.simulation.until, tolerance)
        if growth.keep_ahead(self._psi, self._model, self.hamiltonian, steps):
            del self.simulation, self.watcher, self.hamiltonian  # so that two never hold memory at once
            self._build()
            self.restore(state | {"growth": None})


def evolve(
    psi: Wavefunction,
    model: Model,
    *,
    until: float,
    dt: float | None = None,
    tolerance: float | None = None,
    order: int | None = None,
    callbacks: Sequence[Callback] = (),
) -> None:
    """Advance `psi` in place from `psi.t` to the time `until`, by splitting of order 2, 4 or 6.

    With `dt` the order is 2 unless it is given. Without, the step and the order are chosen so that the last state's
    L2 error is about `tolerance`, by default 1e-6. A grid from `choose_grid` grows with the cloud.
    Gives a HealthWarning, on all ranks, when the box, the mesh or the step spoils the result.
    """

    def minding_changes(callback: Callback) -> Callback:
        """A callback may kick the state. The energy that this brings is no drift, and the past is then no guide."""

        def call(psi: Wavefunction) -> object:
            sample = psi.stack.reshape(-1)[::31]
            before = sample.copy()
            answer = callback.function(psi)
            if anywhere(psi.grid.comm, not np.array_equal(sample, before)):
                evolution.forget()
            return answer

        return Callback(call, callback.every)

    steps = {"until": until, "dt": dt, "tolerance": tolerance, "order": order}
    growth = GridAdapter.of(
        psi.grid, lambda grid: messages.say(f"At t = {psi.t:g} the grid is {grid.points}"), messages.warn_the_caller
    )
    evolution = Evolution(psi, model, steps, list(map(minding_changes, callbacks)), growth)
    evolution.simulation.start()
    evolution.run()
    evolution.watcher.look()  # a callback may have ended the run between two looks
