"""Convolution by Fourier transforms, optionally zero-padded. No line of zeros is ever transformed."""

import math
from collections.abc import Callable

import numpy as np

from parbec.arrays import Array, Shape, aligned_zeros
from parbec.compiled import kernel
from parbec.spectral.box import fourier_wavenumbers
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid, across_lines
from parbec.spectral.tiles import Order, Window

Multiply = Callable[[Array, slice], None]
Sweep = Callable[[int, int, int], None]  # takes where to start in its source and in its target, and how many to do


@kernel("f8[:, ::1], c16[:, ::1]")
def _load_density(rows: Array, lines: Array) -> None:
    """rows = abs(lines)**2, padded with zeros."""
    n = lines.shape[1]
    for line in range(lines.shape[0]):
        for k in range(n):
            rows[line, k] = lines[line, k].real ** 2 + lines[line, k].imag ** 2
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
        self._stops: list[Shape] = [(2, 1)] if grid.whole_planes else [(axis,) for axis in range(grid.home, 0, -1)]
        if grid.whole_planes:
            planes = max(1, self._tiles[1].width // modes[2])
            self._planes = aligned_zeros((planes, *self._shapes[2][1:]), complex)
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

    def _chain(self, sweep_for: Callable[[Array, int, Array], Sweep], axes: Shape, array: Array, result: Array) -> None:
        """Transform along one axis, or along two by way of a few planes that stay in the cache."""
        if len(axes) == 1:
            sweep_for(array, axes[0], result)(0, 0, len(array))
            return
        inward, outward = sweep_for(array, axes[0], self._planes), sweep_for(self._planes, axes[1], result)
        for plane in range(0, len(array), len(self._planes)):
            planes = min(len(self._planes), len(array) - plane)
            inward(plane, 0, planes)
            outward(0, plane, planes)

    def _forward(self, array: Array, axis: int, result: Array) -> Sweep:
        tile, field = self._tiles[axis], as_lines(array, axis)
        source, target = (
            Window(field, self._order, tile.rows),
            Window(as_lines(result, axis), self._order, tile.spectrum),
        )
        squaring = self._of_density and axis == self._grid.home

        def transform(first: int, place: int, count: int) -> None:
            if squaring:
                _load_density(tile.rows, field[first : first + count, :, 0])
            spectrum = target.place(place, count)
            tile.forward(None if squaring else source.load(first, count), spectrum)
            target.store(spectrum, place, count)

        return _by_planes(transform, array, axis, tile.width)

    def _backward(self, array: Array, axis: int, result: Array) -> Sweep:
        tile = self._tiles[axis]
        source = Window(as_lines(array, axis), self._order, tile.spectrum)
        target = Window(as_lines(result, axis), self._order, tile.rows)

        def transform(first: int, place: int, count: int) -> None:
            rows = target.place(place, count)
            tile.backward(source.load(first, count), rows)
            target.store(rows, place, count)

        return _by_planes(transform, array, axis, tile.width)


def _by_planes(transform: Sweep, array: Array, axis: int, width: int) -> Sweep:
    """Turns work on a tileful of lines into work on any number of x planes."""
    lines = math.prod(array.shape[1:axis] + array.shape[axis + 1 :])

    def sweep(source: int, target: int, planes: int) -> None:
        for done in range(0, planes * lines, width):
            transform(source * lines + done, target * lines + done, min(width, planes * lines - done))

    return sweep
