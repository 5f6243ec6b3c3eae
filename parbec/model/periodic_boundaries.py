"""What a model and its formulas do at the periodic boundaries of a box. It needs no MPI, and no field."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from parbec.core import messages
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.model.equation import Equation
from parbec.spectral.box import AXES, Box

_TIMES = 257


def nonperiodic_potentials(equation: Equation, start: float, end: float) -> Iterator[tuple[str, str]]:
    """The key of each potential that jumps at a periodic boundary which the gas reaches, with a warning."""
    box = equation.box
    for axis in (axis for axis in equation.untrapped_axes if box.periodic[axis]):
        inside, faces = _samples(box, 17), _samples(box, 129 if box.dim == 2 else 41, axis)
        for _, potential in equation.functions:
            for t in [start] if potential.steady else np.unique(np.linspace(start, end, _TIMES)).tolist():
                ends, values = _values(potential, faces, t), _values(potential, inside, t)
                lowest, highest = min(ends.min(), values.min()), max(ends.max(), values.max())
                jump, height = np.abs(np.diff(ends, axis=axis)).max(), highest - lowest
                # A potential that is high all over both faces keeps the gas away from them.
                reached = box.repeating[axis] or ends.min() - lowest < 1e-2 * height
                if reached and jump > 1e-2 * height > 1e-6 * max(box.size) ** -2:
                    x, when = AXES[axis], "" if potential.steady else f" {messages.at(t)}"
                    side = messages.show(box.size[axis], "um").removesuffix(" um")
                    cure = f"to make it periodic, write {x} - a as mod({x} - a + {side}/2, {side}) - {side}/2"
                    yield potential.key, f"differs at the two ends of the periodic box along {x}{when}; {cure}"
                    break


def at_boundary(psi: Callable[..., Any], box: Box, axis: int) -> tuple[float, float]:
    """The mean of |psi|^2 at the boundary across `axis`, and that of its squared jump there, over its peak."""
    count = 129 if box.dim == 2 else 41
    ends = _values(psi, _samples(box, count, axis))
    peak = max(np.abs(ends).max(), np.abs(_values(psi, _samples(box, count))).max()) or 1.0
    return float(np.mean(np.abs(ends / peak) ** 2)), float(np.mean(np.abs(np.diff(ends / peak, axis=axis)) ** 2))


def jump_warning(axes: list[int], cure: str) -> str:
    """The warning that psi is discontinuous across the periodic boundary along these axes."""
    letters = " and ".join(AXES[axis] for axis in axes)
    return f"the state jumps across the periodic boundary along {letters}, which no grid can resolve; {cure}"


def refuse_rotating_uniform_gas(equation: Equation, fills_box: Callable[[], bool]) -> None:
    """Refuse to rotate a gas that fills a periodic box, since L_z is not periodic."""
    free = {0, 1} <= set(equation.untrapped_axes) and not equation.external
    if equation.rotating and free and all(equation.box.periodic[:2]) and fills_box():
        problem = "cannot act on a gas that fills a periodic box, as rotating periodic cells are not supported"
        raise InputError(f"{problem}; hold the gas in a trap or a bucket, or remove it", "omega")


def _samples(box: Box, count: int, across: int | None = None) -> tuple[Array, ...]:
    """Points all over the box, or on its two faces across an axis."""
    inner = (np.arange(count) + 0.47) / count - 0.5
    units = [np.array([-0.5, 0.5]) * (1 - 1e-9) if axis == across else inner for axis in range(box.dim)]
    return np.ix_(*map(np.multiply, units, box.size))


def _values(function: Callable[..., Any], points: tuple[Array, ...], *time: float) -> Array:
    with np.errstate(all="ignore"):
        values = np.nan_to_num(function(*points, *time), posinf=0, neginf=0)
    return np.broadcast_to(values, np.broadcast(*points).shape)
