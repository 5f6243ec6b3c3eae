"""`parbec job`: print a SLURM script for a case, to be saved or piped into sbatch."""

import argparse
import sys
from pathlib import Path

from parbec.case.reading import CaseFile
from parbec.cli.options import add_case, add_factor
from parbec.cluster import jobs
from parbec.cluster.launchers import launcher_words
from parbec.cluster.study import Study, doubling
from parbec.core.errors import InputError
from parbec.scans.points import Point
from parbec.scans.refinements import checked_factor, finer_grid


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
    parser.add_argument("--converge", action="store_true", help="run `parbec converge`; it may go with --requeue")
    add_factor(parser)
    jobs.add_options(parser)


def main(arguments: argparse.Namespace) -> int:
    """Print the script."""
    kinds = {"scaling": arguments.scaling, "sweep": arguments.sweep is not None, "converge": arguments.converge}
    chosen = [kind for kind, wanted in kinds.items() if wanted]
    if len(chosen) > 1:
        raise InputError(f"cannot go with --{chosen[0]}; keep one", "--converge")
    if arguments.factor is not None and not arguments.converge:
        raise InputError("belongs to a convergence study; add --converge, or leave it out", "--factor")
    suffix = f"-{chosen[0]}" if chosen else ""
    output = arguments.output or Path(arguments.case.stem + suffix)
    case = CaseFile(arguments.case, arguments.set, arguments.plugin)
    job = jobs.Job(case, output, launcher_words(arguments.launcher), arguments.nodes, arguments)
    if arguments.scaling:
        counts = [nodes * job.per_node for nodes in doubling(job.nodes)] if job.nodes > 1 else doubling(job.per_node)
        text = job.scaling(Study(case, counts))
    elif arguments.sweep is not None:
        text = job.sweep(arguments.sweep)
    elif arguments.converge:
        factor, given = checked_factor(arguments.factor), case.read()
        finest = case.read(*Point(0, finer_grid(given, given.largest_box, factor)).overrides)
        text = job.convergence(arguments.requeue, finest, ["--factor", repr(factor)])
    else:
        text = job.run(arguments.requeue)
    print(text, end="")
    if case.read().policy.is_automatic:
        print("parbec: the grid is automatic, so the job's memory is an estimate", file=sys.stderr)
    return 0
