"""The finest detail of a potential. A state cannot show it, as long as the detail falls between the grid points."""

import contextlib
import copy
import functools
import math
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Array
from parbec.model.equation import Equation
from parbec.physics.spatial import Spatial
from parbec.terms.base import Term

DETAIL_MARGIN = 1.4  # a grid that is so much finer shows the detail, and the state then asks for the rest
_POINTS, _LINES = 2048, 97
_FELT = 1e-7  # the share of the atoms that a detail must scatter


def external_functions(equation: Equation) -> list[tuple[Array, Spatial]]:
    """The external potentials that can be evaluated anywhere, each with a 1 for the components that feel it.

    A user's term counts as zero unless all that it reads of psi is the coordinates, the time and the scales.
    """

    def evaluate(term: Term, *point: Any) -> Any:
        psi: Any = SimpleNamespace(coordinates=lambda: point[:-1], t=point[-1], scales=messages.units().scales())
        with contextlib.suppress(Exception):  # a real fault shows when the term is evaluated on the grid
            # A copy, since it may keep what it has worked out.
            return np.broadcast_to(copy.copy(term).potential(psi), np.broadcast(*point).shape) + 0.0
        return 0.0

    own = [term for term in equation.user_terms if term in equation.external]
    functions = [Spatial(functools.partial(evaluate, term), term.name, equation.box) for term in own]
    return [*equation.functions, *((np.ones(equation.count), function) for function in functions)]


def potential_detail(equation: Equation, reach: Array, start: float, end: float, share: float) -> Array:
    """The wavenumber along each axis below which most of the potential's curvature lies, within the cloud's `reach`.

    It is 0 for a jump or a kink, which any grid shows, and none resolves. For a lattice it is that of the last order of
    diffraction that gets a `share` of the atoms, since an order beyond the spectrum would fold back unseen.
    """
    found = np.zeros(equation.dim)
    for _, potential in external_functions(equation):
        for t, duration in [(start, math.inf)] if potential.steady else _telling_times(equation, start, end):
            own = [_along(axis, potential, t, duration, reach, share) for axis in range(len(reach))]
            found = np.maximum(found, own)
    return found


def _telling_times(equation: Equation, start: float, end: float) -> list[tuple[float, float]]:
    """Times in the shortest intervals between breakpoints (the pulses) and in the longest, with their lengths."""
    stretches = sorted((b - a, a) for a, b in pairwise([start, *equation.breakpoints(start, end), end]))
    places = [(stretch, 0.5) for stretch in stretches[:3]] + [(stretches[-1], 0.21), (stretches[-1], 0.99)]
    return sorted({(first + part * length, length or math.inf) for (length, first), part in places})


def _along(axis: int, potential: Spatial, t: float, duration: float, reach: Array, share: float) -> float:
    # The lines pass through the origin and through points that share no coordinate.
    offsets = (np.arange(_LINES)[:, None, None] * np.sqrt([[2], [3], [5]]) + 0.5) % 1 - 0.5
    units = [1.4 * offsets[:, other] for other in range(len(reach))]
    units[axis] = np.linspace(-1, 1, _POINTS)[None, :]
    envelope = np.exp(-6 * sum(unit**2 for unit in units)) * np.cos(math.pi / 2 * units[axis]) ** 4
    felt = np.nan_to_num(np.real(potential(*map(np.multiply, units, reach), t)) * envelope, posinf=0, neginf=0)
    k = 2 * math.pi * np.fft.rfftfreq(_POINTS, 2 * reach[axis] / (_POINTS - 1))
    power = 2 * np.sum(np.abs(np.fft.rfft(felt)) ** 2, axis=0) / (_POINTS * np.sum(envelope**2))
    curvature = np.cumsum(power * k**4)
    low, high = np.searchsorted(curvature, np.array([0.1, 0.9]) * curvature[-1])
    upper = slice(high // 2 + 1, None)
    scattered = float(np.sum(power[upper] * np.minimum(duration, 2 / k[upper] ** 2) ** 2))
    if high > len(k) / 3 or scattered < _FELT:
        return 0.0
    orders = 1
    if low > 0.6 * high:  # a single wave. Its orders are those of a short pulse, or of a deep well if they are fewer
        most = 4 + 3 * scattered**0.25
        while orders < most and (scattered / 2) ** (orders + 1) / math.factorial(orders + 1) ** 2 > share:
            orders += 1
    return float(k[high] * max(1, orders / DETAIL_MARGIN))
