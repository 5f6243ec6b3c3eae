"""`parbec converge`: measure the errors of a case, with a larger box, a finer grid and a shorter time step."""

import argparse

from parbec.cli.options import add_case, add_factor, deaf_afterwards
from parbec.scans.convergence import converge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `parbec converge`."""
    parser.epilog = "convergence.csv gets a row for each observable, with its value, its error and the main cause."
    option = parser.add_argument
    add_case(parser)
    option("--output", metavar="DIR", help="the study's folder (default: the case file's name, with -converge)")
    add_factor(parser)
    option("--walltime", metavar="H:M:S", help="stop with a checkpoint within this time, and exit with status 75")
    option("--quiet", action="store_true", help="print only warnings and errors")


def main(arguments: argparse.Namespace) -> int:
    """Run the study, or resume it."""
    options = {name: getattr(arguments, name) for name in ("output", "factor", "walltime", "quiet", "plugin")}
    with deaf_afterwards():
        converge(arguments.case, overrides=arguments.set, **options)
    return 0
