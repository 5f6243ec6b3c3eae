"""One sitting of a run: check, find the state to start from, take the folder, and go through the stages that remain.

Nothing in the folder changes until the state to start from is in memory, so a refusal loses nothing.
"""

import contextlib
import dataclasses
import os
import platform
import shutil
import time
from importlib import metadata

import h5py
from mpi4py import MPI

from parbec import __version__
from parbec.accuracy.verdict import Findings
from parbec.autogrid.adapter import GridAdapter
from parbec.case.case import Case
from parbec.case.comparing import remember_files
from parbec.case.summary import described, step_warning, summary
from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.errors import ParbecError, Stopped
from parbec.io import files, hdf5
from parbec.io.checkpoint import EVOLVING, RELAXED, SEARCHING, Damaged, Record, read_fields
from parbec.io.run_folder import CASE_HEADER, RunFolder
from parbec.io.time_series import Series
from parbec.parallel import launch, layout
from parbec.parallel.collective import on_root
from parbec.physics.wavefunction import Wavefunction
from parbec.runner import admission, perturbations, preflight
from parbec.runner.admission import Candidate
from parbec.runner.checkpoint_policy import CheckpointPolicy
from parbec.runner.log import Log, clock_time
from parbec.runner.old_stages import Stages
from parbec.runner.resources import disk_needed, readable
from parbec.runner.stopping import StopRules
from parbec.runner.wording import CaseWording
from parbec.simulation.writers import Recorder
from parbec.spectral.grid import Grid

_LIBRARIES = ("numpy", "numba", "mpi4py", "mpi4py-fft", "h5py")


