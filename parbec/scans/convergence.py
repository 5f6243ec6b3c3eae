"""A convergence study: a scan over the numerical parameters of a case, which measures the errors that they cause."""

import contextlib
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parbec.core.errors import InputError, ParbecError
from parbec.runner.run import CaseSource, keeping_users_errors_apart, output_path, start_listening
from parbec.runner.stopping import StopRules, walltime_seconds

if TYPE_CHECKING:
    from mpi4py import MPI

    from parbec.runner.log import Log
    from parbec.scans.point_cases import PointCases
    from parbec.scans.scan_folder import ScanFolder
    from parbec.simulation.callback import Callback
    from parbec.simulation.plugin import Paths
    from parbec.terms.base import Term


def converge(
    case_path: CaseSource,
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    factor: float | None = None,
    walltime: str | float | None = None,
    quiet: bool = False,
    terms: "Sequence[Term]" = (),
    observables: Mapping[str, Callable[[Any], Any]] | None = None,
    callbacks: "Sequence[Callback]" = (),
    plugin: "Paths" = None,
    comm: "MPI.Intracomm | None" = None,
) -> Path:
    """Measure the numerical errors of a case, as `parbec converge` does. Collective.

    It runs the case as it is, and again with a shorter time step, with a finer grid and with a larger box. It returns
    the study's folder, where convergence.csv has the value, the absolute error and its main cause for each observable.
    Calling it again goes on from where it stopped.

    Args:
        case_path: a case file, or a dictionary as for `run`.
        output: the folder; by default the name of the case, with -converge.
        factor: by which the box is enlarged and the grid refined; by default 1.5.
        overrides, walltime, quiet, terms, observables, callbacks, plugin, comm: as for `run`.

    Example:
        table = converge("case.toml") / "convergence.csv"
    """
    with contextlib.closing(StopRules()) as rules, keeping_users_errors_apart():
        rules.listen()  # before the slow imports, so that an early signal does not kill the process
        from parbec.scans.points import ConvergencePlan
        from parbec.scans.refinements import checked_factor

        changes = [overrides] if isinstance(overrides, str) else list(overrides)
        plan, seconds = ConvergencePlan(checked_factor(factor)), walltime_seconds(walltime)
        path = output_path(output, case_path, "-converge")
        comm = start_listening(rules, comm)
        from parbec.parallel.collective import on_root
        from parbec.scans.point_cases import PointCases
        from parbec.scans.scan_folder import ScanFolder
        from parbec.scans.scan_session import run_session
        from parbec.simulation.plugin import Plugin, read_sources

        sources = on_root(comm, lambda: read_sources(plugin))
        own = Plugin(sources, terms=terms, observables=observables, callbacks=callbacks)
        first = PointCases(case_path, changes, own, plan, comm)
        extend = functools.partial(_with_refinements, first, plan.factor, comm)
        run_session(first, path, 1, seconds, quiet, rules, comm, extend)
        on_root(comm, lambda: _require_finished(ScanFolder(path)))
        return path


def _with_refinements(
    first: "PointCases", factor: float, comm: "MPI.Intracomm", folder: "ScanFolder", log: "Log"
) -> "PointCases":
    """All points of the study, once the `first` has ended."""
    from parbec.case.case import Case
    from parbec.io.reader import open_run
    from parbec.parallel.collective import on_root
    from parbec.scans.point_cases import PointCases
    from parbec.scans.points import ConvergencePlan
    from parbec.scans.refinements import refinements

    def plan() -> ConvergencePlan:
        _require_finished(folder)
        case, run = Case(first.settings[0], first.plugin), open_run(folder.path / first.plan.points[0].name)
        if (reached := run.observables["t"][-1]) > case.until * (1 + 1e-9):  # the other runs would end elsewhere
            problem = f"the study in {folder.path} has already reached {reached * case.units.time_ms:g}"
            raise InputError(f"{problem}; give a later time, or choose another --output")
        return ConvergencePlan(factor, refinements(case, run, factor, log.say))

    cases = PointCases(first.settings[0], (), first.plugin, on_root(comm, plan), comm)
    for settings in (each for number, each in cases.settings.items() if number):
        for key in ("tolerance", "max_points"):  # on the fixed grids of the refined runs they would only give warnings
            settings["grid"].pop(key, None)
    return cases


def _require_finished(folder: "ScanFolder") -> None:
    """Raise the error of the first point that has not finished, if there is one."""
    from parbec.io.run_folder import FINISHED
    from parbec.scans.scan_folder import REFUSED

    for point, outcome in folder.outcomes():
        if outcome.status != FINISHED and not point.number:
            raise (InputError if outcome.status == REFUSED else ParbecError)(outcome.problem)
        if outcome.status != FINISHED:
            raise ParbecError(f"the errors are not all known, as the run with {point.label} failed: {outcome.problem}")
