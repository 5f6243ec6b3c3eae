"""What was assumed about an input, and what is doubtful in it. Only one rank should report each."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from parbec.core.errors import HealthWarning

Listener = Callable[[str], object]


def warn_the_caller(message: str, category: type[Warning] = HealthWarning) -> None:
    """Warn through Python's `warnings`, at the line that called into parbec."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("parbec."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


_listeners: ContextVar[tuple[Listener, Listener]] = ContextVar(
    "listeners", default=(logging.getLogger("parbec").info, lambda line: warn_the_caller(line, UserWarning))
)


def say(line: str) -> None:
    _listeners.get()[0](line)


def warn(line: str) -> None:
    _listeners.get()[1](line)


@contextlib.contextmanager
def sent_to(say: Listener, warn: Listener) -> Iterator[None]:
    """Instead of to Python's `logging` and `warnings`."""
    token = _listeners.set((say, warn))
    try:
        yield
    finally:
        _listeners.reset(token)
