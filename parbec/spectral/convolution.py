"""Distributed convolution by FFTs, of a field in z-pencils or in x-pencils. The module `padding` gives the shapes."""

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

Load = Callable[[int, int], Array]  # load(first, count) returns those lines as rows, which may be overwritten
Multiply = Callable[[Array, slice], None]  # multiply(spectrum, lines) scales the spectra of those lines in place


class _AxisTransform:
    """The FFT along one axis. It pads lines with zeros going forward, and crops them going backward."""

    def __init__(self, grid: PencilGrid, padding: Padding, done: int) -> None:
        self._axis = axis = padding.axes[done]
        shape, length = padding.shape(done), padding.padded[axis]
        in_rounds = axis > 0 and done < grid.last_axis
        planes = layout.planes_per_round(padding.xy_shape, grid.ranks) if in_rounds else shape[0]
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
        """The inverse of `forward`, except that `offset` counts the lines of `target`."""
        tile, lines = self.tile, source.lines if lines is None else lines
        for first in range(0, lines, tile.width):
            count = min(tile.width, lines - first)
            rows = target.place(offset + first, count)
            tile.backward(source.load(first, count), rows)
            target.store(rows, offset + first, count)
            self._progress()


class Convolution:
    """Multiplies the Fourier transform of a field by a function of k, and transforms back.

    `apply` does all of it in three stages: `forward` transforms every axis but the last, `scale_lines` transforms,
    multiplies and transforms back along that one, and `backward` inverts `forward`. So the full spectrum is never
    stored. The multiplier sees a tile of lines at a time, at the wavenumbers `along` the lines and `across` them.

    Fields are passed as rows, which are the local lines along the axis `padding.start`.
    """

    def __init__(self, grid: PencilGrid, padding: Padding, spacing: Sequence[float]) -> None:
        self.padding, self._pencils = padding, grid.pencils
        self._axes = [_AxisTransform(grid, padding, done) for done in range(grid.dim)]
        self.rows = self._axes[0].tile.rows  # for a `Load` to fill
        self.scale = 1 / math.prod(padding.padded)  # the normalisation, which the multiplier must include
        self.last = padding.axes[-1]
        self._block = grid.pencils.block(padding.modes, self.last)
        self._sequences = [padding.sequence(axis, grid.ranks) for axis in range(grid.dim)]
        self.wavenumbers = [fourier_wavenumbers(m, m * h) for m, h in zip(padding.padded, spacing, strict=True)]
        self.along, self.across = self.on_lines(self.wavenumbers)
        planes = layout.planes_per_round(padding.xy_shape, grid.ranks)
        local_shapes = (grid.pencils.local_shape(padding.yz_shape, axis) for axis in range(grid.last_axis, 0, -1))
        self._round_shapes = [(planes, *shape[1:]) for shape in local_shapes]

    def on_lines(self, by_mode: Sequence[Array]) -> tuple[Array, Array]:
        """The values along this rank's lines and across them, from values for each axis in FFTW's order of modes."""
        placed = [values[sequence] for values, sequence in zip(by_mode, self._sequences, strict=True)]
        return placed[self.last], across_lines(placed, self._block, self.last)

    def loader(self, rows: Array) -> Load:
        """The `Load` function of a field, which the transform may overwrite."""
        return self._axes[0].values(_as_rows(rows)).load

    def apply(self, rows: Array, multiply: Multiply) -> Array:
        """Convolve a field in place, and return it."""
        array = self.forward(self.loader(rows))
        self.scale_lines(array, multiply)
        self.backward(array, rows)
        return rows

    def scale_lines(self, array: Array, multiply: Multiply) -> None:
        """Transform the result of `forward` along the last axis, apply `multiply`, and transform back, in place."""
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
        """The transform along all axes but the last. It is in a shared buffer, in the layout of the last axis."""
        return self._forward_from_z(load) if self.padding.start else self._forward_from_x(load)

    def backward(self, array: Array, out: Array) -> None:
        """The inverse of `forward`, without the normalisation. It writes the field into `out`."""
        if self.padding.start:
            self._backward_to_z(array, out)
        else:
            self._backward_to_x(array, out)

    def _forward_from_z(self, load: Load) -> Array:
        x_pencil, (*others, y, _) = self._x_pencil(), self._axes
        rounds = self._pencils.planes(self.padding.xy_shape, x_pencil, send=True)
        if not others:
            for planes, middle in rounds:
                y.forward(load, y.spectra(middle), planes.start)
            return x_pencil
        done, in_y = self._round_buffers()
        z, spectra, load_y = others[0], others[0].spectra(done), y.loader(in_y)
        for planes, middle in rounds:
            z.forward(load, spectra, planes.start * done.shape[1], len(middle) * done.shape[1])
            self._transpose_yz(done, 2, in_y, len(middle))
            y.forward(load_y, y.spectra(middle))
        return x_pencil

    def _backward_to_z(self, x_pencil: Array, out: Array) -> None:
        *others, y, _ = self._axes
        rounds = self._pencils.planes(self.padding.xy_shape, x_pencil, fetch=True)
        rows = self._axes[0].values(_as_rows(out))
        if not others:
            for planes, middle in rounds:
                y.backward(y.spectra(middle), rows, planes.start)
            return
        done, in_y = self._round_buffers()
        z, spectra, lines = others[0], others[0].spectra(done), y.values(as_lines(in_y, 1))
        for planes, middle in rounds:
            y.backward(y.spectra(middle), lines)
            self._transpose_yz(in_y, 1, done, len(middle))
            z.backward(spectra, rows, planes.start * done.shape[1], len(middle) * done.shape[1])

    def _forward_from_x(self, load: Load) -> Array:
        pencils, padding, x_pencil, (x, y, *_) = self._pencils, self.padding, self._x_pencil(), self._axes
        x.forward(load, x.spectra(x_pencil))
        z_pencil = pencils.buffer(padding.z_buffer, pencils.local_shape(padding.shape(self.last), self.last))
        if self.last == 1:
            return pencils.transpose(x_pencil, padding.xy_shape, 0, 1, out=z_pencil)
        in_y = None if pencils.slabs else self._round_buffers()[1]
        for planes, middle in pencils.planes(padding.xy_shape, x_pencil, fetch=True):
            done = z_pencil[planes] if in_y is None else in_y[: len(middle)]
            y.forward(y.loader(middle), y.spectra(done))
            self._transpose_yz(done, 1, z_pencil[planes], len(middle))
        return z_pencil

    def _backward_to_x(self, z_pencil: Array, out: Array) -> None:
        pencils, x_pencil, (x, y, *_) = self._pencils, self._x_pencil(), self._axes
        if self.last == 1:
            pencils.transpose(z_pencil, self.padding.xy_shape, 1, 0, out=x_pencil)
        else:
            in_y = None if pencils.slabs else self._round_buffers()[1]
            for planes, middle in pencils.planes(self.padding.xy_shape, x_pencil, send=True):
                done = z_pencil[planes] if in_y is None else in_y[: len(middle)]
                self._transpose_yz(z_pencil[planes], 2, done, len(middle))
                y.backward(y.spectra(done), y.values(as_lines(middle, 1)))
        x.backward(x.spectra(x_pencil), x.values(_as_rows(out)))

    def _x_pencil(self) -> Array:
        return self._pencils.buffer(self.padding.x_buffer, self._pencils.local_shape(self.padding.xy_shape, 0))

    def _round_buffers(self) -> tuple[Array, Array]:
        """Buffers for one round of planes, in z-pencils and in y-pencils. On slabs they are the same array."""
        pencils, (z_shape, y_shape) = self._pencils, self._round_shapes
        z_pencil = pencils.buffer("planes", z_shape)
        return z_pencil, z_pencil if pencils.slabs else pencils.buffer("crossed", y_shape)

    def _transpose_yz(self, array: Array, start: int, out: Array, planes: int) -> None:
        if not self._pencils.slabs:
            self._pencils.transpose_yz(array[:planes], start, out[:planes])


def _as_rows(array: Array) -> Array:
    return as_lines(array, array.ndim - 1)
