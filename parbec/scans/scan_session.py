"""One session of a scan: check it, take its folder, let the groups of ranks work, and gather what they have done."""

import contextlib
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from parbec.core.compiled import compile_kernels
from parbec.core.errors import ParbecError, Stopped
from parbec.parallel.collective import on_root, root_first, together
from parbec.runner import admission
from parbec.runner.log import Log
from parbec.runner.stopping import StopRules, leave_marker
from parbec.scans.gathering import gather
from parbec.scans.point_cases import PointCases
from parbec.scans.scan_folder import ScanFolder
from parbec.scans.worker import Worker

SECONDS_TO_GATHER = 0.01  # for each point


def run_session(
    cases: PointCases,
    path: Path,
    groups: int,
    seconds: float,
    quiet: bool,
    rules: StopRules,
    comm: MPI.Intracomm,
    extend: Callable[[ScanFolder, Log], PointCases] | None = None,
) -> None:
    """Run the points that remain, for at most that many `seconds`, with output in `path`.

    Once they have ended, `extend` gives the same points with further ones, which depend on their results.
    """
    folder, log, count = ScanFolder(path), Log(speaks=comm.rank == 0, quiet=quiet), len(cases.plan.points)
    group = MPI.Intracomm(comm.Split(comm.rank * groups // comm.size))  # neighbours, which share a node
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(group.Free)
        cleanup.callback(folder.as_run.unlock)
        resuming = on_root(comm, folder.manifest.exists)
        number = together(comm, lambda: cases.first_runnable(group, resuming))

        def take_folder() -> None:
            with admission.using(folder.as_run):
                folder.admit(cases.plan, cases.identity)
                lines = cases.warnings()
                folder.take(cases.plan, number, cases.identity(number))
            for line in lines:
                log.warn(line)

        on_root(comm, take_folder)
        sizes = sorted({comm.size // groups, -(-comm.size // groups)})
        ranks = f"{groups} groups of " * (groups > 1) + f"{' or '.join(map(str, sizes))} rank{'s' * (sizes[-1] > 1)}"
        verb = "Resuming" if resuming else "Starting"
        log.say(f"{verb} {cases.plan.description} on {ranks}, with output in {path}")
        root_first(comm, compile_kernels)
        if group.rank == 0:
            rules.set_deadline(seconds - min(seconds / 10, SECONDS_TO_GATHER * count))
        worker = Worker(cases, folder, group, rules, Log(speaks=group.rank == 0, quiet=quiet))
        errors = _work(worker, comm)
        if extend and not errors:
            worker.cases = extend(folder, log)
            on_root(comm, lambda: folder.take(worker.cases.plan, number, cases.identity(number)))
            errors = _work(worker, comm)
        on_root(comm, lambda: _conclude(folder, errors, log))


def _work(worker: Worker, comm: MPI.Intracomm) -> list[ParbecError]:
    """Let all groups work until no point is left. Returns the errors that ended any of them early."""
    error, barrier = worker.work(), comm.Ibarrier()
    while not barrier.Test():  # a plain barrier spins, and would slow the groups that are still at work
        time.sleep(0.02)
    return [each for each in comm.allgather(error) if each]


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
        raise ParbecError(f"no point has finished; {folder.path / 'scan.csv'} gives the causes")
