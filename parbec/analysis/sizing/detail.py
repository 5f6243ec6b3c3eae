"""The finest detail of a potential. A state cannot show it, as long as the detail falls between the mesh's points."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from parbec.basics.arrays import Array
from parbec.physics.equation import Equation
from parbec.physics.spatial import Spatial
from parbec.physics.terms.external import External

DETAIL_MARGIN = 1.4  # a mesh that is so much finer shows the detail, and the state then asks for the rest
_POINTS, _LINES = 2048, 97
_FELT = 1e-7  # the share of the atoms that a detail must scatter


def potential_detail(equation: Equation, reach: Array, start: float, end: float) -> Array:
    """The wavenumber along each axis below which most of the potential's curvature lies, within the cloud's `reach`.

    It is 0 for a jump or a kink, which any mesh shows, and none resolves.
    """
    found = np.zeros(equation.dim)
    for _, potential in equation[External].computed:
        for t in [start] if potential.steady else _telling_times(equation, start, end):
            found = np.maximum(found, [_along(axis, potential, t, reach) for axis in range(equation.dim)])
    return found


def _telling_times(equation: Equation, start: float, end: float) -> Sequence[float]:
    """Those amid the shortest stretches between switches, which are the pulses, and a few more."""
    stretches = sorted(
        pairwise([start, *equation.switching_times(start, end), end]), key=lambda ends: ends[1] - ends[0]
    )
    return sorted({*(sum(ends) / 2 for ends in stretches[:3]), start + 0.21 * (end - start), end})


def _along(axis: int, potential: Spatial, t: float, reach: Array) -> float:
    # The lines pass through the origin and through points that share no coordinate.
    offsets = (np.arange(_LINES)[:, None, None] * np.sqrt([[2], [3], [5]]) + 0.5) % 1 - 0.5
    units = [1.4 * offsets[:, other] for other in range(len(reach))]
    units[axis] = np.linspace(-1, 1, _POINTS)[None, :]
    envelope = np.exp(-6 * sum(unit**2 for unit in units)) * np.cos(math.pi / 2 * units[axis]) ** 4
    felt = np.nan_to_num(np.real(potential(*map(np.multiply, units, reach), t)) * envelope, posinf=0, neginf=0)
    k = 2 * math.pi * np.fft.rfftfreq(_POINTS, 2 * reach[axis] / (_POINTS - 1))
    power = 2 * np.sum(np.abs(np.fft.rfft(felt)) ** 2, axis=0) / (_POINTS * np.sum(envelope**2))
    curvature = np.cumsum(power * k**4)
    index = int(np.searchsorted(curvature, 0.9 * curvature[-1]))
    scattered = np.sum(power[index // 2 + 1 :] / (k[index // 2 + 1 :] ** 2 / 2) ** 2)
    return float(k[index]) if index < len(k) / 3 and scattered > _FELT else 0.0
