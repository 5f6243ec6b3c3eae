"""`parbec scaling`: run a strong- or weak-scaling study here, submit it, or show a finished one again."""

import argparse
import math
import os
import shutil
import subprocess
from pathlib import Path

from parbec.case.reading import CaseFile
from parbec.cli.options import add_case
from parbec.cluster import jobs, report
from parbec.cluster.launchers import launcher_words
from parbec.cluster.study import Study, doubling
from parbec.core import values
from parbec.core.errors import InputError, ParbecError
from parbec.io import files
from parbec.parallel.launch import launched_as


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `parbec scaling`."""
    add_case(parser, ", or the folder of a study to show again")
    parser.add_argument("--ranks", metavar="1,2,4", help="the rank counts; default: doubling up to one full node")
    parser.add_argument("--weak", action="store_true", help="refine the grid in proportion to the ranks")
    parser.add_argument("--steps", type=int, default=20, metavar="N", help="steps in each of three timings; default 20")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: the case's name, with -scaling")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier study in that folder")
    parser.add_argument("--launcher", help="mpiexec (default), srun (default with --submit), or a command in quotes")
    parser.add_argument("--submit", action="store_true", help="submit the study to SLURM instead of running it here")
    jobs.add_options(parser)


def main(arguments: argparse.Namespace) -> int:
    """Run the study, submit it, or show it again."""
    if launched_as()[1] > 1:
        raise InputError("parbec scaling launches its own ranks; run it without mpirun or srun")
    if arguments.case.is_dir():
        rows = report.read_csv(arguments.case / report.TABLE)
        print(report.HEADER, *map(report.table_line, rows), sep="\n")
        _conclude(arguments.case, rows)
        return 0

    for name in ("time", "partition", "account", "sbatch"):
        if getattr(arguments, name) and not arguments.submit:
            raise InputError("applies to a SLURM job only; add --submit, or leave it out", f"--{name}")
    per_node = jobs.ranks_per_node(arguments)
    counts = doubling(per_node) if arguments.ranks is None else _parse_counts(arguments.ranks)
    steps = values.count(arguments.steps, "--steps")
    launcher = launcher_words(arguments.launcher or ("srun" if arguments.submit else "mpiexec"))
    study = Study(case := CaseFile(arguments.case, arguments.set, arguments.plugin), counts, arguments.weak)
    folder = arguments.output or Path(f"{arguments.case.stem}-scaling")
    if os.path.exists(folder / report.TABLE) and not arguments.overwrite:
        raise InputError(f"{folder} holds an earlier study; choose another folder, or add --overwrite", "--output")

    if arguments.submit:
        flags = [f"--{name}" for name in ("weak", "overwrite") if getattr(arguments, name)]
        job = jobs.Job(case, folder, launcher, math.ceil(max(counts) / per_node), arguments)
        _submit(job.scaling(study, [f"--steps={steps}", *flags]))
        print(f"The table will be in the job's log, and the results in {folder}.")
    else:
        for rows in study.run(steps, launcher, folder):
            print(*[report.HEADER] * (len(rows) == 1), report.table_line(rows[-1]), sep="\n", flush=True)
        _conclude(folder, rows)
    return 0


def _parse_counts(text: str) -> list[int]:
    try:
        counts = [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"must be whole numbers such as 1,2,4, not {values.shown(text)}", "--ranks") from None
    return [values.whole(ranks, "--ranks", 1, 10**6) for ranks in counts]


def _submit(script: str) -> None:
    if not shutil.which("sbatch"):
        raise InputError("sbatch was not found; submit from a login node, or leave this out to run here", "--submit")
    if subprocess.run(["sbatch"], input=script, text=True).returncode:
        raise ParbecError("sbatch refused the job, for the reason above")


def _conclude(folder: Path, rows: list[report.Row]) -> None:
    if any(row["oversubscribed"] for row in rows):
        print(report.OVERSUBSCRIBED)
    table, plot = folder / report.TABLE, folder / report.PLOT
    try:
        with files.writing_to(plot):
            report.plot(plot, rows)
        print(f"The results are in {table} and {plot}.")
    except ImportError:
        print(f"The results are in {table}. For a plot, install Matplotlib and run: parbec scaling {folder}")
