"""Removal of the periodic images from a 3D potential, by a correction on a coarse grid.

The images lie beyond a gap. By Newton's shell theorem their field in the box does not change if both they and the field
are smoothed over a ball whose diameter is that gap. The smoothing W is the Kaiser-Bessel window, whose spectrum nearly
vanishes beyond the coarse grid's highest wavenumber. So, for any density in the box,

    free = periodic + W (free - periodic) W

The second term needs only the lowest modes, so only the coarse grid has to be padded to twice its size. Along an
infinite, periodic axis there is no gap: those images are in both "free" and "periodic", and stay.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from parbec.core.arrays import Array
from parbec.dipolar.levels import GAP_CELLS, Levels
from parbec.dipolar.symbol import Symbol
from parbec.spectral.convolution import Convolution
from parbec.spectral.grid import Grid


class ImageCorrection:
    """The term W (free - periodic) W, for a density in the layout `start`."""

    def __init__(self, grid: Grid, levels: Levels, start: int) -> None:
        assert levels.coarse is not None
        coarse, (fine, periodic, padded) = levels.coarse, levels.paddings(grid, start)
        self._periodic, self._padded = (Convolution(grid, padding, coarse.spacing) for padding in (periodic, padded))
        self._periodic_symbol = Symbol(self._periodic, coarse, "periodic")
        self._free_symbol = Symbol(self._padded, coarse, "free")
        self._last = last = self._periodic.last
        self._length, self._low = fine.padded[last], fine.corner_modes(last)
        local = grid.pencils.local_shape(periodic.modes, last)
        self._corner = tuple(slice(None if axis == last else n) for axis, n in enumerate(local))
        self._across_shape = local[:last] + local[last + 1 :]
        lines = grid.pencils.local_shape(coarse.points, start)
        self._rows = np.empty((math.prod(lines) // lines[start], lines[start]))

        # The coarse box is centred on the fine one, so that the smoothed density ends inside it.
        k = self._periodic.wavenumbers
        shifts = [k[axis] * (coarse.axes[axis][0] - grid.axes[axis][0]) for axis in range(3)]
        (along, across), (shift_along, shift_across) = map(self._periodic.on_lines, (k, shifts))
        window = _kaiser_bessel(np.sqrt(along**2 + np.sum(across**2, axis=0)[:, None]) * levels.gap / 2)
        phase = np.exp(1j * (shift_along + shift_across.sum(axis=0)[:, None]))
        self._weights = window * phase / math.sqrt(math.prod(fine.padded))

    @contextlib.contextmanager
    def removed(self, array: Array, matrix: Array) -> Iterator[None]:
        """Add the correction to `array` at the end of the `with` block.

        On entry `array` is the density from the fine convolution's `forward`. The block must turn it into the periodic
        potential.
        """
        correction = self._correction(array, matrix)
        yield
        spectrum = np.zeros((len(correction), self._length), complex)
        spectrum[:, self._low] = correction
        lines = np.fft.ifft(spectrum, norm="forward", out=spectrum)
        array[self._corner] += self._as_block(lines[:, : array.shape[self._last]])

    def _correction(self, array: Array, matrix: Array) -> Array:
        smoothed = np.fft.fft(self._as_rows(array[self._corner]), self._length).take(self._low, axis=1)
        smoothed *= self._weights

        self._periodic.backward(self._as_block(np.fft.ifft(smoothed)).copy(), self._rows)
        self._padded.apply(self._rows, self._free_symbol.multiplier(matrix))
        free = np.fft.fft(self._as_rows(self._periodic.forward(self._periodic.loader(self._rows))), norm="forward")

        self._periodic_symbol.multiplier(matrix)(smoothed, slice(None))
        scale = self._periodic.scale  # the transforms along the other axes are unscaled
        return (free * (scale * len(self._low) ** 2) - smoothed / scale) * self._weights.conj()

    def _as_rows(self, block: Array) -> Array:
        return np.moveaxis(block, self._last, -1).reshape(-1, block.shape[self._last])

    def _as_block(self, rows: Array) -> Array:
        return np.moveaxis(rows.reshape(*self._across_shape, rows.shape[1]), -1, self._last)


def _kaiser_bessel(k_times_radius: Array) -> Array:
    """The transform of the Kaiser-Bessel window of a given radius: 1 at k = 0, and 0 at the coarse grid's highest k."""
    end = math.pi * GAP_CELLS / 2
    return (np.i0(np.sqrt(np.maximum(end**2 - k_times_radius**2, 0))) - 1) / (np.i0(end) - 1)
