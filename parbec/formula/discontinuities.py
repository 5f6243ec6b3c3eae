"""Breakpoints: times at which a step must end, so that a discontinuity or a short pulse acts with its true area.

Every search here subdivides one lattice of times, anchored at t = 0, so that no result depends on the interval
searched.
"""

import bisect
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.formula import Formula
from parbec.formula.bounds import bounds
from parbec.formula.tree import COMPARISONS, Expr

MAX_DISCONTINUITIES = 100_000
SAMPLES_PER_STEP = 8  # of a Python function

_MAX_CELLS = 2**21
_SPLIT = 16
_FINEST = 2.0**-32  # a condition that turns on and off again within this time is missed
_MAX_CHANGE = 1.03  # not round, or rounding would halve some steps of sin(40*t) at dt = 0.025 and not others
# For a Python function, a step is halved if the error of Simpson's rule for the mean exceeds _ROUGH times the
# function's variation nearby. Halving goes on until the error is below _SMOOTH times that variation.
_ROUGH, _SMOOTH, _ROUNDING, _MAX_HALVINGS = 2e-3, 1e-5, 1e-9, 8
_FLANK = 3  # this many steps on either side are halved too, as their errors would have cancelled its own
_SIMPSONS_ERROR = np.array([1, 0, 0, 0, 4, 0, 0, 0, 1]) / 6 - np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
# Functions that level off, each with the size of the argument beyond which its changes need no resolving.
_SATURATING = {**dict.fromkeys(("exp", "tanh", "sech", "cosh", "erf", "erfc"), 36.0), "arctan": 1e8}


def discontinuity_times(formula: Formula, start: float, end: float) -> list[float]:
    """The times of the jumps and kinks: where a part of the formula that depends on t alone changes its branch."""
    with np.errstate(all="ignore"):
        found = [_changes(branch, start, end) for branch in _branches(formula.tree)]
    return merged([t for times in found for t in times.tolist()], start, end, formula.key)


def refinement_times(formula: Formula, start: float, end: float, dt: float, jumps: Iterable[float]) -> list[float]:
    """The breakpoints that halve steps of `dt` until they resolve each smooth pulse, edge and oscillation.

    `jumps` are the known discontinuities.
    """
    varying = [node for node in formula.tree.walk() if node.name in (*_SATURATING, "sin", "cos", "/")]
    varying = [node for node in varying if "t" in node.arguments[-1].variables]
    found: list[float] = []
    known = np.sort(list(jumps))
    size = dt * 2.0 ** max(0, math.ceil(math.log2((end - start) / dt)))
    cells = _covering(start, end, size)
    while varying and len(cells) and size > dt * _FINEST:
        with np.errstate(all="ignore"):
            too_fast = [_argument_change(node, cells * size, (cells + 1) * size) > _MAX_CHANGE for node in varying]
        cells = cells[np.any(np.broadcast_arrays(cells < cells, *too_fast), axis=0)]
        if size <= dt:  # halving cannot resolve a discontinuity, which ends a step anyway
            near = [np.searchsorted(known, (cells + offset) * size) for offset in (-1e-3, 1 + 1e-3)]
            found += ((cells[near[0] == near[1], None] + [0, 0.5, 1]) * size).ravel().tolist()
        if len(cells) > _MAX_CELLS or len(found) > 3 * _MAX_CELLS:
            raise InputError("changes far too fast for the time step; lower dt, or smooth it", formula.key)
        cells, size = _split(cells, size, 2, start, end), size / 2
    return merged(found, start, end, formula.key, limit=3 * _MAX_CELLS)


def sampled_breakpoints(function: Callable[[float], Any], start: float, end: float, spacing: float) -> list[float]:
    """The breakpoints of a Python function, found by sampling: its jumps, and those that resolve short pulses.

    A pulse shorter than `spacing` may fall between the samples.
    """
    lattice = np.arange(math.floor(start / spacing), math.ceil(end / spacing) + 1)
    times = np.clip(lattice * spacing, start, end)
    samples = _sampled(function, times)
    jumps = _sampled_discontinuities(function, times, samples)
    steps, variations = [], []  # the whole steps with no jump; and the variation near each, if it is rough
    for first in np.flatnonzero(lattice[:-SAMPLES_PER_STEP] % SAMPLES_PER_STEP == 0):
        last, slack = first + SAMPLES_PER_STEP, 1e-3 * spacing
        whole = times[last] - times[first] > SAMPLES_PER_STEP * spacing - slack
        if whole and bisect.bisect(jumps, times[first] - slack) == bisect.bisect(jumps, times[last] + slack):
            variation = np.ptp(samples[max(first - SAMPLES_PER_STEP, 0) : last + SAMPLES_PER_STEP + 1], axis=0).max()
            steps.append((times[first], times[last]))
            variations.append(variation * (_simpsons_error(samples[first : last + 1]) > _ROUGH * variation + _ROUNDING))
    halved = []
    for index, step in enumerate(steps):
        if variation := max(variations[max(index - _FLANK, 0) : index + _FLANK + 1]):
            halved += _halvings(function, *step, _SMOOTH * variation + _ROUNDING, _MAX_HALVINGS)
    return jumps + halved


def _sampled(function: Callable[[float], Any], times: Array) -> Array:
    return np.array([function(t) for t in times.tolist()], float).reshape(len(times), -1)


