"""The one channel through which parbec speaks to its user.

By default, information goes to the logger "parbec" and warnings to Python's `warnings`, in dimensionless units. A run
redirects both to its log, in the units and the spelling of its case file.
"""

import contextlib
import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

from parbec.core.units import Units
from parbec.core.values import rounded_down

Settings = Mapping[str, Any]  # values by their dotted keys in a dimensionless case, such as "grid.points"


def _as_arguments(settings: Settings) -> str:
    def shown(name: str, value: Any) -> str:
        if name == "potential":
            return f"a potential of at most {value:.2g}"
        if isinstance(value, list) and name != "repeats":
            return f"{name}=({', '.join(f'{entry:g}' for entry in value)})"
        return f"{name}={rounded_down(value) if name == 'dt' else value!r}"

    return ", ".join(shown(key.rpartition(".")[2], value) for key, value in settings.items())


class Channel(NamedTuple):
    """Where messages go, the units of the numbers in them, and how a proposed change of settings is spelled."""

    say: Callable[[str], object] = logging.getLogger("parbec").info
    warn: Callable[[str], object] | None = None
    units: Units = Units()
    spell: Callable[[Settings], str] = _as_arguments


_channel = ContextVar("channel", default=Channel())  # noqa: B039  (it is immutable)


@contextlib.contextmanager
def redirected(**changes: Any) -> Iterator[None]:
    """Replace some fields of the `Channel` within a block."""
    token = _channel.set(_channel.get()._replace(**changes))
    try:
        yield
    finally:
        _channel.reset(token)


@contextlib.contextmanager
def held() -> Iterator[Callable[[], None]]:
    """Hold back the messages of a block. It gives a function that sends them after all."""
    lines: list[tuple[Callable[[str], None], str]] = []

    def release() -> None:
        for send, line in lines:
            send(line)

    with redirected(say=lambda line: lines.append((say, line)), warn=lambda line: lines.append((warn, line))):
        yield release


def say(line: str) -> None:
    """Give information."""
    _channel.get().say(line)


def warn(line: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning. In Python it points at the line that called parbec."""
    if listener := _channel.get().warn:
        listener(line)
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("parbec."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(line, category, stacklevel=depth)


def units() -> Units:
    """The user's units."""
    return _channel.get().units


def show(value: Any, unit: str, digits: int = 6) -> str:
    """A dimensionless value in the user's units; see `Units.show`."""
    return units().show(value, unit, digits)


def at(t: float) -> str:
    """The words "at t = ...", in the user's units."""
    return f"at t = {show(t, 'ms')}"


def spell(settings: Settings) -> str:
    """Settings as the user would type them: as arguments in Python, or as --set options for a case file."""
    return _channel.get().spell(settings)
