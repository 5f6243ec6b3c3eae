"""Running a case, from its file or its dictionary to a folder of results."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parbec.core.errors import InputError, ParbecError, users_traceback
from parbec.parallel.launch import abort_on_exception, start_mpi
from parbec.runner.stopping import StopRules, walltime_seconds

if TYPE_CHECKING:
    from mpi4py import MPI

    from parbec.simulation.callback import Callback
    from parbec.simulation.plugin import Paths
    from parbec.terms.base import Term

CaseSource = str | os.PathLike[str] | Mapping[str, Any]


def run(
    case: CaseSource | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    walltime: str | float | None = None,
    quiet: bool = False,
    strict: bool = False,
    terms: "Sequence[Term]" = (),
    observables: Mapping[str, Callable[[Any], Any]] | None = None,
    callbacks: "Sequence[Callback]" = (),
    plugin: "Paths" = None,
    comm: "MPI.Intracomm | None" = None,
    case_path: CaseSource | None = None,
) -> Path:
    """Run a case as `parbec run` does, with output, checkpoints and a verdict, and return its folder. Collective.

    If the folder holds a checkpoint of the same case, the run goes on from there. Read the results with `open_run`.

    Args:
        case: the path of a case file, or a dictionary with the same sections and keys. `case_path` is another name.
        output: the folder. By default it is named after the case file, or "run" for a dictionary.
        overrides: changes to the case, as for --set, such as ["dynamics.dt=0.002"].
        overwrite: remove any run that is in the folder, and start again.
        walltime: seconds, or text such as "23:50:00". The run stops in time with a checkpoint, and then raises a
            ParbecError whose `exit_status` is 75.
        quiet: print only warnings and errors.
        strict: stop with a checkpoint once the run is unresolved, and raise a ParbecError.
        terms: your own `Term`s, which act all through the run.
        observables: functions of psi, by name. Each gives a number or a small array, the same on all ranks.
        callbacks: your own `Callback`s.
        plugin: a Python file that sets `terms`, `observables` or `callbacks`, as for --plugin; or a list of them.
        comm: the MPI communicator; by default the world.

    Example:
        case = {"model": {"trap": [1, 1], "beta": 100}, "ground_state": {}}
        folder = run(case, output="cloud", observables={"peak": lambda psi: psi.peak_density()})
    """
    if (source := case_path if case is None else case) is None:
        raise InputError("is missing; give a case file, or a dictionary", "case")
    with contextlib.closing(StopRules()) as rules, keeping_users_errors_apart():
        comm = start_listening(rules, comm)
        from parbec.case.case import Case
        from parbec.case.reading import read_settings
        from parbec.io.run_folder import RunFolder
        from parbec.parallel.collective import on_root
        from parbec.simulation.plugin import Plugin, read_sources

        seconds, path = walltime_seconds(walltime), output_path(output, source, "")
        sources = on_root(comm, lambda: read_sources(plugin))
        own = Plugin(sources, terms=terms, observables=observables, callbacks=callbacks)
        checked = Case(on_root(comm, lambda: read_settings(source, overrides, own)), own)
        if comm.rank == 0:
            rules.set_deadline(seconds)
        from parbec.runner.session import Session

        Session(checked, RunFolder(path), comm, rules, quiet, strict).run(overwrite)
        return path


def start_listening(rules: StopRules, comm: "MPI.Intracomm | None") -> "MPI.Intracomm":
    """Catch the signals that ask for a stop, and start MPI. Returns `comm`, or else the world."""
    rules.listen()  # before the slow imports, so that an early signal does not kill the process
    comm = start_mpi() if comm is None else comm
    rules.listen()  # and again, since starting MPI may replace the handlers
    abort_on_exception()
    return comm


def output_path(output: str | os.PathLike[str] | None, case: CaseSource, suffix: str) -> Path:
    """The folder that was asked for, or else one that is named after the case."""
    if output is not None and not os.fspath(output).strip():
        raise InputError("is empty; give a folder, or leave it out", "--output")
    name = "run" if isinstance(case, Mapping) else Path(case).stem
    return Path(os.path.expanduser(name + suffix if output is None else output))


@contextlib.contextmanager
def keeping_users_errors_apart() -> Iterator[None]:
    """All ranks raise a ParbecError together, or exit together. The user's code may do either on one rank alone."""
    try:
        yield
    except (ParbecError, SystemExit) as error:
        if trace := users_traceback(error):
            raise RuntimeError(f"{type(error).__name__}: {error}").with_traceback(trace) from None
        raise
