"""Sine and cosine series of real lines at cell centres, through real FFTs of the same length (Makhoul, 1980)."""

import numpy as np

from parbec.arrays import Array
from parbec.compiled import kernel
from parbec.spectral.grid import Grid
from parbec.spectral.tiles import Order


class RealSeries:
    """Column m - 1 of a tile of amplitudes belongs to sin or cos of m pi (x + L/2) / L, for m = 1 ... N.

    Values at the points, both those given in `tile.rows` and those returned, are in the sequence of `order`.
    """

    def __init__(self, grid: Grid, axis: int) -> None:
        points = grid.points[axis]
        self.tile = grid.tile_for(grid.points, axis, points, real=True)
        self.order = Order.for_sines(points)
        self.natural = Order.natural(points)
        self.wavenumbers = np.pi / grid.size[axis] * np.arange(1, points + 1)
        self._twiddle = np.exp(0.5j * np.pi * np.arange(points // 2 + 1) / points)
        self._sum = np.zeros_like(self.tile.rows)

    def sine_amplitudes(self) -> Array:
        """The sine series of `tile.rows`, which it replaces."""
        self.tile.forward()
        _unfold(self.tile.spectrum, self._twiddle, self.tile.rows)
        return self.tile.rows

    def sines(self, amplitudes: Array) -> Array:
        _fold_sines(amplitudes, self._twiddle, self.tile.spectrum)
        self.tile.backward()
        return self.tile.rows

    def cosines(self, amplitudes: Array) -> Array:
        _fold_cosines(amplitudes, self._twiddle, self.tile.spectrum)
        self.tile.backward()
        self.tile.rows *= self.order.signs  # storing applies these signs, which only sines need
        return self.tile.rows

    def sines_plus_cosines(self, of_sines: Array, of_cosines: Array) -> Array:
        self._sum[...] = self.cosines(of_cosines)
        self._sum += self.sines(of_sines)
        return self._sum


@kernel("c16[:, ::1], c16[::1], f8[:, ::1]")
def _unfold(spectrum: Array, twiddle: Array, amplitudes: Array) -> None:
    n = amplitudes.shape[1]
    for line in range(amplitudes.shape[0]):
        amplitudes[line, n - 1] = spectrum[line, 0].real / n
        for step in range(n // 2):
            k = np.uintp(step + 1)
            value = spectrum[line, k] * twiddle[k].conjugate()
            amplitudes[line, step] = -2 / n * value.imag
            amplitudes[line, np.uintp(n - 2 - step)] = 2 / n * value.real


@kernel("f8[:, ::1], c16[::1], c16[:, ::1]")
def _fold_sines(amplitudes: Array, twiddle: Array, spectrum: Array) -> None:
    n = amplitudes.shape[1]
    for line in range(amplitudes.shape[0]):
        spectrum[line, 0] = amplitudes[line, n - 1]
        for step in range(n // 2):
            k = np.uintp(step + 1)
            low, high = amplitudes[line, step], amplitudes[line, np.uintp(n - 2 - step)]
            spectrum[line, k] = twiddle[k] * complex(0.5 * high, -0.5 * low)


@kernel("f8[:, ::1], c16[::1], c16[:, ::1]")
def _fold_cosines(amplitudes: Array, twiddle: Array, spectrum: Array) -> None:
    n = amplitudes.shape[1]
    for line in range(amplitudes.shape[0]):
        spectrum[line, 0] = 0  # there is no constant, and cosine N vanishes at every cell centre
        for step in range(n // 2):
            k = np.uintp(step + 1)
            low, high = amplitudes[line, step], amplitudes[line, np.uintp(n - 2 - step)]
            spectrum[line, k] = twiddle[k] * complex(0.5 * low, -0.5 * high)
