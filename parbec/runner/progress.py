"""The callback that shows a run's progress, and says where its time went."""

import dataclasses
import time

from parbec.core import messages
from parbec.runner.log import Log
from parbec.runner.writers import Destination
from parbec.timestepping.scheduled import Scheduled
from parbec.timestepping.task import DynamicsTask


class ProgressReport(Scheduled):
    """It times each iterative solver on its own, and all stages of the dynamics together, on rank 0."""

    def __init__(self, to: Destination, log: Log) -> None:
        self._simulation, self._stages, self._log = to.simulation, to.case.stages, log
        self._count, self._unit = 0, ""

    def begin(self) -> None:
        simulation, task = self._simulation, self._simulation.task
        if isinstance(task, DynamicsTask) and len(self._stages) > 1:
            self._log.say(f"Stage {task.number} of {len(self._stages)}, until t = {messages.show(task.until, 'ms')}")
        if not self._unit:
            self._unit, self._first_t = "step" if simulation.integrator else "iteration", simulation.psi.t
            self._began, self._clock = time.perf_counter(), dataclasses.replace(simulation.psi.grid.clock)
            self._log.begin_stage()

    def interrupts(self) -> bool:
        self._count += 1
        if self._log.shows_progress():
            if steps := self._simulation.integrator:
                t, until = steps.reached, self._stages[-1].until
                status = f"t = {messages.show(t, 'ms')} of {messages.show(until, 'ms')}"
                self._log.progress(status, t / until, self._first_t / until)
            else:
                self._log.progress(self._simulation.solver.status)
        return False

    def is_due(self) -> bool:
        return self._simulation.finished and not self._simulation.integrator

    def __call__(self) -> None:
        """Give the shares of the time since the last report, if there was any work."""
        if self._count:
            total, clock = time.perf_counter() - self._began, self._simulation.psi.grid.clock
            names = ("transforms", "communication", "output")
            parts = {name: getattr(clock, name) - getattr(self._clock, name) for name in names}
            shares = {"pointwise": total - sum(parts.values()), **parts}
            self._log.say(
                f"{self._count} {self._unit}{'s' * (self._count > 1)} in {total:.2f} s, "
                f"{1000 * (total - parts['output']) / self._count:.2f} ms each without output: "
                + ", ".join(f"{name} {100 * seconds / total:.0f}%" for name, seconds in shares.items())
            )
        self._count, self._unit = 0, ""
