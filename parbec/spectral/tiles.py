"""Tiles: a few grid lines of a field, copied into a buffer that fits the cache, where they are transformed."""

import functools
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from mpi4py_fft import fftw

from parbec.core import arrays
from parbec.core.arrays import Array
from parbec.parallel.clock import Clock
from parbec.parallel.layout import evenly
from parbec.spectral.gather import gather, line_count, runs_of, scatter
from parbec.spectral.plans import FFTPlan

ALIGNMENT = 32  # bytes, as mpi4py-fft's plans ask of the arrays that stand in for their own


def tile_width(length: int, planes: int, lines_per_plane: int = 1) -> int:
    """The number of lines in a tile: whole planes, or an equal part of one, so that few tiles are partly empty."""
    fitting = max(4, arrays.TILE_POINTS // length)
    if lines_per_plane > fitting:
        return evenly(lines_per_plane, fitting)
    return lines_per_plane * evenly(planes, fitting // lines_per_plane)


class Order:
    """A permutation of a line's points, with signs, which is applied as lines are copied into a tile."""

    def __init__(self, indices: Array, signs: Array | None = None) -> None:
        self.indices = np.ascontiguousarray(indices, np.int64)
        self.signs = np.ones(len(indices)) if signs is None else signs
        self.is_natural = signs is None and np.array_equal(indices, np.arange(len(indices)))
        self.tables = (self.indices, self.signs, runs_of(self.indices, self.signs))

    @functools.cached_property
    def unsigned(self) -> "Order":
        """The same permutation without the signs."""
        return Order(self.indices)

    @classmethod
    def natural(cls, length: int) -> "Order":
        """The identity."""
        return cls(np.arange(length))

    @classmethod
    def for_sines(cls, length: int) -> "Order":
        """Even points, then odd points reversed and negated: the FFT of this holds the sine series (Makhoul, 1980)."""
        indices = np.concatenate([np.arange(0, length, 2), np.arange(1, length, 2)[::-1]])
        return cls(indices, 1.0 - 2.0 * (indices % 2))

    def load(self, rows: Array, field: Array, lines: slice) -> None:
        """Copy `lines` of a field into `rows`."""
        gather(rows, field, lines.start, lines.stop - lines.start, *self.tables)

    def store(self, rows: Array, field: Array, lines: slice) -> None:
        """Copy `rows` back into `lines` of a field."""
        scatter(rows, field, lines.start, lines.stop - lines.start, *self.tables)


class Window:
    """Access to lines of a field as the rows of a tile: in place if FFTW can use them there, or else in `buffer`."""

    def __init__(self, field: Array, order: Order, buffer: Array) -> None:
        self._field, self._tables, self._buffer = field, order.tables, buffer
        alike = order.is_natural and field.shape[1:] == (buffer.shape[1], 1)
        self._rows = field[:, :, 0] if alike and field.ctypes.data % ALIGNMENT == 0 else None
        self._row_bytes = buffer.strides[0]
        self.lines = line_count(field)

    def place(self, first: int, count: int) -> Array:
        """The array into which to write these lines before `store`."""
        if self._rows is None or count != len(self._buffer) or first * self._row_bytes % ALIGNMENT:
            return self._buffer
        return self._rows[first : first + count]

    def load(self, first: int, count: int) -> Array:
        """The `count` lines from `first` on, as rows."""
        rows = self.place(first, count)
        if rows is self._buffer:
            gather(rows, self._field, first, count, *self._tables)
        return rows

    def store(self, rows: Array, first: int, count: int) -> None:
        """Write back the rows from `place` or `load`, unless they are a view of the field."""
        if rows is self._buffer:
            scatter(rows, self._field, first, count, *self._tables)


class Tile:
    """Buffers and FFT plans for `width` lines.

    `forward()` transforms `rows` into `spectrum`, and `backward()` does the reverse. Neither normalises.
    """

    def __init__(self, comm: MPI.Comm, clock: Clock, length: int, width: int, real: bool) -> None:
        self.width = width
        self.rows: Array = fftw.aligned((width, length), 64, float if real else complex)
        self.spectrum: Array = fftw.aligned((width, length // 2 + 1 if real else length), 64, complex)
        self.forward = FFTPlan(comm, clock, self.rows, self.spectrum, fftw.R2C if real else fftw.FFTW_FORWARD)
        self.backward = FFTPlan(comm, clock, self.spectrum, self.rows, fftw.C2R if real else fftw.FFTW_BACKWARD)

    def batches(self, field: Array) -> Iterator[slice]:
        """Slices that cover the lines of a field, each of which fits the tile."""
        count = line_count(field)
        for first in range(0, count, self.width):
            yield slice(first, min(first + self.width, count))
