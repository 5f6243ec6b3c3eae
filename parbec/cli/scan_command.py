"""`parbec scan`: run a case for many values of some keys, or gather such runs again."""

import argparse

from parbec.cli.options import add_case, deaf_afterwards
from parbec.scans.points import MAX_POINTS
from parbec.scans.scan import scan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `parbec scan`."""
    parser.epilog = f"Every combination of the values is a point, and a scan may have up to {MAX_POINTS:,}."
    option = parser.add_argument
    add_case(parser, "; or the folder of a scan or of a job array, to gather it again")
    values_help = "a list with commas, or first:last[:step] with both ends, as in model.beta=0:200:100; repeatable"
    option("--vary", action="append", default=[], metavar="KEY=VALUES", help=values_help)
    option("--output", metavar="DIR", help="the scan's folder (default: the case file's name, with -scan)")
    option("--groups", type=int, default=1, metavar="G", help="split the ranks into G groups that run side by side")
    continue_help = "start each point from the state before, along the last --vary"
    option("--continue", action="store_true", dest="continued", help=continue_help)
    option("--walltime", metavar="H:M:S", help="stop with checkpoints within this time, and exit with status 75")
    option("--quiet", action="store_true", help="print only warnings and errors")


def main(arguments: argparse.Namespace) -> int:
    """Run the scan, or gather it."""
    options = {name: getattr(arguments, name) for name in ("output", "groups", "continued", "walltime", "quiet")}
    with deaf_afterwards():
        scan(arguments.case, arguments.vary, overrides=arguments.set, plugin=arguments.plugin, **options)
    return 0
