"""One session of a run: check the case, build its `Simulation`, take the folder, and do the tasks that remain.

Nothing in the folder changes until the state to start from is in memory, so a refusal loses nothing.
"""

import contextlib
import functools
import os
import platform
import shutil
import time
from collections.abc import Iterator
from importlib import metadata

import h5py
from mpi4py import MPI

from parbec import __version__
from parbec.autogrid.automatic_grid import new_grid
from parbec.autogrid.policy import GridLimit
from parbec.case import initial_formulas
from parbec.case.case import Case
from parbec.case.input_warnings import input_warnings
from parbec.case.overrides import as_options
from parbec.case.stages import Stage
from parbec.case.summary import step_warning, summary
from parbec.core import messages
from parbec.core.arrays import Shape
from parbec.core.errors import ParbecError, Stopped, users_traceback
from parbec.io import files, hdf5
from parbec.io.checkpoint import Record
from parbec.io.run_folder import CASE_HEADER, FAILED, FINISHED, UNFINISHED, RunFolder
from parbec.io.time_series import Series
from parbec.model.hamiltonian import Hamiltonian
from parbec.parallel import launch, layout
from parbec.parallel.collective import anywhere, on_root, together
from parbec.parallel.memory import readable
from parbec.physics.wavefunction import Wavefunction
from parbec.runner import admission
from parbec.runner.checkpointer import Checkpointer
from parbec.runner.log import Log, clock_time
from parbec.runner.lost_modes import restore_modes
from parbec.runner.perturbations import perturb, set_initial_condition
from parbec.runner.progress import ProgressReport
from parbec.runner.resources import disk_needed
from parbec.runner.resuming import Resumed, resume
from parbec.runner.stopping import StopRules
from parbec.runner.writers import Destination, ObservablesWriter, ResultWriter, SnapshotWriter
from parbec.simulation.api import require_memory
from parbec.simulation.periodic import UserCallback
from parbec.simulation.simulation import Simulation
from parbec.spectral.box import Box
from parbec.spectral.grid import Grid
from parbec.timestepping.task import Task

_LIBRARIES = ("numpy", "numba", "mpi4py", "mpi4py-fft", "h5py")


def preflight(case: Case, comm: MPI.Intracomm, box: Box | None = None) -> tuple[Box, Shape]:
    """The checks that need all ranks, before any field exists. Returns `box`, or the first, and its process grid."""
    box, ranks = case.shared(comm.size, case.ranks, box)
    with case.naming(case.section("excitations"), case.section("grid")):
        require_memory(case.tasks, comm, box, ranks, case.policy.is_automatic)
    found = together(comm, lambda: initial_formulas.check_formulas(case, comm.rank, comm.size))
    initial_formulas.require_nonzero(case, [anywhere(comm, each) for each in found])
    return box, ranks


