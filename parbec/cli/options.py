"""The options that several commands share."""

import argparse
import contextlib
import functools
import signal
from collections.abc import Iterator
from pathlib import Path


def add_case(parser: argparse.ArgumentParser, also: str = "") -> None:
    """The case file, and the options that change it. `also` tells what else may stand in its place."""
    parser.add_argument("case", type=Path, help=f"the case file{also}")
    add_changes(parser)


def add_changes(parser: argparse.ArgumentParser) -> None:
    """Declare --set and --plugin."""
    option = functools.partial(parser.add_argument, action="append", default=[])
    option("--set", metavar="KEY=VALUE", help="change a key of the case, as in dynamics.dt=0.002; repeatable")
    option("--plugin", metavar="FILE", help="a Python file with your own terms, observables or callbacks; repeatable")


def add_factor(parser: argparse.ArgumentParser) -> None:
    """Declare the --factor of a convergence study."""
    purpose = "by which a convergence study enlarges the box and refines the grid (default: 1.5)"
    parser.add_argument("--factor", type=float, metavar="F", help=f"the factor {purpose}")


@contextlib.contextmanager
def deaf_afterwards() -> Iterator[None]:
    """Once the work is over and saved, a late or repeated request to stop must not change the exit status."""
    try:
        yield
    finally:
        for number in (signal.SIGUSR1, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