class Session:
    def __init__(
        self, case: Case, folder: RunFolder, comm: MPI.Intracomm, rules: StopRules, quiet: bool, strict: bool
    ) -> None:
        self._strict = strict
        self._case, self._folder, self._comm, self._rules = case, folder, comm, rules
        self._log = Log(speaks=comm.rank == 0, quiet=quiet)
        self._record: Record | None = None
        self._series = Series()
        self._psi: Wavefunction | None = None
        self._search_fields: dict[str, Array] = {}
        self._fell_back = False

    def run(self, overwrite: bool) -> None:
        case, comm = self._case, self._comm
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self._folder.unlock)
            cleanup.callback(self._log.clear_bar)
            cleanup.enter_context(messages.sent_to(self._log.say, self._log.warn))
            candidates = on_root(comm, lambda: admission.admit(case, self._folder, overwrite))
            grid = self._first_grid(candidates)
            cleanup.callback(grid.close)
            if comm.rank == 0:
                self._introduce(grid)
            growth = GridAdapter.of(grid, self._announce, self._log.warn)
            try:
                self._psi = psi = (
                    self._resume(grid, candidates) if candidates else perturbations.first_state(case, grid, growth)
                )
                stray = (
                    0.0
                    if candidates or case.relaxes
                    else perturbations.disturb(case, case.stages[0], psi, growth, self._folder)
                )
                perturbations.load_potentials(case, psi.grid, self._record)
                on_root(comm, self._take_folder)
                self._go_through_stages(psi, growth, stray)
            except ParbecError as error:
                self._log.keep(str(error) if isinstance(error, Stopped) else f"error: {error}")
                raise

    def _first_grid(self, candidates: list[Candidate]) -> Grid:
        case, comm, box = self._case, self._comm, None
        meshes = [each.content[0].mesh for each in candidates if not isinstance(each.content, Damaged)]
        if case.choice and meshes and meshes[0]:
            box = case.choice.box(**meshes[0])
        box, ranks = case.shared(comm.size, case.ranks, box)
        preflight.check_fit(case, comm, box, ranks)
        preflight.check_on_grid(case, comm)
        # All modules with kernels are imported by now, so the grid compiles them all, on rank 0 first.
        grid = Grid(**box.arguments, ranks=ranks, comm=comm)
        if case.choice:
            case.choice.admit(box, box.spacing)
            grid.choice = dataclasses.replace(
                case.choice,
                check_memory=lambda box: preflight.check_growth(case, self._psi.grid if self._psi else grid, box),
            )
        return grid

    def _announce(self, grid: Grid) -> None:
        when = f"At t = {CaseWording(self._case).time(self._psi.t)} the" if self._psi and self._psi.t else "The"
        self._log.say(f"{when} grid is now {described(self._case, grid)}")

    def _introduce(self, grid: Grid) -> None:
        log = self._log
        log.say(f"parbec {__version__} started {time.strftime('%Y-%m-%d %H:%M:%S %Z')} on {platform.node()}")
        versions = [f"Python {platform.python_version()}", *(f"{name} {metadata.version(name)}" for name in _LIBRARIES)]
        versions.append(f"HDF5 {h5py.version.hdf5_version} ({'parallel' if hdf5.PARALLEL else 'serial'})")
        versions.append(launch.mpi_library())
        log.say(", ".join(versions))
        for line in summary(self._case):
            log.say(line)
        log.say(f"Running on {layout.describe(grid.ranks)}, with output in {self._folder.path}")
        if warning := step_warning(self._case):
            log.warn(warning)

    def _resume(self, grid: Grid, candidates: list[Candidate]) -> Wavefunction:
        damaged = []
        for path, content in candidates:
            try:
                if isinstance(content, Damaged):
                    raise content
                mesh = content[0].mesh or {"points": list(grid.points), "size": list(grid.size)}
                same = (tuple(mesh["points"]), tuple(mesh["size"])) == (grid.points, grid.size)
                psi = Wavefunction(grid if same else grid.resized(**mesh), self._case.equation.names)
                self._search_fields = read_fields(path, content[0], psi)
            except Damaged as fault:
                damaged.append(Candidate(path, fault.with_traceback(None)))
                continue
            self._record, self._series = content
            if self._record.stage == RELAXED and self._case.stages:  # which may be new, and write the first row again
                self._series = Series()
            remember_files(content[0].settings, self._case.settings)
            self._fell_back = path != self._folder.checkpoint
            if self._fell_back:
                problem = f"is damaged ({damaged[0].content})" if damaged else "is missing"
                self._log.warn(f"{self._folder.checkpoint} {problem}; falling back to the earlier {path.name}")
            return psi
        raise admission.all_damaged(self._folder, damaged)

    def _take_folder(self) -> None:
        folder = self._folder
        with admission.using(folder):
            folder.path.mkdir(parents=True, exist_ok=True)
            folder.lock(create=True)
            if self._record is None:
                folder.remove_results()
                folder.log.unlink(missing_ok=True)
            elif self._fell_back:  # or else the next checkpoint would keep the damaged one in place of this one
                os.replace(folder.previous_checkpoint, folder.checkpoint)
            folder.remove_leftovers(len(self._record.snapshot_times) if self._record else 0)
            files.write_text(folder.case, CASE_HEADER + self._case.to_toml())
            free, needed = shutil.disk_usage(folder.path).free, disk_needed(self._case)
            needed -= sum(path.stat().st_size for path in folder.results())
        self._log.open(folder.log)
        if not folder.can_lock:
            self._log.warn(f"this file system has no locks, so see to it that no other run uses {folder.path}")
        if self._comm.size > 1 and (cause := hdf5.why_in_turn(folder.case)):
            self._log.warn(f"{cause}, so the ranks write each file in turn, which is slower")
        if needed > free:
            self._log.warn(f"the run may need {readable(needed)} more of disk, and only {readable(free)} is free")

    def _go_through_stages(self, psi: Wavefunction, growth: GridAdapter | None, stray: float) -> None:
        """`stray` is what `start.disturb` returned, if the first stage has been set off already."""
        case, record, log = self._case, self._record, self._log
        recorder = Recorder(case, self._folder, psi, self._series, record)
        pacer = CheckpointPolicy(psi.grid, self._rules, log, case.output.checkpoint_minutes)
        stages = Stages(case, self._folder, psi, recorder, pacer, log, self._strict, growth, self._announce)
        phase = record.stage if record else None
        if record:
            recorder.findings = Findings.stored_in(record.health)
            recorder.rewind()
            if self._is_finished(record):
                self._finish(stages, already=not (phase == RELAXED and stages.find_modes()))
                return
            places = {SEARCHING: "the ground-state search", RELAXED: "from the ground state"}
            log.say(f"Resuming {places.get(record.stage, f'from t = {stages.time(psi.t)}')}")
        if case.relaxes and phase in (None, SEARCHING):
            stages.relax(record, self._search_fields)
        if phase != EVOLVING:
            stages.find_modes()
        if case.stages:
            stages.evolve(record if phase == EVOLVING else None, None if case.relaxes else stray)
        self._finish(stages)

    def _finish(self, stages: Stages, already: bool = False) -> None:
        stages.conclude()
        took = clock_time(time.monotonic() - self._rules.began)
        end = "This run has already finished" if already else f"Finished in {took}"
        self._log.say(f"{end}. The results are in {self._folder.path}")

    def _is_finished(self, record: Record) -> bool:
        stages = self._case.stages
        if not stages or record.stage != EVOLVING:
            return not stages and record.stage == RELAXED
        written = self._series.last()["t"] == record.snapshot_times[-1] == record.t
        return written and stages[-1].ends_at(record.t)
