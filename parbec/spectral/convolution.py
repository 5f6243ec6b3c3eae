"""Convolution by Fourier transforms, from either end layout. The module `padding` describes its arrays."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from parbec.basics.arrays import Array
from parbec.parallel import layout
from parbec.spectral.box import fourier_wavenumbers
from parbec.spectral.gather import as_lines
from parbec.spectral.grid import Grid, across_lines
from parbec.spectral.padding import Padding
from parbec.spectral.tiles import Order, Window

Load = Callable[[int, int], Array]  # given the first line and their number, gives them as rows that may be used up
Multiply = Callable[[Array, slice], None]


class _Axis:
    """The transform along one axis, which pads lines on the way in and crops them on the way back."""

    def __init__(self, grid: Grid, padding: Padding, done: int) -> None:
        self._axis = axis = padding.axes[done]
        shape, length = padding.shape(done), padding.padded[axis]
        in_rounds = axis > 0 and done < grid.home
        planes = layout.planes_per_round(padding.travelling, grid.ranks) if in_rounds else shape[0]
        self.tile = grid.tile_for(shape, axis, length, planes, real=padding.real and done == 0)
        self.points, self._progress = Order.natural(shape[axis]), grid.pencils.progress
        self._modes = Order(np.argsort(padding.sequence(axis, grid.ranks)))

    def loader(self, array: Array) -> Load:
        return Window(as_lines(array, self._axis), self.points, self.tile.rows).load

    def forward(self, load: Load, out: Array, offset: int = 0) -> None:
        field = as_lines(out, self._axis)
        target = Window(field, self._modes, self.tile.spectrum)
        for lines in self.tile.batches(field):
            first, count = lines.start, lines.stop - lines.start
            spectrum = target.place(first, count)
            self.tile.forward(load(offset + first, count), spectrum)
            target.store(spectrum, first, count)
            self._progress()

    def backward(self, array: Array, out: Array) -> None:
        """`out` is viewed as lines."""
        field = as_lines(array, self._axis)
        source, target = Window(field, self._modes, self.tile.spectrum), Window(out, self.points, self.tile.rows)
        for lines in self.tile.batches(field):
            first, count = lines.start, lines.stop - lines.start
            rows = target.place(first, count)
            self.tile.backward(source.load(first, count), rows)
            target.store(rows, first, count)
            self._progress()


class Convolution:
    """`forward` transforms all axes but the last, `scale_lines` deals with that one, and `backward` returns.

    So the full spectrum never exists: it is met a tile of lines at a time, at the wavenumbers `along` the lines and
    `across` them. Fields come and go as rows: the local lines along the axis `padding.start`.
    """

    def __init__(self, grid: Grid, padding: Padding, spacing: Sequence[float]) -> None:
        self.padding, self._pencils = padding, grid.pencils
        self._axes = [_Axis(grid, padding, done) for done in range(grid.dim)]
        self.rows = self._axes[0].tile.rows  # for a `Load` to fill
        self.scale = 1 / math.prod(padding.padded)  # which the multiplier must include
        self.last = padding.axes[-1]
        self._block = grid.pencils.block(padding.modes, self.last)
        self._sequences = [padding.sequence(axis, grid.ranks) for axis in range(grid.dim)]
        self.wavenumbers = [fourier_wavenumbers(m, m * h) for m, h in zip(padding.padded, spacing, strict=True)]
        self.along, self.across = self.on_lines(self.wavenumbers)

    def on_lines(self, by_mode: Sequence[Array]) -> tuple[Array, Array]:
        """Values that are given for FFTW's modes on each axis, along this rank's lines and across them."""
        placed = [values[sequence] for values, sequence in zip(by_mode, self._sequences, strict=True)]
        return placed[self.last], across_lines(placed, self._block, self.last)

    def loader(self, rows: Array) -> Load:
        """The rows may be used up."""
        return Window(_as_rows(rows), self._axes[0].points, self.rows).load

    def apply(self, rows: Array, multiply: Multiply) -> None:
        array = self.forward(self.loader(rows))
        self.scale_lines(array, multiply)
        self.backward(array, rows)

    def scale_lines(self, array: Array, multiply: Multiply) -> None:
        """`multiply(spectrum, lines)` scales in place the tile that holds the given lines."""
        tile, field = self._axes[-1].tile, as_lines(array, self.last)
        window = Window(field, self._axes[-1].points, tile.rows)
        for lines in tile.batches(field):
            first, count = lines.start, lines.stop - lines.start
            rows = window.load(first, count)
            tile.forward(rows)
            multiply(tile.spectrum[:count], lines)
            tile.backward(None, rows)
            window.store(rows, first, count)

    def forward(self, load: Load) -> Array:
        """The result is in a shared buffer, in the layout of the last axis."""
        return self._forward_from_home(load) if self.padding.start else self._forward_from_away(load)

    def backward(self, array: Array, out: Array) -> None:
        if self.padding.start:
            self._backward_to_home(array, out)
        else:
            self._backward_to_away(array, out)

    def _forward_from_home(self, load: Load) -> Array:
        away, (*others, y, _) = self._away(), self._axes
        for planes, middle in self._pencils.planes(self.padding.travelling, away, send=True):
            if not others:
                y.forward(load, middle, planes.start)
                continue
            done, crossed = self._between(len(middle), 1)
            others[0].forward(load, done, planes.start * done.shape[1])
            self._cross(done, 2, crossed)
            y.forward(y.loader(crossed), middle)
        return away

    def _backward_to_home(self, away: Array, out: Array) -> None:
        *others, y, _ = self._axes
        out = out.reshape(self._pencils.local_shape(self.padding.points, self.padding.start))
        for planes, middle in self._pencils.planes(self.padding.travelling, away, fetch=True):
            if not others:
                y.backward(middle, _as_rows(out[planes]))
                continue
            done, crossed = self._between(len(middle), 1)
            y.backward(middle, as_lines(crossed, 1))
            self._cross(crossed, 1, done)
            others[0].backward(done, _as_rows(out[planes]))

    def _forward_from_away(self, load: Load) -> Array:
        pencils, padding, away = self._pencils, self.padding, self._away()
        self._axes[0].forward(load, away)
        home = pencils.buffer(padding.home_buffer, pencils.local_shape(padding.shape(self.last), self.last))
        if self.last == 1:
            return pencils.move(away, padding.travelling, 0, 1, out=home)
        y = self._axes[1]
        for planes, middle in pencils.planes(padding.travelling, away, fetch=True):
            done = home[planes] if pencils.slabs else self._between(len(middle), 2)[1]
            y.forward(y.loader(middle), done)
            self._cross(done, 1, home[planes])
        return home

    def _backward_to_away(self, home: Array, out: Array) -> None:
        pencils, away = self._pencils, self._away()
        if self.last == 1:
            pencils.move(home, self.padding.travelling, 1, 0, out=away)
        else:
            for planes, middle in pencils.planes(self.padding.travelling, away, send=True):
                done = home[planes] if pencils.slabs else self._between(len(middle), 2)[1]
                self._cross(home[planes], 2, done)
                self._axes[1].backward(done, as_lines(middle, 1))
        self._axes[0].backward(away, _as_rows(out))

    def _away(self) -> Array:
        return self._pencils.buffer(self.padding.away_buffer, self._pencils.local_shape(self.padding.travelling, 0))

    def _between(self, planes: int, done: int) -> tuple[Array, Array]:
        """Room for some planes with `done` axes transformed, at home and in layout 1. On slabs the two are one."""
        pencils, shape = self._pencils, self.padding.shape(done)
        home = pencils.buffer("planes", (planes, *pencils.local_shape(shape, 2)[1:]))
        return home, home if pencils.slabs else pencils.buffer("crossed", (planes, *pencils.local_shape(shape, 1)[1:]))

    def _cross(self, planes: Array, start: int, out: Array) -> None:
        if not self._pencils.slabs:
            self._pencils.cross(planes, start, out)


def _as_rows(array: Array) -> Array:
    return as_lines(array, array.ndim - 1)
