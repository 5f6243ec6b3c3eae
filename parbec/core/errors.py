"""Failures that a user can act on. All ranks raise them together, so rank 0 alone reports them."""

import os
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType


class ParbecError(Exception):
    """A computation cannot go on: psi is not finite, a minimisation failed, or a file cannot be written.

    `exit_status` is the status that the command line gives for it: 75 if a run stopped early with a checkpoint, 2 for
    an `InputError`, and 1 otherwise.
    """

    exit_status = 1


class InputError(ParbecError, ValueError):
    """Bad input. `key` names the argument or case-file key at fault, if there is one, and `problem` says the rest."""

    exit_status = 2

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem, key)
        self.problem = problem
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class HealthWarning(UserWarning):
    """The box, the grid spacing or the time step spoils a result. The message gives the cause and a cure.

    To stop at the first one, call `warnings.simplefilter("error", parbec.HealthWarning)`.
    """


class Stopped(ParbecError):
    """The run was asked to stop early, and has written a checkpoint."""

    exit_status = 75


@contextmanager
def keyed(prefix: str) -> Iterator[None]:
    """Put `prefix` before the bare key of an InputError raised in this block."""
    try:
        yield
    except InputError as error:
        if not (prefix and error.key) or "." in error.key:
            raise
        raise InputError(error.problem, prefix + error.key) from None


def users_traceback(error: BaseException) -> TracebackType | None:
    """The part of a caught error's traceback that starts in the user's own code, if parbec had called any."""
    package = os.path.dirname(os.path.dirname(__file__))
    libraries = tuple(path + os.sep for path in (package, sysconfig.get_path("stdlib")))
    trace = error.__traceback__
    while trace:
        path = trace.tb_frame.f_code.co_filename
        if os.path.isabs(path) and not path.startswith(libraries) and "-packages" + os.sep not in path:
            break
        trace = trace.tb_next
    return trace
