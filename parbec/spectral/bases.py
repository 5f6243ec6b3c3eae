"""The Fourier and sine bases along one axis, both through a complex FFT of the line's own length."""

import numpy as np

from parbec.arrays import Array
from parbec.compiled import kernel
from parbec.spectral.box import fourier_wavenumbers
from parbec.spectral.tiles import Order


class FourierBasis:
    """Entry k of a spectrum is the amplitude of the wave with `wavenumbers[k]`."""

    def __init__(self, points: int, size: float) -> None:
        self.order = Order.natural(points)
        self.wavenumbers = fourier_wavenumbers(points, size)

    def multiplier(self, factors: Array) -> Array:
        """What `multiply` needs to scale mode k by `factors[k]`, over a forward and a backward transform."""
        return np.asarray(factors / len(factors), complex)

    def multiply(self, spectrum: Array, multiplier: Array) -> None:
        _scale(spectrum, multiplier)

    def add_power(self, spectrum: Array, weights: Array, power: Array) -> None:
        """Add to `power[k]` the weighted sum over lines of what mode k gives to the sum of |psi|^2."""
        _add_power(spectrum, weights, power)


class SineBasis(FourierBasis):
    """With V the FFT of a line in `Order.for_sines`, sine mode N - k has the amplitude V[k] + exp(i pi k / N) V[N - k].

    FFTW's own sine transforms cost several times as much as this.
    """

    def __init__(self, points: int, size: float) -> None:
        self.order = Order.for_sines(points)
        self.wavenumbers = np.pi / size * (points - np.arange(points))
        self._twiddle = np.exp(1j * np.pi * np.arange(points) / points)

    def multiplier(self, factors: Array) -> Array:
        mirrored = np.roll(factors[::-1], 1)
        return mirror_weights(factors + mirrored, (factors - mirrored) * self._twiddle) / (2 * len(factors))

    def multiply(self, spectrum: Array, multiplier: Array) -> None:
        mix_mirrored(spectrum, multiplier, spectrum)

    def add_power(self, spectrum: Array, weights: Array, power: Array) -> None:
        _add_sine_power(spectrum, weights, self._twiddle, power)


@kernel("c16[:, ::1], c16[::1]")
def _scale(spectrum: Array, factors: Array) -> None:
    for line in range(spectrum.shape[0]):
        for k in range(spectrum.shape[1]):
            spectrum[line, k] *= factors[k]


def mirror_weights(direct: Array, crossed: Array) -> Array:
    """Real and imaginary parts kept apart let the reversal in `mix_mirrored` vectorise."""
    return np.array([direct.real, direct.imag, crossed.real, crossed.imag])


@kernel("c16[:, ::1], f8[:, ::1], c16[:, ::1]")
def mix_mirrored(spectrum: Array, parts: Array, out: Array) -> None:
    """out[k] = direct[k] spectrum[k] + crossed[k] spectrum[N - k] on each line. `out` may be `spectrum`."""
    n = spectrum.shape[1]
    real, imag = np.empty(n + 1), np.empty(n + 1)
    for line in range(spectrum.shape[0]):
        for k in range(n):
            real[k], imag[k] = spectrum[line, k].real, spectrum[line, k].imag
        real[n], imag[n] = real[0], imag[0]
        for k in range(n):
            mirror = np.uintp(n - k)
            direct, crossed = complex(parts[0, k], parts[1, k]), complex(parts[2, k], parts[3, k])
            out[line, k] = direct * complex(real[k], imag[k]) + crossed * complex(real[mirror], imag[mirror])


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
