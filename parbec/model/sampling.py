"""Checks of formulas at the points of a box, made a small piece at a time, before any field exists. It needs no MPI.

Each function looks at the x planes `part`, `part + parts`, ..., so that ranks can share the work.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from parbec.core import messages, values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.formula import Formula
from parbec.model.equation import Equation
from parbec.physics.spatial import COMPLEX_POTENTIAL, NEGATIVE_RATE
from parbec.spectral.box import Mesh

_PIECE_POINTS = 2**15


def check_fields(uses: Iterable[tuple[Equation, Sequence[float]]], part: int = 0, parts: int = 1) -> None:
    """Refuse a potential or a loss rate that is not real and finite. Each equation is tried at the times given."""
    samples = {
        (field.function.key, 0.0 if field.steady else t): (field.function, field.is_rate, equation.box)
        for equation, times in uses
        for field in equation.fields
        for t in times
        if isinstance(field.function, Formula) and field.function.used
    }
    for (key, t), (formula, is_rate, box) in samples.items():
        for piece in planes(box, part, parts):
            sample = finite_values(formula, piece, values.LARGEST, t)
            if np.iscomplexobj(sample):
                raise InputError("must be real" if is_rate else COMPLEX_POTENTIAL, key)
            if is_rate and np.min(sample) < 0:
                raise InputError(f"is negative in places; {NEGATIVE_RATE}", key)


def planes(box: Mesh, part: int, parts: int) -> Iterator[tuple[Array, ...]]:
    """The coordinates of those planes, in pieces."""
    x, y, *z = box.axes
    x = x[part::parts]
    rows = max(1, _PIECE_POINTS // math.prod(map(len, z)))
    count = max(1, rows // len(y))
    for i in range(0, len(x), count):
        for j in range(0, len(y), rows):
            yield np.ix_(x[i : i + count], y[j : j + rows], *z)


def finite_values(formula: Formula, piece: tuple[Array, ...], largest: float, *time: float) -> Any:
    """The values of a formula on a piece. It is refused if any is larger than `largest`, or is NaN."""
    result = formula(*piece, *time)
    with np.errstate(all="ignore"):
        good, *coordinates = np.broadcast_arrays(np.abs(result) <= largest, *piece, *time)
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        named = zip(formula.variables, coordinates, strict=True)
        place = ", ".join(f"{name} = {messages.show(x[index], 'ms' if name == 't' else 'um')}" for name, x in named)
        cure = "look for a division by zero, an overflow, or a root or logarithm of a negative number"
        raise InputError(f"the formula {values.shown(formula.text)} is not finite at {place}; {cure}", formula.key)
    return result
