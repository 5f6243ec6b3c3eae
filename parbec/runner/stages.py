"""The two stages of a run: finding the ground state, and following the dynamics."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator, Mapping
from typing import Any

from parbec.analysis.health.advice import BINDINGS, Adviser
from parbec.analysis.health.judging import UNRESOLVED
from parbec.analysis.health.watcher import Watcher
from parbec.basics.arrays import Array
from parbec.basics.errors import ParbecError, Stopped
from parbec.case.case import Case, Dynamics
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.runner.log import Log
from parbec.runner.pacer import Pacer
from parbec.runner.recorder import Recorder
from parbec.runner.wording import CaseWording
from parbec.solvers.ground_state import Search
from parbec.solvers.simulation import Callback, Simulation
from parbec.storage.checkpoint import EVOLVING, RELAXED, SEARCHING, Record
from parbec.storage.files import WriteError


@dataclasses.dataclass
class Stages:
    case: Case
    psi: Wavefunction
    recorder: Recorder
    pacer: Pacer
    log: Log
    strict: bool
    _polls: int = 0

    def __post_init__(self) -> None:
        self.wording = CaseWording(self.case)

    def relax(self, resumed: Record | None, fields: dict[str, Array]) -> None:
        """`fields` are the search's own, from the checkpoint `resumed`. They are used up."""
        hamiltonian = Hamiltonian(self.psi.grid, self.case.model)
        with self._timing("iteration"):
            result = self._search(hamiltonian, resumed, fields)
        self.log.say(
            f"Ground state: energy {self._energy(result['energy'])}, mu {self._energy(result['mu'])}, "
            f"residual {result['residual']:.1e}, after {result['iterations']} iterations"
        )
        watcher = Watcher(self.psi, hamiltonian, self.log.warn, self.wording)
        self.recorder.findings = watcher.findings
        watcher.look()
        if watcher.binding:
            self.log.say(f"With no trap, this state is {BINDINGS[watcher.binding]}")
        self.recorder.ground_state({**result, "binding": watcher.binding} if watcher.binding else result)
        if self.case.dynamics is None:
            self.recorder.row(hamiltonian, watcher)
        save = self.pacer.pause if self.case.dynamics and not self._must_stop() else self.pacer.save
        save(lambda: self.recorder.checkpoint(RELAXED, watcher), "of the ground state")

    def _search(self, hamiltonian: Hamiltonian, resumed: Record | None, fields: dict[str, Array]) -> Mapping[str, Any]:
        with self.case.section("model").naming_keys():
            search = Search(self.psi, hamiltonian, **(self.case.ground_state or {}))
        if resumed:
            own_fields = search.state()[1]
            for name, block in own_fields.items():  # one at a time, so that resuming takes no more memory
                block[...] = fields.pop(name)
            search.restore(resumed.search, own_fields)

        def poll(status: str) -> bool:
            self.log.progress(status)
            return self._after_step()

        while not search.run(poll):
            where = "during the ground-state search"
            self.pacer.pause(lambda: self.recorder.checkpoint(SEARCHING, search=search.state()), where)
        return {name: getattr(search.result, name) for name in ("energy", "mu", "residual", "iterations")}

    def evolve(self, dynamics: Dynamics, resumed: Record | None) -> None:
        if self._must_stop():
            return
        psi, recorder, output = self.psi, self.recorder, self.case.output
        hamiltonian = Hamiltonian(psi.grid, self.case.dynamics_model)

        def warn(message: str) -> None:
            self.log.warn(message)
            recorder.revise_verdict()

        watcher = Watcher(psi, hamiltonian, warn, self.wording, dt=dynamics.dt, order=dynamics.order)
        watcher.findings = recorder.findings = recorder.findings or watcher.findings
        if resumed:
            watcher.restore(resumed.health)
        callbacks = [
            Callback(lambda _: recorder.row(hamiltonian, watcher), output.observables_every),
            Callback(lambda _: recorder.snapshot(), output.snapshots_every),
        ]
        simulation = Simulation(
            psi,
            hamiltonian,
            until=dynamics.until,
            dt=dynamics.dt,
            order=dynamics.order,
            callbacks=callbacks,
            watcher=watcher,
        )
        first = psi.t

        def poll(t: float) -> bool:
            status = f"t = {self.time(t)} of {self.time(dynamics.until)}"
            self.log.progress(status, t / dynamics.until, first / dynamics.until)
            return self._after_step() or self._must_stop()

        def checkpoint() -> None:
            recorder.checkpoint(EVOLVING, watcher)

        with self._timing("step"), self._keeping_output():
            if not resumed:
                simulation.start()
            while not (self._must_stop() or simulation.run(poll) or self._must_stop()):
                self.pacer.pause(checkpoint, f"at t = {self.time(psi.t)}")
            # If `until` was lowered to the very time of the checkpoint, the last state has not been written yet.
            if simulation.finished and recorder.series.last()["t"] != psi.t:
                recorder.row(hamiltonian, watcher)
            if simulation.finished and recorder.snapshot_times[-1] != psi.t:
                recorder.snapshot()
            self.pacer.save(checkpoint, f"at t = {self.time(psi.t)}")

    def conclude(self) -> None:
        """Give the verdict, if there is one."""
        findings, dynamics = self.recorder.findings, self.case.dynamics
        if findings is None:
            return
        steps = (dynamics.dt, dynamics.order) if dynamics else (None, 2)
        verdict, *cause = Adviser(findings, self.wording, self.case.box, *steps).verdict()
        if cause:
            self.log.warn(f"{verdict}\n{cause[0]}")
        else:
            self.log.say(verdict)
        if self._must_stop():
            raise ParbecError("the run is unresolved, and --strict has stopped it with a checkpoint")

    def _must_stop(self) -> bool:
        return self.strict and self.recorder.findings is not None and self.recorder.findings.verdict == UNRESOLVED

    def time(self, t: float) -> str:
        return self.wording.time(t)

    def _energy(self, energy: float) -> str:
        return f"{energy:.12g}" + (f" ({energy * self.case.scales.energy_hz:.6g} Hz)" if self.case.scales else "")

    def _after_step(self) -> bool:
        self._polls += 1
        return self.pacer.wants_pause()

    @contextlib.contextmanager
    def _keeping_output(self) -> Iterator[None]:
        """When the physics fails, as with a NaN, the rows so far still reach observables.h5."""
        try:
            yield
        except ParbecError as error:
            if not isinstance(error, WriteError | Stopped):
                with contextlib.suppress(WriteError):
                    self.recorder.summarise()
            raise

    @contextlib.contextmanager
    def _timing(self, unit: str) -> Iterator[None]:
        """Say where rank 0's time went, however the stage ends."""
        clock, began = self.psi.grid.clock, time.perf_counter()
        before, self._polls = dataclasses.replace(clock), 0
        self.log.begin_stage()
        try:
            yield
        finally:
            total = time.perf_counter() - began
            names = ("transforms", "communication", "output")
            parts = {name: getattr(clock, name) - getattr(before, name) for name in names}
            parts = {"pointwise": total - sum(parts.values()), **parts}
            if self._polls:
                self.log.say(
                    f"{self._polls} {unit}{'s' * (self._polls > 1)} in {total:.2f} s, "
                    f"{1000 * (total - parts['output']) / self._polls:.2f} ms each without output: "
                    + ", ".join(f"{name} {100 * seconds / total:.0f}%" for name, seconds in parts.items())
                )
