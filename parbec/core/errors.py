"""Failures that a user can act on. All ranks raise them together, so rank 0 alone reports them."""

from collections.abc import Iterator
from contextlib import contextmanager


class ParbecError(Exception):
    """A run cannot go on: the field is not finite, a search failed, or a file cannot be written."""

    exit_status = 1


class InputError(ParbecError, ValueError):
    """Bad input. `key` names the argument or case-file key at fault, if there is one."""

    exit_status = 2

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem, key)
        self.problem = problem
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


@contextmanager
def keyed(prefix: str) -> Iterator[None]:
    """Puts `prefix` before the bare keys of input errors."""
    try:
        yield
    except InputError as error:
        if not (prefix and error.key) or "." in error.key:
            raise
        raise InputError(error.problem, prefix + error.key) from None


class HealthWarning(UserWarning):
    """The box, the mesh or the time step spoils a result."""


class Stopped(ParbecError):
    """The run was asked to stop early, and has written a checkpoint."""

    exit_status = 75
