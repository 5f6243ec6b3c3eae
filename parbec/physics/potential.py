"""The sum of the terms' potentials, in a form that one fused kernel can evaluate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parbec.basics.arrays import Array
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral import pointwise
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Lines, seen_along
from parbec.spectral.tiles import Order, Window


class Potential:
    """x @ form @ x + linear * rho + three_halves * rho**1.5 + functions(x) + field, at the Lagrangian point x.

    Terms add to it either their potential at an instant, or its integral over a step, which is a phase.
    All but `field` can be evaluated in any layout. That is an array in the home layout, or is given by the `solves`,
    which take psi at either end and the number of that layout, and give a row for each of its lines there.
    """

    def __init__(self, dim: int) -> None:
        self.form = np.zeros((dim, dim))
        self.linear = 0.0
        self.three_halves = 0.0
        self.functions: list[tuple[float, Callable[[list[Any]], Any]]] = []  # each with its weight
        self.field: Array | None = None
        self.solves: list[Callable[[Array, int], Array]] = []

    def add_field(self, field: Array) -> None:
        rows = field.reshape(-1, field.shape[-1])
        self.field = rows if self.field is None else self.field + rows

    def solve(self, values: Array, layout: int) -> None:
        while self.solves:
            self.add_field(self.solves.pop()(values, layout))

    def phase_along(self, lines: Lines) -> Callable[[Array, slice], None]:
        """A function that multiplies by exp(-i potential) the given lines, loaded in the order of their basis."""
        arguments = self._arguments(lines, lines.basis.order)
        return lambda rows, batch: pointwise.apply_phase(rows, *arguments(batch))

    def expectation(self, psi: Wavefunction, add_to: Array | None = None) -> float:
        """The integral of potential * rho. The potential itself is added to `add_to`, if that is given."""
        grid = psi.grid
        self.solve(psi.values, grid.home)
        lines, field = grid.lines[grid.home], as_lines(psi.values, grid.home)
        arguments = self._arguments(lines, lines.fourier.order)
        out = np.empty((0, 0)) if add_to is None else add_to.reshape(field.shape[:2])
        batches = lines.tile.batches(field)
        return grid.integral_from_sum(sum(pointwise.add_values(out[b], field[b, :, 0], *arguments(b)) for b in batches))

    def _arguments(self, lines: Lines, order: Order) -> Callable[[slice], tuple[Any, ...]]:
        along = lines.along[order.indices]
        form, nothing = seen_along(self.form, lines.axis), np.zeros((1, len(along)))
        window, summed = None, np.empty(lines.tile.rows.shape if self.functions else 0)
        if self.field is not None:
            window = Window(self.field[..., None], order.unsigned, np.empty(lines.tile.rows.shape))

        def arguments(batch: slice) -> tuple[Any, ...]:
            across = lines.across[:, batch]
            extra = nothing if window is None else window.load(batch.start, across.shape[1])[: across.shape[1]]
            if self.functions:
                # A coordinate that the whole tile shares is passed as one number, which spares most of the work.
                others = across[: len(self.form) - 1]
                coordinates = [c[:1, None] if (c == c[0]).all() else c[:, None] for c in others]
                coordinates.insert(lines.axis, along[None, :])
                total = summed[: across.shape[1]]
                total[...] = extra
                for weight, function in self.functions:
                    pointwise.add_multiple(total, weight, function(coordinates))
                extra = total
            return along, across, form, self.linear, self.three_halves, extra

        return arguments
