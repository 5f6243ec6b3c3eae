"""The Fourier and sine bases along one axis, both through a complex FFT of the line's own length."""

import numpy as np

from parbec.core.arrays import Array
from parbec.core.compiled import kernel
from parbec.spectral.box import fourier_wavenumbers
from parbec.spectral.pairs import load, store, swapped
from parbec.spectral.tiles import Order


class FourierBasis:
    """The plane waves of a periodic axis. Entry k of a spectrum is the amplitude of the wave `wavenumbers[k]`."""

    def __init__(self, points: int, size: float) -> None:
        self.order = Order.natural(points)
        self.wavenumbers = fourier_wavenumbers(points, size)

    def multiplier(self, factors: Array) -> Array:
        """The argument of `multiply` that scales mode k by `factors[k]`. It includes the normalisation of the FFTs."""
        return np.asarray(factors / len(factors), complex)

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

    def multiply(self, spectrum: Array, multiplier: Array) -> None:
        mix_mirrored(spectrum, multiplier, spectrum)

    def add_power(self, spectrum: Array, weights: Array, power: Array) -> None:
        _add_sine_power(spectrum, weights, self._twiddle, power)


@kernel("c16[:, ::1], c16[::1]")
def _scale(spectrum: Array, factors: Array) -> None:
    n = len(factors)
    for line in range(len(spectrum)):
        for k in range(0, n - 1, 2):
            store(spectrum, line * n + k, load(spectrum, line * n + k) * load(factors, k))
        if n % 2:
            spectrum[line, -1] *= factors[-1]


@kernel("c16[:, ::1], c16[:, ::1], c16[:, ::1]")
def mix_mirrored(spectrum: Array, weights: Array, out: Array) -> None:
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