class Session:
    """Runs a case in its folder, or resumes it. With `strict`, an unresolved run stops with a checkpoint."""

    def __init__(
        self, case: Case, folder: RunFolder, comm: MPI.Intracomm, rules: StopRules, quiet: bool, strict: bool
    ) -> None:
        self._case, self._folder, self._comm, self._rules, self._strict = case, folder, comm, rules, strict
        self.log = Log(speaks=comm.rank == 0, quiet=quiet)
        self._has_folder, self._began = False, time.monotonic()

    def run(self, overwrite: bool = False) -> None:
        """Run the case, or resume it. With `overwrite`, any run in the folder is removed first."""
        case, log = self._case, self.log
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self._folder.unlock)
            cleanup.callback(log.clear_bar)
            cleanup.callback(case.plugin.reset_terms)
            spell = functools.partial(as_options, case)
            cleanup.enter_context(messages.redirected(say=log.say, warn=log.warn, units=case.units, spell=spell))
            cleanup.enter_context(self._recording_failures())
            checkpoints = on_root(self._comm, lambda: admission.admit(case, self._folder, overwrite))
            grid = self._first_grid(checkpoints)
            cleanup.callback(grid.close)
            if self._comm.rank == 0:
                self._introduce(grid, is_new=not checkpoints)
            resumed = resume(case, self._folder, grid, checkpoints) if checkpoints else None
            self._build(resumed.psi if resumed else Wavefunction(grid, case.equation.names), resumed)
            cleanup.enter_context(self._naming_keys())
            self._set_up(resumed)
            on_root(self._comm, lambda: self._take_folder(resumed))
            self._simulate(resumed)

    def _first_grid(self, checkpoints: admission.Checkpoints) -> Grid:
        policy = self._case.policy
        stored = next((each.mesh for each in checkpoints.values() if isinstance(each, Record)), None)
        box = policy.box(**stored) if policy.is_automatic and stored else None
        box, ranks = preflight(self._case, self._comm, box)
        if policy.is_automatic:
            policy.admit(box, box.spacing)
        # All modules with kernels are imported by now, so the grid compiles them all, on rank 0 first.
        return new_grid(policy, box, ranks, self._comm)

    def _introduce(self, grid: Grid, is_new: bool) -> None:
        log, case = self.log, self._case
        log.say(f"parbec {__version__} started {time.strftime('%Y-%m-%d %H:%M:%S %Z')} on {platform.node()}")
        versions = [f"Python {platform.python_version()}", *(f"{name} {metadata.version(name)}" for name in _LIBRARIES)]
        versions.append(f"HDF5 {h5py.version.hdf5_version} ({'parallel' if hdf5.PARALLEL else 'serial'})")
        log.say(", ".join([*versions, launch.mpi_library()]))
        for line in summary(case):
            log.say(line)
        log.say(f"Running on {layout.describe(grid.ranks)}, with output in {self._folder.path}")
        for warning in filter(None, [step_warning(case), *(input_warnings(case) if is_new else ())]):
            log.warn(warning)

    def _build(self, psi: Wavefunction, resumed: Resumed | None) -> None:
        """The simulation, with its callbacks."""
        case, psi.scales = self._case, self._case.units.scales()

        def prepare(task: Task) -> None:
            if isinstance(task, Stage):
                if task.mode:
                    restore_modes(case, self._folder, simulation.psi.grid)
                perturb(simulation, case, task, self._folder)

        simulation = self._simulation = Simulation(psi, resumed.tasks if resumed else case.tasks, prepare)
        to = Destination(simulation, case, self._folder)
        self._writers = ObservablesWriter(to, resumed.record.series if resumed else Series()), SnapshotWriter(to)
        self._progress = ProgressReport(to, self.log)
        self._checkpointer = Checkpointer(to, self._writers, self._rules, self.log, self._strict)
        callbacks, terms = enumerate(case.plugin.callbacks), case.plugin.terms
        self._users = [UserCallback(simulation, callback, index, terms) for index, callback in callbacks]
        simulation.add(self._progress, *self._users, ResultWriter(to), *self._writers, self._checkpointer)

    def _set_up(self, resumed: Resumed | None) -> None:
        """Do all that may refuse the input, such as reading its files."""
        simulation, case = self._simulation, self._case
        if resumed:
            simulation.resume(resumed.record.task, resumed.record.state, resumed.fields)
        else:
            set_initial_condition(simulation, case)
        for task in reversed(simulation.tasks):  # this reads any potential files, and the grid keeps the last few
            with case.naming(*case.sections_of(task)):
                Hamiltonian(simulation.psi.grid, task.model)
        if simulation.tasks and not simulation.has_solver:
            simulation.begin(simulation.tasks[0])

    def _take_folder(self, resumed: Resumed | None) -> None:
        folder, log = self._folder, self.log
        with admission.using(folder):
            folder.path.mkdir(parents=True, exist_ok=True)
            folder.lock(create=True)
            if resumed is None:
                folder.remove_results()
                folder.log.unlink(missing_ok=True)
            elif resumed.path != folder.checkpoint:  # or else the next checkpoint would keep the damaged one instead
                os.replace(folder.previous_checkpoint, folder.checkpoint)
            folder.remove_leftovers(len(self._writers[1].times))
            files.write_text(folder.case, CASE_HEADER + self._case.to_toml())
            free, needed = shutil.disk_usage(folder.path).free, disk_needed(self._case)
            needed -= sum(path.stat().st_size for path in folder.results())
        log.open(folder.log)
        self._has_folder = True
        folder.set_status(UNFINISHED, "it is still going, or was killed; see its run.log")
        if not folder.can_lock:
            log.warn(f"this file system has no locks, so see to it that no other run uses {folder.path}")
        if self._comm.size > 1 and (cause := hdf5.why_in_turn(folder.case)):
            log.warn(f"{cause}, so the ranks write each file in turn, which is slower")
        if needed > free:
            log.warn(f"the run may need {readable(needed)} more of disk, and only {readable(free)} is free")

    def _simulate(self, resumed: Resumed | None) -> None:
        simulation, log, already = self._simulation, self.log, False
        if resumed:
            for writer in self._writers:
                writer.rewind()
            written = all(writer.last == simulation.psi.t for writer in self._writers)
            already = not simulation.tasks or (simulation.completed and written)
            if not already:
                midway = resumed.record.task == simulation.task.name
                place = self._checkpointer.place().replace("at t", "from t").removeprefix("during ")
                log.say(f"Resuming {place if midway else 'from the ground state'}")
        if not already:
            with self._keeping_output():
                simulation.run()
        if any(callback.has_stopped for callback in self._users):
            log.say(f"A callback ended the run {messages.at(simulation.psi.t)}")
        if verdict := simulation.monitor.verdict:
            (log.say if verdict == "sound" else log.warn)(simulation.monitor.advice.verdict())
        if self._checkpointer.must_give_up:
            raise ParbecError("the run is unresolved, and --strict has stopped it with a checkpoint")
        took = clock_time(time.monotonic() - self._began)
        end = "This run has already finished" if already else f"Finished in {took}"
        log.say(f"{end}. The results are in {self._folder.path}")
        if self._has_folder:
            self._folder.set_status(FINISHED)

    @contextlib.contextmanager
    def _keeping_output(self) -> Iterator[None]:
        """When the physics fails, as with a NaN, the rows so far still reach observables.h5."""
        try:
            yield
        except ParbecError as error:
            if isinstance(error, GridLimit) and self._simulation.has_solver and self._simulation.integrator:
                raise GridLimit(f"stopped with a checkpoint {self._checkpointer.save()}, because {error}") from None
            if not (isinstance(error, files.WriteError | Stopped) or users_traceback(error)):
                with contextlib.suppress(files.WriteError):
                    for writer in self._writers:
                        writer.flush()
            raise
        finally:
            self._progress()

    @contextlib.contextmanager
    def _naming_keys(self) -> Iterator[None]:
        """Bad input is named after the sections of the task in which it is met."""
        try:
            yield
        except ParbecError as error:
            if users_traceback(error) or not hasattr(self._simulation, "task"):
                raise
            with self._case.naming(*self._case.sections_of(self._simulation.task)):
                raise

    @contextlib.contextmanager
    def _recording_failures(self) -> Iterator[None]:
        """They go into the log and the folder's status, if rank 0 knows of them."""
        try:
            yield
        except Exception as error:
            stopped, is_ours = isinstance(error, Stopped), isinstance(error, ParbecError)
            problem = str(error) if is_ours else f"{type(error).__name__}: {error}"
            self.log.keep(problem if stopped else f"error: {problem}")
            if self._has_folder:
                self._folder.set_status(UNFINISHED if stopped else FAILED, problem)
            raise
