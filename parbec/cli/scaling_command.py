"""`parbec scaling`: run a strong- or weak-scaling study here, submit it, or show a finished one again."""

import argparse
import math
import os
import shutil
import tempfile
from pathlib import Path

from parbec.case.reading import CaseFile
from parbec.cli.options import add_case
from parbec.cluster import allocation, jobs, report
from parbec.cluster.launchers import launcher_words
from parbec.cluster.study import Study, doubling, parse_counts
from parbec.core import values
from parbec.core.errors import InputError, ParbecError
from parbec.parallel.launch import launched_as

TABLE, PLOT = "scaling.csv", "scaling.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser, ", or the folder of a study to show again")
    parser.add_argument("--ranks", metavar="1,2,4", help="the rank counts; default: doubling up to one full node")
    parser.add_argument("--weak", action="store_true", help="refine the grid in proportion to the ranks")
    parser.add_argument("--steps", type=int, default=20, metavar="N", help="steps in each of three timings; default 20")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: the case's name, with -scaling")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier study in that folder")
    parser.add_argument("--launcher", help="mpiexec (default), srun (default with --submit), or a command in quotes")
    parser.add_argument("--submit", action="store_true", help="submit the study to SLURM instead of running it here")
    allocation.add_options(parser)


def main(arguments: argparse.Namespace) -> int:
    if launched_as()[1] > 1:
        raise InputError("parbec scaling launches its own ranks; run it without mpirun or srun")
    if arguments.case.is_dir():
        rows = report.read_csv(arguments.case / TABLE)
        print(report.HEADER, *map(report.table_line, rows), sep="\n")
        _conclude(arguments.case, rows)
        return 0

    for name in ("time", "partition", "account", "sbatch"):
        if getattr(arguments, name) and not arguments.submit:
            raise InputError("applies to a SLURM job only; add --submit, or leave it out", f"--{name}")
    per_node = allocation.ranks_per_node(arguments)
    counts = doubling(per_node) if arguments.ranks is None else parse_counts(arguments.ranks)
    steps = values.count(arguments.steps, "--steps")
    launcher = launcher_words(arguments.launcher or ("srun" if arguments.submit else "mpiexec"))
    study = Study(case := CaseFile(arguments.case, arguments.set, arguments.plugin), counts, arguments.weak)
    folder = arguments.output or Path(f"{arguments.case.stem}-scaling")
    if os.path.exists(folder / TABLE) and not arguments.overwrite:
        raise InputError(f"{folder} holds an earlier study; choose another folder, or add --overwrite", "--output")

    if arguments.submit:
        asked = allocation.Allocation.from_options(arguments, math.ceil(max(counts) / per_node), "01:00:00")
        flags = [f"--{name}" for name in ("weak", "overwrite") if getattr(arguments, name)]
        job = jobs.Job(case, folder, launcher, asked)
        jobs.submit(job.scaling(study, [f"--steps={steps}", *flags]))
        print(f"The table will be in the job's log, and the results in {folder}.")
    else:
        _conclude(folder, _run(study, steps, launcher, folder, arguments.weak))
    return 0


def _run(study: Study, steps: int, launcher: list[str], folder: Path, weak: bool) -> list[report.Row]:
    if not shutil.which(launcher[0]):
        raise InputError(f"{values.shown(launcher[0])} was not found; load your MPI module", "--launcher")
    rows: list[report.Row] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Inside the output folder, so that all nodes see it and the snapshot is timed on the real file system.
        with tempfile.TemporaryDirectory(dir=folder.absolute(), prefix=".timing-") as scratch:
            for ranks in study.cases:
                timing = study.measure(ranks, steps, launcher, Path(scratch))
                rows.append(report.compared(timing, rows[0] if rows else timing, weak))
                report.write_csv(folder / TABLE, rows)  # each time, as a larger launch may fail or run out of time
                print(*[report.HEADER] * (len(rows) == 1), report.table_line(rows[-1]), sep="\n", flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ParbecError(f"cannot write in {folder}: {error.strerror}; choose another --output") from None
    return rows


def _conclude(folder: Path, rows: list[report.Row]) -> None:
    if any(row["oversubscribed"] for row in rows):
        print(report.OVERSUBSCRIBED)
    try:
        report.plot(folder / PLOT, rows)
    except ImportError:
        print(f"The results are in {folder / TABLE}. For a plot, install Matplotlib and run: parbec scaling {folder}")
    except OSError as error:
        raise ParbecError(f"cannot write {folder / PLOT}: {error.strerror}") from None
    else:
        print(f"The results are in {folder / TABLE} and {folder / PLOT}.")
