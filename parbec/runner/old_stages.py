"""What a run goes through: finding the ground state, and following the stages of its dynamics."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from parbec.accuracy.advice import BINDINGS, Adviser
from parbec.accuracy.monitor import ErrorMonitor
from parbec.accuracy.verdict import UNRESOLVED
from parbec.autogrid.adapter import GridAdapter, refit
from parbec.autogrid.policy import GridLimit
from parbec.case.case import Case
from parbec.case.stages import Stage
from parbec.core.arrays import Array
from parbec.core.errors import ParbecError, Stopped
from parbec.groundstate.minimiser import EnergyMinimiser
from parbec.io.checkpoint import EVOLVING, RELAXED, SEARCHING, Record
from parbec.io.files import WriteError
from parbec.io.run_folder import RunFolder
from parbec.model.hamiltonian import Hamiltonian
from parbec.physics.wavefunction import Wavefunction
from parbec.runner import perturbations
from parbec.runner.checkpoint_policy import CheckpointPolicy
from parbec.runner.log import Log
from parbec.runner.old_modes import find_modes
from parbec.runner.wording import CaseWording
from parbec.simulation.api import Evolution
from parbec.simulation.simulation import Callback
from parbec.simulation.writers import Recorder
from parbec.spectral.grid import Grid


@dataclasses.dataclass
class Stages:
    case: Case
    folder: RunFolder
    psi: Wavefunction
    recorder: Recorder
    pacer: CheckpointPolicy
    log: Log
    strict: bool
    growth: GridAdapter | None
    announce: Callable[[Grid], None]
    _polls: int = 0
    _began: float = 0.0  # the time at which this sitting took the dynamics up
    _evolving: tuple[Stage, Evolution] | None = None

    def __post_init__(self) -> None:
        self.wording = CaseWording(self.case)

    def relax(self, resumed: Record | None, fields: dict[str, Array]) -> None:
        """`fields` are the search's own, from the checkpoint `resumed`. They are used up."""
        with self._timing("iteration"):
            result, hamiltonian = self._search(resumed, fields)
        self.log.say(
            f"Ground state: energy {self._energy(result['energy'])}, mu {self._energy(result['mu'])}, "
            f"residual {result['residual']:.1e}, after {result['iterations']} iterations"
        )
        watcher = ErrorMonitor(self.psi, hamiltonian, self.log.warn, self.wording)
        self.recorder.findings = watcher.findings
        watcher.look()
        if watcher.binding:
            self.log.say(f"With no trap, this state is {BINDINGS[watcher.binding]}")
        self.recorder.ground_state({**result, "binding": watcher.binding} if watcher.binding else result)
        if not self.case.stages:
            self.recorder.row(hamiltonian, watcher)
        save = self.pacer.pause if self.case.stages and not self._must_stop() else self.pacer.save
        save(lambda: self.recorder.checkpoint(RELAXED, watcher.state()), "of the ground state")

    def _search(self, resumed: Record | None, fields: dict[str, Array]) -> tuple[Mapping[str, Any], Hamiltonian]:
        with self.case.section("model").naming_keys():
            hamiltonian = Hamiltonian(self.psi.grid, self.case.model)
            search = EnergyMinimiser(
                self.psi, hamiltonian, **(self.case.ground_state or {}), refit=self._refit if self.growth else None
            )
        if resumed:
            search.restore(resumed.search, fields)
            fields.clear()

        def poll(status: str) -> bool:
            self.log.progress(status)
            return self._after_step()

        while not search.run(poll):
            where = "during the ground-state search"
            self.pacer.pause(lambda: self.recorder.checkpoint(SEARCHING, search=search.state()), where)
        names = ("energy", "mu", "residual", "iterations")
        return {name: getattr(search.result, name) for name in names}, search.hamiltonian

    def find_modes(self) -> bool:
        """Returns whether there were any to find."""
        case = self.case
        if case.excitations is None or self._must_stop():
            return False
        surroundings = self.folder, self.pacer, self.log, case.scales, self._move_to
        return find_modes(case.excitations, self.psi, case.model, *surroundings) is not None

    def _move_to(self, grid: Grid) -> None:
        self.psi.regrid(grid)
        self.announce(grid)
        health = {"findings": dataclasses.asdict(findings)} if (findings := self.recorder.findings) else None
        self.pacer.pause(lambda: self.recorder.checkpoint(RELAXED, health), "of the ground state")

    def _refit(self, psi: Wavefunction, hamiltonian: Hamiltonian) -> Grid | None:
        if grid := refit(psi, hamiltonian):
            self.announce(grid)
        return grid

    def evolve(self, resumed: Record | None, stray: float | None) -> None:
        """`stray` is what `start.disturb` returned, if the first stage has been set off already."""
        first, self._began = resumed.dynamics_stage if resumed else 1, self.psi.t
        if self._must_stop():
            return
        with self._timing("step"), self._keeping_output():
            try:
                for stage in self.case.stages[first - 1 :]:
                    if not self._must_stop():
                        self._follow(stage, resumed, stray)
                    resumed = stray = None
            except GridLimit as limit:
                if self._evolving:
                    self.pacer.save(self._checkpoint, f"at t = {self.time(self.psi.t)}")
                raise GridLimit(f"stopped with a checkpoint at t = {self.time(self.psi.t)}, because {limit}") from None
            self.pacer.save(self._checkpoint, f"at t = {self.time(self.psi.t)}")

    def _follow(self, stage: Stage, resumed: Record | None, stray: float | None) -> None:
        psi, recorder, output = self.psi, self.recorder, self.case.output
        if len(self.case.stages) > 1:
            self.log.say(f"Stage {stage.number} of {len(self.case.stages)}, until t = {self.time(stage.until)}")
        if not resumed and stray is None:
            stray = perturbations.disturb(self.case, stage, psi, self.growth, self.folder)

        def warn(message: str) -> None:
            self.log.warn(message)
            recorder.revise_verdict()

        def poll(t: float) -> bool:
            until = self.case.until
            self.log.progress(f"t = {self.time(t)} of {self.time(until)}", t / until, self._began / until)
            return self._after_step() or self._must_stop()

        def row(_: Wavefunction) -> None:
            recorder.row(evolution.hamiltonian, evolution.watcher)

        callbacks = [
            Callback(row, output.observables_every),
            Callback(lambda _: recorder.snapshot(), output.snapshots_every),
        ]
        self._evolving = None  # whose memory the next one needs
        voice = self.log.say, warn, self.wording
        evolution = Evolution(psi, stage.model, stage.steps, callbacks, self.growth, recorder.findings, *voice)
        self._evolving, recorder.findings = (stage, evolution), evolution.findings
        evolution.findings.stray += stray or 0.0
        if resumed:
            evolution.restore(resumed.health)
        elif stage.number == 1:
            evolution.simulation.start()
        while not (self._must_stop() or evolution.run(poll) or self._must_stop()):
            self.pacer.pause(self._checkpoint, f"at t = {self.time(psi.t)}")
        # If `until` was lowered to the very time of the checkpoint, the last state has not been written yet.
        if evolution.simulation.finished and recorder.series.last()["t"] != psi.t:
            row(psi)
        if evolution.simulation.finished and recorder.snapshot_times[-1] != psi.t:
            recorder.snapshot()

    def _checkpoint(self) -> None:
        assert self._evolving is not None
        stage, evolution = self._evolving
        self.recorder.checkpoint(EVOLVING, evolution.state(), stage=stage.number)

    def conclude(self) -> None:
        """Give the verdict, if there is one."""
        findings = self.recorder.findings
        if findings is None:
            return
        steps = findings.details.get("steps", (None, 2))
        verdict, *cause = Adviser(findings, self.wording, self.psi.grid, *steps).verdict()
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
