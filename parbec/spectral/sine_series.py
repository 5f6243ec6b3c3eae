"""Sine and cosine series of lines at cell centres, through complex FFTs of the same length (Makhoul, 1980)."""

import numpy as np

from parbec.core.arrays import Array
from parbec.core.compiled import kernel
from parbec.spectral.bases import mix_mirrored
from parbec.spectral.tiles import Order, Tile


class SineSeries:
    """Sine transforms of the lines in a tile, and the derivatives of their series.

    Column k of a tile of amplitudes belongs to sin or cos of m pi (x + L/2) / L, where m = N - k. Values at the grid
    points, both those given in `tile.rows` and those returned, are permuted by `order`.
    """

    def __init__(self, tile: Tile, size: float) -> None:
        points = tile.rows.shape[1]
        self.tile = tile
        self.order, self.natural = Order.for_sines(points), Order.natural(points)
        self.wavenumbers = np.pi / size * (points - np.arange(points))

        twiddle = np.exp(0.5j * np.pi * np.arange(points) / points)
        # Each pair weighs entry k and entry N - k. Mode N is its own mirror, and its cosine is zero at every point.
        self._analysis = np.array([twiddle.conj(), twiddle]) / points
        self._sines, self._cosines = np.array([twiddle, -1j * twiddle]) / 2, np.array([-1j * twiddle, twiddle]) / 2
        self._analysis[:, 0], self._sines[:, 0], self._cosines[:, 0] = 0.5 / points, 0.5, 0

    def analyse(self, amplitudes: Array) -> None:
        """Write the sine coefficients of `tile.rows` into `amplitudes`."""
        self.tile.forward()
        mix_mirrored(self.tile.spectrum, self._analysis, amplitudes)

    def weights(self, factor: float = 1.0, derivative: bool = False) -> Array:
        """The argument of `synthesise` that gives `factor` times a sine series, or times its derivative."""
        factors = factor * (self.wavenumbers if derivative else np.ones(len(self.wavenumbers)))
        direct, crossed = self._cosines if derivative else self._sines
        return np.array([direct * factors, crossed * np.roll(factors[::-1], 1)])

    def synthesise(self, amplitudes: Array, weights: Array, out: Array) -> None:
        """Evaluate a series into `out`. Sines still need the signs of `order`; cosines do not."""
        mix_mirrored(amplitudes, weights, self.tile.spectrum)
        self.tile.backward(target=out)

    def add_derivative(self, amplitudes: Array, weights: Array) -> None:
        """Add a cosine series to the sine series in `tile.rows`. The amplitudes are overwritten."""
        self.synthesise(amplitudes, weights, amplitudes)
        _add_signed(self.tile.rows, amplitudes, self.order.signs)


@kernel("c16[:, ::1], c16[:, ::1], f8[::1]")
def _add_signed(total: Array, values: Array, signs: Array) -> None:
    for line in range(len(total)):
        for k in range(len(signs)):
            total[line, k] += complex(signs[k] * values[line, k].real, signs[k] * values[line, k].imag)
