"""The `parbec` command: finds the subcommand, and turns a failure into one line and an exit status."""

import argparse
import functools
import importlib
import os
import sys
import time
import traceback
from collections.abc import Sequence
from typing import Any, NoReturn

from parbec import __version__
from parbec.core.errors import InputError, ParbecError, Stopped, users_traceback
from parbec.parallel.launch import fail, launched_as, use_one_thread, world_size

# Each is a module of this package, imported only when it is asked for: most must not start MPI.
COMMANDS = {
    "run": "run a case file, or resume its run",
    "check": "validate a case file; print its derived numbers, rank layout, memory and disk needs",
    "scan": "run a case for many values of some keys, or gather such runs again",
    "converge": "measure the errors of a case, with a larger box, a finer grid and a shorter time step",
    "example": "list the bundled cases, or print one to start from",
    "plot": "draw the observables and snapshots of a run",
    "job": "write a SLURM job script for a case",
    "scaling": "run, submit or report a scaling study",
    "doctor": "check the installation: versions, the MPI launcher, parallel HDF5",
}


class _Parser(argparse.ArgumentParser):
    """Speaks once, however many ranks were launched."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")

    def _print_message(self, message: str, file: Any = None) -> None:
        if launched_as()[0] == 0:
            super()._print_message(message, file)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    use_one_thread()
    try:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        if world_size() > 1:
            raise  # the other ranks must be ended too
        return 130
    except BrokenPipeError:  # as in `parbec example | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if trace := users_traceback(error):  # parbec's own frames would only hide the plugin's
            fail(functools.partial(traceback.print_exception, type(error), error, trace))
            return 1
        if not isinstance(error, ParbecError):
            raise
        _report(error)
        return error.exit_status


def _dispatch(words: list[str]) -> int:
    name = words[0] if words and words[0] in COMMANDS else None
    if name is None and words and (not words[0].startswith("-") or words[0] in ("-h", "--help", "--version")):
        _explain(words[0])
    command = importlib.import_module(f"parbec.cli.{name or 'run'}_command")
    if name is None:
        parser = _Parser(prog="parbec")
        command.add_options(parser)
        parser.set_defaults(case=None)
    else:
        parser = _Parser(prog=f"parbec {name}", description=f"{COMMANDS[name][0].upper()}{COMMANDS[name][1:]}.")
        command.add_arguments(parser)
    return int(command.main(parser.parse_args(words[1:] if name else words)))


def _explain(word: str) -> NoReturn:
    """Answer --help or --version, or refuse a word that is no command."""
    from parbec.core.values import shown, suggestion

    if word.startswith("-"):
        parser = _Parser(
            prog="parbec",
            description="An MPI-parallel solver of the Gross-Pitaevskii equation for rotating, dipolar Bose-Einstein "
            "condensates. Without a command it runs the built-in 3D example, and takes the options of `parbec run`.",
            epilog="Exit status: 0 finished, 2 bad input, 75 stopped early with a checkpoint, 1 anything else.",
        )
        parser.add_argument("--version", action="version", version=f"parbec {__version__}")
        commands = parser.add_subparsers(title="commands", metavar="COMMAND")
        for name, purpose in COMMANDS.items():
            commands.add_parser(name, help=purpose)
        parser.parse_args([word])
    cure = f"to run it, write `parbec run {word}`" if word.endswith(".toml") else suggestion(word, COMMANDS)
    raise InputError(f"{shown(word)} is not a command; {cure}")


def _report(error: ParbecError) -> None:
    """Print on the first rank. A launcher kills all ranks when one exits with a failure, so the rest wait for it."""
    rank, launched = launched_as()
    if world_size() > 1:
        rank = sys.modules["mpi4py.MPI"].COMM_WORLD.rank
    if rank == 0:
        print(f"parbec: {'' if isinstance(error, Stopped) else 'error: '}{error}", file=sys.stderr, flush=True)
    elif launched > 1 and world_size() == 1:
        time.sleep(2)  # with MPI running, finalising it does the waiting
