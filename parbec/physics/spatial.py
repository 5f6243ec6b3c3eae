"""Parameters that depend on position and time: the potential and the absorption."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parbec.core import values
from parbec.core.arrays import Array
from parbec.core.errors import InputError
from parbec.formula import Formula
from parbec.importers.imported_field import inspect
from parbec.importers.request import Request
from parbec.parallel import layout
from parbec.spectral import stencil
from parbec.spectral.box import AXES, Box
from parbec.spectral.workload import Workload

COMPLEX_POTENTIAL = "must be real; use its real part, and absorption to remove atoms"
NEGATIVE_RATE = "keep it at or above zero, as with max(0, ...)"
MARGIN = 8  # cells by which the frame may rotate before a rank needs other columns of a table
BORROWED = 2 * (MARGIN + 1) + stencil.POINTS + 1  # the side of the square of columns that it keeps round each point


@dataclass(eq=False)
class Tabulated:
    """A potential that is known only at grid points: those of the run's grid, or those in a file."""

    source: Array | Request
    key: str
    table: Any = None  # kept here by the module `tabulated`

    @property
    def name(self) -> str:
        """A name that differs from that of any other table."""
        return repr(self.source) if isinstance(self.source, Request) else self.key

    def bytes(self, workload: Workload, rotating: bool) -> int:
        """The most memory that a rank needs for a table, at any angle. An unreadable file is reported elsewhere."""
        box, ranks = workload.box, workload.ranks
        if not isinstance(self.source, Request):
            return 8 * workload.points
        try:
            axes = inspect(self.source, box).axes
        except InputError:
            return 0
        block = layout.extent(layout.block(box.points, box.dim - 1, ranks))
        size, plane = math.prod(ranks), (len(axes[0]), len(axes[1]))
        columns: float = math.ceil(plane[0] / size) * plane[1]
        if size > 1:
            cell = min(axis[1] - axis[0] for axis in axes[:2])
            a, b = (points * spacing / cell for points, spacing in zip(block[:2], box.spacing, strict=False))
            # A margin is needed only towards other ranks, and is wider across an edge that is oblique.
            wider = [BORROWED * math.sqrt(1 + rotating) * min(n - 1, 2) / 2 for n in (*ranks, 1)]
            columns += 2 * min(
                (a + wider[0]) * (b + wider[1]), math.prod(plane)
            )  # it lends about as many as it borrows
        # Then come its values on the block, and an index of the columns.
        return math.ceil(8 * (columns * math.prod(box.points[2:]) + math.prod(block) + math.prod(plane)))


class Spatial:
    """A function of position and time: a number, a formula, or a Python function of (x, y, t) or (x, y, z, t).

    It is multiplied by `factor`, which depends on time alone. If it `is_rate`, it must never be negative.
    """

    def __init__(self, value: Any, key: str, box: Box, factor: Any = None, is_rate: bool = False) -> None:
        dim, self.factor, self.is_rate = box.dim, factor or (lambda t: 1.0), is_rate
        if isinstance(value, numbers.Number):
            value = repr(values.number(value, key))
        self.function: Callable[..., Any] = Formula(value, [*AXES[:dim], "t"], key) if isinstance(value, str) else value
        self.key, self._dim, self._checked = key, dim, False
        if not callable(self.function):
            raise InputError(f"must be a formula or a function of position and t, not {values.shown(value)}", key)
        self.is_formula = isinstance(self.function, Formula)
        self.steady = isinstance(self.function, Formula) and "t" not in self.function.used
        self.steady &= getattr(factor, "steady", True)
        # Scattered points, in a column whose length is not that of any axis, so that no stored table fits it.
        count = next(n for n in range(24, 28) if n not in box.points)
        scattered = np.arange(1, count + 1)[:, None, None] * np.sqrt([[2], [3], [5]]) % 1 - 0.5
        self._probes = [0.7 * side * scattered[:, axis] for axis, side in enumerate(box.size)]

    def __call__(self, *arguments: Any) -> Any:
        return self.factor(arguments[-1]) * self.function(*arguments)

    def check(self, t: float) -> None:
        """Refuse it if it gives no real numbers. What a Python function returns may change with `t`."""
        if not (self._checked and self.is_formula):
            self.probe(t)
        self._checked = True

    def probe(self, t: float) -> Array:
        """The values at a few points, the same on all ranks. A function that cannot give them is refused."""
        shape = self._probes[0].shape
        wanted = f"must be worked out from the arrays {', '.join(AXES[: self._dim])} and the time t that it is given"
        cure = "they come in pieces and in any order, so give a stored table as the potential itself"
        try:
            result = np.asarray(self.function(*self._probes, t))
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            hint = f"; {cure}" if "broadcast" in str(error) else ""
            raise InputError(f"{wanted}, but fails with {values.shown(str(error))}{hint}", self.key) from error
        if result.dtype.kind == "c":
            raise InputError("must be real" if self.is_rate else COMPLEX_POTENTIAL, self.key)
        if result.dtype.kind not in "biuf":
            raise InputError(f"must return numbers, not {values.shown(result.tolist())}", self.key)
        if result.size != 1 and result.shape != shape:
            raise InputError(f"{wanted}, but returns the shape {result.shape} for {shape}; {cure}", self.key)
        return np.full(shape, result.reshape(shape if result.size > 1 else ()), float)
