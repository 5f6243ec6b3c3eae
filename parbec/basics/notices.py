"""What was assumed about an input, and what is doubtful in it. Only one rank should report each."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Listener = Callable[[str], object]

_listeners: ContextVar[tuple[Listener, Listener]] = ContextVar(
    "listeners", default=(logging.getLogger("parbec").info, lambda line: warnings.warn(line, stacklevel=3))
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
