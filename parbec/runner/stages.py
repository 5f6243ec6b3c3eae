"""The two stages of a run: finding the ground state, and following the dynamics."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator, Mapping
from typing import Any

from parbec.analysis.health import Health
from parbec.arrays import Array
from parbec.case.case import Case, Dynamics
from parbec.errors import ParbecError, Stopped
from parbec.physics.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.runner.log import Log
from parbec.runner.pacer import Pacer
from parbec.runner.recorder import Recorder
from parbec.simulation import Callback, Simulation
from parbec.solvers.ground_state import Search
from parbec.storage.checkpoint import EVOLVING, RELAXED, SEARCHING, Record
from parbec.storage.files import WriteError


@dataclasses.dataclass
class Stages:
    case: Case
    psi: Wavefunction
    recorder: Recorder
    pacer: Pacer
    log: Log
    _polls: int = 0

    def relax(self, resumed: Record | None, fields: dict[str, Array]) -> None:
        """`fields` are the search's own, from the checkpoint `resumed`. They are used up."""
        hamiltonian = Hamiltonian(self.psi.grid, self.case.model)
        with self._timing("iteration"):
            result = self._search(hamiltonian, resumed, fields)
        self.log.say(
            f"Ground state: energy {self._energy(result['energy'])}, mu {self._energy(result['mu'])}, "
            f"residual {result['residual']:.1e}, after {result['iterations']} iterations"
        )
        self.recorder.ground_state(result)
        if self.case.dynamics is None:
            self.recorder.row(hamiltonian, Health(hamiltonian, self.log.warn))
            self.pacer.save(lambda: self.recorder.checkpoint(RELAXED), "of the ground state")
        else:
            self.pacer.pause(lambda: self.recorder.checkpoint(RELAXED), "of the ground state")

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
        psi, recorder, output = self.psi, self.recorder, self.case.output
        hamiltonian = Hamiltonian(psi.grid, self.case.dynamics_model)
        health = Health(hamiltonian, self.log.warn, self.time)
        if resumed:
            health.restore(resumed.health)
        callbacks = [
            Callback(lambda _: recorder.row(hamiltonian, health), output.observables_every),
            Callback(lambda _: recorder.snapshot(), output.snapshots_every),
        ]
        simulation = Simulation(
            psi, hamiltonian, until=dynamics.until, dt=dynamics.dt, order=dynamics.order, callbacks=callbacks
        )
        first = psi.t

        def poll(t: float) -> bool:
            status = f"t = {self.time(t)} of {self.time(dynamics.until)}"
            self.log.progress(status, t / dynamics.until, first / dynamics.until)
            return self._after_step()

        def checkpoint() -> None:
            recorder.checkpoint(EVOLVING, health)

        with self._timing("step"), self._keeping_output():
            if not resumed:
                simulation.start()
            while not simulation.run(poll):
                self.pacer.pause(checkpoint, f"at t = {self.time(psi.t)}")
            # If `until` was lowered to the very time of the checkpoint, the last state has not been written yet.
            if recorder.series.last()["t"] != psi.t:
                recorder.row(hamiltonian, health)
            if recorder.snapshot_times[-1] != psi.t:
                recorder.snapshot()
            self.pacer.save(checkpoint, f"at t = {self.time(psi.t)}")

    def time(self, t: float) -> str:
        return f"{t * self.case.scales.time_ms:g} ms" if self.case.scales else f"{t:g}"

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
