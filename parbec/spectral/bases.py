"""The Fourier and sine bases along one axis, both through a complex FFT of the line's own length."""

import numpy as np

from parbec.core.arrays import Array
from parbec.core.compiled import kernel
from parbec.spectral.box import fourier_wavenumbers, without_nyquist
from parbec.spectral.pairs import load, store, swapped
from parbec.spectral.tiles import Order, Tile


class FourierBasis:
    """The plane waves of a periodic axis. Entry k of a spectrum is the amplitude of the wave `wavenumbers[k]`."""

    def __init__(self, points: int, size: float) -> None:
        self.order = Order.natural(points)
        self.wavenumbers = fourier_wavenumbers(points, size)

    def multiplier(self, factors: Array) -> Array:
        """The argument of `multiply` that scales mode k by `factors[k]`. It includes the normalisation of the FFTs."""
        return np.asarray(factors / len(factors), complex)

    def derivative(self, factors: Array | float = 1.0) -> Array:
        """The argument of `multiply` that differentiates, and scales the modes. Store the result unsigned."""
        return self.multiplier(1j * factors * without_nyquist(self.wavenumbers))

    def multiply(self, spectrum: Array, multiplier: Array) -> None:
        """Scale the modes of each row of `spectrum` in place."""
        _scale(spectrum, multiplier)

    def add_power(self, spectrum: Array, weights: Array, power: Array) -> None:
        """Add to `power[k]` the contribution of mode k to the sum of |psi|^2, summed over lines with `weights`."""
        _add_power(spectrum, weights, power)


class SineBasis(FourierBasis):
    """The sine modes of an axis with Dirichlet boundaries.

    With V the FFT of a line in `Order.for_sines`, sine mode N - k has the amplitude V[k] + exp(i pi k / N) V[N - k].

    FFTW's own sine transforms cost several times as much as this.
    """

    def __init__(self, points: int, size: float) -> None:
        self.order = Order.for_sines(points)
        self.wavenumbers = np.pi / size * (points - np.arange(points))
        self._twiddle = np.exp(1j * np.pi * np.arange(points) / points)

    def multiplier(self, factors: Array) -> Array:
        mirrored = np.roll(factors[::-1], 1)
        return np.array([factors + mirrored, (factors - mirrored) * self._twiddle]) / (2 * len(factors))

    def derivative(self, factors: Array | float = 1.0) -> Array:
        # The result is a cosine series. The cosine of mode N, in entry 0, is zero at every point.
        k = factors * np.r_[0, self.wavenumbers[1:]]
        mirrored = np.roll(k[::-1], 1)
        return np.array([k - mirrored, (k + mirrored) * self._twiddle]) / (2j * len(k))

    def multiply(self, spectrum: Array, multiplier: Array) -> None:
        _mix_mirrored(spectrum, multiplier, spectrum)

    def add_power(self, spectrum: Array, weights: Array, power: Array) -> None:
        _add_sine_power(spectrum, weights, self._twiddle, power)


