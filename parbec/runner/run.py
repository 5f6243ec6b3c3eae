"""Running a case file, from its text to a folder of results."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from parbec.core.errors import InputError
from parbec.parallel.launch import abort_on_exception, start_mpi
from parbec.runner.stopping import StopRules, walltime_seconds

if TYPE_CHECKING:
    from mpi4py import MPI


def run(
    case_path: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    walltime: str | float | None = None,
    quiet: bool = False,
    strict: bool = False,
    comm: "MPI.Intracomm | None" = None,
) -> Path:
    """Do what `parbec run` does, on all ranks of `comm`, and return the run's folder.

    `overrides` are as for --set. `walltime` is in seconds, or is text such as "23:50:00". A run that stops early with
    a checkpoint raises a ParbecError whose `exit_status` is 75. With `strict`, a run that becomes unresolved stops
    with a checkpoint, and raises one whose `exit_status` is 1.
    """
    with contextlib.closing(StopRules()) as rules:
        rules.listen()  # before the slow imports, so that an early signal does not kill the process
        comm = start_mpi() if comm is None else comm
        rules.listen()  # and again, since starting MPI may replace the handlers
        abort_on_exception()

        from parbec.case.case import Case
        from parbec.case.reading import read_settings
        from parbec.io.run_folder import RunFolder
        from parbec.parallel.collective import on_root

        seconds = walltime_seconds(walltime)
        if output is not None and not os.fspath(output).strip():
            raise InputError("is empty; give a folder, or leave it out", "--output")
        changes = [overrides] if isinstance(overrides, str) else overrides
        case = Case(on_root(comm, lambda: read_settings(Path(case_path), changes)))
        path = Path(os.path.expanduser(Path(case_path).stem if output is None else output))
        if comm.rank == 0:
            rules.set_deadline(seconds)

        from parbec.runner.session import Session

        Session(case, RunFolder(path), comm, rules, quiet, strict).run(overwrite)
        return path
