"""Convolution by Fourier transforms, from either end layout. The module `padding` describes its arrays."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from parbec.core.arrays import Array
from parbec.parallel import layout
from parbec.spectral.box import fourier_wavenumbers
from parbec.spectral.gather import as_lines
from parbec.spectral.padding import Padding
from parbec.spectral.pencil_grid import PencilGrid, across_lines
from parbec.spectral.tiles import Order, Window

Load = Callable[[int, int], Array]  # given the first line and their number, gives them as rows that may be used up
Multiply = Callable[[Array, slice], None]


class _Axis:
    """The transform along one axis, which pads lines on the way in and crops them on the way back."""

    def __init__(self, grid: PencilGrid, padding: Padding, done: int) -> None:
        self._axis = axis = padding.axes[done]
        shape, length = padding.shape(done), padding.padded[axis]
        in_rounds = axis > 0 and done < grid.last_axis
        planes = layout.planes_per_round(padding.travelling, grid.ranks) if in_rounds else shape[0]
        self.tile = grid.tile_for(shape, axis, length, planes, real=padding.real and done == 0)
        self.points, self._progress = Order.natural(shape[axis]), grid.pencils.progress
        self._modes = Order(np.argsort(padding.sequence(axis, grid.ranks)))

    def loader(self, array: Array) -> Load:
        return self.values(as_lines(array, self._axis)).load

    def values(self, lines: Array) -> Window:
        return Window(lines, self.points, self.tile.rows)

    def spectra(self, array: Array) -> Window:
        return Window(as_lines(array, self._axis), self._modes, self.tile.spectrum)

    def forward(self, load: Load, target: Window, offset: int = 0, lines: int | None = None) -> None:
        """Fill `target`, or that many of its first lines, with the spectra of the lines from `offset` on."""
        tile, lines = self.tile, target.lines if lines is None else lines
        for first in range(0, lines, tile.width):
            count = min(tile.width, lines - first)
            spectrum = target.place(first, count)
            tile.forward(load(offset + first, count), spectrum)
            target.store(spectrum, first, count)
            self._progress()

    def backward(self, source: Window, target: Window, offset: int = 0, lines: int | None = None) -> None:
        """The reverse, where `offset` counts in `target`."""
        tile, lines = self.tile, source.lines if lines is None else lines
        for first in range(0, lines, tile.width):
            count = min(tile.width, lines - first)
            rows = target.place(offset + first, count)
            tile.backward(source.load(first, count), rows)
            target.store(rows, offset + first, count)
            self._progress()


class Convolution:
    """`forward` transforms all axes but the last, `scale_lines` deals with that one, and `backward` returns.

    So the full spectrum never exists: it is met a tile of lines at a time, at the wavenumbers `along` the lines and
    `across` them. Fields come and go as rows: the local lines along the axis `padding.start`.
    """

    def __init__(self, grid: PencilGrid, padding: Padding, spacing: Sequence[float]) -> None:
        self.padding, self._pencils = padding, grid.pencils
        self._axes = [_Axis(grid, padding, done) for done in range(grid.dim)]
        self.rows = self._axes[0].tile.rows  # for a `Load` to fill
        self.scale = 1 / math.prod(padding.padded)  # which the multiplier must include
        self.last = padding.axes[-1]
        self._block = grid.pencils.block(padding.modes, self.last)
        self._sequences = [padding.sequence(axis, grid.ranks) for axis in range(grid.dim)]
        self.wavenumbers = [fourier_wavenumbers(m, m * h) for m, h in zip(padding.padded, spacing, strict=True)]
        self.along, self.across = self.on_lines(self.wavenumbers)
        planes = layout.planes_per_round(padding.travelling, grid.ranks)
        self._round_shapes = [
            (planes, *grid.pencils.local_shape(padding.crossing, axis)[1:]) for axis in range(grid.last_axis, 0, -1)
        ]

    def on_lines(self, by_mode: Sequence[Array]) -> tuple[Array, Array]:
        """Values that are given for FFTW's modes on each axis, along this rank's lines and across them."""
        placed = [values[sequence] for values, sequence in zip(by_mode, self._sequences, strict=True)]
        return placed[self.last], across_lines(placed, self._block, self.last)

    def loader(self, rows: Array) -> Load:
        """The rows may be used up."""
        return self._axes[0].values(_as_rows(rows)).load

    def apply(self, rows: Array, multiply: Multiply) -> None:
        array = self.forward(self.loader(rows))
        self.scale_lines(array, multiply)
        self.backward(array, rows)

    def scale_lines(self, array: Array, multiply: Multiply) -> None:
        """`multiply(spectrum, lines)` scales in place the tile that holds the given lines."""
        tile, field = self._axes[-1].tile, as_lines(array, self.last)
        window = self._axes[-1].values(field)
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
        rounds = self._pencils.planes(self.padding.travelling, away, send=True)
        if not others:
            for planes, middle in rounds:
                y.forward(load, y.spectra(middle), planes.start)
            return away
        done, crossed = self._between()
        z, spectra, load_crossed = others[0], others[0].spectra(done), y.loader(crossed)
        for planes, middle in rounds:
            z.forward(load, spectra, planes.start * done.shape[1], len(middle) * done.shape[1])
            self._cross(done, 2, crossed, len(middle))
            y.forward(load_crossed, y.spectra(middle))
        return away

    def _backward_to_home(self, away: Array, out: Array) -> None:
        *others, y, _ = self._axes
        rounds, rows = (
            self._pencils.planes(self.padding.travelling, away, fetch=True),
            self._axes[0].values(_as_rows(out)),
        )
        if not others:
            for planes, middle in rounds:
                y.backward(y.spectra(middle), rows, planes.start)
            return
        done, crossed = self._between()
        z, spectra, lines = others[0], others[0].spectra(done), y.values(as_lines(crossed, 1))
        for planes, middle in rounds:
            y.backward(y.spectra(middle), lines)
            self._cross(crossed, 1, done, len(middle))
            z.backward(spectra, rows, planes.start * done.shape[1], len(middle) * done.shape[1])

    def _forward_from_away(self, load: Load) -> Array:
        pencils, padding, away, (x, y, *_) = self._pencils, self.padding, self._away(), self._axes
        x.forward(load, x.spectra(away))
        home = pencils.buffer(padding.home_buffer, pencils.local_shape(padding.shape(self.last), self.last))
        if self.last == 1:
            return pencils.move(away, padding.travelling, 0, 1, out=home)
        crossed = None if pencils.slabs else self._between()[1]
        for planes, middle in pencils.planes(padding.travelling, away, fetch=True):
            done = home[planes] if crossed is None else crossed[: len(middle)]
            y.forward(y.loader(middle), y.spectra(done))
            self._cross(done, 1, home[planes], len(middle))
        return home

    def _backward_to_away(self, home: Array, out: Array) -> None:
        pencils, away, (x, y, *_) = self._pencils, self._away(), self._axes
        if self.last == 1:
            pencils.move(home, self.padding.travelling, 1, 0, out=away)
        else:
            crossed = None if pencils.slabs else self._between()[1]
            for planes, middle in pencils.planes(self.padding.travelling, away, send=True):
                done = home[planes] if crossed is None else crossed[: len(middle)]
                self._cross(home[planes], 2, done, len(middle))
                y.backward(y.spectra(done), y.values(as_lines(middle, 1)))
        x.backward(x.spectra(away), x.values(_as_rows(out)))

    def _away(self) -> Array:
        return self._pencils.buffer(self.padding.away_buffer, self._pencils.local_shape(self.padding.travelling, 0))

    def _between(self) -> tuple[Array, Array]:
        """Room for a round of planes, at home and in layout 1. On slabs the two are one."""
        pencils, (at_home, crossed) = self._pencils, self._round_shapes
        home = pencils.buffer("planes", at_home)
        return home, home if pencils.slabs else pencils.buffer("crossed", crossed)

    def _cross(self, array: Array, start: int, out: Array, planes: int) -> None:
        if not self._pencils.slabs:
            self._pencils.cross(array[:planes], start, out[:planes])


def _as_rows(array: Array) -> Array:
    return as_lines(array, array.ndim - 1)