class SineSeries(SineBasis):
    """The explicit sine coefficients of the lines in a tile, and the derivatives of their series (Makhoul, 1980).

    Column k of a tile of amplitudes belongs to sin or cos of m pi (x + L/2) / L, where m = N - k. Values at the grid
    points, both those given in `tile.rows` and those returned, are permuted by `order`.
    """

    def __init__(self, tile: Tile, size: float) -> None:
        points = tile.rows.shape[1]
        super().__init__(points, size)
        self.tile, self.natural = tile, Order.natural(points)

        twiddle = np.exp(0.5j * np.pi * np.arange(points) / points)
        # Each pair weighs entry k and entry N - k. Mode N is its own mirror, and its cosine is zero at every point.
        self._analysis = np.array([twiddle.conj(), twiddle]) / points
        self._sines, self._cosines = np.array([twiddle, -1j * twiddle]) / 2, np.array([-1j * twiddle, twiddle]) / 2
        self._analysis[:, 0], self._sines[:, 0], self._cosines[:, 0] = 0.5 / points, 0.5, 0

    def analyse(self, amplitudes: Array) -> None:
        """Write the sine coefficients of `tile.rows` into `amplitudes`."""
        self.tile.forward()
        _mix_mirrored(self.tile.spectrum, self._analysis, amplitudes)

    def weights(self, factor: float = 1.0, derivative: bool = False) -> Array:
        """The argument of `synthesise` that gives `factor` times a sine series, or times its derivative."""
        factors = factor * (self.wavenumbers if derivative else np.ones(len(self.wavenumbers)))
        direct, crossed = self._cosines if derivative else self._sines
        return np.array([direct * factors, crossed * np.roll(factors[::-1], 1)])

    def synthesise(self, amplitudes: Array, weights: Array, out: Array) -> None:
        """Evaluate a series into `out`. Sines still need the signs of `order`; cosines do not."""
        _mix_mirrored(amplitudes, weights, self.tile.spectrum)
        self.tile.backward(target=out)

    def add_derivative(self, amplitudes: Array, weights: Array) -> None:
        """Add a cosine series to the sine series in `tile.rows`. The amplitudes are overwritten."""
        self.synthesise(amplitudes, weights, amplitudes)
        _add_signed(self.tile.rows, amplitudes, self.order.signs)


@kernel("c16[:, ::1], c16[::1]")
def _scale(spectrum: Array, factors: Array) -> None:
    n = len(factors)
    for line in range(len(spectrum)):
        for k in range(0, n - 1, 2):
            store(spectrum, line * n + k, load(spectrum, line * n + k) * load(factors, k))
        if n % 2:
            spectrum[line, -1] *= factors[-1]


@kernel("c16[:, ::1], c16[:, ::1], c16[:, ::1]")
def _mix_mirrored(spectrum: Array, weights: Array, out: Array) -> None:
    """out[k] = weights[0, k] spectrum[k] + weights[1, k] spectrum[N - k] on each line. `out` may be `spectrum`."""
    n = spectrum.shape[1]
    paired = 1 + (n - 1) // 4 * 2
    for line in range(len(spectrum)):
        out[line, 0] = (weights[0, 0] + weights[1, 0]) * spectrum[line, 0]
        for k in range(1, paired, 2):
            mirror = n - k - 1
            low, high = load(spectrum, line * n + k), load(spectrum, line * n + mirror)
            store(out, line * n + k, low * load(weights, k) + swapped(high) * load(weights, n + k))
            store(out, line * n + mirror, high * load(weights, mirror) + swapped(low) * load(weights, n + mirror))
        for k in range(paired, n // 2 + 1):
            own, other = spectrum[line, k], spectrum[line, n - k]
            out[line, k] = weights[0, k] * own + weights[1, k] * other
            out[line, n - k] = weights[0, n - k] * other + weights[1, n - k] * own


@kernel("c16[:, ::1], f8[::1], f8[::1]")
def _add_power(spectrum: Array, weights: Array, power: Array) -> None:
    n = spectrum.shape[1]
    for line in range(len(weights)):
        weight = weights[line] / n
        for k in range(n):
            power[k] += weight * (spectrum[line, k].real ** 2 + spectrum[line, k].imag ** 2)


@kernel("c16[:, ::1], f8[::1], c16[::1], f8[::1]")
def _add_sine_power(spectrum: Array, weights: Array, twiddle: Array, power: Array) -> None:
    n = spectrum.shape[1]
    for line in range(len(weights)):
        weight = weights[line] / (2 * n)
        power[0] += 2 * weight * (spectrum[line, 0].real ** 2 + spectrum[line, 0].imag ** 2)
        for step in range(n - 1):
            k = np.uintp(step + 1)
            amplitude = spectrum[line, k] + twiddle[k] * spectrum[line, np.uintp(n - 1 - step)]
            power[k] += weight * (amplitude.real**2 + amplitude.imag**2)


@kernel("c16[:, ::1], c16[:, ::1], f8[::1]")
def _add_signed(total: Array, values: Array, signs: Array) -> None:
    for line in range(len(total)):
        for k in range(len(signs)):
            total[line, k] += complex(signs[k] * values[line, k].real, signs[k] * values[line, k].imag)
