"""Reading the case of every point, before anything is written. A scan in which none can run is bad input."""

from collections.abc import Sequence

from mpi4py import MPI

from parbec.case.case import Case
from parbec.case.input_files import inspect_files
from parbec.case.input_warnings import input_warnings
from parbec.case.reading import CaseSource, read_settings
from parbec.case.settings import Settings
from parbec.core.errors import InputError
from parbec.parallel.collective import on_root
from parbec.runner.session import preflight
from parbec.scans.plan import Plan, Point
from parbec.simulation.plugin import Plugin


def read_cases(
    source: CaseSource, overrides: Sequence[str], plugin: Plugin, plan: Plan, comm: MPI.Intracomm
) -> list[Settings | InputError]:
    """Each point's settings, or why it is refused. They are kept, so editing the file cannot change a live scan."""
    shares = comm.allgather([_read(source, overrides, plugin, point) for point in plan.points[comm.rank :: comm.size]])
    return [shares[number % comm.size][number // comm.size] for number in range(len(plan.points))]


def first_runnable(
    cases: Sequence[Settings | InputError], plugin: Plugin, group: MPI.Intracomm, resuming: bool
) -> tuple[int, Settings]:
    """The number and the settings of a point that passes the checks with which a run on this group begins."""
    refusals = []
    for number, settings in enumerate(cases):
        if isinstance(settings, InputError):
            continue
        try:
            _try_out(Case(settings, plugin), group, resuming)
        except InputError as error:
            refusals.append(InputError(error.problem, error.key))
        else:
            return number, settings
    raise next(case for case in (*refusals, *cases) if isinstance(case, InputError))


def warnings(plan: Plan, cases: Sequence[Settings | InputError], plugin: Plugin) -> list[str]:
    """What the user should hear now, and not hours later. The ends of a scan stand for the points between."""
    valid = [case for case in cases if not isinstance(case, InputError)]
    lines = list(
        dict.fromkeys(line for settings in (valid[0], valid[-1]) for line in input_warnings(Case(settings, plugin)))
    )
    if refused := [
        (point, case) for point, case in zip(plan.points, cases, strict=True) if isinstance(case, InputError)
    ]:
        lines.append(f"{len(refused)} of {len(cases)} points cannot run. The first is {refused[0][0]}: {refused[0][1]}")
    return lines


def _read(source: CaseSource, overrides: Sequence[str], plugin: Plugin, point: Point) -> Settings | InputError:
    try:
        return read_settings(source, [*overrides, *point.overrides], plugin)
    except InputError as error:
        varied = any(f"{key}.".lower().startswith(f"{error.key}.".lower()) for key in point.values)
        return InputError(error.problem.replace("by --set", "by --vary") if varied else error.problem, error.key)


def _try_out(case: Case, group: MPI.Intracomm, resuming: bool) -> None:
    preflight(case, group)
    if not resuming:  # a run that is resumed may no longer need its files
        on_root(group, lambda: len(inspect_files(case)))
