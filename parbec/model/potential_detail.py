"""The finest detail of a potential or of another formula. No state shows detail that falls between the grid points."""

import contextlib
import copy
import functools
import math
from collections.abc import Callable
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Array
from parbec.model.equation import Equation
from parbec.physics.spatial import Spatial
from parbec.spectral.box import Extent
from parbec.terms.base import Term

DETAIL_MARGIN = 1.4  # a grid that is so much finer shows the detail, and the state then asks for the rest
_POINTS, _LINES = 2048, 97
_OVERSAMPLING, _MOST_POINTS = 8, 16384  # a box of many healing lengths is sampled more finely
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


def potential_detail(
    equation: Equation, reach: Array, start: float, end: float, share: float, held: Array | float = 0.0
) -> Array:
    """The wavenumber along each axis below which most of the potential's curvature lies, within the cloud's `reach`.

    It is 0 for a jump or a kink, which any grid shows, and none resolves. For a lattice it is that of the last order of
    diffraction that gets a `share` of the atoms, since an order beyond the spectrum would fold back unseen. The
    sampling is always much finer than a grid that has the wavenumbers `held`.
    """
    found, cloud = np.zeros(equation.dim), Extent(reach, held + 0 * reach)
    for _, potential in external_functions(equation):
        for t, duration in [(start, math.inf)] if potential.steady else _telling_times(equation, start, end):
            own = [_along(axis, potential, t, duration, cloud, share, start == end) for axis in range(equation.dim)]
            found = np.maximum(found, own)
    return found


def formula_detail(function: Callable[..., Any], cloud: Extent, share: float) -> Array:
    """The same for a factor of psi, such as an initial condition or an imprint. It is 0 where that is not smooth."""
    found = np.zeros(len(cloud.reach))
    for axis in range(len(found)):
        units, k = _lines(axis, cloud, 1.96)
        points = np.broadcast_arrays(*map(np.multiply, units, cloud.reach))
        values = np.nan_to_num(function(*points) + 0j * points[0], posinf=0, neginf=0)
        values /= (peak := np.abs(values).max() or 1)
        spectrum = np.abs(np.fft.fft(values * np.cos(math.pi / 2 * units[axis]) ** 4)) ** 2
        power = (spectrum + np.roll(spectrum[:, ::-1], 1, axis=1))[:, : len(k)].sum(axis=0)
        curvature = np.cumsum(power * k**4)
        high = np.searchsorted(curvature, 0.9 * curvature[-1])
        if high > len(k) / 3 or power[high // 2 + 1 :].sum() <= share * power.sum():
            continue
        # A line that passes close to a vortex without a core shows detail of any fineness.
        steepest = np.unravel_index(np.abs(np.diff(values)).argmax(), (_LINES, values.shape[1] - 1))
        if _largest_slope(function, np.array([x[steepest] for x in points]), 2 / k[high]) < 10 * k[high] * peak:
            found[axis] = k[high]
    return found


def _largest_slope(function: Callable[..., Any], point: Array, step: float) -> float:
    """The largest difference quotient near a point, on ever smaller stencils. It diverges at a discontinuity."""
    for _ in range(14):
        axes = [x + step * np.linspace(-2.01, 2, 9) for x in point]
        values = np.nan_to_num(function(*np.ix_(*axes)) * np.ones([9] * len(point)), posinf=0, neginf=0)
        slopes = np.linalg.norm(np.gradient(values, step / 2), axis=0)
        point = np.array([x[i] for x, i in zip(axes, np.unravel_index(slopes.argmax(), slopes.shape), strict=True)])
        step *= 0.6
    return float(slopes.max())


def _lines(axis: int, cloud: Extent, spread: float) -> tuple[list[Array], Array]:
    """The coordinates of lines along an axis, in units of the cloud's reach, and the wavenumbers of their spectrum."""
    cells = 2 * cloud.reach[axis] * cloud.wavenumber[axis] / math.pi
    count = min(_POINTS * math.ceil(_OVERSAMPLING * max(cells, 1) / _POINTS), _MOST_POINTS)
    # The lines pass through the origin and through points that share no coordinate.
    offsets = (np.arange(_LINES)[:, None, None] * np.sqrt([[2], [3], [5]]) + 0.5) % 1 - 0.5
    units = [spread * offsets[:, other] for other in range(len(cloud.reach))]
    units[axis] = np.linspace(-1, 1, count)[None, :]
    return units, 2 * math.pi * np.fft.rfftfreq(count, 2 * cloud.reach[axis] / (count - 1))


def _telling_times(equation: Equation, start: float, end: float) -> list[tuple[float, float]]:
    """Times in the shortest intervals between breakpoints (the pulses) and in the longest, with their lengths."""
    stretches = sorted((b - a, a) for a, b in pairwise([start, *equation.breakpoints(start, end), end]))
    places = [(stretch, 0.5) for stretch in stretches[:3]] + [(stretches[-1], 0.21), (stretches[-1], 0.99)]
    return sorted({(first + part * length, length or math.inf) for (length, first), part in places})


def _along(
    axis: int, potential: Spatial, t: float, duration: float, cloud: Extent, share: float, stationary: bool
) -> float:
    (units, k), reach = _lines(axis, cloud, 1.4), cloud.reach
    envelope = np.exp(-6 * sum(unit**2 for unit in units)) * np.cos(math.pi / 2 * units[axis]) ** 4
    felt = np.nan_to_num(np.real(potential(*map(np.multiply, units, reach), t)) * envelope, posinf=0, neginf=0)
    power = 2 * np.sum(np.abs(np.fft.rfft(felt)) ** 2, axis=0) / (felt.shape[1] * np.sum(envelope**2))
    curvature = np.cumsum(power * k**4)
    low, high = np.searchsorted(curvature, np.array([0.1, 0.9]) * curvature[-1])
    upper = slice(high // 2 + 1, None)
    scattered = float(np.sum(power[upper] * np.minimum(duration, 2 / k[upper] ** 2) ** 2))
    if high > len(k) / 3 or scattered < _FELT:
        return 0.0
    orders = 1
    if low > 0.6 * high:  # a single wave. Its orders are those of a short pulse, or of a deep well if they are fewer
        most = 4 + 3 * scattered**0.25
        if stationary:  # the Gaussian spectrum of the ground state of one well
            most = min(most, 0.6 * math.sqrt(-2 * math.log(min(share, 1))) * max(2 * scattered, 1) ** 0.125)
        while orders < most and (scattered / 2) ** (orders + 1) / math.factorial(orders + 1) ** 2 > share:
            orders += 1
    return float(k[high] * max(1, orders / DETAIL_MARGIN))
