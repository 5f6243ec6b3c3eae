"""Convolution by Fourier transforms, optionally zero-padded. No line of zeros is ever transformed."""

import math
from collections.abc import Callable

import numpy as np

from parbec.arrays import Array, Shape, aligned_empty
from parbec.compiled import kernel
from parbec.spectral.box import fourier_wavenumbers
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid, across_lines
from parbec.spectral.tiles import Order

Multiply = Callable[[Array, slice], None]


@kernel("f8[:, ::1], c16[:, ::1], i8[::1], f8[::1]")
def load_density(rows: Array, lines: Array, order: Array, sign: Array) -> None:
    """rows = abs(lines[:, order])**2 * sign, padded with zeros."""
    n = lines.shape[1]
    for line in range(lines.shape[0]):
        for k in range(n):
            value = lines[line, np.uintp(order[k])]
            rows[line, k] = (value.real**2 + value.imag**2) * sign[k]
        rows[line, n:] = 0


class Convolution:
    """Multiplies the spectrum of a field, or of its density, on a grid padded to `padded` points.

    Axes are padded and transformed from the last to the first, and cropped on the way back. The full spectrum never
    exists: it is met a tile of x lines at a time, at wavenumbers `along` the lines and `across` them.
    """

    def __init__(self, grid: Grid, padded: Shape, of_density: bool) -> None:
        self._grid = grid
        self._of_density = of_density
        self.scale = 1 / math.prod(padded)  # which the multiplier must include
        self.wavenumbers = [fourier_wavenumbers(m, m * h) for m, h in zip(padded, grid.spacing, strict=True)]
        if of_density:
            self.wavenumbers[-1] = np.abs(self.wavenumbers[-1][: padded[-1] // 2 + 1])
        modes = tuple(map(len, self.wavenumbers))
        # _shapes[a] is the global shape while axes from a on are transformed.
        self._shapes = [grid.points[:axis] + modes[axis:] for axis in range(grid.dim + 1)]
        self._tiles = [
            grid.tile_for(self._shapes[axis + 1], axis, padded[axis], real=of_density and axis == grid.home)
            for axis in range(grid.dim)
        ]
        self._order = Order.natural(max(padded))
        # The axes that are transformed in each layout, on the way out from home.
        self._stops = [(2, 1)] if grid.whole_planes else [(axis,) for axis in range(grid.home, 0, -1)]
        if grid.whole_planes:
            planes = max(1, self._tiles[1].width // modes[2])
            self._planes = aligned_empty((planes, *self._shapes[2][1:]), complex)
        self.block = grid.pencils.block(modes, 0)
        self.along = self.wavenumbers[0]
        self.across = across_lines(self.wavenumbers, self.block, 0)

    def apply(self, values: Array, multiply: Multiply, out: Array) -> None:
        """`multiply(spectrum, lines)` scales in place the tile that holds the given x lines. `out` may be `values`."""
        pencils, order = self._grid.pencils, self._order
        array = values
        for axes in self._stops:
            last = axes[-1]
            result = pencils.scratch(pencils.local_shape(self._shapes[last], last), complex, array)
            self._chain(self._forward, axes, array, result)
            array = pencils.move(result, self._shapes[last], last, last - 1)

        tile, field = self._tiles[0], as_lines(array, 0)
        for lines in tile.batches(field):
            order.load(tile.rows, field, lines)
            tile.forward()
            multiply(tile.spectrum[: lines.stop - lines.start], lines)
            tile.backward()
            order.store(tile.rows, field, lines)

        for axes in reversed(self._stops):
            array = pencils.move(array, self._shapes[axes[-1]], axes[-1] - 1, axes[-1])
            shape = pencils.local_shape(self._shapes[axes[0] + 1], axes[0])
            result = out if axes[0] == self._grid.home else pencils.scratch(shape, complex, array)
            self._chain(self._backward, axes[::-1], array, result)
            array = result

    def _chain(self, transform: Callable[[Array, int, Array], None], axes: Shape, array: Array, result: Array) -> None:
        """Transform along one axis, or along two by way of a few planes that stay in the cache."""
        if len(axes) == 1:
            transform(array, axes[0], result)
            return
        for first in range(0, len(array), len(self._planes)):
            planes = slice(first, first + len(self._planes))
            between = self._planes[: len(array[planes])]
            transform(array[planes], axes[0], between)
            transform(between, axes[1], result[planes])

    def _forward(self, array: Array, axis: int, result: Array) -> None:
        tile, order, source, target = self._tiles[axis], self._order, as_lines(array, axis), as_lines(result, axis)
        for lines in tile.batches(source):
            if self._of_density and axis == self._grid.home:
                load_density(tile.rows, source[lines, :, 0], order.indices, order.signs)
            else:
                order.load(tile.rows, source, lines)
            spectrum = order.window(tile.spectrum, target, lines)
            tile.forward(target=spectrum)
            order.store(spectrum, target, lines)

    def _backward(self, array: Array, axis: int, result: Array) -> None:
        tile, order, source, target = self._tiles[axis], self._order, as_lines(array, axis), as_lines(result, axis)
        for lines in tile.batches(source):
            spectrum, rows = order.window(tile.spectrum, source, lines), order.window(tile.rows, target, lines)
            order.load(spectrum, source, lines)
            tile.backward(spectrum, rows)
            order.store(rows, target, lines)
