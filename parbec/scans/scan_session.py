"""One session of a scan: check it, take its folder, let the groups of ranks work, and gather what they have done."""

import contextlib
import shutil
import time
from collections.abc import Sequence

from mpi4py import MPI

from parbec.case.reading import CaseSource
from parbec.core.compiled import compile_kernels
from parbec.core.errors import InputError, ParbecError, Stopped
from parbec.parallel.collective import on_root, root_first, together
from parbec.runner import admission
from parbec.runner.log import Log
from parbec.runner.stopping import StopRules, leave_marker
from parbec.scans import validation
from parbec.scans.gathering import gather
from parbec.scans.plan import Plan
from parbec.scans.scan_folder import ScanFolder
from parbec.scans.worker import Worker
from parbec.simulation.plugin import Plugin

SECONDS_TO_GATHER = 0.01  # for each point


def run_session(
    source: CaseSource,
    overrides: Sequence[str],
    plugin: Plugin,
    plan: Plan,
    folder: ScanFolder,
    groups: int,
    seconds: float,
    quiet: bool,
    rules: StopRules,
    comm: MPI.Intracomm,
) -> None:
    """Run the points that remain, for at most that many `seconds`."""
    if groups > comm.size:
        raise InputError(f"{groups} groups need as many ranks, not {comm.size}; use mpirun -n {groups}", "--groups")
    log = Log(speaks=comm.rank == 0, quiet=quiet)
    group = MPI.Intracomm(comm.Split(comm.rank * groups // comm.size))  # neighbours, which share a node
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(group.Free)
        cleanup.callback(folder.as_run.unlock)
        cases = validation.read_cases(source, overrides, plugin, plan, comm)
        resuming = on_root(comm, folder.manifest.exists)
        number, settings = together(comm, lambda: validation.first_runnable(cases, plugin, group, resuming))

        def take_folder() -> None:
            with admission.using(folder.as_run):
                folder.admit(plan, cases, plugin)
                lines = validation.warnings(plan, cases, plugin)
                folder.take(plan, number, plugin.added_to(settings))
            for line in lines:
                log.warn(line)

        on_root(comm, take_folder)
        log.say(_introduction(plan, folder, groups, comm.size, resuming))
        root_first(comm, compile_kernels)
        seconds -= min(seconds / 10, SECONDS_TO_GATHER * len(plan.points))
        if group.rank == 0:
            rules.set_deadline(seconds)
        own_log = Log(speaks=group.rank == 0, quiet=quiet)
        error = Worker(plan, cases, plugin, folder, group, rules, own_log).work()
        _wait_idly(comm)
        errors = [each for each in comm.allgather(error) if each]
        on_root(comm, lambda: _conclude(folder, errors, log))


def _introduction(plan: Plan, folder: ScanFolder, groups: int, ranks: int, resuming: bool) -> str:
    sizes = sorted({ranks // groups, -(-ranks // groups)})
    each = f"{' or '.join(map(str, sizes))} rank{'s' * (sizes[-1] > 1)}"
    return (
        f"{'Resuming' if resuming else 'Starting'} a scan of {len(plan.points)} point{'s' * (len(plan.points) > 1)} on "
        f"{f'{groups} groups of ' * (groups > 1)}{each}, with output in {folder.path}"
    )


def _wait_idly(comm: MPI.Intracomm) -> None:
    """A plain barrier spins, and would take processor time from the groups that are still at work."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.02)


def _conclude(folder: ScanFolder, errors: list[ParbecError], log: Log) -> None:
    shutil.rmtree(folder.scratch, ignore_errors=True)
    for error in errors:
        if not isinstance(error, Stopped):
            raise error
    finished = gather(folder, log, draw=not errors)  # a stop may leave no time for pictures
    if errors:
        leave_marker()
        raise min(errors, key=lambda error: "another group" in str(error))
    if not finished:
        raise ParbecError(f"no point has finished; {folder.table} gives the causes")
