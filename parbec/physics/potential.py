"""The sum of the terms' potentials, in a form that one fused kernel can evaluate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parbec.core.arrays import Array
from parbec.dipolar.dirichlet import DirichletSolver
from parbec.dipolar.fourier import FourierSolver
from parbec.dipolar.method import Method
from parbec.physics.spatial import Tabulated
from parbec.physics.tabulated import table_of
from parbec.physics.wavefunction import Wavefunction
from parbec.spectral import pointwise
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid
from parbec.spectral.pencil_grid import Lines, seen_along
from parbec.spectral.tiles import Order, Window

# Works on a tile of lines of each component, given where those lie among the rank's lines.
OnTiles = Callable[[Sequence[Array], slice], Any]


class Potential:
    """The total potential. For component j, at the Lagrangian point x, it is

        x @ form[j] @ x + linear[j] @ rho + three_halves * rho[j]**1.5 + of_densities(rho)[j] + functions(x) + fields

    Terms add to it either their potential at an instant, or its integral over a step, which is a phase. Functions and
    fields come with a weight for each component. A field is an array in z-pencils; all else suits any layout.
    """

    def __init__(self, grid: Grid, count: int) -> None:
        self._grid = grid
        self.form = np.zeros((count, grid.dim, grid.dim))
        self.linear = np.zeros((count, count))
        self.three_halves = 0.0
        self.of_densities: list[Callable[[Array, Array], None]] = []  # each adds to its second argument
        self.functions: list[tuple[Array, Callable[[list[Any]], Any]]] = []
        self.fields: list[tuple[Array, Array]] = []
        self.unsolved: list[tuple[Method, Array, Array]] = []

    def add_field(self, field: Array, weights: Array) -> None:
        """Add weights[j] times an array in z-pencils to the potential of component j."""
        self.fields.append((weights, field))

    def add_tabulated(self, table: Tabulated, angle: float, weights: Array) -> None:
        """Add a tabulated potential, as the grid sees it when it has rotated by `angle`."""
        self.add_field(table_of(self._grid, table).at(angle), weights)

    def add_dipolar(self, method: Method, moments: Array, matrix: Array) -> None:
        """Add moments[j] times the sum of matrix[a, b] d_a d_b (G * moments @ rho), once `solve` is given the field."""
        self.unsolved.append((method, moments, matrix))

    def felt_by(self, index: int) -> "Potential":
        """The part that depends on position alone, for one component."""
        own = Potential(self._grid, 1)
        own.form[0] = self.form[index]
        own.functions = [(weights[[index]], function) for weights, function in self.functions]
        own.fields = [(weights[[index]], field) for weights, field in self.fields]
        return own

    def solve(self, stack: Array, layout: int) -> None:
        """Solve for the dipolar potentials, in z-pencils or x-pencils. They are then valid in that layout only."""
        while self.unsolved:
            method, moments, matrix = self.unsolved.pop()
            self.add_field(dipolar_solver(self._grid, method, layout).solve(stack, moments.tolist(), matrix), moments)

    def along(self, lines: Lines) -> OnTiles:
        """A function that multiplies by exp(-i potential) the given lines, loaded in the order of their basis."""
        arguments = self._arguments(lines, lines.basis.order)

        def apply(tiles: Sequence[Array], batch: slice) -> None:
            for rows, own in zip(tiles, arguments(tiles, batch), strict=True):
                pointwise.apply_phase(rows, *own)

        return apply

    def expectation(self, psi: Wavefunction, add_to: Array | None = None) -> float:
        """The integral of potential * rho. The potential itself is added to `add_to`, if that is given."""
        grid, count = self._grid, len(self.form)
        self.solve(psi.stack, grid.last_axis)
        lines, parts = grid.lines[grid.last_axis], psi.stack.reshape(count, -1, grid.points[-1])
        arguments = self._arguments(lines, lines.fourier.order)
        out = np.empty((count, 0, 0)) if add_to is None else add_to.reshape(parts.shape)
        total = 0.0
        for batch in lines.tile.batches(as_lines(psi.stack[0], grid.last_axis)):
            tiles = list(parts[:, batch])
            for target, rows, own in zip(out, tiles, arguments(tiles, batch), strict=True):
                total += pointwise.add_values(target[batch], rows, *own)
        return grid.integral_from_sum(total)

    def _arguments(self, lines: Lines, order: Order) -> OnTiles:
        """A function that gives the arguments of the kernels in `pointwise`, for each component."""
        along = lines.along[order.indices]
        forms, own_strengths = [seen_along(form, lines.axis) for form in self.form], self.linear.diagonal().tolist()
        extras = self._extras(lines, order, along)

        def arguments(tiles: Sequence[Array], batch: slice) -> list[tuple[Any, ...]]:
            across = lines.across[:, batch]
            each = zip(forms, own_strengths, extras(tiles, batch), strict=True)
            return [(along, across, form, strength, self.three_halves, extra) for form, strength, extra in each]

        return arguments

    def _extras(self, lines: Lines, order: Order, along: Array) -> OnTiles:
        """A function that gives the part of each component's potential that the kernels cannot work out."""
        count, shape = len(self.form), lines.tile.rows.shape
        windows = [
            (weights, Window(field.reshape(-1, len(along), 1), order.unsigned, np.empty(shape)))
            for weights, field in self.fields
        ]
        if count == 1 and not self.functions and not windows:
            nothing = [np.zeros((1, len(along)))]
            return lambda tiles, batch: nothing
        if count == 1 and not self.functions and [weights[0] for weights, _ in windows] == [1]:
            return lambda tiles, batch: [windows[0][1].load(batch.start, batch.stop - batch.start)]
        memory, others = np.empty((2, count * shape[0] * shape[1])), self.linear - np.diag(self.linear.diagonal())

        def extras(tiles: Sequence[Array], batch: slice) -> Array:
            size = batch.stop - batch.start
            densities, sums = (part[: count * size * len(along)].reshape(count, -1) for part in memory)
            if count == 1:
                sums[...] = 0
            else:
                for density, rows in zip(densities, tiles, strict=True):
                    pointwise.add_density(density[None], rows.reshape(1, -1), 1.0, True)
                np.matmul(others, densities, out=sums)
                for function in self.of_densities:
                    function(densities, sums)
            sums = sums.reshape(count, size, -1)
            for weights, window in windows:
                pointwise.add_multiples(sums, weights, window.load(batch.start, size)[:size])
            if self.functions:
                # A coordinate that the whole tile shares is passed as one number, which spares most of the work.
                across = lines.across[: self._grid.last_axis, batch]
                coordinates = [c[:1, None] if (c == c[0]).all() else c[:, None] for c in across]
                coordinates.insert(lines.axis, along[None, :])
                for weights, of_position in self.functions:
                    pointwise.add_multiples(sums, weights, of_position(coordinates))
            return sums

        return extras


def dipolar_solver(grid: Grid, method: Method, layout: int) -> DirichletSolver | FourierSolver:
    """The solver for a layout. Its tables are large and slow to build, so a grid caches those of the latest method."""
    if grid.cache.get(Method, [None])[0] != method:
        grid.cache[Method] = (method, {})
    solvers: dict[int, DirichletSolver | FourierSolver] = grid.cache[Method][1]
    if layout not in solvers:
        is_fourier = method.solver != "dirichlet"
        solvers[layout] = FourierSolver(grid, layout, *method) if is_fourier else DirichletSolver(grid)
    return solvers[layout]
