"""The errors that the runs of a convergence study have measured: convergence.csv, and a summary for the screen."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from parbec.core.columns import flattened
from parbec.io import files
from parbec.io.run_folder import UNFINISHED
from parbec.runner.log import Log
from parbec.scans.points import ConvergencePlan
from parbec.scans.results import Result, csv_text, scan_table
from parbec.scans.scan_folder import CONVERGENCE_TABLE, ScanFolder

_SUMMARY_ROWS = 16
_ROUND_OFF, _NEGLIGIBLE = 1e-12, 1e-8
_DETAILS = re.compile(r"energy_(?!hz$)\w+|(contact|dipolar)_energy|peak_density\w*")  # which the summary leaves out
_LABORATORY_UNIT = re.compile(r"_(um|hz|per_s)(?=\[|$)")


class MeasuredError(NamedTuple):
    """An observable of the case as it is, and by how much each refinement changed it. A failed run gives NaN."""

    column: str
    value: float
    by_cause: Mapping[str, float]

    @property
    def error(self) -> float:
        """The sum of the absolute changes."""
        return sum(self.by_cause.values())

    @property
    def cause(self) -> str:
        """The cause of the largest change."""
        if math.isnan(self.error):
            return "unknown"
        return max(self.by_cause, key=self.by_cause.__getitem__) if self.error else "none"


def write_convergence(folder: ScanFolder, plan: ConvergencePlan, results: Sequence[Result], log: Log) -> None:
    """Write the table of the runs and, once all have ended, that of the errors."""
    files.write_text(folder.path / "scan.csv", scan_table(results))
    path = folder.path / CONVERGENCE_TABLE
    if not plan.refinements or not results[0].last_row or any(each.verdict == UNFINISHED for each in results):
        with files.writing_to(path):
            path.unlink(missing_ok=True)  # it would be that of a shorter run
        log.say(f"The study is not complete; {folder.path / 'scan.csv'} tells how far its runs are")
        return
    errors = _measured(list(plan.refinements), results)
    rows = [
        {"column": each.column, "value": each.value, "error": each.error, "cause": each.cause}
        | {f"error_{cause}": change for cause, change in each.by_cause.items()}
        for each in errors
    ]
    files.write_text(path, csv_text(rows))
    for line in _summary(errors):
        log.say(line)
    log.say(f"Wrote {path}, with {len(errors)} observables")
    if unresolved := [each.point.name for each in results[1:] if each.verdict == "unresolved"]:
        problem = f"even the refined run {unresolved[-1]} is unresolved, so the true errors may be larger"
        log.warn(f"{problem}; follow the advice in {folder.path / results[0].point.name / 'run.log'}")


def _measured(causes: Sequence[str], results: Sequence[Result]) -> list[MeasuredError]:
    """Each run is compared with the one from which it differs in one respect only."""
    tables = [_observables(result) for result in results]
    spatial = min(causes.index(cause) for cause in ("grid", "box") if cause in causes)
    pairs = {cause: (tables[min(index, spatial)], tables[index + 1]) for index, cause in enumerate(causes)}
    errors = []
    for name, value in tables[0].items():
        changes = {cause: abs(a.get(name, math.nan) - b.get(name, math.nan)) for cause, (a, b) in pairs.items()}
        errors.append(MeasuredError(name, value, changes))
    # The final time is a result only if a callback has ended the runs at different times.
    return [each for each in errors if each.column not in ("t", "t_ms") or each.error > _ROUND_OFF * abs(each.value)]


def _observables(result: Result) -> dict[str, float]:
    """The last row of a run, and the frequency and the growth rate of each of its BdG modes."""
    modes = {name: rows for name, rows in (result.modes or {}).items() if name.startswith(("frequency", "growth_rate"))}
    return result.last_row | {name: float(value) for name, value in flattened(modes).items()}


def _summary(errors: Sequence[MeasuredError]) -> list[str]:
    """A table of the main observables that are not zero, in the user's units."""
    converted = {_LABORATORY_UNIT.sub("", each.column) for each in errors if _LABORATORY_UNIT.search(each.column)}
    main = [each for each in errors if each.column not in converted and not _DETAILS.fullmatch(each.column)]
    main = [each for each in main if abs(each.value) > _NEGLIGIBLE or each.error > _NEGLIGIBLE]
    main.sort(key=lambda each: not each.column.startswith(("energy", "mu", "frequency")))
    cells = [("observable", "value", "error", "cause")]
    for each in main[:_SUMMARY_ROWS]:
        error = "?" if math.isnan(each.error) else f"{each.error:.1e}"
        cells.append((each.column, f"{each.value:.10g}", error, each.cause))
    width = max(len(name) for name, *_ in cells)
    return [f"  {name:<{width}}  {value:>16}  {error:>7}  {cause}" for name, value, error, cause in cells]
