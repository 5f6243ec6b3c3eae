"""A scan, from what the user asks for to a folder of results."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parbec.case.variation import Wanted, variations
from parbec.core import values
from parbec.core.errors import InputError
from parbec.parallel.launch import launched_as, start_mpi
from parbec.runner.run import CaseSource, keeping_users_errors_apart, output_path, start_listening
from parbec.runner.stopping import StopRules, walltime_seconds
from parbec.scans.points import MAX_POINTS, ScanPlan

if TYPE_CHECKING:
    from mpi4py import MPI

    from parbec.simulation.callback import Callback
    from parbec.simulation.plugin import Paths
    from parbec.terms.base import Term


def scan(
    case_path: CaseSource,
    vary: Wanted = (),
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    groups: int = 1,
    continued: bool = False,
    walltime: str | float | None = None,
    quiet: bool = False,
    terms: "Sequence[Term]" = (),
    observables: Mapping[str, Callable[[Any], Any]] | None = None,
    callbacks: "Sequence[Callback]" = (),
    plugin: "Paths" = None,
    comm: "MPI.Intracomm | None" = None,
) -> Path:
    """Run a case for every combination of the values of some keys, as `parbec scan` does. Collective.

    It returns the scan's folder, which has a run for each point, and scan.csv with the last row of each. Calling it
    again goes on from where it stopped. Given only the folder of a scan or of a job array, it gathers that again.

    Args:
        case_path: a case file, or a dictionary as for `run`.
        vary: the values of each key, as a list or as text such as "0:200:100"; or a list of texts as for --vary.
        output: the folder; by default the name of the case, with -scan.
        groups: the number of groups of ranks, which run points side by side.
        continued: start each point from the state of the one before, along the last key.
        terms, observables, callbacks, plugin: as for `run`. Each point starts from the callbacks' first states.
        overrides, walltime, quiet, comm: as for `run`.

    Example:
        scan("case.toml", {"model.beta": [0, 100], "dynamics.seed": "1:8"})
    """
    with contextlib.closing(StopRules()) as rules, keeping_users_errors_apart():
        changes = [overrides] if isinstance(overrides, str) else list(overrides)
        plan = ScanPlan(variations(vary, "--vary", MAX_POINTS), values.flag(continued, "continued"))
        if not isinstance(case_path, Mapping) and os.path.isdir(path := Path(case_path)):
            if plan.keys or changes or continued or groups != 1 or (output, walltime) != (None, None):
                raise InputError(f"{path} is a folder; name it alone to gather it, or name a case file to run a scan")
            _gather(path, quiet, comm)
            return path
        rules.listen()  # before the slow imports, so that an early signal does not kill the process
        groups, seconds = values.count(groups, "--groups"), walltime_seconds(walltime)
        path = output_path(output, case_path, "-scan")
        _check(plan, case_path, changes, groups)
        comm = start_listening(rules, comm)
        from parbec.parallel.collective import on_root
        from parbec.scans.point_cases import PointCases
        from parbec.scans.scan_session import run_session
        from parbec.simulation.plugin import Plugin, read_sources

        if groups > comm.size:
            raise InputError(f"{groups} groups need as many ranks, not {comm.size}; use mpirun -n {groups}", "--groups")
        sources = on_root(comm, lambda: read_sources(plugin))
        own = Plugin(sources, terms=terms, observables=observables, callbacks=callbacks)
        run_session(PointCases(case_path, changes, own, plan, comm), path, groups, seconds, quiet, rules, comm)
        return path


def _check(plan: ScanPlan, path: CaseSource, overrides: Sequence[str], groups: int) -> None:
    from parbec.scans.continuation import refuse_idle_key

    if not plan.keys and not (isinstance(path, Mapping) or os.path.exists(path)):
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
            cause = f"with --continue the values of {plan.keys[-1]} run one after the other"
            problem = f"which leaves work for only {len(plan.chains)} of the {groups} groups"
            raise InputError(f"{cause}, {problem}; use fewer", "--groups")


def _gather(path: Path, quiet: bool, comm: "MPI.Intracomm | None") -> None:
    """Write the tables and pictures again. Without a launcher this starts no MPI, so it works on a login node."""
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
