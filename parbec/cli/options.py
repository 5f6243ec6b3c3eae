"""The options that several commands share."""

import argparse
import contextlib
import signal
from collections.abc import Iterator
from pathlib import Path


def add_case(parser: argparse.ArgumentParser, also: str = "") -> None:
    """The case file, and the options that change it. `also` tells what else may stand in its place."""
    parser.add_argument("case", type=Path, help=f"the case file{also}")
    add_changes(parser)


def add_changes(parser: argparse.ArgumentParser) -> None:
    """--set and --plugin."""
    repeatable = {"--set": "change a key of the case, as in dynamics.dt=0.002"}
    repeatable["--plugin"] = "a Python file that sets your own terms, observables or callbacks"
    for (flag, purpose), metavar in zip(repeatable.items(), ("KEY=VALUE", "FILE"), strict=True):
        parser.add_argument(flag, action="append", default=[], metavar=metavar, help=f"{purpose}; repeatable")


@contextlib.contextmanager
def deaf_afterwards() -> Iterator[None]:
    """Once the work is over and saved, a late or repeated request to stop must not change the exit status."""
    try:
        yield
    finally:
        for number in (signal.SIGUSR1, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
