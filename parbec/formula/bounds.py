"""Interval arithmetic: bounds on a formula over intervals of time. Unlike sampling, it misses no short pulse."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from parbec.formula.tree import COMPARISONS, OPERATIONS, Expr

Range = tuple[Any, Any]  # the least and the greatest value; NaN where they are not known

_MONOTONIC = "arctan sinh tanh exp erf erfc sign floor ceil round heaviside real imag conj negative + - * min max"
_DOMAINS = {"arcsin": (-1, 1), "arccos": (-1, 1), **dict.fromkeys(("log", "log10", "sqrt"), (0, math.inf))}
_EVEN = ("abs", "square", "cosh", "sech", "hypot")


def bounds(node: Expr, start: Any, end: Any) -> Range:
    """A range that holds the node's values for t from `start` to `end`, with any other variable at zero."""
    if not node.arguments:
        value = math.nan if isinstance(node.value, complex) else node.value or 0.0
        return (start, end) if node.name == "t" else (value, value)
    ranges = [bounds(argument, start, end) for argument in node.arguments]
    name, function = node.name, OPERATIONS[node.name]
    low, high = ranges[0]
    if name in _MONOTONIC.split() or name in COMPARISONS:
        return _at_corners(function, *ranges)
    if name in _DOMAINS:
        return _at_corners(function, (np.clip(low, *_DOMAINS[name]), np.clip(high, *_DOMAINS[name])))
    if name in _EVEN:
        return _at_corners(function, *map(_magnitude, ranges))
    if name in ("sin", "cos"):
        first, last = (angle / (2 * math.pi) - (name == "sin") / 4 for angle in (low, high))
        least, greatest = _at_corners(function, (low, high))
        return np.where(_passes(first, last, 0.5), -1, least), np.where(_passes(first, last, 0), 1, greatest)
    if name == "tan":
        return _unbounded_where(_passes(low / math.pi, high / math.pi, 0.5), _at_corners(function, (low, high)))
    if name == "where":
        certain = [~_contains_zero(ranges[0]), (low == 0) & (high == 0)]
        either = np.minimum(ranges[1][0], ranges[2][0]), np.maximum(ranges[1][1], ranges[2][1])
        least, greatest = (np.select(certain, [ranges[1][side], ranges[2][side]], either[side]) for side in (0, 1))
        return least, greatest
    if name == "mod":
        periods = _at_corners(np.floor_divide, *ranges)
        wraps, (least, greatest) = periods[0] != periods[1], _at_corners(function, *ranges)
        whole = np.minimum(ranges[1][0], 0), np.maximum(ranges[1][1], 0)
        return np.where(wraps, whole[0], least), np.where(wraps, whole[1], greatest)
    if name == "^":  # the extreme of an even power lies at zero, between the corners
        nearest = np.clip(0, low, high)
        halves = _at_corners(function, (low, nearest), ranges[1]), _at_corners(function, (nearest, high), ranges[1])
        both = np.minimum(halves[0][0], halves[1][0]), np.maximum(halves[0][1], halves[1][1])
        singular = np.less(low, 0) & np.not_equal(*ranges[1]) | (nearest == 0) & np.less(ranges[1][0], 0)
        return _unbounded_where(singular, both)
    # Only "/" and arctan2 are left.
    return _unbounded_where(_contains_zero(ranges[1 if name == "/" else 0]), _at_corners(function, *ranges))


def _at_corners(function: Callable[..., Any], *ranges: Range) -> Range:
    """The range of a function that is monotonic in each argument."""
    corners = [function(*corner) for corner in itertools.product(*ranges)]
    return functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)


def _magnitude(span: Range) -> Range:
    return np.abs(np.clip(0, *span)), np.maximum(np.abs(span[0]), np.abs(span[1]))


def _contains_zero(span: Range) -> Any:
    return ~(np.greater(span[0], 0) | np.less(span[1], 0))


def _passes(low: Any, high: Any, fraction: float) -> Any:
    """Whether an integer plus `fraction` lies between `low` and `high`."""
    return np.floor(low - fraction) != np.floor(high - fraction)


def _unbounded_where(singular: Any, span: Range) -> Range:
    return np.where(singular, -math.inf, span[0]), np.where(singular, math.inf, span[1])
