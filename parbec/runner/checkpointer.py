"""The checkpoint policy: when to write a checkpoint, and when to stop with one."""

import math
import time

from parbec.accuracy.verdict import UNRESOLVED
from parbec.core import messages
from parbec.core.errors import Stopped
from parbec.io.checkpoint import Record, write_checkpoint
from parbec.parallel.collective import largest, on_root
from parbec.runner.log import Log
from parbec.runner.stopping import StopRules, leave_marker
from parbec.runner.writers import Destination, Writers
from parbec.timestepping.scheduled import Scheduled

ASSUMED_BYTES_A_SECOND = 200e6  # until the first checkpoint has been timed
SAFETY = 2.0  # a file system may be slower next time


class Checkpointer(Scheduled):
    """Writes checkpoints: by the wall clock, after each result, and once a `strict` run is unresolved."""

    def __init__(self, to: Destination, writers: Writers, rules: StopRules, log: Log, strict: bool) -> None:
        self._to, self._simulation, self._writers, self._rules, self._log = to, to.simulation, writers, rules, log
        self._strict, self._comm = strict, to.simulation.psi.grid.comm
        self._seconds_to_write = 16 * math.prod(to.simulation.psi.grid.points) / ASSUMED_BYTES_A_SECOND
        self._longest_step = 0.0  # with the output that followed it
        self._last_checkpoint = time.monotonic()
        self._last_poll: float | None = None

    @property
    def must_give_up(self) -> bool:
        return self._strict and self._simulation.monitor.verdict == UNRESOLVED

    def interrupts(self) -> bool:
        now = time.monotonic()
        self._longest_step, self._last_poll = max(self._longest_step, now - (self._last_poll or now)), now
        overdue = now - self._last_checkpoint >= 60 * self._to.case.output.checkpoint_minutes
        return bool(self._reason_to_stop()) or (overdue and self._comm.rank == 0)

    def is_due(self) -> bool:
        simulation = self._simulation
        has_result = simulation.completed or (simulation.finished and not simulation.integrator)
        return has_result or self.must_give_up or (simulation.interrupted and not simulation.finished)

    def __call__(self) -> None:
        """Write a checkpoint, and then stop all ranks if any has a reason to."""
        reason = self._reason_to_stop()
        where = self.save()
        self._simulation.stopped |= self.must_give_up
        reason = reason or self._reason_to_stop()
        knows = int(largest(self._comm, self._comm.rank if reason else -1))
        if knows >= 0 and not self._simulation.completed:
            reason = self._comm.bcast(reason, root=knows)
            on_root(self._comm, leave_marker)  # before any rank exits, which may get the others killed
            raise Stopped(f"stopped with a checkpoint {where}, because {reason}; run the same command to go on")

    def save(self) -> str:
        """Write a checkpoint, and return the words that say where in the run it is."""
        simulation, folder, began = self._simulation, self._to.folder, time.monotonic()
        psi, state, series = simulation.psi, simulation.state(), self._writers[0].series
        record = Record(self._to.case.identity, simulation.task.name, psi.t, psi.angle, psi.noise_floor, state, series)
        fields = simulation.solver.fields() if "solver" in state else {}
        with self._to.writing():
            write_checkpoint(folder, psi, record, fields, self._to.attributes())
        for writer in self._writers:
            writer.flush()
        self._last_checkpoint, self._last_poll = time.monotonic(), None
        self._seconds_to_write, where = self._last_checkpoint - began, self.place()
        self._log.keep(f"checkpoint {where}, written in {self._seconds_to_write:.2f} s")
        return where

    def place(self) -> str:
        """Where the simulation is, in words."""
        simulation = self._simulation
        if simulation.integrator:
            return messages.at(simulation.psi.t)
        return "of the ground state" if simulation.solver.finished else f"during the {simulation.solver.method}"

    def _reason_to_stop(self) -> str:
        return self._rules.reason(self._longest_step + SAFETY * self._seconds_to_write)
