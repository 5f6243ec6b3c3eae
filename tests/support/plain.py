"""The method written plainly, with whole arrays and SciPy's transforms. It shares no code with parbec."""

import numpy as np
from scipy import fft


def mesh(grid):
    axes = [-size / 2 + (np.arange(n) + 0.5) * size / n for n, size in zip(grid.points, grid.size, strict=True)]
    return np.meshgrid(*axes, indexing="ij")


def wavenumbers(grid, sine=False):
    sides = zip(grid.points, grid.size, strict=True)
    axes = [np.pi / size * np.arange(1, n + 1) if sine else 2 * np.pi * fft.fftfreq(n, size / n) for n, size in sides]
    return np.meshgrid(*axes, indexing="ij")


def of_laplacian(grid, function, field):
    """function(k^2) applied to a field, in the grid's basis."""
    sine = grid.boundary == "dirichlet"
    factor = function(sum(k**2 for k in wavenumbers(grid, sine)))
    return fft.idstn(factor * fft.dstn(field)) if sine else fft.ifftn(factor * fft.fftn(field))


def lz(grid, field):
    (x, y, *_), (kx, ky, *_) = mesh(grid), wavenumbers(grid)
    spectrum = fft.fftn(field)
    return x * fft.ifftn(ky * spectrum) - y * fft.ifftn(kx * spectrum)


def eulerian(coordinates, angle):
    x, y, *z = coordinates
    return [np.cos(angle) * x + np.sin(angle) * y, -np.sin(angle) * x + np.cos(angle) * y, *z]


def dirichlet_dipoles(grid, density, matrix):
    """The sine series of the Poisson solution, differentiated term by term and summed directly."""
    k = wavenumbers(grid, sine=True)
    amplitudes = fft.dstn(density)
    amplitudes = amplitudes / np.prod(grid.points) / sum(q**2 for q in k) ** (1 if grid.dim == 3 else 0.5)
    for axis in range(grid.dim):
        np.moveaxis(amplitudes, axis, 0)[-1] /= 2
    result = 0
    for i, j in np.ndindex(matrix.shape):
        term = amplitudes * matrix[i, j] * k[i] * k[j] * (-1 if i == j else 1)
        for axis, n in enumerate(grid.points):
            wave = np.cos if i != j and axis in (i, j) else np.sin
            table = wave(np.pi / n * np.outer(np.arange(n) + 0.5, np.arange(1, n + 1)))
            term = np.moveaxis(np.tensordot(table, term, (1, axis)), 0, axis)
        result = result + term
    return result


def periodic_dipoles(grid, density, matrix):
    k = wavenumbers(grid)
    square = sum(q**2 for q in k)
    square.flat[0] = 1
    symbol = -sum(matrix[i, j] * k[i] * k[j] for i, j in np.ndindex(matrix.shape)) / square ** ((grid.dim - 1) / 2)
    symbol.flat[0] = -np.trace(matrix) / 3 * (grid.dim == 3)
    return fft.ifftn(symbol * fft.fftn(density)).real


def cloud(x, y, z=0):
    """A smooth state without any symmetry."""
    return (x - 0.3 + 1j * (y + 0.2) + 0.2 * z) * np.exp(-((x - 0.5) ** 2 + 1.2 * y**2 + (z - 0.2) ** 2) / 2 + 0.3j * x)


def runge_kutta(rate, field, until, steps):
    dt = until / steps
    for t in np.arange(steps) * dt:
        a = rate(t, field)
        b = rate(t + dt / 2, field + dt / 2 * a)
        c = rate(t + dt / 2, field + dt / 2 * b)
        field = field + dt / 6 * (a + 2 * b + 2 * c + rate(t + dt, field + dt * c))
    return field
