"""`parbec job`: print a SLURM script for a case, to be saved or piped into sbatch."""

import argparse
import sys
from pathlib import Path

from parbec.case.reading import CaseFile
from parbec.cli.options import add_case
from parbec.cluster import allocation
from parbec.cluster.jobs import Job
from parbec.cluster.launchers import launcher_words
from parbec.cluster.study import Study, doubling


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The script is printed: save it with `> job.sbatch`, or submit it with `| sbatch`."
    add_case(parser)
    parser.add_argument("--nodes", type=int, default=1, metavar="N", help="default: 1")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: named after the case file")
    parser.add_argument("--launcher", default="srun", help="srun (default), mpiexec, or a whole command in quotes")
    kind = parser.add_argument_group("kind of job (default: one run)").add_mutually_exclusive_group()
    kind.add_argument("--requeue", action="store_true", help="a long run that requeues itself until it is done")
    kind.add_argument("--sweep", metavar="KEY=VALUES", help="a job array with a run for each of A,B,... or FIRST:LAST")
    kind.add_argument("--scaling", action="store_true", help="a strong-scaling study, up to all the job's ranks")
    allocation.add_options(parser)


def main(arguments: argparse.Namespace) -> int:
    suffix = "-scaling" if arguments.scaling else "" if arguments.sweep is None else "-sweep"
    asked = allocation.Allocation.from_options(
        arguments, arguments.nodes, "01:00:00" if arguments.scaling else "24:00:00"
    )
    output = arguments.output or Path(arguments.case.stem + suffix)
    case = CaseFile(arguments.case, arguments.set, arguments.plugin)
    job = Job(case, output, launcher_words(arguments.launcher), asked)
    if arguments.scaling:
        several = [nodes * asked.ranks_per_node for nodes in doubling(asked.nodes)]
        counts = several if asked.nodes > 1 else doubling(asked.ranks)
        text = job.scaling(Study(case, counts))
    elif arguments.sweep is not None:
        text = job.sweep(arguments.sweep)
    else:
        text = job.run(arguments.requeue)
    print(text, end="")
    if case.read().policy.is_automatic:
        print("parbec: the grid is automatic, so the job's memory is an estimate", file=sys.stderr)
    return 0
