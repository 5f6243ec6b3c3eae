"""From the folders of the points to the tables and pictures of the whole. One process does it, and needs no MPI."""

import contextlib
import importlib.util
from collections import Counter
from collections.abc import Sequence

import numpy as np

from parbec.core.columns import flattened
from parbec.core.errors import InputError
from parbec.io import files
from parbec.io.opening import read_attributes
from parbec.io.reader import Run, open_run
from parbec.io.run_folder import FAILED, FINISHED, RunFolder
from parbec.runner.log import Log
from parbec.scans.convergence_table import write_convergence
from parbec.scans.points import ConvergencePlan, Point
from parbec.scans.results import Average, Result, by_all_but_seed, is_seed, modes_table, scan_table, seeds_table
from parbec.scans.scan_folder import REFUSED, Outcome, ScanFolder


def gather(folder: ScanFolder, log: Log, draw: bool = True) -> int:
    """Write the tables and the pictures of a scan. Returns the number of points that have finished."""
    try:
        results = [_result(folder, point, outcome) for point, outcome in folder.outcomes()]
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    finished = sum(bool(result.last_row) for result in results)
    if isinstance(plan := folder.plan(), ConvergencePlan):
        write_convergence(folder, plan, results, log)
        return finished
    tables = {folder.path / "scan.csv": scan_table(results)}
    if averages := _averages(folder, results):
        tables[folder.path / "seeds.csv"] = seeds_table(averages)
    if any(result.modes for result in results):
        tables[folder.path / "modes.csv"] = modes_table(results)
    for path, text in tables.items():
        files.write_text(path, text)
    written, can_draw = list(tables), importlib.util.find_spec("matplotlib") is not None
    if draw and finished and can_draw:
        from parbec.scans.figures import write_pictures

        written += write_pictures(folder.path, results, averages)
    counts = Counter(result.verdict for result in results)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    summary = f"Of {len(results)} point{'s' * (len(results) > 1)}: {tally}"
    if counts.keys() & {FAILED, REFUSED, "unresolved"}:
        log.warn(f"{summary}. scan.csv tells which, and it or their run.log gives the cause")
    else:
        log.say(summary)
    log.say(f"Wrote {', '.join(map(str, written))}")
    if not can_draw:
        log.say(f"For a picture, install Matplotlib and run: parbec scan {folder.path}")
    return finished


def _result(folder: ScanFolder, point: Point, outcome: Outcome) -> Result:
    if outcome.status != FINISHED:
        return Result(point, outcome.status, {}, outcome.problem)
    try:
        run = open_run(folder.path / point.name)
        modes = run.excitations.columns if run.excitations else None
    except InputError as error:
        return Result(point, FAILED, {}, str(error))
    if not len(times := run.observables.get("t", np.empty(0))) or times[-1] < _end_time(run) * (1 - 1e-9):
        loss = "cut short" if len(times) else "gone"
        return Result(point, FAILED, {}, f"its observables are {loss}; remove its folder, and it is run again")
    last_row = {name: float(rows[-1]) for name, rows in flattened(run.observables, 1).items()}
    binding = problem = ""
    try:
        binding = read_attributes(run.ground_state.path).get("binding", "") if run.ground_state else ""
    except InputError as error:
        problem = str(error)
    return Result(point, run.verdict or FINISHED, last_row, problem, modes, binding)


def _end_time(run: Run) -> float:
    """The time that a finished run has reached, as far as its files of psi still tell."""
    for path in (RunFolder(run.folder).checkpoint, *(snapshot.path for snapshot in run.snapshots[-1:])):
        with contextlib.suppress(InputError):
            return float(read_attributes(path)["t"])
    return 0.0


def _averages(folder: ScanFolder, results: Sequence[Result]) -> list[Average]:
    if not any(map(is_seed, results[0].point.values)):
        return []
    groups = ([result for result in group if result.last_row] for group in by_all_but_seed(results))
    return [
        Average(group, (flattened(open_run(folder.path / result.point.name).observables, 1) for result in group))
        for group in groups
        if group
    ]