def _simpsons_error(samples: Array) -> float:
    """The error of Simpson's rule for the mean over a step, from nine samples with a row each."""
    return float(np.abs(_SIMPSONS_ERROR @ (samples - samples[0])).max())


def _halvings(function: Callable[[float], Any], start: float, end: float, tolerance: float, most: int) -> list[float]:
    if not most or _simpsons_error(_sampled(function, np.linspace(start, end, SAMPLES_PER_STEP + 1))) <= tolerance:
        return []
    middle = float(start + end) / 2
    halves = [_halvings(function, *half, tolerance, most - 1) for half in ((start, middle), (middle, end))]
    return [*halves[0], middle, *halves[1]]


def _sampled_discontinuities(function: Callable[[float], Any], times: Array, samples: Array) -> list[float]:
    """The discontinuities, by bisection of each interval in which the samples change more than beside it."""
    changes = np.abs(np.diff(samples, axis=0)).max(axis=1)
    beside = np.minimum(np.r_[0, changes[:-1]], np.r_[changes[1:], 0])
    found = []
    for index in np.flatnonzero(changes > 1.5 * beside + 1e-12 * np.abs(samples[1:]).max(axis=1)):
        ends = [(float(times[i]), samples[i]) for i in (index, index + 1)]
        while np.abs(ends[1][1] - ends[0][1]).max() > changes[index] / 8:  # a smooth change soon halves away
            middle = (ends[0][0] + ends[1][0]) / 2
            if ends[1][0] - ends[0][0] <= max(math.ulp(middle), _FINEST**2):
                found.append(ends[1][0])
                break
            value = np.ravel(function(middle))
            ends[int(np.abs(value - ends[0][1]).max() > np.abs(value - ends[1][1]).max())] = (middle, value)
    return found


def merged(times: Iterable[float], start: float, end: float, key: str, limit: int = MAX_DISCONTINUITIES) -> list[float]:
    """The times strictly between `start` and `end`, sorted. Times that differ only by rounding become one."""
    result = [start]
    for t in sorted(times):
        short = float(f"{t:.14g}")  # 0.3, not 0.30000000000000004
        t = short if abs(short - t) <= 4 * math.ulp(t) else t
        if min(t - result[-1], end - t) > max(8 * math.ulp(t), 4 * _FINEST**2):
            result.append(t)
    if len(result) - 1 > limit:
        problem = f"has more discontinuities than the limit of {MAX_DISCONTINUITIES:,}"
        raise InputError(f"{problem}; use its average instead", key)
    return result[1:]


def _branches(tree: Expr) -> Iterator[Expr]:
    """For each piecewise operation, a function of t that is constant on each of its branches."""
    for node in tree.walk():
        deciding = node.arguments[:1] if node.name == "where" else node.arguments
        if frozenset().union(*(argument.variables for argument in deciding)) != {"t"}:
            continue
        if node.name in (*COMPARISONS, "min", "max"):
            yield Expr("sign", Expr("-", *deciding))
        elif node.name in ("abs", "sign", "heaviside", "arctan2", "where"):
            if not (node.name == "where" and deciding[0].name in COMPARISONS):
                yield Expr("sign", Expr("real", deciding[0]))
        elif node.name in ("floor", "ceil", "round"):
            yield node
        elif node.name == "mod":
            yield Expr("floor", Expr("/", *deciding))


def _changes(branch: Expr, start: float, end: float) -> Array:
    """The times at which `branch` changes its value: isolated by interval arithmetic, then refined by bisection."""
    size = max(_FINEST, float(_SPLIT) ** math.ceil(math.log(end - start, _SPLIT)))
    cells = _covering(start, end, size)
    while size > max(_FINEST, _SPLIT * math.ulp(end)) and 0 < len(cells) <= _MAX_CELLS // _SPLIT:
        cells, size = _split(cells, size, _SPLIT, start, end), size / _SPLIT
        least, greatest = bounds(branch, cells * size, (cells + 1) * size)
        cells = cells[np.broadcast_to(least != greatest, cells.shape)]

    def value(t: Array) -> Array:
        return np.nan_to_num(branch({"t": t}), nan=0.25)

    cells = cells[value(cells * size) != value((cells + 1) * size)][: 2 * MAX_DISCONTINUITIES + 4]
    before, after = cells * size, (cells + 1) * size
    first = value(before)
    while np.any(after - before > np.maximum(np.abs(np.spacing(after)), _FINEST**2)):
        middle = (before + after) / 2
        same = value(middle) == first
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return after


def _argument_change(node: Expr, start: Array, end: Array) -> Any:
    """How far an operation's argument moves, in units over which Simpson's rule holds to about five digits."""
    low, high = bounds(node.arguments[-1], start, end)
    if node.name in _SATURATING:
        limit = _SATURATING[node.name]
        return 8 * (np.arcsinh(np.clip(high, -limit, limit)) - np.arcsinh(np.clip(low, -limit, limit)))
    if node.name == "/":
        return np.where(low * high > 0, 5 * np.abs(np.log(np.divide(high, low))), 0)
    return high - low


def _covering(start: float, end: float, size: float) -> Array:
    return np.arange(math.floor(start / size), math.ceil(end / size), dtype=float)


def _split(cells: Array, size: float, parts: int, start: float, end: float) -> Array:
    """Split each cell into `parts`, and keep those that overlap the interval from `start` to `end`."""
    cells, size = (parts * cells[:, None] + np.arange(parts)).ravel(), size / parts
    return cells[((cells + 1) * size > start) & (cells * size < end)]
