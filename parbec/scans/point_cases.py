"""The case of every point, validated before anything is written. A scan in which none can run is bad input."""

import contextlib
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
from parbec.scans.points import Point, ScanPlan
from parbec.simulation.plugin import Plugin


class PointCases:
    """The `settings` of each valid point and the `errors` of the others, by the point's number. Collective.

    They are read once, so editing the case file cannot change a live scan.
    """

    def __init__(
        self, source: CaseSource, overrides: Sequence[str], plugin: Plugin, plan: ScanPlan, comm: MPI.Intracomm
    ) -> None:
        def read(point: Point) -> Settings | InputError:
            continued = point.number % len(plan.chains[0]) > 0
            try:
                return read_settings(source, [*overrides, *point.overrides], plugin, continued)
            except InputError as error:
                varied = any(f"{key}.".lower().startswith(f"{error.key}.".lower()) for key in point.values)
                problem = error.problem.replace("by --set", "by --vary") if varied else error.problem
                return InputError(problem, error.key)

        shares = comm.allgather([read(point) for point in plan.points[comm.rank :: comm.size]])
        cases = [shares[number % comm.size][number // comm.size] for number in range(len(plan.points))]
        self.plan, self.plugin = plan, plugin
        self.errors = {number: case for number, case in enumerate(cases) if isinstance(case, InputError)}
        self.settings = {number: case for number, case in enumerate(cases) if number not in self.errors}

    def identity(self, number: int) -> Settings:
        """A point's settings with those of the plugin, which tell this scan from others. Raises its error, if any."""
        if number in self.errors:
            raise self.errors[number]
        return self.plugin.added_to(self.settings[number])

    def first_runnable(self, group: MPI.Intracomm, resuming: bool) -> int:
        """The number of a point that passes the checks with which a run on this group of ranks begins."""
        errors = []
        for number, settings in self.settings.items():
            try:
                preflight(case := Case(settings, self.plugin), group)
                if not resuming:  # a run that is resumed may no longer need its files
                    on_root(group, lambda: len(inspect_files(case)))
                return number
            except InputError as error:
                errors.append(InputError(error.problem, error.key))
        raise [*errors, *self.errors.values()][0]

    def warnings(self) -> list[str]:
        """The input warnings of the first and the last valid point, which stand for all, and any refused points."""
        ends = []
        for end in (min, max):
            with contextlib.suppress(InputError):  # a continued point may have no box until it has a state
                ends.append(Case(self.settings[end(self.settings)], self.plugin))
        lines = list(dict.fromkeys(line for case in ends for line in input_warnings(case)))
        if self.errors:
            points, (number, error) = self.plan.points, min(self.errors.items())
            count = f"{len(self.errors)} of {len(points)} points"
            lines.append(f"{count} cannot run. The first is {points[number]}: {error}")
        return lines
