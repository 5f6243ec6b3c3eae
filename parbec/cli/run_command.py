"""`parbec run`, and the bare command, which runs the built-in example."""

import argparse
from pathlib import Path

from parbec.case.bundled import DEFAULT_EXAMPLE, example_path
from parbec.cli.options import add_changes, deaf_afterwards
from parbec.runner.run import run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="the case file")
    add_options(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    add_changes(parser)
    option = parser.add_argument
    option("--output", metavar="DIR", help="the run's folder (default: the case file's name without .toml)")
    option("--walltime", metavar="H:M:S", help="stop with a checkpoint within this time, and exit with status 75")
    option("--overwrite", action="store_true", help="remove the run that is in the folder, and start again")
    option("--strict", action="store_true", help="stop with a checkpoint and status 1 once the run is unresolved")
    option("--quiet", action="store_true", help="print only warnings and errors")


def main(arguments: argparse.Namespace) -> int:
    names = ("output", "overwrite", "walltime", "quiet", "strict", "plugin")
    options = {name: getattr(arguments, name) for name in names}
    with deaf_afterwards():
        run(arguments.case or example_path(DEFAULT_EXAMPLE), overrides=arguments.set, **options)
    return 0
