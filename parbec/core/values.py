"""Checks on single values, shared by the Python API and the case reader. Each returns a clean value."""

import contextlib
import difflib
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from parbec.core.arrays import Array
from parbec.core.errors import InputError

T = TypeVar("T")

# Far beyond any physical value, yet products of a few such numbers neither overflow nor vanish.
LARGEST, SMALLEST = 1e40, 1e-40


def shown(value: Any) -> str:
    """A value as it is quoted in a message: on one line and not too long."""
    short = reprlib.Repr()
    short.maxstring = 80
    return short.repr(value)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(word, known, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"


def number(value: Any, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = " without quotes" if isinstance(value, str) else ""
        raise InputError(f"must be a number{hint}, not {shown(value)}", key)
    if not abs(value) <= LARGEST:  # type: ignore[operator]
        raise InputError(f"must be a finite number of size at most {LARGEST:g}, not {shown(value)}", key)
    return float(value)


def positive(value: Any, key: str) -> float:
    result = number(value, key)
    if result < SMALLEST:
        raise InputError(f"must be positive (at least {SMALLEST:g}), not {result:g}", key)
    return result


def not_negative(value: Any, key: str) -> float:
    result = number(value, key)
    if result < 0:
        raise InputError(f"must not be negative, but is {result:g}", key)
    return result


def whole(value: Any, key: str, least: float = -math.inf, most: float = 2**53) -> int:
    result = number(value, key)
    if result != int(result):
        raise InputError(f"must be a whole number, not {result:g}", key)
    if not least <= result <= most:
        bound = f"at least {least:g}" if result < least else f"at most {most:g}"
        raise InputError(f"must be {bound}, not {result:g}", key)
    return int(result)


def count(value: Any, key: str) -> int:
    return whole(value, key, least=1)


def flag(value: Any, key: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"must be true or false, not {shown(value)}", key)
    return value


def text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"must be text in quotes, not {shown(value)}", key)
    return value


def choice(value: Any, key: str, options: Sequence[str]) -> str:
    word = text(value, key).strip().lower()
    if word not in options:
        raise InputError(f"{shown(value)} is not known; {suggestion(word, options)}", key)
    return word


def vector(value: Any, key: str, entry: Callable[[Any, str], T], lengths: Sequence[int]) -> tuple[T, ...]:
    wanted = " or ".join(map(str, lengths))
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"must be a list of {wanted} entries in [ ], not {shown(value)}", key)
    if len(value) not in lengths:
        hint = "; a decimal is written 0.5, not 0,5" if len(value) > max(lengths) else ""
        raise InputError(f"must have {wanted} entries, not {len(value)}{hint}", key)
    return tuple(entry(item, key) for item in value)


def array(value: Any, key: str) -> Array:
    with contextlib.suppress(ValueError):  # rows of unequal lengths
        if (result := np.asarray(value)).dtype.kind in "biufc" and not np.ma.is_masked(value):
            return result
    raise InputError(f"must be an array of numbers, with none missing, not {shown(value)}", key)


def component(name: Any, names: Sequence[str]) -> int:
    """The place of a component among `names`."""
    if not isinstance(name, str) or name not in names:
        cure = suggestion(str(name), names) if names else "this gas has none"
        raise InputError(f"{shown(name)} is not a component; {cure}", "component")
    return names.index(name)


def rounded(value: float, digits: int = 3) -> float:
    """A value rounded to a few significant digits, so that round-off, which varies with the ranks, decides nothing."""
    return float(f"{value:.{digits}g}")


def rounded_down(value: float, digits: int = 2) -> float:
    """A positive value rounded down to a few significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return rounded(math.floor(value / unit + 1e-6) * unit, digits)
