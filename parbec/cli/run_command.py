"""`parbec run`, and the bare command, which runs the built-in example."""

import argparse
import signal
from pathlib import Path

from parbec.case.bundled import DEFAULT_EXAMPLE, example_path
from parbec.runner.run import run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="the case file")
    add_options(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument
    option("--output", metavar="DIR", help="the run's folder (default: the case file's name without .toml)")
    option("--set", action="append", default=[], metavar="KEY=VALUE", help="change a key, as in dynamics.dt=0.002")
    option("--walltime", metavar="H:M:S", help="stop with a checkpoint within this time, and exit with status 75")
    option("--overwrite", action="store_true", help="remove the run that is in the folder, and start again")
    option("--strict", action="store_true", help="stop with a checkpoint and status 1 once the run is unresolved")
    option("--quiet", action="store_true", help="print only warnings and errors")


def main(arguments: argparse.Namespace) -> int:
    try:
        run(
            arguments.case or example_path(DEFAULT_EXAMPLE),
            output=arguments.output,
            overrides=arguments.set,
            overwrite=arguments.overwrite,
            walltime=arguments.walltime,
            quiet=arguments.quiet,
            strict=arguments.strict,
        )
    finally:
        # The run is over and saved. A late or repeated request to stop must not change its exit status.
        for number in (signal.SIGUSR1, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return 0
