"""A scan, from what the user asks for to a folder of results."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from parbec.case.variation import Wanted, variations
from parbec.core import values
from parbec.core.errors import InputError
from parbec.parallel.launch import abort_on_exception, launched_as, start_mpi
from parbec.runner.stopping import StopRules, walltime_seconds
from parbec.scans.plan import MAX_POINTS, Plan

if TYPE_CHECKING:
    from mpi4py import MPI


def scan(
    case_path: str | os.PathLike[str],
    vary: Wanted = (),
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    groups: int = 1,
    continued: bool = False,
    walltime: str | float | None = None,
    quiet: bool = False,
    comm: "MPI.Intracomm | None" = None,
) -> Path:
    """Do what `parbec scan` does, on all ranks of `comm`, and return the scan's folder.

    `vary` gives the values of each key, as in {"model.beta": [0, 100], "dynamics.seed": "1:8"}, or is a list of texts
    as for --vary. `continued` is --continue, and the rest is as for `run`. Given only the folder of a scan or of a job
    array, it gathers that again. A scan that stops early raises a ParbecError whose `exit_status` is 75.
    """
    with contextlib.closing(StopRules()) as rules:
        path, changes = Path(case_path), [overrides] if isinstance(overrides, str) else list(overrides)
        plan = Plan(variations(vary, "--vary", MAX_POINTS), values.flag(continued, "continued"))
        if os.path.isdir(path):
            if plan.keys or changes or continued or groups != 1 or (output, walltime) != (None, None):
                raise InputError(f"{path} is a folder; name it alone to gather it, or name a case file to run a scan")
            _gather(path, quiet, comm)
            return path
        rules.listen()  # before the slow imports, so that an early signal does not kill the process
        groups, seconds = values.count(groups, "--groups"), walltime_seconds(walltime)
        if output is not None and not os.fspath(output).strip():
            raise InputError("is empty; give a folder, or leave it out", "--output")
        _check(plan, path, changes, groups)
        comm = start_mpi() if comm is None else comm
        rules.listen()  # and again, since starting MPI may replace the handlers
        abort_on_exception()

        from parbec.scans.scan_folder import ScanFolder
        from parbec.scans.scan_session import sit

        folder = ScanFolder(Path(os.path.expanduser(f"{path.stem}-scan" if output is None else output)))
        sit(path, changes, plan, folder, groups, seconds, quiet, rules, comm)
        return folder.path


def _check(plan: Plan, path: Path, overrides: Sequence[str], groups: int) -> None:
    from parbec.scans.continuation import refuse_idle_key

    if not plan.keys and not os.path.exists(path):
        raise InputError(f"{path} does not exist; name a case file, or the folder of a scan or of a job array")
    if not plan.keys:
        raise InputError("is missing; give a key and its values, such as --vary model.beta=0:200:100", "--vary")
    fixed = [override.partition("=")[0].strip().lower() for override in overrides]
    for key in plan.keys:
        if key.lower() in fixed:
            raise InputError("is given by both --vary and --set; keep one", key)
    if plan.continued:
        refuse_idle_key(plan.keys[-1])
        if groups > len(plan.chains):
            raise InputError(
                f"with --continue the values of {plan.keys[-1]} run one after the other, which leaves work for only "
                f"{len(plan.chains)} of the {groups} groups; use fewer",
                "--groups",
            )


def _gather(path: Path, quiet: bool, comm: "MPI.Intracomm | None") -> None:
    """Without a launcher this does not start MPI, so that it works on a login node."""
    from parbec.runner.log import Log
    from parbec.scans.gathering import gather
    from parbec.scans.scan_folder import ScanFolder

    def work() -> None:
        gather(ScanFolder(path), Log(speaks=True, quiet=quiet))

    if comm is None and launched_as()[1] == 1:
        work()
    else:
        from parbec.parallel.collective import on_root

        on_root(start_mpi() if comm is None else comm, work)
