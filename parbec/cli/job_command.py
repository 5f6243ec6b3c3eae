"""`parbec job`: print a SLURM script for a case, to be saved or piped into sbatch."""

import argparse
import sys
from pathlib import Path

from parbec.case.reading import CaseFile
from parbec.cli.options import add_case
from parbec.cluster import jobs
from parbec.cluster.launchers import launcher_words
from parbec.cluster.study import Study, doubling


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `parbec job`."""
    parser.epilog = "The script is printed: save it with `> job.sbatch`, or submit it with `| sbatch`."
    add_case(parser)
    parser.add_argument("--nodes", type=int, default=1, metavar="N", help="default: 1")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: named after the case file")
    parser.add_argument("--launcher", default="srun", help="srun (default), mpiexec, or a whole command in quotes")
    kind = parser.add_argument_group("kind of job (default: one run)").add_mutually_exclusive_group()
    kind.add_argument("--requeue", action="store_true", help="a long run that requeues itself until it is done")
    kind.add_argument("--sweep", metavar="KEY=VALUES", help="a job array with a run for each of A,B,... or FIRST:LAST")
    kind.add_argument("--scaling", action="store_true", help="a strong-scaling study, up to all the job's ranks")
    jobs.add_options(parser)


def main(arguments: argparse.Namespace) -> int:
    """Print the script."""
    suffix = "-scaling" if arguments.scaling else "" if arguments.sweep is None else "-sweep"
    output = arguments.output or Path(arguments.case.stem + suffix)
    case = CaseFile(arguments.case, arguments.set, arguments.plugin)
    job = jobs.Job(case, output, launcher_words(arguments.launcher), arguments.nodes, arguments)
    if arguments.scaling:
        counts = [nodes * job.per_node for nodes in doubling(job.nodes)] if job.nodes > 1 else doubling(job.per_node)
        text = job.scaling(Study(case, counts))
    elif arguments.sweep is not None:
        text = job.sweep(arguments.sweep)
    else:
        text = job.run(arguments.requeue)
    print(text, end="")
    if case.read().policy.is_automatic:
        print("parbec: the grid is automatic, so the job's memory is an estimate", file=sys.stderr)
    return 0
